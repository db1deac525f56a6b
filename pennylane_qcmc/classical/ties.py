"""Choices among equals that round-off cannot decide.

Symmetry makes many numbers equal, and their last digits differ between processors and threads.
A seeded run has to choose the same circuits everywhere, so equals keep a fixed order.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Sizes within this share of each other are equal. An SCF leaves about 1e-9 between twins.
_EQUAL_SIZES = 1e-6


def ranks(values: NDArray[np.float64], tolerance: float) -> NDArray[np.intp]:
    """Number values by rising size, giving one number to neighbours within ``tolerance``.

    Rounding would not do: it parts equals that lie on either side of a rounding point.

    >>> ranks(np.array([0.5, 0.1, 0.5 - 1e-12]), 1e-9).tolist()
    [1, 0, 1]
    """
    order = np.argsort(values)
    numbers = np.zeros(len(values), np.intp)
    numbers[order[1:]] = np.cumsum(values[order[1:]] > values[order[:-1]] + tolerance)
    return numbers


def lowest_first(values: NDArray[np.float64], tolerance: float) -> NDArray[np.intp]:
    """Return the order of rising value. Values within ``tolerance`` keep their order."""
    return np.argsort(ranks(values, tolerance), kind="stable")


def size_ranks(sizes: NDArray[np.float64]) -> NDArray[np.intp]:
    """Number sizes from the largest down, giving equals one number."""
    return ranks(-np.log(sizes + np.finfo(float).tiny), _EQUAL_SIZES)


def largest_first(sizes: NDArray[np.float64]) -> NDArray[np.intp]:
    """Return the order of falling size. Sizes that differ by round-off keep their order."""
    return np.argsort(size_ranks(sizes), kind="stable")


def canonical_vectors(vectors: NDArray[Any], levels: NDArray[Any]) -> NDArray[Any]:
    """Fix what an eigensolver leaves open in its columns: their phases, and their rotations.

    Columns with equal ``levels`` are turned to diagonalise an operator that gives each row a
    different weight. Then each column's first large entry is made positive.

    >>> canonical_vectors(np.array([[0.6, 0.8], [0.8, -0.6]]), np.zeros(2)).round(9) + 0
    array([[1., 0.],
           [0., 1.]])
    """
    # Square roots have no sums in common, as the numbers of the rows would.
    weights = np.sqrt(np.arange(len(vectors)) + np.pi)
    if not vectors.size:
        return vectors
    vectors = vectors.copy()
    for level in np.unique(levels):
        if (own := levels == level).sum() > 1:
            equals = vectors[:, own]
            vectors[:, own] = equals @ np.linalg.eigh(equals.conj().T * weights @ equals)[1]
    # The share is arbitrary, but no ratio that a symmetry gives.
    large = np.abs(vectors) > 0.3 * np.abs(vectors).max(axis=0)
    leading = vectors[large.argmax(axis=0), np.arange(vectors.shape[1])]
    return vectors * np.abs(leading) / leading
