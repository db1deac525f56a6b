"""Plans of sampled rounds: how many pairs of times, circuits and shots, and on which settings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pennylane_qcmc.backends.mitigation import Mitigation, share_shots
from pennylane_qcmc.backends.mitigation.options import affords
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.filters.grid import Range
from pennylane_qcmc.planning.basis import Basis, signed_weights
from pennylane_qcmc.planning.budget import Spreads, allocation, layout
from pennylane_qcmc.planning.enumeration import enumerated_circuits, enumerated_portions, is_real
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import FEWEST_REPLICAS, Plan, Sampling
from pennylane_qcmc.planning.readout import Readout
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.readouts import named_readout
from pennylane_qcmc.readouts.choice import GROUPINGS
from pennylane_qcmc.rounds.budget import Budget
from pennylane_qcmc.rounds.planner import RoundPlanner

#: The error of a sampled round's grid, far below any statistical one.
TOLERANCE = 1e-5
#: The pairs of times behind a value, where each is a circuit to build and send.
DEVICE_PAIRS = 400
# The same for a pilot.
_PILOT_PAIRS = 200
# Those of a pilot whose means are exact and free.
_FREE_PAIRS = 10_000
# Enough circuits a quarter turn out of phase to change E0 later, for a seventh more shots.
_QUADRATURE = 1 / 8
# With many shots per circuit, the draw of the times is as noisy as this many shots a pair.
_SHOTS_PER_PAIR = 30
# An enumeration deals each circuit's shots out among the replicas, so it needs about one for each.
_LEAST_PORTION = 40
#: Under ``error``, a device's circuits get at most so many shots, so that they grow in number too.
SHOTS_A_CIRCUIT = 200


class Sampler:
    """Plans the sampled rounds that read some observables, or with none the ancilla alone.

    Attributes:
        grouping: The kind of readout, where the observables are read in groups.
        spreads: What a classical prior expects of each of the ``settings``.
    """

    def __init__(
        self, planner: RoundPlanner, budget: Budget, observables: Sequence[PauliSum] = ()
    ) -> None:
        self.planner, self.budget, self.observables = planner, budget, tuple(observables)
        self._options = planner.options
        self.grouping, self._readout, spreads = self._chosen_readout()
        self.settings = self._readout.settings(self.observables)
        start = planner.experiment.start
        self.spreads = spreads or Spreads.guess(self.settings, len(self.observables), start)

    def _chosen_readout(self) -> tuple[str | None, Readout, Spreads | None]:
        name = self._options.readout
        if name in (None, *GROUPINGS) and self.observables:
            room = self.planner.gates.readout_room
            found = self.planner.experiment.readouts.choose(self.observables, name, room)
            return found.grouping, found.readout, found.spreads
        if name in (None, *GROUPINGS) or (name == "terms" and not any(map(len, self.observables))):
            name = "commuting"
        return None, named_readout(name or "commuting", self.observables), None

    def least(self, *, locates: bool) -> int:
        """Return the smallest budget that pays for the pilots and gives an error bar."""
        if self._options.estimator == "paper":
            return max(400 if locates else 8, (8 if locates else 4) * self.budget.samples)
        return max(400 if locates else 100, 20 * len(self.settings))

    def require_budget(self, *, locates: bool) -> None:
        """Refuse now what the measuring round would refuse once the pilots were paid for."""
        total, count = self.budget.total, len(self.settings)
        if 0 < total < (least := self.least(locates=locates)):
            raise ValueError(
                f"total_shots={total} is too small for the pilots and for both phases of "
                f"{count} setting{'s' * (count > 1)}. The least that will do is {least}."
            )
        backend, pairs = self.planner.backend, self.budget.samples or FEWEST_REPLICAS
        if (each := backend.least_shots(final=True)) > 1 and 0 < total < 2 * each * pairs:
            raise ValueError(
                f"total_shots={total} is too small for {backend.name}, where a pair of times needs "
                f"{each} shots. Give at least {2 * each * pairs}"
                + (", or lower samples." if self.budget.samples else ".")
            )
        if total and isinstance(self._options.mitigation, Mitigation):
            pairs, slots, each = self._layout(int(0.7 * total), _QUADRATURE, final=True)
            share_shots(self._options.mitigation, each, slots * max(1, pairs // FEWEST_REPLICAS))

    @property
    def shot_noise(self) -> float:
        """Roughly the error that the whole budget leaves in a mean of outcomes of size 1."""
        total = self.budget.expected or self.budget.total
        if total and self._options.optimised and not self.budget.samples:
            # Such a filter has so few times that a device runs every pair of them.
            return total**-0.5
        return min(total or math.inf, _SHOTS_PER_PAIR * self._pairs(total, final=True)) ** -0.5

    @property
    def shots(self) -> float:
        """The independent shots that the whole budget is worth. Under ``error``, its cap."""
        return self._options.total_shots or 0 if self._options.error else round(self.shot_noise**-2)

    @property
    def final_pairs(self) -> int:
        """The pairs of times that the whole budget would draw."""
        return self._pairs(self.budget.expected or self.budget.total, final=True)

    @property
    def expected_error(self) -> float:
        """A rough standard error for the whole budget, if the filter kept all of the start.

        Choices rest on this and not on a pilot, so that runs of any seed agree and can merge.
        """
        return float(self.spreads.sizes.sum()) * self.shot_noise

    @property
    def cost(self) -> float:
        """Variance times shots of the noisiest observable, if the filter kept all of the start."""
        shares = allocation(self.settings, self.spreads, self._readout)[0]
        return float((self.spreads.variances / shares[:, None]).sum(axis=0).max(initial=0))

    @property
    def learns_spreads(self) -> bool:
        """Whether a pilot would improve how shots are shared."""
        return self.grouping is not None

    def e0_range(self, e0: float, beta: float) -> Range:
        """Return the E0 that the measuring round should support."""
        pad = 1 / beta if beta and self._options.ancilla_phase == "both" else 0.0
        return e0 - pad, e0 + pad

    def pilot(
        self,
        purpose: str,
        share: float,
        basis: Basis,
        evolution: Evolution,
        wanted: Sequence[Filter],
    ) -> Plan:
        """Plan a round that guides choices, with a share of the budget."""
        shots = self.pilot_shots(share)
        pairs, slots, each = self._layout(shots, 0.5, final=False)
        if not self.observables and self.planner.free_circuits:
            # A peak is found the better the more pairs there are.
            pairs, slots, each = (shots, 1, 1) if self.budget.total else (_FREE_PAIRS, slots, 0)
        plan = self._plan(basis, evolution, wanted, (pairs, slots, each), 0.5, self.spreads)
        return self._enumerated(replace(plan, label=purpose, fold="choose"))

    def measuring(
        self,
        basis: Basis,
        evolution: Evolution,
        wanted: Sequence[Filter],
        pilots: Sequence[Correlations] = (),
    ) -> Plan:
        """Plan the round for the filters ``wanted``, with all that is left.

        The ``pilots``, which read the same observables, tell how to share the shots.
        """
        low, high = basis.e0_range
        quadrature = 0.0 if low == high and self._options.estimator != "paper" else _QUADRATURE
        if len({e0 for chosen in wanted for e0 in chosen.e0s}) > 1:
            quadrature = 0.5
        spreads = self.spreads
        for moments in (part.moments for pilot in pilots for part in pilot.parts):
            # A stored pilot may have been read in other groups.
            if moments is not None and moments.total.shape == spreads.means.shape:
                spreads = spreads.updated(moments)
        sizes = self._layout(self.budget.left, quadrature, final=True)
        return self._enumerated(self._plan(basis, evolution, wanted, sizes, quadrature, spreads))

    def resized(self, plan: Plan, shots: int, pairs: int = 0) -> Plan:
        """Return a sampled plan with at most so many shots, and these or the usual pairs."""
        sampling = plan.sampling
        assert sampling is not None
        portions = (pairs or sampling.pairs) // FEWEST_REPLICAS * FEWEST_REPLICAS
        if sampling.enumerated and portions >= enumerated_circuits(sampling):
            each = shots // (pairs or portions)
            if each >= min(sampling.shots, _LEAST_PORTION):
                sampling = replace(sampling, pairs=portions, shots=each, batch_pairs=portions)
                return replace(plan, sampling=sampling)
        sampling = replace(sampling, enumerated=False)
        pairs, slots, each = pairs or self._default_pairs(shots, final=True), sampling.slots, 0
        if shots:
            pairs, slots, each = layout(shots, pairs, slots, plan.readout)
        batch = self._batch_pairs(plan.evolution, len(sampling.density), slots)
        sampling = replace(sampling, pairs=pairs, slots=slots, shots=each, batch_pairs=batch)
        return self._merged(replace(plan, sampling=sampling))

    def _merged(self, plan: Plan) -> Plan:
        """Merged circuits take the same memory for any number of shots, so one batch holds all."""
        if not (plan.sampling and plan.merges and self.planner.free_circuits):
            return plan
        return replace(plan, sampling=replace(plan.sampling, batch_pairs=plan.sampling.pairs))

    def _enumerated(self, plan: Plan) -> Plan:
        """Have a device run every pair of times, if they are few and the shots go round."""
        sampling, backend = plan.sampling, self.planner.backend
        assert sampling is not None
        drawn = self.planner.free_circuits or self.budget.samples or plan.evolution.random
        if drawn or self.grouping is None or plan.basis.anchored:
            return plan
        experiment = self.planner.experiment
        real = is_real([experiment.blocks.terms, *self.observables], experiment.start)
        sampling = replace(sampling, enumerated=True, mirrored=real, slots=1)
        if not (portions := enumerated_portions(sampling)):
            return plan
        each = plan.total_shots // portions
        sampling = replace(sampling, pairs=portions, shots=each, batch_pairs=portions)
        listed = replace(plan, sampling=sampling)
        fits = each >= max(_LEAST_PORTION, backend.least_shots(final=plan.fold == "measure"))
        mitigation = backend.mitigation_for(plan)
        return listed if fits and (mitigation is None or affords(listed, mitigation)) else plan

    def pilot_shots(self, share: float) -> int:
        """Return a pilot's shots: its share, or more where each circuit needs many."""
        least = self.planner.backend.least_shots(final=False)
        return self.budget.pilot_shots(share, FEWEST_REPLICAS * least if least > 1 else 0)

    def _pairs(self, shots: int, *, final: bool) -> int:
        if samples := self.budget.samples:
            return samples if final else max(_PILOT_PAIRS, samples // 10)
        return self._default_pairs(shots, final=final)

    def _default_pairs(self, shots: int, *, final: bool) -> int:
        if self.planner.free_circuits:
            return shots
        if self._options.estimator == "paper":
            return DEVICE_PAIRS // 4
        least = shots // SHOTS_A_CIRCUIT if self._options.error else 0
        return max(DEVICE_PAIRS, 2 * len(self.settings), least) if final else _PILOT_PAIRS

    def _layout(self, shots: int, quadrature: float, *, final: bool) -> tuple[int, int, int]:
        """Return the pairs, the circuits per pair and the shots per circuit."""
        pairs, count = self._pairs(shots, final=final), len(self.settings)
        if not self.budget.total:
            return pairs, count * (2 if quadrature else 1), 0
        most = 4 * count if self.budget.samples else 1
        if not self.planner.free_circuits:
            # For a fixed number of circuits, a new pair for each gives the least error.
            most = min(most, math.ceil((DEVICE_PAIRS if final else _PILOT_PAIRS) / max(1, pairs)))
        if (least := self.planner.backend.least_shots(final=final)) > 1:
            pairs = max(1, min(pairs, shots // least))
            most = max(1, min(most, shots // (least * pairs)))
        return layout(shots, pairs, most, self._readout)

    def _batch_pairs(self, evolution: Evolution, n_times: int, slots: int) -> int:
        return self.planner.backend.batch_pairs(evolution, n_times, slots, len(self.observables))

    def _plan(
        self,
        basis: Basis,
        evolution: Evolution,
        wanted: Sequence[Filter],
        sizes: tuple[int, int, int],
        quadrature: float,
        spreads: Spreads,
    ) -> Plan:
        readout, density = self._readout, _density(basis, wanted)
        evolution = self.planner.completed(evolution, basis.grid, density)
        sampling = Sampling(
            *sizes,
            readout,
            density,
            *allocation(self.settings, spreads, readout),
            phase_e0=basis.grid.shift if readout.one_term_a_pair else wanted[0].e0s[0],
            quadrature=quadrature,
            batch_pairs=self._batch_pairs(evolution, len(density), sizes[1]),
            seed=self._options.seed or 0,
            phases=wanted[0].turns(basis.grid),
            protocol=self._options.protocol if readout.protocol == "ancilla" else "ancilla",
        )
        return self._merged(Plan("measure", evolution, basis, self.observables, sampling))


def _density(basis: Basis, wanted: Sequence[Filter]) -> np.ndarray:
    """Draw times as the wanted filters weigh them, never leaving out what a part of one needs."""
    sizes = []
    for chosen in wanted:
        parts = signed_weights(chosen.parts(basis.grid))
        whole, apart = np.abs(parts.sum(axis=0)), np.abs(parts).sum(axis=0)
        sizes.append(0.9 * whole / whole.sum() + 0.1 * apart / apart.sum())
    return np.sqrt(np.mean(np.square(sizes), axis=0))
