"""The symmetry sectors of a Pauli sum, each with its basis states of low energy.

Two basis states are in different sectors if a conserved charge or parity tells them apart. A
symmetry that flips qubits divides nothing here, since a basis state lies in all of its sectors.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.couplings import Bits, elements
from pennylane_qcmc.classical.ties import lowest_first
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows
from pennylane_qcmc.problems.symmetry import conserved_charges, conserved_words, even_sets

#: The search holds this many basis states, which takes a few milliseconds for each qubit.
_MOST_STATES = 4096
#: On many qubits it holds fewer, so that its table of bits stays this small.
_MOST_BITS = 2**19
#: Finding the symmetries takes time as the cube of the qubits, and some seconds for this many.
_MOST_QUBITS = 1024
#: The charges' weights are simple fractions, which this makes whole.
_DENOMINATOR = math.lcm(*range(1, 17))
#: Energies within this share of the one-norm are equal.
ROUND_OFF = 1e-10


class SectorStates(NamedTuple):
    """Basis states, as rows of bits, for each sector. Sectors and states come lowest first.

    Of sectors that a symmetry maps onto each other, and so have the same levels, only one is here.

    Attributes:
        has_every_sector: Whether no other sector is left out.
        has_every_state: Whether each sector is whole.
    """

    sectors: list[Bits]
    has_every_sector: bool
    has_every_state: bool


def require_guessable(n_qubits: int) -> None:
    """Refuse at once to seek a start for too many qubits, which is most often a stray label."""
    if n_qubits > _MOST_QUBITS:
        raise TooLargeError(
            f"Wire {n_qubits - 1} implies {n_qubits} qubits, too large a problem to find a start "
            f"for: the limit is {_MOST_QUBITS}. Number the qubits from 0, or give state."
        )


def sector_states(hamiltonian: PauliSum, width: int = _MOST_STATES) -> SectorStates:
    """List the sectors of a simplified Pauli sum, by a beam search that sets one qubit at a time.

    The beam holds up to ``width`` states, the best of every sector before the second of any.

    >>> hopping = PauliSum.from_labels([("XX", 1), ("YY", 1), ("ZI", 0.5), ("IZ", 0.4)])
    >>> [states.astype(int).tolist() for states in sector_states(hopping).sectors]
    [[[1, 1]], [[1, 0], [0, 1]], [[0, 0]]]
    """
    n, tolerance = hamiltonian.n_qubits, ROUND_OFF * hamiltonian.one_norm
    width, labels = min(width, _MOST_BITS // n), _SectorLabels.of(hamiltonian)
    states, scores = np.zeros((1, n), bool), np.zeros(1)
    keys, order = labels.of_states(states), _neighbouring_order(hamiltonian)
    has_every_sector = True
    for qubit, completed in zip(order, _LocalEnergy.along(hamiltonian, order), strict=True):
        states = np.vstack([states, states | (np.arange(n) == qubit)])
        keys = np.vstack([keys, labels.after_setting(keys, qubit)])
        scores = np.tile(scores, 2) + completed.of(states)
        rising = lowest_first(scores, tolerance)
        places = _places_in_sector(keys[rising].sum(axis=1))
        has_every_sector &= bool(np.count_nonzero(places == 0) <= width)
        kept = rising[np.sort(np.argsort(places, kind="stable")[:width])]
        states, keys, scores = states[kept], keys[kept], scores[kept]
    sectors = _without_images(states, labels, conserved_words(hamiltonian).x)
    return SectorStates(sectors, has_every_sector, len(states) == 2 ** len(order))


class _SectorLabels(NamedTuple):
    """Random numbers for each qubit in |1>: one adds up to its charges, and one to its parities."""

    charges: NDArray[np.uint64]
    parities: NDArray[np.uint64]

    @classmethod
    def of(cls, hamiltonian: PauliSum) -> _SectorLabels:
        from scipy.linalg import qr

        charges, parities = conserved_charges(hamiltonian), even_sets(hamiltonian.x)
        if len(charges):
            pivots = qr(charges, pivoting=True, mode="r")[1][: len(charges)]
            charges = np.linalg.solve(charges[:, pivots], charges).astype(np.float64)
        weights = np.rint(_DENOMINATOR * charges).astype(np.int64).astype(np.uint64)
        numbers = np.random.PCG64(0).random_raw
        words = np.where(parities.T, numbers(len(parities)), np.uint64(0))
        return cls(numbers(len(weights)) @ weights, np.bitwise_xor.reduce(words, axis=1))

    def of_states(self, states: Bits) -> NDArray[np.uint64]:
        parities = np.bitwise_xor.reduce(states * self.parities, axis=1)
        return np.column_stack([states @ self.charges, parities])

    def after_setting(self, keys: NDArray[np.uint64], qubit: int) -> NDArray[np.uint64]:
        return np.column_stack(
            [keys[:, 0] + self.charges[qubit], keys[:, 1] ^ self.parities[qubit]]
        )


class _LocalEnergy(NamedTuple):
    """What some terms add to a basis state: their mean, and second order in those that flip it.

    ``gap`` stands in for the cost of a flip. The second order is rough, but it tells a state in
    which particles can hop from one in which they block each other.
    """

    terms: PauliSum
    gap: float

    @classmethod
    def along(cls, hamiltonian: PauliSum, order: NDArray[np.intp]) -> list[_LocalEnergy]:
        """Return, for each qubit in turn, the terms whose last qubit it is."""
        supports = hamiltonian.x | hamiltonian.z
        gap = 2 * float((np.abs(hamiltonian.coefficients) @ supports).max(initial=0))
        last = (supports[:, order] * np.arange(len(order))).max(axis=1, initial=0)
        # A molecule's double excitations are most of its terms, and tell little.
        last[hamiltonian.x.sum(axis=1) > 2] = -1
        return [cls(hamiltonian.take(last == place), gap) for place in range(len(order))]

    def of(self, states: Bits) -> NDArray[np.float64]:
        terms, used = self.terms, (self.terms.x | self.terms.z).any(axis=0)
        if not len(terms):
            return np.zeros(len(states))
        first, group = distinct_rows(terms.x)
        narrow = PauliSum(terms.x[:, used], terms.z[:, used], terms.coefficients)
        values, flips = elements(narrow, states[:, used], group), terms.x[first].any(axis=1)
        gains = (np.abs(values[:, flips]) ** 2).sum(axis=1) / self.gap
        return values[:, ~flips].real.sum(axis=1) - gains


def _neighbouring_order(hamiltonian: PauliSum) -> NDArray[np.intp]:
    """Return the qubits that any term acts on, with those that share a term close together."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    supports = csr_array(hamiltonian.x | hamiltonian.z)
    order = reverse_cuthill_mckee(csr_array(supports.T @ supports), symmetric_mode=True)
    return order[supports.sum(axis=0)[order] > 0]


def _places_in_sector(keys: NDArray[np.uint64]) -> NDArray[np.intp]:
    """Return how many earlier entries have each entry's key."""
    order, places = np.argsort(keys, kind="stable"), np.empty(len(keys), np.intp)
    places[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return places


def _without_images(states: Bits, labels: _SectorLabels, symmetries: Bits) -> list[Bits]:
    """Group states by sector, leaving out sectors that a symmetry's flips map to earlier ones."""
    keys = labels.of_states(states).sum(axis=1)
    firsts = np.flatnonzero(_places_in_sector(keys) == 0)
    flips = symmetries[symmetries.any(axis=1)]
    images = [labels.of_states(states[firsts] ^ flip).sum(axis=1) for flip in flips]
    sectors, seen = [], set[int]()
    for key, *others in zip(keys[firsts], *images, strict=True):
        if seen.isdisjoint(others):
            sectors.append(states[keys == key])
        seen.add(key)
    return sectors
