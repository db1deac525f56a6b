"""The levels that the start reaches, and its weight in each, from the data alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import checks
from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import evaluate, make_result
from pennylane_qcmc.estimation.peaks import (
    Peaks,
    filtered_weight,
    isolating_filter,
    peak_width,
    spread,
)
from pennylane_qcmc.estimation.ratio import SIGNIFICANT
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.subspace import Pencil
from pennylane_qcmc.estimation.verdict import Check, judged
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.moments import StartMoments

#: A level counts as reached when the start's probability in it is at least this.
MIN_WEIGHT = 0.01
# Below this, round-off passes for levels.
_FAINTEST = 1e-8
# Levels closer than this many times 1 / tau are one degenerate level, split by round-off.
_DEGENERATE = 1e-4
# A peak of this many standard errors nearly always shows.
_SHOWS = 4.5
# The weight that faint neighbours and noise may add to a peak.
_CROWD = 0.05


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Rising energies within the data's range of E0, and the start's probability in each."""

    energies: NDArray[np.float64]
    weights: NDArray[np.float64]

    def lowest(self, n: int, min_weight: float) -> Spectrum:
        """Return the first ``n`` levels that weigh enough, or as many as there are."""
        kept = np.flatnonzero(self.weights >= min_weight)[:n]
        return Spectrum(self.energies[kept], self.weights[kept])

    @property
    def elsewhere(self) -> float:
        """The weight outside the range."""
        return 1 - float(self.weights.sum())


def read_min_weight(min_weight: float) -> float:
    """Check the least weight of a level."""
    if not _FAINTEST <= (number := checks.real("min_weight", min_weight)) < 1:
        raise ValueError(
            f"min_weight is a probability and must be at least {_FAINTEST:g} and below 1, got "
            f"{min_weight!r}"
        )
    return number


def spectrum(data: Correlations) -> Spectrum:
    """Diagonalise H in the span of all filters of noiseless data.

    A weight is the overlap with the unevolved start. So a state that only Trotter error or
    round-off has brought into the span, one of another spin for instance, weighs nothing.
    """
    assert data.energy is not None
    (part,), (low, high) = data.parts, data.e0_range
    try:
        start = part.basis.coordinates(Filter.plain(0, low))
    except UnsupportedError:
        raise UnsupportedError(
            "These data hold only filters near the ground state. Run excited_states for levels."
        ) from None
    pencil = Pencil.of(part, data.energy)
    energies, vectors = pencil.levels()
    energies, weights = (
        energies + data.constants[data.energy],
        (start @ pencil.overlap @ vectors) ** 2,
    )
    inside = (low <= energies) & (energies <= high) & (weights > _FAINTEST**2)
    energies, weights = energies[inside], weights[inside]
    group = np.cumsum(np.diff(energies, prepend=-np.inf) > _DEGENERATE / data.tau) - 1
    sums = np.bincount(group, weights).astype(float)
    return Spectrum(np.bincount(group, weights * energies) / sums, sums)


def excited_estimate(
    data: Correlations, n: int, min_weight: float = MIN_WEIGHT, filters: Sequence[Filter] = ()
) -> Result:
    """Return the ``n`` lowest levels in the data that weigh at least ``min_weight``.

    Sampled data locate the levels on their choosing fold and evaluate them on the other. Data on
    free times need the optimised ``filters``, one for each level.
    """
    n, min_weight = checks.whole("n", n), read_min_weight(min_weight)
    if data.energy is None:
        raise UnsupportedError("These data do not hold the Hamiltonian; run excited_states for it")
    if data.parts[0].basis.grid.is_free:
        result, blind = _optimised(data, filters), ""
        if len(filters) < n:
            blind = "Others may need deeper circuits, more shots or a lower min_weight."
    else:
        result, blind = (_sampled if data.sampled else _noiseless)(data, n, min_weight)
    if (count := len(result.value)) == n:
        return result
    levels = f"{count} level{'s' * (count != 1)} of the {n} asked for"
    low, high = data.e0_range
    where = f", at energies from {low:.6g} to {high:.6g}" if data.sampled else ""
    message = (
        f"The data show only {levels}. {blind}"
        if blind
        else f"The start reaches only {levels} with a weight of {min_weight:g} or more{where}. "
        "Lower min_weight, or start from a state that overlaps the others."
    )
    # Noise can hide a level, so with samples to find fewer than were asked for settles nothing.
    if data.sampled or blind:
        option = "total_shots" if data.sampled and blind else ""
        return judged(
            result, Check("missed levels", None, note=message, alerts=True, option=option)
        )
    return judged(result, Check("missed levels", True, 0.0, message, alerts=True))


