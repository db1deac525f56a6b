"""Results as text, fields and rows."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from pennylane_qcmc import plots
from pennylane_qcmc.cli.console import in_flags, printable
from pennylane_qcmc.cli.outputs import Report
from pennylane_qcmc.estimation.describe import (
    describe_classical,
    describe_evolution,
    describe_function,
    describe_gates,
    describe_noise,
    describe_trial,
    describe_values,
    describe_verdict,
    describe_weights,
    format_bias,
    format_span,
    format_value,
    has_phase,
    is_energy,
)
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.tables import ENDINGS, columns_of, energy_row, table
from pennylane_qcmc.problems.problem import Problem

Row = tuple[str, str]

#: The library's names for a molecule's properties, and a report's.
PROPERTY_NAMES = {"spin_squared": "<S^2>", "dipole": "Dipole", "occupations": "Occupations"}
_LABEL_WIDTH, _LINE_WIDTH = 15, 100


def energy_report(
    result: Result, problem: Problem | None, references: Mapping[str, float]
) -> Report:
    """Report a ground-state energy below those that take no circuit, and any ``fci`` below it."""
    fields = {**result.as_dict(), **references}
    unit = f" {result.data.unit}".rstrip()
    plain = {"Hartree-Fock": "hartree_fock", "Start's energy": "start_energy"}
    if result.start == "Hartree-Fock" and "hartree_fock" in references:
        del plain["Start's energy"]
    rows = [(label, f"{fields[n]:.8f}{unit}") for label, n in plain.items() if n in fields]
    rows += [
        ("Trial", describe_trial(result.details, unit)),
        ("Classical", describe_classical(result.details, unit)),
        ("Energy", format_value(result.value, result.stderr) + unit),
    ]
    if "fci" in references:
        rows.append(("FCI", f"{references['fci']:.8f}{unit}"))
        rows.append(("Energy - FCI", f"{millihartree(result.value - references['fci'])} mHa"))
    short = {name: result.details[name] for name in result.details if name != "forces"}
    rows += [(PROPERTY_NAMES.get(name, name), text) for name, text in describe_values(short)]
    if "intervals" in result.details:
        low, high = result.details["intervals"][-1]
        rounds = len(result.details["intervals"])
        rows.append(("Interval", f"{low:.8f} to {high:.8f}{unit}, the last of {rounds}"))
    draw = partial(plots.plot_result, result, fci=references.get("fci"))
    row = energy_row(result) | dict(references)
    body = labelled(rows) + (f"\n\n{_forces(result, problem)}" if "forces" in fields else "")
    return Report(framed(body, result, problem), fields, [row], draw)


def _forces(result: Result, problem: Any) -> str:
    """Return the forces as a table. A run file holds no elements, so there atoms are numbers."""
    values, errors, biases = (result.details[f"forces{end}"] for end in ENDINGS)
    elements = problem.orbitals.mol.elements if problem else [""] * len(values)
    cells = [
        [f"{element}{number}", *map(format_value, row, row_errors), f"{bias.max():.2g}"]
        for number, (element, row, row_errors, bias) in enumerate(
            zip(elements, values, errors, biases, strict=True), 1
        )
    ]
    return table(["Force (Ha/bohr)", "x", "y", "z", "Systematic"], cells)


def evolution_report(result: Result, problem: Problem | None, names: Sequence[str] = ()) -> Report:
    """Report observables against beta."""
    betas = np.ravel(result.beta).tolist()
    values, errors, biases = (np.reshape(x, (len(betas), -1)).tolist() for x in columns_of(result))
    names = [printable(name) for name in names or plots.observable_names(len(values[0]))]
    cells = [
        [f"{beta:g}", *map(format_value, row, row_errors)]
        for beta, row, row_errors in zip(betas, values, errors, strict=True)
    ]
    rows = [
        {"beta": beta, "observable": name, "value": value, "stderr": error, "systematic": bias}
        for beta, *at_beta in zip(betas, values, errors, biases, strict=True)
        for name, value, error, bias in zip(names, *at_beta, strict=True)
    ]
    inverse = f" (1/{result.data.unit})" * bool(result.data.unit)
    text = framed(table([f"beta{inverse}", *names], cells), result, problem)
    fields = {**result.as_dict(), "observables": names}
    return Report(text, fields, rows, partial(plots.plot_result, result, names=names))


def levels_report(result: Result, problem: Problem | None) -> Report:
    """Report the levels that were found, and the start's weight on each."""
    if "irreps" in result.details:
        from pennylane_qcmc.cli.states import state_cells, state_rows

        states = state_rows(result)
        text = framed(table(*state_cells(states)), result, problem)
        return Report(text, result.as_dict(), states, result.plot)
    columns = (np.ravel(x).tolist() for x in (*columns_of(result), result.details["weights"]))
    rows = [
        {"level": level, "energy": energy, "stderr": error, "weight": weight, "systematic": bias}
        for level, (energy, error, bias, weight) in enumerate(zip(*columns, strict=True))
    ]
    cells = [
        [
            str(row["level"]),
            format_value(row["energy"], row["stderr"]),
            f"{row['energy'] - rows[0]['energy']:.6f}",
            f"{row['weight']:.3g}",
        ]
        for row in rows
    ]
    unit = f" ({result.data.unit})" if result.data.unit else ""
    body = table(["Level", f"Energy{unit}", f"Above lowest{unit}", "Weight in start"], cells)
    return Report(framed(body, result, problem), result.as_dict(), rows, result.plot)


