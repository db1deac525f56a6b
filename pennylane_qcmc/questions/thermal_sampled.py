"""Sampled thermal averages: find the spectrum's edge, and aim the shots at every temperature."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.questions.thermal_design import Band, TraceFit, not_hopeless, within_reach
from pennylane_qcmc.questions.thermal_edge import edge_round, found_edges
from pennylane_qcmc.questions.values_filter import largest_norm, typical_size
from pennylane_qcmc.rounds.checks import guessed_steps
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.overlaps import StepShift, damping, sign_noise

Array = NDArray[np.float64]

# The bias to aim at, in standard errors.
_BIAS = 0.25


def sampled_design(known: Knowledge, band: Band, temperatures: Array) -> Design:
    """Find the edge, fix the weights and the steps, and plan the measuring round."""
    known.sampler(band.observables).require_budget(locates=True)
    if design := edge_round(known, band.edges, band.ensemble.size, _sharpest(known, band)):
        return design
    fitted = fitted_trace(known, band, temperatures)
    plan, filters, checks = measuring_round(known, fitted)
    checks += damping(known, plan, float((_sizes(fitted) * fitted.derivatives(0)).max()))
    checks += too_cold(known, fitted, float(temperatures.min()))
    return Design(plan, 0.5 / fitted.temperatures.min(), Choice(filters, checks=tuple(checks)))


def fitted_trace(known: Knowledge, band: Band, temperatures: Array) -> TraceFit:
    """Return the times and weights for the temperatures in reach, from the edges as found."""
    edges = found_edges(known, band.edges, band.ensemble.size, _sharpest(known, band))
    noise = _finest_noise(known)
    return known.remembered(
        (TraceFit, edges, noise),
        lambda: within_reach(replace(band, edges=edges), temperatures, noise),
    )


def _finest_noise(known: Knowledge) -> float:
    """Under ``error`` it is the cap that limits the temperature."""
    return sign_noise(
        known, known.share.total if known.forecast else known.options.total_shots or 0
    )


def _sharpest(known: Knowledge, band: Band) -> float:
    """No round need be sharper than a temperature that the best of edges would put in reach."""
    best = replace(band, edges=replace(band.edges, low=band.edges.high))
    return not_hopeless(best, _finest_noise(known)).coldest


def measuring_round(
    known: Knowledge, fitted: TraceFit
) -> tuple[Plan, tuple[Filter, ...], list[Check]]:
    """Return a design's round, its filters, and what it leaves open."""
    options, sizes = known.options, _sizes(fitted)
    noise = (
        sign_noise(known, known.budget.expected or known.budget.total)
        / fitted.noise
        * fitted.errors
    )
    allowed = min(options.tol or math.inf, (options.error or math.inf) / 2) / 2
    aims = np.minimum(_BIAS * noise + 1e-14, allowed / (sizes + 1e-30))
    shift = StepShift.of(options.evolution, [known.experiment.scales])
    derivatives = fitted.derivatives(shift.order + 1)
    evolution = known.planner.with_steps(shift.steps(derivatives, aims))
    basis, filters = fitted.filters()
    checks = [
        guessed_steps(known.options, float((sizes * shift.error(derivatives, evolution)).max())),
        Check("the filter's shape", True, float((sizes * fitted.misses).max())),
        _unseen(fitted, float((sizes * noise).max())),
    ]
    return _plan(known, fitted, basis, filters, evolution), filters, checks


def expected_error(known: Knowledge, fitted: TraceFit) -> float:
    """Return the largest standard error of the observables, or with none of the energy."""
    if not (observables := fitted.band.observables):
        return float((fitted.errors[:, 1] * fitted.temperatures).max())
    # Each shot's outcome is spread about the mean over all states, and not the thermal one.
    spread = math.hypot(known.sampler(observables).cost ** 0.5, typical_size(observables))
    return spread * float(fitted.errors[:, 0].max())


def _sizes(fitted: TraceFit) -> Array:
    """Return what an error in log Z, and one in the energy over T, does to the values."""
    observables, temperatures = fitted.band.observables, fitted.temperatures
    size = typical_size(observables) if observables else 0.0
    return np.column_stack(
        [np.full(len(temperatures), size), temperatures * fitted.band.with_energy]
    )


def _plan(
    known: Knowledge,
    fitted: TraceFit,
    basis: Basis,
    filters: Sequence[Filter],
    evolution: Evolution,
) -> Plan:
    """Draw each time by its share, and put the ancilla's phase where most of the variance is."""
    found, sampler, grid = fitted.fit, known.sampler(fitted.band.observables), basis.grid
    mixed = found.amplitudes @ fitted.mixtures
    turns = np.angle((mixed**2).sum(axis=1)) / 2
    aligned = mixed * np.exp(-1j * turns)[:, None]
    along, across = (np.linalg.norm(a.T / found.shares**0.5) for a in (aligned.real, aligned.imag))
    turns += found.times
    density = np.concatenate([found.shares[::-1], [0], found.shares])
    plan = sampler.measuring(basis, known.planner.completed(evolution, grid, density), filters[:1])
    assert plan.sampling is not None
    sampling = replace(
        plan.sampling,
        density=density,
        phases=np.concatenate([-turns[::-1], [0], turns]),
        quadrature=float(np.clip(across / (along + across or 1), 0.2, 0.5)),
    )
    return replace(plan, sampling=sampling)


def _unseen(fitted: TraceFit, noise: float) -> Check:
    """Bound what levels below the filter's edge could do, if the pilots could not exclude them."""
    band, name = fitted.band, "unseen levels"
    edges, coldest = band.edges, float(fitted.temperatures.min())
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


def too_cold(known: Knowledge, fitted: TraceFit, asked: float) -> list[Check]:
    """Fail a design that stops short of the coldest temperature, and say what that would take."""
    band, reached = fitted.band, float(fitted.temperatures.min())
    if reached <= asked:
        return []
    found = replace(band, edges=replace(band.edges, low=band.edges.high), coldest=asked)
    needed = max(4.0, min(band.norm(reached) / found.norm(asked), 1e100) ** 2) / fitted.noise**2
    note = (
        f"This budget reaches down to a temperature of {reached:g}, so that stands in for any "
        f"colder one, as details['temperature'] shows. Temperature {asked:g} would take about "
        f"{needed:.0e} shots or more"
        + ", and a third as many samples" * (not known.planner.free_circuits)
        + ". Raise total_shots, or use ground_state for the coldest."
    )
    return [Check("too cold", False, 2 * _largest(band), note, option="total_shots")]


def _largest(band: Band) -> float:
    return largest_norm(band.observables) if band.observables else band.radius
