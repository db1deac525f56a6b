"""How shots are shared among pairs of times and among settings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.planning.readout import Readout, Setting
from pennylane_qcmc.planning.scales import word_means
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start

_EVEN_SHARE = 0.02
_GUESS_SHOTS = 2


@dataclass(frozen=True, eq=False)
class Moments:
    """For each setting: its shots, and the sums of each observable's values and their squares."""

    shots: NDArray[np.float64]
    total: NDArray[np.float64]
    squares: NDArray[np.float64]

    @classmethod
    def zeros(cls, n_settings: int, n_observables: int) -> Moments:
        """Return the moments of no shots."""
        return cls(np.zeros(n_settings), *np.zeros((2, n_settings, n_observables)))

    def __add__(self, other: Moments) -> Moments:
        return Moments(
            self.shots + other.shots, self.total + other.total, self.squares + other.squares
        )


@dataclass(frozen=True, eq=False)
class Spreads:
    """The mean and the variance of each setting's (rows) value for each observable (columns).

    Attributes:
        worth: The shots of each setting that these figures count as, beside measured ones.
    """

    means: NDArray[np.float64]
    variances: NDArray[np.float64]
    worth: float = _GUESS_SHOTS

    @classmethod
    def guess(cls, settings: Sequence[Setting], n_observables: int, start: Start | None) -> Spreads:
        """Guess from the start, treating words as uncorrelated."""
        means, variances = np.zeros((2, len(settings), n_observables))
        for row, setting in zip(variances, settings, strict=True):
            row[setting.targets] = setting.sizes**2
        parts = [part for setting in settings for part in setting.parts]
        if not parts:
            return cls(means, variances)
        terms = PauliSum.concatenate(parts)
        owner = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        words = word_means(terms, start)
        cell = (
            np.repeat(np.arange(len(settings)), [len(setting.parts) for setting in settings]),
            np.concatenate([setting.targets for setting in settings]),
        )
        # Evolution moves the state, so no word is taken to be quite certain.
        doubt = terms.coefficients**2 * (1 - 0.997 * words**2)
        means[cell] = np.bincount(owner, terms.coefficients * words, len(parts))
        variances[cell] = np.bincount(owner, doubt, len(parts))
        return cls(means, variances)

    def updated(self, moments: Moments) -> Spreads:
        """Blend in what was measured. Few shots may miss a rare outcome that a prior knows of."""
        shots = moments.shots[:, None]
        mean = moments.total / np.maximum(shots, 1)
        scatter = np.maximum(moments.squares - shots * mean**2, 0)
        return Spreads(
            np.where(shots >= self.worth / 2, mean, self.means),
            (scatter + self.worth * self.variances) / (np.maximum(shots - 1, 0) + self.worth),
            self.worth,
        )

    @property
    def cost(self) -> float:
        """Variance times shots, over all observables, if the shots are shared at their best."""
        return float(self.sizes.sum() ** 2)

    @property
    def sizes(self) -> NDArray[np.float64]:
        """Each setting's standard deviation, over all observables."""
        return np.sqrt(self.variances.sum(axis=1))


def allocation(
    settings: Sequence[Setting], spreads: Spreads, readout: Readout
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return each setting's share of the shots, and the constants to subtract.

    Shares in proportion to the standard deviations give the least variance. A little is shared
    evenly, so that a spread that was understated cannot starve its setting.
    """
    if all(setting.gives_norm for setting in settings):
        sizes, constants = spreads.sizes, spreads.means * (not readout.exact)
        even = np.full(len(sizes), 1 / len(sizes))
        wanted = sizes / sizes.sum() if sizes.any() else even
        return (1 - _EVEN_SHARE) * wanted + _EVEN_SHARE * even, constants
    sizes = np.array([np.linalg.norm(setting.sizes) for setting in settings])
    sizes[0] = sizes.sum() * readout.norm_share
    return sizes / sizes.sum(), np.zeros_like(spreads.means)


def layout(shots: int, pairs: int, most_slots: int, readout: Readout) -> tuple[int, int, int]:
    """Return (pairs, circuits per pair, shots per circuit), spending at most ``shots``.

    All circuits get the same number of shots, which is what providers can batch.
    """
    if readout.one_term_a_pair:
        pairs = max(1, min(pairs, shots // 4))
        return pairs, 4, max(1, shots // (4 * pairs))
    pairs = max(1, min(pairs, shots))
    each = shots // pairs
    # Of the two ways to round, take the one that leaves fewer shots unspent.
    slots = min(each, most_slots)
    slots = max(slots, each // math.ceil(each / slots), key=lambda count: each // count * count)
    return pairs, slots, each // slots
