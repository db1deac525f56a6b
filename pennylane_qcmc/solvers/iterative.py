"""The iterative solvers, which need no estimate of the energy and promise an interval for it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

from pennylane_qcmc import checks
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.planning.bounds import read_failure, read_overlap
from pennylane_qcmc.planning.recipes import ground_state_recipe, iterative_imaginary_time_recipe
from pennylane_qcmc.questions.interval import Interval, VouchedValues
from pennylane_qcmc.questions.interval_proved import rigorous_options
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.rounds.keywords import SolverOptions, spelled_out
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.question import Question
from pennylane_qcmc.solvers.asking import Asked, answer
from pennylane_qcmc.solvers.starts import from_best_start


@spelled_out(SolverOptions)
def iterative_ground_state(
    problem: Any,
    *,
    tol: float,
    overlap: float,
    gap: float | None = None,
    failure: float = 0.05,
    rigorous: bool = False,
    **options: Unpack[SolverOptions],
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
    schedule = None
    if rigorous:
        one_norm = problem.terms.simplified().one_norm
        schedule = ground_state_recipe(one_norm, tol=tol, overlap=overlap, gap=gap, failure=failure)
        checked = rigorous_options(checked, schedule)
    question: Question = Interval(tol, overlap, gap, failure, schedule)
    task["gap"] = gap
    if problem.start_is_guessed:
        problem, question, described = from_best_start(
            problem, question, checked, tries=not rigorous
        )
        task |= described
    return answer(Asked(problem, question, task), checked)


@spelled_out(SolverOptions)
def iterative_imaginary_time(
    problem: Any,
    observable: Any,
    beta: float,
    *,
    overlap: float,
    tol: float = 1e-3,
    failure: float = 0.05,
    rigorous: bool = False,
    **options: Unpack[SolverOptions],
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
    terms, schedule = problem.observable(observable).simplified(), None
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
    question = VouchedValues(beta, overlap=overlap, failure=failure, schedule=schedule)
    return answer(Asked(problem, question, {**task, "beta": beta}, [terms]), checked)


def _read(
    solver: str,
    tol: float,
    overlap: float,
    failure: float,
    rigorous: bool,
    given: Mapping[str, Any],
) -> tuple[Options, dict[str, Any]]:
    """Check what both solvers take, and return the options and the task."""
    checks.one_of("rigorous", rigorous, (True, False))
    options = Options.read(given, solver, SolverOptions).but(tol=tol)
    if options.evolution.order and options.evolution.steps == 1:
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
