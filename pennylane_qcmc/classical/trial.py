"""A classical trial state: a sum of determinants, and what operators make of it.

Time and memory go as its determinants times the Hamiltonian's flips, on any number of qubits.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.couplings import Bits, Couplings
from pennylane_qcmc.classical.selected_ci import SelectedCI, selected_state
from pennylane_qcmc.classical.ties import largest_first
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows
from pennylane_qcmc.problems.start import Start

# A double excitation changes this many qubits.
_DOUBLE = 4
# Determinants with this share of the largest amplitude are as much the reference as that one.
_AS_LARGE = 0.9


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

    @classmethod
    def of(cls, hamiltonian: PauliSum, words: PauliSum) -> Trial:
        """Undo ``words``."""
        return cls(hamiltonian, words.x, words.coefficients)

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
    def spread(self) -> float:
        """The standard deviation of its energy."""
        return float(np.linalg.norm(self.residual.coefficients))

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

    def with_doubles(self, require_room: Callable[[int], None]) -> Trial:
        """Return the lowest state that it leads to among single and double excitations.

        They are those of its largest determinants that the Hamiltonian connects with it, so they
        keep every symmetry. ``require_room`` is told of each size before it is tabulated.
        """
        space, sizes = self._space, np.abs(self.amplitudes)
        references, rng = (
            self.determinants[sizes >= _AS_LARGE * sizes.max()],
            np.random.default_rng(0),
        )
        # Singles may couple to the reference only through doubles.
        while True:
            couplings = space.couplings
            reached = couplings.outside(
                1 + rng.random(len(couplings.values)), couplings.values.size
            )[0]
            near = np.any([(reached ^ each).sum(axis=1) <= _DOUBLE for each in references], axis=0)
            if not near.any():
                break
            require_room(len(space.determinants) + int(near.sum()))
            space = space.including(reached[near])
        start = np.pad(self.amplitudes, (0, len(space.determinants) - len(self)))
        return Trial(self.hamiltonian, space.determinants, space.lowest_in(start)[1])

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


def real_rows(start: Start) -> tuple[Bits, NDArray[np.float64]]:
    """Return a real state's determinants and amplitudes, the largest first and positive."""
    determinants, amplitudes = start.rows()
    order = largest_first(np.abs(amplitudes))
    turned = amplitudes[order] * np.exp(-1j * np.angle(amplitudes[order[0]]))
    return determinants[order], turned.real


def bytes_per_determinant(hamiltonian: PauliSum) -> int:
    """Return about what a trial needs for each of its determinants, with those coupled to it."""
    return 32 * len(distinct_rows(hamiltonian.x)[0])


def _as_words(determinants: Bits, amplitudes: NDArray[np.float64]) -> PauliSum:
    return PauliSum(determinants, np.zeros_like(determinants), amplitudes)
