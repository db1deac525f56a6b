"""Pictures of energies along a coordinate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pennylane_qcmc.plots.axes import (
    ESTIMATE,
    EXACT,
    MARKED,
    MUTED,
    error_bars,
    finish,
    new_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_curve(
    positions: ArrayLike,
    energies: ArrayLike,
    errors: ArrayLike,
    *,
    label: str,
    references: Mapping[str, ArrayLike],
    unsettled: ArrayLike,
    ax: Axes | None = None,
) -> Axes:
    """Draw a molecule's energies along a coordinate. A nan marks a frame that failed."""
    ax = ax or new_axes()
    x, y, ringed = np.asarray(positions), np.asarray(energies, float), np.asarray(unsettled, bool)
    for name, values in references.items():
        style, color = ("-", EXACT) if name == "FCI" else (".--", MUTED)
        ax.plot(x, values, style, color=color, lw=1, label=name)
    style = "o" if "FCI" in references else "o-"
    ax.errorbar(x, y, error_bars(errors), fmt=style, color=ESTIMATE, capsize=3, label="QCMC")
    if ringed.any():
        ax.plot(x[ringed], y[ringed], "o", ms=12, mfc="none", c=MARKED, label="Not converged")
    if (failed := x[np.isnan(y)]).size:
        edge = ax.get_xaxis_transform()
        ax.plot(failed, np.full(len(failed), 0.03), "x", c=MARKED, transform=edge, label="Failed")
    ax.locator_params(axis="x", integer=x.dtype.kind == "i")
    finish(ax, label, "Energy (Ha)")
    return ax
