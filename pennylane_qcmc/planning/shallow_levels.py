"""The evolution and the weights of least expected error for several levels, or an excited one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pennylane_qcmc.classical.forecast import Real
from pennylane_qcmc.filters.optimised import Wanted, Weighing, one_norms
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.shallow import Search, Shallow, formula_of


@dataclass(frozen=True, eq=False)
class ShallowLevels(Shallow):
    """A design with a filter for each level. Its gain and its bias are the ``worst`` of theirs."""

    worst: float = 0.0

    @property
    def bias(self) -> float:
        return self.worst


@dataclass(frozen=True, eq=False)
class LevelSearch(Search):
    """The choice for the levels that are ``wanted``, by the mean of their squared errors.

    Attributes:
        heights: How far above the ground level the forecast puts them.
        weight: The least share of the start that one of them holds.
    """

    wanted: Wanted
    heights: Real
    weight: float

    @property
    def _weight(self) -> float:
        return self.weight

    def assessed(
        self, evolution: Evolution, discounts: Sequence[float], most_times: int | None = None
    ) -> Shallow:
        noise, times, heights = self.noise, self.times(evolution.steps), self.heights
        span = self.forecast.span(evolution.evolved(self.blocks), formula_of(evolution), times)
        weighing = Weighing(span.overlap, span.energy, noise.stderr)
        found = weighing.reaching(self.wanted, on_few_times=most_times is not None)
        gains, count = found.one_norms**2, len(found.energies)
        # A level that does not show is off by as much as it lies above the ground level.
        shown = np.pad(found.energies, (0, len(heights) - count))
        biases, gains = np.abs(shown - heights), np.pad(gains, (0, len(heights) - count), "edge")
        counted = np.maximum(biases, noise.tol or 0) + self.harm(evolution)
        error = math.sqrt(np.mean((counted / noise.stderr) ** 2 + gains**2))
        excess = max(biases / [noise.small_bias(gain) for gain in gains])
        used = (found.sizes > 0) | (times == 0)
        vectors = found.vectors[:, np.repeat(used, 2)]
        found = found._replace(vectors=vectors, one_norms=one_norms(vectors))
        gain, worst = float(gains.max()), float(biases.max())
        return ShallowLevels(evolution, times[used], found, gain, error, float(excess), worst=worst)
