"""A filter that is given by its weights."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.filters.filter import Filter

if TYPE_CHECKING:
    from pennylane_qcmc.filters.grid import TimeGrid


@dataclass(frozen=True)
class WeightedTimes(Filter):
    """Any weights on any times from 0 up: w_k = (real[k] + i imag[k]) exp(i (e0 - shift) t_k).

    The shift is the grid's, so the weights do not depend on the Hamiltonian's identity term.
    """

    times: tuple[float, ...]
    real: tuple[float, ...]
    imag: tuple[float, ...]
    e0s: tuple[float]

    betas = (math.nan,)
    tag = "WeightedTimes"
    stored: ClassVar = {name: [int | float] for name in ("times", "real", "imag", "e0s")}

    @classmethod
    def on(cls, grid: TimeGrid, weights: NDArray[np.complex128], e0: float) -> WeightedTimes:
        """Return the filter whose ``parts`` on ``grid`` are ``weights``."""
        used = np.flatnonzero(weights)
        own = (weights / grid.phases(e0))[used]
        times, real, imag = (tuple(a.tolist()) for a in (grid.times[used], own.real, own.imag))
        return cls(times, real, imag, (float(e0),))

    def turns(self, grid: TimeGrid) -> NDArray[np.float64]:
        """Return the phases of its own weights, from the earliest signed time to the latest."""
        angles = np.angle(self.parts(grid)[0] / grid.phases(self.e0s[0]))
        return np.concatenate([-angles[:0:-1], angles])

    def parts(self, grid: TimeGrid) -> NDArray[np.complex128]:
        """Return the weights as one row, or refuse a grid that lacks one of the times."""
        matches = np.isclose(np.array(self.times)[:, None], grid.times, rtol=1e-12, atol=0)
        if not (found := matches.any(axis=1)).all():
            raise UnsupportedError(
                f"The data do not hold the time {self.times[found.argmin()]:g}, which this filter "
                "needs."
            )
        weights = (np.array(self.real) + 1j * np.array(self.imag)) @ matches
        return (weights * grid.phases(self.e0s[0]))[None]
