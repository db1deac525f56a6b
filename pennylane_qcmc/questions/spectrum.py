"""The spectral density of a start, or of an operator applied to the ground state."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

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
from pennylane_qcmc.questions.energy import Energy
from pennylane_qcmc.questions.energy_filter import with_paper_filter
from pennylane_qcmc.questions.energy_sampled import UNSHOWN
from pennylane_qcmc.rounds.checks import guessed_steps
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.overlaps import (
    StepShift,
    damping,
    gaussians,
    overlap_round,
    sign_noise,
    sign_variance,
)
from pennylane_qcmc.rounds.question import Measurement, Prospect, Question
from pennylane_qcmc.rounds.refining import Reading, Refiner
from pennylane_qcmc.rounds.retracing import Trail
from pennylane_qcmc.rounds.sampler import TOLERANCE

RESPONSE = "response-"
#: The share of the shots that finds the ground state, before an operator acts on it.
GROUND_SHARE = 0.4
# The bias to aim at, in standard errors.
_BIAS = 0.25
# No energy is refined below this share of the Hamiltonian's size.
_FINEST = 1e-11
# A ground state's filter keeps about this much of the level's weight.
_KEPT = 0.7


@dataclass(frozen=True, eq=False)
class Spectrum(Measurement):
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

    def propose(self, known: Knowledge) -> list[Design]:
        options = known.options
        tolerance = min(TOLERANCE, options.tolerance / (100 * self.height))
        centres = np.add(self.energies, self.ground.get("ground_energy", 0))
        basis, filters = gaussians(known, centres, self.width, max(tolerance, 1e-13))
        shift, derivative = self._shift(known)
        if options.sampled:
            known.sampler().require_budget(locates=False)
            evolution, checks = self.sampled_evolution(known), list[Check]()
            design = overlap_round(known, "measure", basis, filters[0], evolution)
        else:
            steps, trail = 2 * shift.steps(derivative, 16 * options.tolerance), Trail(known)
            here, checks = _SpectrumRefiner(trail, basis, filters).settle(1 / self.width, steps)
            evolution, design = options.evolution, trail.design_of(here.data)
        if options.sampled or options.fixed_steps:
            checks.append(guessed_steps(options, float(shift.error(derivative, evolution))))
        checks += damping(known, design.plan, self.height)
        choice = Choice(filters, checks=(*self.inherited, *checks), details=self.ground)
        return [replace(design, choice=choice)]

    def prospect(self, known: Knowledge) -> Prospect:
        known, per_shot = (
            self.aimed(self.scope(known)),
            2 * (self.noise * peak_height(self.width)) ** 2,
        )
        return Prospect(
            known,
            sign_variance(known, per_shot),
            Prospect.bias_of(known),
            rests_on=("The error is that at each energy.",),
            is_energy=False,
        )

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        return spectrum_estimate(data, choice.filters, self.energies, self.width, choice.details)

    def expected_error(self, known: Knowledge) -> float:
        """Return the standard error that the budget should leave at every energy."""
        noise = sign_noise(known, known.budget.expected or known.budget.total)
        error = math.sqrt(2) * self.noise * peak_height(self.width) * noise
        return min(error, known.options.error or math.inf)

    def sampled_evolution(self, known: Knowledge) -> Evolution:
        """Return the evolution, with steps that keep its bias well within the error."""
        shift, derivative = self._shift(known)
        aim = min(_BIAS * self.expected_error(known), (known.options.tol or math.inf) / 2)
        return known.planner.with_steps(shift.steps(derivative, aim))

    def _shift(self, known: Knowledge) -> tuple[StepShift, float]:
        shift = StepShift.of(
            known.options.evolution, self.scales or known.experiment.cautious_scales
        )
        return shift, self.height * shift.of_gaussian(self.width)


class _SpectrumRefiner(Refiner):
    subject, power = "The spectrum has", 1

    def __init__(self, trail: Trail, basis: Basis, filters: tuple[Filter, ...]) -> None:
        super().__init__(trail, free_beta=False)
        self._basis, self._filters = basis, filters

    def read(self, beta: float, steps: int, evolution: Evolution) -> Reading:
        """Run a round. ``beta`` stands for the inverse of the width."""
        known, filters = self.known, self._filters
        data = self.trail.data(overlap_round(known, "measure", self._basis, filters[0], evolution))
        values = peak_height(1 / beta) * weights_near(data, filters)[0]
        return Reading(beta, steps, data, filters, values)

    def remedy(self, longer: bool) -> str:
        return "Raise effort, tol or width."


def joined(real: PauliSum, imaginary: PauliSum) -> Words:
    """Return the operator B + iC."""
    first, second = Words.of(real), Words.of(imaginary)
    x, z = np.vstack([first.x, second.x]), np.vstack([first.z, second.z])
    return Words(x, z, np.append(first.values, 1j * second.values)).merged()


@dataclass(frozen=True, eq=False)
class Response(Question):
    """The spectrum of B + iC applied to the ``ground`` state. B and C are the observables."""

    spectrum: Spectrum
    ground: Question = field(default_factory=Energy)

    def resumed(self, keep: Callable[[str, Any], Any]) -> Response:
        return replace(self, ground=self.ground.resumed(keep))

    def parts(self, known: Knowledge) -> Iterator[tuple[Question, Knowledge]]:
        # The response rests on the ground state's norm and energy, so they must then stay put.
        if not known.has_begun(RESPONSE):
            yield self.ground, self._ground_view(known)
        yield self._response(known)

    def result(self, known: Knowledge) -> Result:
        spectrum, view = self._response(known)
        return replace(
            spectrum.result(view), start=self.ground.result(self._ground_view(known)).start
        )

    def prospect(self, known: Knowledge) -> Prospect:
        (spectrum, view), overlap = self._response(known), known.experiment.picture.overlap
        text = (
            f"A ground-state overlap of {overlap:.2g}; the error goes as its inverse. On a peak's "
            "flanks the ground energy's error comes on top."
        )
        found = spectrum.prospect(view)
        return replace(found, overlap=overlap, rests_on=(*found.rests_on, text))

    def _ground_view(self, known: Knowledge) -> Knowledge:
        asked = self.spectrum.of_operator(joined(*known.experiment.observables))
        return _ground_stage(asked, with_paper_filter(known), asked.height, _gap(known))

    def _response(self, known: Knowledge) -> tuple[Spectrum, Knowledge]:
        """Return the question and the view for the second stage, once the first is done."""
        first = self._ground_view(known)
        key = (
            Response,
            known.forecast,
            known.stage,
            known.share.total,
            tuple(each.data for each in first.own),
        )
        spectrum, source = known.remembered(key, lambda: self._on_ground_state(first))
        view = known.in_stage(RESPONSE).drawing_from(source)
        return replace(spectrum, scales=(known.experiment.scales, view.experiment.scales)), view

    def _on_ground_state(self, known: Knowledge) -> tuple[Spectrum, PerturbedState]:
        operator, picture = joined(*known.experiment.observables), known.experiment.picture
        asked = self.spectrum.of_operator(operator)
        if known.forecast:
            norm, asked = (
                picture.overlap * _KEPT,
                replace(asked, ground={"ground_energy": picture.energy}),
            )
            design, chosen = self.ground.filtered(known)
        else:
            ground = self.ground.result(known)
            design, chosen = self.ground.filtered(known)
            found = evaluate(ground.data, chosen)
            norm = max(found.norm, found.norm_error, 1e-300)
            details = {
                "ground_energy": ground.value,
                "ground_energy_stderr": ground.stderr,
                "ground_norm_error": math.inf if found.lost else found.norm_error / found.norm,
            }
            checks = _ground_checks(ground, asked.height, _gap(known), asked.width)
            asked = replace(asked, ground=details, inherited=tuple(checks))
        grid = design.plan.basis.grid
        weights = chosen.parts(grid).sum(axis=0) / (norm * largest_norm(chosen, grid)) ** 0.5
        source = PerturbedState(
            OperatorPairs.of([operator], [operator]), grid, weights, design.plan.evolution
        )
        return replace(asked, noise=source.one_norm**2 * asked.noise), source


def _gap(known: Knowledge) -> float:
    return 1 / known.experiment.scales.beta(math.inf)


def _ground_stage(asked: Spectrum, known: Knowledge, height: float, gap: float) -> Knowledge:
    """An error e in the state costs e^2 ``gap`` in the energy, but e ``height`` in the spectrum."""
    options, budget = known.options, known.budget
    allowed = options.tolerance / 2
    if options.sampled:
        least = known.sampler([known.experiment.hamiltonian]).least(locates=True) / GROUND_SHARE
        if 0 < budget.total < least:
            raise ValueError(
                f"total_shots={budget.total} is too small for both the ground state and its "
                f"response. The least that will do is {math.ceil(least)}."
            )
        allowed = min(asked.expected_error(known) / 2, options.tol or math.inf)
    tol = min((allowed / height) ** 2 * gap, allowed / height * asked.width)
    error = options.error and options.error * asked.width / height
    tol = max(tol, _FINEST * known.experiment.hamiltonian.one_norm) or options.tolerance
    share = replace(known.share.part(GROUND_SHARE, known.stage + RESPONSE), rises=0)
    share = replace(share, whole=0 if error else budget.total)
    return known.with_options(tol=tol, error=error).but(share=share)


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
