"""Expectation values in imaginary time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pennylane_qcmc.errors import warn
from pennylane_qcmc.estimation.estimates import evaluate, observable_estimate, read_betas
from pennylane_qcmc.estimation.ratio import standard_error
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.filters.lorentz_gaussian import distortion
from pennylane_qcmc.planning.basis import Basis, Filter
from pennylane_qcmc.planning.evolutions import LOR, Trotter
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.readers.conversion import as_problem
from pennylane_qcmc.solvers.job import Job
from pennylane_qcmc.solvers.locating import locate
from pennylane_qcmc.solvers.options import DEFAULT_TOL, Options
from pennylane_qcmc.solvers.settle_values import settle_values
from pennylane_qcmc.solvers.spending import TOLERANCE, Spender
from pennylane_qcmc.solvers.survey import scout

_SPREAD_SHARE = 0.02
# With E0 below the spectrum the norm is about a third, which triples the noise. Aiming this high
# keeps the bias within half of it, and aiming lower would shrink the norm further.
_NOISE_AIM = 1.5


def imaginary_time(problem: Any, observable: Any, beta: Any, **options: Any) -> Result:
    """Return <O>(beta) = <psi| e^{-beta H} O e^{-beta H} |psi> / <psi| e^{-2 beta H} |psi>.

    E0, tau and the steps are chosen so that the value is within ``tol`` of that. With both
    ``tau`` and ``e0`` given, it is the paper's <O>_G for exactly those.

    Args:
        problem: A ``Problem``, a Hamiltonian, or a PySCF molecule or SCF object.
        observable: A Hermitian operator, or a list of them, which share their circuits.
        beta: A number or a sequence. The value has an axis for a sequence of betas, and then
            one for a list of observables.
        **options: As for ``ground_state``, without ``subspace``.

    >>> import pennylane as qp
    >>> import pennylane_qcmc as qcmc
    >>> problem = qcmc.Problem(qp.Y(0) + 0.5 * qp.Z(0), state=[0])
    >>> imaginary_time(problem, qp.Y(0), [0, 0.5]).value.round(2) + 0
    array([ 0.  , -0.87])
    """
    if options.get("subspace") in (None, 1):
        options.pop("subspace", None)
    checked = Options.read(options, "imaginary_time", without=("beta", "subspace"))
    betas = read_betas(beta)
    problem = as_problem(problem)
    several = isinstance(observable, list | tuple)
    if several and not observable:
        raise ValueError("observable must be an operator or a list of at least one")
    observables = [
        problem.observable(o).simplified() for o in (observable if several else [observable])
    ]
    task = {"solver": "imaginary_time", "beta": list(betas) if np.ndim(beta) else betas[0]}
    with Job.open(problem, checked, task, observables) as job:
        result = job.conclude(solve_imaginary_time(job, observables, beta))
    if several and len(observables) == 1:
        value, stderr = (np.asarray(x)[..., None] for x in (result.value, result.stderr))
        return replace(result, value=value, stderr=stderr)
    return result


@dataclass(frozen=True)
class Choice:
    """Everything that is fixed before the last round.

    Attributes:
        plan: The last round. ``result`` holds its answer if choosing has already run it.
        troubles: Why the value may miss its aim.
        checked: Whether the choices were checked against the true imaginary-time value.
        aim: The systematic error that they aim at.
    """

    plan: Plan
    e0: float
    troubles: tuple[str, ...]
    checked: bool
    spender: Spender | None = None
    result: Result | None = None
    aim: float = DEFAULT_TOL

    def finish(self, result: Result) -> Result:
        """Add to the last round's result what is known of the choices, and warn of troubles."""
        troubles = self.troubles or (_moves_with_e0(result, self.aim) if self.checked else ())
        for trouble in troubles:
            warn(trouble)
        doubtful = self.spender is not None and self.spender.doubtful
        passed = not troubles and not doubtful and result.converged is None
        result = replace(result, converged=(self.checked or None) if passed else False)
        notes = (*result.notes, *troubles, *(self.spender.notes if self.spender else ()))
        spent = self.spender.spent if self.spender else 0
        return replace(result, notes=notes, total_shots=spent)


def solve_imaginary_time(job: Job, observables: Sequence[PauliSum], beta: Any) -> Result:
    """Run the imaginary-time solver's rounds on a job."""
    betas = read_betas(beta)
    choice = choose(job, observables, beta)
    result = choice.result
    if choice.spender is not None:
        result = observable_estimate(
            choice.spender.measure(choice.plan, max(betas)), beta, choice.e0
        )
    assert result is not None
    return choice.finish(result)


