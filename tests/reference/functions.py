"""Thermal averages and spectra from dense matrices, and of the Ising ring from free fermions."""

import numpy as np
import pennylane as qp


def matrix(operator, problem):
    if isinstance(operator, qp.fermi.FermiWord | qp.fermi.FermiSentence):
        operator = qp.jordan_wigner(operator)
    return qp.matrix(operator, problem.wires)


def state_functions(levels, temperatures):
    temperatures = np.array(temperatures, float)
    weights = np.exp(-(levels - levels.min()) / temperatures[:, None])
    free = levels.min() - temperatures * np.log(weights.sum(axis=1))
    weights /= weights.sum(axis=1, keepdims=True)
    energy = weights @ levels
    return weights, {
        "energy": energy,
        "heat_capacity": (weights * (levels - energy[:, None]) ** 2).sum(axis=1) / temperatures**2,
        "free_energy": free,
        "entropy": (energy - free) / temperatures,
    }


def gibbs(problem, observables, temperatures, keep=lambda bits: True):
    """Return the values by temperature and observable, and the functions of state."""
    n = problem.n_qubits
    kept = [index for index in range(2**n) if keep([int(bit) for bit in f"{index:0{n}b}"])]
    within = np.ix_(kept, kept)
    levels, vectors = np.linalg.eigh(matrix(problem.hamiltonian, problem)[within])
    means = [np.diag(vectors.conj().T @ matrix(o, problem)[within] @ vectors) for o in observables]
    weights, functions = state_functions(levels, temperatures)
    return weights @ np.real(means).T, functions


def ring_levels(n, lam):
    """Return every level of the Ising ring: two sets of modes, each with its own parity."""
    coupling, levels = 2 - lam, []
    filled = np.arange(2**n)[:, None] >> np.arange(n) & 1
    for odd in (0, 1):
        momenta = np.pi * (2 * np.arange(n) + 1 - odd) / n
        modes = 2 * np.hypot(lam - coupling * np.cos(momenta), coupling * np.sin(momenta))
        if odd:
            modes[0] = 2 * (lam - coupling)
        levels.append((filled[filled.sum(axis=1) % 2 == odd] - 0.5) @ modes)
    return np.concatenate(levels)


def broadened(levels, weights, energies, width):
    peaks = np.exp(-((np.subtract.outer(energies, levels) / width) ** 2) / 2)
    return peaks @ weights / (width * np.sqrt(2 * np.pi))


def spectrum(problem, operator, energies, width):
    levels, vectors = np.linalg.eigh(matrix(problem.hamiltonian, problem))
    amplitudes = vectors.conj().T @ problem.start.vector()
    if operator is not None:
        levels = levels - levels[np.abs(amplitudes) > 1e-7].min()
        ground = vectors @ (amplitudes * (np.abs(levels) < 1e-9))
        amplitudes = vectors.conj().T @ matrix(operator, problem) @ ground / np.linalg.norm(ground)
    return broadened(levels, np.abs(amplitudes) ** 2, energies, width)


def green(problem, a, b=None, times=(), frequencies=()):
    """Return the values at the times and then at the frequencies."""
    levels, vectors = np.linalg.eigh(matrix(problem.hamiltonian, problem))
    amplitudes = vectors.conj().T @ problem.start.vector()
    levels = levels - levels[np.abs(amplitudes) > 1e-7].min()
    ground = vectors @ (amplitudes * (np.abs(levels) < 1e-9))
    bra, ket = (vectors.conj().T @ matrix(o, problem) @ ground for o in (a, a if b is None else b))
    weights = bra.conj() * ket / np.vdot(ground, ground)
    levels, weights = levels[np.abs(weights) > 1e-14], weights[np.abs(weights) > 1e-14]
    by_time = np.exp(-np.outer(times, levels)) @ weights
    return np.append(by_time, 1 / np.subtract.outer(1j * np.array(frequencies), levels) @ weights)
