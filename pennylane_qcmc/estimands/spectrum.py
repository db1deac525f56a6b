"""The spectral density of a start, or of an operator applied to the ground state."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pennylane_qcmc.errors import QCMCWarning
from pennylane_qcmc.estimands.energy import Energy
from pennylane_qcmc.estimands.energy_pilots import UNSHOWN
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import evaluate
from pennylane_qcmc.estimation.ratio import largest_norm
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.spectra import peak_height, spectrum_estimate, weights_near
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.scales import Scales
from pennylane_qcmc.planning.sources import Kicked
from pennylane_qcmc.planning.traces import Words
from pennylane_qcmc.rounds.checks import guessed_steps
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.loop import Estimand, solve
from pennylane_qcmc.rounds.overlaps import Bend, from_source, gaussians, overlap_round
from pennylane_qcmc.rounds.refining import Reading, Refiner
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.rounds.sampler import TOLERANCE

RESPONSE = "response-"
#: The share of the shots that finds the ground state, before an operator acts on it.
GROUND_SHARE = 0.3
# The bias to aim at, in standard errors.
_BIAS = 0.25
# No energy is refined below this share of the Hamiltonian's size.
_FINEST = 1e-11


@dataclass(frozen=True)
class Spectrum(Estimand):
    """The start's weight at each energy, broadened by a Gaussian.

    Attributes:
        weight: About the most that the start's squared norm can be.
        noise: The size of one shot's outcome.
        ground: The details of the state that the energies are counted from, if any.
        inherited: What that state's own error does.
        scales: By which to guess the steps, if not the experiment's.
    """

    energies: Any
    width: float
    weight: float = 1.0
    noise: float = 1.0
    ground: Mapping[str, float] = field(default_factory=dict)
    inherited: tuple[Check, ...] = ()
    scales: tuple[Scales, ...] = ()
    of_energy = False

    def choose(self, run: Run) -> Choice:
        options, height = run.options, self.weight * peak_height(self.width)
        tolerance = min(TOLERANCE, options.tolerance / (100 * height or 1))
        centres = np.add(self.energies, self.ground.get("ground_energy", 0))
        basis, filters = gaussians(run, centres, self.width, max(tolerance, 1e-13))
        bend = Bend.of(options.evolution, self.scales or run.experiment.cautious_scales)
        derivative = height * bend.of_gaussian(self.width)

        def entered(evolution: Evolution) -> str:
            return run.enter(overlap_round(run, "measure", basis, filters[0], evolution))

        if options.sampled:
            run.sampler().require_budget(locates=False)
            aim = min(_BIAS * self.expected_error(run), (options.tol or math.inf) / 2)
            evolution = options.with_steps(bend.steps(derivative, aim or 1))
            label = entered(evolution)
            checks = [guessed_steps(run, float(bend.error(derivative, evolution)))]
        else:

            class Refining(Refiner):
                subject, power = "The spectrum has", 1

                def read(inner, beta: float, steps: int, evolution: Evolution) -> Reading:
                    data = run.data(entered(evolution))
                    values = peak_height(self.width) * weights_near(data, filters)[0]
                    return Reading(beta, steps, data, filters, values)

            steps = 2 * bend.steps(derivative, 16 * options.tolerance)
            here, checks = Refining(run, free_beta=False).settle(1 / self.width, steps)
            label = run.label_of(here.data)
            if options.fixed_steps:
                checks.append(guessed_steps(run, float(bend.error(derivative, options.evolution))))
        return Choice(label, filters, checks=(*self.inherited, *checks), details=self.ground)

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        return spectrum_estimate(data, choice.filters, self.energies, self.width, choice.details)

    def expected_error(self, run: Run) -> float:
        """Return the standard error that the budget should leave at every energy."""
        error = math.sqrt(2) * self.noise * peak_height(self.width) * run.sampler().shot_noise
        return min(error, run.options.error or math.inf)


def solve_response(asked: Spectrum, run: Run, doubts: Callable[[Result, float], Result]) -> Result:
    """Find the ground state, and then the spectrum of B + iC applied to it.

    B and C are the experiment's observables, and ``doubts`` judges the ground state's start.
    """
    real, imaginary = map(Words.of, run.experiment.observables)
    both = zip(real, imaginary._replace(values=1j * imaginary.values), strict=True)
    operator = Words(*map(np.concatenate, both)).merged()
    most, typical = (float(np.linalg.norm(operator.values, order)) ** 2 for order in (1, 2))
    asked = replace(asked, weight=min(most, 2 * typical), noise=most)
    height, gap = asked.weight * peak_height(asked.width), 1 / run.experiment.scales.beta(math.inf)
    with warnings.catch_warnings(action="ignore", category=QCMCWarning):
        ground = solve(Energy(), _ground_stage(asked, run, height, gap))
        ground = doubts(ground, run.options.tolerance)
    (chosen,), grid = ground.filters, ground.data.fold("measure")[0].basis.grid
    found = evaluate(ground.data, chosen)
    norm = max(found.norm, found.norm_error, 1e-300) * largest_norm(chosen, grid)
    assert ground.evolution is not None
    kicked = Kicked(operator, grid, chosen.parts(grid).sum(axis=0) / norm**0.5, ground.evolution)
    stage = from_source(run, kicked, RESPONSE)
    asked = replace(
        asked,
        noise=kicked.one_norm**2,
        ground={
            "ground_energy": ground.value,
            "ground_energy_stderr": ground.stderr,
            "ground_norm_error": math.inf if found.lost else found.norm_error / found.norm,
        },
        inherited=tuple(_ground_checks(ground, height, gap, asked.width)),
        scales=(run.experiment.scales, stage.experiment.scales),
    )
    return replace(solve(asked, stage), start=ground.start)


def _ground_stage(asked: Spectrum, run: Run, height: float, gap: float) -> Run:
    """An error e in the state costs e^2 ``gap`` in the energy, but e ``height`` in the spectrum."""
    options, budget = run.options, run.budget
    allowed = options.tolerance / 2
    if options.sampled:
        least = run.sampler([run.experiment.hamiltonian]).least(locates=True) / GROUND_SHARE
        if 0 < budget.total < least:
            raise ValueError(
                f"total_shots={budget.total} is too small for both the ground state and its "
                f"response. The least that will do is {math.ceil(least)}."
            )
        allowed = min(asked.expected_error(run) / 2, options.tol or math.inf)
    tol = min((allowed / height) ** 2 * gap, allowed / height * asked.width) if height else gap
    error = options.error and options.error * asked.width / (height or 1)
    tol = max(tol, _FINEST * run.experiment.hamiltonian.one_norm) or options.tolerance
    # The response rests on this stage's norm and energy, so a raised budget must not move them.
    total, samples, tol, error = run.decide(
        "ground stage", [budget.part(GROUND_SHARE).total, budget.samples, tol, error]
    )
    budget = replace(budget, total=total, samples=samples, rises=0, apart=(RESPONSE,))
    return run.but(options=options.but(tol=tol, error=error), budget=budget)


def _ground_checks(ground: Result, height: float, gap: float, width: float) -> list[Check]:
    """Turn the bias of the ground energy into that of the spectrum.

    What a longer filter would have removed lies about 1 / beta higher, and the rest a ``gap``.
    """
    state, notes = 1.0, " ".join(ground.notes)
    if ground.systematic is not None:
        near = min(gap, 2 / ground.beta) if ground.beta > 0 else gap
        state = ground.systematic / width + sum(
            math.sqrt(check.size / (gap if check.name == "Trotter error" else near))
            for check in ground.checks
            if check.size and check.name != UNSHOWN
        )
    size, remedy = height * min(1.0, state), "Lower tol, or start nearer the ground state."
    if ground.converged is not True:
        notes = f"The ground state is in doubt, which may move the spectrum by {size:.2g}. {notes}"
    return [Check("the ground state", ground.converged, size, notes, remedy)]
