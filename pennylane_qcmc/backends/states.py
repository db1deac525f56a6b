"""Exact means from one circuit per time, on a simulator that shows its state."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pennylane as qp
from numpy.typing import NDArray
from pennylane.tape import QuantumScript

from pennylane_qcmc.backends.backend import Progress
from pennylane_qcmc.backends.tapes import Circuits, circuit_evolution
from pennylane_qcmc.circuits import protocols
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.planning.basis import signed_weights
from pennylane_qcmc.planning.draws import Draws
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.pauli import PauliSum


@dataclass(frozen=True)
class States:
    """The evolved states of one plan on one device.

    Attributes:
        execute: Runs tapes on the device and yields their results.
    """

    plan: Plan
    circuits: Circuits
    device: Any
    execute: Callable[[Iterable[QuantumScript]], Iterator[Any]]

    def sums(self, progress: Progress) -> Sums:
        """Return the quadrature over all times."""
        if (basis := self.plan.basis).anchored:
            found = dict(self._evolved(range(len(basis.grid.signed_times)), progress))
            overlaps = [np.vdot(found[len(found) // 2], found[column]) for column in sorted(found)]
            return Sums(basis, basis.row(np.array(overlaps))[None, None])
        vectors = self.vectors(progress)
        observables = [observable.take(slice(None)) for observable in self.plan.observables]
        matrices = [m.real for m in self._matrices(np.moveaxis(vectors, 0, -1), observables)]
        return Sums(self.plan.basis, np.array(matrices)[None])

    def vectors(self, progress: Progress) -> NDArray[np.complex128]:
        """Return each of the basis's filters applied to the start."""
        table = signed_weights(self.plan.basis.weights)
        vectors: Any = 0
        for column, state in self._evolved(range(table.shape[1]), progress):
            vectors = vectors + np.multiply.outer(table[:, column], state)
        return vectors

    def means(self, draws: Draws) -> NDArray[np.float64]:
        """Return the means that the drawn circuits would give."""
        used = np.union1d(draws.left, draws.right)
        found = dict(self._evolved(used.tolist(), lambda count: None))
        states = np.stack([found[column] for column in used], axis=-1)
        left, right = np.searchsorted(used, [draws.left, draws.right])
        means = np.zeros((len(draws), 1 + len(self.plan.observables)))
        for index, matrix in enumerate(self._matrices(states, self.plan.settings[0].parts)):
            means[:, index] = (np.exp(1j * draws.angle) * matrix[left, right]).real
        return means

    @property
    def _mixed(self) -> bool:
        return self.device.name == "default.mixed"

    def _matrices(
        self, states: NDArray[np.complex128], observables: Sequence[PauliSum]
    ) -> Iterator[NDArray[np.complex128]]:
        """Yield the identity and each observable between the states along the last axis."""
        count = states.shape[-1]
        bras = states.reshape(-1, count).conj().T
        for operator in (PauliSum.identity(len(self.circuits.wires)), *observables):
            yield bras @ (operator.matrix() @ states.reshape(len(states), -1)).reshape(-1, count)

    def _evolved(
        self, columns: Sequence[int], progress: Progress
    ) -> Iterator[tuple[int, NDArray[np.complex128]]]:
        """Yield U(t) psi for signed times, as a matrix: a mixed start has several columns."""
        times = self.plan.basis.grid.signed_times
        middle, evolution = len(times) // 2, circuit_evolution(self.plan)
        (start,) = map(self._coherence, self.execute([self._tape(evolution, 0.0)]))
        if self._mixed:
            weights, vectors = np.linalg.eigh(start)
            gauge = vectors[:, weights > 1e-14] / np.sqrt(weights[weights > 1e-14])
        else:
            gauge = np.exp(-1j * np.angle(start[[np.abs(start).argmax()]]))
        real = self.circuits.blocks.terms.is_real and np.abs((start @ gauge).imag).max() < 1e-14
        # For a real problem U(-t) psi is the conjugate of U(t) psi.
        run = sorted({middle + abs(column - middle) for column in columns} if real else columns)
        loaded = self if self._mixed else self._loading(start[:, 0])
        results = self.execute(loaded._tape(evolution, times[column]) for column in run)
        for column, result in zip(run, results, strict=True):
            state = self._coherence(result) @ gauge
            yield column, state
            if real and column != middle:
                yield 2 * middle - column, state.conj()
            progress(int(column >= middle))

    @qp.QueuingManager.stop_recording()
    def _loading(self, start: NDArray[np.complex128]) -> States:
        """Load the start that the device has made, which is quicker than its gates at each time."""
        if all(isinstance(gate, qp.BasisState | qp.X) for gate in self.circuits.preparation):
            return self
        gates = [qp.StatePrep(start, self.circuits.wires, validate_norm=False)]
        return replace(self, circuits=replace(self.circuits, preparation=gates))

    @qp.QueuingManager.stop_recording()
    def _tape(self, evolution: Evolution, time: float) -> QuantumScript:
        """Return a circuit whose state shows U(t) psi. A density matrix needs the ancilla."""
        circuits = self.circuits
        blocks, wires, control = circuits.blocks, circuits.wires, circuits.control
        if self._mixed:
            gates = protocols.hadamard_test(blocks, evolution, 0.0, time, 0.0, wires, control)
            gates.append(qp.Hadamard(control))
            wires, read = (*wires, control), qp.density_matrix([control, *wires])
        else:
            gates, read = protocols.evolve(blocks, evolution, time, wires), qp.state()
        if self.device.wires is not None:
            return QuantumScript([*circuits.preparation, *gates], [read])
        # With no wires of its own, a device leaves out idle ones and orders only integers.
        tape = QuantumScript([*circuits.preparation, *gates, *map(qp.I, wires)], [read])
        if wires == tuple(range(len(wires))):
            return tape
        return qp.map_wires(tape, {wire: place for place, wire in enumerate(wires)})[0][0]

    def _coherence(self, result: NDArray[Any]) -> NDArray[np.complex128]:
        """Return U(t) rho from a density matrix, or U(t) psi as a column from a state vector."""
        count, all_wires = len(self.circuits.wires), self.device.wires
        if self._mixed:
            return 2 * result[2**count :, : 2**count]
        if all_wires is not None:
            places = all_wires.indices(list(self.circuits.wires))
            result = np.moveaxis(result.reshape((2,) * len(all_wires)), places, range(count))
        # The other wires stay in |0>.
        return result.reshape(2**count, -1)[:, :1].astype(complex)
