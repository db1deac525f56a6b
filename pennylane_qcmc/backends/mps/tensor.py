"""Exact means on ``default.tensor``, from one circuit per time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pennylane as qp
from numpy.typing import NDArray

from pennylane_qcmc.backends.mps.elements import elements
from pennylane_qcmc.backends.mps.limits import ROUND_OFF
from pennylane_qcmc.backends.mps.truncating import MOST_UNASKED_BOND, TruncatingBackend
from pennylane_qcmc.backends.protocols import circuit_evolution
from pennylane_qcmc.circuits import protocols
from pennylane_qcmc.circuits.skeleton import Template
from pennylane_qcmc.filters.lorentz_gaussian import kernel
from pennylane_qcmc.memory import require_memory
from pennylane_qcmc.pennylane_private import matrix_product_state
from pennylane_qcmc.planning.draws import Draws
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.mps import states

# Measured seconds for a gate, and for one qubit's tensors in a pair of states, at small bonds.
_GATE_SECONDS, _SITE_SECONDS = 5e-4, 4e-5


class TensorBackend(TruncatingBackend):
    """Evolves the start on the device, and contracts the states that it holds."""

    def seconds(self, plan: Plan) -> float:
        """Estimate a plan's running time."""
        times = 2 * len(plan.basis.grid.times)
        pairs = plan.sampling.pairs if plan.sampling else times**2 / 4
        evolving = min(times, 2 * pairs) * plan.evolution.rotations(self.blocks) * _GATE_SECONDS
        return evolving + pairs * len(self.circuits.wires) * _SITE_SECONDS

    def _require_suitable(self, plan: Plan) -> None:
        if plan.total_shots:
            raise ValueError(
                "default.tensor takes no shots. Leave total_shots out, or use qiskit.aer with "
                'method="matrix_product_state".'
            )
        if not self.circuits.one_start:
            raise ValueError(
                "default.tensor evolves one start, and here each circuit draws its own. Use "
                'qiskit.aer with method="matrix_product_state", and total_shots.'
            )
        if self._mitigation is not None:
            raise ValueError("default.tensor has no noise to mitigate. Leave mitigation out.")
        if plan.sampling and (plan.evolution.random or not plan.readout.exact):
            raise ValueError(
                "default.tensor runs one circuit per time, so with samples it takes neither LOR() "
                'nor protocol="ancilla-free". Leave these out.'
            )

    def _exact_means(self, plan: Plan, draws: Draws, variant: Any = None) -> NDArray[np.float64]:
        times, terms = plan.basis.grid.signed_times, self.blocks.terms
        ends, mirror = np.column_stack([draws.left, draws.right]), len(times) - 1
        used = np.unique(ends).tolist()
        start = self._state(self.circuits.preparation)
        # For a real problem U(-t) psi is the conjugate of U(t) psi, up to the start's phase.
        square = states.overlap(_conjugate(start), start)
        real = abs(square - 1) < 1e-12 and terms.is_real
        run = {max(column, mirror - column) for column in used} if real else set(used)
        found = dict(self._evolved(plan, sorted(run, key=lambda column: -abs(times[column]))))
        evolved = [found.get(column) or _conjugate(found[mirror - column]) for column in used]
        norms = np.array([states.overlap(state, state).real for state in evolved])
        # Drawn times come as often as they matter, and a quadrature's as the kernel weighs them.
        tau = plan.basis.grid.tau
        weights = (
            np.bincount(ends.ravel())[used] if plan.sampling else kernel(times[used], tau / 2, tau)
        )
        self.discarded = float(np.average(np.abs(1 - norms), weights=weights))
        pairs, rows = np.unique(np.searchsorted(used, ends), return_inverse=True, axis=0)
        values = elements(evolved, pairs, plan.observables)
        values /= np.sqrt(norms[pairs].prod(axis=1, keepdims=True))
        return (np.exp(1j * draws.angle)[:, None] * values[rows]).real

    def _evolved(self, plan: Plan, columns: list[int]) -> Iterator[tuple[int, states.State]]:
        """Yield the states of some signed times. The longest come first, to be refused early."""
        circuits, evolution = self.circuits, circuit_evolution(plan)
        for column in columns:
            time = plan.basis.grid.signed_times[column]
            gates = protocols.evolve(self.blocks, evolution, time, circuits.wires)
            state = self._state([*circuits.preparation, *gates])
            if not self._options["max_bond_dim"] and states.largest_bond(state) > MOST_UNASKED_BOND:
                raise self.too_entangled(plan, "max_bond_dim")
            needed = 4 * len(columns) * sum(tensor.nbytes for tensor in state)
            require_memory(needed, self._limit, "Holding the states", "Lower max_bond_dim or beta")
            yield column, state

    @property
    def _options(self) -> dict[str, Any]:
        return dict(self.device.setup_execution_config().device_options)

    @qp.QueuingManager.stop_recording()
    def _state(self, gates: Iterable[Any]) -> states.State:
        """Run a circuit on a twin of the device that has the Hamiltonian's wires alone."""
        options, wires = self._options, self.circuits.wires
        options["cutoff"] = options["cutoff"] or ROUND_OFF
        options["max_bond_dim"] = options["max_bond_dim"] or MOST_UNASKED_BOND + 1
        twin = qp.device("default.tensor", wires=len(wires), **options)
        twin.tracker = self.device.tracker
        places = {wire: place for place, wire in enumerate(wires)}
        gates = [*map(qp.I, wires), *_narrow(gates)]
        if wires != tuple(range(len(wires))):
            gates = [gate.map_wires(places) for gate in gates]
        qp.execute([qp.tape.QuantumScript(gates)], twin, diff_method=None, cache=False)
        return matrix_product_state(twin)


def _narrow(gates: Iterable[Any]) -> Iterator[Any]:
    """The device applies a wide Pauli rotation with no truncation at all, which doubles bonds."""
    for gate in gates:
        if isinstance(gate, Template):
            yield from _narrow(gate.decomposition())
        elif isinstance(gate, qp.PauliRot | qp.MultiRZ):
            yield from protocols.plain_gates([gate])
        else:
            yield gate


def _conjugate(state: states.State) -> states.State:
    return [tensor.conj() for tensor in state]
