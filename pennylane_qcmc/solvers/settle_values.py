"""Noiseless imaginary time: refine the grid and the steps until the values have settled."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import evaluate, observable_estimate, read_betas
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.planning.basis import Filter, subspace_betas
from pennylane_qcmc.planning.evolutions import Evolution, Trotter
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.solvers.job import Job

_MOST_DOUBLINGS = 14
_FINEST_GRID = 1e-13
_NORM_DRIFT = 0.2
# Leakage falls 16-fold when second-order steps are doubled, and 4-fold at first order.
_LEAK_FALL = 3
_SMALL_STATE = 1024


class _Round(NamedTuple):
    plan: Plan
    data: Correlations
    values: NDArray[np.float64]
    norms: NDArray[np.float64]


def settle_values(
    job: Job,
    observables: Sequence[PauliSum],
    beta: Any,
    tau: float,
    e0: float,
    evolution: Evolution,
    on_leak: Callable[[], tuple[float, float] | None] | None = None,
) -> tuple[Plan, Result, tuple[str, ...]]:
    """Return the last round, its result, and why it has not settled, if it has not.

    If the norm falls away as the steps grow, ``on_leak`` may give another tau and E0.
    """
    options, betas = job.options, read_betas(beta)
    fixed = options.tau is not None and options.e0 is not None
    tol = options.tolerance
    relative = tol / (max(observable.one_norm for observable in observables) or 1.0)
    # Whoever fixes the filter wants its very value, and on the engine more digits cost little.
    tolerance = min(1e-9 if fixed and job.backend.pair_per_shot else 1e-5, relative / 1000)
    pad = 1 / max(betas) if max(betas) and options.ancilla_phase == "both" else 0.0
    held = betas
    if pad and job.backend.pair_per_shot and job.backend.dimension <= _SMALL_STATE:
        # Here it costs next to nothing to keep the way up to beta, for plots and re-analysis.
        held = (*betas, *subspace_betas(max(betas), 16))

    def run(evolution: Evolution) -> _Round:
        nonlocal tolerance
        while True:
            grid = job.grid(held, tau, (e0 - pad, e0 + pad), max(tolerance, _FINEST_GRID))
            plan = job.quadrature_plan("measure", grid, held, evolution, observables)
            data = job.run(plan, max(betas))
            found = [evaluate(data, Filter.plain(each, e0)) for each in betas]
            # The grid's error counts against the filtered state, however small that is.
            norms = np.maximum([each.norm for each in found], 1e-14)
            needed = math.sqrt(norms.min()) * min(relative / 10, 3e-3)
            if tolerance <= max(needed, _FINEST_GRID):
                return _Round(plan, data, np.array([each.values for each in found]), norms)
            tolerance = needed / 3

    last = run(evolution)
    troubles: tuple[str, ...] = ()
    if isinstance(evolution, Trotter) and max(betas) and (options.free_steps or not fixed):
        # Halving the step cuts the error by 4 at second order, but only by 2 at first.
        allowed = tol * (1 if evolution.order == 2 and options.free_steps else 0.5)
        steps, change = evolution.steps or 1, math.inf if options.free_steps else 0.0
        for _ in range(_MOST_DOUBLINGS if options.free_steps else 1):
            finer = run(replace(evolution, steps=(steps := 2 * steps)))
            before, change = change, float(np.abs(finer.values - last.values).max())
            # Two values can agree by chance, or because both belong to what has leaked in.
            drift = float(np.abs(np.log(finer.norms / last.norms)).max())
            settled = change <= allowed and before <= 6 * allowed and drift <= _NORM_DRIFT
            if on_leak and (last.norms > _LEAK_FALL * finer.norms).any():
                if (moved := on_leak()) is not None:
                    return settle_values(job, observables, beta, *moved, evolution)
                on_leak = None
            last = finer if options.free_steps else last
            if settled or not job.affords(2 * job.backend.seconds(finer.plan)):
                break
        if not settled:
            remedy = "effort or tol" if options.free_steps else "the steps, or leave them out"
            troubles = (
                f"The value has not settled to tol={tol:g}: going from {steps // 2} to {steps} "
                f"Trotter steps moves it by {change:.2g}, and the norm by a factor of "
                f"{math.exp(drift):.3g}. Raise {remedy}.",
            )
    return last.plan, observable_estimate(last.data, beta, e0), troubles
