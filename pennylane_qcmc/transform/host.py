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
from pennylane_qcmc.backends.runner import Runner
from pennylane_qcmc.backends.select import uses_engine
from pennylane_qcmc.backends.tapes import Circuits
from pennylane_qcmc.pennylane_private import copy_of_simulator, generator_of
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.transform.circuit import UserCircuit, find_start, numeric
from pennylane_qcmc.transform.engine import TrackedEngine
from pennylane_qcmc.transform.piped import PipedDevice

# Within so many times 1 / beta, the classical bound on the lowest level serves a noiseless run
# as it is. No round then has to find that level, and E0 does not move with the arguments.
_NEAR = 2.0


@dataclass(frozen=True, eq=False)
class Host:
    """Where the Hadamard tests of a user's circuit run.

    Attributes:
        device: The QNode's, or for a built-in simulator a copy with the wires needed.
        wires: The device's label for each of the circuit's wires.
    """

    source: UserCircuit
    options: Options
    device: Any
    wires: tuple[Hashable, ...]
    control: Hashable
    bounds: Bounds

    @classmethod
    def open(
        cls, source: UserCircuit, options: Options, device: Any, later: qp.CompilePipeline
    ) -> Host:
        """Find room for the ancilla, and put the ``later`` transforms before the device."""
        offered = device.wires
        if offered and (stray := [wire for wire in source.wires if wire not in offered]):
            raise ValueError(
                f"The circuit or the Hamiltonian acts on wires {stray}, which are not among the "
                f"device's wires {list(offered)}. Add them to the device."
            )
        wires, control = source.wires, source.spare_wire(offered)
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
        bounds = source.bounds(undisturbed=not later)
        low, high = bounds.ground
        if (
            options.e0 is None
            and not options.sampled
            and source.request.beta * (high - low) <= _NEAR
        ):
            bounds = bounds.with_ground(low, low)
        piped = PipedDevice(device, later) if later else device
        return cls(source, options, piped, wires, control, bounds)

    @qp.QueuingManager.stop_recording()
    def circuits(self, gates: Sequence[Operator]) -> Circuits:
        """Return the builder of tapes that begin with ``gates``, given on the circuit's wires."""
        source = self.source
        if self.wires != source.wires:
            labels = dict(zip(source.wires, self.wires, strict=True))
            gates = [gate.map_wires(labels) for gate in gates]
        bits = source.start.bits if source.start else None
        return Circuits(source.blocks, list(gates), self.wires, self.control, bits)

    def run(self, gates: Sequence[Operator] | None = None) -> Run:
        """Begin a run that starts with the circuit's own gates, or with other numeric ones."""
        experiment = self.source.experiment(self.bounds)
        experiment = experiment if gates is None else replace(experiment, start=None)
        return Run.of(experiment, self.options, Runner(self.backend(gates), self.options.progress))

    def backend(self, gates: Sequence[Operator] | None = None) -> Backend:
        """Return a backend for the circuit's own gates, or for other numeric ones."""
        source, limit = self.source, self.options.memory_limit
        start = source.start if gates is None else None
        gates = numeric(source.gates) if gates is None else gates
        if uses_engine(self.device) and (
            start := start or find_start(gates, source.wires, math.inf)
        ):
            return TrackedEngine(source.blocks, start, limit, self.bounds, self.device.tracker)
        return DeviceBackend(self.device, self.circuits(gates), self.bounds, limit)


def drawn_seed(device: Any) -> int | None:
    """Return a seed from a simulator's own generator, so that seeding the device repeats a run."""
    generator = generator_of(device)
    return int(generator.integers(2**32)) if generator else None


def _needs_ancilla(options: Options) -> bool:
    return options.protocol != "ancilla-free" or not options.sampled
