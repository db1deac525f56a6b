"""Pictures of energies along a coordinate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pennylane_qcmc.estimation.answer import Answer
from pennylane_qcmc.plots.axes import (
    ESTIMATE,
    EXACT,
    MARKED,
    MUTED,
    error_bars,
    finish,
    in_unit,
    systematic_bars,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_curve(
    curve: Answer,
    ax: Axes,
    coordinate: tuple[str, Sequence[float]],
    points: Sequence[Answer | None],
    references: Mapping[str, ArrayLike],
) -> None:
    """The energies against the coordinate, beside any others. Failed points are marked below."""
    label, places = coordinate
    order = np.argsort(places, kind="stable")
    x, y = np.asarray(places)[order], curve.value[order]
    for name, values in references.items():
        style, color = ("-", EXACT) if name == "FCI" else (".--", MUTED)
        ax.plot(x, np.asarray(values, float)[order], style, color=color, lw=1, label=name)
    if (curve.systematic > 0.01 * (np.nanmax(y) - np.nanmin(y))).any():  # Else markers hide them.
        systematic_bars(ax, x, y, curve.systematic[order])
    style, bars = "o" if "FCI" in references else "o-", error_bars(curve.stderr[order])
    ax.errorbar(x, y, bars, fmt=style, color=ESTIMATE, capsize=3, label="QCMC")
    ringed = np.array([p is not None and p.converged is False for p in points])[order]
    if ringed.any():
        ax.plot(x[ringed], y[ringed], "o", ms=12, mfc="none", c=MARKED, label="Not converged")
    if (failed := x[np.isnan(y)]).size:
        edge = ax.get_xaxis_transform()
        ax.plot(failed, np.full(len(failed), 0.03), "x", c=MARKED, transform=edge, label="Failed")
    ax.locator_params(axis="x", integer=x.dtype.kind == "i")
    finish(ax, label, in_unit("Energy", curve))
