"""The budget at which a forecast meets an error."""

from __future__ import annotations

import math
from collections.abc import Callable

from pennylane_qcmc.backends.select import uses_engine
from pennylane_qcmc.estimands.energy_forecast import Expected
from pennylane_qcmc.planning.plan import FEWEST_REPLICAS
from pennylane_qcmc.rounds.options import LARGEST_BUDGET, Options

# Beta and the steps move with the budget, and the variance with them, so it takes a few tries.
_MOST_TRIES = 10
# The search aims at the first share of the error, and is content with the second.
_AIM, _NEAR_ENOUGH = 0.97, 0.92
# The draw of the times may take up this share of the error before more pairs are asked for.
_MOST_FLOOR = 0.8


def budget_for(error: float, options: Options, expect: Callable[[Options], Expected]) -> Expected:
    """Return the least budget found that meets ``error``, or the largest there is if none does."""
    tried = [found := expect(options)]
    for _ in range(_MOST_TRIES):
        shots, samples = _next_budget(found, error, options.samples)
        known = any((shots, samples) == (t.options.total_shots, t.options.samples) for t in tried)
        if known or _NEAR_ENOUGH * error < found.error <= error:
            break
        tried.append(found := expect(options.but(total_shots=shots, samples=samples)))
    enough = [each for each in tried if each.error <= error]
    if not enough:
        return min(tried, key=lambda each: each.error)
    return min(enough, key=lambda each: each.options.total_shots or 0)


def _next_budget(found: Expected, error: float, given: int | None) -> tuple[int, int | None]:
    """Return the shots and pairs that would do if the variance stayed as it is."""
    wanted, (per_shot, per_pair), samples = (
        (_AIM * error) ** 2,
        found.variance,
        found.options.samples,
    )
    floor, shots = per_pair / found.pairs, found.options.total_shots or 0
    if uses_engine(found.options.device) and not samples:
        # Every shot has its own pair of times.
        factor = found.error**2 / wanted
    else:
        if given and floor > _MOST_FLOOR**2 * wanted:
            raise ValueError(
                f"samples={given} leaves an error of {math.sqrt(floor):.2g} with any number of "
                f"shots. For {error:g}, give about samples={_rounded(2 * per_pair / wanted)}."
            )
        if not given and (samples or floor > _MOST_FLOOR**2 * wanted):
            samples = min(
                max(FEWEST_REPLICAS, _rounded(2 * per_pair / wanted)), LARGEST_BUDGET // 8
            )
            floor = min(per_pair / samples, wanted / 2)
        factor = per_shot / found.plan.total_shots / (wanted - floor)
    least = max(found.least, (8 if found.options.estimator == "paper" else 2) * (samples or 0))
    return min(max(least, _rounded(shots * factor)), LARGEST_BUDGET), samples


def _rounded(count: float) -> int:
    """Round up to two digits."""
    count = min(count, 1e300)
    unit = 10 ** max(0, math.floor(math.log10(max(count, 1))) - 1)
    return math.ceil(count / unit) * unit
