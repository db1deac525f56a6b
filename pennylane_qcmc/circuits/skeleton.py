"""PennyLane gates from a skeleton, and the operation that every template extends."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pennylane as qp
from pennylane.devices.qubit import apply_operation
from pennylane.operation import Operation, Operator
from pennylane.ops.functions import bind_new_parameters

from pennylane_qcmc import checks
from pennylane_qcmc.circuits.formulas import Formula, Run
from pennylane_qcmc.planning.gate import Gate

_WIDEST_MATRIX = 5


class WidePauliRot(qp.PauliRot):
    """A ``PauliRot`` that ``default.qubit`` applies without a matrix of 4**wires entries."""


@apply_operation.register
def _apply_wide(op: WidePauliRot, state: Any, is_state_batched: bool = False, **_: Any) -> Any:
    flipped = state
    with qp.QueuingManager.stop_recording():
        for letter, wire in zip(op.hyperparameters["pauli_word"], op.wires, strict=True):
            flipped = apply_operation(getattr(qp, letter)(wire), flipped, is_state_batched)
    half = op.data[0] / 2
    return state * qp.math.cos(half) - 1j * flipped * qp.math.sin(half)


qp.add_decomps(WidePauliRot, *qp.list_decomps(qp.PauliRot))


def build_gates(
    runs: Sequence[Run], durations: Sequence[Any], wires: Sequence[Hashable]
) -> list[Operator]:
    """Return the operations of a skeleton, queuing them if a circuit is being recorded."""
    # Building a gate costs as much as running it, so equal gates are one object. A queue holds
    # each object once, and so needs them all distinct.
    share = not qp.QueuingManager.recording()
    labels = list(wires)
    fixed: dict[Gate, Operator] = {}

    def make(gate: Gate, scale: float) -> Operator:
        if gate.slot is not None and gate.factor is not None:
            return _operation(gate, labels, gate.factor * scale * durations[gate.slot])
        if not share or gate not in fixed:
            fixed[gate] = _operation(gate, labels, gate.factor)
        return fixed[gate]

    operations: list[Operator] = []
    built: dict[tuple[int, float], list[Operator]] = {}
    for run in runs:
        for _ in range(run.repeats):
            for index, scale in zip(run.order, run.scales, strict=True):
                piece = run.pieces[index]
                if not share or (id(piece), scale) not in built:
                    built[id(piece), scale] = [make(gate, scale) for gate in piece]
                operations += built[id(piece), scale]
    return operations


def fixed_gates(gates: Iterable[Gate], wires: Sequence[Hashable]) -> list[Operator]:
    """Return the operations of gates whose angles depend on no duration."""
    labels = list(wires)
    return [_operation(gate, labels, gate.factor) for gate in gates]


def tally(runs: Iterable[Run]) -> Counter[Gate]:
    """Count the gates of a skeleton without writing it out."""
    counts = Counter[Gate]()
    for run in runs:
        for piece, uses in run.uses():
            for gate in piece:
                counts[gate] += uses
    return +counts


class Template(Operation):
    """An evolution, held as a shared formula and its times until a device asks for gates."""

    # A time enters many gates, so parameter-shift has to work on the decomposition.
    grad_method = None
    resource_keys: ClassVar[set[str]] = {"formula"}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        qp.add_decomps(cls, _decomposition_rule(cls))
        if cls._primitive is not None:
            cls._primitive.def_impl(partial(_from_primitive, cls))

    def __init__(self, formula: Formula, times: Sequence[Any], wires: Sequence[Hashable]) -> None:
        self._hyperparameters = {"formula": formula}
        super().__init__(*times, wires=wires)

    @classmethod
    def from_formula(
        cls, formula: Formula, times: Sequence[Any], wires: Sequence[Hashable]
    ) -> Self:
        """Build from parts that are already checked."""
        template = cls.__new__(cls)
        Template.__init__(template, formula, times, wires)
        return template

    @property
    def formula(self) -> Formula:
        """All that the template does, apart from its times and wires."""
        return self._hyperparameters["formula"]

    @property
    def resource_params(self) -> dict[str, Any]:
        return {"formula": self.formula}

    @property
    def hash(self) -> int:
        # PennyLane hashes the printed form of parameters, which drops an array's last digits.
        times = tuple(map(_exact_key, self.data))
        return hash((self.name, tuple(self.wires), self.formula, times))

    @staticmethod
    def durations(*times: Any) -> Sequence[Any]:
        """Return what the skeleton's slots stand for."""
        return times

    @classmethod
    def compute_decomposition(cls, *times: Any, wires: Any, formula: Formula) -> list[Operator]:
        return build_gates(formula.runs(native=True), cls.durations(*times), wires)

    def plain_decomposition(self) -> list[Operator]:
        """Return one-qubit gates and as few CNOTs as the package can find."""
        return build_gates(self.formula.runs(), self.durations(*self.data), self.wires)

    def _flatten(self) -> tuple[tuple[Any, ...], Hashable]:
        return self.data, (self.formula, self.wires)

    @classmethod
    def _unflatten(cls, data: Iterable[Any], metadata: Any) -> Any:
        formula, wires = metadata
        if qp.capture.enabled():
            return cls._primitive.bind(*data, *wires, n_wires=len(wires), formula=formula)
        return cls.from_formula(formula, tuple(data), wires)

    @classmethod
    def _primitive_bind_call(cls, *arguments: Any, **options: Any) -> Any:
        with qp.capture.pause(), qp.QueuingManager.stop_recording():
            template = cls(*arguments, **options)
        return cls._unflatten(*template._flatten())


@bind_new_parameters.register
def _bind_times(op: Template, params: Any) -> Template:
    return op.from_formula(op.formula, params, op.wires)


def _from_primitive(kind: type[Template], *values: Any, n_wires: int, formula: Formula) -> Template:
    wires = [int(wire) for wire in values[-n_wires:]]
    return kind.from_formula(formula, values[:-n_wires], wires)


def _decomposition_rule(kind: type[Template]) -> Any:
    def resources(formula: Formula) -> Counter[Any]:
        counts = Counter[Any]()
        for gate, count in tally(formula.runs(native=True)).items():
            options = {"pauli_word": gate.word} if gate.word else {}
            counts[qp.resource_rep(_gate_class(gate), **options)] += count
        return counts

    @qp.register_resources(resources)
    def shared_gates(*times: Any, wires: Any, formula: Formula) -> None:
        kind.compute_decomposition(*times, wires=wires, formula=formula)

    return shared_gates


def _gate_class(gate: Gate) -> type[Operator]:
    return WidePauliRot if len(gate.word) > _WIDEST_MATRIX else getattr(qp, gate.name)


def _operation(gate: Gate, labels: list[Hashable], angle: Any) -> Operator:
    arguments = [] if angle is None else [angle, gate.word] if gate.word else [angle]
    return _gate_class(gate)(*arguments, wires=[labels[qubit] for qubit in gate.qubits])


def _exact_key(time: Any) -> Hashable:
    if isinstance(time, float):
        return time.hex()
    if checks.is_abstract(time):
        return id(time)
    values = np.asarray(qp.math.unwrap([time])[0], dtype=float)
    return (values.shape, values.tobytes()) if values.ndim else float(values).hex()
