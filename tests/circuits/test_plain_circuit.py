"""Circuits as arrays, and all that is done to them, against PennyLane's matrices."""

from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.mitigation.twirling import twirled
from pennylane_qcmc.circuits import native
from pennylane_qcmc.circuits.openqasm import to_openqasm
from pennylane_qcmc.circuits.plain_circuit import CZ, NAMES, PHASE, PlainCircuit

ENTANGLERS = {
    "cz": qp.CZ,
    "cx": qp.CNOT,
    "ecr": qp.ECR,
    "zz": lambda wires: qp.IsingZZ(np.pi / 2, wires),
    "xx": lambda wires: qp.IsingXX(np.pi / 2, wires),
    "iswap": qp.ISWAP,
}


def random_circuit(seed, size=40):
    rng = np.random.default_rng(seed)
    kinds = rng.permutation(np.append(rng.integers(0, 2, size // 4), np.arange(size) % len(NAMES)))
    qubits = np.array([rng.permutation(3)[[0, int(kind <= CZ)]] for kind in kinds])
    angles = rng.normal(size=len(kinds)) * (kinds >= PHASE)
    return PlainCircuit.preparing([0, 0, 0]).with_gates(kinds, qubits, angles)


def matrix(gates):
    operations = gates.operations(range(3)) if isinstance(gates, PlainCircuit) else gates
    return qp.matrix(qp.tape.QuantumScript(operations), range(3))


def assert_same_up_to_phase(one, other):
    assert abs(np.vdot(matrix(one), matrix(other))) == pytest.approx(8, abs=1e-9)


def test_templates_and_other_gates_are_written_out():
    hamiltonian = 0.4 * qp.X(0) @ qp.Y(1) + 0.3 * qp.Z(1) - 0.2 * qp.Y(0) + 0.7 * qp.I(0)
    evolution = qcmc.ControlledTrotter(hamiltonian, 0.7, control=2, steps=3, other_time=-0.2)
    gates = [qp.IsingXY(0.3, [2, 0]), qp.T(1), evolution, qp.RY(0.1, 1)]
    assert_same_up_to_phase(PlainCircuit.of(gates, range(3)), gates)


@pytest.mark.parametrize("seed", range(3))
def test_folding_and_twirling_keep_the_unitary(seed):
    circuit = random_circuit(seed)
    longer = twirled(circuit.folded(3), np.random.default_rng(seed))
    assert longer.two_qubit_gates == 3 * circuit.two_qubit_gates
    assert len(longer.kinds) > 3 * len(circuit.kinds) + 2 * longer.two_qubit_gates
    assert_same_up_to_phase(longer, circuit)


@pytest.mark.parametrize("entangler", ENTANGLERS)
@pytest.mark.parametrize("directions", [None, [(0, 1), (2, 1), (2, 0)]])
def test_native_gates_keep_the_unitary_and_do_not_depend_on_angles(entangler, directions):
    circuit = random_circuit(len(entangler))
    found = native.native_gates(circuit, entangler, directions)
    gates = []
    for kind, (a, b), angle in zip(*(column.tolist() for column in found), strict=True):
        if kind == native.ENTANGLER:
            assert directions is None or (a, b) in directions
            gates.append(ENTANGLERS[entangler]([a, b]))
        else:
            gates.append(
                qp.RZ(angle, a) if kind == native.TURN else qp.RX((kind - 1) * np.pi / 2, a)
            )
    assert_same_up_to_phase(gates, circuit)
    at_rest = native.native_gates(
        replace(circuit, angles=0 * circuit.angles), entangler, directions
    )
    np.testing.assert_array_equal(at_rest.kinds, found.kinds)


def test_openqasm_2_is_pennylanes_text():
    circuit = random_circuit(0)
    tape = qp.tape.QuantumScript(circuit.operations(range(3)))
    assert to_openqasm(circuit) == qp.to_openqasm(tape, wires=qp.wires.Wires(range(3)))


def test_a_compiler_keeps_the_gates_of_a_guarded_circuit():
    qiskit, qasm2 = map(pytest.importorskip, ("qiskit", "qiskit.qasm2"))
    circuit = PlainCircuit.of([qp.H(0), qp.IsingZZ(0.0, [0, 1])], range(2)).folded(3)
    counts = [
        qiskit.transpile(
            qasm2.loads(to_openqasm(replace(circuit, guarded=guarded))),
            basis_gates=["cz", "rz", "sx"],
            optimization_level=3,
        ).count_ops()
        for guarded in (False, True)
    ]
    assert [each.get("cz", 0) for each in counts] == [0, 6]
