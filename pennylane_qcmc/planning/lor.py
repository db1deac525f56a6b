"""The zeroth-order leading-order-rotation formula: exp(-iHt) as the mean of random circuits.

With a = h_tot |t| / steps, one step is a rotation by arctan(a) about one term, of weight
sqrt(1 + a^2), or a product of k >= 2 terms, of weight a^k / k!. The weights sum to the paper's
C_A = sqrt(1 + a^2) + exp(a) - 1 - a.
"""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pennylane_qcmc import checks
from pennylane_qcmc.filters.grid import TimeGrid
from pennylane_qcmc.memory import memory_limit, require_memory
from pennylane_qcmc.planning.evolution import Evolution
from pennylane_qcmc.planning.operands import read_operand
from pennylane_qcmc.planning.paths import LORPath, Paths
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum

#: The largest weight of a path when the steps are left to the package.
WEIGHT_BOUND = 2.0
# A solver's steps keep C_T within this factor of C, as the paper suggests.
_MEAN_GROWTH = 1.1


@dataclass(frozen=True)
class LOR(Evolution):
    """Random circuits whose weighted mean is exp(-iHt), with no Trotter error.

    Fewer steps give shorter circuits and larger weights, so more samples for the same error.
    The weight is about exp((h_tot t)^2 / steps).

    Args:
        steps: The paper's N_t. ``None`` chooses it from a bound on the weight.
        max_time: The paper's T, where the integral over time is cut. ``None`` lets the solver
            choose.

    >>> LOR(100, max_time=4)
    LOR(steps=100, max_time=4.0)
    """

    steps: int | None = None
    _: KW_ONLY
    max_time: float | None = None

    random = True
    tag = "LOR"
    stored: ClassVar = {"steps": int | None, "max_time": int | float | None}
    flags = ("steps", "max_time")

    def __post_init__(self) -> None:
        if self.steps is not None:
            object.__setattr__(self, "steps", checks.whole("steps", self.steps))
        if self.max_time is not None:
            object.__setattr__(self, "max_time", checks.positive("max_time", self.max_time))

    def describe(self) -> str:
        """Give the steps and the longest time."""
        return f"LOR, {self.steps} steps, times up to {self.max_time or math.inf:.4g}"

    def completed(
        self, one_norm: float, grid: TimeGrid, density: NDArray[np.float64], sampled: bool
    ) -> Self:
        """Fill in what was left out: the cut-off, and steps from a bound on the mean weight."""

        def growth(steps: int) -> float:
            weights = path_weight(one_norm, grid.signed_times, steps)
            return float(density[density > 0] @ weights[density > 0] / density.sum())

        needed = 1
        while growth(needed) > _MEAN_GROWTH:
            needed = math.ceil(needed * 1.1)
        if sampled and self.steps and not growth(self.steps) < 1e3:
            raise ValueError(
                f"With {self.steps} LOR steps the weight C_T is {growth(self.steps):.3g} "
                "times C, and the samples needed grow as its fourth power. Use about "
                f"{needed} steps, or a shorter max_time."
            )
        max_time = self.max_time or grid.cutoff or None
        return replace(self, steps=self.steps or needed, max_time=max_time)

    def rotations(self, blocks: Blocks) -> int:
        """Count two paths, and as much again for the steps that are products of terms."""
        return 4 * (self.steps or 1)

    def growth(self, terms: PauliSum, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the weight of a path to each time."""
        return path_weight(terms.one_norm, times, self.steps) if self.steps else np.ones(len(times))

    def paths(
        self, terms: PauliSum, times: NDArray[np.float64], rng: np.random.Generator
    ) -> Paths | None:
        """Draw a path for each time."""
        return draw_paths(terms, times, self.steps, rng) if self.steps else None

    def draw(self, hamiltonian: Any, time: float, seed: Any = None) -> LORPath:
        """Draw one path: the mean of ``path.weight`` times its circuit is exp(-iHt).

        With ``steps=None`` the path takes the fewest steps that keep the size of the weight
        within 2, at ``max_time`` if that is set.

        Args:
            hamiltonian: An operator or a ``Problem``.
            time: A real number. It is not trainable, because the draw depends on it.
            seed: A seed or a NumPy generator.

        >>> import pennylane as qp
        >>> path = LOR(20).draw(qp.Z(0) + 0.5 * qp.X(0), 1.0, seed=1)
        >>> round(abs(path.weight), 3)
        1.12
        """
        terms, wires = read_operand(hamiltonian)
        time = checks.real("time", time)
        if self.max_time is not None and abs(time) > self.max_time:
            raise ValueError(
                f"time must be within max_time={self.max_time:g} of 0, got {time:g}. "
                "Raise max_time or leave it out."
            )
        terms = terms.simplified() if len(terms) else terms
        steps = self.steps or steps_for_weight(terms.one_norm, self.max_time or time, WEIGHT_BOUND)
        size = float(path_weight(terms.one_norm, time, steps))
        if not math.isfinite(size):
            raise ValueError(
                f"With steps={steps} the weight of a path to time {time:g} overflows. "
                f"{steps_for_weight(terms.one_norm, time, WEIGHT_BOUND)} steps keep it within "
                f"{WEIGHT_BOUND:g}."
            )
        paths = draw_paths(terms, [time], steps, np.random.default_rng(seed))
        path = paths.path(0, terms, wires)
        return replace(
            path, weight=complex(size * path.weight * np.exp(-1j * terms.constant * time))
        )


def path_weight(one_norm: float, times: ArrayLike, steps: int) -> NDArray[np.float64]:
    """Return C_A(t / steps) ** steps for each time, or inf beyond the range of a float.

    >>> path_weight(1.0, [0.0, 1.0], 10**12).tolist()
    [1.0, 1.000000000001]
    """
    with np.errstate(over="ignore"):
        return np.exp(_log_weight(one_norm, times, steps))


def steps_for_weight(one_norm: float, time: float, bound: float) -> int:
    """Return the fewest steps that keep the weight of a path to ``time`` within ``bound``.

    >>> steps_for_weight(10.0, 1.0, 2.0)
    146
    """
    if not bound > 1:
        raise ValueError(f"The bound on an LOR weight must be above 1, got {bound!r}")
    # The weight falls as the steps grow, so double and then bisect.
    limit, too_few, enough = math.log(bound), 0, 1
    while _log_weight(one_norm, time, enough) > limit:
        too_few, enough = enough, 2 * enough
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if _log_weight(one_norm, time, middle) > limit:
            too_few = middle
        else:
            enough = middle
    return enough


def draw_paths(terms: PauliSum, times: ArrayLike, steps: int, rng: np.random.Generator) -> Paths:
    """Draw a path for each time, from the whole infinite series.

    ``path_weight`` times the mean of phase times circuit is exp(-i (H - constant) t).
    """
    times = np.asarray(times, dtype=float)
    one_norm, count = terms.one_norm, len(times)
    if not one_norm or not count:
        return Paths(np.zeros((count, 0), np.intp), np.zeros((count, 0)), np.ones(count, complex))
    reach = one_norm * np.abs(times) / steps
    require_memory(
        64.0 * count * steps * (1 + reach.max()),
        memory_limit(),
        f"Drawing {count} LOR path(s) of {steps} steps",
        "Use fewer steps, a shorter time or Trotter",
    )
    chance = -np.expm1(np.log(np.hypot(1, reach)) - _log_weight(one_norm, times / steps, 1))
    path, step = np.nonzero(rng.random((count, steps)) < chance[:, None])
    lengths = np.ones((count, steps), np.intp)
    lengths[path, step] = _series_orders(reach[path], rng)

    totals = lengths.sum(axis=1)
    used = np.arange(totals.max()) < totals[:, None]
    bare = np.zeros_like(used)
    bare[used] = np.repeat(lengths.ravel() > 1, lengths.ravel())
    words = rng.choice(len(terms), used.shape, p=np.abs(terms.coefficients) / one_norm)
    signs = np.sign(terms.coefficients)[words] * np.sign(times)[:, None]
    # A factor -i sgn(h t) P of the series is sgn(h t) times a rotation by pi/2.
    angles = np.where(bare, np.pi / 2, signs * np.arctan(reach)[:, None] * used)
    return Paths(words, angles, np.where(bare, signs, 1).prod(axis=1).astype(complex))


def _log_weight(one_norm: float, times: ArrayLike, steps: int) -> NDArray[np.float64]:
    reach = one_norm * np.abs(np.asarray(times, dtype=float)) / float(steps)
    # From a = 40 on, log C_A equals a to the last digit.
    a = np.minimum(reach, 40.0)
    taylor = sum(a**k / math.factorial(k) for k in range(11, 1, -1))
    series = np.where(a < 0.1, taylor, np.expm1(a) - a)
    return float(steps) * (np.log1p(a**2 / (1 + np.hypot(1, a)) + series) + (reach - a))


def _series_orders(reach: NDArray[np.float64], rng: np.random.Generator) -> NDArray[np.intp]:
    """Draw k >= 2 with probability proportional to a^k / k!, by rejection from a Poisson law."""
    orders, pending = np.zeros(len(reach), np.intp), np.arange(len(reach))
    while len(pending):
        # A small mean seldom reaches 2, so there the proposal is shifted by 2 and thinned.
        small = reach[pending] < 1.5
        k = rng.poisson(reach[pending]) + 2 * small
        accepted = np.where(small, rng.random(len(k)) * k * (k - 1) < 2, k >= 2)
        orders[pending[accepted]] = k[accepted]
        pending = pending[~accepted]
    return orders
