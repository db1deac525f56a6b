"""Functions of the Hamiltonian applied to the start, without a product formula."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pennylane_qcmc.engine.layout import Layout
from pennylane_qcmc.engine.sums import add_product
from pennylane_qcmc.memory import require_memory

_LARGEST_MATRIX = 512
_CHUNK = 16


class Spectral:
    """Applies f(H) by diagonalising a small sector, or as a Chebyshev series on a large one."""

    def __init__(self, layout: Layout, start: np.ndarray) -> None:
        self._layout, self._start = layout, start
        low, high = layout.frequency_range
        self._centre = (low + high) / 2
        self._radius = (high - low) / 2 + 1e-9 * max(-low, high) or 1.0

    def seconds(self) -> float:
        """Estimate one evolution's share of the work: all times use the same series."""
        dimension = len(self._start)
        if dimension <= _LARGEST_MATRIX:
            return 1e-7 * dimension + 1e-9 * dimension**2
        return 4 * (self._layout.product_seconds + 5e-9 * dimension) + 2e-7 * dimension

    def apply(
        self,
        functions: Callable[[np.ndarray], np.ndarray],
        longest: float,
        out: np.ndarray,
        room: float,
    ) -> None:
        """Add f(H) psi to each row of ``out``, within ``room`` bytes.

        ``functions(energies)`` has a row for each f, which sums exp(-iEt) over |t| <= longest.
        """
        if len(self._start) <= _LARGEST_MATRIX:
            energies, components = self._eigensystem
            add_product(out, functions(energies), components)
            return
        from scipy.fft import dct

        # Bessel functions J_k(r) fall below 1e-16 within 12 r^(1/3) orders past k = r.
        reach = self._radius * longest
        degree = int(reach + 12 * reach ** (1 / 3)) + 16
        what = f"Exact evolution to time {longest:.3g}"
        require_memory(48.0 * degree * len(out), room, what, "Use a product formula")
        nodes = np.cos(np.pi * (np.arange(degree) + 0.5) / degree)
        series = dct(functions(self._centre + self._radius * nodes), axis=1) / degree
        series[:, 0] /= 2
        chunk = int(np.clip(room // (16 * len(self._start)) - 4, 1, _CHUNK))
        polynomials = np.empty((chunk, len(self._start)), dtype=out.dtype)
        previous, current = np.zeros_like(self._start), self._start
        for first in range(0, degree, chunk):
            count = min(chunk, degree - first)
            for k in range(count):
                polynomials[k] = current
                following = self._layout.product(current)
                following -= self._centre * current
                following *= (2 if first + k else 1) / self._radius
                following -= previous
                previous, current = current, following
            add_product(out, series[:, first : first + count], polynomials[:count])

    @cached_property
    def _eigensystem(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the energies, and in rows the start's part along each eigenvector."""
        identity = np.eye(len(self._start), dtype=self._start.dtype)
        matrix = np.array([self._layout.product(column) for column in identity]).T
        energies, vectors = np.linalg.eigh(matrix)
        return energies, np.ascontiguousarray((vectors * (self._start @ vectors.conj())).T)
