"""Arrays of bit masks: linear maps on them, and their parities inside kernels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from pennylane_qcmc.engine.compiling import is_cached, kernel

# Long arrays are mapped so many masks at a time, which keeps the temporaries in cache.
_SLAB = 2**15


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


def is_compiled() -> bool:
    """Say whether the kernel that every job needs has been compiled."""
    return is_cached(fill_signed_sums)
