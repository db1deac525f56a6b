"""A molecule's lowest states, each from a start of its own, within one budget and run file."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pennylane_qcmc.chemistry.root_guesses import RootGuess
from pennylane_qcmc.estimation.propagation import Array
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, judged, least_sure
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.questions.main_level import MainLevel, leftover
from pennylane_qcmc.questions.properties import Properties
from pennylane_qcmc.questions.state_values import StateValues
from pennylane_qcmc.questions.transitions import (
    Pair,
    allowed_parts,
    measured_dipoles,
    transition_details,
    transition_parts,
)
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.question import Prospect, Question, Task


class State(NamedTuple):
    """One state: the guess that it was found from, and its energy."""

    guess: RootGuess
    result: Result


@dataclass(frozen=True, eq=False)
class LowStates(Question):
    """The ``count`` lowest states, or with ``root`` only that one of them.

    Attributes:
        guesses: A start for each, and for any rival that may lie lower.
        labels: The orbitals' irreps, by which transitions are allowed.
        transitions: Whether circuits measure the transitions from the lowest state to the others.
            The experiment's observables are then the dipole's components.
    """

    guesses: tuple[RootGuess, ...]
    count: int
    root: int | None = None
    properties: Properties | None = None
    labels: tuple[int, ...] | None = None
    transitions: bool = False

    def resumed(self, keep: Callable[[str, Any], Any]) -> LowStates:
        """Take the starts that go with the stored orbitals."""
        stored = keep("starts", [guess.as_stored() for guess in self.guesses])
        return replace(self, guesses=tuple(map(RootGuess.from_stored, stored)))

    def parts(self, known: Knowledge) -> Iterator[tuple[Task, Knowledge]]:
        for _, question, view in self._followed(known):
            yield question, view
        if self.transitions:
            yield from transition_parts(self._transition_view(known), *self._transitions(known))

    def states(self, known: Knowledge) -> list[State]:
        """Return the states whose places were asked for."""
        found = [State(guess, asked.result(view)) for guess, asked, view in self._followed(known)]
        found = [State(g, replace(result, start=g.start.name)) for g, result in found]
        if known.options.sampled:
            return found
        # Levels that round-off could have swapped keep the order of their guesses.
        found.sort(key=lambda state: round(state.result.value / known.options.tolerance))
        return found[self.root or 0 : self.count]

    def result(self, known: Knowledge) -> Result:
        states = self.states(known)
        order = self._none_skipped(states, known)
        if self.root is not None:
            return judged(states[0].result, order, tol=known.options.tolerance)
        checks, result = [order], _combined(states)
        if len(states) < self.count:
            note = (
                f"Only {len(states)} of the {self.count} states asked for were found in this "
                "space. Enlarge it, or lower n."
            )
            checks.append(Check("missed levels", True, 0.0, note, alerts=True))
        result = judged(result, *checks)
        result = replace(result, details={**result.details, **_excitations(result)})
        if not self.transitions:
            return result
        dipoles, errors = measured_dipoles(self._transition_view(known), *self._transitions(known))
        return self.with_dipoles(result, known, dipoles, errors)

    def with_dipoles(
        self, result: Result, known: Knowledge, dipoles: Array, errors: Array
    ) -> Result:
        """Add the transitions. Their bias is that of the two states' amplitudes."""
        first, *others = states = self.states(known)
        amplitudes = np.sqrt([_stray_weight(state) for state in states])
        parts = [self.allowed(known, first.guess, other.guess) for other in others]
        sizes = [[np.linalg.norm(part.coefficients) for part in own] for own in parts]
        biases = np.reshape(sizes, (-1, 3)) * np.hypot(amplitudes[0], amplitudes[1:])[:, None]
        details = transition_details(dipoles, errors, biases, result.details)
        return replace(result, details={**result.details, **details})

    def allowed(self, known: Knowledge, first: RootGuess, second: RootGuess) -> list[PauliSum]:
        """Return the part of each of the dipole's components that can join two states."""
        return allowed_parts(known.experiment.observables, self.labels, first, second)

    def prospect(self, known: Knowledge) -> Prospect:
        found = (question.prospect(view) for _, question, view in self._followed(known))
        return max(found, key=lambda each: each.variance.per_shot)

    def _followed(self, known: Knowledge) -> Iterator[tuple[RootGuess, Question, Knowledge]]:
        """Without noise every guess is followed. Shots go only to those in the places asked for."""
        places = slice(self.root or 0, self.count) if known.options.sampled else slice(None)
        guesses, share = self.guesses[places], self._energies_share(known)
        for index, guess in enumerate(guesses):
            view = known.in_stage(f"level{index}-", share / len(guesses)).starting_from(guess.start)
            level = MainLevel(guess)
            yield guess, StateValues(level, self.properties) if self.properties else level, view

    def _energies_share(self, known: Knowledge) -> float:
        first, *others = self.guesses[: self.count]
        parts = (self.allowed(known, first, other) for other in others if self.transitions)
        return 0.5 if any(len(part) for own in parts for part in own) else 1.0

    def _transitions(self, known: Knowledge) -> tuple[list[Pair], list[list[PauliSum]]]:
        if known.is_dry:
            centres = [(guess, guess.energy) for guess in self.guesses[: self.count]]
        else:
            centres = [(state.guess, state.result.e0) for state in self.states(known)]
        first, *others = centres
        return [(first, o) for o in others], [self.allowed(known, first[0], o[0]) for o in others]

    def _transition_view(self, known: Knowledge) -> Knowledge:
        """Under ``error`` the budget is only a cap, so they take what the energies took."""
        share = 1 - self._energies_share(known)
        if known.options.error:
            spent = known.share.of_stage(1, f"{known.stage}level").charged(known.rounds).spent
            share = min(share, spent / known.share.total)
        known = known.with_options(error=None, filter="lorentz-gaussian")
        return known.but(share=known.share.of_stage(share, known.stage))

    def _none_skipped(self, states: Sequence[State], known: Knowledge) -> Check:
        name = "the order of the states"
        note = "A small classical CI chose the starts, so a state that it misses is missed here."
        if not known.options.sampled or not states:
            return Check(name, True, 0.0, note)
        first, last = states[0].guess, states[-1].guess
        sizes = [first.undercut(lower) for lower in self.guesses[: self.root or 0]]
        size = max([0.0, *sizes, *(rival.undercut(last) for rival in self.guesses[self.count :])])
        if size <= known.options.tolerance + states[-1].result.stderr:
            return Check(name, True, 0.0, note)
        note += f" It leaves their order open by about {size:.1g}: ask for more states."
        return Check(name, None, size, note)


