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
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.grid import Range, TimeGrid
from pennylane_qcmc.rounds.budget import Budget
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.planner import Proposal, RoundPlanner
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.rounds.sampler import Sampler

#: A window is at most this many times 1 / beta wide, which keeps its basis near 100 filters.
WIDEST, WIDEST_SAMPLED = 24, 20
#: A level with less of the start than this is taken not to be overlapped, if nothing points to it.
NEGLIGIBLE = 1e-3
_MOST_ROUNDS = 24
# Steps this much finer take a state that only Trotter error reaches down to round-off.
_SIFTING_STEPS = 16
# The share of the budget for the first round, which alone looks far down, and for later ones.
_FIRST_SHARE, _LATER_SHARE = 0.05, 0.025
# A round sees little with fewer shots than the first, and gains little from more than the second.
_FEW_SHOTS, _MANY_SHOTS = 4000, 4e5
# A peak at the threshold shows half of the time, and one this much higher nearly always.
_SURE = 1.6
# Rounds that only sharpen a level stop when their evolutions alone would take longer.
_SHARPENING_SECONDS = 1.5


@dataclass(frozen=True)
class Sighting:
    """What the rounds so far say of the lowest level.

    Attributes:
        low, high: Where it is taken to lie. Without sampling, ``high`` is an upper bound.
        beta: That of the sharpest round that showed it.
        rounds: The sampled rounds that showed a level, each with the lowest one that it showed.
        ceiling: A larger beta left no signal.
        repeats: Whether the last round should be run again.
        count: The rounds that have been run.
    """

    low: float
    high: float
    beta: float = 0.0
    rounds: tuple[tuple[Correlations, Level], ...] = ()
    ceiling: float = math.inf
    repeats: bool = False
    count: int = 0

    @property
    def level(self) -> Level | None:
        """The lowest level that samples have shown."""
        return self.rounds[-1][1] if self.rounds else None

    @property
    def blind(self) -> float:
        """The weight that a lower level may have without having shown."""
        return min(1.0, _SURE * max((level.threshold for _, level in self.rounds), default=1))

    def after(self, data: Correlations, experiment: Experiment, sifts: bool = False) -> Sighting:
        """Return what is known after one more round."""
        beta, known = data.beta, replace(self, count=self.count + 1, repeats=False)
        if not data.sampled:
            high = min(self.high, (reached_energy if sifts else best_energy)(data))
            low = max(high - 1 / beta, experiment.bounds.ground[0])
            at_edge = high <= data.e0_range[0] + 1 / beta
            return replace(known, low=low, high=high, beta=beta, repeats=at_edge)
        if beta < self.beta:
            return known
        rounds, last = self.rounds, self.rounds[-1][0] if self.rounds else None
        again = last is not None and _same_round(last, data)
        if last is not None and again:
            rounds, data = rounds[:-1], last + data
        level = lowest_level(data)
        if level.weight < level.threshold:
            return replace(known, ceiling=self.beta or beta / 4)
        low = min(max(self.low, level.energy - 1.5 / beta), self.high)
        high = max(low, min(self.high, level.energy + 1 / beta))
        known = replace(known, beta=beta, rounds=(*rounds, (data, level)))
        if not (again or rounds) and data.energy is None and _doubtful(level, beta, experiment):
            return replace(known, repeats=True)
        return replace(known, low=low, high=high)


def classical_sighting(planner: RoundPlanner) -> Sighting:
    """Return what is known before any round. Samples cannot show what moments rule out."""
    low, high = planner.experiment.bounds.ground
    if planner.options.sampled and low < high:
        low = min(high, planner.experiment.moments.floor(NEGLIGIBLE, low))
    return Sighting(low, high)


