"""Product formulas on a listed sector: lists of coupled pairs, with several times in a pack."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.couplings import Passes, list_runs
from pennylane_qcmc.engine.layers import frequency_range
from pennylane_qcmc.engine.phases import fill_phases
from pennylane_qcmc.engine.precision import Evolver, floor_of
from pennylane_qcmc.engine.sector import Sector
from pennylane_qcmc.engine.simd import PACK, Emitter, aligned, lanes_of, vector_code
from pennylane_qcmc.engine.terms import FlipGroups, product_formula
from pennylane_qcmc.memory import require_memory

_DIAGONAL, _EVEN, _ODD = range(3)
_AHEAD, _RUNS_AHEAD = 16, 4
_MOST_SQUARED = 64


class PairLayout:
    """Each block as runs of pairs of states that it couples with the same strength.

    A run is a row: its range of the pairs, its magnitude's pack in the table of phases, its kind
    and its sign. The runs lie group by group, and within a group tile by tile.
    """

    most_states = 2**32 // PACK
    threads_share_a_state = False

    @staticmethod
    def sweep_seconds(states: float, pairs: float) -> float:
        """Estimate the time to apply every block once, for one time."""
        return 2e-9 + pairs * (2e-10 if states <= 256 else 4e-10 if states <= 4096 else 7e-10)

    @staticmethod
    def bytes_needed(states: float, pairs: float, runs: float = 0) -> float:
        """Estimate the memory to build the lists and evolve on one thread."""
        return 300 * states + 16 * pairs + 200 * runs

    def __init__(
        self,
        groups: FlipGroups,
        sector: Sector,
        floors: np.ndarray,
        start: np.ndarray,
        limit: int,
    ) -> None:
        def afford(n_pairs: int, n_runs: int) -> None:
            require_memory(
                self.bytes_needed(len(start), n_pairs, n_runs),
                limit,
                f"Listing the first {n_pairs:,.0f} couplings of {len(start):,} amplitudes",
                "Use fewer sites or a smaller active space",
            )

        self._start, self._bounds = start.astype(complex), groups.bounds
        passes = Passes.of(groups, sector)
        self._pass_of, self._n_tiles = passes.of_group, passes.n_tiles
        runs = list_runs(sector, groups, floors, passes, afford)
        self.frequency_range = frequency_range(groups, runs, len(start))
        self._pairs = np.concatenate([*runs.pairs, np.zeros((_AHEAD, 2), np.uint32)]).ravel()
        self._pairs *= PACK
        self._tile_runs = np.cumsum(np.append(0, runs.per_tile))
        edges = 2 * np.cumsum(np.append(0, runs.lengths))
        self._magnitudes, entries = _by_first_use(np.abs(runs.values))
        kinds = np.where(groups.flipping, _EVEN + groups.odd, _DIAGONAL)
        kinds = np.repeat(kinds, np.diff(self._tile_runs[:: self._n_tiles]))
        columns = edges[:-1], edges[1:], PACK * entries, kinds, np.sign(runs.values).astype(int)
        self._runs = np.pad(np.stack(columns, axis=1), ((0, _RUNS_AHEAD), (0, 0)))
        self.nbytes = self._pairs.nbytes + self._runs.nbytes + self._start.nbytes
        self._sweep_seconds = self.sweep_seconds(len(start), edges[-1] / 2 + 2 * len(entries))
        self.product_seconds = 1.5e-9 * edges[-1] / 2

    def batch(self, real: DTypeLike) -> int:
        """Return how many times are evolved together."""
        return lanes_of(real)

    def thread_bytes(self, real: DTypeLike) -> int:
        """Return the memory that each thread works in."""
        return 8 * PACK * (len(self._start) + len(self._magnitudes))

    def seconds(self, steps: int, order: int) -> float:
        """Estimate the time of one evolution."""
        return min(self._sweep_seconds * steps * order, self._squaring_seconds(steps))

    def evolver(self, steps: int, order: int, real: DTypeLike = float) -> Evolver:
        """Return a function that writes U(times[k]) psi to ``out[k, real or imaginary]``."""
        formula = product_formula(len(self._bounds) - 1, steps, order)
        head, cycle, tail = (self._stretches(part) for part, _ in formula.parts())
        sweeps = formula.repeats * len(formula.cycle) / max(1, len(self._bounds) - 1)
        repeat = (
            self._square
            if self._squaring_seconds(formula.repeats) < sweeps * self._sweep_seconds
            else self._sweep
        )
        lanes = lanes_of(real)
        start = (self._start.view(float).reshape(-1, 2, 1) + floor_of(real)).astype(real)

        def evolve(times: np.ndarray, out: np.ndarray) -> None:
            state = aligned(2 * lanes * len(start), real)
            table = aligned(2 * lanes * len(self._magnitudes), real)
            packs = state.reshape(-1, 2, lanes)
            for first in range(0, len(times), lanes):
                some, durations = times[first : first + lanes], np.zeros(lanes)
                durations[: len(some)] = some * formula.unit
                fill_phases(self._magnitudes, durations, table)
                packs[:] = start
                self._sweep(state, table, head, 1)
                repeat(state, table, cycle, formula.repeats)
                self._sweep(state, table, tail, 1)
                out[first : first + lanes] = packs.T[: len(some)]

        return evolve

    def product(self, vector: np.ndarray) -> np.ndarray:
        """Return the Hamiltonian times a vector, which must be complex if the Hamiltonian is."""
        out = np.zeros_like(vector)
        factors = np.array([0.5, 1, -1j] if np.iscomplexobj(vector) else [0.5, 1])
        _add_product(vector, self._pairs, self._runs, self._magnitudes, factors, out)
        return out

    def _stretches(self, part: list[tuple[int, int]]) -> np.ndarray:
        """Return rows of (first run, last run, multiple) that apply blocks, a tile at a time."""
        blocks, multiples = np.array(part, np.int64).reshape(-1, 2).T
        sizes = np.diff(self._bounds)[blocks]
        groups = np.repeat(self._bounds[blocks + 1] - np.cumsum(sizes), sizes)
        groups += np.arange(len(groups))
        visits = np.cumsum(np.diff(self._pass_of[groups], prepend=-1) != 0)
        tiles = np.arange(self._n_tiles)
        order = np.argsort(visits[:, None] * len(tiles) + tiles, axis=None, kind="stable")
        cells = (groups[:, None] * len(tiles) + tiles).ravel()[order]
        multiples = np.repeat(multiples, sizes)[order // len(tiles)]
        return np.stack([self._tile_runs[cells], self._tile_runs[cells + 1], multiples], axis=1)

    def _sweep(self, state: np.ndarray, table: np.ndarray, part: np.ndarray, repeats: int) -> None:
        _sweep(state, table, self._pairs, self._runs, part, repeats)

    def _square(self, state: np.ndarray, table: np.ndarray, part: np.ndarray, repeats: int) -> None:
        """Do what ``_sweep`` does by repeated squaring, which suits many steps on few states."""
        size, lanes = len(self._start), lanes_of(float)
        columns = np.zeros((size, size, 2, lanes))
        columns[range(size), range(size), 0] = 1
        for column in columns:
            self._sweep(column.ravel(), table, part, 1)
        matrices = np.ascontiguousarray(columns.transpose(3, 1, 0, 2)).view(complex)[..., 0]
        planes = state.reshape(size, 2, lanes).transpose(2, 0, 1)
        vectors = np.ascontiguousarray(planes).view(complex)
        for bit in range(repeats.bit_length()):
            matrices = matrices @ matrices if bit else matrices
            if repeats >> bit & 1:
                vectors = matrices @ vectors
        planes[:] = vectors.view(float)

    def _squaring_seconds(self, repeats: int) -> float:
        size = len(self._start)
        if size > _MOST_SQUARED:
            return math.inf
        squarings = int(repeats).bit_length() * (1e-6 + 4e-10 * size**3)
        return 3e-6 + squarings + size * (3e-7 + 2 * self._sweep_seconds)


def _by_first_use(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct values and each one's place, so that sweeps read the table in order."""
    _, firsts, places = np.unique(values, return_index=True, return_inverse=True)
    return values[np.sort(firsts)], np.argsort(np.argsort(firsts))[places]


