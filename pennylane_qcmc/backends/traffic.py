"""The circuits, jobs and machine time that a round takes, worked out without building it."""

from __future__ import annotations

import math
from typing import NamedTuple

from pennylane_qcmc.backends.load import Load
from pennylane_qcmc.backends.mitigation.options import PLAIN, Mitigation, twirls_of
from pennylane_qcmc.backends.providers.provider import Provider
from pennylane_qcmc.backends.violations import largest_size
from pennylane_qcmc.planning.enumeration import different_circuits
from pennylane_qcmc.planning.plan import Plan


class Traffic(NamedTuple):
    """Different circuits, jobs or tasks, and the seconds on the machine, without any queue."""

    circuits: int
    jobs: int
    seconds: float


def traffic(plan: Plan, mitigation: Mitigation | None, load: Load, provider: Provider) -> Traffic:
    """Return that of a sampled round. Where a job has equal shots, each variant needs its own."""
    sampling, machine, limits = plan.sampling, load.machine.or_typical, provider.limits
    assert sampling is not None and machine.shot_seconds is not None
    variants, twirls = mitigation.variants if mitigation else [PLAIN], twirls_of(plan, mitigation)
    portions, batches = sampling.pairs * sampling.slots, -(-sampling.pairs // sampling.batch_pairs)
    different = twirls * different_circuits(sampling)
    sent = different if limits.circuits == 1 else twirls * portions
    measuring = plan.total_shots * (mitigation.measuring_share if mitigation else 1)

    shared = [q.most / largest_size(q, plan, mitigation, load) for q in provider.quotas if q.shared]
    # How many of the circuits fit into a job, before they are folded.
    room = min([limits.gates / max(1, load.gates + load.pulses), *shared])

    def jobs_for(circuits: int, shots: float, fitting: float) -> int:
        circuits *= max(1, math.ceil(shots / circuits / limits.shots))
        full = min(limits.circuits, max(1, int(fitting)))
        return max(batches, math.ceil(circuits / full), math.ceil(shots / limits.executions))

    jobs, layers, whole = 0, 0.0, sum(abs(variant.weight) for variant in variants)
    for factor, weight, _ in variants:
        shots = measuring * abs(weight) / whole
        jobs += jobs_for(sent, shots, room / factor)
        layers += shots * factor * load.layers
    calibrations = 2 * batches * bool(mitigation and mitigation.readout)
    jobs += calibrations and jobs_for(calibrations, plan.total_shots - measuring, calibrations)
    if not provider.equal_shots:
        jobs = jobs_for(different * len(variants), plan.total_shots, room)
    seconds = plan.total_shots * machine.shot_seconds + layers * machine.layer_seconds
    return Traffic(different * len(variants) + calibrations, jobs, seconds)
