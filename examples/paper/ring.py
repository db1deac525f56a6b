"""Ground-state errors of the Ising ring at the paper's settings, and its printed table."""

import math
from functools import cache

import numpy as np

import pennylane_qcmc as qcmc

from .free_fermions import Ring

LAM, BETA, TAU, SUBSPACE = 1.2, 3.0, 6.0, 8

#: Table 1 of the paper, for 20 spins. By Trotter steps: the error and the steps of phase
#: estimation, first for the plain method and then with the subspace.
PRINTED = {
    10: (2.0e-2, 2.4e3, 2.5e-3, 5.3e4),
    20: (5.1e-3, 1.9e4, 4.6e-4, 7.0e5),
    30: (2.0e-3, 7.9e4, 9.4e-5, 7.5e6),
    40: (9.1e-4, 2.5e5, 2.8e-5, 4.6e7),
}


def printed_factor(spins):
    """Return the paper's fit for a, where phase estimation's error is a dt^2."""
    return 0.228605 * spins + 0.132962


def phase_estimation_steps(error, factor):
    """Return the steps that fill a time pi / error, each of length sqrt(error / factor)."""
    return math.pi * math.sqrt(factor) / error**1.5


def engine_errors(spins, steps):
    """Return the plain error and the subspace's, from the state vector."""
    result = qcmc.ground_state(
        qcmc.ising(spins, LAM),
        beta=BETA,
        tau=TAU,
        subspace=SUBSPACE,
        evolution=qcmc.Trotter(steps, order=1),
    )
    return _errors(result.data, spins)


@cache
def free_fermion_errors(spins, steps):
    """Return the same two errors, from correlations that are handed to the package."""
    times, frequencies, e0_range = _grid(spins)
    overlap, energy = Ring(spins, LAM).correlations(times, steps)
    data = qcmc.Correlations.from_matrices(
        times, overlap, energy, beta=BETA, tau=TAU, frequencies=frequencies, e0_range=e0_range
    )
    return _errors(data, spins)


def truncated_subspace_error(spins, steps):
    """Return the subspace's error by the paper's own rule: drop overlaps below 1e-10."""
    ring, (times, _, e0_range) = Ring(spins, LAM), _grid(spins)
    matrices = ring.correlations(times, steps)
    betas = BETA * np.arange(1, SUBSPACE + 1) / SUBSPACE
    kernels = np.array([qcmc.bounds.kernel(times, beta, TAU) for beta in betas])
    lowest = math.inf
    for e0 in np.arange(*e0_range, 0.02):
        weights = (times[1] - times[0]) * kernels * np.exp(1j * e0 * times)
        overlap, energy = ((weights.conj() @ matrix @ weights.T).real for matrix in matrices)
        norms, vectors = np.linalg.eigh(overlap)
        whiten = vectors[:, norms > 1e-10] / np.sqrt(norms[norms > 1e-10])
        lowest = np.linalg.eigvalsh(whiten.T @ energy @ whiten).min(initial=lowest)
    return lowest - ring.ground_energy


def _grid(spins):
    """Return times on which no filter aliases, the circuit's frequencies and the range of E0."""
    frequencies = (-2 * spins, 2 * spins)
    e0_range = (-1.4 * spins - 2, -LAM * spins + 2)
    # A filter repeats every 2 pi / dt. The widest has fallen to exp(-14) this far from its centre.
    margin = 14 * SUBSPACE / BETA
    step = 2 * np.pi / (frequencies[1] - e0_range[0] + margin)
    count = math.ceil(5 * TAU / step)
    return step * np.arange(-count, count + 1), frequencies, e0_range


def _errors(data, spins):
    exact = Ring(spins, LAM).ground_energy
    return tuple(data.ground_state(subspace=size).value - exact for size in (1, SUBSPACE))
