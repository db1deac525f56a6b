"""Thermal averages, Tr(O exp(-H / T)) / Z."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.thermodynamics import thermal_estimate
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.planning.sources import Trace
from pennylane_qcmc.problems.ensemble import Ensemble
from pennylane_qcmc.questions.thermal_design import Band
from pennylane_qcmc.questions.thermal_edge import Edges
from pennylane_qcmc.questions.thermal_noiseless import refined_design
from pennylane_qcmc.questions.thermal_sampled import (
    expected_error,
    fitted_trace,
    sampled_design,
    too_cold,
)
from pennylane_qcmc.questions.values import in_range
from pennylane_qcmc.rounds.checks import CLEAR
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.overlaps import sign_variance
from pennylane_qcmc.rounds.question import Measurement, Prospect

# The estimated seconds that a simulator may spend on going through every state, at ``effort=1``.
_TRACE_SECONDS = 40


@dataclass(frozen=True, eq=False)
class Thermal(Measurement):
    """The experiment's observables at one temperature or a sequence of them.

    Attributes:
        is_energy: For each observable, whether it is the Hamiltonian; for a single one, no list.
    """

    ensemble: Ensemble
    temperature: Any
    is_energy: bool | Sequence[bool]
    # What the shots buy comes from the design, so no norm is usual.
    of_energy, usual_norm = False, math.inf

    def view(self, known: Knowledge) -> Knowledge:
        """Start the circuits from the ensemble."""
        return self._traced(known, rough=False)

    def propose(self, known: Knowledge) -> list[Design]:
        temperatures, band = np.ravel(self.temperature).astype(float), self._band(known)
        if known.options.sampled:
            design = sampled_design(known, band, temperatures)
        else:
            design = refined_design(known, self._traced(known, rough=True), band, temperatures)
        if design.choice is None or not self.ensemble.groups:
            return [design]
        note = f"The trace is over {self.ensemble.name}. Give sector=False for every number."
        checks = *design.choice.checks, Check("the sector", True, note=note)
        return [replace(design, choice=replace(design.choice, checks=checks))]

    def result(self, known: Knowledge) -> Result:
        result = super().result(known)
        return replace(result, seed=known.options.seed) if np.any(result.stderr) else result

    def prospect(self, known: Knowledge) -> Prospect:
        known, temperatures = (
            self.aimed(self.scope(known)),
            np.ravel(self.temperature).astype(float),
        )
        fitted = fitted_trace(known, self._band(known), temperatures)
        per_shot = (expected_error(known, fitted) / fitted.noise) ** 2
        short = [check.note for check in too_cold(known, fitted, temperatures.min())]
        text = (
            f"A trace over {self.ensemble.name}, whose levels are taken to follow a Gaussian from "
            f"about {fitted.band.edges.high:.6g} up. The error is that of the "
            f"{'noisiest observable' if fitted.band.observables else 'energy'}, and good to a "
            "factor of about two."
        )
        return Prospect(
            known,
            sign_variance(known, per_shot),
            None if short else Prospect.bias_of(known),
            rests_on=(*short, text),
            reaches=not short,
            is_energy=not fitted.band.observables,
        )

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        filters = choice.filters
        return thermal_estimate(data, filters, self.ensemble, self.temperature, self.is_energy)

    def checks(self, result: Result, known: Knowledge) -> Sequence[Check]:
        options, observables, checks = known.options, known.experiment.observables, []
        columns = (np.reshape(a, (-1, len(observables))).T for a in (result.value, result.stderr))
        for observable, value, error in zip(observables, *columns, strict=True):
            checks += in_range(observable, value, error, options.tolerance, "the temperature")
        entropy, error = (np.ravel(result.details[f"entropy{end}"]) for end in ("", "_stderr"))
        if (entropy < -(CLEAR + 1) * error - 0.01).any():
            note = (
                "The entropy comes out negative, so the evolution's error or a device's noise has "
                "taken over. Raise the temperature or the steps, or mitigate the noise."
            )
            checks.append(Check("the entropy", False, note=note))
        return checks

    def _band(self, known: Knowledge) -> Band:
        experiment, flags = known.experiment, np.ravel(self.is_energy)
        others = [
            each for each, flag in zip(experiment.observables, flags, strict=True) if not flag
        ]
        edges, coldest = known.once(Edges.classical, experiment), float(np.min(self.temperature))
        return Band(
            self.ensemble, experiment.hamiltonian, others, edges, coldest, bool(flags.any())
        )

    def _traced(self, known: Knowledge, *, rough: bool) -> Knowledge:
        options = known.options
        trace = Trace(self.ensemble, _TRACE_SECONDS * options.effort, options.seed or 0, rough)
        return known.drawing_from(trace)
