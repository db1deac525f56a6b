"""Trotter error in the operator norm: of real time, the non-unitary product and the integral."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import checks
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.filters.grid import TimeGrid, time_grid
from pennylane_qcmc.filters.lorentz_gaussian import response
from pennylane_qcmc.planning.basis import signed_weights
from pennylane_qcmc.planning.evolutions import Trotter
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.trotter_errors.dense import Dense

_TOLERANCE = 1e-11
_CHUNK_NUMBERS = 2**17
_MOST_SECONDS = 120
_MOST_EXPONENT = 600


@dataclass(frozen=True, eq=False)
class OperatorErrors:
    """Spectral norms of a Trotterised operator minus the exact one, with H shifted by E0.

    Each has an axis for a sequence of steps, and then one for a sequence of E0.

    Attributes:
        real_time: Of exp(-iHt), the paper's V_R. It is at most 2, whatever E0.
        product: Of exp(-beta H) as a product of non-unitary factors, V_I.
        integral: Of G(H) as an integral over real times, V_G: what this package runs.
        e0: The values of E0 that were used.
    """

    real_time: Any
    product: Any
    integral: Any
    e0: Any


def operator_errors(
    problem: Any,
    steps: Any,
    *,
    beta: float,
    order: int = 2,
    keep_order: bool = False,
    time: float | None = None,
    tau: float | None = None,
    e0: Any = None,
) -> OperatorErrors:
    """Return the Trotter error of three operators, over the whole space and so for any start.

    Up to about seven qubits take seconds. Errors below about 1e-10 are round-off.

    Args:
        problem: A ``Problem`` or a Hamiltonian.
        steps: A number of Trotter steps, or a sequence. ``order`` and ``keep_order`` are as for
            ``Trotter``.
        beta: The imaginary time.
        time: The real time; by default ``beta``.
        tau: The width of the Gaussian; by default 2 beta.
        e0: A number or a sequence; by default the lowest eigenvalue.

    >>> import pennylane as qp
    >>> errors = operator_errors(qp.X(0) + qp.Z(0), [10, 100], order=1, beta=2)
    >>> errors.real_time.round(4), errors.integral.round(4)
    (array([0.0455, 0.0044]), array([0.0087, 0.0001]))
    """
    counts, beta = checks.each(checks.whole, "steps", steps), checks.positive("beta", beta)
    order = Trotter(order=order).order
    time = beta if time is None else checks.real("time", time)
    tau = 2 * beta if tau is None else checks.positive("tau", tau)
    problem = as_problem(problem)
    blocks = problem.split(keep_order)
    constant, size = blocks.terms.constant, blocks.terms.one_norm
    if beta * size > _MOST_EXPONENT * min(counts):
        raise ValueError(
            f"beta / steps must be at most {_MOST_EXPONENT / size:.3g}, or the non-unitary product "
            f"overflows, got beta={beta:g} and steps={min(counts)}. Use more steps."
        )
    dense = Dense.of(blocks, problem.start, whole_space=True)
    levels = dense.spectrum[0]
    e0s = levels[:1] if e0 is None else np.array(checks.each(checks.real, "e0", e0)) - constant
    grid = time_grid([beta], tau, (-size, size), (e0s.min(), e0s.max()), tolerance=_TOLERANCE)
    _require_quick(dense, len(grid.signed_times), counts, order, len(e0s))

    table = np.empty((3, len(counts), len(e0s)))
    for row, count in enumerate(counts):
        evolved = np.linalg.matrix_power(dense.step([time / count], order)[0], count)
        table[0, row] = _norm(evolved - dense.function(np.exp(-1j * time * levels)))
        table[1, row] = _product_errors(dense, count, order, beta, e0s)
        table[2, row] = _integral_errors(dense, count, order, beta, e0s, grid)
    shaped = table.reshape(3, *np.shape(steps), *np.shape(e0))
    real_time, product, integral = shaped if shaped.ndim > 1 else shaped.tolist()
    used = e0s + constant
    return OperatorErrors(real_time, product, integral, used if np.ndim(e0) else used.item())


def _product_errors(
    dense: Dense, steps: int, order: int, beta: float, e0s: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Take the error where the exact operator has norm 1. Any other E0 only scales it."""
    levels = dense.spectrum[0]
    step = dense.step([-1j * beta / steps], order)[0] * np.exp(beta * levels[0] / steps)
    exact = dense.function(np.exp(-beta * (levels - levels[0])))
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        error = _norm(np.linalg.matrix_power(step, steps) - exact)
        return np.exp(np.log(error) + beta * (e0s - levels[0]))


def _integral_errors(
    dense: Dense, steps: int, order: int, beta: float, e0s: NDArray[np.float64], grid: TimeGrid
) -> list[float]:
    times, weights = grid.signed_times, signed_weights(grid.weights(beta, e0s))
    sums = np.zeros((len(e0s), len(dense), len(dense)), complex)
    chunk = max(1, _CHUNK_NUMBERS // len(dense) ** 2)
    for first in range(0, len(times), chunk):
        some = slice(first, first + chunk)
        evolved = np.linalg.matrix_power(dense.step(times[some] / steps, order), steps)
        sums += np.tensordot(weights[:, some], evolved, 1)
    gains = response(dense.spectrum[0] - e0s[:, None], beta, grid.tau)
    return [_norm(total - dense.function(gain)) for total, gain in zip(sums, gains, strict=True)]


def _norm(matrix: NDArray[np.complex128]) -> float:
    return float(np.linalg.norm(matrix, 2)) if np.isfinite(matrix).all() else math.inf


def _require_quick(dense: Dense, n_times: int, counts: list[int], order: int, n_e0: int) -> None:
    """Refuse work that, judged by its sizes, would keep one core busy for minutes."""
    products = sum(1.5 * math.log2(count) for count in counts)
    passes = len(counts) * (order * len(dense.factors) + n_e0)
    seconds = n_times * len(dense) ** 2 * (2e-10 * len(dense) * products + 6e-9 * passes)
    if seconds > _MOST_SECONDS:
        raise TooLargeError(
            f"The operator norms need {n_times * len(counts)} evolutions of {len(dense)} by "
            f"{len(dense)} matrices, about {seconds:.0f} s, above the limit of {_MOST_SECONDS} s. "
            "Use fewer qubits or fewer values of steps and e0, or task_errors, which follows "
            "only the start."
        )
