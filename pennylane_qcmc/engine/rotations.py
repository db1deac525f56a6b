"""Pauli rotations one at a time, with no set-up: for gates on a device and for random paths."""

import math
from typing import Any

import numpy as np

from pennylane_qcmc.engine.bits import shared_parity, signs
from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.masks import common_bits, from_words
from pennylane_qcmc.engine.sector import Sector, position
from pennylane_qcmc.engine.simd import (
    LANE_BITS,
    LANES,
    PACK,
    Emitter,
    aligned,
    planes_of,
    vector_code,
)
from pennylane_qcmc.engine.terms import (
    FlipGroups,
    Terms,
    block_owners,
    checked_terms,
    product_formula,
)
from pennylane_qcmc.engine.threads import share
from pennylane_qcmc.engine.tiles import TileLayout

_TILED_FROM = 16  # qubits; below, planning the passes takes longer than it saves


def rotate_state(state: np.ndarray, x: np.ndarray, z: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Return the state, or each of a stack, after exp(-i angle W) for each word W in order.

    >>> rotate_state([1, 0], x=[1], z=[1], angles=[np.pi / 6]).real.round(3)
    array([0.866, 0.5  ])
    """
    states, n_qubits = _copy(state)
    x, z, angles = checked_terms(Terms(x, z, angles), n_qubits)
    rotate_rows(states, None, x, z, np.arange(len(x))[None], angles[None])
    return states.reshape(np.shape(state))


def evolve_state(
    state: np.ndarray, terms: Terms, block_starts: np.ndarray, time: float, steps: int, order: int
) -> np.ndarray:
    """Return the state, or each of a stack, after a product formula for exp(-iHt)."""
    states, n_qubits = _copy(state)
    x, z, coefficients = checked_terms(terms, n_qubits)
    owners = block_owners(block_starts, len(x))
    if not math.isfinite(time):
        raise ValueError(f"time must be finite, got {time}")
    starts = np.asarray(block_starts).tolist()
    formula = product_formula(len(starts) - 1, steps, order)
    if n_qubits >= _TILED_FROM:
        blocks = FlipGroups.of(Terms(x, z, coefficients), owners, len(starts) - 1, n_qubits)
        for row in states:
            evolve = TileLayout(blocks, Sector.whole(n_qubits), row).evolver(steps, order)
            evolve(np.array([float(time)]), planes_of(row[None]))
        return states.reshape(np.shape(state))
    for part, repeats in formula.parts():
        factors = [(k, m) for block, m in part for k in range(starts[block], starts[block + 1])]
        if factors and repeats:
            words, multiples = np.array(list(zip(*factors, strict=True)))
            angles = coefficients[words] * multiples * (time * formula.unit)
            rotate_rows(states, None, x, z, words[None], angles[None], repeats)
    return states.reshape(np.shape(state))


def _copy(state: np.ndarray) -> tuple[np.ndarray, int]:
    states = np.array(state, dtype=complex, order="C", ndmin=1)
    size = states.shape[-1]
    if size.bit_count() != 1:
        raise ValueError(f"a state must have 2**n amplitudes, got {size}")
    return states.reshape(-1, size), size.bit_length() - 1


def rotate_rows(
    states: np.ndarray,
    sector: Sector | None,
    x: np.ndarray,
    z: np.ndarray,
    words: np.ndarray,
    angles: np.ndarray,
    repeats: int = 1,
) -> None:
    """Rotate each state in place by its row of ``words`` and ``angles``, or all by a single row.

    Without a sector, the states are those of a whole register. Masks are in the kernels' form.
    """
    size, masks = states.shape[1], (x, z, common_bits(from_words(x), from_words(z)))

    def work(rows: range) -> None:
        task = states, rows.start, rows.stop, masks, words, angles, repeats
        if sector is not None and len(sector.table):
            _rotate_listed(*task, sector.listed, sector.table)
        else:
            lane_signs = signs(np.arange(LANES)[:, None] & np.arange(LANES))
            _rotate_whole(*task, aligned(2 * max(size, LANES)), lane_signs)

    share(work, len(states), len(states) * words.shape[1] * repeats * (2e-8 + 5e-10 * size))


@kernel
def _rotate_listed(
    states: np.ndarray,
    first: int,
    last: int,
    masks: tuple[np.ndarray, np.ndarray, np.ndarray],
    words: np.ndarray,
    angles: np.ndarray,
    repeats: int,
    labels: np.ndarray,
    table: np.ndarray,
) -> None:
    for row in range(first, last):
        state, path = states[row], row % len(words)
        for step in range(repeats * words.shape[1]):
            word, angle = words[path, step % words.shape[1]], angles[path, step % words.shape[1]]
            if angle == 0:
                continue
            x, z, y = masks[0][word], masks[1][word], masks[2][word]
            cosine = math.cos(angle)
            factor = math.sin(angle) * (1 - (y & 2)) * (-1 + 0j if y & 1 else -1j)
            for i in range(len(labels)):
                j = position(labels[i], x, labels, table)
                if j >= i:
                    a, b = state[i], state[j]
                    state[i] = cosine * a + (1 - 2 * shared_parity(z, labels[i])) * factor * b
                    state[j] = cosine * b + (1 - 2 * shared_parity(z, labels[j])) * factor * a


@vector_code
def _turn(
    emit: Emitter,
    state: Any,
    size: Any,
    flip: Any,
    lane_flip: Any,
    z: Any,
    odd: Any,
    cosine: Any,
    sine: Any,
    lane_signs: Any,
) -> None:
    """Rotate ``size`` floats by one word, whose masks of the pack are in floats too."""
    builder, cosine = emit.builder, emit.splat(cosine)
    sine = emit.times(emit.splat(sine), emit.vector(lane_signs, 0))
    lowest = builder.and_(flip, builder.neg(flip))
    across = emit.nonzero(flip)
    for paired in emit.cases(across, range(2)):
        for swaps in emit.cases(emit.nonzero(lane_flip), range(2)):
            for turns in emit.cases(odd, range(2)):
                with emit.loop(0, builder.lshr(size, across), PACK) as count:
                    i = builder.add(count, builder.and_(count, builder.neg(lowest)))
                    j, order = builder.xor(i, flip), lane_flip if swaps else 0
                    signed = emit.negated(sine, emit.parity(z, i))
                    a = emit.load(state, i)
                    b = emit.swapped(emit.load(state, j) if paired else a, order)
                    emit.store(state, i, emit.mixed(emit.scaled(a, cosine), b, signed, 1 + turns))
                    if paired:
                        b = emit.mixed(emit.scaled(b, cosine), a, signed, 1 - turns)
                        emit.store(state, j, emit.swapped(b, order))


@kernel
def _rotate_whole(
    states: np.ndarray,
    first: int,
    last: int,
    masks: tuple[np.ndarray, np.ndarray, np.ndarray],
    words: np.ndarray,
    angles: np.ndarray,
    repeats: int,
    packs: np.ndarray,
    lane_signs: np.ndarray,
) -> None:
    for row in range(first, last):
        state, path = states[row], row % len(words)
        for i in range(len(packs) // 2):
            amplitude = state[i & len(state) - 1]  # A tiny state is repeated to fill a pack.
            packs[i + (i & -LANES)], packs[i + (i & -LANES) + LANES] = (
                amplitude.real,
                amplitude.imag,
            )
        for _ in range(repeats):
            for k in range(words.shape[1]):
                word, angle = words[path, k], angles[path, k]
                if angle != 0:
                    x, z, y = masks[0][word], masks[1][word], masks[2][word]
                    flip, pack_z = PACK * (x >> LANE_BITS), PACK * (z >> LANE_BITS)
                    cosine, sine = math.cos(angle), math.sin(angle) * (1 - (y & 2))
                    row_signs = lane_signs[z % LANES]
                    _turn(
                        packs, len(packs), flip, x % LANES, pack_z, y & 1, cosine, sine, row_signs
                    )
        for i in range(len(state)):
            state[i] = complex(packs[i + (i & -LANES)], packs[i + (i & -LANES) + LANES])
