"""Results from data: the last stage, shared by the solvers, the transform and re-analysis."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pennylane_qcmc import checks
from pennylane_qcmc.errors import UnsupportedError
from pennylane_qcmc.estimation.folds import Folds
from pennylane_qcmc.estimation.ratio import Ratio, largest_norm, ratio, replica_pairs
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.scan import choose_filter
from pennylane_qcmc.estimation.sums import like, math_for
from pennylane_qcmc.estimation.verdict import Check, judged
from pennylane_qcmc.estimation.weights import own_filter
from pennylane_qcmc.filters import Filter

#: The filters that a noiseless ground state combines.
DEFAULT_SUBSPACE = 8
_MAX_SUBSPACE = 64


def ground_estimate(data: Folds, beta: float | None, e0: float | None, subspace: int) -> Result:
    """Return the energy of the best filter that the data support."""
    if data.energy is None:
        raise UnsupportedError("These data do not hold the Hamiltonian; run ground_state for it")
    if beta is None and e0 is None and data.parts[-1].basis.grid.is_free:
        return energy_result(data, own_filter(data), 1)
    beta = data.beta if beta is None else checks.real("beta", beta, at_least=0)
    e0 = None if e0 is None else checks.real("e0", e0)
    subspace = read_subspace(subspace)
    data.parts[-1].basis.grid.require_quadrature()
    return energy_result(data, choose_filter(data, beta, e0, subspace), subspace)


def energy_result(data: Folds, chosen: Filter, subspace: int) -> Result:
    """Return the energy of a filter that has been chosen."""
    assert data.energy is not None
    found = evaluate(data, chosen)
    return make_result(
        data,
        [chosen],
        [found],
        kind="ground_state",
        value=float(found.values[data.energy]) + data.constants[data.energy],
        stderr=float(found.stderrs[data.energy]),
        beta=chosen.betas[-1],
        subspace=subspace,
    )


def observable_estimate(data: Folds, beta: Any, e0: float) -> Result:
    """Return <O>_G. The value has an axis for a sequence of betas, then one for several O.

    The Hamiltonian counts as an observable only where the data hold no other.
    """
    betas, e0 = read_betas(beta), checks.real("e0", e0)
    filters = [Filter.plain(each, e0) for each in betas]
    found = [evaluate(data, chosen) for chosen in filters]
    math = math_for(found[0].values)
    values = math.stack([each.values for each in found])
    count = len(data.constants) - (bool(data.energy))
    index = (slice(None) if np.ndim(beta) else 0, slice(count) if count > 1 else 0)
    value = (values + like(np.array(data.constants), values))[index]
    stderr = np.array([each.stderrs for each in found])[index]
    logs, errors = log_norms(data, filters, found)
    return make_result(
        data,
        filters,
        found,
        kind="imaginary_time",
        value=float(value) if isinstance(value, np.generic) else value,
        stderr=stderr if stderr.ndim else float(stderr),
        beta=np.array(betas) if np.ndim(beta) else betas[0],
        subspace=1,
        details={"log_norm": along(beta, logs), "log_norm_stderr": along(beta, errors)},
    )


def log_norms(
    data: Folds, filters: Sequence[Filter], found: Sequence[Ratio]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the logarithm of <psi| exp(-2 beta H) |psi> for each filter, and its error."""
    grid = data.fold("measure")[0].basis.grid
    logs, errors = np.full(len(found), np.nan), np.full(len(found), np.inf)
    for index, (chosen, each) in enumerate(zip(filters, found, strict=True)):
        if each.norm > 0:
            scale = np.log(largest_norm(chosen, grid)) - 2 * chosen.betas[0] * chosen.e0s[0]
            logs[index] = np.log(each.norm) + scale
        if not each.lost:
            errors[index] = each.norm_error / each.norm
    return logs, errors


def along(asked: Any, values: ArrayLike) -> Any:
    """Return an array if a sequence was ``asked`` for, and else its only number."""
    return np.array(values, float) if np.ndim(asked) else float(np.ravel(values)[0])


def measured_e0(data: Folds) -> float:
    """Return the E0 that the shots were aimed at, where they have the least variance."""
    parts = data.fold("measure") or data.parts
    centres = [sum(part.basis.e0_range) / 2 for part in parts]
    weights = [replica_pairs([part]).sum() if data.sampled else 1 for part in parts]
    return float(np.clip(np.average(centres, weights=weights), *data.e0_range))


def evaluate(data: Folds, chosen: Filter) -> Ratio:
    """Return the ratios of a filter on the measuring fold."""
    if not data.fold("measure"):
        raise UnsupportedError("These data hold only pilot rounds. Resume the run to get a value.")
    return ratio(data.fold("measure"), chosen)


def make_result(
    data: Folds, filters: Sequence[Filter], found: Sequence[Ratio], **fields: Any
) -> Result:
    """Fill in what the data know of a result, and warn if a denominator is lost."""
    lost = [each for each in found if each.lost]
    phases = np.array([each.norm for each in found]) / np.sqrt(2)
    seeds = {seed for part in data.parts for seed, _, _ in part.streams}
    known: dict[str, Any] = {
        "total_shots": data.total_shots,
        "samples": data.samples,
        "seed": seeds.pop() if len(seeds) == 1 else None,
        "e0": filters[0].e0s[-1],
        "tau": data.tau,
        "evolution": data.evolution,
        "average_phase": phases if len(found) != 1 or np.ndim(fields["beta"]) else float(phases[0]),
        "converged": None,
        "start": data.start,
    }
    result = Result(data=data, filters=tuple(filters), **(known | fields))
    if not lost:
        return result
    note = _lost_message(lost[0], data)
    return judged(result, Check("the denominator", False, note=note, option="total_shots"))


def read_subspace(subspace: int) -> int:
    """Check the number of filters."""
    if (size := checks.whole("subspace", subspace)) > _MAX_SUBSPACE:
        raise ValueError(f"subspace must be at most {_MAX_SUBSPACE}, got {subspace}")
    return size


def read_betas(beta: Any) -> tuple[float, ...]:
    """Check a beta or a sequence of them."""
    return tuple(checks.each(partial(checks.real, at_least=0), "beta", beta))


def _lost_message(found: Ratio, data: Folds) -> str:
    if data.sampled:
        return (
            f"The denominator is lost in noise ({found.norm:.2g} +/- {found.norm_error:.2g} of its "
            "largest value), so the value cannot be trusted. Raise total_shots and samples, bring "
            "e0 closer to the lowest level, lower beta, or start nearer the ground state."
        )
    return (
        f"The filtered state has a norm of {found.norm:.2g}, lost in round-off and the time "
        "grid's error, so the value cannot be trusted. Bring e0 closer to the lowest level, raise "
        "tau, lower beta, or start nearer the ground state."
    )
