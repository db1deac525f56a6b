"""A state of some qubits, as a list of its amplitudes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pennylane_qcmc.problems.pauli import distinct_rows, packed_words, unpacked_words

# Weights that differ by less than this share are equal, most likely by a symmetry.
_EQUAL = 1e-6


@dataclass(frozen=True, eq=False)
class Factor:
    """A normalised state of some qubits: its non-zero amplitudes, first qubit most significant.

    On more than 62 qubits each of ``indices`` is a row of integers; ``bits`` serves any width.
    """

    qubits: tuple[int, ...]
    indices: NDArray[np.int64]
    amplitudes: NDArray[np.complex128]

    @classmethod
    def from_vector(cls, qubits: Sequence[int], vector: ArrayLike) -> Factor:
        """Normalise ``vector`` and drop its round-off, which would hide its symmetries."""
        values = np.asarray(vector, dtype=complex)
        values = values / np.abs(values).max()
        indices = np.flatnonzero(np.abs(values) > 1e-15)
        return cls(tuple(qubits), indices, values[indices] / np.linalg.norm(values[indices]))

    @classmethod
    def from_bits(cls, qubits: Sequence[int], bits: ArrayLike, amplitudes: ArrayLike) -> Factor:
        """Normalise a sum of distinct basis states, each given as a row of bits."""
        words, values = packed_words(np.asarray(bits, bool)), np.asarray(amplitudes, complex)
        order = np.lexsort(words.T[::-1])
        indices = words[order, 0] if words.shape[1] == 1 else words[order]
        return cls(tuple(qubits), indices, values[order] / np.linalg.norm(values))

    def bits(self) -> NDArray[np.bool_]:
        """Return one row of bits for each amplitude."""
        return unpacked_words(self.indices.reshape(len(self.amplitudes), -1), len(self.qubits))

    @property
    def holds_electrons(self) -> bool:
        """Whether even and odd qubits each hold a fixed number of ones, as a molecule's do."""
        if len(self.qubits) % 2:
            return False
        counts = self.bits().reshape(len(self.amplitudes), -1, 2).sum(axis=1)
        return bool((counts == counts[0]).all())

    def largest(self, count: int) -> Factor:
        """Return the state of up to ``count`` of the largest amplitudes, with its symmetries.

        Equal amplitudes stay together, and so do determinants that differ only in their spins.
        The largest such group is kept whatever its size.
        """
        if len(self.amplitudes) <= count:
            return self
        weights = np.abs(self.amplitudes) ** 2
        if self.holds_electrons:
            up, down = self.bits()[:, ::2], self.bits()[:, 1::2]
            filling = distinct_rows(np.hstack([up & down, up | down]))[1]
            weights = (np.bincount(filling, weights) / np.bincount(filling))[filling]
        falling = np.append(np.sort(weights)[::-1], 0)
        ends = np.flatnonzero(falling[1:] < (1 - _EQUAL) * falling[:-1])
        kept = weights >= falling[ends[ends < count].max(initial=ends[0])]
        amplitudes = self.amplitudes[kept]
        return Factor(self.qubits, self.indices[kept], amplitudes / np.linalg.norm(amplitudes))
