"""Small sectors of more than 62 qubits, and shots with too many outcomes to tabulate."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply
from scipy.stats import chi2

from pennylane_qcmc.engine import Simulator, Terms, masks_of
from pennylane_qcmc.engine.masks import rows_of
from pennylane_qcmc.engine.sparse_readout import SparseReadout
from pennylane_qcmc.errors import TooLargeError
from tests.engine import cases
from tests.reference.flips import xxz_parts


def terms_of(words):
    return Terms(*zip(*words, strict=True))


def simulator_of(n, blocks, indices, amplitudes=(1.0,), **options):
    terms = terms_of([word for block in blocks for word in block])
    starts = np.cumsum([0, *map(len, blocks)])
    return Simulator(n, terms, starts, indices, amplitudes, memory_limit=10**9, **options)


def chain(n, bonds):
    hops = [[(3 << k, 0, 0.7), (3 << k, 3 << k, 0.7)] for k in bonds]
    return [[(0, 3 << k, -0.4) for k in range(n - 1)], *hops]


def in_order(simulator, states, labels):
    rows, amplitudes = simulator.on_determinants(states)
    place = {label: k for k, label in enumerate(masks_of(rows).tolist())}
    return amplitudes[:, [place[label] for label in labels]]


@pytest.mark.parametrize("n", [1, 62, 63, 124, 125, 200])
def test_masks_of_rows(n):
    rows = np.random.default_rng(n).random((5, n)) < 0.5
    masks = masks_of(rows)
    assert masks.tolist() == [int("".join(str(int(bit)) for bit in row), 2) for row in rows]
    assert (rows_of(masks, n) == rows).all()


@pytest.mark.parametrize("n", [63, 70])
def test_two_flips_follow_their_sparse_matrix(n):
    positions, hops, diagonal = xxz_parts(n, 2, 0.7, -0.4)
    bonds = [*range(0, n - 1, 2), *range(1, n - 1, 2)]
    blocks, sites = chain(n, bonds), (3, n - 2)
    simulator = simulator_of(n, blocks, [sum(1 << site for site in sites)])
    assert simulator.dimension == len(positions)
    start = np.array([each == sites for each in positions], complex)
    hamiltonian, stepped = sum(hops) + diagonal, start
    for part in [diagonal, sum(hops[::2]), sum(hops[1::2])] * 5:
        stepped = expm_multiply(-0.6j * part, stepped)
    expected = np.array([stepped, expm_multiply(-3j * hamiltonian, start)])
    states = np.vstack([simulator.evolve([3.0], 5, 1), simulator.evolve([3.0], None)])
    labels = [sum(1 << site for site in each) for each in positions]
    assert_allclose(in_order(simulator, states, labels), expected, atol=1e-12)
    whole = terms_of([word for block in blocks for word in block])
    elements = expected.conj() @ hamiltonian @ expected.T
    assert_allclose(simulator.matrices(states, [whole])[0], elements.real, atol=1e-11)
    assert_allclose(simulator.pair_values(states, [whole], [0], [1]), elements[0, 1], atol=1e-11)
    # Two flips meet four bonds, and in each layer at most two move.
    top = -0.4 * (n - 1)
    assert_allclose(simulator.frequency_range, [top + 0.8 - 4 * 1.4, top + 3.2 + 4 * 1.4])


def test_one_particle_with_complex_hopping_from_a_spread_start():
    n, rng = 130, np.random.default_rng(0)
    matrix, blocks = np.zeros((n, n), complex), []
    for i, j in (rng.choice(n, 2, replace=False).tolist() for _ in range(200)):
        (a, b), both = rng.normal(size=2), 1 << i | 1 << j
        blocks.append([(both, 0, a), (both, both, a), (both, 1 << i, b), (both, 1 << j, -b)])
        matrix[i, j] += 2 * (a + 1j * b)
    labels, start = [1 << k for k in range(n)], cases.random_state(rng, 8)[:n]
    start /= np.linalg.norm(start)
    simulator = simulator_of(n, blocks, labels, start)
    expected = expm(-0.7j * (matrix + matrix.conj().T)) @ start
    found = in_order(simulator, simulator.evolve([0.7], None), labels)
    assert_allclose(found[0], expected, atol=1e-12)


@pytest.mark.parametrize("spread", [1, 70])
def test_paths_among_many_idle_qubits(spread):
    case, high = cases.random_case(1, 3, 8), [1 << 3 + k for k in range(70 - spread, 70)]
    labels = [mask | low for mask in high for low in range(8)]
    amplitudes = np.tile(case.state, spread) / np.sqrt(spread)
    simulator = simulator_of(73, case.blocks, labels, amplitudes, whole_blocks=False)
    states = simulator.evolve_paths([range(8)], [[word[2] for word in case.words]])
    expected = np.tile(case.evolved([1], 1, 1), spread) / np.sqrt(spread)
    assert_allclose(in_order(simulator, states, labels), expected, atol=1e-13)


@pytest.mark.parametrize("n", [100, pytest.param(1100, marks=pytest.mark.slow)])
def test_a_wide_sector_that_is_large_is_refused(n):
    with pytest.raises(TooLargeError, match="amplitudes"):
        simulator_of(n, [[(1 << k, 0, 1.0) for k in range(n)]], [0])
    with pytest.raises(TooLargeError, match="The sector has between"):
        simulator_of(n, chain(n, range(99)), [int("01" * 50, 2)])


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, 6), st.sampled_from(["any", "few", "symmetric"]))
def test_sparse_shots_have_the_true_joint_distribution(seed, n, kind):
    rng, shots = np.random.default_rng(seed), 20_000
    case = cases.random_case(seed, n, 3, support=2 if kind == "few" else None)
    case = cases.ising(max(n, 2)) if kind == "symmetric" else case
    simulator, times, angle = case.simulator(), rng.normal(size=2), rng.normal()
    words = cases.commuting_blocks(cases.random_words(rng, case.n, 30))[0][:5]
    # Weights that are powers of two let one value name the signs of all the words.
    words = [(x, z, 2.0**k) for k, (x, z, _) in enumerate(words)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pennylane_qcmc.engine.simulator.held_outcomes", lambda basis: 0)
        readout = simulator.readout(simulator.evolve(times, 2), [terms_of(words)])
    assert isinstance(readout, SparseReadout)
    drawn = readout.draw(np.zeros(shots), np.ones(shots), angle, 1, rng)
    values, vectors = np.linalg.eigh(cases.matrix(case.n, words).toarray())
    left, right = case.evolved(times, 2) @ vectors.conj()
    chances, counts = np.zeros((2, 2, 64))
    for side, sign in enumerate((1, -1)):
        weights = np.abs(left + sign * np.exp(1j * angle) * right) ** 2 / 4
        np.add.at(chances[side], np.rint(values).astype(int), weights)
        np.add.at(counts[side], np.rint(sign * drawn.signed[drawn.sign == sign]).astype(int), 1)
    assert not counts[chances < 1e-20].any()
    often = shots * chances > 5
    misfit = ((counts - shots * chances)[often] ** 2 / (shots * chances[often])).sum()
    assert chi2.sf(misfit, often.sum()) > 1e-5


@pytest.mark.parametrize(("n", "flips"), [(40, 1), (66, 2), (66, 65)])
def test_shots_of_words_that_span_a_long_chain(n, flips):
    rng, blocks, shots = np.random.default_rng(n), chain(n, range(n - 1)), np.array([3000, 0, 5000])
    simulator = simulator_of(n, blocks, [2**flips - 1])
    states, left, right = simulator.evolve([0.0, 0.4, 9.0], 9), [1, 0, 2], [0, 0, 2]
    for words in (
        [(3 << k, 3 << k, 1.0) for k in range(n - 1)],
        [word for block in blocks[1::2] for word in block],
    ):
        parts = [terms_of(words), terms_of(words[:2]), terms_of(words[-2:])]
        drawn = simulator.readout(states, parts).draw(left, right, 0.3, shots, rng)
        means = (np.exp(0.3j) * simulator.pair_values(states, parts, left, right)).real
        spread = np.sqrt(drawn.squares + 1)
        assert (np.abs(drawn.signed - shots[:, None] * means) < 4 * spread).all()
