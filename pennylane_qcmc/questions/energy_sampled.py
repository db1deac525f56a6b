"""The sampled ground state: choose the filter on pilots, to be measured on fresh shots."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.locate import Level
from pennylane_qcmc.estimation.neighbours import UNRESOLVED, Neighbours
from pennylane_qcmc.estimation.peaks import peak_shape
from pennylane_qcmc.estimation.scan import choose_filter
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.filters.grid import Range
from pennylane_qcmc.planning.basis import Basis, subspace_betas
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.rounds.checks import guessed_steps, unseen_levels
from pennylane_qcmc.rounds.design import Choice, Design, Round
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.locating import (
    NEGLIGIBLE,
    WIDEST_SAMPLED,
    Location,
    locating_round,
)
from pennylane_qcmc.rounds.planner import RoundPlanner
from pennylane_qcmc.rounds.sampler import TOLERANCE, Sampler

# The pilot's share when it must find E0, when it only places it, and when it only learns spreads.
_FINDING_SHARE, _PLACING_SHARE, _SPREAD_SHARE = 0.08, 0.04, 0.02
_MOST_PILOTS = 3
# A norm this many times the noise of a unit outcome is measured, whatever a pilot's luck.
_SIGNAL = 10
# Where depth is free, the level is looked at with at least this many times the filter's beta. One
# peak at that sharpness is taken for one level.
_SHARPER = 6
# Two levels that a round cannot tell apart raise the energy by up to this over its beta.
_HIDDEN_BIAS = 0.17
#: The name of the check on neighbours that do not show, but that the noise leaves room for.
UNSHOWN = "finite beta, should there be faint levels close by"


def lorentz_gaussian_design(known: Knowledge) -> Design:
    """Locate the lowest level, choose a filter on it, and lengthen that if it has neighbours."""
    experiment, options = known.experiment, known.options
    if known.share.total and not (known.stage or options.error):
        guided = experiment.model is not None and experiment.stays_near
        known = known.but(share=replace(known.share, guided=guided))
    sampler = known.sampler([experiment.hamiltonian])
    sampler.require_budget(locates=options.locates)
    first = first_beta(sampler)
    e0 = experiment.bounds.ground[1] if first == 0 and options.e0 is None else options.e0
    if e0 is not None:
        return _about(known, sampler, first, e0, "choose")
    if design := _locating(known, sampler, first):
        return design
    location, pilots = Location.sampled(known, "locate", "choose"), known.of("choose")
    beta = _suitable_beta(sampler, location, first)
    if not pilots or (beta != pilots[-1].design.beta and len(pilots) < _MOST_PILOTS):
        return _placing(sampler, location, beta)
    if location.level is None and options.given_beta is None:
        return _about(known, sampler, 0.0, experiment.bounds.ground[1], "spreads")
    chosen, evolution = _placed(sampler, location, pilots[-1]), pilots[-1].design.plan.evolution
    checks = _checks(known, sampler, location, chosen, evolution, first)
    return _measuring(sampler, chosen, evolution, pilots, checks)


def aim(sampler: Sampler) -> float:
    """Return the bias to aim at: well below the noise, as depth costs no shots."""
    options = sampler.planner.options
    return min(sampler.expected_error / 4, options.tol or math.inf) or options.tolerance


def first_beta(sampler: Sampler) -> float:
    """Return the beta to start from. Pilots lengthen it if they must."""
    options, experiment = sampler.planner.options, sampler.planner.experiment
    if options.given_beta is not None:
        return options.given_beta
    # The two-level guess suits a determinant. Other starts tend to have slower, collective modes.
    caution = 1 if experiment.start and experiment.start.size == 1 else 2.5
    # One weak coupling to a close level can ask for a vast beta, which few problems need.
    guess = min(experiment.scales.beta(aim(sampler)), 4 * experiment.scales.beta(math.inf))
    return float(f"{min(caution * guess, 0.1 / aim(sampler)):.2g}")


def evolution_for(sampler: Sampler, beta: float) -> Evolution:
    """Return the evolution that measures the energy at this beta."""
    planner = sampler.planner
    evolution = planner.evolution(beta, aim(sampler))
    return planner.sharpened(evolution, beta, 0.1) if planner.free_circuits else evolution


def _locating(known: Knowledge, sampler: Sampler, beta: float) -> Design | None:
    if _sharpens(known.planner):
        sharpest = max(_SHARPER * beta, 2 * _HIDDEN_BIAS / _noise(sampler, 1.0))
        return locating_round(known, beta, sharpest=sharpest)
    return locating_round(known, beta, width=WIDEST_SAMPLED / beta)


def _placing(sampler: Sampler, location: Location, beta: float) -> Design:
    """Return the pilot that reads the energy about the level, or wherever that may still be."""
    if (level := location.level) is None or location.beta < beta:
        span = location.low - 1.5 / beta, location.high + 1.5 / beta
        return _pilot(sampler, "choose", beta, span, _FINDING_SHARE)
    share = _PLACING_SHARE if (sampler.planner.options.subspace or 1) == 1 else _FINDING_SHARE
    return _pilot(sampler, "choose", beta, (level.peak - 1 / beta, level.peak + 1 / beta), share)


def _placed(sampler: Sampler, location: Location, pilot: Round) -> Filter:
    """Return the filter that the last pilot gives the lowest energy."""
    data, beta, level = pilot.data, pilot.design.beta, location.level
    if data is None:
        return Filter.plain(beta, sampler.planner.experiment.picture.energy)
    size = sampler.planner.options.subspace or 1
    chosen = choose_filter(data, beta, None, size)
    if level and location.beta >= beta and _strays(sampler, data, level, chosen.e0s[0]):
        return choose_filter(data, beta, float(np.clip(level.peak, *data.e0_range)), size)
    return chosen


def _strays(sampler: Sampler, data: Correlations, level: Level, e0: float) -> bool:
    """Say whether a weak level's noisy energy has led E0 above it, or too far below for a norm."""
    norm = level.weight * float(peak_shape(data, np.array(level.peak - e0)))
    return e0 > level.peak + UNRESOLVED / data.beta or norm < _SIGNAL * sampler.shot_noise


