"""The ground-state energy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimands.energy_pilots import choose_from_pilots
from pennylane_qcmc.estimands.energy_refiner import choose_by_refining
from pennylane_qcmc.estimands.optimised import choose_optimised, with_blocks
from pennylane_qcmc.estimands.shallow_bias import shallow_checks
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import energy_result, measured_e0
from pennylane_qcmc.estimation.ratio import ratio, standard_error
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.scan import choose_filter
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.filters.optimised import GROUND
from pennylane_qcmc.rounds.checks import variational
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.frugal import forecasts
from pennylane_qcmc.rounds.loop import Estimand
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.run import Run

# Several filters are tried on the same shots, so it takes this many standard errors to doubt one.
_DRIFT_SIGMAS = 4.0


class Energy(Estimand):
    """The energy of the lowest level that the start overlaps."""

    def choose(self, run: Run) -> Choice:
        if run.options.optimised:
            return choose_optimised(run, self, GROUND)
        run = with_blocks(run)
        if run.budget.total and not (run.stage or run.options.error):
            run = run.but(budget=replace(run.budget, guided=forecasts(run.experiment)))
        return choose_from_pilots(run) if run.options.sampled else choose_by_refining(run)

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        if data.energy is None:
            raise UnsupportedError("These data hold no measurement of the energy")
        if choice.filters:
            return energy_result(data, choice.filters[0], choice.subspace)
        e0 = measured_e0(data) if data.sampled else None
        size = choice.subspace if data.fold("choose") or not data.sampled else 1
        return energy_result(data, choose_filter(data, data.beta, e0, size), size)

    def checks(self, result: Result, experiment: Experiment, options: Options) -> Sequence[Check]:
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
        return variational(value - tol, stderr, lowest, what, remedy, warns)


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
