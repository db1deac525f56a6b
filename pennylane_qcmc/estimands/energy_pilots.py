"""The sampled ground state: choose the filter on pilots, to be measured on fresh shots."""

from __future__ import annotations

import math
from itertools import chain

import numpy as np

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.locate import Level
from pennylane_qcmc.estimation.neighbours import UNRESOLVED, Neighbours
from pennylane_qcmc.estimation.peaks import peak_shape
from pennylane_qcmc.estimation.scan import choose_filter
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import Basis, subspace_betas
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.grid import Range
from pennylane_qcmc.rounds.checks import guessed_steps, unseen_levels
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.locating import (
    NEGLIGIBLE,
    WIDEST_SAMPLED,
    Sighting,
    locate,
    locating_shares,
)
from pennylane_qcmc.rounds.planner import Proposal, RoundPlanner
from pennylane_qcmc.rounds.run import Run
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


def choose_from_pilots(run: Run) -> Choice:
    """Locate the lowest level, choose a filter on it, and lengthen that if it has neighbours."""
    options, sampler = run.options, run.sampler([run.experiment.hamiltonian])
    sampler.require_budget(locates=options.locates)
    first = beta = run.decide("first beta", first_beta(sampler))
    e0 = run.experiment.bounds.ground[1] if beta == 0 and options.e0 is None else options.e0
    if e0 is not None:
        return _about(run, sampler, beta, e0)
    if _sharpens(run.planner):
        sharpest = max(_SHARPER * beta, 2 * _HIDDEN_BIAS / _noise(sampler, 1.0))
        sighting = locate(run, beta, sharpest=sharpest)
    else:
        sighting = locate(run, beta, width=WIDEST_SAMPLED / beta)
    pilots: list[Correlations] = []

    def pilot() -> Proposal:
        length, level = _suitable_beta(sampler, sighting, first), sighting.level
        if level is None or sighting.beta < length:
            span = sighting.low - 1.5 / length, sighting.high + 1.5 / length
            return _pilot(sampler, length, span, _FINDING_SHARE)
        share = _PLACING_SHARE if (options.subspace or 1) == 1 else _FINDING_SHARE
        return _pilot(sampler, length, (level.peak - 1 / length, level.peak + 1 / length), share)

    def another() -> Proposal | None:
        content = _suitable_beta(sampler, sighting, first) == pilots[-1].beta
        return None if content or len(pilots) == _MOST_PILOTS else pilot()

    # A file of format 1 locates after its first pilot.
    late = run.rounds("locate", lambda: None)
    for data in chain([run.round("choose", pilot)], late, run.rounds("choose", another)):
        pilots += [data] if data.energy is not None else []
        sighting = sighting.after(data, run.experiment)
    last, level = pilots[-1], sighting.level
    if level is None and options.given_beta is None:
        return _about(run, sampler, 0.0, run.experiment.bounds.ground[1])
    beta, size = last.beta, options.subspace or 1
    chosen = choose_filter(last, beta, None, size)
    if level and sighting.beta >= beta and _strays(sampler, last, level, chosen.e0s[0]):
        chosen = choose_filter(last, beta, float(np.clip(level.peak, *last.e0_range)), size)
    assert last.evolution is not None
    checks = _checks(run, sampler, sighting, chosen, last.evolution, first)
    return _measuring(run, sampler, chosen, last.evolution, pilots, checks)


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


def pilot_shares(sampler: Sampler, beta: float) -> list[float]:
    """Return the shares of the budget that pilots take when none has to be repeated."""
    planner = sampler.planner
    if planner.options.e0 is not None or not beta:
        return [_SPREAD_SHARE]
    return [
        *locating_shares(sampler, beta),
        _PLACING_SHARE if _sharpens(planner) else _FINDING_SHARE,
    ]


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


def _suitable_beta(sampler: Sampler, sighting: Sighting, beta: float) -> float:
    """Double beta until the level's neighbours fade, but stay where there is a signal.

    Powers of two keep runs of different seeds on the same beta, so that they can merge.
    """
    planner, level = sampler.planner, sighting.level
    if planner.options.given_beta is not None:
        return beta
    if level is not None:
        near = Neighbours.of(sighting.rounds, planner.experiment.moments)
        # Depth on a device is paid for, so there only a neighbour that shows asks for more.
        weights = (near.shown + near.possible) / 2 if planner.free_circuits else near.shown
        allowed = min(_noise(sampler, level.weight) / 2, planner.options.tol or math.inf)
        longest = max(sighting.beta, 4 * beta)
        while near.bias(weights, beta, 2 * beta, level.peak) > allowed and 2 * beta <= longest:
            beta *= 2
    while beta > sighting.ceiling:
        beta /= 2
    return beta


