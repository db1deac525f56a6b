"""Runs the rounds that the paper's proofs prescribe, as they are printed."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimands.interval_round import Outcome
from pennylane_qcmc.estimation.estimates import evaluate, measured_e0
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.evolutions import LOR, Trotter
from pennylane_qcmc.planning.recipes import Recipe, Schedule
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.rounds.budget import EFFORT_SECONDS, Budget
from pennylane_qcmc.rounds.options import LARGEST_BUDGET, Options
from pennylane_qcmc.rounds.planner import Proposal
from pennylane_qcmc.rounds.run import Run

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


def run_schedule(run: Run, schedule: Schedule, observable: PauliSum) -> list[Outcome]:
    """Run every round. The last one measures ``observable``, and the others the energy."""
    hamiltonian, backend = run.experiment.hamiltonian, run.planner.backend
    observables = [hamiltonian] * (len(schedule.rounds) - 1) + [observable]
    rounds, energy = list(zip(schedule.rounds, observables, strict=True)), hamiltonian.constant
    seconds = sum(backend.seconds(_round(run, *each, energy).plan) for each in rounds)
    if not run.budget.affords(seconds):
        raise TooLargeError(
            f"The rigorous parameters take {schedule}: about {seconds / 3600:.2g} hours on "
            f"{backend.name}. Give effort={1.1 * seconds / EFFORT_SECONDS:.2g}, raise tol, or "
            "leave rigorous out."
        )
    outcomes = []
    for recipe, measured in rounds:
        data = run.round("round", partial(_round, run, recipe, measured, energy))
        found = evaluate(data, Filter.plain(data.beta, e0 := measured_e0(data)))
        value = np.clip(found.values[0], -measured.one_norm, measured.one_norm)
        energy, stderr = float(value) + measured.constant, float(found.stderrs[0])
        interval = energy - recipe.error, energy + recipe.error
        outcomes.append(Outcome(data, interval, e0, energy, stderr, data.total_shots, data.samples))
    return outcomes


def _round(run: Run, recipe: Recipe, observable: PauliSum, energy: float) -> Proposal:
    beta, e0, evolution = (
        recipe.beta,
        energy + recipe.e0,
        LOR(recipe.steps, max_time=recipe.max_time),
    )
    # The schedule has been checked against the budget as a whole.
    alone = run.but(options=run.options.but(evolution=evolution), budget=Budget.of(run.options))
    basis = Basis.window(alone.planner.grid([beta], recipe.tau, (e0, e0), _TOLERANCE), [beta])
    sampler = alone.sampler([observable])
    plan = sampler.measuring(basis, evolution, [Filter.plain(beta, e0)])
    plan = sampler.resized(plan, recipe.total_shots, recipe.samples)
    return Proposal(replace(plan, label="round"), beta)
