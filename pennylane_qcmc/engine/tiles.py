"""Product formulas on a whole register: one time at once, with a run of amplitudes in a pack."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from pennylane_qcmc import gf2
from pennylane_qcmc.engine import bits, observables
from pennylane_qcmc.engine.layers import layered
from pennylane_qcmc.engine.phases import fill_phases
from pennylane_qcmc.engine.precision import Evolver, floor_of
from pennylane_qcmc.engine.schedule import RUN_BITS, Block, Schedule, Table, Word
from pennylane_qcmc.engine.sector import MOST_COUNTED_BITS, Sector
from pennylane_qcmc.engine.simd import LANE_BITS, LANES, aligned, lanes_of
from pennylane_qcmc.engine.terms import FlipGroups, product_formula
from pennylane_qcmc.engine.threads import share
from pennylane_qcmc.engine.tile_kernels import pack, run_passes, unpack

_TABLE_BITS = 9
# The bits of a pack's place that choose its set in the second cache, and in the first.
_SET_BITS, _NEAR_SET_BITS = 9, 5
_SLAB = 2**16
# From this size on, threads share the tiles of one state instead of holding a state each.
_SHARED_SIZE = 2**22


class TileLayout:
    """Each block as Pauli rotations and a few small tables of phases."""

    sizes = range(LANE_BITS, 32)

    @staticmethod
    def sweep_seconds(groups: FlipGroups) -> float:
        """Estimate the time to apply every block once, for one time."""
        sizes, flips, n_bits = np.diff(groups.starts), groups.flipping, groups.n_bits
        # Words that flip the same qubits cannot share a trip through the registers.
        rotations = (
            sizes[flips].sum() + (sizes[flips] - 1).sum() + sizes[groups.x % LANES != 0].sum()
        )
        per_amplitude = 7e-11 * rotations + 3e-10 * np.count_nonzero(~flips)
        return float(1e-6 + (2.0**n_bits + 256) * per_amplitude * (1 if n_bits < 21 else 1.4))

    @staticmethod
    def bytes_needed(n_bits: int) -> float:
        """Estimate the memory to set up and evolve on one thread."""
        return 96 * 2.0 ** min(n_bits, MOST_COUNTED_BITS)

    def __init__(self, groups: FlipGroups, sector: Sector, start: np.ndarray) -> None:
        self._layers, self._sector, self._sum = layered(groups), sector, groups.summed()
        complex_start = np.iscomplexobj(start)
        self._start = np.stack([start.real, start.imag]) if complex_start else start[None]
        self._packings = {LANES: _Packing(self._layers, len(start), LANES)}
        self._latest: Schedule | None = None
        self.threads_share_a_state = len(start) >= _SHARED_SIZE
        low = high = 0.0
        for group, x in enumerate(groups.x):
            least, greatest = _extremes(len(start), *groups.words(group), bool(x))
            low += -max(-least, greatest) if x else least
            high += max(-least, greatest) if x else greatest
        self.frequency_range = float(low), float(high)

        tables = [table for block in self._packings[LANES].blocks for table in block.tables]
        self._table_bytes = sum(table.energies.nbytes for table in tables)
        self.nbytes = (2 + 16 * complex_start) * len(start) + 3 * self._table_bytes
        self._sweep_seconds = self.sweep_seconds(groups)
        self.product_seconds = observables.apply_seconds(sector, groups, 1)

    def batch(self, real: DTypeLike) -> int:
        """Return how many times are evolved together."""
        return 1

    def thread_bytes(self, real: DTypeLike) -> int:
        """Return the memory that each thread works in."""
        return 2 * np.dtype(real).itemsize * self._sector.size + 4 * self._table_bytes

    def seconds(self, steps: int, order: int) -> float:
        """Estimate the time of one evolution."""
        return self._sweep_seconds * steps * order

    def evolver(self, steps: int, order: int, real: DTypeLike = float) -> Evolver:
        """Return a function that writes U(times[k]) psi to ``out[k, real or imaginary]``."""
        lanes, plan = lanes_of(real), self._latest
        if lanes not in self._packings:
            self._packings[lanes] = _Packing(self._layers, self._sector.size, lanes)
        packing = self._packings[lanes]
        formula = product_formula(len(packing.blocks), steps, order)
        if plan is None or (plan.formula, plan.lanes) != (formula, lanes):
            plan = self._latest = Schedule(packing.blocks, packing.pack_bits, lanes, formula)
        signs = np.stack([plan.lane_signs, -plan.lane_signs], axis=1)
        # All tiles must have finished a pass before any begins the next.
        stretches = plan.order[:, None] if self.threads_share_a_state else plan.order[None]
        places, arrays = packing.places, (plan.passes, plan.operations, plan.lists)
        # A steeper tangent changes the angle by less than round-off, and might overflow.
        steepest = 1e8 if lanes > LANES else np.inf

        def evolve(times: np.ndarray, out: np.ndarray) -> None:
            state = aligned(2 * self._sector.size, real)
            tables, slots = aligned(2 * len(plan.energies), real), aligned(signs.size, real)
            for duration, planes in zip(times * formula.unit, out, strict=True):
                angles = np.append(plan.rates * duration, 0)  # The last stands for no word.
                tangents = np.tan(angles).clip(-steepest, steepest).astype(real).astype(float)
                slots.reshape(signs.shape)[:] = signs * tangents[:-1, None, None]
                cosines = np.copysign(1 / np.hypot(1, tangents), np.cos(angles))
                fill_phases(np.array([-duration]), plan.energies, tables)
                self._share(partial(pack, self._start, places, floor_of(real), state), len(places))
                angular = tables, slots, cosines[plan.slots].prod(axis=1), plan.odd_words
                scale = 1.0
                for stretch in stretches:
                    work = partial(run_passes, state, scale, stretch, *arrays, *angular)
                    scale = self._share(work, plan.n_tiles)
                self._share(partial(unpack, state, places, scale, planes), len(places))

        return evolve

    def _share(self, work: Callable[[int, int], Any], count: int) -> Any:
        """Call ``work(first, last)`` on one trip through the state, and return its result."""
        if not self.threads_share_a_state:
            return work(0, count)
        return share(lambda part: work(part.start, part.stop), count, 1e-9 * self._sector.size)

    def product(self, vector: np.ndarray) -> np.ndarray:
        """Return the Hamiltonian times a vector, which must be complex if the Hamiltonian is."""
        return observables.apply(self._sector, self._sum, vector[None])[0]


def _extremes(size: int, z: np.ndarray, weights: np.ndarray, flips: bool) -> tuple[float, float]:
    """Return the least and the greatest element of a group on a whole register."""
    if flips and len(z) == 1:
        return weights[0], weights[0]
    least, greatest = np.inf, -np.inf
    for first in range(0, size, _SLAB):
        elements = bits.signed_sums(np.arange(first, min(size, first + _SLAB)), z, weights)
        least, greatest = min(least, elements.min()), max(greatest, elements.max())
    return least, greatest


class _Packing:
    """The place of each pack of ``lanes`` amplitudes, and the blocks in terms of those places."""

    def __init__(self, groups: FlipGroups, size: int, lanes: int) -> None:
        self._lanes, self.pack_bits = lanes, (size // lanes).bit_length() - 1
        # Packs a large power of two apart would compete for one set of a cache. So the high
        # bits of a pack's number are folded onto lower bits of its place.
        fold = gf2.units(self.pack_bits)
        for k in range(_NEAR_SET_BITS, self.pack_bits):
            sets = _SET_BITS if k >= _SET_BITS else _NEAR_SET_BITS
            fold[k] ^= fold[RUN_BITS + (k - sets) % (sets - RUN_BITS)]
        self.places = bits.combinations(fold)
        unfold = gf2.transpose(gf2.inverse(fold), self.pack_bits)
        pack_z = bits.multiply(unfold, groups.z // lanes)
        self.blocks = [self._block(groups, range(*own), pack_z) for own in pairwise(groups.bounds)]

    def _block(self, groups: FlipGroups, own: range, pack_z: np.ndarray) -> Block:
        block, lanes = Block([], []), self._lanes
        for group in own:
            x, odd = int(groups.x[group]), int(groups.odd[group])
            z, weights = groups.words(group)
            packs = pack_z[groups.starts[group] : groups.starts[group + 1]].tolist()
            terms = list(zip(packs, (z % lanes).tolist(), weights.tolist(), strict=True))
            if x:
                flip = int(self.places[x // lanes])
                block.words.extend(Word(flip, x % lanes, odd, *term) for term in terms)
            else:
                block.tables.extend(self._tables(terms))
        return block

    def _tables(self, terms: list[tuple[int, int, float]]) -> list[Table]:
        """Split diagonal terms into sets that each depend on only a few parities of the pack."""
        sets: list[tuple[gf2.Span, list[int], list[float]]] = []
        for pack_z, lane_z, weight in terms:
            home = next((s for s in sets if pack_z in s[0]), None)
            home = home or next((s for s in sets if len(s[0].basis) < _TABLE_BITS), None)
            if home is None:
                sets.append(home := (gf2.Span(), [], []))
            span, masks, weights = home
            span.add(pack_z)
            masks.append(span.split(pack_z)[1] * self._lanes | lane_z)
            weights.append(weight)
        tables = []
        for span, masks, weights in sets:
            entries = np.arange(self._lanes << len(span.basis))
            energies = bits.signed_sums(entries, np.array(masks), np.array(weights))
            index = gf2.transpose(span.basis, self.pack_bits)
            tables.append(Table(index, energies.reshape(-1, self._lanes)))
        return tables
