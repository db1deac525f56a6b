import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pennylane_qcmc.engine import Simulator
from pennylane_qcmc.errors import TooLargeError
from tests.engine import cases
from tests.engine.cases import Case, matrix, terms_of, word_matrix


def from_bits(n, blocks, index, limit=10**9, **options):
    case = Case(n, blocks, None)
    terms = terms_of(case.words)
    return Simulator(n, terms, case.block_starts, [index], [1.0], memory_limit=limit, **options)


def exchange(bonds):
    return [[(bond, 0, 1.0), (bond, bond, 1.0)] for bond in bonds]


@pytest.mark.parametrize(
    ("case", "dimension", "real"),
    [
        (cases.ising(8), 2**7, True),
        (cases.heisenberg(10), 2**8, True),
        (cases.hopping(10, 3), math.comb(10, 3), True),
        (cases.hopping(10, 3, flux=0.2), math.comb(10, 3), False),
        (Case(8, cases.ising(8).blocks, np.exp(0.3j) * cases.ising(8).state), 2**7, True),
        (
            Case(8, cases.ising(8).blocks, cases.random_state(np.random.default_rng(0), 8)),
            256,
            False,
        ),
    ],
)
def test_symmetries_are_found(case, dimension, real):
    simulator = case.simulator()
    assert (simulator.dimension, simulator.real) == (dimension, real)
    assert_allclose(simulator.expand(simulator.start[None])[0], case.state, atol=1e-14)


def test_single_terms_conserve_only_parity():
    assert cases.hopping(8, 2).simulator(whole_blocks=False).dimension == 2**7


@pytest.mark.parametrize(("mismatch", "dimension"), [(3e-16, 6), (1e-11, 32)])
def test_only_round_off_counts_as_cancelled(mismatch, dimension):
    blocks = [[(bond, 0, 1.0), (bond, bond, 1 + mismatch)] for bond in cases.bonds(6)]
    assert from_bits(6, blocks, 1).dimension == dimension


def test_a_nearly_symmetric_start_is_not_rounded():
    case = cases.ising(6)
    case.state[3] += 1e-11
    assert case.simulator().dimension == 64


def test_one_particle_on_62_sites_follows_the_ring_dispersion():
    simulator = from_bits(62, exchange(cases.bonds(62)), 1 << 61)
    assert simulator.dimension == 62
    states = simulator.evolve([0.0, 1.3], None)
    overlap = simulator.pair_values(states, [terms_of([(0, 0, 1.0)])], [0], [1])
    assert_allclose(overlap, np.exp(-4j * 1.3 * np.cos(2 * np.pi * np.arange(62) / 62)).mean())
    ends = [terms_of([(1 << 61 | 1, 0, 1.0)])]
    outcomes = simulator.readout(states, ends).draw([1], [1], [0], [7], np.random.default_rng(0))
    assert outcomes.sign == outcomes.squares == 7
    with pytest.raises(TooLargeError, match="62 qubits"):
        simulator.expand(states)
    with pytest.raises(TooLargeError, match="outcomes"):
        simulator.require_outcomes(2, 2**40, 1)


def test_paths_in_a_listed_sector():
    state = np.zeros(256)
    state[1 << np.arange(8)] = 8**-0.5
    case = Case(8, [[(3, 1, 0.4)], [(6, 6, -0.7)], [(0, 66, 0.2)], [(3, 131, 0.9)]], state)
    simulator = case.simulator(whole_blocks=False)
    assert simulator.dimension < 64
    states = simulator.evolve_paths([[0, 1, 2, 3]], [[0.4, -0.7, 0.2, 0.9]])
    assert_allclose(simulator.expand(states), case.evolved([1], 1, 1), atol=1e-14)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 2**32), st.integers(1, 7), st.integers(0, 3), st.booleans(), st.booleans())
def test_planted_symmetries_change_no_answer(seed, n, n_symmetries, real, sparse):
    rng = np.random.default_rng(seed)
    masks = rng.integers(2**n, size=n_symmetries).tolist()
    candidates = [(mask, 0, 1) if rng.random() < 0.7 else (0, mask, 1) for mask in masks]
    symmetries = cases.commuting_blocks(candidates)[0] if masks else []
    words = cases.random_words(rng, n, 16, real)
    words = [word for word in words if all(cases.commute(word, s) for s in symmetries)]
    state = cases.random_state(rng, n, real, 2 if sparse else None)
    for x, z, _ in symmetries:
        projected = state + rng.choice([-1, 1]) * word_matrix(n, x, z) @ state
        if np.linalg.norm(projected) > 1e-6:
            state = projected / np.linalg.norm(projected)
    case = Case(n, cases.commuting_blocks(words), state)
    simulator, times = case.simulator(), rng.normal(size=3)
    states, expected = simulator.evolve(times, 2), case.evolved(times, 2)
    assert_allclose(simulator.expand(states), expected, atol=1e-12)

    observable = cases.random_words(rng, n, 20)
    elements = expected.conj() @ matrix(n, observable) @ expected.T
    assert_allclose(
        simulator.matrices(states, [terms_of(observable)])[0], elements.real, atol=1e-12
    )
    group = cases.commuting_blocks(observable)[0]
    drawn = simulator.readout(states, [terms_of(group)]).draw([0], [1], [0.0], [10**14], rng)
    element = expected[0].conj() @ matrix(n, group) @ expected[1]
    assert_allclose(drawn.signed / 10**14, element.real, atol=1e-5)

    basis = simulator.expand(np.eye(simulator.dimension))
    spectra = [np.linalg.eigvalsh(basis.conj() @ matrix(n, b) @ basis.T) for b in case.blocks]
    low, high = simulator.frequency_range
    assert low - 1e-12 <= sum(s[0] for s in spectra) <= sum(s[-1] for s in spectra) <= high + 1e-12


@pytest.mark.parametrize("n", [6, 14])
def test_frequency_range_is_tight_for_a_ferromagnet(n):
    case = cases.ising(n)
    bound = sum(abs(word[2]) for word in case.words)
    assert_allclose(case.simulator().frequency_range, [-bound, bound])


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ([[(1 << k, 0, 1.0) for k in range(40)]], r"2\*\*40 amplitudes needs \d+ TB"),
        (exchange(cases.bonds(40)), r"between [\d,]+ and 2\*\*39 amplitudes"),
    ],
)
def test_a_huge_sector_is_refused_before_it_is_listed(blocks, message):
    from_bits(4, exchange([3]), 1)
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match=message):
            from_bits(40, blocks, int("01" * 20, 2), 7 * 10**9)
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("steps", [2, None])
def test_filters_stream_within_the_limit(steps):
    case, times, limit = cases.ising(17), np.linspace(0, 0.2, 21), 12 * 10**6
    weights = np.random.default_rng(0).normal(size=(5, 21)) * (1 + 2j)
    expected = 2 * (weights @ case.simulator().evolve(times, steps)).real
    simulator = case.simulator(limit)
    simulator.filtered(times[:1], weights[:, :1], steps)
    tracemalloc.start()
    try:
        rows = simulator.filtered(times, weights, steps)
        assert tracemalloc.get_traced_memory()[1] < limit - 2 * 10**6
    finally:
        tracemalloc.stop()
    assert_allclose(rows, expected, atol=1e-13)
    with pytest.raises(TooLargeError, match="21 states"):
        simulator.evolve(times, steps)
