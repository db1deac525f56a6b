"""Expectation values in the lowest state that the start overlaps: infinite imaginary time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from pennylane_qcmc.estimands.energy import Energy
from pennylane_qcmc.estimands.state_values import energy_first, same_filter, state_check
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import evaluate, make_result
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.loop import Estimand
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.run import Run

#: A run file holds such a run as a ground state's, with the values among its details.
TASK = {"solver": "ground_state", "properties": ["observables"]}


def is_infinite(beta: Any, options: Options) -> bool:
    """Say whether ``beta`` asks for the lowest state, and refuse what does not go with that."""
    if getattr(beta, "shape", None) == () and isinstance(beta, np.ndarray):
        beta = beta.item()
    if not (isinstance(beta, Real) and beta == math.inf):
        return False
    if options.tau is not None or options.e0 is not None:
        raise ValueError("With beta=math.inf the whole filter is chosen, so leave tau and e0 out")
    return True


@dataclass(frozen=True)
class LowestValues(Estimand):
    """The experiment's observables, through the filter that gave the ground-state ``energy``."""

    energy: Result
    of_energy = False

    @classmethod
    def after_energy(cls, run: Run) -> tuple[LowestValues, Run]:
        """Find the energy, and return the stage that is left for the values.

        ``tol`` is that of the values, which err as the root of the energy's error.
        """
        options = run.options
        squared = options.but(tol=options.tol and options.tol**2, ancilla_phase="both")
        energy, stage = energy_first(Energy(), run.but(options=squared))
        return cls(energy), run.but(stage=stage.stage)

    def choose(self, run: Run) -> Choice:
        energy = self.energy
        notes = [Check("the energy", True, note=note) for note in energy.notes]
        state = state_check(energy, run.experiment.observables, run.options.tolerance)
        checks = (Check("the energy", energy.converged), *notes, state)
        return replace(same_filter(run, energy), checks=checks)

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        found, energy = evaluate(data, choice.filters[0]), self.energy
        value, stderr = found.values + np.array(data.constants), found.stderrs
        return make_result(
            data,
            choice.filters,
            [found],
            kind="imaginary_time",
            value=value if len(value) > 1 else value.item(),
            stderr=stderr if len(value) > 1 else stderr.item(),
            beta=energy.beta,
            subspace=energy.subspace,
            details={"energy": energy.value, "energy_stderr": energy.stderr},
        )

    def concluded(self, run: Run, result: Result) -> Result:
        """Store the conclusion as a ground state's, and count all the shots."""
        values = {"observables": result.value, "observables_stderr": result.stderr}
        details = {name: np.atleast_1d(each) for name, each in values.items()}
        stored = run.conclude(replace(self.energy, details={**self.energy.details, **details}))
        counts = {k: v for k, v in stored.details.items() if k == "two_qubit_gates"}
        return replace(result, total_shots=stored.total_shots, details={**result.details, **counts})
