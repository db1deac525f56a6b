"""Two-electron integrals as squares of one-electron operators, each diagonal in some orbitals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.ties import canonical_vectors, largest_first, ranks
from pennylane_qcmc.readouts.fermion_form import FermionForm

# Squares below this share of the largest are the integrals' own noise, and far below any shots'.
_NEGLIGIBLE = 1e-9
# Operators commute, and their eigenvalues are equal, if they miss by less than this share. The
# eigenvectors of close levels magnify round-off, which must not decide either.
_EQUAL = 1e-8
# A preference is tilted by this much, so that it tells even equal orbitals apart.
_TILT = 1e-3


@dataclass(frozen=True, eq=False)
class Squares:
    """The sum of ``weights[r]`` times the square of the operator ``matrices[r]`` (spin, p, q)."""

    weights: NDArray[np.float64]
    matrices: NDArray[np.float64]

    @classmethod
    def of(cls, form: FermionForm) -> Squares:
        """Diagonalise the integrals as a matrix over pairs of orbitals."""
        n = form.qubits.shape[1]
        spin, p, q = np.unravel_index(np.unique(form.two_body.nonzero()[0]), (2, n, n))
        spin, p, q = spin[p <= q], p[p <= q], q[p <= q]
        pairs, scale = (spin * n + p) * n + q, np.where(p == q, 1, np.sqrt(2))
        sizes, vectors = np.linalg.eigh(
            form.two_body[pairs][:, pairs].toarray() * np.outer(scale, scale)
        )
        kept = np.flatnonzero(np.abs(sizes) > _NEGLIGIBLE * np.abs(sizes).max(initial=0))
        kept = kept[largest_first(np.abs(sizes[kept]))]
        levels = ranks(sizes[kept], _NEGLIGIBLE * np.abs(sizes).max(initial=0) / 10)
        vectors = canonical_vectors(vectors[:, kept], levels)
        matrices = np.zeros((len(kept), 2, n, n))
        matrices[:, spin, p, q] = matrices[:, spin, q, p] = vectors.T / scale
        return cls(sizes[kept] / 2, matrices)

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, selection: Any) -> Squares:
        """Return some of the squares."""
        return Squares(self.weights[selection], self.matrices[selection])

    def commuting_sets(self) -> list[Squares]:
        """Gather the squares whose operators commute, as all do in a Hubbard model."""
        images = self.matrices @ _generic(self.matrices.shape[-1])[:, None]
        sets, waiting = [], np.arange(len(self))
        while len(waiting):
            members, fitting = [], waiting
            while len(fitting):
                first, rest = fitting[0], fitting[1:]
                members.append(first)
                misses = self.matrices[first] @ images[rest] - self.matrices[rest] @ images[first]
                fitting = rest[np.abs(misses).max(axis=(1, 2, 3)) < _EQUAL]
            sets.append(self.take(members))
            waiting = np.setdiff1d(waiting, members)
        return sets

    def orbitals(self, preferred: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return orbitals in which commuting squares are all diagonal."""
        return eigenorbitals(np.tensordot(_generic(len(self)), self.matrices, axes=1), preferred)


def eigenorbitals(
    matrices: NDArray[np.float64], preferred: NDArray[np.float64] | None = None
) -> NDArray[np.float64]:
    """Return each spin's eigenvectors, in the order that moves the orbitals least.

    Where eigenvalues are equal, they diagonalise ``preferred`` too.
    """
    from scipy.optimize import linear_sum_assignment

    levels, orbitals = np.linalg.eigh(matrices)
    tilt = _TILT * np.diag(_generic(matrices.shape[-1]))
    for spin, vectors in enumerate(orbitals):
        edges = np.flatnonzero(np.diff(levels[spin]) > _EQUAL * np.abs(levels).max()) + 1
        choosing = tilt if preferred is None else tilt + preferred[spin]
        for level in np.split(vectors, edges, axis=1):
            level[...] = level @ np.linalg.eigh(level.T @ choosing @ level)[1]
        # Rounding makes ties exact, and those go by the order of the levels.
        vectors[...] = vectors[:, linear_sum_assignment(-(vectors**2).round(6))[1]]
    return orbitals


def _generic(count: int) -> NDArray[np.float64]:
    """Return fixed numbers between 1 and 2 with no relation among them."""
    return 1 + np.random.PCG64(0).random_raw(count) / 2.0**64
