"""Fitting circuits to a machine whose qubits are not all coupled.

Routing comes before folding and depends only on a circuit's shape, so every time and every scale
factor meets the same swaps on the same qubits.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cache, lru_cache
from typing import Any

import pennylane as qp
from pennylane.tape import QuantumScript
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.transpiler import CouplingMap, PassManager
from qiskit.transpiler.passes import SabreLayout

_Qubits = tuple[int, ...]
_TRIALS = 8
# Per qubit, a circuit has about this many two-qubit gates for its one reading.
_GATES_PER_READING = 20


def best_qubits(target: Any, count: int) -> list[int]:
    """Return a connected set of qubits with low reported errors, grown greedily from each one."""
    links: dict[int, dict[int, float]] = {qubit: {} for qubit in range(target.num_qubits)}
    for a, b in target.build_coupling_map().get_edges():
        names = [name for name in target.operation_names if (a, b) in target[name]]
        error = min((_error(target, name, (a, b)) for name in names), default=0.0)
        links[a][b] = links[b][a] = min(links[a].get(b, 1.0), error)
    reading = {q: _error(target, "measure", (q,)) / _GATES_PER_READING for q in links}
    candidates = []
    for first in links:
        chosen, total = [first], reading[first]
        while len(chosen) < count and (
            reach := [
                (error + reading[other], other)
                for qubit in chosen
                for other, error in links[qubit].items()
                if other not in chosen
            ]
        ):
            cost, nearest = min(reach)
            chosen, total = [*chosen, nearest], total + cost
        if len(chosen) == count:
            candidates.append((total, sorted(chosen)))
    if not candidates:
        raise ValueError(f"The backend has no {count} connected qubits. Use a larger one.")
    return min(candidates)[1]


@qp.QueuingManager.stop_recording()
def routed(
    tape: QuantumScript, wires: Sequence[Hashable], edges: tuple[_Qubits, ...]
) -> QuantumScript:
    """Return the circuit with swaps, so that two-qubit gates act only along ``edges``.

    ``edges`` are pairs of places in ``wires``. Measurements follow the qubits to their end.
    """
    place = {wire: number for number, wire in enumerate(wires)}
    shape = tuple(tuple(place[wire] for wire in gate.wires) for gate in tape.operations)
    steps, ends = _route(shape, edges, len(wires))

    @cache
    def cnot(control: int, target: int) -> Any:
        return qp.CNOT([wires[control], wires[target]])

    gates = []
    for index, qubits in steps:
        if index is None:
            gates += [cnot(*qubits), cnot(*qubits[::-1]), cnot(*qubits)]
        elif (gate := tape.operations[index]).name == "CNOT":
            gates.append(cnot(*qubits))
        else:
            gates.append(type(gate)(*gate.data, wires=[wires[qubit] for qubit in qubits]))
    moves = {wire: wires[end] for wire, end in zip(wires, ends, strict=True)}
    return QuantumScript(gates, [m.map_wires(moves) for m in tape.measurements], shots=tape.shots)


@lru_cache(maxsize=64)
def _route(
    shape: tuple[_Qubits, ...], edges: tuple[_Qubits, ...], width: int
) -> tuple[list[tuple[int | None, _Qubits]], list[int]]:
    """Return each step as a gate's index, or None for a swap, and where each qubit ends."""
    coupling = CouplingMap(edges)
    coupling.make_symmetric()
    if coupling.size() < width or not coupling.is_connected():
        raise ValueError(
            f"The first {width} qubits of the device's initial_layout must be connected among "
            "themselves. Choose others, or leave it out."
        )
    circuit = QuantumCircuit(width)
    for index, qubits in enumerate(shape):
        circuit.append(Gate(f"g{index}", len(qubits), []), qubits, copy=False)
    sabre = SabreLayout(coupling, seed=0, swap_trials=_TRIALS, layout_trials=_TRIALS)
    result = PassManager([sabre]).run(circuit)
    steps = [
        (
            None if step.name == "swap" else int(step.name[1:]),
            tuple(result.find_bit(qubit).index for qubit in step.qubits),
        )
        for step in result.data
    ]
    return steps, result.layout.final_index_layout()


def _error(target: Any, name: str, qubits: _Qubits) -> float:
    return getattr(target[name].get(qubits), "error", None) or 0.0
