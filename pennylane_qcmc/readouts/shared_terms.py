"""Pauli terms shared among all the groups that they fit, with coefficients split by covariance.

The split makes the groups' standard deviations on a classical prior add to the least, after Yen,
Ganeshram and Izmaylov, arXiv:2201.01471.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.couplings import keys
from pennylane_qcmc.planning.budget import Spreads
from pennylane_qcmc.planning.scales import word_means
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.readouts.pauli_groups import (
    Clashes,
    PauliGroups,
    distinct_words,
    heaviest_first,
    positions,
    sorted_insertion,
)
from pennylane_qcmc.readouts.prior import Prior

Array = NDArray[np.float64]

# The prior is cut to this many amplitudes over all the words, and the covariances of all groups to
# about this many entries. Either takes some tenths of a second.
_MOST_AMPLITUDES, _MOST_COVARIANCES = 4e5, 2e6
# Rounds of reweighting, and conjugate-gradient steps in each: more gain under a percent.
_ROUNDS, _STEPS = 8, 12
# Sharing lengthens the basis changes, so it has to save this share of the shots. A split that
# suits a doubtful prior may not suit the true states, so it has to save this much of the doubt too.
_LEAST_SAVING, _SAVING_PER_DOUBT = 0.03, 0.4


def shared_groups(
    observables: Sequence[PauliSum], prior: Prior, qubit_wise: bool = False, share: bool = True
) -> tuple[PauliGroups, Spreads]:
    """Return groups and their spreads on the prior. Without ``share``, a term is in one group."""
    if not any(map(len, observables)):
        nothing = np.zeros((1, len(observables)))
        return PauliGroups.disjoint(np.zeros(0, np.intp)), Spreads(nothing, nothing, prior.worth)
    words, word = distinct_words(observables)
    home = sorted_insertion(words, qubit_wise)
    members = _widened(words, home, qubit_wise) if share else positions(home)
    entries = _Entries(observables, words, word, members, prior)
    at_home = entries.groups == home[word[entries.terms]]
    alone = entries.coefficients * at_home
    split, kept = alone if at_home.all() else entries.split(alone), np.ones(len(alone), bool)
    saving = _LEAST_SAVING + _SAVING_PER_DOUBT * prior.doubt
    if entries.spreads(split).cost > (1 - saving) * entries.spreads(alone).cost:
        split, kept = alone, at_home
    fractions = split / np.where(entries.coefficients == 0, 1, entries.coefficients)
    groups = PauliGroups(entries.terms[kept], entries.groups[kept], fractions[kept])
    return groups, replace(entries.spreads(split), worth=prior.worth)


def _widened(words: PauliSum, home: NDArray[np.intp], qubit_wise: bool) -> list[NDArray[np.intp]]:
    """Fill each group with the heaviest other words that fit, as far as the covariances allow."""
    order, clashes, groups = heaviest_first(words), Clashes(words, qubit_wise), positions(home)
    room = _MOST_COVARIANCES
    for index, members in enumerate(groups):
        if room <= 0:
            break
        others = order[home[order] != index]
        for member in members:
            others = clashes.fitting(member, others)
        groups[index] = np.append(members, clashes.greedy_group(others)).astype(np.intp)
        room -= len(groups[index]) ** 2
    return groups


class _Entries:
    """Each term in each group that holds its word, and their covariances within an observable."""

    def __init__(
        self,
        observables: Sequence[PauliSum],
        words: PauliSum,
        word: NDArray[np.intp],
        members: Sequence[NDArray[np.intp]],
        prior: Prior,
    ) -> None:
        import scipy.sparse

        targets = np.repeat(np.arange(len(observables)), list(map(len, observables)))
        moments, terms, blocks = _WordMoments(words, prior), [], []
        for group in map(np.sort, members):
            terms.append(np.flatnonzero(np.isin(word, group, kind="table")))
            places, owners = np.searchsorted(group, word[terms[-1]]), targets[terms[-1]]
            blocks.append(moments.covariance(group, places, owners))
        self.terms = np.concatenate(terms)
        self.groups = np.repeat(np.arange(len(terms)), list(map(len, terms)))
        self.coefficients = PauliSum.concatenate(observables).coefficients[self.terms]
        self._covariance = scipy.sparse.block_diag(blocks, format="csr")
        self._means, self._shape = moments.means[word[self.terms]], (len(terms), len(observables))
        self._cells = self.groups * len(observables) + targets[self.terms]

    def deviations(self, split: Array) -> Array:
        """Return each group's standard deviation, over all the observables."""
        return np.sqrt(np.bincount(self.groups, split * (self._covariance @ split)).clip(0))

    def spreads(self, split: Array) -> Spreads:
        """Return the means and variances of the groups' values."""
        means, variances = (
            np.bincount(self._cells, split * each, np.prod(self._shape)).reshape(self._shape)
            for each in (self._means, self._covariance @ split)
        )
        return Spreads(means.astype(float), variances.clip(0.0))

    def split(self, alone: Array) -> Array:
        """Take turns to share the shots by the deviations, and to split for those shares."""
        split, diagonal = alone.copy(), self._covariance.diagonal()
        for _ in range(_ROUNDS):
            deviations = self.deviations(split)
            shares = (deviations + 1e-4 * deviations.mean() + 1e-300)[self.groups]
            self._descend(split, shares, shares / diagonal)
        # Round-off in the steps must not change an observable.
        missed = np.bincount(self.terms, alone - split) / np.bincount(self.terms)
        return split + missed[self.terms]

    def _descend(self, split: Array, shares: Array, softness: Array) -> None:
        """Lower the variance in place by conjugate gradients, keeping each term's total."""
        totals = np.bincount(self.terms, softness)
        gradient, direction, before = self._covariance @ split / shares, 0 * split, np.inf
        for _ in range(_STEPS):
            gradient -= (np.bincount(self.terms, softness * gradient) / totals)[self.terms]
            size = gradient @ (softness * gradient)
            direction = size / before * direction - softness * gradient
            change = self._covariance @ direction / shares
            if not (curvature := direction @ change) > 0:
                return
            split += size / curvature * direction
            gradient, before = gradient + size / curvature * change, size


