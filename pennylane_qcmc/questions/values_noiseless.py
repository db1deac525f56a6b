"""Noiseless imaginary time: refine the grid and the steps until the values have settled."""

from __future__ import annotations

import math

import numpy as np

from pennylane_qcmc.estimation.estimates import evaluate, log_norms
from pennylane_qcmc.estimation.subspace import Pencil
from pennylane_qcmc.estimation.verdict import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import subspace_betas
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.questions.values_filter import (
    KNOWN,
    Shape,
    cut_short,
    filter_shape,
    largest_norm,
    typical_size,
    units_of,
)
from pennylane_qcmc.rounds.checks import guessed_steps
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.locating import located
from pennylane_qcmc.rounds.refining import Reading, Refiner
from pennylane_qcmc.rounds.retracing import Trail

_FINEST_GRID = 1e-13
# Leakage falls 16-fold when second-order steps are doubled, and 4-fold at first order.
_LEAK_FALL = 3
# Up to this dimension it costs next to nothing to keep the way up to beta, for plots.
_SMALL_STATE = 1024
# The guess for the steps may be this much too rough, as it is only where refinement starts.
_LEEWAY = 24
# A round that only looks for a mixture of levels may take this long.
_LOOKING_SECONDS = 2.0


def refined_design(known: Knowledge, betas: tuple[float, ...]) -> Design:
    """Fix E0 and tau, refine the steps, and take the round that has settled."""
    options, refiner = known.options, _ValuesRefiner(Trail(known), betas)
    beta, typical = max(betas), refiner.typical
    guess = known.planner.evolution(beta, _LEEWAY * refiner.tol / typical, of_state=True)
    # Two doublings in a row have to agree, so the third reading is the first that can settle.
    here, checks = refiner.settle(beta, (guess.steps or 1) * (4 if beta else 1))
    room = options.fixed_steps and known.gates.fit(
        options.evolution.with_steps(2 * (guess.steps or 1))
    )
    if options.fixed_steps and beta and (options.fixed_filter or not room):
        error = typical * known.planner.step_error(options.evolution, beta, of_state=True)
        checks.append(guessed_steps(known.options, error))
    elif options.fixed_steps and beta:
        checks.append(refiner.check_of_given_steps(here))
    checks += [refiner.shape.check, *cut_short(refiner.trail.design_of(here.data).plan, options)]
    if options.fixed_filter:
        checks += _mixture(refiner.trail, here)
    choice = Choice(here.filters, checks=tuple(checks), details=refiner.log_norms(here))
    return refiner.trail.choosing(here.data, choice)


