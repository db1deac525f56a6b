"""The solvers' options, on a QNode."""

import inspect
import math
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pennylane as qp
import pytest
from pennylane import numpy as pnp

import pennylane_qcmc as qcmc
from pennylane_qcmc.errors import QCMCWarning
from tests.transform.cases import FIXED, H, X, node, prepare, true_value, with_error


def test_the_signature_names_the_options():
    own = set(inspect.signature(qcmc.QCMCExpval).parameters)
    theirs = set(inspect.signature(qcmc.imaginary_time).parameters)
    assert theirs - own == {"problem", "observable", "device"} and "aux_wire" in own


@pytest.mark.parametrize("beta", [0.5, math.inf])
def test_a_run_file_is_never_paid_for_twice(tmp_path, beta):
    device, path = qp.device("qcmc.qubit", wires=2), tmp_path / "run.qcmc"
    qnode = node(device, with_error, beta=beta, total_shots=100_000, run_file=path)
    first = qnode(X)
    with qp.Tracker(device) as tracker:
        assert qnode(X).value == first.value and not tracker.totals
    stored = qcmc.analyze(path)
    assert stored.details.get("observables", stored.value) == pytest.approx(first.value)
    with pytest.raises(ValueError, match="another start state"):
        qnode(X + 0.1)


def test_a_training_loop_resumes_from_its_files(tmp_path):
    device = qp.device("qcmc.qubit", wires=2)
    qnode = node(device, total_shots=4000, run_file=tmp_path / "step-{}.qcmc", **FIXED)

    def train():
        frozen, x = qnode.freeze(X), pnp.array(X)
        for _ in range(2):
            x = qp.GradientDescentOptimizer(0.1).step(frozen, x)
        return x.tolist()

    first = train()
    with qp.Tracker(device) as tracker:
        assert train() == first != X.tolist() and not tracker.totals
    assert len(list(tmp_path.glob("step-*.qcmc"))) == 1 + 2 * 5


def test_a_mixed_start_is_known_by_its_gates(tmp_path):
    def circuit(chance):
        qp.BitFlip(chance, 0)
        return qp.expval(qp.Z(0))

    qnode = node("default.mixed", circuit, samples=40, run_file=tmp_path / "a", **FIXED)
    assert qnode(0.1) == qnode(0.1)
    with pytest.raises(ValueError, match="another start state"):
        qnode(0.2)


@pytest.mark.parametrize("device", ["qcmc.qubit", "lightning.qubit"])
@pytest.mark.parametrize("processes", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_an_executor_changes_no_digit(device, processes):
    options = FIXED | {"total_shots": 2000, "samples": 40, "seed": 1}
    pool = ProcessPoolExecutor(1, get_context("spawn")) if processes else ThreadPoolExecutor(2)
    with pool:
        assert node(device, executor=pool, **options)(X) == node(device, **options)(X)


def test_mitigation_brings_a_noisy_value_nearer():
    def circuit(x):
        prepare(x)
        return qp.expval(qp.Z(0))

    model = qp.NoiseModel({qp.noise.op_eq(qp.CNOT): lambda op, **_: qp.BitFlip(0.004, op.wires[1])})
    noisy = qp.add_noise(qp.device("default.mixed", wires=3), model)
    options = FIXED | {"evolution": qcmc.Trotter(1), "samples": 20, "seed": 1}
    ideal, raw = node(**options)(X), node(noisy, **options)(X)
    mitigated = node(noisy, mitigation=qcmc.Mitigation(scale_factors=(1, 3)), **options)(X)
    assert abs(mitigated - ideal) < abs(raw - ideal) / 4
    with pytest.raises(ValueError, match="no noise to mitigate"):
        node(mitigation=qcmc.Mitigation(scale_factors=(1, 3)), **options)(X)


def test_max_gates():
    result = node(function=with_error, beta=0.5, max_gates=2000)(X)
    assert result.details["two_qubit_gates"] <= 2000
    assert result.value == pytest.approx(true_value(X, 0.5), abs=1e-3)
    with pytest.warns(QCMCWarning):
        assert node(function=with_error, beta=2, max_gates=40)(X).details["two_qubit_gates"] <= 40


@pytest.mark.parametrize("option", [{"beta": math.inf}, {"run_file": "a"}, {"error": 0.1}])
def test_what_takes_several_batches_needs_a_qnode(option):
    tape = qp.tape.QuantumScript([], [qp.expval(qp.Z(0))])
    with pytest.raises(ValueError, match="takes several batches"):
        qcmc.QCMCExpval(tape, **{"hamiltonian": H, "beta": 1} | option)
