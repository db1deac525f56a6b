"""The effective Hamiltonian against matrix logarithms and free fermions."""

import math

import numpy as np
import pennylane as qp
import pytest
from scipy.linalg import logm

import pennylane_qcmc as qcmc
from examples.paper import ring
from examples.paper.free_fermions import Ring
from pennylane_qcmc.trotter_errors import phase_estimation_error, phase_estimation_steps
from tests.reference import dense

# With three complex blocks the first-order error is linear in the step, not quadratic.
COMPLEX = [("XI", 0.8), ("YZ", 0.5), ("ZZ", -0.7), ("ZI", 0.3), ("IX", 0.4)]


def logarithm_error(time_step, order):
    blocks = [dense.matrix([term]) for term in COMPLEX]
    effective = 1j * logm(dense.trotter(blocks, time_step, 1, order)) / time_step
    return abs(np.linalg.eigvalsh(effective)[0] - np.linalg.eigvalsh(sum(blocks))[0])


@pytest.mark.parametrize("order", [1, 2])
def test_a_complex_problem(order):
    problem = qcmc.Problem(dense.operator([*COMPLEX, ("II", 50.0)]), [1, 0])
    found = phase_estimation_error(problem, 0.2, order=order, keep_order=True)
    assert found == pytest.approx(logarithm_error(0.2, order))
    steps = phase_estimation_steps(problem, 1e-4, order=order, keep_order=True)
    assert logarithm_error(math.pi / 1e-4 / steps, order) == pytest.approx(1e-4, rel=1e-3)


@pytest.mark.parametrize("spins", [4, 6, 8])
def test_the_ising_ring_follows_free_fermions_and_the_papers_fit(spins):
    problem = qcmc.ising(spins, 1.2)
    found = phase_estimation_error(problem, 0.05, order=1)
    assert found == pytest.approx(Ring(spins, 1.2).phase_estimation_error(0.05))
    fitted = ring.phase_estimation_steps(1e-3, ring.printed_factor(spins))
    assert phase_estimation_steps(problem, 1e-3, order=1) == pytest.approx(fitted, rel=0.01)


def test_a_doped_ring_keeps_to_its_sector():
    problem = qcmc.hubbard(7, t=1, u=4, electrons=(1, 1))
    errors = [phase_estimation_error(problem, step) for step in (0.01, 0.02)]
    assert errors[1] / errors[0] == pytest.approx(4, rel=0.01)


def test_without_trotter_error_only_the_wrapping_of_phases_limits_the_step():
    assert phase_estimation_steps(qcmc.Problem(3 * qp.X(0), [0]), 0.01) == 300
    assert phase_estimation_steps(2 * qp.I(0), 0.01) == 1


@pytest.mark.parametrize(
    ("function", "value", "message"),
    [
        (phase_estimation_error, 0, "time_step must be above 0"),
        (phase_estimation_steps, -1, "error must be above 0"),
        (phase_estimation_steps, 1e-14, "round-off"),
    ],
)
def test_bad_input(function, value, message):
    with pytest.raises(ValueError, match=message):
        function(qcmc.ising(4, 1.2), value)
