"""Transition dipoles and oscillator strengths from a molecule's lowest state to the others.

With starts a and b and their filters, the element between the two filters is measured from
a + b and from a - b. It changes sign between the two, and what a filter lets in of the other level
does not, so their difference is taken.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from pennylane_qcmc.chemistry.root_guesses import RootGuess
from pennylane_qcmc.estimation.propagation import Array
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.filters.grid import TimeGrid
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows
from pennylane_qcmc.problems.start import Factor, Start
from pennylane_qcmc.questions.between import Elements, between, propagated
from pennylane_qcmc.questions.main_level import LONGEST, SHORTEST, leftover, steps_for
from pennylane_qcmc.rounds.knowledge import Knowledge
from pennylane_qcmc.rounds.question import Task
from pennylane_qcmc.rounds.sampler import TOLERANCE

#: The lowest state and another, each as its guess and its filter's centre.
Pair = tuple[tuple[RootGuess, float], tuple[RootGuess, float]]

#: The amplitude that other levels may keep, as a multiple of the noise of outcomes of size 1, and
#: at the least.
_LEFTOVER, _LEAST_LEFTOVER = 2.0, 2e-3


def allowed_parts(
    dipoles: Sequence[PauliSum], labels: Sequence[int] | None, first: RootGuess, second: RootGuess
) -> list[PauliSum]:
    """Return the words of each component that the irreps allow between two states."""
    if labels is None:
        return [dipole.take(slice(None)) for dipole in dipoles]
    irreps, change = np.repeat(np.mod(labels, 10), 2), (first.label % 10) ^ (second.label % 10)
    return [each.take(np.bitwise_xor.reduce(each.x * irreps, axis=1) == change) for each in dipoles]


def transition_parts(
    known: Knowledge, pairs: Sequence[Pair], dipoles: Sequence[Sequence[PauliSum]]
) -> Iterator[tuple[Task, Knowledge]]:
    """Yield two rounds for each bright transition, which share the view's shots evenly."""
    bright = [index for index, parts in enumerate(dipoles) if any(map(len, parts))]
    for index in bright:
        (first, _), (second, _) = pair = pairs[index]
        observables = [part for part in dipoles[index] if len(part)]
        for name, sign in (("plus", 1), ("minus", -1)):
            start = known.once(_mixed, first.start, second.start, sign)
            view = known.in_stage(f"transition{index}{name}-", 1 / (2 * len(bright)))
            yield (
                between(partial(_filtering, pair, observables), observables),
                view.starting_from(start),
            )


def measured_dipoles(
    known: Knowledge, pairs: Sequence[Pair], dipoles: Sequence[Sequence[PauliSum]]
) -> Array:
    """Return the transition dipoles from those rounds, and their standard errors."""
    rounds = (Elements.of(view) for _, view in transition_parts(known, pairs, dipoles))
    found = np.zeros((2, len(pairs), 3))
    for index, ((first, _), (second, _)) in enumerate(pairs):
        if allowed := [axis for axis, part in enumerate(dipoles[index]) if len(part)]:
            dipole = partial(_dipole, first.start.overlap(second.start).real)
            own = propagated(dipole, [next(rounds), next(rounds)])
            found[:, index, allowed] = own.values, np.nan_to_num(own.stderrs, nan=np.inf)
    return found


def transition_details(
    dipoles: Array, errors: Array, biases: Array, details: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the dipoles and the oscillator strengths, given the details of the excitations."""
    gap_errors, gap_biases = (
        details[f"excitation_energies_{end}"] for end in ("stderr", "systematic")
    )
    gaps = details["excitation_energies"]
    with np.errstate(invalid="ignore"):
        # Noise adds its variance to a square.
        squares = (dipoles**2 - errors**2).sum(axis=1)
        variances = (4 * dipoles**2 * errors**2 + 2 * errors**4).sum(axis=1)
        spread = np.sqrt((gaps**2 + gap_errors**2) * variances + (squares * gap_errors) ** 2)
        moved = (
            gaps * (2 * np.abs(dipoles) * biases + biases**2).sum(axis=1)
            + np.abs(squares) * gap_biases
        )
    return {
        "transition_dipoles": dipoles,
        "transition_dipoles_stderr": errors,
        "transition_dipoles_systematic": biases,
        "oscillator_strengths": np.where(np.isfinite(squares), 2 / 3 * gaps * squares, np.nan),
        "oscillator_strengths_stderr": np.nan_to_num(2 / 3 * spread, nan=np.inf, posinf=np.inf),
        "oscillator_strengths_systematic": 2 / 3 * moved,
    }


def _mixed(first: Start, second: Start, sign: int) -> Start:
    (our_bits, ours), (their_bits, theirs) = first.rows(), second.rows()
    bits = np.vstack([our_bits, their_bits])
    distinct, place = distinct_rows(bits)
    amplitudes = np.bincount(place, np.append(ours.real, sign * theirs.real))
    kept = np.abs(amplitudes) > 1e-12
    factor = Factor.from_bits(range(bits.shape[1]), bits[distinct[kept]], amplitudes[kept])
    return Start((factor,), f"{first.name} with {second.name}").led_by_largest()


def _filtering(
    pair: Pair, observables: Sequence[PauliSum], known: Knowledge
) -> tuple[TimeGrid, Evolution, tuple[Filter, ...]]:
    """Return a filter on each of the two levels, long enough to leave little of any other."""
    options = known.options
    noise = known.sampler(observables).shot_noise if options.sampled else 0.0
    aim, beta = max(_LEFTOVER * noise, _LEAST_LEFTOVER), options.given_beta or SHORTEST
    while not options.given_beta and beta < LONGEST:
        if sum(leftover(guess, beta, 0) for guess, _ in pair) <= aim**2:
            break
        beta *= math.sqrt(2)
    e0s = [e0 for _, e0 in pair]
    grid = known.planner.grid([beta], options.tau_for(beta), (min(e0s), max(e0s)), TOLERANCE)
    filters = tuple(Filter.plain(beta, e0) for e0 in e0s)
    return grid, steps_for(known, beta, aim, of_state=True), filters


def _dipole(overlap: float, plus: Array, minus: Array) -> Array:
    plus, minus = (1 + overlap) * plus, (1 - overlap) * minus
    between, within = (plus - minus)[..., 0, 1], np.einsum("...aa->...a", plus + minus)
    means = (within[..., 1:, :] / within[..., :1, :]).mean(axis=-1)
    # Each start holds a little of the other's level, so the two mixtures weigh them differently.
    norm = sum(np.sqrt(each[..., :1, 0, 0] * each[..., :1, 1, 1]) for each in (plus, minus))
    return (between[..., 1:] - between[..., :1] * means) / norm
