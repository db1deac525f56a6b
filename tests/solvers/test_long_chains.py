"""A chain of 100 spins with two flipped, against sparse diagonalisation."""

import numpy as np
import pennylane as qp
import pytest
from scipy.sparse.linalg import eigsh, expm_multiply

import pennylane_qcmc as qcmc
from tests.reference.flips import xxz_parts

SITES = 100


def chain(xy, zz, flipped):
    couplings = [(xy, qp.X), (xy, qp.Y), (zz, qp.Z)]
    terms = [c * pauli(k) @ pauli(k + 1) for k in range(SITES - 1) for c, pauli in couplings]
    positions, hops, diagonal = xxz_parts(SITES, 2, xy, zz)
    start = np.array([each == flipped for each in positions], float)
    problem = qcmc.Problem(qp.sum(*terms), [int(site in flipped) for site in range(SITES)])
    return problem, sum(hops) + diagonal, start


@pytest.fixture(scope="module")
def bound_pair():
    problem, matrix, start = chain(-1.0, -2.0, (0, 1))
    return problem, eigsh(matrix, 1, which="SA", v0=start)[0][0]


def test_the_ground_state(bound_pair):
    problem, exact = bound_pair
    result = qcmc.ground_state(problem, tol=1e-5)
    assert result.converged
    assert result.value == pytest.approx(exact, abs=1e-5)


def test_the_ground_state_from_shots(bound_pair):
    problem, exact = bound_pair
    result = qcmc.ground_state(problem, beta=1, evolution=qcmc.Trotter(24), total_shots=2e5, seed=1)
    assert result.stderr < 0.05  # The start lies 0.57 higher.
    assert abs(result.value - exact) < 4 * result.stderr


def test_imaginary_time_from_the_middle():
    problem, matrix, start = chain(1.0, 0.5, (48, 51))
    state = expm_multiply(-0.5 * matrix, start)
    result = qcmc.imaginary_time(problem, problem.hamiltonian, 0.5, tol=1e-3)
    assert result.value == pytest.approx(state @ matrix @ state / (state @ state), abs=1e-3)
