"""Results as the rows and columns of a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pennylane_qcmc.estimation.answer import Answer

#: What a quantity's name ends in for its value, its standard error and its bias.
ENDINGS = ("", "_stderr", "_systematic")
# The quantities that are short enough for a row.
_TABULATED = ("spin_squared", "dipole", "natural_occupations", "forces", "observables")
_REPORTED = ("two_qubit_gates", "start_energy", "classical_energy", "trial_energy")
# The columns of an energy's row, and those that a curve or the command adds.
_TAKEN = (
    *("energy", "stderr", "systematic", "converged", "total_shots", "seed", *_REPORTED),
    *("coordinate", "difference", "frame", "distance", "comment", "error", "hartree_fock", "fci"),
)


def columns_of(result: Answer) -> tuple[Any, Any, Any]:
    """Return the values, standard errors and biases in one shape, with NaN for an unknown bias."""
    unknown = np.full(np.shape(result.value), np.nan)[()]
    return result.value, result.stderr, unknown if result.systematic is None else result.systematic


def energy_row(result: Answer) -> dict[str, Any]:
    """Return a ground state as plain values by column. An array takes a column for each entry."""
    details = result.details
    numbers = map(float, columns_of(result))
    row: dict[str, Any] = dict(zip(("energy", "stderr", "systematic"), numbers, strict=True))
    row |= {"converged": result.converged, "total_shots": result.total_shots, "seed": result.seed}
    row |= {name: details[name] for name in _REPORTED if name in details}
    for name in (name for name in _TABULATED if name in details):
        for end in ENDINGS:
            row |= _entries(name, end, details[name + end])
    return row


def table(header: Sequence[str], cells: Sequence[Sequence[str]], *, text_last: bool = False) -> str:
    """Return columns aligned to the right; with ``text_last``, the last to the left."""
    widths = [max(map(len, column)) for column in zip(header, *cells, strict=True)]
    if text_last:
        widths[-1] = 0
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in (header, *cells))


def _entries(name: str, end: str, value: Any) -> dict[str, float]:
    if isinstance(value, Mapping):
        return {_own_column(own) + end: float(each) for own, each in value.items()}
    return {"_".join([name + end, *map(str, i)]): float(each) for i, each in np.ndenumerate(value)}


def _own_column(name: str) -> str:
    """Return a user's name, in brackets if it could take the place of another column."""
    is_taken = name in _TAKEN or name.startswith(_TABULATED) or name.endswith(ENDINGS[1:])
    return f"<{name}>" if is_taken else name
