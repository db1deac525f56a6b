"""Pauli rotations one at a time, with no set-up: for gates on a device and for random paths."""

import math

import numpy as np

from pennylane_qcmc.engine.bits import parity
from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.sector import Sector, slot_of
from pennylane_qcmc.engine.terms import Terms, block_owners, checked_terms, product_formula
from pennylane_qcmc.engine.threads import share


def rotate_state(state: np.ndarray, x: np.ndarray, z: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Return the state, or each of a stack, after exp(-i angle W) for each word W in order."""
    states, sector = _copy(state)
    x, z, angles = checked_terms(Terms(x, z, angles), len(sector.labels).bit_length() - 1)
    rotate_rows(states, sector, x, z, np.arange(len(x))[None], angles[None])
    return states.reshape(np.shape(state))


def evolve_state(
    state: np.ndarray, terms: Terms, block_starts: np.ndarray, time: float, steps: int, order: int
) -> np.ndarray:
    """Return the state, or each of a stack, after a product formula for exp(-iHt)."""
    states, sector = _copy(state)
    x, z, coefficients = checked_terms(terms, len(sector.labels).bit_length() - 1)
    block_owners(block_starts, len(x))
    formula = product_formula(len(block_starts) - 1, steps, order)
    for part, repeats in (formula.head, 1), (formula.cycle, formula.repeats), (formula.tail, 1):
        words = np.array(
            [k for b, _ in part for k in range(block_starts[b], block_starts[b + 1])],
            dtype=np.int64,
        )
        multiples = np.array(
            [m for b, m in part for _ in range(block_starts[b], block_starts[b + 1])]
        )
        angles = coefficients[words] * multiples * (time * formula.unit)
        rotate_rows(states, sector, x, z, words[None], angles[None], repeats)
    return states.reshape(np.shape(state))


def _copy(state: np.ndarray) -> tuple[np.ndarray, Sector]:
    states = np.array(state, dtype=complex, order="C", ndmin=1)
    size = states.shape[-1]
    if size.bit_count() != 1:
        raise ValueError(f"a state must have 2**n amplitudes, got {size}")
    return states.reshape(-1, size), Sector.whole(size.bit_length() - 1)


def rotate_rows(
    states: np.ndarray,
    sector: Sector,
    x: np.ndarray,
    z: np.ndarray,
    words: np.ndarray,
    angles: np.ndarray,
    repeats: int = 1,
) -> None:
    """Rotate each state in place by its row of ``words`` and ``angles``, or all by a single row."""

    def work(rows: range) -> None:
        _rotate(
            states, rows.start, rows.stop, sector.labels, sector.table, x, z, words, angles, repeats
        )

    share(work, len(states), 1e-9 * states.size * words.shape[1] * repeats)


@kernel
def _rotate(
    states: np.ndarray,
    first: int,
    last: int,
    labels: np.ndarray,
    table: np.ndarray,
    x: np.ndarray,
    z: np.ndarray,
    words: np.ndarray,
    angles: np.ndarray,
    repeats: int,
) -> None:
    for row in range(first, last):
        state, path = states[row], row % len(words)
        for _ in range(repeats):
            for k in range(words.shape[1]):
                if angles[path, k] == 0:
                    continue
                flip, mask = x[words[path, k]], z[words[path, k]]
                cosine, factor = math.cos(angles[path, k]), -1j * math.sin(angles[path, k])
                both = flip & mask
                while both:
                    factor *= -1j
                    both &= both - 1
                for i in range(len(labels)):
                    partner = labels[i] ^ flip
                    if partner >= labels[i]:
                        j = table[slot_of(partner, labels, table)] if len(table) else partner
                        a, b = state[i], state[j]
                        state[i] = cosine * a + (1 - 2 * parity(mask & labels[i])) * factor * b
                        state[j] = cosine * b + (1 - 2 * parity(mask & partner)) * factor * a
