"""Noiseless rounds that find the ground state, and data over a window of E0 around it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.locate import best_energy, reached_energy
from pennylane_qcmc.planning.evolutions import Evolution, Trotter
from pennylane_qcmc.planning.grid import Range
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.solvers.job import Job

# A window is at most this many times 1 / beta wide, which keeps its basis near 100 filters.
_WIDEST = 24
_SCOUT_TOLERANCE = 1e-4
_MOST_MOVES = 6
_SIFTING_STEPS = 16


@dataclass(frozen=True)
class Sighting:
    """An upper bound on the ground-state energy, and how far below it the truth may well lie."""

    energy: float
    depth: float


def scout(job: Job, beta: float, *, sifts: bool = False) -> Sighting:
    """Find the lowest level, by rounds of growing imaginary time that end at ``beta``.

    Each round covers all that the last left open, with short times and hence few evolutions.
    With ``sifts`` the steps are much finer, and levels that only Trotter error brings in are
    passed over.
    """
    low, high = job.backend.bounds.ground
    sighting, round_beta = Sighting(high, high - low), 0.0
    while round_beta < beta:
        round_beta = beta if sighting.depth * beta <= _WIDEST else _WIDEST / sighting.depth
        evolution, held = job.options.evolution, [round_beta, *[0.0] * sifts]
        if isinstance(evolution, Trotter):
            guess = job.scales.steps(round_beta, evolution.order, 0.003 / round_beta)
            steps = _SIFTING_STEPS * guess if sifts else min(evolution.steps or guess, guess)
            evolution = replace(evolution, steps=steps)
        for _ in range(_MOST_MOVES):
            window = _window(job, sighting, round_beta, 2 * round_beta)
            grid = job.grid([round_beta], 2 * round_beta, window, _SCOUT_TOLERANCE, cut=False)
            plan = job.quadrature_plan("locate", grid, held, evolution, [job.hamiltonian])
            energy = (reached_energy if sifts else best_energy)(job.run(plan, round_beta))
            energy = min(sighting.energy, energy)
            sighting = Sighting(energy, min(1 / round_beta, energy - low))
            if energy > window[0] + 1 / round_beta:
                break
    return sighting


class Survey:
    """Runs noiseless rounds whose window follows the ground state."""

    def __init__(self, job: Job, e0: float | None = None) -> None:
        self._job, self._e0 = job, e0
        self._sighting: Sighting | None = None

    def plan(self, betas: Sequence[float], tau: float, evolution: Evolution) -> Plan:
        """Plan a round about the best sighting so far, or about E0 if that was given."""
        job, beta = self._job, max(betas)
        tolerance = min(1e-6, max(1e-11, job.options.tolerance / (job.hamiltonian.one_norm or 1)))
        low, high = job.backend.bounds.ground
        if self._e0 is not None:
            pad = 2 / max(beta, tau / 2)
            window = (self._e0 - pad, self._e0 + pad)
        else:
            window = _window(job, Sighting(high, high - low), beta, tau)
            wide = (high - low) * beta > _WIDEST / 2
            # A wide window may need more times than can be counted, so judge by its width first.
            small = (high - low) * tau < 500
            if wide and not (
                small and job.holds_all_times(job.grid(betas, tau, window, tolerance))
            ):
                if self._sighting is None or self._sighting.depth * beta > _WIDEST:
                    self._sighting = scout(job, beta / 8)
                window = _window(job, self._sighting, beta, tau)
        grid = job.grid(betas, tau, window, tolerance)
        return job.quadrature_plan("measure", grid, betas, evolution, [job.hamiltonian])

    def run(
        self, betas: Sequence[float], tau: float, evolution: Evolution
    ) -> tuple[Correlations, float]:
        """Run a round, and again lower down for as long as the energy comes near its edge.

        Return the last round's data and the lowest energy that they hold.
        """
        job, beta = self._job, max(betas)
        for _ in range(_MOST_MOVES):
            data = job.run(self.plan(betas, tau, evolution), beta)
            energy = best_energy(data)
            if self._e0 is not None or beta == 0:
                break
            if self._sighting is None or energy < self._sighting.energy + 1 / beta:
                self._sighting = Sighting(energy, 4 / beta)
            if energy > data.e0_range[0] + 1 / beta:
                break
        return data, energy


def _window(job: Job, sighting: Sighting, beta: float, tau: float) -> Range:
    """Return the E0 at which filters may best pick out the ground state."""
    pad = 1 / max(beta, tau / 2)
    lowest = max(sighting.energy - sighting.depth, job.backend.bounds.ground[0])
    return lowest - 2.5 * pad, sighting.energy + 2 * pad
