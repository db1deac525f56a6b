"""The kernel, the time grid and bases of filters."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from pennylane_qcmc.errors import QCMCWarning, TooLargeError, UnsupportedError
from pennylane_qcmc.filters.grid import time_grid
from pennylane_qcmc.filters.lorentz_gaussian import kernel, kernel_norm, response
from pennylane_qcmc.planning.basis import Basis, Filter, signed_weights, subspace_betas

quick = settings(derandomize=True, deadline=None, max_examples=40)


def transform(beta, tau, omega, cutoff):
    return 2 * quad(kernel, 0, cutoff, args=(beta, tau), weight="cos", wvar=omega, limit=500)[0]


def gain(grid, weights, levels):
    return (
        np.exp(-1j * np.outer(levels - grid.shift, grid.signed_times)) @ signed_weights(weights)
    ).real


@pytest.mark.parametrize(("beta", "tau"), [(3, 6), (0.2, 5), (2, 1)])
@pytest.mark.parametrize("omega", [0, 0.05, -0.7, 3])
def test_the_response_is_the_kernels_fourier_transform(beta, tau, omega):
    assert response(omega, beta, tau) == pytest.approx(
        transform(beta, tau, omega, 12 * tau), abs=1e-9
    )
    assert kernel_norm(beta, tau) == pytest.approx(response(0, beta, tau))


def test_the_response_keeps_its_digits_far_out():
    with np.errstate(over="raise", invalid="raise"):
        assert response(200.0, 3, 6) == pytest.approx(np.exp(-600), rel=1e-12, abs=0)
        assert response([-1e9, 1e9], 3, 6).tolist() == [0, 0]


@quick
@given(
    st.floats(0.05, 5), st.floats(0.5, 6), st.floats(0.1, 80), st.floats(-6, 0), st.integers(4, 10)
)
def test_no_frequency_aliases(beta, ratio, width, smallest, digits):
    tau, tolerance, betas = ratio * beta, 10.0**-digits, [beta, beta * 10**smallest, 0]
    bounds, window = (7 - width, 7 + width), (6 - width, 7)
    grid = time_grid(betas, tau, bounds, window, tolerance=tolerance, shift=7)
    levels = np.linspace(*bounds, 301)
    for each in betas:
        for e0 in window:
            error = gain(grid, grid.weights(each, e0), levels) - response(levels - e0, each, tau)
            assert np.abs(error).max() < 5 * tolerance * kernel_norm(each, tau)


def test_a_tiny_beta_does_not_need_a_tiny_step():
    grid = time_grid([1e-9, 3], 6, (-20, 20), (-15, -14), tolerance=1e-6)
    assert len(grid.times) < 400


def test_a_hard_cutoff_gives_the_truncated_integral():
    grid = time_grid([0.3], 2, (-9, 9), (-8, -8), tolerance=1e-8, max_time=1.5)
    levels = np.linspace(-9, 9, 19)
    expected = [transform(0.3, 2, level + 8, 1.5) for level in levels]
    assert np.abs(expected - response(levels + 8, 0.3, 2)).max() > 1e-2
    assert gain(grid, grid.weights(0.3, -8), levels) == pytest.approx(expected, abs=1e-8)


@quick
@given(st.floats(0, 1), st.floats(0, 20), st.integers(1, 8))
def test_a_window_holds_every_filter_in_its_range(place, width, size):
    betas = subspace_betas(2.0, size)
    grid = time_grid(betas, 4, (-30, 30), (-25, -25 + width), tolerance=1e-6)
    basis = Basis.window(grid, betas)
    assert len(basis) < 2 * len(grid.times)
    for beta in betas:
        chosen = Filter.plain(beta, -25 + place * width)
        weights = grid.weights(beta, chosen.e0s[0])
        missed = basis.coordinates(chosen) @ basis.weights - weights
        assert np.linalg.norm(missed) < 1e-5 * np.linalg.norm(weights)


@pytest.mark.parametrize(
    ("beta", "e0", "message"),
    [
        (2, -20, "e0 from -25 to -24"),
        (0.05, -24.5, "too far apart"),
        (3, -24, "window"),
    ],
)
def test_a_filter_outside_the_basis_is_refused(beta, e0, message):
    basis = Basis.window(time_grid([2], 4, (-30, 30), (-25, -24), tolerance=1e-6), [2])
    with pytest.raises(UnsupportedError, match=message):
        basis.coordinates(Filter.plain(beta, e0))


def test_a_grid_too_large_is_refused_with_its_size():
    with pytest.raises(TooLargeError, match="evolution times"):
        time_grid([1e3], 2e3, (-1e4, 1e4), (0, 0), tolerance=1e-6)


def test_a_basis_that_takes_minutes_warns_first():
    betas = subspace_betas(2e4, 8)
    grid = time_grid(betas, 4e4, (-9, 9), (-8.001, -8), tolerance=1e-6)
    with warnings.catch_warnings(action="error"), pytest.raises(QCMCWarning, match="minutes"):
        Basis.window(grid, betas)
