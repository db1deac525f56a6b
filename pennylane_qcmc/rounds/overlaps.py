"""Rounds in which only one branch evolves. They give the start's mean of any function of H."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pennylane_qcmc.backends.mitigation.options import PLAIN
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.estimation.onset import TAIL, WINDOW
from pennylane_qcmc.estimation.verdict import Check, Size
from pennylane_qcmc.filters import Filter, Gaussian
from pennylane_qcmc.filters.grid import TimeGrid, reach_of, uniform_widths
from pennylane_qcmc.planning.basis import Basis, signed_weights
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.planning.scales import Scales
from pennylane_qcmc.planning.sources import OperatorPairs, PerturbedState
from pennylane_qcmc.planning.variance import Variance
from pennylane_qcmc.problems.start import Start
from pennylane_qcmc.rounds.design import Design
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.noise import DEVICE_NOISE, noisy_round

#: A round of Gaussians on more times than this would take a simulator minutes.
MOST_TIMES = 20_000
#: The variance of a circuit's mean over the draws of its start and time, as a rule.
DRAW_VARIANCE = 0.3
#: The largest derivative of each order of a Gaussian of unit height and width.
GAUSSIAN_DERIVATIVES = 1.0, 0.61, 1.0, 1.38
#: A pilot's steps may change a Gaussian's mean by its noise, but by no more than this.
ROUGHEST_PILOT = 0.02
# Nor need they change it by less than this, as levels are not sought more finely.
_FINEST_PILOT = 2e-3
# So many of the operators' words stand for them all in a guess at the steps.
_MOST_FLIPS = 8
# Without shots, a pilot shows levels down to about a hundred times this weight.
_NOISELESS_TOLERANCE = 1e-8
#: Beyond this many times the shots' own noise, nine tenths of the variance is the draw's.
MOSTLY_DRAW = 3.2


def sign_noise(known: Knowledge, shots: float) -> float:
    """Return the error that so many shots leave in a mean of signs, with the circuits' draw."""
    if known.planner.free_circuits and not known.budget.samples:
        return shots**-0.5
    pairs = known.but(share=replace(known.share, expected=int(shots))).sampler().final_pairs
    return math.sqrt(1 / (shots or math.inf) + DRAW_VARIANCE / pairs)


def sign_variance(known: Knowledge, per_shot: float) -> Variance:
    """Return the variance of a mean of signs of this size, with the circuits' draw."""
    is_free = known.planner.free_circuits and not known.budget.samples
    return Variance(per_shot, 0.0 if is_free else per_shot * DRAW_VARIANCE)


def damping(known: Knowledge, plan: Plan, size: Size) -> list[Check]:
    """Say what a device's faults take from a measured part of this ``size``.

    A ratio of two measured means loses little. Here the ancilla's own signal counts.
    """
    if (noisy := noisy_round(known.experiment, known.options, known.backend, plan)) is None:
        return []
    noisy = noisy.mitigated() if known.options.auto and plan.sampling else noisy
    outlook, mitigation = noisy.outlook, noisy.mitigation
    variants = mitigation.variants if mitigation else [PLAIN]
    own = [variant for variant in variants if not variant.reference]
    kept = sum(each.weight * math.exp(-each.scale_factor * outlook.faults) for each in own)
    kept *= 1 if mitigation and mitigation.readout else 1 - 2 * outlook.misread
    remedy = 'Try mitigation="auto", or fewer steps.'
    return [Check(DEVICE_NOISE, True, abs(1 - kept) * size, remedy=remedy)]


class StepShift(NamedTuple):
    """What a product formula does to the mean of a function f of the energy.

    In n steps of order p, the energies at time t move by about ``shift`` (t / n)^p. That changes f
    by ``shift`` / n^p times its derivative of order p + 1.
    """

    order: int
    shift: float

    @classmethod
    def of(cls, evolution: Evolution, guesses: Sequence[Scales]) -> StepShift:
        """Take the largest commutators that any of these scales show."""
        order, shifts = evolution.order, [0.0]
        for scales in guesses if order else ():
            turning = scales.frequencies**order / (2 if order == 1 else 12)
            shifts.append(float(np.linalg.norm(scales.couplings * turning)))
            shifts.append(scales.level_shift * (order == 2))
        return cls(order, max(shifts))

    def error(self, derivative: ArrayLike, evolution: Evolution) -> np.ndarray:
        """Return the change in a mean, given the size of that derivative."""
        return self.shift * np.asarray(derivative) / (evolution.steps or 1) ** self.order

    def steps(self, derivative: ArrayLike, error: ArrayLike) -> int:
        """Return the steps that keep each change below its ``error``."""
        worst = float(np.max(self.shift * np.divide(derivative, error)))
        return max(1, math.ceil(worst ** (1 / (self.order or 1))))

    def of_gaussian(self, width: float) -> float:
        """Return that derivative for a Gaussian of unit height."""
        return GAUSSIAN_DERIVATIVES[self.order + 1] / width ** (self.order + 1)


def step_shift(known: Knowledge, operators: OperatorPairs | None) -> StepShift:
    """Return what the steps do to the start, and to the states that operators make of it."""
    plain = known.experiment.plain or known.experiment
    flipped = known.once(_flipped_scales, plain, operators) if operators else []
    return StepShift.of(known.options.evolution, [*plain.cautious_scales, *flipped])


