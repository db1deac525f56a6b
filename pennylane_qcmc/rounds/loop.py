"""The one way from a question to a result, whichever door it came in by.

pilots (locate, refine) -> a recorded choice -> measure -> estimate -> check -> Result
"""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

from pennylane_qcmc.errors import QCMCWarning
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, covered, judged
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.noise import beside_the_start, noisy_round
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.planner import Proposal
from pennylane_qcmc.rounds.precision import (
    aimed,
    begun_again,
    further_round,
    reached,
)
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.rounds.truncation import with_truncation


class Estimand(ABC):
    """What is asked: the rounds that it needs, its estimate and its checks.

    Attributes:
        of_energy: Whether its measuring round reads the Hamiltonian.
        iterates: Whether every round measures, so that a larger budget reopens its choice.
        usual_norm: The denominator that its filter leaves a start that is one level.
    """

    of_energy: ClassVar[bool] = True
    iterates: ClassVar[bool] = False
    usual_norm: ClassVar[float] = 1.0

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
    run, choice = settled(estimand, run)
    return answer(estimand, measure(run, choice, estimand), choice, run.experiment, run.options)


def settled(estimand: Estimand, run: Run) -> tuple[Run, Choice]:
    """Return the choice that stands and its stage, once any first attempt has been outgrown."""
    choice = decided(estimand, run)
    while (again := begun_again(run, partial(_so_far, estimand, run, choice))) is not None:
        run, choice = again, decided(estimand, again)
    return run, choice


def decided(estimand: Estimand, run: Run) -> Choice:
    """Return the choice in the run file, or else make and record it."""
    choice = None if estimand.iterates else run.recall(estimand.of_energy)
    if choice is not None:
        return choice
    if run.options.error:
        experiment = run.experiment
        read = [experiment.hamiltonian] if estimand.of_energy else experiment.observables
        run = aimed(run, run.sampler(read), estimand.usual_norm)
    choice = estimand.choose(run)
    plan = run.proposal(choice.label).plan
    if plan.total_shots and (grouping := run.sampler(plan.observables).grouping):
        choice = replace(choice, details={**choice.details, "grouping": grouping})
    if noisy := noisy_round(run.experiment, run.options, run.runner.backend, plan):
        checks = *choice.checks, noisy.check(run.options)
        choice = replace(
            choice, checks=checks, details={**choice.details, **noisy.details(run.options)}
        )
    return run.record(choice)


def measure(run: Run, choice: Choice, estimand: Estimand | None = None) -> Correlations:
    """Run the chosen round, and more of the same for a budget that has risen or for ``error``."""
    data, (plan, beta), budget = _entered(run, choice), run.proposal(choice.label), run.budget
    while run.options.error and estimand is not None:
        if (more := further_round(run, plan, _so_far(estimand, run, choice))) is None:
            return data
        label = f"{choice.label}+error{len(run.follow_ups(choice.label)) + 1}"
        data += run.data(run.enter(Proposal(more, beta), label))
    label = f"{choice.label}+{budget.rises}"
    if budget.rises > choice.rises and label not in run.follow_ups(choice.label):
        pairs = max(0, budget.samples - data.samples)
        more = run.sampler(plan.observables).resized(plan, max(0, budget.left), pairs)
        if (0 < more.total_shots <= budget.left) if budget.total else pairs:
            data += run.data(run.enter(Proposal(more, beta), label))
    return data


def answer(
    estimand: Estimand, data: Correlations, choice: Choice, experiment: Experiment, options: Options
) -> Result:
    """Estimate the value, and judge it by the pilots' checks and its own."""
    result, tol = estimand.estimate(data, choice), options.tolerance
    result = replace(result, details={**choice.details, **result.details})
    result = with_truncation(judged(result, *choice.checks, tol=tol))
    if result.converged is not False:  # After one failure, others would mostly be its symptoms.
        result = judged(result, *estimand.checks(result, experiment, options), tol=tol)
    if result.kind == "ground_state" and "routed_gates" in choice.details:
        result = judged(result, *beside_the_start(result, experiment), tol=tol)
    return covered(judged(result, *reached(result, options)), tol, options.chooses)


def _entered(run: Run, choice: Choice) -> Correlations:
    """Return the data of a choice's pilots, its round, and all that have been added to that."""
    pilots = [part for label in choice.pilots for part in run.data(label).parts]
    data = run.data(choice.label)
    data = replace(data, parts=(*pilots, *data.parts))
    for label in run.follow_ups(choice.label):
        data += run.data(label)
    return data


def _so_far(estimand: Estimand, run: Run, choice: Choice) -> Result:
    """Return the answer as it stands, in silence, and whether or not it has reached ``error``."""
    options = run.options.but(tol=run.options.tolerance, error=None)
    with warnings.catch_warnings(action="ignore", category=QCMCWarning):
        return answer(estimand, _entered(run, choice), choice, run.experiment, options)
