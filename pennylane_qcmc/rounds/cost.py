"""What a design costs. Plans, limits and results all take their counts from here."""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from pennylane_qcmc.backends.backend import Backend
from pennylane_qcmc.circuits.counting import two_qubit_gates
from pennylane_qcmc.circuits.sizes import thinned
from pennylane_qcmc.planning.enumeration import different_circuits
from pennylane_qcmc.planning.evolutions import Evolution, Exact
from pennylane_qcmc.planning.sources import PerturbedState
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.rounds.design import Design
from pennylane_qcmc.rounds.experiment import Experiment

if TYPE_CHECKING:
    from pennylane_qcmc.backends.largest import LargestCircuit
    from pennylane_qcmc.backends.load import Load
    from pennylane_qcmc.backends.traffic import Traffic


def evolution_gates(
    blocks: Blocks, evolution: Evolution, start: Start | None, protocol: str = "ancilla"
) -> int:
    """Count the two-qubit gates up to the readout; for very many terms, from a sample of them."""
    sample, scale = thinned(blocks) if evolution.faithful else (blocks, 1.0)
    return round(scale * two_qubit_gates(sample, evolution, start, protocol))


def steps_within(
    blocks: Blocks, evolution: Evolution, start: Start | None, gates: float, most: int
) -> int:
    """Return the steps, up to ``most``, that fit in so many gates, or 0 if the evolution cannot."""
    if math.isinf(gates):
        return most

    def count(steps: int) -> int:
        return evolution_gates(blocks, evolution.with_steps(evolution.steps or steps), start)

    return bisect_right(range(1, most + 1), gates, key=count)


@dataclass(frozen=True, eq=False)
class Cost:
    """One round on one machine. Each figure is worked out when it is first asked for.

    Attributes:
        experiment: With the problem's own start.
        backend: The one for the design's origin. Only the figures of a device need it.
    """

    design: Design
    experiment: Experiment
    backend: Backend | None = None

    @cached_property
    def two_qubit_gates(self) -> int | None:
        """Those of its largest circuit on fully coupled qubits; ``None`` for exact evolution."""
        plan, blocks = self.design.plan, self.experiment.blocks
        if isinstance(plan.evolution, Exact):
            return None
        if plan.evolution.random or plan.protocol == "ancilla-free":
            return self._circuit.counts.two_qubit if plan.sampling and self._start else None
        read = plan.settings if plan.total_shots else ()
        readout = max((setting.two_qubit_gates for setting in read), default=0)
        source = self.design.origin and self.design.origin.source
        start = None if source else self._start
        gates = evolution_gates(blocks, plan.evolution, start, plan.protocol) + readout
        if isinstance(source, PerturbedState):
            gates += evolution_gates(blocks, source.evolution, self._start)
            gates += source.operators.controlled_gates
        return gates

    @property
    def depth(self) -> int | None:
        """That of the same circuit, for a sampled round."""
        if (gates := self.two_qubit_gates) is None:
            return None
        counts = self._circuit.counts
        return round(counts.depth * max(1, gates) / max(1, counts.two_qubit))

    @property
    def is_scaled(self) -> bool:
        """Whether gates and depth are scaled up from a sample of the terms."""
        return self.two_qubit_gates is not None and self._circuit.scale > 1

    @property
    def circuits(self) -> int:
        """The different circuits, with those that a device's mitigation adds."""
        if (traffic := self.traffic) is not None:
            return traffic.circuits
        sampling = self.design.plan.sampling
        return different_circuits(sampling) if sampling else 0

    @cached_property
    def load(self) -> Load | None:
        """What its largest circuit asks of a machine that runs gates, once it is routed."""
        return self.backend.load(self.design.plan) if self.backend else None

    @cached_property
    def traffic(self) -> Traffic | None:
        """The circuits, jobs and seconds that it takes on that machine."""
        return self.backend.traffic(self.design.plan) if self.backend and self.load else None

    @property
    def violations(self) -> list[str]:
        """The provider's limits that it would cross, in words."""
        return self.backend.violations(self.design.plan) if self.backend else []

    @property
    def _start(self) -> Start | None:
        origin = self.design.origin
        return (origin and origin.start) or self.experiment.start

    @cached_property
    def _circuit(self) -> LargestCircuit:
        from pennylane_qcmc.backends.largest import LargestCircuit

        assert self._start is not None
        return LargestCircuit.of(self.design.plan, self.experiment.blocks, self._start)
