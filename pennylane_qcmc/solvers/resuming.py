"""Opens a job's run file: a new one is begun, the same job's is resumed, any other is refused."""

from __future__ import annotations

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, fields, is_dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from pennylane_qcmc.runfile.database import RunFileError, damaged
from pennylane_qcmc.runfile.writer import RunFile
from pennylane_qcmc.solvers.options import Options
from pennylane_qcmc.solvers.subject import Subject

_BUDGETS = ("total_shots", "samples")
# These say where and how a job runs, or are stored on their own.
_NOT_COMPARED = ("device", "executor", "run_file", "progress", "memory_limit", "seed", *_BUDGETS)


@dataclass(frozen=True)
class Resumed:
    """The job as its run file has it: the first budget and the seed are in ``options``."""

    subject: Subject
    options: Options
    top_ups: tuple[tuple[int, int], ...] = ()


def as_path(name: str, value: Any) -> Path:
    """Check the path of a run file."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, got {value!r}")
    return Path(value).expanduser()


@contextmanager
def open_run_file(path: Any) -> Iterator[RunFile]:
    """Hold a run file for writing, and say on Ctrl-C that it has the work so far."""
    with closing(RunFile(as_path("run_file", path))) as run_file:
        try:
            yield run_file
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(
                f"The batches that had finished are in {run_file.stored.path}. The same call "
                "resumes the run, and analyze reads it as it is."
            )
            raise
        run_file.set_fact("end", {"n_rounds": len(run_file.stored.rounds)})


def resume(
    run_file: RunFile, subject: Subject, options: Options, task: dict[str, Any], device: str
) -> Resumed:
    """Begin a job in its file, or check it against the one there and take up what was stored."""
    job = {"task": _plain(task), "options": _described(options), "device": device}
    budget = {name: getattr(options, name) or 0 for name in _BUDGETS}
    if not run_file.stored.has_outcomes:
        seed = secrets.randbits(32) if options.seed is None else options.seed
        facts = {"problem": vars(subject), "job": job | {"seed": seed}}
        run_file.begin(facts | {"budgets": {name: [count] for name, count in budget.items()}})
        return Resumed(subject, options.but(seed=seed))

    path, facts = run_file.stored.path, run_file.stored.facts
    stored, budgets = Subject(**facts["problem"]), facts["budgets"]
    if not 0 < len(budgets["total_shots"]) == len(budgets["samples"]):
        raise damaged(path, "its budgets are incomplete")
    last = {name: counts[-1] for name, counts in budgets.items()}
    difference = (
        stored.difference(subject)
        or _other_job(facts["job"], job, options.seed)
        or _other_budget(last, budget)
    )
    if difference:
        raise RunFileError(
            f"The run file {path} holds a job with {difference}. It was left as it is: repeat "
            "that job to resume it, or give another run_file."
        )
    if budget != last:
        budgets = {name: (*counts, budget[name]) for name, counts in budgets.items()}
        run_file.raise_budget(budgets)
    if stored.same_terms(subject):
        stored = replace(stored, start=replace(stored.start, gates=subject.start.gates))
    first = {name: counts[0] or None for name, counts in budgets.items()}
    totals = zip(budgets["total_shots"], budgets["samples"], strict=True)
    top_ups = tuple((new[0] - old[0], new[1] - old[1]) for old, new in pairwise(totals))
    return Resumed(stored, options.but(seed=facts["job"]["seed"], **first), top_ups)


def _other_job(stored: dict[str, Any], job: dict[str, Any], seed: int | None) -> str | None:
    # An option that is newer than the file had its default.
    defaults = _described(Options())
    comparisons = [
        (stored["task"], job["task"]),
        (defaults | stored["options"], job["options"]),
        ({"device": stored["device"]}, {"device": job["device"]}),
    ]
    if seed is not None:
        comparisons.append(({"seed": stored["seed"]}, {"seed": seed}))
    for old, new in comparisons:
        for name in old | new:
            if old.get(name) != new.get(name):
                return f"{name}={old.get(name)!r}, not {new.get(name)!r}"
    return None


def _other_budget(last: dict[str, int], budget: dict[str, int]) -> str | None:
    for name, count in budget.items():
        if count < last[name] or bool(count) != bool(last[name]):
            return f"{name}={last[name] or None}, not {count or None} (a budget can only grow)"
    if budget != last and 0 < budget["total_shots"] == last["total_shots"]:
        return f"total_shots={last['total_shots']}, which leaves no shots for more samples"
    return None


def _described(options: Options) -> dict[str, Any]:
    names = (field.name for field in fields(options) if field.name not in _NOT_COMPARED)
    return _plain({name: getattr(options, name) for name in names})


def _plain(value: Any) -> Any:
    """Return a value as JSON has it. Any other object leaves only its name, never its contents."""

    def described(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        if is_dataclass(item) and not isinstance(item, type):
            parts = {field.name: getattr(item, field.name) for field in fields(item)}
            return {"name": type(item).__name__, **parts}
        return getattr(item, "__qualname__", type(item).__qualname__)

    return json.loads(json.dumps(value, default=described))