class _ValuesRefiner(Refiner):
    subject, power, slack = "The value has", 1, 0.2

    def __init__(self, trail: Trail, betas: tuple[float, ...]) -> None:
        super().__init__(trail, free_beta=False)
        known, observables = trail.known, trail.known.experiment.observables
        self._units = units_of(observables, known.options)
        #: The observables, each in its own unit, as they are refined.
        self.scaled = [
            PauliSum(each.x, each.z, each.coefficients / unit)
            for each, unit in zip(observables, self._units, strict=True)
        ]
        self.typical = typical_size(self.scaled)
        self._betas, self._size = betas, largest_norm(self.scaled)
        self._lowest, self._sifted = self._lowest_level(), known.options.e0 is not None
        self.shape = self._shape(self._lowest)
        # Whoever fixes the filter wants its very value, and on the engine more digits cost little.
        exact = known.options.fixed_filter and known.planner.free_circuits
        self._tolerance = min(1e-9 if exact else 1e-5, self.tol / self._size / 1000)

    def read(self, beta: float, steps: int, evolution: Evolution) -> Reading:
        """Run a round, and again on a finer grid if the filtered state is small."""
        planner, (tau, e0, _), held = self.known.planner, self.shape, self._betas
        pad = 1 / beta if beta and self.known.options.ancilla_phase == "both" else 0.0
        if pad and planner.free_circuits and planner.backend.dimension <= _SMALL_STATE:
            held = (*held, *subspace_betas(beta, 16))
        filters = tuple(Filter.plain(each, e0) for each in self._betas)
        while True:
            grid = planner.grid(held, tau, (e0 - pad, e0 + pad), max(self._tolerance, _FINEST_GRID))
            observables = self.known.experiment.observables
            data = self.trail.quadrature("measure", grid, held, evolution, observables)
            found = [evaluate(data, chosen) for chosen in filters]
            norms = np.maximum([each.norm for each in found], 1e-14)
            needed = math.sqrt(norms.min()) * min(self.tol / self._size / 10, 3e-3)
            if self._tolerance <= max(needed, _FINEST_GRID):
                values = np.nan_to_num([each.values for each in found], posinf=0, neginf=0)
                return Reading(beta, steps, data, filters, values / self._units, norms)
            self._tolerance = needed / 3

    def step_change(self, here: Reading) -> float:
        """Two values can agree by chance, so the doubling before must have been small too."""
        half, quarter = (self.reading(here.beta, here.steps // part) for part in (2, 4))
        before = float(np.abs(half.values - quarter.values).max())
        return max(self.distance(here, half), before / 6)

    def re_aims(self, here: Reading) -> bool:
        """Raise E0 if the norm falls away as the steps grow: it had rested on what leaks in."""
        if self._sifted or not (self.known.options.free_steps and here.beta):
            return False
        half, quarter = (self.reading(here.beta, here.steps // part) for part in (2, 4))
        falls = np.maximum(half.weights / here.weights, quarter.weights / half.weights)
        if (falls <= _LEAK_FALL).all():
            return False
        self._sifted, same = True, self._lowest + 0.5 / here.beta
        level = self._lowest_level(sifts=True, enough=same)
        if moves := level > same:
            self.shape = self._shape(level)
        return moves

    def log_norms(self, here: Reading) -> dict[str, list[float]]:
        """Extrapolate the norm to infinite steps. It feels a level's shift, which values do not."""
        cruder = [self._readings.get((here.beta, here.steps // part)) for part in (2, 4)]
        if not (here.steps and cruder[0] and cruder[1] and np.isfinite(here.values).all()):
            return {}
        last = np.log(here.weights / cruder[0].weights)
        before = np.log(cruder[0].weights / cruder[1].weights)
        fall = np.clip(before / np.where(last, last, 1), 2**self.known.options.evolution.order, 4)
        found = [evaluate(here.data, chosen) for chosen in here.filters]
        logs = log_norms(here.data, here.filters, found)[0] + last / (fall - 1)
        return {"log_norm": logs.tolist()}

    def check_of_given_steps(self, here: Reading) -> Check:
        """Gauge steps that were given, against twice as many."""
        evolution = self.known.options.evolution
        steps = evolution.steps or 1
        change = self.distance(here, self.read(here.beta, 0, evolution.with_steps(2 * steps)))
        if change <= self.tol / 2:
            return Check("Trotter error", True, change * (2 if evolution.order == 1 else 4 / 3))
        moved = f"moves it by {change:.2g}" if change < math.inf else "changes its norm"
        why = f"going from {steps} to {2 * steps} Trotter steps {moved}."
        return self.unsettled(change, f"{why} Raise the steps, or leave them out.")

    def _lowest_level(self, *, sifts: bool = False, enough: float = -math.inf) -> float:
        known, beta = self.known, max(self._betas)
        lowest, high = known.experiment.bounds.ground
        if (high - lowest) * beta > KNOWN and not known.options.fixed_filter:
            lowest = located(self.trail, beta, sifts=sifts, enough=enough).high
        return lowest if beta else high

    def _shape(self, lowest: float) -> Shape:
        return filter_shape(self.known.options, max(self._betas), lowest, self.tol / 4, self._size)


def _mixture(trail: Trail, here: Reading) -> list[Check]:
    """Warn if a filter that was given has the ground state's energy, but not its values.

    That is what a ground-state run's own parameters do where two levels lie within its ``tol``.
    """
    known, chosen = trail.known, here.filters[-1]
    experiment, planner = known.experiment, known.planner
    (beta,), (e0,), tol = chosen.betas, chosen.e0s, known.options.tolerance
    if not (beta and planner.free_circuits and here.data.evolution):
        return []
    if known.seconds(trail.design_of(here.data).plan) > _LOOKING_SECONDS:
        return []
    grid = planner.grid([beta], here.data.tau, (e0 - 2 / beta, e0 + 2 / beta), 1e-8)
    observables = [*experiment.observables, experiment.hamiltonian]
    data = trail.quadrature("check", grid, [beta], here.data.evolution, observables)
    found, (part,) = evaluate(data, chosen), data.parts
    levels, vectors = Pencil.of(part, len(observables) - 1).levels()
    if found.lost or not len(levels):
        return []
    lowest = (part.matrices[0, 1:] @ vectors[:, 0] @ vectors[:, 0])[:-1]
    change = float(np.abs(found.values[:-1] - lowest).max())
    # A state this close in energy to a level that stands alone is far closer in its values.
    alone = found.values[-1] - levels[0] > min(10 * tol, 0.1 / beta)
    if alone or change < 0.25 * typical_size(experiment.observables):
        return []
    note = (
        "This filter has nearly the ground state's energy, but it passes a mixture of close "
        f"levels. The value is not the ground state's, which differs by about {change:.2g}."
    )
    return [Check("close levels", False, change, note)]
