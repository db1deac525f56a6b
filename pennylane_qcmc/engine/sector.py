"""The basis states that the blocks can reach from the start."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pennylane_qcmc.engine.bits import Span, fill_signed_sums, signed_sums
from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.terms import FlipGroups

_ROUND_OFF = 2e-14
_SAMPLE = 64
_GOLDEN = -0x61C8864680B583EB  # 2**64 over the golden ratio, which scatters bits well.
_WALKERS = 2**15
_WALK_TERMS = 2**13


@dataclass(frozen=True)
class Sector:
    """Rising basis-state labels, and a hash table of their positions.

    The table is empty when the sector is a whole register, where a label is its own position.
    """

    labels: np.ndarray
    table: np.ndarray

    @classmethod
    def whole(cls, n_bits: int) -> "Sector":
        """Return the sector of all the states of a register."""
        return cls(np.arange(1 << n_bits), np.empty(0, dtype=np.int32))

    @classmethod
    def of(cls, labels: np.ndarray, n_bits: int) -> "Sector":
        """Return the sector of these distinct labels."""
        labels = np.sort(labels)
        # A table with a slot for every label of the register has no collisions.
        roomy = 1 << n_bits <= 64 * len(labels) <= 2**26
        return cls(labels, _hash_table(labels, max(2 * len(labels), roomy << n_bits)))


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
    """
    flipping = groups.x != 0
    certain = flipping & ((floors < 0) | (np.diff(groups.starts) == 1) & (groups.norms() > 0))
    least = max(len(start), 1 << len(Span(set(groups.x[certain].tolist())).basis))
    if not go_on(least, least * float(certain.sum() / 2 + (~flipping).sum())):
        return None
    labels, count = start, len(start)
    done = np.zeros(len(groups.x), dtype=np.int64)
    while True:
        labels = np.resize(labels, max(2 * count, 4096))
        table = _hash_table(labels[:count], 2 * len(labels))
        arrays = groups.x, groups.starts, groups.z, groups.weights
        count = _close(*arrays, floors, labels, count, table, done, np.empty(1024))
        sample = labels[: count : count // _SAMPLE + 1].copy()
        coupled = sum(
            np.count_nonzero(np.abs(signed_sums(sample, *groups.words(group))) > floors[group])
            for group in np.flatnonzero(flipping).tolist()
        )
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
        walkers ^= (allowed & rng.integers(2, size=_WALKERS, dtype=bool)) * groups.x[group]
    crowds = np.unique(walkers, return_counts=True)[1]
    meetings = (crowds * (crowds - 1)).sum() / 2
    return int(_WALKERS * (_WALKERS - 1) / 2 / (meetings + 6 * np.sqrt(meetings) + 20))


def _hash_table(labels: np.ndarray, slots: int) -> np.ndarray:
    table = np.full(1 << (slots - 1).bit_length(), -1, dtype=np.int32)
    _insert(labels, table)
    return table


@kernel
def _slot(label: int, labels: np.ndarray, table: np.ndarray) -> int:
    """Return the slot for a label. The table has its position there, or -1 if it is absent."""
    mask = len(table) - 1
    mixed = (label & ~mask) * _GOLDEN
    slot = (label ^ (mixed ^ mixed >> 29) * _GOLDEN >> 32) & mask
    while table[slot] >= 0 and labels[table[slot]] != label:
        slot = slot + (_GOLDEN >> 32 | 1) & mask
    return slot


@kernel
def position(label: int, labels: np.ndarray, table: np.ndarray) -> int:
    """Return the position of a label in a sector, or -1 if it is absent."""
    return table[_slot(label, labels, table)] if len(table) else label


@kernel
def fill_partners(
    labels: np.ndarray, table: np.ndarray, rows: np.ndarray, flip: int, scale: int, out: np.ndarray
) -> None:
    """Write each row and then the row that ``flip`` takes it to, both times ``scale``."""
    for k in range(len(rows)):
        out[2 * k] = scale * rows[k]
        out[2 * k + 1] = scale * position(labels[rows[k]] ^ flip, labels, table)


@kernel
def _insert(labels: np.ndarray, table: np.ndarray) -> None:
    for i in range(len(labels)):
        table[_slot(labels[i], labels, table)] = i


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
            while x[g] != 0 and done[g] < count:
                some = labels[done[g] : min(count, done[g] + len(values))]
                fill_signed_sums(some, z[words], weights[words], values)
                for i in range(len(some)):
                    if abs(values[i]) > floors[g]:
                        slot = _slot(some[i] ^ x[g], labels, table)
                        if table[slot] < 0:
                            labels[count] = some[i] ^ x[g]
                            table[slot] = count
                            count += 1
                            if count == len(labels):
                                return count
                done[g] += len(some)
    return count
