"""Orbital rotations as Givens rotations between neighbours, in gates and on states."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from math import comb
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import engine
from pennylane_qcmc.chemistry.ci_vectors import addresses
from pennylane_qcmc.chemistry.determinants import strings
from pennylane_qcmc.planning.gate import Gate
from pennylane_qcmc.planning.readout import Charge

# An entry of an orthogonal matrix below this may be magnified round-off, and gets no gate.
_ROUND_OFF = 1e-8


def bonds(n_orbitals: int) -> NDArray[np.intp]:
    """Return the lower orbital of each rotation, in the order in which they act.

    Stored angles are in this order.

    >>> bonds(4).tolist()
    [2, 1, 0, 2, 1, 2]
    """
    return np.array([p for j in range(n_orbitals) for p in range(n_orbitals - 2, j - 1, -1)], int)


def givens_angles(orbitals: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the angles after which mode i holds the orbital in column i, for stacked matrices."""
    left, n = orbitals.copy(), orbitals.shape[-1]
    columns = np.repeat(np.arange(n), np.arange(n)[::-1])
    angles = np.zeros((*orbitals.shape[:-2], len(columns)))
    for k, (p, column) in enumerate(zip(bonds(n), columns, strict=True)):
        above, below = left[..., p, :], left[..., p + 1, :]
        pivot, cleared = above[..., column], below[..., column]
        turn = np.arctan2(np.where(pivot < 0, -cleared, cleared), np.abs(pivot))
        angles[..., k] = np.where(np.abs(cleared) > _ROUND_OFF, turn, 0)
        cos, sin = np.cos(angles[..., k, None]), np.sin(angles[..., k, None])
        above[...], below[...] = cos * above + sin * below, cos * below - sin * above
    return angles


