"""The lowest few levels, from filters at several E0 over the same correlations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.excited import Spectrum, excited_estimate, missed_levels, spectrum
from pennylane_qcmc.estimation.peaks import Peaks, peak_width
from pennylane_qcmc.estimation.ratio import SIGNIFICANT
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.filters.grid import Range
from pennylane_qcmc.filters.optimised import Wanted
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.variance import Variance
from pennylane_qcmc.problems.symmetry import spans_sectors
from pennylane_qcmc.questions.energy_filter import with_blocks, with_filter
from pennylane_qcmc.questions.shallow_bias import forecast_levels, levels_check
from pennylane_qcmc.questions.shallow_noiseless import tried_design
from pennylane_qcmc.questions.shallow_sampled import levels_prospect, shallow_design
from pennylane_qcmc.rounds.checks import guessed_steps
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.overlaps import DRAW_VARIANCE
from pennylane_qcmc.rounds.question import Measurement, Prospect
from pennylane_qcmc.rounds.refining import Reading, Refiner
from pennylane_qcmc.rounds.retracing import Trail
from pennylane_qcmc.rounds.sampler import TOLERANCE

# A window's width times tau: what is aimed for, and the most whose filters can be held.
_WINDOW, _WIDEST_SAMPLED, _WIDEST = 80, 300, 1200
# The shares of the budget for each look at the whole spectrum, and for placing the peaks.
_LOOKING_SHARE, _PLACING_SHARE, _MOST_LOOKS = 0.08, 0.2, 3
# Depth costs no shots and parts close levels, so beta goes this far beyond a ground state's.
_LONGER = 8
# It does so while the evolutions of a round take no longer than this.
_EVOLVING_SECONDS = 2.0
# Round-off merges noiseless levels that are closer than this many times 1 / beta.
_MERGED = 2e-3
_GRID_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Levels(Measurement):
    """The ``n`` lowest levels that hold at least ``min_weight`` of the start."""

    n: int
    min_weight: float

    def view(self, known: Knowledge) -> Knowledge:
        return with_filter(known)

    def propose(self, known: Knowledge) -> list[Design]:
        sampled, wanted = known.options.sampled, Wanted(self.n, self.min_weight)
        if known.options.optimised:
            return [shallow_design(known, wanted) if sampled else tried_design(known, self, wanted)]
        known = with_blocks(known)
        return [self._from_pilots(known) if sampled else _LevelRefiner(Trail(known), self).choose()]

    def prospect(self, known: Knowledge) -> Prospect:
        """Take the error of the faintest level that the start's moments suggest."""
        known = self.aimed(self.scope(known))
        if forecast := levels_prospect(known, Wanted(self.n, self.min_weight)):
            return forecast
        weights = known.experiment.moments.quadrature[1]
        weight = float(min(weights[weights >= self.min_weight][: self.n], default=self.min_weight))
        # Both phases of the ancilla are read alike, which doubles the variance.
        per_shot = 2 * known.sampler(self.reads(known)).cost / weight**2
        text = (
            f"A weight of {weight:.2g} in the faintest level. Pilots may change beta and the steps."
        )
        variance = Variance(per_shot, per_shot * DRAW_VARIANCE)
        return Prospect(known, variance, Prospect.bias_of(known), overlap=weight, rests_on=(text,))

    def estimate(self, data: Correlations, choice: Choice) -> Result:
        result = excited_estimate(data, self.n, self.min_weight, choice.filters)
        if "weights" not in choice.details:
            return result
        # Optimised filters are in a pilot's order, which its noise may have got wrong.
        order = np.argsort(result.value)
        return replace(
            result,
            value=result.value[order],
            stderr=result.stderr[order],
            e0=result.e0[order],
            average_phase=np.ravel(result.average_phase)[order],
            filters=tuple(result.filters[index] for index in order),
            details={"weights": np.asarray(choice.details["weights"])[order]},
        )

    def checks(self, result: Result, known: Knowledge) -> Sequence[Check]:
        experiment, options = known.experiment, known.options
        if result.data.sampled if options.optimised else not options.evolution.faithful:
            expected = forecast_levels(known, Wanted(self.n, self.min_weight))
            guess = result.details.get("expected_bias")
            return [levels_check(known, expected, result.value, result.stderr, guess)]
        if options.optimised or not result.data.sampled:
            return ()
        missed = missed_levels(result, self.min_weight, experiment.moments)
        return [missed, *self._pairs(result, experiment, options.tolerance)]

    def _pairs(self, result: Result, experiment: Experiment, tol: float) -> list[Check]:
        """Doubt the count of levels if one peak could hold two, which shifts all that follow.

        Levels of one sector repel. Those of two sectors do not, and terms weaker than a peak is
        wide do not part them either.
        """
        width, terms, moments = peak_width(result.data), experiment.hamiltonian, experiment.moments
        # A lone heavy peak is the first level even if it is two. A light one may be neither.
        lone = self.n == 1 and result.details["weights"][0] > 2 * self.min_weight
        gaps = np.diff(moments.quadrature[0])
        apart = moments.couplings[-1] < tol and not ((tol < gaps) & (gaps < width)).any()
        strong = terms.take(np.abs(terms.coefficients) > 2 * width)
        start = experiment.start
        if apart or lone or (start and not spans_sectors(strong, start)):
            return []
        note = (
            "The start lies in several sectors of a symmetry that holds or nearly holds, so a peak "
            f"may hide two levels closer than {width:.1g}, and those above it be miscounted. Each "
            "value is still that of a level. Start within one sector, or raise beta."
        )
        return [Check("close levels", None, float(np.diff(result.value).max(initial=width)), note)]

    def _from_pilots(self, known: Knowledge) -> Design:
        """Look at the whole spectrum, and place the peaks in the part that holds the levels."""
        options, planner, given = known.options, known.planner, known.options.given_beta
        sampler = known.sampler([known.experiment.hamiltonian])
        sampler.require_budget(locates=True)
        aim = sampler.expected_error / 4 or options.tolerance
        longest = given or _LONGER * known.experiment.scales.beta(aim)
        (low, high), widths = _everything(known), [math.inf]
        # One weak coupling can ask for a vast beta, which the spectrum's width does not bear out.
        shortest = min(longest / _LONGER, 3 * _WINDOW / (high - low or options.tolerance))

        def affordable(beta: float) -> float:
            """Shorten a filter whose evolutions would be slow, but not below a ground state's."""
            while not given and beta > 1.5 * shortest:
                grid = planner.grid([beta], 2 * beta, (low, high), 10 * TOLERANCE)
                seconds = planner.evolving_seconds(grid, planner.for_peaks(beta))
                if not _EVOLVING_SECONDS * options.effort < seconds < math.inf:
                    break
                beta /= 1.5
            return beta

        def pilot(purpose: str, share: float, beta: float, tau: float) -> Design:
            span = low - 2 / beta, high + 2 / beta
            _require_room(span, tau, _WIDEST_SAMPLED)
            basis = Basis.window(planner.grid([beta], tau, span, 10 * TOLERANCE), [beta])
            wanted, evolution = [Filter.plain(beta, sum(span) / 2)], planner.for_peaks(beta)
            return Design(sampler.pilot(purpose, share, basis, evolution, wanted), beta)

        for look in known.of("locate"):
            widths.append(high - low)
            # A false peak only widens the window, and a spare one allows for a peak that splits.
            expected = Peaks(*known.experiment.moments.quadrature, 0.0)
            peaks = known.once(Peaks.of, look.data) if look.data else expected
            pad = 2 / look.design.beta
            sure = peaks.above(self.min_weight, SIGNIFICANT)
            if len(possible := peaks.above(self.min_weight / 2, 2.5)):
                top = sure[self.n] if len(sure) > self.n else possible[-1]
                lowest = min(
                    possible[0], known.experiment.moments.floor(self.min_weight, low) + pad
                )
                low, high = max(low, lowest - pad), min(high, top + pad)
        width = high - low or options.tolerance
        if not (pilots := known.of("choose")):
            narrow = len(widths) > 1 and longest * width < _WINDOW
            if not (narrow or width > 0.6 * widths[-1] or len(widths) > _MOST_LOOKS):
                beta = affordable(min(longest, _WINDOW / 2 / width))
                return pilot("locate", _LOOKING_SHARE, beta, 2 * beta)
            beta = given or affordable(min(longest, _WINDOW / width))
            return pilot("choose", _PLACING_SHARE, beta, options.tau_for(beta))
        placed = pilots[-1].design
        basis, evolution, beta = placed.plan.basis, placed.plan.evolution, placed.beta
        wanted = [Filter.plain(beta, e0) for e0 in basis.e0_range]
        plan = sampler.measuring(basis, evolution, wanted, known.data("choose"))
        checks = guessed_steps(options, planner.step_error(evolution, beta)), *_given_beta(known)
        return Design(plan, beta, Choice(pilots=(placed.label,), checks=checks))


