"""Thermal averages, and the functions of state, from the traces in a round's data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.estimates import along, make_result
from pennylane_qcmc.estimation.ratio import (
    Ratio,
    fieller,
    filter_sums,
    norm_floor,
    one_norm,
    ratio_deviations,
    ratio_of,
    replica_pairs,
    standard_error,
    unseen_of,
)
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check, judged
from pennylane_qcmc.filters import Filter, Remainder
from pennylane_qcmc.problems.ensemble import Ensemble

Array = NDArray[np.float64]

STATE_FUNCTIONS = ("energy", "heat_capacity", "free_energy", "entropy")


class Gibbs(NamedTuple):
    """One temperature's measured observables and then ``STATE_FUNCTIONS``, with their errors."""

    values: Array
    stderrs: Array
    found: Ratio


def gibbs(data: Correlations, filters: Sequence[Filter], n_states: int) -> Gibbs:
    """Evaluate the three filters of one temperature T.

    Sampled, they are exp(-u), u exp(-u) and u^2 exp(-u), where u = (H - e0) / T. Noiseless, they
    are imaginary-time filters for T, and for a little above and below it, and H is measured last.
    """
    parts, e0, temperature = data.fold("measure"), filters[0].e0s[0], 0.5 / filters[0].betas[0]
    sums, constants, grid = filter_sums(parts, filters), data.constants, parts[0].basis.grid
    if data.sampled:
        pairs = replica_pairs(parts)
        polynomial_means = [each.known for each in filters if isinstance(each, Remainder)]
        sums = sums + np.multiply.outer(pairs, np.transpose(polynomial_means))
        # The trace of u exp(-u) serves twice: for <u>, and as minus the derivative of Z.
        columns = np.column_stack([sums[:, :, 0], sums[:, 0, [1, 1, 2]]])
        unseen = np.broadcast_to(unseen_of(parts), len(constants)) * one_norm(filters[0], grid) ** 2
        unseen = np.append(unseen, [0, 0, 0])
    else:
        pairs = np.ones(len(sums), np.int64)
        sums[:, -1] = (sums[:, -1] + (constants[-1] - e0) * sums[:, 0]) / temperature
        step = (filters[2].betas[0] - filters[1].betas[0]) / filters[0].betas[0]
        slopes = (sums[:, [0, -1], 1] - sums[:, [0, -1], 2]) / step
        columns, constants = np.column_stack([sums[:, :, 0], slopes]), constants[:-1]
    exact, floor = not data.sampled and len(pairs) == 1, norm_floor(grid.tolerance)
    if data.sampled:
        found = ratio_of(columns, pairs, unseen, floor)
    else:
        # Each random vector has a positive norm, so their scatter cannot lose the denominator.
        found = ratio_of(columns.mean(axis=0, keepdims=True), None, 0, floor)
        deviations = ratio_deviations(columns[:, 1:], columns[:, :1])
        found = replace(found, deviations=deviations, stderrs=standard_error(deviations))
    # The ratios end with <u>, and with minus the derivatives of Z and of Z <u> by log(1 / T).
    *means, u, first, second = found.values
    log_z = math.log(n_states) + (math.log(found.norm) if found.norm > 0 else math.nan)
    functions = [e0 + temperature * u, second - u * first, e0 - temperature * log_z, log_z + u]
    values = np.append(np.add(means, constants), functions)
    if exact or not np.isfinite(found.stderrs).all():
        return Gibbs(values, np.full(len(values), 0.0 if exact else np.inf), found)
    d_u, d_first, d_second = found.deviations[:, -3:].T
    d_log = ratio_deviations(columns[:, 0], pairs.astype(float)) / found.norm
    moved = [temperature * d_u, d_second - u * d_first - first * d_u, temperature * d_log]
    errors = standard_error(np.column_stack([*moved, d_log + d_u]))
    errors *= fieller(found.norm, found.norm_error)
    return Gibbs(values, np.append(found.stderrs[:-3], errors), found)


def as_asked(table: Array, temperature: Any, is_energy: bool | Sequence[bool]) -> Any:
    """Return the values that were asked for, from a row of ``Gibbs`` for each temperature.

    ``is_energy`` says which of the observables are the Hamiltonian. The data hold the others.
    """
    flags = np.array(is_energy)
    places = np.where(flags, -len(STATE_FUNCTIONS), np.cumsum(~flags).reshape(flags.shape) - 1)
    found = table[slice(None) if np.ndim(temperature) else 0][..., places]
    return found if found.ndim else float(found)


def thermal_estimate(
    data: Correlations,
    filters: Sequence[Filter],
    ensemble: Ensemble,
    temperature: Any,
    is_energy: bool | Sequence[bool],
) -> Result:
    """Return Tr(O exp(-H / T)) / Z, or nan where the filters are for a warmer temperature."""
    states = [gibbs(data, filters[k : k + 3], ensemble.size) for k in range(0, len(filters), 3)]
    values, errors = (np.array([state[part] for state in states]) for part in (0, 1))
    lost = np.array([state.found.lost for state in states])
    values[lost] = np.nan
    asked = np.ravel(temperature).astype(float)
    reached = np.array([0.5 / chosen.betas[0] for chosen in filters[::3]])
    details = {"temperature": along(temperature, asked)}
    if (short := ~np.isclose(reached, asked, 1e-12, 0)).any():
        details["reached_temperature"] = along(temperature, np.where(short, reached, asked))
        details["reached"] = as_asked(values, temperature, is_energy)
        details["reached_stderr"] = as_asked(errors, temperature, is_energy)
        values[short] = errors[short] = np.nan
    for index, name in enumerate(STATE_FUNCTIONS, -len(STATE_FUNCTIONS)):
        details[name] = along(temperature, values[:, index])
        details[f"{name}_stderr"] = along(temperature, errors[:, index])
    result = make_result(
        data,
        filters,
        [replace(state.found, lost=False) for state in states],
        kind="thermal",
        value=as_asked(values, temperature, is_energy),
        stderr=as_asked(errors, temperature, is_energy),
        beta=along(temperature, 0.5 / asked),
        subspace=1,
        start=ensemble.name,
        details=details,
    )
    return judged(result, _lost(reached, lost, data.sampled)) if lost.any() else result


def _lost(temperatures: Array, lost: NDArray[np.bool_], sampled: bool) -> Check:
    warmer = temperatures[temperatures > temperatures[lost].max()]
    note = (
        f"At temperature {temperatures[lost].max():.3g} the partition function is lost in "
        f"{'noise' if sampled else 'round-off'}, so its values are NaN."
        + (f" From {warmer.min():.3g} up it is measured." if len(warmer) else "")
        + (" Raise total_shots and samples, or the temperature." if sampled else "")
    )
    return Check("the partition function", False, note=note, option="total_shots")