@vector_code
def _turn_run(emit: Emitter, state: Any, table: Any, pairs: Any, run: Any, multiple: Any) -> None:
    """Rotate the pairs of one run by once or twice the table's angle."""

    def place(array: Any, index: Any, offset: int = 0) -> Any:
        """Read the place of a pack, which the lists count in double precision."""
        value = emit.integer(array, index, offset)
        return emit.builder.mul(value, value.type(2 * emit.lanes // PACK))

    first, last, _, kind, sign = (emit.integer(run, k) for k in range(5))
    emit.prefetch(table, place(run, 2 + 5 * _RUNS_AHEAD))
    once = emit.load(table, place(run, 2))
    cosine, sine = emit.choose(multiple, 2, emit.product(once, once), once)
    sine = emit.times(sine, emit.splat(sign))
    for case in emit.cases(kind, range(3)):
        odd = case == _ODD
        with emit.loop(first, last, 2) as pair:
            for k in range(2):
                emit.prefetch(state, place(pairs, pair, 2 * _AHEAD + k))
            i, j = (place(pairs, pair, k) for k in range(2))
            a, b = emit.load(state, i), emit.load(state, j)
            emit.store(state, i, emit.mixed(emit.scaled(a, cosine), b, sine, 1 + odd))
            if case != _DIAGONAL:
                emit.store(state, j, emit.mixed(emit.scaled(b, cosine), a, sine, 1 - odd))


@kernel
def _sweep(
    state: np.ndarray,
    table: np.ndarray,
    pairs: np.ndarray,
    runs: np.ndarray,
    stretches: np.ndarray,
    repeats: int,
) -> None:
    for _ in range(repeats):
        for k in range(len(stretches)):
            for run in range(stretches[k, 0], stretches[k, 1]):
                _turn_run(state, table, pairs, runs[run], stretches[k, 2])


@kernel
def _add_product(
    vector: np.ndarray,
    pairs: np.ndarray,
    runs: np.ndarray,
    magnitudes: np.ndarray,
    factors: np.ndarray,
    out: np.ndarray,
) -> None:
    for run in range(len(runs) - _RUNS_AHEAD):
        element = factors[runs[run, 3]] * (runs[run, 4] * magnitudes[runs[run, 2] // PACK])
        for pair in range(runs[run, 0], runs[run, 1], 2):
            i, j = pairs[pair] // np.uint32(PACK), pairs[pair + 1] // np.uint32(PACK)
            out[i] += element * vector[j]
            out[j] += element.conjugate() * vector[i]
