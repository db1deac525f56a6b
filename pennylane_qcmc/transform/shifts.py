"""Derivatives from the last round run again, with an angle or a coefficient shifted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pennylane as qp
from numpy.typing import NDArray
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operation, Operator
from pennylane.tape import QuantumScript

from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.pennylane_private import boxed_once, sealed, trace_levels
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.rounds.design import Design
from pennylane_qcmc.rounds.finishing import finished
from pennylane_qcmc.transform.circuit import numeric
from pennylane_qcmc.transform.rounds import Estimate

#: The ``diff_method`` values that need nothing of a device but its results.
BY_SHIFTS = ("parameter-shift", "finite-diff", "spsa")
# A coefficient is shifted by between these shares of 1 / beta, the more the noisier the value.
_LEAST_SHIFT, _MOST_SHIFT = 0.01, 0.2


def totals_of(parts: Sequence[Sums], filters: Sequence[Filter]) -> NDArray[np.float64]:
    """Return each filter's denominator and numerators, summed over some rounds."""
    totals: Any = 0
    for part in parts:
        vectors = np.array([part.basis.coordinates(chosen) for chosen in filters])
        totals += (part.matrices.sum(axis=0) @ vectors.T * vectors.T).sum(axis=1).T
    return totals


def shifted_totals(found: Estimate, qnode: qp.QNode, known: NDArray[np.float64]) -> Any:
    """Let PennyLane shift the gates and coefficients, as if a whole round were one circuit."""
    source, shots = found.host.source, found.result.data.total_shots
    # The bias of a central difference goes as the shift squared, and its noise as one over it.
    share = np.clip(shots ** (-1 / 6) if shots else 0, _LEAST_SHIFT, _MOST_SHIFT)
    step = share / (found.result.data.beta or 1)
    terms = [_Term(zero, source.wires[0], k, step) for k, zero in enumerate(source.changes)]
    tape = QuantumScript([*source.gates, *terms], [_Totals(source.wires, known.size)])
    return execute_shifts(tape, _RoundDevice(found, known), qnode)


def execute_shifts(tape: QuantumScript, device: Any, qnode: qp.QNode) -> Any:
    """Return a tape's result, with derivatives by the QNode's method if it is one of shifts."""
    own = qnode.diff_method in BY_SHIFTS
    parameters = tape.get_parameters(trainable_only=False, operations_only=True)
    boxed = [place for place, value in enumerate(parameters) if trace_levels(value)]
    tape = tape.bind_new_parameters([sealed(parameters[place]) for place in boxed], boxed)
    (result,) = qp.execute(
        [tape],
        device,
        qnode.diff_method if own else "parameter-shift",
        gradient_kwargs=qnode.gradient_kwargs if own else None,
        # With less, a second derivative would miss the totals' own curvature without a word.
        max_diff=max(2, qnode.execute_kwargs["max_diff"]),
        cache=False,
    )
    return boxed_once(result if len(tape.measurements) == 1 else qp.math.stack(list(result)))


class _Term(Operation):
    """A change in one of the Hamiltonian's coefficients, whose shift rule is a difference."""

    num_params, ndim_params, grad_method = 1, (0,), "A"

    def __init__(self, value: Any, wires: Any, place: int, step: float) -> None:
        self._hyperparameters = {"place": place, "step": step}
        self.grad_recipe = ([[0.5 / step, 1, step], [-0.5 / step, 1, -step]],)
        super().__init__(value, wires=[wires] if not isinstance(wires, qp.wires.Wires) else wires)


class _Totals(MeasurementProcess):
    """All the totals of a round, in a row."""

    numeric_type = float

    def __init__(self, wires: Any, size: int) -> None:
        super().__init__(wires=qp.wires.Wires(wires))
        self.size = size

    def shape(self, shots: int | None = None, num_device_wires: int = 0) -> tuple[int, ...]:
        return (self.size,)


class _RoundDevice(qp.devices.Device):
    """Answers a circuit with the totals of a whole round that begins with its gates.

    The first circuit is the unshifted one, whose totals are known and cost nothing again.
    """

    def __init__(self, found: Estimate, known: NDArray[np.float64]) -> None:
        super().__init__()
        self._found, self._known = found, [known]

    def preprocess_transforms(self, execution_config: Any = None) -> qp.CompilePipeline:
        return qp.CompilePipeline(qp.transforms.broadcast_expand)

    @qp.QueuingManager.stop_recording()
    def execute(self, circuits: Any, execution_config: Any = None) -> Any:
        return tuple(
            (self._known.pop() if self._known else self._totals(numeric(each.operations))).ravel()
            for each in circuits
        )

    def _totals(self, gates: Sequence[Operator]) -> NDArray[np.float64]:
        found, source = self._found, self._found.host.source
        blocks = source.blocks
        for term in gates:
            if isinstance(term, _Term) and term.data[0]:
                word = source.words[term.hyperparameters["place"]]
                blocks = _changed(blocks, word, float(term.data[0]))
        host = found.host.starting_with([g for g in gates if not isinstance(g, _Term)], blocks)
        filters, rise = found.result.filters, blocks.terms.constant - source.blocks.terms.constant
        with host.run(found.task, beside=True) as run:
            designs = (Design(_raised(plan, rise), found.design.beta) for plan in found.plans)
            rounds = [run.perform(finished(design, run.knowledge)) for design in designs]
        return totals_of([each.data.parts[0] for each in rounds if each.data], filters)


def _changed(blocks: Blocks, word: PauliSum, amount: float) -> Blocks:
    """Add a multiple of a word, where it stands or else as a last block."""
    terms = blocks.terms
    if not len(word):
        return replace(blocks, terms=replace(terms, constant=terms.constant + amount))
    same = np.flatnonzero(((terms.x == word.x) & (terms.z == word.z)).all(axis=1))
    if len(same):
        values = terms.coefficients + amount * (np.arange(len(terms)) == same[0])
        return replace(blocks, terms=replace(terms, coefficients=values))
    terms = PauliSum.concatenate([terms, replace(word, coefficients=np.array([amount]))])
    return Blocks(terms, np.append(blocks.starts, len(terms)))


def _raised(plan: Plan, rise: float) -> Plan:
    """Return the plan for a Hamiltonian whose constant has risen, which only turns phases."""
    if not rise:
        return plan
    grid, vectors = plan.basis.grid, plan.basis.vectors
    vectors = None if vectors is None else vectors * np.exp(-1j * rise * grid.times)
    return replace(plan, basis=Basis(replace(grid, shift=grid.shift + rise), vectors))
