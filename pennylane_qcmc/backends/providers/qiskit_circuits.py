"""Plain circuits as Qiskit's, on a target's qubits and in its gates. Nothing is ever cancelled."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import generate_preset_pass_manager

from pennylane_qcmc.circuits.native import native_gates
from pennylane_qcmc.circuits.plain_circuit import QASM_NAMES, PlainCircuit

_PLAIN = tuple("p" if name == "u1" else name for name in QASM_NAMES)
# A target with any of these may have noise that names them, so its gates are not merged.
_NAMED = {"h", "p", "ry", "u", "u3"}


class Translator:
    """Builds the circuits of one batch."""

    def __init__(self, target: Any, qubits: Sequence[int]) -> None:
        self._target, coupled = target, target.build_coupling_map() is not None
        self._blank = QuantumCircuit(target.num_qubits if coupled else 1 + max(qubits), len(qubits))
        self._gates, offered = get_standard_gate_name_mapping(), set(target.operation_names)
        entangler = next((name for name in ("cz", "ecr", "cx") if name in offered), None)
        native = entangler and {"rz", "sx"} <= offered and not offered & _NAMED
        self._entangler = entangler if native else None
        self._directions = None
        if self._entangler and None not in target[entangler]:
            place = {qubit: number for number, qubit in enumerate(qubits)}
            pairs = [pair for pair in target[entangler] if {*pair} <= place.keys()]
            self._directions = [(place[a], place[b]) for a, b in pairs]
        self._as_written = offered >= set(_PLAIN) and not coupled
        self._bits = [self._blank.qubits[qubit] for qubit in qubits]
        self._step = cache(self._instruction)

    def circuit(self, plain: PlainCircuit, measured: bool = True) -> QuantumCircuit:
        """Return one circuit, with classical bit i for the circuit's qubit i."""
        names = _PLAIN
        gates: tuple[np.ndarray, ...] = plain.kinds, plain.qubits, plain.angles
        if self._entangler:
            names = (self._entangler, "rz", "sx", "x")
            gates = native_gates(plain, self._entangler, self._directions)
            if "x" not in self._target:
                twice = np.repeat(np.arange(len(gates[0])), 1 + (gates[0] == 3))
                names, gates = (*names[:3], "sx"), tuple(column[twice] for column in gates)
        circuit = self._blank.copy()
        # Qiskit documents this method for callers that have checked their own instructions.
        append, step, bits = circuit._append, self._step, self._bits
        turns = [getattr(circuit, name) if self._gates[name].params else None for name in names]
        kinds, qubits, angles = gates
        for kind, a, b, angle in zip(
            kinds.tolist(), *qubits.T.tolist(), angles.tolist(), strict=True
        ):
            if turn := turns[kind]:
                turn(angle, bits[a])
            else:
                append(step(names[kind], a, b))
        if measured:
            circuit.measure([bits[qubit] for qubit in plain.reads], circuit.clbits)
        return circuit

    def finished(self, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
        """Have Qiskit translate for any other target, gate for gate."""
        if self._entangler or self._as_written:
            return circuits
        manager = generate_preset_pass_manager(
            0, target=self._target, layout_method="trivial", routing_method="none"
        )
        return manager.run(circuits, num_processes=1)

    def _instruction(self, name: str, a: int, b: int) -> CircuitInstruction:
        gate = self._gates[name]
        return CircuitInstruction(gate, [self._bits[a], self._bits[b]][: gate.num_qubits])
