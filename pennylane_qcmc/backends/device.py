"""Plans on any PennyLane device, in chunks of bounded memory."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pennylane as qp
from numpy.typing import NDArray
from pennylane.tape import QuantumScript

from pennylane_qcmc.backends.backend import Backend, Bounds, Ledger, Progress
from pennylane_qcmc.backends.devices import is_plain_simulator, reseeded
from pennylane_qcmc.backends.tapes import Circuits, circuit_evolution
from pennylane_qcmc.circuits import protocols
from pennylane_qcmc.estimation.sums import Sums, accumulate
from pennylane_qcmc.memory import require_memory
from pennylane_qcmc.planning.basis import signed_weights
from pennylane_qcmc.planning.budget import Moments
from pennylane_qcmc.planning.draws import Draws, all_pairs
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.pauli import PauliSum

_CHUNK_GATES = 100_000
_BATCH_CIRCUITS = 2000
# Seconds per gate: a fixed part, and a part per amplitude.
_LIGHTNING_GATE, _OTHER_GATE = (2e-5, 1e-9), (1.5e-4, 1e-8)


class DeviceBackend(Backend):
    """Runs every circuit on one device.

    Args:
        owned: Whether the device was opened here by name. It is then seeded anew for each batch.
    """

    def __init__(
        self, device: Any, circuits: Circuits, bounds: Bounds, memory_limit: int, owned: bool
    ) -> None:
        self.device, self.circuits, self.bounds = device, circuits, bounds
        self.blocks, self.name = circuits.blocks, device.name
        self.needs_shots = bool(device.shots)
        self._limit, self._owned = memory_limit, owned
        self._mixed = device.name == "default.mixed"
        self.dimension = 2 ** (len(circuits.wires) * (1 + self._mixed))
        if isinstance(device, qp.devices.Device) and device.name.startswith(
            ("default", "lightning")
        ):
            require_memory(
                64 * 2 ** min(1000, (len(circuits.wires) + 1) * (1 + self._mixed)),
                memory_limit,
                f"{device.name} with {len(circuits.wires) + 1} wires",
                "Use the default device, which keeps only a symmetry sector, or a smaller problem",
            )

    def seconds(self, plan: Plan) -> float:
        """Estimate a plan's running time, as if the device were a simulator."""
        circuits = 2 * len(plan.basis.grid.times)
        if plan.sampling:
            circuits = plan.sampling.pairs * plan.sampling.slots
        elif not is_plain_simulator(self.device):
            circuits = circuits**2 // 2
        fixed, each = _LIGHTNING_GATE if "lightning" in self.name else _OTHER_GATE
        size = min(self.dimension, 2**24) if is_plain_simulator(self.device) else 0
        return circuits * self._gates(plan.evolution) * (fixed + each * size)

    def batch_pairs(self, evolution: Evolution, n_times: int, slots: int, n_values: int) -> int:
        """Return how many pairs to run at a time."""
        most = super().batch_pairs(evolution, n_times, slots, n_values)
        return max(1, min(most, _BATCH_CIRCUITS // slots))

    def quadrature(self, plan: Plan, progress: Progress) -> Sums:
        """Run one circuit per time if the device shows its state, and else one per pair."""
        if not is_plain_simulator(self.device):
            draws = all_pairs(plan)
            sums = accumulate(plan, 0, draws, self._measure(self.device, plan, draws)[0])
            progress(len(plan.basis.grid.times))
            return sums
        table = signed_weights(plan.basis.weights)
        needed = 48 * len(table) * self.dimension
        require_memory(needed, self._limit, "Filtering the states", "Use the default device")
        vectors: Any = 0
        for column, state in self._states(plan, progress):
            vectors = vectors + np.multiply.outer(table[:, column], state)
        flat = vectors.reshape(len(table), -1).conj()
        columns = np.moveaxis(vectors, 0, -1).reshape(vectors.shape[1], -1)
        operators = [PauliSum.identity(len(self.circuits.wires))]
        operators += [observable.take(slice(None)) for observable in plan.observables]
        matrices = [(flat @ (o.matrix() @ columns).reshape(-1, len(table))).real for o in operators]
        return Sums(plan.basis, np.array(matrices)[None])

    def measure(
        self, plan: Plan, draws: Draws, rng: np.random.Generator, ledger: Ledger
    ) -> tuple[NDArray[np.float64], Moments | None]:
        """Run the circuits, or for exact means on a simulator one circuit per time that is used."""
        return self._measure(
            reseeded(self.device, rng) if self._owned else self.device, plan, draws
        )

    def execute(self, device: Any, tapes: Iterable[QuantumScript], gates: float) -> Iterator[Any]:
        """Yield the tapes' results, holding only a chunk of tapes and results at a time."""
        size = int(max(1, min(_CHUNK_GATES // gates, 2**22 // self.dimension)))
        tapes = iter(tapes)
        while chunk := list(islice(tapes, size)):
            yield from qp.execute(chunk, device, diff_method=None, cache=False)

    def _measure(
        self, device: Any, plan: Plan, draws: Draws
    ) -> tuple[NDArray[np.float64], Moments | None]:
        counted = bool(draws.shots.any())
        by_time = plan.sampling and plan.sampling.readout == "whole" and draws.paths is None
        used = np.union1d(draws.left, draws.right)
        if by_time and is_plain_simulator(device) and 48 * len(used) * self.dimension < self._limit:
            return self._means_from_states(plan, draws, used), None
        tapes = (self.circuits.tape(plan, draws, row) for row in range(len(draws)))
        results = list(self.execute(device, tapes, self._gates(plan.evolution)))
        if counted:
            return self.circuits.counted_means(plan, draws, results)
        return np.asarray(self.circuits.exact_means(plan, draws, results), float), None

    def _means_from_states(
        self, plan: Plan, draws: Draws, used: NDArray[np.intp]
    ) -> NDArray[np.float64]:
        found = dict(self._states(plan, lambda count: None, used.tolist()))
        states = np.stack([found[column] for column in used], axis=-1)
        bras = states.reshape(-1, len(used)).conj().T
        left, right = np.searchsorted(used, [draws.left, draws.right])
        means = np.zeros((len(draws), 1 + len(plan.observables)))
        operators = [PauliSum.identity(len(self.circuits.wires)), *plan.settings[0].parts]
        for index, operator in enumerate(operators):
            kets = (operator.matrix() @ states.reshape(len(states), -1)).reshape(-1, len(used))
            means[:, index] = (np.exp(1j * draws.angle) * (bras @ kets)[left, right]).real
        return means

    def _states(
        self, plan: Plan, progress: Progress, columns: Sequence[int] | None = None
    ) -> Iterator[tuple[int, NDArray[np.complex128]]]:
        """Yield U(t) psi for signed times, as a matrix: a mixed start has several columns."""
        times = plan.basis.grid.signed_times
        middle, evolution = len(times) // 2, circuit_evolution(plan)
        (start,) = self.execute(self.device, [self._state_tape(evolution, 0.0)], 1)
        if self._mixed:
            weights, vectors = np.linalg.eigh(self._coherence(start))
            gauge = vectors[:, weights > 1e-14] / np.sqrt(weights[weights > 1e-14])
        else:
            gauge = np.exp(-1j * np.angle(start[np.abs(start).argmax()])) * np.ones((1, 1))
        terms = self.blocks.terms
        real = not ((terms.x & terms.z).sum(axis=1) % 2).any()
        real = real and np.abs((self._coherence(start) @ gauge).imag).max() < 1e-14
        wanted = set(range(len(times)) if columns is None else columns)
        # For a real problem U(-t) psi is the conjugate of U(t) psi.
        run = sorted({middle + abs(c - middle) for c in wanted} if real else wanted)
        tapes = (self._state_tape(evolution, times[column]) for column in run)
        results = self.execute(self.device, tapes, self._gates(evolution))
        for column, result in zip(run, results, strict=True):
            state = self._coherence(result) @ gauge
            yield column, state
            if real and column != middle:
                yield 2 * middle - column, state.conj()
            progress(int(column >= middle))

    @qp.QueuingManager.stop_recording()
    def _state_tape(self, evolution: Evolution, time: float) -> QuantumScript:
        """Return a circuit whose state shows U(t) psi. A density matrix needs the ancilla for it."""
        wires, control = self.circuits.wires, self.circuits.control
        if self._mixed:
            gates = protocols.hadamard_test(self.blocks, evolution, 0.0, time, 0.0, wires, control)
            read = qp.density_matrix([control, *wires])
            return QuantumScript([*self.circuits.preparation, *gates, qp.Hadamard(control)], [read])
        gates = protocols.evolve(self.blocks, evolution, time, wires)
        return QuantumScript([*self.circuits.preparation, *gates], [qp.state()])

    def _coherence(self, result: NDArray[Any]) -> NDArray[np.complex128]:
        """Return U(t) rho from a density matrix, or U(t) psi as a column from a state vector."""
        size = 2 ** len(self.circuits.wires)
        # The device's first wires are the qubits; the rest stay in |0>.
        return 2 * result[size:, :size] if self._mixed else result.reshape(size, -1)[:, :1]

    def _gates(self, evolution: Evolution) -> float:
        """Return roughly the gates in a circuit."""
        terms = self.blocks.terms
        per_term = 2 + float((terms.x | terms.z).sum()) / max(1, len(terms))
        order = getattr(evolution, "order", 0)
        steps = getattr(evolution, "steps", None) or 1
        return 20 + steps * per_term * (order * len(terms) or 4)
