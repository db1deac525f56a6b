"""What the transform cannot serve is refused by name."""

import math

import pennylane as qp
import pytest
from pennylane import numpy as pnp

import pennylane_qcmc as qcmc
from tests.transform.cases import FIXED, H, X, circuit, node, with_error

HOPPING = qp.X(0) @ qp.X(1) + qp.Y(0) @ qp.Y(1)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda: (qp.expval(qp.Z(0)), qp.sample()), "cannot serve the measurement sample"),
        (lambda: qp.state(), "cannot serve the measurement state"),
        (lambda: qp.density_matrix(range(5)), "up to 4 wires and not on 5"),
        (lambda: qp.expval(qp.X(0) @ qp.Y(0)), "not Hermitian"),
        (lambda: qp.expval(qp.s_prod([1.0, 2.0], qp.Z(0))), "batch"),
    ],
)
def test_measurements(function, message):
    with pytest.raises(ValueError, match=message):
        node(function=function, **FIXED)()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"hamiltonian": (0.2 + 0.7j) * qp.Z(0) + qp.X(0)}, ValueError, "not Hermitian"),
        ({"hamiltonian": None}, TypeError, "needs hamiltonian"),
        ({"beta": None}, TypeError, "needs beta"),
        ({"beta": -1}, ValueError, "beta must be at least 0"),
        ({"beta": "1"}, TypeError, "beta must be a real number"),
        ({"beta": [1, math.inf], "tau": None, "e0": None}, ValueError, "give it by itself"),
        ({"steps": 3}, TypeError, "Give evolution=Trotter"),
        ({"subspace": 2}, TypeError, "no option 'subspace'"),
        ({"aux_wire": [2, 3]}, ValueError, "aux_wire must be one wire"),
    ],
)
def test_options_are_checked_when_decorating(options, error, message):
    with pytest.raises(error, match=message):
        node(**FIXED | options)


def test_wires():
    with pytest.raises(ValueError, match="aux_wire must be a wire that .* leave free"):
        node(aux_wire=1, **FIXED)(X)
    with pytest.raises(ValueError, match=r"acts on wires \[7\]"):
        node(hamiltonian=H + qp.Z(7), **FIXED)(X)


@pytest.mark.parametrize(
    ("hamiltonian", "message"),
    [(H, "conserves particle number"), (HOPPING, "single determinant")],
)
def test_ancilla_free_protocol_gives_its_reason(hamiltonian, message):
    with pytest.raises(ValueError, match=message):
        node(hamiltonian=hamiltonian, protocol="ancilla-free", samples=10, **FIXED)(X)


def test_a_hamiltonian_has_to_be_a_keyword():
    with pytest.raises(TypeError, match="Hamiltonian by keyword"):
        qcmc.QCMCExpval(H, beta=1.0)


def test_the_measurement_alone_gives_no_plain_value():
    with pytest.raises(qp.exceptions.DeviceError, match="QCMCExpval"):
        qp.QNode(with_error, qp.device("default.qubit"))(X)


def test_combinations_that_would_be_wrong():
    qnode = node(**FIXED)
    with pytest.raises(ValueError, match="already under QCMCExpval"):
        qcmc.QCMCExpval(qnode, hamiltonian=H, beta=1)
    with pytest.raises(ValueError, match="cannot be combined with <hadamard_grad"):
        qp.gradients.hadamard_grad(qnode)(pnp.array(X))
    with pytest.raises(ValueError, match="has dropped QCMCExpval"):
        qp.add_noise(qnode, qp.NoiseModel({}), level="top")(X)
    with pytest.raises(ValueError, match="later transform is trainable"):
        qp.grad(lambda angle: qp.noise.insert(qnode, qp.RX, angle)(X))(pnp.array(0.1))
    with pytest.raises(ValueError, match="diff_method is None"):
        qp.grad(node(function=circuit, settings={"diff_method": None}, **FIXED))(pnp.array(X))


def test_catalyst(monkeypatch):
    monkeypatch.setattr(qp.compiler, "active", lambda: True)
    with pytest.raises(ValueError, match="cannot run under qp.qjit.*Use jax.jit"):
        node(**FIXED)(X)
