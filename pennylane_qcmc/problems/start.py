"""Start states, kept as products of small factors so that large ones cost nothing to hold."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.memory import memory_limit, require_memory
from pennylane_qcmc.problems import gate_states
from pennylane_qcmc.problems.pauli import bit_places, distinct_rows, packed_words, unpacked_words

_ROUND_OFF = 1e-9


@dataclass(frozen=True, eq=False)
class Factor:
    """A normalised state of some qubits: its non-zero amplitudes, first qubit most significant.

    On more than 62 qubits each of ``indices`` is a row of integers; ``bits`` serves any width.
    """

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

    @classmethod
    def from_bits(cls, qubits: Sequence[int], bits: ArrayLike, amplitudes: ArrayLike) -> Factor:
        """Normalise a sum of distinct basis states, each given as a row of bits."""
        words, values = packed_words(np.asarray(bits, bool)), np.asarray(amplitudes, complex)
        order = np.lexsort(words.T[::-1])
        indices = words[order, 0] if words.shape[1] == 1 else words[order]
        return cls(tuple(qubits), indices, values[order] / np.linalg.norm(values))

    def bits(self) -> NDArray[np.bool_]:
        """Return one row of bits for each amplitude."""
        return unpacked_words(self.indices.reshape(len(self.amplitudes), -1), len(self.qubits))


@dataclass(frozen=True, eq=False)
class Start:
    """The state psi: a product of factors that cover each qubit once.

    ``gates`` holds the PennyLane operations of a user's own preparation, on qubits 0 to n - 1,
    so that a device runs those and not a generic state preparation. Qubits that they entangle
    beyond what memory holds are in no factor but in ``unknown``, and ``fingerprint`` then names
    the gates. ``typical`` is one of its basis states, if the Hamiltonian's action on that is a fair
    guide to its action on the whole.

    >>> Start.from_bits([1, 0]).vector().real
    array([0., 0., 1., 0.])
    """

    factors: tuple[Factor, ...]
    name: str
    gates: tuple[Any, ...] | None = None
    unknown: tuple[int, ...] = ()
    fingerprint: str = ""
    typical: tuple[int, ...] | None = None

    @classmethod
    def from_bits(cls, bits: Sequence[int], name: str | None = None) -> Start:
        """Return a basis state."""
        factors = tuple(Factor.from_vector([q], [1 - bit, bit]) for q, bit in enumerate(bits))
        return cls(factors, name or f"|{''.join(str(int(bit)) for bit in bits)}>")

    def led_by_largest(self) -> Start:
        """Return a short sum of like basis states, with the largest as ``typical``."""
        bits, amplitudes = self.rows()
        return replace(self, typical=tuple(map(int, bits[np.abs(amplitudes).round(9).argmax()])))

    @property
    def n_qubits(self) -> int:
        """The number of qubits."""
        return sum(len(factor.qubits) for factor in self.factors) + len(self.unknown)

    @property
    def size(self) -> int:
        """The number of non-zero amplitudes, or a bound on it."""
        return math.prod(len(factor.indices) for factor in self.factors) << len(self.unknown)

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

    def rows(self, limit: int | None = None) -> tuple[NDArray[np.bool_], NDArray[np.complex128]]:
        """Return the bits and values of the non-zero amplitudes, on any number of qubits."""
        self._require_amplitudes(48 + 2 * self.n_qubits, limit)
        bits, amplitudes = np.zeros((1, self.n_qubits), bool), np.ones(1, complex)
        for factor in self.factors:
            if len(factor.amplitudes) > 1:
                bits = np.repeat(bits, len(factor.amplitudes), axis=0)
            bits[:, factor.qubits] = np.tile(factor.bits(), (len(amplitudes), 1))
            amplitudes = np.outer(amplitudes, factor.amplitudes).ravel()
        return bits, amplitudes

    def sparse(self, limit: int | None = None) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
        """Return the indices and values of the non-zero amplitudes, on up to 62 qubits."""
        self._require_amplitudes(48, limit)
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

    def overlap(self, other: Start) -> complex:
        """Return <self|other>."""
        (our_bits, ours), (their_bits, theirs) = self.rows(), other.rows()
        distinct, place = distinct_rows(np.vstack([our_bits, their_bits]))
        spread = np.zeros(len(distinct), complex)
        spread[place[: len(ours)]] = ours
        return complex(np.vdot(spread[place[len(ours) :]], theirs))

    def matches(self, other: Start) -> bool:
        """Say whether two starts are the same state to round-off, up to a global phase."""
        if (self.n_qubits, self.fingerprint) != (other.n_qubits, other.fingerprint):
            return False
        if [factor.qubits for factor in self.factors] == [each.qubits for each in other.factors]:
            return all(
                _same_state((ours.bits(), ours.amplitudes), (theirs.bits(), theirs.amplitudes))
                for ours, theirs in zip(self.factors, other.factors, strict=True)
            )
        try:
            return self.size == other.size and _same_state(self.rows(), other.rows())
        except TooLargeError:
            return False

    def _require_amplitudes(self, bytes_each: int, limit: int | None) -> None:
        if self.unknown:
            raise TooLargeError(
                f"The start's gates entangle {len(self.unknown)} qubits into more amplitudes than "
                "memory holds. Use a quantum device or a matrix-product-state simulator."
            )
        require_memory(
            bytes_each * min(self.size, 2**1000),
            limit or memory_limit(),
            f"The start state on {self.n_qubits} qubits",
            "Use a smaller system or a quantum device",
        )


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
                f"A state vector needs {2**n if n < 64 else f'2**{n}'} entries."
            )
        return Start.from_bits(values.real.astype(int).tolist())
    if values.shape != (2**n,):
        raise ValueError(
            f"state has the wrong size: {n} wires need {n} bits or "
            f"{2**n if n < 64 else f'2**{n}'} amplitudes, got shape {values.shape}"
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
        qubit = {wire: place for place, wire in enumerate(wires)}
        gates = tuple(gate.map_wires(qubit) for gate in script.operations)
        name = f"the state of {getattr(function, '__name__', 'the quantum function')}"
        if len(wires) <= gate_states.VECTOR_QUBITS:
            return Start((_vector_factor(gates, range(len(wires))),), name, gates)
        return _wide_start(gates, len(wires), name)


def _wide_start(gates: tuple[Any, ...], n_qubits: int, name: str) -> Start:
    """Find as many factors as can be held, and leave the other qubits to the gates."""
    narrow = list(gate_states.narrow_gates(gates))
    _require_finite(gate_states.parameters(narrow))
    factors, unknown = [], []
    for qubits, own in gate_states.independent_parts(narrow, n_qubits):
        if (found := gate_states.few_amplitudes(own, qubits)) is not None:
            factors.append(Factor.from_bits(qubits, *found))
        elif 32 * 2 ** len(qubits) <= memory_limit():
            factors.append(_vector_factor(own, qubits))
        else:
            unknown += qubits
    fingerprint = gate_states.fingerprint(narrow) if unknown else ""
    return Start(tuple(factors), name, gates, tuple(unknown), fingerprint)


def _vector_factor(gates: Sequence[Any], qubits: Sequence[int]) -> Factor:
    _require_vector(len(qubits))
    vector = gate_states.state_vector(gates, qubits)
    _require_finite(vector)
    return Factor.from_vector(qubits, vector)


def _require_finite(numbers: NDArray[np.complex128]) -> None:
    if not np.isfinite(numbers).all():
        raise ValueError("state must be finite, but the quantum function gives nan or inf")


def _same_state(*states: tuple[NDArray[np.bool_], NDArray[np.complex128]]) -> bool:
    (our_bits, our_values), (their_bits, their_values) = states
    first, place = distinct_rows(np.vstack([our_bits, their_bits]))
    ours, theirs = np.zeros((2, len(first)), complex)
    ours[place[: len(our_bits)]], theirs[place[len(our_bits) :]] = our_values, their_values
    return bool(np.abs(ours - theirs * np.vdot(theirs, ours)).max() <= _ROUND_OFF)


def _require_vector(n_qubits: int) -> None:
    require_memory(
        32 * 2 ** min(n_qubits, 1000),
        memory_limit(),
        f"A state vector of {n_qubits} qubits",
        "Use fewer qubits or start from bits",
    )
