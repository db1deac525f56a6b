"""The joint eigenbasis of commuting Pauli words, on the part of it that a sector occupies."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from pennylane_qcmc.engine import bits
from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.masks import common_bits, to_words
from pennylane_qcmc.engine.terms import Terms

# i**turns * X**x * Z**z, as (x, z, turns)
_Word = tuple[int, int, int]
_POWERS_OF_I = np.array([1, 1j, -1, -1j])


class Eigenbasis:
    """Joint eigenvectors of commuting words, over the given basis states.

    The words are products of Z words and of generators g_k, each of which alone flips its
    pivot bit. For a basis state c with no pivot bit set, the eigenvectors are the sums over a
    of (-1)^(s.a) g^a |c>: one Walsh-Hadamard transform for each occupied coset c. An
    eigenvector's label has its coset's bits, and its signs s on the pivots.

    Attributes:
        rank: The number of generators.
        size: The number of eigenvectors.
        coset_of: The coset of each basis state.
    """

    def __init__(self, terms: Terms, indices: np.ndarray, n_qubits: int) -> None:
        self._terms, self._indices, self._n_qubits = terms, indices, n_qubits
        self._generators: dict[int, _Word] = {}
        words = zip(
            terms.x.tolist(), terms.z.tolist(), common_bits(terms.x, terms.z).tolist(), strict=True
        )
        for word in words:
            for pivot, generator in self._generators.items():
                if word[0] & pivot:
                    word = _product(word, generator)
            if pivot := word[0] & -word[0]:
                for other, generator in self._generators.items():
                    if generator[0] & pivot:
                        self._generators[other] = _product(generator, word)
                self._generators[pivot] = word
        for x, z, _ in self._generators.values():
            if (bits.signs(terms.x & z ^ terms.z & x) < 0).any():
                raise ValueError("the words of observables that are read out together must commute")
        cosets = indices.copy()
        for pivot, (x, _, _) in self._generators.items():
            np.bitwise_xor(cosets, x, out=cosets, where=indices & pivot != 0)
        distinct, coset_of = np.unique(cosets, return_inverse=True)
        self._cosets, self.coset_of = to_words(distinct, n_qubits), coset_of.reshape(indices.shape)
        self._pivots = to_words(np.array(list(self._generators), indices.dtype), n_qubits)
        self.rank = len(self._generators)
        self.size = len(distinct) << self.rank

    def decomposed(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Write ``factors[g] |indices[g, r]>`` as a phase times g^a |c>: return a and the phase."""
        labels, turns = self._indices.copy(), np.zeros(self._indices.shape, np.int64)
        powers = np.empty((self.rank, *labels.shape), bool)
        for acts, (pivot, (x, z, own)) in zip(powers, self._generators.items(), strict=True):
            acts[:] = labels & pivot != 0
            moved = labels[acts]
            turns[acts] += own + 2 * common_bits(moved, z)
            labels[acts] = moved ^ x
        return powers, _POWERS_OF_I[turns & 3] * factors[:, None]

    def amplitudes(self, states: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Return the states in this basis; ``indices[g, r]`` has ``factors[g] * states[:, r]``."""
        powers, phases = self.decomposed(factors / 2 ** (self.rank / 2))
        places = self.coset_of << self.rank
        for k, acts in enumerate(powers):
            places += acts * (1 << k)
        out = np.zeros((len(states), self.size), dtype=complex)
        _transform(states, places, phases, 1 << self.rank, out)
        return out

    def labels(self, cosets: np.ndarray, negative: np.ndarray) -> np.ndarray:
        """Return the labels of eigenvectors, given rows that mark the generators' minus signs."""
        return self._cosets[cosets] | negative @ self._pivots

    def all_labels(self) -> np.ndarray:
        """Return the labels in the order of ``amplitudes``."""
        labels = self._cosets[:, None]
        for pivot in self._pivots:
            labels = np.concatenate([labels, labels | pivot], axis=1)
        return labels.reshape(self.size, *self._cosets.shape[1:])

    def diagonal(self, owners: np.ndarray, n_sums: int) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function that gives the value of each sum (columns) on labels (rows)."""
        x, z, coefficients = self._terms
        z, turns, pivots = z.copy(), common_bits(x, z), sum(self._generators)
        for pivot, (flip, mask, own) in self._generators.items():
            acts = x & pivot != 0
            turns[acts] += own + 2 * common_bits(z[acts], flip)
            z[acts] ^= mask
        masks = to_words(z & ~pivots | x & pivots, self._n_qubits)
        weights = coefficients * (1 - (turns & 2))
        bounds = np.searchsorted(owners, np.arange(n_sums + 1))

        def values(labels: np.ndarray) -> np.ndarray:
            out = np.empty((len(labels), n_sums))
            for which, (first, last) in enumerate(pairwise(bounds)):
                out[:, which] = bits.signed_sums(labels, masks[first:last], weights[first:last])
            return out

        return values


def _product(a: _Word, b: _Word) -> _Word:
    return a[0] ^ b[0], a[1] ^ b[1], (a[2] + b[2] + 2 * (a[1] & b[0]).bit_count()) & 3


@kernel
def _transform(
    states: np.ndarray, places: np.ndarray, phases: np.ndarray, length: int, out: np.ndarray
) -> None:
    """Scatter each state into its cosets, and Walsh-Hadamard transform every ``length`` entries."""
    for s in range(len(states)):
        row = out[s]
        for g in range(len(places)):
            for r in range(places.shape[1]):
                row[places[g, r]] = phases[g, r] * states[s, r]
        half = 1
        while half < length:
            for k in range(len(row) // 2):
                i = np.uint64(k + (k & -half))
                j = i + np.uint64(half)
                row[i], row[j] = row[i] + row[j], row[i] - row[j]
            half *= 2
