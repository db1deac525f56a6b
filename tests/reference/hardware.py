"""A small lopsided problem with its dense answer, for the tests of devices."""

import json

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from tests.reference import dense, molecules

TERMS = [("ZII", 0.4), ("XXI", 0.5), ("IYZ", -0.3), ("IIX", 0.2)]
BITS, SHAPE = [1, 0, 0], {"beta": 0.6, "tau": 1.0, "e0": -0.9}
# No two of these agree, so any exchange of qubits shows.
WORDS = ["ZII", "IZI", "IIZ", "XXI"]
# At beta 0 no time is drawn, so all of the error is that of the shots.
AT_THE_START = [-1, 1, 1, 0]
H2_OPTIONS = {"beta": 0.6, "tau": 1, "e0": -1.137, "evolution": qcmc.Trotter(1), "seed": 1}


def solve(device, **options):
    """The words' values after one first-order step of the filter."""
    problem = qcmc.Problem(dense.operator(TERMS), state=BITS)
    observables = [dense.operator([(word, 1.0)]) for word in WORDS]
    evolution = qcmc.Trotter(1, 1, keep_order=True)
    options = {**SHAPE, "evolution": evolution, "seed": 1, **options}
    return qcmc.imaginary_time(problem, observables, device=device, **options)


def expected():
    """What ``solve`` should give."""
    blocks = [dense.matrix([term]) for term in TERMS]
    start = np.eye(8)[int("".join(map(str, BITS)), 2)]
    state = dense.integrated(lambda t: dense.trotter(blocks, t, 1, 1), start, points=200, **SHAPE)
    return np.array([dense.expectation(dense.matrix([(word, 1)]), state) for word in WORDS])


def assert_agrees(result, value, largest_error):
    assert np.all(np.abs(result.value - value) < 4 * result.stderr), (result.value, result.stderr)
    assert np.all(result.stderr < largest_error), result.stderr


def solve_h2(device, **options):
    pytest.importorskip("pyscf")
    return qcmc.ground_state(
        qcmc.molecule(molecules.h2()), device=device, subspace=1, **H2_OPTIONS | options
    )


def few_pilots(monkeypatch):
    """Most circuits of a tiny job are its pilot's."""
    monkeypatch.setattr("pennylane_qcmc.rounds.sampler._PILOT_PAIRS", 8)


def noisy(rate=0.0, misread=None):
    """``default.mixed``, depolarising each CNOT's target and misreading 0 and 1 at two rates."""

    def after_gate(gate, **_):
        qp.DepolarizingChannel(rate, gate.wires[1])

    def before_reading(measurement, **_):
        for wire in measurement.wires:
            total = sum(misread[wire])
            qp.GeneralizedAmplitudeDamping(total, misread[wire][0] / total, wire)

    gates = {qp.noise.op_eq(qp.CNOT): after_gate} if rate else {}
    readings = {qp.noise.meas_eq(qp.counts): before_reading} if misread else {}
    return qp.add_noise(qp.device("default.mixed", wires=4), qp.NoiseModel(gates, readings))


def run_elsewhere(folder, order="qubit-0-last"):
    """Write the folder's counts, and return the shots spent."""
    qasm2 = pytest.importorskip("qiskit.qasm2")
    simulator = pytest.importorskip("qiskit_aer").AerSimulator(fusion_enable=False)
    counts, circuits = {}, json.loads((folder / "manifest.json").read_text())["circuits"]
    for seed, entry in enumerate(circuits):
        circuit = qasm2.load(folder / entry["file"])
        job = simulator.run(circuit, shots=entry["shots"], seed_simulator=1_000_003 * seed)
        step, found = 1 if order == "qubit-0-last" else -1, job.result().get_counts()
        counts[entry["file"]] = {bits[::step]: int(count) for bits, count in found.items()}
    (folder / "counts.json").write_text(json.dumps({"bit_order": order, "counts": counts}))
    return sum(entry["shots"] for entry in circuits)


def aer(rate=0.0, misread=0.0, over_rotation=0.0, wires=5):
    """Aer's density matrix, with depolarising noise or a small ZZ rotation after each CNOT."""
    noise = pytest.importorskip("qiskit_aer.noise")
    model = noise.NoiseModel()
    if rate:
        model.add_all_qubit_quantum_error(noise.depolarizing_error(rate, 2), "cx")
    if over_rotation:
        turn = np.diag(np.exp(-0.5j * over_rotation * np.array([1, -1, -1, 1])))
        model.add_all_qubit_quantum_error(noise.coherent_unitary_error(turn), "cx")
    if misread:
        model.add_all_qubit_readout_error([[1 - misread, misread], [misread, 1 - misread]])
    return qp.device("qiskit.aer", wires=wires, method="density_matrix", noise_model=model)
