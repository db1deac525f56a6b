"""Pauli sums as matrix-product operators, and their action on matrix-product states.

An operator's tensors are indexed by the left bond, the qubit out, the qubit in and the right bond.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.mps import states
from pennylane_qcmc.problems.mps.states import State, Tensor
from pennylane_qcmc.problems.pauli import PAULI_MATRICES, PauliSum

Operator = Sequence[Tensor]

# Y stands for -iY, so that a real Hamiltonian has real tensors. Its coefficient takes the i.
_LETTERS = PAULI_MATRICES | {"Y": PAULI_MATRICES["Y"].imag}
#: Room for Heisenberg couplings on a torus ten sites wide.
WIDEST = 64
# The key of the terms that have not begun. Any other key is the letters that are still to come.
_NOT_BEGUN = "-"


def line_order(groups: Sequence[Sequence[int]], n_qubits: int) -> tuple[int, ...]:
    """Return the qubits in an order that keeps each group close: their own, if it is as good.

    >>> line_order([[0, 2], [1, 3], [0, 1]], 4)
    (2, 0, 1, 3)
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    pairs = np.array([[group[0], other] for group in groups for other in group[1:]], np.int32)
    if not len(pairs):
        return tuple(range(n_qubits))
    pairs = np.unique(np.sort(pairs), axis=0)
    graph = csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(n_qubits, n_qubits))
    orders = np.arange(n_qubits), reverse_cuthill_mckee(graph)
    costs = [(np.diff(order.argsort()[pairs]) ** 2).sum() for order in orders]
    return tuple(orders[np.argmin(costs)].tolist())


def coupled_qubits(terms: PauliSum) -> list[list[int]]:
    """Return the qubits that each term couples. A fermion's string of Z couples none."""
    hops = terms.x.sum(axis=1, keepdims=True) > 1
    return [np.flatnonzero(row).tolist() for row in terms.x | (terms.z & ~hops)]


def reordered(terms: PauliSum, order: Sequence[int]) -> PauliSum:
    """Return the operator whose k-th qubit is ``order[k]``."""
    return PauliSum(terms.x[:, order], terms.z[:, order], terms.coefficients, terms.constant)


def from_terms(terms: PauliSum) -> Operator | None:
    """Return a Pauli sum without its constant, or None if too many terms cross a bond.

    Terms that have the same letters still to come share one value of a bond.
    """
    values = terms.coefficients * 1j ** ((terms.x & terms.z).sum(axis=1) % 4)
    values = values if values.imag.any() else values.real
    openings: list[list[tuple[str, complex]]] = [[] for _ in range(terms.n_qubits)]
    for label, value in zip(terms.labels(), values, strict=True):
        openings[len(label) - len(label.lstrip("I"))].append((label.strip("I"), value))
    tensors, keys = [], [_NOT_BEGUN, ""]
    for opened in openings:
        steps: list[tuple[int, str, complex]] = [(0, "I" + _NOT_BEGUN, 1)]
        steps += [(row, rest or "I", 1) for row, rest in enumerate(keys) if row]
        steps += [(0, word, value) for word, value in opened]
        following = list(dict.fromkeys(word[1:] for _, word, _ in steps))
        if len(following) > WIDEST:
            return None
        tensor = np.zeros((len(keys), 2, 2, len(following)), values.dtype)
        for row, word, value in steps:
            tensor[row, :, :, following.index(word[1:])] += value * _LETTERS[word[0]]
        tensors.append(tensor)
        keys = following
    tensors[0] = tensors[0][:1]
    tensors[-1] = tensors[-1][..., 1:]
    return tensors


def acted(operator: Tensor, tensor: Tensor) -> Tensor:
    """Apply one qubit's tensor of an operator to that of a state. Their bonds multiply."""
    product = np.tensordot(operator, tensor, (2, 1)).transpose(0, 3, 1, 2, 4)
    return product.reshape(len(operator) * len(tensor), 2, -1)


def applied(operator: Operator, state: State) -> list[Tensor]:
    """Return an operator times a state, with nothing dropped."""
    return [acted(*pair) for pair in zip(operator, state, strict=True)]


def expectation(operator: Operator, state: State) -> float:
    """Return an operator's mean in a normalised state."""
    return states.overlap(state, applied(operator, state)).real


def word_means(terms: PauliSum, state: State) -> NDArray[np.float64]:
    """Return each word's mean in a normalised, right-canonical state."""
    lefts = states.left_overlaps(state)
    means = []
    for label in terms.labels():
        first = len(label) - len(label.lstrip("I"))
        left = lefts[first]
        for letter, tensor in zip(label.strip("I"), state[first:], strict=False):
            left = states.transfer(left, tensor, _LETTERS[letter] @ tensor)
        means.append((1j ** (label.count("Y") % 4) * np.trace(left)).real)
    return np.array(means)
