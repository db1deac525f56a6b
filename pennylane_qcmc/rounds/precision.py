"""Sampling until the standard error is as small as ``error``.

Pilots and a first measuring round get a part of the shots that a classical prior expects. Each
further round is sized from the error so far and aims a little below the target, so most runs end
after one. No decision looks at the value, which keeps the error bar's coverage.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.ratio import replica_pairs
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.planning.evolutions import Pruned
from pennylane_qcmc.planning.plan import FEWEST_REPLICAS, Plan
from pennylane_qcmc.rounds.frugal import forecasts, frugal_way
from pennylane_qcmc.rounds.options import DEFAULT_CAP, Options
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.rounds.sampler import SHOTS_A_CIRCUIT, Sampler

# The bias that a shallow circuit may be forecast to leave, over ``error``.
_MOST_BIAS = 1.5
# A forecast may be this many times too high before any shot is wasted.
_CAUTION = 3
# Pilots see too little in a smaller budget.
_LEAST_SHOTS = 30_000
# The pilots are run again if the error needs this many times the shots so far.
_FAR_MORE, _SMALL_RUN = 20, 10**6
# A round multiplies the shots by at least and at most this, and by the last while there is no bar.
_LEAST_GROWTH, _MOST_GROWTH, _BLIND_GROWTH = 1.05, 100, 4
# With no cap given, a device runs at most this many circuits.
_MOST_CIRCUITS = 200_000


def cheapest_way(run: Run) -> Run:
    """Return a run for the ground energy, with the optimised filter if that suits ``error``.

    It does where the classical model can vouch for a bias of about ``error``. Elsewhere the
    Lorentz-Gaussian stays, whose pilots check more.
    """
    options, experiment = run.options, run.experiment
    if not options.may_optimise or options.protocol != "ancilla":
        return run
    frugal = run.but(options=options.but(filter="optimised", evolution=Pruned()))
    if run.settled("optimised"):
        return frugal
    if not options.error or run.budget.spent or not forecasts(experiment):
        return run
    allowed, doubt = _MOST_BIAS * options.tolerance, experiment.ground_guess.doubt
    if doubt > allowed:
        return run
    sampler = frugal.sampler([experiment.hamiltonian])
    noise = max(options.error, sampler.expected_error)
    if frugal_way(experiment, frugal.options, frugal.gates, noise).bias + doubt > allowed:
        return run
    run.decide("optimised", True)
    return frugal


def aimed(run: Run, sampler: Sampler, norm: float) -> Run:
    """Return the run with a budget for its pilots and first round, where ``error`` is given.

    ``norm`` is the denominator to expect from a start that lies all in the lowest level.
    """
    if (error := run.options.error) is None:
        return run
    weight = max(float(run.experiment.moments.quadrature[1][0]), 0.5)
    needed = max(sampler.cost / (norm * weight * error) ** 2, run.budget.expected)
    if not run.options.capped and needed > _most_shots(run):
        raise TooLargeError(
            f"error={error:g} needs about {needed:.1e} shots or more. Give total_shots to allow so "
            "many, or ask for a larger error."
        )
    budget, least = run.budget, max(_LEAST_SHOTS, 10 * sampler.least(locates=True))
    expected = run.decide("expected shots", math.ceil(min(budget.total, max(needed, least))))
    first = expected if expected >= budget.total else max(expected // _CAUTION, least)
    # A run file may have spent more than that, under a budget of shots.
    total = min(budget.total, max(first, 2 * budget.spent))
    return run.but(budget=replace(budget, total=total, expected=max(expected, total)))


def begun_again(run: Run, so_far: Callable[[], Result]) -> Run | None:
    """Return a fresh stage, if the pilots were sized for a far smaller job than this proves to be.

    Their filter would leave a bias of many times ``error``. On the engine, where shots are
    free, a small run is also begun again if it fails a check for want of shots.
    """
    if not (expected := run.settled("begin again")):
        if not run.options.error:
            return None
        result, budget = so_far(), run.budget
        growth = (largest_error(result) / run.options.error) ** 2
        growth = growth if math.isfinite(growth) else _FAR_MORE
        starved = result.converged is False and any("total_shots" in n for n in result.notes)
        retries = starved and run.planner.free_circuits and budget.spent < _SMALL_RUN
        wanted = budget.spent * max(growth, _FAR_MORE * retries)
        if not run.options.capped and wanted > _most_shots(run):
            return None
        if (expected := math.ceil(min(wanted, budget.total))) < _FAR_MORE * budget.spent:
            return None
        run.decide("begin again", expected)
    return run.but(budget=replace(run.budget, expected=expected), stage=f"{run.stage}again-")


def further_round(run: Run, plan: Plan, so_far: Result) -> Plan | None:
    """Return more of ``plan``, if the standard error is still too large and the cap leaves room."""
    assert run.options.error is not None and plan.sampling is not None
    if (stderr := largest_error(so_far)) <= run.options.error:
        return None
    pairs, each = (
        replica_pairs(so_far.data.fold("measure")),
        plan.sampling.slots * plan.sampling.shots,
    )
    # The error bar is itself uncertain by this share.
    margin = (2 * len(pairs)) ** -0.5
    growth = ((1 + margin) * stderr / run.options.error) ** 2
    growth = growth if math.isfinite(growth) else _BLIND_GROWTH
    drawn = int(pairs.sum())
    if not run.options.capped and growth * drawn * each > _most_shots(run):
        return None
    # Pairs count alike in the sums, so each has to get as many shots as before.
    wanted = math.ceil((np.clip(growth, _LEAST_GROWTH, _MOST_GROWTH) - 1) * drawn)
    # A part of an enumeration would bring back the noise of drawing the times.
    least = plan.sampling.pairs if plan.sampling.enumerated else FEWEST_REPLICAS
    more = min(max(wanted, least), run.budget.left // each)
    if more < least:
        return None
    return run.sampler(plan.observables).resized(plan, more * each, more)


def largest_error(result: Result) -> float:
    """Return the largest standard error of a result's values."""
    return float(np.max(np.nan_to_num(result.stderr, nan=np.inf, posinf=np.inf), initial=0))


def reached(result: Result, options: Options) -> list[Check]:
    """Return a failed check if the shots ran out before ``error`` was reached."""
    if options.error is None or (stderr := largest_error(result)) <= options.error:
        return []
    note = f"The standard error is {stderr:.2g}, above error={options.error:g}. Raise total_shots"
    if math.isfinite(stderr):
        note += f" to about {1.2 * result.data.total_shots * (stderr / options.error) ** 2:.1e}"
    return [Check("the error asked for", False, 0.0, f"{note}.")]


def _most_shots(run: Run) -> int:
    return DEFAULT_CAP if run.planner.free_circuits else _MOST_CIRCUITS * SHOTS_A_CIRCUIT
