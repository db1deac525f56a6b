"""Which devices hold a matrix-product state, and whether they may truncate it."""

from __future__ import annotations

from typing import Any

from pennylane_qcmc.backends import devices

#: Aer's options.
AER_BOND = "matrix_product_state_max_bond_dimension"
AER_THRESHOLD = "matrix_product_state_truncation_threshold"
#: The weight that a cut may drop as round-off. Without it bonds grow with every gate.
ROUND_OFF = 1e-16
# Left to choose, Aer turns to a matrix-product state when a vector no longer fits in memory.
_WIDEST_VECTOR = 32


def is_tensor(device: Any) -> bool:
    """Say whether a device is ``default.tensor`` with a matrix-product state."""
    return devices.device_name(device) == "default.tensor" and device.method == "mps"


def is_aer(device: Any) -> bool:
    """Say whether a device is Aer with a matrix-product state."""
    if not devices.is_qiskit(device) or devices.is_remote(device):
        return False
    method = _aer_option(device, "method")
    wide = method == "automatic" and len(device.wires) > _WIDEST_VECTOR
    return method == "matrix_product_state" or (wide and device.name.endswith("aer"))


def aer_limits(device: Any) -> tuple[int | None, float]:
    """Return the largest bond dimension, if there is one, and the weight that a cut may drop."""
    return _aer_option(device, AER_BOND), _aer_option(device, AER_THRESHOLD) or ROUND_OFF


def _aer_option(device: Any, name: str) -> Any:
    return getattr(device, "run_args", {}).get(name, getattr(device.backend.options, name, None))
