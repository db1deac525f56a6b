"""Braket's managed devices, whose tasks have ids that the plugin does not give out in time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from braket import aws
from braket.program_sets import ProgramSet

from pennylane_qcmc.backends.machine import Machine
from pennylane_qcmc.backends.mitigation import Mitigation
from pennylane_qcmc.backends.providers.braket_machine import (
    braket_machine,
    native_names,
    verbatim_circuit,
)
from pennylane_qcmc.backends.providers.provider import Counts, JobLost, Limits, Provider, Submitted
from pennylane_qcmc.circuits.plain_circuit import PlainCircuit
from pennylane_qcmc.pennylane_private import braket_settings

_PROGRAM_SETS = "braket.ir.openqasm.program_set"
_PASSING = (
    *("ThrottlingException", "ServiceQuotaExceededException"),
    *("InternalServiceException", "ServiceUnavailable"),
)
# A task's fee is that of some tens to hundreds of shots, so a circuit of its own gets this many.
_SHOTS_WORTH_A_TASK = 100


class BraketProvider(Provider):
    """Sends a program set per task where the machine takes them, and else a circuit per task.

    Under mitigation circuits run verbatim, as Braket's compiler would move each to other qubits
    than its calibration, and cancel the gates that folding and twirling add.
    """

    has_ids = True

    def __init__(
        self, device: Any, wires: Sequence[Hashable], mitigation: Mitigation | None = None
    ) -> None:
        super().__init__(device, wires, mitigation)
        self._settings = braket_settings(device)
        properties = self._settings.machine.properties
        self._sets, self._names = properties.action.get(_PROGRAM_SETS), native_names(properties)
        if len(wires) > (size := getattr(properties.paradigm, "qubitCount", len(wires))):
            raise ValueError(
                f"The machine has {size} qubits and the circuits need {len(wires)}, any ancilla "
                "included. Take a smaller problem, such as an active space."
            )
        least, most = properties.service.shotsRange
        self.limits, self.least_shots = Limits(1, most), max(1, least)
        self.fewest_shots = max(least, _SHOTS_WORTH_A_TASK)
        if self._sets is not None:
            self.limits = self.limits._replace(
                circuits=self._sets.maximumExecutables, executions=self._sets.maximumTotalShots
            )
            in_all = getattr(self._sets, "minimumTotalShots", None) or 1
            self.fewest_shots = max(self.least_shots, in_all)
        self.most_jobs = self._settings.max_parallel or aws.AwsDevice.DEFAULT_MAX_PARALLEL
        compiles = hasattr(properties.paradigm, "nativeGateSet")
        self.can_pin = bool(self._names) or not compiles
        exacting = mitigation is not None and (mitigation.readout or mitigation.alters_gates)
        self.takes_operations = not (self._settings.verbatim or (compiles and exacting))
        if not (self.takes_operations or self._names):
            asked = "verbatim=True" if self._settings.verbatim else mitigation
            gates = ", ".join(getattr(properties.paradigm, "nativeGateSet", ())) or "none"
            raise ValueError(
                f"{asked} needs circuits in the machine's own gates, run verbatim, and this one's "
                f"({gates}) cannot be used so. Leave it out, or give Mitigation(postselect=True)."
            )

    @cached_property
    def machine(self) -> Machine:
        """The device's couplings, calibration and price."""
        return braket_machine(self._settings.machine.properties)

    def place(self, circuit: Callable[[], PlainCircuit]) -> None:
        super().place(circuit)
        if self.qubits is None and not self.takes_operations:
            numbers = sorted(self.machine.misreads) or range(len(self.wires))
            self.qubits = list(numbers[: len(self.wires)])

    def submit(
        self, programs: Iterable[Any], shots: Sequence[int], seed: int, tag: str
    ) -> Submitted:
        if self.qubits is None:
            tapes = [self.tape(program, shots[0]) for program in programs]
            supported, _ = self.device.preprocess_transforms()(tapes)
            circuits = [self.device.apply(tape.operations) for tape in supported]
        else:
            assert self._names is not None
            directions = self.machine.edges(self.qubits) or None
            circuits = [verbatim_circuit(p, self._names, self.qubits, directions) for p in programs]
        program = circuits[0]
        if self._sets is not None:
            program = ProgramSet(circuits, shots_per_executable=shots[0])
        task = self._settings.machine.run(program, shots=sum(shots), **self._settings.running)
        return self.retrieve(task.id)

    def retrieve(self, job_id: str) -> Submitted:
        return Submitted(partial(self._counts, job_id), job_id, by_place=True)

    def is_passing(self, error: Exception) -> bool:
        response = getattr(error, "response", None)
        code = response.get("Error", {}).get("Code") if isinstance(response, dict) else None
        return code in _PASSING or super().is_passing(error)

    def _counts(self, arn: str) -> list[Counts]:
        session = self._settings.machine.aws_session
        task = aws.AwsQuantumTask(arn, aws_session=session, **self._settings.polling)
        if (result := task.result()) is None:
            if (state := task.state()) in ("FAILED", "CANCELLED"):
                raise JobLost(state.lower())
            raise TimeoutError(f"the task is still {state.lower()}")
        entries = [result] if self._sets is None else [program[0] for program in result]
        return list(map(self._counted, entries))

    def _counted(self, entry: Any) -> Counts:
        if not len(measurements := getattr(entry, "measurements", ())):
            return {}
        qubits = self.qubits or self.device.wires.indices(list(self.wires))
        columns = [list(entry.measured_qubits).index(qubit) for qubit in qubits]
        rows = np.asarray(measurements)[:, columns].astype(int).tolist()
        return Counter("".join(map(str, row)) for row in rows)
