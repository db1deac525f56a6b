"""A forecast for lattices, from DMRG and from matrix-product states of small bond dimension.

The states of all times evolve together, so each tensor here has the time as its first index.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pennylane_qcmc.classical.dmrg import DMRGEstimate
from pennylane_qcmc.classical.forecast import Forecast, Formula, GroundLevel, Real, Span
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.mps import operators, states
from pennylane_qcmc.problems.mps.operators import Operator
from pennylane_qcmc.problems.mps.states import State, Tensor
from pennylane_qcmc.problems.pauli import PAULI_MATRICES, PauliSum
from pennylane_qcmc.problems.start import Start

# A step of twenty spins takes about a tenth of a second at this bond dimension.
_BOND = 16
# Each Pauli matrix, by its bits x + 2 z.
_PAULIS = np.array([PAULI_MATRICES[letter] for letter in "IXZY"])


@dataclass(frozen=True, eq=False)
class MPSForecast(Forecast):
    """Evolves the start term by term. What the bonds have no room for counts as excited.

    Attributes:
        start: A right-canonical state of the sites of ``estimate.line``.
    """

    estimate: DMRGEstimate
    start: State

    # The matrices take time as the square of the number of times.
    most_times = 13

    @classmethod
    def of(cls, hamiltonian: PauliSum, start: Start) -> MPSForecast | None:
        """Return the forecast, or None if the problem does not fit on a line."""
        estimate = DMRGEstimate.of(hamiltonian, start)
        return cls(estimate, estimate.line.start) if estimate else None

    @cached_property
    def ground(self) -> GroundLevel:
        found = self.estimate
        overlap = abs(states.overlap(found.ground, self.start)) ** 2
        return GroundLevel(found.energy, found.uncertainty, overlap, found.gap)

    def ground_means(self, operators: Sequence[PauliSum]) -> tuple[Real, Real]:
        fine, coarse = (
            self._means(s, operators) for s in (self.estimate.ground, self.estimate.coarse)
        )
        return fine, np.abs(fine - coarse)

    def span(self, blocks: Blocks, formula: Formula, times: Real) -> Span:
        line, count = self.estimate.line, len(times)
        real = blocks.terms.is_real and not any(map(np.iscomplexobj, [*self.start, *line.operator]))
        kets = self._evolved(blocks, formula, times if real else np.concatenate([times, -times]))
        both = [np.concatenate([each, each.conj()]) for each in kets] if real else kets
        turn = np.vstack([np.kron(np.eye(count), [1, sign]) for sign in (1j, -1j)])

        def matrix(operator: Operator) -> Real:
            found = _between(both, operator, kets)
            if real:
                found = np.hstack([found, np.roll(found, count, axis=0).conj()])
            return (turn.conj().T @ found @ turn).real

        overlap = matrix([np.eye(2)[None, :, :, None]] * len(kets))
        energy = matrix(line.operator) - (self.ground.energy - line.terms.constant) * overlap
        lost = np.maximum(0, 1 - overlap.diagonal().reshape(-1, 2).sum(axis=1) / 4)
        outside = np.diag(np.repeat(2 * lost, 2))
        energy = energy + self._excitation * outside
        # Excitations are taken to be independent, and each as high as those of the start.
        heights = np.maximum(0, energy.diagonal().reshape(-1, 2).sum(axis=1) / 4)

        def means(vector: Real, operators: Sequence[PauliSum]) -> Real:
            return self._means(_combined(both, turn @ vector), operators)

        return Span(
            overlap + outside, energy, np.sqrt(heights * (heights + self._excitation)), means
        )

    def seconds(self, blocks: Blocks, formula: Formula, n_times: int) -> float:
        line = self.estimate.line
        bonds = sum(sites[-1] - sites[0] for sites, _, _ in self._terms(blocks))
        widths = sum(1 + len(tensor) for tensor in line.operator)
        return 2e-4 * n_times * bonds * formula[0] * formula[1] + 2e-5 * n_times**2 * widths

    @cached_property
    def _excitation(self) -> float:
        """The energy of one of the start's excitations, if their number follows Poisson's law."""
        height = self.estimate.line.energy(self.start) - self.ground.energy
        return max(self.ground.gap, height / max(-np.log(self.ground.overlap + 1e-300), 1e-9))

    def _means(self, state: State, given: Sequence[PauliSum]) -> Real:
        words = operators.reordered(PauliSum.concatenate(given), self.estimate.line.order)
        owners = np.repeat(np.arange(len(given)), [len(each) for each in given])
        parts = words.coefficients * operators.word_means(words, state)
        return np.bincount(owners, parts, len(given)) + [each.constant for each in given]

    def _terms(self, blocks: Blocks) -> list[tuple[range, Tensor, float]]:
        """Return each term's stretch of the line, its Pauli matrices there, and its coefficient."""
        terms, found = operators.reordered(blocks.terms, self.estimate.line.order), []
        for letters, value in zip(terms.x + 2 * terms.z, terms.coefficients, strict=True):
            first, last = np.flatnonzero(letters)[[0, -1]]
            found.append((range(first, last + 1), _PAULIS[letters[first : last + 1]], value))
        return found

    def _evolved(self, blocks: Blocks, formula: Formula, times: Real) -> list[Tensor]:
        """Return the tensors at all times. Their norm falls short by what was dropped."""
        (steps, order), sweep = formula, self._terms(blocks)
        start, _, kept = states.compressed(self.start, _BOND)
        lefts = states.left_overlaps(start)
        tensors = [np.stack([each + 0j] * len(times)) for each in (kept * start[0], *start[1:])]
        for sites, paulis, value in (sweep + sweep[::-1] * (order - 1)) * steps:
            _rotate(tensors, lefts, sites, paulis, times * value / (steps * order))
        return tensors


