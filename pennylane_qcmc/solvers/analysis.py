"""Estimates from run files, with no device."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.enclosure import interval_result
from pennylane_qcmc.estimation.estimates import (
    DEFAULT_SUBSPACE,
    energy_result,
    ground_estimate,
    measured_e0,
    observable_estimate,
    read_subspace,
)
from pennylane_qcmc.estimation.excited import excited_estimate
from pennylane_qcmc.estimation.locate import lowest_level
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.runfile.merging import LoadedRun, is_imaginary, merge
from pennylane_qcmc.runfile.resuming import as_path
from pennylane_qcmc.solvers.functions import chosen_rounds, stored_estimate

_Path = str | os.PathLike[str]


def analyze(
    paths: _Path | Iterable[_Path],
    *,
    beta: Any = None,
    e0: float | None = None,
    subspace: int | None = None,
) -> Result:
    """Return the estimate of a run file, finished or not, or of several merged.

    By default it is the run's own estimate. The files are only read, and may still be growing.

    Args:
        paths: A path, or several of runs that differ in seed or budget. Shots of one random
            stream count once, however many files hold them.
        beta: Another imaginary time, or for ``imaginary_time`` a sequence of them.
        e0: Another centre of the filter.
        subspace: Another number of filters, for a ground state.

    Raises:
        ValueError: If a file is damaged, the runs do not merge, or the data do not support the
            values asked for.

    >>> import tempfile
    >>> import pennylane_qcmc as qcmc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = f"{folder}/ring.qcmc"
    ...     result = qcmc.ground_state(qcmc.ising(4, 1.2), total_shots=1e4, seed=1, run_file=path)
    ...     analyze(path).value == result.value
    True
    """
    several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes)
    given: list[Any] = list(paths) if several else [paths]  # type: ignore[arg-type]
    if not given:
        raise ValueError("paths must name at least one run file")
    subspace = None if subspace is None else read_subspace(subspace)
    runs = [LoadedRun.load(as_path("Each of paths", path)) for path in given]
    for each in runs:
        if "starts" in each.stored.facts.get("job", {}).get("task", {}):
            raise UnsupportedError(
                f"{each.path} holds rounds from several starts, which analyze does not combine. "
                "Repeat the call that wrote it, which runs only what is missing."
            )
    solvers = {each.stored.facts.get("job", {}).get("task", {}).get("solver") for each in runs}
    if of_function := solvers <= {"thermal", "spectrum"}:
        runs = chosen_rounds(runs)
    run, data, total_shots = merge(runs)
    own = len(data.parts) == len(run.rounds) and total_shots == run.total_shots
    unchanged = own and beta is None and e0 is None and subspace is None
    if of_function:
        result = stored_estimate(run, data, beta=beta, e0=e0, subspace=subspace)
    else:
        result = _estimate(run, data, beta, e0, subspace, unchanged)
    notes = [*result.notes, *(note for each in runs for note in each.notes)]
    if unchanged and run.finished and (ended := run.conclusion):
        result = replace(result, converged=ended["converged"], systematic=ended.get("systematic"))
        notes += ended["notes"]
    if unchanged and run.finished and (details := run.stored.facts.get("details")):
        result = replace(result, details={**result.details, **details["values"]})
    notes += _merging_notes([each for each in runs if each.rounds], total_shots)
    return replace(result, total_shots=total_shots, notes=tuple(dict.fromkeys(notes)))


def _estimate(
    run: LoadedRun,
    data: Correlations,
    beta: Any,
    e0: float | None,
    subspace: int | None,
    unchanged: bool,
) -> Result:
    task, options = run.job["task"], run.job["options"]
    filters, details = _chosen_filters(run), run.stored.facts.get("details", {}).get("values", {})
    if is_imaginary(run.job):
        if subspace not in (None, 1):
            raise ValueError(f"subspace is for ground states, and {run.path} is of imaginary_time")
        if e0 is None:
            # Where runs merge, this moves E0 no further than to another run's choice.
            e0 = np.clip(filters[0].e0s[-1], *data.e0_range) if filters else measured_e0(data)
        betas = [chosen.betas[0] for chosen in filters] or np.ravel(task.get("beta")).tolist()
        own = betas if np.ndim(task.get("beta")) else betas[0]
        return observable_estimate(data, own if beta is None else beta, e0)
    if task.get("solver") == "excited_states":
        if not (beta is None and e0 is None and subspace is None):
            raise ValueError(
                f"beta, e0 and subspace do not apply to the excited states in {run.path}"
            )
        return excited_estimate(data, task.get("n"), task.get("min_weight"), filters)
    if np.ndim(beta):
        raise ValueError(f"beta must be one number for the energy in {run.path}, got {beta!r}")
    if subspace is None:
        subspace = run.conclusion["subspace"] if run.conclusion else _default_subspace(run, data)
    if data.energy is None:
        raise UnsupportedError(f"{run.path} holds no measurement of the energy")
    if unchanged and run.conclusion and "intervals" in details:
        return interval_result(data, filters[0], details, options["tol"])
    if unchanged and filters:
        return energy_result(data, filters[0], subspace)
    if data.parts[-1].basis.grid.is_free:
        return ground_estimate(data, beta, e0, subspace)
    e0 = options.get("e0") if e0 is None else e0
    if e0 is None and data.sampled and (beta is None or not data.fold("choose")):
        e0 = _measured_e0(run, data, unchanged)
    return ground_estimate(data, beta, e0, subspace)


def _chosen_filters(run: LoadedRun) -> tuple[Filter, ...]:
    """Return the filters that the solver chose for these rounds, if it got so far."""
    if run.conclusion:
        return run.conclusion["filters"]
    choice = Choice.from_stored(run.stored)
    return choice.filters if choice and choice.label in (r.plan.label for r in run.rounds) else ()


def _measured_e0(run: LoadedRun, data: Correlations, unchanged: bool) -> float:
    """Return the E0 that the shots were aimed at, where they have the least variance."""
    sampling, (low, high) = run.rounds[-1].plan.sampling, data.e0_range
    if run.job["task"].get("solver") != "ground_state" and low < high:
        return float(np.clip(lowest_level(data).energy, low, high))
    aimed = unchanged and sampling and sampling.readout != "terms"
    return sampling.phase_e0 if aimed and sampling else measured_e0(data)


def _default_subspace(run: LoadedRun, data: Correlations) -> int:
    refined = not data.sampled and run.job["task"].get("solver") == "ground_state"
    return run.job["options"].get("subspace") or (DEFAULT_SUBSPACE if refined else 1)


def _merging_notes(runs: Sequence[LoadedRun], total_shots: int) -> list[str]:
    notes = []
    if repeated := sum(run.total_shots for run in runs) - total_shots:
        notes.append(f"{repeated:,} shots repeat a random stream, and were left out.")
    if len(devices := sorted({run.job["device"] for run in runs})) > 1:
        notes.append(f"The shots come from different devices: {', '.join(devices)}.")
    return notes
