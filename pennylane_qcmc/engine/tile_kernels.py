"""The kernels that run a schedule of passes over the tiles of a whole register."""

from typing import Any

import numpy as np

from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.simd import LANE_BITS, LANES, PACK, Emitter, vector_code

MOST_WORDS = 3
MOST_TABLES = 2
AHEAD = 4  # Loops read this far past their entry, to prefetch.

# The kinds of operation, and how many tables or words each can take.
PHASES = 0  # Multiply by tables of phases.
ACROSS = 1  # Rotate by words that pair each pack with another, lane by lane.
ACROSS_SWAPPED = 2  # The same, but the first word also swaps lanes.
WITHIN = 3  # Rotate by a word that only swaps lanes.
WITHIN_EACH = 4  # Rotate by three words that each flip one bit of the lane.
_SIZES = [
    range(1, MOST_TABLES + 1),
    range(1, MOST_WORDS + 1),
    range(1, MOST_WORDS + 1),
    range(1, 2),
    range(LANE_BITS, LANE_BITS + 1),
]

# An operation is a row. Its words have an odd number of Y or not, and it has SIZE words or tables.
# It visits the packs base ^ outer ^ inner, where OUTER and INNER are ranges of the lists. Four
# numbers follow for each word (flip of the pack, flip of the lane, z mask of the pack, slot), or
# two for each table (its first pack, and the start of its list of one entry per tile). Packs are
# counted in floats throughout.
KIND, ODD, SIZE, OUTER, INNER, HEADER = 0, 1, 2, 3, 5, 7
ROW = HEADER + 4 * MOST_WORDS

_SMALLEST_SCALE = 1e-150


def _range(emit: Emitter, row: Any, field: int) -> tuple[Any, Any]:
    return emit.integer(row, field), emit.integer(row, field + 1)


def _multiply(
    emit: Emitter, size: int, state: Any, row: Any, lists: Any, tables: Any, tile: Any, base: Any
) -> None:
    """Multiply by tables. An entry of the lists has the pack, then its place in each table."""
    xor, add, inner = emit.builder.xor, emit.builder.add, _range(emit, row, INNER)
    fields = [_range(emit, row, HEADER + 2 * k) for k in range(size)]
    origins = [base] + [emit.integer(lists, add(start, tile)) for _, start in fields]
    with emit.loop(*_range(emit, row, OUTER), size + 1) as outer:
        bases = [xor(origin, emit.integer(lists, outer, k)) for k, origin in enumerate(origins)]
        with emit.loop(*inner, size + 1) as entry:
            pack, *places = (xor(b, emit.integer(lists, entry, k)) for k, b in enumerate(bases))
            value = emit.load(state, pack)
            for (first, _), place in zip(fields, places, strict=True):
                value = emit.product(value, emit.load(tables, add(first, place)))
            emit.store(state, pack, value)


def _rotate(
    emit: Emitter,
    shape: tuple[int, int, int],
    state: Any,
    row: Any,
    lists: Any,
    slots: Any,
    base: Any,
) -> None:
    """Apply 1 - i tan(angle) W for a few words, to packs that stay in registers meanwhile."""
    (kind, odd, size), xor, add = shape, emit.builder.xor, emit.builder.add
    words = [[emit.integer(row, HEADER + 4 * k + field) for field in range(4)] for k in range(size)]
    across, inner = kind < WITHIN, _range(emit, row, INNER)
    with emit.loop(*_range(emit, row, OUTER)) as outer:
        corners = [xor(base, emit.integer(lists, outer))]
        for flip, *_ in words if across else []:
            corners += [xor(corner, flip) for corner in corners]
        # A slot holds a word's tangent with its sign for each lane, and then the same negated.
        tangents = {
            (k, i): emit.vector(
                slots, add(slot, emit.builder.mul(emit.parity(z, c), z.type(LANES)))
            )
            for k, (_, _, z, slot) in enumerate(words)
            for i, c in enumerate(corners)
            if not i >> k & 1
        }
        with emit.loop(*inner) as entry:
            for corner in corners if across else []:
                emit.prefetch(state, xor(corner, emit.integer(lists, entry, AHEAD)))
            offset = emit.integer(lists, entry)
            packs = [emit.load(state, xor(corner, offset)) for corner in corners]
            for (k, i), tangent in tangents.items():
                j, a = i | across << k, packs[i]
                swaps = not across or (kind, k) == (ACROSS_SWAPPED, 0)
                lane_flip = 1 << k if kind == WITHIN_EACH else words[k][1] if swaps else 0
                b = emit.swapped(packs[j], lane_flip)
                packs[i] = emit.mixed(a, b, tangent, 1 + odd)
                if across:
                    packs[j] = emit.swapped(emit.mixed(b, a, tangent, 1 - odd), lane_flip)
            for corner, pack in zip(corners, packs, strict=True):
                emit.store(state, xor(corner, offset), pack)


@vector_code
def _operate(
    emit: Emitter, state: Any, row: Any, lists: Any, tables: Any, slots: Any, tile: Any, base: Any
) -> None:
    for kind in emit.cases(emit.integer(row, KIND), range(len(_SIZES))):
        for size in emit.cases(emit.integer(row, SIZE), _SIZES[kind]):
            if kind == PHASES:
                _multiply(emit, size, state, row, lists, tables, tile, base)
                continue
            for odd in emit.cases(emit.integer(row, ODD), range(2)):
                _rotate(emit, (kind, odd, size), state, row, lists, slots, base)


@vector_code
def _shrink(emit: Emitter, state: Any, place: Any, scale: Any) -> None:
    emit.store(state, place, emit.scaled(emit.load(state, place), emit.splat(scale)))


@kernel
def run_passes(
    state: np.ndarray,
    order: np.ndarray,
    passes: np.ndarray,
    operations: np.ndarray,
    lists: np.ndarray,
    tables: np.ndarray,
    slots: np.ndarray,
    cosines: np.ndarray,
) -> float:
    """Run the passes in order, and return the factor that the state still lacks.

    A pass is a row of ranges: its operations, its list of tiles, and two lists that span a tile.
    ``cosines`` has the factor that each operation leaves out, which halves its arithmetic.
    """
    scale = 1.0
    for p in range(len(order)):
        bounds, before = passes[order[p]], scale
        for tile in range(bounds[3] - bounds[2]):
            base, scale = np.int64(lists[bounds[2] + tile]), before
            for k in range(bounds[0], bounds[1]):
                _operate(state, operations[k], lists, tables, slots, tile, base)
                scale *= cosines[k]
                if abs(scale) < _SMALLEST_SCALE:
                    for outer in range(bounds[4], bounds[5]):
                        for inner in range(bounds[6], bounds[7]):
                            _shrink(state, base ^ lists[outer] ^ lists[inner], scale)
                    scale = 1.0
    return scale


@kernel
def unpack(state: np.ndarray, places: np.ndarray, scale: float, out: np.ndarray) -> None:
    """Write the scaled real parts to ``out[0]`` and the imaginary parts to ``out[1]``."""
    for pack in range(len(places)):
        source, first = state[PACK * places[pack] :], np.uint64(LANES * pack)
        for lane in range(LANES):
            out[0, first + np.uint64(lane)] = scale * source[lane]
            out[1, first + np.uint64(lane)] = scale * source[LANES + lane]
