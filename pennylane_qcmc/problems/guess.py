"""Basis states of low energy, for a problem that names no start."""

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.problems.pauli import PauliSum, bit_places, distinct_rows
from pennylane_qcmc.problems.symmetry import conserved_charges

_ENUMERATED_QUBITS = 14
_DESCENTS = 32
#: The search takes time as the cube of the qubits, and about a second for this many.
_MOST_QUBITS = 1024


def require_guessable(n_qubits: int) -> None:
    """Refuse at once to seek a start for too many qubits, which is most often a stray label."""
    if n_qubits > _MOST_QUBITS:
        raise TooLargeError(
            f"Wire {n_qubits - 1} implies {n_qubits} qubits, too large a problem to find a start "
            f"for: the limit is {_MOST_QUBITS}. Number the qubits from 0, or give state."
        )


def low_basis_states(hamiltonian: PauliSum, count: int) -> list[tuple[int, ...]]:
    """Return the lowest basis state found in each of up to ``count`` sectors, lowest first.

    States are in different sectors when a conserved charge or parity tells them apart. Small
    systems are searched in full, and larger ones by descent from fixed random states.
    """
    require_guessable(n := hamiltonian.n_qubits)
    diagonal = hamiltonian.take(~hamiltonian.x.any(axis=1))
    if n <= _ENUMERATED_QUBITS:
        states = np.arange(2**n)[:, None] & bit_places(n) != 0
    else:
        states = _descend(diagonal)
    states = states[np.argsort(_energies(diagonal, states).round(12), kind="stable")][:4096]
    charges = (states @ conserved_charges(hamiltonian).T).round(6) + 0.0
    keys = np.hstack([charges, _modulo_flips(states, hamiltonian)])
    first = np.sort(np.unique(keys, axis=0, return_index=True)[1])
    return [tuple(int(bit) for bit in states[index]) for index in first[:count]]


def _energies(diagonal: PauliSum, states: NDArray[np.bool_]) -> NDArray[np.float64]:
    parities = (states.astype(np.float32) @ diagonal.z.T.astype(np.float32)) % 2
    return (1 - 2 * parities) @ diagonal.coefficients


def _descend(diagonal: PauliSum) -> NDArray[np.bool_]:
    """Return local minima under one and two flips, with the neighbours of the best one."""
    n = diagonal.n_qubits
    moves = np.eye(n, dtype=bool)
    if n <= 64:
        first, second = np.triu_indices(n, 1)
        moves = np.vstack([moves, moves[first] ^ moves[second]])
    signs = 1 - 2 * ((moves.astype(np.float32) @ diagonal.z.T.astype(np.float32)) % 2)
    states = np.random.default_rng(0).random((_DESCENTS, n)) < 0.5
    states[0], states[1] = False, True
    while True:
        terms = (1 - 2 * ((states.astype(int) @ diagonal.z.T) % 2)) * diagonal.coefficients
        gains = terms.sum(axis=1, keepdims=True) - terms @ signs.T
        moving = gains.max(axis=1) > 1e-12 * diagonal.one_norm
        if not moving.any():
            return np.vstack([states, states[terms.sum(axis=1).argmin()] ^ moves])
        states[moving] ^= moves[gains.argmax(axis=1)[moving]]


def _modulo_flips(states: NDArray[np.bool_], hamiltonian: PauliSum) -> NDArray[np.bool_]:
    """Reduce states by the span of the terms' flips, leaving what no term can change."""
    flips = hamiltonian.x[distinct_rows(hamiltonian.x)[0]]
    reduced = states.copy()
    for qubit in range(hamiltonian.n_qubits):
        if flips[:, qubit].any():
            pivot = flips[flips[:, qubit].argmax()].copy()
            flips[flips[:, qubit]] ^= pivot
            reduced[reduced[:, qubit]] ^= pivot
    return reduced
