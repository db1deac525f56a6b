"""Circuits in gates that every device takes, and what they cost."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass

import pennylane as qp
from pennylane.operation import Operator

from pennylane_qcmc.circuits.formulas import Run
from pennylane_qcmc.circuits.skeleton import Template, tally

PLAIN_GATES = frozenset(
    {
        "CNOT",
        "CZ",
        "Hadamard",
        "PauliX",
        "PauliY",
        "PauliZ",
        "PhaseShift",
        "RX",
        "RY",
        "RZ",
        "S",
        "T",
    }
)
# The depth is followed gate by gate for this long in each run, and extrapolated from there.
_GATES_FOLLOWED = 50_000


@dataclass(frozen=True)
class GateCounts:
    """The size of a circuit in plain gates, if any qubit can meet any other.

    The counts are exact. The depth of a very long circuit is extrapolated from its beginning.
    """

    gates: int
    two_qubit: int
    depth: int


@qp.QueuingManager.stop_recording()
def plain_gates(operations: Iterable[Operator]) -> list[Operator]:
    """Decompose into one-qubit gates, CNOT and CZ, dropping the global phase.

    A state preparation is taken to act on |0...0>.

    >>> [gate.name for gate in plain_gates([qp.IsingZZ(0.1, [0, 1]), qp.GlobalPhase(0.2)])]
    ['CNOT', 'RZ', 'CNOT']
    """
    gates = []
    for operation in _down_to_templates(operations):
        gates += operation.plain_decomposition() if isinstance(operation, Template) else [operation]
    return gates


@qp.QueuingManager.stop_recording()
def gate_counts(operations: Iterable[Operator]) -> GateCounts:
    """Count what ``plain_gates`` would return, without building the templates' gates.

    >>> gate_counts([qp.Hadamard(0), qp.IsingZZ(0.1, [0, 1]), qp.X(2)])
    GateCounts(gates=5, two_qubit=2, depth=4)
    """
    gates, two_qubit = 0, 0
    depths: dict[Hashable, int] = defaultdict(int)
    for operation in _down_to_templates(operations):
        wires = operation.wires.tolist()
        levels = [depths[wire] for wire in wires]
        if isinstance(operation, Template):
            runs = operation.formula.runs()
            counts = tally(runs)
            gates += counts.total()
            two_qubit += sum(count for gate, count in counts.items() if len(gate.qubits) == 2)
            for run in runs:
                _deepen(levels, run)
        else:
            gates, two_qubit = gates + 1, two_qubit + (len(wires) == 2)
            levels = [max(levels) + 1] * len(wires)
        depths.update(zip(wires, levels, strict=True))
    return GateCounts(gates, two_qubit, max(depths.values(), default=0))


def _down_to_templates(operations: Iterable[Operator]) -> Iterator[Operator]:
    for operation in operations:
        if operation.name in PLAIN_GATES or isinstance(operation, Template):
            yield operation
        elif isinstance(operation, qp.GlobalPhase | qp.Identity | qp.Barrier | qp.Snapshot):
            continue
        elif operation.has_decomposition:
            yield from _down_to_templates(operation.decomposition())
        else:
            raise ValueError(
                f"{operation.name} on wires {operation.wires.tolist()} has no decomposition into "
                "one-qubit gates and CNOTs. Write it in gates, or use a simulator that takes it."
            )


def _deepen(levels: list[int], run: Run) -> None:
    """Advance each qubit's depth through a run."""
    total = sum(len(piece) * uses for piece, uses in run.uses())
    if not total:
        return
    followed, before = 0, max(levels)
    for _ in range(run.repeats):
        for piece in map(run.pieces.__getitem__, run.order):
            for gate in piece:
                first, last = gate.qubits[0], gate.qubits[-1]
                levels[first] = levels[last] = max(levels[first], levels[last]) + 1
            followed += len(piece)
            if _GATES_FOLLOWED < followed < total:
                rest = (max(levels) - before) * (total - followed) // followed
                levels[:] = [level + rest for level in levels]
                return
