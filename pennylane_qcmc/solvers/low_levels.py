"""A molecule's lowest states, each from a start of its own, within one budget and run file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pennylane_qcmc.chemistry.molecule import Molecule
from pennylane_qcmc.chemistry.root_guesses import RootGuess, root_guesses
from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimands.main_level import MainLevel, unsuited
from pennylane_qcmc.estimands.properties import Properties
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, judged
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.rounds.loop import solve
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.solvers.filtered_state import Amplitudes, amplitudes, has_amplitudes


@dataclass(frozen=True, eq=False)
class Level:
    """One state: its start, its energy, and on the noiseless engine its amplitudes."""

    lead: RootGuess
    result: Result
    amplitudes: Amplitudes | None


def chosen_leads(problem: Any, count: int, options: Options, what: str) -> list[RootGuess]:
    """Return starts for the ``count`` lowest states and their rivals, or refuse ``what``."""
    if not isinstance(problem, Molecule):
        raise ValueError(f"{what} needs a molecule, from molecule() or read(), got {problem!r}")
    if not problem.has_low_states:
        raise UnsupportedError(
            f"{what} needs real, restricted orbitals with fewer than 16 unpaired electrons. Use "
            "RHF or ROHF orbitals, or give each start as state."
        )
    if option := unsuited(options):
        raise UnsupportedError(
            f"{what} finds each level by its own peak, so it does not go with {option}. Leave that "
            "out, or give each start as state."
        )
    return root_guesses(problem.low_states(count), options.tolerance)


def described(problem: Any, count: int) -> dict[str, Any]:
    """Return what a run file must know of the states that were asked for."""
    target = problem.target
    return {"starts": "auto", "n": count, "irrep": target.irrep, "any_spin": target.any_spin}


def solve_levels(
    run: Run, proposed: Sequence[RootGuess], wanted: range, properties: Properties | None = None
) -> tuple[list[Level], Check]:
    """Return the states whose places are ``wanted``, and how sure it is that none was skipped.

    Without noise every lead is followed. Shots go only to those that are sketched in these places.
    """
    stored = run.decide("starts", [lead.as_stored() for lead in proposed])
    every = [RootGuess.from_stored(fields) for fields in stored]
    followed = every[wanted.start : wanted.stop] if run.options.sampled else every
    starts = {f"level{index}-": lead.start for index, lead in enumerate(followed)}
    levels = []
    for lead, stage in zip(followed, run.stages(starts), strict=True):
        estimand = MainLevel(lead)
        result = properties.solve(estimand, stage) if properties else solve(estimand, stage)
        state = amplitudes(stage.runner.backend, result) if has_amplitudes(run.options) else None
        levels.append(Level(lead, result, state))
    # Levels that noise or round-off could have swapped keep the order of their sketches.
    if not run.options.sampled:
        levels.sort(key=lambda level: round(level.result.value / run.options.tolerance))
        levels = levels[wanted.start : wanted.stop]
    return levels, _none_skipped(every, wanted, levels, run.options)


def _none_skipped(
    every: list[RootGuess], wanted: range, levels: list[Level], options: Options
) -> Check:
    name = "the order of the states"
    note = "A small classical CI chose the starts, and a state that it misses would be missed here."
    if not options.sampled or not levels:
        return Check(name, True, 0.0, note)
    first, last = levels[0].lead, levels[-1].lead
    sizes = [first.undercut(lower) for lower in every[: wanted.start]]
    size = max([0.0, *sizes, *(rival.undercut(last) for rival in every[wanted.stop :])])
    if size <= options.tolerance + levels[-1].result.stderr:
        return Check(name, True, 0.0, note)
    note += f" It leaves their order open by about {size:.1g}: ask for more states."
    return Check(name, None, size, note)


def combined(levels: Sequence[Level], run: Run, *checks: Check) -> Result:
    """Return the states as one result, with the verdict of the least sure."""
    results = [level.result for level in levels]

    def each(name: str) -> Any:
        return np.array([getattr(result, name) for result in results])

    details: dict[str, Any] = {
        "weights": np.array([result.details["weight"] for result in results]),
        "multiplicities": [level.lead.multiplicity for level in levels],
        "irreps": [level.lead.irrep for level in levels],
        "starts": [level.lead.start.name for level in levels],
    }
    biases: list[Any] = [result.systematic for result in results]
    verdict = next(v for v in (False, None, True) if v in {each.converged for each in results})
    whole = replace(
        max(results, key=lambda result: result.beta),
        **{name: each(name) for name in ("value", "stderr", "e0", "beta", "average_phase")},
        total_shots=run.budget.spent,
        samples=int(each("samples").sum()),
        kind="excited_states",
        start="one chosen for each state",
        notes=tuple(note for result in results for note in result.notes),
        details=details,
        filters=tuple(Filter.plain(result.beta, result.e0) for result in results),
        checks=(),
    )
    return judged(
        whole, Check("each level", verdict, None if None in biases else max(biases)), *checks
    )
