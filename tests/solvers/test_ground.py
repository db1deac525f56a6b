"""The ground-state solver without sampling."""

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pennylane_qcmc as qcmc
from pennylane_qcmc.problems.pauli import PauliSum
from tests.reference import dense

RING_ENERGY = -13.378419931159


def problem_of(terms, state):
    return qcmc.Problem(PauliSum.from_labels(terms), state)


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.integers(0, 2**32))
def test_random_problems_are_within_tol_and_never_below(seed):
    rng = np.random.default_rng(seed)
    terms = dense.random_terms(rng, 3, 7)
    result = qcmc.ground_state(problem_of(terms, dense.random_state(rng, 3)))
    assert result.converged
    assert -1e-11 < result.value - np.linalg.eigvalsh(dense.matrix(terms))[0] < 1e-3


@pytest.mark.parametrize("order", [1, 2])
def test_the_value_is_that_of_the_product_formula_as_written(order):
    terms, start = [("XY", 0.7), ("ZI", -1.1), ("II", 0.4), ("IX", 0.5)], np.eye(4)[0]
    blocks = [dense.matrix([term]) for term in terms]
    state = dense.integrated(
        lambda t: dense.trotter(blocks, t, 2, order), start, 1, 1.5, -1.2, points=200
    )
    evolution = qcmc.Trotter(2, order, keep_order=True)
    options = {"beta": 1, "tau": 1.5, "e0": -1.2, "subspace": 1}
    result = qcmc.ground_state(problem_of(terms, start), evolution=evolution, **options)
    assert result.value == pytest.approx(dense.expectation(sum(blocks), state), abs=1e-5)
    assert (result.stderr, result.total_shots, result.e0) == (0, 0, -1.2)


@pytest.mark.parametrize("distance", [0.003, 0.05, 1, 30, 1000])
@pytest.mark.parametrize("options", [{}, {"subspace": 1}], ids=["subspace", "plain"])
def test_half_the_weight_at_any_distance_above_the_ground_state(distance, options):
    vectors = np.linalg.qr(np.random.default_rng(1).normal(size=(4, 4)))[0]
    levels = np.array([0, 1, 1.4, 2]) * distance - 3
    hamiltonian = qp.Hermitian(vectors * levels @ vectors.T, [0, 1])
    result = qcmc.ground_state(qcmc.Problem(hamiltonian, vectors[:, 0] + vectors[:, 1]), **options)
    assert result.converged
    assert -1e-9 < result.value + 3 < 1e-3


def test_a_far_start_with_beta_given():
    problem = problem_of([("X", 500.0), ("Z", 3.0)], [0])
    result = qcmc.ground_state(problem, beta=3, tau=6, subspace=1, evolution=qcmc.Exact())
    assert result.value == pytest.approx(-np.hypot(500, 3), abs=1e-6)


def test_a_slow_level_under_a_fast_one_is_not_taken_for_convergence():
    terms = [("ZI", 500.0), ("IX", 0.05), ("XZ", 1.0)]
    result = qcmc.ground_state(problem_of(terms, [1, 0, 1, 0]))
    assert result.value == pytest.approx(np.linalg.eigvalsh(dense.matrix(terms))[0], abs=1e-3)


@pytest.mark.parametrize("subspace", [1, 8, 32])
@pytest.mark.parametrize("evolution", [qcmc.Trotter(200, 1), qcmc.Exact()])
def test_round_off_never_drags_the_minimum_below_the_exact_energy(evolution, subspace):
    result = qcmc.ground_state(
        qcmc.ising(10, 1.2), beta=3, tau=6, evolution=evolution, subspace=subspace
    )
    assert -1e-11 < result.value - RING_ENERGY < 1e-5


@pytest.mark.parametrize(
    ("hamiltonian", "state", "expected"),
    [
        (5 * qp.I(0) + qp.Z(0) + 0.5 * qp.X(0), None, 3.881966),
        (2 * (qp.X(0) @ qp.X(1) + qp.Z(0) + qp.Z(1)), None, -4.472136),
        (2 * qp.Z(0), [1, 1], -2),
        (qp.Z("b") + 0.5 * qp.X("b") @ qp.X(3) + 0.3 * qp.Z(3), [1, 1], -1.392839),
        (3 * qp.I(0), None, 3),
        (0 * qp.Z(0), None, 0),
        (qp.Z(0) @ qp.Z(1) + 0.5 * qp.X(0) @ qp.X(1), [1, 2, 3, 4], -1.5),
        (2 * qp.Z(0), [0], 2),
        (1e6 * qp.I(0) + qp.Z(0) + qp.X(0), [0], 1e6 - 2**0.5),
    ],
)
def test_small_and_degenerate_cases(hamiltonian, state, expected):
    result = qcmc.ground_state(qcmc.Problem(hamiltonian, state))
    assert result.converged
    assert result.value == pytest.approx(expected, abs=1e-5)


def test_beta_zero_gives_the_starts_energy_and_claims_nothing():
    result = qcmc.ground_state(qcmc.ising(10, 1.2), beta=0)
    assert result.value == pytest.approx(-12)
    assert not result.converged


def test_a_tight_tolerance_is_met():
    result = qcmc.ground_state(qcmc.ising(10, 1.2), tol=1e-8)
    assert result.converged
    assert -1e-11 < result.value - RING_ENERGY < 1e-8


