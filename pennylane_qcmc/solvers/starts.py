"""Which start a ground state is sought from, where the user gave none."""

from __future__ import annotations

import math
import warnings
from typing import Any

from pennylane_qcmc.backends.select import uses_engine
from pennylane_qcmc.errors import QCMCWarning, warn
from pennylane_qcmc.problems.candidates import Candidate
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.questions.energy import Energy
from pennylane_qcmc.questions.starts import FromChosenStart
from pennylane_qcmc.rounds.loop import solve
from pennylane_qcmc.rounds.opening import open_run
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.question import Question
from pennylane_qcmc.runfile.resuming import begun_job


def from_best_start(
    problem: Problem, question: Question, options: Options
) -> tuple[Problem, Question, dict[str, Any]]:
    """Take the candidate that leads lowest, if trying them costs no shots, or else the first.

    Return the problem with that start, the question from it, and what a run file has to know.
    """
    candidates = problem.candidates(not options.sampled)
    screens = uses_engine(options.device) and not options.sampled and len(candidates) > 1
    best = candidates[0]
    if (begun := begun_job(options.run_file)) is not None and problem.start_is_open:
        task, start = begun
        own = (each for each in candidates if each.problem.start.matches(start))
        # Files that do not say that their start was chosen had the problem's own.
        other = problem.starting_from(start) if "start" in task else problem
        best = next(own, Candidate(other))
        task = {"start": "chosen"} if "start" in task else {}
    else:
        best = _lowest(candidates, options) if screens else best
        if options.given_beta is not None or options.protocol == "ancilla-free":
            best = best.plain or best
        task = {} if best.problem.start.matches(problem.start) else {"start": "chosen"}
    notes = best.notes
    if best.caution and options.sampled:
        warn(best.caution)
        notes += (best.caution,)
    if problem.start_is_guessed:
        tried = f"the best of {len(candidates)} basis states" if screens else "a basis state"
        notes += (
            f"No start was given, so {best.problem.start.name} was taken, {tried} of low energy. "
            "A lower state that it does not overlap may lie elsewhere.",
        )
    others = [] if screens else [each for each in candidates if each is not best and each.name]
    untried = tuple((each.name, each.undercut) for each in others)
    if notes or untried or task or best.floor:
        question = FromChosenStart(question, notes, untried, best.floor)
    return best.problem, question, task


def _lowest(candidates: list[Candidate], options: Options) -> Candidate:
    """Return the candidate that leads lowest, skipping those that cannot."""
    quiet = options.but(run_file=None, effort=options.effort / len(candidates), protocol="ancilla")
    best, lowest = candidates[0], math.inf
    for candidate in candidates:
        with (
            warnings.catch_warnings(action="ignore", category=QCMCWarning),
            open_run(candidate.problem, quiet, {}) as run,
        ):
            if run.knowledge.experiment.bounds.ground[0] >= lowest:
                continue
            energy = solve(Energy(), run).value
        if energy < lowest - options.tolerance / 10:
            best, lowest = candidate, energy
    return best
