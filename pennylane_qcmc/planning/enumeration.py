"""Every circuit of a filter that has few times, in place of a random draw of them.

A device affords only some hundreds of different circuits. Drawn at random, they leave an error
that no number of shots reduces.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from pennylane_qcmc.planning.draws import Draws, aimed_phases
from pennylane_qcmc.planning.plan import FEWEST_REPLICAS, Plan, Sampling
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start

#: A twirled enumeration has this many replicas, each with twirls of its own.
TWIRLED_REPLICAS = 8
_MOST_CIRCUITS = 1000
# Shots go out in equal portions. With this many a circuit, and in all, rounding costs little.
_PORTIONS_EACH, _FEWEST_PORTIONS = 2, 400


def enumerated_portions(sampling: Sampling) -> int:
    """Return the portions in which to enumerate this round, or 0 if it has too many circuits."""
    circuits = enumerated_circuits(sampling)
    portions = max(_FEWEST_PORTIONS, _PORTIONS_EACH * circuits)
    return FEWEST_REPLICAS * math.ceil(portions / FEWEST_REPLICAS) * (circuits <= _MOST_CIRCUITS)


def enumerated_circuits(sampling: Sampling) -> int:
    """Return the number of different circuits. Swapping the two times only conjugates a mean."""
    times = int(np.count_nonzero(sampling.density))
    straight, turned = times * (times + 1) // 2, times * (times - 1) // 2
    if sampling.mirrored:
        straight, turned = (straight + (times + 1) // 2) // 2, (turned + times // 2) // 2
    return (straight + turned * (sampling.quadrature > 0)) * len(sampling.shares)


def different_circuits(sampling: Sampling) -> int:
    """Return the circuits of a round, whether they are enumerated or drawn."""
    return enumerated_circuits(sampling) if sampling.enumerated else sampling.pairs * sampling.slots


def is_real(operators: Iterable[PauliSum], start: Start | None) -> bool:
    """Say whether the start and all words are real, so that negated times conjugate everything."""
    if start is None or start.unknown or any(f.amplitudes.imag.any() for f in start.factors):
        return False
    return all(each.is_real for each in operators)


def enumerated_draws(plan: Plan) -> Draws:
    """List each circuit once, with its exact weight and a share of the shots to suit that."""
    sampling = plan.sampling
    assert sampling is not None
    used, count = np.flatnonzero(sampling.density), len(sampling.shares)
    left, right, turned, setting = np.indices((len(used), len(used), 2, count)).reshape(4, -1)
    listed = np.where(turned, (left < right) & (sampling.quadrature > 0), left <= right)
    stands_for = np.where(left == right, 1.0, 2.0)
    if sampling.mirrored:
        stands_for *= 1 + np.sign(left + right - (len(used) - 1))
    listed &= stands_for > 0
    left, right = used[left[listed]], used[right[listed]]
    turned, setting, stands_for = turned[listed], setting[listed], stands_for[listed]
    wanted = stands_for * sampling.density[left] * sampling.density[right]
    wanted *= sampling.shares[setting]
    wanted *= np.where(turned, sampling.quadrature, 1 - sampling.quadrature)
    edges = np.round((sampling.pairs - len(wanted)) * np.cumsum(wanted) / wanted.sum())
    portions = 1 + np.diff(edges, prepend=0).astype(np.int64)
    pair = np.arange(len(left)) // count
    follows = aimed_phases(plan)
    angle = follows[right] - follows[left] + np.pi / 2 * turned
    return Draws(
        replica=np.zeros(len(left), np.intp),
        pair=pair,
        left=left,
        right=right,
        setting=setting,
        angle=angle,
        shots=portions * sampling.shots,
        factor=sampling.pairs * stands_for * np.exp(-1j * angle),
        weight=np.ones(len(left)),
        norm_weight=sampling.shares[setting] / sampling.shares.sum(),
        sizes=np.array([sampling.pairs]),
    )
