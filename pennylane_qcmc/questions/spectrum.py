"""Spectral densities: weights at each energy, broadened by a Gaussian."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimation.estimates import along
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.spectra import peak_height
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Gaussian
from pennylane_qcmc.questions.correlator import Array, Correlator, Waves
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.overlaps import GAUSSIAN_DERIVATIVES, gaussians, time_density
from pennylane_qcmc.rounds.sampler import TOLERANCE

# Below 1 / sqrt(2) of the width, the rare long times would leave an infinite variance.
_NARROWEST = 0.75
# The times are close enough for Gaussians this many times as wide.
_WIDEST = 4


@dataclass(frozen=True, eq=False)
class Spectrum(Correlator):
    """The start's spectral density, or within a ``Response`` that of operators on |0>."""

    energies: Any
    width: float

    kind, noise_factor = "spectrum", math.sqrt(2)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.energies)

    @property
    def sizes(self) -> Array:
        return np.full(np.size(self.energies), peak_height(self.width))

    def require_reach(self, known: Knowledge) -> None:
        self.waves(known, TOLERANCE * 100)

    def derivatives(self, order: int) -> Array:
        return self.sizes * GAUSSIAN_DERIVATIVES[order] / self.width**order

    def waves(self, known: Knowledge, precision: float) -> Waves:
        centres = np.add(self.energies, self.state.energy if self.state else 0)
        tolerance = min(TOLERANCE, precision / 100)
        basis, filters = gaussians(known, centres, self.width, tolerance, _WIDEST)
        return Waves(basis, filters, time_density(basis, filters[0]), tolerance * self.sizes)

    def joined(self, by_filter: NDArray[Any]) -> NDArray[Any]:
        return peak_height(self.width) * by_filter

    def arguments(self) -> dict[str, Any]:
        return {"energies": along(self.energies, self.energies), "width": self.width}

    def revised(self, result: Result, known: Knowledge, **changes: Any) -> Result:
        """Broaden the same data by another ``width``."""
        width, known = changes.pop("width", self.width), self.scope(known)
        if changes:
            return super().revised(result, known, **changes)
        choice, grid = known.choice or self.provisional(known), result.data.parts[-1].basis.grid
        assert choice is not None
        sigmas = math.sqrt(-2 * math.log(max(grid.tolerance, TOLERANCE)))
        widest = (2 * np.pi / grid.times[1] - grid.reach) / sigmas
        if not _NARROWEST * self.width * (1 - 1e-9) <= width <= widest * (1 + 1e-9):
            raise UnsupportedError(
                f"These data hold widths from {_NARROWEST * self.width:.3g} to {widest:.3g}, not "
                f"{width:g}. Run again with that width."
            )
        # A bias is in proportion to the height and, at worst, to the third derivative.
        other, ratio = replace(self, width=width), self.width / width
        checks = [
            replace(c, size=c.size if c.size is None else c.size * max(ratio, ratio**4))
            for c in choice.checks
        ]
        cut = math.erfc(width * grid.times[-1] / math.sqrt(2))
        checks.append(Check("the longest time", True, cut * other.shaped(other.scales)))
        # A centre that was moved in from beyond the spectrum goes back, as a wider tail may show.
        centres = np.add(self.energies, self.state.energy if self.state else result.e0)
        centres = np.clip(np.ravel(centres), *grid.e0_range).tolist()
        choice = replace(
            choice, filters=tuple(Gaussian(width, (e0,)) for e0 in centres), checks=tuple(checks)
        )
        return other.result(known.but(choices={**known.choices, known.stage: choice}))
