"""The round that would measure a ground energy, if the pilots bore out the classical guesses."""

from __future__ import annotations

from dataclasses import dataclass

from pennylane_qcmc.estimands.energy_pilots import evolution_for, first_beta, pilot_shares
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.variance import StartPicture, Variance
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.rounds.sampler import TOLERANCE

# Pilots put E0 where the energy is lowest, a little off the peak of the norm. That raises the
# variance by about this factor.
_OFF_PEAK = 1.1


@dataclass(frozen=True, eq=False)
class Expected:
    """What one budget would buy.

    Attributes:
        circuits: Over all rounds.
        least: The smallest budget that the solver would accept.
    """

    options: Options
    plan: Plan
    beta: float
    variance: Variance
    circuits: int
    least: int

    @property
    def pairs(self) -> int:
        """The pairs of times in the measuring round."""
        assert self.plan.sampling is not None
        return self.plan.sampling.pairs

    @property
    def error(self) -> float:
        """The standard error."""
        return self.variance.error(self.plan.total_shots, self.pairs)


def expected_round(run: Run, picture: StartPicture) -> Expected:
    """Plan the measuring round as the solver would, and work out its variance."""
    options, hamiltonian = run.options, run.experiment.hamiltonian
    sampler = run.sampler([hamiltonian])
    locates = options.e0 is None and options.beta != 0
    sampler.require_budget(locates=locates)
    beta = first_beta(sampler)
    evolution, shares = evolution_for(sampler, beta), pilot_shares(sampler, beta)
    e0 = picture.energy if options.e0 is None else options.e0
    grid = run.planner.grid([beta], options.tau_for(beta), sampler.e0_range(e0, beta), TOLERANCE)
    chosen = Filter.plain(beta, e0)
    rest = run.but(budget=run.budget.part(1 - sum(shares))).sampler([hamiltonian])
    plan = rest.measuring(Basis(grid), evolution, [chosen])
    assert plan.sampling is not None
    circuits = plan.sampling.pairs * plan.sampling.slots + sum(map(sampler.pilot_circuits, shares))
    variance = picture.variance(plan, chosen, sampler.spreads)
    if locates:
        variance = Variance(*(_OFF_PEAK * part for part in variance))
    return Expected(options, plan, beta, variance, circuits, sampler.least(locates=locates))
