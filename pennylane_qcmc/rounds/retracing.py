"""Searches among noiseless rounds, written as plain algorithms and yet running nothing.

A search is retraced from its beginning over the rounds so far. The first round that it asks for
and does not find is the next design.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.filters.grid import TimeGrid
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.rounds.design import Choice, Design, Round
from pennylane_qcmc.rounds.knowledge import Knowledge

#: The estimated seconds that refinement may take at ``effort=1``.
EFFORT_SECONDS = 600


class RoundNeeded(Exception):
    """Ends a retracing at the first round that has not run."""

    def __init__(self, design: Design) -> None:
        self.design = design


@contextmanager
def optionally() -> Iterator[None]:
    """Mark the rounds that are asked for within as ones that the search can do without."""
    try:
        yield
    except RoundNeeded as needed:
        raise RoundNeeded(replace(needed.design, optional=True)) from None


class Trail:
    """The rounds that one retracing has come by, and the effort that they took."""

    def __init__(self, known: Knowledge) -> None:
        self.known = known
        self._seconds: dict[Round, float] = {}

    @property
    def seconds(self) -> float:
        """The work so far, estimated from sizes and never from a clock."""
        return sum(self._seconds.values())

    def affords(self, seconds: float) -> bool:
        """Say whether the search may go on for so much longer."""
        return self.seconds + seconds <= EFFORT_SECONDS * self.known.options.effort

    def quadrature(
        self,
        purpose: str,
        grid: TimeGrid,
        betas: Sequence[float],
        evolution: Evolution,
        observables: Sequence[PauliSum],
    ) -> Correlations:
        """Return the data that support ``betas`` over the grid's range of E0."""
        planner = self.known.planner
        evolution = planner.completed_for(evolution, grid, max(betas))

        def design() -> Design:
            return planner.quadrature(purpose, grid, betas, evolution, observables)

        return self._find(purpose, max(betas), grid, evolution, design)

    def data(self, design: Design) -> Correlations:
        """Return the data of a design."""
        plan = design.plan
        return self._find(plan.label, design.beta, plan.basis.grid, plan.evolution, lambda: design)

    def design_of(self, data: Correlations) -> Design:
        """Return the design that gave some data."""
        return next(each.design for each in self.known.rounds if each.data is data)

    def choosing(self, data: Correlations, choice: Choice) -> Design:
        """Return the design that takes the value from a round which has run."""
        return replace(self.design_of(data), choice=choice)

    def _find(
        self,
        purpose: str,
        beta: float,
        grid: TimeGrid,
        evolution: Evolution,
        design: Callable[[], Design],
    ) -> Correlations:
        known = self.known
        for each in known.own:
            plan = each.design.plan
            if plan.sampling or (each.design.purpose, plan.evolution) != (purpose, evolution):
                continue
            if not np.allclose(
                _shape(each.design.beta, plan.basis.grid), _shape(beta, grid), 1e-7, 0
            ):
                continue
            if not each.finished:
                raise RoundNeeded(replace(each.design, origin=known.origin))
            if each.data is None:
                raise TooLargeError(f"Round {plan.label} does not fit in memory")
            self._seconds[each] = known.seconds(plan)
            return each.data
        raise RoundNeeded(known.numbered(replace(design(), origin=known.origin)))


def _shape(beta: float, grid: TimeGrid) -> list[float]:
    return [beta, grid.tau, grid.tolerance, len(grid.times), *grid.e0_range]
