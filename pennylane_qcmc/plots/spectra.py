"""Pictures of spectra and Green's functions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pennylane_qcmc.estimation.answer import Answer
from pennylane_qcmc.plots.axes import (
    ESTIMATE,
    MOST_NAMED,
    MUTED,
    Array,
    band,
    finish,
    in_unit,
    literal,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From so many points on, a curve needs no markers.
_SMOOTH = 20


def draw_spectrum(result: Answer, ax: Axes, names: Sequence[str]) -> None:
    """One spectrum with its band, or those of several operators as a map."""
    x, values, errors = _in_order(result, "energies", 0)
    name = "Energy above the ground state" if "ground_energy" in result.details else "Energy"
    weight = "Spectral weight " + (f"(1/{result.data.unit})" if result.data.unit else "density")
    label = f"Broadened by {result.details['width']:g} {result.data.unit}".rstrip()
    if len(values) == 1:
        band(ax, x, values[0], errors[0], label, color=ESTIMATE, marker=_marker(x))
        ax.axhline(0, color=MUTED, lw=0.5)
        finish(ax, in_unit(name, result), weight)
        return
    columns = np.arange(len(values))
    mesh = ax.pcolormesh(columns, x, values.T, cmap="magma_r", vmin=0, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=weight)
    if errors.any():
        label += f", standard error up to {errors.max():.2g}"
    ticks = columns[:: 1 + len(columns) // _SMOOTH]
    ax.set_xticks(ticks, [literal(names[k]) if names else str(k) for k in ticks])
    ax.set(xlabel="Operator", ylabel=in_unit(name, result))
    ax.set_title(label, fontsize="medium")


def draw_green(result: Answer, ax: Axes, names: Sequence[str]) -> None:
    """Each row against the time or the frequency. With both, the frequencies get an inset."""
    unit, details = result.data.unit, result.details
    inverse = f"1/{unit}" if unit else "inverse units of $H$"
    labels = {
        "times": (f"Imaginary time $t$ ({inverse})", "$G(t)$"),
        "frequencies": (in_unit(r"Frequency $\omega$", result), rf"$G(i\omega)$ ({inverse})"),
    }
    first = 0
    for axis in (name for name in labels if name in details):
        on = ax.inset_axes((0.55, 0.5, 0.42, 0.46)) if first else ax
        x, values, errors = _in_order(result, axis, first)
        for row, (y, error) in enumerate(zip(values, errors, strict=True)):
            name = literal(names[row]) if names else "G" + f"[{row}]" * (len(values) > 1)
            parts = {f"Re {name}": (y.real, "-"), f"Im {name}": (y.imag, "--")}
            for label, (part, style) in (parts if y.imag.any() else {name: (y.real, "-")}).items():
                label = label * (row < MOST_NAMED)
                band(on, x, part, error, label, color=f"C{row}", ls=style, marker=_marker(x))
        if first:
            on.set(xlabel=r"$\omega$", ylabel=r"$G(i\omega)$, Im dashed")
        else:
            finish(ax, *labels[axis])
        first += len(x)


def _in_order(result: Answer, axis: str, first: int) -> tuple[Array, Array, Array]:
    """Return an axis in rising order, and the rows of values and errors from column ``first``."""
    points = np.ravel(result.details[axis])
    count = sum(np.size(result.details.get(k, ())) for k in ("energies", "times", "frequencies"))
    order = points.argsort()
    values, errors = (np.reshape(a, (-1, count)) for a in (result.value, result.stderr))
    return points[order], values[:, first + order], errors[:, first + order]


def _marker(x: Array) -> str:
    return "o" if len(x) < _SMOOTH else ""
