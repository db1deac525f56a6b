"""Which start a ground state is sought from, where the user gave none."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

from pennylane_qcmc.backends.select import uses_engine
from pennylane_qcmc.errors import QCMCWarning, warn
from pennylane_qcmc.estimands.energy import Energy
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, judged
from pennylane_qcmc.problems.candidates import Candidate
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.rounds.checks import CLEAR
from pennylane_qcmc.rounds.loop import solve
from pennylane_qcmc.rounds.opening import open_run
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.runfile.resuming import begun_job


@dataclass(frozen=True, eq=False)
class Beginning:
    """The problem with the start that was taken.

    Attributes:
        untried: The states that other starts would lead to, and how much lower each may lie.
        task: What a run file has to know of the choice.
        floor: As for a ``Candidate``.
    """

    problem: Problem
    notes: tuple[str, ...]
    untried: tuple[tuple[str, float], ...]
    task: dict[str, Any]
    floor: tuple[float, str] | None = None

    def recorded(self, run: Run) -> Beginning:
        """Return what was known when the run began, which a resumed one takes as it is."""
        if not (self.notes or self.untried or self.task):
            return self
        notes, untried = run.decide("start", [self.notes, self.untried])
        return replace(self, notes=tuple(notes), untried=tuple(map(tuple, untried)))

    def judged(self, result: Result, tol: float) -> Result:
        """Return the result with the notes, and with a doubt if an untried state may be lower."""
        checks = [
            Check(
                "another symmetry",
                None,
                size,
                f"A {name} that this start does not reach may lie up to {size:.1g} lower. Give its "
                'irrep, or compare the lowest states with starts="auto" in excited_states.',
            )
            for name, size in self.untried
            if size > tol + result.stderr
        ]
        if self.floor and (fall := self.floor[0] - result.value) > tol + CLEAR * result.stderr:
            note = (
                f"The energy lies {fall:.1g} below any state of the kind asked for, so a lower "
                f"{self.floor[1]} has leaked in. Give more Trotter steps, or leave out the options "
                "that shape the filter or limit the gates."
            )
            checks.append(Check("the kind of state", False, fall, note))
        result = replace(result, notes=(*result.notes, *self.notes))
        return judged(result, *checks, tol=tol) if checks else result


def begin(problem: Problem, options: Options) -> Beginning:
    """Take the candidate that leads lowest, if trying them costs no shots, or else the first."""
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
        task = {} if best.problem.start.matches(problem.start) else {"start": "chosen"}
    notes = best.notes
    if best.caution:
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
    return Beginning(best.problem, notes, untried, task, best.floor)


def _lowest(candidates: list[Candidate], options: Options) -> Candidate:
    """Return the candidate that leads lowest, skipping those that cannot."""
    quiet = options.but(run_file=None, effort=options.effort / len(candidates), protocol="ancilla")
    best, lowest = candidates[0], math.inf
    for candidate in candidates:
        with (
            warnings.catch_warnings(action="ignore", category=QCMCWarning),
            open_run(candidate.problem, quiet, {}) as run,
        ):
            if run.experiment.bounds.ground[0] >= lowest:
                continue
            energy = solve(Energy(), run).value
        if energy < lowest - options.tolerance / 10:
            best, lowest = candidate, energy
    return best
