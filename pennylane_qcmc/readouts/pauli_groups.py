"""Readouts of Pauli terms: in commuting groups, one at a time, or all at once as exact means."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.planning.readout import Readout, Setting
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows
from pennylane_qcmc.readouts.words import WordSetting, norm_setting


@dataclass(frozen=True, eq=False)
class PauliGroups(Readout):
    """Groups of commuting terms. A term may be shared among several.

    Entry k puts ``fractions[k]`` of the coefficient of term ``terms[k]`` in group ``groups[k]``.
    Terms are numbered through all the observables.
    """

    tag: ClassVar[str] = "pauli-groups"
    stored: ClassVar = {"terms": ("i", "e"), "groups": ("i", "e"), "fractions": ("f", "e")}

    terms: NDArray[np.intp]
    groups: NDArray[np.intp]
    fractions: NDArray[np.float64]

    @classmethod
    def by_insertion(cls, observables: Sequence[PauliSum], *, qubit_wise: bool) -> PauliGroups:
        """Put each term in one group, by sorted insertion."""
        if not any(map(len, observables)):
            return cls.disjoint(np.zeros(0, np.intp))
        words, word = distinct_words(observables)
        return cls.disjoint(sorted_insertion(words, qubit_wise)[word])

    @classmethod
    def disjoint(cls, groups: NDArray[np.intp]) -> PauliGroups:
        """Put each term whole in the group given for it."""
        return cls(np.arange(len(groups)), groups, np.ones(len(groups)))

    def settings(self, observables: Sequence[PauliSum]) -> tuple[Setting, ...]:
        """Return a setting for each group, or with no terms one for the denominator."""
        return self.groups_alone(observables) or (norm_setting(),)

    def groups_alone(self, observables: Sequence[PauliSum]) -> tuple[Setting, ...]:
        """Return a setting for each group."""
        if not len(self.terms):
            return ()
        entries = PauliSum.concatenate(observables).take(self.terms)
        entries = replace(entries, coefficients=entries.coefficients * self.fractions)
        targets = np.repeat(np.arange(len(observables)), list(map(len, observables)))[self.terms]
        settings = []
        for members in positions(self.groups):
            runs = [members[run] for run in positions(targets[members])]
            settings.append(
                WordSetting(
                    targets=targets[[run[0] for run in runs]],
                    parts=tuple(entries.take(run) for run in runs),
                )
            )
        return tuple(settings)


@dataclass(frozen=True)
class SingleTerms(Readout):
    """The paper's estimator: a pair of times reads one random word, or the denominator."""

    tag: ClassVar[str] = "single-terms"
    one_term_a_pair: ClassVar[bool] = True
    norm_share: ClassVar[float] = 1.0

    def settings(self, observables: Sequence[PauliSum]) -> tuple[Setting, ...]:
        """Return the denominator's setting, and then one for each distinct word."""
        if not any(map(len, observables)):
            return (norm_setting(),)
        words = PauliGroups.disjoint(distinct_words(observables)[1]).settings(observables)
        return (norm_setting(), *(replace(setting, gives_norm=False) for setting in words))


@dataclass(frozen=True)
class Whole(Readout):
    """Every observable from one circuit, as an exact mean."""

    tag: ClassVar[str] = "whole"
    exact: ClassVar[bool] = True

    def settings(self, observables: Sequence[PauliSum]) -> tuple[Setting, ...]:
        """Return the one setting, whose words need not commute as it takes no shots."""
        if not any(map(len, observables)):
            return (norm_setting(),)
        parts = tuple(observable.take(slice(None)) for observable in observables)
        return (WordSetting(targets=np.arange(len(parts)), parts=parts),)


def distinct_words(observables: Sequence[PauliSum]) -> tuple[PauliSum, NDArray[np.intp]]:
    """Return each word once, with its size over all the observables, and each term's word."""
    terms = PauliSum.concatenate(observables)
    first, word = distinct_rows(np.hstack([terms.x, terms.z]))
    sizes = np.sqrt(np.bincount(word, terms.coefficients**2))
    return PauliSum(terms.x[first], terms.z[first], sizes), word


def sorted_insertion(words: PauliSum, qubit_wise: bool) -> NDArray[np.intp]:
    """Return each word's group: the heaviest words first, each in the first group that fits.

    Rounds in run files of format 1 were grouped by this rule, and are still read by it.
    """
    waiting, clashes = heaviest_first(words), Clashes(words, qubit_wise)
    groups = np.full(len(words), -1)
    for group in range(len(words)):
        waiting = waiting[groups[waiting] < 0]
        if not len(waiting):
            break
        groups[clashes.greedy_group(waiting)] = group
    return groups


def heaviest_first(words: PauliSum) -> NDArray[np.intp]:
    """Return the order of falling size, which round-off does not change."""
    sizes = np.abs(words.coefficients)
    return np.argsort(-(sizes / sizes.max()).round(10), kind="stable")


class Clashes:
    """Tells which words cannot be read together."""

    def __init__(self, words: PauliSum, qubit_wise: bool) -> None:
        self._x, self._z, self._qubit_wise = _packed(words.x), _packed(words.z), qubit_wise

    def fitting(self, member: int, others: NDArray[np.intp]) -> NDArray[np.intp]:
        """Return those of ``others`` that can be read with ``member``."""
        x, z = self._x, self._z
        clashes = np.bitwise_count((x[others] & z[member]) ^ (z[others] & x[member])).sum(axis=1)
        return others[clashes == 0 if self._qubit_wise else clashes % 2 == 0]

    def greedy_group(self, candidates: NDArray[np.intp]) -> list[int]:
        """Take each candidate in turn that fits with those taken before."""
        members = []
        while len(candidates):
            members.append(int(candidates[0]))
            candidates = self.fitting(members[-1], candidates[1:])
        return members


def positions(labels: NDArray[np.intp]) -> list[NDArray[np.intp]]:
    """Return the positions of each label, in order of label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _packed(bits: NDArray[np.bool_]) -> NDArray[np.uint64]:
    padded = np.pad(bits, ((0, 0), (0, -bits.shape[1] % 64)))
    return np.ascontiguousarray(np.packbits(padded, axis=1)).view(np.uint64)
