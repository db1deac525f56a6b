"""Blocks in few words and qubits, as they act on what a few determinants have become so far.

After some blocks, the state lies among the determinants x = start + y M (modulo 2), where the rows
of M are the independent flips so far. Written on the bits y, a block loses its parity string over
untouched orbitals and every qubit that a symmetry fixes, and words that differed only there merge.
It also needs to be right only on the determinants that have been reached, so fewer words may do.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import gf2
from pennylane_qcmc.classical.couplings import Bits
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows

# Beyond this many determinants nearly every word is needed, and listing them is not worth it.
_MOST_REACHED = 1024
# The search for fewer words costs their number cubed, and long blocks seldom gain from it.
_MOST_WORDS = 40
_ROUND_OFF = 1e-12


@dataclass(frozen=True, eq=False)
class Reachable:
    """The determinants that some blocks can make of a start.

    Attributes:
        flips: The rows of M.
        reached: A row y for each determinant, or None once they are too many to list.
    """

    start: Bits
    flips: Bits
    reached: Bits | None

    @classmethod
    def at(cls, determinants: Bits) -> Reachable:
        """Begin in the span of some determinants, each a row of bits."""
        changes = determinants ^ determinants[0]
        lightest_first = changes[np.argsort(changes.sum(axis=1), kind="stable")]
        basis, width = gf2.Span(gf2.masks(lightest_first)).basis, changes.shape[1]
        flips = np.array([gf2.row(mask, width) for mask in basis], bool).reshape(-1, width)
        return cls(
            determinants[0], flips, cls(determinants[0], flips, None).coordinates(determinants)
        )

    @classmethod
    def anywhere(cls, n_qubits: int) -> Reachable:
        """Begin at any state, so that the bits y are the qubits."""
        return cls(np.zeros(n_qubits, bool), np.eye(n_qubits, dtype=bool), None)

    @property
    def extent(self) -> tuple[int, int]:
        """Two counts, one of which changes whenever a block reaches anything new."""
        return len(self.flips), -1 if self.reached is None else len(self.reached)

    def coordinates(self, determinants: Bits) -> Bits:
        """Return the bits y of determinants that lie in the span."""
        span, changes = gf2.Span(gf2.masks(self.flips)), gf2.masks(determinants ^ self.start)
        return np.array([gf2.row(span.split(change)[1], len(self.flips)) for change in changes])

    def through(self, block: PauliSum) -> tuple[PauliSum, Reachable]:
        """Return a block whose terms flip the same qubits on the bits y, and what it reaches."""
        flips, reached = self.flips, self.reached
        new, coordinates = gf2.Span(gf2.masks(flips)).split(*gf2.masks(block.x[:1]))
        flip = gf2.row(coordinates, len(flips))
        if new:
            flips, flip = np.vstack([flips, block.x[:1]]), np.arange(len(flips) + 1) == len(flips)
            reached = None if reached is None else np.pad(reached, ((0, 0), (0, 1)))
        z = gf2.products(block.z, flips)
        values = block.coefficients * _y_signs(block.x, block.z) * _signs(block.z, self.start)
        first, word = distinct_rows(np.pad(z, ((0, 0), (0, 1))))
        z, values, floor = (
            z[first],
            np.bincount(word, values).astype(float),
            _ROUND_OFF * block.one_norm,
        )
        z, values = z[np.abs(values) > floor], values[np.abs(values) > floor]
        if reached is not None:
            amplitudes = _signs(reached, z) @ values
            if 1 < len(z) <= _MOST_WORDS:
                spare = np.vstack([np.eye(len(flips), dtype=bool), flips.T])
                spare = spare[~gf2.products(spare, flip)]
                z, values = _fewer_words(z, values, spare, reached, floor)
            if flip.any():
                reached = np.vstack([reached, reached[np.abs(amplitudes) > floor] ^ flip])
                reached = reached[distinct_rows(reached)[0]]
                reached = reached if len(reached) <= _MOST_REACHED else None
        x = np.tile(flip, (len(z), 1))
        acts, values = (x | z).any(axis=1), values * _y_signs(x, z)
        words = PauliSum(x[acts], z[acts], values[acts], float(values[~acts].sum()))
        return words, Reachable(self.start, flips, reached) if len(z) else self

    def through_all(self, blocks: Blocks) -> tuple[list[PauliSum], Reachable]:
        """Return blocks that act in turn, all on the last bits y, and what they reach."""
        after, parts = self, []
        for block in blocks.parts():
            part, after = after.through(block)
            parts.append(part)
        width = len(after.flips)

        def widened(rows: Bits) -> Bits:
            return np.pad(rows[:, :width], ((0, 0), (0, max(0, width - rows.shape[1]))))

        return [
            PauliSum(widened(p.x), widened(p.z), p.coefficients, p.constant) for p in parts
        ], after


def _fewer_words(
    z: Bits, values: NDArray[np.float64], spare: Bits, reached: Bits, floor: float
) -> tuple[Bits, NDArray[np.float64]]:
    """Return fewer words with the same amplitudes on ``reached``, by matching pursuit."""
    candidates = np.vstack([z, (z[:, None] ^ spare).reshape(-1, z.shape[1]), z ^ z[0] ^ z[-1]])
    candidates = candidates[distinct_rows(candidates)[0]]
    candidates = candidates[np.argsort(candidates.sum(axis=1), kind="stable")]
    signs, wanted = _signs(reached, candidates), _signs(reached, z) @ values
    columns, rest, chosen = signs.copy(), wanted.copy(), list[int]()
    while np.abs(rest).max() > floor:
        if len(chosen) == len(z) - 1:
            return z, values
        squares = np.square(columns).sum(axis=0)
        gains = (rest @ columns) ** 2 / np.maximum(squares, 1e-6)
        # Among equal gains the lightest word wins, whatever the round-off.
        chosen.append(best := int(np.argmax(gains >= gains.max() * (1 - 1e-6))))
        if squares[best] < 1e-6:
            return z, values
        axis = columns[:, best] / np.sqrt(squares[best])
        rest -= axis * (axis @ rest)
        columns -= np.outer(axis, axis @ columns)
    found = np.linalg.lstsq(signs[:, chosen], wanted)[0]
    return candidates[chosen][np.abs(found) > floor], found[np.abs(found) > floor]


def _signs(left: Bits, right: Bits) -> NDArray[np.float64]:
    return 1.0 - 2.0 * gf2.products(left, right)


def _y_signs(x: Bits, z: Bits) -> NDArray[np.float64]:
    """Return the sign in i to the number of Y, which leaves 1 or i."""
    return np.where((x & z).sum(axis=1) & 2, -1.0, 1.0)
