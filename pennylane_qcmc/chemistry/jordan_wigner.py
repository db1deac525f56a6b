"""Fermionic operators as Pauli sums, through the Jordan-Wigner transformation."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry.integrals import SMALLER_SPACE, Integrals, adjoint
from pennylane_qcmc.memory import memory_limit, require_memory
from pennylane_qcmc.problems.pauli import PauliSum

#: Integrals below this many hartree are what an SCF leaves of those that symmetry forbids.
_NOISE = 1e-9
_EQUAL = 1e-11
_GRID = 2.0**-44
#: X Z is -i Y.
_POWERS = np.array([1, -1j, -1, 1j])


def hermitian_parts(
    modes: NDArray[np.intp], n_qubits: int, phase: complex = 1
) -> tuple[PauliSum, NDArray[np.intp]]:
    """Map (A + A^dag) / 2 for each row: A = a+_p a_q for (p, q), a+_p a+_q a_r a_s for four modes.

    Returns all their words, the identity among them, and the row of each. The words depend only
    on the order of the modes, so one product of each order is mapped, and the strings of
    Z between its modes are stretched to fit the others. ``phase`` multiplies A.
    """
    places = _places(modes, n_qubits)
    patterns = np.take_along_axis(places, modes, axis=1)
    codes = patterns @ 8 ** np.arange(modes.shape[1])
    parts, owners = [PauliSum.from_labels([], n_qubits)], [np.zeros(0, np.intp)]
    for code in np.unique(codes):
        rows = np.flatnonzero(codes == code)
        words = _pattern(tuple(patterns[rows[0]].tolist()), phase)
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
    if integrals.real_orbitals:
        two = (two + two.swapaxes(1, 2)) / 2
        two = (two + two.swapaxes(3, 4)) / 2
    else:
        two = (two + adjoint(two)) / 2
    two[::2] = (two[::2] + two[::2].transpose(0, 3, 4, 1, 2)) / 2
    one = (one + one.swapaxes(1, 2).conj()) / 2
    if not np.iscomplexobj(two):
        one, two = _without_noise(one), _without_noise(two)
        return PauliSum.merged(_words(one, two, integrals.core_energy))
    one, two = (_without_noise(np.array([part.real, part.imag])) for part in (one, two))
    real, imaginary = _words(one[0], two[0], integrals.core_energy), _words(one[1], two[1], 0, 1j)
    return PauliSum.merged(chain(real, imaginary))


def excess_spin(integrals: Integrals, scale: float = 1.0) -> PauliSum:
    """Return ``scale`` times what S^2 has above the least that the electrons' projection allows.

    It holds for the electrons and the restricted orbitals of ``integrals``.
    """
    (up, down), unit = integrals.electrons, np.eye(integrals.n_orbitals)
    spin, count = abs(up - down) / 2, up + down
    constant = scale * (count - count**2 / 4 - spin * (spin + 1))
    exchange = -scale * np.einsum("ps,qr->pqrs", unit, unit)
    return electronic_terms(
        Integrals(0 * unit, exchange, constant, (up, down), real_orbitals=False)
    )


def _words(
    one: NDArray[np.float64], two: NDArray[np.float64], constant: float, phase: complex = 1
) -> Iterator[PauliSum]:
    """Return the words of the integrals' real part, or with a ``phase`` of i the imaginary part."""
    n = 2 * one.shape[-1]
    # Each integral that symmetry leaves gives about one and a half words, of two bytes a qubit.
    count = 3 * int(np.count_nonzero(two[1])) // 2
    what = f"The Hamiltonian of {n // 2} orbitals, as about {count:.2g} Pauli words,"
    require_memory(count * (3 * n + 100), memory_limit(), what, SMALLER_SPACE)
    hopping = np.zeros((n, n))
    hopping[0::2, 0::2], hopping[1::2, 1::2] = one
    folded = np.triu(hopping) + np.triu(hopping, 1)
    words, owners = hermitian_parts(np.argwhere(folded), n, phase)
    hops = collected(words, folded[folded != 0][owners], constant)
    return chain([hops], *(_scattering_from(p, two, phase) for p in range(n - 1)))


