"""The rounds of a projected energy: a pilot for a device's stray phase, and then the value's."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pennylane_qcmc.classical.ties import largest_first
from pennylane_qcmc.classical.trial import real_rows
from pennylane_qcmc.estimation.ratio import mean_and_error, replica_pairs
from pennylane_qcmc.filters import WeightedTimes
from pennylane_qcmc.memory import require_memory
from pennylane_qcmc.planning.short_times import free_grid
from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows
from pennylane_qcmc.questions.projected_circuit import Projection
from pennylane_qcmc.readouts.amplitudes import Amplitudes, fewest_shots
from pennylane_qcmc.rounds import precision
from pennylane_qcmc.rounds.design import Choice, Design
from pennylane_qcmc.rounds.knowledge import Knowledge

# The pilot takes this share of the shots. A phase that is 0.2 off costs as much.
_PHASE_SHARE = 0.04
# It takes no more than this many, which give the phase to 0.1 at a fifth of the signal.
_MOST_PHASE_SHOTS = 10_000
# A stray phase is taken off if the pilot's signal is this many times its noise.
_CLEAR = 3.0
# The first round aims this much beyond ``error``, as its error bar is itself uncertain.
_SPARE_SHOTS = 1.25


def next_design(chosen: Projection, known: Knowledge, details: Mapping[str, Any]) -> Design:
    """Return the pilot if a device may need one, and after it the round for the value."""
    experiment, circuit, vectors = known.experiment, chosen.circuit, chosen.trials.vectors
    assert experiment.start is not None
    _require_memory(vectors, known)
    shots, stray = _shots(chosen, known), _stray_phase(known)
    readout = Amplitudes(
        real_rows(experiment.start)[0][0],
        circuit.times,
        np.angle(chosen.weights),
        np.outer(np.abs(chosen.weights), np.ones(len(vectors))),
        np.full(len(circuit.times), stray),
    )
    if shots and _has_pilot(known) and not known.of("phase"):
        return _pilot(chosen, known, readout, shots)
    least, seed = known.backend.least_shots(final=True), known.options.seed or 0
    plan = readout.plan("measure", circuit.evolution, vectors, shots, seed, least)
    grid = free_grid(circuit.times, experiment.hamiltonian.constant, experiment.bounds.frequencies)
    weights = WeightedTimes.on(grid, chosen.weights / 2, chosen.trials.trial.energy)
    details = {**details, "expected_bias": float(circuit.optimum.energies[0])}
    details |= {"stray_phase": stray} if known.of("phase") else {}
    return Design(plan, 0.0, Choice((weights,), details=details))


def _has_pilot(known: Knowledge) -> bool:
    """A small turn about Z on each occupied qubit adds up between the start and the vacuum."""
    machine = known.backend.machine
    return machine.coherent and not machine.is_noiseless


def _pilot(chosen: Projection, known: Knowledge, readout: Amplitudes, shots: int) -> Design:
    """Read the trial's largest overlap as it is, and with the circuits a quarter turn further."""
    twice = largest_first(np.abs(chosen.overlaps))[[0, 0]]
    times, angles = readout.times[twice], -np.angle(chosen.overlaps[twice])
    both = Amplitudes(readout.reference, times, angles, np.eye(2), np.array([0, np.pi / 2]))
    least, seed = known.backend.least_shots(final=False), known.options.seed or 0
    shots = max(min(int(_PHASE_SHARE * shots), _MOST_PHASE_SHOTS), fewest_shots(least))
    words = [chosen.trials.trial.words] * 2
    plan = both.plan("phase", chosen.circuit.evolution, words, shots, seed, least)
    return Design(replace(plan, fold="choose"), 0.0)


def _stray_phase(known: Knowledge) -> float:
    for data in known.data("phase"):
        sums = np.concatenate([part.matrices[:, 1:, 0, 0] for part in data.parts])
        (cosine, sine), errors = mean_and_error(sums, replica_pairs(data.parts))
        if math.hypot(cosine, sine) > _CLEAR * errors.max():
            return math.atan2(sine, cosine)
    return 0.0


def _shots(chosen: Projection, known: Knowledge) -> int:
    """Return what is left of the budget, or what ``error`` should take of that."""
    options, backend = known.options, known.backend
    if not options.total_shots:
        return 0
    least = fewest_shots(backend.least_shots(final=True))
    in_all = least + _has_pilot(known) * fewest_shots(backend.least_shots(final=False))
    if known.share.total < in_all:
        raise ValueError(
            f"total_shots={known.share.total} is too small for an error bar on the projected "
            f"energy. The least that will do is {in_all}."
        )
    if not options.error or known.is_dry:
        return known.budget.left
    needed = (chosen.circuit.gain * chosen.trials.trial.spread / options.error) ** 2
    precision.require_affordable(known, needed)
    if options.mitigation:  # Every replica pays for its own calibration and folded circuits.
        least = max(least, precision.LEAST_SHOTS)
    return min(known.budget.left, max(least, math.ceil(_SPARE_SHOTS * needed)))


def _require_memory(vectors: Sequence[PauliSum], known: Knowledge) -> None:
    words = len(distinct_rows(np.vstack([each.x for each in vectors]))[0])
    require_memory(
        64 * words * len(vectors),
        known.options.memory_limit,
        f"Reading {len(vectors):,} overlaps on {words:,} determinants",
        "Ask for fewer properties, or take a smaller trial",
    )
