"""A small problem as dense matrices: its spectrum, and its Trotter step for any complex time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.csgraph import connected_components

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows
from pennylane_qcmc.problems.start import Start

_MOST_QUBITS, _MOST_STATES = 16, 2048
_ROUND_OFF = 1e-13
# Round-off lends this much of the start's weight to a forbidden level beside an allowed one.
_UNREACHED = 1e-12
_SMALLER = "Analyse a smaller lattice or active space of the same kind."


@dataclass(frozen=True, eq=False)
class _Factor:
    """The terms of a block that flip the same qubits. Row r holds ``values[r]`` at ``partners[r]``.

    The square of such a matrix is diagonal, so its exponential has two entries in a row.
    """

    partners: NDArray[np.intp]
    values: NDArray[np.complex128]

    def exponential_times(
        self, times: NDArray[np.complex128], matrices: NDArray[np.complex128]
    ) -> NDArray[np.complex128]:
        """Return exp(-i t F) times the matrix, for each time t and its matrix."""
        times, values = times[:, None, None], self.values[:, None]
        if (self.partners == np.arange(len(values))).all():
            return np.exp(-1j * times * values) * matrices
        angles = times * np.abs(values)
        mixed = matrices.take(self.partners, axis=1)
        mixed *= -1j * np.sin(angles) * np.sign(values)
        mixed += np.cos(angles) * matrices
        return mixed


@dataclass(frozen=True, eq=False)
class Dense:
    """The Hamiltonian without its identity term, on basis states that every block keeps to."""

    factors: tuple[_Factor, ...]
    start: NDArray[np.complex128]

    @classmethod
    def of(cls, blocks: Blocks, start: Start, *, whole_space: bool = False) -> Dense:
        """Keep the basis states that the start can reach, or all of them."""
        n_qubits = blocks.terms.n_qubits
        if n_qubits > _MOST_QUBITS:
            raise TooLargeError(
                f"The error analysis uses dense matrices and takes at most {_MOST_QUBITS} qubits, "
                f"got {n_qubits}. {_SMALLER}"
            )
        vector = start.vector()
        groups = [_entries(group) for block in blocks.parts() for group in _by_flip(block)]
        kept = np.arange(len(vector))
        if groups and not whole_space:
            sector = connected_components(sum(map(abs, groups)), directed=False)[1]
            kept = np.flatnonzero(np.isin(sector, sector[vector != 0]))
        if len(kept) > _MOST_STATES:
            raise TooLargeError(
                f"The error analysis uses dense matrices of at most {_MOST_STATES} basis states, "
                f"and this problem of {n_qubits} qubits needs {len(kept)}. {_SMALLER}"
            )
        return cls(tuple(_factor(group[kept][:, kept]) for group in groups), vector[kept])

    def __len__(self) -> int:
        return len(self.start)

    @cached_property
    def spectrum(self) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
        """The levels, rising, and their eigenvectors as columns."""
        matrix = np.zeros((len(self), len(self)), complex)
        for factor in self.factors:
            matrix[np.arange(len(self)), factor.partners] += factor.values
        return np.linalg.eigh(matrix if matrix.imag.any() else matrix.real)

    @cached_property
    def components(self) -> NDArray[np.complex128]:
        """The start's amplitude in each eigenvector, without round-off."""
        amplitudes = self.start @ self.spectrum[1].conj()
        return np.where(np.abs(amplitudes) ** 2 > _UNREACHED, amplitudes, 0)

    @cached_property
    def ground(self) -> tuple[float, NDArray[np.complex128]]:
        """The lowest level that the start overlaps, and the start's part in it."""
        levels, vectors = self.spectrum
        energy = levels[self.components != 0][0]
        degenerate = np.abs(levels - energy) <= 1e-10 * np.abs(levels).max()
        return float(energy), vectors @ (self.components * degenerate)

    def function(self, values: NDArray[np.inexact]) -> NDArray[np.complex128]:
        """Return f(H), given f at each level."""
        vectors = self.spectrum[1]
        return (vectors * values) @ vectors.conj().T

    def step(self, times: ArrayLike, order: int) -> NDArray[np.complex128]:
        """Return one Trotter step S(t) for each time. At t = -i beta it is not unitary."""
        sweep = self.factors if order == 1 else self.factors + self.factors[::-1]
        each = np.asarray(times, dtype=complex) / order
        matrices = np.tile(np.eye(len(self), dtype=complex), (len(each), 1, 1))
        for factor in sweep:
            matrices = factor.exponential_times(each, matrices)
        return matrices


def _by_flip(block: PauliSum) -> list[PauliSum]:
    first, owner = distinct_rows(block.x)
    return [block.take(owner == index) for index in range(len(first))]


def _entries(group: PauliSum) -> scipy.sparse.csr_array:
    """Return the matrix without the entries that cancel, as those of XX + YY do."""
    matrix = group.matrix()
    matrix.data[np.abs(matrix.data) <= _ROUND_OFF * group.one_norm] = 0
    matrix.eliminate_zeros()
    return matrix


def _factor(matrix: scipy.sparse.csr_array) -> _Factor:
    entries, size = matrix.tocoo(), matrix.shape[0]
    partners, values = np.arange(size), np.zeros(size, complex)
    partners[entries.row], values[entries.row] = entries.col, entries.data
    return _Factor(partners, values)
