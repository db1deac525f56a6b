"""Functions of H between a bra and a ket, from the overlaps of one with the other's evolution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.ratio import (
    SIGNIFICANT,
    filter_sums,
    mean_and_error,
    ratio_deviations,
    replica_pairs,
    standard_error,
)
from pennylane_qcmc.filters import Filter

Array = NDArray[np.float64]

# The state's energy is sought among so many trials, within this many times 1 / t of the guess.
_TRIALS = 41
_SEARCH = 2.0
# Newton's method then doubles its digits each time.
_NEWTON_STEPS = 4


def peak_height(width: float) -> float:
    """Return the height of a Gaussian of unit area."""
    return 1 / (math.sqrt(2 * math.pi) * width)


def weights_near(data: Correlations, filters: Sequence[Filter]) -> tuple[Array, Array]:
    """Return the mean of each filter, summed over the rows, and its standard error."""
    parts = data.fold("measure") or data.parts
    sums = filter_sums(parts, filters)[:, 0]
    return mean_and_error(sums, replica_pairs(parts)) if data.sampled else (sums[0], 0 * sums[0])


class RowMeans(NamedTuple):
    """Re <a| F |b> for each row and filter (columns).

    Attributes:
        slopes: Their derivatives by the energy at which the filters are centred.
        deviations: What each replica (first axis) adds to their errors.
    """

    values: Array
    slopes: Array
    deviations: Array


def row_means(data: Correlations, filters: Sequence[Filter], energy: float | None) -> RowMeans:
    """Evaluate the filters on every row.

    Given the ``energy`` that they count from, the last row is the state with itself. That turns as
    its true energy does, and has its norm for a size. The filters are then moved to that energy,
    and the other rows divided by that norm, or are nan if it is lost in noise.
    """
    parts = data.fold("measure")
    grid, pairs = parts[0].basis.grid, replica_pairs(parts) if data.sampled else np.ones(1)
    weights = np.array([each.parts(grid)[0] for each in filters])
    sums = np.concatenate([part.matrices[:, 0] for part in parts]).view(complex).conj()
    means = sums.sum(axis=0) / pairs.sum()
    deviations = ratio_deviations(sums, pairs[:, None, None].astype(float))
    if energy is None:
        slopes = (means @ (1j * grid.times * weights).T).real
        return RowMeans((means @ weights.T).real, slopes, (deviations @ weights.T).real)
    # Times count for the state as much as they do for the filters.
    shares = (
        np.linalg.norm(weights, axis=0) if np.linalg.norm(weights) else np.ones(len(grid.times))
    )
    own = shares / (2 * shares.sum()) * grid.phases(energy)
    turn = np.exp(1j * _peak(grid.times, means[-1] * own) * grid.times)
    own, weights = own * turn, weights * turn
    norm, norm_moves = (means[-1] @ own).real, (deviations[:, -1] @ own).real
    curvature = (means[-1] @ (grid.times**2 * own)).real or 1.0
    energy_moves = (deviations[:, -1] @ (1j * grid.times * own)).real / curvature
    if not norm > SIGNIFICANT * standard_error(norm_moves):
        norm = np.nan
    values, slopes = ((means[:-1] @ w.T).real / norm for w in (weights, 1j * grid.times * weights))
    deviations = (deviations[:, :-1] @ weights.T).real - np.multiply.outer(norm_moves, values)
    return RowMeans(values, slopes, deviations / norm + np.multiply.outer(energy_moves, slopes))


def _peak(times: Array, terms: NDArray[np.complex128]) -> float:
    """Return the shift s near 0 at which the real part of sum terms exp(i s t) is largest."""
    typical = math.sqrt(np.abs(terms) @ times**2 / (np.abs(terms).sum() or 1))
    if not typical:
        return 0.0
    trials = np.linspace(-_SEARCH, _SEARCH, _TRIALS) / typical
    shift = trials[(np.exp(1j * np.outer(trials, times)) @ terms).real.argmax()]
    for _ in range(_NEWTON_STEPS):
        turned = terms * np.exp(1j * shift * times)
        shift += (turned @ (1j * times)).real / (turned @ times**2).real
    return float(shift)
