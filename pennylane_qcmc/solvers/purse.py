"""A budget that is spent in many rounds, each of a size that its solver sets."""

from __future__ import annotations

from dataclasses import replace

from pennylane_qcmc.planning.basis import Basis, Filter
from pennylane_qcmc.planning.budget import layout
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.solvers.job import Job
from pennylane_qcmc.solvers.spending import Spender


class Purse:
    """Counts pairs of times if ``samples`` was given, and otherwise shots.

    Attributes:
        left: What has not been spent, of ``share`` of the budget.
        least: The size of the smallest round that gives an error bar.
    """

    def __init__(self, job: Job, share: float = 1.0) -> None:
        options = job.options
        self._job, self._spender = job, Spender(job, [job.hamiltonian], locates=True)
        shots = int(share * (options.total_shots or 0))
        self.left = min(options.samples or shots, shots or options.samples or 0)
        self._shots_each = shots // self.left if self.left else 0
        self._top_ups = list(job.top_ups) if share == 1 else []
        self.least = 200

    def top_up(self) -> bool:
        """Add the next rise of a resumed run's budget, if there is one."""
        if not self._top_ups:
            return False
        shots, samples = self._top_ups.pop(0)
        self.left += shots // self._shots_each if self._shots_each else samples
        return True

    def plan(self, basis: Basis, evolution: Evolution, wanted: list[Filter], size: int) -> Plan:
        """Plan a round of ``size`` for the filters ``wanted``."""
        job, plan = self._job, self._spender.final_plan(basis, evolution, wanted)
        assert plan.sampling is not None
        own_pairs = job.options.samples or job.backend.pair_per_shot
        pairs = size if own_pairs else plan.sampling.pairs
        return resized(job, plan, pairs, size * self._shots_each)


def resized(job: Job, plan: Plan, pairs: int, shots: int) -> Plan:
    """Return a sampled plan with this many pairs and at most this many shots, if it takes any."""
    sampling = plan.sampling
    assert sampling is not None
    slots, each = sampling.slots, 0
    if shots:
        pairs, slots, each = layout(shots, pairs, slots, sampling.readout)
    batch = job.backend.batch_pairs(
        plan.evolution, len(sampling.density), slots, len(plan.observables)
    )
    return replace(
        plan, sampling=replace(sampling, pairs=pairs, slots=slots, shots=each, batch_pairs=batch)
    )
