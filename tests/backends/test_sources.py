from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest
from scipy.linalg import expm

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.backend import Bounds
from pennylane_qcmc.backends.device import DeviceBackend
from pennylane_qcmc.backends.perturbed import PerturbedBackend
from pennylane_qcmc.backends.simulator import EngineBackend
from pennylane_qcmc.backends.tapes import Circuits
from pennylane_qcmc.estimation.ratio import mean_and_error
from pennylane_qcmc.filters.grid import TimeGrid
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.draws import dealt
from pennylane_qcmc.planning.plan import Plan, Sampling
from pennylane_qcmc.planning.sources import OperatorPairs, PerturbedState
from pennylane_qcmc.planning.traces import Words, trace_moments
from pennylane_qcmc.problems.ensemble import Ensemble
from pennylane_qcmc.problems.operators import read_parts
from pennylane_qcmc.readouts import named_readout
from tests.reference import functions

PAIR = qcmc.Problem(0.5 * qp.Z(0) @ qp.Z(1) + 0.8 * qp.Y(0) + 0.3 * qp.X(1), [0, 1])
A = qp.Y(0) @ qp.X(1) - 0.7j * qp.Z(0) @ qp.Y(1) + 0.2 * qp.I(0)
B = (0.3 + 0.4j) * qp.Y(0) @ qp.X(1) + 0.6 * qp.Z(0)
BRAS, KETS = [A, A, 1j * B], [A, B, A]
GRID = TimeGrid(np.array([0, 0.4]), np.ones(2), 1, (0, 0), 2, 0, 1e-9)
WEIGHTS = np.array([0.1, 0.3 + 0.2j])


def words(operator, wires=(0, 1)):
    return Words.joined(*(part.on(wires) for part in read_parts(operator, "operator")))


def evolution(time):
    return expm(-1j * time * functions.matrix(PAIR.hamiltonian, PAIR))


def perturbed(device):
    pairs = OperatorPairs.of(*([words(each) for each in side] for side in (BRAS, KETS)))
    blocks = PAIR.split()
    plain = EngineBackend(blocks, PAIR.start, 10**9)
    if device:
        circuits = Circuits(blocks, [qp.X(1)], (0, 1), 2, (0, 1), PAIR.start)
        plain = DeviceBackend(qp.device(device), circuits, Bounds.from_terms(blocks), 10**9)
    return PerturbedBackend(plain, PerturbedState(pairs, GRID, WEIGHTS, qcmc.Exact()), 10**9)


def exact_rows():
    """Return Re <a F psi| G |b F psi> for the cosine and the sine filter G of each time."""
    later = WEIGHTS[1] * evolution(0.4)
    state = (0.2 * np.eye(4) + later + later.conj().T) @ PAIR.start.vector()
    filters = [c * evolution(t) for t in GRID.times for c in (1, 1j)]
    bras, kets = ([qp.matrix(each, [0, 1]) @ state for each in side] for side in (BRAS, KETS))
    pairs = zip(bras, kets, strict=True)
    return np.array([[np.vdot(a, (g + g.conj().T) @ b).real for g in filters] for a, b in pairs])


def sampled_plan(pairs, slots, shots):
    shares, constants = np.ones(1), np.zeros((1, 0))
    readout = named_readout("commuting", ())
    sampling = Sampling(
        pairs, slots, shots, readout, np.ones(3), shares, constants, 0.7, 0.5, 2**62, 1
    )
    return Plan("measure-1", qcmc.Exact(), Basis(GRID, anchored=True), (), sampling)


@pytest.mark.parametrize("device", [None, "default.qubit"])
def test_every_row_is_its_matrix_element(device):
    plan = replace(sampled_plan(1, 1, 1), sampling=None)
    found = perturbed(device).quadrature(plan, lambda count: None).matrices
    assert found[0, 0] == pytest.approx(exact_rows(), abs=1e-9)
    assert np.abs(exact_rows()).max(axis=1).min() > 0.1


