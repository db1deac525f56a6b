"""The means of all variants as one set of sums.

Folding, dropping shots and the reference each change how strongly a circuit's signal is damped,
and by another amount in each setting. So each variant of each setting has its own denominator:
its values are scaled by the common denominator over its own, taken on the same circuits.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.backends.mitigation.options import Variant
from pennylane_qcmc.estimation.sums import Sums, accumulate
from pennylane_qcmc.planning.budget import Moments
from pennylane_qcmc.planning.draws import Draws, aimed_phases
from pennylane_qcmc.planning.plan import Plan

Array = NDArray[np.float64]

# A denominator serves if it is this many times its shot noise, and this share of what it would be
# if no circuit cancelled another. Otherwise that of all settings together stands in.
_CLEAR, _UNCANCELLED = 8.0, 0.2


@dataclass(frozen=True, eq=False)
class Measured:
    """What one variant gave, with a row for each drawn circuit.

    Attributes:
        means: The sign of all shots, that of the kept ones, and that times each value.
        shots: Behind each row; infinite for exact means.
    """

    variant: Variant
    means: Array
    shots: Array


def combined(
    plan: Plan,
    draws: Draws,
    found: Sequence[Measured],
    at_rest: Array | None = None,
    moments: Moments | None = None,
) -> Sums:
    """Return the mitigated sums. The replicas' scatter includes the noise of the denominators.

    ``at_rest`` is what the reference circuits of each setting should give.
    """
    own = [each for each in found if not each.variant.reference]
    common = np.sum([each.variant.weight * each.means[:, 0] for each in own], axis=0)
    means, scatter = np.zeros((len(draws), 1 + len(plan.observables))), []
    for rows, aim in _groups(plan, draws, found):
        for each in found:
            part, kept = each.variant.weight * each.means[rows, 1:], each.means[:, 1]
            if each.variant.reference:
                assert at_rest is not None
                part -= part[:, :1] * np.insert(at_rest, 0, 1, axis=1)[draws.setting[rows]]
            gain = 1.0 if aim is None else aim @ common / (aim @ kept)
            means[rows] += gain * part
            if aim is not None:
                excess = np.bincount(draws.replica, aim * (common - gain * kept), len(draws.sizes))
                scatter.append((rows, part, excess / (aim @ kept)))
    sums = accumulate(plan, draws, means, moments)
    # To first order, each replica moves a gain by so much, and with it all that the gain scales.
    for rows, part, changes in scatter:
        if len(moved := np.flatnonzero(np.abs(changes) > 1e-14)):
            pooled = replace(draws.take(rows), replica=np.zeros(len(part), np.intp))
            total = accumulate(plan, replace(pooled, sizes=draws.sizes[:1]), part).matrices
            sums.matrices[moved] += changes[moved, None, None, None] * total
    return sums


def _groups(
    plan: Plan, draws: Draws, found: Sequence[Measured]
) -> Iterator[tuple[NDArray[np.bool_], Array | None]]:
    """Yield the circuits that share denominators, and each circuit's weight in those."""
    aim, left = _aim(plan, draws), np.ones(len(draws), bool)

    def sound(weights: Array) -> bool:
        return all(
            weights @ each.means[:, 1]
            > max(
                _CLEAR * np.sqrt(weights**2 @ (1 / each.shots)),
                _UNCANCELLED * np.abs(weights * each.means[:, 1]).sum(),
            )
            for each in found
        )

    for setting in np.unique(draws.setting):
        if sound(aim * (rows := draws.setting == setting)):
            left &= ~rows
            yield rows, aim * rows
    if left.any():
        yield left, aim if sound(aim) else None


def _aim(plan: Plan, draws: Draws) -> Array:
    """Return each circuit's weight in the denominator of the filter that the round is aimed at."""
    if plan.sampling is None:
        return np.zeros(len(draws))
    weights = plan.sampling.density * np.exp(1j * aimed_phases(plan))
    pairs = weights[draws.left].conj() * weights[draws.right] * draws.factor
    # A circuit that is a quarter turn out of phase has none, but for round-off.
    return np.where(pairs.real > np.abs(pairs.imag), pairs.real, 0) * draws.norm_weight
