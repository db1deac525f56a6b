"""What the classical model expects an evolution's correlations to be."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.couplings import diagonal, elements, keys, positions
from pennylane_qcmc.classical.model import Model
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows

# The determinants beyond the model's own that are followed, in second-order perturbation theory.
_MOST_BEYOND = 2000
# A time at which more of the state than this has left the model's own determinants is beyond it.
_MOST_OUTSIDE = 0.3
# An evolution with no steps is followed with this many.
_EXACT_STEPS = 48
_CORRECTIONS = 6


class Modelled:
    """Evolves the start among the model's determinants and those that they reach.

    The outer ones are not coupled to each other by H, and what leaves them is lost. So this
    is a forecast, whose energies are neither exact nor bounds.
    """

    def __init__(self, model: Model) -> None:
        import scipy.sparse

        self._model = model
        outer = model.beyond[0][:_MOST_BEYOND]
        self._determinants = np.vstack([model.determinants, outer])
        self._keys = keys(self._determinants)
        # The last amplitude stays 0, and stands for every determinant that is not followed.
        self._start = np.pad(model.start, (0, len(outer) + 1)).astype(complex)
        out = model.couplings.matrix(outer)
        own = scipy.sparse.diags_array(diagonal(model.hamiltonian, outer))
        self._energies = scipy.sparse.block_array([[model.energies, out.conj().T], [out, own]])
        self._real = not np.iscomplexobj(model.start) and self._energies.dtype.kind == "f"
        self._tables: dict[bytes, tuple[NDArray[Any], ...]] = {}

    @cached_property
    def limit(self) -> float:
        """The energy that forecasts tend to as the evolution improves, without the constant."""
        level, state = self._model.lowest
        energies, count = self._energies.tocsr(), len(state)
        gaps = np.abs(energies.diagonal().real + self._model.hamiltonian.constant - level)
        span = np.pad(state, (0, len(gaps) - count))[:, None]
        # Davidson's corrections, of which a few suffice where the model is fair.
        for _ in range(_CORRECTIONS):
            levels, vectors = np.linalg.eigh(span.conj().T @ (energies @ span))
            state = span @ vectors[:, 0]
            if np.linalg.norm(missed := energies @ state - levels[0] * state) <= 1e-6 * gaps.max():
                break
            span = np.linalg.qr(np.column_stack([span, missed / (gaps + 1e-3 * gaps.max())]))[0]
        return float(levels[0])

    def matrices(
        self, blocks: Blocks, formula: tuple[int | None, int], times: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
        """Return the overlaps and energies between each time's cosine and sine filter.

        They end with the last time that the model can follow. The energies are without the
        Hamiltonian's constant. Last comes the mean of (H - limit)^2 at each time, which exact
        evolution would conserve.
        """
        steps, order = formula[0] or _EXACT_STEPS, formula[1]
        signed = times if self._real else np.concatenate([times, -times])
        parts = [group for part in blocks.parts() for group in _by_flip(part)]
        sweep = [self._table(part) for part in parts]
        states = np.outer(self._start, np.ones(len(signed)))
        for rows, partners, sizes, phases in (sweep + sweep[::-1] * (order - 1)) * steps:
            # Few angles are distinct, and sines are what takes the time.
            values, index = np.unique(sizes, return_inverse=True)
            angles = np.outer(values, signed / (steps * order))
            turned = np.sin(angles)[index] * phases[:, None] * states[partners]
            states[rows] = np.cos(angles)[index] * states[rows] - 1j * turned
        inside = np.square(np.abs(states[: len(self._model.start)])).sum(axis=0)
        followed = np.cumprod(inside.reshape(-1, len(times)).min(axis=0) >= 1 - _MOST_OUTSIDE)
        states = states[:-1]
        ahead, back = (states, states.conj()) if self._real else np.split(states, 2, axis=1)
        filters = np.stack([ahead + back, 1j * (ahead - back)], axis=2).reshape(len(states), -1)
        filters = filters.real if self._real else filters
        filters = filters[:, : 2 * max(2, followed.sum())]
        bras, kets = filters.conj().T, self._energies @ filters
        squares = np.square(np.abs(kets - self.limit * filters)).sum(axis=0)
        # A level that the start should not reach counts as lying as far above as it does below.
        depths, forbidden = self._model.forbidden
        leaks = forbidden.conj().T @ filters[: len(forbidden)]
        energies = bras @ kets + 2 * (leaks.conj().T * depths) @ leaks
        return (bras @ filters).real, energies.real, squares.reshape(-1, 2).sum(axis=1) / 4

    def _table(self, part: PauliSum) -> tuple[NDArray[Any], ...]:
        """Return the determinants that a block changes, their partners, and size and phase."""
        scale = np.abs(part.coefficients).max()
        name = (
            part.x[0].tobytes() + part.z.tobytes() + (part.coefficients / scale).round(9).tobytes()
        )
        if name not in self._tables:
            values = elements(part, self._determinants, np.zeros(len(part), np.intp))[:, 0] / scale
            partners = positions(self._keys ^ keys(part.x[:1]), self._keys)
            rows = np.flatnonzero(values)
            values = values[rows].conj()
            self._tables[name] = rows, partners[rows], np.abs(values), values / np.abs(values)
        rows, partners, sizes, phases = self._tables[name]
        return rows, partners, sizes * scale, phases


def _by_flip(block: PauliSum) -> list[PauliSum]:
    if (block.x == block.x[0]).all():
        return [block]
    first, group = distinct_rows(block.x)
    return [block.take(group == index) for index in range(len(first))]
