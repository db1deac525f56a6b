"""Thermal averages, Tr(O exp(-H / T)) / Z."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import along
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.thermodynamics import STATE_FUNCTIONS, as_asked, thermal_estimate
from pennylane_qcmc.estimation.verdict import Check, judged
from pennylane_qcmc.planning.sources import Trace
from pennylane_qcmc.problems.ensemble import Ensemble
from pennylane_qcmc.questions.thermal_design import WIDEST, Array, Band
from pennylane_qcmc.questions.thermal_edge import Edges
from pennylane_qcmc.questions.thermal_noiseless import refined_design, tolerances
from pennylane_qcmc.questions.thermal_sampled import (
    TOO_COLD,
    expected_error,
    fitted_trace,
    sampled_design,
)
from pennylane_qcmc.questions.values import in_range
from pennylane_qcmc.rounds.checks import CLEAR
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.overlaps import MOST_TIMES, sign_variance
from pennylane_qcmc.rounds.question import Measurement, Prospect

# The estimated seconds that a simulator may spend on going through every state, at ``effort=1``.
_TRACE_SECONDS = 40
# A fit for a temperature this many times the limit takes a fraction of a second.
_WELL_WITHIN = 10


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
        band, temperatures, checks = self._within_limit(known)
        if known.options.sampled:
            design = sampled_design(known, band, temperatures)
        else:
            design = refined_design(known, self._traced(known, rough=True), band, temperatures)
        if design.choice is None:
            return [design]
        if self.ensemble.groups:
            note = f"The trace is over {self.ensemble.name}. Give sector=False for every number."
            checks.append(Check("the sector", True, note=note))
        # The checks' sizes are tables that hold the functions of state too.
        biases = np.zeros((len(temperatures), len(band.observables) + len(STATE_FUNCTIONS)))
        for check in design.choice.checks:
            size = check.size
            if size is not None:
                biases, size = biases + size, self._as_asked(0 * biases + size)
            checks.append(replace(check, size=size))
        by_name = zip(STATE_FUNCTIONS, biases.T[-len(STATE_FUNCTIONS) :].tolist(), strict=True)
        details = {f"{name}_systematic": sizes for name, sizes in by_name}
        return [replace(design, choice=replace(design.choice, checks=(*checks,), details=details))]

    def result(self, known: Knowledge) -> Result:
        result = super().result(known)
        missing = np.where(np.isnan(result.details["energy"]), np.nan, 0.0)
        details, biased = dict(result.details), []
        for name, tol in zip(STATE_FUNCTIONS, tolerances((), known.options), strict=True):
            sizes = details.get(f"{name}_systematic") if result.systematic is not None else None
            bias = np.ravel(missing) + np.array(sizes, float)
            details[f"{name}_systematic"] = along(self.temperature, bias)
            biased += [name] * bool(np.any(bias > tol + details[f"{name}_stderr"]))
        if biased and result.converged:
            note = (
                f"The error bar of the {biased[0].replace('_', ' ')} does not cover its bias, "
                f"which is in details['{biased[0]}_systematic']. Allow more steps."
            )
            result = judged(result, Check("the functions of state", None, 0.0, note))
        systematic = None if result.systematic is None else result.systematic + 0 * result.value
        if "reached" in details:
            details["reached_systematic"] = result.systematic
        seed = known.options.seed if np.any(result.stderr > 0) else result.seed
        return replace(result, systematic=systematic, details=details, seed=seed)

    def prospect(self, known: Knowledge) -> Prospect:
        known = self.aimed(self.scope(known))
        assert known.choice is not None
        fitted = fitted_trace(known, *self._within_limit(known)[:2])
        per_shot = (expected_error(known, fitted) / fitted.noise) ** 2
        short = [check.note for check in known.choice.checks if check.name == TOO_COLD]
        text = (
            f"A trace over {self.ensemble.name}, whose levels are taken to follow a Gaussian from "
            f"about {fitted.band.edges.high:.6g} up. The error is that of the "
            f"{'noisiest observable' if fitted.band.observables else 'energy'}, and good to a "
            "factor of about two. Pilots may change the steps."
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

    def tolerance(self, known: Knowledge) -> Any:
        row = tolerances(self._measured(known), known.options)
        return self._as_asked(np.tile(row, (np.size(self.temperature), 1)))

    def checks(self, result: Result, known: Knowledge) -> Sequence[Check]:
        observables, checks = known.experiment.observables, []
        tables = result.value, result.stderr, self.tolerance(known)
        columns = (np.reshape(table, (-1, len(observables))).T for table in tables)
        for observable, value, error, tol in zip(observables, *columns, strict=True):
            checks += in_range(observable, value, error, tol[0], "the temperature")
        entropy, error = (np.ravel(result.details[f"entropy{end}"]) for end in ("", "_stderr"))
        if (entropy < -(CLEAR + 1) * error - 0.01).any():
            note = (
                "The entropy comes out negative, so the evolution's error or a device's noise has "
                "taken over. Raise the temperature or the steps, or mitigate the noise."
            )
            checks.append(Check("the entropy", False, note=note))
        return checks

    def _within_limit(self, known: Knowledge) -> tuple[Band, Array, list[Check]]:
        """Return the temperatures to design for. One that no budget reaches costs no work."""
        experiment, asked = known.experiment, np.ravel(self.temperature).astype(float)
        edges, checks = known.once(Edges.classical, experiment), []
        span, unit = edges.top - edges.low, f" {experiment.unit}".rstrip()
        limit = span / (WIDEST if known.options.sampled else MOST_TIMES)
        why = (
            f"Temperature {asked.min():g}{unit} is below the limit of {limit:.2g}{unit} for a "
            f"spectrum {span:.3g}{unit} wide"
        )
        if asked.max() < span / MOST_TIMES:
            raise TooLargeError(f"{why}. Use ground_state for so cold a system.")
        if (beyond := asked < limit).any():
            nearest = _WELL_WITHIN * limit if beyond.all() else asked[~beyond].min()
            asked = np.where(beyond, nearest, asked)
            note = f"{why}, so its values are NaN. Use ground_state for so cold a system."
            checks.append(Check(TOO_COLD, False, 0.0, note))
        band = Band(
            self.ensemble, experiment.hamiltonian, self._measured(known), edges, asked.min()
        )
        return band, asked, checks

    def _measured(self, known: Knowledge) -> list[Any]:
        """Return the observables that circuits read. The energy needs only the ancilla."""
        flags = zip(known.experiment.observables, np.ravel(self.is_energy), strict=True)
        return [each for each, is_energy in flags if not is_energy]

    def _as_asked(self, table: Array) -> Any:
        return as_asked(table, self.temperature, self.is_energy)

    def _traced(self, known: Knowledge, *, rough: bool) -> Knowledge:
        options = known.options
        trace = Trace(self.ensemble, _TRACE_SECONDS * options.effort, options.seed or 0, rough)
        return known.drawing_from(trace)
