import numpy as np
import pennylane as qp
import pytest
from scipy.linalg import expm

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.drawn_starts import drawing_starts
from pennylane_qcmc.planning.draws import draw, random_stream
from pennylane_qcmc.planning.grid import TimeGrid
from pennylane_qcmc.planning.sources import PerturbedState
from pennylane_qcmc.planning.traces import Words, trace_moments
from pennylane_qcmc.problems.ensemble import Ensemble
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.rounds.opening import open_run
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.overlaps import from_source, gaussians, overlap_round
from tests.reference import functions


def test_a_perturbed_circuit_gives_its_term_of_the_sum():
    problem = qcmc.Problem(0.5 * qp.Z(0) @ qp.Z(1) + 0.8 * qp.Y(0) + 0.3 * qp.Z(1), [0, 1])
    terms = [1.0 * qp.Y(0) @ qp.X(1), -0.7 * qp.Z(0) @ qp.Y(1)]
    operator = Words.of(PauliSum.from_labels([("YX", 1.0), ("ZY", -0.7)]))
    grid = TimeGrid(np.array([0, 0.4]), np.ones(2), 1, (0, 0), 2, 0, 1e-9)
    weights = {0: 0.2, 0.4: 0.3 + 0.2j, -0.4: 0.3 - 0.2j}
    source = PerturbedState(operator, grid, np.array([0.1, weights[0.4]]), qcmc.Exact())
    options = Options(device="default.qubit", samples=12, seed=1, memory_limit=10**9)
    with open_run(problem, options, {}) as run:
        stage = from_source(run, source)
        basis, filters = gaussians(stage, [0], 0.8, 1e-4)
        plan = overlap_round(stage, "measure", basis, filters[0], qcmc.Exact()).plan
        draws, device = (
            draw(plan, run.experiment.blocks, 0),
            drawing_starts(run.runner.backend, source),
        )
        means = device.measure(plan, draws, None, {})[0][:, 0]
    words, times, _ = source.drawn(12, random_stream(plan, 0, "starts"))

    def evolved(time, state):
        return expm(-1j * time * functions.matrix(problem.hamiltonian, problem)) @ state

    def branch(word, time):
        state = qp.matrix(terms[word], [0, 1]) @ evolved(
            time, weights[time] * problem.start.vector()
        )
        return state / np.linalg.norm(state)

    for row, pair in enumerate(draws.pair):
        bra, ket = map(branch, words[pair], times[pair])
        overlap = np.vdot(bra, evolved(basis.grid.signed_times[draws.right[row]], ket))
        assert means[row] == pytest.approx((np.exp(1j * draws.angle[row]) * overlap).real, abs=1e-9)
    assert np.abs(means).max() > 0.5 and (words[:, 0] != words[:, 1]).any()


@pytest.mark.parametrize("seed", range(3))
def test_moments_are_those_of_the_matrices(seed):
    hamiltonian, observable = (qcmc.random_hamiltonian(4, 6, seed=s).terms for s in (seed, 9))
    ensemble = Ensemble(4, ((0, 2), (1, 3)), (1, seed)) if seed else Ensemble(4)
    inside, matrix = ensemble.rows @ [8, 4, 2, 1], hamiltonian.matrix().toarray()
    powers = np.array([np.linalg.matrix_power(matrix, k) for k in range(7)])
    lefts = np.eye(16), observable.take(slice(None)).matrix().toarray()
    exact = [(left @ powers)[:, inside, inside].mean(axis=1).real for left in lefts]
    assert trace_moments(ensemble, hamiltonian, [observable]) == pytest.approx(np.array(exact))


def test_draws_are_even_over_the_ensemble():
    ensemble = Ensemble(5, ((0, 1, 2), (3, 4)), (2, 1))
    rows, counts = np.unique(ensemble.drawn(6000, np.random.default_rng(0)), True, False, True, 0)[
        ::2
    ]
    assert np.array_equal(rows, np.unique(ensemble.rows, axis=0))
    assert np.abs(counts - 1000).max() < 120
