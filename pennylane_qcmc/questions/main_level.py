"""The energy of the level that holds most of the start, wherever it lies in the spectrum."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import energy_result, evaluate
from pennylane_qcmc.estimation.peaks import Peaks, filtered_weight
from pennylane_qcmc.estimation.ratio import SIGNIFICANT, standard_error
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.subspace import Pencil
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter, WeightedTimes
from pennylane_qcmc.filters.lorentz_gaussian import kernel_norm, response
from pennylane_qcmc.filters.optimised import Wanted
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.variance import Variance
from pennylane_qcmc.questions.energy_filter import with_blocks, with_filter
from pennylane_qcmc.questions.shallow_bias import levels_check
from pennylane_qcmc.questions.shallow_noiseless import tried_design
from pennylane_qcmc.questions.shallow_sampled import levels_prospect, shallow_design
from pennylane_qcmc.rounds.checks import guessed_steps
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.overlaps import DRAW_VARIANCE
from pennylane_qcmc.rounds.question import Measurement, Prospect
from pennylane_qcmc.rounds.refining import Reading, Refiner
from pennylane_qcmc.rounds.retracing import Trail
from pennylane_qcmc.rounds.sampler import TOLERANCE

if TYPE_CHECKING:
    from pennylane_qcmc.chemistry.root_guesses import RootGuess

#: Two orthogonal starts cannot both hold more than this of one level, so none is counted twice.
_MOST = 0.5
_MAIN = Wanted(1, _MOST)
_PLACING_SHARE = 0.06
#: The range of beta, in 1 / hartree, for sampled rounds. Refinement begins at the first.
SHORTEST, LONGEST = 2.0, 64.0
#: Steps keep the level's peak within this many times 1 / beta of its place.
_PEAK_PHASE = 0.1
#: Levels within this share of ``tol`` of the main one count as the same.
_SAME = 0.25
#: A drift of this many standard errors is not noise.
_CLEAR = 4.0


@dataclass(frozen=True)
class MainLevel(Measurement):
    """The level that a ``RootGuess`` was made for. Its sketch only says where to look."""

    guess: RootGuess

    def view(self, known: Knowledge) -> Knowledge:
        return with_filter(known)

    def propose(self, known: Knowledge) -> list[Design]:
        """Refine noiseless rounds, or place the filter on the peak that a pilot shows."""
        if known.options.optimised:
            sampled = known.options.sampled
            return [shallow_design(known, _MAIN) if sampled else tried_design(known, self, _MAIN)]
        known = with_blocks(known)
        options, guess = known.options, self.guess
        if not options.sampled:
            return [MainRefiner(Trail(known), guess.energy, guess.doubt).choose()]
        sampler = known.sampler([known.experiment.hamiltonian])
        sampler.require_budget(locates=True)
        if not (pilots := known.of("choose")):
            aim = min(sampler.expected_error / 8, options.tol or math.inf) or options.tolerance
            beta = options.given_beta or SHORTEST
            while not options.given_beta and beta < LONGEST and leftover(guess, beta, 1) > aim:
                beta *= math.sqrt(2)
            beta = float(f"{beta:.3g}")
            basis = _basis(known, [beta], guess.energy, 1.5 / beta + 2 * guess.doubt)
            wanted, evolution = [Filter.plain(beta, guess.energy)], steps_for(known, beta, aim)
            return [Design(sampler.pilot("choose", _PLACING_SHARE, basis, evolution, wanted), beta)]
        placed, e0 = pilots[-1].design, guess.energy
        for peaks in map(Peaks.of, known.data("choose")):
            if peaks.weights.max(initial=0) > SIGNIFICANT * peaks.noise:
                e0 = float(peaks.centres[peaks.weights.argmax()])
        beta, evolution, chosen = placed.beta, placed.plan.evolution, Filter.plain(placed.beta, e0)
        basis = _basis(known, [beta, 2 * beta], e0, 1 / beta)
        plan = sampler.measuring(basis, evolution, [chosen], known.data("choose"))
        checks = (
            Check("finite beta", True, leftover(guess, beta, 1), remedy="Raise beta."),
            guessed_steps(options, known.planner.step_error(evolution, beta)),
        )
        return [Design(plan, beta, Choice((chosen,), 1, (placed.label,), checks))]

    def prospect(self, known: Knowledge) -> Prospect:
        known = self.aimed(self.scope(known))
        if forecast := levels_prospect(known, _MAIN):
            return forecast
        weight = max(_MOST, 1 - sum(self.guess.weights))
        per_shot = known.sampler(self.reads(known)).cost / weight**2
        variance = Variance(per_shot, per_shot * DRAW_VARIANCE)
        return Prospect(known, variance, Prospect.bias_of(known), overlap=weight)

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        """Return the energy, with the start's weight in the level as ``details["weight"]``."""
        (chosen,) = choice.filters
        if data.parts[0].basis.grid.is_free:
            weight = float(np.min(choice.details.get("weights", 1.0)))
            return replace(energy_result(data, chosen, 1), details={"weight": weight})
        weight = filtered_weight(data, chosen, evaluate(data, chosen))
        weight /= kernel_norm(data.beta, data.tau) ** 2 if data.sampled else 1
        result = energy_result(data, chosen, choice.subspace)
        return replace(result, beta=data.beta, details={"weight": weight})

    def checks(self, result: Result, known: Knowledge) -> Sequence[Check]:
        """Ask whether one level does hold most of the start."""
        weight, data = result.details["weight"], result.data
        if not np.isfinite(result.stderr):
            return ()
        if weight <= _MOST:
            note = (
                f"The level near {result.value:.6g} holds only {weight:.2g} of the start that was "
                "chosen for it, so it may be counted twice and another missed. Give a start of "
                "your own, or choose an active space in natural orbitals."
            )
            return [Check("the start", False, note=note)]
        if known.options.optimised and not data.sampled:
            return ()
        if known.options.optimised or not known.options.evolution.faithful:
            expected = np.array([self.guess.energy]), np.array([self.guess.doubt])
            guess = result.details.get("expected_bias")
            return [levels_check(known, expected, result.value, result.stderr, guess)]
        if data.sampled and (drift := _drift(data, result.e0)) > result.stderr:
            note = (
                f"A sharper filter moves the level near {result.value:.6g} by {drift:.2g}, so it "
                "has a neighbour whose effect the error bar does not cover. Raise beta."
            )
            return [Check("close levels", False, drift, note)]
        return ()