def stored_report(result: Result) -> Report:
    """Report a result of any kind whose problem is not at hand."""
    if result.kind == "ground_state":
        return energy_report(result, None, {})
    return (evolution_report if result.kind == "imaginary_time" else levels_report)(result, None)


def millihartree(difference: float) -> str:
    """Write a difference in mHa. Round-off does not get a minus sign.

    >>> millihartree(1.1e-4), millihartree(-1e-13)
    ('+0.110', '+0.000')
    """
    return f"{1e3 * difference:+z.3f}"


def framed(body: str, result: Result, problem: Problem | None) -> str:
    """Put what was solved above the values, and how below them."""
    above = [("Start", result.start)]
    if problem is not None:
        size = f"{problem.n_qubits} qubits, {len(problem.terms)} Pauli terms"
        above.insert(0, ("Problem", f"{problem.name}, {size}"))
    subspace = f", subspace {result.subspace}" if result.kind == "ground_state" else ""
    shape = f"beta {format_span(result.beta)}, tau {result.tau:g}, e0 {format_span(result.e0, 8)}"
    unit = f" {result.data.unit}".rstrip() if is_energy(result) else ""
    below = [
        ("Systematic", format_bias(result.systematic, unit)),
        ("Converged", describe_verdict(result)),
        (
            "Filter",
            describe_function(result) or describe_weights(result.filters) or shape + subspace,
        ),
        ("Evolution", describe_evolution(result.evolution)),
        ("Gates", describe_gates(result.details)),
        ("Noise", describe_noise(result.details)),
    ]
    if result.samples or result.total_shots:
        spent = f"{result.total_shots:,} shots"
        spent += f", {result.samples:,} pairs of times" * bool(result.samples)
        seed = "" if result.seed is None else f", seed {result.seed}"
        below += [
            ("Sampling", spent + seed),
            ("Average phase", format_span(result.average_phase, 2) * has_phase(result)),
        ]
    below += [("Note", in_flags(note)) for note in result.notes]
    return "\n\n".join(part for part in (labelled(above), body, labelled(below)) if part)


def labelled(rows: Sequence[Row]) -> str:
    """Return lines of text after their labels, without those that are empty."""
    return "\n".join(
        textwrap.fill(
            printable(text),
            _LINE_WIDTH,
            initial_indent=f"{printable(label)} ".ljust(_LABEL_WIDTH),
            subsequent_indent=" " * _LABEL_WIDTH,
            break_on_hyphens=False,
        )
        for label, text in rows
        if text
    )
