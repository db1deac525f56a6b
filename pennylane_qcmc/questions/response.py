"""The ground state's response to operators: find that state once, and then measure on it.

the ground energy -> the state's filter -> the kets' lowest level, if it matters -> the values
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from pennylane_qcmc.errors import UnfinishedError
from pennylane_qcmc.estimation.estimates import evaluate
from pennylane_qcmc.estimation.ratio import largest_norm
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.planning.enumeration import is_real
from pennylane_qcmc.planning.rows import Rows
from pennylane_qcmc.planning.sources import OperatorPairs, PerturbedState
from pennylane_qcmc.questions.correlator import Correlator, GroundState
from pennylane_qcmc.questions.energy import Energy
from pennylane_qcmc.questions.energy_filter import with_filter, with_paper_filter
from pennylane_qcmc.questions.ground_filter import GroundFilter, StateFilter, level_doubt
from pennylane_qcmc.rounds.cost import evolution_gates
from pennylane_qcmc.rounds.design import Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.precision import LEAST_SHOTS
from pennylane_qcmc.rounds.question import Prospect, Question, Task

# The stages after the ground energy's. The names are part of the run-file format.
_RESPONSE, _FILTER, _ONSET = "response-", "response-filter-", "response-onset-"
# The share of the shots for the ground energy, which only has to tell the level from the next.
_GROUND_SHARE = 0.2
_MOST_GROUND_SHOTS = 10**6
# No energy is refined below this share of the Hamiltonian's size.
_FINEST = 1e-11
# An energy's filter keeps about this much of the level's weight.
_KEPT = 0.7
# A guess at the overlap below this says only that it is small.
_FAINTEST = 0.01
# The energy's own round gets at least a third of what its pilots took.
_AFTER_PILOTS = 4 / 3


@dataclass(frozen=True)
class _Pilots(Task):
    design: Callable[[Knowledge], Design | None]

    def candidates(self, known: Knowledge) -> Iterable[Design]:
        return filter(None, [self.design(known)])


@dataclass(frozen=True, eq=False)
class Response(Question):
    """A ``function`` of H between operators applied to the ``ground`` state.

    Attributes:
        places: Those of a and b among the operators, or a sequence of such pairs. Each operator is
            B + iC, for two of the experiment's observables in turn.
    """

    function: Correlator
    ground: Question = field(default_factory=Energy)
    places: Any = (0, 0)

    def resumed(self, keep: Callable[[str, Any], Any]) -> Response:
        return replace(self, ground=self.ground.resumed(keep))

    def parts(self, known: Knowledge) -> Iterator[tuple[Task, Knowledge]]:
        stages = _Stages(self, known)
        # What follows rests on the ground energy's filter, which must then stay put.
        if not known.has_begun(_RESPONSE):
            stages.require_room()
            yield self.ground, stages.ground_view
        if stages.is_measured:
            yield stages.filter_task(), stages.pilot_view(_FILTER)
        if not stages.last.own:
            view = stages.drawing(stages.pilot_view(_ONSET), stages.rows.kets)
            yield _Pilots(stages.function().pilot), view
        yield stages.function(), stages.last_view()

    def result(self, known: Knowledge) -> Result:
        stages = _Stages(self, known)
        return stages.function().result(stages.last)

    def revised(self, result: Result, known: Knowledge, **changes: Any) -> Result:
        stages = _Stages(self, known)
        return stages.function().revised(result, stages.last, **changes)

    def prospect(self, known: Knowledge) -> Prospect:
        stages = _Stages(self, known)
        found, overlap = stages.function().prospect(stages.last_view()), 1 / stages.filter.gain
        text = (
            f"A ground-state overlap of {overlap:.2g}; the error goes as its inverse. Pilots may "
            "lengthen the times, and with them the gates, if they show a level close by."
        )
        return replace(found, overlap=overlap, rests_on=(*found.rests_on, text))


class _Stages:
    """The views, the state and the sources of a response, as far as its rounds have come.

    Attributes:
        last: The view of the stage that gives the values.
        is_measured: Whether pilots choose the state's filter, and the last round measures its norm.
            Without shots the energy's own filter is refined until it serves. A run file may hold
            sampled rounds on that filter too.
        pairs: The operators that the last round's circuits draw from.
    """

    def __init__(self, asked: Response, known: Knowledge) -> None:
        self.asked, whole = asked, known.experiment
        # The operators are not read out, so no gates are set aside for that.
        bare = known.remembered((Response, whole), lambda: replace(whole, observables=()))
        self.known, real = known.but(experiment=bare), is_real([whole.hamiltonian], whole.start)
        self.rows = known.remembered(
            (Rows, whole), lambda: Rows.of(whole.observables, asked.places, whole.start, real)
        )
        self.last = self.known.in_stage(_RESPONSE)
        self.is_measured = known.options.sampled and (known.has_begun(_FILTER) or not self.last.own)
        self.pairs = self.rows.with_identity if self.is_measured else self.rows.plain

    def require_room(self) -> None:
        """Refuse, before the first shot, what a later round would."""
        known, options = self.known, self.known.options
        if options.max_gates and self._limit < self._least_gates:
            least = self._least_gates + self.pairs.controlled_gates
            raise ValueError(
                f"max_gates={options.max_gates} is too few for a circuit that filters the start "
                f"and then evolves it. The least that will do is {least}."
            )
        if options.total_shots:
            least = known.sampler([known.experiment.hamiltonian]).least(locates=True)
            if known.budget.total < (least := math.ceil(least / _GROUND_SHARE)):
                raise ValueError(
                    f"total_shots={known.budget.total} is too small for both the ground state and "
                    f"its response. The least that will do is {least}."
                )
        self._guessed.require_reach(known)

    @property
    def ground_view(self) -> Knowledge:
        """That of the ground energy, whose circuits leave gates for the evolution after them."""
        known, options = self.known, self.known.options
        if options.sampled:
            share = replace(known.share.part(0, self.last.stage), rises=0)
            shots = min(math.ceil(_GROUND_SHARE * self._shots), _MOST_GROUND_SHOTS)
            # The pilots in a run file may have had a larger budget.
            shots = max(shots, int(_AFTER_PILOTS * share.charged(known.rounds).spent))
            options = replace(options, tol=None, error=None)
            known = known.but(share=replace(share, total=shots), options=options)
        else:
            # An error e in the state costs e^2 times the gap in the energy.
            tol = (self._guessed.precision(known) / 2) ** 2 * self._gap
            tol = max(tol, _FINEST * known.experiment.hamiltonian.one_norm)
            known = known.with_options(tol=tol or None)
            known = known if options.max_gates else with_paper_filter(known)
        if math.isinf(self._limit):
            return known
        room = min(
            max(self._limit // 2, self._least_gates - self._one_step), self._limit - self._one_step
        )
        return known.with_options(max_gates=int(room))

    def pilot_view(self, stage: str) -> Knowledge:
        """Return the view of some pilots, whose shares are of the shots that the run will take."""
        known = self.known.in_stage(stage)
        share = replace(known.share, whole=self._shots, expected=self._shots)
        return known.but(share=share, options=replace(known.options, error=None))

    def last_view(self) -> Knowledge:
        """Return the view in which the round that gives the values is planned."""
        return self.drawing(self._expecting(self.last), self.pairs)

    def drawing(self, view: Knowledge, pairs: OperatorPairs) -> Knowledge:
        """Return a view whose circuits apply these operators, with the gates that are left."""
        found, experiment = self.filter, self.known.experiment
        source = view.remembered(
            (PerturbedState, pairs, found.grid, found.evolution),
            lambda: PerturbedState(pairs, found.grid, found.weights, found.evolution),
        )
        if math.isfinite(self._limit):
            used = evolution_gates(experiment.blocks, found.evolution, experiment.start)
            view = view.with_options(max_gates=int(self._limit) - used)
        return view.drawing_from(source)

    def filter_task(self) -> GroundFilter:
        """Return what chooses the state's filter."""
        later = self._expecting(self.known)
        return GroundFilter(lambda: (self._guessed, self._found.filter), later, self._limit)

    @property
    def filter(self) -> StateFilter:
        """The state's filter."""
        if not self.is_measured:
            return self._found.filter
        if (choice := self.known.in_stage(_FILTER).choice) is None:
            raise UnfinishedError
        return StateFilter(*(choice.details[name] for name in StateFilter._fields))

    def function(self) -> Correlator:
        """Return the question of the last stage."""
        function, choice = replace(self.asked.function, rows=self.rows), self.last.choice
        if choice is not None and not self.is_measured:
            state = GroundState(choice.details["ground_energy"], False)
        else:
            found = self.filter
            state = GroundState(found.energy, self.is_measured, found.gain, found.error)
        if choice is not None and not self.known.options.error and not self.known.is_dry:
            return replace(function, state=state).recalled(choice.details)
        verdict, details = self._found.verdict, self._found.details
        if verdict.passed and self.is_measured and details.get("ground_energy_stderr"):
            note = level_doubt(self.known, state.energy, details["ground_energy_stderr"])
            verdict = replace(verdict, passed=not note, note=note)
        state = replace(state, verdict=verdict, details=details)
        return replace(function, state=state).located(self.known.in_stage(_ONSET))

    @cached_property
    def _found(self) -> _Found:
        view = self.ground_view
        key = _Found, view.share.total * view.is_dry, *(each.design.label for each in view.own)
        return view.remembered(key, lambda: _ground_found(self.asked.ground, view, self._gap))

    @cached_property
    def _guessed(self) -> Correlator:
        """The last question as classical work expects it."""
        picture = self.known.experiment.picture
        state = GroundState(picture.energy, True, 1 / max(picture.overlap, _FAINTEST))
        return replace(self.asked.function, rows=self.rows, state=state).located(self.last)

    @cached_property
    def _shots(self) -> int:
        """Those that the run will take: its budget, or under ``error`` a guess."""
        known = self.known
        if not known.options.error or known.is_dry:
            return known.share.total
        needed = (self._guessed.largest_spread / known.options.error) ** 2 / (1 - _GROUND_SHARE)
        return math.ceil(min(known.share.total, max(needed, LEAST_SHOTS / _GROUND_SHARE)))

    def _expecting(self, view: Knowledge) -> Knowledge:
        expected = self._shots if view.options.error else 0
        return view.but(share=replace(view.share, expected=expected))

    @cached_property
    def _limit(self) -> float:
        """The gates that the filter and the evolution after it may take together."""
        if math.isinf(limit := self.known.gates.limit):
            return limit
        limit -= self.pairs.controlled_gates
        return limit if self.known.options.max_gates else max(limit, self._least_gates)

    @property
    def _one_step(self) -> int:
        return evolution_gates(self.known.experiment.blocks, self.known.gates.ladder.least, None)

    @property
    def _least_gates(self) -> int:
        """Those of the smallest filter, with the cheapest readout, and of one step after it."""
        views = self.known, with_filter(self.known)  # The ground energy may be pruned.
        return max(replace(view.gates, readout_room=0).least for view in views) + self._one_step

    @property
    def _gap(self) -> float:
        """A cautious guess at the gap: half of the splittings that the start's couplings make."""
        experiment = self.known.experiment
        return min(1 / experiment.scales.beta(math.inf), experiment.hamiltonian.one_norm or 1)


