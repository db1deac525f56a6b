"""Pauli sums applied to vectors of a sector, a slab of rows at a time."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from pennylane_qcmc.engine.bits import fill_signed_sums, shared_parity
from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.sector import Sector, position
from pennylane_qcmc.engine.simd import LANES, Emitter, floats_of, vector_code
from pennylane_qcmc.engine.terms import FlipGroups
from pennylane_qcmc.engine.threads import share

_SLAB, _LISTED_SLAB = 2048, 256
_PARTS = 8
_GATHERED = 2**20


class Operands:
    """Vectors of either precision, ready for sums to act on in double precision.

    On a listed sector they are copied side by side, so that one look-up serves them all.
    """

    def __init__(self, sector: Sector, groups: FlipGroups, vectors: np.ndarray) -> None:
        self._sector, self._groups, self._vectors = sector, groups, vectors
        self._dtype = np.result_type(vectors, float)
        self._listed = len(sector.table) > 0 or sector.size < LANES
        small = self._listed or sector.size < _PARTS * _SLAB
        self._size = min(sector.size, _LISTED_SLAB if small else _SLAB)
        self.n_slabs = -(-sector.size // self._size)
        if self._listed:
            shape = sector.size, -(-len(vectors) // LANES) * LANES
            self._vectors = np.zeros(shape, vectors.dtype)
            for first in range(0, sector.size, _SLAB):
                some = slice(first, first + _SLAB)
                self._vectors[some, : len(vectors)] = vectors[:, some].T
        self._count = len(vectors)

    def occupied(self, slab: int) -> bool:
        """Say whether any vector has an amplitude in a slab. A start has them in few."""
        some = slice(slab * self._size, (slab + 1) * self._size)
        rows = self._vectors[some].T if self._listed else self._vectors[:, some]
        return any(row.any() for row in rows)

    def slabs(
        self, which: int, part: Iterable[int] | None = None, triangle: bool = False
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield columns and ``(O v)[:, columns]`` for sum ``which``, for all slabs or a part.

        Real vectors give the real part. Each slab overwrites the one before. With ``triangle``, O
        may be any matrix whose Hermitian part is the sum.
        """
        sector, groups, size = self._sector, self._groups, self._size
        shape = (size, self._vectors.shape[1]) if self._listed else (self._count, size)
        buffer, values = np.empty(shape, self._dtype), np.empty(2 * size)
        arrays = groups.x, groups.odd, groups.starts, groups.z, groups.weights
        sums = *arrays, *groups.bounds[which : which + 2]
        floats = floats_of(self._vectors), buffer.itemsize // 8, buffer.view(float), values
        skipped = groups.pivots if triangle else np.zeros_like(groups.x)
        lookups = sector.listed, sector.table, np.empty((2, size), np.int64), skipped
        for slab in range(self.n_slabs) if part is None else part:
            low, high = slab * size, min(sector.size, (slab + 1) * size)
            buffer.fill(0)
            if self._listed:
                _apply_listed(*sums, sector.labels(low, high), *floats, *lookups)
                yield slice(low, high), buffer[: high - low, : self._count].T
            else:
                _apply_whole(*sums, sector.labels(low, high), *floats)
                yield slice(low, high), buffer


def apply_seconds(sector: Sector, groups: FlipGroups, n_vectors: int) -> float:
    """Estimate the time to apply all the sums to some vectors."""
    per_group = 2e-9 + 5e-10 * n_vectors if len(sector.table) else 3e-10 * (1 + n_vectors)
    return sector.size * (2e-10 * len(groups.z) + per_group * len(groups.x))


def apply(sector: Sector, groups: FlipGroups, vectors: np.ndarray) -> np.ndarray:
    """Return the first sum applied to each vector."""
    out, operands = np.empty_like(vectors), Operands(sector, groups, vectors)

    def work(part: range) -> None:
        for columns, applied in operands.slabs(0, part):
            out[:, columns] = applied

    share(work, operands.n_slabs, apply_seconds(sector, groups, len(vectors)))
    return out


