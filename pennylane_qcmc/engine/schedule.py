"""A product formula cut into passes, each of which does all it can on a tile that fits in cache."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pennylane_qcmc.engine import bits
from pennylane_qcmc.engine import tile_kernels as kernels
from pennylane_qcmc.engine.simd import LANE_BITS, LANES, PACK
from pennylane_qcmc.engine.terms import Formula

TILE_BITS = 12  # A tile has 2**12 packs, or 512 kB,
RUN_BITS = 4  # in contiguous runs of at least 2**4.
_LOOK_AHEAD = 16


@dataclass(frozen=True)
class Word:
    """A term that flips something, with its masks split into a pack's and a lane's."""

    flip: int
    lane_flip: int
    z: int
    lane_z: int
    odd: int
    weight: float


@dataclass(frozen=True)
class Table:
    """Some diagonal terms. Pack p has row ``multiply(index, p)`` of ``energies``."""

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

    def __init__(self, blocks: list[Block], pack_bits: int, formula: Formula) -> None:
        self._blocks, self._pack_bits = blocks, pack_bits
        self._passes: list[list[int]] = []
        self._operations: list[list[int]] = []
        self._lists = [np.empty(0, dtype=np.int64)]
        self._list_size = 0
        self._spans: dict[tuple[int, ...], tuple[int, int]] = {}
        self._slots: dict[tuple[Word, int], int] = {}
        self._table_starts: dict[tuple[int, int], int] = {}
        self._energies = [np.empty((0, LANES))]

        sequence = formula.head + formula.cycle * formula.repeats + formula.tail
        order, known = [], {}
        position, left = 0, None
        while position < len(sequence):
            key = tuple(sequence[position : position + _LOOK_AHEAD]), left
            if key not in known:
                known[key] = len(self._passes), *self._add_pass(*key)
            number, finished, left = known[key]
            order.append(number)
            position += finished

        self.order = np.array(order, dtype=np.int64)
        self.passes = np.array(self._passes, dtype=np.int64).reshape(-1, 6)
        self.operations = np.array(self._operations, dtype=np.int64).reshape(-1, kernels.ROW)
        self.lists = (PACK * np.concatenate(self._lists)).astype(np.uint32)
        self.energies = np.concatenate(self._energies).ravel()
        self.rates = np.array([word.weight * multiple for word, multiple in self._slots])
        lane_z = np.array([word.lane_z for word, _ in self._slots], dtype=np.int64)
        self.lane_signs = bits.signs(lane_z[:, None] & np.arange(LANES))
        rotates = self.operations[:, :1] != kernels.PHASES
        used = rotates & (np.arange(kernels.MOST_WORDS) < self.operations[:, 2:3])
        self.slots = np.where(used, self.operations[:, kernels.HEADER + 3 :: 4] // PACK, -1)

    def _add_pass(
        self, coming: tuple[tuple[int, int], ...], left: tuple[int, ...] | None
    ) -> tuple[int, tuple[int, ...] | None]:
        """Plan a pass; return how many blocks it ends, and the words left of a block begun."""
        tile, work, finished = bits.Span(bits.units(min(RUN_BITS, self._pack_bits))), [], 0
        for number, multiple in coming:
            words, taken, rest = self._blocks[number].words, [], []
            for k in range(len(words)) if left is None else left:
                if len(tile.basis) < TILE_BITS or words[k].flip in tile:
                    tile.add(words[k].flip)
                    taken.append(words[k])
                else:
                    rest.append(k)
            work.append((number, multiple, left is None, taken))
            left = tuple(rest) or None
            if left:
                break
            finished += 1
        for unit in bits.units(self._pack_bits):
            if len(tile.basis) < TILE_BITS:
                tile.add(unit)
        inside = bits.Span([u for u in bits.units(self._pack_bits) if u in tile] + tile.basis).basis
        outside = tile.extend(bits.units(self._pack_bits))
        first = len(self._operations)
        for number, multiple, begins, taken in work:
            if begins:
                self._add_phases(number, multiple, inside, outside)
            self._add_rotations(taken, multiple, inside)
        self._passes.append(
            [first, len(self._operations), *self._span(outside), *self._span(inside)]
        )
        return finished, left

    def _add_phases(
        self, number: int, multiple: int, inside: list[int], outside: list[int]
    ) -> None:
        tables = self._blocks[number].tables
        if (number, multiple) not in self._table_starts:
            self._table_starts[number, multiple] = sum(map(len, self._energies)) if tables else 0
            self._energies += [multiple * table.energies for table in tables]
        start = self._table_starts[number, multiple]
        for first in range(0, len(tables), kernels.MOST_TABLES):
            some, fields, columns = tables[first : first + kernels.MOST_TABLES], [], [inside]
            for table in some:
                images = bits.multiply(table.index, np.array(inside + outside, np.int64)).tolist()
                columns.append(images[: len(inside)])
                fields += [PACK * start, self._span(images[len(inside) :])[0]]
                start += len(table.energies)
            entries = np.stack([bits.combinations(column) for column in columns], axis=1)
            self._add_operation(
                [kernels.PHASES, 0, len(some), *self._list(entries.ravel()), 0, *fields]
            )

    def _add_rotations(self, words: list[Word], multiple: int, inside: list[int]) -> None:
        for odd in (0, 1):
            for kind, some in _bundles([word for word in words if word.odd == odd]):
                others = bits.Span(word.flip for word in some).extend(inside)
                signed = [
                    mask for mask in others if any((mask & w.z).bit_count() & 1 for w in some)
                ]
                unsigned = [mask for mask in others if mask not in signed]
                row = [kind, odd, len(some), *self._span(unsigned + signed), 1 << len(unsigned)]
                for word in some:
                    slot = self._slots.setdefault((word, multiple), len(self._slots))
                    row += [PACK * word.flip, word.lane_flip, PACK * word.z, PACK * slot]
                self._add_operation(row)

    def _add_operation(self, row: list[int]) -> None:
        self._operations.append(row + [0] * (kernels.ROW - len(row)))

    def _span(self, basis: list[int]) -> tuple[int, int]:
        """Return the range of the lists that holds all combinations of a basis."""
        if tuple(basis) not in self._spans:
            self._spans[tuple(basis)] = self._list(bits.combinations(basis))
        return self._spans[tuple(basis)]

    def _list(self, entries: np.ndarray) -> tuple[int, int]:
        self._lists.append(entries)
        self._list_size += len(entries)
        return self._list_size - len(entries), self._list_size


def _bundles(words: list[Word]) -> Iterator[tuple[int, list[Word]]]:
    """Yield the kinds and words of few operations that apply all these commuting words."""
    within = [word for word in words if not word.flip]
    each = {word.lane_flip: word for word in within}
    if all(unit in each for unit in bits.units(LANE_BITS)):
        some = [each[unit] for unit in bits.units(LANE_BITS)]
        yield kernels.WITHIN_EACH, some
        for word in some:
            within.remove(word)
    for word in within:
        yield kernels.WITHIN, [word]
    swapping = [word for word in words if word.flip and word.lane_flip]
    plain = [word for word in words if word.flip and not word.lane_flip]
    while swapping or plain:
        some = [(swapping or plain).pop()]
        span = bits.Span([some[0].flip])
        for word in plain[::-1]:
            if len(some) < kernels.MOST_WORDS and span.add(word.flip):
                some.append(word)
                plain.remove(word)
        yield kernels.ACROSS_SWAPPED if some[0].lane_flip else kernels.ACROSS, some