class _Found(NamedTuple):
    """The ground energy's filter, the verdict on that energy, and what a result says of it."""

    filter: StateFilter
    verdict: Check
    details: dict[str, Any]


def _ground_found(ground: Question, known: Knowledge, gap: float) -> _Found:
    (design, chosen), picture = ground.filtered(known), known.experiment.picture
    verdict, details, grid = Check("the ground state", True), {}, design.plan.basis.grid
    if known.is_dry:
        prospect = ground.prospect(known)
        assert design.plan.sampling is not None
        energy, norm, bias = picture.energy, _KEPT * picture.overlap, prospect.bias
        stderr = prospect.variance.error(design.plan.total_shots, design.plan.sampling.pairs)
    else:
        result = ground.result(known)
        energy, stderr, bias = result.value, result.stderr, result.systematic
        found = evaluate(result.data, chosen)
        norm = max(found.norm, found.norm_error, _FINEST)
        details = {"ground_energy_stderr": stderr, "ground_energy_systematic": bias}
        note = f"The ground state is in doubt. {' '.join(result.notes)}" * (not result.converged)
        remedy = "Raise max_gates." if known.options.max_gates else "Lower tol."
        verdict = replace(verdict, passed=result.converged, note=note, remedy=remedy)
    error = 1.0 if bias is None else math.sqrt(min((bias + stderr) / gap, 1))
    weights = chosen.parts(grid).sum(axis=0) / math.sqrt(norm * largest_norm(chosen, grid))
    found_filter = StateFilter(grid, weights, design.plan.evolution, energy, error, 1 / norm)
    return _Found(found_filter, verdict, {"ground_energy": energy} | details)
