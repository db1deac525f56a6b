"""The times among which an optimised filter picks. They need not make a quadrature."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.filters.grid import Range, TimeGrid
from pennylane_qcmc.planning.scales import Scales

# In units of the time that the start's strongest couplings take: closely spaced at first, and
# then twice as far apart. One step serves to the last of them, as the weights mend its error.
_FIRST_TIMES = np.concatenate([np.arange(12), np.arange(12, 37, 2)]) / 3
_PER_OCTAVE, _MOST_LATER = 8, 24
# Exact evolution reaches as far as this many steps would.
_EXACT_STEPS = 32
# A longer step, in the same units, turns the strongest couplings by more than half a circle.
_LONGEST_STEP = 2.0
# Times that rise as this power of their number have no common period, so no level aliases.
_UNEVEN = 1.3
_TOLERANCE = 1e-9


def offered_times(
    scales: Scales, steps: int | None, error: float, most: int | None = None
) -> NDArray[np.float64]:
    """Return times from 0 up, which reach further the more steps there are to follow them.

    If there may be no more than ``most``, they end where the steps stop following H.
    """
    unit, steps = scales.beta(math.inf), steps or _EXACT_STEPS
    first = unit * _FIRST_TIMES
    last = min(steps * first[-1], math.sqrt(steps) * max(first[-1], 2 * scales.beta(error)))
    if most:
        return min(last, _LONGEST_STEP * unit * (steps + 1)) * np.linspace(0, 1, most) ** _UNEVEN
    count = min(_MOST_LATER, round(_PER_OCTAVE * math.log2(last / first[-1])))
    return np.append(first, np.geomspace(first[-1], last, count + 1)[1:])


def free_grid(times: NDArray[np.float64], shift: float, e0_range: Range) -> TimeGrid:
    """Return a grid of any times. They have no widths, so it holds no Lorentz-Gaussian."""
    return TimeGrid(times, np.zeros(len(times)), float(times[-1]), e0_range, 0.0, shift, _TOLERANCE)
