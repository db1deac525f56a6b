"""The Clifford circuit that lets commuting words be read from one shot."""

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import gf2
from pennylane_qcmc.circuits.clifford import Frame
from pennylane_qcmc.problems.pauli import PauliSum


def diagonalise(words: PauliSum) -> Frame:
    """Return a frame whose gates turn each word into plus or minus a product of Z.

    A Pauli word that commutes with all of them is turned into Z on one qubit, which leaves that
    qubit diagonal, and so on until all are. Each round takes a short word, and words that commute
    qubit by qubit need no two-qubit gate. The coefficients play no part.

    Counts that a run file waits for are read by these gates, so they may not change.

    >>> frame = diagonalise(PauliSum.from_labels([("XI", 1), ("XZ", 1)]))
    >>> [gate.name for gate in frame.gates], frame.z.T.tolist()
    (['Hadamard'], [[True, False], [True, True]])
    """
    if len(clashes := np.argwhere(words.anticommutes(words))):
        first, second = words.take(clashes[0]).labels()
        raise ValueError(f"Words that are read together must commute; {first} and {second} do not")
    frame = Frame(words.x, words.z)
    while len(active := np.flatnonzero(frame.x.any(axis=1))):
        x, z = frame.x[active], frame.z[active]
        only_y = (x == z).all(axis=1)
        if (alone := only_y | ~z.any(axis=1)).any():
            for qubit, is_y in zip(active[alone].tolist(), only_y[alone], strict=True):
                _turn_to_z(frame, qubit, True, is_y)
            continue
        letters = _short_commuting_word(x, z)
        support = active[letters.any(axis=1)].tolist()
        for qubit, (has_x, has_z) in zip(active.tolist(), letters, strict=True):
            _turn_to_z(frame, qubit, has_x, has_z)
        while len(support) > 1:
            for target, control in zip(support[::2], support[1::2], strict=False):
                frame.cnot(control, target)
            support = support[::2]
    return frame


def _turn_to_z(frame: Frame, qubit: int, has_x: bool, has_z: bool) -> None:
    if has_x:
        if has_z:
            frame.s(qubit)
        frame.hadamard(qubit)


def _short_commuting_word(x: NDArray[np.bool_], z: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return the (x, z) bits on each qubit of a short word that commutes with every column."""
    # Such a word is a set of these rows that adds up to zero.
    basis = gf2.dependencies(np.stack([z, x], axis=1).reshape(2 * len(x), -1))
    first, second = np.triu_indices(min(len(basis), 64), 1)
    candidates = np.vstack([basis, basis[first] ^ basis[second]]).reshape(-1, len(x), 2)
    return candidates[candidates.any(axis=2).sum(axis=1).argmin()]