def _sharpens(planner: RoundPlanner) -> bool:
    """Say whether rounds far deeper than the filter's own are to be had for nothing."""
    options = planner.options
    return planner.free_circuits and not (options.evolution.random or options.fixed_steps)


def _noise(sampler: Sampler, weight: float) -> float:
    """Return the error that a level of this weight will be given with, ``tol`` included."""
    return sampler.planner.options.tolerance + sampler.expected_error / weight


def _suitable_beta(sampler: Sampler, location: Location, beta: float) -> float:
    """Double beta until the level's neighbours fade, but stay where there is a signal.

    Powers of two keep runs of different seeds on the same beta, so that they can merge.
    """
    planner, level = sampler.planner, location.level
    if planner.options.given_beta is not None:
        return beta
    if level is not None:
        near, longest = _neighbours(location, planner.experiment), max(location.beta, 4 * beta)
        # Depth on a device is paid for, so there only a neighbour that shows asks for more.
        weights = (near.shown + near.possible) / 2 if planner.free_circuits else near.shown
        # Likewise, a ``tol`` below the noise is no reason to chase one that does not show.
        aims = (weights, _noise(sampler, level.weight) / 2), (near.shown, planner.options.tol)
        while 2 * beta <= longest and any(
            aim and near.bias(each, beta, 2 * beta, level.peak) > aim for each, aim in aims
        ):
            beta *= 2
    while beta > location.ceiling:
        beta /= 2
    return beta


def _pilot(sampler: Sampler, purpose: str, beta: float, span: Range, share: float) -> Design:
    basis, wanted = _basis(sampler, beta, span), [Filter.plain(beta, sum(span) / 2)]
    return Design(sampler.pilot(purpose, share, basis, evolution_for(sampler, beta), wanted), beta)


