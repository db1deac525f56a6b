"""The amplitude readout against dense vectors, on the engine and as gates on a device."""

import numpy as np
import pytest
from scipy.linalg import expm, hadamard
from scipy.stats import chisquare

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.select import select_backend
from pennylane_qcmc.classical.trial import real_rows
from pennylane_qcmc.estimation.ratio import mean_and_error
from pennylane_qcmc.planning.pruning import Pruning
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Factor, Start
from pennylane_qcmc.readouts import walsh
from pennylane_qcmc.readouts.amplitudes import Amplitudes


def every_outcome(n):
    return np.indices((2,) * n).reshape(n, -1).T.astype(bool)


@pytest.fixture(params=[2**20, 40], ids=["at once", "in halves"])
def sparse(request, monkeypatch):
    monkeypatch.setattr(walsh, "_MOST_NUMBERS", request.param)
    rng = np.random.default_rng(1)
    dense = np.zeros((64, 2), complex)
    dense[places := rng.choice(64, 11, replace=False)] = rng.normal(size=(11, 2, 2)) @ [1, 1j]
    return walsh.SparseWalsh(every_outcome(6)[places], dense[places]), dense


def test_the_sparse_transform_is_the_dense_one(sparse):
    transform, dense = sparse
    assert np.allclose(transform.at(1.0 - 2 * every_outcome(6)), hadamard(64) @ dense)
    # Spins that undo misreading are not 1 in size.
    spins = np.where(every_outcome(6)[::3], -1.1, 1.02 + np.arange(6) / 50)
    words = np.where(every_outcome(6), spins[:, None], 1).prod(axis=2)
    assert np.allclose(transform.at(spins), words @ dense)


def test_shots_follow_the_true_distribution(sparse):
    transform, dense = sparse
    counts, shots = np.zeros((2, 64)), np.array([200_000, 50_000])
    for bits, runs, found in transform.draw(shots, np.random.default_rng(2)):
        np.add.at(counts, (runs, bits @ 2 ** np.arange(6)[::-1]), found)
    chances = np.abs(hadamard(64) @ dense[:, 0]) ** 2
    for row, total in zip(counts, shots, strict=True):
        assert chisquare(row, total * chances / chances.sum()).pvalue > 1e-3


def test_a_wide_state_is_read_without_its_outcomes_being_listed():
    rng = np.random.default_rng(3)
    determinants, state = rng.random((5, 90)) < 0.5, np.array([[1, 0.6, -0.6, 0.4, 0.35]]).T
    determinants[0] = False
    ((bits, _, counts),) = walsh.SparseWalsh(determinants, state).draw(np.array([20_000]), rng)
    words = walsh.SparseWalsh(determinants[1:], np.eye(4)).at(1.0 - 2 * bits)
    assert np.allclose(counts @ words / 20_000, 2 * state[1:, 0] / np.sum(state**2), atol=0.03)


STARTS = {
    "one determinant": ([[1, 0, 0, 1, 0, 0]], [1.0]),
    "several, with a phase": (
        [[1, 0, 0, 1, 0, 0], [0, 1, 1, 0, 0, 0], [0, 0, 1, 0, 0, 1]],
        [-0.5j, 0.8j, 0.3j],
    ),
}


@pytest.mark.parametrize("device", [None, "lightning.qubit"])
@pytest.mark.parametrize("pruned", [True, False])
@pytest.mark.parametrize("name", STARTS)
def test_overlaps_with_a_filtered_state(name, pruned, device):
    rng, blocks = np.random.default_rng(4), qcmc.hubbard(3, 2.0).split()
    start = Start((Factor.from_bits(range(6), *STARTS[name]),), name)
    evolution = qcmc.Trotter(2, 1)
    if pruned:
        evolution = Pruning.of(blocks.terms.simplified(), start).evolution(3, 2)
    rows = every_outcome(6)[every_outcome(6).sum(axis=1) == 2]
    vectors = [PauliSum(rows, rows & False, rng.normal(size=15) / 4) for _ in range(2)]
    times, angles, weights = np.array([0.4, 1.3]), np.array([0.3, -1.0]), np.array([0.7, 0.3])

    psi, phi, steps = start.vector(), 0, evolution.formula[0]
    psi = psi * np.exp(-1j * np.angle(psi[np.abs(psi).argmax()]))
    for time, angle, weight in zip(times, angles, weights, strict=True):
        state = psi
        for part in evolution.evolved(blocks).parts() * steps:
            state = expm(-1j * time / steps * part.take(slice(None)).matrix().toarray()) @ state
        phi = phi + weight * (np.exp(1j * angle) * state).real
    expected = np.array([each.coefficients for each in vectors]) @ phi[rows @ 2 ** np.r_[5:-1:-1]]
    assert np.abs(expected).min() > 0.01

    backend = select_backend(blocks, start, device, ancilla=False, memory_limit=2**30)
    for shots, stray in [(0, 0.0), (0, 0.5), (200_000, 0.0)]:
        both = np.column_stack([weights, weights])
        readout = Amplitudes(real_rows(start)[0][0], times, angles, both, np.full(2, stray))
        sums = backend.sample(readout.plan("measure", evolution, vectors, shots, 5), 0, {})
        found, stderr = mean_and_error(sums.matrices[:, 1:, 0, 0], sums.pairs)
        assert sums.shots == shots
        assert not shots or stderr.max() < 0.005
        room = 4 * stderr if shots else 1e-9
        assert (np.abs(found - np.cos(stray) * expected) < room).all()
