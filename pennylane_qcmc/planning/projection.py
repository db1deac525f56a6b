"""The circuit and the weights for a projected energy, from a classical forecast.

The weights give the filtered state a low energy of its own for few shots. They are never fitted
so that the projected value meets the forecast's energy, which would only repeat that number.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pennylane_qcmc.classical.determinant_forecast import DeterminantForecast
from pennylane_qcmc.classical.forecast import Real
from pennylane_qcmc.classical.trial import Trial
from pennylane_qcmc.filters.optimised import Weighing
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.shallow import SMALL_BIAS, Search, Shallow, formula_of, preferred
from pennylane_qcmc.problems.pauli import PauliSum

# The bias is at most the root of the product of the two states' errors in energy. The errors
# seldom line up, and it is usually about this share of that (benchmarks/projected.py).
_USUAL_SHARE = 0.2
# The bias changes sign as blocks are added, so one below this share is taken for luck.
_LUCKY_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class ProjectedSearch(Search):
    """The choice among the evolutions of a ladder, for one start and one trial.

    A design's vector makes <T|phi> = 1, and its energy is the forecast of the value's bias.

    Attributes:
        device: Gives the bias of a circuit with so many gates, and its factor on a standard error.
        others: Another trial, and then its deviation under each of the noise's observables.
    """

    forecast: DeterminantForecast
    trial: Trial
    device: Callable[[float], tuple[float, float]] | None = None
    others: Sequence[PauliSum] = ()

    # A good trial's energy needs next to no filter, so observables need far lower prices.
    _lower_prices = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)

    def assessed(
        self, evolution: Evolution, discounts: Sequence[float], most_times: int | None = None
    ) -> Shallow:
        """Return the best filter for an evolution, at one of some prices of shots."""
        noise, times, found = self.noise, self.times(evolution.steps), []
        basis = self.forecast.basis(evolution.evolved(self.blocks), formula_of(evolution), times)
        span, (harm, damping) = self.forecast.span_of(basis), self._on_device(evolution)
        overlaps = self._vectors @ basis
        # Bias and noise add in squares, and the first square goes as the state's own error.
        price = ((damping * noise.stderr) ** 2 + harm**2) / (_USUAL_SHARE**2 * self._trial_error)
        for discount in discounts:
            weighing = Weighing(span.overlap, span.energy, discount * price)
            optimum = weighing.best() if most_times is None else weighing.on_few_times(most_times)
            read, used = overlaps @ optimum.vectors[0], optimum.sizes > 0
            bias = self.trial.energy + read[1] / read[0] - self.forecast.ground.energy
            bound = math.sqrt(self._trial_error * span.bias(optimum.vectors[0])) / abs(read[0])
            counted = max(abs(bias), _LUCKY_SHARE * bound)
            gain = damping * float(optimum.one_norms[0] / abs(read[0]))
            error = math.hypot((max(counted, noise.tol or 0) + harm) / noise.stderr, gain)
            excess = counted / noise.small_bias(gain)
            if worst := self._worst_observable(read[2:]):
                error = max(error, math.hypot(worst, gain))
                excess = max(excess, worst / (SMALL_BIAS * gain))
            optimum = optimum._replace(
                vectors=optimum.vectors[:, np.repeat(used, 2)] / read[0], energies=np.array([bias])
            )
            found.append(Shallow(evolution, times[used], optimum, gain, error, excess, discount))
        return preferred([(-each.discount, each) for each in found]) or found[0]

    def harm(self, evolution: Evolution) -> float:
        """Return what the device adds to the error, as bias and as noise."""
        bias, damping = self._on_device(evolution)
        return math.hypot(bias, (damping - 1) * self.noise.stderr)

    def _on_device(self, evolution: Evolution) -> tuple[float, float]:
        return self.device(self.ladder.rough_gates(evolution)) if self.device else (0.0, 1.0)

    def _worst_observable(self, read: Real) -> float:
        """Return the largest error that the filtered state gives one, over its standard error."""
        if not len(read):
            return 0.0
        perfect = self._vectors[2:] @ self.forecast.final.state
        missed = 2 * np.abs(read[1:] / read[0] - perfect[1:] / perfect[0])
        stderrs = self.noise.stderrs
        # An observable that happens to be quiet need not be better than the others.
        return float(np.max(missed / np.maximum(stderrs, np.mean(stderrs) or math.inf)))

    @cached_property
    def _vectors(self) -> Real:
        wanted = self.trial.words, self.trial.residual, *self.others
        return np.array([self.forecast.listed(each.x, each.coefficients) for each in wanted])

    @cached_property
    def _trial_error(self) -> float:
        """An error far below the noise counts as that much, so that shots keep a finite price."""
        ground = self.forecast.ground
        return max(abs(self.trial.energy - ground.energy), ground.doubt, self.noise.stderr / 100)
