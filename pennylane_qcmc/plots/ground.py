"""Pictures of how a ground-state energy was found."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pennylane_qcmc.estimation.answer import Answer
from pennylane_qcmc.estimation.scan import Scan, scan
from pennylane_qcmc.estimation.tables import ENDINGS
from pennylane_qcmc.planning.basis import signed_weights
from pennylane_qcmc.plots.axes import (
    E0_POINTS,
    ESTIMATE,
    EXACT,
    MARKED,
    MUTED,
    NORM_AXIS,
    band,
    energy_text,
    error_bars,
    finish,
    in_unit,
    literal,
    systematic_bars,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Names with more letters in all do not fit side by side under a figure.
_LETTERS_ACROSS = 60


def draw_scan(result: Answer, ax: Axes, fci: float | None) -> None:
    """Energy and norm against E0, from the E0 that was chosen to the norm's peak."""
    twin, norm = ax.twinx(), "Norm (right axis)"
    chosen = f"Chosen $E_0$, energy {energy_text(result.value, result.stderr, result)}"
    bar = error_bars(result.stderr)
    ax.errorbar(result.e0, result.value, bar, fmt="o", c=MARKED, capsize=3, zorder=3, label=chosen)
    ax.axvline(result.e0, color=MARKED, lw=0.8, ls=":")
    if fci is not None:
        ax.axhline(fci, color=EXACT, lw=1, label=f"FCI, {energy_text(fci, 0, result)}")
    if (found := _scan_near(result)) is None:
        twin.plot(result.e0, np.sqrt(2) * result.average_phase, "s", c=MUTED, label=norm)
        twin.set_ylim(0, 1.05)
        ax.set_xlim(result.e0 - 1 / result.tau, result.e0 + 1 / result.tau)
        ax.text(0.02, 0.96, "The data hold only this $E_0$", va="top", transform=ax.transAxes)
    else:
        name = "Energy" if result.subspace == 1 else f"Energy, subspace of {result.subspace}"
        band(ax, found.e0s, found.energies, found.errors, name, color=ESTIMATE)
        band(twin, found.e0s, found.norms, found.norm_errors, norm, color=MUTED, ls="--")
        twin.set_ylim(bottom=0)
        _zoom(ax, found, [result.value - result.stderr, result.value + result.stderr, fci])
    twin.set_ylabel(NORM_AXIS)
    finish(ax, in_unit("$E_0$", result), in_unit("Energy", result), twin)


def _scan_near(result: Answer) -> Scan | None:
    low, high = result.data.e0_range
    # The norm's peak lies at the level, and is about this wide.
    width = 1 / result.tau + 0.7 / (result.beta or np.inf)
    level = result.value if np.isfinite(result.stderr) else result.e0
    low = max(low, min(result.e0 - width, level - 1.5 * width))
    high = min(high, max(result.e0, level) + 1.2 * width)
    if not low < high:
        return None
    return scan(result.data, result.beta, result.subspace, np.linspace(low, high, E0_POINTS))


def _zoom(ax: Axes, found: Scan, marks: Sequence[float | None]) -> None:
    """Show the valley, and let the walls leave the picture."""
    trusted = np.isfinite(found.energies)
    if not trusted.any():
        return
    energies, errors = found.energies[trusted], found.errors[trusted]
    edges: list[Any] = [np.quantile(energies - errors, 0.15), np.quantile(energies + errors, 0.7)]
    edges += [mark for mark in marks if mark is not None and np.isfinite(mark)]
    low, high = min(edges), max(edges)
    span = max(high - low, 1e-8 * max(abs(low), abs(high)) or 1.0)
    ax.set_ylim(low - (0.5 if errors.any() else 0.15) * span, high + 0.8 * span)


def draw_weights(result: Answer, ax: Axes, fci: float | None) -> None:
    """The size of each optimised filter's weights against time."""
    grid = result.data.parts[-1].basis.grid
    levels = zip(result.filters, np.ravel(result.value), np.ravel(result.stderr), strict=True)
    for index, (chosen, value, stderr) in enumerate(levels):
        sizes = np.abs(signed_weights(chosen.parts(grid).sum(axis=0)))
        times, label = grid.signed_times[sizes > 0], f"Energy {energy_text(value, stderr, result)}"
        ax.stem(times, sizes[sizes > 0], linefmt=f"C{index}", basefmt=" ", label=label)
    if fci is not None:
        ax.plot([], [], " ", label=f"FCI, {energy_text(fci, 0, result)}")
    inverse = f"1/{result.data.unit}" if result.data.unit else "inverse units of $H$"
    finish(ax, f"Evolution time ({inverse})", "Size of the weight")


def draw_observables(result: Answer, ax: Axes) -> None:
    """Each named observable of the state, with its standard error and its systematic error."""
    values, errors, biases = (
        np.array([*result.details[f"observables{end}"].values()], float) for end in ENDINGS
    )
    places, label = np.arange(len(values)), energy_text(result.value, result.stderr, result)
    systematic_bars(ax, places, values, biases)
    bars = error_bars(errors)
    ax.errorbar(places, values, bars, fmt="o", c=ESTIMATE, capsize=3, label=f"At energy {label}")
    finish(ax, "", "Expectation value")
    names = [literal(name) for name in result.details["observables"]]
    ax.set_xticks(places, names, rotation=90 * (len("".join(names)) > _LETTERS_ACROSS))
    ax.set_xlim(-0.5, len(names) - 0.5)


def draw_intervals(result: Answer, ax: Axes, fci: float | None) -> None:
    """Each round's interval about the final energy. They shrink fast, so the axis is symlog."""
    low, high = np.transpose(result.details["intervals"]) - result.value
    rounds, bars = 1 + np.arange(len(low)), (high - low) / 2
    ax.errorbar(rounds, low + bars, bars, fmt="none", c=ESTIMATE, capsize=5, label="Interval")
    label = f"Result, {energy_text(result.value, result.stderr, result)}"
    ax.axhline(0, color=MARKED, lw=1, ls=":", label=label)
    if fci is not None:
        ax.axhline(
            fci - result.value, color=EXACT, lw=1, label=f"FCI, {energy_text(fci, 0, result)}"
        )
    ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(max(bars.min(), 1e-12))))
    reach = 2 * max(np.abs([low, high]).max(), 1e-12)
    ax.set(xlim=(0.5, len(low) + 0.5), ylim=(-reach, reach))
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    finish(ax, "Round", in_unit("Energy less the result", result))
