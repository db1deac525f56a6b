"""Pauli words as they look after a growing Clifford circuit."""

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.planning.gate import Gate


class Frame:
    """The words C P C^dag for a circuit C. ``x[q, j]`` and ``z[q, j]`` are word j on qubit q."""

    def __init__(self, x: NDArray[np.bool_], z: NDArray[np.bool_]) -> None:
        """Start from the empty circuit, with one row of ``x`` and ``z`` for each word."""
        self.x, self.z = x.T.copy(), z.T.copy()
        self.negative = np.zeros(len(x), bool)
        self.gates: list[Gate] = []

    def s(self, qubit: int) -> None:
        """Append the phase gate S."""
        self.negative ^= self.x[qubit] & self.z[qubit]
        self.z[qubit] ^= self.x[qubit]
        self.gates.append(Gate("S", (qubit,)))

    def hadamard(self, qubit: int) -> None:
        """Append a Hadamard gate."""
        self.negative ^= self.x[qubit] & self.z[qubit]
        self.x[qubit], self.z[qubit] = self.z[qubit].copy(), self.x[qubit].copy()
        self.gates.append(Gate("Hadamard", (qubit,)))

    def cnot(self, control: int, target: int) -> None:
        """Append a CNOT."""
        x, z = self.x, self.z
        self.negative ^= x[control] & z[target] & (x[target] == z[control])
        x[target] ^= x[control]
        z[control] ^= z[target]
        self.gates.append(Gate("CNOT", (control, target)))

    def cz(self, first: int, second: int) -> None:
        """Append a CZ."""
        x, z = self.x, self.z
        self.negative ^= x[first] & x[second] & (z[first] ^ z[second])
        z[first] ^= x[second]
        z[second] ^= x[first]
        self.gates.append(Gate("CZ", (first, second)))

    def s_and_cnot(self, control: int, target: int) -> None:
        """Append S on the target and a CNOT, which entangle as a controlled Y does."""
        self.s(target)
        self.cnot(control, target)


def two_qubit_count(gates: list[Gate]) -> int:
    """Count the gates on two qubits."""
    return sum(len(gate.qubits) == 2 for gate in gates)


def with_cnots_only(gates: list[Gate]) -> tuple[Gate, ...]:
    """Rewrite S, CZ, CNOT and rotations with CNOT as the only two-qubit gate.

    PennyLane expands a CZ into two CNOTs, so each becomes one CNOT between Hadamards here.
    Hadamards and S gates are held back until a gate needs them, so that most cancel.
    """
    result: list[Gate] = []
    turned: set[int] = set()
    quarters: dict[int, int] = {}

    def turn(qubit: int, wanted: bool) -> None:
        if (qubit in turned) != wanted:
            turned.symmetric_difference_update({qubit})
            result.append(Gate("Hadamard", (qubit,)))

    def settle(qubit: int) -> None:
        if count := quarters.pop(qubit, 0) % 4:
            turn(qubit, False)
            result.append(Gate("PhaseShift", (qubit,), count * np.pi / 2))

    for gate in gates:
        first, last = gate.qubits[0], gate.qubits[-1]
        if gate.name == "S":
            quarters[first] = quarters.get(first, 0) + 1
        elif gate.name == "CZ":
            control, target = (last, first) if first in turned else (first, last)
            turn(control, False)
            turn(target, True)
            result.append(Gate("CNOT", (control, target)))
        elif gate.name == "CNOT":
            settle(last)
            if first in turned and last in turned:
                result.append(Gate("CNOT", (last, first)))
            else:
                turn(first, False)
                turn(last, False)
                result.append(gate)
        else:
            if gate.name != "RZ":
                settle(first)
            result.append(_between_hadamards(gate) if first in turned else gate)
    for qubit in sorted(turned | quarters.keys()):
        settle(qubit)
        turn(qubit, False)
    return tuple(result)


def _between_hadamards(rotation: Gate) -> Gate:
    if rotation.name == "RY":
        return rotation._replace(factor=-(rotation.factor or 0.0))
    return rotation._replace(name="RX" if rotation.name == "RZ" else "RZ")
