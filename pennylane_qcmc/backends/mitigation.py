"""Zero-noise extrapolation and readout correction."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import checks

# Calibration takes a tenth of the shots, and at least this many for each state in each replica.
_CALIBRATION_SHARE, _FEWEST_CALIBRATION_SHOTS = 0.1, 20
_LARGEST_SCALE = 99


@dataclass(frozen=True, kw_only=True)
class Mitigation:
    """What to do about a device's noise. Its shots are part of ``total_shots``.

    Args:
        scale_factors: Odd numbers. Each circuit U also runs folded, as U (U^dag U)^k with 2 k + 1
            the factor, and the polynomial through its means is taken to a factor of 0.
        readout: Measure each qubit's chances of being misread, and undo them.

    >>> Mitigation(scale_factors=(1, 3), readout=True).weights
    array([ 1.5, -0.5])
    """

    scale_factors: tuple[int, ...] = (1,)
    readout: bool = False

    def __post_init__(self) -> None:
        given = self.scale_factors
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise TypeError(f"scale_factors must be a sequence such as (1, 3), got {given!r}")
        factors = sorted(checks.real("scale_factors", factor, at_least=1) for factor in given)
        if any(factor % 2 != 1 or factor > _LARGEST_SCALE for factor in factors):
            raise ValueError(
                f"scale_factors must be odd whole numbers up to {_LARGEST_SCALE}, since a partial "
                f"fold amplifies only the end of a circuit, got {given!r}. Try (1, 3) or (1, 3, 5)."
            )
        if factors != [1] and not len(set(factors)) == len(factors) > 1:
            raise ValueError(f"scale_factors must be two or more different ones, got {given!r}")
        checks.one_of("readout", self.readout, (True, False))
        if factors == [1] and not self.readout:
            raise ValueError("Mitigation needs scale_factors, such as (1, 3), or readout=True")
        object.__setattr__(self, "scale_factors", tuple(map(int, factors)))
        object.__setattr__(self, "readout", bool(self.readout))

    @property
    def weights(self) -> NDArray[np.float64]:
        """Richardson's weight for each scale factor."""
        factors = self.scale_factors
        return np.array(
            [math.prod(Fraction(b, b - a) for b in factors if b != a) for a in factors], float
        )


def share_shots(mitigation: Mitigation, shots: int, circuits: int) -> tuple[list[int], int]:
    """Share a circuit's shots among the scale factors and each of the two calibration states.

    ``circuits`` is the number in the smallest replica. Shots in proportion to the weights give
    the least variance.
    """
    sizes, least = np.abs(mitigation.weights), math.ceil(_FEWEST_CALIBRATION_SHOTS / circuits)
    each = max(int(shots * _CALIBRATION_SHARE / 2), least) if mitigation.readout else 0
    needed = max(2 * each + len(sizes), 4 * each)
    if shots < needed:
        raise ValueError(
            f"{mitigation} needs at least {needed} shots for each circuit, and the budget leaves "
            f"{shots}. Raise total_shots about {math.ceil(needed / shots)} times, or lower samples."
        )
    spare = shots - 2 * each - len(sizes)
    edges = np.round(spare * np.cumsum(sizes) / sizes.sum())
    return (1 + np.diff(edges, prepend=0)).astype(int).tolist(), each


def corrected_spins(zeros: Mapping[str, float], ones: Mapping[str, float]) -> NDArray[np.float64]:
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
