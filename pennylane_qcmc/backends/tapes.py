"""The circuits of a plan as PennyLane tapes, and their results as means."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pennylane as qp
from numpy.typing import NDArray
from pennylane.operation import Channel
from pennylane.tape import QuantumScript

from pennylane_qcmc.backends.mitigation import outcome_bits
from pennylane_qcmc.backends.protocols import PROTOCOLS, circuit_evolution
from pennylane_qcmc.circuits import protocols
from pennylane_qcmc.circuits.plain import PLAIN_GATES
from pennylane_qcmc.circuits.skeleton import Template, fixed_gates
from pennylane_qcmc.planning.budget import Moments
from pennylane_qcmc.planning.draws import Draws
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.readout import Setting
from pennylane_qcmc.problems.blocks import Blocks

__all__ = ["Circuits", "circuit_evolution", "folded", "in_plain_gates"]


@dataclass(frozen=True, eq=False)
class Circuits:
    """Builds the tapes of one Hamiltonian and start.

    Attributes:
        preparation: The gates that prepare the start.
        wires: One for each qubit of the Hamiltonian.
        control: The ancilla's wire.
        bits: The start as a determinant, which the ancilla-free protocol needs.
    """

    blocks: Blocks
    preparation: Sequence[Any]
    wires: tuple[Hashable, ...]
    control: Hashable
    bits: tuple[int, ...] | None = None
    _basis_changes: dict[Setting, list[Any]] = field(default_factory=dict, repr=False)
    _measurements: dict[Hashable, list[Any]] = field(default_factory=dict, repr=False)

    @qp.QueuingManager.stop_recording()
    def tape(self, plan: Plan, draws: Draws, row: int) -> QuantumScript:
        """Return one circuit: with counts over ``used_wires``, or exact means."""
        protocol, shots = PROTOCOLS[plan.protocol], int(draws.shots[row])
        gates = protocol.gates(self, plan, draws, row)
        if not shots:
            if (key := (plan.protocol, plan.observables)) not in self._measurements:
                self._measurements[key] = protocol.measurements(self, plan.observables)
            return QuantumScript(gates, self._measurements[key])
        if (setting := plan.settings[draws.setting[row]]) not in self._basis_changes:
            self._basis_changes[setting] = fixed_gates(setting.gates, self.wires)
        gates += self._basis_changes[setting]
        return QuantumScript(gates, [qp.counts(wires=protocol.wires(self))], shots=shots)

    def exact_means(self, plan: Plan, draws: Draws, results: Sequence[Any]) -> Any:
        """Return the means of circuits that ran without shots. Gradients pass through."""
        return PROTOCOLS[plan.protocol].means(self, plan, draws, results)

    def counted_means(
        self,
        plan: Plan,
        draws: Draws,
        results: Sequence[Mapping[str, float]],
        spins: Sequence[NDArray[np.float64]] | None = None,
    ) -> tuple[NDArray[np.float64], Moments]:
        """Return the means of circuits from their counts, and the moments of their values.

        ``spins`` holds for each circuit what a 0 and a 1 on each wire count as, in place of 1, -1.
        """
        means = np.zeros((len(draws), 1 + len(plan.observables)))
        moments = Moments.zeros(len(plan.settings), len(plan.observables))
        for row, (index, counts) in enumerate(zip(draws.setting, results, strict=True)):
            if not counts:
                continue
            setting, weights = plan.settings[index], np.array(list(counts.values()), float)
            bits = outcome_bits(counts)
            z = 1.0 - 2.0 * bits if spins is None else np.take_along_axis(spins[row], bits, 0)
            signs = PROTOCOLS[plan.protocol].signs(self, z)
            values = setting.values(z[:, : len(self.wires)])
            weights *= draws.shots[row] / weights.sum()
            means[row, 0] = weights @ signs / draws.shots[row]
            means[row, 1 + setting.targets] = weights * signs @ values / draws.shots[row]
            moments.shots[index] += draws.shots[row]
            moments.total[index, setting.targets] += weights @ values
            moments.squares[index, setting.targets] += weights @ values**2
        return means, moments

    def used_wires(self, plan: Plan) -> tuple[Hashable, ...]:
        """Return the wires of a plan's circuits, in the order of their counts."""
        return PROTOCOLS[plan.protocol].wires(self)

    def gates(self, plan: Plan) -> float:
        """Return roughly the gates in one of a plan's circuits."""
        terms = self.blocks.terms
        per_term = 2 + float((terms.x | terms.z).sum()) / max(1, len(terms))
        return 20 + per_term * plan.evolution.rotations(self.blocks)


def in_plain_gates(tape: QuantumScript, only_templates: bool = False) -> QuantumScript:
    """Return the tape with no template left in it, nor any state preparation or global phase."""
    gates: list[Any] = []
    for gate in tape.operations:
        kept = not isinstance(gate, Template) and (only_templates or isinstance(gate, Channel))
        gates += [gate] if kept or gate.name in PLAIN_GATES else protocols.plain_gates([gate])
    return QuantumScript(gates, tape.measurements, shots=tape.shots)


@qp.QueuingManager.stop_recording()
def folded(tape: QuantumScript, scale_factor: int) -> QuantumScript:
    """Return a circuit of plain gates in ``scale_factor`` times as many."""
    if scale_factor == 1:
        return tape
    (longer,), _ = qp.noise.fold_global(tape, scale_factor)
    # Folding wraps gates in Adjoint, which a noise model's conditions would not recognise.
    plain: dict[int, list[Any]] = {}
    gates = []
    for gate in longer.operations:
        if not isinstance(gate, qp.ops.Adjoint):
            gates.append(gate)
            continue
        if id(gate.base) not in plain:
            plain[id(gate.base)] = protocols.plain_gates([gate])
        gates += plain[id(gate.base)]
    return QuantumScript(gates, tape.measurements, shots=tape.shots)
