"""The choice of a sector and of the way it is laid out in memory."""

import numpy as np

from pennylane_qcmc.engine.pairs import PairLayout
from pennylane_qcmc.engine.sector import Sector, cancellation_floors, search
from pennylane_qcmc.engine.terms import FlipGroups
from pennylane_qcmc.memory import require_memory


def choose_layout(
    n_bits: int,
    blocks: FlipGroups,
    labels: np.ndarray,
    amplitudes: np.ndarray,
    whole_blocks: bool,
    limit: int,
) -> tuple[Sector, np.ndarray, PairLayout]:
    """Return the sector, the start in it, and its layout."""
    floors = cancellation_floors(blocks)

    def go_on(states: float, pairs: float) -> bool:
        require_memory(
            PairLayout.bytes_needed(states, pairs),
            limit,
            f"A sector of at least {states:.3g} states",
            "Use a smaller problem",
        )
        return True

    sector = search(blocks, floors if whole_blocks else np.full_like(floors, -1), labels, go_on)
    assert sector is not None
    start = np.zeros(len(sector.labels), dtype=amplitudes.dtype)
    start[np.searchsorted(sector.labels, labels)] = amplitudes
    return sector, start, PairLayout(blocks, floors, sector, start)
