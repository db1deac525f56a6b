"""Each bound holds against dense matrices or a direct simulation, and comes close to being met."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.linalg import expm

from pennylane_qcmc import bounds
from tests.reference.dense import filtered, imaginary_time, integrated
from tests.reference.levels import levels, random_case

SEEDS = range(12)


def test_response_and_norm_are_integrals_of_the_kernel():
    for omega in (0.0, 0.3, -1.7):
        integral = 2 * quad(bounds.kernel, 0, 40, (1.5, 3.0), weight="cos", wvar=omega)[0]
        assert bounds.response(omega, 1.5, 3.0) == pytest.approx(integral, abs=1e-9)
    assert bounds.kernel_norm(1.5, 3.0) == pytest.approx(bounds.response(0, 1.5, 3.0))


def test_gaussian_bound():
    ratios = []
    for seed in SEEDS:
        dense, rng = random_case(seed)[1], np.random.default_rng(seed)
        beta, tau = rng.uniform(0.3, 1), rng.uniform(1, 2)
        distance = beta / tau**2 + rng.uniform(0, 1)
        e0, one = np.linalg.eigvalsh(dense)[0] - distance, np.eye(len(dense))
        operator = np.column_stack([filtered(dense, row, beta, tau, e0) for row in one])
        error = np.linalg.norm(operator - expm(-beta * (dense - e0 * one)), 2)
        ratios.append(error / bounds.gaussian_error(beta, tau, distance))
    assert 0.1 < max(ratios) <= 1


def test_truncation_bound():
    ratios = []
    for seed in SEEDS:
        (_, dense, state), rng = random_case(seed, 2), np.random.default_rng(seed)
        beta = rng.uniform(0.5, 1.5)
        tau, max_time = beta * rng.uniform(1, 2), beta * rng.uniform(0.2, 3)
        energies, vectors = np.linalg.eigh(dense)

        def evolve(time, energies=energies, vectors=vectors):
            return vectors * np.exp(-1j * energies * time) @ vectors.conj().T

        cut = integrated(evolve, state, beta, tau, energies[0], max_time, points=100)
        error = np.linalg.norm(cut - filtered(dense, state, beta, tau, energies[0]))
        ratios.append(error / bounds.truncation_error(beta, tau, max_time))
    assert 0.1 < max(ratios) <= 1


@pytest.mark.parametrize("seed", range(4))
def test_variance_bound_against_the_papers_estimator(seed):
    (_, dense, state), rng = random_case(seed), np.random.default_rng(seed)
    energies, weights = levels(dense, state)
    beta, tau, samples, runs = 1.0, 2.0, 20, 2000
    # Cauchy times, thinned by the Gaussian, follow g.
    times = beta * rng.standard_cauchy(8 * samples * runs)
    times = times[rng.random(len(times)) < np.exp(-(times**2) / (2 * tau**2))]
    elapsed = np.subtract(*times[: 2 * samples * runs].reshape(2, runs, samples))
    means = np.exp(-1j * elapsed[..., None] * energies) @ weights
    real, imag = (2 * (rng.random(x.shape) < (1 + x) / 2) - 1 for x in (means.real, means.imag))
    values = (np.exp(1j * energies[0] * elapsed) * (real + 1j * imag)).real
    estimates = bounds.kernel_norm(beta, tau) ** 2 * values.mean(axis=1)
    assert 0.1 < estimates.var() / bounds.variance(beta, tau, samples) <= 1


def test_variance_grows_with_the_observable_and_the_weight():
    plain = bounds.variance(1, 2, 10)
    assert bounds.variance(1, 2, 10, observable_norm=3, weight=2) == pytest.approx(144 * plain)


@pytest.mark.parametrize("gapped", [False, True])
def test_projection_bound(gapped):
    ratios = []
    for seed in SEEDS:
        _, dense, state = random_case(seed, lean=0.4)
        energies, weights = levels(dense, state)
        gap = energies[1] - energies[0]
        for beta in np.array([0.2, 0.6, 2, 5]) / gap:
            error = imaginary_time(dense, dense, state, beta) - energies[0]
            ratios.append(
                error / bounds.projection_error(beta, weights[0], gap if gapped else None)
            )
    assert min(ratios) > 0
    assert 0.6 < max(ratios) <= 1 + 1e-6


@settings(derandomize=True, deadline=None)
@given(st.floats(0.01, 30), st.floats(1e-3, 1), st.floats(0.01, 5), st.floats(1, 3))
def test_projection_bound_holds_for_any_two_levels(beta, overlap, gap, further):
    excited = (1 - overlap) * math.exp(-2 * beta * gap * further)
    error = gap * further * excited / (overlap + excited)
    bound = bounds.projection_error(beta, overlap, gap)
    assert error <= bound * (1 + 1e-9) <= bounds.projection_error(beta, overlap) * (1 + 2e-9)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(0.1, 5), st.floats(1e-4, 0.5), st.floats(0.01, 1), st.floats(0, 0.5))
def test_recipe_solves_the_proofs_equations(beta, tol, overlap, uncertainty):
    recipe = bounds.imaginary_time_recipe(
        3, beta, tol=tol, overlap=overlap, energy=-2, uncertainty=uncertainty, observable_norm=2
    )
    gaussian = bounds.gaussian_error(beta, recipe.tau, -2 - uncertainty - recipe.e0)
    truncation = bounds.truncation_error(beta, recipe.tau, recipe.max_time)
    statistical = math.sqrt(4 * 1.1**4 / (0.05 * recipe.samples))
    epsilon = gaussian * (2 + gaussian) + truncation * (2 + truncation) + statistical
    denominator = overlap * math.exp(-2 * beta * (-2 + uncertainty - recipe.e0))
    assert 2 * 2 * epsilon / (denominator - epsilon) == pytest.approx(tol, rel=1e-5)
    # C_A(a) is 1 + a^2 to leading order.
    assert (3 * recipe.max_time) ** 2 / recipe.steps == pytest.approx(math.log(1.1), rel=0.02)
    assert recipe.total_shots == 4 * recipe.samples


@pytest.mark.parametrize("seed", range(4))
def test_recipe_leaves_a_bias_within_tol(seed):
    _, dense, state = random_case(seed, 2)
    energies, weights = levels(dense, state)
    observable = np.diag([1.0, -1, 1, -1])
    recipe = bounds.imaginary_time_recipe(
        5, 0.5, tol=0.05, overlap=weights[0], energy=energies[0] + 0.3, uncertainty=0.3
    )
    cut = integrated(
        lambda t: expm(-1j * t * dense), state, 0.5, recipe.tau, recipe.e0, recipe.max_time, 400
    )
    value = (np.vdot(cut, observable @ cut) / np.vdot(cut, cut)).real
    assert value == pytest.approx(imaginary_time(dense, observable, state, 0.5), abs=0.05 * 2 / 3)


def test_general_rounds_shrink_the_interval_by_a_quarter():
    schedule = bounds.ground_state_recipe(8, tol=0.01, overlap=0.4, failure=0.1)
    radii = 8 * 0.75 ** np.arange(len(schedule.rounds) + 1)
    assert radii[-1] <= 0.01 < radii[-2]
    for recipe, before, after in zip(schedule.rounds, radii, radii[1:], strict=False):
        assert bounds.projection_error(recipe.beta, 0.4) == pytest.approx(before / 2)
        assert (recipe.e0, recipe.error) == pytest.approx((-before - 1 / recipe.beta, after))
    assert sum(recipe.failure for recipe in schedule.rounds) == pytest.approx(0.1)
    assert schedule.max_steps == schedule.rounds[-1].steps
    assert str(schedule).startswith("24 rounds, ")


@pytest.mark.parametrize("overlap", [0.05, 0.9, 1.0])
def test_a_gap_makes_the_depth_polylogarithmic(overlap):
    def recipe(tol, gap):
        return bounds.ground_state_recipe(8, tol=tol, overlap=overlap, gap=gap)

    *_, located, last = recipe(1e-4, 1.0).rounds
    assert located.error <= 1 / last.beta
    assert bounds.projection_error(last.beta, overlap, 1.0) <= 1e-4 / 2
    assert sum(each.failure for each in recipe(1e-4, 1.0).rounds) == pytest.approx(0.05)
    assert recipe(1e-6, 1.0).max_steps < 5 * recipe(1e-4, 1.0).max_steps
    assert recipe(1e-6, None).max_steps > 5000 * recipe(1e-4, None).max_steps
    assert recipe(0.1, 1e-3) == recipe(0.1, None)


def test_locating_costs_the_same_whatever_the_tolerance():
    coarse, fine = (
        bounds.iterative_imaginary_time_recipe(8, 2, tol=tol, overlap=0.5) for tol in (0.1, 0.001)
    )
    assert coarse.rounds[:-1] == fine.rounds[:-1]
    assert fine.rounds[-2].error <= 1 / 2 < fine.rounds[-3].error
    assert (fine.rounds[-1].beta, fine.rounds[-1].failure) == (2, 0.025)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bounds.gaussian_error(3, 1, 0.5), "at least beta / tau\\^2"),
        (lambda: bounds.projection_error(1, 1.5), "overlap"),
        (lambda: bounds.projection_error(1, 0.5, -1), "gap must be above 0"),
        (lambda: bounds.ground_state_recipe(1, tol=0, overlap=0.5), "tol must be above 0"),
        (lambda: bounds.ground_state_recipe(1, tol=0.1, overlap=0.5, failure=1), "failure"),
        (
            lambda: bounds.imaginary_time_recipe(1, 50, tol=1, overlap=1, energy=0, uncertainty=9),
            "over 1e300 samples",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
