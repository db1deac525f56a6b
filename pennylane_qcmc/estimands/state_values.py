"""Observables in the state that gave an energy, from one more round with the same filter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pennylane_qcmc.estimands.values_filter import typical_size
from pennylane_qcmc.estimation.estimates import evaluate
from pennylane_qcmc.estimation.propagation import Measured
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.subspace import Pencil
from pennylane_qcmc.estimation.verdict import Check, judged
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.rounds.choice import Choice
from pennylane_qcmc.rounds.loop import Estimand, measure, solve
from pennylane_qcmc.rounds.options import DEFAULT_TOL
from pennylane_qcmc.rounds.planner import Proposal
from pennylane_qcmc.rounds.run import Run

_STAGE = "properties-"
_SPREAD_SHARE = 0.025
# The bound on what a close level does to a value is at least this many times too high, as a rule.
_LOOSE = 10


def solve_with_values(
    energy: Estimand, run: Run, *, sensitive: bool = True
) -> tuple[Result, Measured]:
    """Find the energy, and then the experiment's observables in its state."""
    result, stage = energy_first(energy, run, sensitive=sensitive)
    data = measure(stage, stage.recall(energy=False) or stage.record(same_filter(stage, result)))
    found = evaluate(data, result.filters[0])
    if found.lost and result.converged is not False:
        note = (
            "The properties' denominator is lost in noise, so they cannot be trusted. Raise "
            "total_shots and samples, or start nearer the ground state."
        )
        result = judged(result, Check("the properties' denominator", False, note=note))
    return result, Measured.of(found, np.array(data.constants))


def energy_first(energy: Estimand, run: Run, *, sensitive: bool = True) -> tuple[Result, Run]:
    """Spend half the shots on the energy, and return the stage that is left for observables.

    An error e in the state costs e^2 in the energy. A ``sensitive`` observable feels e itself,
    so that has to be below the default ``tol``, or a quarter of the noise. Under ``error``,
    which is the energy's, the observables get as many shots as that took.
    """
    options = run.options
    if options.tol is None and sensitive:
        shots: float | None = options.total_shots
        if options.error:
            shots = 2 * run.sampler([run.experiment.hamiltonian]).cost / options.error**2
        allowed = 0.25 / math.sqrt(shots) if shots else DEFAULT_TOL
        run = run.but(options=options.but(tol=allowed**2))
    _require_shots(run)
    stage = run.but(stage=run.stage + _STAGE)
    half = run.budget.part(0.5, stage.stage)
    result = solve(energy, run.but(budget=half))
    if options.error:
        least = run.sampler(run.experiment.observables).least(locates=False)
        total = min(run.budget.total, half.spent + max(half.spent, least))
        stage = stage.but(budget=replace(run.budget, total=total))
    return result, stage


def state_check(energy: Result, observables: Sequence[PauliSum], tol: float) -> Check:
    """Say whether the state is as good as its energy, which a close level leaves open.

    A level a gap g higher adds g a^2 to the energy at amplitude a, and up to 2 a to a value.
    """
    name, data = "close levels", energy.data
    if data.sampled:
        note = (
            f"Samples do not tell apart levels within about {1 / (data.beta or 1):.1g} of the "
            "lowest. If the start holds one, the observables are those of a superposition."
        )
        return Check(name, None, note=note)
    assert data.energy is not None
    levels, _ = Pencil.of(data.fold("measure")[0], data.energy).levels()
    if len(levels) < 2 or energy.systematic is None:
        return Check(name, True)
    gap = max(levels[1] - levels[0], 1e-300)
    size = 2 * typical_size(observables) * min(1.0, math.sqrt(energy.systematic / gap))
    if size <= _LOOSE * tol * max(1.0, typical_size(observables)):
        return Check(name, True)
    note = (
        f"Another level lies only {gap:.1g} higher, so the observables may be off by up to "
        f"{size:.1g}. Lower tol, or start from a state with the symmetry of the lowest level."
    )
    return Check(name, None, size, note)


def same_filter(run: Run, energy: Result) -> Choice:
    """Enter the round that reads the observables through the filter of ``energy``."""
    (chosen,), evolution, operators = energy.filters, energy.evolution, run.experiment.observables
    assert evolution is not None
    basis = energy.data.fold("measure")[0].basis.narrowed(chosen)
    plan = Plan("measure", evolution, basis, operators)
    if run.options.sampled:
        sampler = run.sampler(operators)
        basis = replace(basis, grid=replace(basis.grid, e0_range=(energy.e0, energy.e0)))

        def pilot() -> Proposal:
            plan = sampler.pilot("spreads", _SPREAD_SHARE, basis, evolution, [chosen])
            return Proposal(plan, energy.data.beta)

        pilots = [run.round("spreads", pilot)] if sampler.learns_spreads else []
        plan = sampler.measuring(basis, evolution, [chosen], pilots)
    return Choice(run.enter(Proposal(plan, energy.data.beta)), (chosen,))


def _require_shots(run: Run) -> None:
    """Refuse a budget before any of it is spent, if either half is too small."""
    options, experiment = run.options, run.experiment
    if not options.total_shots:
        return
    energy = run.sampler([experiment.hamiltonian]).least(locates=options.locates)
    least = 2 * max(energy, run.sampler(experiment.observables).least(locates=False))
    if run.budget.total < least:
        least *= options.total_shots // run.budget.total
        raise ValueError(
            f"total_shots={options.total_shots} is too small to measure both the energy and these "
            f"properties. The least that will do is {least}."
        )
