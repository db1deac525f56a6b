"""The bases of filters over which correlations are kept."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.errors import UnsupportedError, warn
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.filters.grid import SLACK, Range, TimeGrid

# Finding a basis of r filters on n times costs r^2 n. This much takes about half a minute.
_SLOW_BASIS = 2e10


def subspace_betas(beta: float, size: int) -> tuple[float, ...]:
    """Return the paper's beta_a = a beta / d for a = 1 to d."""
    return tuple(beta * (a / size) for a in range(1, size + 1))


@dataclass(frozen=True, eq=False)
class Basis:
    """Orthonormal filters, whose real combinations are the filters that data can answer for.

    ``vectors`` has a row of weights per filter. With none, the basis is the times themselves:
    a cosine and a sine filter for each, which span every filter.

    If it is ``anchored``, the bra does not evolve. Data are then Re <psi| O |F psi>, in one row.
    """

    grid: TimeGrid
    vectors: NDArray[np.complex128] | None = None
    anchored: bool = False

    @classmethod
    def window(cls, grid: TimeGrid, betas: Sequence[float]) -> Basis:
        """Span the filters of ``betas`` for every E0 in the grid's range."""
        low, high = grid.e0_range
        half = (high - low) / 2
        count = math.ceil(0.6 * half * grid.cutoff) + 10 if half else 1
        offsets = half * np.cos(np.pi / 2 * np.arange(count) / count)
        envelopes = np.array([grid.envelope(beta) for beta in betas])
        envelopes /= np.linalg.norm(envelopes, axis=1, keepdims=True)
        _, sizes, rows = np.linalg.svd(envelopes, full_matrices=False)
        envelopes = (sizes[:, None] * rows)[sizes > grid.tolerance / 10]
        if (len(envelopes) * count) ** 2 * len(grid.times) > _SLOW_BASIS:
            warn(
                f"Preparing filters on {len(grid.times):,} evolution times may take minutes. Their "
                "number grows with beta and tau: lower those, or leave them to the solver."
            )
        # About the middle of the window, even and odd parts are orthogonal and real.
        blocks = []
        for wave, factor in ((np.cos, 1), (np.sin, 1j)):
            family = envelopes[:, None] * wave(np.outer(offsets, grid.times))
            tall = family.reshape(-1, len(grid.times)).T  # LAPACK is far slower on wide matrices.
            columns, sizes, _ = np.linalg.svd(tall, full_matrices=False)
            blocks.append(factor * columns.T[sizes > grid.tolerance])
        return cls(grid, np.vstack(blocks) * grid.phases(low + half))

    def narrowed(self, chosen: Filter) -> Basis:
        """Return the basis of the one filter ``chosen``, just as this basis represents it."""
        weights = self.weights_of(self.coordinates(chosen))
        return Basis(self.grid, weights[None] / np.linalg.norm(weights))

    def __len__(self) -> int:
        return 2 * len(self.grid.times) if self.vectors is None else len(self.vectors)

    @property
    def e0_range(self) -> Range:
        """The values of E0 that the basis supports."""
        return self.grid.e0_range

    @property
    def weights(self) -> NDArray[np.complex128]:
        """A row of weights for each basis filter."""
        return np.eye(len(self)).view(complex) if self.vectors is None else self.vectors

    def row(self, sums: NDArray[np.complex128]) -> NDArray[np.float64]:
        """Return anchored matrices from correlations, with the signed times as the last axis."""
        middle = len(self.grid.times) - 1
        row = np.ascontiguousarray(sums[..., middle:].conj() + sums[..., middle::-1]).view(float)
        return (row if self.vectors is None else row @ self.vectors.view(float).T)[..., None, :]

    def weights_of(self, coordinates: NDArray[np.float64]) -> NDArray[np.complex128]:
        """Return the weights of filters that are given in this basis."""
        flat = coordinates if self.vectors is None else coordinates @ self.vectors.view(float)
        return np.ascontiguousarray(flat).view(complex)

    def coordinates(self, chosen: Filter) -> NDArray[np.float64]:
        """Return a filter in this basis, or refuse if it lies outside."""
        self._check_range(np.array(chosen.e0s))
        parts = chosen.parts(self.grid)
        scale = np.linalg.norm(parts, axis=1).sum()
        return self._project(parts.sum(axis=0), scale, chosen.betas[-1])

    def family(self, betas: Sequence[float], e0s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the coordinates of G for each E0 (first axis) and beta (second axis)."""
        self._check_range(e0s)
        phases = self.grid.phases(e0s)
        envelopes = ((beta, self.grid.envelope(beta)) for beta in betas)
        return np.stack(
            [self._project(phases * w, math.sqrt(w @ w), beta) for beta, w in envelopes], axis=1
        )

    def _project(
        self, weights: NDArray[np.complex128], scale: float, beta: float
    ) -> NDArray[np.float64]:
        flat = weights.view(float)
        if self.vectors is None:
            return flat
        rows = self.vectors.view(float)
        coordinates = flat @ rows.T
        missed = np.linalg.norm(flat - coordinates @ rows, axis=-1).max()
        if missed > min(SLACK * self.grid.tolerance, 0.01) * scale:
            raise UnsupportedError(
                f"The data were kept for a window of filters that does not hold beta = {beta:g} "
                "at this e0. Run again with that beta or subspace."
            )
        return coordinates

    def _check_range(self, e0s: NDArray[np.float64]) -> None:
        low, high = self.e0_range
        margin = 1e-12 * max(abs(low), abs(high))
        outside = e0s[(e0s < low - margin) | (e0s > high + margin)]
        if outside.size:
            held = f"only e0 = {low!r}" if low == high else f"e0 from {low:.6g} to {high:.6g}"
            raise UnsupportedError(
                f"The data support {held}, not {outside[0]:.6g}. Run again with that e0."
            )


def signed_weights(weights: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Spread weights over the grid's ``signed_times``, along the last axis."""
    parts = [weights[..., :0:-1].conj(), 2 * weights[..., :1].real, weights[..., 1:]]
    return np.concatenate(parts, axis=-1)
