"""The basis states that a trace runs over."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.problems.start import Factor, Start
from pennylane_qcmc.problems.symmetry import conserved_charges


@dataclass(frozen=True)
class Ensemble:
    """All basis states, or those with ``counts[g]`` qubits of ``groups[g]`` in |1>."""

    n_qubits: int
    groups: tuple[tuple[int, ...], ...] = ()
    counts: tuple[int, ...] = ()

    @classmethod
    def of(cls, problem: Problem, sector: bool | None) -> Ensemble:
        """Return the start's sector: the particles of each spin if they are conserved, or all.

        Left to the problem, that is taken only for fermions that came with a start.
        """
        n, is_filled = problem.n_qubits, problem.has_particles and not problem.start_is_guessed
        if not (is_filled if sector is None else sector):
            return cls(n)
        charges, qubits = conserved_charges(problem.terms.simplified()), tuple(range(n))
        halves, alternate = (qubits[: n // 2], qubits[n // 2 :]), (qubits[::2], qubits[1::2])
        spins = [alternate, halves] if problem.unit else [halves, alternate]
        for groups in [*spins * (n % 2 == 0), (qubits,)]:
            counts = [_definite_count(problem.start, group, charges) for group in groups]
            if None not in counts:
                return cls(n, groups, tuple(count or 0 for count in counts))
        if sector:
            raise ValueError(
                "sector=True needs a Hamiltonian that conserves the number of qubits in |1>, and "
                "a start that has one such number."
            )
        return cls(n)

    @property
    def size(self) -> int:
        """The number of states."""
        sizes = map(math.comb, map(len, self.groups), self.counts)
        return math.prod(sizes) if self.groups else 2**self.n_qubits

    @property
    def name(self) -> str:
        """What reports call the states."""
        count = f"{self.size:,}" if self.size < 10**12 else f"10^{math.log10(self.size):.0f}"
        particles = f" of {' + '.join(map(str, self.counts))} particles" * bool(self.groups)
        return f"all {count} basis states{particles}"

    @cached_property
    def rows(self) -> NDArray[np.bool_]:
        """The bits of every state."""
        rows = np.zeros((1, self.n_qubits), bool)
        singles = [((qubit,), None) for qubit in range(self.n_qubits)]
        for group, count in list(zip(self.groups, self.counts, strict=True)) or singles:
            fills = np.array([[False], [True]]) if count is None else fillings(len(group), count)
            rows = np.repeat(rows, len(fills), axis=0)
            rows[:, group] = np.tile(fills, (len(rows) // len(fills), 1))
        return rows

    def drawn(self, count: int, rng: np.random.Generator) -> NDArray[np.bool_]:
        """Return the bits of some states, each as likely as any other."""
        rows = rng.random((count, self.n_qubits)) < 0.5
        for group, filled in zip(self.groups, self.counts, strict=True):
            rows[:, group] = rng.random((count, len(group))).argsort(axis=1) < filled
        return rows

    def random_vector(self, rng: np.random.Generator) -> Start:
        """Return the sum of all the states with random signs, whose mean is the trace."""
        signs = rng.choice([-1.0, 1.0], self.size)
        qubits, indices, amplitudes = vars(self._even_sum).values()
        return Start((Factor(qubits, indices, signs * amplitudes),), "a random vector")

    def without_symmetry(self) -> Start:
        """Return a sum of all the states that no flip of qubits keeps, as one of signs may be."""
        sizes = np.linspace(1, 2, self.size)
        amplitudes = sizes / np.linalg.norm(sizes) + 0j
        return Start((replace(self._even_sum, amplitudes=amplitudes),), "all the states")

    def spanning(self) -> Start:
        """Return a small state that has just the charges which all the states share."""
        if not self.groups:
            return Start(tuple(Factor.from_vector([q], [1, 1]) for q in range(self.n_qubits)), "")
        factors = []
        for group, count in zip(self.groups, self.counts, strict=True):
            shifts = range(len(group) if 0 < count < len(group) else 1)
            bits = [np.roll(np.arange(len(group)) < count, shift) for shift in shifts]
            factors.append(Factor.from_bits(group, bits, np.ones(len(bits))))
        return Start(tuple(factors), "")

    def word_means(self, z: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Return the mean over the states of the product of Z on each row's qubits."""
        means = np.where(z.any(axis=1), float(bool(self.groups)), 1.0)
        for group, count in zip(self.groups, self.counts, strict=True):
            means *= _krawtchouk(len(group), count)[z[:, group].sum(axis=1)]
        return means

    @cached_property
    def _even_sum(self) -> Factor:
        return Factor.from_bits(range(self.n_qubits), self.rows, np.ones(self.size))


def _definite_count(start: Start, group: Sequence[int], charges: NDArray[np.float64]) -> int | None:
    """Return the particles on some qubits, if their number is conserved and the start has one."""
    inside = np.isin(np.arange(start.n_qubits), group)
    if start.unknown or np.abs(inside @ charges.T @ charges - inside).max() > 1e-6:
        return None
    counts = [np.unique(f.bits()[:, inside[list(f.qubits)]].sum(axis=1)) for f in start.factors]
    return None if any(len(count) > 1 for count in counts) else int(np.sum(counts))


def fillings(size: int, count: int) -> NDArray[np.bool_]:
    """Return every row of ``size`` bits with ``count`` of them set, in falling order."""
    chosen = np.array(list(combinations(range(size), count)), np.intp)
    fills = np.zeros((len(chosen), size), bool)
    np.put_along_axis(fills, chosen, True, axis=1)
    return fills


def _krawtchouk(size: int, count: int) -> NDArray[np.float64]:
    """Return the mean parity of 0, 1, 2, ... qubits, when ``count`` of ``size`` are set."""

    def signed(width: int) -> int:
        inside = range(min(width, count) + 1)
        return sum(
            (-1) ** k * math.comb(width, k) * math.comb(size - width, count - k) for k in inside
        )

    return np.array([signed(width) / math.comb(size, count) for width in range(size + 1)])
