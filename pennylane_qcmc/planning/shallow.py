"""The evolution and the weights of least expected error, from a classical forecast.

A circuit's total error has three parts: the bias of its filtered state, what a device's noise adds
for each gate, and the shot noise, which grows as the square of the weights' one-norm.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from pennylane_qcmc.classical.forecast import Forecast, Formula, Real, Span
from pennylane_qcmc.filters.optimised import Optimum, Weighing, one_norms
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.ladder import Ladder
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum

#: A bias of this share of the standard error adds an eighth to the total, and counts as small.
SMALL_BIAS = 0.5
# Fewer gates are worth this factor on the total error, as long as the bias is small.
_SLACK = 1.2
# Errors within this factor count as equal.
_EQUAL = 1.02
# With no limit to fill, a small bias ends the search unless this much more size pays for itself.
_PATIENCE = 2.0
# A search may take about so many seconds.
_MOST_SECONDS = 15.0
# An evolution with no steps is followed with this many.
_EXACT_STEPS = 48


@dataclass(frozen=True)
class Noise:
    """What a bias is weighed against. Standard errors are those of the start with no filter.

    Attributes:
        stderr: That of the energy.
        spread: The standard deviation of one shot of the energy.
        tol: A bias of the energy that counts as small whatever the shots.
        per_gate: The bias that each two-qubit gate adds on the device.
        stderrs: Those of the ``observables``.
        splitting: The spreads of a readout's settings in a hot state, added up, over that of H.
    """

    stderr: float
    spread: float
    tol: float | None = None
    per_gate: float = 0.0
    observables: tuple[PauliSum, ...] = ()
    stderrs: tuple[float, ...] = ()
    splitting: float = 1.0

    def small_bias(self, gain: float = 1.0) -> float:
        """Return the energy's bias that counts as small. A ``tol`` may raise it, or halve it."""
        if self.tol is None:
            return SMALL_BIAS * gain * self.stderr
        return max(self.tol, SMALL_BIAS * self.stderr / 2)


@dataclass(frozen=True, eq=False)
class Shallow:
    """An evolution, a filter on some times, and the errors to expect.

    Attributes:
        optimum: The weights, with their energy counted from the ground level.
        gain: The factor by which the filter raises a standard error.
        error: The total error over the start's standard error: the worst of all that is measured.
        excess: The worst bias over the one that counts as small.
        discount: The factor on the price of shots at which the weights were found.
    """

    evolution: Evolution
    times: Real
    optimum: Optimum
    gain: float
    error: float
    excess: float
    discount: float = 1.0

    @property
    def bias(self) -> float:
        """That of the energy, on a noiseless machine."""
        return max(0.0, float(self.optimum.energies[0]))


