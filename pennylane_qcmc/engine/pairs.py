"""Product formulas on a listed sector: lists of coupled pairs, with eight times in a pack."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pennylane_qcmc.engine.bits import signed_sums
from pennylane_qcmc.engine.compiling import kernel
from pennylane_qcmc.engine.phases import fill_phases
from pennylane_qcmc.engine.sector import Sector
from pennylane_qcmc.engine.simd import LANES, PACK, Emitter, aligned, vector_code
from pennylane_qcmc.engine.terms import FlipGroups, Formula

_DIAGONAL, _EVEN, _ODD = range(3)


class PairLayout:
    """Each block as runs of pairs of states that it couples with the same strength."""

    batch = LANES

    @staticmethod
    def sweep_seconds(states: float, pairs: float) -> float:
        """Estimate the time to apply every block once, for one time."""
        return (states + pairs) * (2e-10 if states < 8192 else 4e-10)

    @staticmethod
    def bytes_needed(states: float, pairs: float) -> float:
        """Estimate the memory to build the lists and evolve on one thread."""
        return 400 * states + 20 * pairs

    def __init__(
        self, groups: FlipGroups, floors: np.ndarray, sector: Sector, start: np.ndarray
    ) -> None:
        self._start = start.astype(complex)
        pairs, lengths, values = [np.empty((0, 2), np.uint32)], [np.zeros(1, int)], [np.empty(0)]
        low = high = 0.0
        for group, x in enumerate(groups.x.tolist()):
            elements = signed_sums(sector.labels, *groups.words(group))
            rows = np.flatnonzero(np.abs(elements) > floors[group])
            rows = rows[sector.labels[rows] ^ x >= sector.labels[rows]]
            rows = rows[np.argsort(elements[rows], kind="stable")]
            columns = np.searchsorted(sector.labels, sector.labels[rows] ^ x)
            distinct, counts = np.unique(elements[rows], return_counts=True)
            pairs.append((PACK * np.stack([rows, columns], axis=1)).astype(np.uint32))
            lengths.append(counts)
            values.append(distinct)
            low, high = low + elements.min(), high + elements.max()
            if x:
                radius = np.abs(elements).max()
                low, high = low - elements.min() - radius, high - elements.max() + radius
        self.frequency_range = float(low), float(high)

        n_runs = np.array([len(distinct) for distinct in values])
        strengths = np.concatenate(values)
        self._magnitudes, entries = np.unique(np.abs(strengths), return_inverse=True)
        self._pairs = np.concatenate(pairs).ravel()
        kinds = np.repeat(np.where(groups.x == 0, _DIAGONAL, _EVEN + groups.odd), n_runs[1:])
        edges = 2 * np.cumsum(np.concatenate(lengths))
        self._runs = np.stack(
            [edges[:-1], edges[1:], PACK * entries, kinds, np.where(strengths < 0, -1, 1)], axis=1
        )
        self._block_runs = np.cumsum(n_runs)[groups.bounds]
        self.nbytes = self._pairs.nbytes + self._runs.nbytes
        self.thread_bytes = 8 * PACK * (len(start) + len(self._magnitudes))
        self.seconds = self.sweep_seconds(len(start), len(self._pairs) / 2 + len(strengths))

    def evolver(self, formula: Formula) -> Callable[[np.ndarray, np.ndarray], None]:
        """Return a function that writes U(times[k]) psi to ``out[k, real or imaginary]``."""
        parts = [(np.array(part, np.int64).reshape(-1, 2), n) for part, n in formula.parts()]

        def evolve(times: np.ndarray, out: np.ndarray) -> None:
            state, table = aligned(PACK * len(self._start)), aligned(PACK * len(self._magnitudes))
            packs = state.reshape(-1, 2, LANES)
            for first in range(0, len(times), LANES):
                some, durations = times[first : first + LANES], np.zeros(LANES)
                durations[: len(some)] = some * formula.unit
                fill_phases(self._magnitudes, durations, table)
                packs[:] = self._start.view(float).reshape(-1, 2, 1)
                for part, repeats in parts:
                    _sweep(state, table, self._pairs, self._runs, self._block_runs, part, repeats)
                out[first : first + LANES] = packs.T[: len(some)]

        return evolve


@vector_code
def _turn_run(emit: Emitter, state: Any, table: Any, pairs: Any, run: Any, multiple: Any) -> None:
    """Apply exp(-i angle G) to the pairs of one run, whose row of the runs is ``run``."""
    first, last, entry, kind, sign = (emit.integer(run, k) for k in range(5))
    once = emit.load(table, entry)
    cosine, sine = emit.choose(multiple, 2, emit.product(once, once), once)
    sine = emit.times(sine, emit.splat(sign))
    for case in emit.cases(kind, range(3)):
        with emit.loop(first, last, 2) as pair:
            i, j = (emit.integer(pairs, pair, k) for k in range(2))
            a, b = emit.load(state, i), emit.load(state, j)
            emit.store(
                state, i, emit.mixed(emit.scaled(a, cosine), b, sine, 2 if case == _ODD else 1)
            )
            if case != _DIAGONAL:
                emit.store(
                    state, j, emit.mixed(emit.scaled(b, cosine), a, sine, 0 if case == _ODD else 1)
                )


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
