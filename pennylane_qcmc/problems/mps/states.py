"""Arithmetic of matrix-product states (Schollwoeck, Annals of Physics 326, 96).

A state is a tensor for each qubit, indexed by the left bond, the qubit and the right bond. It is
right-canonical if the rows of each tensor, taken by its left bond, are orthonormal.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.pauli import distinct_rows

Tensor = NDArray[Any]
State = Sequence[Tensor]

#: A Schmidt vector with less than this share of the weight is round-off.
ROUND_OFF = 1e-15


def overlap(bra: State, ket: State) -> complex:
    """Return <bra|ket>."""
    left = np.ones((1, 1))
    for ours, theirs in zip(bra, ket, strict=True):
        left = transfer(left, ours, theirs)
    return complex(left.item())


def left_overlaps(state: State) -> list[Tensor]:
    """Return the overlaps among a state's left parts at each bond, both ends included."""
    lefts = [np.ones((1, 1))]
    for tensor in state:
        lefts.append(transfer(lefts[-1], tensor, tensor))
    return lefts


def transfer(left: Tensor, bra: Tensor, ket: Tensor) -> Tensor:
    """Extend the overlaps of two states' left parts by a qubit."""
    return as_columns(bra).conj().T @ (left @ as_rows(ket)).reshape(-1, ket.shape[2])


def as_rows(tensor: Tensor) -> Tensor:
    """Return a tensor as a matrix with a row for each value of its left bond."""
    return tensor.reshape(len(tensor), -1)


def as_columns(tensor: Tensor) -> Tensor:
    """Return a tensor as a matrix with a column for each value of its right bond."""
    return tensor.reshape(-1, tensor.shape[-1])


def largest_bond(state: State) -> int:
    """Return the largest bond dimension."""
    return max(len(tensor) for tensor in state)


def mirrored(state: State) -> list[Tensor]:
    """Return a state, or an operator, with its qubits in the opposite order."""
    return [tensor.swapaxes(0, -1) for tensor in reversed(state)]


def product_state(vectors: Tensor) -> list[Tensor]:
    """Return the state in which each qubit has one row of ``vectors``."""
    return list(vectors.reshape(-1, 1, 2, 1))


def added(first: State, second: State, weight: complex) -> list[Tensor]:
    """Return ``first`` plus ``weight`` times ``second``, with bonds that add."""
    total, weight = [], weight if np.imag(weight) else np.real(weight)
    for ours, theirs in zip(first, [weight * second[0], *second[1:]], strict=True):
        left, right = len(ours), ours.shape[-1]
        shape = (left + len(theirs), *ours.shape[1:-1], right + theirs.shape[-1])
        both = np.zeros(shape, np.result_type(ours, theirs))
        both[:left, ..., :right], both[left:, ..., right:] = ours, theirs
        total.append(both)
    total[0] = total[0].sum(axis=0, keepdims=True)
    total[-1] = total[-1].sum(axis=-1, keepdims=True)
    return total


def compressed(state: State, bond: int) -> tuple[list[Tensor], float, float]:
    """Return a normalised, right-canonical state near ``state``, that one's norm, and the overlap.

    Each bond keeps the leading eigenvectors of the density matrix to its right.
    """
    lefts = left_overlaps(state)
    right, result = np.ones((1, 1)), []
    for tensor, left in zip(state[:0:-1], lefts[-2:0:-1], strict=True):
        rows = as_rows(tensor @ right)
        weights, vectors = np.linalg.eigh(rows.conj().T @ left @ rows)
        count = np.clip((weights > ROUND_OFF * weights[-1]).sum(), 1, bond)
        kept = vectors[:, ::-1][:, :count]
        result.append(kept.conj().T.reshape(count, 2, -1))
        right = rows @ kept
    first = state[0] @ right
    norm, kept_norm = np.sqrt(abs(lefts[-1].item())), np.linalg.norm(first)
    return [first / (kept_norm or 1), *result[::-1]], float(norm), float(kept_norm)


def from_amplitudes(
    bits: NDArray[np.bool_], amplitudes: Tensor, bond: int
) -> tuple[list[Tensor], float]:
    """Return the state of these basis states, and the weight that its bonds have no room for."""
    rest, state = (amplitudes if amplitudes.imag.any() else amplitudes.real)[None], []
    while bits.shape[1]:
        first, column = distinct_rows(bits[:, 1:])
        matrix = np.zeros((len(rest), 2, len(first)), rest.dtype)
        matrix[:, 1 * bits[:, 0], column] = rest
        matrix = as_columns(matrix)
        weights, vectors = np.linalg.eigh(matrix @ matrix.conj().T)
        kept = vectors[:, weights > ROUND_OFF * weights[-1]][:, -bond:]
        state.append(kept.reshape(len(rest), 2, -1))
        rest, bits = kept.conj().T @ matrix, bits[first, 1:]
    state[-1] = state[-1] * rest.item() / abs(rest.item())
    return state, max(0.0, 1 - abs(rest.item()) ** 2)


def vector(state: State) -> Tensor:
    """Return all the amplitudes."""
    amplitudes = np.ones((1, 1))
    for tensor in state:
        amplitudes = (amplitudes @ as_rows(tensor)).reshape(-1, tensor.shape[2])
    return amplitudes.ravel()


def measured(state: State, draws: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Measure a right-canonical state once for each row of uniform numbers, one a qubit.

    A row of halves takes the likelier outcome every time.
    """
    bits, left = np.empty(draws.shape, bool), np.ones((len(draws), 1))
    for qubit, tensor in enumerate(state):
        branches = np.tensordot(left, tensor, 1)
        chances = (np.abs(branches) ** 2).sum(axis=2)
        # Equal chances give 0, whatever their round-off.
        bits[:, qubit] = draws[:, qubit] * chances.sum(axis=1) > chances[:, 0] * (1 + 1e-6)
        left = branches[np.arange(len(draws)), 1 * bits[:, qubit]]
        left = left / np.linalg.norm(left, axis=1, keepdims=True)
    return bits
