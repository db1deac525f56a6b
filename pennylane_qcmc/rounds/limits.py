"""The limit on gates: what a noisy device can bear, and how readout and evolution share it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from pennylane_qcmc.backends.backend import Backend
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.rounds.budget import Budget
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.frugal import frugal_way, goal_of, plain_evolution
from pennylane_qcmc.rounds.gates import Gates
from pennylane_qcmc.rounds.noise import AFFORDABLE_FAULTS, NoisyRound, noisy_round
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.planner import RoundPlanner
from pennylane_qcmc.rounds.sampler import TOLERANCE, Sampler

# So many blocks of a pruned evolution show what its swaps will cost.
_SAMPLE_BLOCKS = 8
# Counting up to a higher limit would take long, and no filter needs so many.
_MOST_GATES = 10**6
# A readout within this share of the limit takes too little from the evolution to matter.
_SMALL_SHARE = 0.15


def gates_within_limits(experiment: Experiment, options: Options, backend: Backend) -> Gates:
    """Return what counts a run's gates, with their limit, their price and the readout's share."""
    gates = _for_the_device(Gates(experiment, options, options.max_gates or math.inf), backend)
    return replace(gates, readout_room=_readout_room(gates))


def _for_the_device(gates: Gates, backend: Backend) -> Gates:
    """Put a price on each gate, and under "auto" a limit on them.

    Unless it was given, the limit is what the device can bear, or the fewest gates that will do
    if those are more.
    """
    options = gates.options
    wanted = (options.auto or options.optimised) and options.sampled and options.free_steps
    if not wanted or backend.machine.is_noiseless:
        return gates
    if (sample := _sample(replace(gates, limit=math.inf), backend)) is None:
        return gates
    outlook = sample.outlook
    harm = 0.0 if options.auto else replace(outlook, misread=0.0).bias(sample.mitigation)
    gates = replace(gates, price=max(harm, outlook.lasting) / max(1, sample.load.written))
    limit = max(1, sample.load.gates_for(AFFORDABLE_FAULTS))
    if options.max_gates or not options.auto or limit > _MOST_GATES:
        return gates
    return replace(gates, limit=max(limit, replace(gates, readout_room=0).least))


def _sample(gates: Gates, backend: Backend) -> NoisyRound | None:
    """Plan a short circuit of the kind that the run will use."""
    experiment, options, evolution = gates.experiment, gates.options, gates.ladder.least
    if not evolution.faithful:
        blocks = min(_SAMPLE_BLOCKS, max(1, len(experiment.pruning)))
        evolution = experiment.pruning.evolution(blocks, 1, fitted=options.optimised)
    low, high = experiment.bounds.frequencies
    beta, planner = 1 / (high - low or 1), RoundPlanner(experiment, options, backend, gates)
    basis = Basis(planner.grid([beta], 2 * beta, (low, low), TOLERANCE))
    read = experiment.observables or [experiment.hamiltonian]
    sampler = Sampler(planner, Budget.of(options), read)
    plan = sampler.measuring(basis, evolution, [Filter.plain(beta, low)])
    return noisy_round(experiment, options, backend, plan)


def _readout_room(gates: Gates) -> int | None:
    """Return the gates for a readout that leave the least error, or ``None`` for any number.

    A deeper readout saves shots, and leaves the evolution fewer gates and so a larger bias. Where
    the shots are not fixed, the cheapest readout is taken whose bias is small enough.
    """
    options = gates.options
    if math.isinf(gates.limit) or options.grouping:
        return None
    shots = math.inf if options.error else options.total_shots or math.inf
    best, least = None, math.inf
    for trial, cost in _readouts(gates):
        noise = math.sqrt(cost / shots)
        goal = goal_of(options, options.error or noise)
        if max(noise, goal) >= least:
            break
        if trial.least > gates.limit:
            continue
        if trial.readout <= _SMALL_SHARE * gates.limit and best is None:
            return trial.readout
        error = max(math.hypot(_bias(trial, options.error or noise), noise), goal)
        if best is None or error < least:
            best, least = trial.readout, error
    return best or 0


def _readouts(gates: Gates) -> Iterator[tuple[Gates, float]]:
    """Yield ever shallower readouts, each with its variance times shots."""
    experiment = gates.experiment
    most, read = None, experiment.observables or [experiment.hamiltonian]
    while most != -1:
        room = replace(gates, readout_room=most).readout
        cost = experiment.readouts.choose(read, None, room).spreads.cost / len(read)
        yield replace(gates, readout_room=room), cost
        most = room - 1


def _bias(gates: Gates, noise: float) -> float:
    experiment, options = gates.experiment, gates.options
    if gates.ladder.is_single:
        return 0.0
    if options.optimised:
        return frugal_way(experiment, options, gates, noise or options.tolerance).bias
    return plain_evolution(experiment, options, gates, noise).score
