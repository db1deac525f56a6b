"""A few qubits' evolutions multiplied out, for a plan that a simulator runs from many starts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import engine
from pennylane_qcmc.backends.backend import Backend, Bounds, Progress
from pennylane_qcmc.backends.tapes import circuit_evolution
from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import signed_weights
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.readouts.words import engine_terms

# The entries of all the times' matrices: 64 MB, and a second to multiply out.
_MOST_ENTRIES = 2**22

Matrix = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Matrices:
    """The matrix of a noiseless plan's circuit for each signed time."""

    blocks: Blocks
    plan: Plan

    @classmethod
    def of(cls, blocks: Blocks, plan: Plan, memory_limit: int) -> Matrices | None:
        """Return them if they are small enough."""
        entries = len(plan.basis.grid.signed_times) * 4**blocks.terms.n_qubits
        fits = entries <= min(_MOST_ENTRIES, memory_limit // 64)
        return cls(blocks, plan) if fits and plan.sampling is None else None

    @cached_property
    def evolutions(self) -> Matrix:
        """U(t), without the phase of the Hamiltonian's constant."""
        evolution, times = circuit_evolution(self.plan), self.plan.basis.grid.signed_times
        blocks, (steps, order) = evolution.evolved(self.blocks), evolution.formula
        traceless = blocks.terms.take(slice(None))
        if steps is None:
            levels, vectors = np.linalg.eigh(traceless.matrix().toarray())
            return vectors * np.exp(-1j * np.outer(times, levels))[:, None] @ vectors.conj().T
        terms, rows = engine_terms(traceless), np.eye(2**traceless.n_qubits)
        step = [engine.evolve_state(rows, terms, blocks.starts, t / steps, 1, order) for t in times]
        return np.linalg.matrix_power(np.array(step).swapaxes(1, 2), steps)

    def filter(self, chosen: Filter) -> Matrix:
        """Return a filter, just as the plan's basis represents it."""
        basis = self.plan.basis
        weights = signed_weights(basis.weights_of(basis.coordinates(chosen)))
        return np.tensordot(weights, self.evolutions, 1)

    def sums(self, state: NDArray[Any], observables: tuple[PauliSum, ...]) -> Sums:
        """Return the quadrature from a start."""
        vectors = self._table @ (self.evolutions @ state)
        matrices = [
            (vectors.conj() @ each @ vectors.T).real for each in self.operators(observables)
        ]
        return Sums(self.plan.basis, np.array(matrices)[None])

    def operators(self, observables: tuple[PauliSum, ...]) -> list[Matrix]:
        """Return the identity, and the observables without their constants."""
        identity = np.eye(2**self.blocks.terms.n_qubits, dtype=complex)
        return [identity, *(each.take(slice(None)).matrix().toarray() for each in observables)]

    @cached_property
    def _table(self) -> Matrix:
        return signed_weights(self.plan.basis.weights)


class MatrixBackend(Backend):
    """Runs the one plan of some ``Matrices``, from the state that a device prepares."""

    def __init__(
        self, matrices: Matrices, name: str, bounds: Bounds, prepare: Callable[[], NDArray[Any]]
    ) -> None:
        self.blocks, self.name, self.bounds = matrices.blocks, name, bounds
        self.dimension = 2**self.blocks.terms.n_qubits
        self._matrices, self._prepare = matrices, prepare

    def seconds(self, plan: Plan) -> float:
        return 0.0

    def quadrature(self, plan: Plan, progress: Progress) -> Sums:
        return self._matrices.sums(self._prepare(), plan.observables)

    def measure(self, *arguments: Any, **options: Any) -> NoReturn:
        raise ValueError("Multiplied-out evolutions serve only the sum over all times")
