"""Sampled imaginary time: put E0 below the lowest level, as far as the shots can follow."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.filters.lorentz_gaussian import kernel_norm, response
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.questions.values_filter import (
    KNOWN,
    Shape,
    cut_short,
    filter_shape,
    largest_norm,
    typical_size,
)
from pennylane_qcmc.rounds.checks import guessed_steps, unseen_levels
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.locating import NEGLIGIBLE, Location, locating_round
from pennylane_qcmc.rounds.sampler import TOLERANCE, Sampler

_SPREAD_SHARE = 0.02
# With E0 below the spectrum the norm is about a third, which triples the noise. Aiming this high
# keeps the bias within half of it, and aiming lower would shrink the norm further.
_NOISE_AIM = 1.5
# Below this norm the noise is greater than that aim allows for.
_USUAL_NORM = 0.15
# A norm is expected to be measured if it is this many times the noise of a unit outcome.
_SIGNAL = 6


def aim(sampler: Sampler) -> float:
    """Return the bias to aim at."""
    # The guess vanishes for an observable that is sharp in the start, but the filter soon blurs it.
    blurred = typical_size(sampler.observables) * sampler.shot_noise / 2
    tol = sampler.planner.options.tol or math.inf
    return min(_NOISE_AIM * max(sampler.expected_error, blurred), tol / 4)


def sampled_design(known: Knowledge, betas: tuple[float, ...], nearby: float | None) -> Design:
    """Fix E0, tau and the steps, and plan the measuring round. E0 lies below ``nearby`` too."""
    options, observables = known.options, known.experiment.observables
    sampler, beta, size = known.sampler(observables), max(betas), largest_norm(observables)
    locates = beta > 0 and not options.fixed_filter
    sampler.require_budget(locates=locates)
    low, high = known.experiment.bounds.ground
    error, checks = aim(sampler), []
    shape, norm = filter_shape(options, beta, low if beta else high, error, size), 1.0
    if locates and (high - low) * beta > KNOWN:
        if design := locating_round(known, 2 * beta):
            return design
        location = Location.sampled(known, "locate")
        lowest, asked = _lowest(known, location, beta), beta
        if nearby is not None and nearby < lowest - KNOWN / beta:
            lowest = nearby
        shape, norm = _placed(known, sampler, location, beta, lowest)
        while options.e0 is None and norm < min(_SIGNAL * sampler.shot_noise, 0.1):
            beta = float(f"{beta / 1.5:.2g}")
            shape, norm = _placed(known, sampler, location, beta, lowest)
        norm = max(norm, sampler.shot_noise)
        checks.append(_unseen(known, location, beta, shape, norm, error / norm / 4))
        if beta < asked:
            lost = _placed(known, sampler, location, asked, lowest)[1]
            checks.append(_shortened(asked, beta, (_SIGNAL / max(lost, 1e-100)) ** 2))
            betas = tuple(min(each, beta) for each in betas)
    # The state's error counts against the filtered state, whose length is the norm's root.
    typical, planner = typical_size(observables), known.planner
    evolution = planner.evolution(
        beta, error / typical / (1 + planner.free_circuits), of_state=True
    )
    if planner.free_circuits:
        evolution = planner.sharpened(evolution, beta, error / typical)
    span = sampler.e0_range(shape.e0, beta)
    # Unless the run is pinned, keep the betas about the longest, for re-analysis.
    held = [*betas, *(beta * 2 ** (k / 3) for k in range(-3, 2) if span[0] < span[1])]
    grid = planner.grid(held, shape.tau, span, min(TOLERANCE, error / size / 100))
    basis, wanted = Basis.window(grid, held), [Filter.plain(each, shape.e0) for each in betas]
    if sampler.learns_spreads and not known.of("choose"):
        return Design(sampler.pilot("choose", _SPREAD_SHARE, basis, evolution, wanted), beta)
    plan = sampler.measuring(basis, evolution, wanted, known.data("choose"))
    steps = guessed_steps(
        known.options, typical * planner.step_error(evolution, beta, of_state=True) / 2
    )
    checks += [shape.check, steps, *cut_short(plan, options)]
    return Design(plan, beta, Choice(tuple(wanted), checks=tuple(checks)))


def _placed(
    known: Knowledge, sampler: Sampler, location: Location, beta: float, lowest: float
) -> tuple[Shape, float]:
    """Return a shape and its norm. A small norm means more noise, so E0 may come nearer."""
    options, error = known.options, aim(sampler)
    size = largest_norm(known.experiment.observables)
    shape = filter_shape(options, beta, lowest, error, size)
    norm = max(_norm(known, location, beta, shape), sampler.shot_noise)
    if norm < _USUAL_NORM and options.tol is None:
        shape = filter_shape(options, beta, lowest, error * (_USUAL_NORM / norm) ** 0.7, size)
    return shape, _norm(known, location, beta, shape)


def _lowest(known: Knowledge, location: Location, beta: float) -> float:
    """Return where the lowest level is taken to be: lower than was seen, if the moments say so."""
    moments, level = known.experiment.moments, location.level
    # The moments' bound lies above the level, by less than its spread if that level dominates.
    proved = moments.lowest - min(moments.spread, 0.5 / beta)
    seen = level.energy if level else proved
    lowest = seen if moments.lowest > seen - 0.05 / beta else proved
    return max(lowest, moments.floor(NEGLIGIBLE, known.experiment.bounds.ground[0]))


def _gains(energies: NDArray[np.float64], beta: float, shape: Shape) -> NDArray[np.float64]:
    return response(energies - shape.e0, beta, shape.tau) / kernel_norm(beta, shape.tau)


def _norm(known: Knowledge, location: Location, beta: float, shape: Shape) -> float:
    """Forecast the denominator. Both the moments and the lowest peak understate it."""
    nodes, weights = known.experiment.moments.quadrature
    forecast = float(weights @ _gains(nodes, beta, shape) ** 2)
    if (level := location.level) is None:
        return forecast
    sure = level.weight - level.threshold / 2
    return max(forecast, sure * float(_gains(np.array(level.peak), beta, shape)) ** 2)


def _unseen(
    known: Knowledge, location: Location, beta: float, shape: Shape, norm: float, allowed: float
) -> Check:
    size = largest_norm(known.experiment.observables)

    def effect(energies: NDArray[np.float64], weights: NDArray[np.float64]) -> NDArray[np.float64]:
        """A level's amplitude should grow as exp(-beta E), and the filter leaves some of it out."""
        wanted = np.exp(np.minimum(beta * (shape.e0 - energies), 50)) / kernel_norm(beta, shape.tau)
        missing = np.sqrt(weights / norm) * np.abs(wanted - _gains(energies, beta, shape))
        return 2 * size * np.minimum(missing, 1)

    return unseen_levels(known.experiment, location, effect, allowed)


def _shortened(asked: float, beta: float, shots: float) -> Check:
    note = (
        f"At beta={asked:g} the norm would be lost in noise, because the start holds so little of "
        f"its lowest levels, so the value is NaN. These shots reach beta={beta:g}, whose value is "
        f"in details['reached']. Raise total_shots and samples to about {shots:.0e}, or start "
        "nearer the ground state."
    )
    return Check("a shorter beta", False, 0.0, note, option="total_shots")
