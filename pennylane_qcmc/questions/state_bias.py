"""What the error of a filtered state does to its observables."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.propagation import Array, Measured
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.subspace import Pencil
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.planning.shallow import formula_of
from pennylane_qcmc.problems.means import exact_means
from pennylane_qcmc.problems.symmetry import conserved_words
from pennylane_qcmc.rounds.checks import CLEAR
from pennylane_qcmc.rounds.experiment import Experiment

# Refinement bounds an energy's bias from above, and the state's error seldom points where an
# observable feels it most. Together that overstates a value's bias at least so many times.
_LOOSE = 10
# A forecast of the values may take about so many seconds.
_MOST_SECONDS = 10.0


def state_biases(
    energy: Result, experiment: Experiment, conserved: NDArray[np.bool_] | bool = False
) -> Array:
    """Return each observable's bias, or NaN where the energy's own is not known.

    A level a gap g higher adds g a^2 to the energy at amplitude a. It adds up to 2 a times an
    observable's spread to that, or 2 a^2 times if the observable is ``conserved``.
    """
    spreads = np.array([np.linalg.norm(each.coefficients) for each in experiment.observables])
    if energy.systematic is None:
        return np.nan * spreads
    amplitude = min(1.0, math.sqrt(energy.systematic / max(_gap(energy, experiment), 1e-300)))
    refined = not energy.data.sampled and energy.converged and energy.evolution.faithful  # type: ignore[union-attr]
    return 2 * spreads * np.where(conserved, amplitude**2, amplitude) / (_LOOSE if refined else 1)


def forecast_biases(
    energy: Result, experiment: Experiment, measured: Measured, rough: Array
) -> Array:
    """Return the biases of a ground state's observables, sharpened by a forecast if there is one.

    A bias is the forecast's value through the filter, less its value in the ground state. Noiseless
    values stand for the first of these, and sampled ones keep it within their error bars.
    """
    if (forecast := experiment.forecast) is None:
        return rough
    ground, doubts = forecast.ground_means(experiment.observables)
    seen, margin = np.abs(measured.values - ground), CLEAR * measured.stderrs
    expected = _through_filter(energy, experiment) if energy.data.sampled else None
    biases = seen + margin / 2 if expected is None else np.abs(expected - ground)
    biases = np.clip(biases, seen - margin, seen + margin)
    # The rough estimate counts only as far as the forecast leaves room for it.
    return np.fmax(
        np.fmin(rough, biases + doubts), (seen - margin if expected is None else biases) - doubts
    )


def _through_filter(energy: Result, experiment: Experiment) -> Array | None:
    """Return the observables that the forecast expects of an energy's state, if it is quick."""
    forecast, evolution, grid = (
        experiment.forecast,
        energy.evolution,
        energy.data.parts[-1].basis.grid,
    )
    assert forecast is not None and evolution is not None
    weights = energy.filters[0].parts(grid).sum(axis=0)
    used = np.flatnonzero(weights)
    blocks, formula = evolution.evolved(experiment.blocks), formula_of(evolution)
    if forecast.seconds(blocks, formula, len(used)) > _MOST_SECONDS:
        return None
    span = forecast.span(blocks, formula, grid.times[used])
    return span.means(weights[used].view(float), experiment.observables)


def mixed_levels(experiment: Experiment, measured: Measured) -> Array:
    """Return how far each value may be off if two levels of different symmetry pass as one.

    A level of its own gives zero for every word that breaks a symmetry. So an observable of such
    words alone shows its bias in its value. Of any other, only those words can be at fault, and
    only if the lowest level seems to hold more of the start than one sector does.
    """
    start, sizes = experiment.start, np.zeros(len(experiment.observables))
    words = conserved_words(experiment.hamiltonian)
    if start is None or not len(words):
        return sizes
    # A word that is not known in the start is taken to part it evenly.
    largest = (1 + np.abs(np.nan_to_num(exact_means(words, start)))) / 2
    words, largest = words.take(largest < 1 - 1e-9), largest[largest < 1 - 1e-9]
    overfull = experiment.moments.lowest_weight > largest
    for index, observable in enumerate(experiment.observables if len(words) else ()):
        breaks = observable.anticommutes(words) != 0
        if breaks.any(axis=1).all():
            value = abs(measured.values[index] - observable.constant)
            sizes[index] = value * (value > CLEAR * measured.stderrs[index])
        else:
            sizes[index] = np.abs(observable.coefficients[breaks[:, overfull].any(axis=1)]).sum()
    return sizes


def close_levels(sizes: Array) -> Check:
    """Say that values may be off by these sizes, as two levels pass as one."""
    note = (
        "The start holds two levels of different symmetry that lie too close to part, so a "
        f"value may be off by {np.max(sizes):.2g}. Start from a state with one symmetry."
    )
    return Check("close levels", None, sizes, note)


def state_check(biases: Array, stderrs: Array, tols: Array, remedy: str) -> Check:
    """Say whether the observables' biases lie within their errors. It adds none to the energy."""
    name = "the observables"
    if (biases <= tols + stderrs).all():
        return Check(name, True, 0.0)
    if np.isnan(biases).any():
        return Check(name, None, 0.0, "The bias of the observables could not be estimated.")
    note = (
        f"The observables may be off by about {biases[biases > tols + stderrs].max():.2g}, which "
        f"their error bars do not cover: the state is less exact than its energy. {remedy}, or "
        "start from a state with the symmetry of the lowest level."
    )
    # One that happens to be quiet gives no warning while its bias is within the others' noise.
    alerts = (biases > tols + 2 * np.maximum(stderrs, stderrs.mean())).any()
    return Check(name, None, 0.0, note, alerts=bool(alerts))


def _gap(energy: Result, experiment: Experiment) -> float:
    """Return the distance to the next level: in noiseless data, or as classical work suggests."""
    data, levels = energy.data, experiment.moments.quadrature[0]
    if not data.sampled and data.energy is not None and energy.evolution.faithful:  # type: ignore[union-attr]
        levels = Pencil.of(data.fold("measure")[0], data.energy).levels()[0]
    elif experiment.forecast is not None:
        return experiment.forecast.ground.gap
    return float(levels[1] - levels[0]) if len(levels) > 1 else math.inf
