"""Pictures of results. Each draws on the axes that it is given, or on new ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from pennylane_qcmc.estimation.answer import Answer
from pennylane_qcmc.plots.axes import FIGURE_SIZE, new_axes, observable_names
from pennylane_qcmc.plots.evolution import draw_evolution
from pennylane_qcmc.plots.ground import draw_intervals, draw_observables, draw_scan, draw_weights
from pennylane_qcmc.plots.levels import ELECTRONVOLTS, draw_absorption, draw_levels
from pennylane_qcmc.plots.spectra import draw_green, draw_spectrum
from pennylane_qcmc.plots.thermal import draw_thermal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["ELECTRONVOLTS", "FIGURE_SIZE", "observable_names", "plot_result"]


def plot_result(
    result: Answer, ax: Axes | None = None, *, fci: float | None = None, names: Sequence[str] = ()
) -> Axes:
    """Draw what suits the result, from its data alone, and return the axes.

    Bands and bars are one standard error wide on each side.

    Args:
        fci: An energy to mark beside a ground-state energy.
        names: What to call the observables of an imaginary-time or thermal result, or the rows of
            a spectrum or a Green's function.

    >>> import pennylane_qcmc as qcmc
    >>> plot_result(qcmc.ground_state(qcmc.ising(4, 1.2))).get_ylabel()
    'Energy (units of $H$)'
    """
    ax = ax or new_axes()
    if result.kind == "imaginary_time":
        draw_evolution(result, ax, names)
    elif result.kind == "thermal":
        draw_thermal(result, ax, names)
    elif result.kind == "spectrum":
        draw_spectrum(result, ax, names)
    elif result.kind == "green":
        draw_green(result, ax, names)
    elif isinstance(result.details.get("observables"), Mapping):
        draw_observables(result, ax)
    elif "irreps" in result.details:
        draw_absorption(result, ax)
    elif result.data.parts[-1].basis.grid.is_free:
        draw_weights(result, ax, fci)
    elif result.kind == "excited_states":
        draw_levels(result, ax)
    elif "intervals" in result.details:
        draw_intervals(result, ax, fci)
    else:
        draw_scan(result, ax, fci)
    return ax
