"""Sampling until the standard error is as small as ``error``.

Pilots and a first measuring round get a part of the shots that a classical prior expects. Each
further round is sized from the error so far and aims a little below the target, so most runs end
after one. No decision looks at the value, which keeps the error bar's coverage.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.ratio import replica_pairs
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.planning.plan import FEWEST_REPLICAS, Plan
from pennylane_qcmc.readouts.amplitudes import repeated, whole_replicas
from pennylane_qcmc.rounds.design import Design, Origin
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.options import DEFAULT_CAP, Options
from pennylane_qcmc.rounds.sampler import SHOTS_A_CIRCUIT, Sampler

#: Gives the answer as it stands in a view.
SoFar = Callable[[Knowledge], Result]

_AGAIN = "again-"
# A forecast may be this many times too high before any shot is wasted.
_CAUTION = 3
#: Pilots see too little in a smaller budget.
LEAST_SHOTS = 30_000
# The pilots are run again if the error needs this many times the shots so far.
_FAR_MORE, _SMALL_RUN = 20, 10**6
# A round multiplies the shots by at least and at most this, and by the last while there is no bar.
_LEAST_GROWTH, _MOST_GROWTH, _BLIND_GROWTH = 1.05, 100, 4
# With no cap given, a device runs at most this many circuits.
_MOST_CIRCUITS = 200_000


def aimed(known: Knowledge, sampler: Sampler, norm: float) -> Knowledge:
    """Return the view with a budget for the pilots and the first round, where ``error`` is given.

    ``norm`` is the denominator to expect from a start that lies all in the lowest level.
    """
    options, budget = known.options, known.budget
    assert options.error is not None
    weight = max(known.experiment.moments.lowest_weight, 0.5)
    needed = max(sampler.cost / (norm * weight * options.error) ** 2, budget.expected)
    require_affordable(known, needed)
    least = max(LEAST_SHOTS, 10 * sampler.least(locates=True))
    if known.is_dry:  # It tries budgets of its own, on the design that the run would take.
        return known.but(share=replace(known.share, expected=math.ceil(max(needed, least))))
    expected = math.ceil(min(budget.total, max(needed, least)))
    first = expected if expected >= budget.total else max(expected // _CAUTION, least)
    # A run file may have spent more than that, under a budget of shots.
    total = min(budget.total, max(first, 2 * budget.spent))
    return known.but(share=replace(known.share, total=total, expected=max(expected, total)))


def require_affordable(known: Knowledge, needed: float) -> None:
    """Refuse an ``error`` that takes very many shots, unless a cap on them was given."""
    if not known.options.capped and needed > _most_shots(known):
        raise TooLargeError(
            f"error={known.options.error:g} needs about {needed:.1e} shots or more. Give "
            "total_shots to allow so many, or ask for a larger error."
        )


def begun_again(known: Knowledge, so_far: SoFar) -> Knowledge | None:
    """Return a fresh stage, if the pilots were sized for a far smaller job than this proves to be.

    Their filter would leave a bias of many times ``error``. On the engine, where shots are
    free, a small run is also begun again if it fails a check for want of shots.
    """
    options, again = known.options, known.in_stage(_AGAIN)
    begun = known.has_begun(_AGAIN)
    if known.closed:
        return again if again.choice and known.labelled(again.choice.label).data else None
    if not options.error or known.is_dry or not all(each.finished for each in known.own):
        return again if begun else None
    result, budget = so_far(known), known.share.part(1, again.stage).charged(known.rounds)
    growth = (largest_error(result) / options.error) ** 2
    growth = growth if math.isfinite(growth) else _FAR_MORE
    starved = any(
        (c.passed is False or c.alerts) and c.option == "total_shots" for c in result.checks
    )
    retries = starved and _free_circuits(known) and budget.spent < _SMALL_RUN
    wanted = budget.spent * max(growth, _FAR_MORE * retries)
    expected = math.ceil(min(wanted, budget.total))
    allowed = options.capped or wanted <= _most_shots(known)
    if not (begun or (allowed and expected >= _FAR_MORE * budget.spent > 0)):
        return None
    return again.but(share=replace(known.share, expected=expected))


def top_up(known: Knowledge, so_far: SoFar) -> Design | None:
    """Return more of the chosen round, for ``error`` or for a budget that has been raised."""
    if not known.options.error:
        return for_raised_budget(known)
    assert known.choice is not None
    design, earlier = known.labelled(known.choice.label).design, known.top_ups(known.choice.label)
    more = None if known.is_dry else _toward_error(known, design.plan, so_far(known))
    return _repeating(design, more, f"error{len(earlier) + 1}") if more else None


def for_raised_budget(known: Knowledge) -> Design | None:
    """Return more of the chosen round, for the shots or pairs of times that a later call added."""
    choice, budget = known.choice, known.budget
    assert choice is not None
    rounds = [each.design for each in (known.labelled(choice.label), *known.top_ups(choice.label))]
    if budget.rises <= choice.rises or rounds[-1].label.endswith(f"+{budget.rises}"):
        return None
    plan, samplings = rounds[0].plan, (each.plan.sampling for each in rounds)
    pairs = max(0, budget.samples - sum(each.pairs for each in samplings if each))
    if plan.sampling is None or (budget.left if budget.total else pairs) <= 0:
        return None
    more = _resized(known, plan, max(0, budget.left), pairs)
    fits = not budget.total or 0 < more.total_shots <= budget.left
    return _repeating(rounds[0], more, str(budget.rises)) if fits else None


def _resized(known: Knowledge, plan: Plan, shots: int, pairs: int) -> Plan:
    if plan.protocol == "vacuum":
        return repeated(plan, shots)
    return known.sampler(plan.observables).resized(plan, shots, pairs)


def _repeating(design: Design, plan: Plan, name: str) -> Design:
    plan = replace(plan, label=f"{design.label}+{name}")
    return Design(plan, design.beta, energy=design.energy, digest=design.digest)


def _toward_error(known: Knowledge, plan: Plan, so_far: Result) -> Plan | None:
    """Return more of ``plan``, if the standard error is still too large and the cap leaves room."""
    assert known.options.error is not None and plan.sampling is not None
    if (stderr := largest_error(so_far)) <= known.options.error:
        return None
    pairs = replica_pairs(so_far.data.fold("measure"))
    each = plan.sampling.slots * plan.sampling.shots
    # The error bar is itself uncertain by this share.
    margin = (2 * len(pairs)) ** -0.5
    growth = ((1 + margin) * stderr / known.options.error) ** 2
    growth = growth if math.isfinite(growth) else _BLIND_GROWTH
    drawn = int(pairs.sum())
    if not known.options.capped and growth * drawn * each > _most_shots(known):
        return None
    # Pairs count alike in the sums, so each has to get as many shots as before.
    wanted = math.ceil((np.clip(growth, _LEAST_GROWTH, _MOST_GROWTH) - 1) * drawn)
    # A part of an enumeration would bring back the noise of drawing the times.
    least = plan.sampling.pairs if plan.sampling.enumerated else FEWEST_REPLICAS
    if plan.protocol == "vacuum":  # Its few circuits all run in any number of whole replicas.
        least, wanted = whole_replicas(len(plan.settings)), whole_replicas(wanted)
    more = min(max(wanted, least), known.budget.left // each)
    if more < least:
        return None
    return _resized(known, plan, more * each, more)


def largest_error(result: Result) -> float:
    """Return the largest standard error of a result's values, but for any out of reach."""
    return float(np.max(result.stderr, initial=0, where=~np.isnan(result.stderr)))


def reached(result: Result, options: Options) -> list[Check]:
    """Return a failed check if the shots ran out before ``error`` was reached."""
    if options.error is None or (stderr := largest_error(result)) <= options.error:
        return []
    note = f"The standard error is {stderr:.2g}, above error={options.error:g}. Raise total_shots"
    if math.isfinite(stderr):
        note += f" to about {1.2 * result.data.total_shots * (stderr / options.error) ** 2:.1e}"
    return [Check("the error asked for", False, 0.0, f"{note}.", option="total_shots")]


def _free_circuits(known: Knowledge) -> bool:
    return known.backends(Origin()).pair_per_shot


def _most_shots(known: Knowledge) -> int:
    return DEFAULT_CAP if _free_circuits(known) else _MOST_CIRCUITS * SHOTS_A_CIRCUIT
