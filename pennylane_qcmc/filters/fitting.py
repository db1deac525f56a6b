"""Functions of the energy as a polynomial plus a few waves, for the fewest shots.

A polynomial's trace is known classically, and each wave exp(-iEt) is measured. If time t gets a
share p_t of the shots, amplitudes a_t leave a variance of sum |a_t|^2 / p_t. Amplitudes and shares
are improved in turn, which leaves most times without any.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

Real = NDArray[np.float64]

_ITERATIONS = 12
# The longest time counts as this much dearer than the shortest, for its deeper circuit.
_DEPTH_PRICE = 0.2
# A time with less of the shots than this is dropped.
_LEAST_SHARE = 1e-4
# A step of pi would just do. Finer ones give smaller amplitudes, which is worth it for few times.
_FINE_STEP = 1.0
_COARSE_STEP = 2.4
_MANY_TIMES = 100
#: A fit with times up to this takes some seconds, and their cube from there on.
LONGEST = 2000


class Fit(NamedTuple):
    """Functions (columns) on -1 <= x <= 1: ``T_k(x) polynomial + Re exp(-ixt) amplitudes``.

    Attributes:
        shares: Of the shots, for each of ``times``.
        misses: The largest error of each function.
    """

    times: Real
    shares: Real
    amplitudes: NDArray[np.complex128]
    polynomial: Real
    misses: Real

    @property
    def weights(self) -> NDArray[np.complex128]:
        """Each function's waves (rows) as the weights of a filter that is centred at x = -1."""
        return self.amplitudes.T * np.exp(1j * self.times) / 2

    @property
    def spreads(self) -> Real:
        """The error that one shot leaves in each function."""
        return np.sqrt(1 / self.shares @ np.abs(self.amplitudes) ** 2, dtype=np.float64)


def times_up_to(longest: float) -> Real:
    """Return evenly spaced times from 0, close enough that no wave repeats within the interval."""
    step = _FINE_STEP if longest < _MANY_TIMES * _FINE_STEP else _COARSE_STEP
    return np.arange(math.ceil(longest / step) + 1, dtype=np.float64) * step


def nodes_for(times: Real) -> Real:
    """Return points that pin down waves of these times, up to the ends of the interval."""
    return chebyshev.chebpts2(int(2 * times.max()) + 100)


def fit(times: Real, values: Real, degree: int, mixtures: Any, tolerance: float) -> Fit:
    """Fit ``values`` at ``nodes_for(times)``, for the least total variance of some ``mixtures``.

    Those are the columns of a matrix, which may be sparse.
    A miss of ``tolerance`` counts as much as amplitudes that add up to 1. A ``degree`` of -1 leaves
    out the polynomial.
    """
    nodes = nodes_for(times)
    powers, phases = chebyshev.chebvander(nodes, degree + 1)[:, :-1], np.outer(nodes, times)
    flat = np.linalg.qr(powers)[0]
    waves = np.stack([np.cos(phases), np.sin(phases)], axis=2).reshape(len(nodes), -1)
    left, rest = (each - flat @ (flat.T @ each) for each in (waves, values))
    prices, used = 1 + _DEPTH_PRICE * times / times.max(), np.arange(len(times))
    sizes, ridge = prices, len(nodes) * tolerance**2
    for _ in range(max(6, min(_ITERATIONS, 1500 // len(times)))):
        kept = sizes >= _LEAST_SHARE * sizes.sum()
        used, shares = used[kept], sizes[kept] / sizes[kept].sum()
        columns, scales = (2 * used[:, None] + [0, 1]).ravel(), np.sqrt(shares / prices[used])
        across, strengths, along = np.linalg.svd(left[:, columns] * scales.repeat(2), False)
        gains = strengths / (strengths**2 + ridge)
        found = (along.T * gains) @ (across.T @ rest) * scales.repeat(2)[:, None]
        amplitudes = found[::2] + 1j * found[1::2]
        sizes = np.linalg.norm(amplitudes @ mixtures, axis=1) + 1e-300
    rest = values - waves[:, columns] @ found
    polynomial = np.linalg.lstsq(powers, rest)[0]
    misses = np.abs(rest - powers @ polynomial).max(axis=0)
    return Fit(times[used], shares, amplitudes, polynomial, misses)
