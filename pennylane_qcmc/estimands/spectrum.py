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
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.scales import Scales
from pennylane_qcmc.planning.sources import OperatorPairs, PerturbedState
from pennylane_qcmc.planning.traces import Words
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.rounds.checks import guessed_steps
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.loop import Estimand, solve
from pennylane_qcmc.rounds.overlaps import (
    Bend,
    damping,
    from_source,
    gaussians,
    overlap_round,
    sign_noise,
)
from pennylane_qcmc.rounds.refining import Reading, Refiner
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.rounds.sampler import TOLERANCE

RESPONSE = "response-"
#: The share of the shots that finds the ground state, before an operator acts on it.
GROUND_SHARE = 0.4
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

    @property
    def height(self) -> float:
        """About the most that the spectrum can be."""
        return self.weight * peak_height(self.width)

    def of_operator(self, operator: Words) -> Spectrum:
        """Return the same question for an operator applied to a normalised state."""
        most, typical = (float(np.linalg.norm(operator.values, order)) ** 2 for order in (1, 2))
        return replace(self, weight=min(most, 2 * typical), noise=most)

    def choose(self, run: Run) -> Choice:
        options = run.options
        tolerance = min(TOLERANCE, options.tolerance / (100 * self.height))
        centres = np.add(self.energies, self.ground.get("ground_energy", 0))
        basis, filters = gaussians(run, centres, self.width, max(tolerance, 1e-13))
        bend, derivative = self._bend(run)
        if options.sampled:
            run.sampler().require_budget(locates=False)
            evolution, checks = self.sampled_evolution(run), list[Check]()
            label = run.enter(overlap_round(run, "measure", basis, filters[0], evolution))
        else:
            steps = 2 * bend.steps(derivative, 16 * options.tolerance)
            here, checks = _SpectrumRefiner(run, basis, filters).settle(1 / self.width, steps)
            evolution, label = options.evolution, run.label_of(here.data)
        if options.sampled or options.fixed_steps:
            checks.append(guessed_steps(run, float(bend.error(derivative, evolution))))
        checks += damping(run, label, self.height)
        return Choice(label, filters, checks=(*self.inherited, *checks), details=self.ground)

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        return spectrum_estimate(data, choice.filters, self.energies, self.width, choice.details)

    def expected_error(self, run: Run) -> float:
        """Return the standard error that the budget should leave at every energy."""
        noise = sign_noise(run, run.budget.expected or run.budget.total)
        error = math.sqrt(2) * self.noise * peak_height(self.width) * noise
        return min(error, run.options.error or math.inf)

    def sampled_evolution(self, run: Run) -> Evolution:
        """Return the evolution, with steps that keep its bias well within the error."""
        bend, derivative = self._bend(run)
        aim = min(_BIAS * self.expected_error(run), (run.options.tol or math.inf) / 2)
        return run.options.with_steps(bend.steps(derivative, aim))

    def _bend(self, run: Run) -> tuple[Bend, float]:
        bend = Bend.of(run.options.evolution, self.scales or run.experiment.cautious_scales)
        return bend, self.height * bend.of_gaussian(self.width)


class _SpectrumRefiner(Refiner):
    subject, power = "The spectrum has", 1

    def __init__(self, run: Run, basis: Basis, filters: tuple[Filter, ...]) -> None:
        super().__init__(run, free_beta=False)
        self._basis, self._filters = basis, filters

    def read(self, beta: float, steps: int, evolution: Evolution) -> Reading:
        """Run a round. ``beta`` stands for the inverse of the width."""
        run, filters = self.run, self._filters
        data = run.execute(overlap_round(run, "measure", self._basis, filters[0], evolution))
        values = peak_height(1 / beta) * weights_near(data, filters)[0]
        return Reading(beta, steps, data, filters, values)

    def remedy(self, longer: bool) -> str:
        return "Raise effort, tol or width."


def joined(real: PauliSum, imaginary: PauliSum) -> Words:
    """Return the operator B + iC."""
    first, second = Words.of(real), Words.of(imaginary)
    x, z = np.vstack([first.x, second.x]), np.vstack([first.z, second.z])
    return Words(x, z, np.append(first.values, 1j * second.values)).merged()


def solve_response(asked: Spectrum, run: Run, doubts: Callable[[Result, float], Result]) -> Result:
    """Find the ground state, and then the spectrum of B + iC applied to it.

    B and C are the experiment's observables, and ``doubts`` judges the ground state's start.
    """
    operator = joined(*run.experiment.observables)
    asked = asked.of_operator(operator)
    height, gap = asked.height, 1 / run.experiment.scales.beta(math.inf)
    with warnings.catch_warnings(action="ignore", category=QCMCWarning):
        ground = solve(Energy(), _ground_stage(asked, run, height, gap))
        ground = doubts(ground, run.options.tolerance)
    (chosen,), grid = ground.filters, ground.data.fold("measure")[0].basis.grid
    found = evaluate(ground.data, chosen)
    norm = max(found.norm, found.norm_error, 1e-300) * largest_norm(chosen, grid)
    assert ground.evolution is not None
    perturbed = PerturbedState(
        OperatorPairs.of([operator], [operator]),
        grid,
        chosen.parts(grid).sum(axis=0) / norm**0.5,
        ground.evolution,
    )
    stage = from_source(run, perturbed, RESPONSE)
    asked = replace(
        asked,
        noise=perturbed.one_norm**2 * asked.noise,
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
    tol = min((allowed / height) ** 2 * gap, allowed / height * asked.width)
    error = options.error and options.error * asked.width / height
    tol = max(tol, _FINEST * run.experiment.hamiltonian.one_norm) or options.tolerance
    # The response rests on this stage's norm and energy, so a raised budget must not move them.
    total, samples, tol, error = run.decide(
        "ground stage", [budget.part(GROUND_SHARE).total, budget.samples, tol, error]
    )
    budget = replace(budget, total=total, samples=samples, rises=0, apart=(RESPONSE,))
    budget = replace(budget, whole=0 if error else round(total / GROUND_SHARE))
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
