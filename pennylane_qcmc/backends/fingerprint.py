"""A digest of a simulator's noise, by which a run file tells that the noise has changed."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Hashable, Sequence
from itertools import permutations
from typing import Any

import numpy as np
import pennylane as qp

from pennylane_qcmc import pennylane_private as private
from pennylane_qcmc.backends import devices
from pennylane_qcmc.circuits.plain_circuit import CZ, NAMES, PHASE

# Rates that agree to so many decimals differ by round-off, which varies between processors.
_DECIMALS = 10


def noise_fingerprint(device: Any, wires: Sequence[Hashable]) -> str | None:
    """Return the digest, or ``None`` for a simulator without noise and for a real machine."""
    if devices.is_remote(device):
        return None
    if devices.is_qiskit(device):
        noise = private.aer_noise(private.noise_model_of(device))
    else:
        noise = [_added_by_transforms(device, wires), *private.own_noise(device)]
    if not any(noise):
        return None
    return hashlib.sha256(json.dumps(_rounded(noise)).encode()).hexdigest()[:16]


@qp.QueuingManager.stop_recording()
def _added_by_transforms(device: Any, wires: Sequence[Hashable]) -> list[Any]:
    """Return what becomes of a circuit that has every kind of gate on every wire or pair."""
    if not hasattr(device, "original_device"):
        return []
    gates = [
        getattr(qp, name)(*[1.0] * (kind >= PHASE), wires=on)
        for kind, name in enumerate(NAMES)
        for on in permutations(wires, 1 + (kind <= CZ))
    ]
    probe = qp.tape.QuantumScript(gates, [qp.counts(wires=wires)], shots=1)
    tapes, _ = device.preprocess_transforms()([probe])
    return [[(g.name, str(g.wires.tolist()), g.data) for g in tape.operations] for tape in tapes]


def _rounded(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_rounded, value))
    if value is None or isinstance(value, str):
        return value
    numbers = np.ravel(value).astype(complex).view(float)
    return (numbers.round(_DECIMALS) + 0.0).tolist()
