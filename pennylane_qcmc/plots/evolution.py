"""Pictures of values against imaginary time."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pennylane_qcmc.errors import QCMCWarning, UnsupportedError
from pennylane_qcmc.estimation.answer import Answer
from pennylane_qcmc.plots.axes import (
    MOST_NAMED,
    Array,
    error_bars,
    finish,
    literal,
    observable_names,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BETA_POINTS = 33


def draw_evolution(result: Answer, ax: Axes, names: Sequence[str]) -> None:
    """The values against beta. A single one is joined by the smaller betas that its data hold."""
    betas, values, errors = against_beta([result])
    names = [literal(name) for name in names or observable_names(len(values))]
    earlier = _earlier(result) if len(betas) == 1 else []
    for index, name in enumerate(names):
        label, color = name if index < MOST_NAMED else "", f"C{index}"
        bars = error_bars(errors[index])
        ax.errorbar(betas, values[index], bars, fmt="o-", ms=5, c=color, capsize=3, label=label)
    if earlier:
        # Points and no line, since the data may hold beta = 0 but not those just above it.
        x, rows, row_errors = against_beta(earlier)
        for index, (y, error) in enumerate(zip(rows, row_errors, strict=True)):
            label = "" if index else "From the same data"
            ax.errorbar(x, y, error_bars(error), fmt=".", c=f"C{index}", alpha=0.5, label=label)
    ax.update_datalim([(0, 0)], updatey=False)
    inverse = f"1/{result.data.unit}" if result.data.unit else "inverse units of $H$"
    finish(ax, rf"Imaginary time $\beta$ ({inverse})", "Expectation value")


def _earlier(result: Answer) -> list[Answer]:
    found = []
    with warnings.catch_warnings(action="ignore", category=QCMCWarning):
        for beta in np.unique(np.linspace(0, np.max(result.beta), _BETA_POINTS))[:-1]:
            with contextlib.suppress(UnsupportedError):
                found.append(result.data.imaginary_time(beta, e0=result.e0))
    return found


def against_beta(results: Sequence[Answer]) -> tuple[Array, Array, Array]:
    """Return the betas in order, and a row of values and of errors for each observable."""
    fields = [result.as_dict() for result in results]
    betas, values, errors = (
        np.concatenate([np.array(f[name], float).reshape(np.size(f["beta"]), -1) for f in fields])
        for name in ("beta", "value", "stderr")
    )
    order = betas[:, 0].argsort()
    # A value whose denominator is lost has no finite error, and says nothing.
    return betas[order, 0], np.where(np.isnan(errors), np.nan, values)[order].T, errors[order].T
