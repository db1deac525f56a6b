"""Gates that prepare a start state."""

from collections.abc import Hashable, Sequence
from functools import lru_cache

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from pennylane_qcmc.circuits.sparse_state import MOST_AMPLITUDES, sparse_state
from pennylane_qcmc.memory import memory_limit, require_memory
from pennylane_qcmc.problems.start import Factor, Start

# Simulators load a state of more amplitudes at once, where its gates would number in the hundreds.
_FEW_AMPLITUDES = 64
# No simulator holds a wider vector beside its ancilla, so gates are found from the amplitudes.
_WIDEST_VECTOR = 25


@qp.QueuingManager.stop_recording()
def prepare(start: Start, wires: Sequence[Hashable]) -> list[Operator]:
    """Return operations that take |0...0> to the start, up to a global phase.

    A factor of many amplitudes is one ``StatePrep``, which ``plain_gates`` expands.

    >>> prepare(Start.from_bits([1, 0, 1]), "abc")
    [X('a'), X('c')]
    """
    gates = start.operations
    if gates is None:
        assert not start.unknown
        widest_first = sorted(start.factors, key=lambda factor: -len(factor.indices))
        gates = tuple(gate for factor in widest_first for gate in _factor_gates(factor))
    labels = dict(enumerate(wires))
    return [gate.map_wires(labels) for gate in gates]


def fan_out(qubits: Sequence[Hashable]) -> list[Operator]:
    """Return CNOTs that copy the first qubit's bit onto the others, in logarithmic depth."""
    return [
        qp.CNOT([qubits[place - 2 ** (place.bit_length() - 1)], qubits[place]])
        for place in range(1, len(qubits))
    ]


@lru_cache(maxsize=256)
def _factor_gates(factor: Factor) -> list[Operator]:
    bits, qubits = factor.bits(), np.array(factor.qubits)
    varies = (bits != bits[0]).any(axis=0)
    spread = qubits[varies].tolist()
    if len(bits) > 2:
        flips = [qp.X(qubit) for qubit in qubits[bits[0] & ~varies].tolist()]
        return [*_general_state(bits[:, varies], factor.amplitudes, spread), *flips]
    gates = []
    if len(bits) == 2:
        first, second = factor.amplitudes
        gates.append(qp.RY(2 * float(np.arctan2(abs(second), abs(first))), spread[0]))
        if phase := float(np.angle(second / first)):
            gates.append(qp.PhaseShift(phase, spread[0]))
        gates += fan_out(spread)
    return gates + [qp.X(qubit) for qubit in qubits[bits[0]].tolist()]


def _general_state(bits: np.ndarray, amplitudes: np.ndarray, qubits: list[int]) -> list[Operator]:
    # A general preparation takes a CNOT or two for every basis state, whether it is there or not.
    is_sparse = len(bits) <= min(MOST_AMPLITUDES, max(_FEW_AMPLITUDES, 2 ** len(qubits) // 32))
    if is_sparse or len(qubits) > _WIDEST_VECTOR:
        return sparse_state(bits, amplitudes, qubits)
    require_memory(
        32 * 2 ** len(qubits),
        memory_limit(),
        f"Preparing a general state of {len(qubits)} qubits",
        "Start from bits or from a quantum function",
    )
    vector = np.zeros((2,) * len(qubits), complex)
    vector[tuple(bits.T.astype(int))] = amplitudes
    return [qp.StatePrep(vector.ravel(), qubits)]
