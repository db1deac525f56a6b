"""The setting that reads commuting Pauli words after a Clifford circuit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import engine, gf2
from pennylane_qcmc.circuits.clifford import Frame
from pennylane_qcmc.circuits.diagonalise import diagonalise
from pennylane_qcmc.planning.gate import Gate
from pennylane_qcmc.planning.readout import BasisSetting, Charge
from pennylane_qcmc.problems.pauli import PauliSum


@dataclass(frozen=True, eq=False, kw_only=True)
class WordSetting(BasisSetting):
    """Reads a sum of words for each target. With none, it reads the sign alone."""

    @property
    def sizes(self) -> NDArray[np.float64]:
        """The root mean square of each part over all states."""
        return np.array([np.hypot(np.linalg.norm(p.coefficients), p.constant) for p in self.parts])

    @property
    def gates(self) -> Sequence[Gate]:
        """The Clifford circuit after which every word is a product of Z."""
        return self._frame.gates if self.parts else []

    def values(self, spins: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return each part's value for each row of the qubits' Z."""
        if not self.parts:
            return np.zeros((len(spins), 0))
        supports, coefficients = self._diagonal
        words = 1.0 - 2.0 * ((spins < 0) @ supports % 2)
        if (sizes := np.log(np.abs(spins))).any():
            words *= np.exp(sizes @ supports)
        return words @ coefficients

    def outcomes(self, simulator: engine.Simulator, states: NDArray[Any]) -> engine.Readout:
        """Return the states in the words' joint eigenbasis."""
        return simulator.readout(states, list(map(engine_terms, self.parts)))

    def outcome_bytes(self, simulator: engine.Simulator) -> int:
        """Return the memory per state of ``outcomes``."""
        return simulator.readout_bytes(list(map(engine_terms, self.parts)))

    def revealed(self, charges: Sequence[Charge]) -> list[Charge]:
        """Return the numbers that no gate touches, and the parities that stay diagonal."""
        touched = [qubit for gate in self.gates for qubit in gate.qubits]
        kept = [charge for charge in charges if not charge.weights[touched].any()]
        moved = [charge for charge in charges if charge.weights[touched].any()]
        if not moved:
            return kept
        # A product of parities may stay diagonal though none of them does.
        rows = np.array([[*charge.weights, charge.value] for charge in moved]) % 2 == 1
        rows = gf2.products(gf2.dependencies(self._carried(rows[:, :-1]).x.T), rows.T)
        rows = rows[rows[:, :-1].any(axis=1)]
        after = self._carried(rows[:, :-1])
        parities = zip(after.z.T.astype(np.int64), rows[:, -1] ^ after.negative, strict=True)
        return kept + [Charge(weights, int(value), True) for weights, value in parities]

    @cached_property
    def _frame(self) -> Frame:
        return diagonalise(PauliSum.concatenate(self.parts))

    @cached_property
    def _diagonal(self) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Each word's qubits after the gates (columns), and its coefficient in each part."""
        owner = np.repeat(np.arange(len(self.parts)), [len(part) for part in self.parts])
        signs = 1.0 - 2.0 * self._frame.negative
        coefficients = np.zeros((len(owner), len(self.parts)))
        coefficients[np.arange(len(owner)), owner] = signs * np.concatenate(
            [part.coefficients for part in self.parts]
        )
        return self._frame.z.astype(np.int64), coefficients

    def _carried(self, parities: NDArray[np.bool_]) -> Frame:
        """Return products of Z as they look after the gates."""
        frame = Frame(np.zeros_like(parities), parities)
        for gate in self.gates:
            getattr(frame, gate.name.lower())(*gate.qubits)
        return frame


def norm_setting() -> WordSetting:
    """Return the setting that reads the denominator alone."""
    return WordSetting(targets=np.zeros(0, np.intp))


def engine_terms(operator: PauliSum) -> engine.Terms:
    """Return an operator as the engine takes it, with its constant as a word."""
    (x, z), values = map(engine.masks_of, (operator.x, operator.z)), operator.coefficients
    if operator.constant:
        x, z, values = np.append(x, 0), np.append(z, 0), np.append(values, operator.constant)
    return engine.Terms(x, z, values)
