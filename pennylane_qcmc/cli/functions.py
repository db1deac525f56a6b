"""The commands ``thermal``, ``spectrum`` and ``green``."""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import cycle
from typing import TYPE_CHECKING, Any

import pennylane_qcmc as qcmc
from pennylane_qcmc.cli.devices import confirm, opened
from pennylane_qcmc.cli.inputs import ENERGY, read_frame, read_observable
from pennylane_qcmc.cli.outputs import check_paths, publish
from pennylane_qcmc.cli.parsing import Flags, picked
from pennylane_qcmc.cli.running import solver_options, working
from pennylane_qcmc.cli.values import named

if TYPE_CHECKING:
    from pennylane_qcmc.estimation.result import Result
    from pennylane_qcmc.problems.problem import Problem

_LADDERS = re.compile(r"\s*\[((?:\s*\d{1,9}\^?)+)\s*\]\s*")


def thermal(flags: Flags) -> None:
    """Give thermal averages, heat capacity, free energy and entropy.

    FILE holds a geometry, orbitals, integrals or a Pauli sum. Boltzmann's constant is 1.
    """
    if "temperature" not in flags:
        raise ValueError("thermal needs --temperature: a number, a list such as 1,2, or 1:5:0.5")
    from pennylane_qcmc.cli.function_reports import thermal_report

    check_paths(flags)
    options, frame = solver_options(flags), read_frame(flags)
    with working(flags) as cluster:
        problem = frame.problem()
        asked = question(problem, flags)
        confirm(problem, options | asked, flags)
        asked.setdefault("observable", problem.terms)
        result = qcmc.thermal(problem, **asked, **options | cluster | opened(problem, flags))
    written = map(named, flags.get("observable", (ENERGY,)))
    names = [name or (ENERGY if text.lower() == ENERGY else f"<{text}>") for name, text in written]
    publish(thermal_report(result, problem, names), flags)


def spectrum(flags: Flags) -> None:
    """Give the start's spectral density, or the ground state's response to an operator.

    FILE holds a geometry, orbitals, integrals or a Pauli sum.
    """
    if not {"energies", "width"} <= flags.keys():
        raise ValueError("spectrum needs --energies, such as 0:10:0.05, and --width")
    _respond(qcmc.spectrum, flags, flags.get("operator", ()), energies=flags["energies"])


def green(flags: Flags) -> None:
    """Give the ground state's Green's function at imaginary times or frequencies.

    That is <a^dagger exp(-t (H - E0)) b>, or <a^dagger (i w - (H - E0))^-1 b>.
    FILE holds a geometry, orbitals, integrals or a Pauli sum.
    """
    if "a" not in flags or not picked(flags, ["times", "frequencies"]):
        raise ValueError("green needs --a, such as '[0^]', and --times or --frequencies")
    bras, kets = flags["a"], flags.get("b") or flags["a"]
    pairs = zip(cycle(bras), kets) if len(kets) > 1 else zip(bras, cycle(kets))
    _respond(qcmc.green, flags, [a if a == b else f"{a}, {b}" for a, b in pairs])


def _respond(solver: Callable[..., Result], flags: Flags, names: list[str], **own: Any) -> None:
    from pennylane_qcmc.cli.function_reports import response_report

    check_paths(flags)
    options, frame = solver_options(flags), read_frame(flags)
    with working(flags) as cluster:
        problem = frame.problem()
        asked = question(problem, flags)
        confirm(problem, options | asked, flags)
        result = solver(problem, **own, **asked, **options | cluster | opened(problem, flags))
    publish(response_report(result, problem, names), flags)


def question(problem: Problem, flags: Flags) -> dict[str, Any]:
    """Return the arguments that ``plan`` shares with these three."""
    asked = picked(flags, ["temperature", "sector", "width", "times", "frequencies"])
    for name, texts in picked(flags, ["observable", "operator", "a", "b"]).items():
        read = read_observable if name == "observable" else _operator
        operators = [read(text, problem, flags, f"--{name}") for text in texts]
        asked[name] = operators if len(operators) > 1 else operators[0]
    return asked


def _operator(written: str, problem: Problem, flags: Flags, flag: str) -> Any:
    """Return a Pauli sum, or a product of ladder operators as OpenFermion writes it."""
    if not written.lstrip().startswith("["):
        return read_observable(written, problem, flags, flag)
    ladders = _LADDERS.fullmatch(written)
    factors = re.findall(r"(\d+)(\^?)", ladders[1]) if ladders else []
    if not factors or max(int(mode) for mode, _ in factors) >= problem.n_qubits:
        raise ValueError(
            f"{flag} in brackets must be ladder operators on modes 0 to "
            f"{problem.n_qubits - 1}, such as '[0^]' or '[1^ 0]', got {written!r}"
        )
    from pennylane.fermi import FermiWord

    return FermiWord({(k, int(mode)): "+" if up else "-" for k, (mode, up) in enumerate(factors)})
