"""Energies through optimised filters, without noise: run evolutions of rising size."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.estimation.weights import filters_of, weighing
from pennylane_qcmc.filters.optimised import Optimum, Wanted
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.evolutions import Evolution, Trotter
from pennylane_qcmc.planning.ladder import Scored
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.short_times import free_grid, offered_times
from pennylane_qcmc.questions.shallow_bias import bias_check, forecast_levels, levels_check
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.gates import USEFUL_STEPS
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.question import Measurement
from pennylane_qcmc.rounds.retracing import Trail

# The deep run that shows what ``tol`` is measured from is refined to this share of it.
_REFERENCE_TOL = 0.25
# If no evolution meets ``tol``, shots count for this much less, and the search is repeated.
_RELAXED = 1e-3
# Under a limit on gates, the search for a lower energy ends at this share of the usual goal.
_SPARE = 0.1
# A gain below this share of the goal counts as none.
_LEAST_GAIN = 0.05
# Higher levels count this little beside the lowest, for a crude evolution can invent low ones.
_HIGHER = 0.02


class _Reference(NamedTuple):
    """The answer through Trotter steps and the Lorentz-Gaussian, and its own error."""

    design: Design
    result: Result
    error: float


def tried_design(known: Knowledge, question: Measurement, wanted: Wanted) -> Design:
    """Return the shallowest round that meets ``tol``, or the lowest within ``max_gates``."""
    experiment, tol, trials = known.experiment, known.options.tolerance, _Trials(known, wanted)
    reference = _reference(known, question)
    # A level that holds the share w of the start needs weights with L^2 of 1 / w or more.
    penalty = tol * (wanted.min_weight or min(1.0, experiment.moments.lowest_weight))
    if reference is None:
        guess, top = experiment.ground_guess, experiment.bounds.frequencies[1]
        is_sound = wanted.min_weight is None and guess.sound

        expected = None if wanted.min_weight is None else forecast_levels(known, wanted)

        def height(values: np.ndarray) -> float:
            if expected and len(levels := expected[0]):
                # The highest that shows stands in for any that do not.
                shown = values.take(range(len(levels)), mode="clip")
                return float(np.abs(shown - levels).max())
            missing = top * (wanted.levels - len(values))
            leaked = max(0.0, guess.energy - guess.doubt - values[0]) if experiment.may_leak else 0
            return float(values[0] + 2 * leaked + _HIGHER * (values[1:].sum() + missing))

        floor = guess.energy - guess.doubt / 2 if is_sound else 0.0 if expected else -math.inf
        evolution = _search(known, trials.scoring(penalty, height), tol, floor).evolution
        values = trials.weigh(evolution, penalty)[1]
        check = bias_check(experiment, known.options, values[0])
        if wanted.min_weight is not None:
            size = max(float(check.size or 0), trials.drift(evolution, penalty))
            check = levels_check(known, expected, values, guess=size)
        return trials.choosing(evolution, penalty, check)
    assert reference.design.choice is not None
    checks = reference.design.choice.checks
    targets, goal = np.atleast_1d(reference.result.value), tol - reference.error

    def distance(values: np.ndarray) -> float:
        return float(np.abs(values - targets).max()) if len(values) == len(targets) else math.inf

    trials.wanted = wanted._replace(levels=len(targets))
    for price in (penalty, _RELAXED * penalty):
        missed, evolution, _ = _search(known, trials.scoring(price, distance), goal)
        if missed <= goal:
            own = Check("the shallow evolution", True, missed, remedy="Lower tol.")
            return trials.choosing(evolution, price, *checks, own)
    note = (
        "No optimised filter on a shallow evolution came within tol, so this is the value of "
        "Trotter steps and the Lorentz-Gaussian."
    )
    checks = *checks, Check("the optimised filter", True, 0.0, note)
    return replace(reference.design, choice=replace(reference.design.choice, checks=checks))


class _Trials:
    """Runs each evolution once, on all the times that it is offered."""

    def __init__(self, known: Knowledge, wanted: Wanted) -> None:
        self._known, self._trail, self.wanted = known, Trail(known), wanted
        self._data: dict[Evolution, Correlations] = {}

    def scoring(
        self, penalty: float, judge: Callable[[np.ndarray], float]
    ) -> Callable[[Evolution], float | None]:
        """Return what judges an evolution by its energies, until the effort is spent."""

        def score(evolution: Evolution) -> float | None:
            new = self._data and evolution not in self._data
            if new and not self._trail.affords(self._known.seconds(self._design(evolution).plan)):
                return None
            return judge(self.weigh(evolution, penalty)[1])

        return score

    def choosing(self, evolution: Evolution, penalty: float, *checks: Check) -> Design:
        """Return the design that takes the value from an evolution's round."""
        found, values = self.weigh(evolution, penalty)
        data = self._data[evolution]
        filters = filters_of(data.parts[0].basis.grid, found, values)
        details = {} if self.wanted.min_weight is None else {"weights": found.start_weights}
        return self._trail.choosing(data, Choice(filters, checks=checks, details=details))

    def drift(self, evolution: Evolution, penalty: float) -> float:
        """Return how far the energies lie from those of the largest circuit of half the size."""
        blocks = self._known.experiment.blocks
        half = evolution.rotations(blocks) / 2
        smaller = [each for each in self._data if each.rotations(blocks) <= half]
        if not smaller:
            return 0.0
        other = max(smaller, key=lambda each: each.rotations(blocks))
        here, there = (self.weigh(each, penalty)[1] for each in (evolution, other))
        return float(np.abs(here[:, None] - there).min(axis=1).max())

    def weigh(self, evolution: Evolution, penalty: float) -> tuple[Optimum, np.ndarray]:
        """Return the best weights on an evolution's times, and their energies."""
        data = self._data[evolution] = self._trail.data(self._design(evolution))
        found = self._known.once(_weighed, data, penalty, self.wanted)
        return found, found.energies + data.constants[0]

    def _design(self, evolution: Evolution) -> Design:
        known, experiment = self._known, self._known.experiment

        def planned() -> Design:
            times = offered_times(experiment.scales, evolution.steps, known.options.tolerance)
            grid = free_grid(times, experiment.hamiltonian.constant, experiment.bounds.frequencies)
            whole = known.planner.completed(evolution, grid, np.ones(2 * len(times) - 1))
            return Design(Plan("measure", whole, Basis(grid), (experiment.hamiltonian,)), 0.0)

        return known.remembered((_Trials, known.gates, evolution), planned)


