"""Variances, probabilities and density matrices, against the exact imaginary-time state."""

import math

import numpy as np
import pennylane as qp
import pytest
from pennylane import numpy as pnp
from scipy.linalg import expm

import pennylane_qcmc as qcmc
from tests.reference import dense
from tests.transform.cases import (
    FILTER,
    FIXED,
    QUICK,
    TERMS,
    H,
    X,
    differences,
    node,
    prepare,
    state,
)

OPERATOR = qp.X(0) @ qp.Y(1) + 0.5 * qp.Z(0) - 0.3 * qp.Y(1) + 2 * qp.I(0)
KINDS = [
    lambda: qp.var(OPERATOR),
    lambda: qp.probs([1, 0]),
    lambda: qp.density_matrix([1, 0]),
    lambda: qp.probs(),
    lambda: qp.probs(op=qp.X(1)),
    lambda: qp.expval(qp.Y(1)),
    lambda: qp.purity(0),
    lambda: qp.vn_entropy(1),
    lambda: qp.mutual_info([0], [1]),
]


def measuring(kinds, wrap=lambda measurement: measurement):
    return lambda x: (prepare(x), [wrap(kind()) for kind in kinds])[1]


def exact(kinds, vector):
    def circuit():
        qp.StatePrep(vector, [0, 1], normalize=True)
        return [kind() for kind in kinds]

    return qp.QNode(circuit, qp.device("default.qubit", wires=2))()


def evolved(beta, start=None):
    return expm(-beta * dense.matrix(TERMS)) @ (state(X) if start is None else start)


@pytest.mark.parametrize("beta", [0.7, math.inf])
def test_every_kind(beta):
    found = node(function=measuring(KINDS), beta=beta)(X)
    for ours, theirs in zip(found, exact(KINDS, evolved(min(beta, 30))), strict=True):
        assert np.shape(ours) == np.shape(theirs) and ours == pytest.approx(theirs, abs=2e-3)


def test_a_sequence_of_betas_comes_after_the_batch():
    def circuit(angles):
        prepare([angles, X[1]])
        return qcmc.QCMCExpval(qp.probs(0)), qp.expval(qp.Z(0))

    result, means = node(function=circuit, beta=[0, 0.4, 1.0])(np.array([X[0], 1.0]))
    assert result.value.shape == result.stderr.shape == (2, 3, 2) and means.shape == (2, 3)
    expected = [exact([lambda: qp.probs(0)], evolved(beta))[0] for beta in (0, 0.4, 1.0)]
    assert result.value[0] == pytest.approx(np.array(expected), abs=1e-3)
    assert means == pytest.approx(result.value @ [1, -1], abs=1e-9)


def test_error_bars_match_the_scatter():
    function, truth = measuring(KINDS[:3], qcmc.QCMCExpval), exact(KINDS[:3], FILTER @ state(X))
    runs = [node(function=function, total_shots=1e4, seed=s, **FIXED)(X) for s in range(16)]
    for results, value in zip(zip(*runs, strict=True), truth, strict=True):
        scores = [np.abs(result.value - value) / result.stderr for result in results]
        assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4
    assert "+/-" in repr(runs[0][2]) and np.shape(runs[0][2].as_dict()["value"]) == (4, 4, 2)


def test_error_is_that_of_the_variance():
    function = measuring([lambda: qp.var(3 * qp.Z(0))], qcmc.QCMCExpval)
    (result,) = node(function=function, error=0.08, seed=1, **FIXED)(X)
    assert 0.04 < result.stderr <= 0.08
    assert abs(result.value - exact([lambda: qp.var(3 * qp.Z(0))], FILTER @ state(X))[0]) < 0.3


@pytest.mark.parametrize("gradient", QUICK, indirect=True)
def test_gradients(gradient):
    def cost(values):
        return values[0] + values[1][2] + qp.math.imag(values[2][0, 1])

    qnode = node(function=measuring(KINDS[:3]), **FIXED)
    expected = differences(lambda x: cost(exact(KINDS[:3], FILTER @ state(x))), X)
    assert gradient(lambda x: cost(qnode(x)), X) == pytest.approx(expected, abs=1e-5)


def test_on_a_quantum_function():
    options = FIXED | {"beta": [0.8], "tol": 0.05}
    function = qcmc.QCMCExpval(measuring(KINDS[:2]), hamiltonian=H, **options)
    found = qp.QNode(function, qp.device("qcmc.qubit"))(X)
    for ours, theirs in zip(found, exact(KINDS[:2], FILTER @ state(X)), strict=True):
        assert len(ours) == 1 and ours[0] == pytest.approx(theirs, abs=1e-4)


def test_mid_circuit_measurements():
    def circuit(x):
        prepare(x)
        qp.cond(outcome := qp.measure(0), qp.RY)(0.7, 1)
        return qp.expval(qp.X(1)), qp.expval(2 * outcome)

    turn = np.kron(np.diag([0, 1]), qp.RY.compute_matrix(0.7))
    branches = np.array([FILTER @ each @ state(X) for each in (np.diag([1, 1, 0, 0]), turn)])
    norms = np.linalg.norm(branches, axis=1) ** 2
    mean = np.vdot(branches, branches @ dense.matrix([("IX", 1)])).real / norms.sum()
    expected = mean, 2 * norms[1] / norms.sum()
    assert node(function=circuit, **FIXED)(X) == pytest.approx(expected, abs=1e-6)


def test_postselection_and_a_borrowed_wire():
    def circuit(x):
        prepare(x)
        with qp.allocate(1) as (spare,):
            qp.CNOT([1, spare])
            qp.measure(spare, postselect=1)
        return qp.var(qp.Z(0))

    def expected(x):
        return exact([lambda: qp.var(qp.Z(0))], FILTER @ (state(x) * [0, 1, 0, 1]))[0]

    qnode = node(function=circuit, **FIXED)
    assert qnode(X) == pytest.approx(expected(X), abs=1e-6)
    assert qp.grad(qnode)(pnp.array(X)) == pytest.approx(differences(expected, X), abs=1e-5)
