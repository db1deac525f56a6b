"""Classical forecasts against dense matrices and PySCF."""

import numpy as np
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.classical.determinant_forecast import DeterminantForecast
from pennylane_qcmc.classical.mps_forecast import MPSForecast
from pennylane_qcmc.problems.blocks import default_blocks
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start, read_state
from tests.reference import dense, molecules

TIMES = np.array([0.0, 0.4, 1.1])


def dense_basis(blocks, formula, start, times):
    parts = [dense.matrix_of(part) for part in blocks.parts()]
    ahead, back = (
        np.array([dense.trotter(parts, sign * t, *formula) @ start.vector() for t in times])
        for sign in (1, -1)
    )
    return np.stack([ahead + back, 1j * (ahead - back)], axis=1).reshape(2 * len(times), -1).T


def assert_matches_dense(forecast, terms, start, blocks, formula, observable, tol):
    matrix, basis = dense.matrix_of(terms), dense_basis(blocks, formula, start, TIMES)
    levels, states = np.linalg.eigh(matrix)
    weights = np.abs(states.conj().T @ start.vector()) ** 2
    lowest = np.argmax(weights > 1e-9)
    assert forecast.ground.energy == pytest.approx(levels[lowest], abs=tol)
    span, bras = forecast.span(blocks, formula, TIMES), basis.conj().T
    assert np.allclose(span.overlap, (bras @ basis).real, atol=tol)
    assert np.allclose(
        span.energy, (bras @ (matrix @ basis - levels[lowest] * basis)).real, atol=tol
    )
    vector = np.cos(np.arange(6.0))
    state = basis @ vector / np.linalg.norm(basis @ vector)
    mean = dense.expectation(dense.matrix_of(observable), state)
    assert span.means(vector, [observable]) == pytest.approx([mean], abs=tol)


@pytest.mark.parametrize("seed", range(6))
def test_determinants_follow_any_hamiltonian_and_start(seed):
    rng = np.random.default_rng(seed)
    terms, other = (PauliSum.from_labels(dense.random_terms(rng, 4, 14)) for _ in range(2))
    start = read_state(dense.random_state(rng, 4) if seed % 2 else [0, 1, 1, 0], range(4))
    forecast = DeterminantForecast.of(terms.simplified(), start)
    blocks, formula = default_blocks(terms, range(4)), (1 + seed % 3, 1 + seed // 3)
    assert_matches_dense(forecast, terms, start, blocks, formula, other, 1e-7)


@pytest.mark.parametrize("formula", [(1, 1), (2, 2)])
def test_matrix_products_follow_a_ring(formula):
    ring = qcmc.ising(8, 2.0)
    forecast = MPSForecast.of(ring.terms, ring.start)
    observable = PauliSum.from_labels([("ZIIZIIII", 1.0), ("IXIIIIII", 0.5)])
    assert_matches_dense(forecast, ring.terms, ring.start, ring.split(), formula, observable, 0.01)


@pytest.mark.parametrize(("spacing", "size"), [(1.0, 30), (1.0, 90), (1.6, 90)])
def test_a_space_that_is_cut_short_knows_its_doubt(spacing, size):
    mol = molecules.hydrogen_chain(6, spacing)
    problem = qcmc.molecule(mol)
    forecast = DeterminantForecast.of(problem.terms, problem.start, size)
    assert len(forecast.start) <= size
    error = abs(forecast.ground.energy - molecules.fci_energy(mol))
    assert 1e-7 < error < forecast.ground.doubt < 0.02


def test_a_lower_level_that_symmetry_forbids_is_seen_and_passed_over():
    pair = PauliSum.from_labels([("XX", 1.0), ("YY", 1.0), ("ZZ", 0.1)])
    ground = DeterminantForecast.of(pair, read_state([0, 1, 1, 0], range(2))).ground
    assert (ground.energy, ground.is_lowest) == (pytest.approx(1.9), False)


def test_any_number_of_qubits():
    """Seventy pairs that do not interact, each with a small coupling."""
    words = [("ZI", -1.0), ("IZ", -1.0), ("XX", 0.01)]
    terms = PauliSum.from_labels(
        [("II" * k + word + "II" * (69 - k), value) for k in range(70) for word, value in words]
    )
    ground = DeterminantForecast.of(terms, Start.from_bits([0] * 140), 100).ground
    assert ground.energy == pytest.approx(-70 * np.hypot(2, 0.01), abs=1e-7)


def test_a_start_that_is_too_spread_out_has_none():
    ring = qcmc.ising(14, 1.0)
    assert DeterminantForecast.of(ring.terms, ring.start) is None
