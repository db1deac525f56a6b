"""The start's excitations as independent two-level systems, evolved in closed form.

The picture is crude for a strongly correlated state, but it costs next to nothing, scales
correctly with the size of the system, and shows how coarse steps heat the state.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]

# Systems are merged if their splittings, and their couplings, agree within these factors.
_LIKE_SPLITTING, _LIKE_COUPLING = 1.05, 1.5
# Below this share of its splitting a coupling counts only through its square.
_WEAK = 0.02
# A band has up to this many levels. Its half width is so many couplings, as on the Ising chain,
# and at most this share of the gap.
_BAND_LEVELS, _BAND_WIDTH, _WIDEST_BAND = 6, 3.5, 0.8
_EXACT_STEPS = 10**6


class Elements(NamedTuple):
    """Matrices between evolved states. Energies are counted from the start's.

    Attributes:
        diagonal: The part of H that gives the start its energy.
        coupling: The part that leads out of the start.
    """

    overlap: Complex
    diagonal: Complex
    coupling: Complex


class Mixture(NamedTuple):
    """The two parts' means, and the diagonal one's variance, in a mixture of evolved states."""

    diagonal: float
    coupling: float
    variance: float


@dataclass(frozen=True, eq=False)
class Excitations:
    """``counts`` systems with each of the Hamiltonians [[0, coupling], [coupling, gap]].

    >>> one = Excitations(np.array([2.0]), np.array([3.0]), np.array([1]))
    >>> one.level, round(one.overlap, 6)
    (-1.0, 0.8)
    """

    couplings: Real
    gaps: Real
    counts: NDArray[np.intp]

    @classmethod
    def of(cls, couplings: Real, gaps: Real) -> Excitations:
        """Gather a problem's couplings into a few hundred kinds at most."""
        couplings, gaps = couplings[couplings > 0], gaps[couplings > 0]
        splittings = np.hypot(gaps, 2 * couplings)
        strengths = np.maximum(couplings / splittings, _WEAK)
        marks = np.log([splittings, strengths]).T / np.log([_LIKE_SPLITTING, _LIKE_COUPLING])
        _, kind, counts = np.unique(marks.round(), return_inverse=True, return_counts=True, axis=0)
        squares = np.bincount(kind, couplings**2)
        gaps = np.bincount(kind, gaps * couplings**2) / squares
        return cls(np.sqrt(squares / counts), gaps, counts)._in_bands()

    @property
    def level(self) -> float:
        """The ground energy, counted from the start's."""
        return float(self.counts @ (self.gaps / 2 - np.hypot(self.gaps / 2, self.couplings)))

    @property
    def overlap(self) -> float:
        """The ground state's weight in the start."""
        angles = np.arctan2(2 * self.couplings, self.gaps) / 2
        return float(np.prod(np.cos(angles) ** (2 * self.counts)))

    def elements(self, left: Real, right: Real, steps: int | None) -> Elements:
        """Return the matrices between the states at the times ``left`` (rows) and ``right``."""
        stay, go = (each.conj()[:, :, None] for each in self._amplitudes(left, steps))
        stays, goes = (each[:, None, :] for each in self._amplitudes(right, steps))
        overlaps = stay * stays + go * goes + 1e-300
        whole = np.prod(overlaps ** self.counts[:, None, None], axis=0)
        diagonal = np.tensordot(self.counts * self.gaps, go * goes / overlaps, 1)
        coupling = np.tensordot(
            self.counts * self.couplings, (stay * goes + go * stays) / overlaps, 1
        )
        return Elements(whole, whole * diagonal, whole * coupling)

    def mixture(self, times: Real, chances: Real, steps: int | None) -> Mixture:
        """Return what one shot meets, if it reads the state at a time drawn by ``chances``."""
        stays, goes = self._amplitudes(times, steps)
        excited = np.abs(goes) ** 2
        diagonal = self.counts * self.gaps @ excited
        coupling = 2 * self.counts * self.couplings @ (stays.conj() * goes).real
        within = self.counts * self.gaps**2 @ (excited * (1 - excited))
        mean = float(chances @ diagonal)
        variance = chances @ (within + (diagonal - mean) ** 2)
        return Mixture(mean, float(chances @ coupling), float(variance))

    def _in_bands(self) -> Excitations:
        """Spread equal gaps over a band, as hopping between them does. Else they would revive."""
        parts = np.minimum(self.counts, _BAND_LEVELS)
        kind = np.repeat(np.arange(len(parts)), parts)
        rank = np.arange(len(kind)) - (np.cumsum(parts) - parts)[kind]
        couplings, gaps, parts = self.couplings[kind], self.gaps[kind], parts[kind]
        widths = np.minimum(_BAND_WIDTH * couplings, _WIDEST_BAND * gaps)
        widths = np.maximum(widths, (_LIKE_SPLITTING - 1) / 2 * gaps)
        counts = (self.counts[kind] + (rank + parts // 2) % parts) // parts
        return Excitations(couplings, gaps + widths * ((2 * rank + 1) / parts - 1), counts)

    def _amplitudes(self, times: Real, steps: int | None) -> tuple[Complex, Complex]:
        """Return each system's (rows) two amplitudes after second-order steps, or exactly.

        A step is a rotation, so all steps are one about the same axis.
        """
        steps = steps or _EXACT_STEPS
        flip, turn = np.outer(self.couplings, times / steps), np.outer(self.gaps, times / steps) / 2
        along, across = np.cos(flip) * np.sin(turn), np.sin(flip)
        sine = np.hypot(along, across)
        angle = steps * np.arctan2(sine, np.cos(flip) * np.cos(turn))
        phase, ratio = np.exp(-1j * steps * turn), np.sin(angle) / np.maximum(sine, 1e-300)
        return phase * (np.cos(angle) + 1j * ratio * along), -1j * phase * ratio * across
