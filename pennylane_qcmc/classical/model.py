"""A classical model of the ground state, of polynomial cost, that guides choices.

It keeps the start and the determinants that one block of H reaches from it: for a molecule, the
single and double excitations. No value that a solver reports is taken from it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.couplings import (
    Bits,
    Couplings,
    diagonal,
    keys,
    largest_first,
    positions,
)
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start

if TYPE_CHECKING:
    import scipy.sparse

# Determinants times terms, which at this size takes a few seconds.
_MOST_WORK = 4e7
_MOST_DETERMINANTS = 1200
# Perturbation theory sums over this many of the determinants beyond the model's own.
_MOST_OUTSIDE = 40_000
# The share of the second-order correction by which the corrected energy may be wrong.
_CORRECTION_DOUBT = 0.5
# A share of the start that a filter has to remove.
_NOTABLE = 0.02


@dataclass(frozen=True, eq=False)
class Model:
    """The Hamiltonian on the determinants near the start. Energies are totals.

    Attributes:
        couplings: The Hamiltonian's action on the determinants, of which the start's come first.
        start: The start's amplitudes on them.
        first_order: The normalised Epstein-Nesbet state: each determinant has the amplitude that
            it would have if it and the start were the only two levels.

    >>> terms = PauliSum.from_labels([("ZI", -1.0), ("IZ", -1.0), ("XX", 0.5)])
    >>> model = Model.of(terms, Start.from_bits([0, 0]))
    >>> model.determinants.astype(int).tolist(), round(model.energy, 4)
    ([[0, 0], [1, 1]], -2.0616)
    """

    hamiltonian: PauliSum
    couplings: Couplings
    start: NDArray[Any]
    start_energy: float
    first_order: NDArray[Any]

    @classmethod
    def of(cls, hamiltonian: PauliSum, start: Start | None) -> Model | None:
        """Return the model, or None unless the start is no more determinants than qubits."""
        if start is None or start.unknown or start.size > start.n_qubits or not len(hamiltonian):
            return None
        rows, amplitudes = start.rows()
        amplitudes = amplitudes * np.exp(-1j * np.angle(amplitudes[np.abs(amplitudes).argmax()]))
        amplitudes = amplitudes if np.abs(amplitudes.imag).max() > 1e-14 else amplitudes.real
        own = Couplings.of(hamiltonian, rows)
        mean = float(np.vdot(amplitudes, own.matrix() @ amplitudes).real)
        room = int(min(_MOST_DETERMINANTS, max(32, _MOST_WORK / len(hamiltonian))))
        reached, pulls = own.outside(amplitudes, _MOST_OUTSIDE)
        mixing = _mixing(pulls, diagonal(hamiltonian, reached) - mean)
        kept = largest_first(np.abs(mixing * pulls))[:room]
        state = np.concatenate([amplitudes, mixing[kept]])
        couplings = Couplings.of(hamiltonian, np.vstack([rows, reached[kept]]))
        # Single excitations of a mean-field state couple to it only through the doubles.
        further = couplings.outside(state, _MOST_OUTSIDE)[0]
        near = (keys(rows)[:, None] ^ keys(own.flips)).ravel()
        further = further[positions(keys(further), near) >= 0][: room // 4]
        values = np.vstack([couplings.values, Couplings.of(hamiltonian, further).values])
        couplings = Couplings(np.vstack([couplings.determinants, further]), own.flips, values)
        return cls(
            hamiltonian,
            couplings,
            np.pad(amplitudes, (0, len(values) - len(rows))),
            mean + hamiltonian.constant,
            np.pad(state, (0, len(further))) / np.linalg.norm(state),
        )

    @property
    def determinants(self) -> Bits:
        """A row of bits for each determinant."""
        return self.couplings.determinants

    @cached_property
    def energies(self) -> scipy.sparse.csr_array:
        """The Hamiltonian among the determinants, without its constant."""
        return self.couplings.matrix()

    @property
    def first_order_energy(self) -> float:
        """The mean energy of the first-order state."""
        mean = np.vdot(self.first_order, self.energies @ self.first_order).real
        return float(mean + self.hamiltonian.constant)

    @cached_property
    def lowest(self) -> tuple[float, NDArray[Any]]:
        """The lowest energy on the determinants among levels that the start overlaps; its state."""
        levels, states = self._eigen
        overlaps = states.conj().T @ self.start
        level = levels[np.argmax(np.abs(overlaps) > 1e-5)]
        state = states @ (overlaps * (np.abs(levels - level) <= 1e-10 * np.abs(levels).max()))
        return float(level + self.hamiltonian.constant), state / np.linalg.norm(state)

    @cached_property
    def forbidden(self) -> tuple[NDArray[np.float64], NDArray[Any]]:
        """How far other levels lie below ``lowest``, and their states as columns.

        A symmetry keeps the start from them, as total spin keeps a singlet from a triplet. Single
        blocks need not respect it, and a filter that gained by the leak would give too low a value.
        """
        levels, states = self._eigen
        depths = self.lowest[0] - self.hamiltonian.constant - levels
        below = depths > 1e-9 * np.abs(levels).max()
        return depths[below], states[:, below]

    @property
    def gap(self) -> float:
        """How far above ``lowest`` the start's weight in other levels begins to matter."""
        levels, states = self._eigen
        heights = levels + self.hamiltonian.constant - self.lowest[0]
        weights = np.abs(states.conj().T @ self.start) ** 2 * (heights > 1e-9 * np.ptp(levels))
        return float(heights[np.cumsum(weights) > _NOTABLE].min(initial=np.inf))

    @cached_property
    def _eigen(self) -> tuple[NDArray[np.float64], NDArray[Any]]:
        return np.linalg.eigh(self.energies.toarray())

    @cached_property
    def beyond(self) -> tuple[Bits, NDArray[np.float64]]:
        """The determinants that H reaches from ``lowest``, and what each adds to its energy.

        That is second-order perturbation theory. Those that add most come first.
        """
        level, state = self.lowest
        reached, pulls = self.couplings.outside(state, _MOST_OUTSIDE)
        gaps = diagonal(self.hamiltonian, reached) + self.hamiltonian.constant - level
        gains = gaps / 2 - np.hypot(gaps / 2, np.abs(pulls))
        order = largest_first(-gains)
        return reached[order], gains[order]

    @property
    def correction(self) -> float:
        """What the other determinants add to ``lowest``."""
        return float(self.beyond[1].sum())

    @property
    def energy(self) -> float:
        """The best guess of the ground energy. It is not a bound."""
        return self.lowest[0] + self.correction

    @property
    def uncertainty(self) -> float:
        """How far ``energy`` may be off, if the start is a fair picture of the ground state."""
        return _CORRECTION_DOUBT * abs(self.correction) / self.overlap

    @property
    def overlap(self) -> float:
        """A guess of the ground state's weight in the start."""
        return float(abs(np.vdot(self.start, self.lowest[1])) ** 2)

    def matrix(self, operator: PauliSum) -> scipy.sparse.csr_array:
        """Return an operator among the determinants, without its constant."""
        return Couplings.of(operator, self.determinants).matrix()

    def variance(self, operator: PauliSum) -> float:
        """Return the variance of an operator in the first-order state."""
        couplings = Couplings.of(operator, self.determinants)
        inside = couplings.matrix() @ self.first_order
        outside = couplings.outside(self.first_order, couplings.values.size)[1]
        squares = np.vdot(inside, inside) + np.vdot(outside, outside)
        return max(0.0, float(squares.real - np.vdot(self.first_order, inside).real ** 2))


def _mixing(pulls: NDArray[Any], gaps: NDArray[np.float64]) -> NDArray[Any]:
    """Return -pull / gap, as two levels give it: never above 1 in size, whatever the gap."""
    return -pulls / (np.abs(gaps) / 2 + np.hypot(gaps / 2, np.abs(pulls)) + 1e-300)
