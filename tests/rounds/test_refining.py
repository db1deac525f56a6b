"""When noiseless refinement of an energy stops, on problems too large for any cheap extra round."""

import numpy as np
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.rounds import planner, refining
from tests.laws import problems
from tests.reference import dense


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(refining, "_CHEAP_SECONDS", 0)
    monkeypatch.setattr(refining, "_INSTANT_SECONDS", 0)
    monkeypatch.setattr(planner, "_FEW_TIMES", 0)


def solved(terms, start):
    result = qcmc.ground_state(qcmc.Problem(PauliSum.from_labels(terms), start))
    return result, result.value - np.linalg.eigvalsh(dense.matrix(terms))[0]


def test_a_chain_stops_soon_after_tol_is_met():
    result = qcmc.ground_state(qcmc.ising(14, 1.0, periodic=False))
    free_fermions = -np.linalg.svd(np.eye(14) + np.eye(14, k=1), compute_uv=False).sum()
    assert result.converged
    assert 0 < result.value - free_fermions < 2 * result.systematic < 1e-3
    assert result.beta < 4


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("seed", range(4))
def test_random_starts_are_within_tol(seed):
    rng = np.random.default_rng(seed)
    result, error = solved(dense.random_terms(rng, 5, 12), dense.random_state(rng, 5))
    assert result.converged
    assert -1e-11 < error < 1e-3


@pytest.mark.usefixtures("as_if_large")
def test_a_heavy_level_far_above_is_not_let_through():
    result, error = solved([("ZI", 40.0), ("IX", 0.5), ("XZ", 1.0)], [0.1, 0, 1, 0])
    assert result.converged
    assert -1e-11 < error < 1e-3


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("seed", [1021, 1025])
def test_a_close_level_is_followed_before_it_lowers_the_energy(seed):
    case = problems.with_close_levels(problems.lattices, np.random.default_rng(seed))
    result, error = solved(case.terms, case.state)
    assert result.converged
    assert -1e-11 < error < 1e-3


@pytest.mark.usefixtures("as_if_large")
def test_a_faint_level_that_the_start_holds_is_not_sifted_at_length(mocker):
    terms = dense.random_terms(np.random.default_rng(0), 6, 13)
    terms = [(word, 0.2 * size) for word, size in terms]
    terms += [("I" * q + "Z" + "I" * (5 - q), -0.3) for q in range(6)]
    terms = [(word + "I", size) for word, size in terms] + [("IIIIIIZ", -0.003)]
    planned = mocker.spy(planner.RoundPlanner, "quadrature")
    result, error = solved(terms, np.kron(np.eye(64)[0], [0.3, 1]))
    assert result.converged
    assert -1e-11 < error < 1e-3
    assert [design.label for design in planned.spy_return_list].count("sift") == 1
