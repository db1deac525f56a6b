"""All that is known at some point of a run: from classical work, and from the rounds so far."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import Any, TypeVar

from pennylane_qcmc.backends.backend import Backend
from pennylane_qcmc.errors import UnfinishedError
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.sources import Source
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.rounds.budget import Budget
from pennylane_qcmc.rounds.design import Choice, Design, Origin, Round
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.gates import Gates
from pennylane_qcmc.rounds.limits import gates_within_limits
from pennylane_qcmc.rounds.options import Options, unit_of
from pennylane_qcmc.rounds.planner import RoundPlanner
from pennylane_qcmc.rounds.sampler import Sampler

_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What a question chooses from. It runs nothing.

    A part of a question sees the same rounds through a view: ``in_stage`` gives it labels of its
    own, ``starting_from`` and ``drawing_from`` another start, and ``but`` other options or shots.

    Attributes:
        experiment: The problem, and what classical work says of it.
        share: The shots that this view may spend. ``budget`` charges the rounds to it.
        backends: Gives the backend for an origin, which is only asked what plans would cost.
        choices: By stage, once its round for the value has been chosen.
        stage: What the labels of this view's rounds begin with.
        is_dry: Whether rounds are only planned. They are then taken to bear out the prior.
        closed: Whether these rounds are all that there will be, as when a run file is analysed.
    """

    experiment: Experiment
    options: Options
    share: Budget
    backends: Callable[[Origin], Backend]
    rounds: tuple[Round, ...] = ()
    choices: Mapping[str, Choice] = field(default_factory=dict)
    stage: str = ""
    origin: Origin = Origin()  # noqa: RUF009 (frozen)
    is_dry: bool = False
    closed: bool = False
    _memory: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def prior(
        cls, experiment: Experiment, options: Options, backends: Callable[[Origin], Backend]
    ) -> Knowledge:
        """Return what is known before any round."""
        unit = 1.0 if experiment.unit else unit_of(experiment.hamiltonian)
        return cls(experiment, options.but(unit=unit), Budget.of(options), backends)

    def after(self, new: Round) -> Knowledge:
        """Return what is known once a round has run, or has been chosen to give the value."""
        design, choices = new.design, self.choices
        if design.choice is not None:
            choices = {**choices, design.choice.stage: design.choice}
        rounds = {each.design.label: each for each in (*self.rounds, new)}
        return replace(self, rounds=tuple(rounds.values()), choices=choices)

    def but(self, **changes: Any) -> Knowledge:
        """Return a view with some fields changed."""
        return replace(self, **changes)

    def with_options(self, **changes: Any) -> Knowledge:
        """Return a view in which some options are settled."""
        return replace(self, options=self.options.but(**changes))

    def in_stage(self, name: str, share: float | None = None) -> Knowledge:
        """Return the view of a part of the question, with a share of the shots if one is given."""
        stage = self.stage + name
        budget = self.share if share is None else self.share.of_stage(share, stage)
        return replace(self, stage=stage, share=budget)

    def starting_from(self, start: Start) -> Knowledge:
        """Return the view in which circuits begin with another start."""
        return self._beginning_with(Origin(start), start)

    def drawing_from(self, source: Source) -> Knowledge:
        """Return the view in which each circuit draws its start from a source."""
        return self._beginning_with(Origin(self.origin.start, source), None)

    def once(self, function: Callable[..., _Value], *arguments: Hashable) -> _Value:
        """Return the value of a pure function, which is worked out only once in a run."""
        return self.remembered((function, *arguments), lambda: function(*arguments))

    def remembered(self, key: Any, make: Callable[[], _Value]) -> _Value:
        """Return what ``make`` gives, which must depend on nothing but ``key`` in a run."""
        if key not in self._memory:
            self._memory[key] = make()
        return self._memory[key]

    @property
    def backend(self) -> Backend:
        """Where this view's circuits would run."""
        return self.backends(self.origin)

    @cached_property
    def budget(self) -> Budget:
        """The view's shots, with those of the rounds so far charged."""
        return self.share.charged(self.rounds)

    @property
    def gates(self) -> Gates:
        """What counts this view's gates, and holds the limit on them."""
        experiment, options = self.experiment, self.options
        aims = options.tol, options.error, options.max_gates
        key = Gates, experiment, options.evolution, options.filter, aims
        return self.remembered(key, lambda: gates_within_limits(experiment, options, self.backend))

    @cached_property
    def planner(self) -> RoundPlanner:
        """What plans this view's grids, evolutions and noiseless rounds."""
        self.gates.require_room()
        return RoundPlanner(self.experiment, self.options, self.backend, self.gates)

    def sampler(self, observables: Sequence[PauliSum] = ()) -> Sampler:
        """Return what plans sampled rounds of these observables."""
        return Sampler(self.planner, self.budget, observables)

    def seconds(self, plan: Plan) -> float:
        """Return a plan's running time, estimated from its size and never from a clock."""
        return self.remembered(plan, lambda: self.backend.seconds(plan))

    @cached_property
    def own(self) -> tuple[Round, ...]:
        """The rounds of this stage."""
        return tuple(each for each in self.rounds if each.design.stage == self.stage)

    def of(self, *purposes: str) -> list[Round]:
        """Return this stage's finished rounds of some purposes, in order."""
        return [each for each in self.own if each.finished and each.design.purpose in purposes]

    def data(self, *purposes: str) -> list[Correlations]:
        """Return the data of those rounds. A forecast has none."""
        return [each.data for each in self.of(*purposes) if each.data is not None]

    def has_begun(self, name: str) -> bool:
        """Say whether a later stage of this one has any round."""
        return any(each.design.stage.startswith(self.stage + name) for each in self.rounds)

    def labelled(self, label: str) -> Round:
        """Return a round by its label."""
        return next(each for each in self.rounds if each.design.label == label)

    def numbered(self, design: Design) -> Design:
        """Return a design with the next free label of its purpose in this stage."""
        if design.is_numbered:
            return design
        taken = {each.design.label for each in self.rounds}
        labels = (f"{self.stage}{design.label}-{number}" for number in count(1))
        label = next(each for each in labels if each not in taken)
        return replace(design, plan=replace(design.plan, label=label))

    def top_ups(self, label: str) -> list[Round]:
        """Return the rounds that repeat one, for a raised budget or a smaller error."""
        return [each for each in self.rounds if each.design.label.startswith(f"{label}+")]

    @property
    def choice(self) -> Choice | None:
        """How this stage gives its value, once that has been chosen."""
        return self.choices.get(self.stage)

    def measured(self, choice: Choice | None = None) -> Correlations:
        """Return the data of a choice's pilots, its round and that round's top-ups."""
        choice = choice or self.choice
        if choice is None or (data := self.labelled(choice.label).data) is None:
            raise UnfinishedError
        rounds = *map(self.labelled, (*choice.pilots, choice.label)), *self.top_ups(choice.label)
        parts = tuple(part for each in rounds if each.data for part in each.data.parts)
        return replace(data, parts=parts)

    def _beginning_with(self, origin: Origin, start: Start | None) -> Knowledge:
        plain = self.experiment.plain or self.experiment

        def prepared() -> Experiment:
            bounds = self.backends(origin).bounds
            return replace(
                plain, start=start, bounds=bounds, plain=plain if origin.source else None
            )

        experiment = self.remembered((Experiment, plain, origin), prepared)
        return replace(self, experiment=experiment, origin=origin)
