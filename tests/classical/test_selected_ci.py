"""The selected CI against dense matrices, and the choices that round-off must not decide."""

import numpy as np
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc import gf2
from pennylane_qcmc.classical.selected_ci import selected_state
from pennylane_qcmc.classical.ties import canonical_vectors, largest_first
from pennylane_qcmc.problems.pauli import PauliSum, bit_places
from tests.reference import dense, molecules


@pytest.mark.parametrize("seed", range(4))
def test_a_growing_space_falls_to_the_exact_energy(seed):
    terms = PauliSum.from_labels(
        dense.random_terms(np.random.default_rng(seed), 5, 20)
    ).simplified()
    matrix, energies = dense.matrix_of(terms), []
    for size in (1, 4, 12, 32):
        found = selected_state(terms, np.zeros((1, 5), bool), np.ones(1), size)
        state = np.zeros(32, complex)
        state[found.determinants @ bit_places(5)] = found.amplitudes
        assert len(found.amplitudes) <= size
        assert dense.expectation(matrix, state) == pytest.approx(found.energy)
        energies.append(found.energy)
    assert energies == sorted(energies, reverse=True)
    assert (found.energy, found.correction) == pytest.approx((np.linalg.eigvalsh(matrix)[0], 0))


def test_second_order_mends_most_of_what_is_left_out():
    water = qcmc.molecule(molecules.water())
    found = selected_state(water.terms, *water.start.rows(), 20)
    error = found.energy - molecules.fci_energy(molecules.water())
    assert 1e-3 < error < 5e-3 and abs(error + found.correction) < error / 5


def test_a_large_space_is_solved_without_a_dense_matrix(monkeypatch):
    terms = PauliSum.from_labels(dense.random_terms(np.random.default_rng(0), 6, 30)).simplified()
    arguments = terms, np.zeros((1, 6), bool), np.ones(1), 40
    whole = selected_state(*arguments)
    monkeypatch.setattr("pennylane_qcmc.classical.selected_ci._DENSE", 10)
    assert selected_state(*arguments).amplitudes == pytest.approx(whole.amplitudes, abs=1e-7)


def test_equal_sizes_keep_their_order():
    rng = np.random.default_rng(0)
    sizes = np.repeat(np.exp(-np.arange(2000) * 5e-5), 2)
    assert (largest_first(sizes * (1 + 1e-11 * rng.normal(size=4000))) == np.arange(4000)).all()


def test_canonical_vectors_forget_rotations_among_equals():
    rng = np.random.default_rng(1)
    vectors, levels = np.linalg.qr(rng.normal(size=(6, 4)))[0], np.array([0, 1, 1, 1])
    turned = np.hstack([-vectors[:, :1], vectors[:, 1:] @ np.linalg.qr(rng.normal(size=(3, 3)))[0]])
    assert canonical_vectors(turned, levels) == pytest.approx(canonical_vectors(vectors, levels))


@pytest.mark.parametrize("width", [3, 8, 70])
def test_dependencies_are_all_the_sets_that_add_up_to_zero(width):
    rng = np.random.default_rng(width)
    rows = gf2.products(rng.random((7, 4)) < 0.5, rng.random((width, 4)) < 0.5)
    subsets = np.arange(2**7)[:, None] & bit_places(7) > 0
    sets = gf2.dependencies(rows)
    assert not gf2.products(sets, rows.T).any() and not len(gf2.dependencies(sets))
    assert 2 ** len(sets) == (~gf2.products(subsets, rows.T).any(axis=1)).sum()
