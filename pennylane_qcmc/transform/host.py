"""A QNode's device, made ready for the circuits of one estimate."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pennylane as qp
from pennylane.operation import Operator

from pennylane_qcmc.backends.backend import Backend, Bounds
from pennylane_qcmc.backends.device import DeviceBackend
from pennylane_qcmc.backends.devices import (
    SIMULATOR_CLASSES,
    is_plain_simulator,
    is_qiskit,
    needs_shots,
)
from pennylane_qcmc.backends.select import uses_engine
from pennylane_qcmc.backends.tapes import Circuits
from pennylane_qcmc.pennylane_private import copy_of_simulator, generator_of
from pennylane_qcmc.solvers.options import Options
from pennylane_qcmc.transform.engine import TrackedEngine
from pennylane_qcmc.transform.piped import PipedDevice
from pennylane_qcmc.transform.subject import Subject, find_start, numeric

# Within so many times 1 / beta, the classical bound on the lowest level serves for E0 as it is.
# No round then has to find that level, and E0 does not move with the arguments.
_NEAR_SAMPLED, _NEAR_EXACT = 1.0, 2.0


@dataclass(frozen=True, eq=False)
class Host:
    """Where a subject's circuits run.

    Attributes:
        device: The QNode's, or for a built-in simulator a copy with the wires needed.
        wires: The device's label for each of the subject's wires.
    """

    subject: Subject
    options: Options
    device: Any
    wires: tuple[Hashable, ...]
    control: Hashable
    bounds: Bounds

    @classmethod
    def open(
        cls, subject: Subject, options: Options, device: Any, later: qp.CompilePipeline
    ) -> Host:
        """Find room for the ancilla, and put the ``later`` transforms before the device."""
        offered = device.wires
        if offered and (stray := [wire for wire in subject.wires if wire not in offered]):
            raise ValueError(
                f"The circuit or the Hamiltonian acts on wires {stray}, which are not among the "
                f"device's wires {list(offered)}. Add them to the device."
            )
        wires, control = subject.wires, subject.spare_wire(offered)
        if is_plain_simulator(device) and not later:
            # Nothing here can tell one label from another, and states come in this order.
            wires, control = tuple(range(len(wires))), len(wires)
            device = copy_of_simulator(device, [*wires, control], options.seed)
        elif type(device).__name__ in SIMULATOR_CLASSES:
            grown = list(dict.fromkeys([*offered, control])) if offered else None
            device = copy_of_simulator(device, grown, options.seed)
        elif offered and control not in offered and _needs_ancilla(options):
            raise ValueError(
                f"The Hadamard test needs a spare wire for its ancilla, and {device.name} has no "
                f"wire {control!r} beside {list(offered)}. Add one wire to the device."
            )
        if needs_shots(device) and not options.total_shots:
            raise ValueError(f"The device {device.name} needs shots: set them, or give total_shots")
        if later and is_qiskit(device):
            raise ValueError(
                "Qiskit compiles QCMCExpval's circuits itself, so no transform can follow it on "
                f"{device.name}. Apply {later[0]} before QCMCExpval."
            )
        bounds = subject.bounds(undisturbed=not later)
        low, high = bounds.ground
        near = _NEAR_SAMPLED if options.sampled else _NEAR_EXACT
        if options.e0 is None and subject.request.beta * (high - low) <= near:
            bounds = replace(bounds, ground=(low, low))
        piped = PipedDevice(device, later) if later else device
        return cls(subject, options, piped, wires, control, bounds)

    @qp.QueuingManager.stop_recording()
    def circuits(self, gates: Sequence[Operator]) -> Circuits:
        """Return the builder of tapes that begin with ``gates``, given on the subject's wires."""
        subject = self.subject
        if self.wires != subject.wires:
            labels = dict(zip(subject.wires, self.wires, strict=True))
            gates = [gate.map_wires(labels) for gate in gates]
        bits = subject.start.bits if subject.start else None
        return Circuits(subject.blocks, list(gates), self.wires, self.control, bits)

    def backend(self, gates: Sequence[Operator] | None = None) -> Backend:
        """Return a backend for the subject's own gates, or for other numeric ones."""
        subject, limit = self.subject, self.options.memory_limit
        start = subject.start if gates is None else None
        gates = numeric(subject.gates) if gates is None else gates
        if uses_engine(self.device) and (
            start := start or find_start(gates, subject.wires, math.inf)
        ):
            return TrackedEngine(subject.blocks, start, limit, self.bounds, self.device.tracker)
        return DeviceBackend(self.device, self.circuits(gates), self.bounds, limit)


def drawn_seed(device: Any) -> int | None:
    """Return a seed from a simulator's own generator, so that seeding the device repeats a run."""
    generator = generator_of(device)
    return int(generator.integers(2**32)) if generator else None


def _needs_ancilla(options: Options) -> bool:
    return options.protocol == "ancilla" or not options.sampled
