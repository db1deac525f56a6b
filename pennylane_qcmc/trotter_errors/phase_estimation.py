"""The Trotter error of quantum phase estimation, and the circuit depth that follows from it."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq

from pennylane_qcmc import checks
from pennylane_qcmc.planning.evolutions import Trotter
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.trotter_errors.dense import Dense

# The least phase that stands well clear of the round-off in a Trotter step.
_LEAST_PHASE = 1e-13
_STRIDE = math.log(4)


def phase_estimation_error(
    problem: Any, time_step: float, *, order: int = 2, keep_order: bool = False
) -> float:
    """Return how far the energy that phase estimation measures is from the ground-state energy.

    It measures a level of the effective Hamiltonian i ln S(dt) / dt, where S is one Trotter step:
    the level that holds most of the lowest state that the start overlaps. Round-off adds about
    1e-15 / ``time_step``.

    >>> import pennylane_qcmc as qcmc
    >>> round(phase_estimation_error(qcmc.ising(6, 1.2), 0.01, order=1) / 0.01**2, 2)
    1.49
    """
    time_step, order = checks.positive("time_step", time_step), Trotter(order=order).order
    return _error(_dense(problem, keep_order), time_step, order)


def phase_estimation_steps(
    problem: Any, error: float, *, order: int = 2, keep_order: bool = False
) -> int:
    """Return the Trotter steps that phase estimation needs for an ``error`` in the energy.

    As in the paper, it evolves for a time pi / error, in steps at which ``phase_estimation_error``
    reaches ``error``. A step is never so long that the spectrum wraps round the unit circle.

    >>> import pennylane_qcmc as qcmc
    >>> f"{phase_estimation_steps(qcmc.ising(6, 1.2), 1e-3, order=1):.1e}"
    '1.2e+05'
    """
    error, order = checks.positive("error", error), Trotter(order=order).order
    dense = _dense(problem, keep_order)
    duration, width = math.pi / error, float(np.ptp(dense.spectrum[0]))
    longest = math.log(min(duration, 2 * math.pi / width) if width else duration)

    @cache
    def excess(log_step: float) -> float:
        step = math.exp(log_step)
        if step * error < _LEAST_PHASE:
            raise ValueError(
                f"error must be large enough to tell from round-off in one Trotter step, got "
                f"{error:g}. Take a larger one and scale the steps as error**-1.5."
            )
        return math.log(max(_error(dense, step, order) / error, 1e-300))

    # The search comes from short steps, since the error of a long one can vanish by accident.
    short = longest - 3 * _STRIDE
    while excess(short) > 0:
        short -= _STRIDE
    while excess(long := min(short + _STRIDE, longest)) <= 0:
        if long == longest:
            return max(1, math.ceil(duration / math.exp(longest) - 1e-9))
        short = long
    return math.ceil(duration / math.exp(brentq(excess, short, long, xtol=1e-4)))


def _dense(problem: Any, keep_order: bool) -> Dense:
    problem = as_problem(problem)
    return Dense.of(problem.split(keep_order), problem.start)


def _error(dense: Dense, time_step: float, order: int) -> float:
    energy, ground = dense.ground
    step = dense.step([time_step], order)[0] * np.exp(1j * energy * time_step)
    # A unitary shares its eigenvectors with this Hermitian matrix, which is quicker to solve.
    vectors = np.linalg.eigh(1j * (step - step.conj().T))[1]
    nearest = vectors[:, np.abs(ground.conj() @ vectors).argmax()]
    return abs(float(np.angle(np.vdot(nearest, step @ nearest)))) / time_step
