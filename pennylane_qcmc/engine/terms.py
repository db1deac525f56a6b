"""Pauli sums as arrays, their terms grouped by flip mask, and the order of a product formula."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pennylane_qcmc.engine.masks import as_masks, common_bits, from_words, to_words


class Terms(NamedTuple):
    """A Pauli sum. Term k is ``coefficients[k] * i**popcount(x & z) * X**x * Z**z``.

    That is an ordinary Pauli word, with Y where both masks are set. Qubit 0 is the most
    significant bit of a mask, as it is of a state's index. See ``masks`` for more than 62 qubits.
    """

    x: np.ndarray
    z: np.ndarray
    coefficients: np.ndarray


def checked_terms(terms: Terms, n_qubits: int) -> Terms:
    """Return the terms in the kernels' types. The kernels trust them, so check them here."""
    x, z = (as_masks(masks, n_qubits) for masks in (terms.x, terms.z))
    coefficients = np.array(terms.coefficients, dtype=float)
    if not (x.ndim == 1 and x.shape == z.shape == coefficients.shape):
        raise ValueError(
            "x, z and the coefficients must be flat and equally long, got shapes "
            f"{x.shape}, {z.shape} and {coefficients.shape}"
        )
    if ((x | z) >> n_qubits != 0).any():
        raise ValueError(f"the masks x and z must lie in [0, 2**{n_qubits})")
    if not np.isfinite(coefficients).all():
        raise ValueError("coefficients and angles must be finite")
    return Terms(x, z, coefficients)


def concatenate(sums: Sequence[Terms], n_qubits: int) -> tuple[Terms, np.ndarray]:
    """Return the terms of several sums in one, and the sum that owns each term."""
    joined = (
        Terms(*map(np.concatenate, zip(*sums, strict=True))) if sums else Terms(*np.zeros((3, 0)))
    )
    sizes = np.array([len(terms.x) for terms in sums], dtype=np.int64)
    return checked_terms(joined, n_qubits), np.repeat(np.arange(len(sums)), sizes)


def block_owners(block_starts: np.ndarray, n_terms: int) -> np.ndarray:
    """Return the block of each term."""
    starts = np.asarray(block_starts, dtype=np.int64)
    sizes = np.diff(starts)
    if (sizes < 0).any() or sizes.sum() != n_terms or starts[:1].any():
        raise ValueError(f"block_starts must rise from 0 to {n_terms}, got {starts}")
    return np.repeat(np.arange(len(sizes)), sizes)


@dataclass(frozen=True)
class FlipGroups:
    """The terms of several sums (blocks or observables), gathered by the qubits they flip.

    Group g has one element in row b, in column ``b ^ x[g]``. It is ``(-i)**odd[g]`` times the
    sum of ``weights[k] * (-1)**popcount(z[k] & b)`` over k from ``starts[g]`` to
    ``starts[g + 1]``. Sum s owns the groups from ``bounds[s]`` to ``bounds[s + 1]``. The masks
    have ``n_bits`` bits, and are in the kernels' form.
    """

    x: np.ndarray
    odd: np.ndarray
    starts: np.ndarray
    z: np.ndarray
    weights: np.ndarray
    bounds: np.ndarray
    n_bits: int

    @classmethod
    def of(cls, terms: Terms, owners: np.ndarray, n_sums: int, n_bits: int) -> "FlipGroups":
        """Group the terms of each sum; ``owners`` gives the sum of each term."""
        y, x, z = (
            common_bits(terms.x, terms.z),
            to_words(terms.x, n_bits),
            to_words(terms.z, n_bits),
        )
        keys = np.vstack([y & 1, x.T, owners])
        order = np.lexsort(keys)
        starts = np.flatnonzero(np.diff(keys[:, order], prepend=-1, append=-2).any(axis=0))
        firsts, weights = order[starts[:-1]], terms.coefficients * (1 - (y & 2))
        bounds = np.searchsorted(owners[firsts], np.arange(n_sums + 1))
        return cls(x[firsts], y[firsts] & 1, starts, z[order], weights[order], bounds, n_bits)

    @cached_property
    def flipping(self) -> np.ndarray:
        """Whether each group flips anything."""
        return from_words(self.x) != 0

    @cached_property
    def pivots(self) -> np.ndarray:
        """The lowest bit that each group flips, which tells apart the two states of a pair."""
        x = from_words(self.x)
        return to_words(x & -x, self.n_bits)

    def words(self, group: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the z masks and weights of one group."""
        span = slice(self.starts[group], self.starts[group + 1])
        return self.z[span], self.weights[span]

    def summed(self) -> "FlipGroups":
        """Return the same groups as those of a single sum."""
        return replace(self, bounds=np.array([0, len(self.x)]))

    def norms(self) -> np.ndarray:
        """Return the sum of absolute weights of each group."""
        return np.add.reduceat(np.abs(self.weights), self.starts[:-1])


class Formula(NamedTuple):
    """A product formula: ``cycle`` acts ``repeats`` times, and then ``tail`` acts once.

    ``head`` acts first. Each part is a list of (block, multiple), and stands for
    exp(-i H_block * multiple * unit * t) in that order.
    """

    head: list[tuple[int, int]]
    cycle: list[tuple[int, int]]
    repeats: int
    tail: list[tuple[int, int]]
    unit: float

    def parts(self) -> list[tuple[list[tuple[int, int]], int]]:
        """Return the three parts, each with the number of times that it acts."""
        return [(self.head, 1), (self.cycle, self.repeats), (self.tail, 1)]


def product_formula(n_blocks: int, steps: int, order: int) -> Formula:
    """Return the first- or second-order formula, with equal neighbours merged.

    >>> product_formula(2, 3, 2)[:4]
    ([(0, 1)], [(1, 2), (0, 2)], 2, [(1, 2), (0, 1)])
    """
    if order not in (1, 2) or steps < 1:
        raise ValueError(f"order must be 1 or 2 and steps at least 1, got {order} and {steps}")
    forward = [(block, 1) for block in range(n_blocks)]
    if n_blocks <= 1:
        return Formula([], [], 0, forward, 1.0)
    if order == 1:
        return Formula([], forward, int(steps) - 1, forward, 1 / steps)
    there_and_back = [*forward[1:-1], (n_blocks - 1, 2), *forward[-2:0:-1]]
    first = forward[:1]
    return Formula(
        first, [*there_and_back, (0, 2)], int(steps) - 1, there_and_back + first, 0.5 / steps
    )
