"""A batch of drawn circuits with shots: what is sent to a provider, and the means that follow."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pennylane as qp
from numpy.typing import NDArray
from pennylane.tape import QuantumScript

from pennylane_qcmc.backends.backend import Ledger
from pennylane_qcmc.backends.mitigation import Mitigation, corrected_spins, share_shots
from pennylane_qcmc.backends.providers.jobs import Request, gather
from pennylane_qcmc.backends.providers.provider import Provider
from pennylane_qcmc.backends.tapes import Circuits, folded
from pennylane_qcmc.planning.budget import Moments
from pennylane_qcmc.planning.draws import Draws
from pennylane_qcmc.planning.plan import Plan


def count_means(
    circuits: Circuits,
    provider: Provider,
    mitigation: Mitigation | None,
    plan: Plan,
    draws: Draws,
    rng: np.random.Generator,
    ledger: Ledger,
) -> tuple[NDArray[np.float64], Moments]:
    """Spend exactly the draws' shots, and return each circuit's mitigated mean.

    Each replica is corrected by a calibration of its own, so that the scatter between replicas
    includes the calibration's noise.
    """
    assert plan.sampling is not None
    copies = (draws.shots // plan.sampling.shots).tolist()
    in_replica = np.bincount(draws.replica, copies).astype(int).tolist()
    scales, weights, shares, each = [1], [1.0], [plan.sampling.shots], 0
    if mitigation is not None:
        scales, weights = list(mitigation.scale_factors), mitigation.weights.tolist()
        shares, each = share_shots(mitigation, plan.sampling.shots, min(in_replica))

    def drawn(row: int, scale: int) -> QuantumScript:
        return folded(provider.compile(circuits.tape(plan, draws, row), len(scales) > 1), scale)

    requests = [
        Request(partial(drawn, row, scale), shots, copies[row], scale * circuits.gates(plan))
        for scale, shots in zip(scales, shares, strict=True)
        for row in range(len(draws))
    ]
    if each:
        requests += [
            Request(partial(_calibration, provider.wires, state), each * count)
            for count in in_replica
            for state in (0, 1)
        ]
    outcomes = gather(provider, requests, rng, ledger)
    calibrations = [outcome.counts for outcome in outcomes[len(scales) * len(draws) :]]
    tables = list(map(corrected_spins, calibrations[::2], calibrations[1::2]))
    means, moments = np.zeros((len(draws), 1 + len(plan.observables))), []
    for index, weight in enumerate(weights):
        found = outcomes[index * len(draws) : (index + 1) * len(draws)]
        spins = None
        if tables:
            spins = [tables[r][:, o.places] for r, o in zip(draws.replica, found, strict=True)]
        values, spread = circuits.counted_means(plan, draws, [o.counts for o in found], spins)
        means += weight * values * np.array([[outcome.gain] for outcome in found])
        moments.append(spread)
    return means, moments[0]


@qp.QueuingManager.stop_recording()
def _calibration(wires: Sequence[object], state: int) -> QuantumScript:
    return QuantumScript([qp.X([wire]) for wire in wires if state], [qp.counts(wires=wires)])
