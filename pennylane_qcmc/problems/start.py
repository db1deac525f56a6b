"""Start states, kept as products of small factors so that large ones cost nothing to hold."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pennylane_qcmc.memory import memory_limit, require_memory
from pennylane_qcmc.problems.pauli import bit_places


@dataclass(frozen=True, eq=False)
class Factor:
    """A normalised state of some qubits: its non-zero amplitudes, first qubit most significant."""

    qubits: tuple[int, ...]
    indices: NDArray[np.int64]
    amplitudes: NDArray[np.complex128]

    @classmethod
    def from_vector(cls, qubits: Sequence[int], vector: ArrayLike) -> Factor:
        """Normalise ``vector`` and drop its round-off, which would hide its symmetries."""
        values = np.asarray(vector, dtype=complex)
        values = values / np.abs(values).max()
        indices = np.flatnonzero(np.abs(values) > 1e-15)
        return cls(tuple(qubits), indices, values[indices] / np.linalg.norm(values[indices]))

    def bits(self) -> NDArray[np.bool_]:
        """Return one row of bits for each amplitude."""
        return self.indices[:, None] & bit_places(len(self.qubits)) != 0


@dataclass(frozen=True, eq=False)
class Start:
    """The state psi: a product of factors that cover each qubit once.

    ``gates`` holds the PennyLane operations of a user's own preparation, on qubits 0 to n - 1,
    so that a device runs those and not a generic state preparation.

    >>> Start.from_bits([1, 0]).vector().real
    array([0., 0., 1., 0.])
    """

    factors: tuple[Factor, ...]
    name: str
    gates: tuple[Any, ...] | None = None

    @classmethod
    def from_bits(cls, bits: Sequence[int], name: str | None = None) -> Start:
        """Return a basis state."""
        factors = tuple(Factor.from_vector([q], [1 - bit, bit]) for q, bit in enumerate(bits))
        return cls(factors, name or f"|{''.join(str(int(bit)) for bit in bits)}>")

    @property
    def n_qubits(self) -> int:
        """The number of qubits."""
        return sum(len(factor.qubits) for factor in self.factors)

    @property
    def size(self) -> int:
        """The number of non-zero amplitudes."""
        return math.prod(len(factor.indices) for factor in self.factors)

    @property
    def bits(self) -> tuple[int, ...] | None:
        """The bits of a basis state, or None for any other state."""
        if self.size > 1:
            return None
        value = {
            qubit: int(bit)
            for factor in self.factors
            for qubit, bit in zip(factor.qubits, factor.bits()[0], strict=True)
        }
        return tuple(value[qubit] for qubit in range(self.n_qubits))

    def sparse(self, limit: int | None = None) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
        """Return the indices and values of the non-zero amplitudes."""
        require_memory(
            48 * min(self.size, 2**1000),
            limit or memory_limit(),
            f"The start state on {self.n_qubits} qubits",
            "Use a smaller system or a quantum device",
        )
        places = bit_places(self.n_qubits)
        indices, amplitudes = np.zeros(1, np.int64), np.ones(1, complex)
        for factor in self.factors:
            spread = np.zeros_like(factor.indices)
            for shift, qubit in enumerate(reversed(factor.qubits)):
                spread |= (factor.indices >> shift & 1) * places[qubit]
            indices = (indices[:, None] | spread).ravel()
            amplitudes = np.outer(amplitudes, factor.amplitudes).ravel()
        return indices, amplitudes

    def vector(self) -> NDArray[np.complex128]:
        """Return all ``2**n_qubits`` amplitudes."""
        _require_vector(self.n_qubits)
        indices, amplitudes = self.sparse()
        vector = np.zeros(2**self.n_qubits, complex)
        vector[indices] = amplitudes
        return vector


def read_state(state: Any, wires: Sequence[Hashable]) -> Start:
    """Return the start that bits, a state vector or a quantum function describe."""
    n = len(wires)
    if isinstance(state, Start):
        return state
    if callable(state):
        return _run_quantum_function(state, wires)
    if isinstance(state, str):
        if set(state) - {"0", "1"} or len(state) != n:
            raise ValueError(f"state as text must be {n} bits, each 0 or 1, got {state!r}")
        state = [int(bit) for bit in state]
    try:
        values = np.asarray(state, dtype=complex)
    except (TypeError, ValueError):
        raise TypeError(
            "state must be a sequence of bits, a state vector or a quantum function, "
            f"got {type(state).__name__}"
        ) from None
    if values.shape == (n,):
        if not np.isin(values, (0, 1)).all():
            raise ValueError(
                f"state has one entry per wire, so each must be 0 or 1, got {state!r}. "
                f"A state vector needs {2**n} entries."
            )
        return Start.from_bits(values.real.astype(int).tolist())
    if values.shape != (2**n,):
        raise ValueError(
            f"state has the wrong size: {n} wires need {n} bits or {2**n} amplitudes, "
            f"got shape {values.shape}"
        )
    if not np.isfinite(values).all():
        raise ValueError("state must be finite, but it holds nan or inf")
    if not values.any():
        raise ValueError("state has zero norm")
    return Start((Factor.from_vector(range(n), values),), "the given state vector")


def _run_quantum_function(function: Callable[[], Any], wires: Sequence[Hashable]) -> Start:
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
        n = len(wires)
        _require_vector(n)
        qubit = {wire: place for place, wire in enumerate(wires)}
        gates = tuple(gate.map_wires(qubit) for gate in script.operations)
        tape = qp.tape.QuantumScript(gates, [qp.state()])
        (vector,) = qp.execute([tape], qp.device("default.qubit", wires=n), diff_method=None)
    if not np.isfinite(vector).all():
        raise ValueError("state must be finite, but the quantum function gives nan or inf")
    name = f"the state of {getattr(function, '__name__', 'the quantum function')}"
    return Start((Factor.from_vector(range(n), vector),), name, gates)


def _require_vector(n_qubits: int) -> None:
    require_memory(
        32 * 2 ** min(n_qubits, 1000),
        memory_limit(),
        f"A state vector of {n_qubits} qubits",
        "Use fewer qubits or start from bits",
    )