def unsuited(options: Options) -> str:
    """Return an option that rules out placing a filter on a level within the spectrum, if any."""
    for name in ("e0", "subspace"):
        if getattr(options, name) is not None:
            return name
    return "beta=0" if options.beta == 0 else ""


def leftover(guess: RootGuess, beta: float, power: int) -> float:
    """Estimate what other levels add: their weight if ``power`` is 0, and to the energy if 1."""
    distances = np.array(guess.distances)
    # The last stands for all that lie further, of which those near 1 / (2 beta) do most harm.
    distances[-1] = max(distances[-1], power / (2 * beta))
    gains = response(distances, beta, 2 * beta) / kernel_norm(beta, 2 * beta)
    return float(gains**2 * distances**power @ guess.weights / max(_MOST, 1 - sum(guess.weights)))


def steps_for(known: Knowledge, beta: float, error: float, *, of_state: bool = False) -> Evolution:
    """Return an evolution that keeps a peak in place, and the energy's error below ``error``."""
    if not known.options.free_steps:
        return known.options.evolution
    scales, order = known.experiment.scales, known.options.evolution.order
    steps = scales.steps(beta, order, error, of_state=of_state)
    return known.planner.with_steps(max(steps, scales.peak_steps(beta, _PEAK_PHASE)))


def _basis(known: Knowledge, betas: list[float], centre: float, reach: float) -> Basis:
    span, tau = (centre - reach, centre + reach), known.options.tau_for(betas[0])
    return Basis.window(known.planner.grid(betas, tau, span, TOLERANCE), betas)


def _drift(data: Correlations, e0: float) -> float:
    """Return how far twice the beta moves the energy on the same shots, or 0 if noise could."""
    here, there = (evaluate(data, Filter.plain(each * data.beta, e0)) for each in (1, 2))
    if here.lost or there.lost:
        return 0.0
    drift = abs(float(here.values[0] - there.values[0]))
    return drift * (drift > _CLEAR * standard_error(here.deviations - there.deviations)[0])


class MainRefiner(Refiner):
    """Diagonalises H in the span of the start and of filters about the level."""

    subject, slack = "The energy has", 0.05

    def __init__(self, trail: Trail, centre: float, doubt: float, least: float = 1.0) -> None:
        """Take the lowest level that has the weight ``least`` in the start, or the heaviest."""
        super().__init__(trail, free_beta=trail.known.options.given_beta is None)
        self._centre, self._doubt, self._least = centre, doubt, least

    def choose(self) -> Design:
        known, options = self.known, self.known.options
        beta = options.given_beta or 2 * SHORTEST
        steps = known.experiment.scales.steps(beta, options.evolution.order or 2, 8 * self.tol)
        here, checks = self.settle(beta, max(4, 2 * math.ceil(steps / 2)))
        if not self.free_beta or (options.fixed_steps and options.evolution.faithful):
            note = "Beta or the steps were given, so their error was not checked."
            checks.append(Check("refinement", None, note=note))
        subspace = len(here.data.parts[0].basis)
        return self.trail.choosing(here.data, Choice(here.filters, subspace, checks=tuple(checks)))

    def read(self, beta: float, steps: int, evolution: Evolution) -> Reading:
        known, energy = self.known, self.known.experiment.hamiltonian
        reach, tolerance = 4 / beta + 2 * self._doubt, min(1e-6, max(1e-11, self.tol / 100))
        span = self._centre - reach, self._centre + reach
        grid = known.planner.grid([beta], known.options.tau_for(beta), span, tolerance)
        data = self.trail.quadrature("measure", grid, [0, beta], evolution, [energy])
        level, weight, coordinates = known.once(_heaviest, data, _SAME * self.tol, self._least)
        basis, e0 = data.parts[0].basis, float(np.clip(level, *data.e0_range))
        chosen = WeightedTimes.on(basis.grid, basis.weights_of(coordinates), e0)
        return Reading(beta, steps, data, (chosen,), np.array([level]), np.array([weight]))

    def gain(self, old: Reading, new: Reading) -> float:
        """Return the change either way, as a level within the spectrum has no bound."""
        return abs(super().gain(old, new))


def _heaviest(
    data: Correlations, same: float, least: float
) -> tuple[float, float, NDArray[np.float64]]:
    """Return a level's energy and weight, and the filter that projects on it.

    Weights beyond ``least`` count as equal, and the lowest such level is taken.
    """
    (part,) = data.parts
    pencil = Pencil.of(part, 0)
    energies, vectors = pencil.levels()
    overlaps = part.basis.coordinates(Filter.plain(0, data.e0_range[0])) @ pencil.overlap @ vectors
    overlaps *= np.abs(energies - energies[np.minimum(overlaps**2, least).argmax()]) <= same
    level = np.average(energies, weights=overlaps**2) + data.constants[0]
    return float(level), float(overlaps @ overlaps), vectors @ overlaps
