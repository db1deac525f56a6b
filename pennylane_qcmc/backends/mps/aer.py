"""Hadamard tests with shots on Aer's matrix-product states."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from pennylane_qcmc.backends.backend import Ledger
from pennylane_qcmc.backends.counting import Counting
from pennylane_qcmc.backends.mps.limits import AER_BOND, AER_THRESHOLD, ROUND_OFF, aer_limits
from pennylane_qcmc.backends.mps.truncating import MOST_UNASKED_BOND, TruncatingBackend
from pennylane_qcmc.backends.providers.ibm import QiskitProvider
from pennylane_qcmc.circuits.plain_circuit import PlainCircuit
from pennylane_qcmc.planning.draws import Draws
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.mps import states

# In order of their times, the circuits at these shares of the shots stand for those before them.
_PROBES = np.array([0.5, 0.8, 0.95, 1.0])
# Measured seconds for a gate, and for one qubit of a shot, at small bonds.
_GATE_SECONDS, _READING_SECONDS = 1e-4, 1e-5


class AerBackend(TruncatingBackend):
    """Aer does not tell what it drops, so a few circuits are run again with twice the bond."""

    def seconds(self, plan: Plan) -> float:
        """Estimate a plan's running time."""
        circuits = plan.sampling.pairs * plan.sampling.slots if plan.sampling else 0
        readings = plan.total_shots * len(self.circuits.wires)
        return circuits * self.circuits.gates(plan) * _GATE_SECONDS + readings * _READING_SECONDS

    def counting(self, plan: Plan, draws: Draws, ledger: Ledger) -> Counting:
        """Gauge the truncation of a batch's circuits before any is sent."""
        counting = super().counting(plan, draws, ledger)
        programs, (bond, threshold) = counting.programs, aer_limits(self.device)
        provider = programs.provider
        assert isinstance(provider, LineProvider)
        times = np.abs(plan.basis.grid.signed_times)
        order = np.argsort(times[draws.left] + times[draws.right])
        spent = np.cumsum(draws.shots[order])
        rows = order[np.searchsorted(spent / spent[-1], _PROBES)]
        longest = max(programs.variants, key=lambda variant: variant.scale_factor)
        probes = [programs.build(row, longest) for row in rows]
        for probe in probes[::-1] if bond is None else ():
            state = provider.state(probe, MOST_UNASKED_BOND + 1, threshold)
            if states.largest_bond(state) > MOST_UNASKED_BOND:
                raise self.too_entangled(plan, AER_BOND)
        if bond is not None or threshold > ROUND_OFF:
            losses = [provider.loss(probe, bond, threshold) for probe in probes]
            self.discarded = float(np.diff(_PROBES, prepend=0) @ losses)
        return counting

    def _provider(self, plan: Plan, batch: int = 0) -> LineProvider:
        return LineProvider(self.device, self.circuits.used_wires(plan), self._mitigation)


class LineProvider(QiskitProvider):
    """Keeps the qubits in their order along the state, and sweeps the ancilla past them.

    Left to itself Aer moves whichever qubit comes second, until neighbours in the Hamiltonian
    lie far apart and the bonds grow without end.
    """

    def state(self, circuit: Any, bond: int | None, threshold: float) -> states.State:
        """Return the state that a circuit leaves without noise."""
        from qiskit_aer import AerSimulator

        (built,) = self._circuits([circuit], measured=False)
        built.save_matrix_product_state(label="state")
        limits = {AER_BOND: bond, AER_THRESHOLD: threshold}
        result = AerSimulator(method="matrix_product_state", **limits).run(built, shots=1).result()
        sites, bonds = result.data(0)["state"]
        return [
            np.stack(site, axis=1) * each for site, each in zip(sites, [*bonds, 1], strict=True)
        ]

    def loss(self, circuit: Any, bond: int | None, threshold: float) -> float:
        """Return the weight of a finer state that is missing from the one within these limits."""
        ours = self.state(circuit, bond, threshold)
        finer = self.state(circuit, 2 * (bond or states.largest_bond(ours)), ROUND_OFF)
        norms = states.overlap(ours, ours) * states.overlap(finer, finer)
        return max(0.0, 1 - abs(states.overlap(ours, finer) ** 2 / norms))

    def _circuits(
        self, programs: Iterable[PlainCircuit], measured: bool = True
    ) -> list[QuantumCircuit]:
        circuits, noise = (
            super()._circuits(programs, measured),
            self._run_options.get("noise_model"),
        )
        # Noise that names qubits would no longer meet its own, and swaps should add none.
        named = noise is not None and (noise.noise_qubits or "swap" in noise.noise_instructions)
        if named or self.machine.couplings:
            return circuits
        assert self.qubits is not None
        return [_on_a_line(circuit, self.qubits[-1]) for circuit in circuits]


def _on_a_line(circuit: QuantumCircuit, ancilla: int) -> QuantumCircuit:
    """Add swaps so that gates meet neighbours. All qubits but the ancilla return to their order."""
    line, order = circuit.copy_empty_like(), list(circuit.qubits)
    places, mover = circuit.qubits, circuit.qubits[ancilla]

    def swap(place: int) -> None:
        line.swap(place, place + 1)
        order[place], order[place + 1] = order[place + 1], order[place]

    for step in circuit.data:
        swaps = []
        if len(step.qubits) == 2:
            moved, goal = step.qubits[::-1] if step.qubits[1] == mover else step.qubits
            here, there = order.index(moved), order.index(goal)
            swaps = list(range(here, there - 1) if here < there else range(here - 1, there, -1))
            for place in swaps:
                swap(place)
        # Qiskit documents this method for callers that have checked their own instructions.
        line._append(step.replace(qubits=[places[order.index(qubit)] for qubit in step.qubits]))
        for place in reversed(swaps) if mover not in step.qubits else ():
            swap(place)
    return line
