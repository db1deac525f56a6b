"""Spin-free operators between determinants, by the Slater-Condon rules.

A determinant is an integer here. Bit 2p is orbital p's up electron, and bit 2p + 1 its down one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry.jordan_wigner import collected, hermitian_parts
from pennylane_qcmc.problems.pauli import PauliSum

Determinants = NDArray[np.int64]
Array = NDArray[np.float64]

UP_BITS = 0x1555555555555555


@dataclass(frozen=True, eq=False)
class SpinFree:
    """constant + sum one_pq a+_p a_q + 1/2 sum two_pqrs a+_p a+_r a_s a_q, summed over spins.

    >>> singlet_and_triplet = np.array([0b1001, 0b0110])
    >>> SpinFree.spin_squared(2, 2).matrix(singlet_and_triplet, singlet_and_triplet).tolist()
    [[1.0, 1.0], [1.0, 1.0]]
    """

    constant: float
    one: Array
    two: Array

    @classmethod
    def spin_squared(cls, n_orbitals: int, n_electrons: int) -> SpinFree:
        """Return S^2 for a fixed number of electrons."""
        unit = np.eye(n_orbitals)
        exchange = np.einsum("ps,qr->pqrs", unit, unit)
        return cls(n_electrons - n_electrons**2 / 4, 0 * unit, -exchange)

    @classmethod
    def momentum_squared(cls, generator: Array) -> SpinFree:
        """Return Lz^2, from ``axial_generator``."""
        return cls(0.0, -generator @ generator, -2 * np.multiply.outer(generator, generator))

    def terms(self, scale: float) -> PauliSum:
        """Return ``scale`` times the operator, as Pauli words."""
        n_qubits = 2 * len(self.one)
        parts, weights = [], []
        for tensor, order, spins in (
            (self.one, [0, 1], [[0, 0], [1, 1]]),
            (self.two / 2, [0, 2, 3, 1], [[0, 0, 0, 0], [0, 1, 1, 0], [1, 0, 0, 1], [1, 1, 1, 1]]),
        ):
            modes = 2 * np.argwhere(tensor)[:, None, order] + spins
            words, rows = hermitian_parts(modes.reshape(-1, len(order)), n_qubits)
            parts.append(words)
            weights.append(scale * tensor[tensor != 0][rows // len(spins)])
        words = PauliSum.concatenate(parts)
        return collected(words, np.concatenate(weights), scale * self.constant)

    def diagonal(self, determinants: Determinants) -> Array:
        """Return each determinant's expectation value."""
        filled = occupied(determinants, len(self.one)).astype(float)
        levels = np.repeat(self.one.diagonal(), 2) + filled @ np.einsum("ppk->pk", self._field) / 2
        return self.constant + (levels * filled).sum(axis=1)

    def matrix(self, bras: Determinants, kets: Determinants) -> Array:
        """Return <bra|operator|ket> for determinants with the same electrons of each spin."""
        matrix = np.zeros((len(bras), len(kets)))
        changed = np.bitwise_count(bras[:, None] ^ kets)
        rows, columns = np.nonzero(changed == 0)
        matrix[rows, columns] = self.diagonal(kets[columns])

        rows, columns = np.nonzero(changed == 2)
        ket, bra = kets[columns], bras[rows]
        (i, a), sign = _moved(ket, [ket & ~bra, bra & ~ket])
        field = (self._field[a, i] * occupied(ket, len(self.one))).sum(axis=1)
        matrix[rows, columns] = sign * (self.one[a >> 1, i >> 1] + field)

        rows, columns = np.nonzero(changed == 4)
        ket, bra = kets[columns], bras[rows]
        lost, gained = ket & ~bra, bra & ~ket
        bits = [lost & -lost, lost & (lost - 1), gained & (gained - 1), gained & -gained]
        (i, j, b, a), sign = _moved(ket, bits)
        matrix[rows, columns] = sign * (self._direct(a, i, b, j) - self._direct(a, j, b, i))
        return matrix

    def _direct(self, p: NDArray, q: NDArray, r: NDArray, s: NDArray) -> Array:
        """Return (pq|rs) of spin orbitals."""
        return self.two[p >> 1, q >> 1, r >> 1, s >> 1] * ((p ^ q | r ^ s) & 1 == 0)

    @cached_property
    def _field(self) -> Array:
        """At [p, q, k], what an electron in spin orbital k adds to the hopping from q to p."""
        p, q, k = np.indices((2 * len(self.one),) * 3)
        return self._direct(p, q, k, k) - self._direct(p, k, k, q)


def occupied(determinants: Determinants, n_orbitals: int) -> NDArray[np.bool_]:
    """Return a row of spin orbitals for each determinant."""
    return determinants[:, None] >> np.arange(2 * n_orbitals) & 1 == 1


def excitations(determinants: Determinants, n_orbitals: int) -> Determinants:
    """Return the determinants with one or two electrons moved, spins kept, with repetitions."""
    filled, bits = occupied(determinants, n_orbitals), 1 << np.arange(2 * n_orbitals)
    sides = []
    for side in (filled, ~filled):
        singles = np.broadcast_to(bits, side.shape)[side].reshape(len(side), -1)
        first, second = np.triu_indices(singles.shape[1], 1)
        sides.append((singles, singles[:, first] | singles[:, second]))
    moved = np.concatenate(
        [
            (determinants[:, None, None] ^ holes[:, :, None] ^ particles[:, None]).ravel()
            for holes, particles in zip(*sides, strict=True)
        ]
    )
    return moved[np.bitwise_count(moved & UP_BITS) == np.bitwise_count(determinants[0] & UP_BITS)]


def _moved(kets: Determinants, bits: list[Determinants]) -> tuple[list[NDArray], Array]:
    """Apply ladder operators on these bits in turn, and return their spin orbitals and sign."""
    passed = np.zeros(len(kets), int)
    for bit in bits:
        passed += np.bitwise_count(kets & (bit - 1))
        kets = kets ^ bit
    return [np.bitwise_count(bit - 1).astype(np.intp) for bit in bits], 1.0 - 2.0 * (passed & 1)
