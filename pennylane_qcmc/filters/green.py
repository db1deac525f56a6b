"""exp(-t x) and 1 / (i w - x) as sums of waves on one set of times, where x is H - E0."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pennylane_qcmc.filters.fitting import LONGEST, Fit, fit, nodes_for, times_up_to

Real = NDArray[np.float64]

# The shortest fit has times up to this over the radius: a few oscillations across the interval.
_SHORTEST = 8.0
# The fit's own error is weighed as this many times as harmful as noise.
_EXACTNESS = 15
# Times twice as long take three times the gates, so they have to cut the error by this factor.
_WORTH_DOUBLING = 1.25


@dataclass(frozen=True, eq=False)
class GreenKernels:
    """The kernels of a Green's function: each time's, and each frequency's two real parts."""

    times: Real
    frequencies: Real

    def at(self, x: Real) -> NDArray[np.complex128]:
        """Return every time's and then every frequency's kernel (columns)."""
        decays = np.exp(-np.outer(x, self.times))
        return np.hstack([decays, 1 / (1j * self.frequencies - x[:, None])])

    def sizes(self, low: float) -> Real:
        """Return the most that each can be from ``low`` up, and for a time at least 1."""
        growths = np.exp(-min(low, 0) * self.times)
        return np.append(growths, 1 / np.hypot(self.frequencies, max(low, 0)))

    def derivatives(self, low: float, order: int) -> Real:
        """Return the most that each one's derivative of this order can be from ``low`` up."""
        by_time = self.times**order * np.exp(-low * self.times)
        return np.append(
            by_time, math.factorial(order) * self.sizes(low)[len(by_time) :] ** (order + 1)
        )

    def resolution(self, low: float) -> float:
        """Return the distance from ``low`` over which the steepest kernel changes much."""
        gap = max(low, 0)
        decay = max(1 / self.times.max() if self.times.any() else np.inf, gap / 3)
        return float(min(decay, np.hypot(self.frequencies, gap).min(initial=np.inf)))

    def joined(self, parts: NDArray[Any]) -> NDArray[np.complex128]:
        """Put the imaginary parts, which come last along the last axis, with the real ones."""
        real, imaginary = np.split(parts, [len(self.times) + len(self.frequencies)], axis=-1)
        values = real.astype(complex)
        values[..., len(self.times) :] += 1j * imaginary
        return values

    def fitted(self, low: float, radius: float, noise: float) -> Fit:
        """Return the fit from ``low`` to ``low + 2 radius`` with the shortest times that pay.

        ``noise`` is the error that all the shots would leave in a mean of signs.
        """
        fits = self._fits(low, radius, noise)
        best, least = next(fits)
        for found, error in fits:
            # While the times are far too short, the error falls slowly too.
            if least <= _WORTH_DOUBLING * error and least < 10 * noise:
                break
            best, least = found, error
        return best

    def _fits(self, low: float, radius: float, noise: float) -> Iterator[tuple[Fit, float]]:
        """Yield ever longer fits, each with the worst of its errors over that kernel's scale."""
        sizes, count = self.sizes(low), len(self.times)
        # The frequencies count by their absolute errors, and together as much as the times.
        by_time, by_frequency = sizes[:count], np.tile(sizes[count:], 2)
        scales = np.append(by_time, np.full_like(by_frequency, by_frequency.max(initial=0)))
        worths = np.append(by_time * count**0.5, 0 * by_frequency + np.linalg.norm(sizes[count:]))
        longest = _SHORTEST
        while longest < 2 * LONGEST:
            times = times_up_to(min(longest, LONGEST))
            values = self.at(low + radius * (nodes_for(times) + 1))
            parts = np.hstack([values.real, values[:, count:].imag])
            found = fit(times, parts, -1, sparse.diags(1 / worths), noise / _EXACTNESS)
            errors = np.hypot(noise * found.spreads, found.misses)
            yield found, float((errors / scales).max())
            longest *= 2