@dataclass(frozen=True, eq=False)
class Search:
    """The choice among the evolutions of a ladder, for one start.

    Attributes:
        blocks: The whole Hamiltonian.
        times: Gives those that a filter may use, for an evolution's steps.
    """

    forecast: Forecast
    blocks: Blocks
    ladder: Ladder
    times: Callable[[int | None], Real]
    noise: Noise

    # Observables need a purer state than the energy, so shots are also tried at these lower prices.
    _lower_prices: ClassVar[tuple[float, ...]] = (1e-1, 1e-2, 1e-3)

    def best(self) -> Shallow | None:
        """Return the fewest gates whose bias is small beside the noise, or else the least error.

        No filter is worse than the bare start, which is its time zero. There is ``None`` if not
        even the smallest evolution can be forecast in time, or fits.
        """
        tried = list(self._climb())
        while (chosen := preferred(tried)) and not self.ladder.fits(chosen.evolution):
            tried = [each for each in tried if each[1] is not chosen]
        return chosen

    def finished(self, design: Shallow, most_times: int = 0) -> Shallow:
        """Return a design on as few times as will do; if it can be, on ``most_times`` above 0."""
        discounts = [each for each in self._discounts if each <= design.discount]
        return self.assessed(design.evolution, discounts, most_times)

    def assessed(
        self, evolution: Evolution, discounts: Sequence[float], most_times: int | None = None
    ) -> Shallow:
        """Return the best filter for an evolution, at one of some prices of shots."""
        noise, times, found = self.noise, self.times(evolution.steps), []
        span = self.forecast.span(evolution.evolved(self.blocks), formula_of(evolution), times)
        # Coarse steps heat the state, which multiplies the spread of a shot at each time.
        heating = np.sqrt(np.maximum(span.spreads**2 - span.spreads[0] ** 2, 0))
        factors = np.hypot(1, noise.splitting * heating / noise.spread)
        prices = np.repeat(np.sqrt(factors), 2)
        overlap, energy = (each / np.outer(prices, prices) for each in (span.overlap, span.energy))
        for discount in discounts:
            weighing = Weighing(overlap, energy, discount * noise.stderr)
            optimum = weighing.best() if most_times is None else weighing.on_few_times(most_times)
            vectors = optimum.vectors / prices
            sizes = 2 * optimum.sizes / prices[::2]
            gain = float(sizes.sum() ** 2 * np.sqrt(np.average(factors**2, weights=sizes)))
            errors = self._errors(evolution, span, vectors[0], gain)
            used = (optimum.sizes > 0) | (times == 0)
            vectors = vectors[:, np.repeat(used, 2)]
            optimum = optimum._replace(vectors=vectors, one_norms=one_norms(vectors))
            found.append(Shallow(evolution, times[used], optimum, gain, *errors, discount))
        return preferred([(-each.discount, each) for each in found]) or found[0]

    def _errors(
        self, evolution: Evolution, span: Span, vector: Real, gain: float
    ) -> tuple[float, float]:
        """Return a filter's ``error`` and ``excess``."""
        noise, bias = self.noise, span.bias(vector)
        counted = max(bias, noise.tol or 0) + self.harm(evolution)
        error, excess = math.hypot(counted / noise.stderr, gain), bias / noise.small_bias(gain)
        if not noise.observables:
            return error, excess
        missed = np.abs(span.means(vector, noise.observables) - self._ground_means)
        # An observable that happens to be quiet need not be better than the others.
        stderrs = np.maximum(noise.stderrs, np.mean(noise.stderrs) or math.inf)
        worst = float(np.max(missed / stderrs))
        return max(error, math.hypot(worst, gain)), max(excess, worst / (SMALL_BIAS * gain))

    def harm(self, evolution: Evolution) -> float:
        """Return the bias that the device's noise adds."""
        return self.noise.per_gate and self.noise.per_gate * self.ladder.rough_gates(evolution)

    @property
    def _discounts(self) -> Sequence[float]:
        return (1.0, *self._lower_prices) if self.noise.observables else (1.0,)

    @property
    def _weight(self) -> float:
        """The share of the start that lies in the level."""
        return self.forecast.ground.overlap

    @cached_property
    def _ground_means(self) -> Real:
        return self.forecast.ground_means(self.noise.observables)[0]

    def _climb(self) -> Iterator[tuple[float, Shallow]]:
        """Yield designs with their sizes, until no larger one could be preferred."""
        noise, found, seconds = self.noise, dict[Evolution, Shallow](), 0.0

        def score(evolution: Evolution) -> float | None:
            nonlocal seconds
            count, blocks = len(self.times(evolution.steps)), evolution.evolved(self.blocks)
            seconds += self.forecast.seconds(blocks, formula_of(evolution), count)
            if seconds > _MOST_SECONDS:
                return None
            found[evolution] = self.assessed(evolution, self._discounts)
            return math.log(found[evolution].error)

        tried = []
        # A level with the share p of the start needs weights whose one-norm is 1 / sqrt(p).
        floor = math.hypot(1 / max(self._weight, 1e-300), (noise.tol or 0) / noise.stderr)
        for scored in self.ladder.climb(score, math.log(_EQUAL)):
            tried.append((scored.size, found[scored.evolution]))
            yield tried[-1]
            size, leader = next(each for each in tried if each[1] is preferred(tried))
            patient = math.isfinite(self.ladder.limit) or scored.size <= _PATIENCE * size
            if leader.excess <= 1 and (leader.error <= _SLACK * floor or not patient):
                return
            if self.harm(scored.evolution) > leader.error * noise.stderr:
                return


def preferred(designs: Sequence[tuple[float, Shallow]]) -> Shallow | None:
    """Return the cheapest design whose bias is small, at nearly the least error; or that least.

    Each comes with its cost. Margins keep round-off from deciding.
    """
    ranked = [design for _, design in sorted(designs, key=lambda each: each[0])]
    least = min((design.error for design in ranked), default=math.inf)
    sound = (each for each in ranked if each.excess <= 1 and each.error <= _SLACK * least)
    return next(sound, None) or next((e for e in ranked if e.error <= _EQUAL * least), None)


def formula_of(evolution: Evolution) -> Formula:
    """Return the steps and the order with which a forecast follows an evolution."""
    steps, order = evolution.formula
    return steps or _EXACT_STEPS, order
