"""Runs the rounds of a job on a backend, batch by batch."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from pennylane_qcmc.backends.backend import Backend, Progress
from pennylane_qcmc.errors import warn
from pennylane_qcmc.estimation.sums import Sums, join
from pennylane_qcmc.planning.evolutions import LOR
from pennylane_qcmc.planning.plan import Plan

_HOUR = 3600
_BAR_DELAY = 2.0
_JOIN_EVERY = 64


class Runner:
    """Carries out plans, with a progress bar on long work and a warning before very long work."""

    def __init__(self, backend: Backend, progress: bool | None) -> None:
        self.backend, self._progress = backend, progress
        self._warned = False

    def run(self, plan: Plan) -> Sums:
        """Run a whole plan."""
        self._warn_if_slow(plan)
        if plan.sampling is None:
            with self._bar(plan, len(plan.basis.grid.times), "times") as advance:
                return self.backend.quadrature(plan, advance)
        batches: list[Sums] = []
        with self._bar(plan, plan.sampling.pairs, "pairs") as advance:
            for batch, sizes in enumerate(plan.batches):
                batches.append(self.backend.sample(plan, batch, {}))
                if len(batches) == _JOIN_EVERY:
                    batches = [join(batches)]
                advance(int(sizes.sum()))
        return join(batches)

    def _warn_if_slow(self, plan: Plan) -> None:
        hours = self.backend.seconds(plan) / _HOUR
        if hours < 1 or self._warned:
            return
        self._warned = True
        if isinstance(plan.evolution, LOR) and plan.sampling:
            faster = f"LOR needs {plan.evolution.steps} steps here; Trotter() needs far fewer."
        elif self.backend.pair_per_shot:
            faster = "Fewer steps or shots, a lower beta or a smaller problem would be faster."
        else:
            faster = (
                'The device "qcmc.qubit" evolves each time once on the compiled engine and is '
                "far faster; on this one, a smaller `samples` means fewer circuits."
            )
        warn(f"This job may take about {hours:.2g} hours on {self.backend.name}. {faster}")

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
