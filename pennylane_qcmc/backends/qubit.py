"""The device ``qcmc.qubit``: this package's templates on the engine, all else on Lightning."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain, groupby
from typing import Any

import numpy as np
import pennylane as qp
from numpy.typing import NDArray
from pennylane.devices import ExecutionConfig
from pennylane.devices.preprocess import decompose
from pennylane.devices.qubit import apply_operation
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.transforms.core import BoundTransform
from pennylane_lightning.lightning_qubit import LightningQubit
from pennylane_lightning.lightning_qubit._adjoint_jacobian import LightningAdjointJacobian
from pennylane_lightning.lightning_qubit._state_vector import LightningStateVector

from pennylane_qcmc import engine
from pennylane_qcmc.circuits.formulas import PathPair, ProductFormula
from pennylane_qcmc.circuits.plain import plain_gates
from pennylane_qcmc.circuits.skeleton import Template
from pennylane_qcmc.memory import memory_limit

# Amplitudes times rotations, from which finding the state's symmetry sector pays for itself.
_WORTH_A_SECTOR = 3 * 10**6


class QCMCQubit(LightningQubit):
    """A state-vector simulator that applies a whole evolution template in one compiled call.

    It takes the options of ``lightning.qubit`` (``wires``, ``seed``, ``c_dtype`` and the rest)
    and serves the same gates, measurements and gradient methods.

    >>> import pennylane as qp
    >>> from pennylane_qcmc.circuits.templates import ControlledTrotter
    >>> @qp.qnode(qp.device("qcmc.qubit"))
    ... def overlap(t):
    ...     qp.Hadamard("aux")
    ...     ControlledTrotter(0.6 * qp.Z(0) + 0.8 * qp.X(0), t, control="aux", steps=1000)
    ...     return qp.expval(qp.X("aux"))
    >>> print(f"{overlap(1.0):.6f}")  # cos(1)
    0.540302
    """

    @property
    def name(self) -> str:
        """The name of the device."""
        return "qcmc.qubit"

    def _set_lightning_classes(self) -> None:
        super()._set_lightning_classes()
        self.LightningStateVector = _StateVector
        self.LightningAdjointJacobian = _AdjointJacobian

    def dynamic_wires_from_circuit(self, circuit: QuantumScript) -> QuantumScript:
        """Keep the trainable parameters, which PennyLane 0.46 forgets when it renumbers wires."""
        renumbered = super().dynamic_wires_from_circuit(circuit)
        if renumbered is not circuit:
            renumbered.trainable_params = circuit.trainable_params
        return renumbered

    def preprocess_transforms(
        self, execution_config: ExecutionConfig | None = None
    ) -> qp.CompilePipeline:
        """Return Lightning's preprocessing, changed to leave the templates whole."""
        pipeline = super().preprocess_transforms(execution_config)
        if qp.capture.enabled():
            return pipeline
        adjoint = execution_config is not None and execution_config.gradient_method == "adjoint"
        return qp.CompilePipeline([_keeping_templates(step, adjoint) for step in pipeline])


def compile_templates(device: Any) -> Any:
    """Let a private copy of ``lightning.qubit`` or ``default.qubit`` apply templates in one call.

    Written out, each of a template's gates costs more Python than a small state costs arithmetic.
    """
    preprocess = partial(type(device).preprocess_transforms, device)

    def keeping(execution_config: ExecutionConfig | None = None) -> qp.CompilePipeline:
        return qp.CompilePipeline(
            [_keeping_templates(s, True) for s in preprocess(execution_config)]
        )

    device.preprocess_transforms = keeping
    if isinstance(device, LightningQubit):
        device.LightningStateVector = _StateVector
        device.LightningAdjointJacobian = _AdjointJacobian
    return device


@apply_operation.register
def _apply_whole(op: Template, state: Any, is_state_batched: bool = False, **_: Any) -> Any:
    if _runs_on_engine(op) and type(state) is np.ndarray and not is_state_batched:
        _apply_template(op, state := np.array(state, complex))
        return state
    for gate in plain_gates([op]):
        state = apply_operation(gate, state, is_state_batched)
        is_state_batched = is_state_batched or gate.batch_size is not None
    return state


def _keeping_templates(step: BoundTransform, adjoint: bool) -> BoundTransform:
    if step.tape_transform is not decompose.tape_transform:
        return step
    accepts = partial(_accepts, step.kwargs["stopping_condition"], adjoint)
    return BoundTransform(decompose, step.args, {**step.kwargs, "stopping_condition": accepts})


