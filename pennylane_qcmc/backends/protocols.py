"""The ways to make two evolutions interfere on a device. A new one is an entry in ``PROTOCOLS``."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
import pennylane as qp
from numpy.typing import NDArray

from pennylane_qcmc.backends.wiring import Wiring
from pennylane_qcmc.circuits import protocols
from pennylane_qcmc.circuits.controlled_start import (
    Preparations,
    controlled_preparations,
    controlled_start_test,
)
from pennylane_qcmc.circuits.skeleton import fixed_gates
from pennylane_qcmc.circuits.vacuum import beside_vacuum
from pennylane_qcmc.classical.trial import real_rows
from pennylane_qcmc.planning.draws import Draws
from pennylane_qcmc.planning.evolutions import Evolution, Exact
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.operators import to_pennylane
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.readouts.amplitudes import AmplitudeSetting


class Interference(Protocol):
    """A circuit up to its basis change, and the sign that its bits give."""

    def wires(self, circuits: Wiring) -> tuple[Hashable, ...]:
        """Return the wires that are read, those of the Hamiltonian first."""

    def gates(self, circuits: Wiring, plan: Plan, draws: Draws, row: int) -> list[Any]:
        """Return one circuit, from the all-zero state."""

    def signs(self, circuits: Wiring, spins: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the sign for each row of the wires' Z."""

    def measurements(self, circuits: Wiring, observables: Sequence[PauliSum]) -> list[Any]:
        """Return what a circuit without shots measures."""

    def means(self, circuits: Wiring, plan: Plan, draws: Draws, results: Sequence[Any]) -> Any:
        """Return the circuits' means from the results of those measurements."""


