"""A seeded result depends neither on the executor nor on its workers."""

import multiprocessing
import os
import pickle
import signal
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends import executors, simulator
from pennylane_qcmc.backends.device import DeviceBackend
from pennylane_qcmc.backends.runner import Runner
from tests.reference.stopping import Stopped, die_while_replying, watch

RING = qcmc.ising(6, 1.2)
JOBS = [
    {"beta": 1.0, "total_shots": 50_000, "seed": 1},
    {"beta": 0.5, "samples": 400, "evolution": qcmc.LOR(), "seed": 2},
    {"beta": 3.0, "evolution": qcmc.Trotter(40)},
    {"beta": 2.0, "evolution": qcmc.Exact()},
]
SPAWN = multiprocessing.get_context("spawn")


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(simulator, "_BATCH_SECONDS", 2e-3)
    monkeypatch.setattr(simulator, "_SPAN_SECONDS", 1e-9)


def solve(options, **more):
    result = qcmc.ground_state(RING, **options | more)
    return result.value, result.stderr


def assert_same_results(executor):
    for options in JOBS:
        # Workers whose BLAS has another number of threads may round differently.
        assert solve(options, executor=executor) == pytest.approx(solve(options), abs=1e-9, rel=0)
    assert executor.submit(abs, -1).result() == 1


def after_batch(monkeypatch, number, action):
    keep, kept = Runner._keep, []

    def counted(runner, *arguments):
        keep(runner, *arguments)
        kept.append(None)
        if len(kept) == number:
            action()

    monkeypatch.setattr(Runner, "_keep", counted)


class Backwards(Executor):
    """Pickles each task for a worker that has nothing cached, and finishes the newest first."""

    _max_workers = 3

    def __init__(self, monkeypatch):
        self.waiting, self.most, self.replies = {}, 0, []
        wait = executors.wait
        monkeypatch.setattr(executors, "wait", lambda *a, **k: self._finish() or wait(*a, **k))

    def submit(self, function, *arguments):
        self.waiting[future := Future()] = pickle.dumps(partial(function, *arguments))
        self.most = max(self.most, len(self.waiting))
        return future

    def _finish(self):
        future, task = self.waiting.popitem()
        executors._workplaces.clear()
        self.replies.append(pickle.loads(task)())
        future.set_result(self.replies[-1])


@pytest.mark.parametrize("options", JOBS)
@pytest.mark.parametrize("workers", [1, 3])
def test_threads_give_the_same_bits(options, workers):
    with ThreadPoolExecutor(workers) as pool:
        assert solve(options, executor=pool) == solve(options)
    assert not executors._workplaces


@pytest.mark.parametrize("options", [JOBS[0], JOBS[2]])
def test_order_of_arrival_does_not_matter_and_little_is_in_flight(monkeypatch, options):
    executor = Backwards(monkeypatch)
    assert solve(options, executor=executor) == solve(options)
    assert 3 < executor.most <= 6 < len(executor.replies)


def test_spans_of_a_window_return_sums_smaller_than_their_states(monkeypatch):
    options, executor = {"beta": 10.0, "evolution": qcmc.Trotter(60)}, Backwards(monkeypatch)
    spans = watch(monkeypatch, "filtered")
    spread = qcmc.ground_state(RING, e0=-8.1, executor=executor, **options)
    (part,) = spread.data.parts
    assert part.basis.vectors is not None
    assert sum(len(span) for _, span in spans) == len(part.basis.grid.times)
    for _, sums in executor.replies:
        assert sums.nbytes <= 16 * max(len(span) for _, span in spans) * sums.shape[1]
    monkeypatch.setattr(simulator, "_SPAN_SECONDS", 1e9)
    assert spread.value == pytest.approx(solve(options, e0=-8.1)[0], abs=1e-7)


def test_a_restart_that_cancels_every_task_is_survived():
    class Restarted(Executor):
        def submit(self, function, *arguments):
            (future := Future()).cancel()
            future.set_running_or_notify_cancel()
            return future

    with pytest.warns(qcmc.QCMCWarning, match="restarted and cancelled its tasks"):
        assert solve(JOBS[0], executor=Restarted()) == solve(JOBS[0])


