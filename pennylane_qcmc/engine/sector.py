"""The basis states that the blocks can reach from the start."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pennylane_qcmc.engine.bits import Span, fill_signed_sums, signed_sums
from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.terms import FlipGroups

_ROUND_OFF = 2e-14
_SAMPLE = 64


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
    def of(cls, labels: np.ndarray) -> "Sector":
        """Return the sector of these distinct labels."""
        labels = np.sort(labels)
        return cls(labels, _hash_table(labels, len(labels)))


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
    go_on: Callable[[float, float], bool],
) -> Sector | None:
    """Close the start's labels under all elements above their group's floor.

    ``go_on(states, pairs)`` hears of lower bounds on the sector's size as they grow, with
    an estimate of the pairs that the groups couple. If it says no, the result is None.
    """
    flipping = groups.x != 0
    certain = flipping & ((floors < 0) | (np.diff(groups.starts) == 1) & (groups.norms() > 0))
    least = max(len(start), 2.0 ** len(Span(set(groups.x[certain].tolist())).basis))
    if not go_on(least, least * certain.sum() / 2):
        return None
    labels, count = start, len(start)
    done = np.zeros(len(groups.x), dtype=np.int64)
    while True:
        labels = np.resize(labels, max(2 * count, 4096))
        table = _hash_table(labels[:count], len(labels))
        arrays = groups.x, groups.starts, groups.z, groups.weights
        count = _close(*arrays, floors, labels, count, table, done, np.empty(1024))
        sample = labels[: count : count // _SAMPLE + 1].copy()
        coupled = sum(
            np.count_nonzero(np.abs(signed_sums(sample, *groups.words(group))) > floors[group])
            for group in np.flatnonzero(flipping).tolist()
        )
        if not go_on(count, float(count * coupled / len(sample) / 2)):
            return None
        if count < len(labels):
            return Sector.of(labels[:count])


def _hash_table(labels: np.ndarray, capacity: int) -> np.ndarray:
    table = np.full(2 << capacity.bit_length(), -1, dtype=np.int32)
    _insert(labels, table)
    return table


@kernel
def slot_of(label: int, labels: np.ndarray, table: np.ndarray) -> int:
    """Return the slot for a label. The table has its position there, or -1 if it is absent."""
    mixed = label * -0x61C8864680B583EB
    slot = ((mixed ^ mixed >> 29) * -0x61C8864680B583EB >> 32) & len(table) - 1
    while table[slot] >= 0 and labels[table[slot]] != label:
        slot = slot + 1 & len(table) - 1
    return slot


@kernel
def _insert(labels: np.ndarray, table: np.ndarray) -> None:
    for i in range(len(labels)):
        table[slot_of(labels[i], labels, table)] = i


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
                        slot = slot_of(some[i] ^ x[g], labels, table)
                        if table[slot] < 0:
                            labels[count] = some[i] ^ x[g]
                            table[slot] = count
                            count += 1
                            if count == len(labels):
                                return count
                done[g] += len(some)
    return count
