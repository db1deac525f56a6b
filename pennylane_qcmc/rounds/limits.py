"""The limit on gates: what a noisy device can bear, and how readout and evolution share it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pennylane_qcmc.backends.backend import Backend
from pennylane_qcmc.classical.trial import Trial, real_rows
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.readouts.amplitudes import Amplitudes
from pennylane_qcmc.rounds.budget import Budget
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.gates import Gates
from pennylane_qcmc.rounds.noise import AFFORDABLE_FAULTS, NoisyRound, noisy_round
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.planner import RoundPlanner
from pennylane_qcmc.rounds.sampler import TOLERANCE, Sampler
from pennylane_qcmc.rounds.shallow import energy_noise, expected_errors

# So many blocks of a pruned evolution show what its swaps will cost.
_SAMPLE_BLOCKS = 8
# Counting up to a higher limit would take long, and no filter needs so many.
_MOST_GATES = 10**6
# A readout within this share of the limit takes too little from the evolution to matter.
_SMALL_SHARE = 0.15
# A shallower readout has to bring the error down to this share, so that round-off cannot decide.
_BETTER = 0.99


def gates_within_limits(experiment: Experiment, options: Options, backend: Backend) -> Gates:
    """Return what counts a run's gates, with their limit, their price and the readout's share."""
    gates = _for_the_device(Gates(experiment, options, options.max_gates or math.inf), backend)
    return _with_readout(gates)


def _for_the_device(gates: Gates, backend: Backend) -> Gates:
    """Put a price on each gate, and under "auto" a limit on them.

    Unless it was given, the limit is what the device can bear, or the fewest gates that will do
    if those are more.
    """
    options = gates.options
    wanted = (options.auto or options.optimised) and options.sampled and options.free_steps
    if not wanted or backend.machine.is_noiseless:
        return gates
    if (sample := sample_round(gates, backend)) is None:
        return gates
    outlook = sample.outlook
    harm = 0.0 if options.auto else replace(outlook, misread=0.0).bias(sample.mitigation)
    gates = replace(gates, price=max(harm, outlook.lasting) / max(1, sample.load.written))
    limit = max(1, sample.load.gates_for(AFFORDABLE_FAULTS))
    if options.max_gates or not options.auto or limit > _MOST_GATES:
        return gates
    return replace(gates, limit=max(limit, replace(gates, readout_room=0).least))


def sample_round(gates: Gates, backend: Backend, trial: Trial | None = None) -> NoisyRound | None:
    """Plan a short circuit of the kind that the run will use. A projection's trial is the start."""
    gates = replace(gates, limit=math.inf)
    experiment, options, evolution = gates.experiment, gates.options, gates.ladder.least
    if not evolution.faithful:
        blocks = min(_SAMPLE_BLOCKS, max(1, len(experiment.pruning)))
        evolution = experiment.pruning.evolution(blocks, 1, fitted=options.optimised)
    if options.protocol == "vacuum":
        assert experiment.start is not None
        rows, amplitudes = real_rows(experiment.start)
        trial, one = trial or Trial(experiment.hamiltonian, rows, amplitudes), np.ones(1)
        readout = Amplitudes(rows[0], one, one, np.ones((1, 2)), 0 * one)
        plan = readout.plan("measure", evolution, [trial.words, trial.residual], 10**6, 0)
        return noisy_round(experiment, options, backend, plan)
    low, high = experiment.bounds.frequencies
    beta, planner = 1 / (high - low or 1), RoundPlanner(experiment, options, backend, gates)
    basis = Basis(planner.grid([beta], 2 * beta, (low, low), TOLERANCE))
    read = experiment.observables or [experiment.hamiltonian]
    sampler = Sampler(planner, Budget.of(options), read)
    plan = sampler.measuring(basis, evolution, [Filter.plain(beta, low)])
    return noisy_round(experiment, options, backend, plan)


def _with_readout(gates: Gates) -> Gates:
    """Give the readout the part of a limit that leaves the least error.

    A deeper readout saves shots, and leaves the evolution fewer gates and so a larger bias. Where
    the shots are not fixed, the deepest is taken whose bias is small enough.
    """
    options = gates.options
    if math.isinf(gates.limit) or options.grouping or options.protocol == "vacuum":
        return gates
    shots, best, least = options.total_shots or math.inf, None, math.inf
    for trial in _readouts(gates):
        if trial.least > gates.limit:
            continue
        if trial.readout <= _SMALL_SHARE * gates.limit and best is None:
            return trial
        noise = energy_noise(trial, shots)
        if noise.stderr >= least:
            break
        bias, stderr = expected_errors(trial, shots)
        if (error := math.hypot(max(bias, noise.tol or 0), stderr)) < _BETTER * least or not best:
            best, least = trial, error
        if bias <= (noise.tol or 0):
            break
    return best or replace(gates, readout_room=0)


def _readouts(gates: Gates) -> Iterator[Gates]:
    """Yield ever shallower readouts."""
    most = None
    while most != -1:
        room = replace(gates, readout_room=most).readout
        yield replace(gates, readout_room=room)
        most = room - 1
