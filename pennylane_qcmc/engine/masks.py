"""Bit masks of any width.

Up to 62 bits they are 64-bit integers. Wider ones are Python's integers, in arrays of objects.
Kernels cannot read those, and take each as a row of 62-bit words, the lowest first.
"""

import numpy as np
from numpy.typing import ArrayLike

WORD_BITS = 62
_WORD = (1 << WORD_BITS) - 1


def mask_type(n_bits: int) -> type:
    """Return the type of an array of masks."""
    return np.int64 if n_bits <= WORD_BITS else object


def as_masks(values: ArrayLike, n_bits: int) -> np.ndarray:
    """Return integers as an array of masks."""
    if n_bits <= WORD_BITS:
        return np.require(values, np.int64, ["C", "W"])
    return np.array(np.frompyfunc(int, 1, 1)(np.array(values, object)), object)


def masks_of(rows: np.ndarray) -> np.ndarray:
    """Return the masks of rows of bits, whose first is the most significant.

    >>> masks_of(np.eye(70, dtype=bool)[[0, 69]]).tolist() == [2**69, 1]
    True
    """
    n_bits = rows.shape[1]
    runs = np.split(rows[:, ::-1], range(WORD_BITS, n_bits, WORD_BITS), axis=1)
    words = [run @ (1 << np.arange(run.shape[1], dtype=np.int64)) for run in runs]
    return from_words(np.column_stack(words)) if n_bits > WORD_BITS else words[0]


def rows_of(masks: np.ndarray, n_bits: int) -> np.ndarray:
    """Undo ``masks_of``."""
    words = to_words(masks).reshape(len(masks), -1)
    rows = np.zeros((len(masks), n_bits), bool)
    for bit in range(min(n_bits, WORD_BITS * words.shape[1])):
        rows[:, -1 - bit] = words[:, bit // WORD_BITS] >> bit % WORD_BITS & 1
    return rows


def to_words(masks: np.ndarray, n_bits: int | None = None) -> np.ndarray:
    """Return masks as kernels take them. Those that meet in a kernel need the same ``n_bits``."""
    if n_bits is None:
        n_bits = int(masks.max(initial=0)).bit_length()
    if n_bits <= WORD_BITS:
        return masks.astype(np.int64, copy=False)
    words = [(masks >> low & _WORD).astype(np.int64) for low in range(0, n_bits, WORD_BITS)]
    return np.stack(words, axis=1)


def from_words(words: np.ndarray) -> np.ndarray:
    """Undo ``to_words``."""
    if words.ndim == 1:
        return words
    return np.sum([word.astype(object) << WORD_BITS * k for k, word in enumerate(words.T)], axis=0)


def rising(words: np.ndarray) -> np.ndarray:
    """Return the order that sorts masks in the kernels' form."""
    return np.argsort(words) if words.ndim == 1 else np.lexsort(words.T)


def common_bits(a: np.ndarray, b: np.ndarray | int) -> np.ndarray:
    """Return the number of bits that masks share."""
    return np.bitwise_count(a & b).astype(np.int64)
