"""Where results go: standard output, a CSV file and a picture."""

from __future__ import annotations

import csv
import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pennylane_qcmc.cli import console
from pennylane_qcmc.cli.parsing import Flags, picked
from pennylane_qcmc.cli.values import named

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PICTURES = ("png", "svg", "pdf", "jpg", "jpeg", "eps", "webp")
_SQLITE = b"SQLite format 3\0"
# A spreadsheet takes a cell that begins with one of these for a formula.
_FORMULA = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


@dataclass(frozen=True)
class Report:
    """One answer in each of its forms: for people, for JSON, for CSV, and drawn on given axes."""

    text: str
    fields: Mapping[str, Any]
    rows: Sequence[Mapping[str, Any]]
    draw: Callable[[Axes], object]


def check_paths(flags: Flags) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or each other."""
    outputs = {
        console.flag(name): Path(path).expanduser()
        for name, path in picked(flags, ["csv", "plot", "run_file"]).items()
    }
    read = [
        *picked(flags, ["file", "basis", "ecp"]).values(),
        *flags.get("files", ()),
        *(named(written)[1] for written in flags.get("observable", ())),
    ]
    for name, path in outputs.items():
        if any(_same(path, source) for source in read):
            raise ValueError(f"{name} {path} would overwrite an input. Choose another name.")
        if not (name == "--run-file" and path.is_dir()):  # A curve's is a folder.
            _check_writable(name, path)
        if name != "--run-file" and _is_run_file(path):
            raise ValueError(f"{name} {path} would overwrite a run file. Choose another name.")
    for (name, path), (other, other_path) in combinations(outputs.items(), 2):
        if _same(path, other_path):
            raise ValueError(f"{name} and {other} are both {path}. Give each its own file.")
    if (plot := outputs.get("--plot")) and plot.suffix[1:].lower() not in _PICTURES:
        raise ValueError(f"--plot {plot} must end in one of .{', .'.join(_PICTURES)}")


def publish(report: Report, flags: Flags) -> None:
    """Print the report and write its files. A reader that has gone does not cost the files."""
    try:
        console.show(as_json(report.fields) if "json" in flags else report.text)
    finally:
        for name, path in picked(flags, ["csv", "plot"]).items():
            try:
                (_write_csv if name == "csv" else _write_picture)(Path(path).expanduser(), report)
            except OSError as error:
                error.filename = path
                raise


def as_json(fields: Mapping[str, Any]) -> str:
    """Return strict JSON, in ASCII."""
    return json.dumps(fields, allow_nan=False, indent=2)


def _same(one: Path, other: str | Path) -> bool:
    other = os.path.expanduser(other)
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other)
    return os.path.realpath(one) == os.path.realpath(other)


def _check_writable(name: str, path: Path) -> None:
    if os.path.isdir(path):
        raise ValueError(f"{name} {path} is a folder. Give a file name.")
    if os.path.exists(path):
        if not os.access(path, os.W_OK):
            raise ValueError(f"{name} {path} cannot be written: permission denied")
        return
    target = Path(os.path.realpath(path))
    if not os.path.isdir(target.parent):
        raise ValueError(f"{name} {path} cannot be written: there is no folder {target.parent}")
    try:
        target.touch(exist_ok=False)
    except OSError as error:
        raise ValueError(f"{name} {path} cannot be written: {error.strerror}") from None
    target.unlink()


def _is_run_file(path: Path) -> bool:
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return file.read(len(_SQLITE)) == _SQLITE


def _write_csv(path: Path, report: Report) -> None:
    columns = list(dict.fromkeys(name for row in report.rows for name in row))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(name)) for name in columns] for row in report.rows)


def _cell(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return None
    if not isinstance(value, str):
        return value
    # Where semicolons separate cells, a spreadsheet also begins one after each of them.
    parts = console.printable(value).split(";")
    return ";".join("'" + p if p.lstrip(' "').startswith(_FORMULA) else p for p in parts)


def _write_picture(path: Path, report: Report) -> None:
    # A bare Figure needs no display and leaves pyplot's state alone.
    from matplotlib.figure import Figure

    from pennylane_qcmc.plots import FIGURE_SIZE

    figure = Figure(FIGURE_SIZE, dpi=130, layout="constrained")
    report.draw(figure.add_subplot())
    figure.savefig(path)
