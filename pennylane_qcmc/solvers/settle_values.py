"""Noiseless imaginary time: refine the grid and the steps until the values have settled."""

from __future__ import annotations

import math
from collections.abc import Sequence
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
_SMALL_STATE = 1024


class _Round(NamedTuple):
    plan: Plan
    data: Correlations
    values: NDArray[np.float64]


def settle_values(
    job: Job,
    observables: Sequence[PauliSum],
    beta: Any,
    tau: float,
    e0: float,
    evolution: Evolution,
) -> tuple[Plan, Result, tuple[str, ...]]:
    """Return the last round, its result, and why it has not settled, if it has not."""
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
            amplitude = math.sqrt(max(min(each.norm for each in found), 1e-14))
            needed = amplitude * min(relative / 10, 3e-3)
            if tolerance <= max(needed, _FINEST_GRID):
                return _Round(plan, data, np.array([each.values for each in found]))
            tolerance = needed / 3

    last = run(evolution)
    troubles: tuple[str, ...] = ()
    if isinstance(evolution, Trotter) and max(betas) and (options.free_steps or not fixed):
        # Halving the step cuts the error by 4 at second order, but only by 2 at first.
        allowed = tol * (1 if evolution.order == 2 and options.free_steps else 0.5)
        steps = evolution.steps or 1
        for _ in range(_MOST_DOUBLINGS if options.free_steps else 1):
            finer = run(replace(evolution, steps=(steps := 2 * steps)))
            change = float(np.abs(finer.values - last.values).max())
            last = finer if options.free_steps else last
            if change <= allowed or not job.affords(2 * job.backend.seconds(finer.plan)):
                break
        if not change <= allowed:
            remedy = "effort or tol" if options.free_steps else "the steps, or leave them out"
            troubles = (
                f"The value has not settled to tol={tol:g}: going from {steps // 2} to {steps} "
                f"Trotter steps moves it by {change:.2g}. Raise {remedy}.",
            )
    return last.plan, observable_estimate(last.data, beta, e0), troubles
