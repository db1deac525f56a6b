"""Starts that change from one circuit to the next, and whose mean is what is wanted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.planning.basis import signed_weights
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.grid import TimeGrid
from pennylane_qcmc.planning.traces import Words
from pennylane_qcmc.problems.ensemble import Ensemble


@dataclass(frozen=True)
class Trace:
    """The even mixture of an ensemble's states. Each circuit starts from one of them.

    Attributes:
        seconds: What a simulator may spend on a round, by its estimate, to go through all the
            states. Beyond that it takes random vectors.
        rough: Whether a few random vectors will do, because the rounds only guide choices.
        seed: For the random vectors of rounds that sample nothing.
    """

    ensemble: Ensemble
    seconds: float
    seed: int
    rough: bool = False


@dataclass(frozen=True, eq=False)
class PerturbedState:
    """The vector A F psi, for an operator A and a filter F, as a sum of words times evolutions.

    Each branch of a circuit draws a word and a time by their sizes, and the ancilla takes their
    phases. So a circuit's mean is that of the vector, over ``one_norm`` squared.
    """

    operator: Words
    grid: TimeGrid
    weights: NDArray[np.complex128]
    evolution: Evolution

    @cached_property
    def one_norm(self) -> float:
        """The sum of the sizes of all the terms."""
        return float(
            np.abs(self.operator.values).sum() * np.abs(signed_weights(self.weights)).sum()
        )

    def drawn(
        self, pairs: int, rng: np.random.Generator
    ) -> tuple[NDArray[np.intp], NDArray[np.float64], NDArray[np.float64]]:
        """Return the words and times of both branches (columns) of some pairs, and their phase."""
        chosen, phases = [], np.zeros((pairs, 2))
        for values in (self.operator.values, signed_weights(self.weights)):
            sizes = np.abs(values)
            chosen.append(rng.choice(len(values), (pairs, 2), p=sizes / sizes.sum()))
            phases += np.angle(values[chosen[-1]])
        return chosen[0], self.grid.signed_times[chosen[1]], phases[:, 1] - phases[:, 0]


Source = Trace | PerturbedState
