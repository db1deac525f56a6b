"""Where a spectral density begins, from its means under Gaussians.

Levels have positive weights, so the foot of a broad peak shows where they begin far more sharply
than the Gaussians' width. The onset is pushed up for as long as such weights still fit the data.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.ratio import SIGNIFICANT
from pennylane_qcmc.estimation.spectra import weights_near
from pennylane_qcmc.filters import Gaussian

Array = NDArray[np.float64]

#: The centres of the Gaussians lie a width apart, and reach so many widths from a level.
TAIL = 4
#: Levels are sought up to so many widths above the first.
WINDOW = 12
# No mean is trusted beyond this share of itself, for the spacing of the trial levels.
_TRUST = 1e-3
# The rise in chi-squared that rules an onset out: three standard errors, each counted 2.5 times
# because neighbouring Gaussians share their noise.
_RULED_OUT = 2.5 * 3**2
# Trial levels lie this many widths apart, which gives any level's peak to a part in 2,000.
_SPACING = 0.06


class Levels(NamedTuple):
    """Rising energies and their weights in some state."""

    energies: Array
    weights: Array


def measured_onset(data: Correlations) -> float:
    """Return how low the first level that a round on Gaussians shows may lie; infinity if none.

    ``onset`` finds the highest that the noise allows, and it allows as much the other way.
    """
    centres = np.arange(*data.e0_range, 1 / data.tau)
    values, errors = _means(data, centres)
    if not (seen := values > SIGNIFICANT * errors).any():
        return np.inf
    near = slice(max(0, seen.argmax() - TAIL), seen.argmax() + 2 * TAIL)
    highest = onset(centres[near], values[near], errors[near], 1 / data.tau).energies[0]
    # Moving a peak by d widths adds about (d height / error)^2 to chi-squared.
    leeway = _RULED_OUT**0.5 / np.max(values[near] / errors[near])
    return float(highest - 2 * leeway / data.tau)


def measured_levels(data: Correlations, energy: float) -> Levels:
    """Return the level near ``energy`` that such a round shows, and then the levels above it."""
    # An energy that is lost in noise may lie outside the spectrum, where the round did not look.
    energy = float(np.clip(energy, *data.e0_range))
    centres = energy + np.arange(-TAIL, WINDOW + 1) / data.tau
    centres = centres[(centres >= data.e0_range[0]) & (centres <= data.e0_range[1])]
    values, errors = _means(data, centres)
    energies, weights = onset(centres, values, errors, 1 / data.tau, energy)
    # A level may hide in the noise, and what the window does not show lies beyond it.
    weights[1] += errors[-1]
    weights[-1] = 1 - weights[:-1].sum()
    return Levels(energies, weights.clip(0, 1))


def _means(data: Correlations, centres: Array) -> tuple[Array, Array]:
    values, errors = weights_near(data, [Gaussian(1 / data.tau, (e0,)) for e0 in centres])
    return values, errors + _TRUST * np.abs(values) + 10 * data.parts[0].basis.grid.tolerance


def onset(
    centres: Array, values: Array, errors: Array, width: float, apart: float | None = None
) -> Levels:
    """Return the levels that fit the means of exp(-(E - centre)^2 / 2 width^2) and begin highest.

    A level near the energy ``apart`` is fitted on its own and comes first. The next one is then
    the onset of the others.

    >>> centres = np.arange(-4.0, 9)
    >>> values = np.exp(-np.subtract.outer(centres, [0, 1.5, 4]) ** 2 / 2) @ [0.7, 0.1, 0.2]
    >>> onset(centres, values, np.full(13, 1e-4), 1, apart=0.1).energies[:2].round(1) + 0
    array([0. , 1.5])
    """
    from scipy.optimize import minimize_scalar, nnls

    first = centres[0] if apart is None else apart + _SPACING * width
    trials = np.arange(first, centres[-1] + TAIL * width, _SPACING * width)

    def fitted(energies: Array) -> tuple[float, Levels]:
        peaks = np.exp(-((np.subtract.outer(centres, energies) / width) ** 2) / 2)
        weights, residue = nnls(peaks / errors[:, None], values / errors, maxiter=100 * len(trials))
        return residue**2, Levels(energies, weights)

    def from_trial(index: int) -> tuple[float, Levels]:
        if apart is None:
            return fitted(trials[index:])
        best = minimize_scalar(
            lambda shift: fitted(np.append(apart + shift * width, trials[index:]))[0],
            bounds=(-1, min(1, (trials[index] - apart) / width)),
        )
        return fitted(np.append(apart + best.x * width, trials[index:]))

    least, levels = from_trial(0)
    # What no levels explain, such as a product formula's error, counts as noise too.
    allowed = least + _RULED_OUT * max(1, least / len(centres))
    fits, fails = 0, int(np.searchsorted(trials, centres[-1]))
    while fails - fits > 1:
        misfit, found = from_trial(middle := (fits + fails) // 2)
        fits, fails, levels = (
            (middle, fails, found) if misfit <= allowed else (fits, middle, levels)
        )
    return levels
