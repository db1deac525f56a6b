"""Blocks gathered into layers that commute, which leaves every product formula as it is."""

from itertools import pairwise

import numpy as np

from pennylane_qcmc.engine.couplings import Runs
from pennylane_qcmc.engine.masks import common_bits, from_words
from pennylane_qcmc.engine.terms import FlipGroups, Terms

# Layers narrow the frequencies of lattices, with so few terms to a qubit,
_TERMS_PER_BIT = 32
# and few particles, so that a state meets at most this share of the groups.
_DILUTE = 0.125


def layer_of_terms(groups: FlipGroups) -> np.ndarray:
    """Move each block ahead of all whose every term commutes with its own, and number layers."""
    x, z = _masks(groups)
    layers = np.zeros(len(x), np.int64)
    for first, last in pairwise(groups.starts[groups.bounds].tolist()):
        clashes = np.zeros(first, np.int64)
        for k in range(first, last):
            clashes |= common_bits(x[k] & z[:first] ^ z[k] & x[:first], -1)
        layers[first:last] = layers[:first][clashes & 1 == 1].max(initial=-1) + 1
    return layers


def layered(groups: FlipGroups) -> FlipGroups:
    """Return the same terms with a block for each layer."""
    (x, z), layers = _masks(groups), layer_of_terms(groups)
    terms = Terms(x, z, groups.weights * (1 - (common_bits(x, z) & 2)))
    return FlipGroups.of(terms, layers, layers.max(initial=-1) + 1, groups.n_bits)


def frequency_range(groups: FlipGroups, runs: Runs, size: int) -> tuple[float, float]:
    """Bound the frequencies on a listed sector.

    Each bond has a state that it moves, so the groups' extremes add up with the size of a lattice.
    Gershgorin's discs of each layer grow only with the number of particles.
    """
    sizes = [len(pairs) for pairs in runs.pairs]
    if len(groups.z) > _TERMS_PER_BIT * groups.n_bits or (
        2 * sum(sizes) >= _DILUTE * size * len(sizes)
    ):
        return runs.edges
    values = np.split(np.repeat(runs.values, runs.lengths), np.cumsum(sizes)[:-1])
    layers, low, high = layer_of_terms(groups)[groups.starts[:-1]], 0.0, 0.0
    for layer in np.unique(layers):
        centres, radii = np.zeros((2, size))
        for group in np.flatnonzero(layers == layer):
            if groups.flipping[group]:
                radii[runs.pairs[group]] += np.abs(values[group])[:, None]
            else:
                centres[runs.pairs[group][:, 0]] += values[group]
        low, high = low + (centres - radii).min(), high + (centres + radii).max()
    return max(runs.edges[0], float(low)), min(runs.edges[1], float(high))


def _masks(groups: FlipGroups) -> tuple[np.ndarray, np.ndarray]:
    """Return x and z of each term."""
    return np.repeat(from_words(groups.x), np.diff(groups.starts)), from_words(groups.z)
