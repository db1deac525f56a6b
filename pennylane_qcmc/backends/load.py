"""What a round's largest circuit asks of a machine, once it is routed."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, field, replace

import numpy as np

from pennylane_qcmc.backends.largest import LargestCircuit
from pennylane_qcmc.backends.machine import Machine
from pennylane_qcmc.backends.providers.provider import Provider
from pennylane_qcmc.backends.providers.routing import best_qubits, routed
from pennylane_qcmc.backends.tapes import Circuits
from pennylane_qcmc.circuits.plain_circuit import PlainCircuit
from pennylane_qcmc.planning.draws import all_pairs
from pennylane_qcmc.planning.plan import Plan

#: With a lower chance than this of running without a fault, a circuit gives no signal to speak of.
LEAST_FIDELITY = 0.1
# A longer circuit has only so many of its gates routed, and the result is scaled up.
_MOST_ROUTED = 20_000
# In a machine's own gates, each two-qubit gate comes with about so many pulses.
_PULSES_PER_GATE = 2


@dataclass(frozen=True)
class Load:
    """One circuit on one machine, before any folding.

    Attributes:
        machine: With the error rates of the qubits that the circuit is put on.
        written: Its two-qubit gates if any qubit could meet any other.
        gates: Those with swaps.
        layers: Their depth.
        pulses: Its one-qubit gates.
        sample: The routed circuit, or as much of a like one as is quick to build.
        scale: How many times longer than ``sample`` it is.
    """

    machine: Machine
    width: int
    written: int
    gates: int
    layers: int
    pulses: int
    sample: PlainCircuit = field(compare=False, repr=False)
    scale: float = 1.0

    @classmethod
    def of(cls, circuits: Circuits, provider: Provider, plan: Plan) -> Load:
        """Build and route the plan's circuit that has the dearest readout."""
        assert circuits.start is not None
        steps, scale, tail = plan.evolution.steps or 1, 1.0, 0
        if steps > 2 and circuits.gates(plan) > _MOST_ROUTED:
            plan, scale = replace(plan, evolution=plan.evolution.with_steps(2)), steps / 2
        if plan.sampling is None:
            draws = all_pairs(plan).take(np.array([-1]))
        else:
            largest = LargestCircuit.of(plan, circuits.blocks, circuits.start)
            circuits, plan, draws = largest.circuits, largest.plan, largest.draws
            scale *= largest.scale
            tail = len(plan.settings[draws.setting[0]].gates) if plan.total_shots else 0
        whole = PlainCircuit.of(circuits.tape(plan, draws, 0).operations, circuits.used_wires(plan))
        circuit = replace(whole, basis_change=tail)
        if (size := len(circuit.kinds)) > _MOST_ROUTED:
            columns = circuit.kinds, circuit.qubits, circuit.angles
            front = circuit.with_gates(*(column[:_MOST_ROUTED] for column in columns))
            circuit, scale = replace(front, basis_change=0), scale * size / _MOST_ROUTED
        return cls._routed(circuit, provider).times(scale)

    @classmethod
    def _routed(cls, circuit: PlainCircuit, provider: Provider) -> Load:
        machine, qubits, written = provider.machine, provider.qubits, circuit.two_qubit_gates
        pulses = len(circuit.kinds) - written
        if machine.couplings:
            # Where the provider's compiler routes, a run needs no router of its own.
            with contextlib.suppress(ValueError):
                qubits = qubits or best_qubits(machine, circuit)
                circuit = routed(circuit, machine.edges(qubits))
            pulses = _PULSES_PER_GATE * circuit.two_qubit_gates
        sizes = circuit.two_qubit_gates, circuit.two_qubit_depth, pulses
        return cls(machine.on(qubits), len(circuit.reads), written, *sizes, circuit)

    def times(self, factor: float) -> Load:
        """Return the load of a like circuit that is so many times longer."""
        sizes = {
            n: round(factor * getattr(self, n)) for n in ("written", "gates", "layers", "pulses")
        }
        return replace(self, scale=factor * self.scale, **sizes)

    @property
    def faults(self) -> float:
        """The mean number of gates that go wrong in a shot. Unknown rates are taken as typical."""
        machine = self.machine.or_typical
        assert machine.two_qubit is not None
        rates = np.minimum([machine.two_qubit, machine.one_qubit], 0.999)
        return float(-np.log1p(-rates) @ [self.gates, self.pulses])

    @property
    def fidelity(self) -> float | None:
        """The chance that no gate goes wrong, if the machine reports its errors."""
        return None if self.machine.two_qubit is None else math.exp(-self.faults)

    @property
    def has_signal(self) -> bool:
        """Whether enough shots are faultless, as far as is known."""
        return self.fidelity is None or self.fidelity >= LEAST_FIDELITY

    def gates_for(self, faults: float) -> int:
        """Return the two-qubit gates, before routing, of a like circuit with so many faults."""
        return int(max(1, self.written) * faults / (self.faults or 1e-12))

    def describe(self) -> str:
        """Say how long the circuit is, and how often it runs without a fault."""
        chance = f"{math.exp(-self.faults):.0%}" if self.faults < 4 else "under 2%"
        return f"{chance} of the shots get through {self.gates:,} two-qubit gates without a fault"
