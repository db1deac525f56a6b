"""The backend of a trace."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.backends.backend import Backend, Bounds, Ledger, Progress
from pennylane_qcmc.backends.simulator import EngineBackend
from pennylane_qcmc.backends.sources import Means, SourceBackend, mean_signs
from pennylane_qcmc.classical.spectral_bounds import frequency_range
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.memory import require_memory
from pennylane_qcmc.planning.draws import Draws, random_stream
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.sources import Trace
from pennylane_qcmc.problems.start import Factor, Start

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
            return mean_signs(self._all_overlaps(plan)[owners, draws.right], draws, rng), None
        means = np.zeros((len(draws), 1 + len(plan.observables)))
        # In a single batch, the engine evolves only to the times that were drawn.
        once = replace(plan, sampling=replace(plan.sampling, batch_pairs=plan.sampling.pairs))
        for owner, rows in _grouped(owners):
            start = self._ensemble.random_vector(starts) if vectors else None
            engine = self._from(start or _basis(self._ensemble.rows[owner]))
            means[rows] = engine.measure(once, _only(draws, rows), rng, ledger)[0]
        return means, None

    def load(self, plan: Plan) -> Load | None:
        """Return what a circuit from one basis state asks of the machine."""
        return self._from_basis.load(plan) if self._device else None

    @cached_property
    def _from_basis(self) -> Backend:
        return self._from(_basis(self._ensemble.drawn(1, np.random.default_rng(0))[0]))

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


def _basis(bits: NDArray[np.bool_]) -> Start:
    return Start((Factor.from_bits(range(len(bits)), bits[None], [1]),), "a basis state")


def _grouped(owners: NDArray[Any]) -> Iterator[tuple[int, NDArray[np.intp]]]:
    order = np.argsort(owners, kind="stable")
    groups: list[Any] = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
    for rows in groups:
        yield int(owners[rows[0]]), rows


def _only(draws: Draws, rows: NDArray[np.intp]) -> Draws:
    """Return some circuits, with only their own paths."""
    some = draws.take(rows)
    if (paths := draws.paths) is None:
        return some
    pairs, renumbered = np.unique(some.pair, return_inverse=True)
    own = np.column_stack([2 * pairs, 2 * pairs + 1]).astype(np.intp).ravel()
    paths = replace(paths, words=paths.words[own], angles=paths.angles[own])
    return replace(some, pair=renumbered, paths=paths)
