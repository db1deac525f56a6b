"""States as users give them, checked against a problem's wires and put on its qubits."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.checks import comes_from
from pennylane_qcmc.memory import memory_limit, require_memory
from pennylane_qcmc.problems import gate_states
from pennylane_qcmc.problems.mps import states

#: Qiskit's gates that PennyLane has too, with the same parameters.
_QISKIT_GATES = {
    "x": "PauliX",
    "h": "Hadamard",
    "rx": "RX",
    "ry": "RY",
    "rz": "RZ",
    "p": "PhaseShift",
    "u": "U3",
    "cx": "CNOT",
    "cz": "CZ",
    "cp": "ControlledPhaseShift",
    "swap": "SWAP",
    "rxx": "IsingXX",
    "ryy": "IsingYY",
    "rzz": "IsingZZ",
}


def bits_or_vector(state: Any, wires: Sequence[Hashable]) -> NDArray[np.complex128]:
    """Return a bit for each wire, or all the amplitudes with the first wire as the highest bit."""
    n = len(wires)
    size = 2**n if n < 64 else f"2**{n}"
    if isinstance(state, str):
        if set(state) - {"0", "1"} or len(state) != n:
            raise ValueError(f'state as text must be "mps" or {n} bits, each 0 or 1, got {state!r}')
        state = [int(bit) for bit in state]
    try:
        values = np.asarray(state, dtype=complex)
    except (TypeError, ValueError):
        raise TypeError(
            "state must be a sequence of bits, a state vector, a quantum function, a Qiskit "
            f"circuit or a quimb MatrixProductState, got {type(state).__name__}"
        ) from None
    if values.shape == (n,) and not comes_from(state, "qiskit"):
        if not np.isin(values, (0, 1)).all():
            raise ValueError(
                f"state has one entry per wire, so each must be 0 or 1, got {state!r}. "
                f"A state vector needs {size} entries."
            )
        return values
    if values.shape not in ((2**n,), (2**n, 1)):
        raise ValueError(
            f"state has the wrong size: {n} wires need {n} bits or {size} amplitudes, got shape "
            f"{values.shape}"
        )
    _require_finite(values)
    if not values.any():
        raise ValueError("state has zero norm")
    if comes_from(state, "qiskit"):
        # Qiskit's first qubit is the lowest bit.
        values = values.reshape((2,) * n).T.transpose(np.argsort(_qiskit_places(wires)))
    return values.ravel()


def recorded_gates(function: Callable[[], Any], wires: Sequence[Hashable]) -> tuple[Any, ...]:
    """Return the gates that a quantum function applies."""
    import pennylane as qp

    with qp.QueuingManager.stop_recording():
        script = qp.tape.make_qscript(function)()
        if script.measurements:
            raise ValueError("The quantum function given as state must not measure or return one")
        if stray := [wire for wire in script.wires if wire not in wires]:
            raise ValueError(
                f"The state acts on wires {stray}, which are not among the problem's wires "
                f"{list(wires)}. Add them with Problem(..., wires=...)."
            )
        for gate in script.operations:
            if isinstance(gate, qp.operation.Channel | qp.ops.MidMeasure) or gate.batch_size:
                raise ValueError(f"The state must be one pure state, but it applies {gate}")
        qubit = {wire: place for place, wire in enumerate(wires)}
        gates = tuple(dense(gate).map_wires(qubit) for gate in script.operations)
    _require_finite(gate_states.parameters(gates))
    return gates


def is_qiskit_circuit(state: Any) -> bool:
    """Say whether a state is a ``QuantumCircuit``, without importing Qiskit."""
    return comes_from(state, "qiskit") and hasattr(state, "remove_final_measurements")


def qiskit_gates(circuit: Any, wires: Sequence[Hashable]) -> tuple[Any, ...]:
    """Return a Qiskit circuit's gates, less any final measurements.

    ``qp.from_qiskit`` would need a plugin, and leaves out the gates that it does not know.
    """
    import pennylane as qp
    import qiskit

    if circuit.num_qubits != len(wires):
        raise ValueError(
            f"state is a circuit on {circuit.num_qubits} qubits, but the problem has {len(wires)}"
        )
    if circuit.parameters:
        names = ", ".join(each.name for each in circuit.parameters[:3])
        raise ValueError(f"state has parameters without values ({names}). Use assign_parameters.")
    circuit = circuit.remove_final_measurements(inplace=False)
    try:
        # Higher levels of optimisation may leave the qubits in another order.
        basis = [*_QISKIT_GATES, "xx_plus_yy"]
        circuit = qiskit.transpile(circuit, basis_gates=basis, optimization_level=0)
    except qiskit.QiskitError as error:
        raise ValueError(f"state must be a circuit of gates alone: {error}") from None
    place, gates = dict(zip(circuit.qubits, _qiskit_places(wires), strict=True)), []
    with qp.QueuingManager.stop_recording():
        for step in circuit.data:
            qubits = [place[qubit] for qubit in step.qubits]
            if step.name in _QISKIT_GATES:
                kind = getattr(qp, _QISKIT_GATES[step.name])
                gates.append(kind(*map(float, step.params), qubits))
            elif step.name == "xx_plus_yy":
                angle, phase = map(float, step.params)
                first = qubits[0]
                gates += [qp.RZ(phase, first), qp.IsingXY(-angle, qubits), qp.RZ(-phase, first)]
            elif step.name == "reset" and not any(qubits[0] in gate.wires for gate in gates):
                continue
            elif step.name not in ("barrier", "delay"):
                raise ValueError(f"The state must be one pure state, but it applies {step.name}")
    _require_finite(gate_states.parameters(gates))
    return tuple(gates)


def quimb_tensors(state: Any, n_qubits: int) -> tuple[states.Tensor, ...]:
    """Return the tensors of a quimb state, normalised and right-canonical."""
    from quimb.tensor import MatrixProductState

    if not isinstance(state, MatrixProductState):
        raise TypeError(
            f"From quimb, state must be a MatrixProductState, got {type(state).__name__}"
        )
    if state.cyclic:
        raise ValueError("state is a cyclic matrix-product state. Give one with open ends.")
    levels = sorted({state.phys_dim(site) for site in range(state.L)})
    if n_qubits != state.L or levels != [2]:
        raise ValueError(
            f"state has {state.L} sites of {' or '.join(map(str, levels))} levels, but the "
            f"problem has {n_qubits} qubits, of 2 levels each"
        )
    _require_finite(np.concatenate([np.ravel(array) for array in state.arrays]))
    state = state.copy()
    state.apply_to_arrays(lambda array: np.asarray(array, np.result_type(array, float)))
    state.right_canonicalize_(create_bond=True)
    state.permute_arrays("lpr")
    first, *rest = map(np.array, state.arrays)
    if not first.any():
        raise ValueError("state has zero norm")
    tensors = [(first / np.linalg.norm(first)).reshape(1, 2, -1)]
    tensors += [array.reshape(len(array), 2, -1) for array in rest]
    return tuple(states.compressed(tensors, states.largest_bond(tensors))[0])


def dense(gate: Any) -> Any:
    """Return a ``StatePrep`` of a sparse vector as one that every device takes."""
    if gate.name != "StatePrep" or not comes_from(gate.data[0], "scipy"):
        return gate
    what = f"A StatePrep on {len(gate.wires)} wires"
    require_memory(32 * 2 ** len(gate.wires), memory_limit(), what, "Prepare it with gates")
    return type(gate)(gate.data[0].toarray().ravel(), gate.wires)


def _qiskit_places(wires: Sequence[Hashable]) -> list[int]:
    """Return the place of the wire k for each qubit k. Other labels are taken in their order."""
    numbers = range(len(wires))
    return [wires.index(k) for k in numbers] if set(wires) == set(numbers) else list(numbers)


def _require_finite(numbers: NDArray[Any]) -> None:
    if not np.isfinite(numbers).all():
        raise ValueError("state must be finite, but it holds nan or inf")