def _rotate(
    tensors: list[Tensor], lefts: list[Tensor], sites: range, paulis: Tensor, angles: Real
) -> None:
    """Apply exp(-i angle P) in place to right-canonical states, and cut their bonds.

    ``lefts`` are the overlaps of the parts to the left of each site, which a unitary changes only
    within its own stretch (Hastings, J. Math. Phys. 50, 095207).
    """
    count, angles = len(angles), angles[:, None, None, None]
    same = [tensors[site] for site in sites]
    turned = [pauli @ tensor for pauli, tensor in zip(paulis, same, strict=True)]
    same[0], turned[0] = np.cos(angles) * same[0], -1j * np.sin(angles) * turned[0]
    window = [np.zeros((count, 2 * each.shape[1], 2, 2 * each.shape[3]), complex) for each in same]
    for both, ours, theirs in zip(window, same, turned, strict=True):
        left, right = ours.shape[1::2]
        both[:, :left, :, :right], both[:, left:, :, right:] = ours, theirs
    window[0] = np.add(*np.split(window[0], 2, axis=1))
    window[-1] = np.add(*np.split(window[-1], 2, axis=3))
    grams = [lefts[sites[0]]]
    for tensor in window[:-1]:
        columns = tensor.reshape(count, -1, tensor.shape[3])
        image = grams[-1] @ tensor.reshape(count, tensor.shape[1], -1)
        grams.append(columns.conj().mT @ image.reshape(columns.shape))
    for place in range(len(sites) - 1, 0, -1):
        rows = window[place].reshape(count, window[place].shape[1], -1)
        weights, vectors = np.linalg.eigh(rows.conj().mT @ grams[place] @ rows)
        size = min(_BOND, (weights > states.ROUND_OFF * weights[:, -1:]).sum(axis=1).max())
        kept, site = vectors[:, :, -size:], sites[place]
        tensors[site] = kept.conj().mT.reshape(count, size, 2, -1)
        lefts[site] = weights[:, -size:, None] * np.eye(size)
        window[place - 1] = window[place - 1] @ (rows @ kept)[:, None]
    tensors[sites[0]] = window[0]


def _between(bras: Sequence[Tensor], operator: Operator, kets: Sequence[Tensor]) -> Tensor:
    """Return an operator's matrix between two sets of states."""
    rows, columns = len(bras[0]), len(kets[0])
    # The indices are the ket, the bra and its bond, and the bonds of the operator and the ket.
    left = np.ones((columns, rows, 1, 1), complex)
    for bra, tensor, ket in zip(bras, operator, kets, strict=True):
        image = np.einsum("vstw,latb->lvaswb", tensor, ket).reshape(columns, 1, left.shape[3], -1)
        left = (left @ image).reshape(columns, rows, 2 * bra.shape[1], -1)
        left = bra.reshape(rows, -1, bra.shape[3]).conj().mT @ left
    return left[:, :, 0, 0].T


def _combined(tensors: Sequence[Tensor], weights: Tensor) -> State:
    """Return a weighted sum of states, normalised and right-canonical."""
    total = [0 * tensor[0] for tensor in tensors]
    for index in np.flatnonzero(weights):
        term = [tensor[index] for tensor in tensors]
        total, _, norm = states.compressed(states.added(total, term, weights[index]), 4 * _BOND)
        total[0] = norm * total[0]
    return [total[0] / norm, *total[1:]]
