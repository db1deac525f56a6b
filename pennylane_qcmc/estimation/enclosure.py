"""The ground-state energies that one round's data allow, given a bound on the overlap.

Write F(y) for the filter's gain at energy y, and suppose that the lowest level is x and weighs at
least p. The norm is then at least p F(x)^2 and at most the largest F(y)^2 above x. The energy is
at least x, and exceeds it by no more than if all other weight sat at the worst level y: this is
the paper's projection bound, with G itself in place of exp(-beta y). Every x that breaks one of
the four, at any E0, is ruled out.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import evaluate, make_result
from pennylane_qcmc.estimation.ratio import ratio, replica_pairs
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.filters.grid import Range
from pennylane_qcmc.filters.lorentz_gaussian import kernel_norm, response
from pennylane_qcmc.planning.basis import Filter, signed_weights
from pennylane_qcmc.planning.bounds import truncation_error

Array = NDArray[np.float64]

_CELLS, _ZOOMS = 48, 8
_LEVELS = 240
_ROUND_OFF = 1e-13
# The projection bound is of use only at the few E0 just below the lowest level.
_NEAREST = 5


@dataclass(frozen=True, eq=False)
class Readings:
    """The norm over C^2 and the energy at each E0.

    The energy's error includes round-off, and is infinite where the norm is lost.
    """

    data: Correlations
    e0s: Array
    norms: Array
    norm_errors: Array
    energies: Array
    errors: Array

    @classmethod
    def of(cls, data: Correlations, e0s: Array) -> Readings:
        """Evaluate the plain filters of data that hold the Hamiltonian alone."""
        found = [ratio(data.parts, Filter.plain(data.beta, e0)) for e0 in e0s]
        grid = data.parts[0].basis.grid
        weights = signed_weights(grid.weights(data.beta, e0s[0]))
        scale = (np.abs(weights).sum() / kernel_norm(data.beta, data.tau)) ** 2
        round_off = _ROUND_OFF * (grid.reach + abs(grid.shift) + abs(e0s[0]))
        rows = [
            (
                scale * each.norm,
                scale * each.norm_error,
                0.0 if each.lost else each.values[0] + data.constants[0],
                np.inf if each.lost else each.stderrs[0] + round_off / each.norm,
            )
            for each in found
        ]
        return cls(data, e0s, *np.array(rows).T)

    def sigmas(self, failure: float) -> float:
        """Return how many standard errors hold for both ends of every reading at once."""
        if not self.data.sampled:
            return 1.0
        freedom = max(1, len(replica_pairs(self.data.parts)) - 1)
        return -float(stdtrit(freedom, failure / (4 * len(self.e0s))))

    def gains(self, distances: Array, side: int) -> Array:
        """Return F^2 at distances from E0, pushed up (1) or down (-1) by the grid's error."""
        grid, beta = self.data.parts[0].basis.grid, self.data.beta
        norm, floor = kernel_norm(beta, grid.tau), 4 * grid.tolerance
        if grid.truncated:
            floor += truncation_error(beta, grid.tau, grid.cutoff) / norm
        return np.maximum(response(distances, beta, grid.tau) / norm + side * floor, 0) ** 2


@dataclass(frozen=True)
class Promise:
    """What is taken on trust: lower bounds on overlap and gap, and the classical bounds."""

    overlap: float
    gap: float
    top: float
    ground: Range = (-np.inf, np.inf)


def enclose(
    interval: Range,
    found: Readings,
    promise: Promise,
    failure: float,
    slack: tuple[Array, Array],
) -> Range | None:
    """Return the part of ``interval`` that the readings allow, or ``None`` if they allow none.

    Args:
        failure: The probability with which noise may rule out the true energy.
        slack: What the evolution's error may have done to each norm and each energy.
    """
    sigmas, low = found.sigmas(failure), interval[0]
    noise = sigmas * found.norm_errors
    sound = np.isfinite(found.errors) & (found.norms > 2 * noise)
    # A ratio's error grows as its denominator nears zero.
    margins = np.full(len(sound), np.inf)
    margins[sound] = sigmas * found.errors[sound] / (1 - noise[sound] / found.norms[sound])
    # Any state's energy bounds the ground state's from above, whatever the evolution's error.
    high = min(interval[1], float((found.energies + margins).min()))
    least, most = (found.norms + side * (noise + slack[0]) for side in (-1, 1))
    energies = found.energies - margins - slack[1]
    for zoom in range(_ZOOMS):
        if high < low:
            return None
        edges = np.linspace(low, high, _CELLS + 1)
        distances = edges[:, None] - found.e0s
        ends = found.gains(distances, -1)
        ground = promise.overlap * np.minimum(ends[:-1], ends[1:])
        allowed = (ground <= most).all(axis=1)
        if found.data.sampled:
            allowed &= (found.gains(np.maximum(distances[:-1], 0), 1) >= least).all(axis=1)
        for index in np.flatnonzero(sound & (found.e0s <= high))[-_NEAREST:]:
            excess = _projection(found, promise, distances[:-1, index], ground[:, index])
            allowed &= energies[index] - edges[1:] <= excess
        cells = np.flatnonzero(allowed)
        if not len(cells):
            return None
        low, high = float(edges[cells[0]]), float(edges[cells[-1] + 1])
        if zoom and cells[-1] - cells[0] > 0.8 * _CELLS:
            break
    return low, high


def estimate_within(
    interval: Range, energy: float, error: float, sampled: bool, tol: float
) -> tuple[float, float]:
    """Return the energy if it is sharper than the interval, else the middle; and its error."""
    low, high = interval
    energy = float(np.clip(energy, low, high)) if error < np.inf else high
    if not sampled:
        return energy, 0.0
    # Where only the middle is within tol of both ends, to take it saves a round.
    if 4 * error > high - low or (high - low) / 2 <= tol < max(energy - low, high - energy):
        return (low + high) / 2, (high - low) / 4
    return energy, error


def interval_result(
    data: Correlations, chosen: Filter, details: Mapping[str, Any], tol: float
) -> Result:
    """Return the energy from the iterative method's last round and its ``details``."""
    last, interval = Readings.of(data, np.array(chosen.e0s)), details["intervals"][-1]
    energy, error = float(last.energies[0]), float(last.errors[0])
    value, stderr = estimate_within(interval, energy, error, data.sampled, tol)
    return make_result(
        data,
        [chosen],
        # The interval does not rest on this one denominator, so its loss is no cause for a warning.
        [replace(evaluate(data, chosen), lost=False)],
        kind="ground_state",
        value=value,
        stderr=stderr,
        beta=data.beta,
        subspace=1,
        samples=sum(each["samples"] for each in details["rounds"]),
    )


def _projection(found: Readings, promise: Promise, distances: Array, ground: Array) -> Array:
    """Bound the energy above a lowest level that lies ``distances`` above E0."""
    first = 0.02 / found.data.beta
    span = max(promise.top - found.e0s[0] - distances[0], 2 * first)
    levels = promise.gap + np.append(0, np.geomspace(first, span, _LEVELS))
    # Each stretch of levels counts with its largest gain and its highest energy.
    nearest = np.clip(0, distances[:, None] + levels[:-1], distances[:, None] + levels[1:])
    others = (1 - promise.overlap) * found.gains(nearest, 1)
    return (others * levels[1:] / (ground[:, None] + others + 1e-300)).max(axis=1)
