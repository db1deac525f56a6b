"""How much weight sampled norms leave room for beside a level, and what it does to an energy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.locate import Level
from pennylane_qcmc.estimation.peaks import peak_shape
from pennylane_qcmc.estimation.scan import scan
from pennylane_qcmc.filters.lorentz_gaussian import response
from pennylane_qcmc.planning.moments import StartMoments

#: Levels closer than this many times 1 / beta make one peak of nearly the same shape.
UNRESOLVED = 0.5
# How far Trotter error may bend a peak, relative to its height.
_BENT = 0.02


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The weight of other levels at distances ``gaps`` above the lowest one's peak.

    Attributes:
        shown: What stands clear of the noise.
        possible: What the noise and the moments leave room for.
        below: The distance to a lower level that shows only as a shoulder of the peak, or 0.
    """

    level: Level
    gaps: NDArray[np.float64]
    shown: NDArray[np.float64]
    possible: NDArray[np.float64]
    below: float

    @classmethod
    def of(cls, rounds: Sequence[tuple[Correlations, Level]], moments: StartMoments) -> Neighbours:
        """Combine rounds of rising beta, each of which is sharpest at its own distances."""
        (last, level), nodes = rounds[-1], moments.quadrature[0]
        least = UNRESOLVED / last.beta
        gaps = np.geomspace(least, 8 / rounds[0][0].beta, 80)
        gaps = np.sort(np.append(gaps, (nodes - level.peak)[nodes - level.peak > least]))
        rest = min(1.0, 1 - level.weight + level.threshold)
        possible, shown = np.minimum(rest, moments.most_weight(level.peak + gaps)), 0 * gaps
        for data, own in rounds:
            e0s, excess, noise = _excess(data, own)
            # The fit of one peak takes up part of a close neighbour.
            seen = np.maximum((1 - peak_shape(data, gaps)) ** 2, 1e-9)
            found = np.maximum(np.interp(level.peak + gaps, e0s, excess, right=np.inf), 0)
            possible = np.minimum(possible, (found + noise) / seen)
            clear = np.isfinite(found) & (found > 3.5 * noise + _BENT * own.weight)
            shown = np.maximum(shown, np.where(clear, found / seen, 0))
        shoulder = (e0s < level.peak - least) & (excess > 4 * noise + _BENT * level.weight)
        below = level.peak - e0s[np.where(shoulder, excess, 0).argmax()] if shoulder.any() else 0
        return cls(level, gaps, np.minimum(shown, possible), possible, float(below))

    @classmethod
    def expected(cls, level: Level, moments: StartMoments) -> Neighbours:
        """Take the levels that the start's moments suggest, where no round has run."""
        nodes, weights = moments.quadrature
        gaps, weights = np.append(nodes[1:] - nodes[0], 0), np.append(weights[1:], 0)
        return cls(level, gaps, weights, weights, 0.0)

    def bias(self, weights: NDArray[np.float64], beta: float, tau: float, e0: float) -> float:
        """Return how far the worst of these neighbours would raise a plain filter's energy."""
        own = self.level.weight * response(self.level.peak - e0, beta, tau) ** 2
        others = weights * response(self.level.peak + self.gaps - e0, beta, tau) ** 2
        return float(np.max(self.gaps * others / (own + others + 1e-300)))


def _excess(
    data: Correlations, level: Level
) -> tuple[NDArray[np.float64], NDArray[np.float64], float]:
    """Return E0, the norm there less the level's own peak, and its noise."""
    found = scan(data, data.beta, parts=data.parts)
    # The top lies between two points of the scan, so take the shape that fits it best.
    centres = level.peak + np.linspace(-1, 1, 9) / (8 * data.tau)
    rests = found.norms - level.weight * peak_shape(data, found.e0s - centres[:, None])
    return found.e0s, rests[np.square(rests).sum(axis=1).argmin()], found.noise
