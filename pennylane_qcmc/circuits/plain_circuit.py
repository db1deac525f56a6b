"""A circuit of plain gates as arrays. PennyLane's objects would cost more than running them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from numpy.typing import NDArray

from pennylane_qcmc.circuits.formulas import Formula
from pennylane_qcmc.circuits.plain import plain_gates
from pennylane_qcmc.circuits.skeleton import Template
from pennylane_qcmc.planning.gate import Gate

#: The kinds of gate, by number: those on two qubits first, and those with an angle last.
NAMES = (
    *("CNOT", "CZ", "Hadamard", "PauliX", "PauliY", "PauliZ", "S", "T"),
    *("PhaseShift", "RX", "RY", "RZ"),
)
CNOT, CZ, H, X, Y, Z, S, T, PHASE, RX, RY, RZ = range(len(NAMES))
#: What OpenQASM 2 calls them.
QASM_NAMES = ("cx", "cz", "h", "x", "y", "z", "s", "t", "u1", "rx", "ry", "rz")
_KINDS = {name: kind for kind, name in enumerate(NAMES)}


class Skeleton(NamedTuple):
    """A formula's gates. An angle is its factor times its slot's duration; slot -1 stands for 1."""

    kinds: NDArray[np.int8]
    qubits: NDArray[np.int32]
    factors: NDArray[np.float64]
    slots: NDArray[np.int8]


@dataclass(frozen=True, eq=False)
class PlainCircuit:
    """Gates on numbered qubits, all of which are read at the end.

    Attributes:
        qubits: Two for each gate. A gate on one qubit has it twice.
        reads: The qubit that gives each bit of an outcome.
        basis_change: How many of the last gates differ from one setting to another.
        guarded: Whether it would be spoilt by a compiler that cancels gates.

    >>> PlainCircuit.of([qp.Hadamard("a"), qp.IsingZZ(0.1, ["a", "b"])], "ab").two_qubit_gates
    2
    """

    kinds: NDArray[np.int8]
    qubits: NDArray[np.int32]
    angles: NDArray[np.float64]
    reads: tuple[int, ...]
    basis_change: int = 0
    guarded: bool = False

    @classmethod
    def of(
        cls,
        operations: Iterable[Any],
        wires: Sequence[Hashable],
        skeleton_of: Callable[[Formula, tuple[int, ...]], Skeleton] | None = None,
    ) -> PlainCircuit:
        """Write operations out. ``skeleton_of`` may stand in for each formula on its qubits."""
        place = {wire: number for number, wire in enumerate(wires)}
        parts: list[tuple[Any, ...]] = []
        loose: list[Gate] = []
        for operation in operations:
            if not isinstance(operation, Template):
                for gate in [operation] if operation.name in _KINDS else plain_gates([operation]):
                    on = tuple(place[wire] for wire in gate.wires)
                    loose.append(Gate(gate.name, on, float(gate.data[0]) if gate.data else None))
                continue
            formula, on = operation.formula, tuple(place[wire] for wire in operation.wires)
            kinds, qubits, factors, slots = (
                skeleton_of(formula, on) if skeleton_of else skeleton(formula)
            )
            angles = factors * np.array([*operation.durations(*operation.data), 1.0], float)[slots]
            parts += [_arrays(loose)[:3], (kinds, np.array(on, np.int32)[qubits], angles)]
            loose = []
        kinds, qubits, angles = map(np.concatenate, zip(*parts, _arrays(loose)[:3], strict=True))
        return cls(kinds, qubits, angles, tuple(range(len(wires))))

    @classmethod
    def preparing(cls, bits: Sequence[int]) -> PlainCircuit:
        """Return the circuit that prepares and reads a basis state."""
        flips = [Gate("PauliX", (qubit,)) for qubit, bit in enumerate(bits) if bit]
        return cls(*_arrays(flips)[:3], tuple(range(len(bits))))

    @cached_property
    def shape(self) -> tuple[bytes, bytes]:
        """All but the angles, as a key under which work on like circuits is shared."""
        return self.kinds.tobytes(), self.qubits.tobytes()

    @property
    def pairs(self) -> NDArray[np.int32]:
        """The qubits of each two-qubit gate."""
        return self.qubits[self.kinds <= CZ]

    @property
    def two_qubit_gates(self) -> int:
        """Their number."""
        return len(self.pairs)

    @property
    def two_qubit_depth(self) -> int:
        """The layers of two-qubit gates."""
        levels = [0] * len(self.reads)
        for first, second in self.pairs.tolist():
            levels[first] = levels[second] = max(levels[first], levels[second]) + 1
        return max(levels)

    def with_gates(self, kinds: Any, qubits: Any, angles: Any) -> PlainCircuit:
        """Return a circuit of other gates that is read in the same way."""
        return replace(self, kinds=kinds.astype("i1"), qubits=qubits.astype("i4"), angles=angles)

    def folded(self, scale_factor: int) -> PlainCircuit:
        """Return U (U^dag U)^k, which has 2 k + 1 times the gates."""
        turns = np.select([self.kinds == S, self.kinds == T], [np.pi / 2, np.pi / 4], self.angles)
        undone = np.where((self.kinds == S) | (self.kinds == T), PHASE, self.kinds)
        forwards, backwards = (self.kinds, self.qubits, self.angles), (undone, self.qubits, -turns)
        return self.with_gates(
            *(
                np.concatenate([there, *[back[::-1], there] * (scale_factor // 2)])
                for there, back in zip(forwards, backwards, strict=True)
            )
        )

    @qp.QueuingManager.stop_recording()
    def operations(self, wires: Sequence[Hashable]) -> list[Any]:
        """Return PennyLane's operations. Equal gates are one object."""
        columns = self.kinds.tolist(), *self.qubits.T.tolist(), self.angles.tolist()
        gates = list(zip(*columns, strict=True))
        built = {
            (kind, a, b, angle): getattr(qp, NAMES[kind])(
                *[angle] * (kind >= PHASE), wires=[wires[a], wires[b]][: 1 + (kind <= CZ)]
            )
            for kind, a, b, angle in set(gates)
        }
        return [built[gate] for gate in gates]


@lru_cache(maxsize=8)
def skeleton(formula: Formula) -> Skeleton:
    """Write out a formula, once for all the circuits that share it."""
    stages = [_arrays([])]
    for run in formula.runs():
        pieces = list(map(_arrays, run.pieces))
        stages += [
            (piece := pieces[index])._replace(
                factors=piece.factors * np.where(piece.slots < 0, 1.0, scale)
            )
            for index, scale in zip(run.order, run.scales, strict=True)
        ] * run.repeats
    return Skeleton(*map(np.concatenate, zip(*stages, strict=True)))


def _arrays(gates: Sequence[Gate]) -> Skeleton:
    return Skeleton(
        np.array([_KINDS[gate.name] for gate in gates], np.int8),
        np.array([(gate.qubits[0], gate.qubits[-1]) for gate in gates], np.int32).reshape(-1, 2),
        np.array([gate.factor or 0.0 for gate in gates], float),
        np.array([-1 if gate.slot is None else gate.slot for gate in gates], np.int8),
    )
