"""The filter that makes a sampled response's ground state out of the start.

An error in the state is squared in the energy, but counts in full in a response. So the energy's
filter seldom serves. A Gaussian about the ground level does: its weights are positive, which costs
the fewest shots, and its width need only be a fraction of the gap, which pilots measure.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.response import SelectedGround
from pennylane_qcmc.estimation.onset import Levels, measured_levels
from pennylane_qcmc.filters.grid import TimeGrid
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.questions.correlator import Array, Correlator, GroundState
from pennylane_qcmc.rounds.cost import evolution_gates, steps_within
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.overlaps import MOST_TIMES, density_pilot, gaussians
from pennylane_qcmc.rounds.question import Task

# What the other levels leave, and what the steps do, are each held to this share of the noise.
_BIAS = 0.25
# Each pilot's share of the shots.
_PILOT_SHARE = 0.05
_MOST_PILOTS = 3
# A pilot's Gaussians are this share of the gap that it expects.
_PILOT_WIDTH = 0.5
# Levels are taken to lie this much closer than they seem, for those too faint to show.
_CAUTION = 0.85
# The gap is where this much of the start has been passed.
_NOTABLE = 0.003
# The widths that are tried, as shares of the gap.
_WIDTHS = np.geomspace(2, 0.02, 90)
# As a share of the spectrum's range, this width takes a tenth of the most times that a round may.
_FINEST = 10 / MOST_TIMES
# The shares of a limit on gates that are tried for the filter.
_SPLITS = np.linspace(0.1, 0.9, 9)


class StateFilter(NamedTuple):
    """A filter, and what it does for the state.

    Attributes:
        energy: The ground energy, as far as it is known.
        error: How far the state may lie from the ground state, as a vector.
        gain: The square of the weights' one-norm, over the state's norm.
    """

    grid: TimeGrid
    weights: NDArray[np.complex128]
    evolution: Evolution
    energy: float
    error: float
    gain: float


@dataclass(frozen=True, eq=False)
class GroundFilter(Task):
    """Pilots on the start's spectral density. Their choice holds the fields of a ``StateFilter``.

    Attributes:
        given: Gives the question that the state is for, and the ground energy's own filter.
        later: The view in which that question is asked.
        limit: On the gates of the filter and of the evolution after it together.
    """

    given: Callable[[], tuple[Correlator, StateFilter]]
    later: Knowledge
    limit: float

    def candidates(self, known: Knowledge) -> Iterator[Design]:
        if known.choice is not None:
            return
        energy, pilots = self.given()[1].energy, known.of("locate")
        pictures = [_classical_levels(known, energy)]
        pictures += [
            known.once(measured_levels, each, energy) for each in known.data("locate")[-1:]
        ]
        width = max(_PILOT_WIDTH * min(map(_gap, pictures)), _narrowest(known))
        design = density_pilot(known, energy, width, _PILOT_SHARE)
        # A further pilot has to be twice as sharp, which a limit on gates may not allow.
        if not pilots or (len(pilots) < _MOST_PILOTS and design.beta > 2 * pilots[-1].design.beta):
            yield design
        else:
            choice = Choice(details=self._best(known, pictures)._asdict())
            yield replace(pilots[-1].design, choice=choice)

    def _best(self, known: Knowledge, pictures: list[Levels]) -> StateFilter:
        """Take the widest Gaussian and the fewest steps that will do, or else the least error."""
        (question, own), experiment, options = self.given(), known.experiment, known.options
        energy, gain = pictures[-1].energies[0], 1 / max(pictures[-1].weights[0], _NOTABLE)
        question = replace(question, state=GroundState(energy, True, gain))
        precision, (shift, enough) = question.precision(self.later), question.steps(self.later)
        widths = np.maximum(min(map(_gap, pictures)) * _WIDTHS, _narrowest(known))
        aim = _BIAS * precision
        leaks = np.max([_leaks(each, widths) for each in pictures], axis=0)
        count = 1 + np.argmax(leaks <= max(aim, leaks[-1]))

        def gaussian(evolution: Evolution) -> StateFilter:
            errors = np.hypot(leaks, [_step_error(known, evolution, 1 / w) for w in widths])[:count]
            basis, (chosen,) = gaussians(known, energy, widths[errors.argmin()], aim / 10)
            weights = chosen.parts(basis.grid)[0]
            return StateFilter(basis.grid, weights, evolution, energy, errors.min(), gain)

        def total_error(found: StateFilter) -> float:
            left = self.limit
            if math.isfinite(left):  # Exact evolution has no gates to count.
                left -= evolution_gates(experiment.blocks, found.evolution, experiment.start)
            if not (
                steps := steps_within(experiment.blocks, options.evolution, None, left, enough)
            ):
                return math.inf
            later = options.evolution.with_steps(steps) if options.free_steps else options.evolution
            bias = shift.error(question.derivatives(shift.order + 1) / question.sizes, later).max()
            return math.hypot(found.error + bias, found.gain / gain * precision)

        tried = [wanted := known.planner.evolution(1 / widths[count - 1], aim, of_state=True)]
        if options.free_steps and math.isfinite(self.limit):
            sized = partial(steps_within, experiment.blocks, options.evolution, experiment.start)
            steps = {sized(share * self.limit, wanted.steps or 1) for share in _SPLITS}
            tried += [options.evolution.with_steps(each) for each in sorted(steps - {0})]
        return min([own._replace(energy=energy), *map(gaussian, tried)], key=total_error)


def level_doubt(known: Knowledge, energy: float, stderr: float) -> str:
    """Say why a filter about ``energy`` may have taken the next level, or give nothing.

    An energy can converge to within an error bar, ``stderr``, that spans both.
    """
    gap = _gap(_classical_levels(known, 0.0))
    if max(energy - known.experiment.moments.lowest, stderr) <= gap / 2:
        return ""
    return (
        f"The shots do not tell the ground state from a level about {gap:.2g} higher. Raise "
        "total_shots, or start nearer the ground state."
    )


def _classical_levels(known: Knowledge, energy: float) -> Levels:
    """Return the start's levels by selected CI or else by its moments, the first at ``energy``."""
    experiment = known.experiment
    if guess := known.once(SelectedGround.of, experiment.hamiltonian, experiment.start):
        gaps, weights = np.append(0, guess.gaps), np.append(guess.overlap, guess.weights)
    else:
        nodes, weights = experiment.moments.quadrature
        gaps = nodes - nodes[0]
    # Whatever they miss lies no higher than the top of the spectrum.
    top = max(gaps[-1], 2 * experiment.hamiltonian.one_norm) or 1.0
    return Levels(energy + np.append(gaps, top), np.append(weights, _NOTABLE))


def _narrowest(known: Knowledge) -> float:
    """Return the least width of a Gaussian. Closer levels stay mixed, and count as its error."""
    return _FINEST * 2 * known.experiment.hamiltonian.one_norm


def _step_error(known: Knowledge, evolution: Evolution, time: float) -> float:
    order, steps = evolution.order, evolution.steps or 1
    guesses = known.experiment.cautious_scales if order else ()
    return max((each.error(time, order, steps, of_state=True) for each in guesses), default=0.0)


def _gap(levels: Levels) -> float:
    passed = np.cumsum(levels.weights[1:])
    return levels.energies[1 + np.argmax(passed >= min(_NOTABLE, passed[-1]))] - levels.energies[0]


def _leaks(levels: Levels, widths: Array) -> Array:
    """Return the amplitude that the other levels keep beside the first, for each width."""
    gaps = _CAUTION * (levels.energies[1:] - levels.energies[0])
    kept = np.exp(-(np.divide.outer(gaps, widths).T ** 2)) @ levels.weights[1:]
    return np.sqrt(kept / max(levels.weights[0], _NOTABLE))
