"""Each fast path against a plain one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pennylane_qcmc.engine import evolve_state, rotate_state, schedule, tiles
from pennylane_qcmc.engine.pairs import PairLayout
from pennylane_qcmc.engine.phases import fill_phases
from pennylane_qcmc.engine.sums import add_product
from tests.engine import cases
from tests.engine.cases import Case, terms_of


def on_lightning(case, time, steps, order):
    import pennylane as qp

    gates = [qp.StatePrep(case.state, range(case.n))]
    for x, z, c in (case.words if order == 1 else case.words + case.words[::-1]) * steps:
        letters = "".join("IXZY"[(x >> k & 1) + 2 * (z >> k & 1)] for k in reversed(range(case.n)))
        angle = c * time / (steps * order)
        gates.append(
            qp.PauliRot(2 * angle, letters, range(case.n)) if x or z else qp.GlobalPhase(angle)
        )
    tape = qp.tape.QuantumScript(gates, [qp.state()])
    return qp.execute([tape], qp.device("lightning.qubit", wires=case.n))[0]


@pytest.mark.parametrize(
    "build",
    [
        lambda: cases.random_case(0, 6, 40),
        lambda: cases.random_case(1, 17, 30),
        lambda: cases.random_case(2, 16, 30, real=True, support=1),
        lambda: cases.ising(18),
        lambda: cases.heisenberg(18),
    ],
)
def test_agrees_with_lightning(build):
    case = build()
    simulator, expected = case.simulator(), on_lightning(case, 0.9, 2, 2)
    assert_allclose(simulator.expand(simulator.evolve([0.9], 2))[0], expected, atol=1e-12)
    state = evolve_state(case.state, terms_of(case.words), case.block_starts, 0.9, 2, 2)
    assert_allclose(state, expected, atol=1e-12)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 2**32), st.integers(3, 9), st.integers(1, 19), st.sampled_from([1, 2]))
def test_small_tiles_agree_with_pair_lists(seed, n, steps, order):
    rng = np.random.default_rng(seed)
    words = cases.random_words(rng, n, rng.integers(12))
    words += [(0, int(z), rng.normal()) for z in rng.integers(2**n, size=rng.integers(12))]
    z = rng.choice([0, 2**n - 1])
    field = [(1 << k, int(z) & 1 << k, rng.normal()) for k in rng.permutation(n).tolist()]
    case = Case(n, [field, *cases.commuting_blocks(words)], cases.random_state(rng, n))
    times, results = 3 * rng.normal(size=2), []
    for seconds in (0, np.inf):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(PairLayout, "sweep_seconds", staticmethod(lambda *_, s=seconds: s))
            for module in (schedule, tiles):
                patch.setattr(module, "RUN_BITS", 1)
            patch.setattr(schedule, "TILE_BITS", 4)
            patch.setattr(schedule, "_INNER_BITS", 1)
            patch.setattr(tiles, "_SET_BITS", 3)
            patch.setattr(tiles, "_TABLE_BITS", 2)
            simulator = case.simulator()
            assert isinstance(simulator._layout, PairLayout) == (seconds == 0)
            results.append(simulator.evolve(times, steps, order))
    assert_allclose(*results, atol=1e-12)


def test_quarter_turns_do_not_overflow_the_tangents():
    n = 17
    state = cases.random_state(np.random.default_rng(0), n)
    case = Case(n, [[(1 << k, 0, 1.0) for k in range(n)], [(0, 0, 0.0)]], state)
    simulator = case.simulator()
    evolved = simulator.expand(simulator.evolve([5 * np.pi / 2], 5, 1))[0]
    assert_allclose(evolved, (-1j) ** (5 * n) * state[::-1], atol=1e-14)


@pytest.mark.parametrize("order", [1, 2])
def test_many_steps_on_few_states(order):
    case = cases.random_case(3, 3, 6)
    simulator, times = case.simulator(), np.linspace(-2, 2, 9)
    stack = [
        evolve_state(case.state, terms_of(case.words), case.block_starts, t, 5000, order)
        for t in times
    ]
    assert_allclose(simulator.expand(simulator.evolve(times, 5000, order)), stack, atol=1e-10)
    assert simulator.cost(10**6, order) < 3 * simulator.cost(5000, order)


@pytest.mark.parametrize("case", [cases.hopping(12, 5), cases.hopping(12, 5, flux=0.3)])
def test_chebyshev_series_on_a_listed_sector(case):
    simulator = case.simulator()
    assert simulator.dimension == 792
    states = simulator.expand(simulator.evolve([9.0, -0.01], None))
    assert_allclose(states, case.evolved([9.0, -0.01], None), atol=1e-12)


@pytest.mark.parametrize("n", [0, 1, 2, 3, 4, 7])
def test_stacks_of_full_states(n):
    case = cases.random_case(n, n, 20)
    stack, terms = np.array([[case.state], [1j * case.state]]), terms_of(case.words)
    factors = np.array([1, 1j])[:, None, None]
    assert_allclose(rotate_state(stack, *terms), factors * case.evolved([1], 1, 1), atol=1e-13)
    for steps, order in [(1, 2), (3, 1), (3, 2)]:
        evolved = evolve_state(stack, terms, case.block_starts, -0.8, steps, order)
        assert_allclose(evolved, factors * case.evolved([-0.8], steps, order), atol=1e-13)
    assert_allclose(rotate_state(stack, [], [], []), stack)
    assert (stack[0, 0] == case.state).all()


@pytest.mark.parametrize("scale", [1e-9, 1, 1e3, 1e9, 1e30])
def test_phases(scale):
    angles, table = scale * np.random.default_rng(0).uniform(-4, 4, 4000), np.empty((500, 2, 8))
    fill_phases(np.ones(1), angles, table.ravel())
    phases = (table[:, 0] + 1j * table[:, 1]).ravel()
    assert_allclose(abs(phases), 1, atol=5e-16, rtol=0)
    assert_allclose(phases, np.exp(1j * angles), atol=1e-15 * max(1, scale), rtol=0)


@pytest.mark.parametrize(("rows", "count"), [(0, 2), (1, 1), (4, 0), (7, 13)])
def test_sums_of_long_vectors(rows, count):
    rng = np.random.default_rng(0)
    out, weights, vectors = (
        rng.normal(size=s) for s in [(rows, 9001), (rows, count), (count, 9001)]
    )
    expected = out + weights @ vectors
    add_product(out, weights, vectors)
    assert_allclose(out, expected, atol=1e-13)