def choose(job: Job, observables: Sequence[PauliSum], beta: Any) -> Choice:
    """Run the rounds that fix E0, tau and the steps, and plan the last one."""
    options, betas = job.options, read_betas(beta)
    longest, size = max(betas), max(observable.one_norm for observable in observables) or 1.0
    fixed = options.tau is not None and options.e0 is not None
    spender = (
        Spender(job, observables, locates=not fixed and longest > 0) if options.sampled else None
    )
    aim = options.tolerance
    if spender is not None and spender.total:
        aim = min(max(_NOISE_AIM * spender.expected_error(), aim / 100), options.tol or math.inf)
    tau, e0, troubles = choose_shape(job, spender, longest, aim / size)
    tau, e0 = job.decide("filter", [tau, e0])

    def above_leaks() -> tuple[float, float] | None:
        higher = choose_shape(job, None, longest, aim / size, sifts=True)
        return job.decide("sifted", higher[:2]) if higher[1] > e0 + 0.5 / longest else None

    typical = max(float(np.linalg.norm(o.coefficients)) for o in observables) or 1.0
    # Without shots the guess is only where refinement starts.
    leeway = 1 if options.total_shots else 24
    evolution = job.guess_evolution(longest, leeway * aim / typical, of_state=True)
    checked, result = not fixed, None
    if spender is None or (not spender.total and options.free_steps):
        on_leak = above_leaks if options.e0 is None else None
        plan, result, unsettled = settle_values(job, observables, beta, tau, e0, evolution, on_leak)
        e0, troubles = result.e0, troubles + unsettled
        evolution = options.with_steps(getattr(plan.evolution, "steps", None))
    if spender is not None:
        pinned = spender.final_range(e0, longest)
        # Unless the run is pinned, keep the betas about the longest, for re-analysis.
        held = [*betas, *(longest * 2 ** (k / 3) for k in range(-3, 2) if pinned[0] < pinned[1])]
        grid = job.grid(held, tau, pinned, min(TOLERANCE, aim / size / 100))
        basis, wanted = Basis.window(grid, held), [Filter.plain(each, e0) for each in betas]
        if spender.learns_spreads():
            spender.pilot("choose", _SPREAD_SHARE, basis, longest, evolution, wanted)
        plan = spender.final_plan(basis, evolution, wanted)
        checked = not fixed and (options.free_steps or not isinstance(evolution, Trotter))
    if isinstance(evolution, LOR) and plan.basis.grid.truncated and not fixed:
        troubles += (
            f"max_time={evolution.max_time:g} cuts the integral short, so the value is the "
            "paper's truncated one, not that of imaginary time. Raise max_time or leave it out.",
        )
    return Choice(plan, e0, troubles, checked, spender, result, aim)


def choose_shape(
    job: Job, spender: Spender | None, beta: float, allowed: float, *, sifts: bool = False
) -> tuple[float, float, tuple[str, ...]]:
    """Return tau and E0 at which G is exp(-beta (H - E0)) to a relative error of ``allowed``.

    E0 has to lie below the lowest level by several times 1 / tau, but each further 1 / beta
    costs a factor e^2 in the norm. A longer tau spends depth to save samples.
    """
    options = job.options
    low, high = job.backend.bounds.ground
    tau = options.tau or beta * (4 if options.sampled else 2) or 1.0
    if beta == 0 or (options.tau is not None and options.e0 is not None):
        return tau, high if options.e0 is None else options.e0, ()
    if (high - low) * beta > 0.25:
        if spender is not None and spender.total:
            level = locate(spender, 2 * beta, 0.25 / beta, level=True)[1]
            low = max(low, level.energy) if level else low
        else:
            low = scout(job, beta, sifts=sifts).energy
    allowed = min(allowed / (1 if options.total_shots and not options.tol else 4), 0.05)
    if options.e0 is None:
        gaps = np.arange(1, 4000) * (0.05 / beta + beta / tau**2 / 200)
        gap = gaps[min(int(np.sum(distortion(gaps, beta, tau) > allowed)), len(gaps) - 1)]
        # On a lattice, E0 stays put under a small change of the start, as gradients need.
        return tau, math.floor((low - gap) * 16 * beta) / (16 * beta), ()
    gap = low - options.e0
    for factor in (2, 3, 4, 6, 8, 12, 16):
        if gap > 0 and distortion(gap, beta, factor * beta) <= allowed:
            return factor * beta, options.e0, ()
    trouble = (
        f"e0={options.e0:g} is not far enough below the lowest level, near {low:.6g}, for the "
        "filter to be imaginary-time evolution. Lower e0 or leave it out."
    )
    return tau, options.e0, (trouble,)


def _moves_with_e0(result: Result, allowed: float) -> tuple[str, ...]:
    """Imaginary time does not depend on E0, so a value that does has a level too near or below."""
    data, last = result.data, max(result.filters, key=lambda chosen: chosen.betas)
    lower = (last.e0s[0] + data.e0_range[0]) / 2
    if lower == last.e0s[0]:
        return ()
    here, there = (evaluate(data, Filter.plain(last.betas[0], e0)) for e0 in (last.e0s[0], lower))
    if here.lost or there.lost:
        return ()
    change = np.abs(here.values - there.values)
    noise = standard_error(here.deviations - there.deviations) if data.sampled else 0
    if not (change > 4.5 * noise + 2 * allowed).any():
        return ()
    return (
        f"The value moves by {change.max():.2g} when e0 is lowered from {last.e0s[0]:.6g}, so it "
        "is not that of imaginary time: a faint level may lie lower. Give a lower e0.",
    )
