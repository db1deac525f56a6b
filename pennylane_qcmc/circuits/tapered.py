"""Both branches of a Hadamard test on a determinant, in as few gates as that start allows.

The blocks act on one qubit for each independent flip (see ``planning.reachable``), and CNOTs then
spread these over the Hamiltonian's qubits. Nothing has to be gathered first, as a determinant
is a determinant in either form. On any other state the circuit is not the evolution.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pennylane_qcmc.circuits.clifford import Gate
from pennylane_qcmc.circuits.formulas import Piece, Run, Split, identity_term
from pennylane_qcmc.circuits.network import network
from pennylane_qcmc.planning.couplings import Bits
from pennylane_qcmc.planning.reachable import tapered


@dataclass(frozen=True)
class TaperedPass:
    """Each block once, on the determinant ``bits``. The control is qubit 0, as in a formula."""

    split: Split
    bits: tuple[int, ...]

    def runs(self, native: bool = False) -> list[Run]:
        """Return the skeleton, which is the same for simulators."""
        return [Run([_gates(self.split, self.bits)], [0], [1.0])]


@lru_cache(maxsize=64)
def _gates(split: Split, bits: tuple[int, ...]) -> Piece:
    parts, flips = tapered(split.blocks, bits)
    gathering, homes = _gathering(flips)
    places = [0, *(1 + home for home in homes)]
    rotations = [
        gate._replace(qubits=tuple(places[qubit] for qubit in gate.qubits))
        for gate in network([part.take(slice(None)) for part in parts], controlled=True)
    ]
    spreading = [Gate("CNOT", (1 + control, 1 + target)) for control, target in gathering[::-1]]
    occupied = np.flatnonzero(flips.any(axis=0) & np.array(bits, bool)).tolist()
    turns = [Gate("PauliX", (1 + qubit,)) for qubit in occupied]
    constant = split.blocks.terms.constant + sum(part.constant for part in parts)
    return (*identity_term(constant, controlled=True), *turns, *rotations, *spreading, *turns)


def _gathering(flips: Bits) -> tuple[list[tuple[int, int]], list[int]]:
    """Return CNOTs that turn each flip into that of one qubit, and those qubits.

    Each takes away as many ones as it can. Where none can, Gaussian elimination finishes.
    """
    rows, cnots = flips.T.copy(), []
    while len(flips):
        gains = 2 * (rows.astype(int) @ rows.T.astype(int)) - rows.sum(axis=1)[:, None]
        np.fill_diagonal(gains, 0)
        if gains.max() <= 0:
            break
        control, target = divmod(int(gains.argmax()), len(rows))
        rows[target] ^= rows[control]
        cnots.append((control, target))
    homes: list[int] = []
    for column in rows.T:
        holders = np.flatnonzero(column).tolist()
        homes.append(home := min(set(holders) - set(homes), key=lambda q: (rows[q].sum(), q)))
        for other in holders:
            if other != home:
                rows[other] ^= rows[home]
                cnots.append((home, other))
    return cnots, homes
