"""Fitting circuits to a machine whose qubits are not all coupled.

Routing comes before folding and depends only on a circuit's shape, so every time, setting and
scale factor meets the same swaps on the same qubits until the basis change.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np
import rustworkx
from numpy.typing import NDArray

from pennylane_qcmc.backends.machine import BROKEN, Machine, Pair
from pennylane_qcmc.circuits.plain_circuit import CNOT, PlainCircuit

_TRIALS = 8
# Per qubit, a circuit has about this many two-qubit gates for its one reading.
_GATES_PER_READING = 20
# The search for qubits that need no swaps compares so many, and gives up after so many steps.
_EMBEDDINGS, _SEARCH_STEPS = 3000, 3_000_000


class _Route(NamedTuple):
    """Each step as a gate's index, or -1 for a swap's CNOT; its qubits; where each qubit ends."""

    gates: NDArray[np.intp]
    qubits: NDArray[np.int32]
    ends: NDArray[np.int32]


def best_qubits(machine: Machine, circuit: PlainCircuit) -> list[int]:
    """Return connected qubits with low reported errors, which need no swaps if any such exist."""
    links: dict[int, dict[int, float]] = {}
    for (a, b), error in sorted(machine.couplings.items()):
        if error < BROKEN:
            links.setdefault(a, {})[b] = links.setdefault(b, {})[a] = error
    reading = {qubit: machine.misreads.get(qubit, 0.0) for qubit in sorted(links)}
    return _embedded(links, reading, circuit) or _grown(links, reading, len(circuit.reads))


def routed(circuit: PlainCircuit, edges: Collection[Pair]) -> PlainCircuit:
    """Return the circuit with swaps, so that two-qubit gates act only along ``edges``."""
    cut, width = len(circuit.kinds) - circuit.basis_change, len(circuit.reads)
    both = tuple(sorted({*edges, *(pair[::-1] for pair in edges)}))
    body = _route(circuit.qubits[:cut].tobytes(), both, width, anywhere=True)
    tail = _route(body.ends[circuit.qubits[cut:]].tobytes(), both, width, anywhere=False)
    gates = np.concatenate([body.gates, np.where(tail.gates < 0, -1, cut + tail.gates)])
    kinds, angles = np.append(circuit.kinds, CNOT)[gates], np.append(circuit.angles, 0.0)[gates]
    moved = circuit.with_gates(kinds, np.vstack([body.qubits, tail.qubits]), angles)
    return replace(moved, reads=tuple(tail.ends[body.ends].tolist()), basis_change=len(tail.gates))


def _embedded(
    links: dict[int, dict[int, float]], reading: dict[int, float], circuit: PlainCircuit
) -> list[int] | None:
    """Return the best qubits on which all gates before the basis change meet couplings."""
    body = np.sort(circuit.qubits[: len(circuit.kinds) - circuit.basis_change], axis=1)
    uses = Counter(map(tuple, body[body[:, 0] < body[:, 1]].tolist()))
    chip, wanted, labels = rustworkx.PyGraph(), rustworkx.PyGraph(), list(reading)
    chip.extend_from_edge_list(
        [(labels.index(a), labels.index(b)) for a in labels for b in links[a] if a < b]
    )
    wanted.add_nodes_from(range(len(circuit.reads)))
    wanted.add_edges_from_no_data(list(uses))
    if not rustworkx.is_connected(wanted):
        return None
    found = rustworkx.vf2_mapping(
        chip, wanted, subgraph=True, induced=False, id_order=False, call_limit=_SEARCH_STEPS
    )
    layouts = ([labels[q] for q in sorted(each, key=each.__getitem__)] for each in found)

    def error(qubits: list[int]) -> float:
        gates = sum(count * links[qubits[a]][qubits[b]] for (a, b), count in uses.items())
        return gates + sum(map(reading.__getitem__, qubits))

    return min(islice(layouts, _EMBEDDINGS), key=error, default=None)


def _grown(links: dict[int, dict[int, float]], reading: dict[int, float], count: int) -> list[int]:
    """Return the best of the sets that grow greedily from each qubit."""
    candidates = []
    for first in reading:
        chosen, total = [first], reading[first] / _GATES_PER_READING
        while len(chosen) < count and (
            reach := [
                (error + reading[other] / _GATES_PER_READING, other)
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


@lru_cache(maxsize=256)
def _route(shape: bytes, edges: tuple[Pair, ...], width: int, anywhere: bool) -> _Route:
    """Route by Qiskit's Sabre. With ``anywhere``, qubits need not begin in their own places."""
    qubits, known = np.frombuffer(shape, np.int32).reshape(-1, 2), set(edges)
    if all(a == b or (a, b) in known for a, b in np.unique(qubits, axis=0).tolist()):
        return _Route(np.arange(len(qubits)), qubits, np.arange(width, dtype=np.int32))
    try:
        from qiskit import QuantumCircuit, transpiler
    except ImportError:
        raise ValueError("Routing needs Qiskit's transpiler: `pip install qiskit`") from None
    coupling = transpiler.CouplingMap(edges)
    if coupling.size() < width or not coupling.is_connected():
        raise ValueError(
            f"The first {width} qubits of the layout must be connected among themselves. Choose "
            "others, or leave the layout out."
        )
    circuit = QuantumCircuit(width)
    for index, (a, b) in enumerate(qubits.tolist()):
        # Each gate stands in as a rotation whose angle is its index.
        circuit.rz(index, a) if a == b else circuit.rzz(index, a, b)
    sabre = transpiler.passes.SabreSwap(coupling, "decay", seed=0, trials=_TRIALS)
    if anywhere:
        sabre = transpiler.passes.SabreLayout(
            coupling, seed=0, swap_trials=_TRIALS, layout_trials=_TRIALS
        )
    result = transpiler.PassManager([sabre]).run(circuit)
    place, steps = {qubit: number for number, qubit in enumerate(result.qubits)}, []
    ends = result.layout.initial_index_layout() if anywhere else list(range(width))
    for step in result.data:
        a, b = place[step.qubits[0]], place[step.qubits[-1]]
        if step.name == "swap":
            steps += [(-1, a, b), (-1, b, a), (-1, a, b)]
            ends = [{a: b, b: a}.get(end, end) for end in ends]
        else:
            steps.append((int(step.params[0]), a, b))
    table = np.array(steps, np.int32)
    return _Route(table[:, 0].astype(np.intp), table[:, 1:], np.array(ends, np.int32))
