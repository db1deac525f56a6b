"""Matrix elements of a Pauli sum between determinants, on any number of qubits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.ties import largest_first
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows

if TYPE_CHECKING:
    import scipy.sparse

Bits = NDArray[np.bool_]

# Signs are tabulated this many at a time, which keeps the table near the cache.
_TABLE = 2**20
# A sum below this share of the largest of its kind is what round-off leaves of a zero.
_ROUND_OFF = 1e-9


@dataclass(frozen=True, eq=False)
class Couplings:
    """An operator's action on some determinants: it takes ``determinants[d]`` to the sum over g
    of ``values[d, g]`` times that determinant with the qubits ``flips[g]`` flipped.
    """

    determinants: Bits
    flips: Bits
    values: NDArray[Any]

    @classmethod
    def of(cls, operator: PauliSum, determinants: Bits) -> Couplings:
        """Tabulate an operator, without its constant."""
        first, group = distinct_rows(operator.x)
        return cls(determinants, operator.x[first], elements(operator, determinants, group))

    def matrix(self, targets: Bits | None = None) -> scipy.sparse.csr_array:
        """Return the operator from the determinants (columns) to ``targets``, or to themselves."""
        import scipy.sparse

        source, group = np.nonzero(self.values)
        own = keys(self.determinants)
        rows = own if targets is None else keys(targets)
        target = positions(own[source] ^ keys(self.flips)[group], rows)
        inside = target >= 0
        entries = self.values[source, group][inside], (target[inside], source[inside])
        return scipy.sparse.csr_array(entries, shape=(len(rows), len(own)))

    def outside(self, amplitudes: NDArray[Any], most: int) -> tuple[Bits, NDArray[Any]]:
        """Apply the operator to a state, and return its largest parts on other determinants."""
        present = np.flatnonzero(amplitudes)
        source, group = np.nonzero(self.values[present])
        source, own = present[source], keys(self.determinants)
        reached, first, index = np.unique(
            own[source] ^ keys(self.flips)[group], return_index=True, return_inverse=True
        )
        sums = np.zeros(len(reached), np.result_type(self.values, amplitudes))
        parts = self.values[source, group] * amplitudes[source]
        np.add.at(sums, index, parts)
        floor = _ROUND_OFF * np.abs(parts[self.flips.sum(axis=1)[group] > 0]).max(initial=0)
        new = np.flatnonzero((positions(reached, own) < 0) & (np.abs(sums) > floor))
        new = new[largest_first(np.abs(sums[new]))[:most]]
        return self.determinants[source[first[new]]] ^ self.flips[group[first[new]]], sums[new]


def elements(operator: PauliSum, determinants: Bits, group: NDArray[np.intp]) -> NDArray[Any]:
    """Return the amplitude with which each group of terms (columns) acts on each determinant.

    The terms of a group must flip the same qubits. What cancels to round-off is exactly zero.
    """
    import scipy.sparse

    factors = (
        operator.coefficients * np.array([1, 1j, -1, -1j])[(operator.x & operator.z).sum(1) % 4]
    )
    factors = factors if factors.imag.any() else factors.real
    shape = (int(group.max(initial=-1)) + 1, len(operator))
    adding = scipy.sparse.csr_array((factors, (group, np.arange(len(operator)))), shape=shape)
    values = np.zeros((len(determinants), shape[0]), factors.dtype)
    z, rows = operator.z.astype(np.float32), max(8, _TABLE // max(1, len(operator)))
    for first in range(0, len(determinants), rows):
        parities = (z @ determinants[first : first + rows].T.astype(np.float32)).astype(np.int16)
        values[first : first + rows] = (adding @ (1 - 2 * (parities & 1))).T
    values[np.abs(values) <= 1e-12 * abs(adding).sum(axis=1)] = 0
    return values


def diagonal(operator: PauliSum, determinants: Bits) -> NDArray[np.float64]:
    """Return each determinant's mean of an operator, without its constant."""
    terms = operator.take(~operator.x.any(axis=1))
    return elements(terms, determinants, np.zeros(len(terms), np.intp)).sum(axis=1)


def keys(rows: Bits) -> NDArray[np.uint64]:
    """Return a number for each row, such that flipping qubits is an exclusive or of numbers.

    Beyond 64 qubits two rows share a number with probability 2**-64.
    """
    words = _words(rows.shape[1])
    return np.bitwise_xor.reduce(np.where(rows, words, np.uint64(0)), axis=1)


def positions(wanted: NDArray[np.uint64], known: NDArray[np.uint64]) -> NDArray[np.intp]:
    """Return where each wanted key stands among the known ones, or -1."""
    if not len(known):
        return np.full(len(wanted), -1)
    order = np.argsort(known)
    found = order[np.searchsorted(known, wanted, sorter=order) % len(known)]
    return np.where(known[found] == wanted, found, -1)


@cache
def _words(n_qubits: int) -> NDArray[np.uint64]:
    own = np.uint64(1) << np.arange(min(n_qubits, 64), dtype=np.uint64)
    drawn = np.random.PCG64(0).random_raw(max(0, n_qubits - 64))
    return np.concatenate([own, drawn])
