"""One round of the iterative solver: run it, gauge its Trotter error, and see what it allows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.enclosure import Array, Promise, Readings, enclose
from pennylane_qcmc.planning.basis import Basis, Filter
from pennylane_qcmc.planning.evolutions import Trotter
from pennylane_qcmc.planning.grid import Range
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.solvers.job import Job
from pennylane_qcmc.solvers.purse import Purse

# The error left in n steps is a third of the change from n / 2 at second order and all of it at
# first, but only for small errors. Twice that is allowed for.
_ERROR_PER_CHANGE = {1: 2.0, 2: 2 / 3}
# The share of the ground state's peak by which halving the steps should change the norm.
_NORM_CHANGE = 0.09
#: Beyond this strain the change saturates, and no longer says how large the error is.
BREAKING_STRAIN = 2.5
# The phase by which a product formula may turn a level in a time beta.
_PHASE = 0.01


@dataclass(frozen=True)
class Trial:
    """A round to run: over all of ``interval``, or with every shot at one ``e0``."""

    interval: Range
    beta: float
    steps: int | None = None
    size: int = 0
    e0: float | None = None

    @property
    def pinned(self) -> bool:
        """Whether only one E0 is measured."""
        return self.e0 is not None

    @property
    def e0s(self) -> Array:
        """Where the filter is read."""
        if self.e0 is not None:
            return np.array([self.e0])
        low, high = self.interval
        count = 4 + math.ceil(2 * self.beta * (high - low))
        return np.linspace(low - 1 / self.beta, high + 0.5 / self.beta, count)


@dataclass(frozen=True)
class Outcome:
    """What a round found.

    Attributes:
        energy: The filtered state's energy at ``e0``.
        strain: The Trotter error over what the round could well bear.
        contradicts: Whether no energy fits the data, the overlap and the gap together.
    """

    trial: Trial
    data: Correlations
    interval: Range
    e0: float
    energy: float
    energy_error: float
    total_shots: int
    samples: int
    strain: float = 0.0
    contradicts: bool = False

    @property
    def estimate(self) -> tuple[float, float]:
        """The energy if it is sharper than the interval, else the middle; and a standard error."""
        low, high = self.interval
        energy = float(np.clip(self.energy, low, high)) if self.energy_error < np.inf else high
        if not self.data.sampled:
            return energy, 0.0
        if 4 * self.energy_error <= high - low:
            return energy, self.energy_error
        return (low + high) / 2, (high - low) / 4

    @property
    def error(self) -> float:
        """The distance from the estimate to the further end of the interval."""
        return max(abs(self.estimate[0] - end) for end in self.interval)


def phase_steps(job: Job, beta: float) -> int:
    """Guess the Trotter steps that keep a level's peak in place, in a filter of width 1 / beta."""
    order = getattr(job.options.evolution, "order", 2)
    for_state = job.scales.steps(beta, order, 0.02, of_state=True)
    return max(job.scales.peak_steps(beta, _PHASE), for_state)


def plan_trial(
    job: Job, purse: Purse | None, trial: Trial, promise: Promise, tol: float
) -> list[Plan]:
    """Plan the round, and for a product formula the same again with half the steps."""
    beta, e0s, evolution = trial.beta, trial.e0s, job.options.with_steps(trial.steps)
    # What the grid lets through from high levels must not count beside a faint ground state.
    span = max(promise.top - e0s[0], tol)
    tolerance = min(1e-5, 1e-3 * math.sqrt(promise.overlap * tol / span))
    grid = job.grid([beta], 2 * beta, (float(e0s[0]), float(e0s[-1])), max(tolerance, 1e-11))
    evolutions = [evolution]
    if isinstance(evolution, Trotter) and evolution.steps:
        evolutions.append(replace(evolution, steps=evolution.steps // 2))
    if purse is None:
        plan = job.quadrature_plan("measure", grid, [beta], evolution, [job.hamiltonian])
        plans = [plan, replace(plan, evolution=evolutions[-1])][: len(evolutions)]
    else:
        basis, wanted = Basis.window(grid, [beta]), [Filter.plain(beta, e0) for e0 in e0s[:2]]
        spare = trial.size // 4 * (len(evolutions) - 1)
        sizes = (trial.size - spare, spare)
        plans = [purse.plan(basis, e, wanted, n) for e, n in zip(evolutions, sizes, strict=False)]
    return [plans[0], *(replace(plan, label=job.label("check")) for plan in plans[1:])]


def run_trial(
    job: Job, trial: Trial, plans: list[Plan], promise: Promise, failure: float, tol: float
) -> Outcome:
    """Run a round's plans and narrow its interval."""
    fine, *others = (Readings.of(job.run(plan, trial.beta), trial.e0s) for plan in plans)
    coarse, e0s = others[0] if others else fine, fine.e0s
    factor = _ERROR_PER_CHANGE[getattr(plans[0].evolution, "order", 2)]
    norm_changes = np.abs(fine.norms - coarse.norms)
    changes = np.where(np.isfinite(coarse.errors), np.abs(fine.energies - coarse.energies), np.inf)
    slack = factor * _with_neighbours(norm_changes), factor * changes
    if others and not fine.data.sampled:
        # With no error bar around it, a change that is small by accident would decide alone.
        slack = (
            np.maximum(slack[0], _NORM_CHANGE / 3 * fine.norms),
            np.maximum(factor * _with_neighbours(changes), tol / 4),
        )
    interval = enclose(trial.interval, fine, promise, failure, slack)
    low, high = interval or _fallback(job, fine, failure)
    if fine.data.sampled and interval:
        # The norms pick this E0, so that the energy's own noise does not.
        best = int(np.abs(e0s - (low + high) / 2 + 0.25 / trial.beta).argmin())
    else:
        best = int((fine.energies + 3 * fine.errors).argmin())
    near = e0s <= max(high + 1 / trial.beta, e0s[0])
    peak = max(np.maximum(fine.norms, coarse.norms)[near].max(), promise.overlap / 4)
    clear = norm_changes - 2.5 * np.hypot(fine.norm_errors, coarse.norm_errors)
    strain = clear[near].max() / (_NORM_CHANGE * peak)
    if np.isfinite(noise := np.hypot(fine.errors, coarse.errors)[best]):
        share = (slack[1][best] - 3 * factor * noise) / max(high - low, tol)
        strain = max(strain, min(3 * share, BREAKING_STRAIN))
    return Outcome(
        trial,
        fine.data,
        (low, high),
        float(e0s[best]),
        float(fine.energies[best]),
        float(fine.errors[best]),
        sum(plan.total_shots for plan in plans),
        sum(plan.sampling.pairs for plan in plans if plan.sampling),
        max(float(strain), 0.0),
        interval is None,
    )


def _with_neighbours(changes: Array) -> Array:
    """A shifted curve crosses its old self at some E0, so each takes its neighbours' change too."""
    padded = np.pad(changes, 1)
    return np.max([padded[:-2], padded[1:-1], padded[2:]], axis=0)


def _fallback(job: Job, found: Readings, failure: float) -> Range:
    """Return the interval that holds whatever the overlap and the gap."""
    low, high = job.backend.bounds.ground
    energies = found.energies + found.sigmas(failure) * found.errors
    return low, float(np.clip(energies.min(), low, high))
