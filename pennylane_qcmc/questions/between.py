"""Matrix elements between two filtered states, <L psi| O |R psi>, from one round."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pennylane_qcmc.estimation.propagation import Array, Measured
from pennylane_qcmc.estimation.ratio import replica_pairs
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.filters.grid import TimeGrid
from pennylane_qcmc.planning.basis import Basis, signed_weights
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.question import SingleRound


@dataclass(frozen=True, eq=False)
class Elements:
    """Re <F_a psi| O |F_b psi> at [O, a, b]: the identity, then each O less its constant.

    Attributes:
        deviations: What each replica (first axis) adds to their errors.
    """

    values: Array
    deviations: Array

    @classmethod
    def of(cls, known: Knowledge) -> Elements:
        """Evaluate a stage's filters on its round."""
        data = known.measured()
        assert known.choice is not None
        filters = known.choice.filters
        parts, sums = data.fold("measure"), []
        for part in parts:
            vectors = np.array([part.basis.coordinates(chosen) for chosen in filters])
            sums.append(vectors @ part.matrices @ vectors.T)
        replicas = np.concatenate(sums)
        pairs = replica_pairs(parts) if data.sampled else np.ones(1)
        values = replicas.sum(axis=0) / pairs.sum()
        return cls(values, (replicas - np.multiply.outer(pairs, values)) / pairs.sum())


#: Gives the times, the evolution and one or two filters for a view.
Filtering = Callable[[Knowledge], tuple[TimeGrid, Evolution, tuple[Filter, ...]]]


def between(filtering: Filtering, observables: Sequence[PauliSum]) -> SingleRound:
    """Return the part that spends its stage's budget on a filter or two."""

    def design(known: Knowledge) -> Design:
        grid, evolution, filters = filtering(known)
        weights = np.array([chosen.parts(grid).sum(axis=0) for chosen in filters])
        _, sizes, rows = np.linalg.svd(weights.view(float), full_matrices=False)
        vectors = np.ascontiguousarray(rows[sizes > grid.tolerance * sizes[0]]).view(complex)
        plan = Plan("measure", evolution, Basis(grid, vectors), tuple(observables))
        if known.options.sampled:
            plan = known.sampler(observables).measuring(plan.basis, evolution, filters)
            plan = _for_both(plan, weights) if len(filters) > 1 else plan
        return Design(plan, grid.tau / 2, Choice(filters))

    return SingleRound(design)


def propagated(function: Callable[..., Array], rounds: Sequence[Elements]) -> Measured:
    """Return a function of independent rounds' values, which must allow axes in front of them."""
    values = [each.values for each in rounds]
    found, deviations = function(*values), []
    for index, each in enumerate(rounds):
        moved = (each.values + each.deviations, each.values - each.deviations)
        up, down = (function(*values[:index], side, *values[index + 1 :]) for side in moved)
        deviations.append((up - down) / 2)
    return Measured(found, np.concatenate([*deviations, 0 * found[None]]), np.zeros_like(found))


def _for_both(plan: Plan, weights: np.ndarray) -> Plan:
    """Draw half of the times for each filter, and read both phases alike."""
    assert plan.sampling is not None
    sizes = np.abs(signed_weights(weights))
    density = (sizes / sizes.sum(axis=1, keepdims=True)).mean(axis=0)
    return replace(plan, sampling=replace(plan.sampling, density=density, quadrature=0.5))
