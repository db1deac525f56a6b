"""Weighted sums of long vectors, accumulated in place."""

from typing import Any

import numpy as np

from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.simd import LANES, Emitter, aligned, vector_code
from pennylane_qcmc.engine.threads import share

_SLAB = 512
_ROWS, _VECTORS = 4, 4
_SHORT = 2**13


def add_product(out: np.ndarray, weights: np.ndarray, vectors: np.ndarray) -> None:
    """Add ``weights @ vectors`` to ``out``, with no temporary of its size. All are contiguous.

    Long real vectors bypass BLAS, whose idle threads would spin while ours evolve the next chunk.
    """
    done = 0
    weights = weights.astype(out.dtype, copy=False)
    if np.isrealobj(out) and out.shape[1] >= _SHORT:
        padded = np.zeros((len(vectors), -(-len(out) // _ROWS) * _ROWS), out.dtype)
        padded[:, : len(out)] = weights.T

        def work(slabs: range) -> None:
            strips = aligned(len(vectors) * _SLAB, out.dtype)
            _add_slabs(out, padded, vectors, slabs.start, slabs.stop, strips)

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
    columns = range(0, _VECTORS * emit.lanes, emit.lanes)
    sums = {(row, column): emit.accumulator() for row in range(_ROWS) for column in columns}
    with emit.loop(0, count) as k:
        values = {c: emit.vector(strip, multiply(k, k.type(columns.stop)), c) for c in columns}
        factors = [emit.splat(emit.scalar(weights, multiply(k, stride), r)) for r in range(_ROWS)]
        for (row, column), total in sums.items():
            emit.builder.store(
                emit.plus(emit.builder.load(total), factors[row], values[column]), total
            )
    for (row, column), total in sums.items():
        place = add(emit.builder.extract_value(places, row), count.type(column))
        emit.put(out, place, emit.builder.fadd(emit.vector(out, place), emit.builder.load(total)))


@vector_code
def _copy_strip(emit: Emitter, target: Any, place: Any, source: Any, first: Any) -> None:
    for offset in range(0, _VECTORS * emit.lanes, emit.lanes):
        emit.put(target, place, emit.vector(source, first, offset), offset)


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
    columns = _VECTORS * 8 * LANES // out.itemsize
    for start in range(first * _SLAB, last * _SLAB, _SLAB):
        # Long rows fall in the same sets of the cache, so work on a compact copy.
        for k in range(count):
            for strip in range(0, _SLAB, columns):
                _copy_strip(strips, count * strip + k * columns, vectors, k * width + start + strip)
        for f in range(0, len(out), _ROWS):
            for strip in range(0, _SLAB, columns):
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
