"""Product formulas on a listed sector: lists of coupled pairs, with eight times in a pack."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pennylane_qcmc.engine.bits import signed_sums
from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.phases import fill_phases
from pennylane_qcmc.engine.sector import Sector, fill_partners
from pennylane_qcmc.engine.simd import LANES, PACK, Emitter, aligned, vector_code
from pennylane_qcmc.engine.terms import FlipGroups, Formula
from pennylane_qcmc.memory import require_memory

_DIAGONAL, _EVEN, _ODD = range(3)
_AHEAD = 16
_MOST_SQUARED = 64


class PairLayout:
    """Each block as runs of pairs of states that it couples with the same strength.

    A run is a row: its range of the pairs, its magnitude's pack in the table of phases, its kind
    and its sign. A diagonal element is a pair of a state with itself.
    """

    batch = LANES
    most_states = 2**32 // PACK

    @staticmethod
    def sweep_seconds(states: float, pairs: float) -> float:
        """Estimate the time to apply every block once, for one time."""
        return 2e-9 + pairs * (2e-10 if states <= 256 else 4e-10 if states <= 4096 else 7e-10)

    @staticmethod
    def bytes_needed(states: float, pairs: float, runs: float = 0) -> float:
        """Estimate the memory to build the lists and evolve on one thread."""
        return 300 * states + 16 * pairs + 200 * runs

    def __init__(
        self, groups: FlipGroups, floors: np.ndarray, sector: Sector, start: np.ndarray, limit: int
    ) -> None:
        self._start = start.astype(complex)
        pairs, lengths, values = [], [np.zeros(1, np.int64)], [np.empty(0)]
        low = high = n_pairs = n_runs = 0.0
        for group, x in enumerate(groups.x.tolist()):
            elements = signed_sums(sector.labels, *groups.words(group))
            radius = np.abs(elements).max()
            low += -radius if x else elements.min()
            high += radius if x else elements.max()
            rows = np.flatnonzero(
                (np.abs(elements) > floors[group]) & (sector.labels & x & -x == 0)
            )
            rows = rows[np.argsort(elements[rows], kind="stable")]
            distinct, counts = _runs(elements[rows])
            n_pairs, n_runs = n_pairs + len(rows), n_runs + len(distinct)
            require_memory(
                self.bytes_needed(len(start), n_pairs, n_runs),
                limit,
                f"Listing the first {n_pairs:,.0f} couplings of {len(start):,} amplitudes",
                "Use fewer sites or a smaller active space",
            )
            pairs.append(np.empty(2 * len(rows), dtype=np.uint32))
            fill_partners(sector.labels, sector.table, rows, x, PACK, pairs[-1])
            lengths.append(counts)
            values.append(distinct)
        self.frequency_range = float(low), float(high)

        self._pairs = np.concatenate([*pairs, np.zeros(2 * _AHEAD, dtype=np.uint32)])
        runs_per_group = np.array([len(distinct) for distinct in values])
        self._block_runs = np.cumsum(runs_per_group)[groups.bounds]
        strengths, edges = np.concatenate(values), 2 * np.cumsum(np.concatenate(lengths))
        self._magnitudes, entries = np.unique(np.abs(strengths), return_inverse=True)
        kinds = np.repeat(np.where(groups.x, _EVEN + groups.odd, _DIAGONAL), runs_per_group[1:])
        signs = np.sign(strengths).astype(np.int64)
        self._runs = np.stack([edges[:-1], edges[1:], PACK * entries, kinds, signs], axis=1)
        self.nbytes = self._pairs.nbytes + self._runs.nbytes + self._start.nbytes
        self.thread_bytes = 8 * PACK * (len(start) + len(self._magnitudes))
        self._sweep_seconds = self.sweep_seconds(len(start), n_pairs + 2 * n_runs)
        self.product_seconds = 1.5e-9 * n_pairs

    def seconds(self, steps: int, order: int) -> float:
        """Estimate the time of one evolution."""
        return min(self._sweep_seconds * steps * order, self._squaring_seconds(steps))

    def evolver(self, formula: Formula) -> Callable[[np.ndarray, np.ndarray], None]:
        """Return a function that writes U(times[k]) psi to ``out[k, real or imaginary]``."""
        head, cycle, tail = (np.array(part, np.int64).reshape(-1, 2) for part, _ in formula.parts())
        sweeps = formula.repeats * len(cycle) / max(1, len(self._block_runs) - 1)
        repeat = (
            self._square
            if self._squaring_seconds(formula.repeats) < sweeps * self._sweep_seconds
            else self._sweep
        )

        def evolve(times: np.ndarray, out: np.ndarray) -> None:
            state, table = aligned(PACK * len(self._start)), aligned(PACK * len(self._magnitudes))
            packs = state.reshape(-1, 2, LANES)
            for first in range(0, len(times), LANES):
                some, durations = times[first : first + LANES], np.zeros(LANES)
                durations[: len(some)] = some * formula.unit
                fill_phases(self._magnitudes, durations, table)
                packs[:] = self._start.view(float).reshape(-1, 2, 1)
                self._sweep(state, table, head, 1)
                repeat(state, table, cycle, formula.repeats)
                self._sweep(state, table, tail, 1)
                out[first : first + LANES] = packs.T[: len(some)]

        return evolve

    def product(self, vector: np.ndarray) -> np.ndarray:
        """Return the Hamiltonian times a vector, which must be complex if the Hamiltonian is."""
        out = np.zeros_like(vector)
        factors = np.array([0.5, 1, -1j] if np.iscomplexobj(vector) else [0.5, 1])
        _add_product(vector, self._pairs, self._runs, self._magnitudes, factors, out)
        return out

    def _sweep(self, state: np.ndarray, table: np.ndarray, part: np.ndarray, repeats: int) -> None:
        _sweep(state, table, self._pairs, self._runs, self._block_runs, part, repeats)

    def _square(self, state: np.ndarray, table: np.ndarray, part: np.ndarray, repeats: int) -> None:
        """Do what ``_sweep`` does by repeated squaring, which suits many steps on few states."""
        size = len(self._start)
        columns = np.zeros((size, size, 2, LANES))
        columns[range(size), range(size), 0] = 1
        for column in columns:
            self._sweep(column.ravel(), table, part, 1)
        matrices = np.ascontiguousarray(columns.transpose(3, 1, 0, 2)).view(complex)[..., 0]
        planes = state.reshape(size, 2, LANES).transpose(2, 0, 1)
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


def _runs(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct values of a sorted list, and how often each occurs."""
    edges = np.ones(len(ordered) + 1, dtype=bool)
    edges[1:-1] = ordered[1:] != ordered[:-1]
    places = edges.nonzero()[0]
    return ordered[places[:-1]], places[1:] - places[:-1]


