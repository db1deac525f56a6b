"""Pictures of results. Each draws on the axes that it is given, or on new ones."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pennylane_qcmc.errors import QCMCWarning, UnsupportedError
from pennylane_qcmc.estimation.result import Result, format_value
from pennylane_qcmc.estimation.scan import Scan, lattice, scan
from pennylane_qcmc.planning.basis import signed_weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Array = NDArray[np.float64]

#: Width and height in inches.
FIGURE_SIZE = (7.0, 4.5)
#: In one hartree.
ELECTRONVOLTS = 27.211386246
#: The standard deviation, in eV, of the Gaussians that stand for a line's breadth.
_BROADENING = 0.3

_ESTIMATE, _MUTED, _MARKED, _EXACT = "tab:blue", "tab:gray", "tab:red", "black"
_NORM_AXIS = r"Norm $\langle 1 \rangle_G \,/\, C^2$"
_E0_POINTS, _BETA_POINTS, _MOST_NAMED = 161, 33, 10


def plot_result(
    result: Result, ax: Axes | None = None, *, fci: float | None = None, names: Sequence[str] = ()
) -> Axes:
    """Draw what suits the result, from its data alone, and return the axes.

    Bands and bars are one standard error wide on each side.

    Args:
        fci: An energy to mark beside a ground-state energy.
        names: What to call the observables of an imaginary-time or thermal result.

    >>> import pennylane_qcmc as qcmc
    >>> plot_result(qcmc.ground_state(qcmc.ising(4, 1.2))).get_ylabel()
    'Energy (units of $H$)'
    """
    ax = ax or _new_axes()
    if result.kind == "imaginary_time":
        _draw_evolution(result, ax, names)
    elif result.kind == "thermal":
        _draw_thermal(result, ax, names)
    elif result.kind == "spectrum":
        _draw_density(result, ax)
    elif "irreps" in result.details:
        _draw_absorption(result, ax)
    elif result.data.parts[-1].basis.grid.is_free:
        _draw_weights(result, ax, fci)
    elif result.kind == "excited_states":
        _draw_spectrum(result, ax)
    elif "intervals" in result.details:
        _draw_intervals(result, ax, fci)
    else:
        _draw_scan(result, ax, fci)
    return ax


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
    ax = ax or _new_axes()
    x, y, ringed = np.asarray(positions), np.asarray(energies, float), np.asarray(unsettled, bool)
    for name, values in references.items():
        style, color = ("-", _EXACT) if name == "FCI" else (".--", _MUTED)
        ax.plot(x, values, style, color=color, lw=1, label=name)
    style = "o" if "FCI" in references else "o-"
    ax.errorbar(x, y, _bars(errors), fmt=style, color=_ESTIMATE, capsize=3, label="QCMC")
    if ringed.any():
        ax.plot(x[ringed], y[ringed], "o", ms=12, mfc="none", c=_MARKED, label="Not converged")
    if (failed := x[np.isnan(y)]).size:
        edge = ax.get_xaxis_transform()
        ax.plot(failed, np.full(len(failed), 0.03), "x", c=_MARKED, transform=edge, label="Failed")
    ax.locator_params(axis="x", integer=x.dtype.kind == "i")
    _finish(ax, label, "Energy (Ha)")
    return ax


def observable_names(count: int) -> list[str]:
    """Return names for observables that have none."""
    return ["<O>"] if count == 1 else [f"<O{index}>" for index in range(count)]


def _draw_scan(result: Result, ax: Axes, fci: float | None) -> None:
    """Energy and norm against E0, from the E0 that was chosen to the norm's peak."""
    twin, norm = ax.twinx(), "Norm (right axis)"
    chosen = f"Chosen $E_0$, energy {_energy(result.value, result.stderr, result)}"
    bar = _bars(result.stderr)
    ax.errorbar(result.e0, result.value, bar, fmt="o", c=_MARKED, capsize=3, zorder=3, label=chosen)
    ax.axvline(result.e0, color=_MARKED, lw=0.8, ls=":")
    if fci is not None:
        ax.axhline(fci, color=_EXACT, lw=1, label=f"FCI, {_energy(fci, 0, result)}")
    if (found := _scan_near(result)) is None:
        twin.plot(result.e0, np.sqrt(2) * result.average_phase, "s", c=_MUTED, label=norm)
        twin.set_ylim(0, 1.05)
        ax.set_xlim(result.e0 - 1 / result.tau, result.e0 + 1 / result.tau)
        ax.text(0.02, 0.96, "The data hold only this $E_0$", va="top", transform=ax.transAxes)
    else:
        name = "Energy" if result.subspace == 1 else f"Energy, subspace of {result.subspace}"
        _band(ax, found.e0s, found.energies, found.errors, name, color=_ESTIMATE)
        _band(twin, found.e0s, found.norms, found.norm_errors, norm, color=_MUTED, ls="--")
        twin.set_ylim(bottom=0)
        _zoom(ax, found, [result.value - result.stderr, result.value + result.stderr, fci])
    twin.set_ylabel(_NORM_AXIS)
    _finish(ax, _in_unit("$E_0$", result), _in_unit("Energy", result), twin)


