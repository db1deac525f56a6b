"""Expectation values in the lowest state that the start overlaps: infinite imaginary time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import evaluate, make_result
from pennylane_qcmc.estimation.propagation import Measured
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, Size, covered, judged
from pennylane_qcmc.questions.energy import Energy
from pennylane_qcmc.questions.energy_filter import with_paper_filter
from pennylane_qcmc.questions.state_bias import (
    close_levels,
    forecast_biases,
    mixed_levels,
    state_biases,
)
from pennylane_qcmc.questions.state_values import STAGE, energy_view, require_shots, same_filter
from pennylane_qcmc.questions.values import filtered_variance
from pennylane_qcmc.questions.values_filter import units_of
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.options import DEFAULT_TOL, Options, largest_coefficient
from pennylane_qcmc.rounds.question import Measurement, Prospect, Question, Task

#: Its rounds are those of a ground state with observables, and a run file calls it that.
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


@dataclass(frozen=True, eq=False)
class LowestValues(Measurement):
    """The experiment's observables, through the filter that gives the ground-state ``energy``.

    Attributes:
        several: Whether the observables came as a list, which gives the values an axis.
    """

    several: bool = False
    energy: Question = field(default_factory=Energy)
    of_energy = False

    def resumed(self, keep: Any) -> LowestValues:
        return replace(self, energy=self.energy.resumed(keep))

    def view(self, known: Knowledge) -> Knowledge:
        return known.in_stage(STAGE)

    def parts(self, known: Knowledge) -> Iterator[tuple[Task, Knowledge]]:
        if not _energy_view(known).has_begun(""):
            require_shots(known)
        yield self.energy, _energy_view(known)

    def tolerance(self, known: Knowledge) -> Size:
        options = known.options
        units = units_of(known.experiment.observables, options)
        return options.tol or options.error or self._shaped(DEFAULT_TOL * units)

    def propose(self, known: Knowledge) -> list[Design]:
        first = _energy_view(known)
        design = same_filter(self.energy, first, known)
        if design.choice is None or known.is_dry:
            return [design]
        energy = self.energy.result(first)
        checks = tuple(replace(check, size=0.0) for check in energy.checks)
        choice = replace(design.choice, subspace=energy.subspace, checks=checks)
        return [replace(design, choice=replace(choice, details=_energy_details(energy)))]

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        found = evaluate(data, choice.filters[0])
        return make_result(
            data,
            choice.filters,
            [found],
            kind="imaginary_time",
            value=self._shaped(found.values + np.array(data.constants)),
            stderr=self._shaped(found.stderrs),
            beta=choice.filters[0].betas[-1],
            subspace=choice.subspace,
        )

    def checks(self, result: Result, known: Knowledge) -> Sequence[Check]:
        sizes = mixed_levels(known.experiment, _measured(result))
        if (sizes <= self.tolerance(known)).all():
            return ()
        return [close_levels(self._shaped(sizes))]

    def result(self, known: Knowledge) -> Result:
        result, energy = super().result(known), self.energy.result(_energy_view(self.view(known)))
        rough = state_biases(energy, known.experiment)
        biases = forecast_biases(energy, known.experiment, _measured(result), rough)
        check = Check("the state", None)
        if not np.isnan(biases).any():
            first = "Raise max_gates" if known.options.max_gates else "Lower tol"
            remedy = f"{first}, or start from a state with the symmetry of the lowest level."
            check = Check("the state", True, self._shaped(biases), remedy=remedy)
        result = covered(judged(result, check), self.tolerance(known), known.options.chooses)
        return replace(result, details={**result.details, **_energy_details(energy)})

    def prospect(self, known: Knowledge) -> Prospect:
        known = self.aimed(self.scope(known))
        energy = self.energy.prospect(_energy_view(known))
        found = Prospect(known, filtered_variance(known), None, overlap=energy.overlap)
        return replace(found, rests_on=energy.rests_on, is_energy=False)

    def _shaped(self, values: np.ndarray) -> Any:
        return values if self.several or len(values) > 1 else values.item()


def _energy_view(known: Knowledge) -> Knowledge:
    """Go back to the energy's stage, with ``tol`` and ``error`` turned into its units.

    They are the values', which err as the root of the energy's bias.
    """
    options, stage = known.options, known.stage.rpartition(STAGE)[0]
    first = known.but(stage=stage, share=replace(known.share, expected=0))
    size = max(map(largest_coefficient, known.experiment.observables))
    energy = largest_coefficient(known.experiment.hamiltonian)
    first = first.with_options(
        tol=options.tol and (options.tol / size) ** 2 * energy,
        error=options.error and options.error / size * energy,
        ancilla_phase="both",
    )
    return energy_view(with_paper_filter(first))


def _measured(result: Result) -> Measured:
    return Measured.of(evaluate(result.data, result.filters[0]), np.array(result.data.constants))


def _energy_details(energy: Result) -> dict[str, Any]:
    errors = {"energy_stderr": energy.stderr, "energy_systematic": energy.systematic}
    return {"energy": energy.value, **errors}
