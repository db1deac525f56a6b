"""Spreads work over a caller's executor or Dask client, which is never shut down here."""

from __future__ import annotations

import os
import pickle
import secrets
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any

from pennylane_qcmc.backends import devices
from pennylane_qcmc.backends.backend import Backend
from pennylane_qcmc.backends.select import uses_engine
from pennylane_qcmc.blas import one_blas_thread
from pennylane_qcmc.errors import warn
from pennylane_qcmc.planning.plan import Plan

#: A module-level function of a backend, a plan and which part of the plan to run.
Work = Callable[[Any, Plan, Any], Any]

_CACHED_JOBS = 2
_WATCH_SECONDS = 0.5  # How often a silent process pool is checked for dead workers.
# Both are keyed by process id: a forked worker must not use its parent's devices or held locks.
_workplaces: dict[tuple[int, str], _Workplace] = {}
_turns: dict[int, threading.RLock] = {}


@dataclass(eq=False)
class _Workplace:
    """A job's backend in one process. Keeping the plan keeps what was derived from it."""

    backend: Backend
    plan: Plan | None = None


@dataclass(eq=False)
class Spreader:
    """Runs parts of plans on an executor, with a bounded number in flight.

    Attributes:
        build: A picklable function that makes the job's backend, called once in each worker.
    """

    executor: Any
    build: Callable[[], Backend]
    _job: str = field(default_factory=lambda: secrets.token_hex(8))
    _broken: bool = False

    def map(
        self, work: Work, backend: Backend, plan: Plan, parts: Iterable[Any], most: int = 2**30
    ) -> Generator[tuple[Any, Any], None, None]:
        """Yield each part with its outcome as it completes.

        No part starts more than ``most`` places after the first unfinished one, which bounds what
        a caller has to hold in order to use the outcomes in order.
        """
        waiting, flight = enumerate(parts), dict[Future[Any], tuple[int, Any]]()
        lost: list[tuple[int, Any]] = []
        # A copy of the plan leaves its cached tables behind.
        task = partial(_perform, self._job, self.build, work, replace(plan))
        executor, workers = _connect(self.executor)
        _workplaces[os.getpid(), self._job] = _Workplace(backend, plan)
        sent = 0
        try:
            while True:
                ahead = sent - min((place for place, _ in flight.values()), default=sent)
                room = 0 if self._broken else min(2 * workers - len(flight), most - ahead)
                for entry in islice(waiting, room):
                    sent += 1
                    try:
                        flight[executor.submit(task, entry[1])] = entry
                    except BrokenExecutor:
                        lost.append(entry)
                        self._give_up()
                if not flight:
                    break
                finished = wait(flight, _WATCH_SECONDS, FIRST_COMPLETED).done
                if not finished and _has_dead_worker(executor):
                    _unblock(executor)
                    lost.extend(flight.values())
                    flight.clear()
                    self._give_up()
                # Whatever succeeded is handed on, and so stored, before a failure is raised.
                for future in sorted(finished, key=lambda done: _failure(done) is not None):
                    entry = flight.pop(future)
                    if isinstance(_failure(future), BrokenExecutor | CancelledError):
                        lost.append(entry)
                        self._give_up()
                    else:
                        yield entry[1], future.result()
            for _, part in (*sorted(lost), *waiting):
                yield part, work(backend, plan, part)
        finally:
            for future in flight:
                future.cancel()
            _workplaces.pop((os.getpid(), self._job), None)

    def _give_up(self) -> None:
        if not self._broken:
            self._broken = True
            warn(
                "The executor lost a worker, or was restarted and cancelled its tasks, so the job "
                "goes on in this process, with the same result."
            )


def check_executor(executor: Any) -> None:
    """Refuse what is neither a ``concurrent.futures`` executor nor a Dask client."""
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(
            "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(), or a "
            f"Dask Client, got {executor!r}"
        )


def sendable_device(device: Any, total_shots: int | None) -> Any:
    """Return what workers open their device from: a name, a built-in simulator, or ``None``.

    A plugin's object is never sent: its copies would repeat one random stream, and might carry
    credentials. Built-in simulators are seeded for each batch, so theirs do not.
    """
    if uses_engine(device):
        return None
    name = devices.device_name(device)
    if devices.is_remote(device):
        raise ValueError(
            f"An executor spreads local simulators only, and {name} is not known to be one. "
            "A provider's job ids must reach the run file at once, so leave executor out."
        )
    if isinstance(device, str):
        return device
    # Lightning cannot be pickled once it has run, and a plain simulator is no more than its name.
    if devices.is_plain_simulator(device) and (total_shots or not device.shots):
        return name
    if devices.is_built_in(device):
        with suppress(pickle.PicklingError, TypeError, AttributeError):
            pickle.dumps(device)
            return device
    raise ValueError(
        f"This {name} device cannot be sent to the executor's workers. Give its name, if it needs "
        "no other settings, or leave executor out."
    )


def _failure(future: Future[Any]) -> BaseException | None:
    """Return what a finished future raised. Dask cancels all of them when it restarts."""
    return CancelledError() if future.cancelled() else future.exception()


def _has_dead_worker(executor: Any) -> bool:
    """Say whether a process pool has lost a worker, which it does not always report.

    If the worker died in the middle of a reply, the pool waits for the rest for ever. And Python
    3.11 forgets a task that is submitted just as the pool breaks.
    """
    if not isinstance(executor, ProcessPoolExecutor):
        return False
    return any(worker.exitcode for worker in list((executor._processes or {}).values()))


def _unblock(pool: Any) -> None:
    """End the stream of a broken pool's replies, so that its owner can shut it down.

    The other workers hold that stream open. The pool itself ends them once it knows of its loss.
    """
    for worker in list(pool._processes.values()):
        worker.terminate()
    pool._result_queue._writer.close()


def _connect(executor: Any) -> tuple[Any, int]:
    """Return an object whose ``submit`` gives standard futures, and how many tasks it can run."""
    if hasattr(executor, "get_executor"):
        # A cluster that scales on demand has no workers until it sees tasks waiting.
        return executor.get_executor(pure=False), max(2, sum(executor.nthreads().values()))
    return executor, getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def _perform(job: str, build: Callable[[], Backend], work: Work, plan: Plan, part: Any) -> Any:
    """Run one part in a worker."""
    key = os.getpid(), job
    with _turns.setdefault(os.getpid(), threading.RLock()):
        if (place := _workplaces.get(key)) is None:
            for old in list(_workplaces)[: 1 - _CACHED_JOBS]:
                _workplaces.pop(old, None)
            place = _workplaces[key] = _Workplace(build())
        if place.plan is None or place.plan.label != plan.label:
            place.plan = plan
        plan = place.plan
        # PennyLane's queue of gates is global and its devices hold state, so threads take turns.
        if not place.backend.thread_safe:
            return work(place.backend, plan, part)
    with one_blas_thread():
        return work(place.backend, plan, part)
