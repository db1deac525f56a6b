"""Energies through optimised filters, without noise: run evolutions of rising size."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pennylane_qcmc.errors import QCMCWarning
from pennylane_qcmc.estimands.optimised_pilots import choose_from_model_and_pilots
from pennylane_qcmc.estimands.shallow_bias import bias_check, levels_check
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.estimation.weights import filters_of, weighing
from pennylane_qcmc.filters.optimised import Optimum, Wanted
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.evolutions import Evolution, Trotter
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.short_times import free_grid, offered_times
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.frugal import plain_evolution, search
from pennylane_qcmc.rounds.gates import USEFUL_STEPS
from pennylane_qcmc.rounds.loop import Estimand
from pennylane_qcmc.rounds.planner import Proposal
from pennylane_qcmc.rounds.run import Run

# The deep run that shows what ``tol`` is measured from is refined to this share of it.
_REFERENCE_TOL = 0.25
# If no evolution meets ``tol``, shots count for this much less, and the search is repeated.
_RELAXED = 1e-3
# Higher levels count this little beside the lowest, for a crude evolution can invent low ones.
_HIGHER = 0.02


class _Reference(NamedTuple):
    """The answer through Trotter steps and the Lorentz-Gaussian, and its own error."""

    choice: Choice
    result: Result
    error: float


def choose_optimised(run: Run, estimand: Estimand, wanted: Wanted) -> Choice:
    """Choose an evolution, and free weights on its times for each level that is wanted."""
    if run.options.sampled:
        return choose_from_model_and_pilots(run, wanted)
    return _choose_by_trying(run, estimand, wanted)


def with_blocks(run: Run) -> Run:
    """Return the run with a pruned evolution filled in for the Lorentz-Gaussian."""
    options, experiment = run.options, run.experiment
    if options.evolution.faithful:
        return run
    noise = run.sampler([experiment.hamiltonian]).expected_error if options.sampled else 0.0
    evolution = plain_evolution(experiment, options, run.gates, noise).evolution
    return run.but(options=options.but(evolution=evolution))


def _choose_by_trying(run: Run, estimand: Estimand, wanted: Wanted) -> Choice:
    """Return the shallowest round that meets ``tol``, or the lowest within ``max_gates``."""
    experiment, tol, trials = run.experiment, run.options.tolerance, _Trials(run, wanted)
    reference = _reference(run, estimand)
    # A level that holds the share w of the start needs weights with L^2 of 1 / w or more.
    penalty = tol * (wanted.min_weight or min(1.0, experiment.moments.quadrature[1][0]))
    if reference is None:
        guess, top = experiment.ground_guess, experiment.bounds.frequencies[1]
        known = wanted.min_weight is None and guess.sound

        def height(values: np.ndarray) -> float:
            missing = top * (wanted.levels - len(values))
            leaked = max(0.0, guess.energy - guess.doubt - values[0]) if experiment.may_leak else 0
            return float(values[0] + 2 * leaked + _HIGHER * (values[1:].sum() + missing))

        floor = guess.energy - guess.doubt / 2 if known else -math.inf
        evolution = search(run.gates, trials.scoring(penalty, height), tol, floor).evolution
        choice, values = trials.choice(evolution, penalty)
        check = bias_check(experiment, run.options, values[0])
        if wanted.min_weight is not None:
            check = levels_check(
                run.options, max(check.size or 0, trials.drift(evolution, penalty))
            )
        return replace(choice, checks=(check,))
    targets, goal = np.atleast_1d(reference.result.value), tol - reference.error

    def distance(values: np.ndarray) -> float:
        return float(np.abs(values - targets).max()) if len(values) == len(targets) else math.inf

    trials.wanted = wanted._replace(levels=len(targets))
    for price in (penalty, _RELAXED * penalty):
        missed, evolution = search(run.gates, trials.scoring(price, distance), goal)
        if missed <= goal:
            choice = trials.choice(evolution, price)[0]
            own = Check("the shallow evolution", True, missed, remedy="Lower tol.")
            return replace(choice, checks=(*reference.choice.checks, own))
    note = (
        "No optimised filter on a shallow evolution came within tol, so this is the value of "
        "Trotter steps and the Lorentz-Gaussian."
    )
    checks = *reference.choice.checks, Check("the optimised filter", True, 0.0, note)
    return replace(reference.choice, checks=checks)


class _Trials:
    """Runs each evolution once, on all the times that it is offered."""

    def __init__(self, run: Run, wanted: Wanted) -> None:
        self._run, self.wanted = run, wanted
        self._data: dict[Evolution, Correlations] = {}

    def scoring(
        self, penalty: float, judge: Callable[[np.ndarray], float]
    ) -> Callable[[Evolution], float | None]:
        """Return what judges an evolution by its energies, until the effort is spent."""

        def score(evolution: Evolution) -> float | None:
            run = self._run
            new = self._data and evolution not in self._data
            if new and not run.budget.affords(run.planner.backend.seconds(self._plan(evolution))):
                return None
            return judge(self._weigh(evolution, penalty)[1])

        return score

    def choice(self, evolution: Evolution, penalty: float) -> tuple[Choice, np.ndarray]:
        """Return the choice of an evolution's round, and its energies."""
        found, values = self._weigh(evolution, penalty)
        data = self._data[evolution]
        filters = filters_of(data.parts[0].basis.grid, found, values)
        details = {} if self.wanted.min_weight is None else {"weights": found.start_weights}
        return Choice(self._run.label_of(data), filters, details=details), values

    def drift(self, evolution: Evolution, penalty: float) -> float:
        """Return how far the energies lie from those of the largest circuit of half the size."""
        blocks = self._run.experiment.blocks
        half = evolution.rotations(blocks) / 2
        smaller = [each for each in self._data if each.rotations(blocks) <= half]
        if not smaller:
            return 0.0
        other = max(smaller, key=lambda each: each.rotations(blocks))
        here, there = (self._weigh(each, penalty)[1] for each in (evolution, other))
        return float(np.abs(here[:, None] - there).min(axis=1).max())

    def _weigh(self, evolution: Evolution, penalty: float) -> tuple[Optimum, np.ndarray]:
        if evolution not in self._data:
            self._data[evolution] = self._run.execute(Proposal(self._plan(evolution), 0.0))
        data = self._data[evolution]
        found = weighing(data, penalty).reaching(self.wanted)
        return found, found.energies + data.constants[0]

    def _plan(self, evolution: Evolution) -> Plan:
        run, experiment = self._run, self._run.experiment
        times = offered_times(experiment.scales, evolution.steps, run.options.tolerance)
        grid = free_grid(times, experiment.hamiltonian.constant, experiment.bounds.frequencies)
        evolution = run.planner.completed(evolution, grid, np.ones(2 * len(times) - 1))
        return Plan("measure", evolution, Basis(grid), (experiment.hamiltonian,))


def _reference(run: Run, estimand: Estimand) -> _Reference | None:
    """Solve with deep circuits, if there is an evolution to choose and the limit has room."""
    options = run.options
    if options.fixed_steps and run.gates.ladder.is_single:
        return None
    most = run.gates.most_steps(Trotter()) if options.max_gates else None
    if most is not None and most < USEFUL_STEPS:
        return None
    deep = Trotter() if options.evolution.order else options.evolution
    tol = _REFERENCE_TOL * options.tolerance
    plain = options.but(filter="lorentz-gaussian", evolution=deep, tol=tol, most_steps=most)
    stage = run.but(options=plain.but(effort=options.effort / 2), stage=f"{run.stage}deep-")
    choice = estimand.choose(stage)
    with warnings.catch_warnings(action="ignore", category=QCMCWarning):
        result = estimand.estimate(run.data(choice.label), choice)
    if not all(check.passed for check in choice.checks) or result.converged is False:
        return None
    return _Reference(choice, result, min(2 * tol, sum(c.size or 0 for c in choice.checks)))
