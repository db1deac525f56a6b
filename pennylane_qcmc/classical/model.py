"""The first-order picture of the ground state, by which blocks are ranked and readouts tuned.

It keeps the start and the determinants that one block of H reaches from it: for a molecule, the
single and double excitations. No value that a solver reports is taken from it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.couplings import keys, positions
from pennylane_qcmc.classical.selected_ci import MOST_NEIGHBOURS, SelectedCI
from pennylane_qcmc.classical.ties import largest_first
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start

# Determinants times terms, which at this size takes a few seconds.
_MOST_WORK = 4e7
_MOST_DETERMINANTS = 1200


@dataclass(frozen=True, eq=False)
class Model(SelectedCI):
    """The Hamiltonian on the start's determinants, which come first, and on those next to them.

    Attributes:
        start: The start's amplitudes on them.
        first_order: The normalised Epstein-Nesbet state: each determinant has the amplitude that
            it would have if it and the start were the only two levels.

    >>> terms = PauliSum.from_labels([("ZI", -1.0), ("IZ", -1.0), ("XX", 0.5)])
    >>> model = Model.of(terms, Start.from_bits([0, 0]))
    >>> model.determinants.astype(int).tolist(), round(model.mean(model.first_order), 4)
    ([[0, 0], [1, 1]], -2.0616)
    """

    start: NDArray[Any]
    start_energy: float
    first_order: NDArray[Any]

    @classmethod
    def of(cls, hamiltonian: PauliSum, start: Start | None) -> Model | None:
        """Return the model, or None unless the start is a few determinants.

        Few is no more than qubits, or for a start with a ``typical`` one, half the model's room.
        """
        if start is None or start.unknown or not len(hamiltonian):
            return None
        room = int(min(_MOST_DETERMINANTS, max(32, _MOST_WORK / len(hamiltonian))))
        if start.size > max(start.n_qubits, room // 2 if start.typical else 0):
            return None
        rows, amplitudes = start.rows()
        largest = amplitudes[largest_first(np.abs(amplitudes))[0]]
        amplitudes = amplitudes * np.exp(-1j * np.angle(largest))
        amplitudes = amplitudes if np.abs(amplitudes.imag).max() > 1e-14 else amplitudes.real
        own = SelectedCI.among(hamiltonian, rows)
        near = own.neighbours(mean := own.mean(amplitudes), amplitudes)
        space = own.including(near.determinants[:room])
        state = np.concatenate([amplitudes, near.amplitudes[:room]])
        # Single excitations of a mean-field state couple to it only through the doubles.
        further = space.couplings.outside(state, MOST_NEIGHBOURS)[0]
        excitations = (keys(rows)[:, None] ^ keys(own.couplings.flips)).ravel()
        further = further[positions(keys(further), excitations) >= 0][: room // 4]
        return cls(
            hamiltonian,
            space.including(further).couplings,
            np.pad(amplitudes, (0, len(state) + len(further) - len(rows))),
            mean,
            np.pad(state, (0, len(further))) / np.linalg.norm(state),
        )
