"""A result in words: the report that it prints, and each line of that."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pennylane_qcmc.estimation.answer import Answer, flat
from pennylane_qcmc.estimation.tables import ENDINGS
from pennylane_qcmc.filters import Filter, WeightedTimes
from pennylane_qcmc.planning.evolutions import Evolution

VERDICTS = {True: "yes", False: "NO", None: "not checked"}
#: One kcal/mol, in hartree.
CHEMICAL_ACCURACY = 1.6e-3
# The details that a report shows, with their units.
_PRINTED = {"observables": "", "dipole": " D", "forces": " Ha/bohr"}
_PRINTED |= dict.fromkeys(("natural_occupations", "spin_squared", "rdm1", "rdm1s", "rdm2"), "")
_FUNCTIONS = ("thermal", "spectrum", "green")
_BY_PRODUCTS = {"ground_energy": "ground", "energy": "energy", "heat_capacity": "capacity"}
_BY_PRODUCTS |= {"free_energy": "Helmholtz", "entropy": "entropy"}


def describe(result: Answer) -> str:
    """Return the whole report."""
    unit = f" {value_unit(result)}".rstrip()
    phase = f"average phase {format_span(result.average_phase, 2)}, " * has_phase(result)
    rows = {
        "value": _abridged(result.value, result.stderr, unit),
        "systematic": format_bias(result.systematic, unit),
        "converged": describe_verdict(result),
        "filter": describe_function(result)
        or describe_weights(result.filters)
        or f"beta {format_span(result.beta)}, tau {result.tau:g}, e0 {format_span(result.e0)}, "
        f"subspace {result.subspace}",
        "evolution": describe_evolution(result.evolution),
        "gates": describe_gates(result.details),
        "noise": describe_noise(result.details),
        "start": result.start + describe_start(result.details, unit),
        "trial": describe_trial(result.details, unit),
        "classical": describe_classical(result.details, unit),
        "sampling": f"{result.samples:,} pairs of times, {result.total_shots:,} shots, {phase}"
        f"seed {result.seed}"
        if result.samples
        else f"{result.total_shots:,} shots, seed {result.seed}" * bool(result.total_shots),
    }
    lines = [*rows.items(), *describe_values(result.details), *_describe_by_products(result)]
    lines += [("note", note) for note in result.notes]
    return "\n".join(f"{name:<10} {text}" for name, text in lines if text)


def format_value(value: complex, stderr: float) -> str:
    """Write a value to the second digit of its error, or to eight decimals if it has none.

    >>> format_value(-1.137284, 0.00042)
    '-1.13728 +/- 0.00042'
    """
    if np.isnan(value):
        return "out of reach"
    if stderr == 0:
        return f"{value:.8f}" if abs(value) >= 1e-3 or value == 0 else f"{value:.6g}"
    places = max(0, 1 - math.floor(math.log10(stderr))) if math.isfinite(stderr) else 3
    return f"{value:.{min(places, 12)}f} +/- {stderr:.{min(places, 12)}f}"


def format_bias(systematic: Any, unit: str = "") -> str:
    """Write an estimate of the bias, or the range of several.

    >>> format_bias(0.000123, " Ha"), format_bias(None)
    ('about 0.00012 Ha', 'not estimated')
    """
    if systematic is None or np.isnan(flat(systematic)).all():
        return "not estimated"
    return f"about {format_span(systematic, 2)}{unit}"


def is_energy(result: Answer) -> bool:
    """Say whether a result's value is in the Hamiltonian's unit."""
    return result.kind in ("ground_state", "excited_states", "scan")


def describe_verdict(result: Answer) -> str:
    """Say whether a result has converged, and to what: its own errors, which may be large."""
    if not result.converged:
        return VERDICTS[result.converged]
    noise = np.nan_to_num(flat(result.stderr))
    bias = np.nan_to_num(flat(0.0 if result.systematic is None else result.systematic))
    error = float(np.hypot(noise, bias).max())
    if result.data.unit == "Ha" and is_energy(result) and error > CHEMICAL_ACCURACY:
        return f"yes, but only to about {1e3 * error:.1f} mHa; chemical accuracy is 1.6 mHa"
    return "yes, to within the error bar" if noise.any() else "yes"


def value_unit(result: Answer) -> str:
    """Return the unit of a result's values, if the Hamiltonian has one and they all share it."""
    unit, details = result.data.unit, result.details
    is_density = result.kind == "spectrum" or ("frequencies" in details and "times" not in details)
    return f"1/{unit}" if unit and is_density else unit * is_energy(result)


def has_phase(result: Answer) -> bool:
    """Say whether a result comes from a filtered norm, whose average phase sets its noise."""
    return result.kind not in _FUNCTIONS


