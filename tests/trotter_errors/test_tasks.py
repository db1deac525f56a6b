"""The paper's eps_R, eps_I and eps_G against dense matrices and free fermions."""

import numpy as np
import pennylane as qp
import pytest
from scipy.integrate import trapezoid
from scipy.linalg import expm

import pennylane_qcmc as qcmc
from examples.paper.free_fermions import Ring
from pennylane_qcmc.trotter_errors import task_errors
from tests.reference import dense


def test_ten_spins_against_free_fermions():
    found, ring = task_errors(qcmc.ising(10, 1.2), 20, order=1, beta=3), Ring(10, 1.2)
    assert found.ground_energy == pytest.approx(ring.ground_energy)

    times = np.linspace(-3, 3, 401)
    exact, trotter = (np.fliplr(ring.correlations(times, n)[1]).diagonal() for n in (10**6, 20))
    assert found.real_time == pytest.approx(trapezoid(abs(trotter - exact), times) / 6, rel=1e-3)

    times, betas = np.linspace(-30, 30, 1201), np.linspace(0.1, 2.9, 15)
    overlap, energy = ring.correlations(times, 20)
    levels, vectors = np.linalg.eigh(ring.hamiltonians)
    errors = []
    for beta in betas:
        g = np.exp(1j * ring.ground_energy * times - times**2 / 72) / (beta**2 + times**2)
        weights = vectors[:, 0] ** 2 * np.exp(-2 * beta * levels)
        true = np.average(levels, axis=1, weights=weights).sum()
        errors.append(abs((g.conj() @ energy @ g) / (g.conj() @ overlap @ g) - true))
    assert found.imaginary_time == pytest.approx(np.mean(errors), rel=0.03)
    assert 0 < found.subspace < found.ground_state == pytest.approx(1.941e-3, rel=1e-3)


def test_the_curves_of_a_complex_problem_with_an_identity_term():
    rng = np.random.default_rng(3)
    terms = [("XYI", 0.6), ("ZIZ", -0.9), ("IXX", 0.5), ("YZI", 0.3), ("IIY", 0.4)]
    state, blocks = dense.random_state(rng, 3), [dense.matrix([term]) for term in terms]
    problem = qcmc.Problem(dense.operator([*terms, ("III", 7.0)]), state)
    found = task_errors(problem, 3, beta=1, tau=1.5, keep_order=True)
    matrix = sum(blocks)
    lowest = np.linalg.eigvalsh(matrix)[0]
    assert found.ground_energy == pytest.approx(lowest + 7)

    def trotter(t):
        return dense.trotter(blocks, t, 3, 2)

    time, beta = found.times[90], found.betas[30]
    for row, evolve in enumerate([trotter, lambda t: expm(-1j * t * matrix)]):
        value = np.vdot(evolve(-time) @ state, matrix @ evolve(time) @ state)
        assert found.correlations[row, 90] == pytest.approx(value * np.exp(2j * lowest * time))
    filtered = dense.integrated(trotter, state, beta, 1.5, lowest, points=400)
    expected = (
        dense.expectation(matrix, filtered),
        dense.imaginary_time(matrix, matrix, state, beta),
    )
    assert found.energies[:, 30] - 7 == pytest.approx(expected, abs=1e-6)


def test_the_ground_state_is_the_lowest_that_the_start_overlaps():
    # The start is the odd state of the two-site chain, whose even ground state lies at -5**0.5.
    problem = qcmc.ising(2, 1.0).starting_from([1, 0, 0, -1])
    found = task_errors(problem, 4, beta=1)
    assert (found.ground_energy, found.overlap) == pytest.approx((-1, 1))
    assert abs(found.ground_state) < 1e-9


def test_a_hamiltonian_alone_is_taken():
    found = task_errors(qp.X("a") + qp.Z("a"), 8, beta=2)
    assert (found.ground_energy, found.overlap) == pytest.approx((-(2**0.5), 0.5 + 8**-0.5))


@pytest.mark.parametrize(
    ("spins", "steps", "options", "error", "message"),
    [
        (4, None, {}, TypeError, "steps must be a real number"),
        (4, 2, {"tau": -1}, ValueError, "tau must be above 0"),
        (4, 2, {"subspace": 0}, ValueError, "subspace must be at least 1"),
        (12, 2, {}, ValueError, "12 qubits needs 4096"),
    ],
)
def test_bad_input(spins, steps, options, error, message):
    with pytest.raises(error, match=message):
        task_errors(qcmc.ising(spins, 1.0), steps, beta=1, **options)
