"""The iterative solvers, which need no estimate of the energy and promise an interval for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pennylane_qcmc import checks
from pennylane_qcmc.estimation.estimates import doubted, evaluate, make_result
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.planning.basis import Filter
from pennylane_qcmc.planning.bounds import read_failure, read_overlap
from pennylane_qcmc.planning.evolutions import Trotter
from pennylane_qcmc.planning.recipes import ground_state_recipe, iterative_imaginary_time_recipe
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.solvers.imaginary import solve_imaginary_time
from pennylane_qcmc.solvers.job import Job
from pennylane_qcmc.solvers.narrowing import narrow
from pennylane_qcmc.solvers.options import Options
from pennylane_qcmc.solvers.rigorous import rigorous_options, run_schedule
from pennylane_qcmc.solvers.trial import Outcome

_CHOSEN = ("beta", "tau", "e0", "subspace", "ancilla_phase")
_LOCATING_SHARE = 0.25
# Times 1 / beta: an energy known so well costs imaginary time little of its norm.
_LOCATED = 0.12


def iterative_ground_state(
    problem: Any,
    *,
    tol: float,
    overlap: float,
    gap: float | None = None,
    failure: float = 0.05,
    rigorous: bool = False,
    **options: Any,
) -> Result:
    """Return the ground-state energy, with an interval that contains it and lies within ``tol``.

    Each round takes E0 and beta from the interval that the last one left, and narrows it.
    ``details["intervals"]`` holds the interval after each round, and ``details["rounds"]`` what
    each one ran. If the budget or the effort runs out, ``converged`` is False and the last
    interval is wider, but it still holds.

    Args:
        problem: A ``Problem``, a Hamiltonian, or a PySCF molecule or SCF object.
        overlap: A lower bound on the ground state's probability in the start, the paper's p_b.
        gap: A lower bound on the distance to the next level that the start overlaps. With it
            beta grows as ln(1 / tol), and without it as 1 / tol.
        failure: The probability with which noise may put the energy outside an interval.
        rigorous: Run ``bounds.ground_state_recipe``, whose promise is proved. It is refused, with
            its cost, unless ``total_shots`` and ``effort`` cover it.
        **options: As for ``ground_state``, without ``beta``, ``tau``, ``e0``, ``subspace`` and
            ``ancilla_phase``. ``samples`` bounds the pairs of all rounds together.

    >>> import pennylane_qcmc as qcmc
    >>> result = iterative_ground_state(qcmc.ising(4, 1.2), tol=1e-3, overlap=0.5, gap=1.0)
    >>> low, high = result.details["intervals"][-1]
    >>> round(result.value, 3), high - low < 1e-3
    (-5.408, True)
    """
    tol, gap = checks.positive("tol", tol), None if gap is None else checks.positive("gap", gap)
    checked, task = _read("iterative_ground_state", tol, overlap, failure, rigorous, options)
    problem, overlap, failure = as_problem(problem), task["overlap"], task["failure"]
    if rigorous:
        one_norm = problem.terms.simplified().one_norm
        schedule = ground_state_recipe(one_norm, tol=tol, overlap=overlap, gap=gap, failure=failure)
        checked = rigorous_options(checked, schedule)
    with Job.open(problem, checked, {**task, "gap": gap}) as job:
        if rigorous:
            outcomes, trouble = run_schedule(job, schedule, job.hamiltonian), None
        else:
            outcomes, trouble = narrow(job, tol, overlap, gap, failure)
        last = outcomes[-1]
        result = _result(last, outcomes, "ground_state", *last.estimate)
        where = "The energy lies from {:.8g} to {:.8g}".format(*last.interval)
        return job.conclude(
            _judged(result, trouble and f"{where}, short of tol={tol:g}. {trouble}")
        )


def iterative_imaginary_time(
    problem: Any,
    observable: Any,
    beta: float,
    *,
    overlap: float,
    tol: float = 1e-3,
    failure: float = 0.05,
    rigorous: bool = False,
    **options: Any,
) -> Result:
    """Return <O>(beta), with E0 set below an interval that the iterative solver finds first.

    ``imaginary_time`` places E0 below the lowest level that it happens to see. Here no level of
    weight ``overlap`` can be missed, except with probability ``failure``. The other arguments and
    the ``details`` are those of ``iterative_ground_state``; ``rigorous`` runs
    ``bounds.iterative_imaginary_time_recipe``.

    >>> import pennylane as qp
    >>> import pennylane_qcmc as qcmc
    >>> problem = qcmc.Problem(qp.Y(0) + 0.5 * qp.Z(0), state=[0])
    >>> round(iterative_imaginary_time(problem, qp.Y(0), 0.5, overlap=0.2).value, 2)
    -0.87
    """
    tol, beta = checks.positive("tol", tol), checks.positive("beta", beta)
    checked, task = _read("iterative_imaginary_time", tol, overlap, failure, rigorous, options)
    problem, overlap, failure = as_problem(problem), task["overlap"], task["failure"]
    terms = problem.observable(observable).simplified()
    if rigorous:
        schedule = iterative_imaginary_time_recipe(
            problem.terms.simplified().one_norm,
            beta,
            tol=tol,
            overlap=overlap,
            observable_norm=terms.one_norm or 1.0,
            failure=failure,
        )
        checked = rigorous_options(checked, schedule)
    with Job.open(problem, checked, {**task, "beta": beta}, [terms]) as job:
        if rigorous:
            *located, last = outcomes = run_schedule(job, schedule, terms)
            result = _result(last, outcomes, "imaginary_time", last.energy, last.energy_error)
            return job.conclude(replace(result, details=_details(located)))
        outcomes, trouble = narrow(job, _LOCATED / beta, overlap, None, failure, _LOCATING_SHARE)
        spent = sum(outcome.total_shots for outcome in outcomes)
        job.backend.bounds = replace(job.backend.bounds, ground=outcomes[-1].interval)
        if job.options.total_shots:
            job.options = job.options.but(total_shots=job.options.total_shots - spent)
        result = solve_imaginary_time(job, [terms], beta)
        result = replace(result, total_shots=result.total_shots + spent, details=_details(outcomes))
        where = f"The energy was not located to {_LOCATED / beta:.2g}, so E0 is not vouched for."
        return job.conclude(_judged(result, trouble and f"{where} {trouble}"))


def _judged(result: Result, trouble: str | None) -> Result:
    return result if trouble is None else doubted(result, trouble)


def _read(
    solver: str, tol: float, overlap: float, failure: float, rigorous: bool, given: dict[str, Any]
) -> tuple[Options, dict[str, Any]]:
    """Check what both solvers take, and return the options and the task."""
    checks.one_of("rigorous", rigorous, (True, False))
    given = {name: value for name, value in given.items() if value is not None}
    options = Options.read({**given, "tol": tol}, solver, without=_CHOSEN)
    if isinstance(options.evolution, Trotter) and options.evolution.steps == 1:
        raise ValueError(
            f"{solver} gauges Trotter error by halving the steps, so steps must be at least 2, "
            "got 1. Raise them or leave them out."
        )
    return options, {
        "solver": solver,
        "overlap": read_overlap(overlap),
        "failure": read_failure(failure),
        "rigorous": bool(rigorous),
    }


def _result(
    last: Outcome, outcomes: Sequence[Outcome], kind: str, value: float, stderr: float
) -> Result:
    chosen = Filter.plain(last.trial.beta, last.e0)
    # The interval does not rest on this one denominator, so its loss is no cause for a warning.
    found = replace(evaluate(last.data, chosen), lost=False)
    return make_result(
        last.data,
        [chosen],
        [found],
        kind=kind,
        value=value,
        stderr=stderr,
        beta=last.trial.beta,
        subspace=1,
        converged=True,
        total_shots=sum(outcome.total_shots for outcome in outcomes),
        samples=sum(outcome.samples for outcome in outcomes),
        details=_details(outcomes),
    )


def _details(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    rounds = [
        {
            "beta": outcome.trial.beta,
            "tau": outcome.data.tau,
            "e0": outcome.e0,
            "steps": getattr(outcome.data.evolution, "steps", None),
            "samples": outcome.samples,
            "total_shots": outcome.total_shots,
        }
        for outcome in outcomes
    ]
    return {"intervals": [outcome.interval for outcome in outcomes], "rounds": rounds}
