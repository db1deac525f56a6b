"""The error that one budget would leave, from a trial on the engine or else from the terms."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from pennylane_qcmc.backends.select import uses_engine
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.estimates import evaluate
from pennylane_qcmc.estimation.scan import scan
from pennylane_qcmc.planning.basis import Basis, Filter
from pennylane_qcmc.planning.evolutions import LOR, Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.solvers.job import Job
from pennylane_qcmc.solvers.options import Options
from pennylane_qcmc.solvers.sampled_ground import aim, first_beta, pilot_shares
from pennylane_qcmc.solvers.spending import TOLERANCE, Spender
from pennylane_qcmc.solvers.survey import Survey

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
    with _job(problem, options) as job:
        spender = Spender(job, [job.hamiltonian], locates=options.e0 is None)
        beta = first_beta(spender)
        evolution, tau = job.guess_evolution(beta, aim(spender)), options.tau_for(beta)
        e0 = job.backend.bounds.ground[1] if options.e0 is None else options.e0

        def basis_at(e0: float) -> Basis:
            return Basis.window(
                job.grid([beta], tau, spender.final_range(e0, beta), TOLERANCE), [beta]
            )

        shares = pilot_shares(spender, beta)
        whole = spender.final_plan(basis_at(e0), evolution, [Filter.plain(beta, e0)])
        seconds = sum(map(job.backend.seconds, _samples_of(whole)))
        rehearsed = job.backend.name == "qcmc.qubit" and seconds < _REHEARSAL_SECONDS
        if rehearsed and options.e0 is None and beta:
            e0 = _peak(job, beta, tau, evolution)
        chosen, basis = Filter.plain(beta, e0), basis_at(e0)
        if rehearsed and spender.learns_spreads():
            spender.pilot("choose", min(0.08, 5e4 / spender.total), basis, beta, evolution)
        spender.left = int(spender.total * (1 - sum(shares)))
        whole = spender.final_plan(basis, evolution, [chosen])
        assert whole.sampling is not None
        if rehearsed:
            runs = [job.run(short, beta) for short in _samples_of(whole)]
            data = sum(runs[1:], runs[0])
            found = evaluate(data, chosen)
            error = float(found.stderrs[0]) * math.sqrt(data.samples / whole.sampling.pairs)
            error *= _OFF_PEAK if options.e0 is None and whole.sampling.shots != 1 else 1
            overlap = overlap or float(np.clip(found.norm, 1e-3, 0.99))
        else:
            overlap = overlap or float(np.clip(job.scales.overlap(), 1e-6, 0.99))
            error = 1.2 * spender.expected_error() / overlap
        circuits = whole.sampling.pairs * whole.sampling.slots
        circuits += sum(spender.pilot_circuits(share) for share in shares)
        return Rehearsal(options, whole, beta, error, circuits, spender.least, overlap, rehearsed)


@contextmanager
def _job(problem: Problem, options: Options) -> Iterator[Job]:
    """Open the job on the engine, or on PennyLane's null device if the state is too large."""
    local = options.but(
        device=None, mitigation=None, executor=None, run_file=None, progress=False, seed=0
    )
    with ExitStack() as stack:
        try:
            small = local.but(memory_limit=min(local.memory_limit, 2**30))
            job = stack.enter_context(Job.open(problem, small, {}))
        except TooLargeError:
            job = None
        if job is None or job.backend.dimension > _REHEARSED_STATE:
            job = stack.enter_context(Job.open(problem, local.but(device="null.qubit"), {}))
        job.backend.pair_per_shot = uses_engine(options.device)
        yield job


def _peak(job: Job, beta: float, tau: float, evolution: Evolution) -> float:
    """Return the E0 of the largest norm near the ground state, which is where shots lead."""
    data, best = Survey(job).run([beta], tau, evolution)
    found = scan(data, beta)
    distance = np.abs(found.e0s - best)
    near = distance <= max(1.5 / beta, distance.min())
    return float(found.e0s[np.where(near, found.norms, -1).argmax()])


def _samples_of(whole: Plan) -> list[Plan]:
    """Return part of a large round, or repeats of a small one: enough to give its variance."""
    sampling = whole.sampling
    assert sampling is not None
    quick = sampling.shots == 1 and not isinstance(whole.evolution, LOR)
    pairs = max(400, _REHEARSED_CIRCUITS // (1 if quick else 40) // sampling.slots)
    part = replace(sampling, pairs=min(pairs, sampling.pairs))
    repeats = min(_MOST_REPEATS, pairs // part.pairs)
    return [replace(whole, label=f"rehearsal-{k}", sampling=part) for k in range(repeats)]
