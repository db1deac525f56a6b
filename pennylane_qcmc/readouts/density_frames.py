"""The readout of density matrices: occupations and their products in many sets of orbitals.

Each set shows every electron and every pair of electrons at once, so every shot tells something
of every element. There are three times as many sets as would just fix the matrices, and the
elements are the least-squares fit to them, weighted by the covariances on a classical prior.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.planning.budget import Spreads
from pennylane_qcmc.planning.readout import Readout, Setting
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.readouts.fragments import RotatedSetting
from pennylane_qcmc.readouts.givens import OrbitalRotation, givens_angles
from pennylane_qcmc.readouts.pair_form import feature_coordinates, features
from pennylane_qcmc.readouts.pauli_groups import PauliGroups
from pennylane_qcmc.readouts.prior import Prior

Array = NDArray[np.float64]

#: The fit costs the twelfth power of the orbitals, and takes a few seconds at this many.
MOST_ORBITALS = 8
# Sets of orbitals, over the least that could do. Twice as many again save under a tenth.
_SURPLUS = 3
# The least variance that the fit credits any combination of one set's features with.
_LEAST_VARIANCE = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class FrameSetting(RotatedSetting):
    """Reads, for each target (columns), a combination of ``features`` (rows) less its trace."""

    coefficients: Array

    @property
    def sizes(self) -> Array:
        """About the root mean square of each value over all states."""
        return np.linalg.norm(self.coefficients, axis=0)

    def orbital_values(self, spins: Array) -> Array:
        """Return the combinations."""
        return (
            _centred((1 - spins) / 2, len(self.coefficients) > spins.shape[1]) @ self.coefficients
        )


@dataclass(frozen=True, eq=False)
class DensityFrames(Readout):
    """Observables of one or two electrons from rotated orbitals, and others from Pauli groups.

    Attributes:
        targets: The observables that are fitted.
        rows, columns, entries: Their ``pair_form.coordinates``, one column each.
        orbitals, phases: For each set: real orbitals (columns), after a phase on each old one.
        covariances: For each set, that of its features, by which the fit weighs them.
    """

    tag: ClassVar[str] = "density-frames"
    stored: ClassVar = {
        "targets": ("i", "t"),
        "rows": ("i", "e"),
        "columns": ("i", "e"),
        "entries": ("f", "e"),
        "orbitals": ("f", "knn"),
        "phases": ("f", "kn"),
        "covariances": ("f", "kff"),
        "others": PauliGroups,
    }

    targets: NDArray[np.intp]
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    entries: Array
    orbitals: Array
    phases: Array
    covariances: Array
    others: PauliGroups

    @classmethod
    def design(
        cls, targets: NDArray[np.intp], wanted: Array, prior: Prior, others: PauliGroups
    ) -> tuple[DensityFrames, Spreads]:
        """Return the readout of the coordinates ``wanted`` (columns), and its sets' spreads."""
        n = prior.determinants.shape[1] // 2
        two_body = bool(wanted[2 * n * n :].any())
        one_body = wanted[: 2 * n * n].reshape(2, n, n, -1)
        real = not two_body and np.array_equal(one_body, one_body.swapaxes(1, 2))
        count, rng = _SURPLUS * (n + 1) * (n if two_body else 1), np.random.default_rng(0)
        orbitals = np.linalg.qr(rng.normal(size=(count, n, n)))[0]
        phases = rng.uniform(-np.pi, np.pi, (count, n)) * (not real)
        means, covariances = [], []
        for rotation in _rotations(orbitals, phases):
            mean, covariance = _moments(rotation, prior, two_body)
            means.append(mean)
            covariances.append((covariance + covariance.T) / 2)
        floor = (_LEAST_VARIANCE + prior.doubt / 4) * np.eye(len(means[0]))
        rows, columns = np.nonzero(wanted)
        sparse = rows, columns, wanted[rows, columns]
        frames = cls(targets, *sparse, orbitals, phases, np.array(covariances) + floor, others)
        fits = np.array([setting.coefficients for setting in frames._settings])
        variances = (fits * (frames.covariances @ fits)).sum(axis=1)
        return frames, Spreads(np.einsum("kf,kft->kt", means, fits), variances)

    def settings(self, observables: Sequence[PauliSum]) -> tuple[Setting, ...]:
        """Return a setting for each set of orbitals, and then for each group."""
        return (*self._settings, *self.others.groups_alone(observables))

    @cached_property
    def _settings(self) -> list[FrameSetting]:
        import scipy.linalg

        two_body = self.covariances.shape[1] > 2 * self.phases.shape[1]
        unitaries = np.exp(-1j * self.phases)[:, :, None] * self.orbitals
        whitening = np.linalg.inv(np.linalg.cholesky(self.covariances))
        shown = whitening @ np.array([feature_coordinates(u, two_body).T for u in unitaries])
        flat = shown.reshape(-1, shown.shape[-1])
        wanted, gram = np.zeros((flat.shape[1], len(self.targets))), flat.T @ flat
        wanted[self.rows, self.columns] = self.entries
        # Real orbitals show no imaginary parts. None is wanted then, but the matrix is singular.
        gram += 1e-14 * np.trace(gram) / len(gram) * np.eye(len(gram))
        fits = flat @ scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram), wanted)
        fits = whitening.mT @ fits.reshape(*shown.shape[:2], -1)
        return [
            FrameSetting(targets=self.targets, rotation=rotation, coefficients=fit)
            for rotation, fit in zip(_rotations(self.orbitals, self.phases), fits, strict=True)
        ]


def _rotations(orbitals: Array, phases: Array) -> list[OrbitalRotation]:
    qubits = np.arange(2 * phases.shape[1]).reshape(-1, 2).T
    return [
        OrbitalRotation(qubits, np.array([angles] * 2), np.array([turns] * 2))
        for angles, turns in zip(givens_angles(orbitals), phases, strict=True)
    ]


def _centred(bits: Array, two_body: bool) -> Array:
    """Return the features less their traces, which are their values where every bit is 1/2."""
    return features(bits, two_body) - features(np.full((1, bits.shape[1]), 0.5), two_body)


def _moments(rotation: OrbitalRotation, prior: Prior, two_body: bool) -> tuple[Array, Array]:
    """Return the mean and covariance of the features after a rotation of the prior."""
    mean, squares = 0.0, 0.0
    for up, down, block in rotation.applied(prior.determinants, prior.amplitudes[None]):
        bits = np.hstack([np.repeat(up, len(down), axis=0), np.tile(down, (len(up), 1))])
        shown, chances = _centred(bits.astype(float), two_body), np.abs(block.ravel()) ** 2
        mean, squares = mean + chances @ shown, squares + shown.T * chances @ shown
    return np.asarray(mean), squares - np.outer(mean, mean)
