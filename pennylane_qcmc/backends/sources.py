"""Backends whose start is a source: a trace, or an operator applied to a filtered state."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.backends.backend import Backend, Bounds, Ledger, Progress
from pennylane_qcmc.backends.simulator import EngineBackend
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.memory import require_memory
from pennylane_qcmc.planning.budget import Moments
from pennylane_qcmc.planning.draws import Draws, random_stream
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.sources import Kicked, Source, Trace
from pennylane_qcmc.planning.spectral_bounds import frequency_range
from pennylane_qcmc.planning.traces import Words
from pennylane_qcmc.problems.pauli import distinct_rows
from pennylane_qcmc.problems.start import Factor, Start

# What it takes to set the engine up for one start.
_START_SECONDS = 3e-3
# A trace is exact up to so many states at any cost, and in a rough round only up to the second.
_ALWAYS_EXACT, _ROUGHLY_EXACT = 64, 16
_ROUGH_VECTORS, _FEWEST_VECTORS, _MOST_VECTORS = 4, 40, 256
# Beyond this a device's bounds come from the terms, and not from the engine's list of a sector.
_BOUND_BYTES = 2**28

Means = tuple[NDArray[np.float64], Moments | None]


def with_source(source: Source, memory_limit: int, backend: Backend) -> Backend:
    """Return a backend like this one, for a source in place of its start."""
    kind: Any = TraceBackend if isinstance(source, Trace) else KickedBackend
    return kind(backend, source, memory_limit)


class _SourceBackend(Backend):
    """The engine takes one start at a time. A device gets each circuit with its own."""

    def __init__(self, plain: Backend, source: Source, memory_limit: int) -> None:
        self.blocks, self.name, self.needs_shots = plain.blocks, plain.name, plain.needs_shots
        self.pair_per_shot, self.thread_safe = plain.pair_per_shot, plain.thread_safe
        self._plain, self._limit, self._device = plain, memory_limit, None
        if not isinstance(plain, EngineBackend):
            from pennylane_qcmc.backends.drawn_starts import drawing_starts

            self._device = drawing_starts(plain, source)

    def batch_pairs(self, evolution: Evolution, n_times: int, slots: int, n_values: int) -> int:
        """Return how many pairs to run at a time."""
        if self._device or evolution.random:
            return self._plain.batch_pairs(evolution, n_times, slots, n_values)
        return super().batch_pairs(evolution, n_times, slots, n_values)

    def sample(self, plan: Plan, batch: int, ledger: Ledger) -> Sums:
        """Run one batch."""
        if self._device:
            return self._device.sample(plan, batch, ledger)
        return super().sample(plan, batch, ledger)

    def _from(self, start: Start) -> Backend:
        if self._device is None:
            return EngineBackend(self.blocks, start, self._limit)
        from pennylane_qcmc.backends.drawn_starts import starting_from

        return starting_from(self._plain, start)


class TraceBackend(_SourceBackend):
    """Averages over an ensemble.

    Where its states are too many to simulate, each replica has a random vector in their place, so
    the scatter between replicas still holds the whole error.
    """

    def __init__(self, plain: Backend, source: Trace, memory_limit: int) -> None:
        super().__init__(plain, source, memory_limit)
        self._source, self._ensemble = source, source.ensemble
        self._overlaps: tuple[Plan | None, NDArray[np.complex128]] = None, np.zeros(0, complex)
        limit = min(memory_limit, _BOUND_BYTES) if self._device else memory_limit
        try:
            needed = self._ensemble.size * (64 + 10 * self._ensemble.n_qubits)
            require_memory(needed, limit, f"A trace over {self._ensemble.name}", "Use fewer sites")
            whole = EngineBackend(self.blocks, self._vector(0), limit)
            edges = whole.bounds.frequencies
        except TooLargeError:
            if self._device is None:
                raise
            edges = frequency_range(self.blocks)
        self._typical: Backend = plain if self._device else whole
        self.bounds, self.dimension = Bounds(edges, edges), self._typical.dimension

    def seconds(self, plan: Plan) -> float:
        """Estimate a plan's running time."""
        if plan.sampling is None:
            return (self._vectors(plan) or self._ensemble.size) * self._start_seconds(plan)
        if self._device or plan.evolution.random:
            return (self._device or self._typical).seconds(plan)
        starts = sum(map(len, plan.batches))
        if not self._vectors(plan):
            starts = self._ensemble.size * (len(plan.batches) if plan.observables else 1)
        return starts * self._start_seconds(plan) + 4e-7 * plan.sampling.pairs

    def quadrature(self, plan: Plan, progress: Progress) -> Sums:
        """Return the mean over all states, or a replica for each random vector."""
        count, times = self._vectors(plan), len(plan.basis.grid.times)
        starts = map(self._vector, range(count)) if count else map(_basis, self._ensemble.rows)
        total, found = count or self._ensemble.size, []
        for index, start in enumerate(starts):
            found.append(self._from(start).quadrature(plan, lambda count: None).matrices)
            progress((index + 1) * times // total - index * times // total)
        matrices = np.concatenate(found)
        apart = count and not self._source.rough
        return Sums(plan.basis, matrices if apart else matrices.mean(axis=0, keepdims=True))

    def measure(self, plan: Plan, draws: Draws, rng: np.random.Generator, ledger: Ledger) -> Means:
        """Run the circuits of each start in turn."""
        assert plan.sampling is not None
        starts, size = random_stream(plan, draws.batch, "starts"), self._ensemble.size
        if vectors := self._vectors(plan):
            owners = draws.replica
        else:
            owners = starts.integers(size, size=int(draws.sizes.sum()))[draws.pair]
        if not (vectors or plan.observables or plan.evolution.random):
            return signs_of(self._all_overlaps(plan)[owners, draws.right], draws, rng), None
        means = np.zeros((len(draws), 1 + len(plan.observables)))
        # In a single batch, the engine evolves only to the times that were drawn.
        once = replace(plan, sampling=replace(plan.sampling, batch_pairs=plan.sampling.pairs))
        for owner, rows in _grouped(owners):
            start = self._ensemble.random_vector(starts) if vectors else None
            engine = self._from(start or _basis(self._ensemble.rows[owner]))
            means[rows] = engine.measure(once, _only(draws, rows), rng, ledger)[0]
        return means, None

    def _vectors(self, plan: Plan) -> int:
        """Return how many random vectors stand in for the states, or 0 if none need to."""
        size, affordable = self._ensemble.size, self._source.seconds / self._start_seconds(plan)
        if self._source.rough:
            return _ROUGH_VECTORS * (size > _ROUGHLY_EXACT)
        if size <= max(_ALWAYS_EXACT, affordable):
            return 0
        return int(np.clip(affordable / 3, _FEWEST_VECTORS, _MOST_VECTORS))

    def _start_seconds(self, plan: Plan) -> float:
        return _START_SECONDS + self._typical.seconds(replace(plan, sampling=None))

    def _vector(self, index: int) -> Start:
        key = [self._source.seed, self._source.rough, index]
        return self._ensemble.random_vector(np.random.default_rng(key))

    def _all_overlaps(self, plan: Plan) -> NDArray[np.complex128]:
        if (known := self._overlaps)[0] is not plan:
            starts = map(_basis, self._ensemble.rows)
            engines = (EngineBackend(self.blocks, start, self._limit) for start in starts)
            known = self._overlaps = plan, np.array([each.overlaps(plan) for each in engines])
        return known[1]


class KickedBackend(_SourceBackend):
    """Reads the ancilla for a sum of kicked evolutions.

    The engine gives every shot a draw of its own. The sign's mean is then that of the summed
    vector, scaled down by the one-norm, so the one vector is all that it has to evolve.
    """

    def __init__(self, plain: Backend, source: Kicked, memory_limit: int) -> None:
        super().__init__(plain, source, memory_limit)
        self._source, self._summed, self._norm = source, plain, 0.0
        self._overlaps: tuple[Plan | None, NDArray[np.complex128]] = None, np.zeros(0, complex)
        if isinstance(plain, EngineBackend):
            simulator, grid = plain.simulator(source.evolution), source.grid
            state = simulator.filtered(grid.times, source.weights[None], *source.evolution.formula)
            rows, (amplitudes,) = simulator.on_determinants(state)
            self._take(rows, amplitudes)
            edges = self._summed.bounds.frequencies
        else:
            edges = frequency_range(self.blocks)
        self.bounds, self.dimension = Bounds(edges, edges), self._summed.dimension

    def seconds(self, plan: Plan) -> float:
        """Estimate a plan's running time."""
        return self._summed.seconds(plan) * (2 if self._device else 1)

    def quadrature(self, plan: Plan, progress: Progress) -> Sums:
        """Run the round from the summed vector."""
        if self._device and self._summed is self._plain:
            from pennylane_qcmc.backends.drawn_starts import filtered_state

            self._take(*filtered_state(self._plain, self._source))
        sums = self._summed.quadrature(plan, progress)
        return replace(sums, matrices=self._norm * sums.matrices)

    def sample(self, plan: Plan, batch: int, ledger: Ledger) -> Sums:
        """Run one batch, and scale it up by the one-norm."""
        sums = super().sample(plan, batch, ledger)
        return replace(sums, matrices=self._source.one_norm**2 * sums.matrices)

    def measure(self, plan: Plan, draws: Draws, rng: np.random.Generator, ledger: Ledger) -> Means:
        """Return the means of the ancilla's sign."""
        assert isinstance(self._summed, EngineBackend)
        if (known := self._overlaps)[0] is not plan:
            known = self._overlaps = plan, self._summed.overlaps(plan)
        share = self._norm / self._source.one_norm**2
        return signs_of(share * known[1][draws.right], draws, rng), None

    def _take(self, rows: NDArray[np.bool_], amplitudes: NDArray[Any]) -> None:
        """Apply the operator to the filtered state, and start from that."""
        needed = len(rows) * len(self._source.operator.values) * (48 + 2 * rows.shape[1])
        require_memory(needed, self._limit, "Applying the operator", "Use one of fewer terms")
        moved, values = _applied(self._source.operator, rows, amplitudes)
        self._norm = float(np.vdot(values, values).real)
        if not self._norm:
            moved, values = rows[:1], np.ones(1, complex)
        factor = Factor.from_bits(range(rows.shape[1]), moved, values)
        self._summed = self._from(Start((factor,), "the kicked state"))


def signs_of(
    overlaps: NDArray[np.complex128], draws: Draws, rng: np.random.Generator
) -> NDArray[np.float64]:
    """Return the mean sign of circuits that read the ancilla alone, over their shots if any."""
    means = np.clip((np.exp(1j * draws.angle) * overlaps).real, -1, 1)
    if draws.shots.any():
        means = 2 * rng.binomial(draws.shots, (1 + means) / 2) / draws.shots - 1
    return means[:, None]


def _applied(
    operator: Words, rows: NDArray[np.bool_], amplitudes: NDArray[Any]
) -> tuple[NDArray[np.bool_], NDArray[np.complex128]]:
    """Words that cancel leave round-off, which would widen the sector, so that is dropped."""
    moved = np.vstack([rows ^ x for x in operator.x])
    signs = np.array([1 - 2 * (rows[:, z].sum(axis=1) % 2) for z in operator.z])
    terms = (operator.values[:, None] * signs * amplitudes).ravel()
    first, owner = distinct_rows(moved)
    values = np.zeros(len(first), complex)
    np.add.at(values, owner, terms)
    kept = np.abs(values) > 1e-14 * np.abs(terms).max()
    return moved[first[kept]], values[kept]


def _basis(bits: NDArray[np.bool_]) -> Start:
    return Start((Factor.from_bits(range(len(bits)), bits[None], [1]),), "a basis state")


def _grouped(owners: NDArray[Any]) -> Iterator[tuple[int, NDArray[np.intp]]]:
    order = np.argsort(owners, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
        yield int(owners[rows[0]]), rows


def _only(draws: Draws, rows: NDArray[np.intp]) -> Draws:
    """Return some circuits, with only their own paths."""
    some = draws.take(rows)
    if (paths := draws.paths) is None:
        return some
    pairs, renumbered = np.unique(some.pair, return_inverse=True)
    own = (2 * pairs[:, None] + [0, 1]).ravel()
    paths = replace(paths, words=paths.words[own], angles=paths.angles[own])
    return replace(some, pair=renumbered, paths=paths)