def _flipped_scales(experiment: Experiment, operators: OperatorPairs) -> list[Scales]:
    """Terms that cancel on a basis state, as hops do in a full band, act once a qubit flips."""
    if experiment.start is None or not (bits := experiment.start.typical or experiment.start.bits):
        return []
    flips = np.unique(np.vstack([part.x for part in operators.parts]), axis=0)
    some = flips[:: math.ceil(len(flips) / _MOST_FLIPS)] ^ np.array(bits, bool)
    return [Scales.of(experiment.hamiltonian, Start.from_bits(row.tolist())) for row in some]


def gaussians(
    known: Knowledge, centres: ArrayLike, width: float, tolerance: float, room: float = 1
) -> tuple[Basis, tuple[Filter, ...]]:
    """Return the times that give Gaussians to a tolerance, and one about each centre.

    The times are close enough for Gaussians that are ``room`` times as wide.
    """
    frequencies, sigmas = known.experiment.bounds.frequencies, math.sqrt(-2 * math.log(tolerance))
    # Beyond the spectrum a Gaussian gives nothing, so it need not be followed any further.
    beyond = (sigmas + 1) * room * width
    span = frequencies[0] - beyond, frequencies[1] + beyond
    centres = np.clip(np.ravel(centres), *span)
    span = max(span[0], centres.min() - 2 * width), min(span[1], centres.max() + 2 * width)
    reach = reach_of(frequencies, span)
    step = 2 * np.pi / (reach + sigmas * room * width)
    if (count := sigmas / width / step) > MOST_TIMES:
        raise TooLargeError(
            f"A width of {width:.3g} takes {count:.3g} evolution times, above the limit of "
            f"{MOST_TIMES}: their number grows as the spectrum's range, {reach:.3g}, over it. "
            "Raise the width or the temperature, or freeze the deepest orbitals."
        )
    times = np.arange(math.ceil(count) + 1, dtype=np.float64) * float(step)
    shift, span = known.experiment.hamiltonian.constant, (float(span[0]), float(span[1]))
    grid = TimeGrid(times, uniform_widths(times), 1 / width, span, reach, shift, tolerance)
    return Basis(grid, anchored=True), tuple(Gaussian(width, (e0,)) for e0 in centres.tolist())


def time_density(basis: Basis, wanted: Filter) -> NDArray[np.float64]:
    """Return the size of a filter's weight at each signed time."""
    return np.abs(signed_weights(wanted.parts(basis.grid)[0]))


def overlap_round(
    known: Knowledge,
    purpose: str,
    basis: Basis,
    density: NDArray[np.float64],
    evolution: Evolution,
    share: float = 0.0,
) -> Design:
    """Plan a round that draws times by ``density``: a pilot with a ``share``, or else the last."""
    grid, evolution = basis.grid, known.planner.completed(evolution, basis.grid, density)
    if not known.options.sampled:
        return Design(Plan(purpose, evolution, basis, ()), grid.tau)
    # Filters at several energies make it read both of the ancilla's phases alike.
    wanted = [Gaussian(1 / grid.tau, (grid.e0_range[0] + k / grid.tau,)) for k in (0, 1)]
    if share:
        plan = known.sampler().pilot(purpose, share, basis, evolution, wanted)
    else:
        plan = known.sampler().measuring(basis, evolution, wanted)
    assert plan.sampling is not None
    return Design(replace(plan, sampling=replace(plan.sampling, density=density)), grid.tau)


def density_pilot(known: Knowledge, energy: float | None, width: float, share: float) -> Design:
    """Plan a round for Gaussians from an ``energy`` up, or all over the spectrum.

    They are made wider if the steps that there may be are too few for this ``width``.
    """
    experiment, options = known.experiment, known.options
    source = known.origin.source
    shift = step_shift(known, source.operators if isinstance(source, PerturbedState) else None)
    noise = (
        sign_noise(known, share * (known.budget.expected or known.budget.total))
        if options.sampled
        else 1
    )
    aim = float(np.clip(noise, _FINEST_PILOT, ROUGHEST_PILOT))
    evolution = known.planner.with_steps(shift.steps(shift.of_gaussian(width), aim))
    excess = shift.error(shift.of_gaussian(width), evolution) / ROUGHEST_PILOT
    width *= max(1.0, float(excess)) ** (1 / (shift.order + 1))
    low, high = experiment.bounds.frequencies
    ends = (
        [low - TAIL * width, high] if energy is None else energy + width * np.array([-TAIL, WINDOW])
    )
    basis, filters = gaussians(
        known, ends, width, _FINEST_PILOT / 10 if options.sampled else _NOISELESS_TOLERANCE
    )
    return overlap_round(known, "locate", basis, time_density(basis, filters[0]), evolution, share)


def draw_limit(known: Knowledge) -> list[Check]:
    """Say so if the circuits are so few that most of the shots are wasted on them."""
    shots = known.budget.expected or known.budget.total
    if not shots or known.options.error or sign_noise(known, shots) < MOSTLY_DRAW / shots**0.5:
        return []
    note = (
        f"The error bar comes from drawing only {known.sampler().final_pairs:,} circuits, and more "
        "shots would not lower it. Raise samples."
    )
    return [Check("the draw of the circuits", True, 0.0, note, option="samples")]
