"""Sampled thermal averages: find the spectrum's edge, and aim the shots at every temperature."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimands.thermal_design import Band, Design, not_hopeless, within_reach
from pennylane_qcmc.estimands.thermal_edge import located
from pennylane_qcmc.estimands.values_filter import largest_norm, typical_size
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.rounds.checks import guessed_steps
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.overlaps import Bend, damping, sign_noise
from pennylane_qcmc.rounds.planner import Proposal
from pennylane_qcmc.rounds.run import Run

Array = NDArray[np.float64]

# The bias to aim at, in standard errors.
_BIAS = 0.25
# The engine evolves every start anew in each batch that reads the system, so batches are few.
_MOST_PAIRS = 2_000_000


def choose_from_pilots(run: Run, band: Band, temperatures: Array) -> Choice:
    """Fix the weights and the steps, and plan the measuring round."""
    run.sampler(band.observables).require_budget(locates=True)
    # Under ``error`` it is the cap that limits the temperature.
    noise, edges = sign_noise(run, run.options.total_shots or 0), band.edges
    # No round need be sharper than a temperature that the best of edges would put in reach.
    best = not_hopeless(replace(band, edges=replace(edges, low=edges.high)), noise)
    edges = located(run, edges, band.ensemble.size, best.coldest)
    design = within_reach(replace(band, edges=edges), temperatures, noise)
    plan, filters, checks = measuring_round(run, design)
    label = run.enter(Proposal(plan, 0.5 / design.temperatures.min()))
    checks += damping(run, label, float((_sizes(design) * design.derivatives(0)).max()))
    checks += too_cold(run, design, float(temperatures.min()))
    return Choice(label, filters, checks=tuple(checks))


def measuring_round(run: Run, design: Design) -> tuple[Plan, tuple[Filter, ...], list[Check]]:
    """Return a design's round, its filters, and what it leaves open."""
    options, sizes = run.options, _sizes(design)
    noise = sign_noise(run, run.budget.expected or run.budget.total) / design.noise * design.errors
    allowed = min(options.tol or math.inf, (options.error or math.inf) / 2) / 2
    aims = np.minimum(_BIAS * noise + 1e-14, allowed / (sizes + 1e-30))
    bend = Bend.of(options.evolution, [run.experiment.scales])
    derivatives = design.derivatives(bend.order + 1)
    evolution = options.with_steps(bend.steps(derivatives, aims))
    basis, filters = design.filters()
    checks = [
        guessed_steps(run, float((sizes * bend.error(derivatives, evolution)).max())),
        Check("the filter's shape", True, float((sizes * design.misses).max())),
        _unseen(design, float((sizes * noise).max())),
    ]
    return _plan(run, design, basis, filters, evolution), filters, checks


def expected_error(run: Run, design: Design) -> float:
    """Return the largest standard error of the observables, or with none of the energy."""
    if not (observables := design.band.observables):
        return float((design.errors[:, 1] * design.temperatures).max())
    # Each shot's outcome is spread about the mean over all states, and not the thermal one.
    spread = math.hypot(run.sampler(observables).cost ** 0.5, typical_size(observables))
    return spread * float(design.errors[:, 0].max())


def _sizes(design: Design) -> Array:
    """Return what an error in log Z, and one in the energy over T, does to the values."""
    observables, temperatures = design.band.observables, design.temperatures
    size = typical_size(observables) if observables else 0.0
    return np.column_stack(
        [np.full(len(temperatures), size), temperatures * design.band.with_energy]
    )


def _plan(
    run: Run, design: Design, basis: Basis, filters: Sequence[Filter], evolution: Evolution
) -> Plan:
    """Draw each time by its share, and put the ancilla's phase where most of the variance is."""
    found, sampler, grid = design.fit, run.sampler(design.band.observables), basis.grid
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
    band, name = design.band, "unseen levels"
    edges, coldest = band.edges, float(design.temperatures.min())
    if edges.proved >= edges.low:
        return Check(name, True, 0.0)
    gain = math.expm1(min((edges.low - edges.proved) / coldest, 300))
    share = min(1.0, edges.blind * gain / band.norm(coldest))
    size = 2 * share * _largest(band)
    if size <= noise / 2:
        return Check(name, True, size)
    note = (
        f"The spectrum was taken to begin at {edges.low:.6g}, but classical bounds allow "
        f"{edges.proved:.6g}, and there are too many states for the shots to show one level. "
        f"Levels in between could move the coldest value by up to {size:.2g}. Raise total_shots "
        "and samples, or the temperature."
    )
    return Check(name, None, size, note)


def too_cold(run: Run, design: Design, asked: float) -> list[Check]:
    """Fail a design that stops short of the coldest temperature, and say what that would take."""
    band, reached = design.band, float(design.temperatures.min())
    if reached <= asked:
        return []
    found = replace(band, edges=replace(band.edges, low=band.edges.high), coldest=asked)
    needed = max(4.0, min(band.norm(reached) / found.norm(asked), 1e100) ** 2) / design.noise**2
    note = (
        f"This budget reaches down to a temperature of {reached:g}, so that stands in for any "
        f"colder one, as details['temperature'] shows. Temperature {asked:g} would take about "
        f"{needed:.0e} shots or more"
        + ", and a third as many samples" * (not run.planner.free_circuits)
        + ". Raise total_shots, or use ground_state for the coldest."
    )
    return [Check("too cold", False, 2 * _largest(band), note)]


def _largest(band: Band) -> float:
    return largest_norm(band.observables) if band.observables else band.radius
