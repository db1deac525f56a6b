"""Slow, obviously right oracles on dense matrices. They share no code with the package."""

from functools import reduce

import numpy as np
import pennylane as qp
from scipy.linalg import expm
from scipy.special import erfc

PAULI = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}


def matrix(terms):
    """The matrix of (label, coefficient) pairs, first letter most significant."""
    return sum(value * reduce(np.kron, [PAULI[p] for p in label]) for label, value in terms)


def matrix_of(pauli_sum):
    """The matrix of one of the package's Pauli sums, from its labels."""
    pairs = zip(pauli_sum.labels(), pauli_sum.coefficients, strict=True)
    return matrix([("I" * pauli_sum.n_qubits, pauli_sum.constant), *pairs])


def operator(terms):
    """The PennyLane operator of (label, coefficient) pairs."""
    words = [qp.pauli.string_to_pauli_word(label) for label, _ in terms]
    return qp.dot([value for _, value in terms], words)


def random_terms(rng, n_qubits, n_terms):
    labels = ["".join(rng.choice(list("IXYZ"), n_qubits)) for _ in range(n_terms)]
    return [(label, float(rng.normal())) for label in labels]


def random_state(rng, n_qubits):
    state = rng.normal(size=2**n_qubits) + 1j * rng.normal(size=2**n_qubits)
    return state / np.linalg.norm(state)


def trotter(blocks, time, steps, order):
    """The product formula for block matrices, the first acting first."""
    sweep = list(blocks) if order == 1 else [block / 2 for block in [*blocks, *blocks[::-1]]]
    step = reduce(
        lambda u, block: expm(-1j * time / steps * block) @ u, sweep, np.eye(len(sweep[0]))
    )
    return np.linalg.matrix_power(step, steps)


def expectation(observable, state):
    return (np.vdot(state, observable @ state) / np.vdot(state, state)).real


def imaginary_time(hamiltonian, observable, state, beta):
    """<O>(beta) with the exact exp(-beta H)."""
    levels, vectors = np.linalg.eigh(hamiltonian)
    damped = np.exp(-beta * (levels - levels[0])) * (vectors.conj().T @ state)
    return expectation(observable, vectors @ damped)


def filtered(hamiltonian, state, beta, tau, e0):
    """G(H - e0) state, from the closed form of G."""
    levels, vectors = np.linalg.eigh(hamiltonian)
    omega = levels - e0
    gain = sum(
        np.exp(sign * beta * omega) * erfc((beta + sign * omega * tau**2) / (2**0.5 * tau)) / 2
        for sign in (1, -1)
    )
    return vectors @ (gain * (vectors.conj().T @ state))


def integrated(evolve, state, beta, tau, e0, cutoff=None, points=1200):
    """The integral of g(t) exp(i e0 t) evolve(t) state over |t| < cutoff, by Gauss-Legendre."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    cutoff = 7 * tau if cutoff is None else cutoff
    times = nodes * cutoff
    g = beta / np.pi / (beta**2 + times**2) * np.exp(-(beta**2 + times**2) / (2 * tau**2))
    factors = cutoff * weights * g * np.exp(1j * e0 * times)
    return sum(factor * (evolve(t) @ state) for factor, t in zip(factors, times, strict=True))