def _scan_near(result: Result) -> Scan | None:
    low, high = result.data.e0_range
    # The norm's peak lies at the level, and is about this wide.
    width = 1 / result.tau + 0.7 / (result.beta or np.inf)
    level = result.value if np.isfinite(result.stderr) else result.e0
    low = max(low, min(result.e0 - width, level - 1.5 * width))
    high = min(high, max(result.e0, level) + 1.2 * width)
    if not low < high:
        return None
    return scan(result.data, result.beta, result.subspace, np.linspace(low, high, _E0_POINTS))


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


def _draw_evolution(result: Result, ax: Axes, names: Sequence[str]) -> None:
    """The values against beta. A single one is joined by the smaller betas that its data hold."""
    betas, values, errors = _against_beta([result])
    names = [name.replace("$", r"\$") for name in names or observable_names(len(values))]
    earlier = _earlier(result) if len(betas) == 1 else []
    for index, name in enumerate(names):
        label, color = name if index < _MOST_NAMED else "", f"C{index}"
        bars = _bars(errors[index])
        ax.errorbar(betas, values[index], bars, fmt="o-", ms=5, c=color, capsize=3, label=label)
    if earlier:
        # Points and no line, since the data may hold beta = 0 but not those just above it.
        x, rows, row_errors = _against_beta(earlier)
        for index, (y, error) in enumerate(zip(rows, row_errors, strict=True)):
            label = "" if index else "From the same data"
            ax.errorbar(x, y, _bars(error), fmt=".", c=f"C{index}", alpha=0.5, label=label)
    ax.update_datalim([(0, 0)], updatey=False)
    inverse = f"1/{result.data.unit}" if result.data.unit else "inverse units of $H$"
    _finish(ax, rf"Imaginary time $\beta$ ({inverse})", "Expectation value")


def _earlier(result: Result) -> list[Result]:
    found = []
    with warnings.catch_warnings(action="ignore", category=QCMCWarning):
        for beta in np.unique(np.linspace(0, np.max(result.beta), _BETA_POINTS))[:-1]:
            with contextlib.suppress(UnsupportedError):
                found.append(result.data.imaginary_time(beta, e0=result.e0))
    return found


def _against_beta(results: Sequence[Result]) -> tuple[Array, Array, Array]:
    """Return the betas in order, and a row of values and of errors for each observable."""
    fields = [result.as_dict() for result in results]
    betas, values, errors = (
        np.concatenate([np.array(f[name], float).reshape(np.size(f["beta"]), -1) for f in fields])
        for name in ("beta", "value", "stderr")
    )
    order = betas[:, 0].argsort()
    # A value whose denominator is lost has no finite error, and says nothing.
    return betas[order, 0], np.where(np.isnan(errors), np.nan, values)[order].T, errors[order].T


