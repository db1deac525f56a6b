"""Thermal averages and spectra as text, fields and rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pennylane_qcmc import plots
from pennylane_qcmc.cli.console import printable
from pennylane_qcmc.cli.outputs import Report
from pennylane_qcmc.cli.report import framed
from pennylane_qcmc.estimation.result import Result, format_value
from pennylane_qcmc.estimation.tables import table
from pennylane_qcmc.estimation.thermodynamics import STATE_FUNCTIONS
from pennylane_qcmc.problems.problem import Problem


def thermal_report(
    result: Result, problem: Problem | None = None, names: Sequence[str] = ()
) -> Report:
    """Report the observables and the functions of state against the temperature."""
    details, temperatures = result.details, np.ravel(result.details["temperature"]).tolist()
    values, errors = (
        np.reshape(x, (len(temperatures), -1)).T for x in (result.value, result.stderr)
    )
    names = [printable(name) for name in names or plots.observable_names(len(values))]
    columns = dict(zip(names, zip(values, errors, strict=True), strict=True))
    for name in STATE_FUNCTIONS:
        columns[name] = np.ravel(details[name]), np.ravel(details[f"{name}_stderr"])
    cells = [
        [f"{temperature:g}", *(format_value(v[row], e[row]) for v, e in columns.values())]
        for row, temperature in enumerate(temperatures)
    ]
    rows = [
        {
            "temperature": temperature,
            "observable": name,
            "value": v[row].item(),
            "stderr": e[row].item(),
        }
        for row, temperature in enumerate(temperatures)
        for name, (v, e) in columns.items()
    ]
    header = [f"temperature{_unit(result)}", *(name.replace("_", " ") for name in columns)]
    text, fields = framed(table(header, cells), result, problem), result.as_dict()
    draw = partial(plots.plot_result, result, names=names)
    return Report(text, fields | {"observables": names}, rows, draw)


def spectrum_report(result: Result, problem: Problem | None = None) -> Report:
    """Report a spectrum against the energy."""
    details = result.details
    columns = (np.ravel(x).tolist() for x in (details["energies"], result.value, result.stderr))
    points = list(zip(*columns, strict=True))
    rows = [{"energy": energy, "value": value, "stderr": error} for energy, value, error in points]
    cells = [[f"{at:.10g}", format_value(v, e) if e else f"{v:z.6f}"] for at, v, e in points]
    body = table([f"energy{_unit(result)}", "spectrum"], cells)
    if "ground_energy" in details:
        ground = format_value(details["ground_energy"], details["ground_energy_stderr"])
        body = f"Energies are counted from the ground state's, {ground}.\n\n{body}"
    return Report(framed(body, result, problem), result.as_dict(), rows, result.plot)


def _unit(result: Result) -> str:
    return f" ({result.data.unit})" if result.data.unit else ""


REPORTS: dict[str, Callable[[Result], Report]] = {
    "thermal": thermal_report,
    "spectrum": spectrum_report,
}
