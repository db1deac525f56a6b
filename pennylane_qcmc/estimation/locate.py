"""Where the lowest level of the start lies, from the data alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.scan import lattice, scan
from pennylane_qcmc.estimation.subspace import Pencil
from pennylane_qcmc.planning.kernel import kernel_norm, response

_SIGMAS = 4.5
#: Trotter error fakes faint levels, so no number of shots finds one with less weight than this.
FAINTEST = 0.01


@dataclass(frozen=True)
class Level:
    """The lowest level that sampled data show.

    Attributes:
        weight: The start's weight in and about it.
        threshold: A lower level with less weight than this would not have shown.
    """

    energy: float
    weight: float
    threshold: float


def best_energy(data: Correlations) -> float:
    """Return the lowest energy of any state that noiseless data hold.

    It uses the whole basis, so it resolves levels that are far closer than 1 / beta. Like every
    energy here it is an upper bound on the ground state's.
    """
    assert data.energy is not None
    levels, _ = Pencil.of(data.parts[0], data.energy).levels()
    return float(levels[0]) + data.constants[data.energy] if len(levels) else np.inf


def lowest_level(data: Correlations) -> Level:
    """Find the lowest level in sampled norms, each level being a peak G(E - E0)^2 over E0."""
    from scipy.optimize import nnls

    beta, tau = data.beta, data.tau
    found = scan(data, beta, parts=data.parts)
    noise = float(np.sqrt(np.mean(found.norm_errors**2)))
    threshold = max(_SIGMAS * noise, FAINTEST)
    above = found.norms > threshold
    onset = found.e0s[above.argmax() if above.any() else found.norms.argmax()]
    # Only the first rise is fitted: noise below it would pass for faint levels.
    near = found.e0s <= onset + 3.5 / beta
    levels = lattice((onset - 0.5 / beta, onset + 6 / beta), tau, 8)
    peaks = (response(found.e0s[near, None] - levels, beta, tau) / kernel_norm(beta, tau)) ** 2
    weights = nnls(peaks, found.norms[near], maxiter=100 * len(levels))[0]
    height = float(found.norms[found.e0s <= onset + 2.5 / beta].max())
    enough = np.cumsum(weights) >= min(max(3 * noise, FAINTEST / 3), height / 2)
    energy = levels[enough.argmax()] if enough.any() else onset
    return Level(float(energy), height, threshold)
