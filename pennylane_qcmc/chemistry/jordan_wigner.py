"""Fermionic operators as Pauli sums, through OpenFermion's Jordan-Wigner transformation."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.problems.pauli import PauliSum

#: Integrals below this many hartree are what an SCF leaves of those that symmetry forbids.
_NOISE = 1e-9
_EQUAL = 1e-11
_GRID = 2.0**-44


def hermitian_parts(modes: NDArray[np.intp], n_qubits: int) -> tuple[PauliSum, NDArray[np.intp]]:
    """Map (A + A^dag) / 2 for each row: A = a+_p a_q for (p, q), a+_p a+_q a_r a_s for four modes.

    Returns all their words, the identity among them, and the row of each. The words depend only
    on the order of the modes, so OpenFermion maps one product of each order, and the strings of
    Z between its modes are stretched to fit the others.
    """
    used = np.zeros((len(modes), n_qubits), bool)
    np.put_along_axis(used, modes, True, axis=1)
    # The k-th lowest mode stands on qubit 2k + 1 of the pattern, and the gaps on those between.
    places = 2 * used.cumsum(axis=1, dtype=np.int8) - used
    patterns = np.take_along_axis(places, modes, axis=1)
    codes = patterns @ 8 ** np.arange(modes.shape[1])
    parts, owners = [PauliSum.from_labels([], n_qubits)], [np.zeros(0, np.intp)]
    for code in np.unique(codes):
        rows = np.flatnonzero(codes == code)
        words = _pattern(tuple(patterns[rows[0]].tolist()))
        x, z = (bits[:, places[rows]].reshape(-1, n_qubits) for bits in (words.x, words.z))
        parts.append(PauliSum(x, z, np.repeat(words.coefficients, len(rows))))
        owners.append(np.tile(rows, len(words)))
    return PauliSum.concatenate(parts), np.concatenate(owners)


def collected(words: PauliSum, weights: NDArray[np.float64], constant: float = 0.0) -> PauliSum:
    """Return the weighted sum of words from ``hermitian_parts``, each word once."""
    values, acts = words.coefficients * weights, (words.x | words.z).any(axis=1)
    constant += float(values[~acts].sum())
    return PauliSum(words.x[acts], words.z[acts], values[acts], constant).simplified()


def electronic_terms(integrals: Integrals) -> PauliSum:
    """Return the Hamiltonian with orbital p on qubits 2p (up) and 2p + 1 (down).

    Noise is dropped from the integrals, never from single Pauli words, so each set of words that
    flip the same qubits conserves particle number and spin projection.
    """
    one, two = integrals.by_spin()
    two = (two + two.swapaxes(1, 2)) / 2
    two = (two + two.swapaxes(3, 4)) / 2
    two[::2] = (two[::2] + two[::2].transpose(0, 3, 4, 1, 2)) / 2
    one, two = _without_noise((one + one.swapaxes(1, 2)) / 2), _without_noise(two)

    n = 2 * integrals.n_orbitals
    up, down = slice(0, n, 2), slice(1, n, 2)
    hopping, coulomb = np.zeros((n, n)), np.zeros((n, n, n, n))
    hopping[up, up], hopping[down, down] = one
    coulomb[up, up, up, up], coulomb[up, up, down, down], coulomb[down, down, down, down] = two
    coulomb[down, down, up, up] = two[1].transpose(2, 3, 0, 1)

    pairs = np.column_stack(np.triu_indices(n, 1))
    (p, q), (r, s) = pairs.T[:, :, None], pairs.T[:, None, :]
    scattering = coulomb[p, s, q, r] - coulomb[p, r, q, s]

    parts, weights = [], []
    for matrix, modes in ((hopping, np.arange(n)[:, None]), (scattering, pairs)):
        folded = np.triu(matrix) + np.triu(matrix.T, 1)
        left, right = np.nonzero(folded)
        words, owners = hermitian_parts(np.hstack([modes[left], modes[right]]), n)
        parts.append(words)
        weights.append(folded[left, right][owners])
    return collected(PauliSum.concatenate(parts), np.concatenate(weights), integrals.core_energy)


def _without_noise(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Make zero, or equal, the integrals that are nearly so, on a grid where sums are exact."""
    sizes, place = np.unique(np.abs(values), return_inverse=True)
    unit = 2.0 ** min(0, math.ceil(math.log2(max(sizes[-1], 1e-200))))
    sizes[sizes < _NOISE * unit] = 0
    distinct = np.diff(sizes, prepend=-np.inf) > _EQUAL * unit
    sizes = np.rint(sizes[distinct][distinct.cumsum() - 1] / (_GRID * unit)) * (_GRID * unit)
    return np.copysign(sizes[place].reshape(values.shape), values)


@cache
def _pattern(modes: tuple[int, ...]) -> PauliSum:
    """Return the words of one Hermitian part, with the identity as a word like any other."""
    import openfermion

    ladder = [(mode, int(2 * place < len(modes))) for place, mode in enumerate(modes)]
    product: Any = openfermion.FermionOperator(tuple(ladder), 0.5)
    terms = openfermion.jordan_wigner(product + openfermion.hermitian_conjugated(product)).terms
    x, z = np.zeros((2, len(terms), 2 * len(modes) + 1), bool)
    for row, word in enumerate(terms):
        for qubit, letter in word:
            x[row, qubit], z[row, qubit] = letter != "Z", letter != "X"
    return PauliSum(x, z, np.real(list(terms.values())))
