"""A question about the ground state, asked from a start that the user did not give."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, judged
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.rounds.checks import CLEAR
from pennylane_qcmc.rounds.design import Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.question import Prospect, Question, Task


@dataclass(frozen=True, eq=False)
class FromChosenStart(Question):
    """A ``question`` whose value is an energy, with what is known of the starts not taken.

    Attributes:
        untried: The states that other starts would lead to, and how much lower each may lie.
        floor: An energy that only a state of an unwanted kind lies below, and that state in words.
    """

    question: Question
    notes: tuple[str, ...] = ()
    untried: tuple[tuple[str, float], ...] = ()
    floor: tuple[float, str] | None = None

    def resumed(self, keep: Callable[[str, Any], Any]) -> FromChosenStart:
        """Take what was known when the run began."""
        notes, untried = keep("start", [self.notes, self.untried])
        return replace(self, notes=tuple(notes), untried=tuple(map(tuple, untried)))

    def parts(self, known: Knowledge) -> Iterator[tuple[Task, Knowledge]]:
        yield self.question, known

    def result(self, known: Knowledge) -> Result:
        result, tol = self.question.result(known), known.options.tolerance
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

    def filtered(self, known: Knowledge) -> tuple[Design, Filter]:
        return self.question.filtered(known)

    def prospect(self, known: Knowledge) -> Prospect:
        return self.question.prospect(known)

    def revised(self, result: Result, known: Knowledge, **changes: Any) -> Result:
        return self.question.revised(result, known, **changes)
