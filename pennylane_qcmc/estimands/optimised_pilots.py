"""Energies through optimised filters, with shots: weights from the model and from pilots."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pennylane_qcmc.estimands.shallow_bias import levels_check
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.weights import filters_of, pilot_weights
from pennylane_qcmc.filters import WeightedTimes
from pennylane_qcmc.filters.optimised import GROUND, Optimum, Wanted
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.grid import TimeGrid
from pennylane_qcmc.planning.short_times import free_grid
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.frugal import Way, frugal_way, goal_of, guessed_way
from pennylane_qcmc.rounds.gates import Gates
from pennylane_qcmc.rounds.planner import Proposal
from pennylane_qcmc.rounds.run import Run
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


def choose_from_model_and_pilots(run: Run, wanted: Wanted) -> Choice:
    """Choose the evolution classically, and let pilots find what the model cannot."""
    experiment, sampler = run.experiment, run.sampler([run.experiment.hamiltonian])
    sampler.require_budget(locates=True)
    way, constant = first_way(sampler, run.gates, wanted), experiment.hamiltonian.constant
    grid = free_grid(way.times, constant, experiment.bounds.frequencies)
    evolution, found, pilots = way.evolution, way.optimum, list[Correlations]()
    shares = iter(weighing_shares(sampler, way, wanted))

    def pilot() -> Proposal | None:
        if (share := next(shares, None)) is None:
            return None
        return Proposal(
            sampler.pilot("weigh", share, Basis(grid), evolution, [_drawn(grid, found)]), 0.0
        )

    for data in run.rounds("weigh", pilot):
        assert data.evolution is not None
        own = data.parts[0].basis.grid
        # A stored pilot may be of other times than today's model would pick.
        known = found.vectors if found and np.array_equal(own.times, grid.times) else None
        grid, evolution, pilots = own, data.evolution, [*pilots, data]
        guess = experiment.ground_guess.energy
        found = pilot_weights(data, sampler.expected_error, wanted, guess, known)
    assert found is not None
    energies = np.clip(found.energies + constant, *grid.e0_range)
    filters = filters_of(grid, found, energies)
    basis = spanning(grid, filters)

    def spreads() -> Proposal | None:
        if pilots or not (sampler.learns_spreads and run.runner.backend.machine.is_noiseless):
            return None
        return Proposal(sampler.pilot("spreads", _SPREADS, basis, evolution, filters), 0.0)

    for data in run.rounds("spreads", spreads):
        pilots.append(data)
    label = run.enter(Proposal(sampler.measuring(basis, evolution, filters, pilots), 0.0))
    if wanted.min_weight is None:
        return Choice(label, filters, details={"expected_bias": way.bias} if way.optimum else {})
    check = levels_check(run.options, None)
    return Choice(label, filters, checks=(check,), details={"weights": found.start_weights})


def first_way(sampler: Sampler, gates: Gates, wanted: Wanted = GROUND) -> Way:
    """Return what is chosen before any circuit runs."""
    planner, noise = sampler.planner, sampler.expected_error
    most = 0 if planner.free_circuits else _DEVICE_TIMES
    if wanted.min_weight is not None:
        goal = goal_of(planner.options, noise)
        return guessed_way(planner.experiment, gates, goal, wanted.levels, most)
    noise *= _MITIGATED if planner.options.gate_cost else 1
    return frugal_way(planner.experiment, planner.options, gates, noise, most)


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


def _drawn(grid: TimeGrid, found: Optimum | None) -> WeightedTimes:
    """Return a filter whose weights say how often a pilot draws each time."""
    sizes = np.full(len(grid.times), _EVEN / len(grid.times))
    sizes[0] /= 2
    if found is not None:
        sizes += (1 - _EVEN) * found.sizes / found.sizes.sum()
    return WeightedTimes.on(grid, sizes.astype(complex), grid.shift)
