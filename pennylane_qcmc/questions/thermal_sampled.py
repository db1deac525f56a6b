"""Sampled thermal averages: find the spectrum's edge, and aim the shots at every temperature."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.backends.trace import TraceBackend
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.questions.thermal_design import (
    ENERGY,
    LOG_Z,
    Band,
    TraceFit,
    not_hopeless,
    shots_to_reach,
    within_reach,
)
from pennylane_qcmc.questions.thermal_edge import edge_round, found_edges
from pennylane_qcmc.questions.values_filter import typical_size
from pennylane_qcmc.rounds.checks import guessed_steps
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.overlaps import MOSTLY_DRAW, StepShift, damping, draw_limit, sign_noise

Array = NDArray[np.float64]

# The bias to aim at, in standard errors.
_BIAS = 0.25
_ROUND_OFF = 1e-14
#: The name of the check that fails for a temperature out of reach.
TOO_COLD = "too cold"


def sampled_design(known: Knowledge, band: Band, temperatures: Array) -> Design:
    """Find the edge, fix the weights and the steps, and plan the measuring round."""
    known.sampler(band.observables).require_budget(locates=True)
    if design := edge_round(known, band.edges, band.ensemble.size, _sharpest(known, band)):
        return design
    fitted, options = fitted_trace(known, band, temperatures), known.options
    shots = known.budget.expected or known.budget.total
    noise = fitted.errors * min(
        sign_noise(known, shots) / fitted.noise,
        (options.error or math.inf) / (expected_error(known, fitted) + _ROUND_OFF),
    )
    aims = np.minimum(_BIAS * fitted.effects(noise), (options.tol or math.inf) / 2)
    shift = StepShift.of(options.evolution, [known.experiment.scales])
    derivatives = fitted.effects(fitted.derivatives(shift.order + 1))
    evolution = known.planner.with_steps(shift.steps(derivatives, aims + _ROUND_OFF))
    basis, filters = fitted.filters()
    plan = _plan(known, fitted, basis, filters, evolution)
    checks = [
        guessed_steps(options, shift.error(derivatives, evolution)),
        Check("the filter's shape", True, fitted.effects(fitted.misses)),
        _unseen(fitted, fitted.effects(noise)),
        *damping(known, plan, fitted.effects(fitted.derivatives(0))),
        *draw_limit(known),
        *_vector_limit(known, fitted, plan, noise),
        *_too_cold(known, fitted, float(temperatures.min())),
    ]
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
    return sign_noise(known, known.share.total if known.is_dry else known.options.total_shots or 0)


def _sharpest(known: Knowledge, band: Band) -> float:
    """No round need be sharper than a temperature that the best of edges would put in reach."""
    best = replace(band, edges=replace(band.edges, low=band.edges.high))
    return not_hopeless(best, _finest_noise(known)).coldest


def expected_error(known: Knowledge, fitted: TraceFit) -> float:
    """Return the largest standard error of the observables, or with none of the energy."""
    if not (observables := fitted.band.observables):
        return float((fitted.errors[:, ENERGY] * fitted.temperatures).max())
    # Each shot's outcome is spread about the mean over all states, and not the thermal one.
    spread = math.hypot(known.sampler(observables).cost ** 0.5, typical_size(observables))
    return spread * float(fitted.errors[:, LOG_Z].max())


def _plan(
    known: Knowledge,
    fitted: TraceFit,
    basis: Basis,
    filters: Sequence[Filter],
    evolution: Evolution,
) -> Plan:
    """Draw each time by its share, and put the ancilla's phase where most of the variance is."""
    found, sampler, grid = fitted.fit, known.sampler(fitted.band.observables), basis.grid
    mixed = fitted.amplitudes[..., [ENERGY, LOG_Z]].reshape(len(found.times), -1)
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


def _unseen(fitted: TraceFit, noise: Array) -> Check:
    """Bound what levels below the filter's edge could do, if the pilots could not exclude them."""
    band, name, temperatures = fitted.band, "unseen levels", fitted.temperatures
    edges, (norm, first, _) = band.edges, band.expected(temperatures).T
    if edges.proved >= edges.low:
        return Check(name, True, 0.0)
    depth = np.minimum((edges.low - edges.proved) / temperatures, 300)
    shares = np.minimum(edges.blind * np.expm1(depth), norm) / norm
    # Such levels lie so many temperatures below the mean energy.
    below = depth + first / norm
    size = fitted.effects((shares * [below, below**2, 1 + 0 * below, below]).T)
    if (size <= noise).all():
        return Check(name, True, size)
    note = (
        f"The spectrum was taken to begin at {edges.low:.6g}, but classical bounds allow "
        f"{edges.proved:.6g}, and there are too many states for the shots to show one level. "
        f"Levels in between could hold {shares.max():.2g} of the coldest state. Raise total_shots"
        " and samples, or the temperature."
    )
    return Check(name, None, size, note)


def _vector_limit(known: Knowledge, fitted: TraceFit, plan: Plan, noise: Array) -> list[Check]:
    """Say so if the engine's random vectors leave far more error than the shots."""
    backend, band, warmest = known.backend, fitted.band, fitted.temperatures.argmax()
    if not (isinstance(backend, TraceBackend) and (vectors := backend.vectors(plan))):
        return []
    # The vectors' error in the trace of a function goes as that function's own size.
    own = fitted.derivatives(0)[warmest, LOG_Z] * math.exp(-math.log(band.ensemble.size) / 2)
    if own / math.sqrt(vectors) < MOSTLY_DRAW * noise[warmest, LOG_Z]:
        return []
    note = (
        f"The engine has {vectors} random vectors stand in for all the states. They set the error "
        "bar, so more shots would not lower it. Raise effort."
    )
    return [Check("the random vectors", True, 0.0, note, option="effort")]


def _too_cold(known: Knowledge, fitted: TraceFit, asked: float) -> list[Check]:
    """Fail a design that stops short of the coldest temperature, and say what that would take."""
    band, reached = fitted.band, float(fitted.temperatures.min())
    if reached <= asked:
        return []
    needed = max(shots_to_reach(band, asked), 4 / fitted.noise**2)
    unit = f" {known.experiment.unit}".rstrip()
    note = (
        f"These shots reach down to a temperature of {reached:.3g}{unit}, so colder values are NaN."
        f" For {asked:g}{unit}, raise total_shots to about {needed:.0e} or more"
        + ", with a third as many samples"
        * (not known.planner.free_circuits)
    )
    return [Check(TOO_COLD, False, 0.0, f"{note}.", option="total_shots")]
