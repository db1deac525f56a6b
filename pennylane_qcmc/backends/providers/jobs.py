"""Circuits packed into jobs that are paid for once, whatever goes wrong in between."""

from __future__ import annotations

import secrets
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from pennylane_qcmc.backends.backend import Ledger
from pennylane_qcmc.backends.providers.provider import (
    Counts,
    DeviceFault,
    JobLost,
    Limits,
    Provider,
    Submitted,
    counts_fault,
)

if TYPE_CHECKING:
    from pennylane.tape import QuantumScript

#: The seconds to wait before each new attempt.
PAUSES = (1, 4, 15, 60, 240)

_Value = TypeVar("_Value")
#: The circuits of one job, each as the number of its request and its shots.
_Contents = list[tuple[int, int]]


@dataclass(frozen=True)
class Request:
    """A circuit that is built when it is sent, and is wanted ``copies`` times with ``shots``."""

    build: Callable[[], QuantumScript]
    shots: int
    copies: int = 1
    gates: float = 1


@dataclass
class Outcome:
    """All counts of one request.

    Attributes:
        places: Which of the provider's wires each bit was read from.
        gain: What its mean must be multiplied by, if the provider kept some shots for itself.
    """

    counts: Counter[str] = field(default_factory=Counter)
    places: Sequence[int] = ()
    gain: float = 1.0


def gather(
    provider: Provider, requests: Sequence[Request], rng: np.random.Generator, ledger: Ledger
) -> list[Outcome]:
    """Run the requests, or as much of them as the ledger does not hold.

    Jobs with ids are all submitted before the first is waited for, so that they queue together.
    """
    # A resumed batch must be cut and placed as before, even if the machine has changed since.
    if "layout" not in ledger:
        ledger["layout"] = {"limits": list(provider.limits), "qubits": provider.qubits}
    limits, provider.qubits = Limits(*ledger["layout"]["limits"]), ledger["layout"]["qubits"]
    outcomes = [Outcome() for _ in requests]
    requests = _without_spare_shots(provider, requests, outcomes, rng)
    queued = []
    for number, contents in enumerate(_packed(requests, limits, provider.equal_shots)):
        job = _Job(provider, requests, contents, ledger, f"job-{number}")
        job.start(int(rng.integers(1, 2**31)))
        if provider.has_ids:
            queued.append(job)
        else:
            job.finish(outcomes)
    for job in queued:
        job.finish(outcomes)
    return outcomes


