"""Spectral densities from the overlaps of a start with its own evolution."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import along, make_result
from pennylane_qcmc.estimation.ratio import filter_sums, mean_and_error, replica_pairs
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.filters import Filter, Gaussian

Array = NDArray[np.float64]


def peak_height(width: float) -> float:
    """Return the height of a Gaussian of unit area."""
    return 1 / (math.sqrt(2 * math.pi) * width)


def weights_near(data: Correlations, filters: Sequence[Filter]) -> tuple[Array, Array]:
    """Return the start's mean of each filter, and its standard error."""
    parts = data.fold("measure") or data.parts
    sums = filter_sums(parts, filters)[:, 0]
    return mean_and_error(sums, replica_pairs(parts)) if data.sampled else (sums[0], 0 * sums[0])


def spectrum_estimate(
    data: Correlations,
    filters: Sequence[Filter],
    energies: Any,
    width: float,
    ground: Mapping[str, Any],
) -> Result:
    """Return the density at each energy. The errors of a ``ground`` state's run count too."""
    values, errors = weights_near(data, filters)
    errors = np.hypot(errors, values * ground.get("ground_norm_error", 0))
    if shift := 2 * ground.get("ground_energy_stderr", 0):
        # A peak's top has no slope, so the energy is moved by two errors each way.
        centres = np.add.outer([-shift, shift], [chosen.e0s[0] for chosen in filters])
        moved = [Gaussian(width, (e0,)) for e0 in np.clip(centres, *data.e0_range).ravel()]
        changes = np.abs(weights_near(data, moved)[0].reshape(2, -1) - values)
        errors = np.hypot(errors, changes.max(axis=0) / 2 if math.isfinite(shift) else np.inf)
    result = make_result(
        data,
        filters,
        [],
        kind="spectrum",
        value=along(energies, peak_height(width) * values),
        stderr=along(energies, peak_height(width) * errors),
        beta=0.0,
        subspace=1,
        average_phase=math.nan,
        details={"energies": along(energies, energies), "width": width},
    )
    return replace(result, e0=ground.get("ground_energy", 0.0))
