"""The choice of a sector and of the way it is laid out in memory."""

import math

import numpy as np

from pennylane_qcmc.engine.masks import WORD_BITS, rising, to_words
from pennylane_qcmc.engine.pairs import PairLayout
from pennylane_qcmc.engine.sector import Sector, cancellation_floors, search
from pennylane_qcmc.engine.terms import FlipGroups
from pennylane_qcmc.engine.tiles import TileLayout
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.memory import require_memory

Layout = PairLayout | TileLayout

# What each further word of a label takes: in the search, the sector, and a Python integer.
_BYTES_PER_WORD = 60


def choose_layout(
    blocks: FlipGroups,
    labels: np.ndarray,
    amplitudes: np.ndarray,
    whole_blocks: bool,
    limit: int,
) -> tuple[Sector, np.ndarray, Layout]:
    """Return the sector, the start in it, and whichever layout fits and is estimated faster."""
    n_bits = blocks.n_bits
    tile_bytes = TileLayout.bytes_needed(n_bits) if n_bits in TileLayout.sizes else math.inf
    tile_seconds = TileLayout.sweep_seconds(blocks) if n_bits in TileLayout.sizes else math.inf

    def worth_listing(states: int, pairs: float) -> bool:
        needed, listable = PairLayout.bytes_needed(states, pairs), states < PairLayout.most_states
        needed += _BYTES_PER_WORD * (n_bits // (WORD_BITS + 1)) * states
        if tile_bytes <= limit:
            faster = PairLayout.sweep_seconds(states, pairs) < tile_seconds
            return faster and listable and needed <= limit
        if n_bits >= TileLayout.sizes[0]:
            needed = min(needed if listable else math.inf, TileLayout.bytes_needed(n_bits))
        what = f"Simulating 2**{n_bits} amplitudes"
        if states < 1 << n_bits:
            what = f"The sector has between {states:,} and 2**{n_bits} amplitudes. Even the former"
            needed = min(needed, PairLayout.bytes_needed(states, pairs))
        require_memory(needed, limit, what, "Use fewer sites or a smaller active space")
        if not listable:
            raise TooLargeError(f"The engine cannot index {states:,} amplitudes. Use fewer qubits.")
        return True

    floors, labels = cancellation_floors(blocks), to_words(labels, n_bits)
    listed = search(blocks, floors if whole_blocks else floors * 0 - 1, labels, worth_listing)
    sector = Sector.whole(n_bits)
    if listed is not None and len(listed) < sector.size:
        order = rising(listed)
        sector, labels = Sector.of(listed[order], n_bits), np.argsort(order)[: len(labels)]
    start = np.zeros(sector.size, dtype=amplitudes.dtype)
    start[labels] = amplitudes
    if listed is None:
        return sector, start, TileLayout(blocks, sector, start)
    return sector, start, PairLayout(blocks, sector, floors, start, limit)
