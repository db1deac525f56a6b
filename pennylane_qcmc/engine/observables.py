"""Pauli sums applied to vectors of a sector, a slab of rows at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pennylane_qcmc.engine.bits import fill_signed_sums
from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.sector import Sector, position
from pennylane_qcmc.engine.simd import LANES, Emitter, vector_code
from pennylane_qcmc.engine.terms import FlipGroups
from pennylane_qcmc.engine.threads import share

_SLAB = 2048
_PARTS = 8
_GATHERED = 2**20


def slabs(
    sector: Sector, groups: FlipGroups, which: int, vectors: np.ndarray, part: range | None = None
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield columns and ``(O v)[:, columns]`` for sum ``which``, for all slabs or a part.

    Real vectors give the real part. Each slab overwrites the one before.
    """
    dimension, width = len(sector.labels), vectors.itemsize // 8
    size = _slab_size(sector)
    buffer = np.empty((len(vectors), size), dtype=vectors.dtype)
    values, moves = np.empty(2 * size), np.empty((2, size), dtype=np.uint64)
    arrays = groups.x, groups.odd, groups.starts, groups.z, groups.weights
    first, last = groups.bounds[which : which + 2]
    for slab in range(_slab_count(sector)) if part is None else part:
        low, high = slab * size, min(dimension, (slab + 1) * size)
        buffer.fill(0)
        apply_groups(
            *arrays, first, last, sector.labels, sector.table, low, high,
            vectors.view(float), width, buffer.view(float), values, moves,
        )  # fmt: skip
        yield slice(low, high), buffer[:, : high - low]


def apply_seconds(sector: Sector, groups: FlipGroups, n_vectors: int) -> float:
    """Estimate the time to apply all the sums to some vectors."""
    per_group = 2e-9 + 5e-10 * n_vectors if len(sector.table) else 3e-10 * (1 + n_vectors)
    return len(sector.labels) * (2e-10 * len(groups.z) + per_group * len(groups.x))


def apply(sector: Sector, groups: FlipGroups, vectors: np.ndarray) -> np.ndarray:
    """Return the first sum applied to each vector."""
    out = np.empty_like(vectors)

    def work(part: range) -> None:
        for columns, applied in slabs(sector, groups, 0, vectors, part):
            out[:, columns] = applied

    share(work, _slab_count(sector), apply_seconds(sector, groups, len(vectors)))
    return out


def matrices(sector: Sector, groups: FlipGroups, vectors: np.ndarray) -> np.ndarray:
    """Return Re <v_a|O|v_b> for each sum O."""
    n_sums, count = len(groups.bounds) - 1, _slab_count(sector)
    # The parts do not depend on the thread count, so neither does the order of additions.
    n_parts = max(1, min(_PARTS, count // 4))
    out = np.zeros((n_parts, n_sums, len(vectors), len(vectors)))

    def work(parts: range) -> None:
        for k in parts:
            part = range(count * k // n_parts, count * (k + 1) // n_parts)
            for which in range(n_sums):
                for columns, applied in slabs(sector, groups, which, vectors, part):
                    out[k, which] += vectors[:, columns].view(float) @ applied.view(float).T

    share(work, n_parts, apply_seconds(sector, groups, len(vectors)))
    total = out.sum(axis=0)
    return (total + total.transpose(0, 2, 1)) / 2


def pair_values(
    sector: Sector, groups: FlipGroups, states: np.ndarray, left: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """Return <states[left]|O|states[right]> for each pair and each sum O."""
    out = np.zeros((len(left), len(groups.bounds) - 1), dtype=complex)
    # A matrix product is so much faster per element that it pays to compute unwanted pairs.
    all_pairs = len(states) ** 2 <= min(32 * len(left), 2**24)
    for which in range(out.shape[1]):
        for columns, applied in slabs(sector, groups, which, states):
            if all_pairs:
                out[:, which] += (states[:, columns].conj() @ applied.T)[left, right]
                continue
            chunk = _GATHERED // applied.shape[1]
            for first in range(0, len(left), chunk):
                some = slice(first, first + chunk)
                out[some, which] += np.vecdot(states[left[some], columns], applied[right[some]])
    return out


def _slab_size(sector: Sector) -> int:
    """Return the rows in a slab: fewer in a small sector, so that threads can share it too."""
    dimension = len(sector.labels)
    return min(dimension, _SLAB if dimension >= _PARTS * _SLAB else _SLAB // _PARTS)


def _slab_count(sector: Sector) -> int:
    return -(-len(sector.labels) // _slab_size(sector))


@vector_code
def _add_flipped(
    emit: Emitter, target: Any, values: Any, count: Any, source: Any, first: Any, flip: Any
) -> None:
    """Add ``values[i] * source[(first + i) ^ flip]`` to ``target[i]`` for i below ``count``."""
    builder = emit.builder
    far = builder.and_(flip, flip.type(-LANES))
    with emit.loop(0, count, LANES) as i:
        moved = emit.permuted(emit.vector(source, builder.xor(builder.add(first, i), far)), flip)
        emit.put(target, i, emit.plus(emit.vector(target, i), emit.vector(values, i), moved))


@kernel
def apply_groups(
    x: np.ndarray,
    odd: np.ndarray,
    starts: np.ndarray,
    z: np.ndarray,
    weights: np.ndarray,
    first: int,
    last: int,
    labels: np.ndarray,
    table: np.ndarray,
    low: int,
    high: int,
    vectors: np.ndarray,
    width: int,
    out: np.ndarray,
    values: np.ndarray,
    moves: np.ndarray,
) -> None:
    """Add rows ``low`` to ``high`` of some groups, times the vectors, to ``out``.

    An amplitude is ``width`` floats: one if it is real and two if it is complex.
    """
    some, targets, sources = labels[low:high], moves[0], moves[1]
    for g in range(first, last):
        if odd[g] and width == 1:
            continue
        words = slice(starts[g], starts[g + 1])
        fill_signed_sums(some, z[words], weights[words], values)
        count, flip = 0, x[g]
        if len(table) == 0 and len(some) >= LANES:
            if width == 2:
                for i in range(len(some) - 1, -1, -1):
                    values[2 * i], values[2 * i + 1] = values[i], values[i] * (1 - 2 * odd[g])
            for f in range(len(vectors)):
                _add_flipped(
                    out[f],
                    values,
                    width * len(some),
                    vectors[f],
                    width * low,
                    width * flip + odd[g],
                )
            continue
        # Keeping or dropping by arithmetic avoids branches that nothing could predict.
        for i in range(len(some)):
            targets[count], values[count] = i, values[i]
            count += values[i] != 0
        candidates, count = count, 0
        for k in range(candidates):
            j = position(some[targets[k]] ^ flip, labels, table)
            targets[count], sources[count] = width * np.int64(targets[k]), width * j
            values[count] = values[k]
            count += j >= 0
        for f in range(len(vectors)):
            for half in range(width):
                target, source = out[f, half:], vectors[f, half ^ odd[g] :]
                sign = -1.0 if half & odd[g] else 1.0
                for k in range(count):
                    target[targets[k]] += sign * values[k] * source[sources[k]]
