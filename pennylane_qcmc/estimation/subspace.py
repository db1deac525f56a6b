"""Energies of noiseless data in spans of filters, guarded against round-off."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.sums import Sums

# The relative error allowed for in a stored matrix: a sum over many amplitudes and times.
_ROUND_OFF = 2e-15
_NULL = 1e-12


@dataclass(frozen=True, eq=False)
class Pencil:
    """The overlap and energy matrices of one noiseless round.

    The energy matrix is raised by a bound on the round-off in both. So every Rayleigh quotient
    stays above the exact ground-state energy, and a state whose norm is lost looks high, not low.
    """

    overlap: NDArray[np.float64]
    energy: NDArray[np.float64]
    size: float
    scale: float

    @classmethod
    def of(cls, sums: Sums, energy: int) -> Pencil:
        """Take the matrices of observable number ``energy`` from a round."""
        overlap, matrix = sums.matrices[0, 0], sums.matrices[0, 1 + energy]
        size = float(np.linalg.norm(overlap)) or 1.0
        grid = sums.basis.grid
        scale = max(
            float(np.linalg.norm(matrix)) / size, *(abs(e0 - grid.shift) for e0 in grid.e0_range)
        )
        return cls(overlap, matrix + _ROUND_OFF * size * scale * np.eye(len(matrix)), size, scale)

    def lowest(
        self, spans: NDArray[np.float64], tolerance: float
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the lowest energy in each span (first axis), and its amplitudes on the filters.

        Combinations of filters that cancel to within ``tolerance`` are left out.
        """
        # Orthonormal filters keep the round-off of nearly equal ones out of the small matrices.
        mixing, sizes, rows = np.linalg.svd(spans, full_matrices=False)
        kept = sizes > 10 * tolerance * sizes[:, :1]
        rows = rows * kept[:, :, None]
        flat = rows.reshape(-1, rows.shape[2])
        overlap, energy = (
            (flat @ matrix).reshape(rows.shape) @ rows.swapaxes(1, 2)
            for matrix in (self.overlap, self.energy)
        )
        levels, vectors = self._solve(overlap, energy)
        vectors = vectors[:, :, 0] / np.where(kept, sizes, np.inf)
        return levels[:, 0], np.einsum("nab,nb->na", mixing, vectors)

    def levels(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the energies in the span of the whole basis, rising, and their coordinates."""
        norms, vectors = np.linalg.eigh(self.overlap)
        kept = norms > _NULL * self.size
        whiten = vectors[:, kept] / np.sqrt(norms[kept])
        levels, vectors = np.linalg.eigh(whiten.T @ self.energy @ whiten)
        return levels, whiten @ vectors

    def _solve(
        self, overlap: NDArray[np.float64], energy: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        norms, vectors = np.linalg.eigh(overlap)
        kept = norms > _NULL * self.size
        whiten = vectors / np.sqrt(np.where(kept, norms, np.inf))[..., None, :]
        matrix = whiten.swapaxes(-1, -2) @ energy @ whiten
        # Directions that were left out are parked above every true level.
        ceiling = 2 * np.linalg.norm(matrix, axis=(-1, -2))[..., None] + self.scale + 1e-300
        matrix += (ceiling * ~kept)[..., None] * np.eye(norms.shape[-1])
        levels, vectors = np.linalg.eigh(matrix)
        found = np.arange(norms.shape[-1]) < kept.sum(axis=-1, keepdims=True)
        return np.where(found, levels, np.inf), whiten @ vectors


def project(
    parts: Sequence[Sums], observables: Sequence[int], spans: Sequence[NDArray[np.float64]]
) -> NDArray[np.float64]:
    """Return the data within spans of filters, given in each part's own coordinates.

    The result is indexed by replica, observable (0 for the identity), span, a and b.
    """
    blocks = []
    for part, span in zip(parts, spans, strict=True):
        flat = span.reshape(-1, span.shape[2])
        blocks += [
            (flat @ replica[list(observables)]).reshape(-1, *span.shape) @ span.swapaxes(1, 2)
            for replica in part.matrices
        ]
    return np.array(blocks)
