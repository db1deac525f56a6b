"""The round that would measure a ground energy, if the pilots bore out the classical guesses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pennylane_qcmc.estimands.energy_pilots import evolution_for, first_beta, pilot_shares
from pennylane_qcmc.estimands.optimised import with_blocks
from pennylane_qcmc.estimands.optimised_pilots import first_way, spanning, weighing_shares
from pennylane_qcmc.estimation.weights import filters_of
from pennylane_qcmc.filters import Filter, WeightedTimes
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.enumeration import different_circuits
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.short_times import free_grid
from pennylane_qcmc.planning.variance import StartPicture, Variance
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.rounds.sampler import TOLERANCE

# Pilots put E0 where the energy is lowest, a little off the peak of the norm. That raises the
# variance by about this factor.
_OFF_PEAK = 1.1
# Pruned circuits leave states that are noisier to read than the ground state. This is the median
# factor over H2, H4, LiH, HF, BeH2 and water.
_PRUNED = 1.5
# A few short times cannot be counted on to pick out a level with less of the start than this.
_STRONG = 0.25
# What a pilot takes that only learns how to share the shots.
_SPREADS_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Expected:
    """What one budget would buy.

    Attributes:
        pilots: The circuits of the rounds before it.
        least: The smallest budget that the solver would accept.
        bias: What a shallow evolution should leave.
    """

    options: Options
    plan: Plan
    beta: float
    variance: Variance
    pilots: int
    least: int
    bias: float | None = None

    @property
    def pairs(self) -> int:
        """The pairs of times in the measuring round."""
        assert self.plan.sampling is not None
        return self.plan.sampling.pairs

    @property
    def circuits(self) -> int:
        """Those of all rounds, without mitigation."""
        assert self.plan.sampling is not None
        return different_circuits(self.plan.sampling) + self.pilots

    @property
    def error(self) -> float:
        """The standard error."""
        return self.variance.error(self.plan.total_shots, self.pairs)


def expected_round(run: Run, picture: StartPicture) -> Expected:
    """Plan the measuring round as the solver would, and work out its variance."""
    sampler = run.sampler([run.experiment.hamiltonian])
    locates = run.options.locates
    sampler.require_budget(locates=locates)
    aim = (_optimised if run.options.optimised else _lorentz_gaussian)(run, picture)
    spent = sum(map(sampler.pilot_shots, aim.shares)) / (run.budget.total or 1)
    rest = run.but(budget=run.budget.part(max(0.5, 1 - spent))).sampler(sampler.observables)
    plan = rest.measuring(aim.basis, aim.evolution, [aim.chosen])
    assert plan.sampling is not None
    pilots = sum(map(sampler.pilot_circuits, aim.shares))
    variance = picture.variance(plan, aim.chosen, sampler.spreads, aim.kept)
    factor = _PRUNED if aim.kept else _OFF_PEAK if locates else 1
    variance = Variance(
        factor * variance.per_shot, factor * variance.per_pair * (not plan.sampling.enumerated)
    )
    least = sampler.least(locates=locates)
    return Expected(run.options, plan, aim.chosen.betas[-1], variance, pilots, least, aim.bias)


class _Aim(NamedTuple):
    """The measuring round's filter and evolution, and the pilots' shares of the budget.

    Attributes:
        kept: The filtered state's norm over the square of the weights' one-norm, if it is known.
    """

    basis: Basis
    chosen: Filter
    evolution: Evolution
    shares: Sequence[float]
    bias: float | None = None
    kept: float | None = None


def _lorentz_gaussian(run: Run, picture: StartPicture) -> _Aim:
    run = with_blocks(run)
    options, sampler = run.options, run.sampler([run.experiment.hamiltonian])
    beta = first_beta(sampler)
    e0 = picture.energy if options.e0 is None else options.e0
    grid = run.planner.grid([beta], options.tau_for(beta), sampler.e0_range(e0, beta), TOLERANCE)
    evolution, shares = evolution_for(sampler, beta), pilot_shares(sampler, beta)
    return _Aim(Basis(grid), Filter.plain(beta, e0), evolution, shares)


def _optimised(run: Run, picture: StartPicture) -> _Aim:
    experiment, sampler = run.experiment, run.sampler([run.experiment.hamiltonian])
    way, constant = first_way(sampler, run.gates), experiment.hamiltonian.constant
    grid = free_grid(way.times, constant, experiment.bounds.frequencies)
    bias: float | None = way.bias
    if way.optimum is None:
        # Pilots will find the weights. A smooth window about the level stands in for them.
        window = np.cos(np.pi / 2 * np.arange(len(grid.times)) / len(grid.times)) ** 2
        window[0] /= 2
        chosen = WeightedTimes.on(grid, window * grid.phases(picture.energy), picture.energy)
        kept, bias = picture.overlap, bias if picture.overlap >= _STRONG else None
    else:
        (chosen,) = filters_of(grid, way.optimum, way.optimum.energies + constant)
        kept = picture.overlap / picture.own_overlap / float(way.optimum.one_norms[0]) ** 2
    shares = (
        weighing_shares(sampler, way) or [_SPREADS_SHARE] * run.runner.backend.machine.is_noiseless
    )
    return _Aim(spanning(grid, (chosen,)), chosen, way.evolution, shares, bias, kept)