def _scattering_from(p: int, two: NDArray[np.float64], phase: complex) -> Iterator[PauliSum]:
    """Yield the words of all products a+_p a+_q a_r a_s in which p is the lowest mode."""
    n = 2 * two.shape[-1]

    def coulomb(*modes: Any) -> NDArray[np.float64]:
        (a, b, c, d), (i, j, k, m) = ([mode // 2 for mode in modes], [mode % 2 for mode in modes])
        values = np.where(i > k, two[1, c, d, a, b], two[i + k, a, b, c, d])
        return values * ((i == j) & (k == m))

    def weight(q: Any, r: Any, s: Any) -> NDArray[np.float64]:
        """A product and its adjoint are one Hermitian part, unless it is its own adjoint."""
        return (coulomb(p, s, q, r) - coulomb(p, r, q, s)) * (2 - ((r == p) & (s == q)))

    q, r, s = (modes.ravel() for modes in np.indices((n - p,) * 3) + p)
    ordered = (p < q) & (r < s) & ((p < r) | (q <= s))
    repeats = ordered & ((r == p) | (r == q) | (s == q))
    weights = weight(q[repeats], r[repeats], s[repeats])
    modes = np.column_stack([np.full_like(q, p), q, r, s])
    words, owners = hermitian_parts(modes[repeats][weights != 0], n, phase)
    yield collected(words, weights[weights != 0][owners])

    # The three ways to pair four distinct modes have the same eight words, of which half cancel.
    rising = (p < q) & (q < r) & (r < s)
    modes, q, r, s = modes[rising], q[rising], r[rising], s[rising]
    patterns = [_pattern(way, phase) for way in ((1, 3, 5, 7), (1, 5, 3, 7), (1, 7, 3, 5))]
    pairings = np.column_stack([weight(q, r, s), weight(r, q, s), weight(s, q, r)])
    values = pairings @ np.array([pattern.coefficients for pattern in patterns])
    places = _places(modes[values.any(axis=1)], n)
    for word, column in enumerate(values[values.any(axis=1)].T):
        x, z = (bits[word][places[column != 0]] for bits in (patterns[0].x, patterns[0].z))
        yield PauliSum(x, z, column[column != 0])


def _places(modes: NDArray[np.intp], n_qubits: int) -> NDArray[np.int8]:
    """The k-th lowest mode stands on qubit 2k + 1 of a pattern, and the gaps on those between."""
    used = np.zeros((len(modes), n_qubits), bool)
    np.put_along_axis(used, modes, True, axis=1)
    return 2 * used.cumsum(axis=1, dtype=np.int8) - used


def _without_noise(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Make zero, or equal, the integrals that are nearly so, on a grid where sums are exact."""
    sizes, place = np.unique(np.abs(values), return_inverse=True)
    unit = 2.0 ** min(0, math.ceil(math.log2(max(sizes[-1], 1e-200))))
    sizes[sizes < _NOISE * unit] = 0
    distinct = np.diff(sizes, prepend=-np.inf) > _EQUAL * unit
    sizes = np.rint(sizes[distinct][distinct.cumsum() - 1] / (_GRID * unit)) * (_GRID * unit)
    return np.copysign(sizes[place].reshape(values.shape), values)


@cache
def _pattern(modes: tuple[int, ...], phase: complex) -> PauliSum:
    """Return the words of one Hermitian part, with the identity as a word like any other.

    OpenFermion gives the same, but takes longer to import than a small molecule takes to solve.
    """
    product = {(0, 0): complex(phase)}  # The coefficients of X^x Z^z.
    for place, mode in enumerate(modes):
        # A ladder operator is Z on the lower modes, times X (1 + Z) / 2 or X (1 - Z) / 2.
        bit, sign = 1 << mode, 1 if 2 * place < len(modes) else -1
        longer: dict[tuple[int, int], complex] = defaultdict(complex)
        for (x, z), value in product.items():
            half = -value / 2 if z & bit else value / 2
            longer[x ^ bit, z ^ bit - 1] += half
            longer[x ^ bit, z ^ 2 * bit - 1] += sign * half
        product = longer
    masks = np.array(list(product))
    n_ys = np.bitwise_count(masks[:, 0] & masks[:, 1])
    values = (np.array(list(product.values())) * _POWERS[n_ys % 4]).real
    x, z = masks[values != 0].T[:, :, None] >> np.arange(2 * len(modes) + 1) & 1 == 1
    return PauliSum(x, z, values[values != 0]).simplified()
