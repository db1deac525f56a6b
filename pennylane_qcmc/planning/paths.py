"""The circuits that a random evolution draws."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.pauli import PauliSum


@dataclass(frozen=True, eq=False)
class LORPath:
    """One drawn circuit and the complex weight that multiplies its outcome.

    The circuit is the product of exp(-i c P) over the terms c P of ``rotations``, first term
    first, with one qubit for each of ``wires``.
    """

    rotations: PauliSum
    wires: tuple[Hashable, ...]
    weight: complex

    def __repr__(self) -> str:
        size = f"{len(self.rotations)} rotations on {len(self.wires)} wires"
        return f"<LORPath: {size}, weight {self.weight:.4g}>"


@dataclass(frozen=True, eq=False)
class Paths:
    """Many drawn circuits, padded to one length with rotations by 0.

    Path p is the product of exp(-i angles[p, l] P_j), j = words[p, l], with l = 0 acting first.
    """

    words: NDArray[np.intp]
    angles: NDArray[np.float64]
    phases: NDArray[np.complex128]

    def path(self, index: int, terms: PauliSum, wires: Sequence[Hashable]) -> LORPath:
        """Return one path without its padding. Its weight is its phase alone."""
        acts = self.angles[index] != 0
        words = self.words[index, acts]
        rotations = PauliSum(terms.x[words], terms.z[words], self.angles[index, acts])
        return LORPath(rotations, tuple(wires), complex(self.phases[index]))
