"""Pictures of thermal averages."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pennylane_qcmc.estimation.answer import Answer
from pennylane_qcmc.plots.axes import (
    MOST_NAMED,
    MUTED,
    band,
    error_bars,
    finish,
    in_unit,
    literal,
    observable_names,
)
from pennylane_qcmc.plots.evolution import against_beta

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_thermal(result: Answer, ax: Axes, names: Sequence[str]) -> None:
    """The values against the temperature, and the heat capacity on an axis of its own."""
    betas, values, errors = against_beta([result])
    names = [literal(name) for name in names or observable_names(len(values))]
    for index, name in enumerate(names):
        label, bars = name if index < MOST_NAMED else "", error_bars(errors[index])
        ax.errorbar(0.5 / betas, values[index], bars, fmt="o-", ms=4, capsize=3, label=label)
    twin, order = ax.twinx(), np.argsort(np.ravel(result.beta))
    heat, error = (np.ravel(result.details[f"heat_capacity{e}"])[order] for e in ("", "_stderr"))
    heat = np.where(np.isfinite(error), heat, np.nan)
    band(
        twin,
        0.5 / betas,
        heat,
        error,
        "Heat capacity (right axis)",
        color=MUTED,
        ls="--",
        marker=".",
    )
    twin.set_ylabel("Heat capacity")
    finish(ax, in_unit("Temperature", result), "Thermal average", twin)
