"""The circuits of a plan as PennyLane tapes, and their results as means."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pennylane as qp
from numpy.typing import NDArray
from pennylane.operation import Channel
from pennylane.tape import QuantumScript

from pennylane_qcmc.backends.mitigation.charges import known_charges
from pennylane_qcmc.backends.mitigation.reading import Reader, outcome_bits
from pennylane_qcmc.backends.protocols import PROTOCOLS, circuit_evolution
from pennylane_qcmc.backends.wiring import Wiring
from pennylane_qcmc.circuits import protocols
from pennylane_qcmc.circuits.plain import PLAIN_GATES
from pennylane_qcmc.circuits.skeleton import Template, fixed_gates
from pennylane_qcmc.planning.draws import Draws, draw
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.readout import Charge, Setting
from pennylane_qcmc.problems.blocks import Blocks

__all__ = ["Circuits", "circuit_evolution", "in_plain_gates"]


@dataclass(frozen=True, eq=False)
class Circuits(Wiring):
    """Builds the tapes of one Hamiltonian and start."""

    _basis_changes: dict[Setting, list[Any]] = field(default_factory=dict, repr=False)
    _measurements: dict[Hashable, list[Any]] = field(default_factory=dict, repr=False)

    #: Whether every circuit begins with ``preparation`` and nothing else.
    one_start: ClassVar[bool] = True

    def draws(self, plan: Plan, batch: int) -> Draws:
        """Return the circuits of one batch of a sampled plan."""
        return draw(plan, self.blocks, batch)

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
        self, plan: Plan, draws: Draws, results: Sequence[Mapping[str, float]]
    ) -> NDArray[np.float64]:
        """Return the means of circuits from their counts."""
        means = np.zeros((len(draws), 1 + len(plan.observables)))
        for row, index, counts in zip(means, draws.setting, results, strict=True):
            reader, numbers = self.reader(plan, index), np.array([list(counts.values())], float)
            found = reader.means(outcome_bits(counts), numbers / numbers.sum())
            row[np.append(0, 1 + reader.setting.targets)] = found[0, 1:]
        return means

    def reader(self, plan: Plan, index: int, charges: Sequence[Charge] = ()) -> Reader:
        """Return what reads one setting's counts, and drops shots that break the ``charges``."""
        setting, signs = plan.settings[index], partial(PROTOCOLS[plan.protocol].signs, self)
        return Reader(setting, signs, len(self.wires), setting.revealed(charges) if charges else ())

    def readers(self, plan: Plan, postselect: bool) -> list[Reader]:
        """Return each setting's reader, with all the charges that the circuits conserve or none."""
        charges = []
        if postselect and self.start is not None:
            evolved = plan.evolution.evolved(self.blocks)
            if plan.evolution.random:
                evolved = Blocks(evolved.terms, np.arange(len(evolved.terms) + 1))
            charges = known_charges(self.start, self.blocks, evolved)
        return [self.reader(plan, index, charges) for index in range(len(plan.settings))]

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
