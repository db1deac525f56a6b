"""A shallow evolution by perturbation theory, where no forecast gives the filter's weights."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.planning.evolutions import Evolution, Pruned
from pennylane_qcmc.planning.ladder import Ladder, Scored
from pennylane_qcmc.planning.moments import StartMoments
from pennylane_qcmc.planning.scales import Scales

# Fewer times than this cannot shape a filter.
_FEWEST_TIMES = 4
# A pilot has to measure every pair of the times, so there are no more than this.
_MOST_TIMES = 16
# The last time is this over the gap: a window of about that length has its first zero there.
_REACH = 7.0
# It is at most this many times the start's own time scale, however small the gap.
_LONGEST = 40
# Where the gates do not suffice, each step lasts at most this many times that scale.
_LONGEST_STEP = 3.0
# A window's weight lies at about this share of its last time.
_TYPICAL = 0.2
# The share of the start that may lie too high for the spacing of the times.
_ALIASED = 1e-3


class PilotTimes(NamedTuple):
    """An evolution, the times among which a pilot finds weights, and a guess of the bias."""

    evolution: Evolution
    times: NDArray[np.float64]
    bias: float


def guessed_evolution(ladder: Ladder, scales: Scales, goal: float, time: float) -> Scored:
    """Choose blocks and steps for a filter that weighs about this time. The score is the bias."""

    def bias(evolution: Evolution) -> float:
        steps = evolution.steps or 1
        if not isinstance(evolution, Pruned):
            return scales.error(time, evolution.order, steps) if evolution.order else 0.0
        neglected = ladder.pruning().neglected(evolution.blocks or 0, 2 / scales.beta(math.inf))
        # Two steps, there and back, are one of second order.
        return neglected + scales.error(2 * time, 2, steps)

    return ladder.search(bias, goal, -math.inf)


def pilot_times(
    ladder: Ladder,
    scales: Scales,
    moments: StartMoments,
    ground: float,
    gap: float,
    goal: float,
    most_times: int = 0,
) -> PilotTimes:
    """Return times long enough to part levels ``gap`` apart, and so close that nothing aliases."""
    (nodes, weights), unit = moments.quadrature, scales.beta(math.inf)
    last = min(_REACH / gap, _LONGEST * unit)
    bias, evolution, _ = guessed_evolution(ladder, scales, goal, _TYPICAL * last)
    if evolution.order and bias > goal:
        last = min(last, _LONGEST_STEP * unit * (evolution.steps or 1))
    top = nodes[np.searchsorted(np.cumsum(weights), 1 - _ALIASED)] + moments.spread
    band = top - ground + _REACH / last
    count = int(np.clip(math.ceil(last * band / (2 * np.pi)), _FEWEST_TIMES, _MOST_TIMES))
    count = min(count, most_times or count)
    return PilotTimes(evolution, np.arange(count + 1) * min(last / count, 2 * np.pi / band), bias)
