"""Observables as coordinates over the elements of the density matrices.

Spins alternate along the qubits. The coordinates are a Hermitian matrix for the one-electron part
of each spin, and then a symmetric form in two Hermitian matrices for the two-electron part, which
has to treat the spins alike.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.couplings import Couplings
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.readouts.fermion_form import majoranas

Array = NDArray[np.float64]

_ROUND_OFF = 1e-12


def coordinates(operator: PauliSum) -> Array | None:
    """Return an operator's coordinates, or ``None`` if it has none.

    A product of up to four Majorana operators is fixed by what it does to two electrons or fewer.
    """
    n = operator.n_qubits // 2
    if (
        operator.n_qubits % 2
        or not len(operator)
        or np.hstack(majoranas(operator)).sum(1).max() > 4
    ):
        return None
    couplings = Couplings.of(operator, _few_electrons(2 * n))
    found, tolerance = couplings.matrix().toarray(), _ROUND_OFF * operator.one_norm
    if np.abs(couplings.values).sum() - np.abs(found).sum() > len(found) * tolerance:
        return None
    first, second = np.triu_indices(2 * n, 1)
    found = found - found[0, 0] * np.eye(len(found))
    modes, pairs = slice(1, 1 + 2 * n), slice(1 + 2 * n, None)
    one = np.array([found[modes, modes][spin::2, spin::2] for spin in (0, 1)])
    # two[p, q, r, s] takes an up electron from q to p and a down one from s to r.
    place, sign = np.zeros((2, 2 * n, 2 * n), int)
    place[first, second] = place[second, first] = np.arange(len(first))
    sign[first, second], sign[second, first] = 1, -1
    place, sign, same = place[::2, 1::2], sign[::2, 1::2], np.eye(n)
    two = found[pairs, pairs][place[:, None, :, None], place[None, :, None, :]]
    two = two * sign[:, None, :, None] * sign[None, :, None, :]
    two -= np.multiply.outer(one[0], same) + np.multiply.outer(same, one[1])
    if np.abs(found - _on_few_electrons(one, two)).max() > tolerance:
        return None
    # A Hermitian matrix is as good as the sum of its real and imaginary parts, in either pair.
    two = ((two + two.swapaxes(2, 3)) + 1j * (two.swapaxes(2, 3) - two)) / 2
    form = _flat(two.transpose(2, 3, 0, 1)).reshape(n * n, n * n) / 2
    rows, columns = np.triu_indices(n * n)
    values = np.concatenate([_flat(one).ravel(), form[rows, columns] * _scales(rows, columns)])
    return np.where(np.abs(values) > tolerance, values, 0)


def features(bits: Array, two_body: bool) -> Array:
    """Return what a shot shows: each occupation, and the pairs of electrons in any two orbitals.

    ``bits`` lists the up orbitals and then the down ones. No bit is multiplied by itself.
    """
    if not two_body:
        return bits
    up, down = np.split(bits, 2, axis=1)
    (i, j), total = np.triu_indices(up.shape[1]), up + down
    return np.hstack([bits, total[:, i] * total[:, j] - (i == j) * (up**2 + down**2)[:, i]])


def feature_coordinates(orbitals: NDArray[Any], two_body: bool) -> Array:
    """Return the coordinates of ``features`` (columns) in these orbitals (columns)."""
    import scipy.linalg

    numbers = _flat(orbitals.T[:, :, None] * orbitals.T.conj()[:, None]).T
    blocks = [numbers, numbers]
    if two_body:
        (i, j), (rows, columns) = np.triu_indices(len(orbitals)), np.triu_indices(len(numbers))
        left, right = numbers[rows], numbers[columns]
        form = (left[:, i] * right[:, j] + left[:, j] * right[:, i]) / 2
        blocks.append(form * _scales(rows, columns)[:, None])
    return scipy.linalg.block_diag(*blocks)


def _flat(matrices: NDArray[Any]) -> Array:
    return (matrices.real + matrices.imag).reshape(*matrices.shape[:-2], -1)


def _scales(rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Array:
    return np.where(rows == columns, 1, np.sqrt(2))


@lru_cache(maxsize=1)
def _few_electrons(n_qubits: int) -> NDArray[np.bool_]:
    one, (first, second) = np.eye(n_qubits, dtype=bool), np.triu_indices(n_qubits, 1)
    return np.vstack([np.zeros(n_qubits, bool), one, one[first] | one[second]])


def _on_few_electrons(one: NDArray[Any], two: NDArray[Any]) -> NDArray[Any]:
    """Return the matrix among ``_few_electrons`` of the operator with these integrals."""
    import scipy.linalg

    size = 2 * one.shape[-1]
    hops, both = np.zeros((size, size), one.dtype), np.zeros((size,) * 4, two.dtype)
    hops[::2, ::2], hops[1::2, 1::2] = one
    for a, b in np.ndindex(2, 2):
        both[a::2, a::2, b::2, b::2] = (two + two.transpose(2, 3, 0, 1)) / 2
    both += np.multiply.outer(hops, np.eye(size)) + np.multiply.outer(np.eye(size), hops)
    (p, r), (q, s) = np.array(np.triu_indices(size, 1))[:, :, None], np.triu_indices(size, 1)
    return scipy.linalg.block_diag(0, hops, both[p, q, r, s] - both[p, s, r, q])
