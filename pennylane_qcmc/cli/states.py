"""A molecule's lowest states as the table that chemists read."""

from __future__ import annotations

from typing import Any

import numpy as np

from pennylane_qcmc.chemistry.target import spin_name
from pennylane_qcmc.estimation.describe import format_value
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.tables import columns_of
from pennylane_qcmc.plots import ELECTRONVOLTS

#: The wavelength of a photon of 1 eV.
_NANOMETRES = 1239.841984


def state_rows(result: Result) -> list[dict[str, Any]]:
    """Return a row of numbers for each state. The first has no transition."""
    details, rows = result.details, []
    for index, (energy, error, bias) in enumerate(zip(*columns_of(result), strict=True)):
        row = {"level": index, "energy": energy, "stderr": error}
        row |= {"multiplicity": details["multiplicities"][index], "irrep": details["irreps"][index]}
        for end in ("", "_stderr") if index else ():
            row[f"excitation_ev{end}"] = (
                ELECTRONVOLTS * details[f"excitation_energies{end}"][index - 1]
            )
            if "oscillator_strengths" in details:
                row[f"oscillator_strength{end}"] = details[f"oscillator_strengths{end}"][index - 1]
                dipole = details[f"transition_dipoles{end}"][index - 1]
                row |= {f"dipole_{x}{end}": part for x, part in zip("xyz", dipole, strict=True)}
        rows.append(row | {"weight": details["weights"][index], "systematic": bias})
    return [{name: _plain(value) for name, value in row.items()} for row in rows]


def state_cells(rows: list[dict[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """Return the header and the cells of the table, without columns that would be empty."""
    cells = [
        {
            "Level": str(row["level"]),
            "State": f"{spin_name(row['multiplicity'])} {row['irrep']}".strip(),
            "Energy (Ha)": format_value(row["energy"], row["stderr"]),
            "Excitation (eV)": _measured(row, "excitation_ev", 3),
            "Wavelength (nm)": _wavelength(row),
            "Oscillator strength": _measured(row, "oscillator_strength", 4),
        }
        for row in rows
    ]
    header = [name for name in cells[0] if any(row[name] for row in cells)]
    return header, [[row[name] for name in header] for row in cells]


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _measured(row: dict[str, Any], name: str, decimals: int) -> str:
    if name not in row:
        return ""
    value, error = row[name], row[f"{name}_stderr"]
    return format_value(value, error) if error else f"{value:z.{decimals}f}"


def _wavelength(row: dict[str, Any]) -> str:
    """Give none for a gap that may be zero."""
    gap, error = row.get("excitation_ev", 0), row.get("excitation_ev_stderr", 0)
    return f"{_NANOMETRES / gap:.1f}" if gap > max(0.01, 3 * error) else ""
