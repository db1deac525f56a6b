"""Starts that change from one circuit to the next, and whose mean is what is wanted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.filters.grid import TimeGrid
from pennylane_qcmc.planning.basis import signed_weights
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.traces import Words
from pennylane_qcmc.problems.ensemble import Ensemble
from pennylane_qcmc.problems.pauli import distinct_rows

# Words whose proportions agree to so many digits differ by round-off.
_DIGITS = 11


@dataclass(frozen=True)
class Trace:
    """The even mixture of an ensemble's states. Each circuit starts from one of them.

    Attributes:
        seconds: What a simulator may spend on a round, by its estimate, to go through all the
            states. Beyond that it takes random vectors.
        rough: Whether a few random vectors will do, because the rounds only guide choices.
        seed: For the random vectors of rounds that sample nothing.
    """

    ensemble: Ensemble
    seconds: float
    seed: int
    rough: bool = False


@dataclass(frozen=True, eq=False)
class OperatorPairs:
    """Pairs of operators (a, b), one a row, and how one set of circuits serves them all.

    Words that keep their proportions in every operator form a part. A circuit draws one part for
    its bra and one for its ket, and counts for every row that holds those two. So the Fourier
    modes of a chain share all their circuits.

    Attributes:
        parts: Each has a one-norm of 1.
        bras, kets: The coefficient of each part (columns) in each row's a and b.
        shares: Of the circuits, for each row. A row with none rides on the others'.
    """

    parts: tuple[Words, ...]
    bras: NDArray[np.complex128]
    kets: NDArray[np.complex128]
    shares: NDArray[np.float64]

    @classmethod
    def of(cls, bras: Sequence[Words], kets: Sequence[Words]) -> OperatorPairs:
        """Split the operators into parts, and give all rows the same share."""
        operators = [*bras, *kets]
        words = Words.concatenate(operators)
        first, column = distinct_rows(np.hstack([words.x, words.z]))
        row = np.repeat(np.arange(len(operators)), [len(each.values) for each in operators])
        table = np.zeros((len(operators), len(first)), complex)
        np.add.at(table, (row, column), words.values)
        sizes = np.abs(table).sum(axis=1, keepdims=True)
        table /= sizes
        largest = (np.abs(table) / np.abs(table).max(axis=0)).round(_DIGITS).argmax(axis=0)
        leading = table[largest, np.arange(len(first))]
        patterns = np.ascontiguousarray((table / leading).T).view(float).round(_DIGITS) + 0.0
        _, members, owner = np.unique(patterns, True, True, axis=0)
        parts, scales = [], []
        for index, member in enumerate(members):
            own = owner == index
            scales.append(np.abs(leading[own]).sum() * np.exp(1j * np.angle(leading[member])))
            parts.append(Words(words.x[first[own]], words.z[first[own]], leading[own] / scales[-1]))
        left, right = np.split(sizes * (table / leading)[:, members] * scales, 2)
        return cls(tuple(parts), left, right, np.ones(len(bras)))

    @cached_property
    def chances(self) -> NDArray[np.float64]:
        """That a circuit draws each part for its bra (rows) and its ket (columns)."""
        bras, kets = (np.abs(a) / np.abs(a).sum(1, keepdims=True) for a in (self.bras, self.kets))
        return bras.T * (self.shares / self.shares.sum()) @ kets

    @cached_property
    def spreads(self) -> NDArray[np.float64]:
        """The root mean square of what a circuit counts for in each row."""
        rarity = np.divide(1, self.chances, np.zeros_like(self.chances), where=self.chances > 0)
        return np.sqrt(np.vecdot(np.abs(self.bras) ** 2 @ rarity, np.abs(self.kets) ** 2))

    @property
    def controlled_gates(self) -> int:
        """A bound on the two-qubit gates that turn one branch's word into the other's."""
        words = Words.concatenate(self.parts)
        return sum(
            min(2 * int(b.sum(1).max()), int((b.any(0) > b.all(0)).sum())) for b in words[:2]
        )

    def counts(self, bra: NDArray[np.intp], ket: NDArray[np.intp]) -> NDArray[np.complex128]:
        """Return what circuits with these parts count for in each row (columns)."""
        return (self.bras[:, bra].conj() * self.kets[:, ket] / self.chances[bra, ket]).T


class Branches(NamedTuple):
    """What the bra and the ket (columns) of some circuits drew, and the phase between them.

    Attributes:
        words: Places among the words of all parts in turn.
    """

    parts: NDArray[np.intp]
    words: NDArray[np.intp]
    times: NDArray[np.float64]
    angles: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class PerturbedState:
    """The vectors a F psi and b F psi, for pairs of operators and a filter F.

    Each branch of a circuit draws a word and a time by their sizes, and the ancilla takes their
    phases. So the mean of circuits that go on to evolve the ket is <a F psi| U(t) |b F psi>, over
    the one-norms.
    """

    operators: OperatorPairs
    grid: TimeGrid
    weights: NDArray[np.complex128]
    evolution: Evolution

    @cached_property
    def one_norm(self) -> float:
        """The sum of the sizes of the filter's weights."""
        return float(np.abs(signed_weights(self.weights)).sum())

    @cached_property
    def words(self) -> Words:
        """Those of all parts in turn."""
        return Words.concatenate(self.operators.parts)

    def counts(self, parts: NDArray[np.intp]) -> NDArray[np.complex128]:
        """Return what circuits with these two parts (columns) count for in each row."""
        return self.one_norm**2 * self.operators.counts(*parts.T)

    def drawn(self, pairs: int, rng: np.random.Generator) -> Branches:
        """Draw both branches of some circuits."""
        weights, chances = signed_weights(self.weights), self.operators.chances
        places = rng.random((pairs, 2))
        times = rng.choice(len(weights), (pairs, 2), p=np.abs(weights) / self.one_norm)
        cells = rng.choice(chances.size, pairs, p=chances.ravel())
        parts = np.column_stack(np.divmod(cells, len(chances)))
        # The sizes of each part's words add up to 1, so part k spans the sums from k to k + 1.
        words = np.searchsorted(np.cumsum(np.abs(self.words.values))[:-1], parts + places, "right")
        phases = np.angle(self.words.values[words] * weights[times])
        return Branches(parts, words, self.grid.signed_times[times], phases[:, 1] - phases[:, 0])


Source = Trace | PerturbedState
