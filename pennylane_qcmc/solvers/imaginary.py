"""Expectation values in imaginary time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from pennylane_qcmc.estimands.lowest_values import TASK, LowestValues, is_infinite
from pennylane_qcmc.estimands.values import Values
from pennylane_qcmc.estimation.estimates import read_betas
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.rounds.keywords import ValueOptions, spelled_out
from pennylane_qcmc.rounds.loop import solve
from pennylane_qcmc.rounds.opening import open_run
from pennylane_qcmc.rounds.options import Options


@spelled_out(ValueOptions)
def imaginary_time(
    problem: Any, observable: Any, beta: Any, **options: Unpack[ValueOptions]
) -> Result:
    """Return <O>(beta) = <psi| e^{-beta H} O e^{-beta H} |psi> / <psi| e^{-2 beta H} |psi>.

    E0, tau and the steps are chosen so that the value is within ``tol`` of that. With both
    ``tau`` and ``e0`` given, it is the paper's <O>_G for exactly those. The natural logarithm
    of the denominator is ``details["log_norm"]``, with its error in ``details["log_norm_stderr"]``.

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
    given = {name: value for name, value in options.items() if (name, value) != ("subspace", 1)}
    checked = Options.read(given, "imaginary_time", ValueOptions)
    lowest = is_infinite(beta, checked)
    betas = () if lowest else read_betas(beta)
    problem = as_problem(problem)
    several = isinstance(observable, list | tuple)
    if several and not observable:
        raise ValueError("observable must be an operator or a list of at least one")
    observables = [
        problem.observable(o).simplified() for o in (observable if several else [observable])
    ]
    if lowest:
        with open_run(problem, checked, TASK, observables) as run:
            values, stage = LowestValues.after_energy(run)
            result = values.concluded(run, solve(values, stage))
    else:
        task = {"solver": "imaginary_time", "beta": list(betas) if np.ndim(beta) else betas[0]}
        with open_run(problem, checked, task, observables) as run:
            result = run.conclude(solve(Values(beta), run))
    if several and len(observables) == 1:
        value, stderr = (np.asarray(x)[..., None] for x in (result.value, result.stderr))
        return replace(result, value=value, stderr=stderr)
    return result
