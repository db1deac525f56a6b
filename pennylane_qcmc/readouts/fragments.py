"""The readout of fermionic fragments: functions of the occupations after an orbital rotation."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import engine
from pennylane_qcmc.planning.gate import Gate
from pennylane_qcmc.planning.readout import BasisSetting, Charge, Readout, Setting
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.readouts.givens import OrbitalRotation
from pennylane_qcmc.readouts.pauli_groups import PauliGroups


@dataclass(frozen=True, eq=False, kw_only=True)
class RotatedSetting(BasisSetting):
    """Reads the occupations of rotated orbitals, and so also each spin's number of electrons."""

    rotation: OrbitalRotation

    @abstractmethod
    def orbital_values(self, spins: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return ``values`` for rows of Z that list the up orbitals and then the down ones."""

    @cached_property
    def gates(self) -> Sequence[Gate]:
        """The Givens rotations."""
        return self.rotation.gates()

    @property
    def two_qubit_gates(self) -> int:
        """Two for each Givens rotation, and a ladder where the spins alternate."""
        return self.rotation.two_qubit_gates

    def values(self, spins: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the values for each row of the qubits' Z."""
        return self.orbital_values(spins[:, self.rotation.qubits.ravel()])

    def revealed(self, charges: Sequence[Charge]) -> list[Charge]:
        """Return the charges that the rotation conserves."""
        return self.rotation.kept(charges)

    def outcomes(self, simulator: engine.Simulator, states: NDArray[Any]) -> engine.Readout:
        """Return the rotated states. They fill whole sectors of electron number."""
        simulator.require_outcomes(len(states), self._size(simulator), len(self.targets))
        sectors = list(self.rotation.sectors(*simulator.on_determinants(states)))
        return engine.SpinReadout(sectors, lambda bits: self.orbital_values(1.0 - 2.0 * bits))

    def outcome_bytes(self, simulator: engine.Simulator) -> int:
        """Return the memory per state of ``outcomes``."""
        return engine.Readout.bytes_per_state(self._size(simulator))

    def _size(self, simulator: engine.Simulator) -> int:
        return self.rotation.size(simulator.on_determinants(simulator.start[None])[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class FragmentSetting(RotatedSetting):
    """Reads ``linear . m + sum_r weights[r] (factors[r] . m)^2`` less its trace.

    Here m lists the occupations of the rotated orbitals, less 1/2.
    """

    linear: NDArray[np.float64]
    factors: NDArray[np.float64]
    weights: NDArray[np.float64]

    @property
    def sizes(self) -> NDArray[np.float64]:
        """The root mean square of the value over all states."""
        pairs = np.triu(self.factors.T * self.weights @ self.factors, 1)
        return np.array([np.hypot(np.linalg.norm(self.linear), np.linalg.norm(pairs)) / 2])

    def orbital_values(self, spins: NDArray[np.float64]) -> NDArray[np.float64]:
        """Leave each Z^2 out of the squares: it is a constant, however the bit is corrected."""
        squares = (spins @ self.factors.T) ** 2 - spins**2 @ self.factors.T**2
        return (squares @ self.weights / 4 - spins @ self.linear / 2)[:, None]


@dataclass(frozen=True, eq=False)
class Fragments(Readout):
    """Electronic observables in fragments, and any others in groups of Pauli terms.

    Attributes:
        qubits: The qubit of each spin and orbital.
        targets, angles, linear: For each fragment: its observable, its Givens angles, and the
            coefficients of its occupations.
        owners, factors, weights: For each square: its fragment, and its terms.
    """

    tag: ClassVar[str] = "fermionic-fragments"
    stored: ClassVar = {
        "qubits": ("i", "sn"),
        "targets": ("i", "f"),
        "angles": ("f", "fsg"),
        "linear": ("f", "fm"),
        "owners": ("i", "r"),
        "factors": ("f", "rm"),
        "weights": ("f", "r"),
        "others": PauliGroups,
    }

    qubits: NDArray[np.intp]
    targets: NDArray[np.intp]
    angles: NDArray[np.float64]
    linear: NDArray[np.float64]
    owners: NDArray[np.intp]
    factors: NDArray[np.float64]
    weights: NDArray[np.float64]
    others: PauliGroups

    def settings(self, observables: Sequence[PauliSum]) -> tuple[Setting, ...]:
        """Return a setting for each fragment, and then for each group."""
        fragments = [
            FragmentSetting(
                targets=self.targets[[index]],
                rotation=OrbitalRotation(self.qubits, self.angles[index]),
                linear=self.linear[index],
                factors=self.factors[self.owners == index],
                weights=self.weights[self.owners == index],
            )
            for index in range(len(self.targets))
        ]
        return (*fragments, *self.others.groups_alone(observables))
