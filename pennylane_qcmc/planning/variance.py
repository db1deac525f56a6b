"""The variance that a measuring round will leave in the ground energy, worked out classically.

The energy is a ratio. A shot's share in its numerator has the size of the setting's spread times
the square of the weights' one-norm, and the denominator is the weight that the filter keeps.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.forecast import GroundLevel
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import signed_weights
from pennylane_qcmc.planning.budget import Spreads
from pennylane_qcmc.planning.excitations import Elements, Excitations
from pennylane_qcmc.planning.moments import StartMoments
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.scales import Scales
from pennylane_qcmc.problems.pauli import PauliSum

Real = NDArray[np.float64]

# Means over pairs of times are taken on this many quantiles of each.
_QUANTILES = 40
# With fewer Lanczos steps than this, the moments say less of the levels than the excitations do.
_FEWEST_STEPS = 3


class Variance(NamedTuple):
    """The variance is ``per_shot`` / shots + ``per_pair`` / pairs of times."""

    per_shot: float
    per_pair: float

    def error(self, shots: float, pairs: float) -> float:
        """Return the standard error. With no shots, means are exact."""
        return float(np.sqrt((self.per_shot / shots if shots else 0) + self.per_pair / pairs))


@dataclass(frozen=True, eq=False)
class StartPicture:
    """What is known classically of the levels that a start holds.

    Attributes:
        ground: The lowest, where a forecast has it.
        given_overlap: The ground state's weight in the start, if the user knows it.
    """

    hamiltonian: PauliSum
    scales: Scales
    moments: StartMoments
    ground: GroundLevel | None = None
    given_overlap: float | None = None

    @cached_property
    def excitations(self) -> Excitations:
        """The two-level systems, scaled to the start's second and third moments if known."""
        couplings, gaps, moments = self.scales.couplings, np.abs(self.scales.gaps), self.moments
        if len(moments.centres) > 1 and couplings.any():
            couplings = couplings * moments.couplings[0] / np.linalg.norm(couplings)
            mean = abs(moments.centres[1] - moments.centres[0])
            lack = mean - (own := np.average(gaps, weights=couplings**2))
            gaps = gaps + lack if lack >= 0 else gaps * mean / own
        return Excitations.of(couplings, gaps)

    @property
    def has_levels(self) -> bool:
        """Whether enough moments are known to place the levels, or all that there are."""
        moments = self.moments
        ended = moments.couplings[-1] <= 1e-6 * self.hamiltonian.one_norm
        return len(moments.centres) >= _FEWEST_STEPS or bool(ended)

    @property
    def energy(self) -> float:
        """A guess of the ground energy."""
        if self.has_levels:
            return self.moments.lowest
        if self.ground is not None:
            return self.ground.energy
        return float(self.moments.centres[0]) + self.excitations.level

    @property
    def own_overlap(self) -> float:
        """The ground state's weight in the start, by the moments or the two-level systems."""
        return float(self.moments.lowest_weight if self.has_levels else self.excitations.overlap)

    @property
    def overlap(self) -> float:
        """That weight as it was given, or else as it is best guessed."""
        return self.given_overlap or (self.ground.overlap if self.ground else self.own_overlap)

    def variance(
        self, plan: Plan, chosen: Filter, spreads: Spreads, kept: float | None = None
    ) -> Variance:
        """Return the variance of a round that reads the Hamiltonian through a filter.

        Args:
            spreads: Those of the round's settings on the classical prior.
            kept: The filtered state's norm over the square of the weights' one-norm, where
                the weights are free.
        """
        sampling, grid = plan.sampling, plan.basis.grid
        assert sampling is not None
        times, weights = grid.signed_times, signed_weights(chosen.parts(grid).sum(axis=0))
        weights = weights / np.abs(weights).sum()
        growth = plan.evolution.growth(self.hamiltonian, times)
        chances = sampling.density * growth / (sampling.density @ growth)
        gain = np.sum((np.abs(weights) * growth) ** 2 / np.maximum(chances, 1e-300)) ** 2
        # Free weights avoid the times at which coarse steps heat the state.
        steps = plan.evolution.steps if plan.evolution.order and not kept else None
        pairs = self._pairs(times, weights, grid.shift, steps)
        stepped = float(pairs.overlap.real.mean())
        kept = kept or self._kept(times, weights, grid.shift, stepped)
        # Matrix elements between different times shrink with the weight that stays together.
        pairs = Elements(*(matrix * np.clip(kept / max(stepped, 0.01), 1, 2) for matrix in pairs))
        if all(setting.gives_norm for setting in plan.settings):
            second, single, drawn = self._grouped(plan, spreads, pairs, chances, steps)
        else:
            second = self._apart(plan)
            single = second * kept / 2
            # As the paper prints it, the circuits of a pair share next to nothing.
            drawn = single / (sampling.slots if plan.readout.one_term_a_pair else 1)
        in_phase = 0.5 if plan.readout.one_term_a_pair else 1 - sampling.quadrature
        scale = gain / in_phase / max(kept, 1e-150) ** 2
        return Variance(float(scale * max(0.0, second - single)), float(scale * drawn))

    def _pairs(
        self, times: Real, weights: NDArray[np.complex128], shift: float, steps: int | None
    ) -> Elements:
        """Return the matrices between times that are equally likely, with the weights' phases."""
        ranks = (np.arange(_QUANTILES) + np.array([[0.25], [0.75]])) / _QUANTILES
        left, right = np.searchsorted(np.cumsum(np.abs(weights)), ranks)
        # The systems' own ground level is put where the best guess has it.
        origin = self.energy - self.excitations.level - shift
        phases = np.exp(1j * (np.angle(weights) - origin * times))
        turn = np.outer(phases[left].conj(), phases[right])
        found = self.excitations.elements(times[left], times[right], steps)
        return Elements(*(turn * matrix for matrix in found))

    def _kept(
        self, times: Real, weights: NDArray[np.complex128], shift: float, stepped: float
    ) -> float:
        """Return the weight that the filter keeps. The excitations keep ``stepped`` in steps."""
        exact = float(self._pairs(times, weights, shift, None).overlap.real.mean())
        energies, shares = self.moments.quadrature
        if not self.has_levels:
            energies, shares = np.array([self.energy]), np.array([self.own_overlap])
        passed = np.abs(np.exp(-1j * np.outer(energies - shift, times)) @ weights) ** 2
        ground = shares[0] * passed[0]
        others = shares[1:] @ passed[1:] if self.has_levels else max(0.0, exact - ground)
        rest = max(0.0, 1 - self.overlap) / max(1e-9, 1 - self.own_overlap)
        kept = self.overlap * passed[0] + others * min(rest, self.overlap / self.own_overlap)
        return float(kept * np.clip(stepped / exact, 0.1, 1) if exact > 0.01 else kept)

    def _grouped(
        self, plan: Plan, spreads: Spreads, pairs: Elements, chances: Real, steps: int | None
    ) -> tuple[float, float, float]:
        """Return the mean square of a shot, of a circuit's mean, and of a pair's mean."""
        sampling, systems = plan.sampling, self.excitations
        assert sampling is not None
        times = plan.basis.grid.signed_times
        mixed, smooth = (systems.mixture(times, chances, each) for each in (steps, None))
        # The settings that hold the start's energy feel its excitations, and the others lead there.
        holds = _shares(np.abs(spreads.means[:, -1]))
        variances = spreads.variances[:, -1]
        leads = _shares((1 - holds) * variances)
        counted = np.minimum(variances, holds**2 * smooth.variance)
        variances = variances - counted + holds**2 * mixed.variance
        shares = _shares(np.sqrt(variances))
        excess = mixed.diagonal + mixed.coupling - systems.level
        diagonal = (pairs.diagonal - mixed.diagonal * pairs.overlap).real
        coupling = (pairs.coupling - mixed.coupling * pairs.overlap).real
        whole = np.mean((diagonal + coupling + excess * pairs.overlap.real) ** 2)
        # Settings are dealt out evenly, so only the scatter about each one's mean counts.
        diagonal, coupling = diagonal - diagonal.mean(), coupling - coupling.mean()
        own = holds**2 * np.mean(diagonal**2) + leads**2 * np.mean(coupling**2)
        own += 2 * holds * leads * np.mean(diagonal * coupling)
        cross = np.mean((diagonal + coupling) ** 2) - own.sum()

        def pair(slots: int) -> float:
            """Add the scatter between settings, of which a pair may read only some."""
            rarity = 1 / np.clip(slots * shares, 1e-300, 1) - 1
            return float(whole + max(0.0, own @ rarity - cross / slots) * bool(sampling.shots))

        return float(np.sqrt(variances).sum() ** 2 + excess**2), pair(1), pair(sampling.slots)

    def _apart(self, plan: Plan) -> float:
        """Return the mean square of a shot where the denominator has its own, and no constant."""
        assert plan.sampling is not None
        sizes = np.array([np.linalg.norm(setting.sizes) for setting in plan.settings])
        sizes[0] = self.energy - self.hamiltonian.constant
        return float(np.sum(sizes**2 / plan.sampling.shares))


def _shares(sizes: Real) -> Real:
    return sizes / sizes.sum() if sizes.any() else np.full(len(sizes), 1 / len(sizes))
