"""Selected configuration interaction for any Pauli sum, on any number of qubits.

The Hamiltonian is diagonalised among some determinants. Second-order perturbation theory says
what each of their neighbours would add, and the best of those join them (CIPSI: Huron, Malrieu
and Rancurel, J. Chem. Phys. 58, 5745). Time and memory go as determinants times terms.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.couplings import Bits, Couplings, diagonal
from pennylane_qcmc.classical.ties import largest_first, size_ranks
from pennylane_qcmc.problems.pauli import PauliSum

if TYPE_CHECKING:
    import scipy.sparse

#: Perturbation theory sums over this many neighbours; the rest add next to nothing.
MOST_NEIGHBOURS = 40_000
#: Up to this many determinants a dense eigensolver takes under a second.
_DENSE = 1600
#: Up to this many it is as quick as iteration.
_INSTANT = 128
#: A state with a smaller amplitude in a level is kept from it by a symmetry.
_FORBIDDEN = 1e-5


class Neighbours(NamedTuple):
    """The determinants that H reaches from a state, each taken with it as a two-level system.

    That is Epstein-Nesbet perturbation theory, but it stays finite where a gap closes.

    Attributes:
        pulls: Their matrix elements with the state.
        gaps: How far they lie above it.
    """

    determinants: Bits
    pulls: NDArray[Any]
    gaps: NDArray[np.float64]

    @property
    def amplitudes(self) -> NDArray[Any]:
        """Their first-order amplitudes, -pull / |gap|, which are never above 1 in size."""
        return -self.pulls / (np.abs(self.gaps) / 2 + np.hypot(self.gaps / 2, np.abs(self.pulls)))

    @property
    def shifts(self) -> NDArray[np.float64]:
        """How far each one repels the state's energy."""
        return np.abs(self.amplitudes * self.pulls)

    @property
    def correction(self) -> float:
        """The second-order energy of the state."""
        return -float(np.sign(self.gaps) @ self.shifts)

    def whole_sets(self, wanted: int, most: int) -> int:
        """Return how many to take: at least ``wanted`` if that fits, and never part of equal ones.

        A space that takes equal determinants together keeps the state's symmetries.
        """
        ends = 1 + np.flatnonzero(np.diff(size_ranks(self.shifts), append=len(self.shifts)))
        fitting = [0, *ends[ends <= most].tolist()]
        return next((end for end in fitting if end >= wanted), fitting[-1])


@dataclass(frozen=True, eq=False)
class SelectedCI:
    """A Hamiltonian among some determinants. Energies are totals, unless stated otherwise."""

    hamiltonian: PauliSum
    couplings: Couplings

    @staticmethod
    def among(hamiltonian: PauliSum, determinants: Bits) -> SelectedCI:
        """Tabulate the Hamiltonian on distinct determinants, each a row of bits."""
        return SelectedCI(hamiltonian, Couplings.of(hamiltonian, determinants))

    def including(self, determinants: Bits) -> SelectedCI:
        """Return the space with further determinants after its own."""
        old, new = self.couplings, Couplings.of(self.hamiltonian, determinants)
        rows, values = (
            np.vstack([old.determinants, determinants]),
            np.vstack([old.values, new.values]),
        )
        return SelectedCI(self.hamiltonian, Couplings(rows, old.flips, values))

    @property
    def determinants(self) -> Bits:
        """A row of bits for each determinant."""
        return self.couplings.determinants

    @cached_property
    def energies(self) -> scipy.sparse.csr_array:
        """The Hamiltonian among the determinants, without its constant."""
        return self.couplings.matrix()

    @cached_property
    def eigen(self) -> tuple[NDArray[np.float64], NDArray[Any]]:
        """All levels of ``energies``, rising, and their states as columns."""
        return np.linalg.eigh(self.energies.toarray())

    def matrix(self, operator: PauliSum) -> scipy.sparse.csr_array:
        """Return an operator among the determinants, without its constant."""
        return Couplings.of(operator, self.determinants).matrix()

    def mean(self, state: NDArray[Any]) -> float:
        """Return the energy of a normalised state."""
        return float(np.vdot(state, self.energies @ state).real + self.hamiltonian.constant)

    def lowest_in(self, start: NDArray[Any], generic: bool = False) -> tuple[float, NDArray[Any]]:
        """Return the lowest level that a state overlaps, and its normalised part in that level.

        Iteration could stray out of a start's symmetry by round-off, but not if it is ``generic``.
        """
        if len(start) > (_INSTANT if generic else _DENSE):
            from scipy.sparse.linalg import eigsh

            state = eigsh(self.energies, 1, which="SA", v0=start, tol=1e-10)[1][:, 0]
            state = state * np.exp(1j * np.angle(np.vdot(state, start)))
            state = state if np.iscomplexobj(self.energies @ start) else state.real
            return self.mean(state), state
        levels, states = self.eigen
        overlaps = states.conj().T @ start
        level = levels[np.argmax(np.abs(overlaps) > _FORBIDDEN)]
        state = states @ (overlaps * (np.abs(levels - level) <= 1e-10 * np.abs(levels).max()))
        return float(level + self.hamiltonian.constant), state / np.linalg.norm(state)

    def neighbours(self, energy: float, state: NDArray[Any]) -> Neighbours:
        """Return the other determinants that H reaches from a state, by falling shift."""
        reached, pulls = self.couplings.outside(state, MOST_NEIGHBOURS)
        gaps = diagonal(self.hamiltonian, reached) + self.hamiltonian.constant - energy
        order = largest_first(Neighbours(reached, pulls, gaps).shifts)
        return Neighbours(reached[order], pulls[order], gaps[order])


class SelectedState(NamedTuple):
    """A normalised state, its variational energy, and what second order would add to that."""

    determinants: Bits
    amplitudes: NDArray[Any]
    energy: float
    correction: float


def selected_state(
    hamiltonian: PauliSum, determinants: Bits, amplitudes: NDArray[Any], size: int
) -> SelectedState:
    """Return the lowest state that a sparse start leads to, on at most ``size`` determinants.

    The start's determinants all stay, and come first. The space doubles at each step, and takes
    equal determinants together wherever they fit, so that it keeps the start's symmetries.

    >>> terms = PauliSum.from_labels([("ZI", -1.0), ("IZ", -1.0), ("XI", 0.3), ("IX", 0.3)])
    >>> found = selected_state(terms, np.zeros((1, 2), bool), np.ones(1), 3)
    >>> round(found.energy, 4), round(found.energy + found.correction, 4)
    (-2.0863, -2.088)
    """
    space, state = SelectedCI.among(hamiltonian, determinants), amplitudes
    state = state if np.imag(state).any() else np.real(state)
    while True:
        energy, state = space.lowest_in(state / np.linalg.norm(state))
        near, room = space.neighbours(energy, state), size - len(state)
        count = near.whole_sets(len(state), room)
        if not count and room > len(state) and len(near.shifts):
            count = room
        if not count:
            return SelectedState(space.determinants, state, energy, near.correction)
        space, state = space.including(near.determinants[:count]), np.pad(state, (0, count))
