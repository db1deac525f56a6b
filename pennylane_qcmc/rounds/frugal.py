"""The shallow evolution and its weights, as far as they can be chosen before any circuit runs."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.filters.optimised import Optimum, Weighing, one_norms
from pennylane_qcmc.planning.evolutions import Evolution, Pruned
from pennylane_qcmc.planning.ground_guess import is_fair
from pennylane_qcmc.planning.ladder import Rung
from pennylane_qcmc.planning.modelled import Modelled
from pennylane_qcmc.planning.short_times import offered_times
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.gates import Gates
from pennylane_qcmc.rounds.options import Options

# Under a limit on gates, the search for a lower energy ends at this share of the usual goal.
_SPARE = 0.1
# A gain below this share of the goal counts as none.
_LEAST_GAIN = 0.05
# Forecasts may apply this many terms in all, which takes about ten seconds.
_MOST_WORK = 4e5
# A shallow circuit may raise the standard error by this factor. Beyond it, noise counts as bias.
_FAIR_NORM = 1.5
# The variance of a shot rises by this share of the relative rise in that of the energy, as seen on
# LiH, BeH2 and water. Good filters end up with about the second figure times the start's.
_HEATING, _USUAL_HEAT = 0.3, 2.0
# Where no model picks among the times, a pilot has to measure every pair of so many.
_FEWEST_TIMES, _MOST_TIMES = 4, 16
_LONGEST, _ALIASED = 40, 1e-3
# The last time is _REACH / gap, or less where a step would exceed _STEP of the start's own time
# scale. A filter's weight lies at about _TYPICAL of it.
_REACH, _STEP, _TYPICAL = 7.0, 3.0, 0.2


class Way(NamedTuple):
    """An evolution, the times at which to run it, and the bias that it should leave.

    Attributes:
        optimum: Weights on the times, if the classical model is good enough to give them.
    """

    evolution: Evolution
    times: NDArray[np.float64]
    bias: float
    optimum: Optimum | None = None


def frugal_way(
    experiment: Experiment, options: Options, gates: Gates, noise: float, most_times: int = 0
) -> Way:
    """Return the shallowest way to the ground energy, or with ``max_gates`` the best that fits.

    ``noise`` is the standard error that the shots would give with no filter.
    """
    goal = goal_of(options, noise)
    if not forecasts(experiment):
        return guessed_way(experiment, gates, goal, 1, most_times)
    model = experiment.model
    assert model is not None
    modelled, work = Modelled(model), 0

    def weighing(evolution: Evolution, penalty: float) -> tuple[Weighing, NDArray[np.float64]]:
        """Return the search among filters that are divided by their prices, and those."""
        times = offered_times(experiment.scales, evolution.steps, goal)
        blocks = evolution.evolved(experiment.blocks)
        overlap, energy, squares = modelled.matrices(blocks, evolution.formula, times)
        prices = np.repeat(_prices(squares), 2)
        overlap, energy = (matrix / np.outer(prices, prices) for matrix in (overlap, energy))
        return Weighing(overlap, energy - modelled.limit * overlap, penalty), prices

    def score(evolution: Evolution) -> float | None:
        nonlocal work
        if (work := work + evolution.rotations(experiment.blocks)) > _MOST_WORK:
            return None
        if math.isfinite(gates.limit):
            price = gates.price and gates.price * gates.of(evolution)
            return weighing(evolution, noise)[0].best().cost(noise) - noise + price
        found = weighing(evolution, min(noise, goal))[0].best()
        waste = max(0.0, found.one_norms[0] ** 2 * model.overlap - _FAIR_NORM)
        return float(found.energies[0] + 2 * max(noise, goal) * waste)

    evolution = search(gates, score, goal).evolution
    priced, prices = weighing(evolution, noise)
    found = priced.on_few_times(most_times)
    vectors = found.vectors / prices
    found = found._replace(vectors=vectors, one_norms=one_norms(vectors))
    times = offered_times(experiment.scales, evolution.steps, goal)[: len(found.sizes)]
    used = (found.sizes > 0) | (times == 0)
    found = found._replace(vectors=found.vectors[:, np.repeat(used, 2)])
    bias, found = (
        max(0.0, float(found.energies[0])),
        found._replace(energies=found.energies + modelled.limit),
    )
    return Way(evolution, times[used], bias, found)


def _prices(squares: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return what a unit of weight at each time adds to the root of the standard error.

    A few steps heat the state as time goes on, and ``squares``, its mean of (H - E)^2, shows how
    much. Shots go as L^3 times the weighted sum of the times' variances, here to first order.
    """
    variances = 1 + _HEATING * np.maximum(squares / (squares[0] or 1) - 1, 0)
    return (3 + variances / _USUAL_HEAT) / (3 + 1 / _USUAL_HEAT)


