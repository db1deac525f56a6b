import numpy as np
import pytest
from numpy.testing import assert_allclose

from pennylane_qcmc.engine import Simulator
from tests.engine import cases
from tests.engine.cases import Case, matrix, random_words, terms_of

CASES = {
    "one qubit": lambda: cases.random_case(0, 1, 4),
    "complex": lambda: cases.random_case(1, 5, 12),
    "real": lambda: cases.random_case(2, 5, 12, real=True),
    "few terms": lambda: cases.random_case(3, 7, 3, support=2),
    "wide complex": lambda: cases.random_case(4, 9, 25),
    "wide real": lambda: cases.random_case(5, 9, 25, real=True),
    "ising": lambda: cases.ising(6),
    "wide ising": lambda: cases.ising(12),
    "heisenberg": lambda: cases.heisenberg(6),
    "wide heisenberg": lambda: cases.heisenberg(10),
    "hopping": lambda: cases.hopping(8, 2),
    "flux": lambda: cases.hopping(7, 3, flux=0.4),
    "no terms": lambda: Case(2, [], np.array([0, 0.6, 0.8j, 0])),
    "eigenstate": lambda: Case(2, [[(0, 1, 0.7), (0, 0, 2.0)], []], np.array([0, 1j, 0, 0])),
}
FORMULAS = [(1, 1), (3, 1), (1, 2), (3, 2), (None, 2)]


@pytest.fixture(params=CASES, scope="module")
def case(request):
    return CASES[request.param]()


@pytest.mark.parametrize(("steps", "order"), FORMULAS)
def test_evolve(case, steps, order):
    times = [0.7, -0.7, 0.0, -1.9, 0.7]
    simulator = case.simulator()
    states = simulator.expand(simulator.evolve(times, steps, order))
    assert_allclose(states, case.evolved(times, steps, order), atol=1e-12)


@pytest.mark.parametrize(("steps", "order"), [(2, 1), (None, 2)])
def test_filtered(case, steps, order):
    rng = np.random.default_rng(0)
    times = np.linspace(0, 1, 3 if steps is None else 19)
    weights = rng.normal(size=(3, len(times))) + 1j * rng.normal(size=(3, len(times)))
    simulator, counts = case.simulator(), []
    rows = simulator.filtered(times, weights, steps, order, counts.append)
    expected = weights @ case.evolved(times, steps, order)
    expected += weights.conj() @ case.evolved(-times, steps, order)
    assert_allclose(simulator.expand(rows), expected, atol=1e-11)
    assert np.isrealobj(rows) == simulator.real
    assert sum(counts) == len(times)


def test_observables_need_not_respect_the_sector(case):
    rng = np.random.default_rng(1)
    sums = [[(0, 0, 1.0)], case.words, [], random_words(rng, case.n, 30)]
    observables = [terms_of(words) for words in sums]
    simulator = case.simulator()
    states = simulator.evolve(np.linspace(-1, 2, 9), 2)
    for vectors in (states.real, states):
        full = simulator.expand(vectors)
        expected = np.array([full.conj() @ (matrix(case.n, words) @ full.T) for words in sums])
        assert_allclose(simulator.matrices(vectors, observables), expected.real, atol=1e-11)
    for count in (0, 2, 50):
        left, right = rng.integers(9, size=(2, count))
        values = simulator.pair_values(states, observables, left, right)
        assert_allclose(values, expected[:, left, right].T, atol=1e-11)


def test_paths(case):
    rng = np.random.default_rng(2)
    words = rng.integers(max(1, len(case.words)), size=(3, 8))
    angles = rng.normal(size=(3, 8)) * (rng.random((3, 8)) < 0.8) * bool(case.words)
    simulator = case.simulator(whole_blocks=False)
    states = simulator.expand(simulator.evolve_paths(words, angles))
    for state, path, turns in zip(states, words, angles, strict=True):
        blocks = [[(*case.words[k][:2], a)] for k, a in zip(path, turns, strict=True) if a]
        assert_allclose(state, Case(case.n, blocks, case.state).evolved([1], 1, 1)[0], atol=1e-12)


@pytest.mark.parametrize("shots", [1, 10**9])
def test_shots_have_the_right_moments(case, shots):
    rng = np.random.default_rng(3)
    words = cases.commuting_blocks(random_words(rng, case.n, 40))[0]
    sums = [words, words[:1], [], [(0, 0, 1.0)]]
    simulator = case.simulator()
    states = simulator.evolve([0.3, -0.2], 2)
    count = 40_000 if shots == 1 else 2
    readout = simulator.readout(states, [terms_of(words) for words in sums])
    ones = np.ones(count, int)
    outcomes = readout.draw(ones - 1, ones, 0.4 * ones, shots * ones, rng)
    (left, right), total = simulator.expand(states), shots * count
    assert_allclose(outcomes.sign, outcomes.signed[:, 3])
    for k, words in enumerate(sums):
        a, b = (matrix(case.n, words) @ state for state in (left, right))
        bound = sum(abs(word[2]) for word in words)
        square = (np.vdot(a, a) + np.vdot(b, b)).real / 2
        error = 4.5 * np.sqrt(square / total) + 1e-12
        signed = (np.exp(0.4j) * np.vdot(left, b)).real
        mean = (np.vdot(left, a) + np.vdot(right, b)).real / 2
        assert outcomes.signed[:, k].sum() / total == pytest.approx(signed, abs=error)
        assert outcomes.total[k] / total == pytest.approx(mean, abs=error)
        assert outcomes.squares[k] / total == pytest.approx(square, abs=error * bound + 1e-12)


def test_nothing_asked(case):
    simulator = case.simulator(whole_blocks=False)
    size = simulator.dimension
    for steps in (2, None):
        assert simulator.evolve([], steps).shape == (0, size)
        assert not simulator.filtered([], np.zeros((2, 0)), steps).any()
        assert simulator.filtered([1.0], np.zeros((0, 1)), steps).shape == (0, size)
        assert simulator.cost(steps) > 0
    assert simulator.matrices(simulator.start[None], []).shape == (0, 1, 1)
    assert (simulator.evolve_paths(np.zeros((2, 0)), np.zeros((2, 0))) == simulator.start).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n_qubits": -1}, "negative"),
        ({"terms": terms_of([(4, 0, 1.0)])}, "masks"),
        ({"terms": terms_of([(1, -1, 1.0)])}, "masks"),
        ({"terms": terms_of([(1, 0, np.nan)])}, "finite"),
        ({"block_starts": [0, 2]}, "block_starts"),
        ({"indices": [0, 4]}, "indices"),
        ({"indices": [1, 1]}, "distinct"),
        ({"amplitudes": [0, 0]}, "norm 1"),
    ],
)
def test_bad_problems(changes, message):
    problem = {"n_qubits": 2, "terms": terms_of([(1, 0, 1.0)]), "block_starts": [0, 1]}
    problem |= {"indices": [3, 0], "amplitudes": [0.6, 0.8]} | changes
    with pytest.raises(ValueError, match=message):
        Simulator(**problem, memory_limit=10**8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.evolve([np.inf], 1), "finite"),
        (lambda s: s.evolve([1], 0), "steps"),
        (lambda s: s.evolve([1], 1, 3), "order"),
        (lambda s: s.filtered([1, 2], [[1]], 1), "weights"),
        (lambda s: s.matrices([[1]], []), "vectors"),
        (lambda s: s.evolve_paths([[0]], [[1]]), "whole_blocks"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(ValueError, match=message):
        call(cases.ising(4).simulator())
