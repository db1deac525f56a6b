"""The one locator: where the lowest level lies, from rounds of growing imaginary time.

Each round covers all that the last left open. So the first, which is wide, has short times and
few evolutions. Without sampling it reads the energy, and with sampling the ancilla alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.correlations import Correlations
from pennylane_qcmc.estimation.locate import (
    FAINTEST,
    Level,
    best_energy,
    lowest_level,
    reached_energy,
)
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.filters.grid import Range, TimeGrid
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.rounds.budget import Budget
from pennylane_qcmc.rounds.design import Design, Round
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.retracing import Trail

#: A window is at most this many times 1 / beta wide, which keeps its basis near 100 filters.
WIDEST = 24
#: The same where the round is sampled.
WIDEST_SAMPLED = 20
#: A level with less of the start than this is taken not to be overlapped, if nothing points to it.
NEGLIGIBLE = 1e-3
_MOST_ROUNDS = 24
# Steps this much finer take a state that only Trotter error reaches down to round-off.
_SIFTING_STEPS = 16
# The share of the budget for the first round, which alone looks far down.
_FIRST_SHARE = 0.05
_LATER_SHARE = 0.025
# A round sees little with fewer shots than this.
_FEW_SHOTS = 4000
# It gains little from more than this.
_MANY_SHOTS = 4e5
# A peak at the threshold shows half of the time, and one this much higher nearly always.
_SURE = 1.6
# Rounds that only sharpen a level stop when their evolutions alone would take longer.
_SHARPENING_SECONDS = 1.5


@dataclass(frozen=True, eq=False)
class Location:
    """What the rounds so far say of the lowest level.

    Attributes:
        low, high: Where it is taken to lie. Without sampling, ``high`` is an upper bound.
        beta: That of the sharpest round that showed it.
        level: The lowest level that samples have shown, or that a forecast expects them to.
        rounds: The sampled rounds that showed a level, each with the lowest one that it showed.
        ceiling: A larger beta left no signal.
        repeats: The round that should be run again with more shots, if one should.
    """

    low: float
    high: float
    beta: float = 0.0
    level: Level | None = None
    rounds: tuple[tuple[Correlations, Level], ...] = ()
    ceiling: float = math.inf
    repeats: Design | None = None

    @classmethod
    def classical(cls, known: Knowledge) -> Location:
        """Return what is known before any round. Samples cannot show what moments rule out."""
        low, high = known.experiment.bounds.ground
        if known.options.sampled and low < high:
            low = min(high, known.experiment.moments.floor(NEGLIGIBLE, low))
        return cls(low, high)

    @classmethod
    def sampled(cls, known: Knowledge, *purposes: str) -> Location:
        """Return what a stage's sampled rounds of some purposes show, one after the other."""
        location = known.remembered((cls, known.experiment), lambda: cls.classical(known))
        for each in known.of(*purposes):
            location = known.once(cls._after, location, each, known.experiment)
        return location

    @property
    def blind(self) -> float:
        """The weight that a lower level may have without having shown."""
        thresholds = [level.threshold for _, level in self.rounds]
        return min(1.0, _SURE * max(thresholds, default=self.level.threshold if self.level else 1))

    def _after(self, new: Round, experiment: Experiment) -> Location:
        data, beta, rounds = new.data, new.design.beta, self.rounds
        if beta < self.beta:
            return replace(self, repeats=None)
        if data is None:
            picture = experiment.picture
            level = Level(picture.energy, picture.energy, picture.overlap, FAINTEST)
            return self._narrowed(level, beta)
        again = bool(rounds) and _same_round(rounds[-1][0], data)
        if again:
            rounds, data = rounds[:-1], rounds[-1][0] + data
        level = lowest_level(data)
        if level.weight < level.threshold:
            return replace(self, ceiling=self.beta or beta / 4, repeats=None)
        found = replace(self, beta=beta, level=level, rounds=(*rounds, (data, level)))
        if not (again or rounds) and data.energy is None and _doubtful(level, beta, experiment):
            return replace(found, repeats=new.design)
        return found._narrowed(level, beta)

    def _narrowed(self, level: Level, beta: float) -> Location:
        low = min(max(self.low, level.energy - 1.5 / beta), self.high)
        high = max(low, min(self.high, level.energy + 1 / beta))
        return replace(self, low=low, high=high, beta=beta, level=level, repeats=None)


