"""Pictures of excited states."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pennylane_qcmc.estimation.answer import Answer
from pennylane_qcmc.estimation.scan import lattice, scan
from pennylane_qcmc.plots.axes import (
    E0_POINTS,
    ESTIMATE,
    MARKED,
    NORM_AXIS,
    band,
    error_bars,
    finish,
    in_unit,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: In one hartree.
ELECTRONVOLTS = 27.211386246
#: The standard deviation, in eV, of the Gaussians that stand for a line's breadth.
_BROADENING = 0.3


def draw_levels(result: Answer, ax: Axes) -> None:
    """The norm against E0, which peaks at each level with the start's weight on it."""
    levels, errors = np.ravel(result.value), np.ravel(result.stderr)
    weights, beta = np.ravel(result.details["weights"]), float(np.max(result.beta))
    low, high = result.data.e0_range
    if len(levels):
        margin = 0.15 * np.ptp(levels) + 2 / result.tau + 1 / (beta or np.inf)
        low, high = np.clip([levels.min() - margin, levels.max() + margin], low, high)
    e0s = np.union1d(np.linspace(low, high, E0_POINTS), lattice((low, high), result.tau, 2))
    found = scan(result.data, beta, 1, e0s)
    band(ax, found.e0s, found.norms, found.norm_errors, "Norm", color=ESTIMATE)
    label = "Level, at its weight in the start"
    ax.errorbar(levels, weights, xerr=error_bars(errors), fmt="o", c=MARKED, capsize=3, label=label)
    ax.vlines(levels, 1e-300, weights, color=MARKED, lw=0.8, ls=":")
    ax.set(yscale="log", ylim=(np.min(weights[weights > 0], initial=0.1) / 100, 2))
    finish(ax, in_unit("$E_0$", result), NORM_AXIS)


def draw_absorption(result: Answer, ax: Axes) -> None:
    """A line for each transition from the lowest state. Without dipoles, all are of one height."""
    details = result.details
    gaps, gap_errors = (ELECTRONVOLTS * details[f"excitation_energies{e}"] for e in ("", "_stderr"))
    bright = "oscillator_strengths" in details
    heights = np.nan_to_num(details.get("oscillator_strengths", np.ones(len(gaps))))
    bars = error_bars(details.get("oscillator_strengths_stderr", 0))
    ax.errorbar(
        gaps, heights, bars, error_bars(gap_errors), "o", c=MARKED, capsize=3, label="State"
    )
    ax.vlines(gaps, 0, heights, color=MARKED, lw=1)
    if bright and len(gaps):
        x = np.linspace(max(0, gaps.min() - 4 * _BROADENING), gaps.max() + 4 * _BROADENING, 600)
        y = np.exp(-(((x[:, None] - gaps) / _BROADENING) ** 2) / 2) @ heights.clip(0)
        ax.plot(x, y, color=ESTIMATE, lw=1, label=f"Broadened by {_BROADENING} eV")
    names: dict[tuple[float, float], list[str]] = {}
    for gap, height, irrep in zip(gaps, heights, details["irreps"][1:], strict=True):
        names.setdefault((round(gap, 2), round(height, 3)), []).append(irrep)
    for place, irreps in names.items():
        text = ", ".join(filter(None, irreps))
        ax.annotate(text, place, xytext=(5, 5), textcoords="offset points")
    ax.margins(y=0.12)
    if not bright:
        ax.set_yticks([])
    finish(ax, "Excitation energy (eV)", "Oscillator strength" * bright)
