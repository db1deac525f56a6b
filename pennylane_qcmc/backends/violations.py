"""The limits of a provider that a round would cross, found without building or sending it.

Limits on a whole job are met by cutting the round into more jobs. What is left is one circuit that
is too large, or has too few shots.
"""

from __future__ import annotations

import math

import numpy as np

from pennylane_qcmc.backends.load import Load
from pennylane_qcmc.backends.mitigation.options import Mitigation, share_shots, twirls_of
from pennylane_qcmc.backends.mitigation.twirling import twirled
from pennylane_qcmc.backends.providers.provider import Provider, Quota
from pennylane_qcmc.planning.plan import FEWEST_REPLICAS, Plan

# Another setting or drawn start may have this many more gates on each qubit than those measured.
_GATES_AT_THE_ENDS = 3
# Drawn circuits vary in length about as a Poisson count does. So many deviations are allowed for.
_DEVIATIONS = 5


def not_as_written(provider: Provider) -> list[str]:
    """Say so if the job's mitigation could be undone on the way to the machine."""
    mitigation = provider.mitigation
    if mitigation is None or not mitigation.needs_fixed_circuits or provider.as_written:
        return []
    return [
        f"{mitigation} needs circuits to run as they are written, and {provider.name} may cancel "
        'gates or move them to other qubits. Give mitigation="auto", which does without that. If '
        "you know that this device does neither, set device.runs_as_written = True."
    ]


def too_large(
    plan: Plan, mitigation: Mitigation | None, load: Load, provider: Provider
) -> list[str]:
    """Describe the quota that the round's largest circuit would exceed the most, if any."""
    folding = max(mitigation.scale_factors) if mitigation else 1
    sizes = ((folding * largest_size(q, plan, mitigation, load), q) for q in provider.quotas)
    if not (exceeded := [(size, quota) for size, quota in sizes if size > quota.most]):
        return []
    size, quota = max(exceeded, key=lambda each: each[0] / each[1].most)
    folded = f", once it is folded {folding} times" * (folding > 1)
    return [
        f"{provider.name} takes at most {quota}, and the largest circuit may have {size:,.0f}"
        f"{folded}. Give max_gates={int(load.written * quota.most / size)} or less, or take a "
        "smaller problem."
    ]


def largest_size(quota: Quota, plan: Plan, mitigation: Mitigation | None, load: Load) -> float:
    """Return how much of a quota the largest circuit may take, before any folding."""
    circuit, varies = load.sample, plan.evolution.random
    if mitigation and mitigation.twirls:
        circuit, varies = twirled(circuit, np.random.default_rng(0)), True
    gates = load.scale * max(1, len(circuit.kinds))
    spare = _GATES_AT_THE_ENDS * load.width + varies * _DEVIATIONS * math.sqrt(gates)
    return load.scale * max(1, quota.size(circuit)) * (1 + spare / gates)


def too_few_shots(plan: Plan, mitigation: Mitigation | None, provider: Provider) -> list[str]:
    """Say so if a circuit of the round would get fewer shots than the provider accepts."""
    if (sampling := plan.sampling) is None or not sampling.shots or provider.least_shots == 1:
        return []
    fewest = sampling.shots
    if mitigation is not None:
        in_replica = sampling.slots * max(1, sampling.pairs // FEWEST_REPLICAS)
        try:
            shares, calibrating = share_shots(mitigation, sampling.shots, in_replica)
        except ValueError as error:
            return [str(error)]
        fewest = min(shares) // twirls_of(plan, mitigation)
        if calibrating:
            fewest = min(fewest, calibrating * sampling.slots * sampling.pairs)
    if fewest >= provider.least_shots:
        return []
    return [
        f"{provider.name} takes at least {provider.least_shots:,} shots for a circuit, and one "
        f"would get {fewest:,}. Raise total_shots {math.ceil(provider.least_shots / fewest)} "
        "times, or lower samples."
    ]
