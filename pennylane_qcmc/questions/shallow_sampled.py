"""Energies through optimised filters, with shots: weights from the model and from pilots."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pennylane_qcmc.estimation.weights import filters_of, pilot_weights
from pennylane_qcmc.filters import WeightedTimes
from pennylane_qcmc.filters.optimised import GROUND, Optimum, Wanted
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.grid import TimeGrid
from pennylane_qcmc.planning.short_times import free_grid
from pennylane_qcmc.questions.shallow_bias import levels_check
from pennylane_qcmc.rounds.design import Choice, Design, ExpectedError
from pennylane_qcmc.rounds.frugal import Way, forecasts, frugal_way, goal_of, guessed_way
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.sampler import Sampler

# The shares of the budget for a pilot that only learns spreads, for one that mends the model's
# weights, and for one that finds the weights of the ground state, or of several levels.
_SPREADS, _MENDING, _FINDING, _LEVELS = 0.01, (0.08,), (0.11,), (0.25,)
# A device runs a circuit for every pair of times, so it gets no more times than this above 0.
_DEVICE_TIMES = 3
# Mitigation and damping raise the standard error about so many times.
_MITIGATED = 3
# The share of a pilot's draws that goes evenly to all times, whatever their weights so far.
_EVEN = 0.3
# The bias that a shallow circuit may be forecast to leave, over ``error``.
_MOST_BIAS = 1.5


def shallow_design(known: Knowledge, wanted: Wanted) -> Design:
    """Choose the evolution classically, and let pilots find what the model cannot."""
    experiment, sampler = known.experiment, known.sampler([known.experiment.hamiltonian])
    sampler.require_budget(locates=True)
    way, constant = first_way(known, wanted), experiment.hamiltonian.constant
    grid = free_grid(way.times, constant, experiment.bounds.frequencies)
    evolution, found = way.evolution, way.optimum
    for data in known.data("weigh"):
        assert data.evolution is not None
        own = data.parts[0].basis.grid
        # A stored pilot may be of other times than today's model would pick.
        prior = found.vectors if found and np.array_equal(own.times, grid.times) else None
        grid, evolution, guess = own, data.evolution, experiment.ground_guess.energy
        found = pilot_weights(data, sampler.expected_error, wanted, guess, prior)
    for share in weighing_shares(sampler, way, wanted)[len(known.of("weigh")) :]:
        drawn = [_drawn(grid, found)]
        return Design(sampler.pilot("weigh", share, Basis(grid), evolution, drawn), 0.0)
    if found is None:
        filters: tuple[WeightedTimes, ...] = (_window(grid, experiment.picture.energy),)
    else:
        filters = filters_of(grid, found, np.clip(found.energies + constant, *grid.e0_range))
    basis, is_noiseless = spanning(grid, filters), known.backend.machine.is_noiseless
    if sampler.learns_spreads and is_noiseless and not known.of("weigh", "spreads"):
        return Design(sampler.pilot("spreads", _SPREADS, basis, evolution, filters), 0.0)
    plan = sampler.measuring(basis, evolution, filters, known.data("weigh", "spreads"))
    if wanted.min_weight is None:
        details = {"expected_bias": way.bias} if way.optimum else {}
        return Design(plan, 0.0, Choice(filters, details=details))
    weights = {"weights": found.start_weights} if found else {}
    check = levels_check(known, None)
    return Design(plan, 0.0, Choice(filters, checks=(check,), details=weights))


def shallow_candidate(known: Knowledge) -> Iterator[Design]:
    """Offer the shallow design beside a deep one, where the classical model can gauge its bias."""
    options, experiment = known.options, known.experiment
    if not (options.error and forecasts(experiment)):
        return
    allowed, doubt = _MOST_BIAS * options.tolerance, experiment.ground_guess.doubt
    if doubt <= allowed:
        expected = ExpectedError(first_way(known).bias + doubt, options.error, allowed)
        yield replace(shallow_design(known, GROUND), expected=expected)


def first_way(known: Knowledge, wanted: Wanted = GROUND) -> Way:
    """Return what is chosen before any circuit runs."""
    experiment, options, gates = known.experiment, known.options, known.gates
    noise = known.sampler([experiment.hamiltonian]).expected_error
    most = 0 if known.planner.free_circuits else _DEVICE_TIMES

    def way() -> Way:
        if wanted.min_weight is not None:
            return guessed_way(experiment, gates, goal_of(options, noise), wanted.levels, most)
        return frugal_way(
            experiment, options, gates, noise * (_MITIGATED if gates.price else 1), most
        )

    return known.remembered((Way, gates, noise, wanted), way)


def weighing_shares(sampler: Sampler, way: Way, wanted: Wanted = GROUND) -> tuple[float, ...]:
    """Return the shares of the budget for pilots that choose weights."""
    if way.optimum is None:
        several = wanted.levels > 1 and sampler.planner.free_circuits
        return _LEVELS if several else _FINDING
    if not sampler.planner.backend.machine.is_noiseless:
        # The device's errors would move the weights further than the model's do.
        return ()
    if sampler.planner.experiment.may_leak:  # Data cannot tell a leak from a gain.
        return ()
    model = sampler.planner.experiment.model
    assert model is not None
    return _MENDING if model.uncertainty > 2 * sampler.expected_error else ()


def spanning(grid: TimeGrid, filters: tuple[WeightedTimes, ...]) -> Basis:
    """Return the basis of these filters alone. A single one pins the ancilla's phase."""
    e0s = [chosen.e0s[0] for chosen in filters]
    weights = np.vstack([chosen.parts(grid) for chosen in filters])
    rows = np.ascontiguousarray(np.linalg.qr(weights.view(float).T)[0].T).view(complex)
    return Basis(replace(grid, e0_range=(min(e0s), max(e0s))), rows)


def _window(grid: TimeGrid, energy: float) -> WeightedTimes:
    """Return a smooth window about a level, which in a forecast stands for a pilot's weights."""
    window = np.cos(np.pi / 2 * np.arange(len(grid.times)) / len(grid.times)) ** 2
    window[0] /= 2
    return WeightedTimes.on(grid, window * grid.phases(energy), energy)


def _drawn(grid: TimeGrid, found: Optimum | None) -> WeightedTimes:
    """Return a filter whose weights say how often a pilot draws each time."""
    sizes = np.full(len(grid.times), _EVEN / len(grid.times))
    sizes[0] /= 2
    if found is not None:
        sizes += (1 - _EVEN) * found.sizes / found.sizes.sum()
    return WeightedTimes.on(grid, sizes.astype(complex), grid.shift)
