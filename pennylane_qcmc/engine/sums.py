"""Weighted sums of long vectors, accumulated in place."""

from typing import Any

import numpy as np

from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.simd import LANES, Emitter, aligned, vector_code
from pennylane_qcmc.engine.threads import share

_SLAB = 512
_ROWS, _COLUMNS = 4, 4 * LANES
_SHORT = 2**13


def add_product(out: np.ndarray, weights: np.ndarray, vectors: np.ndarray) -> None:
    """Add ``weights @ vectors`` to ``out``, with no temporary of its size. All are contiguous.

    Long real vectors bypass BLAS, whose idle threads would spin while ours evolve the next chunk.
    """
    done = 0
    if out.dtype == float and out.shape[1] >= _SHORT:
        padded = np.zeros((len(vectors), -(-len(out) // _ROWS) * _ROWS))
        padded[:, : len(out)] = weights.T

        def work(slabs: range) -> None:
            _add_slabs(out, padded, vectors, slabs.start, slabs.stop, aligned(len(vectors) * _SLAB))

        share(work, out.shape[1] // _SLAB, 5e-11 * out.size * len(vectors))
        done = out.shape[1] // _SLAB * _SLAB
    for first in range(done, out.shape[1], _SHORT):
        out[:, first : first + _SHORT] += weights @ vectors[:, first : first + _SHORT]


@vector_code
def _add_corner(
    emit: Emitter, out: Any, places: Any, weights: Any, stride: Any, strip: Any, count: Any
) -> None:
    """Add to a few columns of a few rows, whose sums stay in registers."""
    add, multiply = emit.builder.add, emit.builder.mul
    columns = range(0, _COLUMNS, LANES)
    sums = {(row, column): emit.accumulator() for row in range(_ROWS) for column in columns}
    with emit.loop(0, count) as k:
        values = {c: emit.vector(strip, multiply(k, k.type(_COLUMNS)), c) for c in columns}
        factors = [emit.splat(emit.scalar(weights, multiply(k, stride), r)) for r in range(_ROWS)]
        for (row, column), total in sums.items():
            emit.builder.store(
                emit.plus(emit.builder.load(total), factors[row], values[column]), total
            )
    for (row, column), total in sums.items():
        place = add(emit.builder.extract_value(places, row), count.type(column))
        emit.put(out, place, emit.builder.fadd(emit.vector(out, place), emit.builder.load(total)))


@kernel
def _add_slabs(
    out: np.ndarray,
    weights: np.ndarray,
    vectors: np.ndarray,
    first: int,
    last: int,
    strips: np.ndarray,
) -> None:
    count, width, final = len(vectors), out.shape[1], len(out) - 1
    for start in range(first * _SLAB, last * _SLAB, _SLAB):
        # Long rows fall in the same sets of the cache, so work on a compact copy.
        for k in range(count):
            for strip in range(0, _SLAB, _COLUMNS):
                source, target = vectors[k, start + strip :], strips[count * strip + k * _COLUMNS :]
                for i in range(_COLUMNS):
                    target[i] = source[i]
        for f in range(0, len(out), _ROWS):
            for strip in range(0, _SLAB, _COLUMNS):
                # Rows past the last have zero weights, and add nothing to the last.
                at = start + strip
                places = (
                    f * width + at,
                    min(f + 1, final) * width + at,
                    min(f + 2, final) * width + at,
                    min(f + 3, final) * width + at,
                )
                _add_corner(
                    out, places, weights[0, f:], weights.shape[1], strips[count * strip :], count
                )
