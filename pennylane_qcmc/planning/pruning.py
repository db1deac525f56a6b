"""Which blocks a pruned evolution keeps, and what stands in for the diagonal part."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.couplings import diagonal, keys, positions
from pennylane_qcmc.classical.model import Model
from pennylane_qcmc.classical.ties import largest_first
from pennylane_qcmc.planning.pruned import Pruned
from pennylane_qcmc.problems.blocks import Blocks, default_blocks
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start

# A lattice's diagonal part has up to this many terms a qubit, and is cheap enough as it is.
_SHORT_DIAGONAL = 3
# Gaps are found for this many of the largest amplitudes; the rest add next to nothing.
_MOST_AMPLITUDES = 40_000
# Every determinant of the model counts at least this much in the fit of the diagonal part.
_LEAST_WEIGHT = 1e-4
# Tapering merges the terms of a longer block, so that it costs no more than one of this many.
_MOST_WORDS = 8
# A determinant stands for a start if it has this share, which is clear of an even split in two.
_MOST_OF_IT = 0.6


@dataclass(frozen=True, eq=False)
class Pruning:
    """The blocks of one Hamiltonian in order of their use to one start.

    >>> terms = PauliSum.from_labels([("ZI", -1.0), ("IZ", -1.0), ("XI", 0.1), ("IX", 0.3)])
    >>> Pruning.of(terms, Start.from_bits([0, 0])).evolution(1, 1).kept.terms.labels()
    ['ZI', 'IZ', 'IX']
    """

    hamiltonian: PauliSum
    model: Model | None

    @classmethod
    def of(cls, hamiltonian: PauliSum, start: Start | None) -> Pruning:
        """Rank by the classical model, or by size if the start allows none."""
        return cls(hamiltonian, Model.of(hamiltonian, start) or leading_model(hamiltonian, start))

    def __len__(self) -> int:
        return len(self._ranked[0])

    def evolution(self, blocks: int, steps: int | None, *, fitted: bool = True) -> Pruned:
        """Return the evolution under the strongest blocks, or all if there are no more.

        A fitted diagonal part keeps gaps but not energies, so it suits only a free filter.
        With every block kept it is not used, so that more steps lead to exp(-iHt).
        """
        starts, strongest = self._blocks.starts, np.asarray(self._ranked[0][:blocks], int)
        sizes = np.diff(starts)[strongest]
        rows = np.repeat(starts[strongest + 1] - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
        first = self._stand_in if fitted and blocks < len(self) else self._diagonal
        terms = PauliSum.concatenate([first, self._blocks.terms.take(rows)])
        kept = Blocks(terms, np.cumsum([0, len(first), *sizes.tolist()]))
        return Pruned(max(1, len(strongest)), steps, kept=kept)

    @property
    def cuts(self) -> NDArray[np.intp]:
        """The numbers of blocks that part no equals, such as an excitation and its spin mirror."""
        scores = self._ranked[1]
        return 1 + np.flatnonzero(np.append(scores[1:] < scores[:-1] * (1 - 1e-3), True))

    @cached_property
    def step_sizes(self) -> NDArray[np.float64]:
        """For each number of blocks from 1, roughly what a step costs, in Pauli rotations."""
        words = np.minimum(np.diff(self._blocks.starts)[self._ranked[0]], _MOST_WORDS)
        return len(self._stand_in) + np.cumsum(words, dtype=float)

    def neglected(self, blocks: int, gap: float) -> float:
        """Guess the energy that the other blocks would bring, if each led up by ``gap``."""
        squares = np.bincount(self._blocks.owners(), self._blocks.terms.coefficients**2)
        return float(squares[self._ranked[0][blocks:]].sum()) / gap

    @cached_property
    def _blocks(self) -> Blocks:
        return default_blocks(self.hamiltonian, range(self.hamiltonian.n_qubits))

    @cached_property
    def _ranked(self) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """The blocks that flip qubits, strongest first, and their scores."""
        terms, starts = self._blocks.terms, self._blocks.starts
        flipping = np.flatnonzero(terms.x[starts[:-1]].any(axis=1))
        scores = np.bincount(self._blocks.owners(), terms.coefficients**2)[flipping].astype(float)
        if (model := self.model) is not None and len(flipping):
            group = positions(keys(terms.x[starts[flipping]]), keys(model.couplings.flips))
            gains = _second_order_energies(model)[group]
            # Blocks that the model's state does not feel come last, in order of their size.
            scores = gains + 1e-12 * (gains.max() or 1.0) * scores / scores.max()
        order = largest_first(scores)
        return flipping[order], scores[order]

    @cached_property
    def _diagonal(self) -> PauliSum:
        terms = self._blocks.terms
        return terms.take(~terms.x.any(axis=1))

    @cached_property
    def _stand_in(self) -> PauliSum:
        whole = self._diagonal
        fields = whole.take(whole.z.sum(axis=1) == 1)
        if self.model is None or len(whole) <= _SHORT_DIAGONAL * whole.n_qubits or not len(fields):
            return whole
        return _one_body_fit(self.model, whole, fields)


def leading_model(hamiltonian: PauliSum, start: Start | None) -> Model | None:
    """Return the model of the determinant that holds most of a start, if one does."""
    if start is None or start.unknown:
        return None
    bits, weight = np.zeros(start.n_qubits, int), 1.0
    for factor in start.factors:
        largest = largest_first(np.abs(factor.amplitudes))[0]
        bits[list(factor.qubits)] = factor.bits()[largest]
        weight *= abs(factor.amplitudes[largest]) ** 2
    return Model.of(hamiltonian, Start.from_bits(bits.tolist())) if weight > _MOST_OF_IT else None


def _second_order_energies(model: Model) -> NDArray[np.float64]:
    """Return, for each flip B, the sum of |(B c)_i|^2 / gap_i on the first-order state c."""
    couplings = model.couplings
    pulls = np.abs(couplings.values * model.first_order[:, None]) * couplings.flips.any(axis=1)
    source, group = np.nonzero(pulls)
    largest = largest_first(pulls[source, group])[:_MOST_AMPLITUDES]
    source, group = source[largest], group[largest]
    targets, sizes = couplings.determinants[source] ^ couplings.flips[group], pulls[source, group]
    energies = diagonal(model.hamiltonian, targets) + model.hamiltonian.constant
    halves = np.abs(energies - model.start_energy) / 2
    gains = sizes**2 / (halves + np.hypot(halves, sizes))
    # The way back to the start is the same energy over again.
    home = positions(keys(targets), keys(model.determinants[model.start != 0])) >= 0
    gains[home & (model.start[source] == 0)] = 0
    return np.bincount(group, gains, len(couplings.flips)).astype(float)


def _one_body_fit(model: Model, whole: PauliSum, fields: PauliSum) -> PauliSum:
    """Fit the gaps of the determinants that matter, with words that the Hamiltonian has too.

    What they leave open is set by the mean field of the start's largest determinant.
    """
    home, qubits = model.determinants[np.abs(model.start).argmax()], fields.z.argmax(axis=1)
    level = diagonal(whole, home[None])
    costs = diagonal(whole, home ^ fields.z) - level
    flipped = (model.determinants ^ home)[:, qubits]
    missed = diagonal(whole, model.determinants) - level - flipped @ costs
    weights = np.abs(model.first_order) + _LEAST_WEIGHT
    costs += np.linalg.lstsq(flipped * weights[:, None], missed * weights, rcond=1e-9)[0]
    return PauliSum(fields.x, fields.z, costs * (home[qubits] - 0.5))
