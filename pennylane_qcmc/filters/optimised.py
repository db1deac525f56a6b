"""Weights on a few times that give a low energy for few shots.

The standard error grows as the square of the weights' one-norm L at unit norm of the filtered
state. So the weights minimise energy + penalty L^2, which also drives most of them to zero.
Filters here are real vectors: the real and imaginary part of each time's weight, in turn.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.ties import lowest_first

Real = NDArray[np.float64]

_ITERATIONS = 30
# Fewer times may cost this share of the standard error.
_PRICE_OF_FEW = 0.04
# Where each pair of times is a circuit to send, they may cost this share of the whole error.
_PRICE_OF_MOST = 0.25
# A time that holds less than this share of the one-norm is not worth its circuits.
_LEAST_SHARE = 1e-3
# Directions whose norm is this far below the largest are round-off.
_ROUND_OFF = 1e-11


class Wanted(NamedTuple):
    """The lowest ``levels`` that hold ``min_weight`` of the start, or the very lowest."""

    levels: int = 1
    min_weight: float | None = None


GROUND = Wanted()


class Optimum(NamedTuple):
    """Filters (rows) of unit norm, their energies, one-norms and weights in the start."""

    vectors: Real
    energies: Real
    one_norms: Real
    start_weights: Real

    @property
    def sizes(self) -> Real:
        """The size of each time's weights."""
        return np.linalg.norm(self.vectors.reshape(len(self.vectors), -1, 2), axis=(0, 2))

    def cost(self, penalty: float) -> float:
        """Return what was minimised."""
        return float(np.sum(self.energies + penalty * self.one_norms**2))


@dataclass(frozen=True, eq=False)
class Weighing:
    """The search for the filters of the lowest ``levels``, given the matrices between all."""

    overlap: Real
    energy: Real
    penalty: float
    levels: int = 1

    def best(self) -> Optimum:
        """Return the best weights on all times. There are fewer rows if the span is too small."""
        return self._descend(np.ones(len(self.overlap) // 2), _ITERATIONS)

    def reaching(self, wanted: Wanted, *, on_few_times: bool = False) -> Optimum:
        """Return the best weights for the levels wanted, or for as many of them as show."""
        if wanted.min_weight is None:
            return self.best()
        for levels in range(wanted.levels, len(self.overlap) + wanted.levels):
            found = replace(self, levels=levels).best()
            heavy = np.flatnonzero(found.start_weights >= wanted.min_weight)[: wanted.levels]
            spent = (
                len(found.energies) < levels or found.start_weights.sum() > 1 - wanted.min_weight
            )
            if len(heavy) == wanted.levels or spent:
                break
        if on_few_times:
            fewer = replace(self, levels=levels).on_few_times()
            found = fewer if (fewer.start_weights[heavy] >= wanted.min_weight).all() else found
        return Optimum(*(each[heavy if len(heavy) else [0]] for each in found))

    def on_few_times(self, most: int = 0) -> Optimum:
        """Take away the time that is missed least, for as long as that costs next to nothing.

        It pays more to come down to ``most`` times beside time zero. For that the energies must be
        counted from the level that is sought.
        """
        found = self.best()
        allowed, count = found.cost(self.penalty * (1 + _PRICE_OF_FEW)), len(found.energies)
        utmost = max(allowed, found.cost(self.penalty) * (1 + _PRICE_OF_MOST))

        def cost(optimum: Optimum) -> float:
            return optimum.cost(self.penalty) if len(optimum.energies) == count else np.inf

        while len(used := np.flatnonzero(sizes := found.sizes)) > 1:
            # The others share the weight of the one that goes, so none is held near zero.
            sizes[used] += sizes[used].mean()
            trials = [self._descend(sizes * (np.arange(len(sizes)) != k), 1) for k in used]
            order = lowest_first(np.array([cost(each) for each in trials]), 1e-6 * self.penalty)
            fewer = self._descend(trials[order[0]].sizes, _ITERATIONS)
            if cost(fewer) > (utmost if 0 < most < np.count_nonzero(used) else allowed):
                break
            found = fewer
        return found

    def _descend(self, sizes: Real, iterations: int) -> Optimum:
        """Replace L^2 by the quadratic form that touches it at the last weights, and repeat."""
        used = sizes > _LEAST_SHARE * sizes.sum()
        kept, sizes = np.repeat(used, 2), sizes[used]
        within = np.ix_(kept, kept)
        overlap, energy = self.overlap[within], self.energy[within]
        for _ in range(iterations):
            # In these units that form is the plain square. So of all the filters that give one
            # state, the cheapest is the one with no part in the overlap's null space.
            units = np.repeat(np.sqrt(sizes / sizes.sum()), 2)
            norms, axes = np.linalg.eigh(overlap * np.outer(units, units))
            clear = norms >= min(_ROUND_OFF * norms[-1], norms[-1])
            norms = np.maximum(norms[clear], 1e-300)
            frame = units[:, None] * axes[:, clear] / np.sqrt(norms)
            reduced = frame.T @ energy @ frame + np.diag(4 * self.penalty / norms)
            found = (frame @ np.linalg.eigh(reduced)[1][:, : self.levels]).T
            sizes = np.linalg.norm(found.reshape(len(found), -1, 2), axis=(0, 2))
            sizes += 1e-6 * sizes.sum()
        vectors = np.zeros((len(found), len(self.overlap)))
        energies, turns = np.linalg.eigh(found @ energy @ found.T)
        vectors[:, kept] = turns.T @ found
        # The first filter of all is twice the start.
        return Optimum(
            vectors, energies, one_norms(vectors), np.square(vectors @ self.overlap[0] / 2)
        )


def one_norms(vectors: Real) -> Real:
    """Return the sum of the weights' sizes over the times of both signs, for each filter."""
    return 2 * np.linalg.norm(vectors.reshape(len(vectors), -1, 2), axis=2).sum(axis=1)
