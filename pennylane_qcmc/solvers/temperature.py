"""Thermal averages."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.problems.ensemble import Ensemble
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.problems.symmetry import conserves_number
from pennylane_qcmc.questions.thermal import Thermal
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.rounds.keywords import FunctionOptions, spelled_out
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.solvers.asking import Asked, answer, read_observables
from pennylane_qcmc.solvers.functions import read_options, require_plain_circuits


@spelled_out(FunctionOptions)
def thermal(
    problem: Any,
    observable: Any,
    temperature: Any,
    *,
    sector: bool | None = None,
    **options: Unpack[FunctionOptions],
) -> Result:
    """Return Tr(O exp(-H / T)) / Z, for all observables and temperatures from one set of circuits.

    Each circuit starts from a random basis state, and ``stderr`` includes that draw. Without shots
    a small problem gets the exact trace, and a large one random vectors and an error bar.

    ``details`` has "energy", "heat_capacity", "free_energy" and "entropy", each with its errors
    under the same name plus "_stderr" and "_systematic". At a temperature that the shots cannot
    reach every value is NaN, and a warning says what would reach it. ``details["reached"]`` then
    has the values at the coldest that they do reach, ``details["reached_temperature"]``.

    Args:
        problem: A ``Problem``, a Hamiltonian, or a PySCF molecule or SCF object.
        observable: A Hermitian operator, or a list of them.
        temperature: A number or a sequence, in units of energy: Boltzmann's constant is 1. The
            value has an axis for a sequence, and then one for a list of observables.
        sector: Whether to keep the start's number of particles, of each spin if H conserves both.
            By default molecules and Hubbard models do, and so does any other problem that has a
            ``state`` of a conserved number. The spin models do not.
        **options: As for ``ground_state``, without those that shape its filter.

    >>> import pennylane as qp
    >>> result = thermal(-qp.Z(0), qp.Z(0), [0.5, 2])
    >>> result.value.round(3), result.details["entropy"].round(3)
    (array([0.964, 0.462]), array([0.09 , 0.582]))
    """
    checked = read_options(options, "thermal")
    return answer(ask_thermal(problem, observable, temperature, sector, checked), checked)


def ask_thermal(
    problem: Any, observable: Any, temperature: Any, sector: Any, options: Options
) -> Asked:
    """Check the arguments of ``thermal``. With no ``observable`` it asks for the energy."""
    require_plain_circuits(options, "thermal")
    temperature, problem, ensemble = read_ensemble(problem, temperature, sector)
    observables = read_observables(problem, problem.terms if observable is None else observable)
    flags = [each.matches(problem.terms.simplified()) for each in observables]
    asked = Thermal(
        ensemble, temperature, flags if isinstance(observable, list | tuple) else flags[0]
    )
    task = {"solver": "thermal", "temperature": temperature, "is_energy": asked.is_energy}
    return Asked(
        problem, asked, task | {"groups": ensemble.groups, "counts": ensemble.counts}, observables
    )


def read_ensemble(problem: Any, temperature: Any, sector: Any) -> tuple[Any, Problem, Ensemble]:
    """Check the temperatures, and return them with the problem and the states to trace over."""
    temperatures = checks.each(checks.positive, "temperature", temperature)
    checks.one_of("sector", sector, (None, True, False))
    problem = as_problem(problem)
    ensemble = Ensemble.of(problem, sector)
    problem = (
        problem.in_layers()
        if ensemble.groups and not conserves_number(problem.split())
        else problem
    )
    return temperatures if np.ndim(temperature) else temperatures[0], problem, ensemble