class _WordMoments:
    """Means and covariances of words on a prior. With no amplitudes, words are uncorrelated."""

    def __init__(self, words: PauliSum, prior: Prior) -> None:
        prior = prior.largest(_MOST_AMPLITUDES / len(words))
        self._images, self._sure = None, 1 - prior.doubt
        if len(prior.amplitudes):
            self._images, self.means = _images(words, prior)
        else:
            self.means = word_means(words, prior.start)

    def covariance(
        self, group: NDArray[np.intp], places: NDArray[np.intp], owners: NDArray[np.intp]
    ) -> Any:
        """Return the covariance of the words ``group[places]``, where they have one owner."""
        import scipy.sparse

        means = self.means[group]
        if self._images is None or len(group) ** 2 > _MOST_COVARIANCES:
            return scipy.sparse.diags_array(1 - self._sure * means[places] ** 2)
        images = self._images[group]
        own = (images.conj() @ images.T).real.toarray() - np.outer(means, means)
        matrix = self._sure * own + (1 - self._sure) * np.eye(len(group))
        rows, columns = np.nonzero(owners[:, None] == owners)
        values = matrix[places[rows], places[columns]]
        entries = values[values != 0], (rows[values != 0], columns[values != 0])
        return scipy.sparse.coo_array(entries, shape=(len(places), len(places)))


def _images(words: PauliSum, prior: Prior) -> tuple[Any, Array]:
    """Return each word's image of the prior's state as a sparse row, and its mean."""
    import scipy.sparse

    own, count = keys(prior.determinants), len(prior.amplitudes)
    reached = np.concatenate([own, (keys(words.x)[:, None] ^ own).ravel()])
    distinct, places = np.unique(reached, return_inverse=True)
    parities = words.z.astype(np.float32) @ prior.determinants.T.astype(np.float32) % 2
    phases = np.array([1, 1j, -1, -1j])[(words.x & words.z).sum(axis=1) % 4]
    values = (phases[:, None] * (1 - 2 * parities) * prior.amplitudes).ravel()
    layout = values, places[count:], count * np.arange(len(words) + 1)
    images = scipy.sparse.csr_array(layout, shape=(len(words), len(distinct)))
    state = np.zeros(len(distinct), complex)
    state[places[:count]] = prior.amplitudes
    return images, (images @ state.conj()).real