def _search(
    known: Knowledge, score: Callable[[Evolution], float | None], goal: float, floor: float = 0.0
) -> Scored:
    """Return the first evolution within ``goal`` of the score ``floor``, or the best that fits."""
    aim = floor + goal * (1 if math.isinf(known.gates.limit) else _SPARE)
    return known.gates.ladder.search(score, aim, _LEAST_GAIN * goal)


def _weighed(data: Correlations, penalty: float, wanted: Wanted) -> Optimum:
    return weighing(data, penalty).reaching(wanted)


def _reference(known: Knowledge, question: Measurement) -> _Reference | None:
    """Solve with deep circuits, if there is an evolution to choose and the limit has room."""
    options = known.options
    if options.fixed_steps and known.gates.ladder.is_single:
        return None
    if options.max_gates and known.gates.steps_that_fit(Trotter()) < USEFUL_STEPS:
        return None
    deep = known.in_stage("deep-").with_options(
        filter="lorentz-gaussian",
        evolution=Trotter() if options.evolution.order else options.evolution,
        tol=_REFERENCE_TOL * options.tolerance,
        effort=options.effort / 2,
    )

    def settled() -> _Reference | None:
        design = next(iter(question.propose(deep)))
        data = deep.labelled(design.label).data
        assert data is not None and design.choice is not None
        result, checks = question.estimate(data, design.choice), design.choice.checks
        if not all(check.passed for check in checks) or result.converged is False:
            return None
        error = float(np.max(sum(check.size or 0 for check in checks)))
        return _Reference(design, result, min(2 * deep.options.tolerance, error))

    return known.remembered((_Reference, deep.stage), settled)
