"""The practical iterative method: rounds that narrow an interval, each sized from the last."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.enclosure import Promise
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.filters.grid import Range
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.bounds import projection_error
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.questions.interval_round import BREAKING_STRAIN, Outcome, Progress, outcome_of
from pennylane_qcmc.rounds.design import Design, Round
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.retracing import EFFORT_SECONDS

# Once tol is out of reach, rounds go on only within this share of the effort.
_TOKEN_EFFORT = 0.03
# The standard errors that a round is sized for, and the variance of one shot's norm.
_SIGMAS, _NORM_VARIANCE = 4.0, 2.5
_SPARE_ROUNDS = 8
# The smallest round that gives an error bar.
_LEAST = 200


def is_narrowing(each: Round) -> bool:
    """Say whether a round is one of those that narrow the interval."""
    return each.design.energy is not None and each.design.purpose in ("measure", "check")


class Narrowing:
    """Narrows the interval to within ``tol`` of the value.

    A round's size is its pairs of times if ``samples`` was given, and otherwise its shots.
    """

    def __init__(
        self, known: Knowledge, tol: float, overlap: float, gap: float | None, failure: float
    ) -> None:
        options, bounds = known.options, known.experiment.bounds
        self._known, self._tol, self._sampled = known, tol, options.sampled
        self._promise = Promise(overlap, gap or 0.0, bounds.frequencies[1], bounds.ground)
        self._interval, self._order = bounds.ground, options.evolution.order
        self._outcomes: list[Outcome] = []
        self._doubted, self._shortest = False, 0.5 / self._width
        self._most_rounds = math.ceil(math.log2(self._width / tol)) + _SPARE_ROUNDS
        self._failure = failure / self._most_rounds
        self._size = _NORM_VARIANCE * (6 * _SIGMAS / overlap) ** 2
        self._trouble: str | None = None
        self._seconds = 0.0
        if self._sampled:
            self._sampler = known.sampler([known.experiment.hamiltonian])
            self._sampler.require_budget(locates=True)

    def retraced(self) -> Progress:
        """Go through the rounds so far, each with its twin, and then plan the next."""
        rounds = [each for each in self._known.own if each.finished and is_narrowing(each)]
        twins = iter(each for each in rounds if each.design.purpose == "check")
        for each in (each for each in rounds if each.design.purpose == "measure"):
            twin = next(twins, None)
            if each.data is None or (twin and twin.data is None):
                return self._ended(self._too_large())
            if self._order and twin is None and not self._known.closed:
                return Progress(self._outcomes, next_round=self._twin(each.design, each.data))
            self._take(*(part.data for part in (each, twin) if part and part.data))
        self._seconds = sum(self._known.seconds(each.design.plan) for each in rounds)
        try:
            design = self._propose()
        except TooLargeError:
            if not self._outcomes:
                raise
            return self._ended(self._too_large())
        if design is None:
            return self._ended(self._trouble)
        return Progress(self._outcomes, next_round=replace(design, optional=bool(self._outcomes)))

    def _ended(self, trouble: str | None) -> Progress:
        reached = self._outcomes[-1].error(self._tol) <= self._tol
        return Progress(self._outcomes, trouble or (None if reached else self._spent()))

    def _too_large(self) -> str:
        return f"The next round has too many times to hold. {self._remedy()}"

    @property
    def _width(self) -> float:
        return max(self._interval[1] - self._interval[0], self._tol)

    @property
    def _left(self) -> int:
        budget = self._known.budget
        pairs = budget.samples - budget.spent_pairs if budget.samples else budget.left
        return min(pairs, budget.left) if budget.total else pairs

    def _propose(self) -> Design | None:
        """Plan the next round, or else note why there can be none."""
        options, outcomes = self._known.options, self._outcomes
        if self._trouble or (outcomes and outcomes[-1].error(self._tol) <= self._tol):
            return None
        if self._sampled and self._left < _LEAST:
            if outcomes:
                return None
            raise ValueError(
                f"The budget leaves {self._left} shots or pairs of times for locating the energy, "
                f"and a round needs {_LEAST}. Raise total_shots and samples."
            )
        beta, span, size = self._next_round()
        # Noise can hide the error of fixed steps, so sampled rounds also heed the guess.
        blind = self._sampled and options.fixed_steps and outcomes
        if len(outcomes) >= self._most_rounds:
            self._trouble = (
                f"{len(outcomes)} rounds did not narrow it. Check overlap, or raise tol."
            )
        elif blind and self._known.planner.peak_steps(beta) > 2 * (options.evolution.steps or 0):
            self._trouble = _too_coarse(beta)
        elif outcomes and (self._steps(beta) or 0) > (self._known.gates.most_steps or math.inf):
            self._trouble = (
                f"The next round, at beta={beta:.3g}, needs more steps. Raise max_gates."
            )
        else:
            design = self._plan(beta, span, size)
            self._trouble = self._too_long(design) if outcomes else None
        return None if self._trouble else design

    def _plan(self, beta: float, span: Range, size: int) -> Design:
        planner, promise = self._known.planner, self._promise
        evolution = planner.with_steps(self._steps(beta))
        # What the grid lets through from high levels must not count beside a faint ground state.
        above = max(promise.top - span[0], self._tol)
        tolerance = min(1e-5, 1e-3 * math.sqrt(promise.overlap * self._tol / above))
        grid = planner.grid([beta], 2 * beta, span, max(tolerance, 1e-11))
        if not self._sampled:
            energy = [self._known.experiment.hamiltonian]
            return planner.quadrature("measure", grid, [beta], evolution, energy)
        wanted = [Filter.plain(beta, e0) for e0 in span]
        plan = self._sampler.measuring(Basis.window(grid, [beta]), evolution, wanted)
        return Design(self._sized(plan, size - size // 4 * bool(self._order)), beta)

    def _sized(self, plan: Plan, size: int) -> Plan:
        budget, size = self._known.budget, min(size, self._left)
        shots = size * (budget.left // self._left) if budget.total else 0
        return self._sampler.resized(plan, shots, size if budget.samples else 0)

    def _size_of(self, spent: Correlations | Outcome) -> int:
        return spent.samples if self._known.budget.samples else spent.total_shots

    def _twin(self, design: Design, data: Correlations) -> Design:
        """Plan a round again with half the steps, and a third of its size."""
        plan, beta = design.plan, design.beta
        halved = plan.evolution.with_steps((plan.evolution.steps or 2) // 2)
        plan = replace(plan, label="check", evolution=halved)
        plan = self._sized(plan, self._size_of(data) // 3) if data.sampled else plan
        return Design(plan, beta, energy=design.energy, digest=design.digest)

    def _take(self, data: Correlations, *twins: Correlations) -> None:
        """Narrow the interval by a round."""
        options, tol, before = self._known.options, self._tol, self._width
        arguments = (data, *twins), self._interval, self._promise, self._failure, tol
        outcome = self._known.once(outcome_of, *arguments)
        if outcome.contradicts and options.free_steps and not self._doubted:
            # The steps get the blame once, before the overlap and the gap do.
            self._doubted, outcome = True, replace(outcome, strain=math.inf)
        if outcome.strain > BREAKING_STRAIN:
            outcome = replace(outcome, interval=self._interval, contradicts=False)
        self._outcomes.append(outcome)
        self._interval = outcome.interval
        if outcome.contradicts:
            self._trouble = (
                "The data contradict the overlap or the gap that was given, so only the classical "
                "bound holds from below. Lower them."
            )
        elif self._width > 0.8 * before and outcome.error(tol) > tol:
            if options.fixed_steps and (outcome.strain > 0.5 or not self._sampled):
                self._trouble = _too_coarse(data.beta)
            elif outcome.strain <= 1 and not outcome.pinned:
                self._size *= 3

    def _next_round(self) -> tuple[float, Range, int]:
        """Return the next beta, range of E0 and size."""
        last, (low, high) = self._outcomes[-1] if self._outcomes else None, self._interval
        if self._sampled and last and (size := self._finishing_size(last)):
            return last.data.beta, (last.e0, last.e0), size
        # The interval may be this many times 1 / beta wide; a round leaves about 1 + ln(1/p) / 2.
        reach = (8 + 3 * math.log(1 / self._promise.overlap)) * (1 if self._sampled else 2)
        beta = min(self._goal(), reach / self._width)
        if self._known.options.fixed_steps:
            beta = min(beta, 2 * last.data.beta if last else 1 / self._width)
        if last and last.strain > BREAKING_STRAIN:
            beta = last.data.beta
        left, rounds = self._left, 1 + math.log(self._width / self._tol, 4)
        # A round too noisy to see the ground state is wasted, so a short budget runs fewer.
        size = math.ceil(max(min(self._size, left / rounds), self._size / 4, _LEAST))
        return beta, (low - 1 / beta, high + 0.5 / beta), left if size > 0.7 * left else size

    def _goal(self) -> float:
        """Return the beta at which one round should be the last."""
        overlap, gap, tol = self._promise.overlap, self._promise.gap or None, self._tol
        beta = self._shortest
        # Beside a gap, a margin of safety costs only its logarithm.
        while projection_error(beta, overlap, gap) > tol / 30 and (
            self._sampled or projection_error(beta, overlap) > tol / 2
        ):
            beta *= 1.05
        if not self._outcomes:
            return min(beta, (1 + math.log(1 / overlap)) / tol)
        last = self._outcomes[-1]
        if last.data.beta >= beta / 1.06:
            beta = math.inf
        # The error falls as 1 / beta or faster.
        error = 0.65 * self._width if self._sampled else 1.5 * last.error(tol)
        return min(beta, last.data.beta * max(error / tol, 1.3))

    def _steps(self, beta: float) -> int | None:
        """Return steps that hold the circuit's phase error, t^(order + 1) / steps^order, level."""
        if not self._known.options.free_steps:
            return None
        if not self._outcomes:
            steps = float(self._known.planner.peak_steps(beta))
        else:
            last = self._outcomes[-1]
            # Noise can hide the error of the steps, so sampled rounds never take them down.
            factor = np.clip(last.strain ** (1 / self._order), 1.0 if self._sampled else 0.6, 2.5)
            longer = (beta / last.data.beta) ** (1 + 1 / self._order)
            steps = factor * longer * getattr(last.data.evolution, "steps", 0)
        return 2 * math.ceil(max(steps, 4) / 2)

    def _finishing_size(self, last: Outcome) -> int:
        """Return the size at which the last round's energy would reach tol, if that is in hand."""
        left_over = projection_error(
            last.data.beta, self._promise.overlap, self._promise.gap or None
        )
        if left_over > self._tol / 8 or last.strain > BREAKING_STRAIN:
            return 0
        # With E0 pinned, no shot goes to the second phase of the ancilla.
        variance = last.energy_error**2 * self._size_of(last) / (1 if last.pinned else 2)
        size = variance * (_SIGMAS / (0.75 * self._tol)) ** 2
        size = max(size, _LEAST, 1.5 * self._size_of(last) * last.pinned)
        return math.ceil(size) if size <= self._left else 0

    def _too_long(self, design: Design) -> str | None:
        """Stop before a round that is beyond the effort, and early if the last one would be."""
        plan, beta, known = design.plan, design.beta, self._known
        seconds = known.planner.backend.seconds(plan) * (1.5 if self._order else 1)
        longer = max(1.0, self._goal() / beta) if np.ptp(plan.basis.e0_range) else 1.0
        final = seconds * longer ** (2 + 1 / self._order if known.options.free_steps else 1)
        if (
            self._seconds + min(final, seconds / _TOKEN_EFFORT)
            <= EFFORT_SECONDS * known.options.effort
        ):
            return None
        cost = f"{final / 3600:.2g} hours" if final > 3600 else f"{final:.3g} seconds"
        return f"Reaching it would take beta={longer * beta:.3g} and about {cost}. {self._remedy()}"

    def _remedy(self) -> str:
        other = "give gap" if not self._promise.gap else "raise gap if you can"
        if self._sampled and self._promise.gap:
            other = "raise total_shots and samples"
        return f"Raise tol or effort, {other}, or start nearer the ground state."

    def _spent(self) -> str:
        return (
            f"The budget is spent; a round needs about {self._size:.2g} shots or pairs of times. "
            "Raise total_shots and samples, or tol."
        )


def _too_coarse(beta: float) -> str:
    return (
        f"With the steps fixed, Trotter error takes over at beta={beta:.3g}. Raise the steps, or "
        "leave them to the solver."
    )
