"""The compiled state-vector engine: arrays in, arrays out. See ``docs/engine.md``."""

import importlib
from typing import TYPE_CHECKING, Any

from pennylane_qcmc.engine.masks import masks_of
from pennylane_qcmc.engine.terms import Terms

if TYPE_CHECKING:
    from pennylane_qcmc.engine.bits import is_compiled
    from pennylane_qcmc.engine.hops import SpinReadout, SpinStates
    from pennylane_qcmc.engine.readout import Readout
    from pennylane_qcmc.engine.rotations import evolve_state, rotate_state
    from pennylane_qcmc.engine.simulator import Simulator

__all__ = [
    "Readout",
    "Simulator",
    "SpinReadout",
    "SpinStates",
    "Terms",
    "evolve_state",
    "is_compiled",
    "masks_of",
    "rotate_state",
]

_MODULES = {
    "Readout": "readout",
    "Simulator": "simulator",
    "SpinReadout": "hops",
    "SpinStates": "hops",
    "evolve_state": "rotations",
    "is_compiled": "bits",
    "rotate_state": "rotations",
}


def __getattr__(name: str) -> Any:
    # Whoever needs only Terms should not wait for Numba to load.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
