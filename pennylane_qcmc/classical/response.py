"""A classical guess at the levels that a response depends on, by selected CI.

It shows levels that are too faint for a pilot round. No value that a solver reports comes from it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.couplings import Bits
from pennylane_qcmc.classical.selected_ci import SelectedCI, SelectedState, selected_state
from pennylane_qcmc.classical.ties import largest_first
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start

# A dense eigensolver takes a tenth of a second for so many.
_MOST_DETERMINANTS = 600
# Determinants times terms, which at this size takes about a second.
_MOST_WORK = 1e7


@dataclass(frozen=True, eq=False)
class SelectedGround:
    """The ground state on a number of determinants that grows as the square of the qubits.

    Attributes:
        gaps, weights: How far the other levels lie above it, and their weights in the start.
        overlap: Its own weight in the start.
    """

    hamiltonian: PauliSum
    state: SelectedState
    gaps: NDArray[np.float64]
    weights: NDArray[np.float64]
    overlap: float

    @classmethod
    def of(cls, hamiltonian: PauliSum, start: Start | None) -> SelectedGround | None:
        """Return the guess, or None if the start alone has too many determinants."""
        room = _room(hamiltonian)
        if start is None or start.unknown or start.size > room or not len(hamiltonian):
            return None
        rows, amplitudes = start.rows()
        state = selected_state(hamiltonian, rows, amplitudes, start.size + room)
        levels, vectors = SelectedCI.among(hamiltonian, state.determinants).eigen
        gaps = levels + hamiltonian.constant - state.energy
        weights = np.abs(amplitudes @ vectors[: len(rows)].conj()) ** 2
        above = gaps > 1e-9 * np.abs(levels).max()
        return cls(hamiltonian, state, gaps[above], weights[above], float(weights[~above].sum()))

    def onset(self, operator: Callable[[Bits, NDArray[Any]], tuple[Bits, NDArray[Any]]]) -> float:
        """Return how far above the ground state lies the lowest level that an operator reaches."""
        rows, amplitudes = operator(self.state.determinants, self.state.amplitudes)
        if not len(rows):
            return np.inf
        room = _room(self.hamiltonian)
        kept = largest_first(np.abs(amplitudes))[:room]
        lowest = selected_state(self.hamiltonian, rows[kept], amplitudes[kept], 2 * room)
        return lowest.energy + lowest.correction - self.state.energy - self.state.correction


def _room(hamiltonian: PauliSum) -> int:
    most = min(_MOST_DETERMINANTS, _MOST_WORK / max(1, len(hamiltonian)))
    return max(1, int(min(hamiltonian.n_qubits**2, most / 2)))
