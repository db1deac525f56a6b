"""Runs the rounds that the paper's proofs prescribe, as they are printed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.estimates import evaluate, measured_e0
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.planning.evolutions import LOR, Trotter
from pennylane_qcmc.planning.recipes import Recipe, Schedule
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.questions.interval_round import Outcome, Progress
from pennylane_qcmc.rounds.design import Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.options import LARGEST_BUDGET, Options
from pennylane_qcmc.rounds.retracing import EFFORT_SECONDS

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


def scheduled(known: Knowledge, schedule: Schedule, observable: PauliSum) -> Progress:
    """Follow the schedule. Its last round measures ``observable``, and the others the energy."""
    hamiltonian, done = known.experiment.hamiltonian, known.data("round")
    observables = [hamiltonian] * (len(schedule.rounds) - 1) + [observable]
    rounds, energy = list(zip(schedule.rounds, observables, strict=True)), hamiltonian.constant
    if not done:
        _require_effort(known, schedule, [_round(known, *each, energy) for each in rounds])
    outcomes = []
    for (recipe, measured), data in zip(rounds, done, strict=False):
        found = evaluate(data, Filter.plain(data.beta, e0 := measured_e0(data)))
        value = np.clip(found.values[0], -measured.one_norm, measured.one_norm)
        energy, stderr = float(value) + measured.constant, float(found.stderrs[0])
        interval = energy - recipe.error, energy + recipe.error
        outcomes.append(Outcome(data, interval, e0, energy, stderr, data.total_shots, data.samples))
    left = rounds[len(done) :]
    return Progress(outcomes, next_round=_round(known, *left[0], energy) if left else None)


def _require_effort(known: Knowledge, schedule: Schedule, designs: list[Design]) -> None:
    seconds = sum(known.backend.seconds(design.plan) for design in designs)
    if seconds > EFFORT_SECONDS * known.options.effort:
        raise TooLargeError(
            f"The rigorous parameters take {schedule}: about {seconds / 3600:.2g} hours on "
            f"{known.backend.name}. Give effort={1.1 * seconds / EFFORT_SECONDS:.2g}, raise tol, "
            "or leave rigorous out."
        )


def _round(known: Knowledge, recipe: Recipe, observable: PauliSum, energy: float) -> Design:
    beta, e0, evolution = (
        recipe.beta,
        energy + recipe.e0,
        LOR(recipe.steps, max_time=recipe.max_time),
    )
    # The schedule has been checked against the budget as a whole.
    alone = known.with_options(evolution=evolution).but(rounds=())
    basis = Basis.window(alone.planner.grid([beta], recipe.tau, (e0, e0), _TOLERANCE), [beta])
    sampler = alone.sampler([observable])
    plan = sampler.measuring(basis, evolution, [Filter.plain(beta, e0)])
    plan = sampler.resized(plan, recipe.total_shots, recipe.samples)
    return Design(replace(plan, label="round"), beta)
