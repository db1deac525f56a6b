"""Excited states, from filters at several E0 over the same correlations."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import doubted
from pennylane_qcmc.estimation.excited import (
    MIN_WEIGHT,
    Spectrum,
    excited_estimate,
    read_min_weight,
    spectrum,
)
from pennylane_qcmc.estimation.peaks import Peaks
from pennylane_qcmc.estimation.ratio import SIGNIFICANT
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.planning.basis import Basis, Filter
from pennylane_qcmc.planning.evolutions import Trotter
from pennylane_qcmc.planning.grid import Range
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.solvers.job import Job, with_pilots
from pennylane_qcmc.solvers.options import Options
from pennylane_qcmc.solvers.spending import TOLERANCE, Spender
from pennylane_qcmc.solvers.trial import phase_steps

# A window's width times tau: what is aimed for, and the most whose filters can be held.
_WINDOW, _WIDEST_SAMPLED, _WIDEST = 80, 300, 1200
_SURVEY_SHARE, _CHOOSING_SHARE = 0.08, 0.2
_MOST_ROUNDS, _MOST_SURVEYS, _LONGER = 16, 3, 8
_GRID_TOLERANCE = 1e-6


def excited_states(
    problem: Any, n: int, *, min_weight: float = MIN_WEIGHT, **options: Any
) -> Result:
    """Return the ``n`` lowest levels that the start reaches, rising, the ground state included.

    A level is reached if the start's probability in it is at least ``min_weight``; those
    probabilities are in ``details["weights"]``. A degenerate level counts once. If the start
    reaches fewer than ``n``, the result is shorter and a ``QCMCWarning`` says so.

    Args:
        problem: A ``Problem``, a Hamiltonian, or a PySCF molecule or SCF object.
        **options: As for ``ground_state``, without ``e0``, ``subspace`` and ``ancilla_phase``.

    >>> import pennylane_qcmc as qcmc
    >>> result = excited_states(qcmc.ising(4, 1.2), 2)
    >>> result.value.round(3), result.details["weights"].round(2)
    (array([-5.408, -2.008]), array([0.85, 0.12]))
    """
    n, min_weight = checks.whole("n", n), read_min_weight(min_weight)
    given = {name: value for name, value in options.items() if value is not None}
    checked = Options.read(given, "excited_states", without=("e0", "subspace", "ancilla_phase"))
    if checked.beta is not None:
        checks.positive("beta", checked.beta)
    task = {"solver": "excited_states", "n": n, "min_weight": min_weight}
    with Job.open(as_problem(problem), checked, task) as job:
        return job.conclude((_sample if checked.sampled else _settle)(job, n, min_weight))


def _settle(job: Job, n: int, min_weight: float) -> Result:
    """Double beta and shorten the step until two rounds in a row give the same levels."""
    options, given, tol = job.options, job.options.given_beta, job.options.tolerance
    window = _everything(job)
    beta = min(given or job.scales.beta(tol), _WINDOW / 2 / (window[1] - window[0] or tol))
    steps = getattr(job.guess_evolution(beta, tol), "steps", None) or 1
    data, whole = _cover(job, n, min_weight, window, beta, steps)
    fixed = isinstance(options.evolution, Trotter) and not options.free_steps
    change, trouble = math.inf, None
    for _ in range(_MOST_ROUNDS):
        if beta == given and not options.free_steps:
            break
        longer = min(2 * beta, given or math.inf)
        # The step shrinks too, so one comparison tests both the resolution and the formula.
        finer = math.ceil(steps * (longer / beta if longer > beta else math.sqrt(2)) * math.sqrt(2))
        window = _occupied(whole, n, min_weight, 2 / beta) or window
        before = job.seconds
        try:
            closer = _cover(job, n, min_weight, window, longer, finer)
        except TooLargeError:
            if given and beta < given:
                raise
            trouble = (
                "a larger beta has too many filters to hold. Raise tol or min_weight, or lower n"
            )
            break
        last, change = change, _change(whole, closer[1], n, min_weight)
        if fixed and not given and last < change:
            change, trouble = last, "a larger beta is worse. Raise the steps, or leave them out"
            break
        (data, whole), checked, beta, steps = closer, not given or beta == given, longer, finer
        if checked and change <= tol / 2:
            break
        if (not given or beta == given) and not job.affords(6 * (job.seconds - before)):
            trouble = "the effort is spent. Raise effort, tol or min_weight, or lower n"
            break
    else:
        trouble = f"{_MOST_ROUNDS} rounds were not enough. Raise tol or min_weight, or lower n"
    result = excited_estimate(data, n, min_weight)
    if trouble is None:
        checked = not (given or fixed)
        return replace(result, converged=checked or None) if result.converged is None else result
    moved = f"moved them by {change:.2g}" if change < math.inf else "changed which they are"
    message = f"The levels have not settled to tol={tol:g}: the last round {moved}, and {trouble}."
    return doubted(result, message)


def _cover(
    job: Job, n: int, min_weight: float, window: Range, beta: float, steps: int
) -> tuple[Correlations, Spectrum]:
    """Run a round, and again with a higher top for as long as a wanted level may lie above."""
    low, high, top = window[0] - 2 / beta, window[1] + 2 / beta, _everything(job)[1]
    tau = job.options.tau if beta == job.options.given_beta and job.options.tau else 2 * beta
    while True:
        _require_room((low, high), tau, _WIDEST)
        # Beta 0 is the start itself, whose overlaps are the weights.
        grid = job.grid([beta], tau, (low, high), _GRID_TOLERANCE)
        evolution = job.options.with_steps(steps)
        plan = job.quadrature_plan("measure", grid, [0, beta], evolution, [job.hamiltonian])
        data = job.run(plan, beta)
        whole = spectrum(data)
        enough = len(whole.lowest(n, min_weight).energies) == n
        if enough or whole.elsewhere < min_weight or high > top:
            return data, whole
        high = min(2 * high - low, top + 2 / beta)


def _occupied(whole: Spectrum, n: int, min_weight: float, pad: float) -> Range | None:
    """Return the energies in which the next round has to look."""
    seen, wanted = whole.lowest(1, min_weight / 100), whole.lowest(n, min_weight)
    if not len(seen.energies):
        return None
    last = np.sum(1 - np.cumsum(whole.weights) > min_weight / 2)
    top = wanted.energies[-1] if len(wanted.energies) == n else whole.energies[: last + 1][-1]
    return float(seen.energies[0]) - pad, float(top) + pad


def _change(old: Spectrum, new: Spectrum, n: int, min_weight: float) -> float:
    """Return how far the levels moved, or infinity if they are not the same levels."""
    old, new = old.lowest(n, min_weight), new.lowest(n, min_weight)
    if len(old.weights) != len(new.weights) or not np.allclose(old.weights, new.weights, 0.05, 0):
        return math.inf
    return float(np.abs(old.energies - new.energies).max(initial=0))


def _sample(job: Job, n: int, min_weight: float) -> Result:
    """Survey the whole spectrum, locate the levels on a pilot, and measure on fresh shots."""
    options, given = job.options, job.options.given_beta
    spender = Spender(job, [job.hamiltonian], locates=True)
    # Depth costs no shots and parts close levels, so beta goes well beyond a ground state's.
    longest = given or _LONGER * job.scales.beta(spender.expected_error() / 4 or options.tolerance)
    low, high = _everything(job)
    for _ in range(_MOST_SURVEYS):
        width = high - low or options.tolerance
        beta = min(longest, _WINDOW / 2 / width)
        basis = _basis(job, (low - 2 / beta, high + 2 / beta), beta, 2 * beta)
        evolution = options.with_steps(phase_steps(job, beta))
        peaks = Peaks.of(spender.pilot("locate", _SURVEY_SHARE, basis, beta, evolution))
        # A false peak only widens the window, and a spare one allows for a peak that will split.
        possible, sure = peaks.above(min_weight / 2, 2.5), peaks.above(min_weight, SIGNIFICANT)
        if len(possible):
            top = sure[n] if len(sure) > n else possible[-1]
            low, high = max(low, possible[0] - 2 / beta), min(high, top + 2 / beta)
        if high - low > 0.6 * width or longest * (high - low) < _WINDOW:
            break
    beta = given or min(longest, _WINDOW / (high - low or options.tolerance))
    window = low - 2 / beta, high + 2 / beta
    basis = _basis(job, window, beta, options.tau or 2 * beta)
    evolution = options.with_steps(phase_steps(job, beta))
    pilot = spender.pilot("choose", _CHOOSING_SHARE, basis, beta, evolution)
    plan = spender.final_plan(basis, evolution, [Filter.plain(beta, e0) for e0 in window])
    data = with_pilots(spender.measure(plan, beta), [pilot])
    result = replace(excited_estimate(data, n, min_weight), total_shots=spender.spent)
    checked = not given and (options.free_steps or not isinstance(evolution, Trotter))
    # Noise can hide a level, so finding fewer than were asked for settles nothing.
    checked = checked and len(result.value) == n
    converged = (checked or None) if result.converged is None else result.converged
    return replace(result, converged=converged)


def _basis(job: Job, window: Range, beta: float, tau: float) -> Basis:
    _require_room(window, tau, _WIDEST_SAMPLED)
    return Basis.window(job.grid([beta], tau, window, 10 * TOLERANCE), [beta])


def _everything(job: Job) -> Range:
    return job.backend.bounds.ground[0], job.backend.bounds.frequencies[1]


def _require_room(window: Range, tau: float, most: float) -> None:
    if (width := window[1] - window[0]) * tau > most:
        raise TooLargeError(
            f"The levels spread over {width:.3g} in energy, which at tau={tau:g} takes too many "
            f"filters. Lower n, or take beta below {most / width / 2:.2g} and leave tau out."
        )
