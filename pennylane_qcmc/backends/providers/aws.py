"""Braket's managed devices, whose tasks have ids that the plugin does not give out in time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
from braket import aws
from braket.program_sets import ProgramSet
from pennylane.tape import QuantumScript

from pennylane_qcmc.backends.providers.provider import Counts, JobLost, Limits, Provider, Submitted

_PROGRAM_SETS = "braket.ir.openqasm.program_set"
_PASSING = ("ThrottlingException", "InternalServiceException", "ServiceUnavailable")


class BraketProvider(Provider):
    """Sends a program set per task where the machine takes them, and else a circuit per task."""

    has_ids = True

    def __init__(self, device: Any, wires: Sequence[Hashable]) -> None:
        super().__init__(device, wires)
        self._machine = device._device
        properties = self._machine.properties
        self._sets = properties.action.get(_PROGRAM_SETS)
        self.limits = Limits(1, properties.service.shotsRange[1])
        if self._sets is not None:
            self.limits = self.limits._replace(
                circuits=self._sets.maximumExecutables, executions=self._sets.maximumTotalShots
            )

    def submit(self, tapes: Sequence[QuantumScript], seed: int, tag: str) -> Submitted:
        device, shots = self.device, tapes[0].shots.total_shots
        supported, _ = device.preprocess_transforms()(tapes)
        circuits = [device.apply(tape.operations) for tape in supported]
        if device._verbatim:
            circuits = [type(circuit)().add_verbatim_box(circuit) for circuit in circuits]
        program = circuits[0]
        if self._sets is not None:
            program = ProgramSet(circuits, shots_per_executable=shots)
        task = self._machine.run(
            program,
            s3_destination_folder=device._s3_folder,
            shots=shots * len(circuits),
            **device._run_kwargs,
        )
        return self.retrieve(task.id)

    def retrieve(self, job_id: str) -> Submitted:
        return Submitted(partial(self._counts, job_id), job_id)

    def is_passing(self, error: Exception) -> bool:
        response = getattr(error, "response", None)
        code = response.get("Error", {}).get("Code") if isinstance(response, dict) else None
        return code in _PASSING or super().is_passing(error)

    def _counts(self, arn: str) -> list[Counts]:
        task = aws.AwsQuantumTask(
            arn,
            aws_session=self._machine.aws_session,
            poll_timeout_seconds=self.device._poll_timeout_seconds,
            poll_interval_seconds=self.device._poll_interval_seconds,
        )
        if (result := task.result()) is None:
            if (state := task.state()) in ("FAILED", "CANCELLED"):
                raise JobLost(state.lower())
            raise TimeoutError(f"the task is still {state.lower()}")
        entries = [result] if self._sets is None else [program[0] for program in result]
        if not all(hasattr(entry, "measurements") for entry in entries):
            raise JobLost("some of its circuits failed")
        qubits, counts = self.device.wires.indices(list(self.wires)), list[Counts]()
        for entry in entries:
            columns = [list(entry.measured_qubits).index(qubit) for qubit in qubits]
            rows = np.asarray(entry.measurements)[:, columns].astype(int).tolist()
            counts.append(Counter("".join(map(str, row)) for row in rows))
        return counts
