"""The circuits of a plan as PennyLane tapes, and their results as means."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pennylane as qp
from numpy.typing import NDArray
from pennylane.operation import Channel
from pennylane.tape import QuantumScript

from pennylane_qcmc.backends.mitigation import outcome_bits
from pennylane_qcmc.circuits import protocols
from pennylane_qcmc.circuits.plain import PLAIN_GATES
from pennylane_qcmc.circuits.skeleton import Template
from pennylane_qcmc.planning.budget import Moments
from pennylane_qcmc.planning.draws import Draws
from pennylane_qcmc.planning.evolutions import Evolution, Exact
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.settings import Setting
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.operators import to_pennylane
from pennylane_qcmc.problems.pauli import PauliSum


@dataclass(frozen=True, eq=False)
class _Reader:
    """The gates that end a setting's circuits, and how its bits give the parts' values."""

    gates: list[Any]
    supports: NDArray[np.int64]
    coefficients: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Circuits:
    """Builds the tapes of one Hamiltonian and start.

    Attributes:
        preparation: The gates that prepare the start.
        wires: One for each qubit of the Hamiltonian.
        control: The ancilla's wire.
        bits: The start as a determinant, which the ancilla-free protocol needs.
    """

    blocks: Blocks
    preparation: Sequence[Any]
    wires: tuple[Hashable, ...]
    control: Hashable
    bits: tuple[int, ...] | None = None
    _readers: dict[Setting, _Reader] = field(default_factory=dict, repr=False)
    _measurements: dict[Setting, list[Any]] = field(default_factory=dict, repr=False)

    @qp.QueuingManager.stop_recording()
    def tape(self, plan: Plan, draws: Draws, row: int) -> QuantumScript:
        """Return one circuit: with counts over the qubits and then the ancilla, or exact means."""
        setting, shots = plan.settings[draws.setting[row]], int(draws.shots[row])
        ends: Any = plan.basis.grid.signed_times[[draws.left[row], draws.right[row]]].tolist()
        if self._is_ancilla_free(plan):
            assert self.bits is not None
            gates = protocols.ancilla_free_test(
                self.blocks, plan.evolution, self.bits, setting.unitary, ends[0], ends[1],
                draws.angle[row], self.wires,
            )  # fmt: skip
            read = qp.counts(wires=self.wires) if shots else qp.probs(wires=self.wires)
            return QuantumScript(gates, [read], shots=shots or None)
        evolution = circuit_evolution(plan)
        if draws.paths is not None:
            first = 2 * int(draws.pair[row])
            ends = [draws.paths.path(p, self.blocks.terms, self.wires) for p in (first, first + 1)]
        test = protocols.hadamard_test(
            self.blocks, evolution, ends[0], ends[1], draws.angle[row], self.wires, self.control
        )
        if not shots:
            return QuantumScript([*self.preparation, *test], self._expectations(setting))
        gates = [*self.preparation, *test, *self._reader(setting).gates]
        return QuantumScript(gates, [qp.counts(wires=[*self.wires, self.control])], shots=shots)

    def exact_means(self, plan: Plan, draws: Draws, results: Sequence[Any]) -> Any:
        """Return the means of circuits that ran without shots. Gradients pass through."""
        if not self._is_ancilla_free(plan):
            width = 1 + len(plan.observables)
            rows = [result if isinstance(result, tuple | list) else (result,) for result in results]
            return qp.math.stack(
                [qp.math.stack([*row, *[0 * row[0]] * (width - len(row))]) for row in rows]
            )
        assert self.bits is not None
        chances = np.array(results)
        signs = chances[:, 0] - chances[:, 2 ** (len(self.bits) - 1 - self.bits.index(1))]
        values = np.zeros((len(plan.settings), 1 + len(plan.observables)))
        for row, setting in zip(values, plan.settings, strict=True):
            row[0], row[1 + setting.targets] = 1, [part.constant for part in setting.parts]
        return signs[:, None] * values[draws.setting]

    def counted_means(
        self,
        plan: Plan,
        draws: Draws,
        results: Sequence[Mapping[str, float]],
        spins: Sequence[NDArray[np.float64]] | None = None,
    ) -> tuple[NDArray[np.float64], Moments]:
        """Return the means of circuits from their counts, and the moments of their values.

        ``spins`` holds for each circuit what a 0 and a 1 on each wire count as, in place of 1, -1.
        """
        means = np.zeros((len(draws), 1 + len(plan.observables)))
        moments = Moments.zeros(len(plan.settings), len(plan.observables))
        for row, (index, counts) in enumerate(zip(draws.setting, results, strict=True)):
            if not counts:
                continue
            setting, weights = plan.settings[index], np.array(list(counts.values()), float)
            bits = outcome_bits(counts)
            z = 1.0 - 2.0 * bits if spins is None else np.take_along_axis(spins[row], bits, 0)
            signs, values = self._outcomes(plan, setting, z)
            weights *= draws.shots[row] / weights.sum()
            means[row, 0] = weights @ signs / draws.shots[row]
            means[row, 1 + setting.targets] = weights * signs @ values / draws.shots[row]
            moments.shots[index] += draws.shots[row]
            moments.total[index, setting.targets] += weights @ values
            moments.squares[index, setting.targets] += weights @ values**2
        return means, moments

    def used_wires(self, plan: Plan) -> tuple[Hashable, ...]:
        """Return the wires of a plan's circuits, in the order of their counts."""
        return self.wires if self._is_ancilla_free(plan) else (*self.wires, self.control)

    def gates(self, plan: Plan) -> float:
        """Return roughly the gates in one of a plan's circuits."""
        terms = self.blocks.terms
        per_term = 2 + float((terms.x | terms.z).sum()) / max(1, len(terms))
        return 20 + per_term * plan.evolution.rotations(self.blocks)

    def _outcomes(
        self, plan: Plan, setting: Setting, z: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the sign and the parts' values for each row of the wires' Z values."""
        if self._is_ancilla_free(plan):
            assert self.bits is not None
            flag = self.bits.index(1)
            signs = z[:, flag] * np.delete((1 + z) / 2, flag, axis=1).prod(axis=1)
            return signs, np.tile([part.constant for part in setting.parts], (len(z), 1))
        reader, system = self._reader(setting), z[:, :-1]
        words = 1.0 - 2.0 * ((system < 0) @ reader.supports.T % 2)
        if (sizes := np.log(np.abs(system))).any():
            words *= np.exp(sizes @ reader.supports.T)
        return z[:, -1], words @ reader.coefficients

    def _reader(self, setting: Setting) -> _Reader:
        if setting not in self._readers:
            none = self.blocks.terms.take(slice(0))
            words = PauliSum.concatenate([none, *setting.parts])
            gates, supports, signs = protocols.readout(words, self.wires)
            owner = np.repeat(np.arange(len(setting.parts)), [len(p) for p in setting.parts])
            coefficients = np.zeros((len(words), len(setting.parts)))
            coefficients[np.arange(len(words)), owner] = signs * words.coefficients
            self._readers[setting] = _Reader(gates, supports.astype(np.int64), coefficients)
        return self._readers[setting]

    def _expectations(self, setting: Setting) -> list[Any]:
        """Return <Z_control> and each <Z_control O>."""
        if setting not in self._measurements:
            wires, operators = [*self.wires, self.control], [qp.Z(self.control)]
            for part in setting.parts:
                x, z = (
                    np.pad(b, ((0, 0), (0, 1)), constant_values=v)
                    for b, v in ((part.x, 0), (part.z, 1))
                )
                operators.append(to_pennylane(PauliSum(x, z, part.coefficients), wires))
            self._measurements[setting] = [qp.expval(operator) for operator in operators]
        return self._measurements[setting]

    @staticmethod
    def _is_ancilla_free(plan: Plan) -> bool:
        return plan.sampling is not None and plan.sampling.readout == "ancilla-free"


def circuit_evolution(plan: Plan) -> Evolution:
    """Return the evolution that circuits carry out. Without sampling, LOR is its exact mean."""
    return Exact() if plan.evolution.random and not plan.sampling else plan.evolution


def in_plain_gates(tape: QuantumScript, only_templates: bool = False) -> QuantumScript:
    """Return the tape with no template left in it, nor any state preparation or global phase."""
    gates: list[Any] = []
    for gate in tape.operations:
        kept = not isinstance(gate, Template) and (only_templates or isinstance(gate, Channel))
        gates += [gate] if kept or gate.name in PLAIN_GATES else protocols.plain_gates([gate])
    return QuantumScript(gates, tape.measurements, shots=tape.shots)


@qp.QueuingManager.stop_recording()
def folded(tape: QuantumScript, scale_factor: int) -> QuantumScript:
    """Return a circuit of plain gates in ``scale_factor`` times as many."""
    if scale_factor == 1:
        return tape
    (longer,), _ = qp.noise.fold_global(tape, scale_factor)
    # Folding wraps gates in Adjoint, which a noise model's conditions would not recognise.
    plain: dict[int, list[Any]] = {}
    gates = []
    for gate in longer.operations:
        if not isinstance(gate, qp.ops.Adjoint):
            gates.append(gate)
            continue
        if id(gate.base) not in plain:
            plain[id(gate.base)] = protocols.plain_gates([gate])
        gates += plain[id(gate.base)]
    return QuantumScript(gates, tape.measurements, shots=tape.shots)
