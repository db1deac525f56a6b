"""What can be known classically of the state that gates prepare from |0...0>.

Qubits that no gate joins are treated apart. A part is followed as its non-zero amplitudes while
they are few, and a shallow circuit of any width still has small light cones.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.factor import Factor
from pennylane_qcmc.problems.mps import states
from pennylane_qcmc.problems.mps.circuits import Unitary
from pennylane_qcmc.problems.pauli import bit_places, distinct_rows

# A state of so few qubits takes milliseconds a gate as a vector.
_VECTOR_QUBITS = 20
# Wider gates are decomposed, which also shows whether they really join their wires.
_MATRIX_QUBITS = 4
# Room for two particles on 200 sites, and about as slow as a vector of _VECTOR_QUBITS.
_MOST_AMPLITUDES = 2**15
# What thousands of gates leave of an amplitude that should vanish.
_ROUND_OFF = 1e-13


def operations(unitaries: Iterable[Unitary]) -> tuple[Any, ...]:
    """Return matrices as PennyLane operations."""
    import pennylane as qp

    with qp.QueuingManager.stop_recording():
        return tuple(qp.QubitUnitary(each.matrix + 0j, each.qubits) for each in unitaries)


def factors_of_gates(gates: Sequence[Any], n_qubits: int) -> list[Factor]:
    """Return the states of those parts that have few qubits or few amplitudes."""
    if n_qubits <= _VECTOR_QUBITS:
        return [simulated(gates, range(n_qubits))]
    factors = []
    for qubits, own in independent_parts(list(narrow_gates(gates)), n_qubits):
        if (found := few_amplitudes(own, qubits)) is not None:
            factors.append(Factor.from_bits(qubits, *found))
        elif len(qubits) <= _VECTOR_QUBITS:
            factors.append(simulated(own, qubits))
    return factors


def factors_of_tensors(tensors: states.State) -> list[Factor]:
    """Return the states of the short runs of qubits that no bond joins to the others."""
    cuts = [qubit for qubit, tensor in enumerate(tensors) if len(tensor) == 1]
    runs = map(range, cuts, [*cuts[1:], len(tensors)])
    return [
        contracted(tensors[run.start : run.stop], run) for run in runs if len(run) <= _VECTOR_QUBITS
    ]


def simulated(gates: Sequence[Any], qubits: Sequence[int]) -> Factor:
    """Return the state of ``qubits``, which must hold every wire of the gates."""
    return _without_round_off(state_vector(gates, qubits), qubits)


def contracted(tensors: states.State, qubits: Sequence[int]) -> Factor:
    """Return the state of ``qubits``, each of which has one of the tensors."""
    return _without_round_off(states.vector(tensors), qubits)


def matrix(gate: Any) -> NDArray[np.complex128] | None:
    """Return a gate's matrix, or None if it is wide or has none."""
    import pennylane as qp

    if len(gate.wires) > _MATRIX_QUBITS or not gate.has_matrix:
        return None
    return np.asarray(qp.math.unwrap([gate.matrix()])[0], complex)


def narrow_gates(gates: Iterable[Any]) -> Iterator[Any]:
    """Yield the same circuit in gates on few qubits, wherever a wide one can be decomposed."""
    import pennylane as qp

    for gate in gates:
        if isinstance(gate, qp.GlobalPhase | qp.Identity | qp.Barrier | qp.Snapshot):
            continue
        narrow = len(gate.wires) <= _MATRIX_QUBITS and gate.has_matrix
        if narrow or isinstance(gate, qp.StatePrep) or not gate.has_decomposition:
            yield gate
        else:
            with qp.QueuingManager.stop_recording():
                parts = gate.decomposition()
            yield from narrow_gates(parts)


def independent_parts(gates: Sequence[Any], n_qubits: int) -> list[tuple[list[int], list[Any]]]:
    """Return each set of qubits that gates join, with those gates."""
    owner = np.arange(n_qubits)
    for gate in gates:
        joined = owner[gate.wires.tolist()]
        owner[np.isin(owner, joined)] = joined.min()
    parts: dict[int, list[Any]] = {part: [] for part in np.unique(owner).tolist()}
    for gate in gates:
        parts[owner[gate.wires[0]]].append(gate)
    return [(np.flatnonzero(owner == part).tolist(), own) for part, own in parts.items()]


