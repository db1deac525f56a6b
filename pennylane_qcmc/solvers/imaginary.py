"""Expectation values in imaginary time."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from pennylane_qcmc.estimation.estimates import read_betas
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.questions.lowest_values import TASK, LowestValues, is_infinite
from pennylane_qcmc.questions.values import Values
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.rounds.keywords import ValueOptions, spelled_out
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.solvers.asking import Asked, answer, read_observables
from pennylane_qcmc.solvers.starts import from_best_start


@spelled_out(ValueOptions)
def imaginary_time(
    problem: Any, observable: Any, beta: Any, **options: Unpack[ValueOptions]
) -> Result:
    """Return <O>(beta) = <psi| e^{-beta H} O e^{-beta H} |psi> / <psi| e^{-2 beta H} |psi>.

    E0, tau and the steps are chosen so that the value is within ``tol`` of that. With both
    ``tau`` and ``e0`` given, it is the paper's <O>_G for exactly those. The natural logarithm
    of the denominator is ``details["log_norm"]``, with its error in ``details["log_norm_stderr"]``.

    Where the shots cannot reach a beta its values are NaN, and a warning says what would reach it.

    Args:
        problem: A ``Problem``, a Hamiltonian, or a PySCF molecule or SCF object.
        observable: A Hermitian operator, or a list of them, which share their circuits.
        beta: A number or a sequence. The value has an axis for a sequence of betas, and then
            one for a list of observables. ``math.inf`` gives the lowest state that psi overlaps.
        **options: As for ``ground_state``, without ``subspace``.

    >>> import pennylane as qp
    >>> import pennylane_qcmc as qcmc
    >>> problem = qcmc.Problem(qp.Y(0) + 0.5 * qp.Z(0), state=[0])
    >>> imaginary_time(problem, qp.Y(0), [0, 0.5]).value.round(2) + 0
    array([ 0.  , -0.87])
    """
    checked = Options.read(options, "imaginary_time", ValueOptions)
    return answer(ask_values(problem, observable, beta, checked), checked)


def ask_values(problem: Any, observable: Any, beta: Any, options: Options) -> Asked:
    """Check the arguments of ``imaginary_time``."""
    lowest = is_infinite(beta, options)
    betas = () if lowest else read_betas(beta)
    problem = as_problem(problem)
    observables, several = (
        read_observables(problem, observable),
        isinstance(observable, list | tuple),
    )
    if lowest:
        problem, question, described = from_best_start(problem, LowestValues(several), options)
        return Asked(problem, question, TASK | described, observables)
    beta = list(betas) if np.ndim(beta) else betas[0]
    task = {"solver": "imaginary_time", "beta": beta}
    return Asked(problem, Values(beta, several), task, observables)
