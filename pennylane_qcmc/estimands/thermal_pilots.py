"""Sampled thermal averages: find the spectrum's edge, and aim the shots at every temperature."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimands.thermal_design import Design, Levels, not_hopeless, within_reach
from pennylane_qcmc.estimands.thermal_edge import Edges, located
from pennylane_qcmc.estimands.values_filter import largest_norm, typical_size
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.ensemble import Ensemble
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.rounds.checks import guessed_steps
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.overlaps import Bend
from pennylane_qcmc.rounds.planner import Proposal
from pennylane_qcmc.rounds.run import Run

Array = NDArray[np.float64]

# The bias to aim at, in standard errors.
_BIAS = 0.25
# The engine evolves every start anew in each batch that reads the system, so batches are few.
_MOST_PAIRS = 2_000_000


def choose_from_pilots(
    run: Run, ensemble: Ensemble, edges: Edges, temperatures: Array, observables: Sequence[PauliSum]
) -> Choice:
    """Fix the weights and the steps, and plan the measuring round."""
    run.sampler(observables).require_budget(locates=True)
    noise, hamiltonian = shot_noise(run, observables), run.experiment.hamiltonian
    levels = Levels(ensemble, hamiltonian, observables, edges, float(temperatures.min()))
    # No round need be sharper than a temperature that the best of edges would put in reach.
    best = not_hopeless(replace(levels, edges=replace(edges, low=edges.high)), noise)
    edges = located(run, edges, ensemble.size, best.coldest)
    design = within_reach(replace(levels, edges=edges), temperatures, noise)
    plan, filters, checks = measuring_round(run, design, temperatures)
    return Choice(
        run.enter(Proposal(plan, 0.5 / design.temperatures.min())), filters, checks=checks
    )


def shot_noise(run: Run, observables: Sequence[PauliSum]) -> float:
    """Return the error that the budget, or under ``error`` its cap, leaves in a mean of signs."""
    budget = replace(run.budget, expected=run.options.total_shots or 0)
    return run.but(budget=budget).sampler(observables).shot_noise


def measuring_round(
    run: Run, design: Design, asked: Array
) -> tuple[Plan, tuple[Filter, ...], tuple[Check, ...]]:
    """Return a design's round, its filters, and what it leaves open."""
    options, levels = run.options, design.levels
    # What an error in log Z, and in the energy over T, does to the values.
    sizes = np.column_stack(
        [0 * asked + typical_size(levels.observables or [levels.hamiltonian]), design.temperatures]
    )
    sizes[:, 0] *= bool(levels.observables)
    aims = _BIAS * design.errors + 1e-14
    if options.tol or options.error:
        allowed = min(options.tol or math.inf, (options.error or math.inf) / 2) / 2
        aims = np.minimum(aims, allowed / np.maximum(sizes, 1e-300))
    bend = Bend.of(options.evolution, [run.experiment.scales])
    derivatives = design.derivatives(bend.order + 1)
    evolution = options.with_steps(bend.steps(derivatives, aims))
    basis, filters = design.filters()
    plan = _plan(run, design, basis, filters, evolution)
    checks = (
        guessed_steps(run, float((sizes * bend.error(derivatives, evolution)).max())),
        Check("the filter's shape", True, float((sizes * design.misses).max()) / 4),
        _unseen(design, float((sizes * design.errors).max())),
        *_too_cold(run, design, float(asked.min())),
    )
    return plan, filters, checks


def _plan(
    run: Run, design: Design, basis: Basis, filters: Sequence[Filter], evolution: Evolution
) -> Plan:
    """Draw each time by its share, and put the ancilla's phase where most of the variance is."""
    found, sampler, grid = design.fit, run.sampler(design.levels.observables), basis.grid
    mixed = found.amplitudes @ design.mixtures
    turns = np.angle((mixed**2).sum(axis=1)) / 2
    aligned = mixed * np.exp(-1j * turns)[:, None]
    along, across = (np.linalg.norm(a.T / found.shares**0.5) for a in (aligned.real, aligned.imag))
    turns += found.times
    density = np.concatenate([found.shares[::-1], [0], found.shares])
    plan = sampler.measuring(basis, run.planner.completed(evolution, grid, density), filters[:1])
    assert plan.sampling is not None
    sampling = replace(
        plan.sampling,
        density=density,
        phases=np.concatenate([-turns[::-1], [0], turns]),
        quadrature=float(np.clip(across / (along + across or 1), 0.2, 0.5)),
    )
    plan = replace(plan, sampling=sampling)
    many = plan.observables and sampling.pairs > _MOST_PAIRS and not run.budget.samples
    if not many:
        return plan
    each = math.ceil(sampling.pairs / _MOST_PAIRS)
    return sampler.resized(plan, run.budget.left, run.budget.left // each)


def _unseen(design: Design, noise: float) -> Check:
    """Bound what levels below the filter's edge could do, if the pilots could not exclude them."""
    levels, name = design.levels, "unseen levels"
    edges, coldest = levels.edges, float(design.temperatures.min())
    if edges.proved >= edges.low:
        return Check(name, True, 0.0)
    gain = math.expm1(min((edges.low - edges.proved) / coldest, 300))
    share = min(1.0, edges.blind * gain / levels.norm(coldest))
    size = 2 * share * _largest(levels)
    if size <= noise / 2:
        return Check(name, True, size)
    note = (
        f"The spectrum was taken to begin at {edges.low:.6g}, but classical bounds allow "
        f"{edges.proved:.6g}, and there are too many states for the shots to show one level. "
        f"Levels in between could move the coldest value by up to {size:.2g}. Raise total_shots "
        "and samples, or the temperature."
    )
    return Check(name, None, size, note)


def _too_cold(run: Run, design: Design, asked: float) -> list[Check]:
    levels, reached = design.levels, float(design.temperatures.min())
    if reached <= asked:
        return []
    needed = max(2.0, min(levels.norm(reached) / levels.norm(asked), 1e100) ** 2) / design.noise**2
    note = (
        f"This budget reaches down to a temperature of {reached:g}, so that stands in for any "
        f"colder one, as details['temperature'] shows. Temperature {asked:g} would take about "
        f"{needed:.0e} shots or more"
        + ", on a thirtieth as many circuits (samples)" * (not run.planner.free_circuits)
        + ". Raise total_shots, or use ground_state for the coldest."
    )
    return [Check("too cold", False, 2 * _largest(levels), note)]


def _largest(levels: Levels) -> float:
    return largest_norm(levels.observables) if levels.observables else levels.radius
