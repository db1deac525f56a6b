"""Single precision, layers and tiled pair lists change no answer by more than they may."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pennylane_qcmc.engine import couplings, layers, precision
from pennylane_qcmc.engine.pairs import PairLayout
from pennylane_qcmc.engine.terms import FlipGroups, block_owners
from pennylane_qcmc.engine.tiles import TileLayout
from tests.engine import cases
from tests.engine.cases import Case, terms_of

TIMES = np.linspace(0, 6, 37)


@pytest.fixture
def always_worth_it(monkeypatch):
    monkeypatch.setattr(precision, "_WORTH_SECONDS", 0)


@pytest.mark.parametrize(
    ("case", "layout"),
    [
        (cases.ising(14), TileLayout),
        (cases.random_case(0, 13, 14), TileLayout),
        (cases.hopping(14, 5, flux=0.3), PairLayout),
    ],
)
@pytest.mark.usefixtures("always_worth_it")
def test_single_precision_is_taken_only_where_it_keeps_the_tolerance(case, layout):
    simulator = case.simulator()
    assert isinstance(simulator._layout, layout)
    weights = np.exp(1j * np.outer([-3, 0, 2], TIMES)) / (2 * len(TIMES))
    exact = simulator.filtered(TIMES, weights, 5)
    taken = {}
    for tolerance in (1e-5, 1e-6, 3e-7, 1e-7, 1e-8):
        taken[tolerance] = simulator.precision(TIMES, 5, 2, tolerance)
        found = simulator.filtered(TIMES, weights, 5, precision=taken[tolerance])
        assert found.real.dtype == taken[tolerance]
        assert np.linalg.norm(found - exact, axis=1).max() <= tolerance
    assert (taken[1e-5], taken[1e-8]) == (np.float32, np.float64)
    assert simulator.precision(TIMES, None, 2, 1e-2) is np.float64
    # Whatever round-off did to the vectors, their matrices are those of true vectors.
    rough = simulator.filtered(TIMES, weights, 5, precision=np.float32)
    wide, sums = rough.astype(exact.dtype), [terms_of(case.words)]
    assert_allclose(simulator.matrices(rough, sums), simulator.matrices(wide, sums), atol=1e-14)


@pytest.mark.usefixtures("always_worth_it")
def test_the_check_sees_a_kernel_that_has_lost_accuracy(monkeypatch):
    simulator = cases.ising(14).simulator()
    monkeypatch.setattr(
        "pennylane_qcmc.engine.tiles.floor_of", lambda real: 1e-6 * (real is np.float32)
    )
    assert simulator.precision(TIMES, 5, 2, 1e-5) is np.float64


def test_quarter_turns_do_not_overflow_single_precision():
    n, times = 13, np.array([5 * np.pi / 2])
    state = cases.random_state(np.random.default_rng(0), n, real=True)
    case = Case(n, [[(1 << k, 0, 1.0) for k in range(n)], [(0, 1, 0.3)]], state)
    simulator, weights = case.simulator(), [[0.5], [0.5j]]
    rough = simulator.filtered(times, weights, 5, 1, precision=np.float32)
    assert_allclose(rough, simulator.filtered(times, weights, 5, 1), atol=1e-7)


def test_pair_lists_cut_into_tiles(monkeypatch):
    monkeypatch.setattr(couplings, "_TILE_STATES", 32)
    monkeypatch.setattr(couplings, "_LEAST_PASS_RANK", 3)
    case = cases.hopping(10, 4, flux=0.3)
    simulator = case.simulator()
    assert simulator._layout._n_tiles == 8
    for order in (1, 2):
        found = simulator.expand(simulator.evolve([-0.7, 2.0], 3, order))
        assert_allclose(found, case.evolved([-0.7, 2.0], 3, order), atol=1e-13)


def test_fields_that_commute_make_one_layer():
    case = cases.ising(8)
    owners = block_owners([0, *range(8, 17)], 16)
    groups = FlipGroups.of(terms_of(case.words), owners, 9, 8)
    assert layers.layer_of_terms(groups).tolist() == [0] * 8 + [1] * 8


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 2**32), st.integers(1, 2))
def test_no_frequency_lies_outside_the_layers_bounds(seed, particles):
    """With whole coefficients the evolution has period 2 pi, so a Fourier series shows them all."""
    rng, n = np.random.default_rng(seed), 9
    blocks = [[(b, 0, c), (b, b, c)] for b in cases.bonds(n) for c in [float(rng.integers(1, 3))]]
    blocks += [[(0, b, float(rng.integers(-2, 3)))] for b in cases.bonds(n)]
    blocks = [blocks[k] for k in rng.permutation(len(blocks))]
    case = Case(n, blocks, 1.0 * (np.arange(2**n) == 2**particles - 1))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layers, "_DILUTE", 9)
        low, high = case.simulator().frequency_range
    series = np.fft.ifft(case.evolved(2 * np.pi * np.arange(128) / 128, 1, 1), axis=0)
    present = np.fft.fftfreq(128, 1 / 128)[np.linalg.norm(series, axis=1) > 1e-12]
    assert low - 1e-9 <= present.min() <= present.max() <= high + 1e-9
