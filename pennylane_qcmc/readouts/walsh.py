"""The Walsh transform of a sparse vector, at some outcomes and never at all 2**n of them.

For amplitudes v on determinants x, it is f(b) = sum_x v_x (-1)^(b.x). The qubits are summed one
after another, as in the fast transform, but only for the beginnings of outcomes that occur. So
the work is at most that of the fast transform, and at most outcomes times determinants.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.gf2 import Bits
from pennylane_qcmc.problems.pauli import distinct_rows

# Outcomes are taken in halves until their partial sums are no more numbers than this.
_MOST_NUMBERS = 2**20


class Shots(NamedTuple):
    """Outcomes as rows of bits, the run that each belongs to, and how often it came there."""

    bits: Bits
    runs: NDArray[np.intp]
    counts: NDArray[np.int64]

    def take(self, rows: NDArray[np.bool_]) -> Shots:
        """Return some of them."""
        return Shots(self.bits[rows], self.runs[rows], self.counts[rows])


class SparseWalsh:
    """The transforms of several vectors (columns) on the same distinct determinants (rows).

    >>> walsh = SparseWalsh(np.array([[0, 0], [1, 1]], bool), np.array([[0.6], [0.8]]))
    >>> walsh.at(np.array([[1.0, 1.0], [1.0, -1.0]])).round(1).tolist()
    [[1.4], [-0.2]]
    """

    def __init__(self, determinants: Bits, amplitudes: NDArray[Any]) -> None:
        # Sums are indexed by the ending of a determinant, the beginning of an outcome, and the
        # vector. The last ending stays 0, and stands for those that no determinant has.
        self._amplitudes = np.pad(amplitudes, ((0, 1), (0, 0)))[:, None]
        self._halves: list[NDArray[np.intp]] = []
        endings = np.pad(determinants, ((0, 0), (0, 1)))
        for _ in range(determinants.shape[1]):
            first, shorter = distinct_rows(endings[:, 1:])
            halves = np.full((2, len(first) + 1), len(endings))
            halves[endings[:, 0].astype(int), shorter] = np.arange(len(endings))
            self._halves.append(halves)
            endings = endings[first, 1:]

    def at(self, spins: NDArray[np.float64]) -> NDArray[Any]:
        """Return the transforms with a row of ``spins`` in place of each outcome's (-1)^b.

        A qubit's spins are one positive and one negative number, of any size.
        """
        values = np.empty((len(spins), self._amplitudes.shape[2]), self._amplitudes.dtype)
        pending = [(0, self._amplitudes, np.arange(len(spins)), np.zeros(len(spins), np.intp))]
        while pending:
            qubit, sums, rows, nodes = pending.pop()
            if qubit == len(self._halves):
                values[rows] = sums[0, nodes]
            elif _too_many(sums):
                pending += [(qubit, some, rows[own], at) for some, own, at in _halved(sums, nodes)]
            else:
                own = spins[rows, qubit]
                children, nodes = _numbered(2 * nodes + (own < 0))
                factors = np.zeros((len(children), 1))
                factors[nodes, 0] = own
                zero, one = sums[self._halves[qubit]][:, :, children // 2]
                pending.append((qubit + 1, zero + factors * one, rows, nodes))
        return values

    def draw(self, shots: NDArray[np.int64], rng: np.random.Generator) -> Iterator[Shots]:
        """Measure the first vector after a Hadamard on every qubit, so many times in each run."""
        runs = np.arange(len(shots))
        unread = Shots(np.zeros((len(shots), len(self._halves)), bool), runs, shots)
        pending = [(0, self._amplitudes[:, :, 0], unread, np.zeros_like(runs))]
        while pending:
            qubit, sums, found, nodes = pending.pop()
            if qubit == len(self._halves):
                yield found
            elif _too_many(sums, len(nodes)):
                pending += [
                    (qubit, some, found.take(own), at) for some, own, at in _halved(sums, nodes)
                ]
            else:
                zero, one = sums[self._halves[qubit]]
                sums = np.hstack([zero + one, zero - one])
                chances = np.vecdot(sums.T, sums.T).real.reshape(2, -1)
                ones = rng.binomial(found.counts, (chances[1] / chances.sum(axis=0))[nodes])
                counts = np.array([found.counts - ones, ones])
                bit, row = np.nonzero(counts)
                found = Shots(found.bits[row], found.runs[row], counts[bit, row])
                found.bits[:, qubit] = bit
                children, nodes = _numbered(nodes[row] + bit * zero.shape[1])
                pending.append((qubit + 1, sums[:, children], found, nodes))


def _too_many(sums: NDArray[Any], outcomes: int = 0) -> bool:
    return sums.shape[1] > 1 and sums.size + outcomes > _MOST_NUMBERS


def _halved(
    sums: NDArray[Any], nodes: NDArray[np.intp]
) -> list[tuple[NDArray[Any], NDArray[np.bool_], NDArray[np.intp]]]:
    """Return each half of the beginnings: its sums, its outcomes, and their places in it."""
    half = sums.shape[1] // 2
    low = nodes < half
    return [(sums[:, :half], low, nodes[low]), (sums[:, half:], ~low, nodes[~low] - half)]


def _numbered(values: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the distinct values and the place of each among them, without sorting."""
    occurs = np.bincount(values) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[values]
