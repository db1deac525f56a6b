"""The ground-state energy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.details import Details
from pennylane_qcmc.estimation.estimates import energy_result, ground_estimate, measured_e0
from pennylane_qcmc.estimation.ratio import ratio, standard_error
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.scan import choose_filter
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.filters.optimised import GROUND
from pennylane_qcmc.questions.energy_filter import is_open, with_blocks, with_filter, with_shallow
from pennylane_qcmc.questions.energy_noiseless import refined_design
from pennylane_qcmc.questions.energy_prospect import energy_prospect
from pennylane_qcmc.questions.energy_sampled import lorentz_gaussian_design
from pennylane_qcmc.questions.shallow_bias import shallow_checks
from pennylane_qcmc.questions.shallow_noiseless import tried_design
from pennylane_qcmc.questions.shallow_sampled import forecast_error, shallow_design
from pennylane_qcmc.rounds.checks import variational
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.question import Measurement, Prospect
from pennylane_qcmc.rounds.summary import start_details

# Several filters are tried on the same shots, so it takes this many standard errors to doubt one.
_DRIFT_SIGMAS = 4.0


@dataclass(frozen=True)
class Energy(Measurement):
    """The energy of the lowest level that the start overlaps."""

    def view(self, known: Knowledge) -> Knowledge:
        return with_filter(known)

    def propose(self, known: Knowledge) -> Iterator[Design]:
        options = known.options
        if options.optimised:
            sampled = options.sampled
            yield shallow_design(known, GROUND) if sampled else tried_design(known, self, GROUND)
            return
        if is_open(options) and (expected := forecast_error(shallow := with_shallow(known))):
            yield replace(shallow_design(shallow, GROUND), expected=expected)
        yield (lorentz_gaussian_design if options.sampled else refined_design)(with_blocks(known))

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        if data.energy is None:
            raise UnsupportedError("These data hold no measurement of the energy")
        low, high = data.e0_range  # Where runs merge, it is what they have in common.
        if choice.filters and (low <= choice.filters[0].e0s[-1] <= high or low == high):
            return energy_result(data, choice.filters[0], choice.subspace)
        e0 = measured_e0(data) if data.sampled else None
        size = choice.subspace if data.fold("choose") or not data.sampled else 1
        return energy_result(data, choose_filter(data, data.beta, e0, size), size)

    def result(self, known: Knowledge) -> Result:
        result = super().result(known)
        return replace(result, details=Details(result.details) | start_details(known.experiment))

    def prospect(self, known: Knowledge) -> Prospect:
        return energy_prospect(self.aimed(self.scope(known)))

    def revised(self, result: Result, known: Knowledge, **changes: Any) -> Result:
        beta, e0, data = changes.pop("beta", None), changes.pop("e0", known.options.e0), result.data
        subspace = changes.pop("subspace", result.subspace)
        if changes:
            return super().revised(result, known, **changes)
        if np.ndim(beta):
            raise ValueError(f"beta must be one number for an energy, got {beta!r}")
        if e0 is None and data.sampled and (beta is None or not data.fold("choose")):
            e0 = measured_e0(data)
        return ground_estimate(data, beta, e0, subspace)

    def checks(self, result: Result, known: Knowledge) -> Sequence[Check]:
        experiment, options = known.experiment, known.options
        value, stderr, start = result.value, result.stderr, experiment.bounds.start_energy
        if not np.isfinite(stderr):
            return ()
        if (own := shallow_checks(result, experiment, options)) is not None:
            return own
        remedy = "The filter has picked out an excited level or noise. Lower e0 or leave it out."
        if options.e0 is None:
            remedy = "Noise, or the evolution's error, has taken over."
        what, tol, warns = f"the start's own, {start:.6g}", options.tolerance, options.chooses
        checks = variational(value, stderr, start + tol * (not stderr), what, remedy, warns)
        if checks or not result.data.sampled:
            return checks
        drift, significance = _drift(result.data, result.filters[0])
        if significance > _DRIFT_SIGMAS:
            note = (
                f"A sharper filter lowers the energy by {drift:.2g}, so beta={result.beta:g} "
                "leaves an error that the error bar does not cover. Raise beta."
            )
            return [Check("finite beta", False, drift, note, warns=warns)]
        lowest = experiment.moments.lowest
        what = f"{lowest:.6g}, at or below which the start's moments prove a level"
        remedy = (
            "That level is too faint or too close for this filter and these shots. Raise "
            "total_shots or beta, or start nearer the ground state."
        )
        return variational(value - tol, stderr, lowest, what, remedy, warns, "total_shots")


def is_shallow(known: Knowledge) -> bool:
    """Say whether an energy in this view takes, or has taken, free weights."""
    known = with_filter(known)
    if known.options.optimised or not is_open(known.options):
        return known.options.optimised
    expected = forecast_error(with_shallow(known))
    return expected is not None and expected.is_adequate


def _drift(data: Correlations, chosen: Filter) -> tuple[float, float]:
    """Return how much lower a sharper filter puts the energy, and by how many standard errors.

    Both filters are evaluated on the same shots, so much of their noise cancels.
    """
    parts, beta, e0 = data.fold("measure") or data.parts, chosen.betas[-1], chosen.e0s[-1]
    here, found = ratio(parts, chosen), [(0.0, 0.0)]
    sound = beta > 0 and not here.lost
    for centre in {e0, max(data.e0_range[0], e0 - 0.4 / beta)} if sound else ():
        there = ratio(parts, Filter.plain(2 * beta, centre))
        if not there.lost:
            drift = float(here.values[0] - there.values[0])
            error = standard_error(here.deviations - there.deviations)[0] + 0.1 * here.stderrs[0]
            found.append((drift, drift / (error + 1e-9 * abs(here.values[0]) + 1e-300)))
    return max(found, key=lambda pair: pair[1])
