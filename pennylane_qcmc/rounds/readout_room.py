"""How ``max_gates`` is split between the readout and the evolution.

A deeper readout saves shots, and leaves the evolution fewer gates and so a larger bias.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.frugal import frugal_way, goal_of, plain_evolution
from pennylane_qcmc.rounds.gates import Gates, within_limit
from pennylane_qcmc.rounds.options import Options

# A readout within this share of the limit takes too little from the evolution to matter.
_SMALL_SHARE = 0.15


def readout_room(experiment: Experiment, options: Options) -> int | None:
    """Return the gates for a readout that leave the least error, or ``None`` for any number.

    Where the shots are not fixed, the cheapest readout is taken whose bias is small enough.
    """
    if not options.max_gates or options.grouping:
        return None
    shots = math.inf if options.error else options.total_shots or math.inf
    best, least = None, math.inf
    for gates, cost in _readouts(experiment, options):
        noise = math.sqrt(cost / shots)
        goal = goal_of(options, options.error or noise)
        if max(noise, goal) >= least:
            break
        try:
            trial = within_limit(experiment, options.but(readout_gates=gates))
        except ValueError:
            continue
        if gates <= _SMALL_SHARE * options.max_gates and best is None:
            return gates
        bias = _bias(experiment, trial, options.error or noise)
        error = max(math.hypot(bias, noise), goal)
        if best is None or error < least:
            best, least = gates, error
    return best or 0


def _readouts(experiment: Experiment, options: Options) -> Iterator[tuple[int, float]]:
    """Yield the gates and the variance times shots of readouts that get ever shallower."""
    most, read = None, experiment.observables or [experiment.hamiltonian]
    while most != -1:
        gates = Gates(experiment, options.but(readout_gates=most)).readout
        yield gates, experiment.readouts.choose(read, None, gates).spreads.cost / len(read)
        most = gates - 1


def _bias(experiment: Experiment, options: Options, noise: float) -> float:
    gates = Gates(experiment, options)
    if gates.ladder.is_single:
        return 0.0
    if options.optimised:
        return frugal_way(experiment, options, gates, noise or options.tolerance).bias
    return plain_evolution(experiment, options, gates, noise).score
