"""The backend of operators applied to a filtered state."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.backends.backend import Backend, Bounds, Ledger, Progress
from pennylane_qcmc.backends.merged import CIRCUIT_SECONDS, circuits_run, mean_signs, replica_sizes
from pennylane_qcmc.backends.simulator import EngineBackend
from pennylane_qcmc.backends.sources import Means, SourceBackend
from pennylane_qcmc.classical.couplings import keys, positions
from pennylane_qcmc.classical.spectral_bounds import frequency_range
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.memory import require_memory
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.draws import Draws, dealt, merged_draws, random_stream
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.sources import PerturbedState
from pennylane_qcmc.problems.start import Factor, Start

if TYPE_CHECKING:
    from pennylane_qcmc.backends.load import Load

#: Basis states as rows of bits, and the amplitudes of one or more vectors on them.
Vectors = tuple[NDArray[np.bool_], NDArray[Any]]

# Evolved states are held for this many bytes at once; more would be no faster.
_HELD_BYTES = 2**27


class PerturbedBackend(SourceBackend):
    """Reads the ancilla for a sum of evolutions, each followed by a word of an operator.

    The engine gives every shot its own draw of the filter's times and of a part's words. The sign's
    mean is then that of the summed vectors, so it has only one vector to evolve for each part.
    """

    def __init__(self, plain: Backend, source: PerturbedState, memory_limit: int) -> None:
        super().__init__(plain, source, memory_limit)
        self._source, edges = source, frequency_range(self.blocks)
        self._kept: tuple[Plan | None, NDArray[np.complex128]] = None, np.zeros(0, complex)
        self.bounds, self.dimension = Bounds(edges, edges), plain.dimension
        self._cells = np.argwhere(source.operators.chances)

    def seconds(self, plan: Plan) -> float:
        """Estimate a plan's running time."""
        if self._device and plan.sampling:
            return 2 * self._plain.seconds(plan)
        kets = len(np.unique(self._cells[:, 1]))
        circuits = circuits_run(plan, len(self._cells)) if plan.sampling else 0
        return kets * self._plain.seconds(replace(plan, sampling=None)) + CIRCUIT_SECONDS * circuits

    def quadrature(self, plan: Plan, progress: Progress) -> Sums:
        """Return each row's correlations, from the summed vectors."""
        chances = self._source.operators.chances[*self._cells.T]
        rows = self._source.counts(self._cells).T * chances @ self._overlaps(plan)
        progress(len(plan.basis.grid.times))
        return Sums(plan.basis, plan.basis.row(rows).swapaxes(0, 1)[None])

    def draws(self, plan: Plan, batch: int) -> Draws:
        """Return the circuits of one batch."""
        draws = super().draws(plan, batch)
        return replace(draws, bras=self._source.counts(self._cells[self._drawn(plan, draws)]))

    def measure(self, plan: Plan, draws: Draws, rng: np.random.Generator, ledger: Ledger) -> Means:
        """Return the means of the ancilla's sign."""
        cells = self._drawn(plan, draws)[draws.pair]
        return mean_signs(self._overlaps(plan)[cells, draws.right], draws, rng), None

    def load(self, plan: Plan) -> Load | None:
        """Return what both evolutions together ask of the machine."""
        last, first = map(self._plain.load, (plan, replace(plan, evolution=self._source.evolution)))
        return last and first and last.times(1 + first.written / (last.written or 1))

    def _by_start(
        self, plan: Plan, batch: int, rng: np.random.Generator
    ) -> Iterator[tuple[Draws, NDArray[np.float64]]]:
        counts = dealt(
            replica_sizes(plan, batch), self._source.operators.chances[*self._cells.T], rng
        )
        for cell in np.flatnonzero(counts.any(axis=0)):
            draws = merged_draws(plan, self.blocks, counts[:, cell], rng)
            draws = replace(
                draws, pair=0 * draws.pair, bras=self._source.counts(self._cells[[cell]])
            )
            yield draws, mean_signs(self._overlaps(plan)[cell, draws.right], draws, rng)

    def _drawn(self, plan: Plan, draws: Draws) -> NDArray[np.intp]:
        chances = self._source.operators.chances[*self._cells.T]
        rng = random_stream(plan, draws.batch, "starts")
        return rng.choice(len(chances), int(draws.sizes.sum()), p=chances)

    @cached_property
    def _perturbed(self) -> list[Vectors]:
        """Each part applied to the filtered state, over the filter's one-norm."""
        source, plain = self._source, self._plain
        weights, parts = source.weights[None] / source.one_norm, source.operators.parts
        if isinstance(plain, EngineBackend):
            simulator = plain.simulator(source.evolution)
            state = simulator.filtered(source.grid.times, weights, *source.evolution.formula)
            rows, (amplitudes,) = simulator.on_determinants(state)
        else:
            from pennylane_qcmc.backends.drawn_starts import filtered_states

            basis = Basis(source.grid, weights)
            rows, (amplitudes,) = filtered_states(plain, basis, source.evolution)
        vectors = max(len(part.values) for part in parts) + len(parts)
        needed = len(rows) * vectors * (48 + 2 * rows.shape[1])
        require_memory(needed, self._limit, "Applying the operators", "Use fewer, or fewer terms")
        return [part.applied(rows, amplitudes) for part in parts]

    def _overlaps(self, plan: Plan) -> NDArray[np.complex128]:
        """Return <bra| U(t) |ket> for each pair of parts that is drawn, at every signed time."""
        if (kept := self._kept)[0] is plan:
            return kept[1]
        found = np.zeros((len(self._cells), len(plan.basis.grid.signed_times)), complex)
        for ket, (rows, amplitudes) in enumerate(self._perturbed):
            if len(rows) and len(cells := np.flatnonzero(self._cells[:, 1] == ket)):
                start = Start((Factor.from_bits(range(rows.shape[1]), rows, amplitudes),), "a ket")
                bras = [self._perturbed[bra] for bra in self._cells[cells, 0]]
                overlaps = self._evolved(start, [*bras, (rows, amplitudes)], plan)
                # A backend normalises its start and may turn its phase, as time 0 shows.
                own = overlaps[-1, found.shape[1] // 2]
                found[cells] = overlaps[:-1] * np.vdot(amplitudes, amplitudes) / own
        self._kept = plan, found
        return found

    def _evolved(self, start: Start, bras: list[Vectors], plan: Plan) -> NDArray[np.complex128]:
        """Return <bra| U(t) |start>, holding a few states at once."""
        backend, grid = self._from(start), plan.basis.grid
        if not isinstance(backend, EngineBackend):
            from pennylane_qcmc.backends.drawn_starts import filtered_states

            rows, states = filtered_states(backend, Basis(grid), plan.evolution)
            cosines, sines = (_on(rows, bras).conj() @ states[k::2].T / 2 for k in (0, 1))
            return np.hstack([(cosines + 1j * sines)[:, :0:-1], cosines - 1j * sines])
        simulator = backend.simulator(plan.evolution)
        table = _on(simulator.on_determinants(simulator.start[None])[0], bras).conj()
        size = max(1, min(_HELD_BYTES, self._limit // 4) // (128 * table.shape[1]))
        later, earlier = [], []
        for some in np.split(grid.times, range(size, len(grid.times), size)):
            states = simulator.evolve(np.append(some, -some), *plan.evolution.formula)
            ahead, back = np.hsplit(table @ simulator.on_determinants(states)[1].T, 2)
            later.append(ahead)
            earlier.append(back)
        return np.hstack([np.hstack(earlier)[:, :0:-1], *later])


def _on(rows: NDArray[np.bool_], vectors: list[Vectors]) -> NDArray[np.complex128]:
    """Return the vectors' amplitudes on some basis states."""
    wanted = keys(rows)
    return np.array([np.append(values, 0)[positions(wanted, keys(own))] for own, values in vectors])
