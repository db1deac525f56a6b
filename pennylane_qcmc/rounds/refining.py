"""The one refiner: raise beta and the steps of noiseless rounds until the values have settled."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.rounds.retracing import Trail, optionally

_MOST_ROUNDS = 40
# Steps are checked against a half and a quarter as many.
_FEWEST_STEPS = 4
# A round this cheap is worth running only to challenge an answer that looks settled.
_CHEAP_SECONDS = 0.5
# A round this cheap is run until the value itself has settled, and not only the lowest state.
_INSTANT_SECONDS = 0.05
# A level this many times 1 / beta lower is not missed for want of beta.
_RESOLVED = 12


@dataclass(frozen=True, eq=False)
class Reading:
    """What one beta and number of steps give.

    Attributes:
        values: Infinite where the norm is lost.
        weights: Norms or weights, which must agree too if two readings are of the same thing.
        excess: How far an energy lies above the best state in the same data. Both are upper
            bounds on the ground-state energy, so the error is at least that.
        gap: How far the next state in the data lies above that one, if the value aims at it.
    """

    beta: float
    steps: int
    data: Correlations
    filters: tuple[Filter, ...]
    values: NDArray[np.float64]
    weights: NDArray[np.float64] = field(default_factory=lambda: np.ones(0))
    excess: float = 0.0
    gap: float | None = None

    @property
    def lowest(self) -> float:
        """The energy of the best state in the data."""
        return float(self.values[0] - self.excess)


class Refiner(ABC):
    """Doubles beta and the steps. A subclass says what a round is, and what it reads from it.

    Attributes:
        subject: What the notes call the values.
        power: The values' error goes as this power of the state's.
        lengthening: The factor on the steps when beta doubles.
        slack: How far the logarithms of two readings' weights may differ.
        typical: What an error of 1 in the state does to the values, where ``power`` is 1.
    """

    subject: ClassVar[str]
    power: ClassVar[int] = 2
    lengthening: ClassVar[int] = 2
    slack: ClassVar[float] = 0.0
    typical = 1.0

    def __init__(self, trail: Trail, *, free_beta: bool) -> None:
        self.trail, self.known, self.free_beta = trail, trail.known, free_beta
        self.tol = trail.known.options.tolerance
        self.largest_beta = math.inf
        self._readings: dict[tuple[float, int], Reading] = {}
        self._seconds: dict[tuple[float, int], float] = {}

    @property
    def _allowed(self) -> float:
        """Halving the step quarters an error of second order, but may only halve one of first."""
        return self.tol / (2 if self.known.options.evolution.order == 1 else 1)

    @abstractmethod
    def read(self, beta: float, steps: int, evolution: Evolution) -> Reading:
        """Read a round from the trail, and any others that it takes to make that one sound."""

    def re_aims(self, here: Reading) -> bool:
        """Say whether the filter has just been moved, so that no earlier reading holds."""
        return False

    def step_change(self, here: Reading) -> float:
        """Return how far the last doubling of the steps moved the values."""
        return self.distance(here, self.reading(here.beta, here.steps // 2))

    def settle(self, beta: float, steps: int) -> tuple[Reading, list[Check]]:
        """Return the first reading that agrees with its cruder neighbours, or else the best."""
        options, tol = self.known.options, self.tol
        most = self.known.gates.most_steps or math.inf
        here = self.reading(beta, int(min(steps, most)) if options.free_steps else 0)
        if most < _FEWEST_STEPS and beta:
            size = self.typical * self.known.planner.step_error(
                self.known.planner.with_steps(steps), beta, of_state=self.power == 1
            )
            why = f"max_gates leaves {most} step{'s' * (most > 1)}, too few to check. Raise it."
            return here, [self.unsettled(size, why)]
        if options.fixed_steps and self.free_beta:
            return self._best_beta(here)
        while np.isfinite(here.values).all():
            if self.re_aims(here):
                self._readings.clear()
                here = self.reading(here.beta, here.steps)
                continue
            drift, change, closing = self._changes(here)
            short = closing or not (drift <= tol / 4 and here.excess <= tol / 2)
            if not change <= self._allowed or (here.excess > tol / 2 and change > 3 * here.excess):
                move = (
                    here.beta,
                    int(most if here.steps < most < 2 * here.steps else 2 * here.steps),
                )
                why = f"doubling the steps to {here.steps} {_moved(change)}"
            elif here.excess > tol / 2 and here.excess * here.beta > _RESOLVED:
                return here, [self.unsettled(here.excess, self._out_of_reach(here))]
            elif short and self.free_beta:
                move = 2 * here.beta, self.lengthening * here.steps
                what = "showed a close level" if closing else _moved(max(drift, here.excess))
                why = f"doubling beta to {here.beta:g} {what}"
            elif short:
                return here, [self.unsettled(here.excess, self._too_short(here))]
            elif (challenger := self._challenger(here)) is None:
                return here, self._passed(here, drift, change)
            else:
                here = challenger
                continue
            if (moved := self._attempt(here, *move)) is None:
                size, remedy = max(drift, change, here.excess), self.remedy(move[0] > here.beta)
                remedy = "Raise max_gates." if move[1] > most else remedy
                return self.best(here), [self.unsettled(size, f"{why}. {remedy}")]
            here = moved
        remedy = "Bring e0 nearer, or leave it out" if options.e0 is not None else "Give less beta"
        why = f"at beta={here.beta:g} the norm is lost. {remedy}."
        return self.best(here), [self.unsettled(math.inf, why)]

    def reading(self, beta: float, steps: int) -> Reading:
        """Return a reading, which is made only once. Steps that are not ours to choose are 0."""
        if (beta, steps) not in self._readings:
            before = self.trail.seconds
            self._readings[beta, steps] = self.read(
                beta, steps, self.known.planner.with_steps(steps)
            )
            self._seconds[beta, steps] = self.trail.seconds - before
        return self._readings[beta, steps]

    def best(self, last: Reading) -> Reading:
        """Return the reading to give when none has settled."""
        return last

    def distance(self, one: Reading, other: Reading) -> float:
        """Return how far two readings differ, or infinity if they are not of the same thing."""
        return max(self.gain(one, other), self.gain(other, one))

    def gain(self, old: Reading, new: Reading) -> float:
        """Return how far a value has fallen, or infinity if it is not the same value."""
        if old.values.shape != new.values.shape or not np.isfinite(old.values).all():
            return math.inf
        if np.abs(np.log(old.weights / new.weights)).max(initial=0) > self.slack:
            return math.inf
        return float((old.values - new.values).max()) if old.values.size else 0.0

    def unsettled(self, size: float, why: str) -> Check:
        """Return the failed check."""
        note = f"{self.subject} not settled to tol={self.tol:g}: {why}"
        known = size if math.isfinite(size) else None
        return Check("refinement", False, known, note, warns=self.known.options.chooses)

    def step_check(self, change: float) -> Check:
        """Return what is left of the steps' error, after a doubling that made this change."""
        order = self.known.options.evolution.order
        return Check("Trotter error", True, change / (2 ** (self.power * order) - 1 or 1))

    def _changes(self, here: Reading) -> tuple[float, float, bool]:
        """Return what the last doublings of beta and steps changed, and if a gap is closing."""
        free_steps, drift, change, closing = self.known.options.free_steps, 0.0, 0.0, False
        if self.free_beta:
            shorter = self.reading(here.beta / 2, here.steps // self.lengthening)
            drift, closing = self.gain(shorter, here), self._closing(shorter, here)
            if changes := self._changes_of_lowest(shorter, here):
                return *changes, closing
        if free_steps and here.beta and not drift > 8 * self.tol:
            change = self.step_change(here)
        return drift, change, closing

    def _changes_of_lowest(self, shorter: Reading, here: Reading) -> tuple[float, float] | None:
        """Return those of the best state in the data, if it has settled and the value is near it.

        That state draws on all the times, so it settles a doubling or two before the value does.
        """
        dear = self._cost(here, here.beta, 2 * here.steps) > _INSTANT_SECONDS
        if not (dear and here.gap is not None and here.excess <= self.tol / 2):
            return None
        drift, change = shorter.lowest - here.lowest, 0.0
        if self.known.options.free_steps and self.tol / 4 < drift <= self.tol / 4 + self._allowed:
            fewer = self.reading(here.beta, here.steps // 2)
            drift, change = shorter.lowest - fewer.lowest, abs(fewer.lowest - here.lowest)
        return (drift, change) if drift <= self.tol / 4 and change <= self._allowed else None

    def _closing(self, shorter: Reading, here: Reading) -> bool:
        """Say whether the next level has come much nearer, and too near for the filter to damp.

        A close level first shows as a second state whose energy drops with every doubling. That
        is long before it lowers the first.
        """
        if here.gap is None or shorter.gap is None:
            return False
        return self.tol / 2 < here.gap < min(shorter.gap / 2, 2 / here.beta)

    def _passed(self, here: Reading, drift: float, change: float) -> list[Check]:
        size = max(0.0, here.excess) + max(0.0, drift) / 8
        return [Check("finite beta", True, size), self.step_check(change)]

    def _best_beta(self, here: Reading) -> tuple[Reading, list[Check]]:
        """With the steps fixed, too large a beta takes too long a step, and energies rise."""
        flat = False
        for factor in (2.0, 0.5):
            first = here
            while not flat and (other := self._attempt(here, factor * here.beta, 0)):
                gain = self.gain(here, other)
                if gain <= 0 or (factor < 1 and math.isinf(gain)):
                    flat = here is not first and -gain < self.tol
                    break
                here, flat = other, gain < self.tol / 4
            if here is not first:
                break
        near = (self._readings.get((factor * here.beta, 0)) for factor in (2.0, 0.5))
        flat = flat or any(each and self.distance(each, here) < self.tol for each in near)
        if flat and here.excess <= self.tol:
            return here, [Check("finite beta", True, max(0.0, here.excess))]
        why = (
            f"with the steps fixed, beta={here.beta:g} is the best there is, and others give "
            "other values. Raise the steps, or leave them to the solver."
        )
        return here, [self.unsettled(here.excess or math.inf, why)]

    def _cost(self, here: Reading, beta: float, steps: int) -> float:
        """Scale a reading's cost: the number of times grows as beta."""
        finer = steps / here.steps if here.steps else 1
        return self._seconds[here.beta, here.steps] * finer * (beta / here.beta if here.beta else 1)

    def _attempt(self, here: Reading, beta: float, steps: int) -> Reading | None:
        """Return a further reading, unless it is beyond the bounds on effort or memory."""
        if (
            len(self._seconds) >= _MOST_ROUNDS
            or steps > (self.known.gates.most_steps or steps)
            or here.beta < beta > self.largest_beta
            or not self.trail.affords(self._cost(here, beta, steps))
        ):
            return None
        try:
            with optionally():
                return self.reading(beta, steps)
        except TooLargeError:
            return None

    def _challenger(self, here: Reading) -> Reading | None:
        """Return a much longer and finer reading if one is cheap and finds something lower."""
        for longer in (8, 4, 2) if self.free_beta else ():
            beta, steps = longer * here.beta, 2 * longer * here.steps
            if self._cost(here, beta, steps) <= _CHEAP_SECONDS and beta <= self.largest_beta / 20:
                other = self._attempt(here, beta, steps)
                found = other and np.isfinite(other.values).all()
                if other and found and self.gain(here, other) + other.excess > self.tol / 2:
                    return other
                break
        return None

    def remedy(self, longer: bool) -> str:
        """Say what to do when refinement had to stop, on the way to a longer filter or not."""
        if longer and self.known.options.tau:
            return "Raise tau, or leave it out."
        what = "a larger beta" if longer else "more steps"
        return f"Raise effort or tol, give {what}, or start nearer the ground state."

    def _out_of_reach(self, here: Reading) -> str:
        free = self.known.options.e0 is None
        return (
            f"the data show a lower state, at {here.lowest:.6g} or below, that "
            "the filter cannot reach. "
            + ("Start from a state that overlaps it more." if free else "Lower e0.")
        )

    def _too_short(self, here: Reading) -> str:
        return (
            f"the same data hold a state that is lower by {here.excess:.2g}. Raise beta or "
            "subspace, or leave them to the solver."
        )


def _moved(change: float) -> str:
    return f"made a change of {change:.2g}" if change < math.inf else "changed the weights"
