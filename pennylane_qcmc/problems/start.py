"""Start states, kept as products of small factors so that large ones cost nothing to hold."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.checks import comes_from
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.memory import memory_limit, require_memory
from pennylane_qcmc.problems import gate_states, given_states
from pennylane_qcmc.problems.factor import Factor
from pennylane_qcmc.problems.mps import states
from pennylane_qcmc.problems.mps.circuits import Register, Unitary, staircase
from pennylane_qcmc.problems.mps.operators import line_order
from pennylane_qcmc.problems.mps.states import Tensor
from pennylane_qcmc.problems.pauli import bit_places, distinct_rows

_ROUND_OFF = 1e-9
# A truncation of more amplitudes would take more gates than any machine runs.
_MOST_KEPT = 4096
# Each truncation keeps up to this share of the amplitudes of the one before.
_KEPT_SHARE = 0.75
# A gate takes about ten milliseconds at this bond dimension.
_BOND = 64
# A matrix-product state that lacks more of its weight is no picture of the start.
_MOST_LOST = 0.01
# Round-off steers a fit, so two fits to one state may differ. Fits to two states differ far more.
_SAME_FIT = 0.5


@dataclass(frozen=True, eq=False)
class MatrixProduct:
    """A start as a right-canonical matrix-product state, which lacks the weight ``lost``.

    Its k-th tensor is that of the qubit ``order[k]``.
    """

    tensors: states.State
    order: tuple[int, ...]
    lost: float = 0.0


@dataclass(frozen=True, eq=False)
class Start:
    """The state psi: a product of factors that cover each qubit once, and how to prepare it.

    Attributes:
        gates: The PennyLane operations of a user's own preparation, on qubits 0 to n - 1, so that
            a device runs those and not a generic state preparation.
        unknown: Qubits that are in no factor, because they have too many amplitudes to list.
        fingerprint: A name for the gates or tensors, where some qubits are unknown.
        typical: One of the basis states, if the Hamiltonian's action on that is a fair guide to
            its action on the whole.
        tensors: A matrix-product state that the user gave, right-canonical.
        unitaries: The gates of a circuit that was fitted to a matrix-product state.
        cheaper: Gives the truncations, if they are not those of the amplitudes.

    >>> Start.from_bits([1, 0]).vector().real
    array([0., 0., 1., 0.])
    """

    factors: tuple[Factor, ...]
    name: str
    gates: tuple[Any, ...] | None = None
    unknown: tuple[int, ...] = ()
    fingerprint: str = ""
    typical: tuple[int, ...] | None = None
    tensors: tuple[Tensor, ...] = ()
    unitaries: tuple[Unitary, ...] = ()
    cheaper: Callable[[], Iterable[Start]] | None = None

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

    @cached_property
    def operations(self) -> tuple[Any, ...] | None:
        """The PennyLane operations that prepare the state, or None if only its factors tell."""
        if self.unitaries or self.tensors:
            return gate_states.operations(self.unitaries or staircase(self.tensors))
        return self.gates

    @cached_property
    def factored(self) -> Start:
        """A start that only gates or tensors describe, with the factors that are quickly found."""
        if self.factors:
            return self
        if self.tensors:
            factors = gate_states.factors_of_tensors(self.tensors)
        else:
            factors = gate_states.factors_of_gates(self.operations or (), self.n_qubits)
        known = {qubit for factor in factors for qubit in factor.qubits}
        unknown = tuple(qubit for qubit in self.unknown if qubit not in known)
        fingerprint = self._digest() if unknown else ""
        return replace(self, factors=tuple(factors), unknown=unknown, fingerprint=fingerprint)

    def truncations(self) -> Iterator[Start]:
        """Yield approximations that take fewer gates, best first. A user's circuit has none.

        >>> start = read_state([0.9, 0.3, 0.3, 0.1], range(2))
        >>> [each.name for each in start.truncations()]
        ['3 of 4 basis states of the given state vector', '1 of 4 basis states of the given...']
        """
        if self.cheaper is not None:
            yield from self.cheaper()
            return
        if self.gates is not None or self.unitaries or self.unknown:
            return
        determinants = len(self.factors) == 1 and self.factors[0].holds_electrons
        whole = f"{self.size:,} {'determinants' if determinants else 'basis states'} of {self.name}"
        last, count = self, max(len(factor.amplitudes) for factor in self.factors)
        while count := min(int(count * _KEPT_SHARE), _MOST_KEPT):
            shorter = Start(tuple(each.largest(count) for each in last.factors), "")
            if shorter.size < last.size:
                last = replace(shorter, name=f"{shorter.size:,} of {whole}", typical=self.typical)
                yield last

    def matrix_product(self, order: tuple[int, ...] | None = None) -> MatrixProduct | None:
        """Return the state with its qubits on a line, or None if it is too entangled for that.

        By default qubits that the start joins lie close. Given tensors keep their own order.
        """
        if self.tensors:
            return MatrixProduct(self.tensors, tuple(range(self.n_qubits)))
        order = order or self._line_order
        if order not in self._matrix_products:
            self._matrix_products[order] = self._on_a_line(order)
        return self._matrix_products[order]

    def rows(self, limit: int | None = None) -> tuple[NDArray[np.bool_], NDArray[np.complex128]]:
        """Return the bits and values of the non-zero amplitudes, on any number of qubits."""
        factors = self._all_factors(48 + 2 * self.n_qubits, limit)
        bits, amplitudes = np.zeros((1, self.n_qubits), bool), np.ones(1, complex)
        for factor in factors:
            if len(factor.amplitudes) > 1:
                bits = np.repeat(bits, len(factor.amplitudes), axis=0)
            bits[:, factor.qubits] = np.tile(factor.bits(), (len(amplitudes), 1))
            amplitudes = np.outer(amplitudes, factor.amplitudes).ravel()
        return bits, amplitudes

    def sparse(self, limit: int | None = None) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
        """Return the indices and values of the non-zero amplitudes, on up to 62 qubits."""
        factors, places = self._all_factors(48, limit), bit_places(self.n_qubits)
        indices, amplitudes = np.zeros(1, np.int64), np.ones(1, complex)
        for factor in factors:
            spread = np.zeros_like(factor.indices)
            for shift, qubit in enumerate(reversed(factor.qubits)):
                spread |= (factor.indices >> shift & 1) * places[qubit]
            indices = (indices[:, None] | spread).ravel()
            amplitudes = np.outer(amplitudes, factor.amplitudes).ravel()
        return indices, amplitudes

    def vector(self) -> NDArray[np.complex128]:
        """Return all ``2**n_qubits`` amplitudes."""
        require_memory(
            32 * 2 ** min(self.n_qubits, 1000),
            memory_limit(),
            f"A state vector of {self.n_qubits} qubits",
            "Use fewer qubits or start from bits",
        )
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
        if self.n_qubits != other.n_qubits:
            return False
        if self.tensors and other.tensors:
            return abs(states.overlap(self.tensors, other.tensors)) > 1 - _ROUND_OFF
        if self.unitaries and other.unitaries:
            ours, theirs = (each.matrix_product(self._line_order) for each in (self, other))
            overlap = states.overlap(ours.tensors, theirs.tensors) if ours and theirs else 1
            return self.name == other.name and abs(overlap) ** 2 > _SAME_FIT
        if self.unknown and other.unknown and self.fingerprint != other.fingerprint:
            return False
        if [factor.qubits for factor in self.factors] == [each.qubits for each in other.factors]:
            return all(
                _same_state((ours.bits(), ours.amplitudes), (theirs.bits(), theirs.amplitudes))
                for ours, theirs in zip(self.factors, other.factors, strict=True)
            )
        try:
            return _same_state(self.rows(), other.rows())
        except TooLargeError:
            return False

    def _all_factors(self, bytes_each: int, limit: int | None) -> tuple[Factor, ...]:
        """Return factors that cover the unknown qubits too, if all amplitudes fit in memory."""
        limit, factors = limit or memory_limit(), self.factors
        if self.unknown:
            if 32 * 2 ** len(self.unknown) > limit or not (self.tensors or self.operations):
                raise TooLargeError(
                    f"The start's gates entangle {len(self.unknown)} qubits into more amplitudes "
                    "than memory holds. Use a quantum device or a matrix-product-state simulator."
                )
            factors = (*factors, self._unknown_factor)
        require_memory(
            bytes_each * min(math.prod(len(factor.indices) for factor in factors), 2**1000),
            limit,
            f"The start state on {self.n_qubits} qubits",
            "Use a smaller system or a quantum device",
        )
        return factors

    def _digest(self) -> str:
        if self.tensors:
            return hashlib.sha256(b"".join(each.tobytes() for each in self.tensors)).hexdigest()
        return gate_states.fingerprint(self._narrow_gates)

    @cached_property
    def _unknown_factor(self) -> Factor:
        if self.tensors:
            return gate_states.contracted([self.tensors[q] for q in self.unknown], self.unknown)
        own = [gate for gate in self._narrow_gates if gate.wires[0] in self.unknown]
        return gate_states.simulated(own, self.unknown)

    @cached_property
    def _narrow_gates(self) -> list[Any]:
        return list(gate_states.narrow_gates(self.operations)) if self.operations else []

    @cached_property
    def _line_order(self) -> tuple[int, ...]:
        joined = [gate.wires.tolist() for gate in self._narrow_gates]
        return line_order(joined or [factor.qubits for factor in self.factors], self.n_qubits)

    @cached_property
    def _matrix_products(self) -> dict[tuple[int, ...], MatrixProduct | None]:
        return {}

    def _on_a_line(self, order: tuple[int, ...]) -> MatrixProduct | None:
        register, place = Register(self.n_qubits, _BOND), np.argsort(order)
        matrices = [m for m in map(gate_states.matrix, self._narrow_gates) if m is not None]
        if 0 < len(matrices) == len(self._narrow_gates):
            for gate, matrix in zip(self._narrow_gates, matrices, strict=True):
                register.apply_gate(matrix, place[gate.wires.tolist()].tolist())
                if register.lost > _MOST_LOST:
                    return None
        elif self.unknown:
            return None
        else:
            for factor in self.factors:
                places = place[list(factor.qubits)].tolist()
                register.prepare(factor.bits(), factor.amplitudes, places)
                if register.lost > _MOST_LOST:
                    return None
        return MatrixProduct(register.state(), order, register.lost)


def read_state(state: Any, wires: Sequence[Hashable]) -> Start:
    """Return the start that bits, a vector, a circuit or a matrix-product state describe."""
    return state if isinstance(state, Start) else record_state(state, wires).factored


def record_state(state: Any, wires: Sequence[Hashable]) -> Start:
    """Check a state as ``read_state`` does, but simulate no circuit and contract no tensors."""
    qubits = tuple(range(len(wires)))
    if comes_from(state, "quimb") and not isinstance(state, np.ndarray):
        tensors = given_states.quimb_tensors(state, len(wires))
        return Start((), "the given matrix-product state", unknown=qubits, tensors=tensors)
    if given_states.is_qiskit_circuit(state):
        return Start((), "the given circuit", given_states.qiskit_gates(state, wires), qubits)
    if callable(state):
        name = f"the state of {getattr(state, '__name__', 'the quantum function')}"
        return Start((), name, given_states.recorded_gates(state, wires), qubits)
    values = given_states.bits_or_vector(state, wires)
    if len(values) == len(wires):
        return Start.from_bits(values.real.astype(int).tolist())
    return Start((Factor.from_vector(qubits, values),), "the given state vector")


def _same_state(*states: tuple[NDArray[np.bool_], NDArray[np.complex128]]) -> bool:
    (our_bits, our_values), (their_bits, their_values) = states
    first, place = distinct_rows(np.vstack([our_bits, their_bits]))
    ours, theirs = np.zeros((2, len(first)), complex)
    ours[place[: len(our_bits)]], theirs[place[len(our_bits) :]] = our_values, their_values
    return bool(np.abs(ours - theirs * np.vdot(theirs, ours)).max() <= _ROUND_OFF)
