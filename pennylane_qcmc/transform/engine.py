"""The engine inside a QNode's simulator."""

from __future__ import annotations

from typing import Any

import pennylane as qp
from numpy.typing import NDArray

from pennylane_qcmc.backends.backend import Bounds, Ledger
from pennylane_qcmc.backends.device import DeviceBackend
from pennylane_qcmc.backends.simulator import EngineBackend
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.start import Start

_TAPE_SECONDS, _AMPLITUDE_SECONDS = 1e-3, 1e-9


class TrackedEngine(EngineBackend):
    """Runs whole plans without tapes, and tells the device's tracker what they stood for."""

    def __init__(
        self, blocks: Blocks, start: Start, memory_limit: int, bounds: Bounds, tracker: qp.Tracker
    ) -> None:
        super().__init__(blocks, start, memory_limit)
        self.bounds, self._tracker = bounds, tracker

    def matrices(self, plan: Plan, vectors: NDArray[Any]) -> Sums:
        """Count one circuit per time. Every noiseless round ends here, whole or in spans."""
        self._track(executions=len(plan.basis.grid.times))
        return super().matrices(plan, vectors)

    def sample(self, plan: Plan, batch: int, ledger: Ledger) -> Sums:
        """Count the batch's circuits and shots."""
        assert plan.sampling is not None
        sums = super().sample(plan, batch, ledger)
        circuits = int(plan.batches[batch].sum()) * plan.sampling.slots
        self._track(executions=circuits, **({"shots": sums.shots} if sums.shots else {}))
        return sums

    def _track(self, **counts: int) -> None:
        if self._tracker.active:
            self._tracker.update(batches=1, **counts)
            self._tracker.record()


class CompiledDevice(DeviceBackend):
    """A simulator that applies each evolution in one compiled call."""

    def seconds(self, plan: Plan) -> float:
        """Estimate a plan's running time, in which a gate costs no Python."""
        if plan.sampling:
            return super().seconds(plan)
        each = _TAPE_SECONDS + _AMPLITUDE_SECONDS * self.dimension * self.circuits.gates(plan)
        return 2 * len(plan.basis.grid.times) * each
