"""A question about the ground state, asked from a start that the user did not give."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pennylane_qcmc.errors import UnfinishedError
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, judged
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.questions.energy import Energy
from pennylane_qcmc.questions.energy_filter import with_filter
from pennylane_qcmc.questions.energy_noiseless import PASSED_OVER
from pennylane_qcmc.rounds.checks import CLEAR
from pennylane_qcmc.rounds.design import Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.question import Prospect, Question, Task

#: The stages, each followed by the number of a start, that try it and that answer from it.
_TRYING, _ANSWERING = "trying", "from"
#: Trying the starts takes this share of the shots, which adds a fifth to the error bar.
_TRYING_SHARE = 0.3

#: A state in words, and how far it may lie below the result's.
Doubt = tuple[str, float]


@dataclass(frozen=True, eq=False)
class FromChosenStart(Question):
    """A ``question`` about the ground state, with the other sectors in which that may lie.

    A rival that could lie visibly lower gets a short run for its energy, as does the problem's own
    start. The question is then asked from the lowest. An energy alone is measured from every start
    that those runs leave in contention, and the lowest is kept.

    Attributes:
        untried: The states that no start here leads to.
        floor: An energy that only a state of an unwanted kind lies below, and that state in words.
        rivals: Further states, the likeliest first, each with a start that leads to it.
        ceiling: An energy at or below which classical work has found a state.
    """

    question: Question
    notes: tuple[str, ...] = ()
    untried: tuple[Doubt, ...] = ()
    floor: tuple[float, str] | None = None
    rivals: tuple[tuple[str, float, Start], ...] = ()
    ceiling: float | None = None

    def resumed(self, keep: Callable[[str, Any], Any]) -> FromChosenStart:
        """Take what was known when the run began."""
        notes, untried = keep("start", [self.notes, self.untried])
        rivals = keep("rivals", self.rivals) if self.rivals else ()
        return replace(
            self,
            question=self.question.resumed(keep),
            notes=tuple(notes),
            untried=tuple(map(tuple, untried)),
            rivals=tuple(map(tuple, rivals)),
        )

    def parts(self, known: Knowledge) -> Iterator[tuple[Task, Knowledge]]:
        if not known.has_begun(_ANSWERING):
            for view in self._trying(known).values():
                yield Energy(), view
        for view in self._answering(known).values():
            yield self.question, view

    def result(self, known: Knowledge) -> Result:
        taken, result, doubts = self._lowest(known)
        tried, tol = self._trying(known), known.options.tolerance
        skipped = [rival[:2] for k, rival in enumerate(self.rivals, 1) if k not in tried]
        checks = [
            check
            for name, size in (*self.untried, *skipped, *doubts)
            for check in _another_sector(name, size, result, known)
        ]
        if (ground := _ground_energy(result, known)) is not None:
            energy, stderr = ground
            checks += self._within_bounds(result, energy, tol + CLEAR * stderr)
        if tried:
            note = f"Circuits tried {len(tried)} sectors, on {_TRYING_SHARE:.0%} of the shots."
            start = self._start_of(taken, known)
            result = replace(result, start=start.name, notes=(*result.notes, note))
        result = replace(result, notes=(*result.notes, *self.notes))
        return judged(result, *checks, tol=tol) if checks else result

    def filtered(self, known: Knowledge) -> tuple[Design, Filter]:
        return self.question.filtered(self.taken(known))

    def prospect(self, known: Knowledge) -> Prospect:
        found = self.question.prospect(self.taken(known))
        if not (tried := self._trying(known)):
            return found
        text = f"The likeliest of {len(tried)} sectors. Pilots try each, and may change the start."
        return replace(found, rests_on=(*found.rests_on, text))

    def revised(self, result: Result, known: Knowledge, **changes: Any) -> Result:
        return self.question.revised(result, self.taken(known), **changes)

    def taken(self, known: Knowledge) -> Knowledge:
        """Return the view in which the question gave its answer."""
        views = self._answering(known)
        return views[self._lowest(known)[0] if len(views) > 1 else next(iter(views))]

    def _start_of(self, number: int, known: Knowledge) -> Start:
        """Return the problem's own start for 0, and after that the rivals'."""
        start = self.rivals[number - 1][2] if number else known.experiment.start
        assert start is not None
        return start

    def _trying(self, known: Knowledge) -> dict[int, Knowledge]:
        """Return the view of each start's short run. There are none without a rival to try."""
        numbers = self._begun(known, _TRYING)
        if not (known.closed or known.has_begun(_ANSWERING)) and (
            numbers or not known.has_begun("")
        ):
            numbers = self._worth_trying(known)
        error = known.options.error
        # A budget that is raised later goes to the answer alone.
        known = known.but(share=replace(known.share, rises=0))
        known = known.with_options(error=error and error / math.sqrt(_TRYING_SHARE))
        return self._views(known, _TRYING, numbers, _TRYING_SHARE)

    def _worth_trying(self, known: Knowledge) -> list[int]:
        """Return the starts that could change the answer, as many as the shots pay for."""
        if not self.rivals:
            return []
        options, visible, most = known.options, known.options.tolerance, len(self.rivals) + 1
        if options.sampled:
            sampler = with_filter(known).sampler([known.experiment.hamiltonian])
            if not (known.experiment.observables or options.error):
                visible += sampler.expected_error
            if known.share.total:
                most = int(_TRYING_SHARE * known.share.total / sampler.least(locates=True))
        lower = [k for k, (_, undercut, _) in enumerate(self.rivals, 1) if undercut > visible]
        return [0, *lower][:most] if lower and most > 1 else []

    def _answering(self, known: Knowledge) -> dict[int, Knowledge]:
        """Return the views in which the question is asked, by the numbers of their starts."""
        if not self._trying(known):
            return {0: known}
        numbers = self._begun(known, _ANSWERING) if known.closed else [0]
        if not (known.closed or known.is_dry):
            numbers = list(self._contenders(known))[: None if self.question == Energy() else 1]
        if not numbers:
            raise UnfinishedError
        return self._views(known, _ANSWERING, numbers, 1 - _TRYING_SHARE)

    def _contenders(self, known: Knowledge) -> dict[int, Result]:
        """Return the short runs that may have found the ground state, lowest first."""
        found = _rising({k: _energy(view) for k, view in self._trying(known).items()})
        first = next(iter(found.values()))
        return {k: each for k, each in found.items() if each is first or fall(first, each) > 0}

    def _lowest(self, known: Knowledge) -> tuple[int, Result, list[Doubt]]:
        """Return the start that was taken, its answer, and the tried states that may lie lower."""
        results = {k: self.question.result(view) for k, view in self._answering(known).items()}
        taken = next(iter(_rising(results) if len(results) > 1 else results))
        if not self._trying(known):
            return taken, results[taken], []
        if len(results) > 1:
            # Equal error bars cover the lower of two values as they cover each.
            slack, energies = 2 * CLEAR * results[taken].stderr, results
        else:
            slack, energies = 0.0, self._contenders(known)
        doubts = [
            (
                f"state in the sector of {self._start_of(k, known).name}",
                fall(energies.get(taken, other), other) - slack,
            )
            for k, other in energies.items()
            if k != taken
        ]
        return taken, results[taken], doubts

    def _begun(self, known: Knowledge, stage: str) -> list[int]:
        return [k for k in range(len(self.rivals) + 1) if known.has_begun(f"{stage}{k}-")]

    def _views(
        self, known: Knowledge, stage: str, numbers: list[int], share: float
    ) -> dict[int, Knowledge]:
        views = {k: known.in_stage(f"{stage}{k}-", share / len(numbers)) for k in numbers}
        return {k: v.starting_from(self._start_of(k, known)) if k else v for k, v in views.items()}

    def _within_bounds(self, result: Result, energy: float, margin: float) -> Iterator[Check]:
        """Hold the lowest energy against what classical work says of it."""
        if self.floor and (size := self.floor[0] - energy) > margin:
            note = (
                f"The energy lies {size:.1g} below any state of the kind asked for, so a lower "
                f"{self.floor[1]} has leaked in. Give more Trotter steps, or leave out the options "
                "that shape the filter or limit the gates."
            )
            yield Check("the kind of state", False, size, note)
        if self.ceiling is not None and any(c.name == PASSED_OVER for c in result.checks):
            note = "That lower state is the ground state. Give a start that overlaps it."
            yield Check("a lower state", False, None, note)
        elif result.converged and self.ceiling is not None and energy - self.ceiling > 2 * margin:
            note = (
                f"Classical work finds a state at {self.ceiling:.6g} or below, of which the chosen "
                "start holds too little. Give a start nearer the ground state."
            )
            yield Check("a lower state", False, energy - self.ceiling, note)


