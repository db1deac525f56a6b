"""Operator-norm errors against matrix exponentials and Gauss-Legendre integrals."""

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import pennylane_qcmc as qcmc
from pennylane_qcmc.trotter_errors import operator_errors
from tests.reference import dense

QUBIT = qp.X(0) + qp.Z(0)


@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 5), st.sampled_from([1, 2]))
def test_random_complex_hamiltonians_with_an_identity_term(seed, steps, order):
    terms = [("II", 3.0), ("XY", 0.7), ("ZI", 0.4)]
    terms += dense.random_terms(np.random.default_rng(seed), 2, 2)
    blocks, one = [dense.matrix([term]) for term in terms], np.eye(4)
    hamiltonian, beta, time, tau = sum(blocks), 0.8, 1.3, 0.9
    e0 = np.linalg.eigvalsh(hamiltonian)[0] + 0.3

    def evolve(t):
        return dense.trotter(blocks, t, steps, order)

    expected = [
        evolve(time) - expm(-1j * time * hamiltonian),
        np.exp(beta * e0) * (evolve(-1j * beta) - expm(-beta * hamiltonian)),
        dense.integrated(evolve, one, beta, tau, e0, points=200)
        - np.transpose([dense.filtered(hamiltonian, row, beta, tau, e0) for row in one]),
    ]
    found = operator_errors(
        dense.operator(terms), steps, order=order, keep_order=True, beta=beta, time=time, tau=tau,
        e0=e0,
    )  # fmt: skip
    values = [found.real_time, found.product, found.integral]
    assert values == pytest.approx([np.linalg.norm(each, 2) for each in expected], abs=1e-8)
    assert min(values) > 1e-5


def test_a_problem_brings_its_blocks_and_the_whole_space_counts():
    problem = qcmc.hubbard(2, t=1, u=4, electrons=(1, 0))
    blocks = [dense.matrix_of(part) for part in problem.split().parts()]
    error = dense.trotter(blocks, 1.0, 3, 2) - expm(-1j * sum(blocks))
    found = operator_errors(problem, 3, beta=1)
    assert found.real_time == pytest.approx(np.linalg.norm(error, 2))
    assert found.e0 == pytest.approx(-1)


def test_sequences_give_an_axis_for_steps_and_then_for_e0():
    table = operator_errors(QUBIT, [2, 5], beta=2, e0=[-2, -1, 0])
    single = operator_errors(QUBIT, 5, beta=2, e0=-1)
    for name in ("real_time", "product", "integral"):
        assert getattr(table, name).shape == (2, 3)
        assert type(getattr(single, name)) is float
        assert getattr(table, name)[1, 1] == pytest.approx(getattr(single, name))
    assert operator_errors(QUBIT, [2], beta=2).integral.shape == (1,)


def test_the_integral_is_the_most_resilient_as_in_the_papers_figures():
    by_steps = operator_errors(QUBIT, [30, 100, 500], order=1, beta=2)
    assert (by_steps.product > by_steps.real_time).all()
    assert (by_steps.real_time > 10 * by_steps.integral).all()
    by_e0 = operator_errors(QUBIT, 500, order=1, beta=2, e0=np.linspace(-4, 4, 17))
    assert (by_e0.integral < by_e0.real_time).all()


@pytest.mark.parametrize("hamiltonian", [2 * qp.I(0), qp.Y(0), qp.X(0) @ qp.X(1) + 2 * qp.X(1)])
def test_commuting_terms_have_no_error(hamiltonian):
    found = operator_errors(hamiltonian, 1, beta=3)
    assert max(found.real_time, found.product, found.integral) < 1e-9


@pytest.mark.parametrize(
    ("problem", "steps", "options", "message"),
    [
        (QUBIT, 0, {}, "steps must be at least 1"),
        (QUBIT, [], {}, "steps must be a number or a flat"),
        (QUBIT, 2, {"e0": [np.nan]}, "e0 must be finite"),
        (QUBIT, 2, {"beta": 0}, "beta must be above 0"),
        (QUBIT, 2, {"order": 3}, "order must be one of"),
        (QUBIT, 1, {"beta": 1000}, "overflows"),
        (qcmc.ising(10, 1.0), 20, {}, "1024 by 1024 matrices, about"),
        (qcmc.ising(12, 1.0), 20, {}, "12 qubits needs 4096"),
        (qcmc.ising(100, 1.0), 20, {}, "at most 16 qubits, got 100"),
    ],
)
def test_bad_input(problem, steps, options, message):
    with pytest.raises(ValueError, match=message):
        operator_errors(problem, steps, **{"beta": 3, **options})
