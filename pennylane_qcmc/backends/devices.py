"""Opening PennyLane devices, and what can be told about one."""

from __future__ import annotations

from typing import Any

import numpy as np
import pennylane as qp

_PLAIN = ("default.qubit", "default.mixed", "lightning.qubit", "qcmc.qubit")
_PLAIN_CLASSES = ("DefaultQubit", "DefaultMixed", "LightningQubit", "QCMCQubit")


def open_device(device: Any, n_wires: int) -> tuple[Any, bool]:
    """Return a device with at least ``n_wires`` wires, and whether it was opened here."""
    if isinstance(device, str):
        try:
            return qp.device(device, wires=n_wires), True
        except qp.exceptions.DeviceError as error:
            raise ValueError(f"device {device!r} cannot be opened: {error}") from None
    if isinstance(device, qp.devices.LegacyDevice):
        device = qp.devices.LegacyDeviceFacade(device)
    if not isinstance(device, qp.devices.Device):
        raise TypeError(f"device must be a PennyLane device or its name, got {device!r}")
    if device.wires is None or len(device.wires) >= n_wires:
        return device, False
    if is_plain_simulator(device) and not device.shots:
        return qp.device(device.name, wires=n_wires), True
    raise ValueError(
        f"The device has {len(device.wires)} wires and the circuits need {n_wires}, the Hadamard "
        f"test's ancilla included. Create it with wires={n_wires}."
    )


def is_plain_simulator(device: Any) -> bool:
    """Say whether a device is a built-in simulator with nothing added, such as noise."""
    return (
        type(device).__name__ in _PLAIN_CLASSES
        and device.name in _PLAIN
        and not getattr(device, "readout_err", None)
    )


def reseeded(device: Any, rng: np.random.Generator) -> Any:
    """Return a device like one that was opened by name, drawing its shots from ``rng``."""
    if not is_plain_simulator(device):
        return device
    return qp.device(device.name, wires=device.wires, seed=int(rng.integers(2**31)))
