"""Grids of evolution times on which the integral over g(t) is exact to a tolerance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc

from pennylane_qcmc.errors import TooLargeError, UnsupportedError
from pennylane_qcmc.filters.lorentz_gaussian import kernel, kernel_norm, response

Range = tuple[float, float]

MAX_TIMES = 500_000
#: A filter that was not planned for may be this many times less accurate than the tolerance.
SLACK = 30
_TAPER = 0.7
_PANEL_NODES = 16
_PANEL_PHASE = 16


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Times 0 = t_0 < t_1 < ..., each standing for t and -t.

    A filter is ``sum_k w_k U(t_k) + conj(w_k) U(-t_k)``, where U evolves by H - ``shift``.

    Attributes:
        widths: The quadrature weight of each time.
        e0_range: The values of E0 for which nothing aliases.
        reach: The largest distance from such an E0 to a frequency of the circuit.
        truncated: Whether the grid integrates up to a hard cut-off, the paper's G_T.
    """

    times: NDArray[np.float64]
    widths: NDArray[np.float64]
    tau: float
    e0_range: Range
    reach: float
    shift: float
    tolerance: float
    truncated: bool = False

    @property
    def cutoff(self) -> float:
        """The longest time."""
        return float(self.widths.sum() if self.truncated else self.times[-1])

    @property
    def signed_times(self) -> NDArray[np.float64]:
        """All times from -t_max to t_max."""
        return np.concatenate([-self.times[:0:-1], self.times])

    @property
    def is_free(self) -> bool:
        """Whether the times are any at all, for optimised weights, and make no quadrature."""
        # Time zero alone may be either. Only a Lorentz-Gaussian's grid has a tau.
        return not self.widths.any() and (len(self.times) > 1 or not self.tau)

    def require_quadrature(self) -> None:
        """Refuse to stand for the Lorentz-Gaussian, if the times are free."""
        if self.is_free:
            raise UnsupportedError(
                "The data are on the few times of an optimised filter, which hold no beta or e0. "
                'Run again with those, or with filter="lorentz-gaussian".'
            )

    def envelope(self, beta: float) -> NDArray[np.float64]:
        """Return the weights of G(H - E0) without their phases."""
        if beta == 0:
            return np.where(self.times == 0, 0.5, 0.0)
        self.require_quadrature()
        if self.truncated:
            if beta >= self.times[_PANEL_NODES] / 2:
                return self.widths * kernel(self.times, beta, self.tau)
        elif len(self.times) > 1:
            loose = min(SLACK * self.tolerance, 0.01)
            bandwidth = 2 * np.pi / self.times[1]
            if self.cutoff < _cutoff(beta, self.tau, loose):
                raise UnsupportedError(
                    f"The data end at time {self.cutoff:.3g}, too early for beta = {beta:g}. "
                    "Run again with that beta."
                )
            if self.reach + _margin(beta, self.tau, self.tolerance) <= bandwidth * (1 + 1e-9):
                return self.widths * kernel(self.times, beta, self.tau)
            tapers = self.cutoff >= _TAPER * self.tau * _sigmas(loose)
            if tapers and _nyquist(self.reach, self.tau, loose) <= bandwidth:
                return self._band_limited(beta, bandwidth)
            if self.reach + _margin(beta, self.tau, loose) <= bandwidth:
                return self.widths * kernel(self.times, beta, self.tau)
        raise UnsupportedError(
            f"The times of the data are too far apart for beta = {beta:g}, whose kernel is "
            "narrower. Run again with that beta, or with the subspace that holds it."
        )

    def weights(self, beta: float, e0: NDArray[np.float64] | float) -> NDArray[np.complex128]:
        """Return the weights of G(H - e0), with a row for each ``e0`` if it is an array."""
        return self.envelope(beta) * self.phases(e0)

    def phases(self, e0: NDArray[np.float64] | float) -> NDArray[np.complex128]:
        """Return exp(i (e0 - shift) t)."""
        return np.exp(1j * np.multiply.outer(np.subtract(e0, self.shift), self.times))

    def _band_limited(self, beta: float, bandwidth: float) -> NDArray[np.float64]:
        """Return weights that give G at every frequency within reach, however narrow g is.

        They are the Fourier series of G, joined smoothly to its next period half way there.
        """
        count = 8 * len(self.times)
        omega = np.arange(count // 2 + 1) * bandwidth / count
        blend = erfc((omega - bandwidth / 2) * _TAPER * self.tau / math.sqrt(2)) / 2
        periodic = blend * response(omega, beta, self.tau)
        periodic += (1 - blend) * response(bandwidth - omega, beta, self.tau)
        return np.fft.irfft(periodic, count)[: len(self.times)] * self.widths / self.times[1]


def time_grid(
    betas: Sequence[float],
    tau: float,
    frequencies: Range,
    e0_range: Range,
    *,
    tolerance: float,
    shift: float = 0.0,
    max_time: float | None = None,
) -> TimeGrid:
    """Return the coarsest grid that gives G(H - E0) to ``tolerance``, relative to C.

    A step dt repeats the filter every 2 pi / dt in energy, so the step is set to keep the first
    repeat clear of ``frequencies``, the bounds on the circuit's spectrum. The cut-off comes from
    the Gaussian tail, unless ``max_time`` is shorter.

    >>> len(time_grid([3.0], 6.0, (-20, 20), (-15, -12), tolerance=1e-6).times)
    160
    """
    reach = reach_of(frequencies, e0_range)
    positive = [beta for beta in betas if beta > 0]
    if not positive:
        return TimeGrid(np.zeros(1), np.zeros(1), tau, e0_range, reach, shift, tolerance)
    if max(positive) > 20 * tau:
        raise ValueError(
            f"tau = {tau:g} is so far below beta = {max(positive):g} that the kernel vanishes. "
            "Take tau near 2 beta, or leave it out."
        )
    cutoff = _cutoff(max(positive), tau, tolerance)
    if max_time is not None and max_time < cutoff:
        times, widths = _panels(min(positive), min(tau, _PANEL_PHASE / (reach or 1)), max_time)
        return TimeGrid(times, widths, tau, e0_range, reach, shift, tolerance, truncated=True)
    bandwidth = reach + max(_margin(beta, tau, tolerance) for beta in positive)
    if (nyquist := _nyquist(reach, tau, tolerance)) < bandwidth:
        bandwidth, cutoff = nyquist, max(cutoff, _TAPER * tau * _sigmas(tolerance))
    step = 2 * np.pi / bandwidth
    _check_count(cutoff / step)
    times = np.arange(math.ceil(cutoff / step) + 1, dtype=np.float64) * float(step)
    return TimeGrid(times, uniform_widths(times), tau, e0_range, reach, shift, tolerance)


def reach_of(frequencies: Range, e0_range: Range) -> float:
    """Return the largest distance between a frequency and an E0."""
    return max(frequencies[1] - e0_range[0], e0_range[1] - frequencies[0])


def uniform_widths(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the widths of evenly spaced times. Time zero stands for itself twice."""
    return np.where(times == 0, times[1] / 2, times[1])


def _sigmas(tolerance: float) -> float:
    return math.sqrt(-2 * math.log(tolerance))


@lru_cache(maxsize=1024)
def _margin(beta: float, tau: float, tolerance: float) -> float:
    """Return the distance from E0 beyond which G is below the tolerance."""
    level = tolerance * kernel_norm(beta, tau)
    distances = np.linspace(0, -math.log(level) / beta + _sigmas(tolerance) / tau, 257)
    return float(distances[np.argmax(response(distances, beta, tau) <= level)])


def _nyquist(reach: float, tau: float, tolerance: float) -> float:
    """Return the bandwidth at which band-limited weights serve every beta."""
    return 2 * (reach + _sigmas(tolerance) / (_TAPER * tau))


@lru_cache(maxsize=1024)
def _cutoff(beta: float, tau: float, tolerance: float) -> float:
    """Return a time T beyond which g holds less than the tolerance: 2 g(T) tau^2 / T bounds it."""
    times = np.linspace(1, _sigmas(tolerance) + 1, 257) * tau
    small = 2 * kernel(times, beta, tau) * tau**2 / times < tolerance * kernel_norm(beta, tau)
    return float(times[np.argmax(small)]) if small.any() else math.inf


def _panels(
    first: float, widest: float, end: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return Gauss-Legendre panels up to ``end``, narrow near zero where g is sharp."""
    _check_count(_PANEL_NODES * end / widest)
    edges = [0.0]
    while edges[-1] < end:
        edges.append(min(end, edges[-1] + min(widest, max(first, edges[-1]))))
    nodes, weights = np.polynomial.legendre.leggauss(_PANEL_NODES)
    halves = np.diff(edges)[:, None] / 2
    times = np.array(edges[:-1])[:, None] + halves * (nodes + 1)
    return np.append(0.0, times), np.append(0.0, halves * weights)


def _check_count(count: float) -> None:
    if count > MAX_TIMES:
        raise TooLargeError(
            f"The integral needs {count:.3g} evolution times, above the limit of {MAX_TIMES}: "
            "their number grows as tau times the width of the spectrum. Lower beta and tau, "
            "bring e0 near the spectrum, or freeze the deepest orbitals."
        )
