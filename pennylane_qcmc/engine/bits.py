"""Linear algebra over bit masks, where addition is exclusive or."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from pennylane_qcmc.engine.compiling import kernel

# Long arrays are mapped so many masks at a time, which keeps the temporaries in cache.
_SLAB = 2**15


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


def combinations(basis: Sequence[int], kind: DTypeLike = np.int64) -> np.ndarray:
    """Return the whole span: entry k combines the masks at the set bits of k.

    >>> combinations([4, 3])
    array([0, 4, 3, 7])
    """
    masks = np.zeros(1 << len(basis), kind)
    for k, mask in enumerate(basis):
        masks[1 << k : 2 << k] = masks[: 1 << k] ^ mask
    return masks


def multiply(columns: Sequence[int], masks: np.ndarray, kind: DTypeLike = np.int64) -> np.ndarray:
    """Apply a matrix to each mask, a few bits at a time by table. The images are of ``kind``."""
    width = 12 if masks.size > 4096 else 6
    flat, images = masks.ravel(), np.zeros(masks.size, kind)
    tables = [
        combinations(columns[low : low + width], kind) for low in range(0, len(columns), width)
    ]
    for first in range(0, len(flat), _SLAB):
        some = slice(first, first + _SLAB)
        for k, table in enumerate(tables):
            places = flat[some] >> width * k & len(table) - 1
            images[some] ^= table[places.astype(np.intp, copy=False)]
    return images.reshape(masks.shape)


def signs(masks: np.ndarray) -> np.ndarray:
    """Return -1 where a mask has an odd number of bits, else 1."""
    return 1.0 - 2.0 * (np.bitwise_count(masks) & 1).astype(np.uint8, copy=False)


def _parity(typing_context: Any, mask: Any) -> Any:
    """Inside a kernel, return 1 if a mask has an odd number of bits, else 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.and_(builder.ctpop(arguments[0]), arguments[0].type(1))

    return types.int64(types.int64), generate


def _n_words(typing_context: Any, mask: Any) -> Any:
    """Inside a kernel, return the length of a row of words, or 1 for an integer."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(mask, types.Array):
            return context.make_array(mask)(context, builder, arguments[0]).nitems
        return context.get_constant(types.int64, 1)

    return types.int64(mask), generate


def _word(typing_context: Any, mask: Any, index: Any) -> Any:
    """Inside a kernel, return one of a row of words, or an integer whatever the index."""
    is_row = isinstance(mask, types.Array)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not is_row:
            return arguments[0]
        words = context.make_array(mask)(context, builder, arguments[0]).data
        return builder.load(builder.gep(words, [arguments[1]]))

    return types.int64(mask if is_row else types.int64, types.int64), generate


def _shared_parity(typing_context: Any, a: Any, b: Any) -> Any:
    """Inside a kernel, return 1 if two masks of any width share an odd number of bits, else 0."""

    def of_rows(a: Any, b: Any) -> int:
        shared = 0
        for k in range(len(a)):
            shared ^= word(a, k) & word(b, k)
        return parity(shared)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(a, types.Array):
            return context.compile_internal(builder, of_rows, signature, arguments)
        return builder.and_(builder.ctpop(builder.and_(*arguments)), arguments[0].type(1))

    return types.int64(a, b), generate


parity: Any = intrinsic(_parity)
n_words: Any = intrinsic(_n_words)
word: Any = intrinsic(_word)
shared_parity: Any = intrinsic(_shared_parity)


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
                sums[i] += -weight if shared_parity(mask, some[i]) else weight


def signed_sums(labels: np.ndarray, z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the value of a sum of Z words on each basis state."""
    out = np.empty(len(labels))
    fill_signed_sums(labels, z, weights, out)
    return out
