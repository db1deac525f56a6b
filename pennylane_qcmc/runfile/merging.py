"""Which rounds of a run file give its value, and how those of several files add."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.runfile.database import damaged, read_records
from pennylane_qcmc.runfile.identity import StoredProblem
from pennylane_qcmc.runfile.stored import Round, StoredRun


@dataclass(frozen=True, eq=False)
class LoadedRun:
    """A run file, read.

    Attributes:
        begun: Every round that has a batch.
        rounds: Those that the value rests on: pilots that chose its filter, then measuring rounds.
        conclusion: How the solver got its result, unless other kinds of round have followed.
    """

    stored: StoredRun
    begun: tuple[Round, ...]
    rounds: tuple[Round, ...]
    conclusion: dict[str, Any] | None = None

    @classmethod
    def load(cls, path: Path) -> LoadedRun:
        """Read a file, which may have no measuring round yet."""
        stored = StoredRun.of(path, read_records(path))
        begun = {label: each for label, each in stored.rounds.items() if each.tally.pieces}
        everything = tuple(begun.values())
        if (conclusion := stored.facts.get("conclusion")) is not None:
            if not set() < set(conclusion["rounds"]) <= set(begun):
                raise damaged(path, "its conclusion names rounds that it does not hold")
            rounds = [begun[label] for label in conclusion["rounds"]]
            later = [begun[n] for n in list(stored.rounds)[conclusion["n_rounds"] :] if n in begun]
            if all(_continues(each, rounds[-1]) for each in later):
                return cls(stored, everything, tuple(dict.fromkeys(rounds + later)), conclusion)
        return cls(stored, everything, _latest(stored, everything) if begun else ())

    @property
    def path(self) -> Path:
        """Where the file is."""
        return self.stored.path

    @property
    def job(self) -> dict[str, Any]:
        """The task, options, device and seed."""
        return self.stored.facts["job"]

    @property
    def finished(self) -> bool:
        """Whether the solver came to its end, and has begun no round since."""
        return self.stored.facts.get("end", {}).get("n_rounds") == len(self.stored.rounds)

    @property
    def total_shots(self) -> int:
        """All shots in the file, pilots included."""
        return sum(map(_shots, self.begun))

    @property
    def notes(self) -> list[str]:
        """What a reader of an unfinished run should know."""
        if not self.rounds:
            return [f"{self.path} has no measuring round yet, and was left out."]
        if self.finished:
            return []
        basis = "batches so far" if self.rounds[-1].plan.sampling else "finest round so far"
        return [f"The run in {self.path} is unfinished: this is the estimate from its {basis}."]


def merge(runs: Sequence[LoadedRun]) -> tuple[LoadedRun, Correlations, int]:
    """Return the fullest run, the data of all runs, and all their shots, each counted once."""
    ready = sorted((run for run in runs if run.rounds), key=lambda run: -_pairs(run.rounds))
    if not ready:
        raise UnsupportedError(
            f"{runs[0].path} has no measuring round yet, at most pilots. Resume the run by "
            "repeating its call."
        )
    first = ready[0]
    for run in ready[1:]:
        _check_mergeable(first, run)
    problem, last = first.stored.facts["problem"], first.rounds[-1]
    parts = tuple(each.tally.total() for each in _distinct([run.rounds for run in ready], ready))
    data = replace(last.data(parts[-1], problem["unit"], problem["start"].name), parts=parts)
    low, high = data.e0_range
    if low > high:
        raise ValueError(
            "These runs were measured about values of E0 too far apart to merge. Give all runs "
            "the same e0."
        )
    return first, data, sum(map(_shots, _distinct([run.begun for run in ready], ready)))


def is_imaginary(job: dict[str, Any]) -> bool:
    """Say whether a stored job asks for expectation values, and not for energies."""
    return str(job["task"].get("solver")).endswith("imaginary_time")


def _latest(stored: StoredRun, begun: Sequence[Round]) -> tuple[Round, ...]:
    """Return the rounds that the solver would most likely use, had it stopped here."""
    sampled = any(any(counts) for counts in stored.facts["budgets"].values())
    sampled = sampled or any(each.plan.sampling for each in stored.rounds.values())
    measured = [
        each
        for each in begun
        if each.plan.fold == "measure"
        and not each.plan.label.startswith(("locate", "check"))
        and (each.plan.sampling is not None) == sampled
        and (each.energy is None) == is_imaginary(stored.facts["job"])
    ]
    if not measured:
        return ()
    if not sampled:
        # Steps that were given are checked against finer ones, which do not give the value.
        given = stored.facts["job"]["options"].get("evolution")
        steps = given.get("steps") if isinstance(given, dict) else None
        measured = [each for each in measured if _steps(each) == steps] or measured
        return (max(reversed(measured), key=lambda each: (each.beta, _steps(each))),)
    last = measured[-1]
    pilots = [each for each in begun if each.plan.fold == "choose" and _kind(each) == _kind(last)]
    return (*pilots[-1:], *(each for each in measured if _continues(each, last)))


def _distinct(rounds: Sequence[Sequence[Round]], runs: Sequence[LoadedRun]) -> list[Round]:
    """Keep the fullest of the rounds that share a seed and a label, and hence random streams."""
    kept: dict[tuple[int, str], Round] = {}
    for run, candidates in zip(runs, rounds, strict=True):
        for each in candidates:
            sampling = each.plan.sampling
            key = sampling.seed if sampling else run.job["seed"], each.plan.label
            if key not in kept or _pairs([each]) > _pairs([kept[key]]):
                kept[key] = each
    return list(kept.values())


def _check_mergeable(first: LoadedRun, other: LoadedRun) -> None:
    pair = f"{first.path} and {other.path} do not merge"
    ours, theirs = first.rounds[-1], other.rounds[-1]
    if not (ours.plan.sampling and theirs.plan.sampling):
        raise ValueError(f"{pair}: only sampled runs add, and a noiseless one is already complete")
    problems = (StoredProblem(**run.stored.facts["problem"]) for run in (first, other))
    if difference := StoredProblem.difference(*problems):
        raise ValueError(f"{pair}: the second has {difference}")
    values = {
        "task": [run.job["task"] for run in (first, other)],
        "mitigation": [run.job["options"].get("mitigation") for run in (first, other)],
        "beta": [ours.beta, theirs.beta],
        "tau": [ours.plan.basis.grid.tau, theirs.plan.basis.grid.tau],
        "evolution": [ours.plan.evolution, theirs.plan.evolution],
    }
    for name, (one, two) in values.items():
        if one != two:
            remedy = (
                f"Give every run beta={ours.beta!r}, tau={values['tau'][0]!r} and "
                f"evolution={ours.plan.evolution}, so that only the seed differs."
            )
            chosen = name in ("beta", "tau", "evolution")
            raise ValueError(
                f"{pair}: {name} is {one} in one and {two} in the other. {remedy * chosen}"
            )


def _continues(each: Round, other: Round) -> bool:
    """Say whether two rounds sample the same thing, as a round and its top-up do."""
    ours, theirs = ((_kind(r), _steps(r), r.plan.basis.e0_range) for r in (each, other))
    return each.plan.sampling is not None and ours == theirs


def _kind(each: Round) -> tuple[Any, ...]:
    return each.beta, each.plan.basis.grid.tau, each.digest


def _steps(each: Round) -> int:
    return getattr(each.plan.evolution, "steps", None) or 0


def _shots(each: Round) -> int:
    return sum(sums.shots for sums in each.tally.pieces.values())


def _pairs(rounds: Sequence[Round]) -> int:
    pieces = (sums for each in rounds for sums in each.tally.pieces.values())
    return sum(int(sums.pairs.sum()) for sums in pieces if sums.pairs is not None)
