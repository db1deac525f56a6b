"""Circuits packed into jobs that are paid for once, whatever goes wrong in between."""

from __future__ import annotations

import secrets
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import count, groupby
from typing import Any, TypeVar

import numpy as np

from pennylane_qcmc.backends.backend import Ledger
from pennylane_qcmc.backends.providers.provider import (
    Counts,
    DeviceFault,
    JobLost,
    JobMissing,
    Limits,
    Program,
    Provider,
    Submitted,
    counts_fault,
)
from pennylane_qcmc.errors import warn

#: The seconds to wait before each new attempt.
PAUSES = (1, 4, 15, 60, 240)
# How often one call sends the failed circuits of a job again.
_REPEATS = 2
# Providers round shots up. Beyond this many times the shots of a batch, that shows on the bill.
_NOTABLE_EXCESS = 1.5

_Value = TypeVar("_Value")
#: The circuits of one job, each as the number of its request and its shots.
_Contents = list[tuple[int, int]]


@dataclass(frozen=True)
class Request:
    """A circuit that is built when it is sent, and is wanted ``copies`` times with ``shots``."""

    build: Callable[[], Program]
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


def settle(provider: Provider, ledger: Ledger) -> bool:
    """Cut and place a resumed batch as before, even if the machine has changed since.

    Return whether like circuits may be sent as one, which batches of format 1 did not do.
    """
    if "layout" not in ledger:
        limits = list(provider.limits)
        ledger["layout"] = {"limits": limits, "qubits": provider.qubits, "joined": True}
    layout = ledger["layout"]
    provider.limits, provider.qubits = Limits(*layout["limits"]), layout["qubits"]
    return layout.get("joined", False)


def gather(
    provider: Provider, requests: Sequence[Request], rng: np.random.Generator, ledger: Ledger
) -> list[Outcome]:
    """Run the requests, or as much of them as the ledger does not hold.

    Jobs with ids queue together, as many as the provider allows. After a loss nothing more is
    sent, but all that is out is collected, so that one run clears every lost job.
    """
    settle(provider, ledger)
    outcomes = [Outcome() for _ in requests]
    requests = _without_spare_shots(provider, requests, outcomes, rng)
    waiting = deque(
        _Job(provider, requests, contents, ledger, f"job-{number}")
        for number, contents in enumerate(packed(requests, provider.limits, provider.equal_shots))
    )
    out, losses = deque[_Job](), list[Exception]()
    while waiting or out:
        while waiting and len(out) < (provider.most_jobs if provider.has_ids else 1):
            job, seed = waiting.popleft(), int(rng.integers(1, 2**31))
            if job.was_sent or not losses:
                waiting += job.start(seed)
                out.append(job)
        try:
            if out and (failed := out.popleft().finish(outcomes)):
                waiting.append(failed)
        except JobLost as error:
            losses.append(error)
    if losses:
        others = f", as did {len(losses) - 1} more" * (len(losses) > 1)
        raise DeviceFault(
            f"On {provider.name}, {losses[0]}{others}. With a run file all other counts are kept, "
            "and running again submits only what is missing."
        ) from losses[0]
    asked = sum(request.shots * request.copies for request in requests)
    if provider.remote and sum(each.counts.total() for each in outcomes) > _NOTABLE_EXCESS * asked:
        warn(
            f"{provider.name} ran far more shots than it was asked for. They are used, but may be "
            "billed beyond total_shots. Lower samples, so that each circuit asks for more."
        )
    return outcomes


