"""What classical work of bounded cost expects of the ground state, and of any filtered state.

A forecast guides the choice of circuits and gauges their bias. No reported value is taken from it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum

Real = NDArray[np.float64]
#: The steps and the order of a product formula.
Formula = tuple[int, int]


class GroundLevel(NamedTuple):
    """The lowest level that the start overlaps.

    Attributes:
        doubt: How far ``energy`` may be off. It is an estimate, and no bound.
        overlap: The level's weight in the start.
        gap: How far above it the start's next level lies.
        is_lowest: Whether no lower level showed, from which only a symmetry keeps the start.
    """

    energy: float
    doubt: float
    overlap: float
    gap: float
    is_lowest: bool = True


class Span(NamedTuple):
    """The states (U(t) + U(-t)) psi and i (U(t) - U(-t)) psi for each time in turn.

    A filter is a real vector in this basis.

    Attributes:
        overlap, energy: The real parts of the matrices of 1, and of H less the ground energy.
        spreads: For each time, the root mean square of that energy. Exact evolution keeps it.
        means: Gives the means of some operators in a filter's state.
    """

    overlap: Real
    energy: Real
    spreads: Real
    means: Callable[[Real, Sequence[PauliSum]], Real]

    def bias(self, vector: Real) -> float:
        """Return how far a filter's energy lies above the ground level."""
        return max(0.0, float(vector @ self.energy @ vector / (vector @ self.overlap @ vector)))


class Forecast(ABC):
    """A classical picture of one Hamiltonian and one start.

    Attributes:
        most_times: How many times a search can afford to follow, if that is only a few.
    """

    most_times: ClassVar[int | None] = None

    @property
    @abstractmethod
    def ground(self) -> GroundLevel:
        """The level that is sought."""

    @abstractmethod
    def ground_means(self, operators: Sequence[PauliSum]) -> tuple[Real, Real]:
        """Return the means of some operators in that level, and how far each may be off."""

    def levels(self, count: int, least_weight: float) -> tuple[Real, Real, Real] | None:
        """Return the lowest levels that hold so much of the start, their doubts and weights."""
        return None

    @abstractmethod
    def span(self, blocks: Blocks, formula: Formula, times: Real) -> Span:
        """Evolve the start under some blocks, without their constant, to times from 0 up."""

    @abstractmethod
    def seconds(self, blocks: Blocks, formula: Formula, n_times: int) -> float:
        """Estimate how long ``span`` takes, from sizes alone, so that no clock decides a run."""
