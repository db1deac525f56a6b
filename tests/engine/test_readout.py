import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chisquare

from tests.engine import cases
from tests.engine.cases import matrix, terms_of

# XXI, YYI and IIY: they commute, but not qubit by qubit. Each outcome has its own value.
WORDS = [(0b110, 0, 1.0), (0b110, 0b110, 2.0), (0b001, 0b001, 4.0)]


@pytest.fixture(scope="module")
def prepared():
    simulator = cases.random_case(0, 3, 8).simulator()
    states = simulator.evolve([0.0, 0.9], 2)
    return simulator, states, simulator.readout(states, [terms_of(WORDS)])


def test_single_shots_follow_the_joint_distribution(prepared):
    simulator, states, readout = prepared
    ones = np.ones(100_000, int)
    outcomes = readout.draw(ones - 1, ones, 1.1 * ones, ones, np.random.default_rng(0))
    values = np.rint(outcomes.signed[:, 0] * outcomes.sign).astype(int)
    counts = np.bincount((values + 7) // 2 + 8 * (outcomes.sign < 0), minlength=16)
    left, right = simulator.expand(states) @ np.linalg.eigh(matrix(3, WORDS).toarray())[1].conj()
    chances = np.concatenate([abs(left + a * np.exp(1.1j) * right) ** 2 / 4 for a in (1, -1)])
    assert chisquare(counts, chances * len(ones)).pvalue > 1e-3
    assert_allclose([outcomes.total[0], outcomes.squares[0]], [values.sum(), values @ values])


def test_every_circuit_gets_its_own_shots_and_angle(prepared):
    shots = np.tile([0, 1, 31, 0, 0, 10**6, 5, 20], 400)
    turns, same = np.arange(len(shots)) % 3 % 2, np.ones(len(shots), int)
    first, second = (
        prepared[2].draw(same, same, np.pi * turns, shots, np.random.default_rng(1)) for _ in "12"
    )
    assert (first.sign == shots * (-1) ** turns).all()
    assert (first.signed == second.signed).all()


def test_size_is_known_beforehand(prepared):
    simulator, _, readout = prepared
    assert 0 < readout.nbytes - 2 * simulator.readout_bytes([terms_of(WORDS)]) <= 64


def test_no_circuits_and_no_observables(prepared):
    simulator, states, readout = prepared
    rng = np.random.default_rng(0)
    assert readout.draw([], [], [], [], rng).signed.shape == (0, 1)
    outcomes = simulator.readout(states, []).draw([0, 1], [0, 1], [0, 0], [3, 900], rng)
    assert outcomes.sign.tolist() == [3, 900]
    assert outcomes.signed.shape == (2, 0)


def test_bad_input(prepared):
    simulator, states, readout = prepared
    with pytest.raises(ValueError, match="must commute"):
        simulator.readout(states, [terms_of([(1, 0, 1.0)]), terms_of([(1, 1, 1.0)])])
    with pytest.raises(ValueError, match="norm 1"):
        simulator.readout(2 * states, [])
    with pytest.raises(ValueError, match=r"lie in \[0, 2\)"):
        readout.draw([0], [2], [0], [1], np.random.default_rng(0))
    with pytest.raises(ValueError, match="negative"):
        readout.draw([0], [1], [0], [-1], np.random.default_rng(0))
