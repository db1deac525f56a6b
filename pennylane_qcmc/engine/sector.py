"""The basis states that the blocks can reach from the start."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pennylane_qcmc import gf2
from pennylane_qcmc.engine.bits import fill_signed_sums, n_words, signed_sums, signs, word
from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.masks import from_words
from pennylane_qcmc.engine.terms import FlipGroups

#: Sizes above 2 to this power would overflow floating-point numbers, and are given as that.
MOST_COUNTED_BITS = 900
_ROUND_OFF = 2e-14
_SAMPLE = 64
_GOLDEN = -0x61C8864680B583EB  # 2**64 over the golden ratio, which scatters bits well.
_WALKERS = 2**15
_WALK_TERMS = 2**13


@dataclass(frozen=True)
class Sector:
    """Rising basis-state labels in the kernels' form, and a hash table of their positions.

    Both are empty when the sector is a whole register, where a label is its own position.
    """

    size: int
    listed: np.ndarray
    table: np.ndarray

    @classmethod
    def whole(cls, n_bits: int) -> "Sector":
        """Return the sector of all the states of a register."""
        return cls(1 << n_bits, np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int32))

    @classmethod
    def of(cls, labels: np.ndarray, n_bits: int) -> "Sector":
        """Return the sector of these rising labels."""
        # A table with a slot for every label of the register has no collisions.
        roomy = 1 << n_bits <= 64 * len(labels) <= 2**26
        return cls(len(labels), labels, _hash_table(labels, max(2 * len(labels), roomy << n_bits)))

    def labels(self, low: int = 0, high: int | None = None) -> np.ndarray:
        """Return the labels at a range of positions, by default all."""
        high = self.size if high is None else high
        return self.listed[low:high] if len(self.table) else np.arange(low, high)


def cancellation_floors(groups: FlipGroups) -> np.ndarray:
    """Return for each group the size up to which an element is only what round-off left of 0."""
    norms = groups.norms()
    # A small coefficient may carry the error of the large numbers that it was computed from.
    inherited = _ROUND_OFF * np.abs(groups.weights).max(initial=0)
    return np.maximum(_ROUND_OFF * norms, np.minimum(inherited, 1e-6 * norms))


def search(
    groups: FlipGroups,
    floors: np.ndarray,
    start: np.ndarray,
    go_on: Callable[[int, float], bool],
) -> np.ndarray | None:
    """Close the start's labels under all elements above their group's floor.

    ``go_on(states, pairs)`` hears of lower bounds on the sector's size as they grow, with
    an estimate of the pairs that the groups couple. If it says no, the result is None.
    The start's labels come first in the result.
    """
    flipping = groups.flipping
    certain = flipping & ((floors < 0) | (np.diff(groups.starts) == 1) & (groups.norms() > 0))
    rank = len(gf2.Span(set(from_words(groups.x[certain]).tolist())).basis)
    least = max(len(start), 1 << min(rank, MOST_COUNTED_BITS))
    if not go_on(least, least * float(certain.sum() / 2 + (~flipping).sum())):
        return None
    labels, count = start, len(start)
    done = np.where(flipping, 0, np.iinfo(np.int64).max)
    while True:
        labels = np.resize(labels, (max(2 * count, 4096), *labels.shape[1:]))
        table = _hash_table(labels[:count], 2 * len(labels))
        arrays = groups.x, groups.starts, groups.z, groups.weights
        count = _close(*arrays, floors, labels, count, table, done, np.empty(1024))
        sample = from_words(labels[: count : count // _SAMPLE + 1])
        words = signs(from_words(groups.z)[:, None] & sample) * groups.weights[:, None]
        elements = np.add.reduceat(words, groups.starts[:-1])
        coupled = np.count_nonzero((np.abs(elements) > floors[:, None])[flipping])
        if count < len(labels):
            least = count
        elif 4 * _WALKERS <= count < 8 * _WALKERS:  # Once, as the count doubles each round.
            least = _probable_size(groups, floors, labels)
        states = max(least, count)
        if not go_on(states, states * float(coupled / len(sample) / 2 + (~flipping).sum())):
            return None
        if count < len(labels):
            return labels[:count]


def _probable_size(groups: FlipGroups, floors: np.ndarray, known: np.ndarray) -> int:
    """Bound a sector's size from below, all but surely, by how rarely random walks meet.

    Two independent walks end on one label with a chance of at least 1 / size, mixed or not.
    """
    rng = np.random.default_rng(0)
    walkers = rng.choice(known, _WALKERS)
    for group in rng.choice(len(groups.x), _WALK_TERMS * len(groups.x) // len(groups.z) // 4 + 1):
        allowed = np.abs(signed_sums(walkers, *groups.words(group))) > floors[group]
        moving = allowed & rng.integers(2, size=_WALKERS, dtype=bool)
        walkers ^= np.multiply.outer(moving, groups.x[group])
    crowds = np.unique(from_words(walkers), return_counts=True)[1]
    meetings = (crowds * (crowds - 1)).sum() / 2
    return int(_WALKERS * (_WALKERS - 1) / 2 / (meetings + 6 * np.sqrt(meetings) + 20))


def _hash_table(labels: np.ndarray, slots: int) -> np.ndarray:
    table = np.full(1 << (slots - 1).bit_length(), -1, dtype=np.int32)
    _insert(labels, table)
    return table


@kernel
def _slot(label: Any, flip: Any, labels: np.ndarray, table: np.ndarray) -> int:
    """Return the slot for ``label ^ flip``. The table has its position there, or -1 if absent."""
    mask, key = len(table) - 1, 0
    for k in range(n_words(label)):
        key = (key ^ key >> 29) * _GOLDEN ^ word(label, k) ^ word(flip, k)
    mixed = (key & ~mask) * _GOLDEN
    slot = (key ^ (mixed ^ mixed >> 29) * _GOLDEN >> 32) & mask
    while table[slot] >= 0:
        difference = 0
        for k in range(n_words(label)):
            difference |= word(labels[table[slot]], k) ^ word(label, k) ^ word(flip, k)
        if difference == 0:
            break
        slot = slot + (_GOLDEN >> 32 | 1) & mask
    return slot


@kernel
def position(label: Any, flip: Any, labels: np.ndarray, table: np.ndarray) -> int:
    """Return the position of ``label ^ flip`` in a sector, or -1 if it is absent."""
    if len(table) == 0:
        return word(label, 0) ^ word(flip, 0)
    return table[_slot(label, flip, labels, table)]


@kernel
def _insert(labels: np.ndarray, table: np.ndarray) -> None:
    for i in range(len(labels)):
        table[_slot(labels[i], np.int64(0), labels, table)] = i


@kernel
def _close(
    x: np.ndarray,
    starts: np.ndarray,
    z: np.ndarray,
    weights: np.ndarray,
    floors: np.ndarray,
    labels: np.ndarray,
    count: int,
    table: np.ndarray,
    done: np.ndarray,
    values: np.ndarray,
) -> int:
    """Add labels until they are closed or the array is full, and return their number.

    Each group meets all known labels before the next has its turn. The count then grows
    geometrically, and a sector that is too large shows it early.
    """
    before = 0
    while before < count:
        before = count
        for g in range(len(x)):
            words = slice(starts[g], starts[g + 1])
            while done[g] < count:
                some = labels[done[g] : min(count, done[g] + len(values))]
                fill_signed_sums(some, z[words], weights[words], values)
                for i in range(len(some)):
                    if abs(values[i]) > floors[g]:
                        slot = _slot(some[i], x[g], labels, table)
                        if table[slot] < 0:
                            width = n_words(x[g])
                            for k in range(width):
                                labels.flat[width * count + k] = word(some[i], k) ^ word(x[g], k)
                            table[slot] = count
                            count += 1
                            if count == len(labels):
                                return count
                done[g] += len(some)
    return count
