"""What backends share whose start is a source, and changes between circuits."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.backends.backend import Backend, Ledger
from pennylane_qcmc.backends.merged import summed
from pennylane_qcmc.backends.simulator import EngineBackend
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.planning.budget import Moments
from pennylane_qcmc.planning.draws import Draws, random_stream
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.sources import Source
from pennylane_qcmc.problems.start import Start

if TYPE_CHECKING:
    from pennylane_qcmc.backends.machine import Machine
    from pennylane_qcmc.backends.mitigation import Mitigation
    from pennylane_qcmc.backends.traffic import Traffic

Means = tuple[NDArray[np.float64], Moments | None]


class SourceBackend(Backend):
    """The engine takes one start at a time. A device gets each circuit with its own."""

    def __init__(self, plain: Backend, source: Source, memory_limit: int) -> None:
        self.blocks, self.name, self.needs_shots = plain.blocks, plain.name, plain.needs_shots
        self.pair_per_shot, self.thread_safe = plain.pair_per_shot, plain.thread_safe
        self._plain, self._limit, self._device = plain, memory_limit, None
        if not isinstance(plain, EngineBackend):
            from pennylane_qcmc.backends.drawn_starts import drawing_starts

            self._device = drawing_starts(plain, source)

    def batch_pairs(self, evolution: Evolution, n_times: int, slots: int, n_values: int) -> int:
        """Return how many pairs to run at a time."""
        if self._device or evolution.random:
            return self._plain.batch_pairs(evolution, n_times, slots, n_values)
        return super().batch_pairs(evolution, n_times, slots, n_values)

    def sample(self, plan: Plan, batch: int, ledger: Ledger) -> Sums:
        """Run one batch."""
        if self._device:
            self.require_within_limits(plan, ledger)
            return self._device.sample(plan, batch, ledger)
        if not plan.merges:
            return super().sample(plan, batch, ledger)
        return summed(plan, batch, self._by_start(plan, batch, random_stream(plan, batch, "shots")))

    @abstractmethod
    def _by_start(
        self, plan: Plan, batch: int, rng: np.random.Generator
    ) -> Iterator[tuple[Draws, NDArray[np.float64]]]:
        """Share each replica's circuits among the starts, and yield each start's with its means."""

    @property
    def machine(self) -> Machine:
        """What the device reports of itself."""
        return self._plain.machine

    def traffic(self, plan: Plan) -> Traffic:
        """Return what a sampled plan would send, with the gates that draw its start."""
        assert self._device is not None
        return self._device.traffic(plan, self.load(plan))

    def violations(self, plan: Plan) -> list[str]:
        """Describe the limits that a plan would cross, with the gates that draw its start."""
        return self._device.violations(plan, self.load) if self._device else []

    def least_shots(self, *, final: bool) -> int:
        """Return the fewest shots worth sending for a circuit."""
        return self._plain.least_shots(final=final)

    def mitigation_for(self, plan: Plan) -> Mitigation | None:
        """Return the techniques with which a plan runs."""
        return self._plain.mitigation_for(plan)

    def allows(self, plan: Plan, mitigation: Mitigation) -> bool:
        """Say whether a plan can run with these techniques. A reference needs one known start."""
        return not mitigation.reference and (self._device or self._plain).allows(plan, mitigation)

    def _from(self, start: Start) -> Backend:
        if self._device is None:
            return EngineBackend(self.blocks, start, self._limit)
        from pennylane_qcmc.backends.drawn_starts import starting_from

        return starting_from(self._plain, start)