def test_a_process_pool_agrees_and_its_loss_is_survived(monkeypatch):
    with ProcessPoolExecutor(2, SPAWN) as pool:
        assert_same_results(pool)
        expected, worker = solve(JOBS[0]), pool.submit(os.getpid).result()
        after_batch(monkeypatch, 3, lambda: os.kill(worker, signal.SIGTERM))
        with pytest.warns(qcmc.QCMCWarning, match="lost a worker"):
            found = solve(JOBS[0], executor=pool)
            # The pool may notice its loss only after that job.
            pool._executor_manager_thread.join()
            assert solve(JOBS[0], executor=pool) == pytest.approx(expected, abs=1e-9, rel=0)
        assert found == pytest.approx(expected, abs=1e-9, rel=0)


@pytest.mark.skipif(os.name == "nt", reason="pipes there deliver whole messages")
def test_a_worker_lost_in_the_middle_of_its_reply_is_survived():
    with (
        ProcessPoolExecutor(2, SPAWN, initializer=die_while_replying) as pool,
        pytest.warns(qcmc.QCMCWarning, match="lost a worker"),
    ):
        assert solve(JOBS[0], executor=pool) == solve(JOBS[0])


def test_a_broken_pool_that_forgets_a_task_is_survived(monkeypatch):
    """Python 3.11 never finishes a task that is submitted at the moment a pool breaks."""
    with ProcessPoolExecutor(1, SPAWN) as pool:
        pool.submit(os._exit, 1).exception()
        monkeypatch.setattr(pool, "submit", lambda *_: Future())
        with pytest.warns(qcmc.QCMCWarning, match="lost a worker"):
            assert solve(JOBS[0], executor=pool) == solve(JOBS[0])


def test_dask_agrees_survives_the_loss_of_a_worker_and_is_left_running(monkeypatch, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **local,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same_results(client)
        expected, workers = solve(JOBS[0]), set(client.run(os.getpid).values())
        after_batch(monkeypatch, 3, lambda: os.kill(min(workers), signal.SIGTERM))
        found = solve(JOBS[0], executor=client, run_file=tmp_path / "run.qcmc")
        assert found == pytest.approx(expected, abs=1e-9, rel=0)
        assert client.submit(os.getpid, pure=False).result() != min(workers)


def test_a_failure_in_a_worker_keeps_the_finished_batches(monkeypatch, tmp_path):
    path = tmp_path / "run.qcmc"
    with ThreadPoolExecutor(1) as pool, monkeypatch.context() as patch, pytest.raises(Stopped):
        before = watch(patch, "sample", stop_after=6)
        solve(JOBS[0], executor=pool, run_file=path)
    expected, after = solve(JOBS[0]), watch(monkeypatch, "sample")
    assert solve(JOBS[0], run_file=path) == expected
    names = [(plan.label, batch) for plan, batch, _ in before + after]
    assert len(names) == len(set(names))


def on_device(device, executor=None):
    problem = qcmc.Problem(qp.Z(0) + 0.5 * qp.X(0), state=[1])
    options = {"beta": 0.5, "e0": -1.2, "evolution": qcmc.Trotter(1), "ancilla_phase": "single"}
    options |= {"total_shots": 4000, "samples": 20, "seed": 1, "grouping": "qubit-wise"}
    return qcmc.ground_state(problem, device=device, executor=executor, **options).value


def test_a_used_lightning_device_goes_by_name(monkeypatch):
    used = qp.device("lightning.qubit", wires=2)
    expected = on_device(used)
    with ThreadPoolExecutor(2) as threads:
        assert on_device("lightning.qubit", threads) == expected
    assert on_device(used, Backwards(monkeypatch)) == expected


class Custom(qp.devices.DefaultQubit):
    """A simulator that its name would not bring back."""


def test_copies_of_a_seeded_device_do_not_repeat_its_stream(monkeypatch):
    monkeypatch.setattr(DeviceBackend, "batch_pairs", lambda *_: 10)
    device = Custom(wires=2, seed=1)
    assert executors.sendable_device(device, 100) is device
    assert on_device(device, Backwards(monkeypatch)) == on_device(device)


def test_what_cannot_be_spread_is_refused():
    model = qp.NoiseModel({qp.noise.op_eq(qp.RZ): qp.noise.partial_wires(qp.BitFlip, 0.01)})
    noisy = qp.add_noise(qp.device("default.mixed", wires=7), model)
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(ValueError, match="cannot be sent to the executor"):
            solve(JOBS[0], executor=pool, device=noisy)
        with pytest.raises(ValueError, match="local simulators only.*job ids"):
            solve(JOBS[0], executor=pool, device="some.provider")
    for wrong in (4, ThreadPoolExecutor, threading.Thread()):
        with pytest.raises(TypeError, match="executor must be"):
            solve(JOBS[0], executor=wrong)
