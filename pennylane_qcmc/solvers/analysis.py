"""Estimates from run files, with no device."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from pennylane_qcmc import checks
from pennylane_qcmc.errors import UnfinishedError, UnsupportedError
from pennylane_qcmc.estimation.curve import Coordinate, Curve
from pennylane_qcmc.estimation.details import Details
from pennylane_qcmc.estimation.estimates import read_subspace
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import announced
from pennylane_qcmc.rounds.summary import summarised
from pennylane_qcmc.runfile.curves import point_file, read_curve
from pennylane_qcmc.runfile.database import RunFileError, damaged
from pennylane_qcmc.runfile.resuming import as_path
from pennylane_qcmc.solvers.merging import LoadedRun, merged
from pennylane_qcmc.solvers.points import warnings_of

_Path = str | os.PathLike[str]


def analyze(
    paths: _Path | Iterable[_Path],
    *,
    beta: Any = None,
    e0: float | None = None,
    subspace: int | None = None,
    width: float | None = None,
) -> Result:
    """Return the estimate of a run file, finished or not, or of several merged.

    By default it is the run's own estimate. The files are only read, and may still be growing.

    Args:
        paths: A path, or several of runs that differ in seed or budget. Shots of one random
            stream count once, however many files hold them. A ``scan``'s folder gives its curve.
        beta: Another imaginary time, or for ``imaginary_time`` a sequence of them.
        e0: Another centre of the filter.
        subspace: Another number of filters, for a ground state.
        width: Another broadening of a spectrum, from three quarters of the run's to four times it.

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
    changes = {"beta": beta, "e0": e0, "subspace": subspace and read_subspace(subspace)}
    changes["width"] = None if width is None else checks.positive("width", width)
    changes = {name: value for name, value in changes.items() if value is not None}
    files = [as_path("Each of paths", path) for path in given]
    return _curve(files, changes) if files[0].is_dir() else _estimate(files, changes)


def _curve(folders: list[Path], changes: dict[str, Any]) -> Curve:
    """Return the curve of ``scan``'s folders. A point that has not been measured is NaN."""
    first, *others = map(read_curve, folders)
    if any(other.places != first.places for other in others):
        raise ValueError("The curves do not merge, as their points differ")
    outcomes: list[Result | BaseException] = []
    for index, notes in enumerate(first.notes):
        files = [path for folder in folders if (path := point_file(folder, index)).exists()]
        try:
            if not files:
                raise UnsupportedError(
                    "It has not been run. Resume the scan by repeating its call."
                )
            with warnings_of(index):
                result = _estimate(files, changes)
            outcomes.append(replace(result, notes=(*notes, *result.notes)))
        except (UnsupportedError, RunFileError) as error:
            outcomes.append(error)
    return Curve.of(outcomes, Coordinate(first.coordinate, first.places), first.seed)


def _estimate(files: list[Path], changes: dict[str, Any]) -> Result:
    run, notes = merged([LoadedRun.load(path) for path in files])
    try:
        result = run.question.result(run.known)
    except UnfinishedError:
        raise UnsupportedError(
            f"{run.path} has no measuring round yet for all that was asked, at most pilots. Resume "
            "the run by repeating its call."
        ) from None
    except (LookupError, TypeError, AttributeError) as error:
        raise damaged(run.path, f"its question does not fit its data: {error!r}") from None
    if changes:
        result = run.question.revised(result, run.known, **changes)
    result = summarised(result, run.known)
    details = Details(result.details) | ({} if changes else run.details)
    notes = list(dict.fromkeys([*result.notes, *notes]))
    return announced(replace(result, details=details, notes=tuple(notes)))
