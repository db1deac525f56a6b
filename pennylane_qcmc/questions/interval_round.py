"""What one round of the iterative method allows, with its Trotter error gauged."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.enclosure import Array, Promise, Readings, enclose, estimate_within
from pennylane_qcmc.filters.grid import Range
from pennylane_qcmc.rounds.design import Design

# The error left in n steps is a third of the change from n / 2 at second order and all of it at
# first, but only for small errors. Twice that is allowed for.
_ERROR_PER_CHANGE = {1: 2.0, 2: 2 / 3}
# The share of the ground state's peak by which halving the steps should change the norm.
_NORM_CHANGE = 0.09
#: Beyond this strain the change saturates, and no longer says how large the error is.
BREAKING_STRAIN = 2.5


@dataclass(frozen=True)
class Outcome:
    """What a round found.

    Attributes:
        energy: The filtered state's energy at ``e0``.
        strain: The Trotter error over what the round could well bear.
        contradicts: Whether no energy fits the data, the overlap and the gap together.
    """

    data: Correlations
    interval: Range
    e0: float
    energy: float
    energy_error: float
    total_shots: int
    samples: int
    strain: float = 0.0
    contradicts: bool = False

    @property
    def pinned(self) -> bool:
        """Whether only one E0 was measured."""
        return self.data.e0_range[0] == self.data.e0_range[1]

    def error(self, tol: float) -> float:
        """Return the distance from the estimate to the further end of the interval."""
        energy = self.energy, self.energy_error
        value = estimate_within(self.interval, *energy, self.data.sampled, tol)[0]
        return max(abs(value - end) for end in self.interval)


class Progress(NamedTuple):
    """The rounds' outcomes so far, and then the next round or else why they stop short."""

    outcomes: list[Outcome]
    trouble: str | None = None
    next_round: Design | None = None


def outcome_of(
    rounds: tuple[Correlations, ...], interval: Range, promise: Promise, failure: float, tol: float
) -> Outcome:
    """Narrow an interval by a round and, for a product formula, its twin of half the steps."""
    data, (first, last) = rounds[0], rounds[0].e0_range
    e0s = np.linspace(first, last, 1 + math.ceil(2 * data.beta * (last - first) - 1e-9))
    fine, *others = (Readings.of(each, e0s) for each in rounds)
    coarse = others[0] if others else fine
    factor = _ERROR_PER_CHANGE[getattr(data.evolution, "order", 0) or 2]
    norm_changes = np.abs(fine.norms - coarse.norms)
    changes = np.where(np.isfinite(coarse.errors), np.abs(fine.energies - coarse.energies), np.inf)
    slack = factor * _with_neighbours(norm_changes), factor * changes
    if others and not data.sampled:
        # With no error bar around it, a change that is small by accident would decide alone.
        slack = (
            np.maximum(slack[0], _NORM_CHANGE / 3 * fine.norms),
            np.maximum(factor * _with_neighbours(changes), tol / 4),
        )
    allowed = enclose(interval, fine, promise, failure, slack)
    # This holds whatever the overlap and the gap.
    ceiling = np.clip((fine.energies + fine.sigmas(failure) * fine.errors).min(), *promise.ground)
    low, high = allowed or (promise.ground[0], float(ceiling))
    if data.sampled and allowed:
        # The norms pick this E0, so that the energy's own noise does not.
        best = int(np.abs(e0s - (low + high) / 2 + 0.25 / data.beta).argmin())
    else:
        best = int((fine.energies + 3 * fine.errors).argmin())
    near = e0s <= max(high + 1 / data.beta, e0s[0])
    peak = max(np.maximum(fine.norms, coarse.norms)[near].max(), promise.overlap / 4)
    clear = norm_changes - 2.5 * np.hypot(fine.norm_errors, coarse.norm_errors)
    strain = clear[near].max() / (_NORM_CHANGE * peak)
    if np.isfinite(noise := np.hypot(fine.errors, coarse.errors)[best]):
        share = (slack[1][best] - 3 * factor * noise) / max(high - low, tol)
        strain = max(strain, min(3 * share, BREAKING_STRAIN))
    return Outcome(
        data,
        (low, high),
        float(e0s[best]),
        float(fine.energies[best]),
        float(fine.errors[best]),
        sum(each.total_shots for each in rounds),
        sum(each.samples for each in rounds),
        max(float(strain), 0.0),
        allowed is None,
    )


def _with_neighbours(changes: Array) -> Array:
    """A shifted curve crosses its old self at some E0, so each takes its neighbours' change too."""
    padded = np.pad(changes, 1)
    return np.max([padded[:-2], padded[1:-1], padded[2:]], axis=0)
