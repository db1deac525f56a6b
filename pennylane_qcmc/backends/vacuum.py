"""The circuits of the amplitude readout on the engine, with shots from their true distribution."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import engine
from pennylane_qcmc.estimation.sums import Sums, accumulate
from pennylane_qcmc.gf2 import Bits
from pennylane_qcmc.planning.draws import Draws, draw, random_stream
from pennylane_qcmc.planning.enumeration import enumerated_draws
from pennylane_qcmc.planning.plan import FEWEST_REPLICAS, Plan
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import distinct_rows
from pennylane_qcmc.readouts.amplitudes import AmplitudeSetting


def vacuum_sums(simulator: engine.Simulator, plan: Plan, blocks: Blocks, batch: int) -> Sums:
    """Run one batch. Enumerated circuits run in every replica, with an even share of the shots."""
    import scipy.sparse

    assert plan.sampling is not None
    draws = enumerated_draws(plan) if plan.sampling.enumerated else draw(plan, blocks, batch)
    if plan.sampling.enumerated and plan.total_shots:
        draws = in_replicas(draws, FEWEST_REPLICAS)
    means = np.zeros((len(draws), 1 + len(plan.observables)))
    rng = random_stream(plan, batch, "shots")
    for index in np.unique(draws.setting):
        setting, rows = plan.settings[index], np.flatnonzero(draws.setting == index)
        assert isinstance(setting, AmplitudeSetting)
        determinants, state = _evolved(simulator, plan, setting)
        if not plan.total_shots:
            means[rows] = setting.means(determinants, state)
            continue
        for spins, runs, counts in setting.draw(determinants, state, draws.shots[rows], rng):
            signs = spins[:, setting.reference].prod(axis=1) * counts / draws.shots[rows[runs]]
            # The replicas share most of their outcomes.
            first, outcome = distinct_rows(spins < 0)
            table = scipy.sparse.csr_array((signs, (runs, outcome)), (len(rows), len(first)))
            means[rows] += table @ np.insert(setting.values(spins[first]), 0, 1, axis=1)
    return accumulate(plan, draws, means)


def in_replicas(draws: Draws, count: int) -> Draws:
    """Return enumerated circuits once for each replica."""
    every = draws.take(np.tile(np.arange(len(draws)), count))
    return replace(
        every,
        replica=np.repeat(np.arange(count), len(draws)),
        shots=((draws.shots + np.arange(count)[:, None]) // count).ravel(),
        factor=every.factor / count,
        sizes=np.repeat(draws.sizes // count, count),
    )


def _evolved(
    simulator: engine.Simulator, plan: Plan, setting: AmplitudeSetting
) -> tuple[Bits, NDArray[Any]]:
    """Return the state at a setting's time, in the phase that makes its reference positive."""
    states = simulator.evolve(np.array([0.0, setting.time]), *plan.evolution.formula)
    determinants, (start, state) = simulator.on_determinants(states)
    (leading,) = start[(determinants == setting.reference).all(axis=1)]
    return determinants[state != 0], state[state != 0] * abs(leading) / leading