class _LevelRefiner(Refiner):
    subject, lengthening, slack = "The levels have", 3, 0.05

    def __init__(self, trail: Trail, asked: Levels) -> None:
        super().__init__(trail, free_beta=trail.known.options.given_beta is None)
        self._n, self._min_weight = asked.n, asked.min_weight
        self._window, self._sharpest = _everything(trail.known), 0.0

    def choose(self) -> Design:
        """Narrow the window with short filters, and refine from the first that is long enough."""
        known, options, guess = (
            self.known,
            self.known.options,
            self.known.experiment.scales.beta(self.tol),
        )
        finest = max(self.tol, options.default_tol)
        least = min(_MERGED / finest, 64 * guess)
        beta = options.given_beta or max(least, 2 * min(guess, self._comfortable))
        while 1.5 * self._sharpest < self._comfortable < beta / 2:
            self.read(self._comfortable, 0, known.planner.evolution(self._comfortable, self.tol))
        if self.free_beta:
            beta = min(beta, _WIDEST / _WINDOW / 4 * self._comfortable)
        if options.fixed_steps:
            self.largest_beta = 16 * beta
        steps = known.planner.evolution(beta, self.tol).steps or 1
        here, checks = self.settle(beta, 6 * math.ceil(steps / 6))
        if options.fixed_steps:
            checks.append(
                guessed_steps(known.options, known.planner.step_error(options.evolution, here.beta))
            )
        if here.beta < least and self.free_beta:
            size = _MERGED / here.beta
            note = f"Levels closer than about {size:.1g} show as one. Lower n to part them."
            checks.append(Check("close levels", None, size, note))
        return self.trail.choosing(here.data, Choice(checks=(*checks, *_given_beta(known))))

    def read(self, beta: float, steps: int, evolution: Evolution) -> Reading:
        """Run a round, and again with a higher top for as long as a wanted level may lie above."""
        known, top = self.known, _everything(self.known)[1]
        low, high = self._window[0] - 2 / beta, self._window[1] + 2 / beta
        tau = known.options.tau_for(beta) if beta == known.options.given_beta else 2 * beta
        while True:
            _require_room((low, high), tau, _WIDEST)
            grid = known.planner.grid([beta], tau, (low, high), _GRID_TOLERANCE)
            # Beta 0 is the start itself, whose overlaps are the weights.
            held, energy = [0, beta], [known.experiment.hamiltonian]
            data = self.trail.quadrature("measure", grid, held, evolution, energy)
            whole = known.once(spectrum, data)
            found = whole.lowest(self._n, self._min_weight)
            if len(found.energies) == self._n or whole.elsewhere < self._min_weight or high > top:
                break
            high = min(2 * high - low, top + 2 / beta)
        if beta >= self._sharpest:
            self._sharpest, self._window = beta, self._occupied(whole, found, 2 / beta)
        return Reading(beta, steps, data, (), found.energies, found.weights)

    def remedy(self, longer: bool) -> str:
        return "Raise effort, tol or min_weight, or lower n."

    @property
    def _comfortable(self) -> float:
        """The beta at which the window takes a modest number of filters."""
        return _WINDOW / 2 / (self._window[1] - self._window[0] or self.tol)

    def _occupied(self, whole: Spectrum, found: Spectrum, pad: float) -> Range:
        """Return the energies in which the next round has to look."""
        if not len(seen := whole.lowest(1, self._min_weight / 100).energies):
            return self._window
        last = np.sum(1 - np.cumsum(whole.weights) > self._min_weight / 2)
        tops = found.energies if len(found.energies) == self._n else whole.energies[: last + 1]
        return float(seen[0]) - pad, float(tops[-1]) + pad


def _given_beta(known: Knowledge) -> list[Check]:
    note = "Beta was given, so no sharper filter was tried on close levels."
    return [] if known.options.given_beta is None else [Check("close levels", None, note=note)]


def _everything(known: Knowledge) -> Range:
    return known.experiment.bounds.ground[0], known.experiment.bounds.frequencies[1]


def _require_room(window: Range, tau: float, most: float) -> None:
    if (width := window[1] - window[0]) * tau > most:
        raise TooLargeError(
            f"The levels spread over {width:.3g} in energy, which at tau={tau:g} takes too many "
            f"filters. Lower n, or take beta below {most / width / 2:.2g} and leave tau out."
        )
