"""Pictures of results. Each draws on the axes that it is given, or on new ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pennylane_qcmc.estimation.result import Result, format_value
from pennylane_qcmc.estimation.scan import Scan, scan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Width and height in inches.
FIGURE_SIZE = (7.0, 4.3)

_ESTIMATE, _NORM, _CHOSEN, _REFERENCE = "tab:blue", "tab:gray", "tab:red", "black"
_NORM_LABEL = r"Norm $\langle 1 \rangle_G \,/\, C^2$"
_POINTS = 201


def plot_result(
    result: Result,
    ax: Axes | None = None,
    *,
    reference: float | None = None,
    names: Sequence[str] = (),
) -> Axes:
    """Draw what suits the result, from its data alone, and return the axes.

    Args:
        reference: An FCI energy to mark beside a ground-state energy.
        names: What to call the observables of an imaginary-time result.
    """
    ax = ax or _new_axes()
    if result.kind == "imaginary_time":
        _draw_evolution(result, ax, names)
    elif result.kind == "excited_states":
        _draw_spectrum(result, ax)
    elif "intervals" in result.details:
        _draw_intervals(result, ax, reference)
    else:
        _draw_scan(result, ax, reference)
    return ax


def plot_curve(
    positions: ArrayLike,
    energies: ArrayLike,
    errors: ArrayLike,
    references: Mapping[str, ArrayLike],
    doubtful: ArrayLike,
    label: str,
    ax: Axes | None = None,
) -> Axes:
    """Draw a molecule's energies along a coordinate. A nan marks a frame that failed."""
    ax = ax or _new_axes()
    x, y, doubtful = np.asarray(positions), np.asarray(energies, float), np.asarray(doubtful, bool)
    for (name, values), style in zip(references.items(), ("--", "-"), strict=False):
        ax.plot(x, values, style, color=_REFERENCE if style == "-" else _NORM, lw=1, label=name)
    style = "o" if len(references) > 1 else "o-"
    ax.errorbar(x, y, _bars(errors), fmt=style, color=_ESTIMATE, capsize=3, label="QCMC")
    if doubtful.any():
        ax.plot(x[doubtful], y[doubtful], "o", ms=12, mfc="none", c=_CHOSEN, label="Not converged")
    if (failed := x[np.isnan(y)]).size:
        ax.plot(
            failed,
            [0.03] * len(failed),
            "x",
            c=_CHOSEN,
            transform=ax.get_xaxis_transform(),
            label="Failed",
        )
    if x.dtype.kind == "i":
        ax.locator_params(axis="x", integer=True)
    _finish(ax, label, "Energy (Ha)")
    return ax


def observable_names(count: int) -> list[str]:
    """Return names for observables that have none."""
    return ["<O>"] if count == 1 else [f"<O{index}>" for index in range(count)]


def _draw_scan(result: Result, ax: Axes, reference: float | None) -> None:
    """Energy and norm against E0, around the E0 that was chosen."""
    twin = ax.twinx()
    found = _informative_scan(result)
    if found is not None:
        name = "Energy" if result.subspace == 1 else f"Energy, subspace of {result.subspace}"
        _band(ax, found.e0s, found.energies, found.errors, _ESTIMATE, name)
        _band(twin, found.e0s, found.norms, found.norm_errors, _NORM, "Norm (right axis)", "--")
    else:
        twin.plot(
            result.e0, np.sqrt(2) * result.average_phase, "s", c=_NORM, label="Norm (right axis)"
        )
        twin.set_ylim(0, 1.05)
        ax.set_xlim(result.e0 - 1 / result.tau, result.e0 + 1 / result.tau)
        ax.set_title("These data support only one $E_0$", fontsize="medium")
    value = f"{format_value(result.value, result.stderr)} {result.data.unit}".replace(
        "+/-", "\u00b1"
    )
    ax.axvline(result.e0, color=_CHOSEN, lw=0.8, ls=":")
    ax.errorbar(
        result.e0,
        result.value,
        _bars(result.stderr),
        fmt="o",
        c=_CHOSEN,
        capsize=3,
        label=f"Chosen $E_0$: {value}",
    )
    _mark_reference(ax, reference)
    twin.set_ylabel(_NORM_LABEL)
    twin.set_ylim(bottom=0)
    _finish(ax, _with_unit("$E_0$", result), _with_unit("Energy", result), twin)


def _informative_scan(result: Result) -> Scan | None:
    low, high = result.data.e0_range
    reach = 3 / result.tau + 1.5 / (result.beta or np.inf)
    low, high = max(low, result.e0 - reach), min(high, result.e0 + reach)
    if low >= high:
        return None
    return scan(result.data, result.beta, result.subspace, np.linspace(low, high, _POINTS))


def _draw_evolution(result: Result, ax: Axes, names: Sequence[str]) -> None:
    betas = np.ravel(result.beta)
    values, errors = (np.reshape(x, (len(betas), -1)) for x in (result.value, result.stderr))
    for name, value, error in zip(
        names or observable_names(values.shape[1]), values.T, errors.T, strict=True
    ):
        ax.errorbar(betas, value, _bars(error), fmt="o-", capsize=3, label=name)
    _finish(ax, r"$\beta$", "Expectation value")


def _draw_spectrum(result: Result, ax: Axes) -> None:
    found = scan(result.data, result.beta)
    _band(ax, found.e0s, found.norms, found.norm_errors, _ESTIMATE, "Norm")
    _finish(ax, _with_unit("$E_0$", result), _NORM_LABEL)


def _draw_intervals(result: Result, ax: Axes, reference: float | None) -> None:
    low, high = np.transpose(result.details["intervals"])
    ax.vlines(np.arange(len(low)), low, high, label="Interval")
    _finish(ax, "Round", _with_unit("Energy", result))


def _band(
    ax: Axes,
    x: NDArray[Any],
    y: NDArray[Any],
    errors: NDArray[Any],
    color: str,
    label: str,
    style: str = "-",
) -> None:
    ax.plot(x, y, style, color=color, label=label)
    if errors.any():
        ax.fill_between(x, y - errors, y + errors, color=color, alpha=0.25, lw=0)


def _bars(errors: ArrayLike) -> NDArray[np.float64] | None:
    """Return the errors that can be drawn, or None if nothing was sampled."""
    finite = np.nan_to_num(np.asarray(errors, float), posinf=0)
    return finite if finite.any() else None


def _mark_reference(ax: Axes, reference: float | None) -> None:
    if reference is not None:
        ax.axhline(reference, color=_REFERENCE, lw=1, label=f"FCI: {reference:.8f} Ha")


def _with_unit(name: str, result: Result) -> str:
    return f"{name} ({result.data.unit or 'units of $H$'})"


def _finish(ax: Axes, xlabel: str, ylabel: str, twin: Axes | None = None) -> None:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.ticklabel_format(useOffset=False)
    ax.legend()


def _new_axes() -> Axes:
    from matplotlib import pyplot

    return pyplot.subplots(figsize=FIGURE_SIZE, layout="constrained")[1]
