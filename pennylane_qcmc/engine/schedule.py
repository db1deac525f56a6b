"""A product formula cut into passes, each of which does all it can on a tile that fits in cache."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pennylane_qcmc import gf2
from pennylane_qcmc.engine import bits
from pennylane_qcmc.engine import tile_kernels as kernels
from pennylane_qcmc.engine.terms import Formula

TILE_BITS = 12  # A tile has 2**12 packs, or 512 kB,
RUN_BITS = 3  # in contiguous runs of at least 2**3.
_INNER_BITS = 6
_STRETCH = 16


@dataclass(frozen=True)
class Word:
    """A term that flips something, with its masks split into a pack's and a lane's."""

    flip: int
    lane_flip: int
    odd: int
    z: int
    lane_z: int
    weight: float

    def changes_sign_of(self, other: "Word") -> bool:
        """Say whether this word's flip changes the sign of another's elements."""
        return bool(((self.flip & other.z) ^ (self.lane_flip & other.lane_z)).bit_count() & 1)


@dataclass(frozen=True)
class Table:
    """Some diagonal terms. Pack p has row ``bits.multiply(index, p)`` of ``energies``."""

    index: list[int]
    energies: np.ndarray


@dataclass(frozen=True)
class Block:
    """Commuting terms, which may act in any order."""

    tables: list[Table]
    words: list[Word]


class Schedule:
    """The arrays that ``run_passes`` reads, for one product formula.

    A tile is a coset of the span of some flips, so those flips keep it to itself. A pass takes
    words, block after block, while their flips span at most ``TILE_BITS`` bits. It so ends one
    block and begins the next in a single trip through memory.
    """

    def __init__(self, blocks: list[Block], pack_bits: int, lanes: int, formula: Formula) -> None:
        self.formula, self.lanes = formula, lanes
        self._blocks, self._units = blocks, gf2.units(pack_bits)
        self._passes: list[list[int]] = []
        self._operations: list[list[int]] = []
        self._lists: dict[tuple[tuple[int, ...], ...], tuple[int, int]] = {}
        self._entries = [np.empty(0, dtype=np.int64)]
        self._slots: dict[tuple[Word, int], int] = {}
        self._table_starts: dict[tuple[int, int], int] = {}
        self._energies = [np.empty((0, lanes))]

        # A stretch of a few steps is planned once and then repeated.
        length = _STRETCH // max(1, len(formula.cycle)) + 1
        repeats, extra = divmod(formula.repeats, length)
        head = self._plan(formula.head)
        middle = np.tile(self._plan(formula.cycle * length if repeats else []), repeats)
        self.order = np.concatenate(
            [head, middle, self._plan(formula.cycle * extra + formula.tail)]
        )

        self.n_tiles = 1 << max(0, pack_bits - TILE_BITS)
        self.passes = np.array(self._passes, dtype=np.int64).reshape(-1, 8)
        self.operations = np.array(self._operations, dtype=np.int64).reshape(-1, kernels.ROW)
        entries = np.pad(2 * lanes * np.concatenate(self._entries), (0, kernels.AHEAD))
        self.lists = entries.astype(np.uint32)
        self.energies = np.concatenate(self._energies).ravel()
        self.rates = np.array([word.weight * multiple for word, multiple in self._slots])
        masks = np.array([(word.lane_z, word.odd) for word, _ in self._slots], np.int64)
        lane_z, odd = masks.reshape(-1, 2).T[:, :, None]
        self.lane_signs = bits.signs(lane_z & np.arange(lanes)) * (1 - 2 * odd)
        self.odd_words = bool(odd.any()) or None
        used = np.arange(kernels.MOST_WORDS) < self.operations[:, [kernels.SIZE]]
        slots = self.operations[:, kernels.FIRST_WORD + 2 :: 3] // (2 * lanes)
        self.slots = np.where(used, slots, -1)

    def _plan(self, sequence: list[tuple[int, int]]) -> np.ndarray:
        """Add passes for a list of (block, multiple), and return their numbers."""
        first, tile = len(self._passes), gf2.Span(self._units[:RUN_BITS])
        work: list[tuple[int | None, int, list[Word]]] = []
        for number, multiple in sequence:
            words, begun = self._blocks[number].words, False
            while words or not begun:
                if begun:
                    self._add_pass(tile, work)
                    tile, work = gf2.Span(self._units[:RUN_BITS]), []
                for word in words:
                    if len(tile.basis) < TILE_BITS:
                        tile.add(word.flip)
                work.append(
                    (None if begun else number, multiple, [w for w in words if w.flip in tile])
                )
                words, begun = [word for word in words if word.flip not in tile], True
        if work:
            self._add_pass(tile, work)
        return np.arange(first, len(self._passes))

    def _add_pass(self, tile: gf2.Span, work: list[tuple[int | None, int, list[Word]]]) -> None:
        for unit in self._units:
            if len(tile.basis) < TILE_BITS:
                tile.add(unit)
        inside = gf2.Span([unit for unit in self._units if unit in tile] + tile.basis).basis
        outside, first = tile.extend(self._units), len(self._operations)
        for begins, multiple, words in work:
            if begins is not None:
                self._add_phases(begins, multiple, inside, outside)
            self._add_rotations(words, multiple, inside, len(self._operations) > first)
        loops = self._loops(_INNER_BITS, inside)
        self._passes.append([first, len(self._operations), *self._list(outside), *loops])

    def _add_phases(
        self, number: int, multiple: int, inside: list[int], outside: list[int]
    ) -> None:
        if not (tables := self._blocks[number].tables):
            return
        if (number, multiple) not in self._table_starts:
            self._table_starts[number, multiple] = sum(map(len, self._energies))
            self._energies += [multiple * table.energies for table in tables]
        start = self._table_starts[number, multiple]
        for first in range(0, len(tables), kernels.MOST_TABLES):
            some, fields, columns = tables[first : first + kernels.MOST_TABLES], [], [inside]
            for table in some:
                images = bits.multiply(table.index, np.array(inside + outside, np.int64)).tolist()
                columns.append(images[: len(inside)])
                fields += [2 * self.lanes * start, self._list(images[len(inside) :])[0]]
                start += len(table.energies)
            loops = self._loops(_INNER_BITS, *columns)
            row = [kernels.PHASES, 0, 0, len(some), *loops, *fields]
            self._operations.append(row + [0] * (kernels.ROW - len(row)))

    def _add_rotations(
        self, words: list[Word], multiple: int, inside: list[int], follows: bool
    ) -> None:
        """Add operations for commuting words. ``follows`` says that the pass already has some."""
        lanes = self.lanes
        for odd in (0, 1):
            for kind, some in _bundles([word for word in words if word.odd == odd], lanes):
                joins = follows and (kind, odd) == (kernels.WITHIN_EACH, 0)
                if not (joins and self._operations[-1][kernels.KIND] == kernels.PHASES):
                    moves = gf2.Span(word.flip for word in some).extend(inside)
                    self._operations.append([0] * kernels.ROW)
                    loops = self._loops(_INNER_BITS, moves)
                    self._operations[-1][kernels.OUTER : kernels.FIRST_TABLE] = loops
                row = self._operations[-1]
                row[: kernels.TABLES] = kind, odd, len(some)
                for k, word in enumerate(some):
                    # An even word's masks have the bit that tells imaginary parts from real.
                    slot = self._slots.setdefault((word, multiple), len(self._slots))
                    flip, z = (lanes * (2 * mask + 1 - odd) for mask in (word.flip, word.z))
                    field = kernels.FIRST_WORD + 3 * k
                    row[field : field + 3] = flip + word.lane_flip, z, 2 * lanes * slot

    def _loops(self, inner: int, *bases: list[int]) -> list[int]:
        """Return the ranges of an outer and an inner list that together span each basis."""
        outer = self._list(*(basis[inner:] for basis in bases))
        return [*outer, *self._list(*(basis[:inner] for basis in bases))]

    def _list(self, *bases: list[int]) -> tuple[int, int]:
        """Return the range of the lists that holds the spans of the bases, interleaved."""
        key = tuple(map(tuple, bases))
        if key not in self._lists:
            self._entries.append(np.array([bits.combinations(basis) for basis in bases]).T.ravel())
            start = next(reversed(self._lists.values()), (0, 0))[1]
            self._lists[key] = start, start + len(self._entries[-1])
        return self._lists[key]


def _bundles(words: list[Word], lanes: int) -> Iterator[tuple[int, list[Word]]]:
    """Yield the kinds and words of few operations that apply all these commuting words."""
    within = [word for word in words if not word.flip]
    each, units = {word.lane_flip: word for word in within}, gf2.units(lanes.bit_length() - 1)
    if all(unit in each for unit in units):
        some = [each[unit] for unit in units]
        yield kernels.WITHIN_EACH, some
        for word in some:
            within.remove(word)
    for word in within:
        yield kernels.WITHIN, [word]
    swapping = [word for word in words if word.flip and word.lane_flip]
    plain = [word for word in words if word.flip and not word.lane_flip]
    while swapping or plain:
        some = [(swapping or plain).pop()]
        span = gf2.Span([some[0].flip])
        for word in plain[::-1]:
            fits = len(some) < kernels.MOST_WORDS and not any(map(word.changes_sign_of, some))
            if fits and span.add(word.flip):
                some.append(word)
                plain.remove(word)
        yield kernels.ACROSS_SWAPPED if some[0].lane_flip else kernels.ACROSS, some
