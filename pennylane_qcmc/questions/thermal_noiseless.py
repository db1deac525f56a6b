"""Noiseless thermal averages: refine the steps on a few random vectors, and then take the trace."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.thermodynamics import gibbs
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.ensemble import Ensemble
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.questions.thermal_design import Band
from pennylane_qcmc.questions.thermal_edge import Edges, edge_round, found_edges
from pennylane_qcmc.questions.values_filter import filter_shape, typical_size
from pennylane_qcmc.rounds.checks import guessed_steps
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.options import DEFAULT_TOL, Options, unit_of
from pennylane_qcmc.rounds.refining import Reading, Refiner
from pennylane_qcmc.rounds.retracing import Trail

# The heat capacity is the slope of the energy over this relative change of the temperature.
_NUDGE = 5e-4
# The guess for the steps may be this much too rough, as it is only where refinement starts.
_LEEWAY = 24


def tolerances(observables: Sequence[PauliSum], options: Options) -> NDArray[np.float64]:
    """Return the bias that is allowed in each observable and then in ``STATE_FUNCTIONS``."""
    units = np.array([*map(unit_of, observables), options.unit, 1.0, options.unit, 1.0])
    given = options.tol or options.error
    return np.full_like(units, given) if given else DEFAULT_TOL * units


def refined_design(
    known: Knowledge, rough: Knowledge, band: Band, temperatures: NDArray[np.float64]
) -> Design:
    """Settle the filter and the steps on ``rough`` traces, and then take the whole one."""
    options, beta, n_states = known.options, 0.5 / band.coldest, band.ensemble.size
    if design := edge_round(rough, band.edges, n_states, band.coldest):
        return design
    edges = found_edges(rough, band.edges, n_states, band.coldest)
    refiner = _ThermalRefiner(Trail(rough), band.ensemble, edges, temperatures, band.observables)
    typical = refiner.typical
    guess = known.planner.evolution(beta, _LEEWAY * refiner.tol / typical, of_state=True)
    here, checks = refiner.settle(beta, 2 * (guess.steps or 1))
    if options.fixed_steps:
        error = typical * known.planner.step_error(options.evolution, beta, of_state=True)
        checks.append(guessed_steps(known.options, error))
    evolution = here.data.evolution
    assert evolution is not None
    if options.free_steps and evolution.order == 2 and all(check.passed for check in checks):
        # The trace costs far more than these rounds, so it takes no more steps than it needs.
        error = sum(float(check.size or 0) for check in checks)
        share = float(np.clip(math.sqrt(2 * error / refiner.tol), 0.5, 1))
        evolution = evolution.with_steps(math.ceil(share * here.steps))
        checks = [Check("Trotter error", True, error / share**2)]
    checks.append(refiner.shape.check)
    checks = [c if c.size is None else replace(c, size=c.size * refiner.units) for c in checks]
    choice = Choice(here.filters, checks=tuple(checks))
    return replace(refiner.design("measure", evolution), choice=choice)


class _ThermalRefiner(Refiner):
    """Its tolerance and its checks' sizes are in ``units``, of which each value has its own."""

    subject, power = "The thermal values have", 1

    def __init__(
        self,
        trail: Trail,
        ensemble: Ensemble,
        edges: Edges,
        temperatures: NDArray[np.float64],
        observables: Sequence[PauliSum],
    ) -> None:
        super().__init__(trail, free_beta=False)
        known = trail.known
        self.observables = (*observables, known.experiment.hamiltonian)
        self._n_states = ensemble.size
        allowed = tolerances(observables, known.options)
        self.tol, self.units = allowed[-1], allowed / allowed[-1]
        sized = list(zip(self.observables, self.units, strict=False))
        self.typical = max(typical_size([each]) / unit for each, unit in sized)
        scaled = temperatures / self.units[len(observables)]
        betas = np.outer(0.5 / temperatures, [1, 1 - _NUDGE, 1 + _NUDGE]).ravel().tolist()
        # The free energy feels the filter's distortion in proportion to the temperature.
        size = max(*(each.one_norm / unit for each, unit in sized), 2 * scaled.min(), 2.0)
        low, high = edges.low, edges.high
        self.shape = tau, e0, _ = filter_shape(known.options, max(betas), low, self.tol / 8, size)
        least = math.exp(-max(betas) * (high - e0)) / math.sqrt(ensemble.size)
        tolerance = max(least * min(self.tol / max(size, scaled.max()) / 30, 1e-4), 1e-13)
        self._filters = tuple(Filter.plain(beta, e0) for beta in betas)
        self._basis = Basis.window(known.planner.grid(betas, tau, (e0, e0), tolerance), betas)

    def design(self, purpose: str, evolution: Evolution) -> Design:
        """Return the round for all the temperatures."""
        grid, beta = self._basis.grid, max(chosen.betas[0] for chosen in self._filters)
        evolution = self.known.planner.completed_for(evolution, grid, beta)
        return Design(Plan(purpose, evolution, self._basis, self.observables), beta)

    def read(self, beta: float, steps: int, evolution: Evolution) -> Reading:
        """Run a round. The observables and the functions of state all have to settle."""
        data, filters = self.trail.data(self.design("check", evolution)), self._filters
        states = [
            gibbs(data, filters[k : k + 3], self._n_states) for k in range(0, len(filters), 3)
        ]
        values = np.array([state.values + (np.inf if state.found.lost else 0) for state in states])
        return Reading(beta, steps, data, filters, values / self.units)

    def remedy(self, longer: bool) -> str:
        return "Raise effort, tol or the temperature."
