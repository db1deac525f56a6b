"""A classical trial state: a sum of determinants, and what operators make of it.

Time and memory go as its determinants times the Hamiltonian's flips, on any number of qubits.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.couplings import Bits, Couplings
from pennylane_qcmc.classical.selected_ci import SelectedCI, selected_state
from pennylane_qcmc.problems.pauli import PauliSum


@dataclass(frozen=True, eq=False)
class Trial:
    """A real, normalised state T of one particle number, under a real Hamiltonian.

    A vector is handed on as the sum of X words that makes it of the vacuum.

    >>> hopping = PauliSum.from_labels([("ZI", 1.0), ("XX", 0.1), ("YY", 0.1)])
    >>> trial = Trial(hopping, np.array([[True, False]]), np.ones(1))
    >>> trial.energy, trial.residual.labels(), trial.residual.coefficients.tolist()
    (-1.0, ['IX'], [0.2])
    """

    hamiltonian: PauliSum
    determinants: Bits
    amplitudes: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.amplitudes)

    @cached_property
    def energy(self) -> float:
        """Its mean energy, E_T."""
        return self._space.mean(self.amplitudes)

    @cached_property
    def correction(self) -> float:
        """What second-order perturbation theory adds to that."""
        return self._space.neighbours(self.energy, self.amplitudes).correction

    @property
    def words(self) -> PauliSum:
        """The state itself."""
        return _as_words(self.determinants, self.amplitudes)

    @cached_property
    def residual(self) -> PauliSum:
        """(H - E_T) T, whose squared norm is the variance of its energy."""
        return self._deviation(self._space.couplings)[1]

    def deviation(self, operator: PauliSum) -> tuple[float, PauliSum]:
        """Return an operator's mean, and the real part of (O - mean) T at T's particle number."""
        mean, words = self._deviation(Couplings.of(operator, self.determinants))
        return mean + operator.constant, words

    def grown(self, size: int) -> Trial:
        """Return the selected CI that it leads to, on at most so many determinants."""
        found = selected_state(self.hamiltonian, self.determinants, self.amplitudes, size)
        return Trial(self.hamiltonian, found.determinants, found.amplitudes)

    @cached_property
    def _space(self) -> SelectedCI:
        return SelectedCI.among(self.hamiltonian, self.determinants)

    def _deviation(self, couplings: Couplings) -> tuple[float, PauliSum]:
        inside = (couplings.matrix() @ self.amplitudes).real
        mean = float(inside @ self.amplitudes)
        reached, outside = couplings.outside(self.amplitudes, couplings.values.size)
        rows = np.vstack([self.determinants, reached])
        values = np.append(inside - mean * self.amplitudes, outside.real)
        kept = (values != 0) & (rows.sum(axis=1) == rows[0].sum())
        return mean, _as_words(rows[kept], values[kept])


def _as_words(determinants: Bits, amplitudes: NDArray[np.float64]) -> PauliSum:
    return PauliSum(determinants, np.zeros_like(determinants), amplitudes)
