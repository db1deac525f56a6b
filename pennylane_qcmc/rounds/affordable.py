"""How many gates a noisy device is worth asking for, from its error rates."""

from __future__ import annotations

from dataclasses import replace

from pennylane_qcmc.backends.runner import Runner
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.basis import Basis
from pennylane_qcmc.rounds.experiment import Experiment
from pennylane_qcmc.rounds.gates import Gates
from pennylane_qcmc.rounds.noise import AFFORDABLE_FAULTS, NoisyRound, noisy_round
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.rounds.run import Run
from pennylane_qcmc.rounds.sampler import TOLERANCE

# So many blocks of a pruned evolution show what its swaps will cost.
_SAMPLE_BLOCKS = 8
# Counting up to a higher limit would take long, and no filter needs so many.
_MOST_GATES = 10**6


def for_the_device(experiment: Experiment, options: Options, runner: Runner) -> Options:
    """Return the options with a price on each gate, and under "auto" with a limit on them.

    Unless it was given, the limit is what the device can bear, or the fewest gates that will do
    if those are more.
    """
    wanted = (options.auto or options.optimised) and options.sampled and options.free_steps
    if not wanted or runner.backend.machine.is_noiseless:
        return options
    run = Run.of(experiment, options.but(max_gates=None), runner)
    if (sample := _sample(run)) is None:
        return options
    outlook, given = sample.outlook, sample.mitigation
    harm = 0.0 if options.auto else replace(outlook, misread=0.0).bias(given)
    options = options.but(gate_cost=max(harm, outlook.lasting) / max(1, sample.load.written))
    limit = max(1, sample.load.gates_for(AFFORDABLE_FAULTS))
    if options.max_gates or not options.auto or limit > _MOST_GATES:
        return options
    gates = Gates(experiment, options.but(readout_gates=0))
    return options.but(max_gates=run.decide("max_gates", max(limit, gates.of(gates.ladder.least))))


def _sample(run: Run) -> NoisyRound | None:
    """Plan a short circuit of the kind that the run will use."""
    experiment, evolution = run.experiment, run.gates.ladder.least
    if not evolution.faithful:
        blocks = min(_SAMPLE_BLOCKS, max(1, len(experiment.pruning)))
        evolution = experiment.pruning.evolution(blocks, 1, fitted=run.options.optimised)
    low, high = experiment.bounds.frequencies
    beta = 1 / (high - low or 1)
    basis = Basis(run.planner.grid([beta], 2 * beta, (low, low), TOLERANCE))
    sampler = run.sampler(experiment.observables or [experiment.hamiltonian])
    plan = sampler.measuring(basis, evolution, [Filter.plain(beta, low)])
    return noisy_round(experiment, run.options, run.runner.backend, plan)
