"""What the points of a curve share: one budget of shots and, where it serves, one circuit."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pennylane_qcmc.errors import QCMCWarning
from pennylane_qcmc.estimation.curve import at_points, reason
from pennylane_qcmc.estimation.verdict import least_sure
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.solvers.forecast import Forecast
from pennylane_qcmc.solvers.points import Points

#: ``plan``, for one problem.
Planner = Callable[..., Forecast]

# A forecast can be far too hopeful, so no point gets less than this part of the mean share.
_LEAST_SHARE = 0.2
# A curve's forecast has the largest of its points' figures for these, and the sum for the next.
_LARGEST = (
    *("qubits", "two_qubit_gates", "depth", "error", "bias"),
    *("routed_gates", "routed_depth", "noise_bias"),
)
_ADDED = ("circuits", "total_shots", "jobs", "device_seconds", "cost")


def shared(
    points: Points, options: Mapping[str, Any], plan: Planner
) -> tuple[tuple[float, ...], tuple[Evolution | None, ...]]:
    """Return each point's share of the shots, and the evolution that it takes from the others.

    Shares go as the variances that ``plan`` expects, which makes the standard errors equal.
    """
    count, total = len(points.problems), options.get("total_shots") or 0
    if not (total or options.get("error")) or count == 1:
        return (1 / count,) * count, (None,) * count
    even = {**options, "total_shots": None if options.get("error") else max(1, total // count)}

    def forecast(index: int, evolution: Evolution | None = None) -> Forecast | None:
        """A point that cannot be planned gets a usual share, and its run says what is wrong."""
        try:
            with warnings.catch_warnings(action="ignore", category=QCMCWarning):
                return plan(points.problems[index], **even | _shaped(evolution))
        except Exception:
            return None

    found = {index: each for index in points.built if (each := forecast(index))}
    evolutions: list[Evolution | None] = [None] * count
    if options.get("evolution") is None and (common := _hardest(found, options)):
        for index, own in found.items():
            if own.evolution != common and _serves(other := forecast(index, common), own):
                assert other is not None
                found[index], evolutions[index] = other, common
    variances = {k: v for k, f in found.items() if 0 <= (v := f.error**2 * f.total_shots) < np.inf}
    usual = float(np.mean([*variances.values()] or 1)) or 1.0
    weights = [max(variances.get(index, usual), _LEAST_SHARE * usual) for index in range(count)]
    return tuple(each / sum(weights) for each in weights), tuple(evolutions)


def options_at(
    options: Mapping[str, Any], share: float, evolution: Evolution | None
) -> dict[str, Any]:
    """Return the options of one point."""
    total = options.get("total_shots")
    shots = total and max(1, math.floor(share * total))
    return {**options, "total_shots": shots, **_shaped(evolution)}


def curve_forecast(points: Points, options: Mapping[str, Any], plan: Planner) -> Forecast:
    """Return the cost of all the points together, with the errors of the worst."""
    shares, evolutions = shared(points, options, plan)
    found, failures = {}, {k: e for k, e in enumerate(points.problems) if isinstance(e, Exception)}
    for index, problem in points.built.items():
        try:
            found[index] = plan(problem, **options_at(options, shares[index], evolutions[index]))
        except ValueError as error:
            failures[index] = error
    if not (forecasts := list(found.values())):
        raise next(iter(failures.values()))
    fields = {name: _combined(max, forecasts, name) for name in _LARGEST}
    fields |= {name: _combined(sum, forecasts, name) for name in _ADDED}
    feasible = least_sure([each.feasible for each in forecasts])
    worst = max(
        (index for index, each in found.items() if each.feasible is feasible),
        key=lambda index: math.hypot(found[index].error, found[index].bias or 0),
    )
    shots = [each.total_shots for each in forecasts]
    rests_on = (
        f"{len(forecasts)} points, with {min(shots):,} to {max(shots):,} shots each. Errors and "
        f"gates are the largest of any. The rest is for point {worst}, the hardest.",
        *found[worst].rests_on,
        *(at_points([k], f"Left out, as it fails: {reason(e)}") for k, e in failures.items()),
    )
    return replace(found[worst], **fields, rests_on=rests_on, rigorous=None)


def _combined(combine: Callable[[Any], Any], forecasts: Sequence[Forecast], name: str) -> Any:
    values = [getattr(each, name) for each in forecasts]
    return None if None in values else combine(values)


def _hardest(found: Mapping[int, Forecast], options: Mapping[str, Any]) -> Evolution | None:
    """Return the evolution of the hardest point, if all have optimised filters and so a shape."""
    if not found or any(each.beta is not None for each in found.values()):
        return None
    size = "bias" if options.get("max_gates") else "two_qubit_gates"
    return max(found.values(), key=lambda each: getattr(each, size) or 0).evolution


def _serves(common: Forecast | None, own: Forecast) -> bool:
    """Say whether the common shape fits a point, and costs it less than its shot noise."""
    if common is None or common.bias is None or own.bias is None:
        return False
    loss = math.hypot(common.bias, common.error) - math.hypot(own.bias, own.error)
    return loss <= own.error / 2 and not (own.feasible and not common.feasible)


def _shaped(evolution: Evolution | None) -> dict[str, Any]:
    return {"evolution": evolution, "filter": "optimised"} if evolution else {}
