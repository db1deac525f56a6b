"""Optimised filters from data on free times, and the energies that they give."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimation.folds import Folds
from pennylane_qcmc.filters import WeightedTimes
from pennylane_qcmc.filters.grid import TimeGrid
from pennylane_qcmc.filters.optimised import Optimum, Real, Wanted, Weighing

# Weights pay this many times the largest eigenvalue that a pilot's noise should have. Below
# about 1.2, noise passes for low states; far above, the filter stays needlessly blunt.
_CAUTION = 2.5
# The share of that which is paid on directions that cannot be noise.
_LENIENT = 0.06
# A level counts if its norm is this many of the pilot's standard errors.
_CLEAR = 8.0
# The price of shots in a second look at noiseless data: the solvers' default tol.
_PENALTY = 1e-3


def weighing(data: Folds, penalty: float) -> Weighing:
    """Return the search for weights on the times of one noiseless round."""
    (part,) = data.parts
    assert data.energy is not None and part.pairs is None
    return Weighing(part.matrices[0, 0], part.matrices[0, 1 + data.energy], penalty)


def pilot_weights(
    data: Folds, penalty: float, wanted: Wanted, ground: float, prior: Real | None = None
) -> Optimum:
    """Return the best weights that a sampled round can vouch for.

    Noise would pass for low states, so each filter is charged the energy that noise could take
    off it. Filters in the span of ``prior``'s rows were not picked from these data, and go free.
    ``ground`` is a rough ground energy.
    """
    (part,) = data.parts
    assert data.energy is not None and part.pairs is not None
    level, replicas = ground - data.constants[data.energy], part.matrices[:, [0, 1 + data.energy]]
    replicas[:, 1] -= level * replicas[:, 0]
    overlap, energy = mean = replicas.sum(axis=0) / part.pairs.sum()
    scatter = (replicas - np.multiply.outer(part.pairs, mean)) / part.pairs.sum()
    in_norm, in_energy = (_noise_profile(scatter[:, which]) for which in (0, 1))
    # Noise makes some norms negative. They become nearly 0, where the noise is even.
    scale = np.sqrt(np.outer(in_norm, in_norm))
    norms, axes = np.linalg.eigh(overlap / scale)
    overlap = (axes * np.maximum(norms, 1e-9 * abs(norms[-1]))) @ axes.T * scale
    # A random symmetric matrix of size n has eigenvalues up to 2 sqrt(n) times its entries.
    largest = 2 * np.sqrt(len(overlap))
    charge = np.diag(_CAUTION * largest * in_energy)

    def outside(rows: Real) -> Real:
        """Return the charge on the part of a filter that these rows do not span."""
        return charge - charge @ rows.T @ np.linalg.pinv(rows @ charge @ rows.T) @ rows @ charge

    if prior is None:
        # The few directions whose norms stand clear of the noise are nearly let off too.
        strong = axes.T[norms >= min(_CAUTION * largest, norms[-1])] / np.sqrt(in_norm)
        charged = _LENIENT * charge + (1 - _LENIENT) * outside(strong)
    else:
        charged = outside(prior)
    found = Weighing(overlap, energy + charged, penalty).reaching(wanted)
    found = found._replace(energies=level + ((found.vectors @ energy) * found.vectors).sum(axis=1))
    clear = _CLEAR * np.square(found.vectors) @ in_norm < 1
    clear[0] = True
    order = np.argsort(found.energies)
    return Optimum(*(each[order[clear[order]]] for each in found))


def _noise_profile(scatter: Real) -> Real:
    """Return d such that the variance of entry (j, k) is about d_j d_k. No entry of it is 0."""
    rows = np.square(scatter).sum(axis=(0, 2))
    profile = rows / np.sqrt(rows.sum() or 1.0)
    # A time that was never drawn shows no scatter, and is the least known of all.
    return np.where(profile > 1e-6 * profile.max(), profile, profile.max() or 1e-12)


def own_filter(data: Folds) -> WeightedTimes:
    """Return the filter that sampled data were measured for, or a good one for noiseless data."""
    assert data.energy is not None
    basis = data.parts[-1].basis
    if not data.sampled:
        found = weighing(data, _PENALTY).best()
        return filters_of(basis.grid, found, found.energies + data.constants[data.energy])[0]
    if len(basis) > 1:
        raise UnsupportedError("These data were not measured for one optimised filter")
    return WeightedTimes.on(basis.grid, basis.weights[0], basis.e0_range[0])


def filters_of(grid: TimeGrid, found: Optimum, e0s: Iterable[float]) -> tuple[WeightedTimes, ...]:
    """Return an optimum's filters, each with the energy that it is expected to give."""
    weights = np.ascontiguousarray(found.vectors).view(complex)
    # A sine of time zero does nothing.
    weights = np.column_stack([weights[:, 0].real, weights[:, 1:]])
    # Noise, or round-off at a bound that is exact, can put an energy outside the grid's range.
    within = np.clip(list(e0s), *grid.e0_range).tolist()
    return tuple(WeightedTimes.on(grid, *each) for each in zip(weights, within, strict=True))
