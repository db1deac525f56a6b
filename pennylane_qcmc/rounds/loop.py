"""The one way from a question to a result, whichever door it came in by.

pilots (locate, refine) -> a recorded choice -> measure -> estimate -> check -> Result
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, covered, judged
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.planner import Proposal
from pennylane_qcmc.rounds.run import Run


class Estimand(ABC):
    """What is asked: the rounds that it needs, its estimate and its checks.

    Attributes:
        of_energy: Whether its measuring round reads the Hamiltonian.
        iterates: Whether every round measures, so that a larger budget reopens its choice.
    """

    of_energy: ClassVar[bool] = True
    iterates: ClassVar[bool] = False

    @abstractmethod
    def choose(self, run: Run) -> Choice:
        """Run the pilots, and enter the round that will give the value."""

    @abstractmethod
    def estimate(self, data: Correlations, choice: Choice) -> Result:
        """Return the value from the data."""

    def checks(self, result: Result, experiment: Experiment, options: Options) -> Sequence[Check]:
        """Return what the final data and the classical bounds say of the value."""
        return ()


def solve(estimand: Estimand, run: Run) -> Result:
    """Answer a question, taking up whatever an earlier call has decided and measured."""
    choice = decided(estimand, run)
    return answer(estimand, measure(run, choice), choice, run.experiment, run.options)


def decided(estimand: Estimand, run: Run) -> Choice:
    """Return the choice in the run file, or else make and record it."""
    choice = None if estimand.iterates else run.recall(estimand.of_energy)
    return choice or run.record(estimand.choose(run))


def measure(run: Run, choice: Choice) -> Correlations:
    """Run the chosen round, and more of the same if the budget has risen since."""
    pilots = [part for label in choice.pilots for part in run.data(label).parts]
    data = run.data(choice.label)
    for label in run.follow_ups(choice.label):
        data += run.data(label)
    label = f"{choice.label}+{run.budget.rises}"
    if run.budget.rises > choice.rises and label not in run.follow_ups(choice.label):
        (plan, beta), budget = run.proposal(choice.label), run.budget
        pairs = max(0, budget.samples - data.samples)
        more = run.sampler(plan.observables).resized(plan, max(0, budget.left), pairs)
        if (0 < more.total_shots <= budget.left) if budget.total else pairs:
            data += run.data(run.enter(Proposal(more, beta), label))
    return replace(data, parts=(*pilots, *data.parts))


def answer(
    estimand: Estimand, data: Correlations, choice: Choice, experiment: Experiment, options: Options
) -> Result:
    """Estimate the value, and judge it by the pilots' checks and its own."""
    result, tol = estimand.estimate(data, choice), options.tolerance
    result = replace(result, details={**choice.details, **result.details})
    result = judged(result, *choice.checks, tol=tol)
    if result.converged is not False:  # After one failure, others would mostly be its symptoms.
        result = judged(result, *estimand.checks(result, experiment, options), tol=tol)
    return covered(result, tol, options.chooses)
