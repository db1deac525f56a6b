"""Which start a ground state is sought from, where the user gave none."""

from __future__ import annotations

import copy
import math
import warnings
from itertools import chain
from typing import Any

from pennylane_qcmc.backends.select import uses_engine
from pennylane_qcmc.circuits.counting import preparation_gates
from pennylane_qcmc.errors import QCMCWarning, warn
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.problems.candidates import Candidate
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.questions.energy import Energy
from pennylane_qcmc.questions.starts import Doubt, FromChosenStart, fall
from pennylane_qcmc.rounds.loop import solve
from pennylane_qcmc.rounds.opening import open_run
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.question import Question
from pennylane_qcmc.runfile.resuming import begun_job

_GUESSED = "No start was given, so one was chosen in the sector that holds the lowest state found."
_UNLISTED = "state in one of the sectors that were too many to try"


def from_best_start(
    problem: Problem, question: Question, options: Options, *, tries: bool = True
) -> tuple[Problem, Question, dict[str, Any]]:
    """Ask a whole ``question`` from the start that leads to the ground state.

    Return the problem with the likeliest start, the question with that start's rivals, and what a
    run file has to know. Without ``tries`` no shots go to a rival, which is only owned up to.
    """
    candidates, doubts = problem.candidates(), list[Doubt]()
    begun = begun_job(options.run_file) if problem.start_is_open else None
    first, *others = candidates
    best = first
    if others and uses_engine(options.device) and not options.sampled:
        (best, doubts), others = _lowest(candidates, options) if not begun else (first, []), []
    if begun:
        task, start = begun
        forms = [form for each in candidates for form in (each, each.plain) if form]
        whole = (each for each in forms if each.problem.start.matches(start))
        cut = (f for f in forms if any(map(start.matches, f.problem.start.truncations())))
        own = chain(whole, cut) if options.max_gates or options.auto else whole
        # Files that do not say that their start was chosen had the problem's own.
        is_chosen = "start" in task and start.n_qubits == problem.n_qubits
        best = next(own, Candidate(first.problem.starting_from(start) if is_chosen else problem))
        task = {"start": "chosen"} if "start" in task else {}
    else:
        best = _suited(best, options)
        task = {} if best.problem.start.matches(problem.start) else {"start": "chosen"}
    notes = best.notes + (_GUESSED,) * problem.start_is_guessed
    if best.caution and options.sampled:
        warn(best.caution)
        notes += (best.caution,)
    rivals = []
    for each in others:
        # A molecule's states of another spin come with another penalty, and a run has one.
        if tries and each.problem.terms.matches(best.problem.terms):
            rivals.append(
                (each.name, each.undercut, _within_limit(_suited(each, options), options))
            )
        else:
            doubts.append((each.name, each.undercut))
    ceiling = min(each.ceiling for each in candidates)
    if first.unlisted < ceiling < math.inf:
        doubts.append((_UNLISTED, ceiling - first.unlisted))
    found = ceiling if ceiling < math.inf else None
    if notes or doubts or rivals or task or best.floor or found is not None:
        question = FromChosenStart(question, notes, tuple(doubts), best.floor, tuple(rivals), found)
    taken = copy.copy(best.problem)
    taken.sought = problem.aim if problem.start_is_open else ""
    return taken, question, task


def _suited(candidate: Candidate[Any], options: Options) -> Candidate[Any]:
    """Return the candidate, with its plainer start if the options need one."""
    # Whoever asks for the paper's filter may pass its beta on to a run that should merge.
    is_papers = options.given_beta is not None or (
        "filter" in options.asked and not options.optimised
    )
    needs_plain = is_papers or options.protocol == "ancilla-free"
    return candidate.plain if needs_plain and candidate.plain else candidate


def _within_limit(rival: Candidate[Any], options: Options) -> Start:
    """Return as much of a rival's start as leaves half of any limit on gates to the evolution."""
    whole: Start = rival.problem.start
    if not options.max_gates:
        return whole
    starts = chain([whole], whole.truncations())
    return next((s for s in starts if preparation_gates(s) <= options.max_gates / 2), whole)


def _lowest(
    candidates: list[Candidate[Any]], options: Options
) -> tuple[Candidate[Any], list[Doubt]]:
    """Try each on the noiseless engine, where that is free and no run file need hold it.

    Return the one that leads lowest, and the states that were not told from it.
    """
    quiet = options.but(run_file=None, effort=options.effort / len(candidates), protocol="ancilla")
    found: dict[Candidate[Any], Result] = {}
    best, lowest = candidates[0], math.inf
    for candidate in candidates:
        with (
            warnings.catch_warnings(action="ignore", category=QCMCWarning),
            open_run(candidate.problem, quiet, {}) as run,
        ):
            if run.knowledge.experiment.bounds.ground[0] >= lowest:
                continue
            found[candidate] = solve(Energy(), run)
        if found[candidate].value < lowest - options.tolerance / 10:
            best, lowest = candidate, found[candidate].value
    falls = {each: min(each.undercut, fall(found[best], found[each])) for each in found}
    return best, [
        (each.name, size) for each, size in falls.items() if each is not best and size > 0
    ]
