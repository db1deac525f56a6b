"""The ground state from samples: choose on a pilot, then measure on fresh shots."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import doubted, energy_result
from pennylane_qcmc.estimation.locate import lowest_level, separating_beta
from pennylane_qcmc.estimation.ratio import ratio, standard_error
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.scan import choose_filter
from pennylane_qcmc.planning.basis import Basis, Filter, subspace_betas
from pennylane_qcmc.planning.evolutions import LOR, Evolution, Trotter
from pennylane_qcmc.planning.grid import Range
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.solvers.job import Job, with_pilots
from pennylane_qcmc.solvers.locating import locate, locating
from pennylane_qcmc.solvers.spending import STRONG, TOLERANCE, WIDEST, Spender

_CHOOSING_SHARE, _SPREAD_SHARE, _PROBE_SHARE = 0.08, 0.02, 0.06
_PROBE_SHOTS, _PROBE_SECONDS = 2e5, 3.0
# In standard errors: enough to doubt a final value.
_CLEAR = 4.0
# Levels this many times 1 / beta apart have separate peaks.
_DISTINCT = 2.5


@dataclass(frozen=True)
class _Choice:
    """The filter to measure. ``vouched`` if pilots found it alone on a strong level."""

    chosen: Filter
    evolution: Evolution
    pilots: tuple[Correlations, ...] = ()
    vouched: bool = False


def sample_ground_state(job: Job) -> Result:
    """Return the ground-state energy within a budget, with its standard error."""
    options, subspace = job.options, job.options.subspace or 1
    spender = Spender(job, [job.hamiltonian], locates=options.e0 is None and options.beta != 0)
    choice = _choose(spender)
    chosen, beta = choice.chosen, choice.chosen.betas[-1]
    basis = _basis(job, beta, subspace, spender.final_range(chosen.e0s[0], beta))
    plan = spender.final_plan(basis, choice.evolution, [chosen])
    result = energy_result(
        with_pilots(spender.measure(plan, beta), choice.pilots), chosen, subspace
    )
    result = replace(
        result,
        total_shots=spender.spent,
        converged=False
        if result.converged is False or spender.doubtful
        else choice.vouched or None,
        notes=(*result.notes, *spender.notes),
    )
    trouble = _trouble(job, result, chosen)
    return doubted(result, trouble, warns=options.chooses) if trouble else result


def aim(spender: Spender) -> float:
    """Return the systematic error to aim at: well below the noise, as depth costs no shots."""
    options = spender.job.options
    return min(spender.expected_error() / 4, options.tol or np.inf) or options.tolerance


def first_beta(spender: Spender) -> float:
    """Return the beta to start from."""
    job = spender.job
    if job.options.given_beta is not None:
        return job.options.given_beta
    # The two-level guess suits a determinant. Other starts tend to have slower, collective modes.
    caution = 1 if job.start and job.start.size == 1 else 2.5
    return float(f"{caution * job.scales.beta(aim(spender)):.2g}")


def pilot_shares(spender: Spender, beta: float) -> list[float]:
    """Return the shares of the budget that pilots take when none has to be repeated."""
    locates = spender.job.options.e0 is None and beta > 0
    rounds, share = locating(spender, WIDEST / beta) if locates else (0, 0.0)
    shares = (*[share] * rounds, _choosing_share(spender), _probe_share(spender))
    return [each for each in shares if each]


def _choosing_share(spender: Spender) -> float:
    options = spender.job.options
    fixed = options.e0 is not None and (options.subspace or 1) == 1
    if options.beta != 0 and not fixed:
        return _CHOOSING_SHARE
    return _SPREAD_SHARE if spender.learns_spreads() else 0.0


def _probe_share(spender: Spender) -> float:
    """Return the share of a probe at long times, or 0 where their depth would cost too much."""
    job, options = spender.job, spender.job.options
    given = (options.beta, options.tau, options.e0) != (None, None, None)
    free_depth = job.backend.pair_per_shot and not isinstance(options.evolution, LOR)
    if (
        given
        or not free_depth
        or (isinstance(options.evolution, Trotter) and not options.free_steps)
    ):
        return 0.0
    return min(_PROBE_SHARE, _PROBE_SHOTS / (spender.total or 1))


def _choose(spender: Spender) -> _Choice:
    """Locate the lowest level, choose a filter on it, and lengthen that if it has neighbours."""
    job, e0, beta = spender.job, spender.job.options.e0, first_beta(spender)
    if beta == 0 and e0 is None:
        e0 = job.backend.bounds.ground[1]
    window = locate(spender, beta, WIDEST / beta)[0] if e0 is None else (e0, e0)
    evolution = job.guess_evolution(beta, aim(spender))
    if not _choosing_share(spender):
        return _Choice(Filter.plain(beta, window[0]), evolution)
    choice = _on_a_pilot(spender, beta, evolution, window, e0)
    probe = _probe(spender, beta, choice.chosen.e0s[0])
    if probe is None:
        return replace(choice, vouched=False)
    level = lowest_level(probe)
    needed = separating_beta(probe, level, 2 * aim(spender))
    if needed <= beta:
        return choice
    # Powers of two keep runs of different seeds on the same beta, so that they can merge.
    longer = min(beta * 2 ** np.ceil(np.log2(needed / beta)).item(), probe.beta)
    steps = getattr(job.guess_evolution(longer, aim(spender)), "steps", None) or 1
    evolution = job.options.with_steps(max(steps, job.scales.peak_steps(longer, 0.1)))
    choice = _on_a_pilot(spender, longer, evolution, (level.peak, level.peak), None)
    return replace(choice, vouched=choice.vouched and needed <= probe.beta)


def _on_a_pilot(
    spender: Spender, beta: float, evolution: Evolution, window: Range, e0: float | None
) -> _Choice:
    """Run a pilot over a window of E0, and choose the filter on it."""
    job, subspace, pad = spender.job, spender.job.options.subspace or 1, 1.5 / beta if beta else 0.0
    basis = _basis(job, beta, subspace, (window[0] - pad, window[1] + pad))
    pilot = spender.pilot("choose", _choosing_share(spender), basis, beta, evolution)
    chosen = choose_filter(pilot, beta, e0, subspace)
    if e0 is not None:
        return _Choice(chosen, evolution, (pilot,))
    level = lowest_level(pilot)
    spender.note_blind_spot(level)
    # A weak level has a noisy energy, but its place on the axis shows that it is lower.
    if chosen.e0s[0] > level.energy + _DISTINCT / beta and level.weight > 1.2 * level.threshold:
        chosen = choose_filter(pilot, beta, level.peak, subspace)
    return _Choice(chosen, evolution, (pilot,), level.weight >= STRONG)


def _probe(spender: Spender, beta: float, e0: float) -> Correlations | None:
    """Measure the norm about ``e0`` at a much longer beta, where close levels come apart."""
    job = spender.job
    for factor in (16, 8, 4) if _probe_share(spender) else ():
        longer = factor * beta
        # Levels closer than the noise need not be told apart.
        if factor > 4 and longer * aim(spender) > 0.5:
            continue
        grid = job.grid([longer], 2 * longer, (e0 - 1.25 / beta, e0 + 2 / beta), 1e-3)
        steps = job.scales.steps(
            longer, getattr(job.options.evolution, "order", 2), 0.03, of_state=True
        )
        evolution = job.options.with_steps(max(steps, job.scales.peak_steps(longer, 0.01)))
        evolving = job.backend.seconds(Plan("", evolution, Basis(grid, grid.phases(e0)[None]), ()))
        if evolving < _PROBE_SECONDS * job.options.effort:
            basis = Basis.window(grid, [longer])
            return spender.pilot("probe", _probe_share(spender), basis, longer, evolution)
    return None


def _trouble(job: Job, result: Result, chosen: Filter) -> str | None:
    """Return what the final data show to be wrong with the value."""
    drift, significance = _drift(result.data, chosen)
    start = job.backend.bounds.ground[1]
    if result.value - _CLEAR * result.stderr > start + 1e-9 * abs(start):
        return (
            f"The energy is above the start's own, {start:.6g}, so the filter has picked out an "
            "excited level or noise. Lower e0 or leave it out."
        )
    if significance > _CLEAR:
        return (
            f"A sharper filter lowers the energy by {drift:.2g}, so beta={result.beta:g} leaves an "
            "error that the error bar does not cover. Raise beta."
        )
    return None


def _basis(job: Job, beta: float, subspace: int, e0_range: Range) -> Basis:
    """Span the subspace, and betas from a quarter to twice this one for checks and re-analysis."""
    betas = sorted({*subspace_betas(beta, subspace), *(beta * 2 ** (k / 3) for k in range(-6, 4))})
    tau = job.options.tau_for(beta)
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
