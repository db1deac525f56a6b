import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import pennylane_qcmc as qcmc
from tests.reference import dense

QUBIT = qcmc.Problem(qp.Y(0) + 0.5 * qp.Z(0), [0])
H, Y, ZERO = dense.matrix([("Y", 1), ("Z", 0.5)]), dense.PAULI["Y"], np.array([1, 0])


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(0, 2**32), st.floats(0.01, 4), st.sampled_from([1e-3, 1e-5]))
def test_random_problems_are_within_tol(seed, beta, tol):
    rng = np.random.default_rng(seed)
    terms, other, start = (
        dense.random_terms(rng, 3, 6),
        dense.random_terms(rng, 3, 3),
        dense.random_state(rng, 3),
    )
    problem = qcmc.Problem(dense.operator(terms), start, wires=range(3))
    betas = [0, 1e-4, beta / 3, beta]
    result = qcmc.imaginary_time(problem, dense.operator(other), betas, tol=tol)
    expected = [
        dense.imaginary_time(dense.matrix(terms), dense.matrix(other), start, b) for b in betas
    ]
    assert result.converged
    assert result.value == pytest.approx(expected, abs=tol)


@pytest.mark.parametrize("evolution", [None, qcmc.Trotter(order=1), qcmc.Exact(), qcmc.LOR()])
def test_the_sign_of_y(evolution):
    result = qcmc.imaginary_time(QUBIT, [qp.Y(0), qp.Z(0)], 0.5, evolution=evolution)
    assert result.value == pytest.approx([-0.873007, 0.487707], abs=1e-3)


def test_the_value_has_an_axis_for_betas_and_then_one_for_observables():
    def shape(observable, beta):
        result = qcmc.imaginary_time(QUBIT, observable, beta)
        assert np.shape(result.stderr) == np.shape(result.value)
        return np.shape(result.value)

    assert shape(qp.Z(0), 1) == ()
    assert shape(qp.Z(0), [1]) == shape([qp.Z(0)], 1) == (1,)
    assert shape([qp.Z(0), qp.I(0)], [0, 1, 2]) == (3, 2)


def test_with_tau_and_e0_given_it_is_the_papers_value():
    result = qcmc.imaginary_time(QUBIT, qp.Y(0), 0.5, tau=1, e0=0.3, tol=1e-6)
    assert result.value == pytest.approx(
        dense.expectation(Y, dense.filtered(H, ZERO, 0.5, 1, 0.3)), abs=1e-6
    )
    assert abs(result.value - dense.imaginary_time(H, Y, ZERO, 0.5)) > 0.1


def test_lor_without_sampling_is_the_truncated_integral():
    evolution = qcmc.LOR(max_time=1.5)
    result = qcmc.imaginary_time(QUBIT, qp.Y(0), 0.5, tau=2, e0=-1.5, evolution=evolution)
    state = dense.integrated(lambda t: expm(-1j * t * H), ZERO, 0.5, 2, -1.5, 1.5, points=100)
    assert result.value == pytest.approx(dense.expectation(Y, state), abs=1e-8)


@pytest.mark.parametrize("budget", [{"samples": 200_000}, {"total_shots": 400_000}])
def test_sampled_lor_is_unbiased_where_trotter_is_visibly_off(budget):
    def truncated(evolve):
        state = dense.integrated(evolve, ZERO, 1, 2, 0.5, cutoff=1.5, points=100)
        return dense.expectation(Y, state)

    options = {"tau": 2, "e0": 0.5, "evolution": qcmc.LOR(1, max_time=1.5), "seed": 2}
    lor = qcmc.imaginary_time(QUBIT, qp.Y(0), 1, **options, **budget)
    exact = truncated(lambda t: expm(-1j * t * H))
    blocks = [dense.matrix([term]) for term in (("Z", 0.5), ("Y", 1))]
    assert abs(lor.value - exact) < 3 * lor.stderr
    assert abs(truncated(lambda t: dense.trotter(blocks, t, 1, 1)) - exact) > 6 * lor.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"e0": 0.0}, "not far enough below"),
        ({"evolution": qcmc.Trotter(1)}, "Raise the steps"),
        ({"evolution": qcmc.LOR(max_time=0.5)}, "cuts the integral short"),
        ({"e0": -60.0, "evolution": qcmc.Exact()}, "lost in round-off"),
    ],
)
def test_what_prevents_the_true_value_gives_a_warning(options, message):
    with pytest.warns(qcmc.QCMCWarning, match=message):
        assert qcmc.imaginary_time(QUBIT, qp.Y(0), 0.5, **options).converged is False


@pytest.mark.parametrize("options", [{"e0": -2.0}, {"tau": 0.4}, {"tau": 20}])
def test_the_rest_is_chosen_to_suit_what_was_given(options):
    result = qcmc.imaginary_time(QUBIT, qp.Y(0), 0.5, **options)
    assert result.value == pytest.approx(-0.873007, abs=1e-3)


def test_a_start_far_above_the_ground_state():
    terms = [("ZI", 500.0), ("IX", 1.0), ("IZ", 0.5)]
    start = np.array([1, 0, 1, 0]) / 2**0.5
    result = qcmc.imaginary_time(qcmc.Problem(dense.operator(terms), start), qp.X(1), 1)
    expected = dense.imaginary_time(dense.matrix(terms), dense.matrix([("IX", 1)]), start, 1)
    assert result.value == pytest.approx(expected, abs=1e-3)


def test_a_wire_that_only_the_observable_touches_keeps_its_value():
    problem = qcmc.Problem(qp.X(0), [0, 1], wires=[0, "spare"])
    assert qcmc.imaginary_time(problem, qp.Z("spare"), 1).value == pytest.approx(-1)
    with pytest.raises(ValueError, match="wires="):
        qcmc.imaginary_time(QUBIT, qp.Z("spare"), 1)


@pytest.mark.parametrize("beta", [-1, [1, -1], [], [[1]], np.nan, None])
def test_a_bad_beta_is_refused(beta):
    with pytest.raises((ValueError, TypeError), match="beta"):
        qcmc.imaginary_time(QUBIT, qp.Z(0), beta)


def test_a_level_too_faint_for_the_pilot_is_found_from_the_moments():
    problem = qcmc.Problem(qp.Z(0), [1, 0.04])
    result = qcmc.imaginary_time(problem, qp.X(0), 1, total_shots=2e6, seed=1)
    low = 0.04 * np.exp(2)
    assert abs(result.value - 2 * low / (1 + low**2)) < 3 * result.stderr < 0.5


@pytest.mark.parametrize(("amplitude", "beta"), [(1e-2, 10), (1e-2, 15), (1e-4, 10)])
def test_a_faint_ground_state_is_not_confused_with_trotter_error(amplitude, beta):
    matrix = dense.matrix([("X", 1), ("Z", 1)])
    start = np.linalg.eigh(matrix)[1] @ [amplitude, 1]
    result = qcmc.imaginary_time(qcmc.Problem(qp.X(0) + qp.Z(0), start), qp.Z(0), beta)
    assert result.value == pytest.approx(-(0.5**0.5), abs=1e-3)
