"""Anchored rounds on the engine, with equal circuits run once for all their shots."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.sums import Sums, accumulate
from pennylane_qcmc.planning.draws import Draws
from pennylane_qcmc.planning.plan import Plan

#: Each replica runs every different circuit. So many give the error bar to a tenth of itself.
REPLICAS = 64
#: What the engine takes to draw the outcomes of one circuit.
CIRCUIT_SECONDS = 4e-7


def replica_sizes(plan: Plan, batch: int, count: int = REPLICAS) -> NDArray[np.int64]:
    """Return the circuits in each of at most so many replicas of a batch."""
    sizes = np.array([some.sum() for some in np.array_split(plan.batches[batch], count)])
    return sizes[sizes > 0]


def summed(plan: Plan, batch: int, by_start: Iterable[tuple[Draws, NDArray[np.float64]]]) -> Sums:
    """Add up a batch from the circuits of each of its starts, and their means."""
    matrices, pairs, shots = 0, np.zeros(1, np.int64), 0
    for draws, means in by_start:
        sums = accumulate(plan, replace(draws, batch=batch), means)
        matrices, pairs, shots = matrices + sums.matrices, pairs + draws.sizes, shots + sums.shots
    return replace(sums, matrices=matrices, pairs=pairs, shots=shots)


def circuits_run(plan: Plan, starts: int = 1) -> int:
    """Return how many circuits the engine runs for a sampled plan with so many starts."""
    sampling = plan.sampling
    assert sampling is not None
    drawn = sampling.pairs * sampling.slots
    different = starts * REPLICAS * len(sampling.density) * 2 * len(sampling.shares)
    return min(drawn, different) if plan.merges else drawn


def mean_signs(
    overlaps: NDArray[np.complex128], draws: Draws, rng: np.random.Generator
) -> NDArray[np.float64]:
    """Return the mean sign of circuits that read the ancilla alone, over their shots if any."""
    means = np.clip((np.exp(1j * draws.angle) * overlaps).real, -1, 1)
    if draws.shots.any():
        means = 2 * rng.binomial(draws.shots, (1 + means) / 2) / draws.shots - 1
    return means[:, None]
