"""The kernels that run a schedule of passes over the tiles of a whole register."""

from typing import Any

import numpy as np

from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.simd import LANES, Emitter, vector_code

MOST_WORDS = 4
MOST_TABLES = 2
AHEAD = 2  # Loops read this far past their entry, to prefetch.

# The kinds of operation. The first three begin by multiplying by tables of phases.
PHASES = 0  # Nothing more.
WITHIN_EACH = 1  # Rotate by a word for each bit of the lane, which flips that bit alone.
WITHIN = 2  # Rotate by one word that only swaps lanes.
ACROSS = 3  # Rotate by words that pair each pack with another, lane by lane.
ACROSS_SWAPPED = 4  # The same, but the first word also swaps lanes.

# An operation is a row. Its SIZE words have an odd number of Y or not, and it has TABLES tables.
# It visits the packs base ^ outer ^ inner, where OUTER and INNER are ranges of the lists. Two
# numbers follow for each table (its first pack, and the start of its list of one entry per tile),
# and three for each word (flip, z mask, slot). Places and masks count floats throughout.
KIND, ODD, SIZE, TABLES, OUTER, INNER, FIRST_TABLE = 0, 1, 2, 3, 4, 6, 8
FIRST_WORD = FIRST_TABLE + 2 * MOST_TABLES
ROW = FIRST_WORD + 3 * MOST_WORDS

# The state is rescaled before it can outgrow single precision.
_SMALLEST_SCALE = 1e-36


def _range(emit: Emitter, row: Any, field: int) -> tuple[Any, Any]:
    return emit.integer(row, field), emit.integer(row, field + 1)


def _words(emit: Emitter, row: Any, size: int) -> list[list[Any]]:
    return [[emit.integer(row, FIRST_WORD + 3 * k + n) for n in range(3)] for k in range(size)]


def _slot(emit: Emitter, word: list[Any], place: Any) -> Any:
    """Return where a word's tangent is. A slot has it for each lane, and then the same negated."""
    _, z, slot = word
    return emit.builder.add(slot, emit.builder.mul(emit.parity(z, place), z.type(emit.lanes)))


def _within_packs(emit: Emitter, shape: tuple[int, int, int], *arrays: Any) -> None:
    """Multiply by tables and rotate. The lists have the pack, then its place in each table."""
    (kind, odd, count), (state, row, lists, tables, slots, tile, base) = shape, arrays
    xor, add, inner = emit.builder.xor, emit.builder.add, _range(emit, row, INNER)
    words = _words(emit, row, [0, emit.lanes.bit_length() - 1, 1][kind])
    fields = [_range(emit, row, FIRST_TABLE + 2 * k) for k in range(count)]
    origins = [base] + [emit.integer(lists, add(start, tile)) for _, start in fields]
    with emit.loop(*_range(emit, row, OUTER), count + 1) as outer:
        bases = [xor(origin, emit.integer(lists, outer, k)) for k, origin in enumerate(origins)]
        with emit.loop(*inner, count + 1) as entry:
            pack, *places = (xor(b, emit.integer(lists, entry, k)) for k, b in enumerate(bases))
            value = emit.load(state, pack)
            for (first, _), place in zip(fields, places, strict=True):
                value = emit.product(value, emit.load(tables, add(first, place)))
            for k, word in enumerate(words):
                other = emit.swapped(value, 1 << k if kind == WITHIN_EACH else word[0])
                tangent = emit.vector(slots, _slot(emit, word, pack))
                value = emit.mixed(value, other, tangent, 1 - odd)
            emit.store(state, pack, value)


def _across_packs(emit: Emitter, shape: tuple[int, int, int], *arrays: Any) -> None:
    """Apply 1 - i tan(angle) W for a few words, to floats that stay in registers meanwhile.

    Each word turns pairs of real numbers: like parts if it is odd, and else the real part of one
    amplitude with the imaginary part of another. So half of each pack waits, and takes no room.
    """
    (kind, odd, size), (state, row, lists, _, slots, _, base) = shape, arrays
    builder, part, inner = emit.builder, emit.in_registers(), _range(emit, row, INNER)
    words, xor = _words(emit, row, size), builder.xor
    swaps = [words[0][0] if kind == ACROSS_SWAPPED and i & 1 else 0 for i in range(1 << size)]

    def corners(place: Any, step: int) -> list[Any]:
        places = [place]
        for flip, _, _ in words:
            places += [xor(each, builder.and_(flip, flip.type(-step))) for each in places]
        return places

    with emit.loop(*_range(emit, row, OUTER)) as outer:
        origin = xor(base, emit.integer(lists, outer))
        with emit.loop(*inner) as entry:
            pack = xor(origin, emit.integer(lists, entry))
            with emit.loop(0, 2 * emit.lanes, part.lanes) as offset:
                places = corners(xor(pack, offset), part.lanes)
                values = [
                    part.permuted(part.vector(state, place), swap)
                    for place, swap in zip(places, swaps, strict=True)
                ]
                lane = builder.and_(offset, offset.type(emit.lanes - 1))
                for k, word in enumerate(words):
                    tangent = part.vector(slots, builder.add(_slot(emit, word, places[0]), lane))
                    for i in (i for i in range(1 << size) if not i >> k & 1):
                        # Each flip of an even word trades the real part for the imaginary.
                        a, b = (i, i | 1 << k)[:: 1 if odd or i.bit_count() % 2 == 0 else -1]
                        u, v = values[a], values[b]
                        values[a], values[b] = part.plus(u, tangent, v), part.minus(v, tangent, u)
                for place, value, swap in zip(places, values, swaps, strict=True):
                    part.put(state, place, part.permuted(value, swap))


