"""The frames of a geometry file, solved one by one and reported as a curve."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm import tqdm

from pennylane_qcmc import plots
from pennylane_qcmc.cli import console, report
from pennylane_qcmc.cli.outputs import Report, publish
from pennylane_qcmc.cli.parsing import Flags
from pennylane_qcmc.estimation.result import VERDICTS, format_value
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.readers import Frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: What a frame gave: the fields of its result, or what stopped it.
Outcome = dict[str, Any] | BaseException

_LEAST_CHANGE = 1e-4
_MOST_ATOMS = 100


@dataclass(frozen=True)
class Coordinate:
    """What the energies are plotted against: a distance, or else the frame's number."""

    label: str
    values: Sequence[float]
    is_distance: bool

    @classmethod
    def of(cls, frames: Sequence[Frame], unit: str) -> Coordinate:
        """Take the shortest distance between two atoms that moves one way through the frames."""
        elements = {tuple(element for element, _ in frame.geometry) for frame in frames}
        names = next(iter(elements))
        points = [[point for _, point in frame.geometry] for frame in frames]
        moving = []
        if len(elements) == 1 and len(names) <= _MOST_ATOMS:
            for i, j in combinations(range(len(names)), 2):
                lengths = [round(math.dist(frame[i], frame[j]), 8) for frame in points]
                changes = np.diff(lengths)
                if changes.min() > _LEAST_CHANGE or changes.max() < -_LEAST_CHANGE:
                    moving.append((round(min(lengths), 4), i, j, lengths))
        if not moving:
            return cls("Frame", [frame.index for frame in frames], False)
        _, i, j, lengths = min(moving)
        unit = "bohr" if unit.lower() in ("bohr", "au") else "angstrom"
        return cls(f"{names[i]}{i + 1}-{names[j]}{j + 1} ({unit})", lengths, True)


def solve_frames(
    frames: Sequence[Frame], solve: Callable[[Problem], Report], flags: Flags
) -> list[Outcome]:
    """Return an outcome for every frame. Ctrl-C ends the work and keeps what is done."""
    outcomes: list[Outcome] = []
    shown = flags.get("progress", sys.stderr.isatty())
    try:
        for frame in tqdm(frames, unit=" frames", delay=1, leave=False, disable=not shown):
            try:
                with console.warning_lines(f"frame {frame.index}: "):
                    found = solve(frame.problem())
                outcomes.append({**found.fields, "row": found.rows[0]})
            except Exception as error:
                # The traceback would keep the failed job's states in memory.
                outcomes.append(error.with_traceback(None))
    except KeyboardInterrupt as interrupt:
        outcomes += [interrupt] * (len(frames) - len(outcomes))
    return outcomes


def publish_curve(frames: Sequence[Frame], outcomes: Sequence[Outcome], flags: Flags) -> None:
    """Print and write the curve, then fail if any frame did."""
    errors = [outcome for outcome in outcomes if isinstance(outcome, BaseException)]
    if len(errors) == len(frames) and len({str(error) for error in errors}) == 1:
        raise errors[0]
    coordinate = Coordinate.of(frames, flags.get("unit", ""))
    points = [
        {"frame": frame.index, "comment": frame.comment}
        | ({"distance": place} if coordinate.is_distance else {})
        | (outcome if isinstance(outcome, dict) else {"error": _reason(outcome)})
        for frame, place, outcome in zip(frames, coordinate.values, outcomes, strict=True)
    ]
    fields = {
        "kind": "curve",
        "coordinate": coordinate.label,
        "frames": [{n: v for n, v in p.items() if n != "row"} for p in points],
    }
    draw = partial(_draw, points, coordinate)
    publish(Report(_table(points, coordinate), fields, _rows(points), draw), flags)
    if errors and isinstance(errors[-1], KeyboardInterrupt):
        raise errors[-1]
    for point in points:
        if "error" in point:
            console.tell(f"Error: frame {point['frame']}: {point['error']}")
    if errors:
        console.tell(f"{len(errors)} of {len(frames)} frames failed.")
        sys.exit(console.MISTAKE if all(map(console.is_mistake, errors)) else console.FAILED)


def _reason(error: BaseException) -> str:
    return "interrupted" if isinstance(error, KeyboardInterrupt) else console.describe(error)


def _rows(points: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    solved = [point.get("row", {}) for point in points]
    blank = dict.fromkeys(["energy", *(name for row in solved for name in row)])
    return [
        {name: point[name] for name in ("frame", "distance") if name in point}
        | blank
        | row
        | {"comment": point["comment"], "error": point.get("error")}
        for point, row in zip(points, solved, strict=True)
    ]


def _table(points: Sequence[dict[str, Any]], coordinate: Coordinate) -> str:
    columns: dict[str, tuple[str, Callable[[dict[str, Any]], str]]] = {
        "Frame": ("frame", lambda p: str(p["frame"])),
        coordinate.label + " ": ("distance", lambda p: f"{p['distance']:.4f}"),
        "Hartree-Fock (Ha)": ("hartree_fock", lambda p: f"{p['hartree_fock']:.8f}"),
        "Energy (Ha)": ("value", lambda p: format_value(*_estimate(p))),
        "FCI (Ha)": ("fci", lambda p: f"{p['fci']:.8f}"),
        "Energy - FCI (mHa)": ("fci", lambda p: report.millihartree(_estimate(p)[0] - p["fci"])),
        "Converged": ("converged", lambda p: VERDICTS[p["converged"]]),
    }
    held = {
        title: column for title, column in columns.items() if any(column[0] in p for p in points)
    }
    cells = [
        [write(point) if name in point else "-" for name, write in held.values()]
        + [f"FAILED: {point['error']}" if "error" in point else console.printable(point["comment"])]
        for point in points
    ]
    return report.table([*map(str.strip, held), "Comment"], cells, text_last=True)


def _estimate(point: dict[str, Any]) -> tuple[float, float]:
    """Return the value and its error, with the nan and inf that JSON could not hold."""
    value, stderr = point.get("value"), point.get("stderr", 0.0)
    return math.nan if value is None else value, math.inf if stderr is None else stderr


def _draw(points: Sequence[dict[str, Any]], coordinate: Coordinate, ax: Axes) -> None:
    energies, errors = zip(*map(_estimate, points), strict=True)
    references = {
        label: [point.get(name, math.nan) for point in points]
        for name, label in (("hartree_fock", "Hartree-Fock"), ("fci", "FCI"))
        if any(name in point for point in points)
    }
    label = ("Distance " if coordinate.is_distance else "") + coordinate.label
    unsettled = [point.get("converged") is False for point in points]
    plots.plot_curve(
        coordinate.values,
        energies,
        errors,
        label=label,
        references=references,
        unsettled=unsettled,
        ax=ax,
    )
