"""Transition dipoles and oscillator strengths from a molecule's lowest state to the others.

With starts a and b and their filters, the element between the two filters is measured from
a + b and from a - b. The difference keeps only the part in which each filter acts on its own start.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pennylane_qcmc.chemistry.root_guesses import RootGuess
from pennylane_qcmc.classical.couplings import Couplings
from pennylane_qcmc.estimands.between import measure_between, propagated
from pennylane_qcmc.estimands.main_level import LONGEST, SHORTEST, leftover, steps_for
from pennylane_qcmc.estimation.propagation import Array
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows
from pennylane_qcmc.problems.start import Factor, Start
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.rounds.sampler import TOLERANCE
from pennylane_qcmc.solvers.low_levels import Level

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


def transitions(
    run: Run, levels: Sequence[Level], labels: Sequence[int] | None, gaps: Array, gap_errors: Array
) -> dict[str, Any]:
    """Return the details of each transition. ``run`` observes the dipole's three components."""
    lowest, *others = levels
    parts = [allowed_parts(run.experiment.observables, labels, lowest.lead, e.lead) for e in others]
    bright = [index for index, own in enumerate(parts) if any(map(len, own))]
    dipoles, errors = np.zeros((2, len(others), 3))
    if lowest.amplitudes is not None:
        for index in bright:
            dipoles[index] = [_element(others[index], part, lowest) for part in parts[index]]
    else:
        starts = {
            f"transition{index}{name}-": _mixed(lowest.lead.start, others[index].lead.start, sign)
            for index in bright
            for name, sign in (("plus", 1), ("minus", -1))
        }
        stages = run.stages(starts)
        for index in bright:
            dipoles[index], errors[index] = _measured(stages, lowest, others[index], parts[index])
    with np.errstate(invalid="ignore"):
        # Noise adds its variance to a square.
        squares = (dipoles**2 - errors**2).sum(axis=1)
        variances = (4 * dipoles**2 * errors**2 + 2 * errors**4).sum(axis=1)
        spread = np.sqrt((gaps**2 + gap_errors**2) * variances + (squares * gap_errors) ** 2)
    return {
        "transition_dipoles": dipoles,
        "transition_dipoles_stderr": errors,
        "oscillator_strengths": np.where(np.isfinite(squares), 2 / 3 * gaps * squares, np.nan),
        "oscillator_strengths_stderr": np.nan_to_num(2 / 3 * spread, nan=np.inf, posinf=np.inf),
    }


def _element(left: Level, operator: PauliSum, right: Level) -> float:
    """Return an element between states that the engine holds, once they are made orthogonal."""
    bra, ket = left.amplitudes, right.amplitudes
    assert bra is not None and ket is not None
    if not len(operator):
        return 0.0
    acting = Couplings.of(operator, ket.bits)
    same = Couplings(ket.bits, np.zeros_like(ket.bits[:1]), np.ones((len(ket.bits), 1)))
    element, overlap = (
        np.vdot(bra.values, m.matrix(bra.bits) @ ket.values) for m in (acting, same)
    )
    return float((element - overlap * np.vdot(ket.values, acting.matrix() @ ket.values)).real)


def _mixed(first: Start, second: Start, sign: int) -> Start:
    (our_bits, ours), (their_bits, theirs) = first.rows(), second.rows()
    bits = np.vstack([our_bits, their_bits])
    distinct, place = distinct_rows(bits)
    amplitudes = np.bincount(place, np.append(ours.real, sign * theirs.real))
    kept = np.abs(amplitudes) > 1e-12
    factor = Factor.from_bits(range(bits.shape[1]), bits[distinct[kept]], amplitudes[kept])
    return Start((factor,), f"{first.name} with {second.name}").led_by_largest()


def _measured(stages: Iterator[Run], lowest: Level, level: Level, parts: list[PauliSum]) -> Array:
    """Run the next two stages, and return a transition dipole and its errors."""
    allowed = [axis for axis, part in enumerate(parts) if len(part)]
    observables, pair, rounds = [parts[axis] for axis in allowed], (lowest, level), []
    for _ in range(2):
        run = next(stages)

        def design(run: Run = run) -> Any:
            noise = run.sampler(observables).shot_noise if run.options.sampled else 0.0
            aim = max(_LEFTOVER * noise, _LEAST_LEFTOVER)
            beta = run.options.given_beta or SHORTEST
            while not run.options.given_beta and beta < LONGEST:
                if sum(leftover(each.lead, beta, 0) for each in pair) <= aim**2:
                    break
                beta *= math.sqrt(2)
            e0s = [each.result.e0 for each in pair]
            span = min(e0s), max(e0s)
            grid = run.planner.grid([beta], run.options.tau_for(beta), span, TOLERANCE)
            filters = tuple(Filter.plain(beta, e0) for e0 in e0s)
            return grid, steps_for(run, beta, aim, of_state=True), filters

        rounds.append(measure_between(run, design, observables))
    overlap = lowest.lead.start.overlap(level.lead.start).real

    def dipole(plus: Array, minus: Array) -> Array:
        plus, minus = (1 + overlap) * plus, (1 - overlap) * minus
        between, within = (plus - minus)[..., 0, 1], np.einsum("...aa->...a", plus + minus)
        means = (within[..., 1:, :] / within[..., :1, :]).mean(axis=-1)
        norm = np.sqrt(within[..., :1, :].prod(axis=-1))
        return (between[..., 1:] - between[..., :1] * means) / norm

    found, whole = propagated(dipole, rounds), np.zeros((2, 3))
    whole[:, allowed] = found.values, np.nan_to_num(found.stderrs, nan=np.inf)
    return whole
