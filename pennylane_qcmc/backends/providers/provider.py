"""What every provider offers, and the one that goes through ``qp.execute``."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from pennylane_qcmc.backends.machine import Machine
from pennylane_qcmc.backends.mitigation import Mitigation

if TYPE_CHECKING:
    from pennylane.tape import QuantumScript

    from pennylane_qcmc.circuits.plain_circuit import PlainCircuit

#: A circuit, ready to be sent.
Program: TypeAlias = "QuantumScript | PlainCircuit"

#: How often each outcome came up. The first measured wire is the leftmost bit.
Counts = Mapping[str, float]

UNLIMITED = 2**62
#: Where each circuit has a fee, that is the price of some tens to hundreds of shots.
SHOTS_WORTH_A_FEE = 100
_CHUNK_AMPLITUDES = 2**22


class DeviceFault(RuntimeError):
    """A device failed for good, or returned what it cannot have measured."""


class JobLost(Exception):
    """A job ended without a result, so that waiting again is of no use."""


class JobMissing(JobLost):
    """The provider does not know a job. It was deleted, or belongs to another account."""


class Limits(NamedTuple):
    """The most circuits in a job, shots for a circuit, shots in a job and gates in a job."""

    circuits: int = UNLIMITED
    shots: int = 2**20
    executions: int = UNLIMITED
    gates: int = 100_000


@dataclass(frozen=True)
class Quota:
    """A published limit on the size of what is sent.

    Attributes:
        size: How much of it a circuit takes, or a little more.
        shared: Whether the circuits of a job count together.
    """

    most: int
    unit: str
    size: Callable[[Any], int]
    shared: bool = True

    def __str__(self) -> str:
        return f"{self.most:,} {self.unit} in a {'job' if self.shared else 'circuit'}"


@dataclass(frozen=True)
class Submitted:
    """A job that has been handed over.

    Attributes:
        wait: Returns the counts of its circuits, in order, with none for a circuit that failed.
            It may be called again after a fault.
        id: What ``Provider.retrieve`` needs to find it from another process, if anything can.
        by_place: Whether bits come in the order of the provider's qubits, whatever was swapped.
    """

    wait: Callable[[], Sequence[Counts]]
    id: str | None = None
    by_place: bool = False


def counts_fault(
    counts: Any, width: int, shots: int, *, whole: bool = True, least_share: float = 0.0
) -> str | None:
    """Return what is wrong with one circuit's counts, if anything. Shots may be missing or extra.

    A mitigating transform in front of a device leaves counts that are not ``whole`` numbers.
    """
    if not isinstance(counts, Mapping):
        return f"a {type(counts).__name__} in place of counts by outcome"
    for outcome, count in counts.items():
        if not isinstance(outcome, str) or len(outcome) != width or outcome.strip("01"):
            return f"the outcome {outcome!r} in place of {width} bits"
        number = isinstance(count, Real) and not isinstance(count, bool)
        if not number or (whole and (count < 0 or count % 1)):
            return f"{count!r} as the count of {outcome}, in place of a whole number"
    if not least_share * shots <= (total := sum(counts.values())) < math.inf:
        return f"{total} shots in place of {shots}"
    return None


class Provider:
    """Runs circuits on ``wires`` of one device. Subclasses talk to a vendor's library directly.

    Attributes:
        equal_shots: Whether all circuits of a job must have the same number of shots.
        has_ids: Whether jobs outlive this process, and can be collected by another.
        idempotent: Whether a job that is submitted again with the same tag runs only once.
        takes_operations: Whether it is given PennyLane's operations, unless mitigation alters them.
        least_shots: The fewest that a circuit may have.
        fewest_shots: The fewest that are worth its fee.
        most_jobs: How many may wait at once.
        quotas: What the provider publishes of the largest circuits and jobs.
        qubits: The machine's qubits behind ``wires``, if they are pinned.
        mitigation: That of the job, of which a provider may have a part to do.
    """

    has_ids = idempotent = False
    takes_operations = True
    least_shots = fewest_shots = 1
    most_jobs = UNLIMITED
    limits = Limits()
    quotas: Sequence[Quota] = ()
    qubits: list[int] | None = None

    def __init__(
        self, device: Any, wires: Sequence[Hashable], mitigation: Mitigation | None = None
    ) -> None:
        from pennylane_qcmc.backends import devices

        self.device, self.wires, self.mitigation = device, tuple(wires), mitigation
        self.name, self.remote = devices.device_name(device), devices.is_remote(device)
        self._built_in = devices.is_built_in(device)
        self._takes_templates = devices.is_plain_simulator(device)
        self.equal_shots = self.remote or self.name.startswith("qiskit.")
        if self.remote:
            # With no job id to go back to, a fault loses a whole call.
            self.limits = Limits(circuits=100)

    @cached_property
    def as_written(self) -> bool:
        """Whether circuits are sure to keep their gates, and their qubits from one to the next.

        A remote plugin may have a compiler behind it, and a transform on a device may be one. Any
        device can vouch for itself with the attribute ``runs_as_written``.
        """
        from pennylane_qcmc.backends.simulated_noise import keeps_needless_gates

        if (vouched := getattr(self.device, "runs_as_written", None)) is not None:
            return bool(vouched)
        return not self.remote and keeps_needless_gates(self.device, self.wires)

    @property
    def keeps_qubits(self) -> bool:
        """Whether a calibration is sure to meet the qubits that the other circuits run on."""
        return self.as_written

    @cached_property
    def machine(self) -> Machine:
        """The noise of a local simulator. A remote plugin reports none."""
        from pennylane_qcmc.backends.simulated_noise import simulated_machine

        return Machine() if self.remote else simulated_machine(self.device, self.wires)

    def compile(self, tape: QuantumScript) -> QuantumScript:
        """Return the operations that the device is to run, and noise is to act on."""
        from pennylane_qcmc.backends.tapes import in_plain_gates

        # A noise model may name the gates of the caller's own start, so those stay as written.
        return tape if self._takes_templates else in_plain_gates(tape, self._built_in)

    def place(self, circuit: Callable[[], PlainCircuit]) -> None:
        """Choose the machine's qubits for circuits like this one, unless they are given."""
        from pennylane_qcmc.backends.providers.routing import best_qubits

        if self.qubits is None and not self.takes_operations and self.machine.couplings:
            self.qubits = best_qubits(self.machine, circuit())

    def route(self, circuit: PlainCircuit) -> PlainCircuit:
        """Return the circuit with the swaps that its qubits need."""
        from pennylane_qcmc.backends.providers.routing import routed

        if self.qubits is None or not self.machine.couplings:
            return circuit
        return routed(circuit, self.machine.edges(self.qubits))

    def room_for(self, programs: Iterable[Program]) -> int:
        """Return how many of these circuits, from the first, fit into one job."""
        used, count = np.zeros(len(self.quotas)), 0
        for program in programs:
            for index, quota in enumerate(self.quotas):
                used[index] = quota.shared * used[index] + (size := quota.size(program))
                if size > quota.most:
                    raise ValueError(
                        f"{self.name} takes at most {quota}, and a circuit has {size:,}, so it was "
                        "not sent. Lower max_gates, or take a smaller problem."
                    )
                if used[index] > quota.most:
                    return count
            count += 1
        return count

    def submit(
        self, programs: Iterable[Program], shots: Sequence[int], seed: int, tag: str
    ) -> Submitted:
        """Hand over one job. ``seed`` is for simulators, and ``tag`` for ``find``."""
        from pennylane_qcmc.backends.devices import seeded

        tapes = [self.tape(each, count) for each, count in zip(programs, shots, strict=True)]
        with seeded(self.device, np.random.default_rng(seed)):
            results = self._execute(tapes)
        return Submitted(lambda: results)

    def tape(
        self, program: Program, shots: int | None, measurements: Sequence[Any] = ()
    ) -> QuantumScript:
        """Return a program as a tape. Plain gates get these measurements, or else counts."""
        import pennylane as qp

        if isinstance(program, qp.tape.QuantumScript):
            # ``copy`` would copy every gate too, which takes as long as running it.
            return qp.tape.QuantumScript(program.operations, program.measurements, shots=shots)
        with qp.QueuingManager.stop_recording():
            read = measurements or [qp.counts(wires=self.wires)]
            # IonQ, for one, fails a circuit that has no gates.
            idle = [qp.RZ(0.0, self.wires[0])] * self.remote
        return qp.tape.QuantumScript(program.operations(self.wires) or idle, read, shots=shots)

    def retrieve(self, job_id: str) -> Submitted:
        """Return a job that was submitted earlier."""
        raise DeviceFault(
            f"Job {job_id} is waiting on another device than {self.name}. Resume on that one."
        )

    def find(self, tag: str) -> Submitted | None:
        """Return the job with this tag, if a submission that seemed to fail did arrive."""
        return None

    def spare_shots(self, total: int) -> int:
        """Return how many of a batch's shots the provider keeps for checks of its own."""
        return 0

    def is_passing(self, error: Exception) -> bool:
        """Say whether trying again may help."""
        # The errors of requests are OSErrors, but not ConnectionErrors.
        names = {kind.__name__ for kind in type(error).__mro__}
        return bool(names & {"ConnectionError", "TimeoutError", "Timeout", "HTTPClientError"})

    def exact(
        self,
        programs: Iterable[Program],
        gates: float,
        amplitudes: int,
        measurements: Sequence[Any] = (),
    ) -> Iterator[Any]:
        """Yield the results of circuits without shots, holding only a chunk of them at a time."""
        size = max(1, int(min(self.limits.gates // gates, _CHUNK_AMPLITUDES // amplitudes)))
        tapes, trusted = (self.tape(each, None, measurements) for each in programs), self._built_in
        while chunk := list(islice(tapes, size)):
            if not trusted:
                self._require_exact(chunk[0])
            trusted = True
            yield from self._execute(chunk)

    def _track(self, circuits: int, shots: int) -> None:
        """Tell ``qp.Tracker`` of a job that went past the plugin."""
        if (tracker := self.device.tracker).active:
            tracker.update(batches=1, executions=circuits, shots=shots)
            tracker.record()

    def _execute(self, tapes: Sequence[QuantumScript]) -> Sequence[Any]:
        import pennylane as qp

        return qp.execute(list(tapes), self.device, diff_method=None, cache=False)

    def _require_exact(self, tape: QuantumScript) -> None:
        """Some devices quietly take shots of their own choosing, and so never repeat a mean."""
        import pennylane as qp

        with qp.QueuingManager.stop_recording():
            wire = tape.wires[:1]
            probe = qp.tape.QuantumScript([qp.RY(1.0, wire)], [qp.expval(qp.Z(wire))])
        refusal = f"The device {self.name} needs shots: give total_shots"
        try:
            means = self._execute([probe] * 4)
        except (qp.exceptions.DeviceError, qp.exceptions.QuantumFunctionError) as error:
            raise ValueError(f"{refusal} ({error})") from error
        if np.ptp(means) > 1e-6:
            raise ValueError(f"{refusal} (without them its means differ from run to run)")
