"""Where the lowest level of the start lies, from the data alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.peaks import peak_shape
from pennylane_qcmc.estimation.scan import lattice, scan
from pennylane_qcmc.estimation.subspace import Pencil
from pennylane_qcmc.filters.lorentz_gaussian import kernel_norm
from pennylane_qcmc.planning.basis import Filter

#: Trotter error fakes faint levels, so no number of shots finds one with less weight than this.
FAINTEST = 0.01
# A level that the start itself holds this much less of than its evolutions do has leaked in.
_LEAKED, _ROUND_OFF, _SURELY_HELD = 1e-3, 1e-13, 1e-6
# Noise passes this many standard errors in about one window of a few thousand.
_SIGMAS = 4.2


@dataclass(frozen=True)
class Level:
    """The lowest level that sampled data show.

    Attributes:
        energy: The low edge of its weight.
        peak: The E0 at which its norm is largest.
        weight: The start's weight in and about it.
        threshold: A lower level of this weight would have shown about half of the time.
    """

    energy: float
    peak: float
    weight: float
    threshold: float


def best_energy(data: Correlations) -> float:
    """Return the lowest energy of any state that noiseless data hold.

    It uses the whole basis, so it resolves levels that are far closer than 1 / beta. Like every
    energy here it is an upper bound on the ground state's.
    """
    return lowest_two(data)[0]


def lowest_two(data: Correlations) -> tuple[float, float]:
    """Return that energy and the next, which is infinite if the data hold no other state."""
    first, second = np.append(_levels(data)[0], [np.inf, np.inf])[:2]
    return float(first), float(second)


def reached_energy(data: Correlations) -> float:
    """Return the lowest such energy among the states that the unevolved start overlaps.

    A product formula breaks symmetries, such as total spin, and so brings in other states. The
    data must hold the filter of beta = 0.
    """
    levels, overlaps = _levels(data)
    direct = (data.parts[0].basis.coordinates(Filter.plain(0, data.e0_range[0])) @ overlaps) ** 2
    filtered = _filtered_weights(data, levels, overlaps)
    held = direct > np.maximum(_LEAKED * filtered, _ROUND_OFF)
    # A narrow window gives the start only roughly, so a tiny overlap must show in a filter too.
    return float(levels[np.argmax(held & ((direct < 30 * filtered) | (direct > _SURELY_HELD)))])


def weight_up_to(data: Correlations, energy: float) -> float:
    """Return the weight that the evolutions give to the states at or below ``energy``."""
    levels, overlaps = _levels(data)
    low = levels <= energy
    return float(_filtered_weights(data, levels[low], overlaps[:, low]).sum()) if low.any() else 0.0


def lowest_level(data: Correlations) -> Level:
    """Find the lowest level in sampled norms, each level being a peak G(E - E0)^2 over E0."""
    from scipy.optimize import nnls

    beta, found = data.beta, scan(data, data.beta, parts=data.parts)
    noise = found.noise
    threshold = max(_SIGMAS * noise, FAINTEST)
    above = found.norms > threshold
    onset = found.e0s[above.argmax() if above.any() else found.norms.argmax()]
    # Only the first rise is fitted: noise below it would pass for faint levels.
    near = found.e0s <= onset + 3.5 / beta
    levels = lattice((onset - 0.5 / beta, onset + 6 / beta), data.tau, 8)
    peaks = peak_shape(data, found.e0s[near, None] - levels)
    weights = nnls(peaks, found.norms[near], maxiter=100 * len(levels))[0]
    top = int(found.norms[found.e0s <= onset + 2.5 / beta].argmax())
    height = float(found.norms[top])
    enough = np.cumsum(weights) >= min(max(3 * noise, FAINTEST / 3), height / 2)
    energy = levels[enough.argmax()] if enough.any() else onset
    return Level(float(energy), float(found.e0s[top]), height, threshold)


def _levels(data: Correlations) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the energies in the whole basis, and each basis filter's overlap with their states."""
    assert data.energy is not None
    pencil = Pencil.of(data.parts[0], data.energy)
    levels, vectors = pencil.levels()
    return levels + data.constants[data.energy], pencil.overlap @ vectors


def _filtered_weights(
    data: Correlations, levels: NDArray[np.float64], overlaps: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return each state's weight under the plain filter that is nearest to it, over C^2."""
    filters = data.parts[0].basis.family([data.beta], np.clip(levels, *data.e0_range))[:, 0]
    return (filters * overlaps.T).sum(axis=1) ** 2 / kernel_norm(data.beta, data.tau) ** 2