def describe_function(result: Answer) -> str:
    """Name the temperatures or the Gaussians of a result, and give nothing for other kinds."""
    details, longest = result.details, result.data.parts[-1].basis.grid.cutoff
    if result.kind == "thermal":
        return f"temperature {format_span(details['temperature'])}, times up to {longest:.3g}"
    if result.kind == "spectrum":
        return f"Gaussians of width {details['width']:g}, times up to {longest:.3g}"
    if result.kind == "green":
        names = {"times": "imaginary times", "frequencies": "frequencies"}
        spans = (
            f"{text} {format_span(details[k], 3)}" for k, text in names.items() if k in details
        )
        return f"{', '.join(spans)}, from real times up to {longest:.3g}"
    return ""


def describe_weights(filters: Sequence[Filter]) -> str:
    """Name optimised filters for a report, and give nothing for any others."""
    times = {time for each in filters if isinstance(each, WeightedTimes) for time in each.times}
    if not times:
        return ""
    return f"optimised, on {2 * len(times) - (0 in times)} times within +/-{max(times):.3g}"


def describe_gates(details: Mapping[str, Any]) -> str:
    """Give the largest circuit, if it was counted."""
    count = details.get("two_qubit_gates")
    return "" if count is None else f"{count:,} on two qubits, in the largest circuit"


def describe_start(details: Mapping[str, Any], unit: str) -> str:
    """Give the start's own energy, to follow its name."""
    return f", at {details['start_energy']:.6f}{unit}" if "start_energy" in details else ""


def describe_trial(details: Mapping[str, Any], unit: str) -> str:
    """Give the trial of a projected energy, alone and with perturbation theory."""
    if "trial" not in details:
        return ""
    alone, corrected = details["trial_energy"], details["trial_second_order"]
    return f"{details['trial']}, at {alone:.6f}{unit}; to second order {corrected:.6f}{unit}"


def describe_classical(details: Mapping[str, Any], unit: str) -> str:
    """Give what the run could tell without any circuit."""
    if "classical_energy" not in details:
        return ""
    return f"{details['classical_energy']:.6f}{unit}, the best estimate without circuits"


def describe_values(details: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield a name and a line for each observable and property that is short enough to print."""
    for name, unit in _PRINTED.items():
        if name not in details:
            continue
        value, stderr, bias = (details[name + end] for end in ENDINGS)
        if isinstance(value, Mapping):
            yield from ((key, _with_errors(value[key], stderr[key], bias[key])) for key in value)
        elif name == "forces":
            for atom, row in enumerate(zip(value, stderr, bias, strict=True), 1):
                yield f"force {atom}", _with_errors(*row, unit)
        elif np.ndim(value) > 1:
            yield name, f"a matrix of shape {np.shape(value)}, in details[{name!r}]"
        else:
            yield name.removeprefix("natural_"), _with_errors(value, stderr, bias, unit)


def _describe_by_products(result: Answer) -> Iterator[tuple[str, str]]:
    """Yield the lines for a thermal result's functions of state, or a response's ground energy."""
    details = result.details
    for name, label in _BY_PRODUCTS.items() if result.kind in _FUNCTIONS else ():
        if name in details:
            unit = f" {result.data.unit}".rstrip() * name.endswith("energy")
            value, stderr, bias = (details[name + end] for end in ENDINGS)
            yield label, f"{_abridged(value, stderr, unit)}; systematic {format_bias(bias, unit)}"


def _abridged(values: Any, stderrs: Any, unit: str) -> str:
    texts = [
        format_value(value, error) + unit * (not np.isnan(value))
        for value, error in zip(flat(values), flat(stderrs), strict=True)
    ]
    return ", ".join(texts if len(texts) <= 8 else [*texts[:3], "...", *texts[-2:]])


def _with_errors(values: Any, stderrs: Any, biases: Any, unit: str = "") -> str:
    text = ", ".join(map(format_value, flat(values), flat(stderrs)))
    return f"{text}{unit}; systematic {format_bias(np.max(biases), unit)}"


def describe_noise(details: Mapping[str, Any]) -> str:
    """Give what is known of a noisy device's circuits, and what was done about the noise."""
    if "routed_gates" not in details:
        return ""
    fidelity = f", fidelity {details['fidelity']:.2g}" if "fidelity" in details else ""
    done = details.get("mitigation", "no mitigation")
    return f"{details['routed_gates']:,} two-qubit gates as routed{fidelity}; {done}"


def describe_evolution(evolution: Evolution | None) -> str:
    """Name an evolution for a report."""
    return evolution.describe() if evolution else ""


def format_span(value: Any, digits: int = 6) -> str:
    """Write a number, or the range of several. Any that are out of reach are passed over."""
    low, high = np.fmin.reduce(flat(value)), np.fmax.reduce(flat(value))
    return f"{low:.{digits}g}" + (f" to {high:.{digits}g}" if high > low else "")
