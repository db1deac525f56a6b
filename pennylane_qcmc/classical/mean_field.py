"""The Hartree-Fock determinant of one- and two-electron integrals, restricted or not.

The integrals are over orthonormal orbitals, and come as ``Integrals.by_spin`` gives them: ``one``
for up and down electrons, and ``two`` for up-up, up-down and down-down pairs. The energy is
minimised directly, since SCF iterations swing between sites without settling. PySCF would do as
well, but files of integrals are read without it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.ties import canonical_vectors, lowest_first, ranks

Tensor = NDArray[Any]

#: Descents from random orbitals, which leave the saddles that a lattice's symmetry makes.
_RANDOM_DESCENTS = 3
#: Energies that differ by less than this share of the largest integral are equal.
_EQUAL = 1e-7


def fock_matrices(one: Tensor, two: Tensor, densities: Tensor) -> Tensor:
    """Return the mean field that each spin feels, from the density matrix of each."""
    up, down = densities
    across = np.einsum("pqrs,sr->pq", two[1], down), np.einsum("pqrs,qp->rs", two[1], up)
    coulomb = np.einsum("apqrs,asr->apq", two[::2], densities)
    return one + np.array(across) + coulomb - np.einsum("apsrq,asr->apq", two[::2], densities)


@dataclass(frozen=True, eq=False)
class MeanField:
    """A determinant whose energy no small change of its orbitals lowers.

    Attributes:
        orbitals: One unitary matrix if the spins share their orbitals, and else one for each.
            Each spin fills the first columns.
        energy: Without any constant.

    >>> hopping, repulsion = np.array([np.eye(2) - 1] * 2), np.zeros((3, 2, 2, 2, 2))
    >>> round(MeanField.relaxed(hopping, repulsion, (1, 1), np.eye(2)[None]).energy, 8)
    -2.0
    """

    one: Tensor
    two: Tensor
    electrons: tuple[int, int]
    orbitals: Tensor
    energy: float

    @classmethod
    def relaxed(
        cls, one: Tensor, two: Tensor, electrons: tuple[int, int], guess: Tensor
    ) -> MeanField:
        """Descend from the orbitals ``guess``, whose symmetries the descent keeps."""
        import scipy.optimize

        kind, scale = np.result_type(one, two), _scale(one, two)

        def energy(flat: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
            # The columns span each spin's occupied space, and need not be orthonormal.
            columns = _filled(flat.view(kind).reshape(guess.shape), electrons)
            duals = [c @ np.linalg.inv(c.conj().T @ c) for c in columns]
            densities = np.array(
                [c @ dual.conj().T for c, dual in zip(columns, duals, strict=True)]
            )
            fock, gradient = fock_matrices(one, two, densities), np.zeros(guess.shape, kind)
            for spin, dual in enumerate(duals):
                force = fock[spin] @ dual
                gradient[spin % len(guess), :, : dual.shape[1]] += force - densities[spin] @ force
            total = np.vdot(densities, one + fock).real / 2
            return total / scale, 2 * gradient.ravel().view(float) / scale

        options = {"maxiter": 1000, "ftol": 0, "gtol": 1e-8}
        flat = guess.astype(kind).ravel().view(float)
        found = scipy.optimize.minimize(energy, flat, jac=True, method="L-BFGS-B", options=options)
        orbitals = np.linalg.qr(found.x.view(kind).reshape(guess.shape))[0]
        return cls(one, two, electrons, orbitals, float(found.fun * scale))

    def lowest(self) -> MeanField:
        """Return this solution, or a lower one that other first orbitals lead to."""
        rng, best = np.random.default_rng(0), self
        tolerance, shape = _EQUAL * _scale(self.one, self.two), self.orbitals.shape
        guesses = [np.array([_eigenvectors(one, tolerance)[1] for one in self.one[: shape[0]]])]
        guesses += [np.linalg.qr(rng.normal(size=shape))[0] for _ in range(_RANDOM_DESCENTS)]
        for guess in guesses:
            other = self.relaxed(self.one, self.two, self.electrons, guess)
            best = other if other.energy < best.energy - tolerance else best
        return best

    def filled(self) -> list[Tensor]:
        """Return the occupied orbitals of each spin."""
        return _filled(self.orbitals, self.electrons)

    def canonical_orbitals(self, irreps: NDArray[np.int64]) -> Tensor:
        """Return the full, half-filled and empty orbitals by rising energy, each of one irrep."""
        densities = np.array([columns @ columns.conj().T for columns in self.filled()])
        fields = fock_matrices(self.one, self.two, densities)
        if len(self.orbitals) == 1:
            densities, fields = densities.sum(axis=0)[None], fields.mean(axis=0)[None]
        tolerance, sets = _EQUAL * _scale(self.one, self.two), []
        for density, fock in zip(densities, fields, strict=True):
            filling, natural = np.linalg.eigh(density)
            within = (filling.round()[:, None] == filling.round()) * (
                natural.conj().T @ fock @ natural
            )
            # The shift orders the three kinds, whatever their energies.
            matrix = natural @ within @ natural.conj().T - (2 * np.linalg.norm(fock) + 1) * density
            energies, orbitals = np.zeros(len(fock)), np.zeros_like(matrix)
            for irrep in np.unique(irreps):
                block = np.ix_(irreps == irrep, irreps == irrep)
                energies[irreps == irrep], orbitals[block] = _eigenvectors(matrix[block], tolerance)
            sets.append(orbitals[:, lowest_first(energies, tolerance)])
        return np.array(sets)


def _filled(orbitals: Tensor, electrons: tuple[int, int]) -> list[Tensor]:
    return [orbitals[0, :, : electrons[0]], orbitals[-1, :, : electrons[1]]]


def _eigenvectors(matrix: Tensor, tolerance: float) -> tuple[NDArray[np.float64], Tensor]:
    levels, vectors = np.linalg.eigh(matrix)
    return levels, canonical_vectors(vectors, ranks(levels, tolerance))


def _scale(one: Tensor, two: Tensor) -> float:
    return float(max(np.abs(one).max(), np.abs(two).max())) or 1.0
