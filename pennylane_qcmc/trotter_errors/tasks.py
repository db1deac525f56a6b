"""The errors of three tasks run with one circuit depth: real time, imaginary time, ground state."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import checks, engine
from pennylane_qcmc.memory import memory_limit
from pennylane_qcmc.planning.evolutions import Trotter
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.solvers.ground import ground_state
from pennylane_qcmc.solvers.imaginary import imaginary_time
from pennylane_qcmc.trotter_errors.dense import Dense

_BETAS = 49
_LEAST_TIMES, _TIMES_PER_PERIOD = 129, 8


@dataclass(frozen=True, eq=False, kw_only=True)
class TaskErrors:
    """The paper's errors in energy, in the Hamiltonian's units, and the curves behind them.

    Attributes:
        real_time: eps_R, the mean size of the error in <H>(t, -t) for t from 0 to beta. H is
            without its identity term here.
        imaginary_time: eps_I, the mean size of the error in <H>(b) for b from 0 to beta, with
            E0 at the ground-state energy. It holds the Gaussian's error too.
        ground_state: eps_G, the least energy over E0 minus the ground-state energy.
        subspace: eps_G with subspace diagonalisation.
        ground_energy: The lowest level that the start overlaps.
        overlap: The start's weight in that level.
        correlations: <H>(t, -t) at ``times``: a row with Trotter error, then the exact row.
        energies: <H>(b) at ``betas``, in the same two rows.
    """

    real_time: float
    imaginary_time: float
    ground_state: float
    subspace: float
    ground_energy: float
    overlap: float
    times: NDArray[np.float64] = field(repr=False)
    correlations: NDArray[np.complex128] = field(repr=False)
    betas: NDArray[np.float64] = field(repr=False)
    energies: NDArray[np.float64] = field(repr=False)


def task_errors(
    problem: Any,
    steps: int,
    *,
    beta: float,
    order: int = 2,
    keep_order: bool = False,
    tau: float | None = None,
    subspace: int = 8,
) -> TaskErrors:
    """Return the paper's eps_R, eps_I and eps_G, without shot noise.

    The start may reach at most 2048 basis states: 11 spins, or more qubits under a symmetry.

    Args:
        problem: A ``Problem``, a Hamiltonian, or a PySCF molecule or SCF object.
        steps: The Trotter steps for every time. ``order`` and ``keep_order`` are as for
            ``Trotter``.
        beta: The longest real and imaginary time, the paper's T.
        tau: The width of the Gaussian; by default 2 beta.
        subspace: The number of filters for the last error.

    >>> import pennylane_qcmc as qcmc
    >>> errors = task_errors(qcmc.ising(10, 1.2), 20, order=1, beta=3)
    >>> round(errors.real_time, 1), round(errors.imaginary_time, 3), round(errors.ground_state, 4)
    (2.0, 0.011, 0.0019)
    """
    evolution = Trotter(checks.whole("steps", steps), order, keep_order=keep_order)
    beta, subspace = checks.positive("beta", beta), checks.whole("subspace", subspace)
    tau = 2 * beta if tau is None else checks.positive("tau", tau)
    problem = as_problem(problem)
    # Without this, the solver would be free to take another of the guessed starts.
    problem = problem.starting_from(problem.start)
    blocks = problem.split(keep_order)
    dense, constant = Dense.of(blocks, problem.start), blocks.terms.constant
    lowest, part = dense.ground
    reached = dense.components != 0
    levels, weights = dense.spectrum[0][reached], np.abs(dense.components[reached]) ** 2

    options: dict[str, Any] = {"tau": tau, "evolution": evolution, "progress": False}
    found = ground_state(problem, beta=beta, subspace=subspace, **options)
    betas = np.linspace(0, beta, _BETAS)
    damped = weights * np.exp(-2 * np.outer(betas, levels - lowest))
    filtered = imaginary_time(problem, problem, betas, e0=lowest + constant, **options)
    energies = np.array([filtered.value, constant + damped @ levels / damped.sum(axis=1)])

    periods = beta * (levels[-1] - lowest) / np.pi
    times = np.linspace(0, beta, max(_LEAST_TIMES, math.ceil(_TIMES_PER_PERIOD * periods)))
    exact = np.exp(-2j * np.outer(times, levels)) @ (weights * levels)
    correlations = np.array([_correlation(blocks, problem.start, evolution, times), exact])
    correlations *= np.exp(2j * lowest * times)
    return TaskErrors(
        real_time=_mean_distance(correlations),
        imaginary_time=_mean_distance(energies),
        ground_state=found.data.ground_state(subspace=1).value - constant - lowest,
        subspace=found.value - constant - lowest,
        ground_energy=lowest + constant,
        overlap=float(np.vdot(part, part).real),
        times=times,
        correlations=correlations,
        betas=betas,
        energies=energies,
    )


def _correlation(
    blocks: Blocks, start: Start, evolution: Trotter, times: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """Return <psi| U(-t)^dag H U(t) |psi>, with no identity term in H or U."""
    terms = engine.Terms(*blocks.terms.masks(), blocks.terms.coefficients)
    simulator = engine.Simulator(
        start.n_qubits, terms, blocks.starts, *start.sparse(), memory_limit=memory_limit()
    )
    states = simulator.evolve(np.append(times, -times), evolution.steps, evolution.order)
    forward = np.arange(len(times))
    return simulator.pair_values(states, [terms], forward + len(times), forward)[:, 0]


def _mean_distance(curves: NDArray[np.inexact]) -> float:
    return float(np.trapezoid(np.abs(curves[0] - curves[1])) / (curves.shape[1] - 1))
