"""Checks that several estimands share."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.neighbours import UNRESOLVED
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.locating import Sighting
from pennylane_qcmc.rounds.run import Run

#: Given levels' energies and the most that each may weigh, how far each could move the value.
Effect = Callable[[NDArray[np.float64], NDArray[np.float64]], NDArray[np.float64]]

#: So many standard errors above an exact bound, a value is wrong and not unlucky.
CLEAR = 3.5
# No finite run excludes every faint level. One is taken to be absent if the start's moments give
# no sign of it, and for one of these pairs the lowest level found holds the first weight while
# pilots exclude the second lower down. benchmarks/honesty.py measures how often that is wrong.
_TRUSTED = (0.8, 1.0), (0.6, 0.2), (0.25, 0.07)


def unseen_levels(
    experiment: Experiment, sighting: Sighting, effect: Effect, allowed: float
) -> Check:
    """Bound what a level too faint for the pilots, below the one that they found, could do."""
    name, level, moments = "unseen levels", sighting.level, experiment.moments
    found = min(level.energy if level else sighting.low, moments.lowest)
    low = experiment.bounds.ground[0]
    top = found - UNRESOLVED / sighting.beta if sighting.beta else found
    if top <= low:
        return Check(name, True, 0.0)
    energies = top - (top - low) * np.append(0, np.geomspace(1e-4, 1, 200))
    weights = np.minimum(moments.most_weight(energies), sighting.blind)
    size, weight = float(effect(energies, weights).max()), float(weights.max())
    if size <= allowed:
        return Check(name, True, size)
    note = (
        f"E0 was located from the samples; a lower level with less than {weight:.2g} of the "
        "start's weight may have been missed."
    )
    agree = level is not None and moments.lowest > level.energy - UNRESOLVED / sighting.beta
    if level and agree and any(level.weight >= held and weight <= most for held, most in _TRUSTED):
        return Check(name, True, 0.0, note)
    holds = f" The lowest level found holds {level.weight:.2g}." if level else ""
    note += (
        f"{holds} A lower one could move the value by up to {size:.2g}. Raise total_shots and "
        "samples, or start nearer the ground state."
    )
    return Check(name, None, size, note)


def guessed_steps(run: Run, size: float) -> Check:
    """Say what the steps should cost, where only perturbation theory has gauged them."""
    if not run.options.evolution.faithful:  # The estimand gauges its blocks and steps as a whole.
        return Check("Trotter error", True, 0.0)
    if not run.options.fixed_steps:
        return Check("Trotter error", True, size, remedy="Lower tol, or give more steps.")
    note = "The steps were given, so their error is estimated in systematic, but not checked."
    return Check("Trotter error", None, size, note, warns=False)


def variational(
    value: float, stderr: float, ceiling: float, what: str, remedy: str, warns: bool = True
) -> list[Check]:
    """Fail a value that lies clearly above a classical upper bound, which ``what`` names."""
    if not value - CLEAR * stderr > ceiling + 1e-9 * abs(ceiling):
        return []
    note = f"The energy is above {what}. {remedy}"
    return [Check("a lower state", False, value - ceiling, note, warns=warns)]
