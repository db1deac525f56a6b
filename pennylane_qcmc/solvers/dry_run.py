"""The error that one budget would leave, from a trial on the engine or else from the terms."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from pennylane_qcmc.backends.select import uses_engine
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimands.energy_pilots import evolution_for, first_beta, pilot_shares
from pennylane_qcmc.estimation.estimates import evaluate
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.rounds.budget import Budget
from pennylane_qcmc.rounds.locating import locate
from pennylane_qcmc.rounds.opening import open_run
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.planner import Proposal
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.rounds.sampler import TOLERANCE, Sampler

_REHEARSED_CIRCUITS = 200_000
_REHEARSED_STATE = 2**16
_REHEARSAL_SECONDS = 10
_MOST_REPEATS = 8
# A pilot of few pairs places E0 a little off the peak of the norm.
_OFF_PEAK = 1.1


@dataclass(frozen=True)
class Rehearsal:
    """One budget's measuring round and the error that it would leave."""

    options: Options
    plan: Plan
    beta: float
    error: float
    circuits: int
    least: int
    overlap: float
    rehearsed: bool

    @property
    def pairs(self) -> int:
        """The pairs of times in the measuring round."""
        assert self.plan.sampling is not None
        return self.plan.sampling.pairs


def rehearse(problem: Problem, options: Options, overlap: float | None) -> Rehearsal:
    """Plan the measuring round as the solver would, and run a sample of it on the engine."""
    with _local_run(problem, options) as run:
        planner = replace(run.planner, free_circuits=uses_engine(options.device))
        experiment, backend, total = run.experiment, planner.backend, run.budget.total
        sampler = Sampler(planner, run.budget, [experiment.hamiltonian])
        sampler.require_budget(locates=options.e0 is None)
        beta = first_beta(sampler)
        evolution, shares = evolution_for(sampler, beta), pilot_shares(sampler, beta)
        e0 = experiment.bounds.ground[1] if options.e0 is None else options.e0

        def basis_at(e0: float) -> Basis:
            grid = planner.grid(
                [beta], options.tau_for(beta), sampler.e0_range(e0, beta), TOLERANCE
            )
            return Basis.window(grid, [beta])

        whole = sampler.measuring(basis_at(e0), evolution, [Filter.plain(beta, e0)])
        seconds = sum(map(backend.seconds, _samples_of(whole)))
        rehearsed = backend.name == "qcmc.qubit" and seconds < _REHEARSAL_SECONDS
        if rehearsed and options.e0 is None and beta:
            e0 = locate(run.but(options=run.options.but(total_shots=None, samples=None)), beta).high
        chosen, basis, pilots = Filter.plain(beta, e0), basis_at(e0), []
        if rehearsed and sampler.learns_spreads:
            pilot = sampler.pilot("choose", min(0.08, 5e4 / total), basis, evolution, [chosen])
            pilots.append(run.execute(Proposal(pilot, beta)))
        rest = Sampler(planner, Budget.of(options).part(1 - sum(shares)), sampler.observables)
        whole = rest.measuring(basis, evolution, [chosen], pilots)
        assert whole.sampling is not None
        if rehearsed:
            runs = [run.execute(Proposal(short, beta)) for short in _samples_of(whole)]
            data = sum(runs[1:], runs[0])
            found = evaluate(data, chosen)
            error = float(found.stderrs[0]) * math.sqrt(data.samples / whole.sampling.pairs)
            error *= _OFF_PEAK if options.e0 is None and whole.sampling.shots != 1 else 1
            overlap = overlap or float(np.clip(found.norm, 1e-3, 0.99))
        else:
            overlap = overlap or float(np.clip(experiment.scales.overlap(), 1e-6, 0.99))
            error = 1.2 * sampler.expected_error / overlap
        circuits = whole.sampling.pairs * whole.sampling.slots
        circuits += sum(sampler.pilot_circuits(share) for share in shares)
        least = sampler.least(locates=options.e0 is None)
        return Rehearsal(options, whole, beta, error, circuits, least, overlap, rehearsed)


@contextmanager
def _local_run(problem: Problem, options: Options) -> Iterator[Run]:
    """Open a run on the engine, or on PennyLane's null device if the state is too large."""
    local = options.but(
        device=None, mitigation=None, executor=None, run_file=None, progress=False, seed=0
    )
    with ExitStack() as stack:
        try:
            small = local.but(memory_limit=min(local.memory_limit, 2**30))
            run = stack.enter_context(open_run(problem, small, {}))
        except TooLargeError:
            run = None
        if run is None or run.planner.backend.dimension > _REHEARSED_STATE:
            run = stack.enter_context(open_run(problem, local.but(device="null.qubit"), {}))
        yield run


def _samples_of(whole: Plan) -> list[Plan]:
    """Return part of a large round, or repeats of a small one: enough to give its variance."""
    sampling = whole.sampling
    assert sampling is not None
    quick = sampling.shots == 1 and not whole.evolution.random
    pairs = max(400, _REHEARSED_CIRCUITS // (1 if quick else 40) // sampling.slots)
    part = replace(sampling, pairs=min(pairs, sampling.pairs))
    repeats = min(_MOST_REPEATS, pairs // part.pairs)
    return [replace(whole, sampling=part)] * repeats
