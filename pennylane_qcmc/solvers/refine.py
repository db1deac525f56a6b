"""The noiseless ground state: raise beta and the steps until the energy has settled."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import doubted, energy_result, evaluate
from pennylane_qcmc.estimation.locate import FAINTEST, weight_up_to
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.scan import choose_filter
from pennylane_qcmc.planning.basis import Filter, subspace_betas
from pennylane_qcmc.planning.evolutions import Trotter
from pennylane_qcmc.solvers.job import Job
from pennylane_qcmc.solvers.options import Options
from pennylane_qcmc.solvers.survey import Survey, scout

DEFAULT_SUBSPACE = 8
_MOST_ROUNDS = 40
# A round this cheap is worth running only to challenge an answer that looks settled.
_CHEAP_SECONDS = 0.5
_MOST_TIMES = 40_000
# A level this many times 1 / beta lower is not missed for want of beta.
_RESOLVED = 12


@dataclass(frozen=True)
class _Rung:
    """The energy at one beta and number of steps.

    ``excess`` is how far it lies above the best state in the same data. Both are upper bounds on
    the ground-state energy, so the error is at least that.
    """

    beta: float
    steps: int
    energy: float
    excess: float
    data: Correlations
    chosen: Filter


def settle_ground_state(job: Job) -> Result:
    """Return the ground-state energy by quadrature, refining whatever was left to choose."""
    ladder, options = _Ladder(job), job.options
    notes: tuple[str, ...] = ()
    if isinstance(options.evolution, Trotter) and not options.free_steps:
        rung, trouble, checked = *ladder.best_at_fixed_steps(), False
    else:
        rung, trouble = ladder.climb()
        if options.e0 is None and options.free_steps and _may_have_leaked(job, rung):
            level = scout(job, rung.beta, sifts=True).energy
            if level > rung.energy + max(options.tolerance, 0.2 / rung.beta):
                notes = (
                    f"Trotter error leads to a lower state, near {rung.energy:.6g}, that the start "
                    "does not overlap. It was passed over.",
                )
                # A subspace would amplify the leak, and a plain filter on the level damps it.
                ladder = _Ladder(job, options.but(e0=level, subspace=options.subspace or 1), level)
                rung, trouble = ladder.climb()
        # Data that end too early cannot show that beta is too small.
        free = options.beta is None and options.tau is None
        checked = free or min(rung.beta, rung.data.tau) >= job.scales.beta(options.tolerance) / 4
    result = energy_result(rung.data, rung.chosen, ladder.subspace)
    result = replace(result, notes=(*result.notes, *notes))
    if trouble is None:
        return replace(result, converged=checked or None) if result.converged is None else result
    message = f"The energy has not settled to tol={options.tolerance:g}: {trouble}"
    return doubted(result, message, warns=options.chooses)


def _may_have_leaked(job: Job, rung: _Rung) -> bool:
    """Say whether the state that was found is faint enough to be Trotter error's doing."""
    if not (rung.beta and math.isfinite(rung.energy) and job.affords(2 * job.seconds)):
        return False
    return weight_up_to(rung.data, rung.energy + 0.1 / rung.beta) < FAINTEST


