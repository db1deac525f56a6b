"""The projected energy <T|H|phi> / <T|phi> of a classical trial T and a filtered state phi."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from pennylane_qcmc.classical.trial import Trial
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.details import Details
from pennylane_qcmc.estimation.estimates import make_result
from pennylane_qcmc.estimation.projected import NestedTrials, energy_shift
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, judged
from pennylane_qcmc.filters import WeightedTimes
from pennylane_qcmc.planning.variance import Variance
from pennylane_qcmc.questions.projected_circuit import Projection
from pennylane_qcmc.questions.projected_rounds import next_design
from pennylane_qcmc.questions.properties import Properties
from pennylane_qcmc.questions.state_bias import state_check
from pennylane_qcmc.questions.trials import TrialChoice
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.noise import DEVICE_NOISE
from pennylane_qcmc.rounds.question import Measurement, Prospect
from pennylane_qcmc.rounds.summary import start_details

_NAME = "the trial and the circuit"
# A forecast of the bias stands while the shots put the bias within this many standard errors of it.
_SIGMAS = 2.0
_NO_BOUND = "The projected energy is no upper bound: it may lie below the ground energy."


@dataclass(frozen=True, eq=False)
class ProjectedEnergy(Measurement):
    """A trial's energy with the correction that a filtered state gives it, and any properties."""

    trial: TrialChoice
    properties: Properties | None = None

    def resumed(self, keep: Callable[[str, Any], Any]) -> ProjectedEnergy:
        """Take the trial in the stored Hamiltonian's orbitals, whose signs may be others."""
        return replace(self, trial=TrialChoice(*keep("trial", list(astuple(self.trial)))))

    def scope(self, known: Knowledge) -> Knowledge:
        """Return the view as it is: no pilot is sized for the error, so none is begun again."""
        return known

    def aimed(self, known: Knowledge) -> Knowledge:
        """Return the view as it is: the design knows its variance, and takes the shots it needs."""
        return known

    def propose(self, known: Knowledge) -> Iterator[Design]:
        chosen = self._projection(known)
        trial = chosen.trials.trial
        details = {"trial": self.trial.title(trial), "trial_energy": trial.energy}
        details["trial_second_order"] = trial.energy + trial.correction
        yield next_design(chosen, known, details)

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        found = energy_shift(data)
        # The weights make the forecast's denominator 1, so over their one-norm it is a mean sign.
        (weights,) = choice.filters
        assert isinstance(weights, WeightedTimes)
        size = 2 * np.hypot(weights.real, weights.imag).sum()
        result = make_result(
            data,
            choice.filters,
            [replace(found, norm=found.norm / size, lost=False)],
            kind="ground_state",
            value=choice.details["trial_energy"] + float(found.values[0]),
            stderr=float(found.stderrs[0]),
            beta=np.nan,
            subspace=1,
            samples=0,
            notes=(_NO_BOUND,),
        )
        if not found.lost:
            return result
        note = (
            f"The overlap with the trial is lost in noise ({found.norm:.2g} +/- "
            f"{found.norm_error:.2g} of its forecast), so the value cannot be trusted. Raise "
            "total_shots, or on a noisy device lower max_gates."
        )
        return judged(result, Check("the denominator", False, note=note, option="total_shots"))

    def checks(self, result: Result, known: Knowledge) -> Sequence[Check]:
        """Gauge the bias by the larger trial's value on the same shots."""
        trials, options = self._measured_trials(known), known.options
        device = sum(
            float(check.size or 0) for check in result.checks if check.name == DEVICE_NOISE
        )
        (seen, noise), expected = trials.bias(result.data), result.details["expected_bias"]
        size = abs(
            float(np.clip(expected + device, seen - _SIGMAS * noise, seen + _SIGMAS * noise))
        )
        proven, allowed = abs(seen) - _SIGMAS * noise, options.tolerance + result.stderr
        if (guess := known.experiment.ground_guess).sound:  # Both trials may lack the same part.
            missed = abs(result.value - guess.energy) - guess.doubt - _SIGMAS * result.stderr
            size, proven = max(size, missed), max(proven, missed)
        remedy = "Take a larger trial" + (", or raise max_gates." if options.max_gates else ".")
        own = max(0.0, size - device)
        if size <= allowed and trials.is_telling:
            return [Check(_NAME, True, own, remedy=remedy)]
        unit = f" {result.data.unit}".rstrip()
        note = f"By a larger trial on the same shots, the energy is about {size:.2g}{unit} off."
        if not trials.is_telling:
            note = f"A larger trial gains too little to gauge the bias: {size:.2g}{unit} or more."
        return [Check(_NAME, False if proven > allowed else None, own, f"{note} {remedy}")]

    def result(self, known: Knowledge) -> Result:
        result, trials = super().result(known), self._measured_trials(known)
        details = Details(result.details) | start_details(known.experiment)
        if abs(trials.larger.correction) / 2 < known.experiment.ground_guess.doubt:
            details |= {"classical_energy": trials.second_order}
        if self.properties is None:
            return replace(result, details=details)
        measured, projection = trials.values(result.data), Projection(known, trials)
        means, doubts = projection.forecast.ground_means(trials.observables)
        # The mean square of a difference holds the shot noise too.
        squares = (measured.values - means) ** 2 - (_SIGMAS * measured.stderrs) ** 2
        biases = np.sqrt(np.maximum(0, squares)) + doubts
        check = state_check(biases, measured.stderrs, projection.tolerances, "Allow more gates")
        # These shots gave the energy too, so the density matrices are not tied to it.
        details |= replace(self.properties, two_body=None).details(measured, biases, result)
        return replace(judged(result, check), details=details)

    def prospect(self, known: Knowledge) -> Prospect:
        chosen = self._projection(known)
        ground, trial = chosen.forecast.ground, chosen.trials.trial
        unit = f" {known.experiment.unit}".rstrip()
        error = max(0.0, trial.energy - ground.energy)
        rests_on = (
            f"The trial ({self.trial.title(trial)}) is about {error:.2g}{unit} too high. The "
            "variance goes as its error.",
            "The bias is a classical estimate.",
        )
        bias = abs(float(chosen.circuit.optimum.energies[0])) + ground.doubt
        variance = Variance(chosen.variance, 0.0)
        return Prospect(known, variance, bias, error, ground.overlap, rests_on)

    def _projection(self, known: Knowledge) -> Projection:
        """Return the classical choice, which no round changes."""
        experiment, options = known.experiment, known.options
        key = Projection, experiment, options.total_shots, options.error
        return known.remembered(
            key, lambda: Projection(known, self.trial.nested(experiment, options))
        )

    def _measured_trials(self, known: Knowledge) -> NestedTrials:
        """Return the trials as the round holds them, which a resume need not work out again."""
        assert known.choice is not None
        vectors, experiment = (
            known.labelled(known.choice.label).design.plan.observables,
            known.experiment,
        )

        def trials() -> NestedTrials:
            own, larger = (Trial.of(experiment.hamiltonian, vectors[k]) for k in (0, 2))
            return NestedTrials(own, larger, experiment.observables)

        return known.remembered((NestedTrials, known.choice.label), trials)
