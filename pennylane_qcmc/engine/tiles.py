"""Product formulas on a whole register: one time at once, with eight amplitudes in a pack."""

from collections.abc import Callable

import numpy as np

from pennylane_qcmc.engine import bits
from pennylane_qcmc.engine.phases import fill_phases
from pennylane_qcmc.engine.schedule import RUN_BITS, Block, Schedule, Table, Word
from pennylane_qcmc.engine.sector import Sector
from pennylane_qcmc.engine.simd import LANE_BITS, LANES, PACK, aligned
from pennylane_qcmc.engine.terms import FlipGroups, Formula
from pennylane_qcmc.engine.tile_kernels import run_passes, unpack

_TABLE_BITS = 9
_SET_BITS = 9


class TileLayout:
    """Each block as Pauli rotations and a few small tables of phases."""

    batch = 1

    @staticmethod
    def sweep_seconds(n_bits: int, blocks: FlipGroups) -> float:
        """Estimate the time to apply every block once, for one time."""
        flips = np.diff(blocks.starts)[blocks.x != 0].sum()
        return float((2.0**n_bits + 256) * (5e-11 * flips + 1e-10 * len(blocks.bounds)))

    @staticmethod
    def bytes_needed(n_bits: int) -> float:
        """Estimate the memory to set up and evolve on one thread."""
        return 80 * 2.0**n_bits

    def __init__(self, groups: FlipGroups, sector: Sector, start: np.ndarray) -> None:
        n_bits = len(start).bit_length() - 1
        self._pack_bits = n_bits - LANE_BITS
        # Packs a power of two apart would compete for one set of the cache. So the high bits of
        # a pack's number are folded onto the low bits of its place.
        self._fold = bits.units(self._pack_bits)
        for k in range(_SET_BITS, self._pack_bits):
            self._fold[k] |= 1 << RUN_BITS + (k - _SET_BITS) % (_SET_BITS - RUN_BITS)
        self._fold_z = bits.transpose(bits.inverse(self._fold), self._pack_bits)
        self._places = bits.combinations(self._fold)
        self._start = np.zeros((len(self._places), 2, LANES))
        self._start[self._places, 0] = start.real.reshape(-1, LANES)
        if np.iscomplexobj(start):
            self._start[self._places, 1] = start.imag.reshape(-1, LANES)

        self._blocks = []
        low = high = 0.0
        for first, last in zip(groups.bounds[:-1], groups.bounds[1:], strict=True):
            block = Block([], [])
            for group in range(first, last):
                z, weights = groups.words(group)
                pack_z, lane_z = bits.multiply(self._fold_z, z >> LANE_BITS), z % LANES
                if x := int(groups.x[group]):
                    flips = int(self._places[x >> LANE_BITS]), x % LANES
                    for *masks, weight in zip(
                        pack_z.tolist(), lane_z.tolist(), weights.tolist(), strict=True
                    ):
                        block.words.append(Word(*flips, *masks, int(groups.odd[group]), weight))
                else:
                    block.tables.extend(self._tables(pack_z, lane_z, weights))
                if len(z) > 1 or not (x or z[0]):
                    elements = bits.signed_sums(sector.labels, z, weights)
                else:
                    elements = np.array([-weights[0], weights[0]])
                if x:
                    elements = np.abs(elements).max() * np.array([-1, 1])
                low, high = low + elements.min(), high + elements.max()
            self._blocks.append(block)
        self.frequency_range = float(low), float(high)
        table_bytes = sum(table.energies.nbytes for block in self._blocks for table in block.tables)
        self.nbytes = self._start.nbytes + self._places.nbytes + 3 * table_bytes
        self.thread_bytes = self._start.nbytes + 4 * table_bytes
        self.seconds = self.sweep_seconds(n_bits, groups)

    def _tables(self, pack_z: np.ndarray, lane_z: np.ndarray, weights: np.ndarray) -> list[Table]:
        """Split diagonal terms into sets that each depend on only a few parities of the pack."""
        sets: list[tuple[bits.Span, list[int], list[int]]] = []
        for k, mask in enumerate(pack_z.tolist()):
            home = next((s for s in sets if mask in s[0]), None)
            home = home or next((s for s in sets if len(s[0].basis) < _TABLE_BITS), None)
            if home is None:
                sets.append(home := (bits.Span(), [], []))
            span, members, masks = home
            span.add(mask)
            members.append(k)
            masks.append(span.split(mask)[1] << LANE_BITS | int(lane_z[k]))
        return [
            Table(
                bits.transpose(span.basis, self._pack_bits),
                bits.signed_sums(
                    np.arange(LANES << len(span.basis)), np.array(masks), weights[members]
                ).reshape(-1, LANES),
            )
            for span, members, masks in sets
        ]

    def evolver(self, formula: Formula) -> Callable[[np.ndarray, np.ndarray], None]:
        """Return a function that writes U(times[k]) psi to ``out[k, real or imaginary]``."""
        plan = Schedule(self._blocks, self._pack_bits, formula)

        def evolve(times: np.ndarray, out: np.ndarray) -> None:
            state, tables = aligned(self._start.size), aligned(2 * len(plan.energies))
            tangents = aligned(PACK * len(plan.rates))
            signs = np.stack([plan.lane_signs, -plan.lane_signs], axis=1)
            for duration, planes in zip(times * formula.unit, out, strict=True):
                angles = np.append(plan.rates * duration, 0)
                np.multiply(
                    signs, np.tan(angles[:-1, None, None]), out=tangents.reshape(signs.shape)
                )
                cosines = np.cos(angles)[plan.slots].prod(axis=1)
                fill_phases(np.array([-duration]), plan.energies, tables)
                state[:] = self._start.ravel()
                arrays = plan.order, plan.passes, plan.operations, plan.lists
                scale = run_passes(state, *arrays, tables, tangents, cosines)
                unpack(state, self._places, scale, planes)

        return evolve
