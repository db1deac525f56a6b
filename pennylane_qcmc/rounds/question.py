"""What every question offers the loop."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from pennylane_qcmc.errors import UnfinishedError, UnsupportedError
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, covered, judged
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.variance import Variance
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.rounds import precision
from pennylane_qcmc.rounds.checks import beside_the_start, with_truncation
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.noise import DEVICE_NOISE
from pennylane_qcmc.rounds.retracing import RoundNeeded


@dataclass(frozen=True)
class Prospect:
    """What a question expects of the round that gives its value, before anything has run.

    Attributes:
        known: The view in which that round was chosen.
        variance: On a noiseless machine, of the noisiest value.
        bias: From the filter and the evolution; ``None`` if it cannot be estimated.
        gain: How far a perfect answer lies from the one that takes no circuit, where there is one.
        overlap: The ground state's weight in the start.
        rests_on: What it assumes, and what pilots may change.
        reaches: Whether the shots reach all that was asked for.
        is_energy: Whether the errors are in the Hamiltonian's unit.
    """

    known: Knowledge
    variance: Variance
    bias: float | None
    gain: float | None = None
    overlap: float = 1.0
    rests_on: tuple[str, ...] = ()
    reaches: bool = True
    is_energy: bool = True

    @classmethod
    def bias_of(cls, known: Knowledge) -> float | None:
        """Return the bias that a stage's choice owns up to, but for a device's."""
        assert known.choice is not None
        own = [c for c in known.choice.checks if c.name != DEVICE_NOISE and c.passed is not None]
        sizes = [check.size for check in own if check.size is not None]
        return float(np.max(sum(sizes))) if sizes else None

    @property
    def design(self) -> Design:
        """The round that gives the value."""
        assert self.known.choice is not None
        return self.known.labelled(self.known.choice.label).design


class Task:
    """Whatever needs rounds: a question, or a part of one. It offers designs, and runs none."""

    def scope(self, known: Knowledge) -> Knowledge:
        """Return the view in which ``parts`` and ``candidates`` are asked."""
        return known

    def parts(self, known: Knowledge) -> Iterator[tuple[Task, Knowledge]]:
        """Yield what has to be answered first, each with its view.

        A part is answered before the next is asked for, so that may rest on its result.
        """
        return iter(())

    def candidates(self, known: Knowledge) -> Iterable[Design]:
        """Return the designs that could come next, fewest gates first; none once it is answered."""
        return ()


@dataclass(frozen=True)
class SingleRound(Task):
    """A part whose data another question makes its values of. ``design`` gives its next round."""

    design: Callable[[Knowledge], Design]

    def candidates(self, known: Knowledge) -> Iterable[Design]:
        more = self.design(known) if known.choice is None else precision.for_raised_budget(known)
        return [more] if more else []


class Question(Task, ABC):
    """What is asked. A kind is a frozen dataclass, listed in ``questions.stored``."""

    @abstractmethod
    def result(self, known: Knowledge) -> Result:
        """Return the answer with its errors and its verdict. It gives no warning itself."""

    def resumed(self, keep: Callable[[str, Any], Any]) -> Question:
        """Return the question with whatever a run file must hold fixed passed through ``keep``."""
        return self

    def filtered(self, known: Knowledge) -> tuple[Design, Filter]:
        """Return the round and the filter that give its state, for a part that goes on from it."""
        view = self.scope(known)
        assert view.choice is not None
        filters = view.choice.filters or self.result(known).filters
        return view.labelled(view.choice.label).design, filters[0]

    def prospect(self, known: Knowledge) -> Prospect:
        """Return the errors to expect, once a forecast has gone through the loop."""
        raise UnsupportedError("This call cannot be planned")

    def revised(self, result: Result, known: Knowledge, **changes: Any) -> Result:
        """Return the result for other parameters, such as another ``beta``, from the same data."""
        raise UnsupportedError(f"{next(iter(changes))} does not apply to a run of {result.kind}")


class Measurement(Question):
    """A question whose value comes from one round, after any pilots, and from top-ups of it.

    Attributes:
        of_energy: Whether that round reads the Hamiltonian, and not the observables.
        iterates: Whether every round measures, so that a larger budget reopens the choice.
        usual_norm: The denominator that its filter leaves a start that is one level.
    """

    of_energy: ClassVar[bool] = True
    iterates: ClassVar[bool] = False
    usual_norm: ClassVar[float] = 1.0

    @abstractmethod
    def propose(self, known: Knowledge) -> Iterable[Design]:
        """Return the candidates for the next pilot, or for the round that gives the value."""

    @abstractmethod
    def estimate(self, data: Correlations, choice: Choice) -> Result:
        """Return the value from the data."""

    def checks(self, result: Result, known: Knowledge) -> Sequence[Check]:
        """Return what the final data and the classical bounds say of the value."""
        return ()

    def provisional(self, known: Knowledge) -> Choice | None:
        """Return the finest noiseless round so far, for a run that has not come to a choice."""
        rounds = [each.design for each in known.of("measure") if not each.design.plan.sampling]
        finest = max(
            reversed(rounds), key=lambda d: (d.beta, d.plan.evolution.steps or 0), default=None
        )
        return Choice(label=finest.label) if finest else None

    def view(self, known: Knowledge) -> Knowledge:
        """Return the stage, the start and the options with which it works."""
        return known

    def scope(self, known: Knowledge) -> Knowledge:
        """Return ``view``, moved on to the last attempt if ``error`` made the run begin again."""
        known = self.view(known)
        while known.choice is not None and not self.iterates:
            again = precision.begun_again(known, self._so_far)
            if again is None:
                break
            known = again
        return known

    def candidates(self, known: Knowledge) -> Iterator[Design]:
        """Yield those of ``propose`` until one has given the value, and then any top-up."""
        if known.choice is None or self.iterates:
            try:
                yield from self.propose(self.aimed(known))
            except RoundNeeded as needed:
                yield needed.design
        elif more := precision.top_up(known, self._so_far):
            yield more

    def result(self, known: Knowledge) -> Result:
        known = self.scope(known)
        result = self._judged(known)
        result = judged(result, *precision.reached(result, known.options))
        return covered(result, self.tolerance(known), known.options.chooses)

    def tolerance(self, known: Knowledge) -> Any:
        """Return the bias that is allowed, for all values alike or in their shape."""
        return known.options.tolerance

    def reads(self, known: Knowledge) -> Sequence[PauliSum]:
        """Return the operators that its round measures."""
        return [known.experiment.hamiltonian] if self.of_energy else known.experiment.observables

    def aimed(self, known: Knowledge) -> Knowledge:
        """Return the view with the shots that ``error`` calls for at first, if it is given."""
        if not known.options.error:
            return known
        return precision.aimed(known, known.sampler(self.reads(known)), self.usual_norm)

    def _judged(self, known: Knowledge) -> Result:
        """Estimate the value, and judge it by the pilots' checks and its own."""
        choice, tol = known.choice or self.provisional(known), self.tolerance(known)
        if choice is None:
            raise UnfinishedError
        result = self.estimate(known.measured(choice), choice)
        result = replace(result, details={**choice.details, **result.details})
        result = with_truncation(judged(result, *choice.checks, tol=tol))
        if known.choice is None:
            return result
        if result.converged is not False:  # After one failure, others would mostly be its symptoms.
            result = judged(result, *self.checks(result, known), tol=tol)
        if result.kind == "ground_state" and "routed_gates" in choice.details:
            result = judged(result, *beside_the_start(result, known.experiment), tol=tol)
        return result

    def _so_far(self, known: Knowledge) -> Result:
        """Return the answer as it stands, whether or not it has reached ``error``."""
        key = Result, known.stage, tuple(each.data for each in known.own)
        return known.remembered(key, lambda: self._judged(known))
