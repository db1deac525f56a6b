"""A user's tape, read as a start state and the observables to take in it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Channel, Operator
from pennylane.tape import QuantumScript

from pennylane_qcmc.backends.backend import Bounds
from pennylane_qcmc.backends.select import cheap_bounds
from pennylane_qcmc.planning.scales import word_means
from pennylane_qcmc.problems import gate_states
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.problems.start import Start, read_state
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.opening import suited_blocks
from pennylane_qcmc.transform.combination import Combination
from pennylane_qcmc.transform.quantities import Quantities, check_measurement
from pennylane_qcmc.transform.request import Request
from pennylane_qcmc.transform.tracing import detached, is_traced, refuse_traced
from pennylane_qcmc.transform.unitary import unitary

#: Up to this width the start is simulated, to guess the steps and the spreads from it.
WIDEST_GUESSED = 16
_NAME = "the state of the circuit's gates"


@dataclass(frozen=True, eq=False)
class UserCircuit:
    """One circuit without a batch axis, under one Hamiltonian.

    Attributes:
        gates: The user's, as they came, with whatever is being differentiated.
        wires: The Hamiltonian's, then those that only the circuit touches.
        added: Those of the wires that hold mid-circuit outcomes, or were allocated.
        start: The state of the gates, where it is pure and cheap to find.
        words, changes: The terms of the Hamiltonian that are being differentiated, and zeros
            that have the derivatives of their coefficients.
    """

    request: Request
    gates: tuple[Operator, ...]
    wires: tuple[Hashable, ...]
    added: tuple[Hashable, ...]
    blocks: Blocks
    quantities: Quantities
    start: Start | None
    words: Sequence[PauliSum] = ()
    changes: Any = ()

    @classmethod
    def read(cls, tape: QuantumScript, request: Request) -> UserCircuit:
        """Read a tape, and refuse by name whatever cannot be served."""
        options = request.options
        if not tape.measurements:
            raise ValueError("QCMCExpval needs a circuit that returns a measurement")
        tape, selected, added = unitary(tape, request.problem.wires, request.aux_wire)
        for measurement in tape.measurements:
            check_measurement(measurement, options.sampled or bool(tape.shots))
        wires = tuple(dict.fromkeys([*request.problem.wires, *tape.wires]))
        if request.aux_wire in wires:
            raise ValueError(
                f"aux_wire must be a wire that the circuit and the Hamiltonian leave free, got "
                f"{request.aux_wire!r}. Name another, or leave it out."
            )
        gates = tuple(tape.operations)
        start = find_start(numeric(gates), wires, WIDEST_GUESSED)
        problem = Problem(request.problem, wires=wires)
        problem = problem.starting_from(start) if start else problem
        quantities = Quantities(tape.measurements, problem, selected)
        _check_protocol(gates, start, request)
        blocks = suited_blocks(problem, options, quantities.observables)
        source = cls(request, gates, wires, added, blocks, quantities, start)
        if not is_traced(request.hamiltonian):
            return source
        words, changes = Combination.of(request.hamiltonian, wires).changes()
        # A constant moves only a filter whose centre is held.
        kept = [place for place, word in enumerate(words) if len(word) or options.fixed_filter]
        return replace(source, words=[words[k] for k in kept], changes=[changes[k] for k in kept])

    @property
    def observables(self) -> tuple[PauliSum, ...]:
        """What the circuits read."""
        return self.quantities.observables

    @property
    def is_varied(self) -> bool:
        """Whether a derivative is wanted that takes circuits of its own."""
        return bool(self.words) or is_traced(self.gates)

    def bounds(self, *, undisturbed: bool, moves: bool = False) -> Bounds:
        """Return bounds on the energies that the circuits meet.

        A symmetry sector narrows them only if nothing can take the state out of it: no angle or
        coefficient that may be varied, no other start (``moves``) and (``undisturbed``) no other
        transform. So the grid of times does not move with the arguments.
        """
        bounds = Bounds.from_terms(self.blocks)
        if self.start is None or not undisturbed:
            return bounds
        fixed = all(isinstance(gate, qp.BasisState) or not gate.data for gate in self.gates)
        if fixed and not (moves or self.words):
            return cheap_bounds(self.blocks, self.start)
        terms, low = self.blocks.terms, bounds.ground[0]
        mean = terms.constant + float(word_means(terms, self.start) @ terms.coefficients)
        return replace(bounds, ground=(low, max(low, mean)))

    def experiment(self, bounds: Bounds) -> Experiment:
        """Return what the rounds need to know. ``max_gates`` counts the circuit's own too."""
        start = self.named_start() if self.request.options.max_gates else self.start
        return Experiment(self.blocks, start, bounds, self.observables, self.request.problem.unit)

    def named_start(self) -> Start:
        """Return the start, or where that is unknown its gates and a name for them."""
        if self.start is not None:
            return self.start
        qubits = {wire: place for place, wire in enumerate(self.wires)}
        gates = [gate.map_wires(qubits) for gate in numeric(self.gates)]
        name = gate_states.fingerprint(list(gate_states.narrow_gates(gates)))
        pure = tuple(gate for gate in gates if not isinstance(gate, Channel))
        return Start((), _NAME, pure, tuple(qubits.values()), name)

    def spare_wire(self, offered: Sequence[Hashable] | None) -> Hashable:
        """Return ``aux_wire``, or a free one of ``offered``, or else a new label."""
        if self.request.aux_wire is not None:
            return self.request.aux_wire
        numbered = all(isinstance(wire, Integral) for wire in self.wires)
        labels = [*(offered or ()), *([] if numbered else ["aux"])]
        free = [wire for wire in labels if wire not in self.wires]
        return free[0] if free else next(wire for wire in count() if wire not in self.wires)


def numeric(gates: Sequence[Operator]) -> list[Operator]:
    """Return the gates with plain NumPy parameters."""
    return [detached(gate) for gate in gates]


def find_start(
    gates: Sequence[Any], wires: Sequence[Hashable], widest: float = math.inf
) -> Start | None:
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
    if len(wires) > widest or any(isinstance(gate, Channel) for gate in gates):
        return None

    def circuit() -> None:
        for gate in gates:
            qp.apply(gate)

    return replace(read_state(circuit, wires), name=_NAME)


def _check_protocol(gates: Sequence[Operator], start: Start | None, request: Request) -> None:
    protocol, remedy = request.options.protocol, 'Use protocol="ancilla"'
    if protocol == "ancilla":
        return
    refuse_traced(gates, f'With protocol="{protocol}" the start is fixed. Here a gate', remedy)
    refuse_traced(request.hamiltonian, f'With protocol="{protocol}", the Hamiltonian', remedy)
    if start is None:
        raise ValueError(
            f'protocol="{protocol}" needs a pure start that can be worked out, such as a single '
            f"determinant from BasisState or X gates. {remedy}."
        )
