"""The backend for a problem and a device."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

from pennylane_qcmc.backends.backend import Backend, Bounds
from pennylane_qcmc.backends.simulator import EngineBackend
from pennylane_qcmc.classical.spectral_bounds import frequency_range, ground_range
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.start import Start

_BOUND_BYTES = 2**28


def uses_engine(device: Any) -> bool:
    """Say whether ``device`` stands for the package's own simulator, with nothing added."""
    return device is None or device == "qcmc.qubit" or type(device).__name__ == "QCMCQubit"


def select_backend(
    blocks: Blocks,
    start: Start,
    device: Any,
    *,
    ancilla: bool,
    memory_limit: int,
    mitigation: Any = None,
    bounds: Bounds | None = None,
) -> Backend:
    """Return the engine for ``qcmc.qubit``, and else a backend that runs circuits on ``device``."""
    mitigation = None if mitigation == "auto" else mitigation
    if uses_engine(device):
        refuse_mitigation(mitigation)
        return EngineBackend(blocks, start, memory_limit)
    from pennylane_qcmc.backends.devices import open_device
    from pennylane_qcmc.backends.tapes import Circuits
    from pennylane_qcmc.circuits.protocols import prepare

    n = blocks.terms.n_qubits
    opened = open_device(device, n + ancilla)
    labels = tuple(opened.wires or range(n + 1))
    wires, control = labels[:n], labels[min(n, len(labels) - 1)]
    circuits = Circuits(blocks, prepare(start, wires), wires, control, start.bits, start)
    bounds = bounds or cheap_bounds(blocks, start)
    return kind_for(opened)(opened, circuits, bounds, memory_limit, mitigation)


def refuse_mitigation(mitigation: Any) -> None:
    """Say that the engine has no noise for a ``Mitigation`` to work on, if one is given."""
    if mitigation is not None:
        raise ValueError(
            "The device qcmc.qubit has no noise to mitigate. Give a noisy device, or leave "
            "mitigation out."
        )


def kind_for(device: Any) -> Callable[..., Backend]:
    """Return the class of backend that runs circuits on a device."""
    from pennylane_qcmc.backends.device import DeviceBackend
    from pennylane_qcmc.backends.mps import limits

    if limits.is_tensor(device):
        from pennylane_qcmc.backends.mps.tensor import TensorBackend

        return TensorBackend
    if limits.is_aer(device):
        from pennylane_qcmc.backends.mps.aer import AerBackend

        return AerBackend
    return DeviceBackend


def cheap_bounds(blocks: Blocks, start: Start) -> Bounds:
    """Return the blocks' extremes in the start's sector if that is small, else classical bounds."""
    with contextlib.suppress(TooLargeError):
        return EngineBackend(blocks, start, _BOUND_BYTES).bounds
    return Bounds(frequency_range(blocks), ground_range(blocks.terms, start))
