"""Braket's managed devices, whose tasks have ids that the plugin does not give out in time."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from braket import aws
from braket.program_sets import ProgramSet

from pennylane_qcmc.backends.machine import Machine, Pair
from pennylane_qcmc.backends.mitigation import Mitigation
from pennylane_qcmc.backends.providers.braket_machine import (
    braket_machine,
    native_names,
    verbatim_circuit,
    verbatim_size,
)
from pennylane_qcmc.backends.providers.provider import (
    SHOTS_WORTH_A_FEE,
    Counts,
    JobLost,
    Limits,
    Provider,
    Quota,
    Submitted,
)
from pennylane_qcmc.circuits.plain_circuit import PHASE, PlainCircuit
from pennylane_qcmc.pennylane_private import braket_settings, with_client_token

_PROGRAM_SETS = "braket.ir.openqasm.program_set"
_PASSING = (
    *("ThrottlingException", "ServiceQuotaExceededException"),
    *("InternalServiceException", "ServiceUnavailable"),
)
# The task, or the file of its results, is no longer there.
_GONE = ("ResourceNotFoundException", "NoSuchKey", "NoSuchBucket")
# From Amazon Braket's developer guide. A device's properties give the limits that are not here.
_TASK_BYTES = 5_000_000
_IONQ_GATES = {"on demand": 2000, "reserved": 5000}
_RIGETTI_GATES = 20_000
_IONQ_SHOTS = {"on demand": 100, "reserved": 1}
_DEBIASING_SHOTS = {"on demand": 2500, "reserved": 500}
# The most that a line of Braket's OpenQASM takes in JSON without its angles, and an angle does.
_LINE_BYTES = 22
_ANGLE_BYTES = 24
# More than the JSON around a circuit takes.
_HEADER_BYTES = 500


class BraketProvider(Provider):
    """Sends a program set per task where the machine takes them, and else a circuit per task.

    Under mitigation circuits run verbatim, as Braket's compiler would move each to other qubits
    than its calibration, and cancel the gates that folding and twirling add.
    """

    has_ids = idempotent = True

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
        # A program set would drop the device's parameters, such as debiasing, without a word.
        if parameters := self._settings.running.get("device_parameters"):
            self._sets = None
        debiased = bool(parameters and dict(parameters).get("errorMitigation"))
        least, most = properties.service.shotsRange
        self.quotas = [Quota(_TASK_BYTES, "bytes", self._bytes)]
        if "/qpu/ionq/" in (arn := self._settings.machine.arn):
            reserved = arn == os.environ.get("AMZN_BRAKET_RESERVATION_DEVICE_ARN")
            reserved |= bool(self._settings.running.get("reservation_arn"))
            access = "reserved" if reserved else "on demand"
            least = max(least, (_DEBIASING_SHOTS if debiased else _IONQ_SHOTS)[access])
            self.quotas.append(Quota(_IONQ_GATES[access], "gates", self._gates, shared=False))
        elif "/qpu/rigetti/" in arn:
            self.quotas.append(Quota(_RIGETTI_GATES, "gates", self._gates, shared=False))
        self.limits, self.least_shots = Limits(1, most), max(1, least)
        self.fewest_shots = max(least, SHOTS_WORTH_A_FEE)
        if self._sets is not None:
            self.limits = self.limits._replace(
                circuits=self._sets.maximumExecutables, executions=self._sets.maximumTotalShots
            )
            in_all = getattr(self._sets, "minimumTotalShots", None) or 1
            # A circuit may be left alone in its task, so it must reach that minimum by itself.
            self.fewest_shots = self.least_shots = max(self.least_shots, in_all)
        self.most_jobs = self._settings.max_parallel or aws.AwsDevice.DEFAULT_MAX_PARALLEL
        compiles = hasattr(properties.paradigm, "nativeGateSet")
        # Debiasing moves each circuit to other qubits and rewrites its gates.
        self.as_written = self.as_written or not compiles or bool(self._names and not debiased)
        exacting = bool(self._names and mitigation and mitigation.needs_fixed_circuits)
        self.takes_operations = not (self._settings.verbatim or exacting)
        if not (self.takes_operations or self._names):
            gates = ", ".join(getattr(properties.paradigm, "nativeGateSet", ())) or "none"
            raise ValueError(
                "verbatim=True needs circuits in the machine's own gates, and this one's "
                f"({gates}) cannot be used so. Leave it out."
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
            circuits = [
                verbatim_circuit(p, self._names, self.qubits, self._directions) for p in programs
            ]
        program = circuits[0]
        if self._sets is not None:
            program = ProgramSet(circuits, shots_per_executable=shots[0])
        machine = with_client_token(self._settings.machine, tag)
        task = machine.run(program, shots=sum(shots), **self._settings.running)
        self._track(len(shots), sum(shots))
        return self.retrieve(task.id)

    def retrieve(self, job_id: str) -> Submitted:
        return Submitted(partial(self._counts, job_id), job_id, by_place=True)

    def is_passing(self, error: Exception) -> bool:
        return _code(error) in _PASSING or super().is_passing(error)

    @property
    def _directions(self) -> Collection[Pair] | None:
        return (self.machine.edges(self.qubits) or None) if self.qubits else None

    def _size(self, program: Any) -> tuple[int, int]:
        """Return the gates of a circuit as it is sent, and the angles in them."""
        if not isinstance(program, PlainCircuit):
            return len(program.operations), len(program.get_parameters(trainable_only=False))
        if self.takes_operations or not self._names:
            return len(program.kinds), int((program.kinds >= PHASE).sum())
        return verbatim_size(program, self._names, self._directions)

    def _gates(self, program: Any) -> int:
        """A wire that is left idle gets a gate or two, so that it is read."""
        return self._size(program)[0] + 2 * len(self.device.wires)

    def _bytes(self, program: Any) -> int:
        """Each wire may add two gates, if it is idle, and its reading."""
        gates, angles = np.add(self._size(program), 4 * len(self.device.wires))
        return int(_HEADER_BYTES + _LINE_BYTES * gates + _ANGLE_BYTES * angles)

    def _counts(self, arn: str) -> list[Counts]:
        session = self._settings.machine.aws_session
        task = aws.AwsQuantumTask(arn, aws_session=session, **self._settings.polling)
        try:
            result = task.result()
        except Exception as error:
            if _code(error) in _GONE:
                raise JobLost(f"Braket or S3 no longer has it ({_code(error)})") from error
            raise
        if result is None:
            if (state := task.state()) in ("FAILED", "CANCELLED"):
                raise JobLost(state.lower())
            raise TimeoutError(f"the task is still {state.lower()}")
        entries = [result] if self._sets is None else [program[0] for program in result]
        return list(map(self._counted, entries))

    def _counted(self, entry: Any) -> Counts:
        if not len(measurements := getattr(entry, "measurements", ())):
            return {}
        qubits = self.qubits or self.device.wires.indices(list(self.wires))
        if unread := set(qubits) - set(entry.measured_qubits):
            raise JobLost(f"qubit {min(unread)} was not read")
        columns = [list(entry.measured_qubits).index(qubit) for qubit in qubits]
        rows = np.asarray(measurements)[:, columns].astype(int).tolist()
        return Counter("".join(map(str, row)) for row in rows)


def _code(error: Exception) -> str | None:
    """Return the name that AWS gives to an error."""
    response = getattr(error, "response", None)
    return response.get("Error", {}).get("Code") if isinstance(response, dict) else None
