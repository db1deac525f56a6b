"""The noise of a local simulator, read off what it makes of circuits of a gate or two."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Hashable, Sequence
from itertools import permutations
from statistics import fmean
from typing import Any

import numpy as np
import pennylane as qp

from pennylane_qcmc import pennylane_private as private
from pennylane_qcmc.backends import devices
from pennylane_qcmc.backends.machine import NOISELESS, Machine, channel_error
from pennylane_qcmc.circuits.plain_circuit import CZ, NAMES, PHASE

# A unitary with a smaller infidelity than this, added to a gate, is an error and not a gate.
_SMALL = 0.1
# Rates that agree to so many decimals differ by round-off, which varies between processors.
_DECIMALS = 10


def simulated_machine(device: Any, wires: Sequence[Hashable]) -> Machine:
    """Return the error rates, each that of the worst kind of gate, averaged over the wires."""
    if not _adds_noise(device):
        return NOISELESS
    found = [
        [_errors(device, [gate], gate.wires[0]) for gate in kind] for kind in _every_gate(wires)
    ]
    readings = [_errors(device, [], wire) for wire in wires]
    reading, *rates = (
        fmean(sum(error for error, _ in each) for each in kind) if kind else 0.0
        for kind in (readings, *found)
    )
    return Machine(
        two_qubit=max(0.0, max(rates[: CZ + 1]) - reading),
        one_qubit=max(0.0, max(rates[CZ + 1 :]) - reading),
        misread=reading + (getattr(device, "readout_err", None) or 0.0),
        coherent=any(unitary for kind in found for each in kind for _, unitary in each),
    )


@qp.QueuingManager.stop_recording()
def keeps_needless_gates(device: Any, wires: Sequence[Hashable]) -> bool:
    """Say whether a device's transforms leave gates alone that undo each other."""
    needless = [qp.RZ(angle, wires[0]) for angle in (1.0, -1.0)]
    needless += [qp.CNOT(wires[:2]) for _ in range(2 * (len(wires) > 1))]
    kept = _as_run(device, needless, wires)
    return all(kept.count(gate) >= needless.count(gate) for gate in needless)


def noise_fingerprint(device: Any, wires: Sequence[Hashable]) -> str | None:
    """Return a digest of the noise, or ``None`` without any and for a real machine."""
    if devices.is_remote(device):
        return None
    noise: list[Any] = []
    if devices.is_qiskit(device):
        noise = private.aer_noise(private.noise_model_of(device))
    elif _adds_noise(device):
        gates = _as_run(device, [gate for kind in _every_gate(wires) for gate in kind], wires)
        noise = [(gate.name, str(gate.wires.tolist()), gate.data) for gate in gates]
        noise += [getattr(device, "readout_err", None), str(private.braket_noise(device))]
    return hashlib.sha256(json.dumps(_rounded(noise)).encode()).hexdigest()[:16] if noise else None


def _adds_noise(device: Any) -> bool:
    own = getattr(device, "readout_err", None) or private.braket_noise(device)
    return bool(own) or hasattr(device, "original_device")


@qp.QueuingManager.stop_recording()
def _every_gate(wires: Sequence[Hashable]) -> list[list[Any]]:
    """Return each kind of plain gate on each wire or pair."""
    return [
        [
            getattr(qp, name)(*[1.0] * (kind >= PHASE), wires=on)
            for on in permutations(wires, 1 + (kind <= CZ))
        ]
        for kind, name in enumerate(NAMES)
    ]


@qp.QueuingManager.stop_recording()
def _as_run(device: Any, gates: list[Any], read: Sequence[Hashable]) -> list[Any]:
    """Return what the transforms on a device make of these gates."""
    if not hasattr(device, "original_device"):
        return gates
    probe = qp.tape.QuantumScript(gates, [qp.counts(wires=read)], shots=1)
    try:
        (transformed, *_), _ = device.preprocess_transforms()([probe])
    except qp.exceptions.DeviceError:
        return gates
    return transformed.operations


def _errors(device: Any, gates: list[Any], read: Hashable) -> list[tuple[float, bool]]:
    """Return the errors of the channels and small unitaries that are added to these gates."""
    if private.braket_noise(device):
        added = [step.operator for step in device.apply(gates, apply_identities=False).instructions]
        return [channel_error(each.to_matrix()) for each in added[len(gates) :]]
    noisy = _as_run(device, gates, [read])
    # A transform that rewrites the gates brings unitaries that are no errors.
    intact = noisy[: len(gates)] == gates
    found = [
        (channel_error([each.matrix()] if each.has_matrix else each.kraus_matrices()), each)
        for each in noisy[len(gates) * intact :]
        if isinstance(each, qp.operation.Channel) or (intact and each.has_matrix)
    ]
    return [error for error, each in found if not each.has_matrix or error[0] < _SMALL]


def _rounded(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_rounded, value))
    if value is None or isinstance(value, str):
        return value
    numbers = np.ravel(value).astype(complex).view(float)
    return (numbers.round(_DECIMALS) + 0.0).tolist()
