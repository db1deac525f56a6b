"""What every provider offers, and the one that goes through ``qp.execute``."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from pennylane.tape import QuantumScript

#: How often each outcome came up. The first measured wire is the leftmost bit.
Counts = Mapping[str, float]

UNLIMITED = 2**62
_CHUNK_AMPLITUDES = 2**22


class DeviceFault(RuntimeError):
    """A device failed for good, or returned what it cannot have measured."""


class JobLost(Exception):
    """A job ended without a result, so that waiting again is of no use."""


class Limits(NamedTuple):
    """The most circuits in a job, shots for a circuit, shots in a job and gates in a job."""

    circuits: int = UNLIMITED
    shots: int = 2**20
    executions: int = UNLIMITED
    gates: int = 100_000


@dataclass(frozen=True)
class Submitted:
    """A job that has been handed over.

    Attributes:
        wait: Returns the counts of its circuits, in order. It may be called again after a fault.
        id: What ``Provider.retrieve`` needs to find it from another process, if anything can.
    """

    wait: Callable[[], Sequence[Counts]]
    id: str | None = None


def counts_fault(counts: Any, width: int, shots: int, *, whole: bool = True) -> str | None:
    """Return what is wrong with one circuit's counts, if anything.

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
    if not abs((total := sum(counts.values())) - shots) < 1e-3:
        return f"{total} shots in place of {shots}"
    return None


class Provider:
    """Runs circuits on ``wires`` of one device. Subclasses talk to a vendor's library directly.

    Attributes:
        equal_shots: Whether all circuits of a job must have the same number of shots.
        has_ids: Whether jobs outlive this process, and can be collected by another.
        qubits: The machine's qubits behind ``wires``, if the provider chose them.
    """

    has_ids = False
    limits = Limits()
    qubits: list[int] | None = None

    def __init__(self, device: Any, wires: Sequence[Hashable]) -> None:
        from pennylane_qcmc.backends import devices

        self.device, self.wires = device, tuple(wires)
        self.name, self.remote = devices.device_name(device), devices.is_remote(device)
        self._built_in = devices.is_built_in(device)
        self._takes_templates = devices.is_plain_simulator(device)
        self.equal_shots = self.remote or self.name.startswith("qiskit.")
        if self.remote:
            # With no job id to go back to, a fault loses a whole call.
            self.limits = Limits(circuits=100)

    def compile(self, tape: QuantumScript, to_fold: bool) -> QuantumScript:
        """Return the circuit in the gates that the device is to run, and noise is to act on."""
        from pennylane_qcmc.backends.tapes import in_plain_gates

        if to_fold or not self._built_in:
            return in_plain_gates(tape)
        # A noise model may name the gates of the caller's own start, so those stay as written.
        return tape if self._takes_templates else in_plain_gates(tape, only_templates=True)

    def submit(self, tapes: Sequence[QuantumScript], seed: int, tag: str) -> Submitted:
        """Hand over one job. ``seed`` is for simulators, and ``tag`` for ``find``."""
        from pennylane_qcmc.backends.devices import seeded

        with seeded(self.device, np.random.default_rng(seed)):
            results = self._execute(tapes)
        return Submitted(lambda: results)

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

    def exact(self, tapes: Iterable[QuantumScript], gates: float, amplitudes: int) -> Iterator[Any]:
        """Yield the results of tapes without shots, holding only a chunk of them at a time."""
        size = max(1, int(min(self.limits.gates // gates, _CHUNK_AMPLITUDES // amplitudes)))
        tapes, trusted = iter(tapes), self._built_in
        while chunk := list(islice(tapes, size)):
            if not trusted:
                self._require_exact(chunk[0])
            trusted = True
            yield from self._execute(chunk)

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