@dataclass
class _Job:
    """One job and its ledger entry, which gains a tag, then an id and then the counts.

    Where a provider has no ids, the time at which it was sent stands in place of the tag.
    """

    provider: Provider
    requests: Sequence[Request]
    contents: _Contents
    ledger: Ledger
    key: str
    repeats: int = 0
    entry: dict[str, Any] = field(default_factory=dict)
    submitted: Submitted | None = None

    @property
    def was_sent(self) -> bool:
        return bool(self.ledger.get(self.key, {}).keys() & {"counts", "id"})

    def start(self, seed: int) -> list[_Job]:
        """Send it unless that was done, and return a job of any circuits that did not fit."""
        self.entry = dict(self.ledger.get(self.key, {}))
        if self.provider.quotas and not (self.was_sent or "room" in self.entry):
            self.entry["room"] = self.provider.room_for(self._programs())
        room = self.entry.get("room", len(self.contents))
        self.contents, rest = self.contents[:room], self.contents[room:]
        if not self.was_sent:
            self._send(seed)
        return [self._follower("rest", rest, 0)] if rest else []

    def _follower(self, name: str, contents: _Contents, repeats: int) -> _Job:
        key = f"{self.key}-{name}"
        return _Job(self.provider, self.requests, contents, self.ledger, key, repeats)

    def _send(self, seed: int) -> None:
        provider, shots = self.provider, [each for _, each in self.contents]
        if "sent" in self.entry:
            raise self._unanswered("the run was stopped")
        if provider.qubits is not None and provider.machine.couplings:
            places = self.entry.get("places") or [list(each.reads) for each in self._programs()]
            self.entry["places"] = places[: len(self.contents)]
        resumed, attempts = "tag" in self.entry, count()
        if provider.has_ids:
            self._note(tag=self.entry.get("tag") or f"qcmc-{secrets.token_hex(16)}")
        elif provider.remote:
            self._note(sent=f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC")

        def submit() -> Submitted:
            failed = next(attempts) > 0
            if (resumed or failed) and provider.has_ids and (found := self._found(failed)):
                return found
            try:
                return provider.submit(self._programs(), shots, seed, self.entry.get("tag", ""))
            except Exception as error:
                if "sent" in self.entry:
                    raise self._unanswered(f"{type(error).__name__}: {error}") from error
                raise

        self.submitted = self._retried(submit, "submit a job")
        if self.submitted.id is not None:
            self._note(id=self.submitted.id)

    def _found(self, just_sent: bool) -> Submitted | None:
        """Look for the job by its tag, for as long as a slow request could still arrive."""
        for pause in PAUSES[:-1] if just_sent and not self.provider.idempotent else ():
            if found := self.provider.find(self.entry["tag"]):
                return found
            time.sleep(pause)
        return self.provider.find(self.entry["tag"])

    def _unanswered(self, cause: str) -> DeviceFault:
        """Say what to look up. Once that has been said, the next run may send the job again."""
        self._forget()
        return DeviceFault(
            f"{self.provider.name} gave no answer to a job ({cause}). It may still run and be "
            "billed, and there is no id to find it by, so it was not sent again. Look in the "
            f"provider's list of jobs for {len(self.contents)} circuits of {self.contents[0][1]} "
            f"shots, sent at {self.entry['sent']}, and cancel it if it is waiting. If the plugin "
            "timed out, raise its time limit. Running again sends these circuits anew; with a run "
            "file all other counts are kept."
        )

    def _forget(self, **kept: Any) -> None:
        self.ledger[self.key] = {"lost": self.entry.get("id"), "room": len(self.contents), **kept}

    def finish(self, outcomes: list[Outcome]) -> _Job | None:
        """Add the counts that came, and return a job of the circuits that failed."""
        if fresh := "counts" not in self.entry:
            self._note(counts=self._collect())
        elif fault := self._fault(self.entry["counts"]):
            raise DeviceFault(f"The run file holds {fault} for a job of {self.provider.name}.")
        places = self.entry.get("places") or [range(len(self.provider.wires))] * len(self.contents)
        failed = []
        for sent, counts, read in zip(self.contents, self.entry["counts"], places, strict=True):
            outcomes[sent[0]].counts.update(counts)
            outcomes[sent[0]].places = list(read)
            failed += [] if counts else [sent]
        if not failed:
            return None
        if fresh and self.repeats == _REPEATS:
            raise JobLost(f"{len(failed)} of a job's circuits failed {_REPEATS + 1} times")
        return self._follower("again", failed, self.repeats + fresh)

    def _programs(self) -> Iterator[Any]:
        """Build the circuits one at a time, so that a job may be larger than memory."""
        for index, copies in groupby(index for index, _ in self.contents):
            program = self.requests[index].build()
            yield from (program for _ in copies)

    def _collect(self) -> list[Counts]:
        def wait() -> Sequence[Counts]:
            self.submitted = self.submitted or self.provider.retrieve(self.entry["id"])
            return self.submitted.wait()

        job = f"job {self.entry['id']}" if "id" in self.entry else "a job"
        try:
            results = self._retried(wait, f"collect {job}")
            if fault := self._fault(results):
                raise JobLost(f"it returned {fault}")
        except JobLost as error:
            # With its tag, a job of another account is found once that account is in use again.
            self._forget(**{"tag": self.entry["tag"]} if isinstance(error, JobMissing) else {})
            raise JobLost(f"{job} ended without a result: {error}") from error
        if self.submitted and self.submitted.by_place and "places" in self.entry:
            results = [
                {"".join(bits[place] for place in places): n for bits, n in counts.items()}
                for counts, places in zip(results, self.entry["places"], strict=True)
            ]
        return [
            {str(bits): np.asarray(n).item() for bits, n in sorted(each.items()) if n}
            for each in results
        ]

    def _fault(self, results: Sequence[Counts]) -> str | None:
        if len(results) != len(self.contents):
            return f"{len(results)} results for {len(self.contents)} circuits"
        faults = (
            counts_fault(counts, len(self.provider.wires), shots, whole=False)
            for counts, (_, shots) in zip(results, self.contents, strict=True)
        )
        return next(filter(None, faults), None)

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


def packed(requests: Sequence[Request], limits: Limits, equal_shots: bool) -> Iterator[_Contents]:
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
    parts = -(-shots // most)
    for _ in range(copies):
        yield from (shots // parts + (piece < shots % parts) for piece in range(parts))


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
    return [replace(r, shots=int(n), copies=1) for r, n in zip(requests, left, strict=True)]