def test_out_of_effort_says_what_to_raise():
    with pytest.warns(qcmc.QCMCWarning, match="not settled.*Raise effort"):
        result = qcmc.ground_state(qcmc.ising(10, 0.6), tol=1e-9, effort=1e-4)
    assert result.converged is False


def test_a_faint_ground_state_is_found_and_one_too_faint_is_named():
    vectors = np.linalg.qr(np.random.default_rng(2).normal(size=(4, 4)))[0]
    hamiltonian = qp.Hermitian(vectors * [-1, 0, 0.7, 1] @ vectors.T, [0, 1])

    def solve(amplitude):
        start = vectors @ [amplitude, 1, 0.5, 0.5]
        return qcmc.ground_state(qcmc.Problem(hamiltonian, start), evolution=qcmc.Exact())

    assert solve(1e-3).value == pytest.approx(-1, abs=1e-3)
    with pytest.warns(qcmc.QCMCWarning, match="lower state, at -0.9"):
        assert solve(2e-5).converged is False


def test_a_beta_that_is_too_short_is_reported():
    with pytest.warns(qcmc.QCMCWarning, match="Raise beta"):
        result = qcmc.ground_state(qcmc.ising(10, 1.2), beta=0.3, subspace=1)
    assert result.converged is False


def test_with_the_steps_given_beta_is_chosen_to_suit_them():
    result = qcmc.ground_state(qcmc.ising(10, 1.2), evolution=qcmc.Trotter(6))
    assert result.evolution == qcmc.Trotter(6)
    assert 0 < result.value - RING_ENERGY < 1e-3


def test_without_a_start_several_sectors_are_tried():
    # |00> has the least diagonal energy, but hopping takes the one-particle sector lower.
    result = qcmc.ground_state(2 * (qp.X(0) @ qp.X(1) + qp.Y(0) @ qp.Y(1)) - qp.Z(0) - qp.Z(1))
    assert result.value == pytest.approx(-4, abs=1e-6)
    assert result.start in ("|01>", "|10>")
    assert result.converged and "No start was given" in result.notes[-1]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"beta": -1}, ValueError, "beta must be at least 0"),
        ({"beta": float("nan")}, ValueError, "finite"),
        ({"beta": "3"}, TypeError, "beta must be a real number"),
        ({"tau": 0}, ValueError, "tau must be above 0"),
        ({"beta": 100, "tau": 1}, ValueError, "kernel vanishes"),
        ({"subspace": 2.5}, ValueError, "whole number"),
        ({"tol": 0}, ValueError, "tol"),
        ({"evolution": "exact"}, TypeError, "evolution must be"),
        ({"steps": 4}, TypeError, "Trotter"),
        ({"total_shot": 4}, TypeError, "Did you mean 'total_shots'"),
        ({"protocol": "none"}, ValueError, "protocol must be one of"),
        ({"protocol": "ancilla-free"}, ValueError, "conserves particle number"),
        ({"device": "no.such"}, ValueError, "no.such"),
        ({"samples": 1000, "total_shots": 500}, ValueError, "a shot each"),
        ({"memory_limit": "lots"}, ValueError, "memory_limit"),
    ],
)
def test_bad_options_are_refused_by_name(options, error, message):
    with pytest.raises(error, match=message):
        qcmc.ground_state(qcmc.ising(4, 1.2), **options)


@pytest.mark.parametrize("arguments", [(0,), (-2,), (1.5,), (4, 3)])
def test_bad_steps_or_order_are_refused(arguments):
    with pytest.raises(ValueError, match=r"steps|order"):
        qcmc.Trotter(*arguments)


@pytest.mark.parametrize(("spins", "limit"), [(40, None), (100, None), (20, "10MB")])
def test_a_problem_too_large_is_refused_with_its_size(spins, limit):
    with pytest.raises(ValueError, match=r"needs .* of memory|too large for memory"):
        qcmc.ground_state(qcmc.ising(spins, 1.2), memory_limit=limit)


def heisenberg_chain():
    return qp.sum(*(gate(q) @ gate(q + 1) for q in range(3) for gate in (qp.X, qp.Y, qp.Z)))


def test_an_excited_eigenstate_stays_put_though_the_blocks_break_its_symmetry():
    problem = qcmc.Problem(heisenberg_chain(), np.ones(16))
    result = qcmc.ground_state(problem)
    assert result.value == pytest.approx(3, abs=1e-3)
    assert "does not overlap" in result.notes[0]
    assert qcmc.imaginary_time(problem, problem, 2).value == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_levels_that_only_trotter_error_reaches_are_passed_over(seed):
    terms = dense.random_terms(np.random.default_rng(seed), 3, 8)
    levels, vectors = np.linalg.eigh(dense.matrix(terms))
    result = qcmc.ground_state(problem_of(terms, vectors[:, 3] + vectors[:, 6]))
    assert result.value == pytest.approx(levels[3], abs=1e-3)


def test_a_tau_too_short_to_show_anything_claims_nothing():
    problem = problem_of([("ZZ", 1.0), ("XI", 0.7), ("IZ", 0.3)], [0, 1])
    assert not qcmc.ground_state(problem, tau=1e-6).converged
