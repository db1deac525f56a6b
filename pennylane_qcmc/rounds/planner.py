"""From an experiment and a budget to plans. Nothing here runs a circuit or keeps any state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pennylane_qcmc.backends.backend import Backend
from pennylane_qcmc.filters.grid import Range, TimeGrid, time_grid
from pennylane_qcmc.planning.basis import Basis, signed_weights
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.rounds.design import Design
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.gates import Gates
from pennylane_qcmc.rounds.options import Options

# Data are kept for every time up to this many, as their matrices then take a moment to diagonalise,
_FEW_TIMES = 320
# and while the states of all those times have no more amplitudes than this together.
_FEW_AMPLITUDES = 1024 * _FEW_TIMES
# A peak stays where it is if a product formula turns its level, and bends its state, by no more.
_PEAK_PHASE, _PEAK_STATE_ERROR = 0.01, 0.02


@dataclass(frozen=True, eq=False)
class RoundPlanner:
    """Plans grids, evolutions and noiseless rounds. A ``Sampler`` plans the sampled ones.

    Attributes:
        backend: Asked only what a plan would cost.
    """

    experiment: Experiment
    options: Options
    backend: Backend
    gates: Gates

    @property
    def free_circuits(self) -> bool:
        """Whether a new circuit for each shot, and a deeper one, costs no shots."""
        return self.backend.pair_per_shot

    def with_steps(self, steps: int | None) -> Evolution:
        """Return the evolution, with ``steps`` if its own were left out, as far as they fit."""
        if not self.options.free_steps:
            return self.options.evolution
        if steps and self.gates.most_steps:
            steps = min(steps, self.gates.most_steps)
        return self.options.evolution.with_steps(steps)

    def evolution(self, time: float, error: float, *, of_state: bool = False) -> Evolution:
        """Return the evolution, with a guess for steps that were left out.

        They should keep the energy's error, or with ``of_state`` the state's, below ``error``.
        """
        options, experiment = self.options, self.experiment
        if not options.free_steps:
            return options.evolution
        known = experiment.cautious_scales if options.sampled else (experiment.scales,)
        order = options.evolution.order
        return self.with_steps(
            max(scales.steps(time, order, error, of_state=of_state) for scales in known)
        )

    def sharpened(self, evolution: Evolution, beta: float, phase: float) -> Evolution:
        """Add any steps that it takes to keep a level's peak within ``phase`` / beta."""
        if not self.options.free_steps:
            return evolution
        needed = self.experiment.scales.peak_steps(beta, phase)
        return self.with_steps(max(evolution.steps or 1, needed))

    def peak_steps(self, beta: float) -> int:
        """Guess the steps that keep a level's peak in place, in a filter of width 1 / beta."""
        scales, order = self.experiment.scales, self.options.evolution.order or 2
        for_state = scales.steps(beta, order, _PEAK_STATE_ERROR, of_state=True)
        return max(scales.peak_steps(beta, _PEAK_PHASE), for_state)

    def for_peaks(self, beta: float) -> Evolution:
        """Return the evolution for filters that are placed on peaks."""
        return self.with_steps(self.peak_steps(beta))

    def step_error(self, evolution: Evolution, time: float, *, of_state: bool = False) -> float:
        """Estimate the error that ``evolution`` leaves in the energy, or in the state."""
        if not (evolution.order and time):
            return 0.0
        return self.experiment.scales.error(
            time, evolution.order, evolution.steps or 1, of_state=of_state
        )

    def grid(
        self,
        betas: Sequence[float],
        tau: float,
        e0_range: Range,
        tolerance: float,
        cut: bool = True,
        frequencies: Range | None = None,
    ) -> TimeGrid:
        """Return a grid for this problem. With ``cut``, an evolution's ``max_time`` ends it.

        It resolves all of the circuits' ``frequencies``, unless fewer are given.
        """
        return time_grid(
            betas,
            tau,
            frequencies or self.experiment.bounds.frequencies,
            e0_range,
            tolerance=tolerance,
            shift=self.experiment.hamiltonian.constant,
            max_time=self.options.evolution.max_time if cut else None,
        )

    def holds_all_times(self, grid: TimeGrid) -> bool:
        """Say whether noiseless data on this grid are small enough to keep for every time."""
        return len(grid.times) <= min(_FEW_TIMES, _FEW_AMPLITUDES / self.backend.dimension)

    def quadrature(
        self,
        purpose: str,
        grid: TimeGrid,
        betas: Sequence[float],
        evolution: Evolution,
        observables: Sequence[PauliSum],
    ) -> Design:
        """Return a noiseless round that supports ``betas`` over the grid's range of E0."""
        basis = Basis(grid) if self.holds_all_times(grid) else Basis.window(grid, betas)
        evolution = self.completed_for(evolution, grid, max(betas))
        return Design(Plan(purpose, evolution, basis, tuple(observables)), max(betas))

    def completed_for(self, evolution: Evolution, grid: TimeGrid, beta: float) -> Evolution:
        """Fill in what the evolution leaves to the grid, for the Lorentz-Gaussian of this beta."""
        return self.completed(evolution, grid, np.abs(signed_weights(grid.weights(beta, 0.0))))

    def completed(self, evolution: Evolution, grid: TimeGrid, density: np.ndarray) -> Evolution:
        """Fill in what the evolution leaves to the grid."""
        one_norm = self.experiment.hamiltonian.one_norm
        return evolution.completed(one_norm, grid, density, self.options.sampled)

    def evolving_seconds(self, grid: TimeGrid, evolution: Evolution) -> float:
        """Estimate the time that it takes to evolve to every time of a grid."""
        if evolution.random:
            return math.inf
        return self.backend.seconds(Plan("", evolution, Basis(grid, grid.phases(0.0)[None]), ()))
