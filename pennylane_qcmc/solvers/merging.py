"""Run files read back as knowledge, and the shots of several added up."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from pennylane_qcmc.backends.idle import IdleBackend
from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.questions.stored import from_stored
from pennylane_qcmc.rounds.design import Choice, Round
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.question import Question
from pennylane_qcmc.rounds.run import recalled
from pennylane_qcmc.runfile.database import damaged, read_records
from pennylane_qcmc.runfile.identity import StoredProblem
from pennylane_qcmc.runfile.stored import StoredRun


@dataclass(frozen=True, eq=False)
class LoadedRun:
    """A run file, read.

    Attributes:
        details: Those that a finished run stored, as its rounds alone do not give them.
    """

    stored: StoredRun
    question: Question
    known: Knowledge
    details: Mapping[str, Any]

    @classmethod
    def load(cls, path: Path) -> LoadedRun | Path:
        """Read a file. One whose run has not come to its first round gives only its path."""
        stored = StoredRun.of(path, read_records(path))
        if not (stored.has_outcomes and "question" in stored.facts):
            return path
        problem, job = StoredProblem(**stored.facts["problem"]), stored.facts["job"]
        try:
            question, given = (stored.facts["question"][part] for part in ("value", "options"))
            question, options = from_stored(question), Options.read(given, "analyze")
        except (LookupError, TypeError, ValueError) as error:
            raise damaged(path, f"its question is malformed: {error!r}") from None
        if not isinstance(question, Question):
            raise UnsupportedError(f"{path} holds no estimate. Repeat the call that wrote it.")
        idle = cache(partial(IdleBackend, problem.blocks, pair_per_shot=False))
        bounds = idle(problem.start).bounds
        experiment = Experiment(
            problem.blocks, problem.start, bounds, problem.observables, problem.unit
        )
        options = options.but(seed=job["seed"], mitigation=given.get("mitigation"))
        prior = Knowledge.prior(experiment, options, lambda at: idle(at.start or problem.start))
        known = recalled(prior, stored)
        details = stored.facts.get("details", {}).get("values", {})
        return cls(stored, question, known.but(closed=True), details if _ended(stored) else {})

    @property
    def path(self) -> Path:
        """Where the file is."""
        return self.stored.path

    @property
    def measured(self) -> list[Round]:
        """The rounds that give a value, as far as they have run."""
        rounds = self.known.rounds
        return [each for each in rounds if each.data and each.design.plan.fold == "measure"]


def merged(loaded: Sequence[LoadedRun | Path]) -> tuple[LoadedRun, list[str]]:
    """Return the fullest run with the shots of the others added, and what a reader should know."""
    runs = [run for run in loaded if isinstance(run, LoadedRun) and run.measured]
    empty = [run if isinstance(run, Path) else run.path for run in loaded if run not in runs]
    if not runs:
        raise UnsupportedError(
            f"{empty[0]} has no measuring round yet, at most pilots. Resume the run by repeating "
            "its call."
        )
    first, *others = sorted(
        runs, key=lambda run: -sum(r.data.samples for r in run.measured if r.data)
    )
    notes = [f"{path} has no measuring round yet, and was left out." for path in empty]
    for run in runs:
        if not _ended(run.stored):
            basis = "batches so far" if run.known.options.sampled else "finest round so far"
            notes.append(
                f"The run in {run.path} is unfinished: this is the estimate from its {basis}."
            )
    known = first.known
    for number, other in enumerate(others):
        _require_same_job(first, other)
        known = _with_shots_of(
            known, other.known, f"file{number}", f"{first.path} and {other.path}"
        )
    if repeated := sum(r.shots for run in runs for r in run.known.rounds) - known.budget.spent:
        notes.append(f"{repeated:,} shots repeat a random stream, and were left out.")
    if len(devices := sorted({run.stored.facts["job"]["device"] for run in runs})) > 1:
        notes.append(f"The shots come from different devices: {', '.join(devices)}.")
    return replace(first, known=known, details={} if others else first.details), notes


def _ended(stored: StoredRun) -> bool:
    """Say whether the solver came to its end, and has begun no round since."""
    return stored.facts.get("end", {}).get("n_rounds") == len(stored.rounds)


def _require_same_job(first: LoadedRun, other: LoadedRun) -> None:
    pair = f"{first.path} and {other.path} do not merge"
    if not (first.known.options.sampled and other.known.options.sampled):
        raise ValueError(f"{pair}: only sampled runs add, and a noiseless one is already complete")
    problems = (StoredProblem(**run.stored.facts["problem"]) for run in (first, other))
    if difference := StoredProblem.difference(*problems):
        raise ValueError(f"{pair}: the second has {difference}")
    jobs = [run.stored.facts["job"] for run in (first, other)]
    if len({job["noise"] for job in jobs} - {None, ""}) > 1:
        raise ValueError(f"{pair}: the second has another noise model")
    for name, (ours, theirs) in {
        "task": [job["task"] for job in jobs],
        "mitigation": [job["options"].get("mitigation") for job in jobs],
    }.items():
        if ours != theirs:
            raise ValueError(f"{pair}: {name} is {ours} in one and {theirs} in the other.")


def _with_shots_of(known: Knowledge, other: Knowledge, name: str, pair: str) -> Knowledge:
    """Add another run's rounds. Those behind its values become top-ups of this one's."""
    choices, labels = dict(known.choices), {}
    for index, (stage, ours) in enumerate(_last_choices(known).items()):
        theirs = _last_choices(other).get(stage)
        if theirs is None or other.labelled(theirs.label).data is None:
            continue
        if obstacle := _obstacle(known, ours, other, theirs):
            if index == 0 or known.labelled(ours.label).design.plan.basis.anchored:
                raise ValueError(f"{pair} do not merge: {obstacle}")
            continue  # A later part rests on the first one's pilots, and so keeps its own shots.
        tops = (each.design.label for each in other.top_ups(theirs.label))
        for label in (*theirs.pilots, theirs.label, *tops):
            labels[label] = f"{ours.label}+{name}{label}"
        choices[ours.stage] = replace(ours, checks=_least_sure(ours.checks + theirs.checks))
    seen = {stream for each in known.rounds if each.data for stream in each.data.parts[0].streams}
    added = []
    for each in other.rounds:
        if each.data and seen.isdisjoint(each.data.parts[0].streams):
            plan = each.design.plan
            plan = replace(plan, label=labels.get(plan.label, f"{name}-{plan.label}"))
            added.append(replace(each, design=replace(each.design, plan=plan)))
    return known.but(rounds=(*known.rounds, *added), choices=choices)


def _last_choices(known: Knowledge) -> dict[str, Choice]:
    """Return each part's choice, in the order of their rounds. An attempt's successor stands."""
    order = [each.design.label for each in known.rounds]
    choices = sorted(known.choices.values(), key=lambda choice: order.index(choice.label))
    return {choice.stage.replace("again-", ""): choice for choice in choices}


def _obstacle(known: Knowledge, ours: Choice, other: Knowledge, theirs: Choice) -> str:
    """Say why two rounds are not samples of the same thing, if they are not."""
    one, two = known.labelled(ours.label).design, other.labelled(theirs.label).design
    basis, grid = one.plan.basis, one.plan.basis.grid
    if basis.anchored or grid.is_free:
        same = (ours.filters, one.plan.evolution) == (theirs.filters, two.plan.evolution)
        if same and (ours.details == theirs.details or not basis.anchored):
            return ""
        return (
            "each rests on pilots or a ground state of its own, or on another budget. Raise "
            "total_shots of one of them instead."
        )
    for name, (first, second) in {
        "beta": (one.beta, two.beta),
        "tau": (grid.tau, two.plan.basis.grid.tau),
        "evolution": (one.plan.evolution, two.plan.evolution),
    }.items():
        if first != second:
            return (
                f"{name} is {first} in one and {second} in the other. Give every run "
                f"beta={one.beta!r}, tau={grid.tau!r} and evolution={one.plan.evolution}, so that "
                "only the seed differs."
            )
    (low, high), (least, most) = known.measured(ours).e0_range, two.plan.basis.e0_range
    if max(low, least) > min(high, most):
        return "they were measured about values of E0 too far apart. Give all runs the same e0."
    return ""


def _least_sure(checks: Sequence[Check]) -> tuple[Check, ...]:
    """Keep of each source of error the check that fared worst."""

    def rank(check: Check) -> tuple[int, float]:
        return (True, None, False).index(check.passed), float(
            np.max(check.size if check.size is not None else 0)
        )

    names = dict.fromkeys(check.name for check in checks)
    return tuple(max((c for c in checks if c.name == name), key=rank) for name in names)