class _Ladder:
    """Energies at doubling betas and steps. ``floor`` is the lowest level that the start has."""

    def __init__(self, job: Job, options: Options | None = None, floor: float = -math.inf) -> None:
        self._job, self._options, self._floor = job, options or job.options, floor
        self._survey = Survey(job, self._options.e0)
        self._tol = job.options.tolerance
        self.subspace = self._options.subspace or DEFAULT_SUBSPACE
        self._rungs: dict[tuple[float, int], _Rung] = {}
        self._seconds: dict[tuple[float, int], float] = {}

    def climb(self) -> tuple[_Rung, str | None]:
        """Return a rung that agrees with half its beta and half its steps, or else the best."""
        options, tol = self._options, self._tol
        beta = self._first_beta()
        here = self._rung(beta, self._first_steps(beta))
        # Halving the step cuts the error by 4 or more at first order, and 16 at second.
        allowed = tol / (1 if getattr(options.evolution, "order", 2) == 2 else 2)
        while math.isfinite(here.energy):
            half = here.steps // 2
            drift = trotter = 0.0
            if options.beta is None:
                drift = self._rung(here.beta / 2, half).energy - here.energy
            if options.free_steps and not drift > 8 * tol:
                trotter = abs(self._rung(here.beta, half).energy - here.energy)
                trotter = max(trotter, self._floor - here.energy)
            short = not (drift <= tol / 4 and here.excess <= tol / 2)
            if not trotter <= allowed or (here.excess > tol / 2 and trotter > 3 * here.excess):
                move = here.beta, 2 * here.steps
                why = f"doubling the steps to {here.steps} moved it by {trotter:.2g}"
            elif here.excess > tol / 2 and here.excess * here.beta > _RESOLVED:
                return here, self._out_of_reach(here)
            elif short and options.beta is None:
                move = 2 * here.beta, 2 * here.steps
                why = f"at beta={here.beta:g} it is still falling by {max(drift, here.excess):.2g}"
            elif short:
                return here, self._too_short(here)
            elif (challenger := self._challenger(here)) is None:
                return here, None
            else:
                here = challenger
                continue
            if (moved := self._attempt(here, *move)) is None:
                best = min(self._rungs.values(), key=lambda rung: rung.energy)
                return best, f"{why}. {self._remedy(move[0] > here.beta)}"
            here = moved
        best = min(self._rungs.values(), key=lambda rung: rung.energy)
        return best, f"at beta={here.beta:g} the norm is lost. Bring e0 nearer, or leave it out."

    def best_at_fixed_steps(self) -> tuple[_Rung, str | None]:
        """Return the best beta. Too large a beta takes too long a step, and the energy rises."""
        here = self._rung(self._first_beta(), 0)
        if self._options.beta is not None:
            return here, self._too_short(here) if here.excess > self._tol else None
        for factor in (2.0, 0.5):
            start = here
            while (
                rung := self._attempt(here, factor * here.beta, 0)
            ) and rung.energy < here.energy:
                here, gain = rung, here.energy - rung.energy
                if gain < self._tol / 4:
                    return here, self._too_coarse(here) if here.excess > self._tol else None
            if here is not start:
                break
        neighbours = [self._rungs.get((factor * here.beta, 0)) for factor in (2.0, 0.5)]
        flat = any(rung and rung.energy - here.energy < self._tol for rung in neighbours)
        return here, None if flat and here.excess <= self._tol else self._too_coarse(here)

    def _first_beta(self) -> float:
        options = self._options
        if options.given_beta is not None:
            return options.given_beta
        beta = self._job.scales.beta(self._tol) / (2 if self.subspace > 1 else 1)
        beta = min(beta, self._largest_beta() / 16)
        # One weak coupling can ask for a vast beta. Start where there is effort left to climb.
        trial = min(beta, self._job.scales.beta(math.inf))
        evolution = options.with_steps(self._first_steps(trial))
        seconds = self._job.backend.seconds(self._survey.plan([trial], 2 * trial, evolution))
        while beta > trial and not self._job.affords(64 * seconds * (beta / trial) ** 2):
            beta /= 2
        return float(f"{beta:.3g}")

    def _first_steps(self, beta: float) -> int:
        """Return an even first guess. A subspace mends much of the Trotter error."""
        error = self._tol * (8 if self.subspace > 1 else 1)
        guess = getattr(self._job.guess_evolution(beta, error), "steps", None) or 1
        return max(4, 2 * math.ceil(guess / 2))

    def _largest_beta(self) -> float:
        low, high = self._job.backend.bounds.frequencies
        by_tau = 4 * self._options.tau if self._options.tau else math.inf
        return min(by_tau, _MOST_TIMES * self._options.effort / (1.5 * (high - low) or 1e-300))

    def _rung(self, beta: float, steps: int) -> _Rung:
        key = beta, steps if self._options.free_steps else 0
        if key not in self._rungs:
            options, before = self._options, self._job.seconds
            betas = subspace_betas(beta, self.subspace)
            data, best = self._survey.run(betas, options.tau_for(beta), options.with_steps(steps))
            chosen = choose_filter(data, beta, options.e0, self.subspace)
            found = evaluate(data, chosen)
            energy = math.inf if found.lost else float(found.values[0]) + data.constants[0]
            excess = energy - max(best, self._floor)
            self._rungs[key] = _Rung(beta, steps, energy, excess, data, chosen)
            self._seconds[key] = self._job.seconds - before
        return replace(self._rungs[key], steps=steps)

    def _cost(self, here: _Rung, beta: float, steps: int) -> float:
        """Scale a rung's cost: the number of times grows as beta."""
        finer = steps / here.steps if self._options.free_steps else 1
        known = self._seconds[here.beta, here.steps if self._options.free_steps else 0]
        return known * finer * (beta / here.beta if here.beta else 1)

    def _attempt(self, here: _Rung, beta: float, steps: int) -> _Rung | None:
        """Return a further rung, unless it is beyond the bounds on effort or memory."""
        if (
            len(self._rungs) >= _MOST_ROUNDS
            or here.beta < beta > self._largest_beta()
            or not self._job.affords(self._cost(here, beta, steps))
        ):
            return None
        try:
            return self._rung(beta, steps)
        except TooLargeError:
            return None

    def _challenger(self, here: _Rung) -> _Rung | None:
        """Return a much longer and finer rung if one is cheap and finds a clearly lower energy."""
        for longer in (8, 4, 2) if self._options.beta is None else ():
            beta, steps = longer * here.beta, 2 * longer * here.steps
            if (
                self._cost(here, beta, steps) <= _CHEAP_SECONDS
                and beta <= self._largest_beta() / 20
            ):
                rung = self._attempt(here, beta, steps)
                if rung and rung.energy - rung.excess < here.energy - self._tol / 2:
                    return rung
                break
        return None

    def _remedy(self, longer: bool) -> str:
        if longer and self._options.tau:
            return "Raise tau, or leave it out."
        what = "a larger beta or subspace" if longer else "more steps"
        return f"Raise effort or tol, give {what}, or start nearer the ground state."

    def _out_of_reach(self, rung: _Rung) -> str:
        remedy = "Start from a state that overlaps it more"
        return (
            f"the data show a lower state, at {rung.energy - rung.excess:.6g} or below, that the "
            f"filter cannot reach. {remedy if self._options.e0 is None else 'Lower e0'}."
        )

    def _too_short(self, rung: _Rung) -> str:
        return (
            f"the same data hold a state that is lower by {rung.excess:.2g}. Raise beta or "
            "subspace, or leave them to the solver."
        )

    def _too_coarse(self, rung: _Rung) -> str:
        return (
            f"with the steps fixed, beta={rung.beta:g} is the best there is, and others give "
            "other values. Raise the steps, or leave them to the solver."
        )