@dataclass
class _Job:
    """One job and its ledger entry, which gains a tag, then an id and then the counts."""

    provider: Provider
    requests: Sequence[Request]
    contents: _Contents
    ledger: Ledger
    key: str
    entry: dict[str, Any] = field(default_factory=dict)
    submitted: Submitted | None = None

    def start(self, seed: int) -> None:
        provider, self.entry = self.provider, dict(self.ledger.get(self.key, {}))
        if "counts" in self.entry or "id" in self.entry:
            return
        built = {index: self.requests[index].build() for index in dict(self.contents)}
        tapes = [_with_shots(built[index], shots) for index, shots in self.contents]
        place = {wire: number for number, wire in enumerate(provider.wires)}
        places = [[place[wire] for wire in tape.measurements[0].wires] for tape in tapes]
        if any(row != sorted(row) for row in places):
            self.entry["places"] = places
        may_have_arrived = "tag" in self.entry
        if provider.has_ids and not may_have_arrived:
            self._note(tag=f"qcmc-{secrets.token_hex(8)}")
        tag = self.entry.get("tag", "")

        def submit() -> Submitted:
            nonlocal may_have_arrived
            found = provider.find(tag) if may_have_arrived else None
            may_have_arrived = provider.has_ids
            return found or provider.submit(tapes, seed, tag)

        self.submitted = self._retried(submit, "submit a job")
        if self.submitted.id is not None:
            self._note(id=self.submitted.id)

    def finish(self, outcomes: list[Outcome]) -> None:
        if "counts" in self.entry:
            self._check(self.entry["counts"])
        else:
            self._note(counts=self._collect())
        places = self.entry.get("places") or [range(len(self.provider.wires))] * len(self.contents)
        for (index, _), counts, read in zip(
            self.contents, self.entry["counts"], places, strict=True
        ):
            outcomes[index].counts.update(counts)
            outcomes[index].places = list(read)

    def _collect(self) -> list[Counts]:
        def wait() -> Sequence[Counts]:
            return (self.submitted or self.provider.retrieve(self.entry["id"])).wait()

        job = f"job {self.entry['id']}" if "id" in self.entry else "a job"
        try:
            results = self._retried(wait, f"collect {job}")
        except JobLost as error:
            self.ledger[self.key] = {"lost": self.entry.get("id")}
            raise DeviceFault(
                f"On {self.provider.name}, {job} ended without a result: {error}. With a run file "
                "all other jobs are kept, and running again submits only this one anew."
            ) from error
        self._check(results)
        return [
            {str(bits): np.asarray(n).item() for bits, n in sorted(each.items()) if n}
            for each in results
        ]

    def _check(self, results: Sequence[Counts]) -> None:
        fault: str | None = f"{len(results)} results for {len(self.contents)} circuits"
        if len(results) == len(self.contents):
            faults = (
                counts_fault(counts, len(self.provider.wires), shots, whole=False)
                for counts, (_, shots) in zip(results, self.contents, strict=True)
            )
            fault = next(filter(None, faults), None)
        if fault:
            raise DeviceFault(f"{self.provider.name} returned {fault}. They were not used.")

    def _note(self, **news: Any) -> None:
        self.entry |= news
        self.ledger[self.key] = dict(self.entry)

    def _retried(self, action: Callable[[], _Value], aim: str) -> _Value:
        pauses = iter(PAUSES)
        while True:
            try:
                return action()
            except (JobLost, DeviceFault):
                raise
            except Exception as error:
                passing = self.provider.is_passing(error)
                if passing and (pause := next(pauses, None)) is not None:
                    time.sleep(pause)
                    continue
                if not (passing or self.provider.remote):
                    raise
                attempts = f" in {len(PAUSES) + 1} attempts" if passing else ""
                raise DeviceFault(
                    f"Could not {aim} on {self.provider.name}{attempts} ({type(error).__name__}: "
                    f"{error}). With a run file all job ids and counts so far are kept, and "
                    "running again goes on from here."
                ) from error


def _packed(requests: Sequence[Request], limits: Limits, equal_shots: bool) -> Iterator[_Contents]:
    """Yield jobs within the limits. For equal shots, a request's copies go as circuits."""
    open_jobs: dict[int, tuple[_Contents, float, int]] = {}
    for index, request in enumerate(requests):
        for shots in _pieces(request, min(limits.shots, limits.executions), equal_shots):
            kind = shots if equal_shots else 0
            contents, gates, executions = open_jobs.get(kind, ([], 0.0, 0))
            gates, executions = gates + request.gates, executions + shots
            full = len(contents) == limits.circuits or executions > limits.executions
            if contents and (full or gates > limits.gates):
                yield contents
                contents, gates, executions = [], request.gates, shots
            contents.append((index, shots))
            open_jobs[kind] = contents, gates, executions
    yield from (contents for contents, _, _ in open_jobs.values())


def _pieces(request: Request, most: int, equal_shots: bool) -> Iterator[int]:
    shots, copies = request.shots, request.copies
    if not equal_shots:
        shots, copies = shots * copies, 1
    count = -(-shots // most)
    for _ in range(copies):
        yield from (shots // count + (piece < shots % count) for piece in range(count))


def _without_spare_shots(
    provider: Provider,
    requests: Sequence[Request],
    outcomes: list[Outcome],
    rng: np.random.Generator,
) -> Sequence[Request]:
    """Take the provider's own shots out at random, and weigh the rest so as to add no bias."""
    shots = np.array([request.shots * request.copies for request in requests])
    total = int(shots.sum())
    if not (spare := provider.spare_shots(total)):
        return requests
    owners = np.searchsorted(np.cumsum(shots), rng.choice(total, spare, replace=False), "right")
    left = shots - np.bincount(owners, minlength=len(shots))
    for outcome, gain in zip(outcomes, left / shots / (1 - spare / total), strict=True):
        outcome.gain = float(gain)
    return [Request(r.build, int(n), 1, r.gates) for r, n in zip(requests, left, strict=True)]


def _with_shots(tape: QuantumScript, shots: int) -> QuantumScript:
    """``tape.copy`` would copy every gate too, which takes as long as running it."""
    return type(tape)(tape.operations, tape.measurements, shots=shots)
