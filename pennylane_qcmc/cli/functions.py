"""The commands ``thermal`` and ``spectrum``."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import pennylane_qcmc as qcmc
from pennylane_qcmc.cli.devices import confirm, opened
from pennylane_qcmc.cli.inputs import ENERGY, read_frame, read_observable
from pennylane_qcmc.cli.outputs import check_paths, publish
from pennylane_qcmc.cli.parsing import Flags, picked
from pennylane_qcmc.cli.running import solver_options, working

if TYPE_CHECKING:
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
    written = flags.get("observable", (ENERGY,))
    names = [ENERGY if text.lower() == ENERGY else f"<{text}>" for text in written]
    publish(thermal_report(result, problem, names), flags)


def spectrum(flags: Flags) -> None:
    """Give the start's spectral density, or the ground state's response to an operator.

    FILE holds a geometry, orbitals, integrals or a Pauli sum.
    """
    if not {"energies", "width"} <= flags.keys():
        raise ValueError("spectrum needs --energies, such as 0:10:0.05, and --width")
    from pennylane_qcmc.cli.function_reports import spectrum_report

    check_paths(flags)
    options, frame = solver_options(flags), read_frame(flags)
    with working(flags) as cluster:
        problem = frame.problem()
        asked = question(problem, flags)
        confirm(problem, options | asked, flags)
        options |= cluster | opened(problem, flags)
        result = qcmc.spectrum(problem, energies=flags["energies"], **asked, **options)
    publish(spectrum_report(result, problem), flags)


def question(problem: Problem, flags: Flags) -> dict[str, Any]:
    """Return the arguments that ``plan`` shares with these two."""
    asked = picked(flags, ["temperature", "sector", "width"])
    if observables := [
        read_observable(text, problem, flags) for text in flags.get("observable", ())
    ]:
        asked["observable"] = observables if len(observables) > 1 else observables[0]
    if "operator" in flags:
        asked["operator"] = _operator(flags["operator"], problem, flags)
    return asked


def _operator(written: str, problem: Problem, flags: Flags) -> Any:
    """Return a Pauli sum, or a product of ladder operators as OpenFermion writes it."""
    if not written.lstrip().startswith("["):
        return read_observable(written, problem, flags, "--operator")
    ladders = _LADDERS.fullmatch(written)
    factors = re.findall(r"(\d+)(\^?)", ladders[1]) if ladders else []
    if not factors or max(int(mode) for mode, _ in factors) >= problem.n_qubits:
        raise ValueError(
            "--operator in brackets must be ladder operators on modes 0 to "
            f"{problem.n_qubits - 1}, such as '[0^]' or '[1^ 0]', got {written!r}"
        )
    from pennylane.fermi import FermiWord

    return FermiWord({(k, int(mode)): "+" if up else "-" for k, (mode, up) in enumerate(factors)})
