"""Levels as peaks of the sampled norm against E0, and filters that pass only one of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.ratio import Ratio, largest_norm, ratio, standard_error
from pennylane_qcmc.estimation.scan import lattice, scan
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.filters import Filter, LorentzGaussian
from pennylane_qcmc.filters.lorentz_gaussian import kernel_norm, response

# In widths of a peak: what its fit may spread over, and how far its tail matters.
_SPREAD, _TAIL = 1.5, 10.0
# Likewise, the distance to a flank and the standard deviation of the peak.
_FLANK, _SIGMA = 0.75, 0.72
# Trotter error alone may broaden a peak by this much.
_BROADENING = 0.04


@dataclass(frozen=True, eq=False)
class Peaks:
    """Rising energies at which the norm shows weight, and the standard error of a weight."""

    centres: NDArray[np.float64]
    weights: NDArray[np.float64]
    noise: float

    @classmethod
    def of(cls, data: Correlations, parts: Sequence[Sums] = ()) -> Peaks:
        """Fit the norm of ``parts``, or of the choosing fold, with peaks weight * G(E - E0)^2."""
        from scipy.optimize import nnls

        beta, width = data.beta, peak_width(data)
        e0s = lattice(data.e0_range, 1 / width, 4)
        found = scan(data, beta, 1, e0s, parts or data.fold("choose"))
        shapes = peak_shape(data, e0s[:, None] - e0s)
        fit = nnls(shapes, found.norms, maxiter=100 * len(e0s))[0]
        peaks = []
        while fit.any():
            near = np.abs(e0s - e0s[fit.argmax()]) < _SPREAD * width
            peaks.append((np.average(e0s[near], weights=fit[near]), fit[near].sum()))
            fit[near] = 0
        centres, weights = np.array(sorted(peaks)).reshape(-1, 2).T
        return cls(np.clip(centres, *data.e0_range), weights, float(np.median(found.norm_errors)))

    def above(self, weight: float, sigmas: float) -> NDArray[np.float64]:
        """Return the centres of the peaks that exceed a weight, and so many times the noise."""
        return self.centres[self.weights > max(weight, sigmas * self.noise)]


def peak_shape(data: Correlations, offsets: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the norm over C^2 that a level of weight 1 gives at these distances from E0."""
    return (response(offsets, data.beta, data.tau) / kernel_norm(data.beta, data.tau)) ** 2


def peak_width(data: Correlations) -> float:
    """Return the distance in energy over which a filter's gain falls."""
    return max(1 / data.beta, 2 / data.tau)


def isolating_filter(
    data: Correlations, centres: NDArray[np.float64], index: int, shift: float = 0.0
) -> Filter:
    """Return the sum of filters whose gain is 1 at one centre and 0 at its neighbours.

    With ``shift``, the main filter sits that far from its centre.
    """
    near = centres[np.abs(centres - centres[index]) < _TAIL * peak_width(data)]
    main = (near == centres[index]).astype(float)
    e0s = np.clip(near + shift * main, *data.e0_range)
    amplitudes = np.linalg.lstsq(response(near[:, None] - e0s, data.beta, data.tau), main)[0]
    return LorentzGaussian(
        (data.beta,) * len(near), tuple(e0s.tolist()), tuple(amplitudes.tolist())
    )


def filtered_weight(data: Correlations, chosen: Filter, found: Ratio) -> float:
    """Return <F psi|F psi>, which for an isolating filter is the start's weight in the level."""
    return found.norm * largest_norm(chosen, data.parts[-1].basis.grid)


def spread(data: Correlations, centres: NDArray[np.float64], index: int) -> float:
    """Estimate the standard deviation of the levels that share a peak; 0 if one level fits.

    A single level shows the same weight and the same energy through a filter on either flank.
    Several make the peak broader, and its energy rise from the lower flank to the upper.
    """
    width = peak_width(data)
    filters = [isolating_filter(data, centres, index, side * _FLANK * width) for side in (-1, 0, 1)]
    below, _, above = found = [ratio(data.fold("measure"), chosen) for chosen in filters]
    if any(each.lost for each in found):
        return 0.0
    powers = np.array([1, -2, 1])
    weights = [filtered_weight(data, *each) for each in zip(filters, found, strict=True)]
    broader = powers @ np.log(weights)
    noise = np.linalg.norm(powers * [each.norm_error / each.norm for each in found])
    rise = (above.values - below.values)[data.energy]
    error = standard_error(above.deviations - below.deviations)[data.energy]
    # Both are turned into a variance as if the peak were a Gaussian.
    variances = [0.0]
    if broader > max(_BROADENING, 2 * noise):
        variances.append(broader * (_SIGMA**2 * width / _FLANK) ** 2)
    if rise > 3.5 * error:
        variances.append(rise * _SIGMA**2 * width / (2 * _FLANK))
    return float(np.sqrt(max(variances)))
