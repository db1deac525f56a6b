"""Excited states, from filters at several E0 over the same correlations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, Unpack

from pennylane_qcmc import checks
from pennylane_qcmc.estimation.excited import MIN_WEIGHT, read_min_weight
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.questions.levels import Levels
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.rounds.keywords import LevelOptions, spelled_out
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.solvers.asking import Asked, answer
from pennylane_qcmc.solvers.starts import from_best_start

_OTHER_STATES = (
    "These are only the levels that this start reaches. For the lowest states of every symmetry, "
    'with their oscillator strengths, give starts="auto".'
)
_ONE_SECTOR = (
    "Above the ground state these are only the levels that the chosen start reaches. For those of "
    "another symmetry, give a start that has it."
)


@spelled_out(LevelOptions)
def excited_states(
    problem: Any,
    n: int,
    *,
    min_weight: float = MIN_WEIGHT,
    starts: Literal["auto"] | None = None,
    **options: Unpack[LevelOptions],
) -> Result:
    """Return the ``n`` lowest levels that the start reaches, rising, the ground state included.

    A level is reached if the start's probability in it is at least ``min_weight``; those
    probabilities are in ``details["weights"]``. A degenerate level counts once. If the start
    reaches fewer than ``n``, the result is shorter and a ``QCMCWarning`` says so. With no start
    the first level is the ground state, and the others are those of its symmetry sector.

    Args:
        problem: A ``Problem``, a Hamiltonian, or a PySCF molecule or SCF object.
        starts: "auto" gives a molecule's ``n`` lowest states of its multiplicity instead, each
            from a start of its own, and degenerate ones one by one. ``details`` then has their
            "multiplicities" and "irreps", and from the lowest to each other one the
            "excitation_energies", "transition_dipoles" (in atomic units) and
            "oscillator_strengths", with errors under the same names with "_stderr" and
            "_systematic".
        **options: As for ``ground_state``, without ``e0``, ``subspace`` and ``ancilla_phase``.

    >>> import pennylane_qcmc as qcmc
    >>> result = excited_states(qcmc.ising(4, 1.2), 2)
    >>> result.value.round(3), result.details["weights"].round(2)
    (array([-5.408, -2.008]), array([0.85, 0.12]))
    """
    checked = read_level_options(options)
    problem = as_problem(problem)
    asked = ask_levels(problem, n, min_weight, starts, checked)
    if starts is not None:
        from pennylane_qcmc.solvers.molecular import answer_with_transitions

        return answer_with_transitions(asked, checked)
    result = answer(asked, checked)
    hint = (_OTHER_STATES,) * getattr(asked.problem, "has_low_states", False)
    hint += (_ONE_SECTOR,) * (n > 1 and problem.start_is_guessed)
    return replace(result, notes=(*result.notes, *hint))


def read_level_options(options: Mapping[str, Any]) -> Options:
    """Check the options of ``excited_states``."""
    checked = Options.read(options, "excited_states", LevelOptions)
    if checked.beta is not None:
        checks.positive("beta", checked.beta)
    return checked


def ask_levels(
    problem: Any, n: int, min_weight: float, starts: str | None, options: Options
) -> Asked:
    """Check its other arguments."""
    n, min_weight = checks.whole("n", n), read_min_weight(min_weight)
    problem = as_problem(problem)
    if starts is None:
        task = {"solver": "excited_states", "n": n, "min_weight": min_weight}
        if not problem.start_is_guessed:  # A molecule's levels are those of its own start.
            return Asked(problem, Levels(n, min_weight), task)
        problem, question, described = from_best_start(problem, Levels(n, min_weight), options)
        return Asked(problem, question, task | described)
    from pennylane_qcmc.solvers.molecular import ask_lowest_states

    checks.one_of("starts", starts, ("auto",))
    if min_weight != MIN_WEIGHT:
        raise ValueError('min_weight is for the levels in one start, not for starts="auto"')
    return ask_lowest_states(problem, n, options)