def locate(
    run: Run, beta: float, *, sharpest: float = 0.0, width: float = 0.0, sifts: bool = False
) -> Sighting:
    """Find the lowest level as a filter of this ``beta`` sees it.

    Args:
        sharpest: Go on to this beta, as far as that is cheap.
        width: Stop as soon as the level is known to within this.
        sifts: Pass over levels that only Trotter error brings in. It needs noiseless rounds.
    """
    sighting = classical_sighting(run.planner)

    def propose() -> Proposal | None:
        span = sighting.high - sighting.low
        if sighting.count >= _MOST_ROUNDS:
            return None
        if not run.options.sampled:
            longer = beta if span * beta <= WIDEST else WIDEST / span
            done = sighting.beta >= beta and not sighting.repeats
            longer = sighting.beta if sighting.repeats else longer
            return None if done else _noiseless_round(run, sighting, longer, sifts)
        if sighting.repeats:
            plan = run.proposal(run.label_of(sighting.rounds[-1][0])).plan
            if shots := run.budget.total and run.budget.pilot_shots(
                2 * _share(run.budget, first=True)
            ):
                plan = run.sampler().resized(plan, shots)
            return Proposal(replace(plan, label="locate"), sighting.beta)
        longer = min(max(beta, sharpest), sighting.ceiling, WIDEST_SAMPLED / (span or 1e-300))
        while longer > beta and _evolving_seconds(run, sighting, longer) > _SHARPENING_SECONDS:
            longer = max(longer / 1.5, beta)
        if (width and span <= width) or longer < 1.5 * sighting.beta:
            return None
        # The levels just above are those that a filter of this beta would let through.
        top = min(sighting.high + 1 / beta, sighting.low + 2 * WIDEST_SAMPLED / longer)
        wider = replace(sighting, high=top) if sharpest else sighting
        return _sampled_round(run, wider, longer) if _can_pay(run) else None

    for data in run.rounds("locate", propose):
        sighting = sighting.after(data, run.experiment, sifts)
    return sighting


def locating_shares(sampler: Sampler, beta: float) -> list[float]:
    """Return the share of the budget that each round takes, on the way to ``beta``."""
    sighting, free = classical_sighting(sampler.planner), sampler.planner.free_circuits
    count = math.ceil(math.log(max(1, (sighting.high - sighting.low) * beta / WIDEST_SAMPLED), 8))
    return [_share(sampler.budget, first=not index) for index in range(count + free)]


def window(sighting: Sighting, beta: float, tau: float) -> Range:
    """Return the E0 at which noiseless filters may best pick out the lowest level."""
    pad = 1 / max(beta, tau / 2)
    return sighting.low - 2.5 * pad, sighting.high + 2 * pad


def _noiseless_round(run: Run, sighting: Sighting, beta: float, sifts: bool) -> Proposal:
    planner, evolution = run.planner, run.options.evolution
    if evolution.order:
        guess = run.experiment.scales.steps(beta, evolution.order, 0.003 / beta)
        steps = _SIFTING_STEPS * guess if sifts else min(evolution.steps or guess, guess)
        evolution = evolution.with_steps(min(steps, run.options.most_steps or steps))
    grid = planner.grid([beta], 2 * beta, window(sighting, beta, 2 * beta), 1e-4, cut=False)
    held = [beta, 0.0] if sifts else [beta]
    return planner.quadrature("locate", grid, held, evolution, [run.experiment.hamiltonian])


def _sampled_round(run: Run, sighting: Sighting, beta: float) -> Proposal:
    grid, evolution = _sampled_parts(run, sighting, beta)
    wanted = [Filter.plain(beta, sum(grid.e0_range) / 2)]
    share, basis = _share(run.budget, first=not sighting.rounds), Basis.window(grid, [beta])
    return Proposal(run.sampler().pilot("locate", share, basis, evolution, wanted), beta)


def _sampled_parts(run: Run, sighting: Sighting, beta: float) -> tuple[TimeGrid, Evolution]:
    planner, span = run.planner, (sighting.low - 1.5 / beta, sighting.high + 1.5 / beta)
    evolution = planner.sharpened(planner.evolution(beta, 0.05, of_state=True), beta, 0.02)
    return planner.grid([beta], 2 * beta, span, 1e-3), evolution


def _evolving_seconds(run: Run, sighting: Sighting, beta: float) -> float:
    try:
        seconds = run.planner.evolving_seconds(*_sampled_parts(run, sighting, beta))
    except TooLargeError:
        return math.inf
    return seconds / run.options.effort


def _share(budget: Budget, *, first: bool) -> float:
    total, share = budget.total or 1, _FIRST_SHARE if first else _LATER_SHARE
    return min(max(share, min(0.08, _FEW_SHOTS / total)), _MANY_SHOTS / total)


def _can_pay(run: Run) -> bool:
    """Locating leaves at least half of the budget."""
    return run.budget.left >= run.budget.total / 2


def _doubtful(level: Level, beta: float, experiment: Experiment) -> bool:
    """Say whether more shots might show a lower level that the moments leave room for."""
    below, moments = level.energy - 1 / beta, experiment.moments
    room = moments.lowest < below or moments.most_weight(below) > FAINTEST
    weak = moments.lowest < below or level.weight < 0.6
    return bool(room and weak and level.threshold > 1.5 * FAINTEST)


def _same_round(one: Correlations, other: Correlations) -> bool:
    names = ("beta", "e0_range", "evolution", "problem")
    return all(getattr(one, name) == getattr(other, name) for name in names)
