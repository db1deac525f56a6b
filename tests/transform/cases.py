"""A small circuit and Hamiltonian, and their values by dense matrices."""

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from tests.reference import dense

DEVICES = ["qcmc.qubit", "lightning.qubit", "default.qubit", "default.mixed"]
#: Outside jit, JAX compiles each operation by itself, which takes seconds.
QUICK = ["autograd", "torch", pytest.param("jax", marks=pytest.mark.slow)]
TERMS = [("ZZ", -1.0), ("XI", -0.7), ("IY", -0.4)]
H = dense.operator(TERMS)
X = np.array([0.4, 0.9])
#: Everything given, with few times and gates.
FIXED = {"beta": 0.8, "tau": 0.7, "e0": -1.6, "evolution": qcmc.Trotter(2, keep_order=True)}


def prepare(x):
    qp.RY(x[0], 0)
    qp.RX(x[1], 1)
    qp.CNOT([0, 1])


def circuit(x):
    prepare(x)
    return qp.expval(qp.Z(0))


def with_error(x):
    prepare(x)
    return qcmc.QCMCExpval(qp.Z(0))


def node(device="qcmc.qubit", function=circuit, settings=None, **options):
    """A decorated QNode on a device that has no spare wire."""
    device = qp.device(device, wires=2) if isinstance(device, str) else device
    qnode = qp.QNode(function, device, **(settings or {}))
    return qcmc.QCMCExpval(qnode, **{"hamiltonian": H, **options})


def state(x):
    return qp.matrix(prepare, wire_order=[0, 1])(x)[:, 0]


def true_value(x, beta, observable=None):
    observable = qp.matrix(observable or qp.Z(0), wire_order=[0, 1])
    return dense.imaginary_time(dense.matrix(TERMS), observable, state(x), beta)


def _fixed_filter():
    blocks = [dense.matrix([term]) for term in TERMS]
    shape = [FIXED[name] for name in ("beta", "tau", "e0")]
    return dense.integrated(lambda t: dense.trotter(blocks, t, 2, 2), np.eye(4), *shape, points=160)


#: The operator that FIXED stands for, Trotter error included.
FILTER = _fixed_filter()


def fixed_value(x, observable=None):
    return dense.expectation(qp.matrix(observable or qp.Z(0), wire_order=[0, 1]), FILTER @ state(x))


def differences(function, x, step=1e-5):
    return np.array(
        [(function(x + e) - function(x - e)) / (2 * step) for e in step * np.eye(len(x))]
    )
