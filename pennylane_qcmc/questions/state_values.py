"""Observables in the state that gave an energy, from one more round with the same filter."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pennylane_qcmc.estimation.details import Details
from pennylane_qcmc.estimation.estimates import evaluate
from pennylane_qcmc.estimation.propagation import Measured
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, judged
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.questions.energy import Energy, is_shallow
from pennylane_qcmc.questions.energy_filter import is_open, with_paper_filter
from pennylane_qcmc.questions.properties import Properties
from pennylane_qcmc.questions.shallow_sampled import noise_of
from pennylane_qcmc.questions.state_bias import (
    forecast_biases,
    mixed_levels,
    state_biases,
    state_check,
)
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.options import DEFAULT_TOL, unit_of
from pennylane_qcmc.rounds.question import Prospect, Question, SingleRound, Task

#: The stage that reads the observables.
STAGE = "properties-"
_SPREAD_SHARE = 0.025
# Through the Lorentz-Gaussian, the energy's bias aims this far below its noise, and not four times.
# Steps go as the fourth root of that, and beta grows too, so the gates about quadruple.
_PURER = 100


@dataclass(frozen=True, eq=False)
class StateValues(Question):
    """An ``energy``, and the experiment's observables in its state. Each has half of the shots."""

    energy: Question
    properties: Properties

    def parts(self, known: Knowledge) -> Iterator[tuple[Task, Knowledge]]:
        first = self._energy_view(known)
        if not known.own:
            require_shots(known)
        yield self.energy, first
        view = known.in_stage(STAGE).but(options=self.energy.scope(first).options)
        if known.options.error and not known.is_dry:
            # That is the energy's error, so the observables get as many shots as it took.
            spent, least = first.budget.spent, _least_for_values(view)
            view = view.but(
                share=replace(view.share, total=min(view.share.total, spent + max(spent, least)))
            )
        yield SingleRound(partial(same_filter, self.energy, first)), view

    def result(self, known: Knowledge) -> Result:
        experiment, energy = known.experiment, self.energy.result(self._energy_view(known))
        view = known.in_stage(STAGE)
        if view.choice is None or known.labelled(view.choice.label).data is None:
            return energy
        data = view.measured()
        found = evaluate(data, (view.choice.filters or energy.filters)[0])
        measured = Measured.of(found, np.array(data.constants))
        conserved = self.properties.conserved(len(data.constants))
        biases = state_biases(energy, experiment, conserved)
        if isinstance(self.energy, Energy):
            biases = forecast_biases(energy, experiment, measured, biases)
        biases = np.maximum(biases, mixed_levels(experiment, measured))
        tol = known.options.tol
        tols = [math.sqrt(tol) if tol else DEFAULT_TOL * unit_of(o) for o in experiment.observables]
        shallow = known.options.max_gates or data.parts[-1].basis.grid.is_free
        remedy = "Give a larger max_gates" if shallow else "Lower tol"
        check = state_check(biases, measured.stderrs, np.array(tols), remedy)
        # A filter that the user fixed, or an energy that has warned already, needs no warning here.
        if known.options.given_beta is not None or energy.converged is False:
            check = replace(check, alerts=False)
        if found.lost and energy.converged is not False:
            note = (
                "The properties' denominator is lost in noise, so they cannot be trusted. Raise "
                "total_shots and samples, or start nearer the ground state."
            )
            check = Check("the properties' denominator", False, 0.0, note, option="total_shots")
        details = Details(energy.details) | self.properties.details(measured, biases, energy)
        return replace(judged(energy, check), details=details)

    def filtered(self, known: Knowledge) -> tuple[Design, Filter]:
        return self.energy.filtered(self._energy_view(known))

    def prospect(self, known: Knowledge) -> Prospect:
        found = self.energy.prospect(self._energy_view(known))
        text = "The error and the bias are the energy's. The observables take half of the shots."
        return replace(found, rests_on=(*found.rests_on, text))

    def revised(self, result: Result, known: Knowledge, **changes: Any) -> Result:
        return self.energy.revised(result, self._energy_view(known), **changes)

    def _energy_view(self, known: Knowledge) -> Knowledge:
        # S^2 commutes with H, so like the energy it feels only the square of the state's error.
        plain = energy_view(known, sensitive=False)
        if self.properties.names == ("spin_squared",):
            return plain
        if not (known.options.sampled and isinstance(self.energy, Energy)):
            return energy_view(known)
        # A shallow circuit is chosen for the observables themselves.
        if is_shallow(plain) or known.options.tol:
            return plain
        deep = with_paper_filter(plain) if is_open(plain.options) else plain
        return deep.with_options(tol=noise_of(deep).stderr / _PURER)


def energy_view(known: Knowledge, *, sensitive: bool = True) -> Knowledge:
    """Return the view in which half of the shots find the energy.

    An error e in the state costs e^2 in the energy. A ``sensitive`` observable feels e itself,
    so that has to be below the default ``tol``, or a quarter of the noise.
    """
    options, experiment = known.options, known.experiment
    if options.tol is None and sensitive:
        shots: float | None = options.total_shots
        if options.error:
            cost = experiment.readouts.choose(
                [experiment.hamiltonian], options.grouping, None
            ).spreads.cost
            shots = 2 * cost / options.error**2
        allowed = 0.25 / math.sqrt(shots) if shots else DEFAULT_TOL
        known = known.with_options(tol=allowed**2 * options.unit)
    return known.but(share=known.share.part(0.5, known.stage + STAGE))


def same_filter(energy: Question, first: Knowledge, known: Knowledge) -> Design:
    """Return the next round toward the observables, through the filter of ``energy``."""
    (design, chosen), operators = energy.filtered(first), known.experiment.observables
    evolution, basis = design.plan.evolution, design.plan.basis.narrowed(chosen)
    plan = Plan("measure", evolution, basis, operators)
    if known.options.sampled:
        sampler = known.but(options=energy.scope(first).options).sampler(operators)
        basis = replace(basis, grid=replace(basis.grid, e0_range=(chosen.e0s[-1],) * 2))
        if sampler.learns_spreads and not known.of("spreads"):
            plan = sampler.pilot("spreads", _SPREAD_SHARE, basis, evolution, [chosen])
            return Design(plan, design.beta)
        plan = sampler.measuring(basis, evolution, [chosen], known.data("spreads"))
    return Design(plan, design.beta, Choice((chosen,)))


def require_shots(known: Knowledge) -> None:
    """Refuse a budget before any of it is spent, if either half is too small."""
    options = known.options
    if not options.total_shots:
        return
    unlimited = known.with_options(max_gates=None, mitigation=None, filter="lorentz-gaussian")
    energy = unlimited.sampler([known.experiment.hamiltonian]).least(locates=options.locates)
    least = 2 * max(energy, _least_for_values(known))
    if known.share.total < least:
        least *= options.total_shots // known.share.total
        raise ValueError(
            f"total_shots={options.total_shots} is too small to measure both the energy and these "
            f"properties. The least that will do is {least}."
        )


def _least_for_values(known: Knowledge) -> int:
    unlimited = known.with_options(max_gates=None, mitigation=None, filter="lorentz-gaussian")
    return unlimited.sampler(known.experiment.observables).least(locates=False)
