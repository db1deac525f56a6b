"""Thermal averages, Tr(O exp(-H / T)) / Z."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pennylane_qcmc.estimands.thermal_design import Band
from pennylane_qcmc.estimands.thermal_edge import Edges
from pennylane_qcmc.estimands.thermal_pilots import choose_from_pilots
from pennylane_qcmc.estimands.thermal_refiner import choose_by_refining
from pennylane_qcmc.estimands.values import in_range
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.thermodynamics import thermal_estimate
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.planning.sources import Trace
from pennylane_qcmc.problems.ensemble import Ensemble
from pennylane_qcmc.rounds.checks import CLEAR
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.loop import Estimand, solve
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.overlaps import from_source
from pennylane_qcmc.rounds.run import Run

# The estimated seconds that a simulator may spend on going through every state, at ``effort=1``.
_TRACE_SECONDS = 40


@dataclass(frozen=True)
class Thermal(Estimand):
    """The experiment's observables at one temperature or a sequence of them.

    Attributes:
        is_energy: For each observable, whether it is the Hamiltonian; for a single one, no list.
        plain: The run from the problem's own start, which bounds the lowest level from above.
    """

    ensemble: Ensemble
    temperature: Any
    is_energy: bool | Sequence[bool]
    plain: Run | None = None
    # What the shots buy comes from the design, so no norm is usual.
    of_energy, usual_norm = False, math.inf

    def choose(self, run: Run) -> Choice:
        assert self.plain is not None
        temperatures = np.ravel(self.temperature).astype(float)
        flags = zip(run.experiment.observables, np.ravel(self.is_energy), strict=True)
        others = [observable for observable, energy in flags if not energy]
        edges = Edges.classical(run, self.plain.experiment)
        if run.options.sampled:
            coldest, energy = float(temperatures.min()), bool(np.any(self.is_energy))
            band = Band(self.ensemble, run.experiment.hamiltonian, others, edges, coldest, energy)
            choice = choose_from_pilots(run, band, temperatures)
        else:
            rough = self._traced(self.plain, rough=True)
            choice = choose_by_refining(run, rough, self.ensemble, edges, temperatures, others)
        if not self.ensemble.groups:
            return choice
        note = f"The trace is over {self.ensemble.name}. Give sector=False for every number."
        return replace(choice, checks=(*choice.checks, Check("the sector", True, note=note)))

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        filters = choice.filters
        return thermal_estimate(data, filters, self.ensemble, self.temperature, self.is_energy)

    def checks(self, result: Result, experiment: Experiment, options: Options) -> Sequence[Check]:
        observables, checks = experiment.observables, []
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

    def solve(self, run: Run) -> Result:
        """Answer with the run's circuits started from the ensemble."""
        result = solve(replace(self, plain=run), self._traced(run, rough=False))
        return replace(result, seed=run.options.seed) if np.any(result.stderr) else result

    def _traced(self, run: Run, *, rough: bool) -> Run:
        options = run.options
        trace = Trace(self.ensemble, _TRACE_SECONDS * options.effort, options.seed or 0, rough)
        return from_source(run, trace)
