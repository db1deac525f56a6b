"""Product formulas on a whole register: one time at once, with eight amplitudes in a pack."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from pennylane_qcmc.engine import bits, observables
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
    sizes = range(LANE_BITS, 32)

    @staticmethod
    def sweep_seconds(n_bits: int, groups: FlipGroups) -> float:
        """Estimate the time to apply every block once, for one time."""
        sizes, flips = np.diff(groups.starts), groups.x != 0
        # Words that flip the same qubits cannot share a trip through the registers.
        rotations = (
            sizes[flips].sum() + (sizes[flips] - 1).sum() + sizes[groups.x % LANES != 0].sum()
        )
        per_amplitude = 7e-11 * rotations + 3e-10 * np.count_nonzero(~flips)
        return float(1e-6 + (2.0**n_bits + 256) * per_amplitude * (1 if n_bits < 21 else 1.4))

    @staticmethod
    def bytes_needed(n_bits: int) -> float:
        """Estimate the memory to set up and evolve on one thread."""
        return 96 * 2.0**n_bits

    def __init__(self, groups: FlipGroups, sector: Sector, start: np.ndarray) -> None:
        n_bits = len(start).bit_length() - 1
        self._pack_bits, self._sector, self._sum = n_bits - LANE_BITS, sector, groups.summed()
        # Packs a large power of two apart would compete for one set of the cache. So the high
        # bits of a pack's number are folded onto lower bits of its place.
        fold = bits.units(self._pack_bits)
        for k in range(_SET_BITS, self._pack_bits):
            fold[k] |= 1 << RUN_BITS + (k - _SET_BITS) % (_SET_BITS - RUN_BITS)
        self._places = bits.combinations(fold)
        self._start = np.zeros((len(self._places), 2, LANES))
        self._start[self._places, 0] = start.real.reshape(-1, LANES)
        if np.iscomplexobj(start):
            self._start[self._places, 1] = start.imag.reshape(-1, LANES)

        unfold = bits.transpose(bits.inverse(fold), self._pack_bits)
        pack_z = bits.multiply(unfold, groups.z >> LANE_BITS)
        self._blocks = [self._block(groups, range(*own), pack_z) for own in pairwise(groups.bounds)]
        self._latest: Schedule | None = None
        low = high = 0.0
        for group, x in enumerate(groups.x):
            z, weights = groups.words(group)
            elements = (
                bits.signed_sums(sector.labels, z, weights) if len(z) > 1 or not x else weights
            )
            low += -np.abs(elements).max() if x else elements.min()
            high += np.abs(elements).max() if x else elements.max()
        self.frequency_range = float(low), float(high)

        table_bytes = sum(table.energies.nbytes for block in self._blocks for table in block.tables)
        self.nbytes = self._start.nbytes + self._places.nbytes + 3 * table_bytes
        self.thread_bytes = self._start.nbytes + 4 * table_bytes
        self._sweep_seconds = self.sweep_seconds(n_bits, groups)
        self.product_seconds = observables.apply_seconds(sector, groups, 1)

    def seconds(self, steps: int, order: int) -> float:
        """Estimate the time of one evolution."""
        return self._sweep_seconds * steps * order

    def evolver(self, formula: Formula) -> Callable[[np.ndarray, np.ndarray], None]:
        """Return a function that writes U(times[k]) psi to ``out[k, real or imaginary]``."""
        plan = self._latest
        if plan is None or plan.formula != formula:
            plan = self._latest = Schedule(self._blocks, self._pack_bits, formula)
        signs = np.stack([plan.lane_signs, -plan.lane_signs], axis=1)
        arrays = plan.order, plan.passes, plan.operations, plan.lists

        def evolve(times: np.ndarray, out: np.ndarray) -> None:
            state, tables = aligned(self._start.size), aligned(2 * len(plan.energies))
            slots = aligned(PACK * len(plan.rates))
            for duration, planes in zip(times * formula.unit, out, strict=True):
                angles = np.append(plan.rates * duration, 0)  # The last stands for no word.
                np.multiply(signs, np.tan(angles[:-1, None, None]), out=slots.reshape(signs.shape))
                cosines = np.cos(angles)[plan.slots].prod(axis=1)
                fill_phases(np.array([-duration]), plan.energies, tables)
                state[:] = self._start.ravel()
                scale = run_passes(state, *arrays, tables, slots, cosines)
                unpack(state, self._places, scale, planes)

        return evolve

    def product(self, vector: np.ndarray) -> np.ndarray:
        """Return the Hamiltonian times a vector, which must be complex if the Hamiltonian is."""
        return observables.apply(self._sector, self._sum, vector[None])[0]

    def _block(self, groups: FlipGroups, own: range, pack_z: np.ndarray) -> Block:
        block = Block([], [])
        for group in own:
            x, odd = int(groups.x[group]), int(groups.odd[group])
            z, weights = groups.words(group)
            packs = pack_z[groups.starts[group] : groups.starts[group + 1]].tolist()
            terms = list(zip(packs, (z % LANES).tolist(), weights.tolist(), strict=True))
            if x:
                flip = int(self._places[x >> LANE_BITS])
                block.words.extend(Word(flip, x % LANES, odd, *term) for term in terms)
            else:
                block.tables.extend(self._tables(terms))
        return block

    def _tables(self, terms: list[tuple[int, int, float]]) -> list[Table]:
        """Split diagonal terms into sets that each depend on only a few parities of the pack."""
        sets: list[tuple[bits.Span, list[int], list[float]]] = []
        for pack_z, lane_z, weight in terms:
            home = next((s for s in sets if pack_z in s[0]), None)
            home = home or next((s for s in sets if len(s[0].basis) < _TABLE_BITS), None)
            if home is None:
                sets.append(home := (bits.Span(), [], []))
            span, masks, weights = home
            span.add(pack_z)
            masks.append(span.split(pack_z)[1] << LANE_BITS | lane_z)
            weights.append(weight)
        tables = []
        for span, masks, weights in sets:
            entries = np.arange(LANES << len(span.basis))
            energies = bits.signed_sums(entries, np.array(masks), np.array(weights))
            tables.append(
                Table(bits.transpose(span.basis, self._pack_bits), energies.reshape(-1, LANES))
            )
        return tables
