"""The largest determinants of a state, as projector Monte Carlo takes them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class _Expansion(NamedTuple):
    coefficients: NDArray[Any]
    up: NDArray[np.intp]
    down: NDArray[np.intp]


class Determinants(_Expansion):
    """The tuple (coefficients, up, down), by falling size, which ipie's ``ParticleHole`` takes.

    Attributes:
        coefficients: Those of the normalised state, with PySCF's and ipie's signs: all up
            electrons are created before the down ones. The first is positive.
        up, down: For each determinant, its occupied orbitals, counted from the first active one.
        stderr: The standard error of each coefficient.
        total_shots: The shots that it took to measure them.
    """

    stderr: NDArray[np.float64]
    total_shots: int

    @classmethod
    def largest(
        cls,
        n: int,
        occupations: NDArray[np.bool_],
        coefficients: NDArray[Any],
        stderr: NDArray[np.float64],
        total_shots: int = 0,
    ) -> Determinants:
        """Keep the first ``n`` of determinants of shape (2, orbitals) each."""
        order = np.argsort(-np.abs(coefficients).round(10), kind="stable")[:n]
        first, counts = coefficients[order[0]], occupations[0].sum(axis=1)
        up, down = (
            np.nonzero(occupations[order, spin])[1].reshape(len(order), count)
            for spin, count in enumerate(counts)
        )
        found = cls(np.real_if_close(coefficients[order] * abs(first) / first, 1e-10), up, down)
        found.stderr, found.total_shots = stderr[order], total_shots
        return found
