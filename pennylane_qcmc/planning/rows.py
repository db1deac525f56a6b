"""The pairs of operators (a, b) that a response is asked for, and their sizes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.planning.sources import OperatorPairs
from pennylane_qcmc.planning.traces import Words
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start

# An operator is applied to the start if that makes at most so many terms.
_MOST_TERMS = 10**6


@dataclass(frozen=True, eq=False)
class Rows:
    """One row of values for each pair.

    Attributes:
        places: Those of each row's a and b among the operators, along the last axis.
        is_real: Whether H and the start are real.
    """

    operators: tuple[Words, ...]
    places: NDArray[np.intp]
    start: Start | None
    is_real: bool

    @classmethod
    def of(cls, parts: Sequence[PauliSum], places: Any, start: Start | None, real: bool) -> Rows:
        """Take each operator B + iC from two ``parts`` in turn."""
        return cls(tuple(map(Words.joined, parts[::2], parts[1::2])), np.array(places), start, real)

    @property
    def shape(self) -> tuple[int, ...]:
        """The axis that the rows give the value: none for a single pair."""
        return self.places.shape[:-1]

    @cached_property
    def is_complex(self) -> bool:
        """Whether <a| f(H) |b> can be complex for a real function f."""
        unlike = self._places[self._places[:, 0] != self._places[:, 1]].ravel()
        turned = any(self.operators[place].values.imag.any() for place in unlike)
        return bool(len(unlike)) and (turned or not self.is_real)

    @cached_property
    def weights(self) -> NDArray[np.float64]:
        """The usual size of <a|b>: the product of a guess at each vector's length."""
        return np.sqrt([self._weight(each) for each in self.operators])[self._places].prod(axis=1)

    @cached_property
    def plain(self) -> OperatorPairs:
        """The real part of each row, and then any imaginary parts, as Re <i a| f(H) |b>."""
        bras, kets = ([self.operators[place] for place in side] for side in self._places.T)
        if self.is_complex:
            bras, kets = [*bras, *(each.scaled(1j) for each in bras)], 2 * kets
        return OperatorPairs.of(bras, kets)

    @cached_property
    def with_identity(self) -> OperatorPairs:
        """The same with a last row for the state itself, which gives its norm and its energy.

        Their errors count in each row by its weight, which sets that row's share of the shots.
        """
        plain, n_qubits = self.plain, self.operators[0].x.shape[1]
        share = np.max(self.weights / plain.spreads[: len(self.weights)]) * plain.shares.sum()
        bras, kets = (np.pad(each, (0, 1)) for each in (plain.bras, plain.kets))
        bras[-1, -1] = kets[-1, -1] = 1
        parts = *plain.parts, Words.of(PauliSum.identity(n_qubits))
        return OperatorPairs(parts, bras, kets, np.append(plain.shares, share / 2))

    @cached_property
    def kets(self) -> OperatorPairs:
        """Each b with itself, over its one-norm. Their sum shows every level that a row reaches."""
        sizes = np.abs(self.plain.kets).sum(axis=1, keepdims=True)
        return replace(self.plain, bras=self.plain.kets / sizes, kets=self.plain.kets / sizes)

    def forbidden(self, symmetries: PauliSum) -> NDArray[np.bool_]:
        """Say which rows are zero in any state that has a definite sign of each of these words."""
        x, z = symmetries.x.T.astype(int), symmetries.z.T.astype(int)
        changes = [set(map(bytes, (each.x @ z + each.z @ x) % 2)) for each in self.operators]
        return np.array([changes[a].isdisjoint(changes[b]) for a, b in self._places])

    def joined(self, parts: NDArray[Any]) -> NDArray[Any]:
        """Put the imaginary parts, along the last axis but one, with the real ones."""
        if not self.is_complex:
            return parts
        real, imaginary = np.split(parts, 2, axis=-2)
        return real + 1j * imaginary

    @property
    def _places(self) -> NDArray[np.intp]:
        return self.places.reshape(-1, 2)

    def _weight(self, operator: Words) -> float:
        """Take the mean of a^dagger a over all states, or in the start if that is more."""
        mean, start = float(np.linalg.norm(operator.values)) ** 2, self.start
        if start is None or start.unknown or start.size * len(operator.values) > _MOST_TERMS:
            return mean
        return max(mean, float(np.linalg.norm(operator.applied(*start.rows())[1])) ** 2)
