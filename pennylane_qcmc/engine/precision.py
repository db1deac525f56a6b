"""When single precision, which is twice as fast and takes half the memory, is accurate enough."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

#: Writes U(times[k]) psi to ``out[k, real or imaginary]``.
Evolver = Callable[[np.ndarray, np.ndarray], None]

# Single precision is not worth its check, or its compilation, on less work
_WORTH_SECONDS = 0.25
# or on fewer amplitudes.
_WORTH_STATES = 2**10
# No single sweep has less round-off than this.
_LEAST_ROUND_OFF = 2e-8
# The check repeats about this share of the evolutions, in each precision.
_CHECKED_SHARE = 0.01


def worth_single(n_states: int, seconds: float) -> bool:
    """Say whether work of this size would repay the check."""
    return n_states >= _WORTH_STATES and seconds >= _WORTH_SECONDS


def floor_of(real: DTypeLike) -> float:
    """Return what to add to the start so that no amplitude is subnormal, which is slow."""
    return 1e-20 if np.dtype(real) == np.float32 else 0.0


def single_suffices(
    evolved: Callable[[float, int, DTypeLike], np.ndarray],
    times: np.ndarray,
    sweeps: int,
    batch: int,
    tolerance: float,
) -> bool:
    """Say whether filters on these times keep to ``tolerance`` in single precision.

    Round-off differs from one time to the next, so a filter averages it down by about half the
    root of their number. Within one evolution it is taken to add up in full: some of the sweeps of
    the longest time run in both precisions, and their difference is scaled to all of them.
    ``evolved(time, sweeps, real)`` returns a state, and costs as much as ``batch`` times do.
    """
    allowed = tolerance * max(1.0, np.sqrt(len(times)) / 2)
    if sweeps * _LEAST_ROUND_OFF > allowed:
        return False
    checked = int(np.clip(_CHECKED_SHARE * sweeps * len(times) / batch, 1, sweeps))
    time = float(np.abs(times).max()) * checked / sweeps
    difference = evolved(time, checked, np.float64)
    difference -= evolved(time, checked, np.float32)
    return bool(np.linalg.norm(difference) * sweeps / checked <= allowed)
