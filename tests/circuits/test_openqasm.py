"""Exported text follows its grammar, and means the same to every library that reads it."""

from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest

from pennylane_qcmc.circuits.openqasm import to_openqasm
from pennylane_qcmc.circuits.plain_circuit import CZ, NAMES, PHASE, PlainCircuit

# Python prints most of these with an exponent and no decimal point.
ANGLES = [1e-05, -3e-17, 5e-324, 2.0, -0.0, 1.5e-07, 0.7, -2.1]


def in_qiskit(text, version):
    from_version = pytest.importorskip(f"qiskit.qasm{version}")
    if version == 3:
        pytest.importorskip("qiskit_qasm3_import")
    circuit = from_version.loads(text, **{"strict": True} if version == 2 else {})
    circuit.remove_final_measurements()
    return pytest.importorskip("qiskit.quantum_info").Statevector(circuit).reverse_qargs().data


def in_braket(text, version):
    circuits = pytest.importorskip("braket.circuits")
    assert len(circuits.Circuit.from_ir(text).qubits) == 3
    return circuits.Circuit.from_ir(text.split("c[0] = measure")[0]).to_unitary()[:, 0]


def in_cirq(text, version):
    pytest.importorskip("ply")
    circuit = pytest.importorskip("cirq.contrib.qasm_import").circuit_from_qasm(text)
    return circuit.final_state_vector(ignore_terminal_measurements=True)


@pytest.mark.parametrize("pinned", [None, [0, 1, 2]], ids=["free", "pinned"])
@pytest.mark.parametrize(
    ("read", "version", "guarded"),
    [(in_qiskit, 2, True), (in_qiskit, 3, True), (in_braket, 3, True), (in_cirq, 2, False)],
)
def test_other_libraries_make_the_same_state(read, version, guarded, pinned):
    rng = np.random.default_rng(version)
    kinds = rng.permutation(np.arange(4 * len(NAMES)) % len(NAMES))
    qubits = np.array([rng.permutation(3)[[0, int(kind <= CZ)]] for kind in kinds])
    angles = np.zeros(len(kinds))
    angles[kinds >= PHASE] = rng.permutation(2 * ANGLES)
    circuit = PlainCircuit.preparing([0, 0, 0]).with_gates(kinds, qubits, angles)
    found = read(to_openqasm(replace(circuit, guarded=guarded), version, pinned), version)
    wanted = qp.matrix(qp.tape.QuantumScript(circuit.operations(range(3))), range(3))[:, 0]
    assert abs(np.vdot(found, wanted)) == pytest.approx(1)