def guessed_way(
    experiment: Experiment, gates: Gates, goal: float, levels: int, most_times: int
) -> Way:
    """Choose from the start's moments and perturbation theory, and leave the weights to pilots.

    The times are long enough to part the lowest ``levels``, and so close that nothing aliases.
    """
    (nodes, weights), spread = experiment.moments.quadrature, experiment.moments.spread
    gap = float(np.diff(nodes[: levels + 1]).min()) if len(nodes) > 1 else spread
    if experiment.model is not None:  # Few moments blend levels that lie close.
        gap = min(gap, experiment.model.gap)
    unit = experiment.scales.beta(math.inf)
    last = min(_REACH / gap, _LONGEST * unit)
    bias, evolution = _guessed_evolution(experiment, gates, goal, _TYPICAL * last)
    if evolution.order and bias > goal:
        last = min(last, _STEP * unit * (evolution.steps or 1))
    top = nodes[np.searchsorted(np.cumsum(weights), 1 - _ALIASED)] + spread
    band = top - experiment.ground_guess.energy + _REACH / last
    count = int(np.clip(math.ceil(last * band / (2 * np.pi)), _FEWEST_TIMES, _MOST_TIMES))
    count = min(count, most_times or count)
    return Way(evolution, np.arange(count + 1) * min(last / count, 2 * np.pi / band), bias)


def plain_evolution(experiment: Experiment, options: Options, gates: Gates, noise: float) -> Rung:
    """Choose blocks and steps for the Lorentz-Gaussian, at the beta that it will have."""
    goal = goal_of(options, noise)
    beta = experiment.scales.beta(goal) if options.given_beta is None else options.given_beta
    return _guessed_evolution(experiment, gates, goal, beta)


def _guessed_evolution(experiment: Experiment, gates: Gates, goal: float, time: float) -> Rung:
    """Choose blocks and steps by perturbation theory, for a filter that weighs about this time."""
    scales = experiment.scales

    def score(evolution: Evolution) -> float:
        steps = evolution.steps or 1
        if not isinstance(evolution, Pruned):
            return scales.error(time, evolution.order, steps) if evolution.order else 0.0
        # Two steps, there and back, are one of second order.
        neglected = experiment.pruning.neglected(evolution.blocks or 0, 2 / scales.beta(math.inf))
        return neglected + scales.error(2 * time, 2, steps)

    return search(gates, score, goal, stalls=False)


def search(
    gates: Gates,
    score: Callable[[Evolution], float | None],
    goal: float,
    floor: float = 0.0,
    *,
    stalls: bool = True,
) -> Rung:
    """Return the first evolution that scores within ``goal`` of ``floor``, or the best that fits.

    Scores that may stall end the search when they do.
    """
    ladder, aim = gates.ladder, floor + goal * (1 if math.isinf(gates.limit) else _SPARE)
    gain = _LEAST_GAIN * goal if stalls else -math.inf
    tried = ladder.climb(lambda e: score(e) if gates.may_fit(e) else None, aim, gain)
    return next((rung for rung in tried if gates.fit(rung.evolution)), Rung(math.inf, ladder.least))


def goal_of(options: Options, noise: float) -> float:
    """Return the bias to aim at: ``tol`` or its default, brought near the noise."""
    return max(noise / 4, options.tol or min(options.default_tol, 2 * noise or math.inf))


def forecasts(experiment: Experiment) -> bool:
    """Say whether the classical model is good enough to choose blocks and weights."""
    return experiment.model is not None and is_fair(experiment.model)
