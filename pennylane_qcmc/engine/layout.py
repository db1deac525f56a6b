"""The choice of a sector and of the way it is laid out in memory."""

import math

import numpy as np

from pennylane_qcmc.engine.pairs import PairLayout
from pennylane_qcmc.engine.sector import Sector, cancellation_floors, search
from pennylane_qcmc.engine.simd import LANE_BITS
from pennylane_qcmc.engine.terms import FlipGroups
from pennylane_qcmc.engine.tiles import TileLayout
from pennylane_qcmc.memory import require_memory

# What each evolution costs on tiles before its first pass, spread over a typical number of steps.
_TILE_OVERHEAD = 1e-6
_MOST_LISTED = 2**27


def choose_layout(
    n_bits: int,
    blocks: FlipGroups,
    labels: np.ndarray,
    amplitudes: np.ndarray,
    whole_blocks: bool,
    limit: int,
) -> tuple[Sector, np.ndarray, PairLayout | TileLayout]:
    """Return the sector, the start in it, and whichever layout fits and is estimated faster."""
    tile_bytes, tile_seconds = TileLayout.bytes_needed(n_bits), math.inf
    if n_bits >= LANE_BITS and tile_bytes <= limit:
        tile_seconds = TileLayout.sweep_seconds(n_bits, blocks) + _TILE_OVERHEAD

    def worth_listing(states: float, pairs: float) -> bool:
        needed = PairLayout.bytes_needed(states, pairs) if states < _MOST_LISTED else tile_bytes
        if tile_seconds < math.inf:
            return needed <= limit and PairLayout.sweep_seconds(states, pairs) < tile_seconds
        require_memory(
            min(needed, tile_bytes) if n_bits >= LANE_BITS else needed,
            limit,
            f"Simulating {states:,.0f} amplitudes or more",
            "Use fewer sites or a smaller active space",
        )
        return True

    floors = cancellation_floors(blocks)
    listed = search(blocks, floors if whole_blocks else floors * 0 - 1, labels, worth_listing)
    sector = listed or Sector.whole(n_bits)
    start = np.zeros(len(sector.labels), dtype=amplitudes.dtype)
    start[np.searchsorted(sector.labels, labels) if listed else labels] = amplitudes
    if listed:
        return sector, start, PairLayout(blocks, floors, sector, start)
    return sector, start, TileLayout(blocks, sector, start)