def _combined(states: Sequence[State]) -> Result:
    """Return the states as one result, with the verdict of the least sure."""
    results = [state.result for state in states]

    def each(name: str) -> Any:
        return np.array([getattr(result, name) for result in results])

    details: dict[str, Any] = {
        "weights": np.array([result.details["weight"] for result in results]),
        "multiplicities": [state.guess.multiplicity for state in states],
        "irreps": [state.guess.irrep for state in states],
        "starts": [state.guess.start.name for state in states],
    }
    whole = replace(
        max(results, key=lambda result: result.beta),
        **{name: each(name) for name in ("value", "stderr", "e0", "beta", "average_phase")},
        samples=int(each("samples").sum()),
        kind="excited_states",
        start="one chosen for each state",
        notes=tuple(note for result in results for note in result.notes),
        details=details,
        filters=tuple(Filter.plain(result.beta, result.e0) for result in results),
        checks=tuple(replace(c, size=0.0) for result in results for c in result.checks if c.alerts),
    )
    biases = None if None in each("systematic") else each("systematic").astype(float)
    return judged(whole, Check("each level", least_sure(each("converged").tolist()), biases))


def _excitations(result: Result) -> dict[str, Any]:
    values, errors = result.value, result.stderr
    biases = np.nan * values if result.systematic is None else result.systematic
    return {
        "excitation_energies": values[1:] - values[0],
        "excitation_energies_stderr": np.hypot(errors[1:], errors[0]),
        "excitation_energies_systematic": biases[1:] + biases[0],
    }


def _stray_weight(state: State) -> float:
    """Return the weight of other levels in a state, from the bias of its energy."""
    if state.result.systematic is None or (state.result.data.sampled and state.result.beta > 0):
        return leftover(state.guess, state.result.beta, 0)
    return state.result.systematic / min(state.guess.distances)
