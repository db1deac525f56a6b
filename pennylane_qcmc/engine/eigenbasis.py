"""The joint eigenbasis of commuting Pauli words, on the part of it that a sector occupies."""

import numpy as np

from pennylane_qcmc.engine import bits
from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.terms import Terms, y_counts

# i**turns * X**x * Z**z, as (x, z, turns)
_Word = tuple[int, int, int]
_POWERS_OF_I = np.array([1, 1j, -1, -1j])


class Eigenbasis:
    """Joint eigenvectors of commuting words, over the given basis states.

    The words are products of Z words and of generators g_k, each of which alone flips its
    pivot bit. For a basis state c with no pivot bit set, the eigenvectors are the sums over a
    of (-1)^(s.a) g^a |c>: one Walsh-Hadamard transform for each occupied coset c.
    """

    def __init__(self, terms: Terms, indices: np.ndarray) -> None:
        self._terms, self._indices = terms, indices
        self._generators: dict[int, _Word] = {}
        words = zip(
            terms.x.tolist(), terms.z.tolist(), y_counts(terms.x, terms.z).tolist(), strict=True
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
            cosets ^= np.where(indices & pivot, x, 0)
        self._cosets, self._coset_of = np.unique(cosets, return_inverse=True)
        self.size = len(self._cosets) << len(self._generators)

    def amplitudes(self, states: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Return the states in this basis; ``indices[g, r]`` has ``factors[g] * states[:, r]``."""
        rank = len(self._generators)
        labels, turns = self._indices.copy(), np.zeros_like(self._indices)
        places = self._coset_of.reshape(labels.shape) << rank
        for k, (pivot, (x, z, own)) in enumerate(self._generators.items()):
            acts = labels & pivot != 0
            turns += acts * (own + 2 * y_counts(labels, z))
            labels ^= acts * x
            places += acts * (1 << k)
        phases = _POWERS_OF_I[turns & 3] * (factors[:, None] / 2 ** (rank / 2))
        out = np.zeros((len(states), self.size), dtype=complex)
        _transform(states, places, phases, 1 << rank, out)
        return out

    def eigenvalues(self, owners: np.ndarray, n_sums: int) -> np.ndarray:
        """Return the value of each sum of terms (columns) on each eigenvector (rows)."""
        x, z, coefficients = self._terms
        turns, pivots = y_counts(x, z), sum(self._generators)
        for pivot, (flip, mask, own) in self._generators.items():
            acts = x & pivot != 0
            turns = turns + acts * (own + 2 * y_counts(z, flip))
            z = z ^ acts * mask
        # An eigenvector's label has its coset's bits, and its signs s on the pivots.
        labels = (self._cosets[:, None] | bits.combinations(list(self._generators))).ravel()
        masks, weights = z & ~pivots | x & pivots, coefficients * (1 - (turns & 2))
        out = np.empty((self.size, n_sums))
        bounds = np.searchsorted(owners, np.arange(n_sums + 1))
        for which in range(n_sums):
            own_terms = slice(bounds[which], bounds[which + 1])
            out[:, which] = bits.signed_sums(labels, masks[own_terms], weights[own_terms])
        return out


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
