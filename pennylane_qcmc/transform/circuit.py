"""A user's tape, read as a start state and the observables to take in it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.measurements import ExpectationMP
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pennylane_qcmc.backends.backend import Bounds
from pennylane_qcmc.backends.select import cheap_bounds
from pennylane_qcmc.planning.controlled_start import controlled_start_blocks
from pennylane_qcmc.planning.scales import word_means
from pennylane_qcmc.planning.unitaries import check_ancilla_free, conserving_unitaries
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.problems.start import Start, read_state
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.transform.measurement import DeferredExpectation, ResultMeasurement
from pennylane_qcmc.transform.request import Request
from pennylane_qcmc.transform.tracing import refuse_abstract, refuse_traced

# Up to this width the start is simulated, to guess the steps and the spreads from it.
_WIDEST_GUESSED = 16


@dataclass(frozen=True, eq=False)
class UserCircuit:
    """One circuit without a batch axis, under one Hamiltonian.

    Attributes:
        gates: The user's, as they came, with whatever is being differentiated.
        wires: The Hamiltonian's, then those that only the circuit touches.
        start: The state of the gates, where it is pure and cheap to find.
    """

    request: Request
    gates: tuple[Operator, ...]
    wires: tuple[Hashable, ...]
    blocks: Blocks
    observables: tuple[PauliSum, ...]
    start: Start | None

    @classmethod
    def read(cls, tape: QuantumScript, request: Request) -> UserCircuit:
        """Read a tape that has passed ``check_tape``."""
        wires = tuple(dict.fromkeys([*request.problem.wires, *tape.wires]))
        if request.aux_wire in wires:
            raise ValueError(
                f"aux_wire must be a wire that the circuit and the Hamiltonian leave free, got "
                f"{request.aux_wire!r}. Name another, or leave it out."
            )
        options, gates = request.options, tuple(tape.operations)
        start = find_start(numeric(gates), wires, _WIDEST_GUESSED)
        problem = Problem(request.problem, wires=wires)
        problem = problem.starting_from(start) if start else problem
        observables = tuple(problem.observable(m.obs).simplified() for m in tape.measurements)
        blocks = options.evolution.split(problem)
        if options.protocol == "controlled-start":
            what = 'With protocol="controlled-start" the preparation is fixed. Here a gate'
            refuse_traced(gates, what, 'Use protocol="ancilla"')
            blocks = controlled_start_blocks(problem, options.evolution)
        source = cls(request, gates, wires, blocks, observables, start)
        if options.protocol == "ancilla-free":
            source._check_ancilla_free()
        return source

    def bounds(self, *, undisturbed: bool) -> Bounds:
        """Return bounds on the energies that the circuits meet.

        A symmetry sector narrows them only if nothing can take the state out of it: no angle
        that may be varied, and (``undisturbed``) no other transform. So the grid of times does
        not move with the arguments.
        """
        bounds = Bounds.from_terms(self.blocks)
        if self.start is None or not undisturbed:
            return bounds
        if all(isinstance(gate, qp.BasisState) or not gate.data for gate in self.gates):
            return cheap_bounds(self.blocks, self.start)
        terms, low = self.blocks.terms, bounds.ground[0]
        mean = terms.constant + float(word_means(terms, self.start) @ terms.coefficients)
        return replace(bounds, ground=(low, max(low, mean)))

    def experiment(self, bounds: Bounds) -> Experiment:
        """Return what the rounds need to know."""
        unit = self.request.problem.unit
        return Experiment(self.blocks, self.start, bounds, self.observables, unit)

    def spare_wire(self, offered: Sequence[Hashable] | None) -> Hashable:
        """Return ``aux_wire``, or a free one of ``offered``, or else a new label."""
        if self.request.aux_wire is not None:
            return self.request.aux_wire
        numbered = all(isinstance(wire, Integral) for wire in self.wires)
        labels = [*(offered or ()), *([] if numbered else ["aux"])]
        free = [wire for wire in labels if wire not in self.wires]
        return free[0] if free else next(wire for wire in count() if wire not in self.wires)

    def _check_ancilla_free(self) -> None:
        refuse_traced(
            self.gates,
            "With the ancilla-free protocol the start is a fixed determinant. Here a gate",
            'Use protocol="ancilla"',
        )
        if self.start is None:
            raise ValueError(
                "The ancilla-free protocol needs a single determinant as the start. Prepare it "
                'with BasisState or X gates alone, or use protocol="ancilla".'
            )
        check_ancilla_free(self.blocks, self.start, self.request.options.evolution)
        conserving_unitaries(self.observables)


def check_tape(tape: QuantumScript) -> None:
    """Refuse, by name, whatever the transform cannot serve."""
    for gate in tape.operations:
        if isinstance(gate, qp.ops.MidMeasure | qp.ops.PauliMeasure | qp.Projector):
            raise ValueError(
                f"QCMCExpval cannot serve a mid-circuit measurement or postselection ({gate.name})."
                " Put qp.defer_measurements between the QNode and QCMCExpval; that works for "
                "measurements without postselect."
            )
        if isinstance(gate, qp.allocation.Allocate):
            raise ValueError("QCMCExpval cannot serve qp.allocate: give those wires fixed labels")
    if not tape.measurements:
        raise ValueError("QCMCExpval needs a circuit that returns qp.expval(O) or QCMCExpval(O)")
    refuse_abstract(tape.operations)
    for measurement in tape.measurements:
        served = isinstance(measurement, ExpectationMP | ResultMeasurement | DeferredExpectation)
        if not served or measurement.obs is None:
            raise ValueError(
                f"QCMCExpval cannot serve the measurement {measurement}: imaginary time gives "
                "only expectation values of operators. Return qp.expval(O) or QCMCExpval(O); a "
                "probability is the expectation value of a qp.Projector."
            )
        refuse_abstract(measurement.obs)
        refuse_traced(
            measurement.obs,
            "A coefficient of an observable",
            "Return the expectation value of each term, which costs no more circuits, and "
            "combine them outside the QNode",
        )
        if measurement.obs.batch_size:
            raise ValueError(f"The observable {measurement.obs} is a batch; return one at a time")


@qp.QueuingManager.stop_recording()
def numeric(gates: Sequence[Operator]) -> list[Operator]:
    """Return the gates with plain NumPy parameters."""
    (tape,), _ = qp.transforms.convert_to_numpy_parameters(QuantumScript(gates))
    return tape.operations


def find_start(gates: Sequence[Any], wires: Sequence[Hashable], widest: float) -> Start | None:
    """Return the state of numeric gates: a determinant of any width, or else by simulation."""
    bits = dict.fromkeys(wires, 0)
    for gate in gates:
        if isinstance(gate, qp.BasisState | qp.X):
            flips = np.ravel(gate.data or 1).tolist()
            bits |= {w: bits[w] ^ int(flip) for w, flip in zip(gate.wires, flips, strict=True)}
        elif not isinstance(gate, qp.Identity | qp.Barrier):
            break
    else:
        return Start.from_bits(list(bits.values()))
    if len(wires) > widest or any(isinstance(gate, qp.operation.Channel) for gate in gates):
        return None

    def circuit() -> None:
        for gate in gates:
            qp.apply(gate)

    start = read_state(circuit, wires)
    return replace(start, name="the state of the circuit's gates")
