"""Expectation values in imaginary time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.answer import flat
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import (
    along,
    evaluate,
    measured_e0,
    observable_estimate,
    read_betas,
)
from pennylane_qcmc.estimation.ratio import standard_error
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, Size, shaped
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import signed_weights
from pennylane_qcmc.planning.variance import Variance
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.questions.values_filter import typical_size, units_of
from pennylane_qcmc.questions.values_noiseless import refined_design
from pennylane_qcmc.questions.values_sampled import sampled_design
from pennylane_qcmc.rounds.checks import CLEAR, variational
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.options import DEFAULT_TOL
from pennylane_qcmc.rounds.overlaps import DRAW_VARIANCE
from pennylane_qcmc.rounds.question import Measurement, Prospect


@dataclass(frozen=True, eq=False)
class Values(Measurement):
    """The experiment's observables in exp(-beta H) psi, at one beta or a sequence of them.

    Attributes:
        several: Whether the observables came as a list, which gives the values an axis.
        nearby: The lowest level of other starts that a sampled round must suit, for a derivative.
    """

    beta: Any
    several: bool = False
    nearby: float | None = None
    of_energy, usual_norm = False, 1 / 3

    def view(self, known: Knowledge) -> Knowledge:
        """Noiseless values are refined, each in its own unit. Samples go by the finest."""
        units = units_of(known.experiment.observables, known.options)
        return known.but(
            options=replace(known.options, unit=min(units) if known.options.sampled else 1)
        )

    def tolerance(self, known: Knowledge) -> Size:
        options, observables = known.options, known.experiment.observables
        return (
            options.tol
            or options.error
            or self._by_value(DEFAULT_TOL * units_of(observables, options))
        )

    def propose(self, known: Knowledge) -> list[Design]:
        """Offer the one design, with each observable's own share of the errors in its checks."""
        observables, betas = known.experiment.observables, read_betas(self.beta)
        if known.options.sampled:
            sizes = np.array([typical_size([each]) * bool(len(each)) for each in observables])
            design, factors = sampled_design(known, betas, self.nearby), sizes / (sizes.max() or 1)
        else:
            design, factors = refined_design(known, betas), units_of(observables, known.options)
        if design.choice is None:
            return [design]
        shares = self._by_value(factors)
        if known.options.sampled and np.ndim(self.beta) and design.beta:
            # They were sized for the longest beta, and fall at least in proportion.
            shares = np.multiply.outer(np.minimum(np.divide(betas, design.beta), 1), shares)
        checks = tuple(
            check if check.size is None else replace(check, size=check.size * shares)
            for check in design.choice.checks
        )
        return [replace(design, choice=replace(design.choice, checks=checks))]

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        if not choice.filters:
            return self._shaped(observable_estimate(data, self.beta, measured_e0(data)))
        betas = [chosen.betas[0] for chosen in choice.filters]
        # Where runs merge, this moves E0 no further than to another run's choice.
        e0 = float(np.clip(choice.filters[0].e0s[0], *data.e0_range))
        result = observable_estimate(data, betas if np.ndim(self.beta) else betas[0], e0)
        names = choice.details.keys() & result.details.keys()
        refined = {name: along(self.beta, choice.details[name]) for name in names}
        result = self._shaped(replace(result, details={**result.details, **refined}))
        return _within_reach(result, self.beta, [evaluate(data, f).lost for f in result.filters])

    def result(self, known: Knowledge) -> Result:
        """Add the bias of the norm's logarithm, which is twice that of a value of size 1."""
        result, size = super().result(known), typical_size(known.experiment.observables)
        bias = None if result.systematic is None else 2 * np.nanmax(result.systematic) / size
        bias = bias and shaped(bias, result.details["log_norm"])
        return replace(result, details={**result.details, "log_norm_systematic": bias})

    def prospect(self, known: Knowledge) -> Prospect:
        known = self.aimed(self.scope(known))
        assert known.choice is not None
        betas = [chosen.betas[0] for chosen in known.choice.filters]
        return Prospect(
            known,
            filtered_variance(known),
            Prospect.bias_of(known),
            overlap=known.experiment.picture.overlap,
            rests_on=(
                "The norm that the start's moments suggest. Pilots may move E0 and so change it.",
            ),
            reaches=max(betas) >= max(read_betas(self.beta)),
            is_energy=False,
        )

    def revised(self, result: Result, known: Knowledge, **changes: Any) -> Result:
        betas = [chosen.betas[0] for chosen in result.filters]
        beta, e0 = changes.pop("beta", along(self.beta, betas)), changes.pop("e0", result.e0)
        if changes:
            return super().revised(result, known, **changes)
        return self._shaped(observable_estimate(result.data, beta, e0))

    def checks(self, result: Result, known: Knowledge) -> Sequence[Check]:
        experiment, options, checks = known.experiment, known.options, []
        values, errors = (
            np.reshape(flat(each), (-1, len(experiment.observables))).T
            for each in (result.value, result.stderr)
        )
        if not np.isfinite(errors).all():
            return ()
        start = experiment.bounds.start_energy
        tols = np.broadcast_to(self.tolerance(known), len(values))
        for observable, value, error, tol in zip(
            experiment.observables, values, errors, tols, strict=True
        ):
            checks += in_range(observable, value, error, tol, "lower beta")
            if not options.fixed_filter and experiment.is_hamiltonian(observable):
                what = f"the start's own, {start:.6g}, which imaginary time cannot do"
                worst = (value - CLEAR * error).argmax()
                remedy = "A lower level was missed. Give a lower e0, or raise total_shots."
                checks += variational(
                    value[worst], error[worst], start + tol, what, remedy, True, "total_shots"
                )
        return checks if options.fixed_filter else checks or _moves_with_e0(result, tols)

    def _by_value(self, sizes: NDArray[np.float64]) -> Size:
        return sizes if self.several or len(sizes) > 1 else float(sizes[0])

    def _shaped(self, result: Result) -> Result:
        if not self.several or len(result.data.constants) > 1:
            return result
        value, stderr = (np.asarray(each)[..., None] for each in (result.value, result.stderr))
        return replace(result, value=value, stderr=stderr)


