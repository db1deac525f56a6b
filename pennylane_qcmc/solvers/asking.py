"""What every door does once it has read its arguments: open a run, and go through the loop."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.questions.stored import as_stored
from pennylane_qcmc.rounds.loop import require_within_limits, solve
from pennylane_qcmc.rounds.opening import open_run
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.question import Question
from pennylane_qcmc.rounds.run import Run


class Asked(NamedTuple):
    """A call, read and checked. A solver answers it, and ``plan`` forecasts it.

    Attributes:
        task: The solver's name and its own arguments as JSON values, which a resume must repeat.
        observables: The operators that are measured beside the Hamiltonian.
    """

    problem: Problem
    question: Question
    task: dict[str, Any]
    observables: Sequence[PauliSum] = ()


def answer(asked: Asked, options: Options) -> Result:
    """Run what is left of a call, and return its result."""
    with begun(asked, options) as (question, run):
        return solve(question, run)


@contextmanager
def begun(asked: Asked, options: Options) -> Iterator[tuple[Question, Run]]:
    """Open a call's run, and store its question."""
    with open_run(asked.problem, options, asked.task, asked.observables) as run:
        question = asked.question.resumed(run.keep)
        require_within_limits(question, run)
        store_question(question, run)
        yield question, run


def store_question(question: Question, run: Run) -> None:
    """Put in the run file what ``analyze`` needs to give the same result."""
    if run.run_file:
        options = run.knowledge.options.as_stored()
        run.run_file.set_fact("question", {"value": as_stored(question), "options": options})


def read_observables(problem: Problem, observable: Any) -> list[PauliSum]:
    """Return an operator, or a list of them, as a list on the problem's wires."""
    listed = observable if isinstance(observable, list | tuple) else [observable]
    if not listed:
        raise ValueError("observable must be an operator or a list of at least one")
    return [problem.observable(each).simplified() for each in listed]
