"""Errors of quantities that are built from many measured values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.ratio import Ratio, standard_error

Array = NDArray[np.float64]

_RESAMPLES = 256


@dataclass(frozen=True, eq=False)
class Measured:
    """An array of values, with what it takes to give the error of any function of them.

    Attributes:
        deviations: What each replica (first axis) adds to the error of each value.
        unseen: The variance of each value that the scatter of the replicas does not show.
    """

    values: Array
    deviations: Array
    unseen: Array

    @classmethod
    def of(cls, found: Ratio, constants: Array) -> Measured:
        """Return the observables of a round, with their constants."""
        values, none = found.values + constants, np.zeros((2, len(constants)))
        if not np.isfinite(found.stderrs).all():
            return cls(values, none, none[0] + np.inf)
        if not found.stderrs.any():
            return cls(values, none, none[0])
        unseen = np.maximum(found.stderrs**2 - standard_error(found.deviations) ** 2, 0)
        return cls(values, found.deviations, unseen)

    @property
    def stderrs(self) -> Array:
        """The standard error of each value."""
        return np.sqrt(standard_error(self.deviations) ** 2 + self.unseen)

    def gathered(self, gather: Callable[[Array], Array]) -> Measured:
        """Apply a function that only picks and adds entries along the last axis."""
        return Measured(gather(self.values), gather(self.deviations), gather(self.unseen))

    def pinned(self, linear: Callable[[Array], Array], value: float, stderr: float) -> Measured:
        """Return the values, moved so that a linear function of them is the given ``value``.

        That is an independent measurement, with the error ``stderr``. Each value moves by its
        regression on the function, which takes out the noise that they share.
        """
        scatter = linear(self.deviations)
        if not (np.linalg.norm(scatter) > 1e-12 * abs(value) and np.isfinite(stderr)):
            return self
        slopes = scatter @ self.deviations / (scatter @ scatter)
        return Measured(
            self.values + slopes * (value - linear(self.values)),
            np.vstack([self.deviations - np.outer(scatter, slopes), slopes * stderr]),
            self.unseen,
        )

    def eigenvalues(self) -> tuple[Array, Array]:
        """Return the eigenvalues of a symmetric matrix, falling, and their standard errors.

        Noise pushes eigenvalues apart. Adding the same noise again shows by how much; that shift
        is taken off, and also counted in the error, as it is only rough for close eigenvalues.
        """
        if not np.isfinite(self.values).all():
            return np.full(len(self.values), np.nan), np.full(len(self.values), np.inf)
        levels, vectors = np.linalg.eigh(self.values)
        if not np.isfinite(self.unseen).all():
            return levels[::-1], np.full(len(levels), np.inf)
        if not self.stderrs.any():
            return levels[::-1], np.zeros(len(levels))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_RESAMPLES, len(self.deviations)))
        noise = np.tensordot(signs, self.deviations, axes=1)
        bias = (np.linalg.eigvalsh([self.values + noise, self.values - noise]) - levels).mean(
            (0, 1)
        )
        first_order = standard_error((vectors * (self.deviations @ vectors)).sum(axis=1))
        unseen = (vectors**2 * (self.unseen @ vectors**2)).sum(axis=0)
        errors = np.sqrt(first_order**2 + unseen + bias**2)
        order = np.argsort(bias - levels, kind="stable")
        return (levels - bias)[order], errors[order]
