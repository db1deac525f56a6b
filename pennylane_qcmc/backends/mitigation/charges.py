"""The particle numbers and parities that every faultless shot must show."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.planning.readout import Charge
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.problems.symmetry import blocks_conserve, charges_of_blocks, even_sets

# A charge whose weights are no ratios of numbers this small is an accident of the couplings.
_LARGEST_WEIGHT = 12


def known_charges(start: Start, *splits: Blocks) -> list[Charge]:
    """Return the charges that the start has for certain and that all of ``splits`` conserve.

    Those of the last split alone come too. A pruned evolution has more than its Hamiltonian, but
    a basis change may hide them while it keeps their sum.
    """
    home, moves = _support(start)
    charges: dict[tuple[bytes, bool], Charge] = {}
    for blocks in splits:
        numbers = _numbers(charges_of_blocks(blocks), moves)
        for row in numbers:
            if blocks_conserve(splits[-1], row[None] / np.linalg.norm(row)):
                charges[row.tobytes(), False] = Charge(row, int(row @ home))
        flips = np.vstack([blocks.terms.x, splits[-1].terms.x, moves != 0])
        for row in even_sets(flips).astype(np.int64):
            charges[row.tobytes(), True] = Charge(row, int(row @ home) % 2, parity=True)
    return list(charges.values())


def _support(start: Start) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return one of the start's basis states, and the steps that lead to its others."""
    home = np.zeros(start.n_qubits, np.int64)
    moves = [np.eye(start.n_qubits, dtype=np.int64)[list(start.unknown)]]
    for factor in start.factors:
        bits = factor.bits().astype(np.int64)
        home[list(factor.qubits)] = bits[0]
        moves.append(np.zeros((len(bits) - 1, start.n_qubits), np.int64))
        moves[-1][:, factor.qubits] = bits[1:] - bits[0]
    return home, np.vstack(moves)


def _numbers(conserved: NDArray[np.float64], moves: NDArray[np.int64]) -> list[NDArray[np.int64]]:
    """Return whole weights that span the conserved charges which no move changes."""
    changes = moves @ conserved.T
    sizes, mixtures = np.linalg.eigh(changes.T @ changes)
    rows = mixtures[:, sizes < 1e-9].T @ conserved
    for index in range(len(rows)):
        column = int((np.abs(rows[index:]).max(axis=0) > 1e-6).argmax())
        best = index + int(np.abs(rows[index:, column]).argmax())
        rows[[index, best]] = rows[[best, index]]
        pivot = rows[index] / rows[index, column]
        rows -= np.outer(rows[:, column], pivot)
        rows[index] = pivot
    whole = []
    for row in rows:
        ratios = (Fraction(value).limit_denominator(_LARGEST_WEIGHT) for value in row.tolist())
        scaled = row * math.lcm(*(ratio.denominator for ratio in ratios))
        if np.allclose(scaled, scaled.round(), rtol=0, atol=1e-6):
            whole.append(scaled.round().astype(np.int64))
    return whole