@vector_code
def _turn_run(emit: Emitter, state: Any, table: Any, pairs: Any, run: Any, multiple: Any) -> None:
    """Rotate the pairs of one run by once or twice the table's angle."""
    first, last, entry, kind, sign = (emit.integer(run, k) for k in range(5))
    once = emit.load(table, entry)
    cosine, sine = emit.choose(multiple, 2, emit.product(once, once), once)
    sine = emit.times(sine, emit.splat(sign))
    for case in emit.cases(kind, range(3)):
        odd = case == _ODD
        with emit.loop(first, last, 2) as pair:
            for k in range(2):
                emit.prefetch(state, emit.integer(pairs, pair, 2 * _AHEAD + k))
            i, j = (emit.integer(pairs, pair, k) for k in range(2))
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
    block_runs: np.ndarray,
    sequence: np.ndarray,
    repeats: int,
) -> None:
    for _ in range(repeats):
        for k in range(len(sequence)):
            block = sequence[k, 0]
            for run in range(block_runs[block], block_runs[block + 1]):
                _turn_run(state, table, pairs, runs[run], sequence[k, 1])


@kernel
def _add_product(
    vector: np.ndarray,
    pairs: np.ndarray,
    runs: np.ndarray,
    magnitudes: np.ndarray,
    factors: np.ndarray,
    out: np.ndarray,
) -> None:
    for run in range(len(runs)):
        element = factors[runs[run, 3]] * (runs[run, 4] * magnitudes[runs[run, 2] // PACK])
        for pair in range(runs[run, 0], runs[run, 1], 2):
            i, j = pairs[pair] // np.uint32(PACK), pairs[pair + 1] // np.uint32(PACK)
            out[i] += element * vector[j]
            out[j] += element.conjugate() * vector[i]