def _accepts(lightning_accepts: Callable[[Operator], bool], adjoint: bool, op: Operator) -> bool:
    if not isinstance(op, Template):
        return lightning_accepts(op)
    # The adjoint method differentiates gates, so a trainable time needs the template's gates.
    return not (adjoint and any(qp.math.requires_grad(time) for time in op.data))


class _StateVector(LightningStateVector):
    def _apply_lightning(
        self, operations: Sequence[Operator], *arguments: Any, **options: Any
    ) -> None:
        for on_engine, run in groupby(operations, _runs_on_engine):
            if not on_engine:
                gates = [plain_gates([op]) if isinstance(op, Template) else [op] for op in run]
                super()._apply_lightning(list(chain(*gates)), *arguments, **options)
                continue
            state = self.state.reshape((2,) * self.num_wires)
            for template in run:
                _apply_template(template, state)
            self._qubit_state.updateData(state.ravel())


def _runs_on_engine(op: Operator) -> bool:
    """A tapered pass is an evolution only on its own start, so it runs as its gates."""
    return isinstance(op, Template) and isinstance(op.formula, ProductFormula | PathPair)


def _apply_template(template: Template, state: NDArray[Any]) -> None:
    """Update in place a state that has one axis for each wire."""
    formula, wires = template.formula, template.wires.tolist()
    times = [float(time) for time in qp.math.unwrap(template.data)]
    if isinstance(formula, ProductFormula) and not formula.controlled:
        branches = np.moveaxis(state, wires, range(-len(wires), 0))[None]
    else:
        branches = np.moveaxis(state, wires, [0, *range(1 - len(wires), 0)])
        wires, times = wires[1:], times[::-1]
    for index in range(len(branches)):
        states = branches[index].reshape(-1, 2 ** len(wires))
        if isinstance(formula, PathPair):
            terms = formula.branches[index].blocks.terms
            if len(terms):
                states = engine.rotate_state(states, *terms.masks(), terms.coefficients)
        elif time := times[index]:
            assert isinstance(formula, ProductFormula)
            states = _evolved(states, formula, time)
        branches[index] = states.reshape(branches.shape[1:])


def _evolved(states: NDArray[Any], formula: ProductFormula, time: float) -> NDArray[Any]:
    blocks, steps, order = formula.split.blocks, formula.steps, formula.order
    terms = engine.Terms(*blocks.terms.masks(), blocks.terms.coefficients)
    result = states * np.exp(-1j * blocks.terms.constant * time)
    occupied = np.flatnonzero(states.any(axis=1))
    if not len(blocks.terms) or not len(occupied):
        return result
    if states.shape[1] * len(blocks.terms) * steps * order < _WORTH_A_SECTOR:
        result[occupied] = engine.evolve_state(
            result[occupied], terms, blocks.starts, time, steps, order
        )
        return result
    n_qubits, limit = blocks.terms.n_qubits, memory_limit()
    for row in occupied:
        indices = np.flatnonzero(states[row])
        # Scaling by the largest entry first keeps the norm of a tiny branch from underflowing.
        peak = np.abs(states[row]).argmax()
        shape = states[row, indices].astype(complex) / states[row, peak]
        norm = np.linalg.norm(shape)
        simulator = engine.Simulator(
            n_qubits, terms, blocks.starts, indices, shape / norm, memory_limit=limit
        )
        evolved = simulator.expand(simulator.evolve(np.array([time]), steps, order))[0]
        result[row] = result[row, peak] * norm * evolved
    return result


class _AdjointJacobian(LightningAdjointJacobian):
    """Lightning's backward pass, which has to see the gates inside each template."""

    def calculate_jacobian(self, tape: QuantumScript) -> Any:
        return super().calculate_jacobian(_without_templates(tape))


def _without_templates(tape: QuantumScript) -> QuantumScript:
    """Expand the templates, and renumber the trainable parameters to match."""
    if not any(isinstance(op, Template) for op in tape.operations):
        return tape
    operations: list[Operator] = []
    places: list[int | None] = []
    count = 0
    for op in tape.operations:
        if isinstance(op, Template):
            gates = plain_gates([op]) if tape.trainable_params else []
            places += [None] * len(op.data)
        else:
            gates = [op]
            places += range(count, count + len(op.data))
        operations += gates
        count += sum(len(gate.data) for gate in gates)
    places += range(count, count + len(tape.par_info) - len(places))
    trainable = [places[index] for index in tape.trainable_params]
    if None in trainable:
        raise ValueError(
            "The tape lists a template's time as trainable, but that time is a plain number. For "
            "the adjoint method, make it a trainable array or take it out of trainable_params."
        )
    return tape.copy(operations=operations, trainable_params=trainable)
