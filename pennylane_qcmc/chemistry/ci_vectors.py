"""Superpositions of determinants, between PySCF's conventions and the qubits'.

PySCF creates all up electrons, then all down ones. The qubits interleave the spins.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.start import Factor, Start


def interleaving_signs(occupations: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Return the sign between the two orders, for determinants of shape (..., 2, orbitals).

    >>> interleaving_signs(np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]]], bool)).tolist()
    [1, -1]
    """
    up, down = occupations[..., 0, :], occupations[..., 1, :]
    return 1 - 2 * ((up * (down.cumsum(axis=-1) - down)).sum(axis=-1) % 2)


def occupations_of(bits: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return rows of qubits as determinants."""
    return bits.reshape(len(bits), bits.shape[1] // 2, 2).mT


def superposition(occupations: NDArray[np.bool_], amplitudes: NDArray, name: str) -> Start:
    """Return a start from distinct determinants and their amplitudes on the qubits."""
    bits = occupations.mT.reshape(len(occupations), -1)
    return Start((Factor.from_bits(range(bits.shape[1]), bits, amplitudes),), name)


def ci_vector(occupations: NDArray[np.bool_], amplitudes: NDArray) -> NDArray:
    """Return PySCF's CI vector for determinants and their amplitudes on the qubits."""
    n, electrons = occupations.shape[-1], occupations[0].sum(axis=1)
    binomials = np.array([[math.comb(p, k) for k in range(max(electrons) + 1)] for p in range(n)])
    addresses = (binomials[np.arange(n), occupations.cumsum(axis=-1)] * occupations).sum(axis=-1)
    vector = np.zeros([math.comb(n, count) for count in electrons], amplitudes.dtype)
    vector[tuple(addresses.T)] = amplitudes * interleaving_signs(occupations)
    return vector
