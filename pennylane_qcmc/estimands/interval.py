"""The iterative method: an interval that holds the ground-state energy, given its overlap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pennylane_qcmc.estimands.interval_narrowing import Narrowing
from pennylane_qcmc.estimands.interval_proved import run_schedule
from pennylane_qcmc.estimands.interval_round import Outcome
from pennylane_qcmc.estimands.values import Values
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.enclosure import interval_result
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.recipes import Schedule
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.loop import Estimand
from pennylane_qcmc.rounds.run import Run

_LOCATING_SHARE = 0.25
# Times 1 / beta: an energy known so well costs imaginary time little of its norm.
_LOCATED = 0.12


@dataclass(frozen=True)
class Interval(Estimand):
    """The energy within ``tol``. With a ``schedule``, the rounds are those of the paper's proof."""

    tol: float
    overlap: float
    gap: float | None
    failure: float
    schedule: Schedule | None = None
    iterates = True

    def choose(self, run: Run) -> Choice:
        outcomes, trouble = self.narrow(run)
        last = outcomes[-1]
        bias = 0.0 if last.data.sampled else last.error(self.tol)
        check = Check("the interval", True, min(bias, self.tol))
        if trouble:
            where = "The energy lies from {:.8g} to {:.8g}".format(*last.interval)
            note = f"{where}, short of tol={self.tol:g}. {trouble}"
            check = Check("the interval", False, last.error(self.tol), note)
        return _ending_with(run, last, outcomes, check)

    def narrow(self, run: Run) -> tuple[Sequence[Outcome], str | None]:
        """Return every round's outcome, and why they stopped short if they did."""
        if self.schedule is not None:
            return run_schedule(run, self.schedule, run.experiment.hamiltonian), None
        return Narrowing(run, self.tol, self.overlap, self.gap, self.failure).run()

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        return interval_result(data, choice.filters[0], choice.details, self.tol)


@dataclass(frozen=True)
class VouchedValues(Values):
    """Values in imaginary time, with E0 below an interval that is found first."""

    overlap: float
    failure: float
    schedule: Schedule | None = None

    def choose(self, run: Run) -> Choice:
        if self.schedule is not None:
            *located, last = run_schedule(run, self.schedule, run.experiment.observables[0])
            return _ending_with(run, last, located, Check("the paper's proof", True))
        locator = Interval(_LOCATED / self.beta, self.overlap, None, self.failure)
        outcomes, trouble = locator.narrow(run.but(budget=run.budget.part(_LOCATING_SHARE)))
        bounds = run.experiment.bounds.with_ground(*outcomes[-1].interval)
        choice = super().choose(run.but(experiment=replace(run.experiment, bounds=bounds)))
        where = f"The energy was not located to {locator.tol:.2g}, so E0 is not vouched for."
        failed = [Check("the interval", False, note=f"{where} {trouble}")] if trouble else []
        return replace(choice, checks=(*choice.checks, *failed), details=_details(outcomes))


def _ending_with(run: Run, last: Outcome, outcomes: Sequence[Outcome], check: Check) -> Choice:
    chosen, label = Filter.plain(last.data.beta, last.e0), run.label_of(last.data)
    return Choice(label, (chosen,), checks=(check,), details=_details(outcomes))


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
