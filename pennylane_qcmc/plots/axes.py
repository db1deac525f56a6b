"""What every picture shares: colours, error bands, labels and the legend."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pennylane_qcmc.estimation.answer import Answer
from pennylane_qcmc.estimation.describe import format_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Array = NDArray[np.float64]

#: Width and height in inches.
FIGURE_SIZE = (7.0, 4.5)
ESTIMATE, MUTED, MARKED, EXACT = "tab:blue", "tab:gray", "tab:red", "black"
NORM_AXIS = r"Norm $\langle 1 \rangle_G \,/\, C^2$"
#: Enough for a smooth curve against E0.
E0_POINTS = 161
#: The colours repeat after so many curves, so a legend could not tell more apart.
MOST_NAMED = 10


def observable_names(count: int) -> list[str]:
    """Return names for observables that have none."""
    return ["<O>"] if count == 1 else [f"<O{index}>" for index in range(count)]


def literal(name: str) -> str:
    """Return a user's name so that Matplotlib does not read it as a formula."""
    return name.replace("$", r"\$")


def band(ax: Axes, x: Array, y: Array, errors: Array, label: str, **style: Any) -> None:
    """Draw a curve, with one standard error shaded on each side."""
    ax.plot(x, y, label=label, **style)
    if (bars := error_bars(errors)) is not None:
        ax.fill_between(x, y - bars, y + bars, color=style["color"], alpha=0.25, lw=0)


def error_bars(errors: ArrayLike) -> Array | None:
    """Return the errors that can be drawn, or None if nothing was sampled."""
    finite = np.nan_to_num(np.asarray(errors, float), posinf=0)
    return finite if finite.any() else None


def systematic_bars(ax: Axes, x: ArrayLike, y: ArrayLike, biases: ArrayLike) -> None:
    """Draw the estimated biases as broad, pale bars."""
    if (bars := error_bars(biases)) is not None:
        ax.errorbar(x, y, bars, fmt="none", c=ESTIMATE, lw=6, alpha=0.25, label="Systematic")


def energy_text(value: float, stderr: float, result: Answer) -> str:
    """Write an energy with its error and unit."""
    if not np.isfinite(stderr):
        return "lost in noise"
    text = format_value(value, stderr) if stderr else f"{value:.8g}"
    return f"{text} {result.data.unit}".replace("+/-", "\u00b1").strip()


def in_unit(name: str, result: Answer) -> str:
    """Return an axis label with the result's unit of energy."""
    return f"{name} ({result.data.unit or 'units of $H$'})"


def finish(ax: Axes, xlabel: str, ylabel: str, twin: Axes | None = None) -> None:
    """Label the axes, and put the legend above them, where it hides nothing."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    for axis, (low, high) in (("x", ax.get_xlim()), ("y", ax.get_ylim())):
        if getattr(ax, f"get_{axis}scale")() == "linear":
            # Whole energies read best, until they need too many digits.
            ax.ticklabel_format(axis=axis, useOffset=bool(high - low < 1e-6 * abs(high)))  # type: ignore[arg-type]
    ax.locator_params(axis="x", nbins=7)
    handles = [h for axes in (ax, twin) if axes for h in axes.get_legend_handles_labels()[0]]
    columns = 2 if any(len(str(handle.get_label())) > 16 for handle in handles) else 5
    ax.legend(
        handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, frameon=False
    )


def new_axes() -> Axes:
    """Return the axes of a new figure."""
    from matplotlib import pyplot

    return pyplot.subplots(figsize=FIGURE_SIZE, layout="constrained")[1]
