"""First guesses for beta and the number of steps, from the terms and the start alone.

Each term couples the start to one other state. Treating those as separate two-level systems
gives the energy that imaginary time has to remove, how fast it goes, and how much of it a
product formula misses. The guesses are not bounds: solvers refine or check them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.means import likely_means
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows
from pennylane_qcmc.problems.start import Start

_PARTNERS = 1024
_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class Scales:
    """For each coupling: its strength, its two levels' gap, and how fast other terms turn it."""

    couplings: NDArray[np.float64]
    gaps: NDArray[np.float64]
    frequencies: NDArray[np.float64]

    @classmethod
    def of(cls, hamiltonian: PauliSum, start: Start | None) -> Scales:
        """Estimate the scales of a problem. With no start they are averages over all states."""
        terms = hamiltonian.simplified()
        start = Start.from_bits(start.typical) if start and start.typical else start
        means = word_means(terms, start)
        largest = np.argsort(-np.abs(terms.coefficients), kind="stable")[:_PARTNERS]
        partners, sizes = terms.take(largest), terms.coefficients[largest]
        determinant = start is not None and start.size == 1
        unknown = 1 - means[largest] ** 2 if determinant else 1
        columns = np.column_stack([sizes * means[largest], sizes**2 * unknown])
        sums = np.zeros((len(terms), 2))
        for begin in range(0, len(terms), _CHUNK):
            chunk = slice(begin, begin + _CHUNK)
            sums[chunk] = terms.take(chunk).anticommutes(partners) @ columns
        gaps, turning = -2 * sums[:, 0], 2 * np.sqrt(sums[:, 1])
        if start is None or not determinant:
            couplings = np.abs(terms.coefficients) * np.sqrt(1 - means.round(12) ** 2)
            return cls(couplings, gaps if start else turning, np.maximum(np.abs(gaps), turning))
        # Terms that flip the same qubits reach the same basis state, and interfere there.
        first, owner = distinct_rows(terms.x)
        signs = 1 - 2 * ((terms.z & np.array(start.bits, bool)).sum(axis=1) % 2)
        amplitudes = np.zeros(len(first), complex)
        np.add.at(amplitudes, owner, terms.coefficients * signs * 1j ** (terms.x & terms.z).sum(1))
        couplings = np.abs(amplitudes) * terms.x[first].any(axis=1)
        return cls(couplings, gaps[first], np.hypot(gaps, turning)[first])

    def beta(self, error: float) -> float:
        """Return a beta at which the plain filter should leave an energy error of ``error``."""
        splittings = np.hypot(self.gaps, 2 * self.couplings)
        coupled = self.couplings > 1e-4 * splittings
        if not coupled.any():
            return 1.0
        splittings, energies = splittings[coupled], (splittings - self.gaps)[coupled] / 2
        # Two-level systems overstate the lowest gap, so they are credited with half their rate.
        beta = 2 / np.average(splittings, weights=self.couplings[coupled] ** 2)
        while energies @ np.exp(-beta * splittings) > error:
            beta *= 1.1
        return float(f"{beta:.2g}")

    @property
    def level_shift(self) -> float:
        """How far a second-order step dt moves the lowest level, over dt^2.

        For a two-level system that is about coupling^2 splitting / 12.
        """
        return float(self.couplings**2 @ np.hypot(self.frequencies, 2 * self.couplings) / 12)

    def peak_steps(self, beta: float, phase: float) -> int:
        """Return the steps that keep a level's peak within ``phase`` / beta of its place."""
        return max(1, math.ceil(math.sqrt(self.level_shift * beta**3 / phase)))

    def steps(self, time: float, order: int, error: float, *, of_state: bool = False) -> int:
        """Return the steps that should keep an error below ``error``, for times about ``time``.

        The error is that of the ground-state energy, or with ``of_state`` that of the state.
        """
        steps = 1
        while steps < 10**7 and self.error(time, order, steps, of_state=of_state) > error:
            steps = math.ceil(steps * 1.15)
        return steps

    def error(self, time: float, order: int, steps: int, *, of_state: bool = False) -> float:
        """Return the error that so many steps should leave in the energy, or in the state."""
        splittings = np.hypot(self.frequencies, 2 * self.couplings) + 1e-300
        mixing = (self.couplings / splittings) ** 2
        phase = time / steps * np.sqrt(self.frequencies * splittings)
        # First-order errors of t and -t largely cancel in the energy, not in the state.
        missed = (phase**2 / 12) ** 2 + (order == 1) * (phase / (2 if of_state else 8)) ** 2
        missed = np.minimum(missed, 1)
        return math.sqrt(mixing @ missed) if of_state else float(mixing * splittings @ missed)


def word_means(terms: PauliSum, start: Start | None) -> NDArray[np.float64]:
    """Return each word's mean in the start, or zeros where that is unknown."""
    return np.zeros(len(terms)) if start is None else np.nan_to_num(likely_means(terms, start))