def filtered_variance(known: Knowledge) -> Variance:
    """Return that of the noisiest observable in a stage's round, from the norm that is expected."""
    assert known.choice is not None
    plan, (nodes, weights) = (
        known.labelled(known.choice.label).design.plan,
        known.experiment.moments.quadrature,
    )
    grid, norm = plan.basis.grid, 1.0
    assert plan.sampling is not None
    for chosen in known.choice.filters:
        signed = signed_weights(chosen.parts(grid).sum(axis=0))
        gains = np.abs(np.exp(-1j * np.outer(nodes - grid.shift, grid.signed_times)) @ signed)
        norm = min(norm, float(weights @ gains**2 / np.abs(signed).sum() ** 2))
    # An observable that is sharp in the start is soon blurred by the filter.
    spread = max(known.sampler(plan.observables).cost, typical_size(plan.observables) ** 2 / 4)
    per_shot = spread / (1 - plan.sampling.quadrature) / max(norm, 1e-150) ** 2
    return Variance(per_shot, per_shot * DRAW_VARIANCE * (not plan.sampling.enumerated) * norm)


def _within_reach(result: Result, asked: Any, lost: list[bool]) -> Result:
    """Put NaN where the norm is lost, or where a shorter beta was measured in place of one."""
    shorter = ~np.isclose(np.ravel(result.beta), read_betas(asked), 1e-12, 0)
    if not (missing := shorter | lost).any():
        return result

    def blanked(values: Any) -> Any:
        mask = missing.reshape(-1, *[1] * (np.ndim(values) - 1)) if np.ndim(asked) else missing[0]
        values = np.where(mask, np.nan, values)
        return values if values.ndim else float(values)

    details = {name: blanked(values) for name, values in result.details.items()}
    if shorter.any():
        details |= {
            "reached_beta": result.beta,
            "reached": result.value,
            "reached_stderr": result.stderr,
        }
    value, stderr = blanked(result.value), blanked(result.stderr)
    return replace(
        result, value=value, stderr=stderr, beta=along(asked, read_betas(asked)), details=details
    )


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
    return [Check("the range", False, note=note, option="total_shots")]


def _moves_with_e0(result: Result, tol: Size) -> list[Check]:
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