@dataclass(frozen=True, eq=False)
class OrbitalRotation:
    """A rotation of each spin's orbitals.

    Attributes:
        qubits: The qubit of each spin (rows) and orbital. The spins alternate, or do not mix.
        angles: For each spin, an angle for each of ``bonds``.
        phases: For each spin and orbital, a phase that an electron there gains first.
    """

    qubits: NDArray[np.intp]
    angles: NDArray[np.float64]
    phases: NDArray[np.float64] | None = None

    @property
    def two_qubit_gates(self) -> int:
        """The CNOTs in ``gates``."""
        return 2 * int(np.count_nonzero(self.angles)) + sum(
            len(gate.qubits) == 2 for gate in self._reordering()
        )

    def gates(self) -> list[Gate]:
        """Return the rotation, up to phases that measuring in Z does not see."""
        gates = []
        if self.phases is not None:
            turns = zip(self.qubits.ravel().tolist(), self.phases.ravel().tolist(), strict=True)
            gates += [Gate("RZ", (qubit,), phase) for qubit, phase in turns if phase]
        gates += self._reordering()
        for first, second, angle in self._rotations():
            ends = [Gate("Hadamard", (first,)), Gate("CNOT", (first, second))]
            turned = [Gate("RY", (qubit,), -angle) for qubit in (first, second)]
            gates += [*ends, *turned, *reversed(ends)]
        return gates

    def kept(self, charges: Sequence[Charge]) -> list[Charge]:
        """Return the charges that no rotation changes, such as the electrons of each spin."""
        first, second = np.array([pair for *pair, _ in self._rotations()], int).reshape(-1, 2).T
        changes = ((charge, charge.weights[first] - charge.weights[second]) for charge in charges)
        return [c for c, change in changes if not (change % 2 if c.parity else change).any()]

    def size(self, determinants: NDArray[np.bool_]) -> int:
        """Return how many determinants the rotation can take these to."""
        n, sectors = self.qubits.shape[1], self._distinct(self._electrons(determinants))
        return sum(comb(n, up) * comb(n, down) for up, down in sectors)

    def applied(
        self, determinants: NDArray[np.bool_], states: NDArray[np.complex128]
    ) -> Iterator[tuple[NDArray[np.bool_], NDArray[np.bool_], NDArray[np.complex128]]]:
        """Yield, for each count of electrons, the strings of each spin and the states on them."""
        return ((each.up, each.down, each.rotated()) for each in self.sectors(determinants, states))

    def sectors(
        self, determinants: NDArray[np.bool_], states: NDArray[np.complex128]
    ) -> Iterator[engine.SpinStates]:
        """Yield, for each count of electrons, the states on its strings and their rotations."""
        n, occupied = self.qubits.shape[1], determinants[:, self.qubits]
        passed = self.qubits[1][:, None] < self.qubits[0]
        factors = 1.0 - 2.0 * ((occupied[:, 1] @ passed.astype(int) * occupied[:, 0]).sum(1) % 2)
        if self.phases is not None:
            factors = factors * np.exp(1j * (occupied * self.phases).sum(axis=(1, 2)))
        electrons = self._electrons(determinants)
        for counts in self._distinct(electrons):
            rows = np.flatnonzero((electrons == counts).all(axis=1))
            up, down = (_Strings.of(n, count) for count in counts)
            yield engine.SpinStates(
                up.occupied,
                down.occupied,
                addresses(occupied[rows, 0]) * len(down.occupied) + addresses(occupied[rows, 1]),
                states.take(rows, 1) * factors[rows],
                up.rotations(self.angles[0]),
                down.rotations(self.angles[1]),
            )

    def _electrons(self, determinants: NDArray[np.bool_]) -> NDArray[np.intp]:
        return determinants[:, self.qubits].sum(axis=2)

    def _distinct(self, electrons: NDArray[np.intp]) -> list[tuple[int, int]]:
        base = self.qubits.shape[1] + 1
        return [divmod(code, base) for code in np.unique(electrons @ [base, 1]).tolist()]

    def _rotations(self) -> Iterator[tuple[int, int, float]]:
        lower = bonds(self.qubits.shape[1]).tolist()
        for qubits, angles in zip(self.qubits.tolist(), self.angles.tolist(), strict=True):
            for p, angle in zip(lower, angles, strict=True):
                if angle:
                    yield qubits[p], qubits[p + 1], angle

    def _reordering(self) -> list[Gate]:
        """Give the signs of listing all up electrons first, so that no rotation needs a string."""
        up, down = self.qubits.tolist()
        if up[-1] < down[0] or not self.angles.any():
            return []
        ladder = [Gate("CNOT", pair) for pair in pairwise(down[:-1])]
        turns = [Gate("Hadamard", (qubit,)) for qubit in up[1:]]
        signs = [Gate("CNOT", pair) for pair in zip(down[:-1], up[1:], strict=True)]
        return [*ladder, *turns, *signs, *turns, *reversed(ladder)]


@dataclass(frozen=True, eq=False)
class _Strings:
    """The ways to place one spin's electrons, and for each bond the pairs that a hop joins."""

    occupied: NDArray[np.bool_]
    hops: NDArray[np.int64]

    @staticmethod
    @lru_cache(maxsize=8)
    def of(n_orbitals: int, n_electrons: int) -> _Strings:
        occupied = strings(n_orbitals, n_electrons)
        # Strings keep their order when one electron hops across a bond.
        ends = zip(occupied.T[:-1], occupied.T[1:], strict=True)
        hops = [(np.flatnonzero(low & ~high), np.flatnonzero(high & ~low)) for low, high in ends]
        return _Strings(occupied, np.array(hops or np.zeros((0, 2, 0)), np.int64).swapaxes(1, 2))

    def rotations(self, angles: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[np.float64]]:
        """Return the pairs of strings and the angle of each rotation that does anything."""
        acts = angles != 0
        return np.ascontiguousarray(self.hops[bonds(self.occupied.shape[1])[acts]]), angles[acts]
