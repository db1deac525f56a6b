"""From a circuit's counts to its means, with misread bits undone and broken shots dropped."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.planning.readout import Charge, Setting

Array = NDArray[np.float64]

# Up to this many qubits, misreading is undone on the whole distribution before shots are dropped.
_WIDEST_DISTRIBUTION = 14


@dataclass(frozen=True, eq=False)
class Reader:
    """Reads the circuits of one setting.

    Attributes:
        signs: Gives the sign for each row of all the wires' Z.
        width: The Hamiltonian's qubits, which come first.
        charges: The conditions that the bits of a faultless shot meet.
    """

    setting: Setting
    signs: Callable[[Array], Array]
    width: int
    charges: Sequence[Charge] = ()

    def means(self, bits: NDArray[np.uint8], chances: Array, worths: Array | None = None) -> Array:
        """Return the mean sign of all shots, of the kept ones, and that times each value.

        A dropped shot counts as 0. Each row of ``chances`` is a distribution over the outcomes
        ``bits``, with its own ``worths`` from ``corrected_spins``, and gives a row.
        """
        if worths is not None and self.charges and bits.shape[1] <= _WIDEST_DISTRIBUTION:
            (bits, chances), worths = _unmisread(bits, chances, worths), None
        kept, spins = self.kept(bits), 1.0 - 2.0 * bits
        if worths is None:
            return chances @ self._table(spins, kept, spins)
        # Dropping a shot has dealt with any one misread bit in a charge. Such a bit counts as it
        # is read, and its shot for more, in place of those that were lost.
        charged = np.zeros(bits.shape[1], bool)
        for charge in self.charges:
            charged[: self.width] |= charge.weights != 0
        rows = []
        for chance, worth in zip(chances, worths, strict=True):
            corrected = np.take_along_axis(worth, bits, 0)
            weights = kept * ((1 + spins * corrected)[:, charged] / 2).prod(axis=1)
            rows.append(
                chance @ self._table(corrected, weights, np.where(charged, spins, corrected))
            )
        return np.array(rows)

    def kept(self, bits: NDArray[np.uint8]) -> NDArray[np.bool_]:
        """Say which outcomes meet every charge."""
        kept = np.ones(len(bits), bool)
        for charge in self.charges:
            kept &= charge.holds(bits[:, : self.width])
        return kept

    def _table(self, every: Array, weights: NDArray[np.bool_] | Array, spins: Array) -> Array:
        table, rows = np.zeros((len(spins), 2 + len(self.setting.targets))), weights != 0
        table[:, 0] = self.signs(every)
        table[:, 1] = weights * table[:, 0]
        table[rows, 2:] = table[rows, 1:2] * self.setting.values(spins[rows, : self.width])
        return table


def corrected_spins(zeros: Mapping[str, float], ones: Mapping[str, float]) -> Array:
    """Return what reading 0 (first row) or 1 (second) is worth as Z, for each qubit.

    ``zeros`` and ``ones`` are the counts of the states 0...0 and 1...1. With chances e0 and e1 of
    misreading them, the worths are 1 + 2 e0 / c and -1 - 2 e1 / c, where c = 1 - e0 - e1.
    """
    totals = np.array([[sum(zeros.values())], [sum(ones.values())]])
    wrong = [
        np.array(list(counts.values())) @ (outcome_bits(counts) != state)
        for state, counts in enumerate((zeros, ones))
    ]
    errors = np.array(wrong) / totals
    if (contrast := 1 - errors.sum(axis=0)).min() <= 0:
        raise ValueError(
            f"In calibration, qubit {contrast.argmin()} was misread at least half of the time, "
            "which cannot be corrected. Use other qubits, or raise total_shots."
        )
    # One more shot in the denominator removes the leading bias of a ratio of counts.
    return np.array([[1], [-1]]) * (1 + 2 * errors / (contrast + 1 / totals))


def outcome_bits(counts: Mapping[str, float]) -> NDArray[np.uint8]:
    """Return the outcomes as rows of bits."""
    return np.frombuffer("".join(counts).encode(), np.uint8).reshape(len(counts), -1) - ord("0")


def dealt(counts: Mapping[str, float], hands: int, rng: np.random.Generator) -> Array:
    """Deal shots out at random, and return each hand's distribution over the outcomes.

    The hands scatter as independent runs would, and their mean is the whole distribution.
    """
    numbers = np.array(list(counts.values()), float)
    chances = numbers / numbers.sum()
    if hands == 1:
        return chances[None]
    held = rng.multinomial(np.abs(numbers).round().astype(np.int64), [1 / hands] * hands).T
    expected = np.outer(held.sum(axis=1), held.sum(axis=0) / held.sum())
    return chances + (held - expected) * hands / held.sum()


def _unmisread(
    bits: NDArray[np.uint8], chances: Array, worths: Array
) -> tuple[NDArray[np.uint8], Array]:
    """Return every outcome, and the distributions with each qubit's misreading inverted."""
    places = 1 << np.arange(bits.shape[1])
    whole = np.zeros((len(chances), 2 * places[-1]))
    whole[:, bits @ places] = chances
    inverses = np.stack([1 + worths, 1 - worths], axis=1) / 2
    for qubit, place in enumerate(places):
        whole = inverses[:, None, :, :, qubit] @ whole.reshape(len(chances), -1, 2, place)
    every = np.arange(2 * places[-1])[:, None] & places > 0
    return every.astype(np.uint8), whole.reshape(len(chances), -1)
