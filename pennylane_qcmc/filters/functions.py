"""Filters that stand for a function of the energy, to be taken between a start and itself."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.filters.filter import Filter
from pennylane_qcmc.filters.weighted import WeightedTimes

if TYPE_CHECKING:
    from pennylane_qcmc.filters.grid import TimeGrid


@dataclass(frozen=True)
class Gaussian(Filter):
    """exp(-(H - e0)^2 / (2 width^2)), on evenly spaced times."""

    width: float
    e0s: tuple[float]

    betas = (math.nan,)
    tag = "Gaussian"
    stored: ClassVar = {"width": int | float, "e0s": [int | float]}

    def parts(self, grid: TimeGrid) -> NDArray[np.complex128]:
        """Return the Fourier transform, as one row."""
        envelope = self.width / math.sqrt(2 * np.pi) * np.exp(-((self.width * grid.times) ** 2) / 2)
        return (grid.widths * envelope * grid.phases(self.e0s[0]))[None]


@dataclass(frozen=True)
class Remainder(WeightedTimes):
    """A function of H for one temperature, less a polynomial whose means are ``known``.

    Those are its own mean, and then its mean with each observable.
    """

    temperature: float
    known: tuple[float, ...]

    tag = "Remainder"
    stored: ClassVar = WeightedTimes.stored | {"temperature": int | float, "known": [int | float]}

    @property
    def betas(self) -> tuple[float]:  # type: ignore[override]
        """The imaginary time that each of two branches would take."""
        return (0.5 / self.temperature,)
