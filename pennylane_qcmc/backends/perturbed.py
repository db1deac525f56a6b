"""The backend of an operator applied to a filtered state."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.backends.backend import Backend, Bounds, Ledger, Progress
from pennylane_qcmc.backends.simulator import EngineBackend
from pennylane_qcmc.backends.sources import Means, SourceBackend, mean_signs
from pennylane_qcmc.classical.spectral_bounds import frequency_range
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.memory import require_memory
from pennylane_qcmc.planning.draws import Draws
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.sources import PerturbedState
from pennylane_qcmc.planning.traces import Words
from pennylane_qcmc.problems.pauli import distinct_rows
from pennylane_qcmc.problems.start import Factor, Start

if TYPE_CHECKING:
    from pennylane_qcmc.backends.load import Load


class PerturbedBackend(SourceBackend):
    """Reads the ancilla for a sum of evolutions, each followed by a word of the operator.

    The engine gives every shot a draw of its own. The sign's mean is then that of the summed
    vector, scaled down by the one-norm, so the one vector is all that it has to evolve.
    """

    def __init__(self, plain: Backend, source: PerturbedState, memory_limit: int) -> None:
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
        return mean_signs(share * known[1][draws.right], draws, rng), None

    def load(self, plan: Plan) -> Load | None:
        """Return what both evolutions together ask of the machine."""
        last, first = map(self._plain.load, (plan, replace(plan, evolution=self._source.evolution)))
        return last and first and last.times(1 + first.written / (last.written or 1))

    def _take(self, rows: NDArray[np.bool_], amplitudes: NDArray[Any]) -> None:
        """Apply the operator to the filtered state, and start from that."""
        needed = len(rows) * len(self._source.operator.values) * (48 + 2 * rows.shape[1])
        require_memory(needed, self._limit, "Applying the operator", "Use one of fewer terms")
        moved, values = _applied(self._source.operator, rows, amplitudes)
        self._norm = float(np.vdot(values, values).real)
        if not self._norm:
            moved, values = rows[:1], np.ones(1, complex)
        factor = Factor.from_bits(range(rows.shape[1]), moved, values)
        self._summed = self._from(Start((factor,), "the perturbed state"))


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
