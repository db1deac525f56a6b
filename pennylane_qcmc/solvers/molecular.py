"""What ``ground_state`` and ``excited_states`` do for a molecule's states above the lowest."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pennylane_qcmc.chemistry.fermions import dipole_operators
from pennylane_qcmc.errors import warn
from pennylane_qcmc.estimands.main_level import unsuited
from pennylane_qcmc.estimands.properties import Properties
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, judged
from pennylane_qcmc.rounds.opening import open_run
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.solvers.filtered_state import FilteredState, has_amplitudes
from pennylane_qcmc.solvers.low_levels import chosen_leads, combined, described, solve_levels
from pennylane_qcmc.solvers.transitions import allowed_parts, transitions

#: A transition dipole errs as the square root of the energies' error, which by default is this.
_TOL = 1e-6


def with_state(result: Result, problem: Any, options: Options) -> Result:
    """Return a result that can make its state again."""
    return replace(result, state=FilteredState(problem, options.but(run_file=None)))


def is_inner(problem: Any, options: Options) -> bool:
    """Say whether the state asked for has to be found by its peak, and not as a lowest level."""
    return problem.lies_within_sector and bool(problem.target.root or not unsuited(options))


def inner_state(
    problem: Any, options: Options, task: dict[str, Any], properties: Properties | None
) -> Result:
    """Return a higher root, or the lowest state of an irrep that no abelian group tells apart."""
    root = problem.target.root
    leads = chosen_leads(problem, root + 1, options, "state_specific_")
    if len(leads) <= root:
        raise ValueError(f"state_specific_ asks for root {root}, but there are {len(leads)} states")
    operators = properties.operators if properties else ()
    with open_run(problem, options, task | described(problem, root + 1), operators) as run:
        (level,), order = solve_levels(run, leads, range(root, root + 1), properties)
        result = run.conclude(judged(level.result, order, tol=options.tolerance))
    return with_state(result, problem.starting_from(level.lead.start), options)


def lowest_states(problem: Any, n: int, options: Options) -> Result:
    """Return the ``n`` lowest states, and the transitions from the first to the others."""
    if options.tol is None and has_amplitudes(options):
        options = options.but(tol=_TOL)
    leads = chosen_leads(problem, n, options, 'starts="auto"')
    if not problem.start_is_open:
        raise ValueError('starts="auto" chooses every start, so leave state out')
    task, labels = {"solver": "excited_states"} | described(problem, n), problem.target.labels
    dipoles = dipole_operators(problem) if problem.orbitals and problem.orbitals.mol.natm else []
    with open_run(problem, options, task, dipoles) as run:
        parts = (allowed_parts(dipoles, labels, leads[0], lead) for lead in leads[1:n])
        share = run.decide("share", 0.5 if any(len(p) for own in parts for p in own) else 1.0)
        levels, order = solve_levels(
            run.but(budget=run.budget.of_stage(share, "")), leads, range(n)
        )
        values, errors = np.array([(each.result.value, each.result.stderr) for each in levels]).T
        gaps, gap_errors = values[1:] - values[0], np.hypot(errors[1:], errors[0])
        details = {"excitation_energies": gaps, "excitation_energies_stderr": gap_errors}
        checks = [order]
        if dipoles:
            # Under ``error`` the budget is only a cap, so they take what the energies took.
            left = run.decide("transition shots", run.budget.spent) if options.error else None
            part = min(1 - share, left / run.budget.total) if left else 1 - share
            rest = run.but(budget=run.budget.of_stage(part, ""))
            details |= transitions(rest, levels, labels, gaps, gap_errors)
        else:
            note = "Bare integrals hold no dipoles, so there are no oscillator strengths."
            checks.append(Check("transitions", True, 0.0, note))
        if len(levels) < n:
            found = f"Only {len(levels)} of the {n} states asked for were found in this space"
            warn(note := f"{found}. Enlarge it, or lower n.")
            checks.append(Check("missed levels", True, 0.0, note))
        result = combined(levels, run, *checks)
        return run.conclude(replace(result, details={**result.details, **details}))
