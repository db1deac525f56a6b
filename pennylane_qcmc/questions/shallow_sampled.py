"""Energies through optimised filters, with shots: weights from a forecast or from pilots."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pennylane_qcmc.estimation.weights import filters_of, pilot_weights
from pennylane_qcmc.filters import WeightedTimes
from pennylane_qcmc.filters.grid import TimeGrid
from pennylane_qcmc.filters.optimised import GROUND, Optimum, Wanted
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.perturbative import PilotTimes
from pennylane_qcmc.planning.shallow import Noise, Shallow
from pennylane_qcmc.planning.short_times import free_grid
from pennylane_qcmc.planning.variance import Variance
from pennylane_qcmc.rounds.design import Choice, Design, ExpectedError
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.overlaps import DRAW_VARIANCE
from pennylane_qcmc.rounds.question import Prospect
from pennylane_qcmc.rounds.shallow import (
    energy_noise,
    forecast_circuit,
    guessed_circuit,
    level_circuit,
)

# The share of the budget for a pilot that only learns how to share the shots among settings.
_SPREADS = 0.01
# That for a pilot which mends a forecast's weights, or finds those of the ground state.
_WEIGHTS = 0.1
# That for a pilot which finds the weights of several levels.
_LEVELS = 0.25
# A pilot can mend a forecast that is in doubt by this many standard errors of the whole budget.
_MENDABLE = 2.0
# A device runs a circuit for every pair of times, so it should get no more than this above 0.
_DEVICE_TIMES = 3
# The share of a pilot's draws that goes evenly to all times, whatever their weights so far.
_EVEN = 0.3


def shallow_design(known: Knowledge, wanted: Wanted) -> Design:
    """Choose the evolution classically, and let a pilot find what the forecast cannot."""
    experiment, sampler = known.experiment, known.sampler([known.experiment.hamiltonian])
    sampler.require_budget(locates=True)
    first, constant = first_circuit(known, wanted), experiment.hamiltonian.constant
    grid = free_grid(first.times, constant, experiment.bounds.frequencies)
    evolution, ground, found = first.evolution, experiment.ground_guess.energy, None
    if isinstance(first, Shallow):
        found = first.optimum._replace(energies=first.optimum.energies + ground - constant)
    for data in known.data("weigh"):
        assert data.evolution is not None
        own = data.parts[0].basis.grid
        # A stored pilot may be of other times than today's forecast would pick.
        prior = found.vectors if found and np.array_equal(own.times, grid.times) else None
        grid, evolution = own, data.evolution
        found = pilot_weights(data, sampler.expected_error, wanted, ground, prior)
    if not known.of("weigh") and (share := _weighing_share(known, first, wanted)):
        drawn = [_drawn(grid, found)]
        return Design(sampler.pilot("weigh", share, Basis(grid), evolution, drawn), 0.0)
    if found is None:
        filters: tuple[WeightedTimes, ...] = (_window(grid, experiment.picture.energy),)
    else:
        filters = filters_of(grid, found, found.energies + constant)
    basis, is_noiseless = spanning(grid, filters), known.backend.machine.is_noiseless
    if sampler.learns_spreads and is_noiseless and not known.of("weigh", "spreads"):
        return Design(sampler.pilot("spreads", _SPREADS, basis, evolution, filters), 0.0)
    plan = sampler.measuring(basis, evolution, filters, known.data("weigh", "spreads"))
    details = {"expected_bias": first.bias} if isinstance(first, Shallow) else {}
    weights = {"weights": found.start_weights} if found and wanted != GROUND else {}
    return Design(plan, 0.0, Choice(filters, details={**details, **weights}))


def forecast_error(known: Knowledge) -> ExpectedError | None:
    """Return the errors of the ground state's shallow circuit, if a forecast gives them.

    Any bias is allowed on a noisy device, where a deep circuit would do worse.
    """
    forecast = known.experiment.forecast
    if forecast is None or not isinstance(found := first_circuit(known), Shallow):
        return None
    noise, error = noise_of(known), known.options.error
    stderr = found.gain * noise.stderr
    stderr = min(stderr, error) if error and not known.options.capped else stderr
    allowed = math.inf if noise.per_gate else max(stderr, 2 * (noise.tol or 0))
    return ExpectedError(found.bias + forecast.ground.doubt, allowed)


def first_circuit(known: Knowledge, wanted: Wanted = GROUND) -> Shallow | PilotTimes:
    """Return what is chosen before any circuit runs."""
    gates, shots = known.gates, known.sampler().shots
    most = 0 if known.planner.free_circuits else _DEVICE_TIMES
    if wanted.min_weight is None:
        found = known.once(forecast_circuit, gates, shots, most)
    else:
        found = known.once(level_circuit, gates, shots, wanted)
    return found or known.once(guessed_circuit, gates, noise_of(known), wanted.levels, most)


def levels_prospect(known: Knowledge, wanted: Wanted) -> Prospect | None:
    """Return the errors of the worst level through free weights, if a forecast gives them."""
    if not (known.options.optimised and isinstance(first := first_circuit(known, wanted), Shallow)):
        return None
    # Several filters share their draws, and need both phases of the ancilla.
    per_shot = len(first.optimum.energies) * (first.gain * noise_of(known).spread) ** 2
    return Prospect(
        known,
        Variance(per_shot, per_shot * DRAW_VARIANCE),
        first.bias + known.experiment.ground_guess.doubt,
        overlap=float(first.optimum.start_weights.min()),
        rests_on=("The levels and their bias are classical estimates.",),
    )


def noise_of(known: Knowledge) -> Noise:
    """Return what a view's shots and device add to an energy."""
    return energy_noise(known.gates, known.sampler().shots)


def _weighing_share(known: Knowledge, first: Shallow | PilotTimes, wanted: Wanted) -> float:
    """Return the share of the budget for a pilot that chooses weights, or 0 if none pays."""
    experiment = known.experiment
    if not isinstance(first, Shallow):
        return _LEVELS if wanted.levels > 1 and known.planner.free_circuits else _WEIGHTS
    # A device's errors would move the weights further than the forecast's do, and data cannot tell
    # a leak into a lower level from a gain.
    if not known.backend.machine.is_noiseless or experiment.may_leak or wanted != GROUND:
        return 0.0
    return _WEIGHTS * (experiment.ground_guess.doubt > _MENDABLE * noise_of(known).stderr)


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