def _operate(emit: Emitter, parities: range, state: Any, row: Any, *others: Any) -> None:
    for kind in emit.cases(emit.integer(row, KIND), range(ACROSS_SWAPPED + 1)):
        for odd in emit.cases(emit.integer(row, ODD), parities if kind else [0]):
            if kind >= ACROSS:
                for size in emit.cases(emit.integer(row, SIZE), range(1, MOST_WORDS + 1)):
                    _across_packs(emit, (kind, odd, size), state, row, *others)
                continue
            counts = [0] if odd or kind == WITHIN else range(kind == PHASES, MOST_TABLES + 1)
            for count in emit.cases(emit.integer(row, TABLES), counts):
                _within_packs(emit, (kind, odd, count), state, row, *others)


_operate_even = vector_code(lambda emit, *arguments: _operate(emit, range(1), *arguments))
_operate_any = vector_code(lambda emit, *arguments: _operate(emit, range(2), *arguments))


@vector_code
def _shrink(emit: Emitter, state: Any, place: Any, scale: Any) -> None:
    emit.store(state, place, emit.scaled(emit.load(state, place), emit.splat(scale)))


@kernel
def run_passes(
    state: np.ndarray,
    scale: float,
    order: np.ndarray,
    passes: np.ndarray,
    operations: np.ndarray,
    lists: np.ndarray,
    tables: np.ndarray,
    slots: np.ndarray,
    cosines: np.ndarray,
    odd_words: bool | None,
    first: int,
    last: int,
) -> float:
    """Run passes on tiles ``first`` to ``last``, and update the factor that the state lacks.

    A pass is a row of ranges: its operations, its list of tiles, and two lists that span a tile.
    ``cosines`` has the factor that each operation leaves out, which halves its arithmetic.
    If ``odd_words`` is None, the code for words with an odd number of Y is not even compiled.
    """
    for p in range(len(order)):
        bounds, before = passes[order[p]], scale
        for tile in range(first, last):
            base, scale = np.int64(lists[bounds[2] + tile]), before
            for k in range(bounds[0], bounds[1]):
                if abs(scale * cosines[k]) < _SMALLEST_SCALE:
                    for outer in range(bounds[4], bounds[5]):
                        for inner in range(bounds[6], bounds[7]):
                            _shrink(state, base ^ lists[outer] ^ lists[inner], scale)
                    scale = 1.0
                if odd_words is None:
                    _operate_even(state, operations[k], lists, tables, slots, tile, base)
                else:
                    _operate_any(state, operations[k], lists, tables, slots, tile, base)
                scale *= cosines[k]
    return scale


@vector_code
def _move(
    emit: Emitter, state: Any, place: Any, plane: Any, first: Any, scale: Any, floor: Any
) -> None:
    """Set a vector of the state to ``scale`` times one of a plane, plus ``floor``."""
    value = emit.plus(emit.splat(floor), emit.splat(scale), emit.vector(plane, first))
    emit.put(state, place, value)


@kernel
def pack(
    planes: np.ndarray, places: np.ndarray, floor: float, state: np.ndarray, first: int, last: int
) -> None:
    """Fill packs from a row of real parts and perhaps one of imaginary parts, plus a floor."""
    lanes, final = 8 * LANES // state.itemsize, len(planes) - 1
    for k in range(first, last):
        _move(state, 2 * lanes * places[k], planes, lanes * k, 1.0, floor)
        source = final * planes.shape[1] + lanes * k
        _move(state, 2 * lanes * places[k] + lanes, planes, source, float(final), floor)


@kernel
def unpack(
    state: np.ndarray, places: np.ndarray, scale: float, out: np.ndarray, first: int, last: int
) -> None:
    """Write the scaled real parts to ``out[0]`` and the imaginary parts to ``out[1]``."""
    lanes = 8 * LANES // state.itemsize
    for k in range(first, last):
        for half in range(2):
            source, target = lanes * (2 * places[k] + half), out[half]
            if out.strides[1] == out.itemsize:
                _move(target, lanes * k, state, source, scale, 0.0)
            else:
                for lane in range(lanes):
                    target[np.uint64(lanes * k + lane)] = scale * state[np.uint64(source + lane)]
