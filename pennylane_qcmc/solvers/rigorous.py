"""Runs the rounds that the paper's proofs prescribe, as they are printed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.estimates import evaluate
from pennylane_qcmc.planning.basis import Basis, Filter
from pennylane_qcmc.planning.evolutions import LOR, Trotter
from pennylane_qcmc.planning.grid import time_grid
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.recipes import Recipe, Schedule
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.solvers.job import EFFORT_SECONDS, Job
from pennylane_qcmc.solvers.options import LARGEST_BUDGET, Options
from pennylane_qcmc.solvers.purse import resized
from pennylane_qcmc.solvers.spending import Spender
from pennylane_qcmc.solvers.trial import Outcome, Trial

# The grid stands in for continuous time, so its error is kept far below any recipe's epsilon.
_TOLERANCE = 1e-10


def rigorous_options(options: Options, schedule: Schedule) -> Options:
    """Return the options that the proofs assume, or refuse those that they do not cover."""
    if options.evolution not in (Trotter(), LOR()) or options.samples:
        raise ValueError(
            "rigorous=True sets the LOR steps and the samples of every round. Leave evolution and "
            "samples out."
        )
    if options.protocol != "ancilla" or options.mitigation is not None:
        raise ValueError(
            "The proofs behind rigorous=True are for noiseless circuits with an ancilla. Leave "
            "protocol and mitigation out."
        )
    if schedule.total_shots > (options.total_shots or 0):
        given = f"is {options.total_shots:.3g}" if options.total_shots else "was not given"
        remedy = f"Give total_shots={schedule.total_shots}, raise tol,"
        if schedule.total_shots > LARGEST_BUDGET:
            remedy = "No budget can be so large. Raise tol,"
        raise TooLargeError(
            f"The rigorous parameters take {schedule}, and total_shots {given}. {remedy} or leave "
            "rigorous out to size each round from its measured error."
        )
    return options.but(evolution=LOR(), estimator="paper")


def run_schedule(job: Job, schedule: Schedule, observable: PauliSum) -> tuple[Outcome, ...]:
    """Run every round. The last one measures ``observable``, and the others the energy."""
    observables = [job.hamiltonian] * (len(schedule.rounds) - 1) + [observable]
    rounds = list(zip(schedule.rounds, observables, strict=True))
    energy, radius = job.hamiltonian.constant, job.hamiltonian.one_norm
    seconds = sum(job.backend.seconds(_plan(job, *each, energy)) for each in rounds)
    if not job.affords(seconds):
        raise TooLargeError(
            f"The rigorous parameters take {schedule}: about {seconds / 3600:.2g} hours on "
            f"{job.backend.name}. Give effort={1.1 * seconds / EFFORT_SECONDS:.2g}, raise tol, or "
            "leave rigorous out."
        )
    outcomes = []
    for recipe, measured in rounds:
        trial = Trial((energy - radius, energy + radius), recipe.beta)
        plan, e0 = _plan(job, recipe, measured, energy), energy + recipe.e0
        data = job.run(replace(plan, label=job.label("round")), recipe.beta)
        found = evaluate(data, Filter.plain(recipe.beta, e0))
        value = np.clip(found.values[0], -measured.one_norm, measured.one_norm)
        energy, radius = float(value) + measured.constant, recipe.error
        interval, stderr = (energy - radius, energy + radius), float(found.stderrs[0])
        outcomes.append(
            Outcome(trial, data, interval, e0, energy, stderr, plan.total_shots, recipe.samples)
        )
    return tuple(outcomes)


def _plan(job: Job, recipe: Recipe, observable: PauliSum, energy: float) -> Plan:
    e0 = energy + recipe.e0
    grid = time_grid(
        [recipe.beta],
        recipe.tau,
        job.backend.bounds.frequencies,
        (e0, e0),
        tolerance=_TOLERANCE,
        shift=job.hamiltonian.constant,
        max_time=recipe.max_time,
    )
    plan = Spender(job, [observable], locates=False).final_plan(
        Basis.window(grid, [recipe.beta]),
        LOR(recipe.steps, max_time=recipe.max_time),
        [Filter.plain(recipe.beta, e0)],
    )
    return resized(job, plan, recipe.samples, recipe.total_shots)
