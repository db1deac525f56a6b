"""The practical iterative solver: rounds that narrow an interval, each sized from the last."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.enclosure import Promise
from pennylane_qcmc.planning.bounds import projection_error
from pennylane_qcmc.planning.evolutions import Trotter
from pennylane_qcmc.planning.grid import Range
from pennylane_qcmc.solvers.job import Job
from pennylane_qcmc.solvers.purse import Purse
from pennylane_qcmc.solvers.trial import (
    BREAKING_STRAIN,
    Outcome,
    Trial,
    phase_steps,
    plan_trial,
    run_trial,
)

# Once tol is out of reach, rounds go on only within this share of the effort.
_TOKEN_EFFORT = 0.03
# The standard errors that a round is sized for, and the variance of one shot's norm.
_SIGMAS, _NORM_VARIANCE = 4.0, 2.5
_SPARE_ROUNDS = 8

#: Every round, and why they stopped short if they did.
Narrowed = tuple[tuple[Outcome, ...], str | None]


def narrow(
    job: Job, tol: float, overlap: float, gap: float | None, failure: float, share: float = 1.0
) -> Narrowed:
    """Narrow the interval to within ``tol`` of the value, on ``share`` of the budget."""
    promise = Promise(overlap, gap or 0.0, job.backend.bounds.frequencies[1])
    return _Narrowing(job, tol, promise, failure, share).run()


class _Narrowing:
    def __init__(
        self, job: Job, tol: float, promise: Promise, failure: float, share: float
    ) -> None:
        self._job, self._tol, self._promise = job, tol, promise
        self._purse = Purse(job, share) if job.options.sampled else None
        self._interval: Range = job.backend.bounds.ground
        self._outcomes: list[Outcome] = []
        self._doubted, self._shortest = False, 0.5 / self._width
        self._most_rounds = math.ceil(math.log2(self._width / tol)) + _SPARE_ROUNDS
        self._failure = failure / self._most_rounds
        evolution = job.options.evolution
        self._order = evolution.order if isinstance(evolution, Trotter) else 0
        self._fixed_steps = bool(self._order) and not job.options.free_steps
        self._size = _NORM_VARIANCE * (6 * _SIGMAS / promise.overlap) ** 2

    def run(self) -> Narrowed:
        trouble = f"{self._most_rounds} rounds did not narrow it. Check overlap, or raise tol."
        while len(self._outcomes) < self._most_rounds:
            if (stop := self._advance(self._next_trial())) is not None:
                trouble = stop
                break
            if self._outcomes[-1].error <= self._tol:
                return tuple(self._outcomes), None
        return tuple(self._outcomes), trouble

    @property
    def _width(self) -> float:
        return max(self._interval[1] - self._interval[0], self._tol)

    def _advance(self, trial: Trial) -> str | None:
        """Run a round, or say why there can be no more."""
        job, purse, before = self._job, self._purse, self._width
        if purse and purse.left < purse.least and not self._outcomes:
            raise ValueError(
                f"The budget leaves {purse.left} shots or pairs of times for locating the energy, "
                f"and a round needs {purse.least}. Raise total_shots and samples."
            )
        if purse and purse.left < purse.least:
            return self._advance(self._next_trial()) if purse.top_up() else self._spent()
        steps = getattr(job.options.evolution, "steps", 0)
        # Noise can hide the error of fixed steps, so sampled rounds also heed the guess.
        blind = purse and self._fixed_steps and self._outcomes
        if blind and phase_steps(self._job, trial.beta) > 2 * steps:
            return _too_coarse(trial)
        try:
            plans = plan_trial(job, purse, trial, self._promise, self._tol)
            seconds = sum(job.backend.seconds(plan) for plan in plans)
            if self._outcomes and (too_long := self._too_long(trial, seconds)):
                return too_long
            outcome = run_trial(job, trial, plans, self._promise, self._failure, self._tol)
        except TooLargeError:
            if not self._outcomes:
                raise
            return f"A round at beta={trial.beta:.3g} has too many times to hold. {self._remedy()}"
        if purse:
            purse.left -= trial.size
        if outcome.contradicts and job.options.free_steps and not self._doubted:
            # The steps get the blame once, before the overlap and the gap do.
            self._doubted, outcome = True, replace(outcome, strain=math.inf)
        if outcome.strain > BREAKING_STRAIN:
            outcome = replace(outcome, interval=self._interval, contradicts=False)
        if purse and np.ptp(outcome.interval) / 2 <= self._tol < outcome.error:
            # The middle of the interval is within tol of both ends, which saves a round.
            outcome = replace(outcome, energy_error=math.inf)
        self._outcomes.append(outcome)
        self._interval = outcome.interval
        if outcome.contradicts:
            return (
                "The data contradict the overlap or the gap that was given, so only the classical "
                "bound holds from below. Lower them."
            )
        if self._width > 0.8 * before and outcome.error > self._tol:
            if self._fixed_steps and (outcome.strain > 0.5 or not purse):
                return _too_coarse(trial)
            if outcome.strain <= 1 and not trial.pinned:
                self._size *= 3
        return None

    def _next_trial(self) -> Trial:
        beta, overlap = self._goal(), self._promise.overlap
        last = self._outcomes[-1] if self._outcomes else None
        # The interval may be this many times 1 / beta wide; a round leaves about 1 + ln(1/p) / 2.
        span = (8 + 3 * math.log(1 / overlap)) * (1 if self._purse else 2)
        beta = min(beta, span / self._width)
        if self._fixed_steps:
            beta = min(beta, 2 * last.trial.beta if last else 1 / self._width)
        if last and last.strain > BREAKING_STRAIN:
            beta = last.trial.beta
        trial = Trial(self._interval, beta, self._steps(beta))
        if self._purse is None:
            return trial
        if last and (size := self._finishing_size(last)):
            beta = last.trial.beta
            return Trial(self._interval, beta, self._steps(beta), size, last.e0)
        left = self._purse.left
        rounds = 1 + math.log(self._width / self._tol, 4)
        # A round too noisy to see the ground state is wasted, so a short budget runs fewer.
        size = math.ceil(max(min(self._size, left / rounds), self._size / 4, self._purse.least))
        return replace(trial, size=left if size > 0.7 * left else size)

    def _goal(self) -> float:
        """Return the beta at which one round should be the last."""
        last = self._outcomes[-1] if self._outcomes else None
        overlap, gap = self._promise.overlap, self._promise.gap or None
        beta = self._shortest
        # Beside a gap, a margin of safety costs only its logarithm.
        while projection_error(beta, overlap, gap) > self._tol / 30 and (
            self._purse or projection_error(beta, overlap) > self._tol / 2
        ):
            beta *= 1.05
        if last is None:
            return min(beta, (1 + math.log(1 / overlap)) / self._tol)
        if last.trial.beta >= beta / 1.06:
            beta = math.inf
        # The error falls as 1 / beta or faster.
        error = 0.65 * self._width if self._purse else 1.5 * last.error
        return min(beta, last.trial.beta * max(error / self._tol, 1.3))

    def _steps(self, beta: float) -> int | None:
        """Return steps that hold the circuit's phase error, t^(order + 1) / steps^order, level."""
        if not self._job.options.free_steps:
            return None
        if not self._outcomes:
            steps = float(phase_steps(self._job, beta))
        else:
            last = self._outcomes[-1]
            # Noise can hide the error of the steps, so sampled rounds never take them down.
            factor = np.clip(last.strain ** (1 / self._order), 1.0 if self._purse else 0.6, 2.5)
            longer = (beta / last.trial.beta) ** (1 + 1 / self._order)
            steps = factor * longer * (last.trial.steps or 0)
        return 2 * math.ceil(max(steps, 4) / 2)

    def _finishing_size(self, last: Outcome) -> int:
        """Return the size at which the last round's energy would reach tol, if that is in hand."""
        assert self._purse is not None
        promise = self._promise
        left_over = projection_error(last.trial.beta, promise.overlap, promise.gap or None)
        if left_over > self._tol / 8 or last.strain > BREAKING_STRAIN:
            return 0
        # With E0 pinned, no shot goes to the second phase of the ancilla.
        variance = last.energy_error**2 * last.trial.size / (1 if last.trial.pinned else 2)
        size = variance * (_SIGMAS / (0.75 * self._tol)) ** 2
        size = max(size, self._purse.least, 1.5 * last.trial.size * last.trial.pinned)
        return math.ceil(size) if size <= self._purse.left else 0

    def _too_long(self, trial: Trial, seconds: float) -> str | None:
        """Stop before a round that is beyond the effort, and early if the last one would be."""
        longer = 1.0 if trial.pinned else max(1.0, self._goal() / trial.beta)
        final = seconds * longer ** (2 + 1 / self._order if self._job.options.free_steps else 1)
        if self._job.affords(final) or self._job.affords(seconds / _TOKEN_EFFORT):
            return None
        cost = f"{final / 3600:.2g} hours" if final > 3600 else f"{final:.3g} seconds"
        beta = longer * trial.beta
        return f"Reaching it would take beta={beta:.3g} and about {cost}. {self._remedy()}"

    def _remedy(self) -> str:
        other = "give gap" if not self._promise.gap else "raise gap if you can"
        if self._purse and self._promise.gap:
            other = "raise total_shots and samples"
        return f"Raise tol or effort, {other}, or start nearer the ground state."

    def _spent(self) -> str:
        return (
            f"The budget is spent; a round needs about {self._size:.2g} shots or pairs of times. "
            "Raise total_shots and samples, or tol."
        )


def _too_coarse(trial: Trial) -> str:
    return (
        f"With the steps fixed, Trotter error takes over at beta={trial.beta:.3g}. Raise the "
        "steps, or leave them to the solver."
    )
