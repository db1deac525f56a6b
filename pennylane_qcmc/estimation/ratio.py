"""The estimator: numerator over denominator for a filter, with its standard error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from pennylane_qcmc.estimation.sums import Sums, like, math_for
from pennylane_qcmc.filters.grid import TimeGrid
from pennylane_qcmc.planning.basis import Filter, signed_weights

#: A denominator counts as measured when it is this many standard errors above zero.
SIGNIFICANT = 5.0
_TWO_SIGMA = 0.97725


@dataclass(frozen=True, eq=False)
class Ratio:
    """<F psi| O |F psi> / <F psi|F psi> for each observable, without its constant.

    Attributes:
        values: One per observable, in the data's ``qp.math`` interface.
        norm: The denominator over its largest possible value, C^2 for a plain filter.
        deviations: What each replica (rows) adds to the error of each value (columns). Errors of
            sums and differences of values follow from the same sums and differences of these.
        lost: Whether the denominator is lost in noise, round-off or the grid's error.
    """

    values: Any
    stderrs: NDArray[np.float64]
    norm: float
    norm_error: float
    deviations: NDArray[np.float64]
    lost: bool


def ratio(parts: Sequence[Sums], chosen: Filter) -> Ratio:
    """Evaluate a filter on some rounds' data. Gradients pass through to ``values``."""
    math, grid = math_for(parts[0].matrices), parts[0].basis.grid
    most = largest_norm(chosen, grid)
    replicas = []
    for part in parts:
        vector = part.basis.coordinates(chosen)
        outer = like(np.outer(vector, vector) / most, part.matrices)
        replicas.append(math.tensordot(part.matrices, outer, axes=2))
    pairs = None if parts[0].pairs is None else replica_pairs(parts)
    return ratio_of(math.concatenate(replicas), pairs, unseen_of(parts), norm_floor(grid.tolerance))


def ratio_of(sums: Any, pairs: NDArray[np.int64] | None, unseen: Any, floor: float) -> Ratio:
    """Divide the later columns of the replicas' sums by the first.

    With no ``pairs`` there is one exact replica, whose norm has to exceed ``floor``.
    """
    math = math_for(sums)
    total = math.sum(sums, axis=0)
    plain = sums if math is np else np.asarray(math.unwrap([sums])[0], dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = total[1:] / total[0]
    if pairs is None:
        norm, none = float(plain[0, 0]), np.zeros_like(plain[:, 1:])
        return Ratio(values, none[0], norm, 0.0, none, not norm > floor)
    norm, norm_error = (float(x) for x in mean_and_error(plain[:, 0], pairs))
    if not norm > 3 * norm_error:
        unknown = np.full_like(plain[:, 1:], np.inf)
        return Ratio(values, unknown[0], norm, norm_error, unknown, True)
    deviations = ratio_deviations(plain[:, 1:], plain[:, :1])
    variances = standard_error(deviations) ** 2 + unseen / (norm * pairs.sum()) ** 2
    stderrs = np.sqrt(variances) * fieller(norm, norm_error)
    return Ratio(values, stderrs, norm, norm_error, deviations, norm < SIGNIFICANT * norm_error)


def fieller(norm: float, norm_error: float) -> float:
    """Return how much wider Fieller's interval for a ratio is than the linearised one."""
    return (1 - (2 * norm_error / norm) ** 2) ** -0.5


def filter_sums(parts: Sequence[Sums], filters: Sequence[Filter]) -> NDArray[np.float64]:
    """Return each replica's sum at [replica, observable, filter], for plain arrays."""
    replicas = []
    for part in parts:
        vectors = np.array([part.basis.coordinates(chosen) for chosen in filters]).T
        kets = part.matrices @ vectors
        replicas.append((kets if part.basis.anchored else kets * vectors).sum(axis=2))
    return np.concatenate(replicas)


def unseen_of(parts: Sequence[Sums]) -> Any:
    """Return, for each observable, the variance that one rare outcome would add to a sum."""
    return np.max(np.broadcast_arrays(*(part.unseen for part in parts)), axis=0)


def one_norm(chosen: Filter, grid: TimeGrid) -> float:
    """Return the sum of the sizes of a filter's weights."""
    return float(np.abs(signed_weights(chosen.parts(grid).sum(axis=0))).sum())


def largest_norm(chosen: Filter, grid: TimeGrid) -> float:
    """Return the most that <F psi|F psi> can be: the square of the weights' one-norm."""
    return one_norm(chosen, grid) ** 2


def norm_floor(tolerance: float) -> float:
    """Return the least norm that stands clear of round-off and of a grid's error."""
    return max(1e-12, min(1e-3, (100 * tolerance) ** 2))


def replica_pairs(parts: Sequence[Sums]) -> NDArray[np.int64]:
    """Return the number of pairs in each replica of sampled parts."""
    return np.concatenate([part.pairs for part in parts if part.pairs is not None])


def standard_error(deviations: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the error from the replicas' deviations, along the first axis.

    It is widened by Student's t, so that two standard errors cover 95% with few replicas too.
    """
    count = len(deviations)
    if count < 2:
        return np.full(deviations.shape[1:], np.inf)
    student = stdtrit(count - 1, _TWO_SIGMA) / 2
    return student * np.sqrt(np.square(deviations).sum(axis=0) * count / (count - 1))


def mean_and_error(
    sums: NDArray[np.float64], pairs: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the mean per pair of the replicas' sums, and its standard error."""
    counts = pairs.reshape(-1, *[1] * (sums.ndim - 1)).astype(float)
    return sums.sum(axis=0) / pairs.sum(), standard_error(ratio_deviations(sums, counts))


def ratio_deviations(
    numerators: NDArray[np.float64], denominators: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return what each replica adds to the error of a ratio of sums, to first order."""
    total = denominators.sum(axis=0)
    return (numerators - numerators.sum(axis=0) / total * denominators) / total
