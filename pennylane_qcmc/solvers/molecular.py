"""What ``ground_state`` and ``excited_states`` do for a molecule's states above the lowest."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pennylane_qcmc.chemistry.fermions import dipole_operators
from pennylane_qcmc.chemistry.molecule import Molecule
from pennylane_qcmc.chemistry.root_guesses import RootGuess, root_guesses
from pennylane_qcmc.classical.couplings import Couplings
from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, judged
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.questions.low_states import LowStates
from pennylane_qcmc.questions.main_level import unsuited
from pennylane_qcmc.questions.properties import Properties
from pennylane_qcmc.questions.starts import FromChosenStart
from pennylane_qcmc.rounds.design import Origin
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.loop import learn
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.solvers.asking import Asked, begun
from pennylane_qcmc.solvers.filtered_state import (
    Amplitudes,
    FilteredState,
    amplitudes,
    has_amplitudes,
)

#: A transition dipole errs as the square root of the energies' error, which by default is this.
_TOL = 1e-6


def is_inner(problem: Any, options: Options) -> bool:
    """Say whether the state asked for has to be found by its peak, and not as a lowest level."""
    return problem.lies_within_sector and bool(
        problem.target.root or not (unsuited(options) or _asks_for_few_gates(options))
    )


def inner_state(
    problem: Any, options: Options, properties: Properties | None
) -> tuple[LowStates, dict[str, Any]]:
    """Ask for a higher root, or the lowest state of an irrep that no abelian group tells apart."""
    root = problem.target.root
    guesses = chosen_guesses(problem, root + 1, options, "state_specific_")
    if len(guesses) <= root:
        raise ValueError(
            f"state_specific_ asks for root {root}, but there are {len(guesses)} states"
        )
    return LowStates(guesses, root + 1, root, properties), described(problem, root + 1)


def answer_with_state(asked: Asked, options: Options) -> Result:
    """Return a molecule's result, which can make its state again."""
    problem: Any = asked.problem
    with begun(asked, options) as (question, run):
        known = learn(question, run)
        result = run.conclude(question.result(known), known)
    if isinstance(question, LowStates):
        problem = problem.starting_from(question.states(known)[0].guess.start)
    elif isinstance(question, FromChosenStart) and question.rivals:
        problem = problem.starting_from(question.taken(known).experiment.start)
    if problem.sought and not known.experiment.hamiltonian.matches(problem.terms):
        problem = problem.starting_from(_in_own_orbitals(problem, options))
    return replace(result, state=FilteredState(problem, options.but(run_file=None)))


def ask_lowest_states(problem: Any, n: int, options: Options) -> Asked:
    """Ask for the ``n`` lowest states, and the transitions from the first to the others."""
    guesses = chosen_guesses(problem, n, _refined(options), 'starts="auto"')
    if not problem.start_is_open:
        raise ValueError('starts="auto" chooses every start, so leave state out')
    dipoles = dipole_operators(problem) if problem.orbitals and problem.orbitals.mol.natm else []
    measures = bool(dipoles) and not (has_amplitudes(options) or _asks_for_few_gates(options))
    question = LowStates(guesses, n, labels=problem.target.labels, transitions=measures)
    return Asked(problem, question, {"solver": "excited_states"} | described(problem, n), dipoles)


def answer_with_transitions(asked: Asked, options: Options) -> Result:
    """Return those states. The noiseless engine holds them, so its transitions take no circuit."""
    with begun(asked, _refined(options)) as (question, run):
        assert isinstance(question, LowStates)
        known = learn(question, run)
        result = found = question.result(known)
        if not asked.observables:
            note = "Bare integrals hold no dipoles, so there are no oscillator strengths."
            result = judged(result, Check("transitions", True, 0.0, note))
        elif not (question.transitions or has_amplitudes(options)):
            note = (
                "Transitions take many whole Trotter steps, so shallow circuits give no oscillator "
                "strengths."
            )
            result = judged(result, Check("transitions", True, 0.0, note))
        elif not question.transitions:
            guesses = [state.guess for state in question.states(known)]
            (first, lowest), *others = zip(guesses, held_states(question, known), strict=True)
            dipoles = [
                [_element(state, part, lowest) for part in question.allowed(known, first, guess)]
                for guess, state in others
            ]
            values = np.reshape(dipoles, (-1, 3))
            result = question.with_dipoles(result, known, values, 0 * values)
        return run.conclude(result, known, *sorted(result.details.keys() - found.details.keys()))


def held_states(question: LowStates, known: Knowledge) -> list[Amplitudes]:
    """Return the states of a noiseless run on the engine."""
    states = question.states(known)
    return [amplitudes(known.backends(Origin(guess.start)), result) for guess, result in states]


def chosen_guesses(problem: Any, count: int, options: Options, what: str) -> tuple[RootGuess, ...]:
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
    return tuple(root_guesses(problem.low_states(count), options.tolerance))


def described(problem: Any, count: int) -> dict[str, Any]:
    """Return what a run file must know of the states that were asked for."""
    target = problem.target
    return {"starts": "auto", "n": count, "irrep": target.irrep, "any_spin": target.any_spin}


def _in_own_orbitals(problem: Molecule, options: Options) -> Start:
    """Return the start likest to one that a run file holds in orbitals of other signs."""
    if problem.start.bits is not None:
        return problem.start
    sizes = {row.tobytes(): abs(each) for row, each in zip(*problem.start.rows(), strict=True)}

    def likeness(start: Start) -> float:
        rows, amplitudes = start.rows()
        return float(np.abs(amplitudes) @ [sizes.get(row.tobytes(), 0) for row in rows])

    starts = [each.problem.start for each in problem.starting_from(None).candidates()]
    if options.max_gates or options.auto:
        starts += [part for start in starts for part in start.truncations()]
    return max(starts, key=likeness)


def _asks_for_few_gates(options: Options) -> bool:
    limited = options.max_gates or options.auto
    return bool(limited or options.optimised or not options.evolution.faithful)


def _refined(options: Options) -> Options:
    return options.but(tol=_TOL) if options.tol is None and has_amplitudes(options) else options


def _element(bra: Amplitudes, operator: PauliSum, ket: Amplitudes) -> float:
    """Return an element between states that the engine holds, once they are made orthogonal."""
    if not len(operator):
        return 0.0
    acting = Couplings.of(operator, ket.bits)
    same = Couplings(ket.bits, np.zeros_like(ket.bits[:1]), np.ones((len(ket.bits), 1)))
    element, overlap = (
        np.vdot(bra.values, m.matrix(bra.bits) @ ket.values) for m in (acting, same)
    )
    return float((element - overlap * np.vdot(ket.values, acting.matrix() @ ket.values)).real)