def _about(known: Knowledge, sampler: Sampler, beta: float, e0: float, purpose: str) -> Design:
    """Choose what is left when E0 needs no locating: the spreads, and a subspace's vector."""
    options, pad = known.options, 1.5 / beta if beta else 0.0
    size, pilots = (options.subspace or 1) if beta else 1, known.of(purpose)
    chosen, evolution = Filter.plain(beta, e0), evolution_for(sampler, beta)
    if not pilots and (size > 1 or sampler.learns_spreads):
        share = _FINDING_SHARE if size > 1 else _SPREAD_SHARE
        return _pilot(sampler, purpose, beta, (e0 - pad, e0 + pad), share)
    for data in known.data(purpose)[:1]:
        chosen = choose_filter(data, beta, e0, size if data.beta == beta else 1)
    gap = known.experiment.bounds.ground[1] - known.experiment.moments.lowest
    if beta or options.beta == 0:
        why = "E0 was given, so no other level was looked for" if beta else "Beta is 0"
        check = Check("the filter", None, note=f"{why}: this is the energy of that filter.")
    else:
        note = (
            "No level stood clear of the noise, so this is the start's own energy. Raise "
            "total_shots and samples, or start nearer the ground state."
        )
        check = Check("the filter", False, gap, note, option="total_shots")
    return _measuring(sampler, chosen, evolution, pilots, [check])


def _measuring(
    sampler: Sampler, chosen: Filter, evolution: Evolution, pilots: list[Round], checks: list[Check]
) -> Design:
    beta, size = chosen.betas[-1], sampler.planner.options.subspace or 1
    basis = _basis(sampler, beta, sampler.e0_range(chosen.e0s[0], beta))
    plan = sampler.measuring(basis, evolution, [chosen], [p.data for p in pilots if p.data])
    kept = tuple(pilot.design.label for pilot in pilots[-1:])
    return Design(plan, beta, Choice((chosen,), size, kept, tuple(checks)))


def _checks(
    known: Knowledge,
    sampler: Sampler,
    location: Location,
    chosen: Filter,
    evolution: Evolution,
    first: float,
) -> list[Check]:
    """Return what the pilots show of the levels beside and below the one that was found."""
    experiment, level, beta = known.experiment, location.level, chosen.betas[-1]
    if level is None:
        note = "No level stood clear of the pilots' noise. Raise total_shots, or lower beta."
        return [Check("the filter", False, note=note, option="total_shots")]
    noise, near = _noise(sampler, level.weight), _neighbours(location, experiment)
    tau, more = known.options.tau_for(beta), "Raise total_shots or beta."
    shown, possible = (near.bias(w, beta, tau, chosen.e0s[0]) for w in (near.shown, near.possible))
    checks = [
        unseen_levels(
            experiment, location, lambda x, most: (level.peak - x) * (most > NEGLIGIBLE), noise / 4
        ),
        Check("finite beta", True, shown, remedy=more),
        Check(UNSHOWN, True, (possible - shown) / 2, remedy=more),
        guessed_steps(known.options, known.planner.step_error(evolution, beta)),
    ]
    # Coarse steps shift a peak, and so give it a shoulder too.
    sharpest = (location.rounds and location.rounds[-1][0].evolution) or evolution
    needed = experiment.scales.peak_steps(location.beta, 0.1) if sharpest.order else 0
    if near.below > noise and (sharpest.steps or 1) >= needed:
        note = f"A lower level, about {near.below:.2g} away, shares the peak. {more}"
        close = Check("close levels", False, near.below, note, warns=known.options.chooses)
        return [*checks, replace(close, option="total_shots")]
    hidden = min(_HIDDEN_BIAS / location.beta, experiment.moments.spread)
    note = f"Levels closer than about {UNRESOLVED / location.beta:.1g} were not told apart"
    if location.beta >= 0.9 * _SHARPER * first:
        return [*checks, Check("close levels", True, 0.0, f"{note}." if hidden > noise / 2 else "")]
    if hidden <= 1.5 * noise:
        return [*checks, Check("close levels", True, hidden / 2, remedy=more)]
    note += f", and could raise the energy by {hidden:.1g}. A larger beta would show them."
    return [*checks, Check("close levels", None, hidden, note, warns=known.options.chooses)]


def _neighbours(location: Location, experiment: Experiment) -> Neighbours:
    assert location.level is not None
    if location.rounds:
        return Neighbours.of(location.rounds, experiment.moments)
    return Neighbours.expected(location.level, experiment.moments)


def _basis(sampler: Sampler, beta: float, e0_range: Range) -> Basis:
    """Span the subspace, and betas from a quarter to twice this one for checks and re-analysis."""
    options = sampler.planner.options
    others = (beta * 2 ** (k / 3) for k in range(-6, 4))
    betas = sorted({*subspace_betas(beta, options.subspace or 1), *others})
    grid = sampler.planner.grid(betas, options.tau_for(beta), e0_range, TOLERANCE)
    return Basis.window(grid, betas)
