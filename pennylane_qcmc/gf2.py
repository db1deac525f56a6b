"""Linear algebra over GF(2), where addition is exclusive or. Vectors are masks or rows of bits."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.bool_]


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


def masks(rows: Bits) -> list[int]:
    """Return each row as a mask, with its first column as the lowest bit."""
    packed = np.packbits(rows, axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in packed]


def row(mask: int, n_bits: int) -> Bits:
    """Undo ``masks`` for one of them."""
    packed = np.frombuffer(mask.to_bytes(-(-n_bits // 8), "little"), np.uint8)
    return np.unpackbits(packed, count=n_bits, bitorder="little").astype(bool)


def dependencies(rows: Bits) -> Bits:
    """Return a basis of the sets of rows that add up to zero, each as a row of bits.

    Each set is a row that depends on earlier ones, with the independent ones that make it.

    >>> dependencies(np.array([[1, 0], [1, 1], [0, 1]], bool)).tolist()
    [[True, True, True]]
    """
    span, independent = Span(), []
    sets = np.eye(len(rows), dtype=bool)
    for index, mask in enumerate(masks(rows)):
        if span.add(mask):
            independent.append(index)
        else:
            sets[index, independent] = row(span.split(mask)[1], len(independent))
    return np.delete(sets, independent, axis=0)


def products(left: Bits, right: Bits) -> Bits:
    """Return whether each row of ``left`` shares an odd number of bits with each of ``right``."""
    return (left.astype(np.float32) @ right.T.astype(np.float32)).astype(int) & 1 == 1
