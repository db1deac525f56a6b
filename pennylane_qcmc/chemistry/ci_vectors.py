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


def addresses(occupied: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Return the places in a CI vector of one spin's strings, all with as many electrons.

    >>> addresses(np.array([[1, 1, 0], [0, 1, 1]], bool)).tolist()
    [0, 2]
    """
    n, count = occupied.shape[1], int(occupied[0].sum())
    # The k-th electron is never above orbital n - count + k, which keeps the table's entries small.
    table = [[math.comb(min(p, n - count + k), k + 1) for k in range(count)] for p in range(n)]
    orbitals = np.nonzero(occupied)[1].reshape(len(occupied), count)
    return np.array(table, np.intp).reshape(n, count)[orbitals, np.arange(count)].sum(axis=1)


def ci_vector(occupations: NDArray[np.bool_], amplitudes: NDArray) -> NDArray:
    """Return PySCF's CI vector for determinants and their amplitudes on the qubits."""
    n, electrons = occupations.shape[-1], occupations[0].sum(axis=1)
    vector = np.zeros([math.comb(n, count) for count in electrons], amplitudes.dtype)
    up, down = map(addresses, occupations.swapaxes(0, 1))
    vector[up, down] = amplitudes * interleaving_signs(occupations)
    return vector
