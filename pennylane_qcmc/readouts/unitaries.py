"""The ancilla-free readout: a number-conserving unitary between the two evolutions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import engine
from pennylane_qcmc.planning.gate import Gate
from pennylane_qcmc.planning.readout import Charge, Readout, Setting
from pennylane_qcmc.planning.unitaries import Unitary, conserving_unitaries, vacuum_energy
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.readouts.words import engine_terms


@dataclass(frozen=True, eq=False, kw_only=True)
class UnitarySetting(Setting):
    """Applies ``unitary``, whose coefficient in each target is ``phase`` times a real weight.

    The bits give only the sign, so there is no basis change and the values are the weights.
    """

    weights: NDArray[np.float64]
    phase: complex = 1.0

    @property
    def sizes(self) -> NDArray[np.float64]:
        """The sizes of the weights."""
        return np.abs(self.weights)

    @property
    def gates(self) -> Sequence[Gate]:
        """None: the unitary stands in the middle of the circuit."""
        return []

    @property
    def two_qubit_gates(self) -> int:
        """A bound on the cost of the unitary: a ladder up and down each word of its generator."""
        if self.unitary is None:
            return 0
        words = self.unitary.generator
        return 2 * int((words.x | words.z).sum() - len(words))

    @property
    def vacuum(self) -> complex:
        """The unitary's mean in the vacuum."""
        return self.unitary.vacuum if self.unitary else 1

    def values(self, spins: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the weights for every shot."""
        return np.tile(self.weights, (len(spins), 1))

    def revealed(self, charges: Sequence[Charge]) -> list[Charge]:
        """Return nothing: the circuit ends by mixing the start's sector with the vacuum."""
        return []

    def interfere(
        self,
        simulator: engine.Simulator,
        states: NDArray[Any],
        ends: tuple[NDArray[np.intp], NDArray[np.intp]],
        angles: NDArray[np.float64],
        vacuum_phases: NDArray[np.complex128],
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return each circuit's chances of the signs +1 and -1, from two amplitudes."""
        operators = [engine.Terms(np.zeros(1, np.int64), np.zeros(1, np.int64), np.ones(1))]
        if self.unitary:
            operators = [engine_terms(self.unitary.real), engine_terms(self.unitary.imag)]
        parts = simulator.pair_values(states, operators, *ends)
        amplitude = np.exp(1j * angles) * (parts @ [1, 1j][: len(operators)])
        vacuum = vacuum_phases * self.vacuum
        return np.abs(vacuum + amplitude) ** 2 / 4, np.abs(vacuum - amplitude) ** 2 / 4


@dataclass(frozen=True)
class Unitaries(Readout):
    """Each observable as a sum of the unitaries of ``conserving_unitaries``."""

    tag: ClassVar[str] = "conserving-unitaries"
    protocol: ClassVar[str] = "ancilla-free"
    norm_share: ClassVar[float] = 0.5

    def settings(self, observables: Sequence[PauliSum]) -> tuple[Setting, ...]:
        """Return the denominator's setting, and then one for each unitary."""
        norm = UnitarySetting(targets=np.zeros(0, np.intp), weights=np.zeros(0))
        return (norm, *map(_setting, conserving_unitaries(observables)))

    def known_angles(
        self,
        settings: Sequence[UnitarySetting],
        blocks: Blocks,
        chosen: NDArray[np.intp],
        times: NDArray[np.float64],
        ends: tuple[NDArray[np.intp], NDArray[np.intp]],
    ) -> NDArray[np.float64]:
        """Return the phases of the coefficient and of the vacuum."""
        known = np.angle([setting.phase * setting.vacuum for setting in settings])
        return known[chosen] - vacuum_energy(blocks) * (times[ends[1]] - times[ends[0]])


def _setting(unitary: Unitary) -> UnitarySetting:
    targets = np.flatnonzero(unitary.coefficients)
    largest = unitary.coefficients[np.abs(unitary.coefficients).argmax()]
    phase = largest / abs(largest)
    weights = (unitary.coefficients[targets] / phase).real
    return UnitarySetting(
        targets=targets, gives_norm=False, weights=weights, unitary=unitary, phase=phase
    )
