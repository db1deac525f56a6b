"""Random problems for the engine, and slow answers from Kronecker products."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import expm_multiply

from pennylane_qcmc.engine import Simulator, Terms

PAULIS = {
    (0, 0): [[1, 0], [0, 1]],
    (1, 0): [[0, 1], [1, 0]],
    (1, 1): [[0, -1j], [1j, 0]],
    (0, 1): [[1, 0], [0, -1]],
}


def terms_of(words):
    x, z, coefficients = zip(*words, strict=True) if words else ([], [], [])
    return Terms(np.array(x, np.int64), np.array(z, np.int64), np.array(coefficients, float))


def word_matrix(n, x, z):
    factors = [np.array(PAULIS[x >> k & 1, z >> k & 1], complex) for k in reversed(range(n))]
    halves = (reduce(np.kron, half, np.eye(1)) for half in (factors[: n // 2], factors[n // 2 :]))
    return sparse.kron(*map(sparse.csr_array, halves), format="csr")


def matrix(n, words):
    zero = sparse.csr_array((2**n, 2**n), dtype=complex)
    return sum((c * word_matrix(n, x, z) for x, z, c in words), zero)


def commute(a, b):
    return (a[0] & b[1] ^ a[1] & b[0]).bit_count() % 2 == 0


def random_words(rng, n, count, real=False):
    words = []
    while len(words) < count:
        x, z = (int(mask) for mask in rng.integers(2**n, size=2) * (rng.random(2) < 0.8))
        if not (real and (x & z).bit_count() % 2):
            words.append((x, z, rng.normal()))
    return words


def commuting_blocks(words):
    blocks = []
    for word in words:
        fitting = [block for block in blocks if all(commute(word, other) for other in block)]
        if fitting:
            fitting[0].append(word)
        else:
            blocks.append([word])
    return blocks


def random_state(rng, n, real=False, support=None):
    state = rng.normal(size=2**n) + (0 if real else 1j * rng.normal(size=2**n))
    if support is not None:
        state[rng.permutation(2**n)[support:]] = 0
    return state / np.linalg.norm(state)


@dataclass
class Case:
    n: int
    blocks: list
    state: np.ndarray

    @property
    def words(self):
        return [word for block in self.blocks for word in block]

    @property
    def block_starts(self):
        return np.cumsum([0, *map(len, self.blocks)])

    def simulator(self, memory_limit=10**9, **options):
        indices = np.flatnonzero(self.state)
        problem = self.n, terms_of(self.words), self.block_starts, indices, self.state[indices]
        return Simulator(*problem, memory_limit=memory_limit, **options)

    def evolved(self, times, steps, order=2):
        if steps is None:
            hamiltonian = matrix(self.n, self.words)
            return np.array([expm_multiply(-1j * t * hamiltonian, self.state + 0j) for t in times])
        sweep = [(word_matrix(self.n, x, z), c) for x, z, c in self.words]
        states = np.repeat(self.state[:, None], len(times), axis=1)
        for word, c in (sweep if order == 1 else sweep + sweep[::-1]) * steps:
            angles = c * np.asarray(times) / (steps * order)
            states = np.cos(angles) * states - 1j * np.sin(angles) * (word @ states)
        return states.T


def random_case(seed, n, count, real=False, support=None):
    rng = np.random.default_rng(seed)
    blocks = commuting_blocks(random_words(rng, n, count, real))
    return Case(n, blocks, random_state(rng, n, real, support))


def bonds(n):
    return [1 << k | 1 << (k + 1) % n for k in range(n)]


def ising(n):
    rng = np.random.default_rng(n)
    blocks = [
        [(0, bond, -rng.uniform(0.5, 1.5)) for bond in bonds(n)],
        [(1 << k, 0, -rng.uniform(0.5, 1.5)) for k in range(n)],
    ]
    return Case(n, blocks, np.full(2**n, 2 ** (-n / 2)))


def heisenberg(n):
    couplings = list(zip(bonds(n), np.random.default_rng(n).uniform(0.5, 1.5, n), strict=True))
    blocks = [[(x * b, z * b, c) for b, c in couplings] for x, z in [(1, 0), (1, 1), (0, 1)]]
    return Case(n, blocks, reduce(np.kron, [np.array([0, 1, -1, 0]) / np.sqrt(2)] * (n // 2)))


def hopping(n, particles, flux=0.0):
    """A ring whose blocks conserve the number of particles, though its terms do not."""
    rng = np.random.default_rng(n)
    blocks = [[(0, bond, rng.normal()) for bond in bonds(n)]]
    for bond in bonds(n):
        c, low = rng.normal(), bond & -bond
        blocks.append([(bond, 0, c), (bond, bond, c)])
        if flux:
            blocks.append([(bond, low, flux), (bond, bond ^ low, -flux)])
    return Case(n, blocks, 1.0 * (np.arange(2**n) == 2**particles - 1))
