"""Angular momentum about the axis of a linear molecule, which no abelian subgroup tells apart."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.chemistry.jordan_wigner import electronic_terms
from pennylane_qcmc.problems.pauli import PauliSum

#: Orbitals that miss cylindrical symmetry by more than this have no angular momentum.
_ASYMMETRY = 1e-3
_SPARE_EQUATIONS = 10


def momentum_of(labels: ArrayLike) -> NDArray[np.int64]:
    """Return |Lz| for PySCF's labels of a linear group.

    >>> momentum_of([0, 7, 10]).tolist()  # A1g, E1ux, E2gx
    [0, 1, 2]
    """
    tens, digit = np.divmod(labels, 10)
    return 2 * tens + (digit >> 1 & 1)


def momentum_squared(generator: NDArray[np.float64], scale: float = 1.0) -> PauliSum:
    """Return ``scale`` times Lz^2, from ``axial_generator``."""
    one, two = -generator @ generator, -2 * np.multiply.outer(generator, generator)
    return electronic_terms(Integrals(scale * one, scale * two, 0.0, (0, 0), real_orbitals=False))


def axial_generator(integrals: Integrals, labels: ArrayLike) -> NDArray[np.float64] | None:
    """Return the real antisymmetric A with Lz = i sum A_pq a+_p a_q, up to its sign.

    It is the rotation among x and y orbitals that leaves the integrals as they are, so it needs
    no geometry and no convention for the orbitals' signs. ``None`` says that there is none, as
    when the active space holds one orbital of a pair.
    """
    labels = np.asarray(labels)
    n, momenta = len(labels), momentum_of(labels)
    pairs = np.triu((labels[:, None] ^ labels == 1) & (momenta > 0))
    generator = np.zeros((n, n))
    if pairs.any():
        rng, equations = np.random.default_rng(0), []
        for u, v in rng.normal(size=(pairs.sum() + _SPARE_EQUATIONS, 2, n)):
            # The change of u.h.v + (uv|uv) / 2 when both orbitals are rotated.
            field = integrals.one_body + integrals.two_body @ v @ u
            change = np.outer(field @ v, u) + np.outer(u @ field, v)
            equations.append((change - change.T)[pairs])
        _, sizes, rows = np.linalg.svd(equations)
        if sizes[-1] > _ASYMMETRY * np.abs(integrals.two_body).max() * n**2:
            return None
        generator[pairs] = rows[-1] * np.linalg.norm(momenta) / np.sqrt(2)
        generator[np.abs(generator) < _ASYMMETRY**2] = 0
    generator = generator - generator.T
    error = np.abs(generator.T @ generator - np.diag(momenta**2)).max()
    return generator if error < 10 * _ASYMMETRY else None
