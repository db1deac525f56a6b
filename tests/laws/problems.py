"""Families of small random problems, each with its dense spectrum."""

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
        return len(self.terms[0][0])

    def problem(self, *, scale=1.0, wires=None, start=True) -> qcmc.Problem:
        """Return what the solvers are given, in some units and with the wires in some order."""
        wires = list(wires or range(self.qubits))
        state = self.in_order(self.state, wires)
        (places,) = np.nonzero(state)
        bits = [int(bit) for bit in f"{places[0]:0{self.qubits}b}"]
        given = (bits if len(places) == 1 else state) if start else None
        return qcmc.Problem(scale * operator(self.terms), given, wires=wires)

    def in_order(self, vector, wires) -> np.ndarray:
        return vector.reshape([2] * self.qubits).transpose(wires).ravel()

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

    def evolved(self, beta: float) -> np.ndarray:
        """Return the normalised start after an imaginary time, which may be infinite."""
        energies, vectors = self.eigen
        heights = energies - self.levels[0][0]
        factors = np.exp(-beta * np.maximum(heights, 1e-8)) * (heights > 1e-8)
        state = vectors @ ((factors + (np.abs(heights) <= 1e-8)) * (vectors.conj().T @ self.state))
        return state / np.linalg.norm(state)

    def value(self, beta: float) -> float:
        """Return the observable in imaginary time."""
        state = self.evolved(beta)
        return float(np.vdot(state, matrix(self.observable) @ state).real)


def words(n: int, rng: Rng) -> Case:
    """Random Pauli words; or a classical model in weak fields, which has close levels."""
    kind = rng.integers(3)

    def word(letters: str, most: int) -> str:
        places = rng.choice(n, rng.integers(1, min(n, most) + 1), replace=False)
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


def lattices(n: int, rng: Rng) -> Case:
    """Disordered spin rings of any energy scale, from Neel, domain-wall and tilted starts."""
    scale = _log_uniform(rng, 0.3, 3)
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


def magnets(n: int, rng: Rng) -> Case:
    """XXZ chains in a field, whose ground state may have any magnetisation."""
    hopping, field = rng.uniform(0.4, 1), rng.uniform(0, 2)
    couplings = {"X": hopping, "Y": hopping, "Z": rng.choice([0, 1]) * rng.normal() / 2}
    terms = [
        (_word(n, {q: axis, q + 1: axis}), size)
        for q in range(n - 1)
        for axis, size in couplings.items()
    ]
    terms += [(_word(n, {q: "Z"}), field + rng.normal() / 2) for q in range(n)]
    state = np.eye(2**n)[rng.integers(2**n)]
    return Case([term for term in terms if term[1]], state, [(_word(n, {0: "Z"}), 1.0)])


def structured(n: int, rng: Rng) -> Case:
    """Commuting, polarised and ordered models, from eigenstates and other starts with symmetry."""

    def bonds(pair: str, sizes) -> Terms:
        sizes = np.broadcast_to(sizes, n - 1)
        return [(_word(n, {q: pair[0], q + 1: pair[1]}), sizes[q]) for q in range(n - 1)]

    def fields(axis: str, sizes) -> Terms:
        return [(_word(n, {q: axis}), size) for q, size in enumerate(np.broadcast_to(sizes, n))]

    sign, stars = rng.choice([-1.0, 1.0]), ({q - 1: "Z", q: "X", q + 1: "Z"} for q in range(n))
    exchange = bonds("XX", sign) + bonds("YY", sign) + bonds("ZZ", sign)
    terms = [
        bonds("ZZ", rng.normal(size=n - 1)) + fields("Z", rng.normal(size=n)),
        [(_word(n, star), -rng.uniform(0.5, 1)) for star in stars],
        exchange + fields("Z", rng.choice([0.3, 3])),
        bonds("XY", 0.7) + bonds("YX", -0.7) + fields("Z", rng.normal(size=n)),
        bonds("ZZ", -1.0) + fields("X", rng.choice([0.05, 0.3, 1, 20])),
        fields("X", rng.normal(size=n)),
    ][rng.integers(6)]
    terms += [("I" * n, rng.choice([-70.0, 5.0]))] * (rng.random() < 0.3)
    states, basis = np.linalg.eigh(matrix(terms))[1].T, np.eye(2**n)
    other = states[rng.integers(1, 2**n)]
    starts = states[0], other, 0.8 * states[0] + 0.6 * other, basis[-1], rng.choice(basis)
    state = (*starts, basis.sum(axis=0) / 2 ** (n / 2))[rng.integers(6)]
    observables = [
        [(_word(n, {0: "X"}), 1.0)],
        fields("Z", (-1.0) ** np.arange(n) / n),
        [(_word(n, {0: "Y"}), 1.0), (_word(n, {n - 1: "Z"}), 0.5)],
    ]
    return Case(terms, np.where(np.abs(state) > 1e-12, state, 0), observables[rng.integers(3)])


def particles(n: int, rng: Rng) -> Case:
    """Such chains as a projected energy takes: no vacuum for a ground state, and no faint start."""
    while True:
        case = magnets(n, rng)
        if abs(case.eigen[1][0, 0]) < 0.5 and case.levels[1][0] > 0.05:
            return case


FAMILIES = {family.__name__: family for family in (words, lattices, magnets, structured)}


def is_easy(case: Case) -> bool:
    """Say whether the start is mostly in its lowest level, and a clear gap lies above that."""
    (energies, weights), largest = case.levels, max(abs(size) for _, size in case.terms)
    return bool(weights[0] > 0.5 and np.diff(energies[:2]).min(initial=np.inf) > largest / 2)


def drawn(family: Callable[[int, Rng], Case], n: int, rng: Rng, *, easy=False) -> Case:
    """Return the first case of a family whose lowest level has a weight within ``WEIGHTS``.

    Only a ``structured`` case may start from that level itself.
    """
    most = np.inf if family is structured else WEIGHTS[1]
    while True:
        case = family(n, rng)
        if WEIGHTS[0] <= case.levels[1][0] <= most and (is_easy(case) or not easy):
            return case


def of_any_size(family: Callable[[int, Rng], Case], rng: Rng) -> Case:
    """Return a case as ``drawn`` does, on three to eight qubits."""
    return drawn(lambda _, rng: family(int(rng.integers(3, 9)), rng), 0, rng)


def with_close_levels(family: Callable[[int, Rng], Case], rng: Rng) -> Case:
    """Return an easy case of a family, with one more spin whose weak field splits every level."""
    case = of_any_size(family, rng)
    field, weight = _log_uniform(rng, 1e-3, 2e-2), _log_uniform(rng, 0.02, 0.8)
    while not (
        5 <= case.qubits <= 7 and case.levels[1][0] >= 0.15 and np.diff(case.levels[0])[0] >= 0.1
    ):
        case = of_any_size(family, rng)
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
