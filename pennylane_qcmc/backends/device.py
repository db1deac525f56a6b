"""Plans on any PennyLane device, in chunks of bounded memory."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.backends import devices
from pennylane_qcmc.backends.backend import Backend, Bounds, Ledger, Progress
from pennylane_qcmc.backends.counting import Counting
from pennylane_qcmc.backends.load import Load
from pennylane_qcmc.backends.machine import Machine
from pennylane_qcmc.backends.mitigation import Mitigation
from pennylane_qcmc.backends.mitigation.combining import Measured, combined
from pennylane_qcmc.backends.mitigation.options import PLAIN, Variant, affords, built
from pennylane_qcmc.backends.mitigation.reference import Reference
from pennylane_qcmc.backends.programs import Programs
from pennylane_qcmc.backends.providers.ionq import IonQProvider
from pennylane_qcmc.backends.providers.jobs import settle
from pennylane_qcmc.backends.providers.provider import Provider
from pennylane_qcmc.backends.providers.qasm import QasmProvider
from pennylane_qcmc.backends.qasm_folder import QasmFolder
from pennylane_qcmc.backends.simulated_noise import noise_fingerprint
from pennylane_qcmc.backends.states import States
from pennylane_qcmc.backends.tapes import Circuits, circuit_evolution
from pennylane_qcmc.backends.traffic import Traffic, traffic
from pennylane_qcmc.backends.violations import not_as_written, too_few_shots, too_large
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.memory import require_memory
from pennylane_qcmc.planning.budget import Moments
from pennylane_qcmc.planning.draws import Draws, all_pairs, random_stream
from pennylane_qcmc.planning.enumeration import different_circuits, enumerated_draws
from pennylane_qcmc.planning.evolutions import Evolution, Exact
from pennylane_qcmc.planning.plan import Plan

_BATCH_CIRCUITS = 2000
# Seconds per gate: a fixed part, and a part per amplitude.
_LIGHTNING_GATE, _OTHER_GATE = (3e-5, 1e-9), (1.5e-4, 1e-8)
_SHOT_SECONDS = 5e-6


class DeviceBackend(Backend):
    """Runs every circuit on one device.

    Args:
        mitigation: For the rounds that feed the value. Pilots get its cheaper parts. A plan
            may bring its own instead.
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
        self._loads: dict[Hashable, Load] = {}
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
            circuits = different_circuits(plan.sampling)
        elif not self._shows_state:
            circuits = circuits**2 // 2
        if (mitigation := self.mitigation_for(plan)) is not None:
            circuits *= sum(v.scale_factor for v in mitigation.variants) * max(1, mitigation.twirls)
        fixed, each = _LIGHTNING_GATE if "lightning" in self.name else _OTHER_GATE
        gates = circuits * self.circuits.gates(plan)
        return gates * (fixed + each * self._amplitudes) + _SHOT_SECONDS * plan.total_shots

    def batch_pairs(self, evolution: Evolution, n_times: int, slots: int, n_values: int) -> int:
        """Return how many pairs to run at a time."""
        most = super().batch_pairs(evolution, n_times, slots, n_values)
        return max(1, min(most, _BATCH_CIRCUITS // slots))

    @property
    def machine(self) -> Machine:
        """What the device reports of itself."""
        return self._described.machine

    @cached_property
    def fingerprint(self) -> str | None:
        """A digest of the device's noise, if it is a simulator that has any."""
        return noise_fingerprint(self.device, self._described.wires)

    def load(self, plan: Plan) -> Load | None:
        """Return what the plan's largest circuit asks of the machine, if it is made of gates."""
        if self.circuits.start is None or circuit_evolution(plan) == Exact():
            return None
        key = (
            self.circuits.start,
            plan.evolution,
            plan.protocol,
            len(plan.settings),
            bool(plan.total_shots),
        )
        if key not in self._loads:
            self._loads[key] = Load.of(self.circuits, self._provider(plan), plan)
        return self._loads[key]

    def traffic(self, plan: Plan, load: Load | None = None) -> Traffic:
        """Return what a sampled plan would send. ``load`` may stand in for this one's."""
        load = load or self.load(plan)
        assert load is not None
        mitigation = self.mitigation_for(plan)
        return traffic(plan, mitigation, load, self._described_with(mitigation))

    def violations(
        self, plan: Plan, load: Callable[[Plan], Load | None] | None = None
    ) -> list[str]:
        """Describe the limits that a plan would cross. ``load`` may stand in for this one's."""
        mitigation = self.mitigation_for(plan)
        try:
            provider = self._described_with(self._mitigation or mitigation)
        except ValueError as error:
            return [str(error)]
        found = not_as_written(provider) + too_few_shots(plan, mitigation, provider)
        if provider.quotas and (largest := (load or self.load)(plan)):
            found += too_large(plan, mitigation, largest, provider)
        return found

    def least_shots(self, *, final: bool) -> int:
        """Return the fewest shots worth sending for a circuit of a measuring round, or a pilot."""
        fewest, mitigation = self._described.fewest_shots, self._mitigation
        mitigation = mitigation if final or mitigation is None else mitigation.for_pilots()
        return mitigation.least_shots(fewest) if mitigation and fewest > 1 else fewest

    def mitigation_for(self, plan: Plan) -> Mitigation | None:
        """Return the techniques with which a plan runs."""
        mitigation, sampling = self._mitigation, plan.sampling
        if mitigation is None or (sampling and sampling.mitigation is not None):
            return built(sampling.mitigation) if sampling else None
        if plan.fold == "measure":
            return mitigation
        if (light := mitigation.for_pilots()) is None or not plan.total_shots:
            return light if sampling else None
        if affords(plan, light, self._described.fewest_shots):
            return light
        return Mitigation(postselect=True) if light.postselect else None

    def allows(self, plan: Plan, mitigation: Mitigation) -> bool:
        """Say whether a plan can run with these techniques, and each would do something."""
        counts = mitigation.readout or mitigation.postselect
        if not (
            affords(plan, mitigation, self._described.fewest_shots)
            if plan.total_shots
            else not counts
        ):
            return False
        if plan.fold != "measure" and len(mitigation.variants) > 1:
            return False
        if mitigation == Mitigation(postselect=True):
            return any(reader.charges for reader in self.circuits.readers(plan, True))
        if mitigation.reference and not _has_reference(self.circuits, plan):
            return False
        if mitigation.readout and not self._described.keeps_qubits:
            return False
        load = self.load(plan) if self._described.quotas else None
        if load and too_large(plan, mitigation, load, self._described_with(mitigation)):
            return False
        return self._described.as_written or not mitigation.alters_gates

    def quadrature(self, plan: Plan, progress: Progress) -> Sums:
        """Run one circuit per time if the device shows its state, and else one per pair."""
        self._require_suitable(plan)
        self.require_within_limits(plan, {})
        if self._shows_state:
            needed = 48 * len(plan.basis) * self.dimension
            require_memory(needed, self._limit, "Filtering the states", "Use the default device")
            return self.states(plan).sums(progress)
        sums = self._exact_sums(plan, all_pairs(plan))
        progress(len(plan.basis.grid.times))
        return sums

    def draws(self, plan: Plan, batch: int) -> Draws:
        """Return the circuits of one batch of a sampled plan."""
        return self.circuits.draws(plan, batch)

    def sample(self, plan: Plan, batch: int, ledger: Ledger) -> Sums:
        """Run one batch, in all the variants that mitigation asks for."""
        assert plan.sampling is not None
        self.require_within_limits(plan, ledger)
        if not (self._mitigation or plan.sampling.mitigation or plan.sampling.enumerated):
            return super().sample(plan, batch, ledger)
        self._require_suitable(plan)
        draws = enumerated_draws(plan) if plan.sampling.enumerated else self.draws(plan, batch)
        if not plan.total_shots:
            return self._exact_sums(plan, draws)
        counting = self.counting(plan, draws, ledger)
        at_rest = counting.programs.at_rest
        found, moments = counting.run(random_stream(plan, batch, "shots"), ledger)
        return combined(plan, counting.draws, found, at_rest, moments)

    def measure(
        self, plan: Plan, draws: Draws, rng: np.random.Generator, ledger: Ledger
    ) -> tuple[NDArray[np.float64], Moments | None]:
        """Run the circuits, or for exact means on a simulator one circuit per time that is used."""
        self._require_suitable(plan)
        if draws.shots.any():
            (found,), moments = self.counting(plan, draws, ledger).run(rng, ledger)
            return found.means[:, 1:], moments
        needed = 48 * len(np.union1d(draws.left, draws.right)) * self.dimension
        if self._runs_by_time(plan) and needed < self._limit:
            return self.states(plan).means(draws), None
        return self._exact_means(plan, draws), None

    def counting(self, plan: Plan, draws: Draws, ledger: Ledger) -> Counting:
        """Return what sends a batch's circuits, on the qubits that the ledger holds or gets."""
        programs = self._programs(plan, draws)
        if "layout" not in ledger:
            programs.provider.place(programs.plain)
        return Counting(programs, joined=settle(programs.provider, ledger))

    @cached_property
    def _described(self) -> Provider:
        """A provider that is only asked about the machine."""
        return self._described_with(None)

    def _described_with(self, mitigation: Mitigation | None) -> Provider:
        """Mitigation may decide in which gates circuits are sent, and so how large they are."""
        wires = [*self.circuits.wires, self.circuits.control]
        return provider_for(self.device, tuple(dict.fromkeys(wires)), mitigation)

    def _require_suitable(self, plan: Plan) -> None:
        if (mitigation := self._mitigation) is not None:
            if (mitigation.readout or mitigation.postselect) and not plan.total_shots:
                raise ValueError(
                    "Readout correction and post-selection work on counts: give total_shots"
                )
            if mitigation.reference and (why := no_reference(self.circuits, plan)):
                raise ValueError(f"reference=True cannot be used {why}. Leave it out.")
        if self.needs_shots and not plan.total_shots:
            raise ValueError(f"The device {self.name} needs shots: give total_shots")
        hardware = devices.is_remote(self.device) or isinstance(self.device, QasmFolder)
        if hardware and plan.total_shots and circuit_evolution(plan) == Exact():
            raise ValueError(
                f"Exact() is for simulators, and {self.name} is not known to be one. Use Trotter()."
            )

    def _runs_by_time(self, plan: Plan) -> bool:
        """LOR draws a new path for each pair, so its circuits have no state in common."""
        whole = plan.sampling is not None and plan.readout.exact and self.circuits.one_start
        return self._shows_state and whole and not plan.evolution.random

    def states(self, plan: Plan) -> States:
        """Return what evolves the start, on a simulator that shows its state."""
        provider = Provider(self.device, self.circuits.wires)
        run = partial(provider.exact, gates=self.circuits.gates(plan), amplitudes=self._amplitudes)
        return States(plan, self.circuits, self.device, run)

    def _exact_sums(self, plan: Plan, draws: Draws) -> Sums:
        programs, found = self._programs(plan, draws), []
        for variant in programs.variants:
            means = self._exact_means(plan, draws, variant)
            found.append(
                Measured(variant, np.hstack([means[:, :1], means]), np.full(len(draws), np.inf))
            )
        return combined(plan, draws, found, programs.at_rest)

    def _exact_means(
        self, plan: Plan, draws: Draws, variant: Variant = PLAIN
    ) -> NDArray[np.float64]:
        programs = self._programs(plan, draws)
        provider, twirls = (
            programs.provider,
            programs.mitigation.twirls if programs.mitigation else 0,
        )
        provider.place(programs.plain)
        gates = variant.scale_factor * self.circuits.gates(plan)
        measurements, means = self.circuits.tape(plan, draws, 0).measurements, []
        for twirl in range(max(1, twirls)):
            sent = (programs.build(row, variant, twirl) for row in range(len(draws)))
            results = list(provider.exact(sent, gates, self._amplitudes, measurements))
            means.append(self.circuits.exact_means(plan, draws, results))
        return np.mean(means, axis=0)

    def _programs(self, plan: Plan, draws: Draws) -> Programs:
        provider = self._provider(plan, draws.batch)
        return Programs(self.circuits, provider, self.mitigation_for(plan), plan, draws)

    def _provider(self, plan: Plan, batch: int = 0) -> Provider:
        device, wires = self.device, self.circuits.used_wires(plan)
        mitigation = self._mitigation or self.mitigation_for(plan)
        if isinstance(device, QasmFolder) and plan.sampling:
            name = f"{plan.label}-batch-{batch + 1}"
            return QasmProvider(device, wires, name, plan.sampling.seed, mitigation)
        return provider_for(device, wires, mitigation, bool(plan.total_shots))


def provider_for(
    device: Any, wires: Sequence[Hashable], mitigation: Mitigation | None, shots: bool = True
) -> Provider:
    """Return what runs circuits on a device. For a folder it serves only to describe it."""
    if isinstance(device, QasmFolder):
        return QasmProvider(device, wires[: len(device.qubits or wires)], "", 0, mitigation)
    if devices.is_qiskit(device):
        from pennylane_qcmc.backends.providers.ibm import QiskitProvider, SamplerProvider

        direct = hasattr(device, "run_args") or not devices.is_remote(device)
        return (QiskitProvider if direct else SamplerProvider)(device, wires, mitigation)
    if devices.device_name(device) == "braket.aws.qubit" and hasattr(device, "apply") and shots:
        from pennylane_qcmc.backends.providers.aws import BraketProvider

        return BraketProvider(device, wires, mitigation)
    kind = IonQProvider if devices.device_name(device).startswith("ionq.") else Provider
    return kind(device, wires, mitigation)


@lru_cache(maxsize=1)
def _has_reference(circuits: Circuits, plan: Plan) -> bool:
    if no_reference(circuits, plan) or circuits.start is None:
        return False
    try:
        Reference(circuits.blocks, circuits.start).means(plan)
    except ValueError:
        return False
    return True


def no_reference(circuits: Circuits, plan: Plan) -> str:
    """Say why these circuits have no reference, if they have none."""
    if not circuits.one_start:
        return "where each circuit draws its start"
    if circuits.start is None:
        return "where only the device knows the start"
    if plan.protocol == "vacuum":
        return "with trial, as noise leaves such a circuit no error to subtract"
    if plan.protocol == "ancilla-free":
        return 'with protocol="ancilla-free"'
    return "with Exact(), which has no angles" if circuit_evolution(plan) == Exact() else ""