def _pilot(sampler: Sampler, beta: float, span: Range, share: float) -> Proposal:
    basis, wanted = _basis(sampler, beta, span), [Filter.plain(beta, sum(span) / 2)]
    plan = sampler.pilot("choose", share, basis, evolution_for(sampler, beta), wanted)
    return Proposal(plan, beta)


def _about(run: Run, sampler: Sampler, beta: float, e0: float) -> Choice:
    """Choose what is left when E0 needs no locating: the spreads, and a subspace's vector."""
    options, pad = run.options, 1.5 / beta if beta else 0.0
    size, pilots = (options.subspace or 1) if beta else 1, []
    chosen, evolution = Filter.plain(beta, e0), evolution_for(sampler, beta)
    if size > 1 or sampler.learns_spreads:
        share = _FINDING_SHARE if size > 1 else _SPREAD_SHARE
        pilots = [run.round("choose", lambda: _pilot(sampler, beta, (e0 - pad, e0 + pad), share))]
        chosen = choose_filter(pilots[0], beta, e0, size if pilots[0].beta == beta else 1)
    gap = run.experiment.bounds.ground[1] - run.experiment.moments.lowest
    if beta or options.beta == 0:
        why = "E0 was given, so no other level was looked for" if beta else "Beta is 0"
        check = Check("the filter", None, note=f"{why}: this is the energy of that filter.")
    else:
        note = (
            "No level stood clear of the noise, so this is the start's own energy. Raise "
            "total_shots and samples, or start nearer the ground state."
        )
        check = Check("the filter", False, gap, note)
    return _measuring(run, sampler, chosen, evolution, pilots, [check])


def _measuring(
    run: Run,
    sampler: Sampler,
    chosen: Filter,
    evolution: Evolution,
    pilots: list[Correlations],
    checks: list[Check],
) -> Choice:
    beta = chosen.betas[-1]
    basis = _basis(sampler, beta, sampler.e0_range(chosen.e0s[0], beta))
    label = run.enter(Proposal(sampler.measuring(basis, evolution, [chosen], pilots), beta))
    kept = tuple(map(run.label_of, pilots[-1:]))
    return Choice(label, (chosen,), run.options.subspace or 1, kept, tuple(checks))


def _checks(
    run: Run,
    sampler: Sampler,
    sighting: Sighting,
    chosen: Filter,
    evolution: Evolution,
    first: float,
) -> list[Check]:
    """Return what the pilots show of the levels beside and below the one that was found."""
    experiment, level, beta = run.experiment, sighting.level, chosen.betas[-1]
    if level is None:
        note = "No level stood clear of the pilots' noise. Raise total_shots, or lower beta."
        return [Check("the filter", False, note=note)]
    noise, near = _noise(sampler, level.weight), Neighbours.of(sighting.rounds, experiment.moments)
    tau, more = run.options.tau_for(beta), "Raise total_shots or beta."
    shown, possible = (near.bias(w, beta, tau, chosen.e0s[0]) for w in (near.shown, near.possible))
    checks = [
        unseen_levels(
            experiment, sighting, lambda x, most: (level.peak - x) * (most > NEGLIGIBLE), noise / 4
        ),
        Check("finite beta", True, shown, remedy=more),
        Check(UNSHOWN, True, (possible - shown) / 2, remedy=more),
        guessed_steps(run, run.planner.step_error(evolution, beta)),
    ]
    # Coarse steps bend a peak, and so give it a shoulder too.
    sharpest = sighting.rounds[-1][0].evolution or evolution
    needed = experiment.scales.peak_steps(sighting.beta, 0.1) if sharpest.order else 0
    if near.below > noise and (sharpest.steps or 1) >= needed:
        note = f"A lower level, about {near.below:.2g} away, shares the peak. {more}"
        return [*checks, Check("close levels", False, near.below, note, warns=run.options.chooses)]
    hidden = min(_HIDDEN_BIAS / sighting.beta, experiment.moments.spread)
    note = f"Levels closer than about {UNRESOLVED / sighting.beta:.1g} were not told apart"
    if sighting.beta >= 0.9 * _SHARPER * first:
        return [*checks, Check("close levels", True, 0.0, f"{note}." if hidden > noise / 2 else "")]
    if hidden <= 1.5 * noise:
        return [*checks, Check("close levels", True, hidden / 2, remedy=more)]
    note += f", and could raise the energy by {hidden:.1g}. A larger beta would show them."
    return [*checks, Check("close levels", None, hidden, note, warns=run.options.chooses)]


def _basis(sampler: Sampler, beta: float, e0_range: Range) -> Basis:
    """Span the subspace, and betas from a quarter to twice this one for checks and re-analysis."""
    options = sampler.planner.options
    others = (beta * 2 ** (k / 3) for k in range(-6, 4))
    betas = sorted({*subspace_betas(beta, options.subspace or 1), *others})
    grid = sampler.planner.grid(betas, options.tau_for(beta), e0_range, TOLERANCE)
    return Basis.window(grid, betas)
