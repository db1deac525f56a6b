"""Both branches of a Hadamard test on few determinants, in as few gates as that start allows.

The blocks act on one qubit for each independent flip (see ``planning.reachable``), and CNOTs then
spread these over the Hamiltonian's qubits. A start of several determinants is gathered onto them
first. On a state with any other determinant the circuit is not the evolution.

General compilers cannot know the start. For 22 blocks of water this takes 266 CNOTs, where the
untapered rotations take 416 here, 398 in pytket (GreedyPauliSimp) and 780 in Qiskit (Rustiq).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from pennylane_qcmc.circuits.formulas import (
    Formula,
    Piece,
    ProductFormula,
    Run,
    Split,
    identity_term,
    traceless,
)
from pennylane_qcmc.circuits.network import network
from pennylane_qcmc.classical.couplings import Bits
from pennylane_qcmc.planning.evolution import Evolution
from pennylane_qcmc.planning.gate import Gate
from pennylane_qcmc.planning.reachable import Reachable
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.start import Start

# A start of more determinants leaves little to save.
_MOST_DETERMINANTS = 256


@dataclass(frozen=True)
class TaperedPass:
    """Each block once, on any sum of ``determinants``, or with ``None`` on any state.

    The control is qubit 0, as in a formula. After the first, the blocks repeat every ``period``,
    so a long circuit is made of a few distinct stretches.
    """

    split: Split
    determinants: tuple[tuple[int, ...], ...] | None
    period: int

    def runs(self, native: bool = False) -> list[Run]:
        """Return the skeleton, which is the same for simulators."""
        return [_skeleton(self)]


def listed_determinants(start: Start | None) -> tuple[tuple[int, ...], ...] | None:
    """Return the determinants of a start that is one, or a short sum that was given as such.

    Products and a user's circuits are left out: they suit the qubits as they are, and the
    parameters of a circuit may yet be shifted.
    """
    if start is None or start.size > _MOST_DETERMINANTS:
        return None
    is_sum = start.gates is None and any(len(f.amplitudes) == start.size for f in start.factors)
    return tuple(map(tuple, start.rows()[0].tolist())) if start.size == 1 or is_sum else None


def controlled_formula(blocks: Blocks, evolution: Evolution, start: Start | None) -> Formula:
    """Return both branches of a product formula, on ``start`` or on any state."""
    split, (steps, order) = traceless(evolution.evolved(blocks)), evolution.formula
    if evolution.period:
        return TaperedPass(split, listed_determinants(start), evolution.period)
    if steps is None:
        raise ValueError(f"evolution must be Exact or Trotter with its steps, got {evolution!r}")
    return ProductFormula(split, steps, order, controlled=True)


@lru_cache(maxsize=64)
def _skeleton(formula: TaperedPass) -> Run:
    blocks, rows = formula.split.blocks, formula.determinants
    anywhere = Reachable.anywhere(blocks.terms.n_qubits)
    before = anywhere if rows is None else Reachable.at(np.array(rows, bool))
    pieces, order, constant, reachable = tapered_pieces(blocks, formula.period, before, True)
    cnots, homes = gathering(reachable.flips)
    places = [0, *(1 + home for home in homes)]
    pieces = [
        tuple(gate._replace(qubits=tuple(places[qubit] for qubit in gate.qubits)) for gate in piece)
        for piece in pieces
    ]
    spreading = [Gate("CNOT", (1 + control, 1 + target)) for control, target in cnots[::-1]]
    occupied = np.flatnonzero(reachable.flips.any(axis=0) & reachable.start).tolist()
    turns = [Gate("PauliX", (1 + qubit,)) for qubit in occupied]
    gathered = [
        Gate("CNOT", (1 + control, 1 + target)) for control, target in _acting(cnots, before.flips)
    ]
    ends = [(*identity_term(constant, controlled=True), *turns, *gathered), (*spreading, *turns)]
    order = [len(pieces), *order, len(pieces) + 1]
    return Run([*pieces, *ends], order, [1.0] * len(order))


def tapered_pieces(
    blocks: Blocks, period: int, reachable: Reachable, controlled: bool
) -> tuple[list[Piece], list[int], float, Reachable]:
    """Return distinct stretches of gates on the bits y, their order, their constant and reach."""
    known: dict[tuple[Split, int, int], tuple[int, float, Reachable]] = {}
    pieces, order, constant = list[Piece](), list[int](), blocks.terms.constant
    for stretch in _stretches(blocks, period):
        if (key := (Split(stretch), *reachable.extent)) not in known:
            parts, after = reachable.through_all(stretch)
            known[key] = len(pieces), sum(part.constant for part in parts), after
            pieces.append(network([part.take(slice(None)) for part in parts], controlled))
        index, phase, reachable = known[key]
        order.append(index)
        constant += phase
    return pieces, order, constant, reachable


def _acting(cnots: list[tuple[int, int]], flips: Bits) -> list[tuple[int, int]]:
    """Return the CNOTs whose control can be 1, on sums of these flips."""
    rows, acting = flips.T.copy(), []
    for control, target in cnots:
        if rows[control].any():
            rows[target] ^= rows[control]
            acting.append((control, target))
    return acting


def _stretches(blocks: Blocks, period: int) -> list[Blocks]:
    starts, count = blocks.starts, len(blocks.starts) - 1
    return [
        Blocks(blocks.terms.take(slice(starts[a], starts[b])), starts[a : b + 1] - starts[a])
        for a, b in pairwise([0, *range(1 + period, count, period), count])
    ]


def gathering(flips: Bits) -> tuple[list[tuple[int, int]], list[int]]:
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
