"""Thermal averages, spectra and Green's functions as text, fields and rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from pennylane_qcmc import plots
from pennylane_qcmc.cli.console import printable
from pennylane_qcmc.cli.outputs import Report
from pennylane_qcmc.cli.report import framed
from pennylane_qcmc.estimation.answer import jsonable
from pennylane_qcmc.estimation.describe import format_value
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.tables import ENDINGS, table
from pennylane_qcmc.estimation.thermodynamics import STATE_FUNCTIONS
from pennylane_qcmc.problems.problem import Problem

# The details that give a response its last axis, and what one point of each is called.
_AXES = {"energies": "energy", "times": "time", "frequencies": "frequency"}


def thermal_report(
    result: Result, problem: Problem | None = None, names: Sequence[str] = ()
) -> Report:
    """Report the observables and the functions of state against the temperature."""
    details, temperatures = result.details, np.ravel(result.details["temperature"]).tolist()
    table_of = _with_errors(result, len(temperatures), -1).transpose(2, 0, 1)
    names = [printable(name) for name in names or plots.observable_names(len(table_of))]
    columns = dict(zip(names, table_of, strict=True))
    for name in STATE_FUNCTIONS:
        columns[name] = np.array([np.ravel(details[name + end]) for end in ENDINGS])
    cells = [
        [f"{temperature:g}", *(format_value(*column[:2, row]) for column in columns.values())]
        for row, temperature in enumerate(temperatures)
    ]
    rows = [
        {"temperature": temperature, "observable": name} | _fields(column[:, row])
        for row, temperature in enumerate(temperatures)
        for name, column in columns.items()
    ]
    header = [f"temperature{_unit(result)}", *(name.replace("_", " ") for name in columns)]
    text, fields = framed(table(header, cells), result, problem), result.as_dict()
    draw = partial(plots.plot_result, result, names=names)
    return Report(text, fields | {"observables": names}, rows, draw)


def response_report(
    result: Result, problem: Problem | None = None, names: Sequence[str] = ()
) -> Report:
    """Report a spectrum or a Green's function, with a column for each operator or pair."""
    details, unit = result.details, result.data.unit
    axes = {one: np.ravel(details[many]).tolist() for many, one in _AXES.items() if many in details}
    found = _with_errors(result, -1, sum(map(len, axes.values()))).transpose(2, 1, 0)
    several = found.shape[1] > 1
    names = [printable(name) for name in names] or [f"row {k}" for k in range(found.shape[1])]
    blocks, rows, by_point = [], [], iter(found)
    if "ground_energy" in details:
        ground = format_value(details["ground_energy"], details["ground_energy_stderr"])
        blocks.append(f"Energies are counted from the ground state's, {ground}{_unit(result)}.")
    for axis, points in axes.items():
        cells = []
        for point, entries in zip(points, by_point, strict=False):
            cells.append([f"{point:.10g}", *(_cell(value, e.real) for value, e, _ in entries)])
            place = dict.fromkeys(axes) | {axis: point}
            for name, entry in zip(names, entries, strict=True):
                rows.append(place | ({"operator": name} if several else {}) | _fields(entry))
        inverse = f" (1/{unit})" if unit else ""
        across, down = (inverse, "") if axis == "time" else (_unit(result), inverse)
        header = [axis + across, *(name + down for name in (names if several else [result.kind]))]
        blocks.append(table(header, cells))
    draw = partial(plots.plot_result, result, names=names if several else ())
    return Report(framed("\n\n".join(blocks), result, problem), result.as_dict(), rows, draw)


def _with_errors(result: Result, *shape: int) -> np.ndarray:
    """Stack the values, their standard errors and their biases, each in this shape."""
    biases = np.broadcast_to(np.array(result.systematic, float), np.shape(result.value))
    return np.array([np.reshape(each, shape) for each in (result.value, result.stderr, biases)])


def _fields(entry: np.ndarray) -> dict[str, Any]:
    """Name a value and its two errors. One that is out of reach leaves its cells empty."""
    found = dict(zip(("value", "stderr", "systematic"), entry.real, strict=True))
    return jsonable(found | ({"imaginary_part": entry[0].imag} if np.iscomplexobj(entry) else {}))


def _cell(value: complex, stderr: float) -> str:
    value = value if value.imag else value.real
    return format_value(value, stderr) if stderr else f"{value:z.6f}"


def _unit(result: Result) -> str:
    return f" ({result.data.unit})" if result.data.unit else ""


REPORTS: dict[str, Callable[[Result], Report]] = {
    "thermal": thermal_report,
    "spectrum": response_report,
    "green": response_report,
}