@pytest.mark.parametrize("sizes", [(10**5, 1, 1), (10**15, 1, 1), (20_000, 2, 5), (20_000, 2, 0)])
def test_one_set_of_shots_gives_every_row(sizes):
    sums = perturbed(None).sample(sampled_plan(*sizes), 0, {})
    found, errors = mean_and_error(sums.matrices[:, 0], sums.pairs)
    assert sums.shots == np.prod(sizes) and errors.max() < 25 / sizes[0] ** 0.5
    assert (np.abs(found - exact_rows()) <= 4 * errors + 1e-12).all()


def test_a_perturbed_circuit_gives_its_term_of_the_sum():
    backend, plan = perturbed("default.qubit"), sampled_plan(16, 2, 0)
    device, source = backend._device, backend._source
    draws = device.draws(plan, 0)
    means, drawn = device.measure(plan, draws, None, {})[0][:, 0], device.circuits.starts(plan, 0)
    weights = {0: 0.2, 0.4: WEIGHTS[1], -0.4: WEIGHTS[1].conj()}

    def branch(word, time):
        state = weights[time] * evolution(time) @ PAIR.start.vector()
        for gate, bits in ((qp.Z, source.words.z[word]), (qp.X, source.words.x[word])):
            for qubit in np.flatnonzero(bits).tolist():
                state = qp.matrix(gate(qubit), [0, 1]) @ state
        return np.exp(1j * np.angle(source.words.values[word])) * state / np.linalg.norm(state)

    for row, pair in enumerate(draws.pair):
        bra, ket = map(branch, drawn.words[pair], drawn.times[pair])
        overlap = np.vdot(bra, evolution(GRID.signed_times[draws.right[row]]) @ ket)
        assert means[row] == pytest.approx((np.exp(1j * draws.angle[row]) * overlap).real, abs=1e-9)
    assert np.abs(means).max() > 0.5 and (drawn.words[:, 0] != drawn.words[:, 1]).any()
    assert draws.bras == pytest.approx(source.counts(drawn.parts))


def test_drawn_words_add_up_to_each_pair_of_operators():
    source = perturbed(None)._source
    drawn = source.drawn(200_000, np.random.default_rng(0))
    phases = np.exp(1j * np.angle(source.words.values))[drawn.words]
    counts = source.counts(drawn.parts) * (phases[:, :1].conj() * phases[:, 1:])
    found = np.zeros((len(source.words.values),) * 2 + (3,), complex)
    np.add.at(found, tuple(drawn.words.T), counts / len(counts) / source.one_norm**2)

    def coefficients(operator):
        own = words(operator)
        same = (source.words.x[:, None] == own.x) & (source.words.z[:, None] == own.z)
        return same.all(axis=2) @ own.values

    for row, (a, b) in enumerate(zip(BRAS, KETS, strict=True)):
        exact = np.outer(coefficients(a).conj(), coefficients(b))
        assert found[..., row] == pytest.approx(exact, abs=0.02)


def test_fourier_modes_share_all_their_circuits():
    sites = range(6)
    modes = [sum(np.exp(1j * np.pi * k * j / 3) * qp.Z(j) for j in sites) for k in range(4)]
    modes = [words(mode, sites) for mode in modes]
    together, alone = OperatorPairs.of(modes, modes), OperatorPairs.of(modes[1:2], modes[1:2])
    assert together.spreads == pytest.approx([alone.spreads[0]] * 4) and len(alone.parts) == 1


@pytest.mark.parametrize("size", [0, 3, 1000, 10**15])
def test_dealing_hands_out_everything_and_evenly(size):
    chances = np.array([0.5, 0, 0.25, 0.25])
    counts = dealt(np.full(400, size), chances, np.random.default_rng(0))
    assert (counts.sum(axis=1) == size).all() and not counts[:, 1].any()
    assert (counts - size * chances).mean(axis=0) == pytest.approx(0, abs=0.3)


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