class Ancilla:
    """The Hadamard test: an ancilla chooses between the evolutions, and gives the sign."""

    def wires(self, circuits: Wiring) -> tuple[Hashable, ...]:
        """Return the Hamiltonian's wires and the ancilla."""
        return (*circuits.wires, circuits.control)

    def gates(self, circuits: Wiring, plan: Plan, draws: Draws, row: int) -> list[Any]:
        """Return the preparation and the test."""
        blocks, wires = circuits.blocks, circuits.wires
        ends: list[Any] = _times(plan, draws, row)
        if draws.paths is not None:
            first = 2 * int(draws.pair[row])
            ends = [draws.paths.path(p, blocks.terms, wires) for p in (first, first + 1)]
        evolution, angle = circuit_evolution(plan), draws.angle[row]
        test = protocols.hadamard_test(
            blocks, evolution, ends[0], ends[1], angle, wires, circuits.control, circuits.start
        )
        return [*circuits.preparation, *test]

    def signs(self, circuits: Wiring, spins: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the ancilla's Z."""
        return spins[:, -1]

    def measurements(self, circuits: Wiring, observables: Sequence[PauliSum]) -> list[Any]:
        """Return <Z_control> and each <Z_control O>."""
        operators = [qp.Z(circuits.control)]
        for part in observables if any(map(len, observables)) else ():
            x, z = (
                np.pad(bits, ((0, 0), (0, 1)), constant_values=value)
                for bits, value in ((part.x, 0), (part.z, 1))
            )
            operators.append(to_pennylane(PauliSum(x, z, part.coefficients), self.wires(circuits)))
        return [qp.expval(operator) for operator in operators]

    def means(self, circuits: Wiring, plan: Plan, draws: Draws, results: Sequence[Any]) -> Any:
        """Stack the expectation values. Gradients pass through."""
        width = 1 + len(plan.observables)
        rows = [result if isinstance(result, tuple | list) else (result,) for result in results]
        return qp.math.stack(
            [qp.math.stack([*row, *[0 * row[0]] * (width - len(row))]) for row in rows]
        )


class ControlledStart(Ancilla):
    """The ancilla controls only the preparation, and leaves the state of the Hadamard test."""

    def gates(self, circuits: Wiring, plan: Plan, draws: Draws, row: int) -> list[Any]:
        """Return both preparations and the three evolutions."""
        return controlled_start_test(
            circuits.blocks,
            plan.evolution,
            _controlled_preparations(circuits),
            _times(plan, draws, row),
            draws.angle[row],
            circuits.wires,
            circuits.control,
            one_particle=circuits.bits is not None and sum(circuits.bits) <= 1,
        )


class AncillaFree:
    """The start, a determinant, interferes with the vacuum."""

    def wires(self, circuits: Wiring) -> tuple[Hashable, ...]:
        """Return the Hamiltonian's wires."""
        return circuits.wires

    def gates(self, circuits: Wiring, plan: Plan, draws: Draws, row: int) -> list[Any]:
        """Return the whole circuit, with the setting's unitary in the middle."""
        assert circuits.bits is not None
        setting = plan.settings[draws.setting[row]]
        left, right = _times(plan, draws, row)
        return protocols.ancilla_free_test(
            circuits.blocks, plan.evolution, circuits.bits, setting.unitary, left, right,
            draws.angle[row], circuits.wires,
        )  # fmt: skip

    def signs(self, circuits: Wiring, spins: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the Z of the first occupied qubit if all others read 0, and else 0."""
        flag = _first_occupied(circuits)
        return spins[:, flag] * np.delete((1 + spins) / 2, flag, axis=1).prod(axis=1)

    def measurements(self, circuits: Wiring, observables: Sequence[PauliSum]) -> list[Any]:
        """Return the chances of all outcomes."""
        return [qp.probs(wires=circuits.wires)]

    def means(self, circuits: Wiring, plan: Plan, draws: Draws, results: Sequence[Any]) -> Any:
        """Return the mean sign times each setting's weights."""
        chances, count = np.array(results), len(circuits.wires)
        signs = chances[:, 0] - chances[:, 2 ** (count - 1 - _first_occupied(circuits))]
        values = np.zeros((len(plan.settings), 1 + len(plan.observables)))
        for row, setting in zip(values, plan.settings, strict=True):
            row[0], row[1 + setting.targets] = 1, setting.values(np.ones((1, count)))[0]
        return signs[:, None] * values[draws.setting]


class Vacuum(AncillaFree):
    """The start evolves once beside the vacuum, for the time that the setting names."""

    def gates(self, circuits: Wiring, plan: Plan, draws: Draws, row: int) -> list[Any]:
        """Return the superposition and its evolution, and without shots the basis change too."""
        setting, wires = plan.settings[draws.setting[row]], circuits.wires
        assert isinstance(setting, AmplitudeSetting) and circuits.start is not None
        start, time = real_rows(circuits.start), setting.time
        gates = beside_vacuum(circuits.blocks, plan.evolution, start, time, setting.phase, wires)
        return gates if draws.shots[row] else gates + fixed_gates(setting.gates, wires)

    def signs(self, circuits: Wiring, spins: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the product of Z over the qubits that the start's largest determinant fills."""
        assert circuits.start is not None
        return spins[:, real_rows(circuits.start)[0][0]].prod(axis=1)

    def means(self, circuits: Wiring, plan: Plan, draws: Draws, results: Sequence[Any]) -> Any:
        """Average the sign, and that times each value, over all outcomes."""
        count = len(circuits.wires)
        spins = 1.0 - 2.0 * np.indices((2,) * count, np.int8).reshape(count, -1).T
        signed = np.array(results) * self.signs(circuits, spins)
        values = (plan.settings[index].values(spins) for index in draws.setting)
        return np.array([[row.sum(), *row @ own] for row, own in zip(signed, values, strict=True)])


PROTOCOLS: dict[str, Interference] = {
    "ancilla": Ancilla(),
    "ancilla-free": AncillaFree(),
    "controlled-start": ControlledStart(),
    "vacuum": Vacuum(),
}


def circuit_evolution(plan: Plan) -> Evolution:
    """Return the evolution that circuits carry out. Without sampling, LOR is its exact mean."""
    return Exact() if plan.evolution.random and not plan.sampling else plan.evolution


def _times(plan: Plan, draws: Draws, row: int) -> list[float]:
    return plan.basis.grid.signed_times[[draws.left[row], draws.right[row]]].tolist()


@lru_cache(maxsize=1)
def _controlled_preparations(circuits: Wiring) -> Preparations:
    return controlled_preparations(circuits.preparation, circuits.control)


def _first_occupied(circuits: Wiring) -> int:
    assert circuits.bits is not None
    return circuits.bits.index(1)
