"""Expectation values in imaginary time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pennylane_qcmc.estimands.values_pilots import choose_from_pilots
from pennylane_qcmc.estimands.values_refiner import choose_by_refining
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import (
    along,
    evaluate,
    measured_e0,
    observable_estimate,
    read_betas,
)
from pennylane_qcmc.estimation.ratio import standard_error
from pennylane_qcmc.estimation.result import Result, flat
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.rounds.checks import CLEAR, variational
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.loop import Estimand
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.run import Run


@dataclass(frozen=True)
class Values(Estimand):
    """The experiment's observables in exp(-beta H) psi, at one beta or a sequence of them."""

    beta: Any
    of_energy, usual_norm = False, 1 / 3

    def choose(self, run: Run) -> Choice:
        choose = choose_from_pilots if run.options.sampled else choose_by_refining
        return choose(run, read_betas(self.beta))

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        if not choice.filters:
            return observable_estimate(data, self.beta, measured_e0(data))
        betas = [chosen.betas[0] for chosen in choice.filters]
        # Where runs merge, this moves E0 no further than to another run's choice.
        e0 = float(np.clip(choice.filters[0].e0s[0], *data.e0_range))
        result = observable_estimate(data, betas if np.ndim(self.beta) else betas[0], e0)
        names = choice.details.keys() & result.details.keys()
        refined = {name: along(self.beta, choice.details[name]) for name in names}
        return replace(result, details={**result.details, **refined})

    def checks(self, result: Result, experiment: Experiment, options: Options) -> Sequence[Check]:
        observables, checks = experiment.observables, []
        values, errors = (
            np.reshape(flat(each), (-1, len(observables))).T
            for each in (result.value, result.stderr)
        )
        if not np.isfinite(errors).all():
            return ()
        start, tol = experiment.bounds.start_energy, options.tolerance
        for observable, value, error in zip(observables, values, errors, strict=True):
            checks += in_range(observable, value, error, tol, "lower beta")
            if not options.fixed_filter and experiment.is_hamiltonian(observable):
                what = f"the start's own, {start:.6g}, which imaginary time cannot do"
                worst = (value - CLEAR * error).argmax()
                remedy = "A lower level was missed. Give a lower e0, or raise total_shots."
                checks += variational(value[worst], error[worst], start + tol, what, remedy)
        return checks if options.fixed_filter else checks or _moves_with_e0(result, tol)


def in_range(
    observable: PauliSum, values: Any, errors: Any, tol: float, remedy: str
) -> list[Check]:
    """Fail values that lie clearly outside what an observable can give."""
    beyond = np.abs(values - observable.constant) - observable.one_norm
    if not (beyond > (CLEAR + 1) * errors + tol).any():
        return []
    note = (
        f"A value lies {np.nanmax(beyond):.2g} outside the range of its observable, so noise has "
        f"taken over. Raise total_shots, or {remedy}."
    )
    return [Check("the range", False, note=note)]


def _moves_with_e0(result: Result, tol: float) -> list[Check]:
    """Imaginary time does not depend on E0, so a value that does has a level too near or below."""
    data, last = result.data, max(result.filters, key=lambda chosen: chosen.betas)
    lower = (last.e0s[0] + data.e0_range[0]) / 2
    if lower == last.e0s[0]:
        return []
    here, there = (evaluate(data, Filter.plain(last.betas[0], e0)) for e0 in (last.e0s[0], lower))
    if here.lost or there.lost:
        return []
    change = np.abs(here.values - there.values)
    noise = standard_error(here.deviations - there.deviations) if data.sampled else 0
    if not (change > 4.5 * noise + 2 * tol + here.stderrs).any():
        return []
    note = (
        f"The value moves by {change.max():.2g} when e0 is lowered from {last.e0s[0]:.6g}, so it "
        "is not that of imaginary time: a faint level may lie lower. Give a lower e0."
    )
    return [Check("a lower level", False, 2 * float(change.max()), note)]
