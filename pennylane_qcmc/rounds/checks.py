"""Checks that several questions share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.neighbours import UNRESOLVED
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, Size, judged
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.locating import Location
from pennylane_qcmc.rounds.options import Options

#: Given levels' energies and the most that each may weigh, how far each could move the value.
Effect = Callable[[NDArray[np.float64], NDArray[np.float64]], NDArray[np.float64]]

#: So many standard errors above an exact bound, a value is wrong and not unlucky.
CLEAR = 3.5
# No finite run excludes every faint level. One is taken to be absent if the start's moments give
# no sign of it, and for one of these pairs the lowest level found holds the first weight while
# pilots exclude the second lower down. benchmarks/honesty.py measures how often that is wrong.
_TRUSTED = (0.8, 1.0), (0.6, 0.2), (0.25, 0.07)
# A state that lost this weight is off by its square root, which no default tolerance feels.
_NEGLIGIBLE = 1e-8
# With sampling, a circuit's mean may be off by this share of its noise.
_OF_NOISE = 0.1


def unseen_levels(
    experiment: Experiment, location: Location, effect: Effect, allowed: float
) -> Check:
    """Bound what a level too faint for the pilots, below the one that they found, could do."""
    name, level, moments = "unseen levels", location.level, experiment.moments
    found = min(level.energy if level else location.low, moments.lowest)
    low = experiment.bounds.ground[0]
    top = found - UNRESOLVED / location.beta if location.beta else found
    if top <= low:
        return Check(name, True, 0.0)
    energies = top - (top - low) * np.append(0, np.geomspace(1e-4, 1, 200))
    weights = np.minimum(moments.most_weight(energies), location.blind)
    size, weight = float(effect(energies, weights).max()), float(weights.max())
    if size <= allowed:
        return Check(name, True, size)
    note = (
        f"E0 was located from the samples; a lower level with less than {weight:.2g} of the "
        "start's weight may have been missed."
    )
    agree = level is not None and moments.lowest > level.energy - UNRESOLVED / location.beta
    if level and agree and any(level.weight >= held and weight <= most for held, most in _TRUSTED):
        return Check(name, True, 0.0, note)
    holds = f" The lowest level found holds {level.weight:.2g}." if level else ""
    note += (
        f"{holds} A lower one could move the value by up to {size:.2g}. Raise total_shots and "
        "samples, or start nearer the ground state."
    )
    return Check(name, None, size, note, option="total_shots")


def guessed_steps(options: Options, size: Size) -> Check:
    """Say what the steps should cost, where only perturbation theory has gauged them."""
    if not options.evolution.faithful:  # The question gauges its blocks and steps as a whole.
        return Check("Trotter error", True, 0.0)
    if not options.fixed_steps:
        remedy = "Raise max_gates." if options.max_gates else "Lower tol, or give more steps."
        return Check("Trotter error", True, size, remedy=remedy)
    note = "The steps were given, so their error is estimated in systematic, but not checked."
    return Check("Trotter error", None, size, note, warns=False)


def variational(
    value: float,
    stderr: float,
    ceiling: float,
    what: str,
    remedy: str,
    warns: bool = True,
    option: str = "",
) -> list[Check]:
    """Fail a value that lies clearly above a classical upper bound, which ``what`` names."""
    if not value - CLEAR * stderr > ceiling + 1e-9 * abs(ceiling):
        return []
    note = f"The energy is above {what}. {remedy}"
    return [Check("a lower state", False, value - ceiling, note, warns=warns, option=option)]


def beside_the_start(result: Result, experiment: Experiment) -> list[Check]:
    """Say so if a ground energy from a device is no better than the start's, known beforehand."""
    start, stderr = experiment.bounds.start_energy, result.stderr
    if result.value + stderr < start or experiment.moments.couplings[0] <= 1e-9 * abs(start):
        return []
    how = "does not beat" if result.value >= start else "does not beat, beyond its error bar,"
    note = f"This energy {how} the start's own, {start:.6g}, which takes no quantum device."
    return [
        Check("the start", bool(result.value - CLEAR * stderr <= start), 0.0, note, warns=False)
    ]


def with_truncation(result: Result) -> Result:
    """Report the weight that a simulator dropped, and fail the result if that could matter."""
    parts = result.data.fold("measure") or result.data.parts
    if not (discarded := max(part.discarded for part in parts)):
        return result
    result = replace(result, details={**result.details, "discarded_weight": discarded})
    shots = sum(part.shots for part in parts)
    if discarded <= max(_NEGLIGIBLE, _OF_NOISE**2 / shots if shots else 0):
        return judged(result, Check("truncation", True, 0.0))
    note = (
        f"The device truncated its states, which lost {discarded:.2g} of their weight on average. "
        "The error bar does not cover that. Raise its bond dimension until the value settles."
    )
    return judged(result, Check("truncation", False, note=note))
