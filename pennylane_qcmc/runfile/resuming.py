"""Opens a job's run file: a new one is begun, the same job's is resumed, any other is refused."""

from __future__ import annotations

import json
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.runfile.database import RunFileError, damaged
from pennylane_qcmc.runfile.identity import StoredProblem
from pennylane_qcmc.runfile.writer import RunFile

#: The properties whose values no choice of orbitals changes.
_IN_ANY_ORBITALS = {"dipole", "natural_occupations", "spin_squared", "forces"}


@dataclass(frozen=True)
class Call:
    """What a call asks for, beside its problem.

    Attributes:
        noise: A digest of a simulator's noise model. Files that lack one go with any.
        is_cap: Whether its shots are only a bound, as under ``error``, which may be lowered later.
    """

    task: dict[str, Any]
    options: dict[str, Any]
    device: str
    seed: int | None
    budgets: dict[str, int]
    is_cap: bool = False
    noise: str | None = None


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


def begun_job(path: Any) -> tuple[dict[str, Any], Start] | None:
    """Return the task and the start in a run file, if there is one that has outcomes."""
    if path is None or not (path := as_path("run_file", path)).is_file():
        return None
    with closing(RunFile(path)) as run_file:
        facts, begun = run_file.stored.facts, run_file.stored.has_outcomes
    return (facts["job"]["task"], facts["problem"]["start"]) if begun else None


def resume(
    run_file: RunFile, problem: StoredProblem, call: Call, defaults: dict[str, Any]
) -> tuple[StoredProblem, int, int]:
    """Begin a job in its file, or check it against the one there.

    Return the problem and the seed to go on with, and how often the budget has been raised. An
    option that is newer than the file is taken to have had its value in ``defaults``.
    """
    job: dict[str, Any] = {
        "task": as_json(call.task),
        "options": call.options,
        "device": call.device,
    }
    if not run_file.stored.has_outcomes:
        seed = secrets.randbits(32) if call.seed is None else call.seed
        job |= {"accepts": {}, "noise": call.noise, "seed": seed}
        budgets: dict[str, Any] = {name: [count] for name, count in call.budgets.items()}
        budgets["is_cap"] = call.is_cap
        run_file.begin({"problem": vars(problem), "job": job, "budgets": budgets})
        return problem, seed, 0

    path, facts = run_file.stored.path, run_file.stored.facts
    stored, budgets, first = StoredProblem(**facts["problem"]), facts["budgets"], facts["job"]
    if not 0 < len(budgets["total_shots"]) == len(budgets["samples"]):
        raise damaged(path, "its budgets are incomplete")
    last = {name: budgets[name][-1] for name in call.budgets}
    planned = sum(each.plan.total_shots for each in run_file.stored.rounds.values())
    least = last | {"total_shots": planned} if budgets["is_cap"] else last
    accepted = {
        name: value
        for name, value in call.options.items()
        if value in first["accepts"].get(name, ())
    }
    seed = first["seed"] if call.seed is None else call.seed
    any_signs = set(call.task.get("properties", [None])) <= _IN_ANY_ORBITALS
    difference = (
        stored.difference(problem, any_start=bool(problem.sought), any_signs=any_signs)
        or ("a start that was given" if problem.sought and stored.sought == "" else None)
        or _other_value(first["task"], job["task"])
        or _other_value(defaults | first["options"] | accepted, call.options)
        or _other_value(first, {"device": call.device, "seed": seed}, ("device", "seed"))
        or ("another noise model" if first["noise"] not in (None, call.noise) else None)
        or _other_budget(least, call.budgets)
    )
    if difference:
        raise RunFileError(
            f"The run file {path} holds a job with {difference}. It was left as it is: repeat "
            "that job to resume it, or give another run_file."
        )
    if call.budgets != last or (budgets["is_cap"] and not call.is_cap):
        budgets = {name: [*budgets[name], count] for name, count in call.budgets.items()}
        run_file.raise_budget(budgets | {"is_cap": call.is_cap})
    if stored.same_terms(problem):
        stored = replace(stored, start=replace(stored.start, gates=problem.start.gates))
    return stored, seed, len(budgets["samples"]) - 1


def _other_value(old: dict[str, Any], new: dict[str, Any], names: Iterable[str] = ()) -> str | None:
    for name in names or old | new:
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


def as_json(value: Any) -> Any:
    """Return a value as JSON has it. Any other object leaves only its name, never its contents.

    A dataclass goes by its ``tag`` if it has one. Fields that its class lists in ``added`` are
    left out while they have their defaults, so that a file which is older than they are agrees.
    """

    def described(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        if is_dataclass(item) and not isinstance(item, type):
            parts = {
                field.name: getattr(item, field.name)
                for field in fields(item)
                if field.name not in getattr(item, "added", ())
                or getattr(item, field.name) != field.default
            }
            return {"name": getattr(item, "tag", type(item).__name__), **parts}
        return getattr(item, "__qualname__", type(item).__qualname__)

    return json.loads(json.dumps(value, default=described))
