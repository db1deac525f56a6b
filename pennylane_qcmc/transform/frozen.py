"""An estimate's choices, used again with other arguments and watched as the start moves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pennylane as qp

from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters.lorentz_gaussian import response
from pennylane_qcmc.planning.moments import StartMoments
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.questions.values_filter import largest_norm
from pennylane_qcmc.rounds.design import Design
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.transform.entries import Entry
from pennylane_qcmc.transform.gradients import small_matrices
from pennylane_qcmc.transform.host import Host
from pennylane_qcmc.transform.matrices import Matrices
from pennylane_qcmc.transform.rounds import Estimate

# The norm may fall by this factor, which multiplies errors of the state, or the noise, by five.
_NORM_FALL, _NOISY_NORM_FALL = 25, 5
_NAME, _REMEDY = "the frozen choices", "Call freeze again with these arguments."


@dataclass(frozen=True, eq=False)
class Frozen:
    """The filter, the steps and the layout of circuits that ``first`` chose."""

    first: Estimate

    def estimate(self, entry: Entry, device: Any, later: qp.CompilePipeline) -> Estimate:
        """Run the last round alone, from an entry's start."""
        first, source = self.first, entry.source
        host = Host.open(entry, device, later, moves=True)
        self._require_same(host)
        host = replace(host, matrices=self._matrices if source.start else None)
        with host.run(first.task, first.question.values, beside=True) as run:
            known = run.knowledge
            question = replace(first.question, source=source, fixed=self._design(known))
            return Estimate.of(host, question, run, partial(self._checks, host, known.experiment))

    def _require_same(self, host: Host) -> None:
        old = self.first.host
        for name, ours, theirs in (
            ("wires", list(old.source.wires), list(host.source.wires)),
            ("shots", old.options.total_shots, host.options.total_shots),
            ("device", old.device.name, host.device.name),
        ):
            if ours != theirs:
                raise ValueError(
                    f"The choices were made for the {name} {ours}, not {theirs}. {_REMEDY}"
                )

    def _design(self, known: Knowledge) -> Design:
        """Draw new shots, and share them anew if the observables have changed."""
        design, observables = self.first.design, known.experiment.observables
        plan, choice = design.plan, design.choice
        assert choice is not None
        if (sampling := plan.sampling) is None:
            plan = replace(plan, observables=observables)
        elif not _same(plan.observables, observables):
            shots = known.but(share=replace(known.share, total=plan.total_shots), rounds=())
            new = shots.sampler(observables).measuring(plan.basis, plan.evolution, choice.filters)
            plan = replace(new, label=plan.label)
        elif plan.total_shots:
            plan = replace(plan, sampling=replace(sampling, seed=known.options.seed or 0))
        # What the pilots showed holds for their own start, but their doubts remain.
        doubts = tuple(check for check in choice.checks if not check.passed)
        details = {name: value for name, value in choice.details.items() if name != "log_norm"}
        return Design(plan, design.beta, replace(choice, checks=doubts, details=details))

    @cached_property
    def _matrices(self) -> Matrices | None:
        return (
            None if self.first.host.device.name == "default.mixed" else small_matrices(self.first)
        )

    @cached_property
    def _finer(self) -> list[Any]:
        """The filters in twice the steps."""
        assert self._matrices is not None
        plan = self._matrices.plan
        evolution = plan.evolution.with_steps(2 * (plan.evolution.steps or 1))
        finer = replace(self._matrices, plan=replace(plan, evolution=evolution))
        return [finer.filter(chosen) for chosen in self.first.result.filters]

    def _checks(self, host: Host, experiment: Experiment, result: Result) -> list[Check]:
        options = host.options
        allowed = 2 * options.tolerance + 2 * float(np.max(result.stderr))
        fall = float(
            np.max(self.first.result.average_phase / np.maximum(result.average_phase, 1e-300))
        )
        if fall > (_NOISY_NORM_FALL if result.data.sampled else _NORM_FALL) and not options.error:
            return [_moved(f"the filter keeps {fall:.2g} times less of it", None)]
        missed = 0.0
        if host.source.start is not None and not options.fixed_filter:
            missed = self._missed(host, result, experiment.moments)
        if missed > allowed:
            return [_moved(f"it holds levels that the filter gets wrong by {missed:.1g}", missed)]
        if host.matrices is None or options.fixed_steps:
            note = "The choices were frozen at another start, so the steps were not checked here."
            return [Check(_NAME, None, note=note)]
        error = self._step_error(host, result) if options.free_steps else 0.0
        if error > allowed:
            return [_moved(f"the steps now leave an error of {error:.1g}", error)]
        return [Check(_NAME, True, min(error + missed, options.tolerance))]

    def _missed(self, host: Host, result: Result, moments: StartMoments) -> float:
        """Return how far the filter is from what it stands for, by the start's moments."""
        chosen, (nodes, weights) = max(result.filters, key=lambda f: f.betas), moments.quadrature
        beta, e0 = chosen.betas[0], chosen.e0s[0]
        if not beta:
            return 0.0
        found = np.sqrt(weights) * response(nodes - e0, beta, result.tau)
        wanted = np.sqrt(weights) * np.exp(-beta * (nodes - nodes[0]))
        if not host.source.request.betas:
            wanted = 1.0 * (nodes == nodes[0])
        found, wanted = (each / (np.linalg.norm(each) or 1) for each in (found, wanted))
        return float(np.linalg.norm(found - wanted)) * largest_norm(host.source.observables)

    def _step_error(self, host: Host, result: Result) -> float:
        assert host.matrices is not None and host.source.start is not None
        operators = np.array(host.matrices.operators(host.source.observables))
        states = np.array(self._finer) @ host.source.start.vector()
        totals = np.einsum("fi,oij,fj->fo", states.conj(), operators, states).real
        finer = totals[:, 1:] / totals[:, :1] + result.data.constants
        change = np.abs(finer.ravel() - np.ravel(result.value)).max()
        return float(change / (1 - 0.5**host.options.evolution.order))


def _moved(why: str, size: float | None) -> Check:
    note = f"The start has moved beyond what the frozen choices support: {why}. {_REMEDY}"
    return Check(_NAME, False, size, note)


def _same(ours: tuple[PauliSum, ...], theirs: tuple[PauliSum, ...]) -> bool:
    return len(ours) == len(theirs) and all(
        a.constant == b.constant
        and a.labels() == b.labels()
        and np.array_equal(a.coefficients, b.coefficients)
        for a, b in zip(ours, theirs, strict=True)
    )
