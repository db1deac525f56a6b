"""The pairs of states that each group of terms couples, in an order that suits the cache."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from pennylane_qcmc import gf2
from pennylane_qcmc.engine import bits
from pennylane_qcmc.engine.bits import shared_parity
from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.masks import WORD_BITS
from pennylane_qcmc.engine.sector import Sector, position
from pennylane_qcmc.engine.terms import FlipGroups
from pennylane_qcmc.engine.threads import share

# So many packs are 512 kB, which stays in the second cache.
_TILE_STATES = 2**12
# With fewer flips to a pass, a tile is not used often enough to repay its bookkeeping.
_LEAST_PASS_RANK = 8
# Memory is checked after groups with at most so many elements together.
_LISTED_AT_ONCE = 2**22


class Coupled(NamedTuple):
    """What one group does in a sector.

    Attributes:
        pairs: The positions of the two states of each pair, in rows. A diagonal element is a pair
            of a state with itself.
        values: The element in the first state's row, without its power of -i.
        edges: The group's least and greatest eigenvalue.
    """

    pairs: np.ndarray
    values: np.ndarray
    edges: tuple[float, float]


class Passes(NamedTuple):
    """Runs of consecutive groups, each of which keeps every one of some tiles to itself.

    Attributes:
        of_group: The pass of each group.
        tiles: Returns the tile of each state in a pass.
    """

    of_group: np.ndarray
    n_tiles: int
    tiles: Callable[[int], np.ndarray] | None = None

    @classmethod
    def single(cls, groups: FlipGroups) -> "Passes":
        """Return one pass over one tile."""
        return cls(np.zeros(len(groups.x), np.int64), 1)

    @classmethod
    def of(cls, groups: FlipGroups, sector: Sector) -> "Passes":
        """Tell tiles apart by parities that no flip of the pass changes."""
        n_bits, tile_bits = groups.n_bits, ((sector.size - 1) // _TILE_STATES).bit_length()
        tile_bits = min(tile_bits, n_bits - _LEAST_PASS_RANK, 8)
        if tile_bits <= 0 or n_bits > WORD_BITS:
            return cls.single(groups)
        spans, numbers = [gf2.Span()], []
        for x in groups.x.tolist():
            if len(spans[-1].basis) == n_bits - tile_bits and x not in spans[-1]:
                spans.append(gf2.Span())
            spans[-1].add(x)
            numbers.append(len(spans) - 1)

        def tiles(number: int) -> np.ndarray:
            parities = gf2.orthogonal(spans[number].basis, n_bits)[:tile_bits]
            return bits.multiply(gf2.transpose(parities, n_bits), sector.labels()).astype(np.uint8)

        return cls(np.array(numbers, np.int64), 1 << tile_bits, tiles)


class Runs(NamedTuple):
    """The pairs of all groups, sorted into runs that share a group, a tile and a value.

    Attributes:
        per_tile: The number of runs in each tile of each group.
        edges: The sums of the groups' least and of their greatest eigenvalues.
    """

    pairs: list[np.ndarray]
    lengths: np.ndarray
    values: np.ndarray
    per_tile: np.ndarray
    edges: tuple[float, float]


def list_runs(
    sector: Sector,
    groups: FlipGroups,
    floors: np.ndarray,
    passes: Passes,
    afford: Callable[[int, int], None],
) -> Runs:
    """List and sort each group's pairs. ``afford(pairs, runs)`` hears of the totals so far."""
    found: dict[int, Runs] = {}
    alike: dict[tuple[Any, ...], Runs] = {}  # Steps that are spelled out repeat their groups.
    size, coupled = sector.size, partial(_coupled, sector, groups, floors)

    def work(first: int, some: range) -> None:
        tiles = lru_cache(1)(passes.tiles) if passes.tiles else lambda number: None
        for group in range(first + some.start, first + some.stop):
            number, words = passes.of_group[group], groups.words(group)
            key = number, floors[group], *(each.tobytes() for each in (groups.x[group], *words))
            if key not in alike:
                alike[key] = _sorted(coupled(group), tiles(number), passes.n_tiles)
            found[group] = alike[key]

    n_groups, together = len(passes.of_group), _LISTED_AT_ONCE // size + 1
    n_pairs = n_runs = 0
    for first in range(0, n_groups, together):
        count = min(together, n_groups - first)
        # On small sectors the interpreter does most of the work, and threads would queue for it.
        share(partial(work, first), count, 1e-8 * count * size * (size > _TILE_STATES))
        n_pairs += sum(len(found[first + k].pairs[0]) for k in range(count))
        n_runs += sum(len(found[first + k].values) for k in range(count))
        afford(n_pairs, n_runs)
    parts = [found[group] for group in range(n_groups)]
    lengths, values, per_tile = (
        np.concatenate([np.empty(0, int), *(part[field] for part in parts)]) for field in (1, 2, 3)
    )
    low, high = (float(sum(part.edges[side] for part in parts)) for side in (0, 1))
    return Runs([part.pairs[0] for part in parts], lengths, 1.0 * values, per_tile, (low, high))


def _sorted(group: Coupled, tiles: np.ndarray | None, n_tiles: int) -> Runs:
    order = np.argsort(group.values, kind="stable")
    new = np.ones(len(order) + 1, dtype=bool)
    if tiles is not None:
        tiles = tiles[group.pairs[:, 0]]
        order = order[np.argsort(tiles[order], kind="stable")]
        tiles = tiles[order]
    values = group.values[order]
    np.not_equal(values[1:], values[:-1], out=new[1:-1])
    if tiles is not None:
        new[1:-1] |= tiles[1:] != tiles[:-1]
    places = new.nonzero()[0]
    firsts = places[:-1]
    per_tile = [len(firsts)] if tiles is None else np.bincount(tiles[firsts], minlength=n_tiles)
    pairs = group.pairs.take(order, axis=0)
    return Runs([pairs], places[1:] - firsts, values[firsts], np.asarray(per_tile), group.edges)


def _coupled(sector: Sector, groups: FlipGroups, floors: np.ndarray, group: int) -> Coupled:
    """Return the pairs that a group couples by more than its floor."""
    labels, flip = sector.labels(), (groups.x[group], groups.pivots[group])
    values = bits.signed_sums(labels, *groups.words(group))
    least, greatest = values.min(), values.max()
    pairs = np.empty((sector.size, 2), np.uint32)
    count = _fill_pairs(labels, sector.table, *flip, floors[group], values, pairs)
    radius = max(-least, greatest)
    edges = (-radius, radius) if groups.flipping[group] else (least, greatest)
    return Coupled(pairs[:count], values[:count], edges)


@kernel
def _fill_pairs(
    labels: np.ndarray,
    table: np.ndarray,
    flip: Any,
    pivot: Any,
    floor: float,
    values: np.ndarray,
    pairs: np.ndarray,
) -> int:
    """List each pair once, move its value to the front of ``values``, and return their number."""
    count = 0
    for i in range(len(labels)):
        pairs[count, 0], values[count] = i, values[i]
        count += (abs(values[i]) > floor) & (shared_parity(labels[i], pivot) == 0)
    for k in range(count):
        pairs[k, 1] = position(labels[pairs[k, 0]], flip, labels, table)
    return count