def missed_levels(result: Result, min_weight: float, moments: StartMoments) -> Check:
    """Look in all the shots for a level below the highest, which the pilot alone did not show."""
    data, name, e0s = result.data, "missed levels", result.e0
    peaks, width = Peaks.of(data, data.parts), peak_width(data)
    size = float(np.diff([data.e0_range[0], *np.sort(e0s)]).max())

    def apart(energies: NDArray[np.float64]) -> NDArray[np.float64]:
        return energies[(energies < e0s.max()) & (np.abs(energies - e0s[:, None]) > width).all(0)]

    if len(found := apart(peaks.above(min_weight - peaks.noise, 3))):
        note = (
            f"A faint level near {found[0]:.6g} is left out, and may weigh {min_weight:g} or more. "
            "Raise total_shots and samples to measure it, or min_weight to pass it over."
        )
        return Check(name, None, size, note)
    low, high = data.e0_range
    floor, between = _SHOWS * peaks.noise, apart(np.linspace(low, high, 400))
    if min(floor, moments.most_weight(between).max(initial=0)) > min_weight:
        return Check(name, None, size, _hidden(floor))
    if (weights := result.details["weights"]).min() < min(2 * min_weight, min_weight + _CROWD):
        note = (
            f"The peak at {e0s[weights.argmin()]:.6g} weighs little more than min_weight, so it "
            "may hold only lighter levels. Lower min_weight, or raise it to pass that peak over."
        )
        return Check(name, None, size, note)
    return Check(name, True, 0.0)


def _hidden(floor: float) -> str:
    return (
        f"Noise hides levels that weigh less than about {floor:.2g}. Raise total_shots and "
        "samples to see them, or min_weight to pass them over."
    )


def _optimised(data: Correlations, filters: Sequence[Filter]) -> Result:
    if not filters:
        raise UnsupportedError("The filters of these levels are not yet chosen. Resume the run.")
    assert data.energy is not None
    found = [evaluate(data, chosen) for chosen in filters]
    return make_result(
        data,
        filters,
        found,
        kind="excited_states",
        value=np.array([each.values[data.energy] for each in found]) + data.constants[data.energy],
        stderr=np.array([each.stderrs[data.energy] for each in found]),
        beta=filters[0].betas[0],
        e0=np.array([chosen.e0s[0] for chosen in filters]),
        subspace=1,
    )


def _noiseless(data: Correlations, n: int, min_weight: float) -> tuple[Result, str]:
    """Return the levels, and why others may have been missed."""
    whole = spectrum(data)
    found = whole.lowest(n, min_weight)
    blind = ""
    if len(found.energies) < n and whole.elsewhere >= min_weight:
        low, high = data.e0_range
        blind = (
            f"They cover energies from {low:.6g} to {high:.6g}, and a weight of "
            f"{whole.elsewhere:.2g} lies outside. Run excited_states with this n or a lower beta."
        )
    filters = [Filter.plain(data.beta, energy) for energy in found.energies]
    _require_levels(filters, min_weight, blind)
    result = make_result(
        data,
        filters,
        [evaluate(data, chosen) for chosen in filters],
        **_fields(data, found.energies, found.weights),
        value=found.energies,
        stderr=np.zeros(len(filters)),
        subspace=len(data.parts[0].basis),
    )
    fainter = whole.lowest(1, min_weight / 100)
    if fainter.energies[0] < found.energies[0]:
        note = (
            f"The first level is not the ground state: one of weight {fainter.weights[0]:.2g} "
            f"lies near {fainter.energies[0]:.6g}. Lower min_weight to include it."
        )
        result = replace(result, notes=(*result.notes, note))
    return result, blind


def _sampled(data: Correlations, n: int, min_weight: float) -> tuple[Result, str]:
    """Return the levels, and why others may have been missed."""
    if not data.fold("choose"):
        raise UnsupportedError("These data set no shots aside to locate levels; run excited_states")
    peaks = Peaks.of(data)
    # Peaks down to half of min_weight are tried, and the other fold's weight decides.
    centres, floor = peaks.above(min_weight / 2, 4), SIGNIFICANT * peaks.noise
    rows: list[tuple] = []
    for index, centre in enumerate(centres):
        chosen = isolating_filter(data, centres, index)
        found = evaluate(data, chosen)
        weight = filtered_weight(data, chosen, found)
        if weight >= min_weight and not found.lost and len(rows) < n:
            rows.append((float(found.values[data.energy]), centre, weight, index, chosen, found))
    blind = _hidden(floor) if floor > min_weight else ""
    _require_levels(rows, min_weight, blind)
    # The peaks give the order. A faint level's noisy value may well lie above the next one's.
    values, e0s, weights, indices, filters, ratios = zip(*rows, strict=True)
    assert data.energy is not None
    result = make_result(
        data,
        filters,
        ratios,
        **_fields(data, np.array(e0s), np.array(weights)),
        value=np.array(values) + data.constants[data.energy],
        stderr=np.array([found.stderrs[data.energy] for found in ratios]),
        subspace=max(len(chosen.e0s) for chosen in filters),
    )
    note = f"Levels closer than about {2 * peak_width(data):.2g} show as one."
    result = replace(result, notes=(*result.notes, note))
    for value, stderr, index in zip(result.value, result.stderr, indices, strict=True):
        if (shared := spread(data, centres, index)) > stderr:
            note = (
                f"Several levels share the peak near {value:.6g}. They spread over about "
                f"{2 * shared:.2g}, which its error bar does not cover. Raise beta or lower n."
            )
            result = judged(result, Check("close levels", False, 2 * shared, note))
    return result, blind


def _fields(
    data: Correlations, e0s: NDArray[np.float64], weights: NDArray[np.float64]
) -> dict[str, object]:
    return {"kind": "excited_states", "beta": data.beta, "e0": e0s, "details": {"weights": weights}}


def _require_levels(levels: list, min_weight: float, blind: str) -> None:
    if not levels:
        raise UnsupportedError(
            f"No level shows with a weight of {min_weight:g} or more. "
            + (blind or "Lower min_weight, or start nearer the levels that you want.")
        )
