"""Matrix elements of Pauli sums between matrix-product states."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.mps.states import State, Tensor
from pennylane_qcmc.problems.pauli import PAULI_MATRICES, PauliSum

# Pairs are contracted together up to this many numbers in a tensor, which stays in the cache.
_NUMBERS_AT_ONCE = 2**15


def elements(
    states: Sequence[State], pairs: NDArray[np.intp], operators: Sequence[PauliSum]
) -> Tensor:
    """Return a row for each pair (bra, ket): the overlap, then each operator less its constant.

    >>> up, plus = np.reshape([1, 0], (1, 2, 1)), np.full((1, 2, 1), 0.5**0.5)
    >>> terms = PauliSum.from_labels([("ZX", 2.0), ("XI", 1.0)])
    >>> elements([[up, plus]], np.array([[0, 0]]), [terms]).real.round(9)
    array([[1., 2.]])
    """
    sites = [_stacked(tensors) for tensors in zip(*states, strict=True)]
    openings = _openings(operators)
    size = max(1, _NUMBERS_AT_ONCE // max(site[0].size for site in sites))
    chunks = (pairs[first : first + size] for first in range(0, len(pairs), size))
    return np.vstack([_sweep(sites, chunk, openings, len(operators)) for chunk in chunks])


def _stacked(tensors: Sequence[Tensor]) -> Tensor:
    """Pad one qubit's tensors with zeros to a common shape."""
    stack = np.zeros((len(tensors), *np.max([tensor.shape for tensor in tensors], axis=0)), complex)
    for place, tensor in zip(stack, tensors, strict=True):
        place[: len(tensor), :, : tensor.shape[2]] = tensor
    return stack


def _openings(operators: Sequence[PauliSum]) -> dict[int, list[tuple[int, str, float]]]:
    """For each qubit, the terms that begin there: their operator, letters and coefficient."""
    openings = defaultdict(list)
    for index, operator in enumerate(operators):
        for label, value in zip(operator.labels(), operator.coefficients.tolist(), strict=True):
            openings[len(label) - len(label.lstrip("I"))].append((index, label.strip("I"), value))
    return openings


def _sweep(
    sites: Sequence[Tensor],
    pairs: NDArray[np.intp],
    openings: dict[int, list[tuple[int, str, float]]],
    n_operators: int,
) -> Tensor:
    """Contract from the left. Terms that have the same letters still to come share one tensor."""
    count, bare = len(pairs), (-1, "")
    waiting = {bare: np.ones((count, 1, 1), complex)}
    for qubit, site in enumerate(sites):
        _, left, _, right = site.shape
        bras = site[pairs[:, 0]].reshape(count, -1, right).conj().swapaxes(1, 2)
        kets = site[pairs[:, 1]].reshape(count, left, -1)
        halves = {
            key: (each @ kets).reshape(count, left, 2, right) for key, each in waiting.items()
        }
        terms = [(index, rest, half) for (index, rest), half in halves.items()]
        terms += [(index, word, value * halves[bare]) for index, word, value in openings[qubit]]
        merged: dict[tuple[int, str], Tensor] = {}
        for index, word, half in terms:
            acted = half if word[:1] in "I" else PAULI_MATRICES[word[0]] @ half
            merged[index, word[1:]] = acted + merged.get((index, word[1:]), 0)
        waiting = {key: bras @ half.reshape(count, -1, right) for key, half in merged.items()}
    nothing = np.zeros((count, 1, 1))
    return np.hstack([waiting.get((index, ""), nothing)[:, 0] for index in range(-1, n_operators)])
