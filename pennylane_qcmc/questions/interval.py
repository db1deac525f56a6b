"""The iterative method: an interval that holds the ground-state energy, given its overlap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.enclosure import interval_result
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.recipes import Schedule
from pennylane_qcmc.questions.interval_narrowing import Narrowing, is_narrowing
from pennylane_qcmc.questions.interval_proved import scheduled
from pennylane_qcmc.questions.interval_round import Outcome, Progress
from pennylane_qcmc.questions.values import Values
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.question import Measurement
from pennylane_qcmc.rounds.retracing import Trail

_LOCATING_SHARE = 0.25
# Times 1 / beta: an energy known so well costs imaginary time little of its norm.
_LOCATED = 0.12


@dataclass(frozen=True)
class Interval(Measurement):
    """The energy within ``tol``. With a ``schedule``, the rounds are those of the paper's proof."""

    tol: float
    overlap: float
    gap: float | None
    failure: float
    schedule: Schedule | None = None
    iterates = True

    def propose(self, known: Knowledge) -> list[Design]:
        if known.is_dry and known.own:  # Each round follows from the last one's data.
            return []
        progress = self.narrowed(known)
        if progress.next_round:
            return [progress.next_round]
        design = self._ending(known, progress)
        return [] if known.choice and known.choice.label == design.label else [design]

    def provisional(self, known: Knowledge) -> Choice | None:
        """Take the interval that the rounds so far leave."""
        if not (progress := self.narrowed(known)).outcomes:
            return None
        design = self._ending(known, progress._replace(trouble=None))
        return design.choice and replace(design.choice, label=design.label, checks=())

    def narrowed(self, known: Knowledge) -> Progress:
        """Return every round's outcome so far, and the next round or why there is none."""
        if self.schedule is not None:
            return scheduled(known, self.schedule, known.experiment.hamiltonian)
        return Narrowing(known, self.tol, self.overlap, self.gap, self.failure).retraced()

    def _ending(self, known: Knowledge, progress: Progress) -> Design:
        last = progress.outcomes[-1]
        bias = 0.0 if last.data.sampled else last.error(self.tol)
        check = Check("the interval", True, min(bias, self.tol))
        if progress.trouble:
            where = "The energy lies from {:.8g} to {:.8g}".format(*last.interval)
            note = f"{where}, short of tol={self.tol:g}. {progress.trouble}"
            check = Check("the interval", False, last.error(self.tol), note)
        return _ending_with(known, last, progress.outcomes, check)

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        return interval_result(data, choice.filters[0], choice.details, self.tol)


@dataclass(frozen=True, eq=False, kw_only=True)
class VouchedValues(Values):
    """Values in imaginary time, with E0 below an interval that is found first."""

    overlap: float
    failure: float
    schedule: Schedule | None = None

    def propose(self, known: Knowledge) -> list[Design]:
        if known.is_dry and known.own:
            return []
        if self.schedule is not None:
            progress = scheduled(known, self.schedule, known.experiment.observables[0])
            if progress.next_round:
                return [progress.next_round]
            *located, last = progress.outcomes
            return [_ending_with(known, last, located, Check("the paper's proof", True))]
        locator = Interval(_LOCATED / self.beta, self.overlap, None, self.failure)
        own = tuple(takewhile(is_narrowing, known.rounds))
        first = known.but(share=known.share.part(_LOCATING_SHARE), rounds=own)
        outcomes, trouble, design = locator.narrowed(first)
        if design and own == known.rounds:
            return [design]
        experiment, interval = known.experiment, outcomes[-1].interval
        bounded = known.remembered(
            (VouchedValues, interval),
            lambda: replace(experiment, bounds=experiment.bounds.with_ground(*interval)),
        )
        (design,) = super().propose(known.but(experiment=bounded))
        if design.choice is None:
            return [design]
        where = f"The energy was not located to {locator.tol:.2g}, so E0 is not vouched for."
        failed = [Check("the interval", False, note=f"{where} {trouble}")] if trouble else []
        checks, details = (*design.choice.checks, *failed), _details(outcomes)
        return [replace(design, choice=replace(design.choice, checks=checks, details=details))]


def _ending_with(
    known: Knowledge, last: Outcome, outcomes: Sequence[Outcome], check: Check
) -> Design:
    choice = Choice(
        (Filter.plain(last.data.beta, last.e0),), checks=(check,), details=_details(outcomes)
    )
    return Trail(known).choosing(last.data, choice)


def _details(outcomes: Sequence[Outcome]) -> dict[str, list]:
    rounds = [
        {
            "beta": outcome.data.beta,
            "tau": outcome.data.tau,
            "e0": outcome.e0,
            "steps": getattr(outcome.data.evolution, "steps", None),
            "samples": outcome.samples,
            "total_shots": outcome.total_shots,
        }
        for outcome in outcomes
    ]
    return {"intervals": [outcome.interval for outcome in outcomes], "rounds": rounds}
