"""Bounds on a spectrum that take polynomial time and no state vector.

The lowest level of a sum is at least the sum of its parts' lowest levels (Anderson, Phys. Rev. 83,
1260). The parts here are clusters of a few neighbouring qubits, small enough to diagonalise.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.means import mean_range
from pennylane_qcmc.problems.pauli import PauliSum, bit_places, distinct_rows
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.problems.symmetry import conserves_number

Range = tuple[float, float]

# A cluster of this many qubits is diagonalised in a few milliseconds.
_CLUSTER_QUBITS = 8
# With more supports than this for each qubit, as in a molecule, clusters hold too little to help.
_LOCAL_SUPPORTS = 12
_MOST_CLUSTERS = 400
# The chemical potential is sought to this share of its range.
_POTENTIAL_TOLERANCE = 0.01
# To bound all sectors at once, so many potentials are tried, on clusters that are quicker to solve.
_POTENTIALS, _SMALL_CLUSTER = 17, 6
_ROUND_OFF = 1e-12


def frequency_range(blocks: Blocks) -> Range:
    """Bound the spectrum, and the frequencies of every product formula, block by block."""
    terms = blocks.terms
    if len(blocks.starts) > _MOST_CLUSTERS or not _is_local(terms):
        return terms.constant - terms.one_norm, terms.constant + terms.one_norm
    parts = blocks.parts()
    low = sum(_lowest(_clusters(part)) for part in parts)
    high = -sum(_lowest(_clusters(_scaled(part, -1))) for part in parts)
    return terms.constant + low, terms.constant + high


def ground_range(hamiltonian: PauliSum, start: Start) -> Range:
    """Bound the lowest level that the start overlaps: by clusters, and by the start's energy.

    >>> from pennylane_qcmc import ising
    >>> ring = ising(100, 1.2)  # Its ground energy is -133.75.
    >>> [round(edge) for edge in ground_range(ring.terms, ring.start)]
    [-135, -120]
    """
    terms = hamiltonian.simplified()
    high, low = mean_range(terms, start)[1], -terms.one_norm
    if _is_local(terms):
        low = _lowest(_clusters(terms))
        if (magnetisation := _fixed_magnetisation(terms, start)) is not None:
            low = max(low, _lowest_at(terms, magnetisation))
    return min(terms.constant + low - _ROUND_OFF * terms.one_norm, high), high


def spectrum_range(hamiltonian: PauliSum) -> Range:
    """Bound every level. A cluster is never the whole problem, whose levels are not to be known.

    >>> from pennylane_qcmc import ising
    >>> [round(edge, 1) for edge in spectrum_range(ising(10, 1.2).terms)]  # Truly 13.38.
    [-13.5, 13.5]
    """
    terms = hamiltonian.simplified()
    low = high = -terms.one_norm
    if _is_local(terms):
        widest = min(_CLUSTER_QUBITS, int((terms.x | terms.z).any(axis=0).sum()) - 1)
        low, high = (_lowest(_clusters(_scaled(terms, s), widest), widest) for s in (1, -1))
    margin = _ROUND_OFF * terms.one_norm
    return terms.constant + low - margin, terms.constant - high + margin


def magnetisation_floors(terms: PauliSum) -> NDArray[np.float64]:
    """Bound the levels that basis states with 0, 1, 2, ... qubits in |1> overlap, from below.

    >>> hopping = PauliSum.from_labels([("XX", 1), ("YY", 1), ("ZI", 0.5), ("IZ", 0.5)])
    >>> magnetisation_floors(hopping).round(6).tolist()
    [1.0, -2.0, -1.0]
    """
    n = terms.n_qubits
    floors = np.full(n + 1, -terms.one_norm)
    if _is_local(terms):
        floors[:] = _lowest(_clusters(terms))
    if _is_local(terms) and conserves_number(terms):
        for mu in _reach(terms) * np.linspace(-1, 1, _POTENTIALS):
            lowest = _lowest(_clusters(_in_field(terms, mu), _SMALL_CLUSTER))
            floors = np.maximum(floors, lowest - mu * np.arange(n, -n - 1, -2))
    return terms.constant + floors - _ROUND_OFF * terms.one_norm


def _is_local(terms: PauliSum) -> bool:
    most = _LOCAL_SUPPORTS * terms.n_qubits
    return 0 < len(terms) <= 16 * most and len(distinct_rows(terms.x | terms.z)[0]) <= most


def _fixed_magnetisation(terms: PauliSum, start: Start) -> int | None:
    """Return the sum of all Z, if the start has one value of it and the terms conserve it."""
    counts = [np.unique(factor.bits().sum(axis=1)) for factor in start.factors]
    if start.unknown or any(len(count) > 1 for count in counts) or not conserves_number(terms):
        return None
    return terms.n_qubits - 2 * int(np.sum(counts))


def _lowest_at(terms: PauliSum, magnetisation: int) -> float:
    """Bound one sector: there, adding mu (sum Z - magnetisation) changes nothing, for any mu."""
    from scipy.optimize import minimize_scalar

    def negated_bound(mu: float) -> float:
        return mu * magnetisation - _lowest(_clusters(_in_field(terms, mu)))

    reach = _reach(terms)
    options = {"xatol": _POTENTIAL_TOLERANCE * reach}
    return -float(minimize_scalar(negated_bound, bounds=(-reach, reach), options=options).fun)


def _in_field(terms: PauliSum, mu: float) -> PauliSum:
    """Add mu times the sum of all Z."""
    n = terms.n_qubits
    field = PauliSum(np.zeros((n, n), bool), np.eye(n, dtype=bool), np.full(n, mu))
    return PauliSum.concatenate([terms, field])


def _reach(terms: PauliSum) -> float:
    """Return a field that outweighs the terms on any one qubit."""
    return float((np.abs(terms.coefficients) @ (terms.x | terms.z)).max())


def _clusters(terms: PauliSum, widest: int = _CLUSTER_QUBITS) -> Iterator[PauliSum]:
    """Yield operators that sum to the terms. A term in several clusters is shared among them."""
    first, owner = distinct_rows(terms.x | terms.z)
    supports = (terms.x | terms.z)[first]
    weights = np.bincount(owner, np.abs(terms.coefficients), len(first)).astype(float)
    members = [
        supports[:, ~qubits].sum(axis=1) == 0 for qubits in _cover(supports, weights, widest)
    ]
    copies = np.reshape(members, (-1, len(first))).sum(axis=0)
    shared = _scaled(terms, 1 / np.maximum(copies, 1)[owner])
    for inside in members:
        yield shared.take(inside[owner])
    for support in np.flatnonzero(copies == 0):
        yield shared.take(owner == support)


def _cover(
    supports: NDArray[np.bool_], weights: NDArray[np.float64], widest: int
) -> list[NDArray[np.bool_]]:
    """Grow sets of qubits, each by the support that brings most weight for its new qubits."""
    waiting, clusters = supports.sum(axis=1) <= widest, list[NDArray[np.bool_]]()
    sizes = supports.sum(axis=1)
    while waiting.any() and len(clusters) < _MOST_CLUSTERS:
        qubits = supports[np.where(waiting, sizes > 1, -1).argmax()].copy()
        while True:
            common = supports[:, qubits].sum(axis=1)
            new = sizes - common
            waiting &= new > 0
            fits = waiting & (common > 0) & (new <= widest - qubits.sum())
            if not fits.any():
                break
            qubits |= supports[np.where(fits, weights / np.maximum(new, 1), -1).argmax()]
        clusters.append(qubits)
    return clusters


def _lowest(parts: Iterator[PauliSum], widest: int = _CLUSTER_QUBITS) -> float:
    total = 0.0
    for part in parts:
        used = (part.x | part.z).any(axis=0)
        if used.sum() > widest or len(part) == 1:
            total -= part.one_norm
            continue
        x, z = (bits[:, used] @ bit_places(int(used.sum())) for bits in (part.x, part.z))
        words = zip(x.tolist(), z.tolist(), part.coefficients.tolist(), strict=True)
        total += _lowest_eigenvalue(int(used.sum()), tuple(sorted(words)))
    return total


@lru_cache(maxsize=1024)
def _lowest_eigenvalue(n_qubits: int, words: tuple[tuple[int, int, float], ...]) -> float:
    """The clusters of a lattice are mostly alike, so each is diagonalised once."""
    x, z, values = map(np.array, zip(*words, strict=True))
    x, z = (masks[:, None] & bit_places(n_qubits) != 0 for masks in (x, z))
    matrix = PauliSum(x, z, values).matrix().toarray()
    return float(np.linalg.eigvalsh(matrix if matrix.imag.any() else matrix.real)[0])


def _scaled(terms: PauliSum, factor: float | NDArray[np.float64]) -> PauliSum:
    return PauliSum(terms.x, terms.z, factor * terms.coefficients)
