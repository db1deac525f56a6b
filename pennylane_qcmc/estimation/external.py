"""Correlations that a user computed, checked and brought onto a basis of filters."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pennylane_qcmc import checks
from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.filters.grid import Range, TimeGrid, reach_of, time_grid, uniform_widths
from pennylane_qcmc.planning.basis import Basis

_TOLERANCE = 1e-6


def external_sums(
    times: ArrayLike,
    matrices: Sequence[ArrayLike],
    beta: float,
    tau: float,
    frequencies: Range,
    e0_range: Range | None,
) -> Sums:
    """Return sums over the times, from the overlap (first) to the energy (last)."""
    beta, tau = checks.positive("beta", beta), checks.positive("tau", tau)
    signed = np.asarray(times, dtype=float)
    middle = signed.size // 2
    if not (
        signed.ndim == 1
        and signed.size % 2
        and middle
        and signed[-1] > 0
        and np.allclose(signed / signed[-1], np.linspace(-1, 1, signed.size), rtol=0, atol=1e-10)
    ):
        raise ValueError("times must rise in even steps from -T to T, with 0 among them")
    arrays = [np.asarray(matrix, dtype=complex) for matrix in matrices]
    for array in arrays:
        if array.shape != (signed.size,) * 2:
            raise ValueError(f"Each matrix must have shape {(signed.size,) * 2}, got {array.shape}")
        if not np.abs(array - array.conj().T).max() <= 1e-9 * np.abs(array).max():
            raise ValueError("Each matrix must be finite and Hermitian; noisy data are not taken")
    frequencies = _checked_range("frequencies", frequencies)
    if e0_range is None:
        mean = (arrays[-1][middle, middle] / arrays[0][middle, middle]).real
        e0_range = (frequencies[0] - 2 / beta, mean + 2 / beta)
    e0_range = _checked_range("e0_range", e0_range)
    half = np.linspace(0, signed[-1], middle + 1)
    reach = reach_of(frequencies, e0_range)
    grid = TimeGrid(half, uniform_widths(half), tau, e0_range, reach, 0.0, _TOLERANCE)
    try:
        grid.envelope(beta)
    except UnsupportedError:
        needed = time_grid([beta], tau, frequencies, e0_range, tolerance=_TOLERANCE)
        raise UnsupportedError(
            f"times must reach {needed.cutoff:.4g} in steps of at most {needed.times[1]:.4g} for "
            f"this beta and tau, or the filter aliases; they reach {half[-1]:.4g} in steps of "
            f"{half[1]:.4g}"
        ) from None

    def cosines_and_sines(array: np.ndarray) -> np.ndarray:
        ahead, behind = array[:, middle:], array[:, middle::-1]
        return np.stack([ahead + behind, 1j * (ahead - behind)], axis=2).reshape(len(array), -1)

    folded = [cosines_and_sines(cosines_and_sines(array).conj().T).real for array in arrays]
    return Sums(Basis(grid), np.array(folded)[None])


def _checked_range(name: str, value: Range) -> Range:
    if np.shape(value) != (2,) or not checks.real(name, value[0]) <= checks.real(name, value[1]):
        raise ValueError(f"{name} must be (lowest, highest), got {value!r}")
    return float(value[0]), float(value[1])
