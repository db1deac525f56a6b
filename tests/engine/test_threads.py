import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pennylane_qcmc.engine import threads, tiles
from tests.engine import cases


def solve(case, simulator=None):
    simulator = simulator or case.simulator()
    weights = np.random.default_rng(0).normal(size=(5, 37)) * (1 + 1j)
    rows = simulator.filtered(np.linspace(0, 2, 37), weights, 3)
    return np.append(rows, simulator.matrices(rows, [cases.terms_of(case.words)]))


@pytest.fixture
def three_threads(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    monkeypatch.setattr(threads, "_WORTH_A_THREAD", 1e-12)


@pytest.mark.parametrize("case", [cases.ising(16), cases.hopping(10, 4, flux=0.1)])
def test_results_do_not_depend_on_threads(case, monkeypatch, three_threads):
    simulator = case.simulator()
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(solve, [case] * 3, [simulator] * 3))
    monkeypatch.setattr(threads, "thread_count", lambda: 1)
    assert (np.array(results) == solve(case)).all()


@pytest.mark.parametrize("case", [cases.ising(18), cases.random_case(3, 17, 40)])
def test_threads_that_share_one_state_change_no_bit(case, monkeypatch, three_threads):
    expected = case.simulator().evolve([0.7, -9.0], 4)
    monkeypatch.setattr(tiles, "_SHARED_SIZE", 1)
    simulator = case.simulator()
    assert (simulator.evolve([0.7, -9.0], 4) == expected).all()
    assert simulator._layout._latest.n_tiles > 1


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_work_after_a_fork(three_threads):
    case = cases.ising(12)
    expected = solve(case)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert (pool.apply_async(solve, [case]).get(timeout=60) == expected).all()


def test_a_thread_passes_its_error_on(three_threads):
    with pytest.raises(ZeroDivisionError):
        threads.share(lambda part: 1 / (part.start - 2), 3, 1.0)


def test_a_used_simulator_can_be_copied_to_a_worker():
    case = cases.ising(12)
    simulator = case.simulator()
    expected = solve(case, simulator)
    assert (solve(case, pickle.loads(pickle.dumps(simulator))) == expected).all()
    assert not np.allclose(simulator.evolve([1], 3), simulator.evolve([1], 4))