def light_cone(gates: Sequence[Any], qubits: Iterable[int]) -> tuple[list[int], list[Any]]:
    """Return the qubits and the gates that can affect a measurement on ``qubits``."""
    reached, inside = set(qubits), []
    for gate in reversed(gates):
        if not reached.isdisjoint(gate.wires):
            reached.update(gate.wires)
            inside.append(gate)
    return sorted(reached), inside[::-1]


def state_vector(gates: Sequence[Any], qubits: Sequence[int]) -> NDArray[np.complex128]:
    """Return all the amplitudes of ``qubits``, which must hold every wire of the gates."""
    import pennylane as qp

    # Lightning is several times faster, but slower to begin and takes fewer kinds of gate.
    name = "lightning.qubit" if len(qubits) > _VECTOR_QUBITS else "default.qubit"
    device = qp.device(name, wires=qubits)
    tape = qp.tape.QuantumScript(gates, [qp.state()])
    (vector,) = qp.execute([tape], device, diff_method=None)
    return vector


def few_amplitudes(
    gates: Sequence[Any], qubits: Sequence[int]
) -> tuple[NDArray[np.bool_], NDArray[np.complex128]] | None:
    """Return the bits and values of the non-zero amplitudes, or None once they are too many."""
    import pennylane as qp

    place = {qubit: number for number, qubit in enumerate(qubits)}
    bits, amplitudes = np.zeros((1, len(qubits)), bool), np.ones(1, complex)
    for gate in gates:
        columns = [place[wire] for wire in gate.wires]
        prepares = isinstance(gate, qp.StatePrep) and not bits[:, columns].any()
        entries = state_vector([gate], gate.wires).reshape(-1, 1) if prepares else matrix(gate)
        if entries is None:
            return None
        if len(bits) * np.count_nonzero(entries, axis=0).max() > 16 * _MOST_AMPLITUDES:
            return None
        bits, amplitudes = _applied(entries, columns, bits, amplitudes)
        if len(bits) > _MOST_AMPLITUDES:
            return None
    return bits, amplitudes


def parameters(gates: Iterable[Any]) -> NDArray[np.complex128]:
    """Return all the gates' numbers in a row."""
    import pennylane as qp

    numbers = [np.ravel(value) for gate in gates for value in qp.math.unwrap(gate.data)]
    return np.concatenate([np.zeros(0, complex), *numbers])


def fingerprint(gates: Sequence[Any]) -> str:
    """Return a short name for a circuit, by which a run file knows it again."""
    layout = [(gate.name, gate.wires.tolist(), _options(gate)) for gate in gates]
    numbers = parameters(gates).round(9) + 0.0
    return hashlib.sha256(repr(layout).encode() + numbers.tobytes()).hexdigest()[:16]


def _without_round_off(vector: NDArray[np.complex128], qubits: Sequence[int]) -> Factor:
    if not np.isfinite(vector).all():
        raise ValueError("state must be finite, but the quantum function gives nan or inf")
    return Factor.from_vector(qubits, np.where(np.abs(vector) > _ROUND_OFF, vector, 0))


def _options(gate: Any) -> list[Any]:
    return [gate.hyperparameters.get("pauli_word"), *map(bool, getattr(gate, "control_values", ()))]


def _applied(
    matrix: NDArray[np.complex128],
    columns: list[int],
    bits: NDArray[np.bool_],
    amplitudes: NDArray[np.complex128],
) -> tuple[NDArray[np.bool_], NDArray[np.complex128]]:
    places = bit_places(len(columns))
    entries = matrix[:, bits[:, columns] @ places]
    outcome, row = np.nonzero(entries)
    images = bits[row]
    images[:, columns] = outcome[:, None] & places != 0
    first, image = distinct_rows(images)
    summed = np.zeros(len(first), complex)
    np.add.at(summed, image, entries[outcome, row] * amplitudes[row])
    kept = np.abs(summed) > _ROUND_OFF
    return images[first[kept]], summed[kept]
