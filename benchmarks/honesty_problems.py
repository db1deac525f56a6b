"""Two families of random problems for ``honesty.py``, each with its dense spectrum."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import pennylane as qp

import pennylane_qcmc as qcmc

Terms = list[tuple[str, float]]
Rng = np.random.Generator

#: The least and the most that the lowest overlapped level holds of the start.
WEIGHTS = 0.005, 0.99
_PAULIS = {"I": np.eye(2), "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}


def matrix(terms: Terms) -> np.ndarray:
    """Return a sum of Pauli words as a dense matrix."""
    return sum(size * reduce(np.kron, [_PAULIS[p] for p in word], 1) for word, size in terms)


def operator(terms: Terms) -> qp.operation.Operator:
    """Return a sum of Pauli words as PennyLane has it."""
    words = [qp.pauli.string_to_pauli_word(word) for word, _ in terms]
    return qp.dot([size for _, size in terms], words)


@dataclass(frozen=True, eq=False)
class Case:
    """A Hamiltonian, a start and an observable."""

    terms: Terms
    state: np.ndarray
    observable: Terms

    @property
    def qubits(self) -> int:
        """The number of qubits."""
        return len(self.terms[0][0])

    @property
    def problem(self) -> qcmc.Problem:
        """What the solvers are given."""
        (places,) = np.nonzero(self.state)
        bits = [int(bit) for bit in f"{places[0]:0{self.qubits}b}"]
        start = bits if len(places) == 1 else self.state
        return qcmc.Problem(operator(self.terms), start, wires=range(self.qubits))

    @cached_property
    def eigen(self) -> tuple[np.ndarray, np.ndarray]:
        """All energies and eigenvectors."""
        return np.linalg.eigh(matrix(self.terms))

    @cached_property
    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct levels that the start overlaps, and its weight in each."""
        energies, vectors = self.eigen
        group = np.cumsum(np.diff(energies, prepend=-np.inf) > 1e-8) - 1
        weights = np.bincount(group, np.abs(vectors.conj().T @ self.state) ** 2)
        held = weights > 1e-18
        return (np.bincount(group, energies) / np.bincount(group))[held], weights[held]

    def value(self, beta: float) -> float:
        """Return the observable in imaginary time."""
        energies, vectors = self.eigen
        amplitudes = vectors.conj().T @ self.state
        amplitudes[energies < self.levels[0][0] - 1e-8] = 0
        state = vectors @ (amplitudes * np.exp(-beta * np.maximum(energies - self.levels[0][0], 0)))
        return float((state.conj() @ matrix(self.observable) @ state / (state.conj() @ state)).real)


def words(rng: Rng) -> Case:
    """Random Pauli words; or a classical model in weak fields, which has close levels."""
    n, kind = int(rng.integers(3, 9)), rng.integers(3)

    def word(letters: str, most: int) -> str:
        places = rng.choice(n, rng.integers(1, most + 1), replace=False)
        return _word(n, {int(place): rng.choice(list(letters)) for place in places})

    terms = [(word("XYZ", 3), rng.normal() * 0.6) for _ in range(2 * n + 1)]
    if kind:
        field = _log_uniform(rng, 0.03, 0.5)
        terms = [(_word(n, {q: "Z", q + 1: "Z"}), rng.uniform(-1, 1)) for q in range(n - 1)]
        terms += [(_word(n, {q: "X"}), field * rng.uniform(0.5, 1)) for q in range(n)]
        terms += [(word("Z", 1), rng.normal() * (0.5 if kind == 1 else 0.02)) for _ in range(n)]
    style, state = rng.integers(3), _product(rng.uniform(0, np.pi, n), rng.uniform(0, 6.3, n))
    if style == 0:
        lowest = np.argsort(matrix(terms).diagonal().real)[: 2 * n]
        state = np.eye(2**n)[rng.choice(lowest)]
    elif style == 1:
        ground, weight = np.linalg.eigh(matrix(terms))[1][:, 0], _log_uniform(rng, *WEIGHTS)
        weight = weight if rng.random() < 0.5 else rng.uniform(0.3, WEIGHTS[1])
        rest = rng.normal(size=2**n) + 1j * rng.normal(size=2**n)
        rest -= ground * np.vdot(ground, rest)
        state = weight**0.5 * ground + (1 - weight) ** 0.5 * rest / np.linalg.norm(rest)
    return Case(terms, state, terms if rng.random() < 0.25 else [(word("XZ", 2), 1.0)])


def lattices(rng: Rng) -> Case:
    """Disordered spin rings of any energy scale, from Neel, domain-wall and tilted starts."""
    n, scale = int(rng.integers(3, 9)), _log_uniform(rng, 0.3, 3)
    couplings = {"X": rng.choice([0, 0.3, 1]), "Y": rng.choice([0, 0.3, 1]), "Z": rng.normal()}
    disorder, further = rng.choice([0, 0.05, 0.5]), rng.choice([0, 0, 0.5])
    terms = [
        (_word(n, {q: axis, (q + step) % n: axis}), size * factor * (1 + disorder * rng.normal()))
        for step, factor in ((1, 1), (2, further * (n > 4)))
        for q in range(n - (rng.random() < 0.5))
        for axis, size in couplings.items()
    ]
    for axis in "XZ":
        field = rng.choice([0, 0.05, 0.3, 1.2])
        terms += [(_word(n, {q: axis}), field * (1 + disorder * rng.normal())) for q in range(n)]
    pattern = [np.arange(n) % 2, np.arange(n) < n // 2, np.ones(n)][rng.integers(3)]
    tilt = rng.choice([0, 0.2, 0.8]) * rng.normal(size=n)
    state = _product(np.pi * pattern + tilt, np.zeros(n)).round(14)
    axis = rng.choice(list("XZ"))
    observable = [(_word(n, {q: axis}), (-1) ** q / n) for q in range(n)]
    observable = observable if rng.random() < 0.5 else [(_word(n, {0: axis, 1: axis}), 1.0)]
    return Case([(word, scale * size) for word, size in terms if size], state, observable)


def drawn(family: Callable[[Rng], Case], rng: Rng) -> Case:
    """Return the first case of a family whose lowest level has a weight within ``WEIGHTS``."""
    while True:
        case = family(rng)
        if WEIGHTS[0] <= case.levels[1][0] <= WEIGHTS[1]:
            return case


def with_close_levels(family: Callable[[Rng], Case], rng: Rng) -> Case:
    """Return an easy case of a family, with one more spin whose weak field splits every level."""
    case = drawn(family, rng)
    field, weight = _log_uniform(rng, 1e-3, 2e-2), _log_uniform(rng, 0.02, 0.8)
    while not (
        5 <= case.qubits <= 7 and case.levels[1][0] >= 0.15 and np.diff(case.levels[0])[0] >= 0.1
    ):
        case = drawn(family, rng)
    n, state = case.qubits, np.kron(case.state, np.sqrt([weight, 1 - weight]))
    terms = [(word + "I", size) for word, size in case.terms]
    terms += [(_word(n + 1, {n: "Z"}), -field), (_word(n + 1, {0: "Z", n: "X"}), field / 3)]
    return Case(terms, state, terms)


def _word(n: int, letters: dict[int, str]) -> str:
    return "".join(letters.get(qubit, "I") for qubit in range(n))


def _product(polar: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    return reduce(
        np.kron, np.column_stack([np.cos(polar / 2), np.exp(1j * azimuth) * np.sin(polar / 2)])
    )


def _log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
