"""Runs the rounds of a job on a backend, batch by batch."""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from pennylane_qcmc.backends.backend import Backend, Progress
from pennylane_qcmc.backends.executors import Spreader, Work
from pennylane_qcmc.backends.simulator import EngineBackend
from pennylane_qcmc.errors import warn
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.estimation.tally import Tally
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.runfile.writer import RunFile

_HOUR = 3600
_BAR_DELAY = 2.0


class Runner:
    """Carries out plans, with a progress bar on long work and a warning before very long work.

    How a plan is cut up and added depends on the plan alone, so neither an executor nor a run
    file changes a result.
    """

    def __init__(
        self,
        backend: Backend,
        progress: bool | None,
        spreader: Spreader | None = None,
        run_file: RunFile | None = None,
    ) -> None:
        self.backend, self._progress = backend, progress
        self._spreader, self.run_file = spreader, run_file
        self._warned: set[str] = set()

    def wrapped(self, wrap: Callable[[Backend], Backend]) -> Runner:
        """Return a runner of the backend that a picklable function makes of this one's."""
        spreader = self._spreader
        if spreader is not None:
            spreader = Spreader(spreader.executor, partial(_wrapped, wrap, spreader.build))
        return Runner(wrap(self.backend), self._progress, spreader, self.run_file)

    def run(self, plan: Plan) -> Sums:
        """Run what is left of a plan. With a run file, the plan must have been entered in it."""
        if self.run_file:
            tally = self.run_file.stored.rounds[plan.label].tally
        else:
            tally = Tally(len(plan.batches) if plan.sampling else 1)
        if tally.done < tally.n_batches:
            self._warn_if_slow(plan)
            if plan.sampling:
                with self._bar(plan, plan.sampling.pairs, "pairs") as advance:
                    self._sample(plan, tally, advance)
            else:
                with self._bar(plan, len(plan.basis.grid.times), "times") as advance:
                    self._keep(plan, tally, 0, self._integrate(plan, advance))
        return tally.total()

    def warn_once(self, subject: str, message: str) -> None:
        """Give a warning, unless this job has had one on the subject."""
        if subject not in self._warned:
            self._warned.add(subject)
            warn(message)

    def _sample(self, plan: Plan, tally: Tally, advance: Progress) -> None:
        advance(sum(int(sizes.sum()) for b, sizes in enumerate(plan.batches) if b in tally))
        left = [batch for batch in range(tally.n_batches) if batch not in tally]

        def ledger(batch: int) -> Any:
            return self.run_file.ledger(plan.label, batch) if self.run_file else {}

        # A worker cannot reach the file, so it gets a copy of the ledger and sends it back.
        parts = ((b, dict(ledger(b)) if self._spreader else ledger(b)) for b in left)
        with closing(self._map(_sample, plan, parts)) as outcomes:
            for (batch, _), (sums, entries) in outcomes:
                self._keep(plan, tally, batch, sums)
                if self._spreader:
                    ledger(batch).update(entries)
                advance(int(plan.batches[batch].sum()))

    def _integrate(self, plan: Plan, advance: Progress) -> Sums:
        backend = self.backend
        if isinstance(backend, EngineBackend) and len(spans := backend.spans(plan)) > 1:
            return backend.matrices(plan, self._filter(backend, plan, spans, advance))
        if self._spreader is None:
            return backend.quadrature(plan, advance)
        ((_, sums),) = self._map(_integrate, plan, [None])
        return sums

    def _filter(
        self, backend: EngineBackend, plan: Plan, spans: list[range], advance: Progress
    ) -> Any:
        """Add the filtered sums of the spans of times, in order whenever they arrive."""
        done, vectors = 0, backend.no_vectors(plan)
        saved = self.run_file.stored.rounds[plan.label].partial if self.run_file else None
        if saved and saved[1].shape == vectors.shape and saved[0] in [s.stop for s in spans]:
            done, vectors[:] = saved
        advance(done)
        arrived = {}
        left = [span for span in spans if span.start >= done]
        with closing(self._map(_filter, plan, left, backend.spans_at_once(plan))) as outcomes:
            for span, outcome in outcomes:
                arrived[span.start] = span.stop, *outcome
                while done in arrived:
                    done, rows, sums = arrived.pop(done)
                    vectors[rows] += sums
                    if self.run_file:
                        self.run_file.keep_partial(plan.label, done, vectors)
                advance(len(span))
                outcome = sums = None  # They may be large, and the next span needs the room.
        return vectors

    def _map(
        self, work: Work, plan: Plan, parts: Iterable[Any], most: int = 2**30
    ) -> Generator[tuple[Any, Any], None, None]:
        if self._spreader:
            return self._spreader.map(work, self.backend, plan, parts, most)
        return ((part, work(self.backend, plan, part)) for part in parts)

    def _keep(self, plan: Plan, tally: Tally, batch: int, sums: Sums) -> None:
        span = tally.add(batch, replace(sums, basis=plan.basis))
        if self.run_file:
            self.run_file.keep_batch(plan.label, span, tally.pieces[span])

    def _warn_if_slow(self, plan: Plan) -> None:
        hours = self.backend.seconds(plan) / _HOUR
        if hours < 1:
            return
        if plan.evolution.random and plan.sampling:
            faster = f"LOR needs {plan.evolution.steps} steps here; Trotter() needs far fewer."
        elif self.backend.pair_per_shot:
            faster = "Fewer steps or shots, a lower beta or a smaller problem would be faster."
        else:
            faster = (
                'The device "qcmc.qubit" evolves each time once on the compiled engine and is '
                "far faster; on this one, a smaller `samples` means fewer circuits."
            )
        self.warn_once(
            "time", f"This job may take about {hours:.2g} hours on {self.backend.name}. {faster}"
        )

    @contextmanager
    def _bar(self, plan: Plan, total: int, unit: str) -> Iterator[Progress]:
        shown = sys.stderr is not None and sys.stderr.isatty()
        if not (shown if self._progress is None else self._progress):
            yield lambda count: None
            return
        from tqdm import tqdm

        with tqdm(
            total=total, desc=plan.label, unit=f" {unit}", delay=_BAR_DELAY, leave=False
        ) as bar:
            yield bar.update


def _wrapped(wrap: Callable[[Backend], Backend], build: Callable[[], Backend]) -> Backend:
    return wrap(build())


def _sample(backend: Backend, plan: Plan, part: tuple[int, Any]) -> tuple[Sums, Any]:
    batch, ledger = part
    return backend.sample(plan, batch, ledger), ledger


def _integrate(backend: Backend, plan: Plan, part: None) -> Sums:
    return backend.quadrature(plan, lambda count: None)


def _filter(backend: EngineBackend, plan: Plan, span: range) -> tuple[slice, Any]:
    return backend.filtered(plan, span)