def fall(taken: Result, other: Result) -> float:
    """Return how far another start's level may lie below that of the one taken.

    Both energies lie above their levels, so only the bias that the other has in excess counts.
    """
    if other.systematic is None or not math.isfinite(other.stderr + taken.stderr):
        return math.inf
    bias = max(0.0, other.systematic - (taken.systematic or 0.0))
    return float(taken.value - other.value + bias + CLEAR * math.hypot(taken.stderr, other.stderr))


def _energy(known: Knowledge) -> Result:
    """Return the energy of a short run, which is worked out once for the same data."""
    data = tuple(each.data for each in known.rounds if each.design.stage.startswith(known.stage))
    return known.remembered((_energy, known.stage, data), lambda: Energy().result(known))


def _ground_energy(result: Result, known: Knowledge) -> tuple[float, float] | None:
    """Return the lowest energy that a result holds, if it holds one, and its standard error."""
    if "ground_energy" in result.details:
        return result.details["ground_energy"], result.details.get("ground_energy_stderr", 0.0)
    if np.size(result.value) and (
        not known.experiment.observables or result.kind == "ground_state"
    ):
        return np.ravel(result.value)[0], np.ravel(result.stderr)[0]
    return None


def _rising(results: dict[int, Result]) -> dict[int, Result]:
    """Order energies by their values, with any that is lost in noise last."""
    return dict(sorted(results.items(), key=lambda r: (not np.isfinite(r[1].stderr), r[1].value)))


def _another_sector(name: str, size: float, result: Result, known: Knowledge) -> Iterator[Check]:
    """Doubt an energy if the state may lie beyond its error bar, and any other value if lower."""
    has_values, tol = bool(known.experiment.observables), known.options.tolerance
    if size <= tol + (0 if has_values else np.max(result.stderr, initial=0)):
        return
    unit = f" {known.experiment.unit}".rstrip()
    distance = f"about {size:.1g}{unit} lower" if math.isfinite(size) else "lower"
    note = (
        f"A {name} may lie {distance} than the one that was found, and this run could not rule "
        "that out. Give a start in the sector that you want."
    )
    is_known = math.isfinite(size) and (result.kind == "ground_state" or not has_values)
    yield Check("another symmetry", None, size if is_known else None, note, alerts=True)
