"""Optimised filters from data on free times, and the energies that they give."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.filters import WeightedTimes
from pennylane_qcmc.filters.optimised import Optimum, Weighing
from pennylane_qcmc.planning.grid import TimeGrid

# Noise is taken to be this many times the largest seen between halves of a pilot's replicas.
_CAUTION = 1.0
_SPLITS = 8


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
    in_norm, in_energy = _CAUTION * np.linalg.norm(noises, 2, axis=(2, 3)).mean(axis=0)
    free = np.eye(len(overlap))
    if prior is not None:
        free -= np.linalg.pinv(prior) @ prior
    lifted = overlap + in_norm * free, energy + (level * in_norm + in_energy) * free
    return Weighing(*lifted, penalty, floor=in_norm * (2 if prior is None else 0.2))


def filters_of(grid: TimeGrid, found: Optimum, e0s: Sequence[float]) -> tuple[WeightedTimes, ...]:
    """Return an optimum's filters, each with the energy that it is expected to give."""
    weights = np.ascontiguousarray(found.vectors).view(complex)
    # A sine of time zero does nothing.
    weights = np.column_stack([weights[:, 0].real, weights[:, 1:]])
    return tuple(WeightedTimes.on(grid, *each) for each in zip(weights, e0s, strict=True))
