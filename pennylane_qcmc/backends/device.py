"""Plans on any PennyLane device, in chunks of bounded memory."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.backends import devices
from pennylane_qcmc.backends.backend import Backend, Bounds, Ledger, Progress
from pennylane_qcmc.backends.counting import count_means
from pennylane_qcmc.backends.mitigation import Mitigation
from pennylane_qcmc.backends.providers.provider import Provider
from pennylane_qcmc.backends.providers.qasm import QasmFolder, QasmProvider
from pennylane_qcmc.backends.states import States
from pennylane_qcmc.backends.tapes import Circuits, circuit_evolution, folded
from pennylane_qcmc.estimation.sums import Sums, accumulate
from pennylane_qcmc.memory import require_memory
from pennylane_qcmc.planning.budget import Moments
from pennylane_qcmc.planning.draws import Draws, all_pairs
from pennylane_qcmc.planning.evolutions import Evolution, Exact
from pennylane_qcmc.planning.plan import Plan

_BATCH_CIRCUITS = 2000
# Seconds per gate: a fixed part, and a part per amplitude.
_LIGHTNING_GATE, _OTHER_GATE = (3e-5, 1e-9), (1.5e-4, 1e-8)
_SHOT_SECONDS = 5e-6


class DeviceBackend(Backend):
    """Runs every circuit on one device.

    Args:
        mitigation: For the rounds that feed the value. Pilots only guide choices, and go without.
    """

    def __init__(
        self,
        device: Any,
        circuits: Circuits,
        bounds: Bounds,
        memory_limit: int,
        mitigation: Mitigation | None = None,
    ) -> None:
        self.device, self.circuits, self.bounds = device, circuits, bounds
        self.blocks, self.name = circuits.blocks, devices.device_name(device)
        self.needs_shots = devices.needs_shots(device)
        self._limit, self._mitigation = memory_limit, mitigation
        self._shows_state = devices.is_plain_simulator(device)
        power = 2 if self.name == "default.mixed" else 1
        self.dimension = 2 ** (len(circuits.wires) * power)
        width = max(len(circuits.wires) + 1, len(device.wires or ()) if power == 1 else 0)
        holds_state = self.name in devices.SIMULATORS
        self._amplitudes = 2 ** min(1000, width * power) if holds_state else 1
        require_memory(
            64 * self._amplitudes,
            memory_limit,
            f"{self.name} with {width} wires",
            "Use the default device, which keeps only a symmetry sector, or fewer wires",
        )

    def seconds(self, plan: Plan) -> float:
        """Estimate a plan's running time, as if the device were a simulator."""
        circuits = 2 * len(plan.basis.grid.times)
        if plan.sampling and not self._runs_by_time(plan):
            circuits = plan.sampling.pairs * plan.sampling.slots
        elif not self._shows_state:
            circuits = circuits**2 // 2
        if (mitigation := self._mitigation_for(plan)) is not None:
            circuits *= sum(mitigation.scale_factors)
        fixed, each = _LIGHTNING_GATE if "lightning" in self.name else _OTHER_GATE
        gates = circuits * self.circuits.gates(plan)
        return gates * (fixed + each * self._amplitudes) + _SHOT_SECONDS * plan.total_shots

    def batch_pairs(self, evolution: Evolution, n_times: int, slots: int, n_values: int) -> int:
        """Return how many pairs to run at a time."""
        most = super().batch_pairs(evolution, n_times, slots, n_values)
        return max(1, min(most, _BATCH_CIRCUITS // slots))

    def quadrature(self, plan: Plan, progress: Progress) -> Sums:
        """Run one circuit per time if the device shows its state, and else one per pair."""
        self._require_suitable(plan)
        if self._shows_state:
            needed = 48 * len(plan.basis) * self.dimension
            require_memory(needed, self._limit, "Filtering the states", "Use the default device")
            return self._states(plan).sums(progress)
        draws = all_pairs(plan)
        sums = accumulate(plan, draws, self._exact_means(plan, draws))
        progress(len(plan.basis.grid.times))
        return sums

    def measure(
        self, plan: Plan, draws: Draws, rng: np.random.Generator, ledger: Ledger
    ) -> tuple[NDArray[np.float64], Moments | None]:
        """Run the circuits, or for exact means on a simulator one circuit per time that is used."""
        self._require_suitable(plan)
        if draws.shots.any():
            provider, mitigation = self._provider(plan, draws.batch), self._mitigation_for(plan)
            return count_means(self.circuits, provider, mitigation, plan, draws, rng, ledger)
        needed = 48 * len(np.union1d(draws.left, draws.right)) * self.dimension
        if self._runs_by_time(plan) and needed < self._limit:
            return self._states(plan).means(draws), None
        return self._exact_means(plan, draws), None

    def _require_suitable(self, plan: Plan) -> None:
        if self._mitigation and self._mitigation.readout and not plan.total_shots:
            raise ValueError("Readout correction works on counts: give total_shots")
        if self.needs_shots and not plan.total_shots:
            raise ValueError(f"The device {self.name} needs shots: give total_shots")
        hardware = devices.is_remote(self.device) or isinstance(self.device, QasmFolder)
        if hardware and plan.total_shots and circuit_evolution(plan) == Exact():
            raise ValueError(
                f"Exact() is for simulators, and {self.name} is not known to be one. Use Trotter()."
            )

    def _mitigation_for(self, plan: Plan) -> Mitigation | None:
        return self._mitigation if plan.fold == "measure" else None

    def _runs_by_time(self, plan: Plan) -> bool:
        """LOR draws a new path for each pair, so its circuits have no state in common."""
        whole = plan.sampling is not None and plan.readout.exact
        return self._shows_state and whole and not plan.evolution.random

    def _states(self, plan: Plan) -> States:
        provider = Provider(self.device, self.circuits.wires)
        run = partial(provider.exact, gates=self.circuits.gates(plan), amplitudes=self._amplitudes)
        return States(plan, self.circuits, self.device, run)

    def _exact_means(self, plan: Plan, draws: Draws) -> NDArray[np.float64]:
        provider = self._provider(plan)
        scales = {1: 1.0}
        if (mitigation := self._mitigation_for(plan)) is not None:
            scales = dict(zip(mitigation.scale_factors, mitigation.weights, strict=True))
        means = np.zeros((len(draws), 1 + len(plan.observables)))
        for scale, weight in scales.items():
            drawn = (self.circuits.tape(plan, draws, row) for row in range(len(draws)))
            tapes = (folded(provider.compile(tape, len(scales) > 1), scale) for tape in drawn)
            results = provider.exact(tapes, scale * self.circuits.gates(plan), self._amplitudes)
            means += weight * np.asarray(self.circuits.exact_means(plan, draws, list(results)))
        return means

    def _provider(self, plan: Plan, batch: int = 0) -> Provider:
        device, wires = self.device, self.circuits.used_wires(plan)
        if isinstance(device, QasmFolder):
            assert plan.sampling is not None
            return QasmProvider(
                device, wires, f"{plan.label}-batch-{batch + 1}", plan.sampling.seed
            )
        if devices.is_qiskit(device):
            from pennylane_qcmc.backends.providers.ibm import QiskitProvider, SamplerProvider

            kind = QiskitProvider if hasattr(device, "run_args") else SamplerProvider
            return kind(device, wires)
        if self.name == "braket.aws.qubit" and hasattr(device, "apply") and plan.total_shots:
            from pennylane_qcmc.backends.providers.aws import BraketProvider

            return BraketProvider(device, wires)
        return Provider(device, wires)
