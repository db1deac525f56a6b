"""Optimised filters from data on free times, and the energies that they give."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.ratio import mean_and_error, ratio_deviations, standard_error
from pennylane_qcmc.filters import WeightedTimes
from pennylane_qcmc.filters.optimised import Optimum, Wanted, Weighing
from pennylane_qcmc.planning.grid import TimeGrid

# Noise is gauged from so many ways to halve a pilot's replicas.
_SPLITS = 8
_CENTRES, _SHARPNESS, _CLEAR = 8, (1.8, 2.5, 3.5, 5.0, 7.0), 4
# The price of shots in a second look at noiseless data: the solvers' default tol.
_PENALTY = 1e-3


def weighing(
    data: Correlations, penalty: float, prior: NDArray[np.float64] | None = None
) -> Weighing:
    """Return the search for weights on one round's times.

    Noise would pass for low states. So it counts as energy, and as norm, on every filter outside
    the span of the rows of ``prior``: the weights leave those only where the data ask for it.
    """
    (part,) = data.parts
    assert data.energy is not None
    replicas = part.matrices[:, [0, 1 + data.energy]]
    if part.pairs is None:
        return Weighing(*replicas[0], penalty)
    overlap, energy = mean = replicas.sum(axis=0) / part.pairs.sum()
    rows = np.eye(1, len(overlap)) if prior is None else prior
    level = max((row @ energy @ row) / (row @ overlap @ row) for row in rows)
    scatter = (replicas - np.multiply.outer(part.pairs, mean)) / part.pairs.sum()
    # Rows of a Hadamard matrix split the replicas in halves.
    halves = np.bitwise_count(np.arange(1, 1 + _SPLITS)[:, None] & np.arange(len(scatter))) % 2
    noises = np.tensordot(1.0 - 2.0 * halves, scatter, axes=1)
    noises[:, 1] -= level * noises[:, 0]
    in_norm, in_energy = np.linalg.norm(noises, 2, axis=(2, 3)).mean(axis=0)
    free = np.eye(len(overlap))
    if prior is not None:
        free -= np.linalg.pinv(prior) @ prior
    lifted = overlap + in_norm * free, energy + (level * in_norm + in_energy) * free
    return Weighing(*lifted, penalty, floor=in_norm * (2 if prior is None else 0.2))


def smooth_filters(data: Correlations, wanted: Wanted, penalty: float) -> NDArray[np.float64]:
    """Return a Gaussian window on each wanted level, from a pilot on evenly spaced times.

    Having only a centre and a width, they stand clear of noise that would swamp free weights.
    """
    (part,) = data.parts
    assert data.energy is not None and part.pairs is not None
    grid = part.basis.grid
    centres = np.linspace(-np.pi, np.pi, _CENTRES * len(grid.times), endpoint=False) / grid.times[1]
    windows = np.exp(-np.square(np.outer(_SHARPNESS, grid.times / grid.times[-1])) / 2)
    windows[:, 0] /= 2
    weights = windows[:, None] * np.exp(1j * np.outer(centres, grid.times))
    weights /= 2 * np.abs(weights).sum(axis=2, keepdims=True)
    rows = np.vstack(
        [weights.reshape(-1, len(grid.times)).view(float), np.eye(1, len(part.basis)) / 2]
    )
    norms, energies = (
        ((part.matrices[:, k] @ rows.T) * rows.T).sum(axis=1) for k in (0, 1 + data.energy)
    )
    norm, norm_error = mean_and_error(norms, part.pairs)
    clear = np.append(norm[:-1] > _CLEAR * norm_error[:-1], True)
    norms, energies, rows, norm = norms[:, clear], energies[:, clear], rows[clear], norm[clear]
    values = energies.sum(axis=0) / norms.sum(axis=0)
    scores = values + standard_error(ratio_deviations(energies, norms)) + penalty / norm
    return rows[[scores.argmin()]]


def own_filter(data: Correlations) -> WeightedTimes:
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
    return tuple(WeightedTimes.on(grid, *each) for each in zip(weights, e0s, strict=True))
