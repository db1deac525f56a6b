"""Linear algebra over bit masks, where addition is exclusive or."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from pennylane_qcmc.engine.compiling import kernel


class Span:
    """The span of some masks. ``basis`` holds the independent ones, in the order given."""

    def __init__(self, masks: Iterable[int] = ()) -> None:
        self.basis: list[int] = []
        self._rows: list[tuple[int, int]] = []
        for mask in masks:
            self.add(mask)

    def split(self, mask: int) -> tuple[int, int]:
        """Return the part of a mask outside the span, and the coordinates of the rest."""
        coordinates = 0
        for row, combination in self._rows:
            if mask ^ row < mask:
                mask ^= row
                coordinates ^= combination
        return mask, coordinates

    def __contains__(self, mask: int) -> bool:
        return not self.split(mask)[0]

    def add(self, mask: int) -> bool:
        """Widen the span by a mask, and say whether that changed it."""
        rest, coordinates = self.split(mask)
        if rest:
            self._rows.append((rest, coordinates | 1 << len(self.basis)))
            self.basis.append(mask)
        return bool(rest)

    def extend(self, masks: Iterable[int]) -> list[int]:
        """Widen the span by several masks, and return those that changed it."""
        return [mask for mask in masks if self.add(mask)]


def units(n_bits: int) -> list[int]:
    """Return the masks of the single bits, lowest first."""
    return [1 << bit for bit in range(n_bits)]


def transpose(columns: Sequence[int], n_bits: int) -> list[int]:
    """Return the rows of the matrix with these columns."""
    return [
        sum((column >> bit & 1) << k for k, column in enumerate(columns)) for bit in range(n_bits)
    ]


def inverse(basis: Sequence[int]) -> list[int]:
    """Return the columns of the inverse of a square matrix."""
    span = Span(basis)
    return [span.split(unit)[1] for unit in units(len(basis))]


def orthogonal(masks: Iterable[int], n_bits: int) -> list[int]:
    """Return a basis of the masks that share an even number of bits with each of these."""
    span = Span(masks)
    rank = len(span.basis)
    span.extend(units(n_bits))
    return transpose(inverse(span.basis), n_bits)[rank:]


def combinations(basis: Sequence[int]) -> np.ndarray:
    """Return the whole span: entry k combines the masks at the set bits of k.

    >>> combinations([4, 3])
    array([0, 4, 3, 7])
    """
    masks = np.zeros(1 << len(basis), dtype=np.int64)
    for k, mask in enumerate(basis):
        masks[1 << k : 2 << k] = masks[: 1 << k] ^ mask
    return masks


def multiply(columns: Sequence[int], masks: np.ndarray) -> np.ndarray:
    """Apply a matrix to each mask, a few bits at a time by table."""
    width = 12 if masks.size > 4096 else 6
    images = np.zeros(masks.shape, dtype=np.int64)
    for low in range(0, len(columns), width):
        table = combinations(columns[low : low + width])
        images ^= table[masks >> low & len(table) - 1]
    return images


def signs(masks: np.ndarray) -> np.ndarray:
    """Return -1 where a mask has an odd number of bits, else 1."""
    return 1.0 - 2.0 * (np.bitwise_count(masks) & 1)


def _parity(typing_context: Any, mask: Any) -> Any:
    """Inside a kernel, return 1 if a mask has an odd number of bits, else 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.and_(builder.ctpop(arguments[0]), arguments[0].type(1))

    return types.int64(types.int64), generate


parity: Any = intrinsic(_parity)


@kernel
def fill_signed_sums(
    labels: np.ndarray, z: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Set ``out[i]`` to the sum over k of ``weights[k] * (-1)**popcount(z[k] & labels[i])``."""
    for start in range(0, len(labels), 1024):
        some, sums = labels[start : start + 1024], out[start : start + 1024]
        for i in range(len(some)):
            sums[i] = 0.0
        for k in range(len(z)):
            mask, weight = z[k], weights[k]
            for i in range(len(some)):
                sums[i] += -weight if parity(mask & some[i]) else weight


def signed_sums(labels: np.ndarray, z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the value of a sum of Z words on each basis state."""
    out = np.empty(len(labels))
    fill_signed_sums(labels, z, weights, out)
    return out
