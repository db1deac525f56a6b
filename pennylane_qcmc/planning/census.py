"""Every circuit of a filter that has few times, in place of a random draw of them.

A device affords only some hundreds of different circuits. Drawn at random, they leave an error
that no number of shots reduces.
"""

from __future__ import annotations

import math

import numpy as np

from pennylane_qcmc.planning.draws import Draws, aimed_phases
from pennylane_qcmc.planning.plan import FEWEST_REPLICAS, Plan, Sampling

_MOST_CIRCUITS = 1000
# Shots go out in equal portions. With this many a circuit, and in all, rounding costs little.
_PORTIONS_EACH, _FEWEST_PORTIONS = 2, 400


def census_portions(sampling: Sampling) -> int:
    """Return the portions for a census of this round, or 0 if it has too many circuits."""
    circuits = census_circuits(sampling)
    portions = max(_FEWEST_PORTIONS, _PORTIONS_EACH * circuits)
    return FEWEST_REPLICAS * math.ceil(portions / FEWEST_REPLICAS) * (circuits <= _MOST_CIRCUITS)


def census_circuits(sampling: Sampling) -> int:
    """Return the number of different circuits. Swapping the two times only conjugates a mean."""
    times = int(np.count_nonzero(sampling.density))
    pairs = times**2 if sampling.quadrature else times * (times + 1) // 2
    return pairs * len(sampling.shares)


def census(plan: Plan) -> Draws:
    """List each circuit once, with its exact weight and a share of the shots to suit that."""
    sampling = plan.sampling
    assert sampling is not None
    used, count = np.flatnonzero(sampling.density), len(sampling.shares)
    left, right, turned, setting = np.indices((len(used), len(used), 2, count)).reshape(4, -1)
    listed = np.where(turned, (left < right) & (sampling.quadrature > 0), left <= right)
    left, right = used[left[listed]], used[right[listed]]
    turned, setting = turned[listed], setting[listed]
    twice = np.where(left == right, 1.0, 2.0)
    wanted = twice * sampling.density[left] * sampling.density[right] * sampling.shares[setting]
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
        factor=sampling.pairs * twice * np.exp(-1j * angle),
        weight=np.ones(len(left)),
        norm_weight=sampling.shares[setting] / sampling.shares.sum(),
        sizes=np.array([sampling.pairs]),
    )