def _draw_thermal(result: Result, ax: Axes, names: Sequence[str]) -> None:
    """The values against the temperature, and the heat capacity on an axis of its own."""
    betas, values, errors = _against_beta([result])
    names = [name.replace("$", r"\$") for name in names or observable_names(len(values))]
    for index, name in enumerate(names):
        label, bars = name if index < _MOST_NAMED else "", _bars(errors[index])
        ax.errorbar(0.5 / betas, values[index], bars, fmt="o-", ms=4, capsize=3, label=label)
    twin, order = ax.twinx(), np.argsort(np.ravel(result.beta))
    heat, error = (np.ravel(result.details[f"heat_capacity{e}"])[order] for e in ("", "_stderr"))
    heat = np.where(np.isfinite(error), heat, np.nan)
    _band(
        twin,
        0.5 / betas,
        heat,
        error,
        "Heat capacity (right axis)",
        color=_MUTED,
        ls="--",
        marker=".",
    )
    twin.set_ylabel("Heat capacity")
    _finish(ax, _in_unit("Temperature", result), "Thermal average", twin)


def _draw_density(result: Result, ax: Axes) -> None:
    """The spectrum with its band."""
    columns = np.array(
        [np.ravel(a) for a in (result.details["energies"], result.value, result.stderr)]
    )
    x, y, errors = columns[:, columns[0].argsort()]
    label, marker = f"Broadened by {result.details['width']:g}", "o" if len(x) < 20 else ""
    _band(ax, x, y, errors, label, color=_ESTIMATE, marker=marker)
    ax.axhline(0, color=_MUTED, lw=0.5)
    name = "Energy above the ground state" if "ground_energy" in result.details else "Energy"
    _finish(ax, _in_unit(name, result), "Spectral weight per unit of energy")


def _draw_spectrum(result: Result, ax: Axes) -> None:
    """The norm against E0, which peaks at each level with the start's weight on it."""
    levels, errors = np.ravel(result.value), np.ravel(result.stderr)
    weights, beta = np.ravel(result.details["weights"]), float(np.max(result.beta))
    low, high = result.data.e0_range
    if len(levels):
        margin = 0.15 * np.ptp(levels) + 2 / result.tau + 1 / (beta or np.inf)
        low, high = np.clip([levels.min() - margin, levels.max() + margin], low, high)
    e0s = np.union1d(np.linspace(low, high, _E0_POINTS), lattice((low, high), result.tau, 2))
    found = scan(result.data, beta, 1, e0s)
    _band(ax, found.e0s, found.norms, found.norm_errors, "Norm", color=_ESTIMATE)
    label = "Level, at its weight in the start"
    ax.errorbar(levels, weights, xerr=_bars(errors), fmt="o", c=_MARKED, capsize=3, label=label)
    ax.vlines(levels, 1e-300, weights, color=_MARKED, lw=0.8, ls=":")
    ax.set(yscale="log", ylim=(np.min(weights[weights > 0], initial=0.1) / 100, 2))
    _finish(ax, _in_unit("$E_0$", result), _NORM_AXIS)


def _draw_weights(result: Result, ax: Axes, fci: float | None) -> None:
    """The size of each optimised filter's weights against time."""
    grid = result.data.parts[-1].basis.grid
    levels = zip(result.filters, np.ravel(result.value), np.ravel(result.stderr), strict=True)
    for index, (chosen, value, stderr) in enumerate(levels):
        sizes = np.abs(signed_weights(chosen.parts(grid).sum(axis=0)))
        times, label = grid.signed_times[sizes > 0], f"Energy {_energy(value, stderr, result)}"
        ax.stem(times, sizes[sizes > 0], linefmt=f"C{index}", basefmt=" ", label=label)
    if fci is not None:
        ax.plot([], [], " ", label=f"FCI, {_energy(fci, 0, result)}")
    inverse = f"1/{result.data.unit}" if result.data.unit else "inverse units of $H$"
    _finish(ax, f"Evolution time ({inverse})", "Size of the weight")


