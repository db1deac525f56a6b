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
# In standard errors: enough to double beta after a pilot, and to doubt a final value.
_LIKELY_DRIFT, _CLEAR_DRIFT = 2.2, 4.0
# Levels this many times 1 / beta apart have separate peaks.
_DISTINCT = 2.5


def sample_ground_state(job: Job) -> Result:
    """Return the ground-state energy within a budget, with its standard error."""
    options, subspace = job.options, job.options.subspace or 1
    spender = Spender(job, [job.hamiltonian], locates=options.e0 is None and options.beta != 0)
    chosen, pilots = _choose(spender, subspace)
    beta = chosen.betas[-1]
    basis = _basis(job, beta, subspace, spender.final_range(chosen.e0s[0], beta))
    plan = spender.final_plan(basis, job.guess_evolution(beta, aim(spender)), [chosen])
    data = with_pilots(spender.measure(plan, beta), pilots)
    result = energy_result(data, chosen, subspace)
    notes = [*result.notes, *spender.notes]
    drift, significance = _drift(data, chosen)
    if significance > _CLEAR_DRIFT:
        notes.append(
            f"A sharper filter lowers the energy by {drift:.2g}, so beta={beta:g} leaves an error "
            "that the error bar does not cover. Raise beta."
        )
        if options.beta is None or options.free_steps:
            warn(notes[-1])
    failed = result.converged is False or spender.doubtful or significance > _CLEAR_DRIFT
    fixed = options.beta is not None or (
        hasattr(plan.evolution, "order") and not options.free_steps
    )
    converged = False if failed else None if fixed else True
    return replace(result, total_shots=spender.spent, converged=converged, notes=tuple(notes))


def aim(spender: Spender) -> float:
    """Return the systematic error to aim at: well below the noise, as depth costs no shots."""
    options = spender.job.options
    return min(spender.expected_error() / 4, options.tol or np.inf) or options.tolerance


def first_beta(spender: Spender) -> float:
    """Return the beta to start from."""
    job = spender.job
    if job.options.beta is not None:
        return job.options.beta
    if job.options.tau is not None:
        return job.options.tau / 2
    # The two-level guess suits a determinant. Other starts tend to have slower, collective modes.
    caution = 1 if job.start and job.start.size == 1 else 2.5
    return float(f"{caution * job.scales.beta(aim(spender)):.2g}")


def pilot_shares(spender: Spender, beta: float) -> list[float]:
    """Return the shares of the budget that pilots take when none has to be repeated."""
    locates = spender.job.options.e0 is None and beta > 0
    rounds, share = spender.locating(WIDEST / beta) if locates else (0, 0.0)
    return [each for each in (*[share] * rounds, _choosing_share(spender)) if each]


def _choosing_share(spender: Spender) -> float:
    options = spender.job.options
    fixed = options.e0 is not None and (options.subspace or 1) == 1
    if options.beta != 0 and not (fixed and (options.beta or options.tau)):
        return _CHOOSING_SHARE
    return _SPREAD_SHARE if spender.learns_spreads() else 0.0


def _choose(spender: Spender, subspace: int) -> tuple[Filter, list[Correlations]]:
    """Return the filter to measure, and the pilot that it was chosen on."""
    job, options = spender.job, spender.job.options
    beta, e0 = first_beta(spender), options.e0
    if beta == 0 and e0 is None:
        e0 = job.backend.bounds.ground[1]
    low, high = spender.locate(beta, WIDEST / beta)[0] if e0 is None else (e0, e0)
    doublings = _MOST_DOUBLINGS if options.beta is None and options.tau is None else 0
    if not (share := _choosing_share(spender)):
        return Filter.plain(beta, low), []
    while True:
        pad = 1.5 / beta if beta else 0.0
        basis = _basis(job, beta, subspace, (low - pad, high + pad))
        pilot = spender.pilot("choose", share, basis, beta, job.guess_evolution(beta, aim(spender)))
        chosen = choose_filter(pilot, beta, e0, subspace)
        if e0 is None:
            level = lowest_level(pilot)
            spender.note_blind_spot(level)
            # A weak level has a noisy energy, but its place on the axis shows that it is lower.
            if (
                chosen.e0s[0] > level.energy + _DISTINCT / beta
                and level.weight > 1.2 * level.threshold
            ):
                chosen = choose_filter(pilot, beta, level.energy, subspace)
            low, high = chosen.e0s[0] - 2 / beta, chosen.e0s[0] + 0.5 / beta
        if not doublings or _drift(pilot, chosen)[1] < _LIKELY_DRIFT:
            return chosen, [pilot]
        beta, doublings = 2 * beta, doublings - 1


def _basis(job: Job, beta: float, subspace: int, e0_range: Range) -> Basis:
    """Span the subspace, and betas from half to twice this one for checks and re-analysis."""
    betas = sorted({*subspace_betas(beta, subspace), *(beta * 2 ** (k / 3) for k in range(-3, 4))})
    tau = job.options.tau or 2 * beta or 1.0
    return Basis.window(job.grid(betas, tau, e0_range, TOLERANCE), betas)


def _drift(data: Correlations, chosen: Filter) -> tuple[float, float]:
    """Return how much lower a sharper filter puts the energy, and by how many standard errors.

    Both filters are evaluated on the same shots, so much of their noise cancels.
    """
    parts, beta, e0 = data.fold("measure") or data.parts, chosen.betas[-1], chosen.e0s[-1]
    here, found = ratio(parts, chosen), [(0.0, 0.0)]
    for centre in {e0, max(data.e0_range[0], e0 - 0.4 / beta)} if beta and not here.lost else ():
        there = ratio(parts, Filter.plain(2 * beta, centre))
        if not there.lost:
            drift = float(here.values[0] - there.values[0])
            error = standard_error(here.deviations - there.deviations)[0] + 0.1 * here.stderrs[0]
            found.append((drift, drift / (error + 1e-9 * abs(here.values[0]) + 1e-300)))
    return max(found, key=lambda pair: pair[1])
