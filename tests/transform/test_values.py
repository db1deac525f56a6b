"""Values, shapes and wires of decorated QNodes."""

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pennylane_qcmc as qcmc
from tests.reference import dense
from tests.transform.cases import (
    DEVICES,
    FILTER,
    FIXED,
    H,
    X,
    fixed_value,
    node,
    prepare,
    true_value,
    with_error,
)


@pytest.mark.parametrize("device", DEVICES)
def test_devices_give_the_filtered_trotter_value(device):
    assert node(device, **FIXED)(X) == pytest.approx(fixed_value(X), abs=2e-6)


@pytest.mark.parametrize("device", DEVICES[:3])
def test_defaults_give_imaginary_time(device):
    result = node(device, with_error, beta=0.6)(X)
    assert abs(true_value(X, 0.6) - true_value(X, 0)) > 0.1
    assert result.value == pytest.approx(true_value(X, 0.6), abs=1e-3)
    assert (result.converged, result.stderr, result.total_shots) == (True, 0, 0)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.3, 1.0]))
def test_random_problems_are_within_tol(seed, beta):
    rng = np.random.default_rng(seed)
    terms, wanted = dense.random_terms(rng, 3, 4), dense.random_terms(rng, 3, 2)
    start = dense.random_state(rng, 3)

    @qcmc.QCMCExpval(hamiltonian=dense.operator(terms), beta=beta)
    @qp.qnode(qp.device("qcmc.qubit"))
    def circuit():
        qp.StatePrep(start, range(3))
        return qp.expval(dense.operator(wanted))

    expected = dense.imaginary_time(dense.matrix(terms), dense.matrix(wanted), start, beta)
    assert circuit() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("device", DEVICES)
def test_identity_term_and_ground_energy(device):
    hamiltonian = 5 * qp.I(0) + qp.Z(0) + 0.5 * qp.X(0)

    @qcmc.QCMCExpval(hamiltonian=hamiltonian, beta=2, tau=2, e0=3.8, evolution=qcmc.Exact())
    @qp.qnode(qp.device(device, wires=1))
    def energy():
        qp.X(0)
        return qp.expval(hamiltonian)

    assert energy() == pytest.approx(3.881966, abs=2e-4)


@pytest.mark.parametrize("device", DEVICES[:3])
def test_a_complex_hamiltonian_evolves_the_right_way(device):
    qnode = qp.QNode(lambda: (qp.expval(qp.Y(0)), qp.expval(qp.Z(0))), qp.device(device))
    values = qcmc.QCMCExpval(qnode, hamiltonian=qp.Y(0) + 0.5 * qp.Z(0), beta=0.5)()
    assert values == pytest.approx((-0.873007, 0.487707), abs=1e-3)


@pytest.mark.parametrize(
    ("hamiltonian", "gate", "energy"),
    [
        (2 * (qp.X(0) @ qp.X(1) + qp.Z(0) + qp.Z(1)), qp.BasisState([1, 1], [0, 1]), -4.472136),
        (2 * qp.Z(0), qp.H(0), -2),
        ((2 + 1e-17j) * qp.Z(0), qp.H(0), -2),
    ],
)
def test_scaled_sums_and_single_terms(hamiltonian, gate, energy):
    def circuit():
        qp.apply(gate)
        return qp.expval(hamiltonian)

    value = node(function=circuit, hamiltonian=hamiltonian, beta=1.5)()
    assert value == pytest.approx(energy, abs=1e-3)


@pytest.mark.parametrize("wires", [None, [3, "idle", "b", "aux"]])
@pytest.mark.parametrize("device", DEVICES[:2])
def test_labels_and_wires_that_the_hamiltonian_leaves_alone(device, wires):
    hamiltonian = qp.Z("b") + 0.5 * qp.X("b") @ qp.X(3) + 0.3 * qp.Z(3)

    @qcmc.QCMCExpval(hamiltonian=hamiltonian, beta=2)
    @qp.qnode(qp.device(device, wires=wires))
    def circuit():
        qp.BasisState([1, 1], ["b", 3])
        qp.RY(0.7, "aux")
        return qp.expval(hamiltonian), qp.expval(qp.Z("aux")), qp.expval(qp.Z("idle"))

    assert circuit() == pytest.approx((-1.392839, np.cos(0.7), 1), abs=1e-3)


def test_any_hermitian_observables_share_circuits_and_keep_their_container():
    matrix = np.array([[1, 2 - 1j], [2 + 1j, -0.5]])
    observables = {
        "matrix": qp.Hermitian(matrix, 1),
        "projector": qp.Projector([1, 0], [0, 1]),
        "sparse": qp.SparseHamiltonian(H.sparse_matrix(), [0, 1]),
        "sum": qp.H(0) + 2 * qp.I(1),
        "identity": qp.I(0),
    }

    def circuit(x):
        prepare(x)
        return {name: qp.expval(observable) for name, observable in observables.items()}

    device = qp.device("lightning.qubit", wires=2)
    with qp.Tracker(device) as several:
        values = node(device, circuit, **FIXED)(X)
    with qp.Tracker(device) as one:
        node(device, **FIXED)(X)
    expected = {name: fixed_value(X, observable) for name, observable in observables.items()}
    assert values == pytest.approx(expected, abs=1e-5)
    assert 0 < several.totals["simulations"] < 1.5 * one.totals["simulations"]


