"""The first terms of the high-temperature series, Tr(O H^k), by multiplying Pauli words."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.ensemble import Ensemble
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows

#: The degree is fixed, so that the work is polynomial in the number of terms.
DEGREE = 6
# A product of two sums may hold this many bits, which takes about a second.
_MOST_BITS = 4e7


class Words(NamedTuple):
    """The operator ``sum_j values[j] X^x[j] Z^z[j]``, which need not be Hermitian."""

    x: NDArray[np.bool_]
    z: NDArray[np.bool_]
    values: NDArray[np.complex128]

    @classmethod
    def of(cls, terms: PauliSum) -> Words:
        """Return a sum's terms, with its constant as the last."""
        x, z = (np.pad(bits, ((0, 1), (0, 0))) for bits in (terms.x, terms.z))
        return cls(x, z, np.append(terms.coefficients, terms.constant) * 1j ** (x & z).sum(axis=1))

    @classmethod
    def joined(cls, real: PauliSum, imaginary: PauliSum) -> Words:
        """Return the operator B + iC."""
        return cls.concatenate([cls.of(real), cls.of(imaginary).scaled(1j)]).merged()

    @classmethod
    def concatenate(cls, parts: Sequence[Words]) -> Words:
        """Return the sum of some operators, with all their words in turn."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def times(self, other: Words, *, diagonal: bool = False) -> Words:
        """Return the product, or only its diagonal. Too large a one raises ``OverflowError``."""
        kinds = np.zeros(len(self.x) + len(other.x), np.intp)
        if diagonal:
            kinds = distinct_rows(np.vstack([self.x, other.x]))[1]
        ours, theirs = kinds[: len(self.x)], kinds[len(self.x) :]
        order = np.argsort(theirs, kind="stable")
        first, last = (theirs[order].searchsorted(ours, side) for side in ("left", "right"))
        if (counts := last - first).sum() * self.x.shape[1] > _MOST_BITS:
            raise OverflowError
        left = np.repeat(np.arange(len(ours)), counts)
        right = order[np.arange(len(left)) + (last - np.cumsum(counts))[left]]
        signs = 1 - 2 * ((self.z[left] & other.x[right]).sum(axis=1) % 2)
        values = signs * self.values[left] * other.values[right]
        return Words(self.x[left] ^ other.x[right], self.z[left] ^ other.z[right], values)

    def merged(self) -> Words:
        """Add equal words, and drop those that cancel."""
        first, owner = distinct_rows(np.hstack([self.x, self.z]))
        values = np.zeros(len(first), complex)
        np.add.at(values, owner, self.values)
        kept = np.abs(values) > 1e-15 * np.abs(self.values).max(initial=0)
        return Words(self.x[first[kept]], self.z[first[kept]], values[kept])

    def scaled(self, factor: complex) -> Words:
        """Return a multiple."""
        return Words(self.x, self.z, factor * self.values)

    def applied(
        self, rows: NDArray[np.bool_], amplitudes: NDArray[Any]
    ) -> tuple[NDArray[np.bool_], NDArray[np.complex128]]:
        """Act on a state that is given by its basis states and their amplitudes.

        Words that cancel leave round-off, which would widen the sector, so that is dropped.
        """
        moved = np.vstack([rows ^ x for x in self.x])
        signs = np.array([1 - 2 * (rows[:, z].sum(axis=1) % 2) for z in self.z])
        terms = (self.values[:, None] * signs * amplitudes).ravel()
        first, owner = distinct_rows(moved)
        values = np.zeros(len(first), complex)
        np.add.at(values, owner, terms)
        kept = np.abs(values) > 1e-14 * np.abs(terms).max()
        return moved[first[kept]], values[kept]


def trace_moments(
    ensemble: Ensemble, hamiltonian: PauliSum, observables: Sequence[PauliSum]
) -> NDArray[np.float64]:
    """Return the mean over the states of O H^k, for each O (rows) and k up to what is cheap.

    The identity is the first O, and the others count without their constants.
    """
    one, words = Words.of(PauliSum.identity(ensemble.n_qubits)), Words.of(hamiltonian)
    lefts = [one, *(Words.of(each.take(slice(None))) for each in observables)]
    right, columns = one, []
    try:
        for power in range(DEGREE + 1):
            if power % 2:
                right = right.times(words).merged()
            elif power:
                lefts = [left.times(words).merged() for left in lefts]
            diagonals = (left.times(right, diagonal=True) for left in lefts)
            columns.append([(each.values @ ensemble.word_means(each.z)).real for each in diagonals])
    except OverflowError:
        pass
    return np.transpose(columns)
