"""Derivatives by beta and by coefficients, against differences of dense matrices."""

import math

import numpy as np
import pennylane as qp
import pytest
from pennylane import numpy as pnp
from scipy.linalg import expm

import pennylane_qcmc as qcmc
from tests.transform.cases import FIXED, QUICK, X, differences, node, prepare, state, true_value

WORDS = [qp.Z(0) @ qp.Z(1), qp.X(0), qp.Y(1)]
#: An angle, beta, two coefficients of the Hamiltonian and one of the observable.
POINT = np.array([0.4, 0.6, -1.0, -0.7, 0.5])


def parts(p):
    return qp.dot([p[2], p[3], -0.4], WORDS), qp.Z(0) + qp.s_prod(p[4], qp.X(1))


def ours(p, kind=qp.expval, **options):
    hamiltonian, observable = parts(p)
    function = lambda: (prepare([p[0], X[1]]), kind(observable))[1]  # noqa: E731
    return node(function=function, **{"hamiltonian": hamiltonian, "beta": p[1]} | options)()


def exact(p, kind=qp.expval, beta=None):
    hamiltonian, observable = (qp.matrix(each, wire_order=[0, 1]) for each in parts(p))
    vector = expm(-(beta or p[1]) * hamiltonian) @ state([p[0], X[1]])
    vector /= np.linalg.norm(vector)
    mean, square = (np.vdot(vector, o @ vector).real for o in (observable, observable @ observable))
    return mean if kind is qp.expval else square - mean**2


@pytest.mark.parametrize("gradient", QUICK, indirect=True)
def test_all_at_once(gradient):
    expected = differences(exact, POINT)
    assert np.abs(expected).min() > 0.02
    assert gradient(ours, POINT) == pytest.approx(expected, abs=2e-3)


def test_of_a_variance():
    found = qp.grad(ours)(pnp.array(POINT), qp.var)
    assert np.array(found) == pytest.approx(
        differences(lambda p: exact(p, qp.var), POINT), abs=3e-3
    )


def test_second_derivatives():
    found = qp.jacobian(qp.grad(ours))(pnp.array(POINT))
    assert isinstance(found, np.ndarray)
    expected = differences(lambda p: differences(exact, p, 1e-3), POINT, 1e-3)
    assert np.array(found) == pytest.approx(expected, abs=1e-2)


def test_with_shots():
    found = qp.grad(lambda p: ours(p, total_shots=2e5, seed=1))(pnp.array(POINT))
    assert np.array(found) == pytest.approx(differences(exact, POINT), abs=0.06)


def test_in_the_lowest_state():
    found = qp.grad(lambda p: ours(p, beta=math.inf))(pnp.array(POINT))
    assert np.array(found) == pytest.approx(
        differences(lambda p: exact(p, beta=40), POINT), abs=5e-3
    )


@pytest.mark.parametrize("beta", [0.0, 0.01, 2.0])
def test_by_beta(beta):
    found = qp.grad(lambda b: node(beta=[0.3, b])(X)[1])(pnp.array(beta))
    expected = (true_value(X, beta + 1e-5) - true_value(X, beta - 1e-5)) / 2e-5
    assert found == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize("bit", [0, 1])
def test_a_coefficient_of_zero_that_breaks_a_symmetry(bit):
    """Then one step is exact for the value, and from |0> the derivative has a lower level."""

    def value(c):
        function = lambda: (qp.BasisState([bit], 0), qp.expval(qp.X(0)))[1]  # noqa: E731
        return node(function=function, hamiltonian=qp.Z(0) + qp.s_prod(c, qp.X(0)), beta=0.7)()

    sign = 1 - 2 * bit
    assert qp.grad(value)(pnp.array(0.0)) == pytest.approx(
        sign * (1 - np.exp(1.4 * sign)), rel=3e-3
    )


def test_a_constant_moves_a_fixed_filter():
    def value(c):
        sentence = qp.pauli.PauliSentence(
            {qp.pauli.PauliWord({}): c[0], qp.pauli.PauliWord({0: "X"}): c[1]}
        )
        return node(hamiltonian=sentence, **FIXED)(X)

    point = np.array([-0.3, 1.0])
    assert qp.grad(value)(pnp.array(point)) == pytest.approx(differences(value, point), abs=1e-4)


def test_by_the_matrix_of_an_observable():
    def value(c):
        matrix = c * np.array([[1, 1j], [-1j, 0]])
        function = lambda: (prepare(X), qp.expval(qp.X(0) @ qp.Hermitian(matrix, 1)))[1]  # noqa: E731
        return node(function=function, **FIXED)()

    assert qp.grad(value)(pnp.array(0.7)) == pytest.approx(value(1.0), abs=1e-6)


@pytest.mark.slow
def test_the_force_on_hydrogen():
    def hamiltonian(geometry):
        molecule = qp.qchem.Molecule(["H", "H"], geometry)
        return qp.qchem.diff_hamiltonian(molecule)(geometry)

    def energy(geometry):
        operator = hamiltonian(geometry)

        @qcmc.QCMCExpval(hamiltonian=operator, beta=math.inf)
        @qp.qnode(qp.device("qcmc.qubit", wires=4))
        def circuit():
            qp.BasisState(np.array([1, 1, 0, 0]), range(4))
            return qp.expval(operator)

        return circuit()

    def at(length):
        return pnp.array([[0, 0, 0], [0, 0, length]])

    low, high = (np.linalg.eigvalsh(qp.matrix(hamiltonian(at(r))))[0] for r in (1.799, 1.801))
    assert qp.grad(energy)(at(1.8))[1, 2] == pytest.approx((high - low) / 2e-3, abs=3e-4)
