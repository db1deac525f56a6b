"""A user's tape with its mid-circuit measurements and borrowed wires turned into plain gates."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from itertools import count
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane.measurements import ProbabilityMP
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pennylane_qcmc.problems.given_states import dense
from pennylane_qcmc.transform.measurement import ResultMeasurement, asked


class Unitary(NamedTuple):
    """A tape that measures only at its end.

    Attributes:
        selected: The bit that each of these wires is postselected on.
        added: The wires that the user's tape did not have.
    """

    tape: QuantumScript
    selected: dict[Hashable, int]
    added: tuple[Hashable, ...]


def with_all_wires(
    tape: QuantumScript, known: Sequence[Hashable], offered: Sequence[Hashable] | None
) -> QuantumScript:
    """Give ``qp.probs()`` the device's wires, or else the tape's and the ``known`` ones."""
    if all(each.wires or not isinstance(asked(each), ProbabilityMP) for each in tape.measurements):
        return tape
    wires = list(offered or dict.fromkeys([*tape.wires, *known]))
    if not offered and set(wires) == set(range(len(wires))):
        wires.sort()  # type: ignore[arg-type]
    measurements = []
    for each in tape.measurements:
        if not each.wires and isinstance(asked(each), ProbabilityMP):
            whole = qp.probs(wires)
            each = ResultMeasurement.of(whole) if isinstance(each, ResultMeasurement) else whole
        measurements.append(each)
    return tape.copy(measurements=measurements)


def unitary(tape: QuantumScript, evolved: Sequence[Hashable], avoided: Hashable) -> Unitary:
    """Keep each outcome on a wire of its own, which the Hamiltonian on ``evolved`` leaves alone."""
    with qp.QueuingManager.stop_recording():
        given = [dense(gate) for gate in tape.operations]
    tape = tape.copy(operations=given, measurements=[asked(each) for each in tape.measurements])
    special = qp.ops.MidMeasure | qp.ops.PauliMeasure | qp.Projector | qp.allocation.Allocate
    if not any(isinstance(gate, special) for gate in tape.operations):
        return Unitary(tape, {}, ())
    if any(isinstance(gate, qp.ops.PauliMeasure) for gate in tape.operations):
        raise ValueError(
            "PennyLane cannot defer qp.pauli_measure, and so QCMCExpval cannot serve it. Turn the "
            "word onto one wire with gates, and use qp.measure."
        )
    own = [*tape.wires, *evolved, avoided]
    (tape,), _ = qp.transforms.resolve_dynamic_wires(
        tape, min_int=next(_free(own)), allow_resets=False
    )
    # A wire that is evolved afterwards counts as used again, so its outcome is copied.
    later = [qp.I(wire) for wire in (*evolved, next(_free([*own, *tape.wires])))]
    (tape,), _ = qp.defer_measurements(tape.copy(operations=[*tape.operations, *later]))
    gates: list[Operator] = []
    selected: dict[Hashable, int] = {}
    flags = _free([*own, *tape.wires])
    for gate in tape.operations[: -len(later)]:
        if not isinstance(gate, qp.Projector):
            gates.append(gate)
            continue
        if len(bits := np.ravel(gate.data[0])) != len(gate.wires):
            raise ValueError(f"QCMCExpval postselects on basis states only, and not on {gate}")
        for wire, bit, flag in zip(gate.wires, bits, flags, strict=False):
            gates.append(qp.CNOT([wire, flag]))
            selected[flag] = int(bit)
    tape = tape.copy(operations=gates)
    return Unitary(tape, selected, tuple(wire for wire in tape.wires if wire not in own))


def _free(wires: Sequence[Hashable]) -> Iterator[int]:
    numbers: list[Any] = [wire for wire in wires if isinstance(wire, Integral)]
    return count(1 + int(max(numbers, default=-1)))
