"""The projected energy and the extrapolated estimator, from overlaps with a filtered state.

A round reads <v|phi> for a trial T and its residual (H - E_T) T, for the same two of a larger
trial, and for the larger trial's deviation (O - mean) T under each observable.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pennylane_qcmc.classical.trial import Trial
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.propagation import Array, Measured
from pennylane_qcmc.estimation.ratio import Ratio, ratio_of, replica_pairs, standard_error
from pennylane_qcmc.problems.pauli import PauliSum

# An exact denominator below this is round-off. The weights were chosen to make it 1.
_LEAST_NORM = 1e-9
# A larger trial that keeps more of the first one's error in amplitude says little of the bias.
_MOST_KEPT = 0.8


@dataclass(frozen=True, eq=False)
class NestedTrials:
    """A trial, the selected CI that grows from it, and what they read of a filtered state."""

    trial: Trial
    larger: Trial
    observables: Sequence[PauliSum] = ()

    @cached_property
    def vectors(self) -> tuple[PauliSum, ...]:
        """Those whose overlaps a round reads."""
        pairs = [(each.words, each.residual) for each in (self.trial, self.larger)]
        return (*pairs[0], *pairs[1], *(words for _, words in self._deviations))

    @property
    def second_order(self) -> float:
        """The larger trial's energy with perturbation theory."""
        return self.larger.energy + self.larger.correction

    def bias(self, data: Correlations) -> tuple[float, float]:
        """Return how far the value is too high, and the standard error of that figure.

        The bias goes as the trial's error in amplitude, the root of its error in energy. So the
        larger trial keeps a known share of it, and the two values differ by the rest.
        """
        own, larger = energy_shift(data), _ratios(data, slice(2, 4))
        if own.lost or larger.lost:
            return 0.0, math.inf
        step = self.trial.energy + own.values[0] - self.larger.energy - larger.values[0]
        noise = standard_error(own.deviations - larger.deviations)[0] if data.total_shots else 0
        gone = 1 - min(self._kept, _MOST_KEPT)
        return float(step / gone), float(noise / gone)

    @property
    def is_telling(self) -> bool:
        """Whether the larger trial is enough of an improvement to gauge the bias."""
        return self._kept <= _MOST_KEPT

    def values(self, data: Correlations) -> Measured:
        """Return twice each observable's mixed estimate, less its mean in the larger trial.

        That is exact to first order in the trial's error.
        """
        means = np.array([mean for mean, _ in self._deviations])
        found = Measured.of(_ratios(data, slice(2, None)), np.zeros(1 + len(means)))
        values, deviations, unseen = found.values[1:], found.deviations[:, 1:], found.unseen[1:]
        return Measured(means + 2 * values, 2 * deviations, 4 * unseen)

    @property
    def spreads(self) -> Array:
        """The standard deviation of one shot of each of those values, with no filter."""
        return 2 * np.array([np.linalg.norm(words.coefficients) for _, words in self._deviations])

    @cached_property
    def _deviations(self) -> list[tuple[float, PauliSum]]:
        return [self.larger.deviation(operator) for operator in self.observables]

    @property
    def _kept(self) -> float:
        left = abs(self.larger.correction)
        return left and math.sqrt(left / max(left, self.trial.energy - self.second_order))


def energy_shift(data: Correlations) -> Ratio:
    """Return <r|phi> / <T|phi>, which the circuits add to the trial's energy."""
    return _ratios(data, slice(2))


def _ratios(data: Correlations, vectors: slice) -> Ratio:
    """Divide the overlaps of some vectors by that of the first of them."""
    sums = np.concatenate([part.matrices[:, 1:, 0, 0][:, vectors] for part in data.parts])
    pairs = replica_pairs(data.parts)
    if data.total_shots:
        return ratio_of(sums, pairs, 0.0, _LEAST_NORM)
    return ratio_of(sums.sum(axis=0, keepdims=True) / pairs.sum(), None, 0.0, _LEAST_NORM)
