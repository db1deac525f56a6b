"""Spectral densities and response functions."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.backends.select import uses_engine
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.problems.operators import read_parts
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.questions.energy import Energy
from pennylane_qcmc.questions.spectrum import Response, Spectrum
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.rounds.keywords import FunctionOptions, spelled_out
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.solvers.asking import Asked, answer
from pennylane_qcmc.solvers.functions import read_options, require_plain_circuits
from pennylane_qcmc.solvers.starts import from_best_start


@spelled_out(FunctionOptions)
def spectrum(
    problem: Any,
    operator: Any = None,
    *,
    energies: Any,
    width: float,
    **options: Unpack[FunctionOptions],
) -> Result:
    """Return the start's spectral density, or with an operator the ground state's response.

    They are sum_n |<n|psi>|^2 g(w - E_n) and sum_n |<n|A|0>|^2 g(w - E_n + E_0), where g is a
    Gaussian of unit area, and |0> is the state that ``ground_state`` finds. Its energy is
    ``details["ground_energy"]``; finding it takes two fifths of the shots.

    Args:
        problem: A ``Problem``, a Hamiltonian, or a PySCF molecule or SCF object.
        operator: A, which need not be Hermitian. A ladder operator, such as ``qp.FermiC(0)``,
            gives the particle or the hole part of a Green's function.
        energies: The w at which the value and ``stderr`` are wanted: totals without an operator,
            and counted from the ground energy with one.
        width: The standard deviation of g. Circuits evolve for a few times its inverse.
        **options: As for ``ground_state``, without those that shape its filter.

    >>> import pennylane as qp
    >>> spectrum(-qp.Z(0), qp.X(0), energies=[1, 2], width=0.4).value.round(3)
    array([0.044, 0.997])
    """
    checked = read_options(options, "spectrum")
    checks.each(checks.real, "energies", energies)
    asked = ask_spectrum(problem, operator, energies, width, checked)
    result, problem = answer(asked, checked), asked.problem
    if operator is not None or not problem.start_is_guessed:
        return result
    note = f"No start was given, so this is the density of {problem.start.name}."
    return replace(result, notes=(*result.notes, note))


def ask_spectrum(
    problem: Any, operator: Any, energies: Any, width: float, options: Options
) -> Asked:
    """Check the arguments of ``spectrum``. With no ``energies`` it asks for all that there are."""
    problem, width = as_problem(problem), checks.positive("width", width)
    if energies is None:
        energies = problem.terms.constant * (
            operator is None
        ) + 2 * problem.terms.one_norm * np.array([-1, 1])
    listed = checks.each(checks.real, "energies", energies)
    asked = Spectrum(listed if np.ndim(energies) else listed[0], width)
    task = {"solver": "spectrum", "energies": asked.energies, "width": width}
    if operator is None:
        return Asked(problem, asked, task)
    parts = operator_parts(operator, problem, options)
    problem, ground, described = from_best_start(problem, Energy(), options)
    return Asked(problem, Response(asked, ground), task | {"operator": True} | described, parts)


def operator_parts(operator: Any, problem: Problem, options: Options) -> tuple[PauliSum, ...]:
    """Return the Hermitian B and C of A = B + iC, if the options suit a response."""
    if isinstance(operator, list | tuple):
        raise TypeError("operator must be one operator; call spectrum once for each")
    require_plain_circuits(options, "A spectrum with an operator")
    if options.evolution.random or options.max_gates:
        raise ValueError(
            "With an operator each circuit evolves twice, which LOR and max_gates do not provide "
            "for. Give Trotter(), or Trotter(steps) to limit the depth."
        )
    if getattr(options.mitigation, "postselect", False):
        raise ValueError("The operator changes the start's charges, so leave postselect out")
    if not (options.sampled or uses_engine(options.device)):
        from pennylane_qcmc.backends.drawn_starts import shows_pure_state

        if not shows_pure_state(options.device):
            raise ValueError("On this device a response is sampled: give total_shots or samples")
    operator = operator.hamiltonian if isinstance(operator, Problem) else operator
    parts = tuple(part.on(problem.wires).simplified() for part in read_parts(operator, "operator"))
    if not any(part.one_norm or part.constant for part in parts):
        raise ValueError("operator is zero, so it has no spectrum")
    return parts
