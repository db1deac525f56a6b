"""The noiseless ground state: rounds whose window follows the lowest level as beta grows."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pennylane_qcmc.estimation.estimates import DEFAULT_SUBSPACE, evaluate
from pennylane_qcmc.estimation.locate import FAINTEST, lowest_two, weight_up_to
from pennylane_qcmc.estimation.scan import choose_filter
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters.grid import Range, TimeGrid
from pennylane_qcmc.planning.basis import subspace_betas
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.rounds.checks import guessed_steps
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.locating import WIDEST, Location, located, window
from pennylane_qcmc.rounds.refining import Reading, Refiner
from pennylane_qcmc.rounds.retracing import Trail

# Refinement stops short of a grid with more times than this.
_MOST_TIMES = 40_000
_MOST_MOVES = 6
#: The name of the check that tells of a lower level which only Trotter error reaches.
PASSED_OVER = "a level not overlapped"


def refined_design(known: Knowledge) -> Design:
    """Refine whatever was left to choose, and take the round that has settled."""
    options, refiner = known.options, _EnergyRefiner(Trail(known))
    beta = refiner.first_beta()
    here, checks = refiner.settle(beta, refiner.first_steps(beta))
    shortest = known.experiment.scales.beta(options.tolerance) / 4
    if options.fixed_steps:
        guess = known.planner.step_error(options.evolution, here.beta)
        # The excess over the best state in the same data has already counted part of it.
        checks.append(guessed_steps(known.options, min(guess, max(here.excess, 0) / 4)))
    elif options.given_beta is not None and min(here.beta, here.data.tau) < shortest:
        note = "The filter that was given is too short to show whether it is long enough."
        checks.append(Check("finite beta", None, note=note))
    choice = Choice(here.filters, refiner.subspace, checks=(*checks, *refiner.passed_over))
    return refiner.trail.choosing(here.data, choice)


def _highest_level(experiment: Experiment, tol: float) -> float:
    """Return the energy above which no level holds enough of the start to matter.

    Times that are spaced for this energy may let a higher level through the filter. The start's
    moments bound its weight, and so what it could add to the ground state's energy.
    """
    moments, top = experiment.moments, experiment.bounds.frequencies[1]
    nodes, weights = moments.quadrature
    energies = np.append(nodes, np.linspace(nodes[0], top, 256))
    matters = moments.most_weight(energies) * (energies - nodes[0]) > weights[0] * tol / 4
    return min(top, float(energies.max(where=matters, initial=nodes[0])))


class _EnergyRefiner(Refiner):
    subject = "The energy has"

    def __init__(self, trail: Trail) -> None:
        options, (low, high) = trail.known.options, trail.known.experiment.bounds.frequencies
        super().__init__(trail, free_beta=options.beta is None)
        self.subspace = options.subspace or DEFAULT_SUBSPACE
        by_times = _MOST_TIMES * options.effort / (1.5 * (high - low) or 1e-300)
        self.largest_beta = min(4 * options.tau if options.tau else math.inf, by_times)
        self.passed_over: tuple[Check, ...] = ()
        self._e0, self._floor, self._sifted_at = options.e0, -math.inf, 0.0
        self._location: Location | None = None

    def first_beta(self) -> float:
        """Guess beta. One weak coupling can ask for a vast one, so leave effort to climb."""
        options, scales = self.known.options, self.known.experiment.scales
        if options.given_beta is not None:
            return options.given_beta
        beta = min(scales.beta(self.tol) / (2 if self.subspace > 1 else 1), self.largest_beta / 16)
        short = min(beta, scales.beta(math.inf))
        planner, energy = self.known.planner, [self.known.experiment.hamiltonian]
        grid, evolution = (
            self._grid([short], 2 * short),
            planner.with_steps(self.first_steps(short)),
        )
        seconds = self.known.remembered(
            (_EnergyRefiner, planner.experiment, short, evolution),
            lambda: planner.backend.seconds(
                planner.quadrature("", grid, [short], evolution, energy).plan
            ),
        )
        while beta > short and not self.trail.affords(64 * seconds * (beta / short) ** 2):
            beta /= 2
        return float(f"{beta:.3g}")

    def first_steps(self, beta: float) -> int:
        """Return an even first guess. A subspace mends much of the Trotter error."""
        error = self.tol * (8 if self.subspace > 1 else 1)
        return max(4, 2 * math.ceil((self.known.planner.evolution(beta, error).steps or 1) / 2))

    def read(self, beta: float, steps: int, evolution: Evolution) -> Reading:
        """Run a round, and again lower down for as long as the energy comes near its edge."""
        betas, tau = subspace_betas(beta, self.subspace), self.known.options.tau_for(beta)
        for _ in range(_MOST_MOVES):
            grid, energy = self._grid(betas, tau), [self.known.experiment.hamiltonian]
            data = self.trail.quadrature("measure", grid, betas, evolution, energy)
            best, second = self.known.once(lowest_two, data)
            if self._e0 is not None or beta == 0:
                break
            so_far = self._location or Location(-math.inf, math.inf)
            if best < so_far.high + (1 / beta if beta >= so_far.beta else 0):
                low = max(best - 4 / beta, self.known.experiment.bounds.ground[0])
                self._location = Location(low, best, beta)
            if best > data.e0_range[0] + 1 / beta:
                break
        chosen = self.known.once(choose_filter, data, beta, self._e0, self.subspace)
        found = evaluate(data, chosen)
        value = math.inf if found.lost else float(found.values[0]) + data.constants[0]
        excess, gap = value - max(best, self._floor), None if self.passed_over else second - best
        return Reading(beta, steps, data, (chosen,), np.array([value]), excess=excess, gap=gap)

    def step_change(self, here: Reading) -> float:
        return max(super().step_change(here), self._floor - here.values[0])

    def best(self, last: Reading) -> Reading:
        sound = (
            each for each in self._readings.values() if each.values[0] >= self._floor - self.tol
        )
        return min(sound, key=lambda each: each.values[0], default=last)

    def re_aims(self, here: Reading) -> bool:
        """Pin E0 on the lowest level that the start holds, if Trotter error has led lower."""
        known, beta, lowest = self.known, here.beta, here.lowest
        if self._e0 is not None or not known.options.free_steps or beta <= 2 * self._sifted_at:
            return False
        faint = known.once(weight_up_to, here.data, lowest + 0.1 / beta) < FAINTEST
        if not (faint and self.trail.affords(2 * self.trail.seconds)):
            return False
        self._sifted_at, same = beta, lowest + max(self.tol, 0.2 / beta)
        if (level := located(self.trail, beta, sifts=True, enough=same).high) <= same:
            return False
        note = (
            f"Trotter error leads to a lower state, near {lowest:.6g}, that the start does not "
            "overlap. It was passed over."
        )
        self.passed_over = (Check(PASSED_OVER, True, note=note),)
        # A subspace would amplify the leak, and a plain filter on the level damps it.
        self._e0, self._floor, self.subspace = level, level, known.options.subspace or 1
        return True

    def _grid(self, betas: Sequence[float], tau: float) -> TimeGrid:
        """Return the times for a round about the level so far, or about E0 if that is fixed."""
        planner, experiment, beta = self.known.planner, self.known.experiment, max(betas)
        options = self.known.options
        tolerance = min(1e-6, max(1e-11, self.tol / (experiment.hamiltonian.one_norm or 1)))
        low, high = experiment.bounds.ground
        shaped = options.fixed_steps or options.given_beta is not None or options.e0 is not None

        def fits(span: Range) -> bool:
            # A wide window may need more times than can be counted, so judge by its width first.
            few = (experiment.bounds.frequencies[1] - low) * tau < 2000
            return few and planner.holds_all_times(planner.grid(betas, tau, span, tolerance))

        span = window(Location(low, high), beta, tau)
        if self._e0 is not None:
            pad = 2 / max(beta, tau / 2)
            span = self._e0 - pad, self._e0 + pad
        elif (high - low) * beta > WIDEST / 2 and not fits(span):
            found = self._location
            if found is None or (found.high - found.low) * beta > WIDEST:
                found = self._location = located(self.trail, beta / 8)
            span = window(found, beta, tau)
        # Whoever shapes the filter wants its very value, and so gets all the frequencies.
        if shaped or fits(span):
            return planner.grid(betas, tau, span, tolerance)
        top = self.known.once(_highest_level, experiment, self.tol)
        return planner.grid(betas, tau, span, tolerance, frequencies=(span[0], top))