def matrices(sector: Sector, groups: FlipGroups, vectors: np.ndarray) -> np.ndarray:
    """Return Re <v_a|O|v_b> for each sum O."""
    operands = Operands(sector, groups, vectors)
    n_sums, count = len(groups.bounds) - 1, operands.n_slabs
    # The parts do not depend on the thread count, so neither does the order of additions.
    n_parts = max(1, min(_PARTS, count // 4))
    out = np.zeros((n_parts, n_sums, len(vectors), len(vectors)))

    def work(parts: range) -> None:
        for k in parts:
            part = list(
                filter(operands.occupied, range(count * k // n_parts, count * (k + 1) // n_parts))
            )
            for which in range(n_sums):
                for columns, applied in operands.slabs(which, part, triangle=True):
                    bras = vectors[:, columns].astype(applied.dtype, copy=False)
                    out[k, which] += bras.view(float) @ np.ascontiguousarray(applied).view(float).T

    share(work, n_parts, apply_seconds(sector, groups, len(vectors)))
    total = out.sum(axis=0)
    return (total + total.transpose(0, 2, 1)) / 2


def pair_values(
    sector: Sector, groups: FlipGroups, states: np.ndarray, left: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """Return <states[left]|O|states[right]> for each pair and each sum O."""
    out = np.zeros((len(left), len(groups.bounds) - 1), dtype=complex)
    operands = Operands(sector, groups, states)
    # A matrix product is so much faster per element that it pays to compute unwanted pairs.
    all_pairs = len(states) ** 2 <= min(32 * len(left), 2**24)
    for which in range(out.shape[1]):
        for columns, applied in operands.slabs(which):
            if all_pairs:
                out[:, which] += (states[:, columns].conj() @ applied.T)[left, right]
                continue
            chunk, applied = _GATHERED // applied.shape[1] + 1, np.ascontiguousarray(applied)
            for first in range(0, len(left), chunk):
                some = slice(first, first + chunk)
                out[some, which] += np.vecdot(states[left[some], columns], applied[right[some]])
    return out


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
def _apply_whole(
    x: np.ndarray,
    odd: np.ndarray,
    starts: np.ndarray,
    z: np.ndarray,
    weights: np.ndarray,
    first: int,
    last: int,
    rows: np.ndarray,
    vectors: np.ndarray,
    width: int,
    out: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add some rows of some groups, times vectors of a whole register, to ``out``.

    An amplitude is ``width`` floats: one if it is real and two if it is complex.
    """
    for g in range(first, last):
        if odd[g] < width:
            words = slice(starts[g], starts[g + 1])
            fill_signed_sums(rows, z[words], weights[words], values)
            for i in range(len(rows) * (width - 1) - 1, -1, -1):
                values[2 * i], values[2 * i + 1] = values[i], values[i] * (1 - 2 * odd[g])
            count, flip = width * len(rows), width * x[g] + odd[g]
            for f in range(len(vectors)):
                _add_flipped(out[f], values, count, vectors[f], width * rows[0], flip)


@vector_code
def _add_row(emit: Emitter, target: Any, source: Any, count: Any, value: Any, odd: Any) -> None:
    """Add ``value * (-i)**odd`` times ``count`` floats of the source to the target."""
    for turns in emit.cases(odd, range(2)):
        factor = emit.splat(value)
        if turns:
            factor = emit.times(factor, factor.type([1.0, -1.0] * (LANES // 2)))
        with emit.loop(0, count, LANES) as i:
            moved = emit.permuted(emit.vector(source, i), turns)
            emit.put(target, i, emit.plus(emit.vector(target, i), factor, moved))


@kernel
def _apply_listed(
    x: np.ndarray,
    odd: np.ndarray,
    starts: np.ndarray,
    z: np.ndarray,
    weights: np.ndarray,
    first: int,
    last: int,
    rows: np.ndarray,
    vectors: np.ndarray,
    width: int,
    out: np.ndarray,
    values: np.ndarray,
    labels: np.ndarray,
    table: np.ndarray,
    moves: np.ndarray,
    skipped: np.ndarray,
) -> None:
    """Do the same on a listed sector, where the vectors and ``out`` have a row for each state.

    Rows with a group's ``skipped`` bit are left out, and their partners count twice.
    """
    for g in range(first, last):
        if odd[g] < width:
            words = slice(starts[g], starts[g + 1])
            fill_signed_sums(rows, z[words], weights[words], values)
            count, factor = 0, 1 + shared_parity(x[g], skipped[g])
            # Keeping or dropping by arithmetic avoids branches that nothing could predict.
            for i in range(len(rows)):
                moves[0, count], values[count] = i, values[i]
                count += (values[i] != 0) & (shared_parity(rows[i], skipped[g]) == 0)
            for k in range(count):
                moves[1, k] = position(rows[moves[0, k]], x[g], labels, table)
            for k in range(count):
                if moves[1, k] >= 0:
                    value = factor * values[k]
                    _add_row(out[moves[0, k]], vectors[moves[1, k]], out.shape[1], value, odd[g])
