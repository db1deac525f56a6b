"""The backend of a trace."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.backends.backend import Backend, Bounds, Ledger, Progress
from pennylane_qcmc.backends.merged import (
    CIRCUIT_SECONDS,
    REPLICAS,
    circuits_run,
    mean_signs,
    replica_sizes,
)
from pennylane_qcmc.backends.simulator import EngineBackend
from pennylane_qcmc.backends.sources import Means, SourceBackend
from pennylane_qcmc.classical.spectral_bounds import frequency_range
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.memory import require_memory
from pennylane_qcmc.planning.draws import Draws, dealt, merged_draws, random_stream
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.sources import Trace
from pennylane_qcmc.problems.start import Factor, Start
from pennylane_qcmc.readouts.pauli_groups import positions

if TYPE_CHECKING:
    from pennylane_qcmc.backends.load import Load

# What it takes to set the engine up for one start.
_START_SECONDS = 3e-3
# A trace is exact up to so many states at any cost, and in a rough round only up to the second.
_ALWAYS_EXACT, _ROUGHLY_EXACT = 64, 16
_ROUGH_VECTORS, _FEWEST_VECTORS, _MOST_VECTORS = 4, 40, 256
# Beyond this a device's bounds come from the terms, and not from the engine's list of a sector.
_BOUND_BYTES = 2**28


class TraceBackend(SourceBackend):
    """Averages over an ensemble.

    Where its states are too many to simulate, each replica has a random vector in their place, so
    the scatter between replicas still holds the whole error.
    """

    def __init__(self, plain: Backend, source: Trace, memory_limit: int) -> None:
        super().__init__(plain, source, memory_limit)
        self._source, self._ensemble = source, source.ensemble
        limit = min(memory_limit, _BOUND_BYTES) if self._device else memory_limit
        try:
            needed = self._ensemble.size * (64 + 10 * self._ensemble.n_qubits)
            require_memory(needed, limit, f"A trace over {self._ensemble.name}", "Use fewer sites")
            whole = EngineBackend(self.blocks, self._ensemble.without_symmetry(), limit)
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
            return (self.vectors(plan) or self._ensemble.size) * self._start_seconds(plan)
        if self._device or plan.evolution.random:
            return (self._device or self._typical).seconds(plan)
        starts = self._ensemble.size * len(plan.batches)
        if vectors := self.vectors(plan):
            starts = vectors if plan.merges else sum(map(len, plan.batches))
        circuits = circuits_run(plan, starts if plan.observables else 1)
        return starts * self._start_seconds(plan) + CIRCUIT_SECONDS * circuits

    def quadrature(self, plan: Plan, progress: Progress) -> Sums:
        """Return the mean over all states, or a replica for each random vector."""
        count, times = self.vectors(plan), len(plan.basis.grid.times)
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
        if self.vectors(plan):
            owners = draws.replica
        else:
            owners = starts.integers(size, size=int(draws.sizes.sum()))[draws.pair]
        means = np.zeros((len(draws), 1 + len(plan.observables)))
        for rows in positions(owners):
            owner = int(owners[rows[0]])
            means[rows] = self._means(plan, owner, _only(draws, rows), starts, rng)
        return means, None

    def _by_start(
        self, plan: Plan, batch: int, rng: np.random.Generator
    ) -> Iterator[tuple[Draws, NDArray[np.float64]]]:
        sizes = replica_sizes(plan, batch, self.vectors(plan) or REPLICAS)
        if self.vectors(plan):
            counts = np.diag(sizes)
        elif plan.observables:
            counts = dealt(sizes, np.ones(self._ensemble.size), rng)
        else:
            # Each shot has a start of its own, so its sign has the trace for its mean.
            draws, starts = merged_draws(plan, self.blocks, sizes, rng), self._ensemble.rows
            engines = (EngineBackend(self.blocks, _basis(bits), self._limit) for bits in starts)
            trace = sum(engine.overlaps(plan) for engine in engines) / len(starts)
            yield draws, mean_signs(np.take(trace, draws.right), draws, rng)
            return
        for owner in np.flatnonzero(counts.any(axis=0)).tolist():
            draws = merged_draws(plan, self.blocks, counts[:, owner], rng)
            yield draws, self._means(plan, owner, draws, rng, rng)

    def _means(
        self,
        plan: Plan,
        owner: int,
        draws: Draws,
        starts: np.random.Generator,
        rng: np.random.Generator,
    ) -> NDArray[np.float64]:
        """Run the circuits of one basis state, or of a random vector in its place."""
        assert plan.sampling is not None
        vector = self._ensemble.random_vector(starts) if self.vectors(plan) else None
        engine = self._from(vector or _basis(self._ensemble.rows[owner]))
        if isinstance(engine, EngineBackend) and not (plan.observables or plan.evolution.random):
            return mean_signs(engine.overlaps(plan)[draws.right], draws, rng)
        # In a single batch, the engine evolves only to the times that were drawn.
        once = replace(plan, sampling=replace(plan.sampling, batch_pairs=plan.sampling.pairs))
        return engine.measure(once, draws, rng, {})[0]

    def load(self, plan: Plan) -> Load | None:
        """Return what a circuit from one basis state asks of the machine."""
        return self._from_basis.load(plan) if self._device else None

    @cached_property
    def _from_basis(self) -> Backend:
        return self._from(_basis(self._ensemble.drawn(1, np.random.default_rng(0))[0]))

    def vectors(self, plan: Plan) -> int:
        """Return how many random vectors stand in for the states, or 0 if none need to."""
        if self._device and plan.sampling:
            return 0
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


def _basis(bits: NDArray[np.bool_]) -> Start:
    return Start((Factor.from_bits(range(len(bits)), bits[None], [1]),), "a basis state")


def _only(draws: Draws, rows: NDArray[np.intp]) -> Draws:
    """Return some circuits, with only their own paths."""
    some = draws.take(rows)
    if (paths := draws.paths) is None:
        return some
    pairs, renumbered = np.unique(some.pair, return_inverse=True)
    own = np.column_stack([2 * pairs, 2 * pairs + 1]).astype(np.intp).ravel()
    paths = replace(paths, words=paths.words[own], angles=paths.angles[own])
    return replace(some, pair=renumbered, paths=paths)
