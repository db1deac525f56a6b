"""The ground state from samples: choose on a pilot, then measure on fresh shots."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pennylane_qcmc.errors import warn
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import energy_result
from pennylane_qcmc.estimation.locate import lowest_level
from pennylane_qcmc.estimation.ratio import ratio, standard_error
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.scan import choose_filter
from pennylane_qcmc.planning.basis import Basis, Filter, subspace_betas
from pennylane_qcmc.planning.grid import Range
from pennylane_qcmc.solvers.job import Job, with_pilots
from pennylane_qcmc.solvers.spending import TOLERANCE, WIDEST, Spender

_CHOOSING_SHARE, _SPREAD_SHARE = 0.08, 0.02
_MOST_DOUBLINGS = 3


def sample_ground_state(job: Job) -> Result:
    """Return the ground-state energy within a budget, with its standard error."""
    options, subspace = job.options, job.options.subspace or 1
    spender = Spender(job, [job.hamiltonian], locates=options.e0 is None and options.beta != 0)
    # Depth costs no shots, so systematic errors are pushed well below the statistical one.
    target = min(spender.expected_error() / 4, options.tol or np.inf) or options.tolerance
    beta = options.beta
    if beta is None:
        beta = options.tau / 2 if options.tau else job.scales.beta(target)
    e0 = options.e0
    if beta == 0 and e0 is None:
        e0 = job.backend.bounds.ground[1]
    window = spender.locate(beta, WIDEST / beta)[0] if e0 is None else (e0, e0)
    adapts = options.beta is None and options.tau is None
    pilots: list[Correlations] = []
    for doubling in range(_MOST_DOUBLINGS + 1):
        evolution = job.guess_evolution(beta, target)
        pad = 1.5 / beta if beta else 0.0
        basis = _basis(job, beta, subspace, (window[0] - pad, window[1] + pad))
        chosen = Filter.plain(beta, window[0])
        if e0 is not None and subspace == 1 and not adapts:
            if spender.learns_spreads():
                pilots = [spender.pilot("choose", _SPREAD_SHARE, basis, beta, evolution)]
            break
        pilots = [spender.pilot("choose", _CHOOSING_SHARE, basis, beta, evolution)]
        chosen = choose_filter(pilots[0], beta, e0, subspace)
        if not adapts or doubling == _MOST_DOUBLINGS or _drift(pilots[0], chosen)[1] < 2:
            break
        if e0 is None:
            window = (chosen.e0s[0] - 2 / beta, chosen.e0s[0] + 0.5 / beta)
        beta *= 2
    if e0 is None:
        spender.note_blind_spot(lowest_level(pilots[0]))
    basis = _basis(job, beta, subspace, spender.final_range(chosen.e0s[0], beta))
    data = with_pilots(
        spender.measure(spender.final_plan(basis, evolution, [chosen]), beta), pilots
    )
    result = replace(energy_result(data, chosen, subspace), total_shots=spender.spent)
    notes, converged = [*result.notes, *spender.notes], result.converged
    drift, significance = _drift(data, chosen)
    if converged is None and significance > 4:
        converged = False
        notes.append(
            f"Doubling beta lowers the energy by {drift:.2g}, so beta={beta:g} leaves an error "
            "that the error bar does not cover. Raise beta."
        )
        if options.beta is None or options.free_steps:
            warn(notes[-1])
    elif converged is None and adapts and (options.free_steps or not hasattr(evolution, "order")):
        converged = True
    return replace(result, converged=converged, notes=tuple(notes))


def _basis(job: Job, beta: float, subspace: int, e0_range: Range) -> Basis:
    """Span the subspace, and betas from half to twice this one for checks and re-analysis."""
    betas = sorted({*subspace_betas(beta, subspace), *(beta * 2 ** (k / 3) for k in range(-3, 4))})
    tau = job.options.tau or 2 * beta or 1.0
    return Basis.window(job.grid(betas, tau, e0_range, TOLERANCE), betas)


def _drift(data: Correlations, chosen: Filter) -> tuple[float, float]:
    """Return how much lower the same shots put the energy at twice beta, and in how many errors."""
    parts = data.fold("measure") or data.parts
    here = ratio(parts, chosen)
    there = ratio(parts, Filter.plain(2 * chosen.betas[-1], chosen.e0s[-1]))
    if here.lost or there.lost:
        return 0.0, 0.0
    drift = float(here.values[0] - there.values[0])
    error = standard_error(here.deviations - there.deviations)[0]
    return drift, drift / (error + 1e-9 * abs(here.values[0]) + 1e-300)