def test_broadcast_arguments_give_an_axis():
    def circuit(x):
        prepare(x)
        return [qp.expval(qp.X(1)), qcmc.QCMCExpval(qp.Z(0))]

    batch = np.array([[0.1, 0.5, 2.0], [0.9, 0.3, 0.2]])
    values, result = node(function=circuit, **FIXED)(batch)
    assert values == pytest.approx([fixed_value(x, qp.X(1)) for x in batch.T], abs=1e-6)
    assert result.value == pytest.approx([fixed_value(x) for x in batch.T], abs=1e-6)
    assert result.stderr.shape == (3,) and "value" in repr(result)
    assert node(**FIXED)(batch[:, :1]).shape == (1,)


def test_channels_give_a_mixed_start():
    def noisy(x):
        prepare(x)
        qp.AmplitudeDamping(0.3, 1)
        qp.DepolarizingChannel(0.2, 0)

    device = qp.device("default.mixed", wires=2)
    start = qp.QNode(lambda: (noisy(X), qp.state())[1], device)()
    end = FILTER @ start @ FILTER.conj().T
    expected = (np.trace(end @ dense.matrix([("ZI", 1)])) / np.trace(end)).real
    value = node(device, lambda x: (noisy(x), qp.expval(qp.Z(0)))[1], **FIXED)(X)
    assert abs(expected - fixed_value(X)) > 0.02
    assert value == pytest.approx(expected, abs=1e-5)


def test_a_problem_brings_its_blocks_but_not_its_start():
    blocks = [dense.operator([term]) for term in [("ZZ", -1.0), ("XI", -0.7), ("IY", -0.4)]]
    shape = FIXED | {"evolution": qcmc.Trotter(2)}
    forward = node(hamiltonian=qcmc.Problem(H, [1, 0], blocks=blocks), **shape)(X)
    backward = node(hamiltonian=qcmc.Problem(H, [1, 0], blocks=blocks[::-1]), **shape)(X)
    assert forward == pytest.approx(fixed_value(X), abs=1e-6)
    assert abs(forward - backward) > 1e-3


def test_deferred_measurements_are_served():
    def circuit():
        qp.RY(0.8, 0)
        qp.cond(qp.measure(0, reset=True), qp.X)(1)
        return qp.expval(qp.Z(0))

    qnode = qp.defer_measurements(qp.QNode(circuit, qp.device("default.qubit")))
    end = FILTER @ np.diag([np.cos(0.4) ** 2, np.sin(0.4) ** 2, 0, 0]) @ FILTER.conj().T
    expected = (np.trace(end @ dense.matrix([("ZI", 1)])) / np.trace(end)).real
    assert qcmc.QCMCExpval(qnode, hamiltonian=H, **FIXED)() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("device", DEVICES[:2])
def test_ancilla_free_protocol_agrees_with_the_ancilla(device):
    dimer = qcmc.hubbard(2, t=1, u=4)
    shape = {"beta": 0.5, "tau": 0.5, "e0": -2.0, "evolution": qcmc.Trotter(2), "seed": 1}

    def circuit():
        qp.BasisState([1, 0, 0, 1], range(4))
        return qcmc.QCMCExpval(dimer.hamiltonian)

    qnode = qp.QNode(circuit, qp.device(device, wires=4))
    exact = qcmc.QCMCExpval(qnode, hamiltonian=dimer, **shape)()
    free = qcmc.QCMCExpval(qnode, hamiltonian=dimer, protocol="ancilla-free", samples=40, **shape)()
    assert abs(free.value - exact.value) < 3 * free.stderr < 1.5


def test_ancilla_free_protocol_finds_the_energy_of_hydrogen():
    gto = pytest.importorskip("pyscf.gto")
    hydrogen = qcmc.molecule(gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0))
    shape = {"beta": 2, "tau": 4, "e0": -1.14, "evolution": qcmc.Trotter(12), "seed": 1}

    @qcmc.QCMCExpval(hamiltonian=hydrogen, protocol="ancilla-free", samples=2000, **shape)
    @qp.qnode(qp.device("qcmc.qubit", wires=4), shots=10**7)
    def energy():
        qp.BasisState(hydrogen.start.bits, range(4))
        return qcmc.QCMCExpval(hydrogen.hamiltonian)

    result = energy()
    assert abs(result.value + 1.137284) < 3 * result.stderr < 0.01