def locating_round(
    known: Knowledge, beta: float, *, sharpest: float = 0.0, width: float = 0.0
) -> Design | None:
    """Return the next sampled round toward the lowest level, as a filter of ``beta`` sees it.

    Args:
        sharpest: Go on to this beta, as far as that is cheap.
        width: Stop as soon as the level is known to within this.
    """
    location, budget = Location.sampled(known, "locate"), known.budget
    span = location.high - location.low
    if known.of("choose") or len(known.of("locate")) >= _MOST_ROUNDS:
        return None
    if location.repeats:
        plan = location.repeats.plan
        if budget.total and (shots := budget.pilot_shots(2 * _share(budget, first=True))):
            plan = known.sampler().resized(plan, shots)
        return Design(replace(plan, label="locate"), location.beta)
    longer = min(max(beta, sharpest), location.ceiling, WIDEST_SAMPLED / (span or 1e-300))
    while longer > beta and _evolving_seconds(known, location, longer) > _SHARPENING_SECONDS:
        longer = max(longer / 1.5, beta)
    # Locating leaves at least half of the budget.
    if (width and span <= width) or longer < 1.5 * location.beta or budget.left < budget.total / 2:
        return None
    if sharpest:  # The levels just above are those that a filter of this beta would let through.
        top = min(location.high + 1 / beta, location.low + 2 * WIDEST_SAMPLED / longer)
        location = replace(location, high=top)
    grid, evolution = _sampled_parts(known, location, longer)
    wanted, basis = [Filter.plain(longer, sum(grid.e0_range) / 2)], Basis.window(grid, [longer])
    share = _share(budget, first=location.level is None)
    return Design(known.sampler().pilot("locate", share, basis, evolution, wanted), longer)


def located(
    trail: Trail, beta: float, *, sifts: bool = False, enough: float = -math.inf
) -> Location:
    """Find the lowest level from noiseless rounds, as a filter of this ``beta`` sees it.

    With ``sifts``, levels that only Trotter error brings in are passed over. The search ends as
    soon as it shows a level as low as ``enough``.
    """
    known, repeats = trail.known, False
    location, floor = Location.classical(known), known.experiment.bounds.ground[0]
    for _ in range(_MOST_ROUNDS):
        if (location.beta >= beta and not repeats) or location.high <= enough:
            break
        span = location.high - location.low
        longer = location.beta if repeats else min(beta, WIDEST / (span or 1e-300))
        if sifts and location.beta:  # These rounds are dear, and a short one is often enough.
            longer = min(longer, 3 * location.beta)
        data = _noiseless_round(trail, location, longer, sifts)
        high = min(location.high, known.once(reached_energy if sifts else best_energy, data))
        location = Location(max(high - 1 / longer, floor), high, longer)
        repeats = high <= data.e0_range[0] + 1 / longer
    return location


def window(location: Location, beta: float, tau: float) -> Range:
    """Return the E0 at which noiseless filters may best pick out the lowest level."""
    pad = 1 / max(beta, tau / 2)
    return location.low - 2.5 * pad, location.high + 2 * pad


def _noiseless_round(trail: Trail, location: Location, beta: float, sifts: bool) -> Correlations:
    known, evolution = trail.known, trail.known.options.evolution
    if evolution.order:
        guess = known.experiment.scales.steps(beta, evolution.order, 0.003 / beta)
        steps = _SIFTING_STEPS * guess if sifts else min(evolution.steps or guess, guess)
        evolution = evolution.with_steps(min(steps, known.gates.most_steps or steps))
    grid = known.planner.grid([beta], 2 * beta, window(location, beta, 2 * beta), 1e-4, cut=False)
    purpose, held = ("sift", [beta, 0.0]) if sifts else ("locate", [beta])
    return trail.quadrature(purpose, grid, held, evolution, [known.experiment.hamiltonian])


def _sampled_parts(known: Knowledge, location: Location, beta: float) -> tuple[TimeGrid, Evolution]:
    planner, span = known.planner, (location.low - 1.5 / beta, location.high + 1.5 / beta)
    evolution = planner.sharpened(planner.evolution(beta, 0.05, of_state=True), beta, 0.02)
    return planner.grid([beta], 2 * beta, span, 1e-3), evolution


def _evolving_seconds(known: Knowledge, location: Location, beta: float) -> float:
    try:
        seconds = known.planner.evolving_seconds(*_sampled_parts(known, location, beta))
    except TooLargeError:
        return math.inf
    return seconds / known.options.effort


def _share(budget: Budget, *, first: bool) -> float:
    total, share = budget.total or 1, _FIRST_SHARE if first else _LATER_SHARE
    return min(max(share, min(0.08, _FEW_SHOTS / total)), _MANY_SHOTS / total)


def _doubtful(level: Level, beta: float, experiment: Experiment) -> bool:
    """Say whether more shots might show a lower level that the moments leave room for."""
    below, moments = level.energy - 1 / beta, experiment.moments
    room = moments.lowest < below or moments.most_weight(below) > FAINTEST
    weak = moments.lowest < below or level.weight < 0.6
    return bool(room and weak and level.threshold > 1.5 * FAINTEST)


def _same_round(one: Correlations, other: Correlations) -> bool:
    names = ("beta", "e0_range", "evolution", "problem")
    return all(getattr(one, name) == getattr(other, name) for name in names)
