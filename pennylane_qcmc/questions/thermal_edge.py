"""Where an ensemble's spectrum ends. A filter placed d too low costs exp(d / T) in signal."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pennylane_qcmc.classical.spectral_bounds import spectrum_range
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.spectra import weights_near
from pennylane_qcmc.filters import Gaussian
from pennylane_qcmc.rounds.design import Design
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.overlaps import (
    ROUGHEST_PILOT,
    StepShift,
    gaussians,
    overlap_round,
    sign_noise,
    time_density,
)

_MOST_ROUNDS = 5
# A round takes between these shares of the budget, and all together at most the last.
_LEAST_SHARE, _MOST_SHARE, _ALL_ROUNDS = 0.03, 0.2, 0.45
# A round's Gaussians span what is left open in this many widths.
_WIDTHS = 16
# A weight is taken to be less than this many standard errors above what was measured.
_SIGMAS = 3.5
# A level can be ruled out if it weighs this many times that margin.
_ROOM = 1.5
# A few random vectors hold at least this much of a level's due weight, but for once in 5,000.
_UNLUCKY = 0.01
# In units of the temperature: the distance that is not worth a round that could prove something,
# one that could not, and one without shots.
_NEAR, _NEAR_IF_BLIND, _NEAR_IF_NOISELESS = 0.8, 2.0, 3.0
# Pilots put the edge about this many temperatures too low.
_EXPECTED_MISS = 0.5


@dataclass(frozen=True)
class Edges:
    """What is known of the ends of the spectrum.

    Attributes:
        proved: No level lies below this.
        low: Nor do levels that hold more than ``blind`` of the states.
        high: The lowest level lies at or below this.
        top: No level lies above this.
        width: That of the last round's Gaussians.
    """

    proved: float
    low: float
    high: float
    top: float
    blind: float = 0.0
    width: float = np.inf

    @classmethod
    def classical(cls, experiment: Experiment) -> Edges:
        """Bound the ends by blocks and by clusters, and the lowest level by a start's moments."""
        plain = experiment.plain or experiment
        by_blocks, by_clusters = experiment.bounds.frequencies, spectrum_range(plain.hamiltonian)
        low, top = max(by_blocks[0], by_clusters[0]), min(by_blocks[1], by_clusters[1])
        high = min(plain.bounds.start_energy, plain.moments.lowest)
        return cls(low, low, float(np.clip(high, low, max(low, top))), max(low, top))

    def after(self, data: Correlations, n_states: int) -> Edges:
        """Rule out the energies at which a level would have shown in some Gaussian."""
        width = 1 / data.tau
        centres = np.arange(*data.e0_range, width / 4)
        values, errors = weights_near(data, [Gaussian(width, (e0,)) for e0 in centres])
        noise = _SIGMAS * errors + 10 * data.parts[0].basis.grid.tolerance
        level = 1 / n_states * (1 if data.sampled else _UNLUCKY)
        faintest = max(level, _ROOM * float(np.median(noise)))
        radii = width * np.sqrt(
            2 * np.log(np.maximum(faintest / (np.maximum(values, 0) + noise), 1))
        )
        low = self.low
        for centre, radius in sorted(zip(centres, radii, strict=True), key=lambda c: c[0] - c[1]):
            low = max(low, centre + radius) if centre - radius <= low else low
        # Weight w within a Gaussian needs a level within this distance of its centre.
        seen = values > 2 * noise
        reach = width * np.sqrt(-2 * np.log(np.minimum((values - noise)[seen], 1)))
        high = float(np.min(centres[seen] + reach, initial=self.high))
        if faintest > level:
            # The lowest levels may be too faint to show, so leave room below the one that is known.
            low = max(self.low, min(low, self.high - width))
        low, blind = float(min(low, high)), max(self.blind, faintest * (faintest > level))
        proved = self.proved if blind else low
        return replace(self, proved=proved, low=low, high=high, blind=blind, width=width)


def found_edges(known: Knowledge, edges: Edges, n_states: int, temperature: float) -> Edges:
    """Return the edges as the rounds on the density of states have left them."""
    for each in known.of("locate"):
        if each.data is None:
            edges = replace(edges, low=max(edges.low, edges.high - _EXPECTED_MISS * temperature))
        else:
            edges = known.once(Edges.after, edges, each.data, n_states)
    return edges


def edge_round(known: Knowledge, edges: Edges, n_states: int, temperature: float) -> Design | None:
    """Return the next round that raises the lower edge, for as long as that pays."""
    edges = found_edges(known, edges, n_states, temperature)
    options, count, share = known.options, len(known.of("locate")), 0.0
    near, tolerance, finest = _NEAR_IF_NOISELESS, max(1e-6 * (1 / n_states), 1e-13), temperature
    if options.sampled:
        noise = sign_noise(known, known.budget.expected or known.budget.total)
        needed = 3 * (_ROOM * _SIGMAS * noise * min(n_states, 2**100)) ** 2
        near, share = (_NEAR, needed) if needed < _MOST_SHARE else (_NEAR_IF_BLIND, 0.0)
        share, tolerance, finest = (
            max(share, _LEAST_SHARE),
            min(1e-4, noise / 10),
            0.6 * temperature,
        )
    span = min(edges.high - edges.low, 6 * edges.width)
    width = max(finest, span / _WIDTHS)
    spent = count >= _MOST_ROUNDS or (count + 1) * share > _ALL_ROUNDS
    if spent or span <= near * temperature or width > edges.width / 1.5:
        return None
    basis, filters = gaussians(
        known, [edges.low - width, edges.low + span + width], width, tolerance
    )
    shift = StepShift.of(options.evolution, [known.experiment.scales])
    evolution = known.planner.with_steps(shift.steps(shift.of_gaussian(width), ROUGHEST_PILOT))
    design = overlap_round(
        known, "locate", basis, time_density(basis, filters[0]), evolution, share
    )
    return replace(design, origin=known.origin)
