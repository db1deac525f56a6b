"""What the first few moments <psi| H^k |psi> say about the levels that a start overlaps.

Their number is fixed, so they cost a polynomial in the number of terms, from the start's amplitudes
or on a lattice from its matrix-product state. They give no value and no filter, only bounds: some
level lies at or below the lowest Gauss node, and only so much weight can lie lower still. With one
step these are the mean and Cantelli's bound.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pennylane_qcmc.planning.scales import Scales
from pennylane_qcmc.problems.line import Line
from pennylane_qcmc.problems.pauli import MAX_MASK_QUBITS, PauliSum
from pennylane_qcmc.problems.start import Start

# Each application of H gives two moments. More would begin to solve small problems outright.
_STEPS = 6
# The terms times the basis states of one application: about a tenth of a second.
_MOST_WORK = 8e6
# A Lanczos vector that lacks this share of its weight moves the bounds by a few percent.
_MOST_LOST = 0.02
_ROUND_OFF = 1e-9
# So many signs of terms on basis states stay in the processor's cache.
_CACHED = 2**17
# A coupling within this factor of round-off ends the recurrence: the start has no more levels.
_ENDED = 1000

_State = tuple[NDArray[np.int64], NDArray[np.complex128]]


@dataclass(frozen=True, eq=False)
class StartMoments:
    """The moments, as the recurrence of the polynomials that are orthogonal in the start.

    Attributes:
        centres, couplings: Lanczos's a_k and b_(k+1). The first are the mean and the spread.
    """

    centres: NDArray[np.float64]
    couplings: NDArray[np.float64]

    @classmethod
    def of(cls, hamiltonian: PauliSum, start: Start | None, mean: float) -> StartMoments:
        """Find as many as are cheap. ``mean`` is an upper bound on the start's energy."""
        if start is not None:
            found = _from_amplitudes(hamiltonian, start)
            least = _ROUND_OFF * hamiltonian.one_norm
            is_whole = len(found[0]) == _STEPS or (found[1] <= _ENDED * least).any()
            if not is_whole and (line := Line.of(hamiltonian, start)):
                found = max(found, line.lanczos(_STEPS, _MOST_LOST), key=lambda each: len(each[0]))
            if len(found[0]):
                return cls(found[0], np.maximum(found[1], least))
        spread = 2 * hamiltonian.one_norm
        if start is not None and not start.unknown:
            # From a basis state each coupling leads to another one, so they add in squares.
            couplings = Scales.of(hamiltonian, start).couplings
            spread = float(np.linalg.norm(couplings, 2 if start.size == 1 else 1))
        return cls(np.array([mean]), np.array([max(spread, _ROUND_OFF)]))

    @cached_property
    def quadrature(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Rising energies and their weights, which have the same moments as the start."""
        nodes, vectors = self._eigen
        return nodes, vectors[0] ** 2

    @property
    def lowest(self) -> float:
        """An upper bound on the lowest level that the start overlaps."""
        return float(self._eigen[0][0])

    @property
    def lowest_weight(self) -> float:
        """The share of the start in the levels that make up ``lowest``."""
        return float(self.quadrature[1][0])

    @property
    def spread(self) -> float:
        """The standard deviation of the levels that make up ``lowest``."""
        return float(self.couplings[-1] * abs(self._eigen[1][-1, 0]))

    def most_weight(self, energies: ArrayLike) -> NDArray[np.float64]:
        """Bound the weight of a level at each energy; below ``lowest``, that of all lower ones."""
        x = np.asarray(energies, float)
        last, this, total, before = np.zeros_like(x), np.ones_like(x), np.ones_like(x), 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            for centre, coupling in zip(self.centres, self.couplings, strict=True):
                last, this = this, ((x - centre) * this - before * last) / coupling
                total, before = total + this**2, coupling
        return np.nan_to_num(1 / total)

    def floor(self, weight: float, low: float) -> float:
        """Return an energy, no lower than ``low``, below which less than ``weight`` can lie."""
        depths = (self.lowest - low) * np.geomspace(1e-9, 1, 200)
        energies = self.lowest - np.maximum(depths, 0)
        excluded = self.most_weight(energies) < weight
        return float(energies[excluded.argmax()]) if excluded.any() else low

    @cached_property
    def _eigen(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        return np.linalg.eigh(np.diag(self.centres) + np.diag(self.couplings[:-1], -1))


def _from_amplitudes(hamiltonian: PauliSum, start: Start) -> list[NDArray[np.float64]]:
    """Return Lanczos's coefficients for as long as the vectors have few amplitudes."""
    is_listed = not start.unknown and start.n_qubits <= MAX_MASK_QUBITS
    if not (is_listed and 0 < start.size * len(hamiltonian) <= _MOST_WORK):
        return [np.zeros(0), np.zeros(0)]
    least = _ROUND_OFF * hamiltonian.one_norm
    centres: list[float] = []
    couplings, states = [], [_summed(*start.sparse())]
    while len(centres) < _STEPS and len(states[-1][0]) * len(hamiltonian) <= _MOST_WORK:
        rest = _applied(hamiltonian, states[-1])
        centres.append(_overlap(states[-1], rest).real)
        for indices, amplitudes in states:
            part = -_overlap((indices, amplitudes), rest) * amplitudes
            rest = _summed(np.append(rest[0], indices), np.append(rest[1], part))
        couplings.append(max(float(np.linalg.norm(rest[1])), least))
        if couplings[-1] <= _ENDED * least:
            break
        kept = np.abs(rest[1]) > 1e-4 * least
        states.append((rest[0][kept], rest[1][kept] / couplings[-1]))
    return [hamiltonian.constant + np.array(centres), np.array(couplings)]


def _applied(hamiltonian: PauliSum, state: _State) -> _State:
    """Apply the terms, without the constant. Those that flip the same qubits go together."""
    from scipy.sparse import csr_array

    (indices, amplitudes), (x, z) = state, hamiltonian.masks()
    order = np.argsort(x, kind="stable")
    x, z = x[order], z[order]
    values = hamiltonian.coefficients[order] * 1j ** (np.bitwise_count(x & z) % 4)
    flips, first = np.unique(x, return_index=True)
    values = values if values.imag.any() else values.real
    groups = csr_array((values, np.arange(len(z)), np.append(first, len(z))), (len(flips), len(z)))
    reached, sizes, width = [], [], _CACHED // len(z) + 1
    for begin in range(0, len(indices), width):
        some = slice(begin, begin + width)
        elements = groups @ (1 - 2 * (np.bitwise_count(z[:, None] & indices[some]) & 1).view("i1"))
        group, column = np.nonzero(np.abs(elements) > 1e-13 * hamiltonian.one_norm)
        reached.append(flips[group] ^ indices[some][column])
        sizes.append(elements[group, column] * amplitudes[some][column])
    return _summed(np.concatenate(reached), np.concatenate(sizes))


def _summed(indices: NDArray[np.int64], values: NDArray[np.complex128]) -> _State:
    distinct, place = np.unique(indices, return_inverse=True)
    real, imaginary = (np.bincount(place, v, len(distinct)) for v in (values.real, values.imag))
    return distinct, real + 1j * imaginary


def _overlap(bra: _State, ket: _State) -> complex:
    _, left, right = np.intersect1d(bra[0], ket[0], assume_unique=True, return_indices=True)
    return complex(np.vdot(bra[1][left], ket[1][right]))
