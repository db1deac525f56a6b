"""Pictures of spectra."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.plots.axes import (
    ESTIMATE,
    MUTED,
    band,
    finish,
    in_unit,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_spectrum(result: Result, ax: Axes) -> None:
    """The spectrum with its band."""
    columns = np.array(
        [np.ravel(a) for a in (result.details["energies"], result.value, result.stderr)]
    )
    x, y, errors = columns[:, columns[0].argsort()]
    label, marker = f"Broadened by {result.details['width']:g}", "o" if len(x) < 20 else ""
    band(ax, x, y, errors, label, color=ESTIMATE, marker=marker)
    ax.axhline(0, color=MUTED, lw=0.5)
    name = "Energy above the ground state" if "ground_energy" in result.details else "Energy"
    finish(ax, in_unit(name, result), "Spectral weight per unit of energy")