def _draw_absorption(result: Result, ax: Axes) -> None:
    """A line for each transition from the lowest state. Without dipoles, all are of one height."""
    details = result.details
    gaps, gap_errors = (ELECTRONVOLTS * details[f"excitation_energies{e}"] for e in ("", "_stderr"))
    bright = "oscillator_strengths" in details
    heights = np.nan_to_num(details.get("oscillator_strengths", np.ones(len(gaps))))
    bars = _bars(details.get("oscillator_strengths_stderr", 0))
    ax.errorbar(gaps, heights, bars, _bars(gap_errors), "o", c=_MARKED, capsize=3, label="State")
    ax.vlines(gaps, 0, heights, color=_MARKED, lw=1)
    if bright and len(gaps):
        x = np.linspace(max(0, gaps.min() - 4 * _BROADENING), gaps.max() + 4 * _BROADENING, 600)
        y = np.exp(-(((x[:, None] - gaps) / _BROADENING) ** 2) / 2) @ heights.clip(0)
        ax.plot(x, y, color=_ESTIMATE, lw=1, label=f"Broadened by {_BROADENING} eV")
    names: dict[tuple[float, float], list[str]] = {}
    for gap, height, irrep in zip(gaps, heights, details["irreps"][1:], strict=True):
        names.setdefault((round(gap, 2), round(height, 3)), []).append(irrep)
    for place, irreps in names.items():
        text = ", ".join(filter(None, irreps))
        ax.annotate(text, place, xytext=(5, 5), textcoords="offset points")
    ax.margins(y=0.12)
    if not bright:
        ax.set_yticks([])
    _finish(ax, "Excitation energy (eV)", "Oscillator strength" * bright)


def _draw_intervals(result: Result, ax: Axes, fci: float | None) -> None:
    """Each round's interval about the final energy. They shrink fast, so the axis is symlog."""
    low, high = np.transpose(result.details["intervals"]) - result.value
    rounds, bars = 1 + np.arange(len(low)), (high - low) / 2
    ax.errorbar(rounds, low + bars, bars, fmt="none", c=_ESTIMATE, capsize=5, label="Interval")
    label = f"Result, {_energy(result.value, result.stderr, result)}"
    ax.axhline(0, color=_MARKED, lw=1, ls=":", label=label)
    if fci is not None:
        ax.axhline(fci - result.value, color=_EXACT, lw=1, label=f"FCI, {_energy(fci, 0, result)}")
    ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(max(bars.min(), 1e-12))))
    reach = 2 * max(np.abs([low, high]).max(), 1e-12)
    ax.set(xlim=(0.5, len(low) + 0.5), ylim=(-reach, reach))
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    _finish(ax, "Round", _in_unit("Energy less the result", result))


def _band(ax: Axes, x: Array, y: Array, errors: Array, label: str, **style: Any) -> None:
    ax.plot(x, y, label=label, **style)
    if (bars := _bars(errors)) is not None:
        ax.fill_between(x, y - bars, y + bars, color=style["color"], alpha=0.25, lw=0)


def _bars(errors: ArrayLike) -> Array | None:
    """Return the errors that can be drawn, or None if nothing was sampled."""
    finite = np.nan_to_num(np.asarray(errors, float), posinf=0)
    return finite if finite.any() else None


def _energy(value: float, stderr: float, result: Result) -> str:
    if not np.isfinite(stderr):
        return "lost in noise"
    text = format_value(value, stderr) if stderr else f"{value:.8g}"
    return f"{text} {result.data.unit}".replace("+/-", "\u00b1").strip()


def _in_unit(name: str, result: Result) -> str:
    return f"{name} ({result.data.unit or 'units of $H$'})"


def _finish(ax: Axes, xlabel: str, ylabel: str, twin: Axes | None = None) -> None:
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


def _new_axes() -> Axes:
    from matplotlib import pyplot

    return pyplot.subplots(figsize=FIGURE_SIZE, layout="constrained")[1]
