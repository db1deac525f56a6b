"""Every private name of PennyLane and its plugins that the package touches.

A new release of theirs can break the package here, and nowhere else.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.workflow.qnode import _to_qfunc_output_type


def shaped_as_returned(qnode: qp.QNode) -> Callable[[Any, bool], Any]:
    """Return what puts results in the shape that the QNode's function has just returned."""
    returned = qnode._qfunc_output
    return lambda results, shot_vector: _to_qfunc_output_type(results, returned, shot_vector)


def attach_pipeline(function: Callable[..., Any], pipeline: qp.CompilePipeline) -> None:
    """Give a quantum function the transforms that a QNode made from it will take over."""
    vars(function)["_compile_pipeline"] = pipeline


def generator_of(device: Any) -> np.random.Generator | None:
    """Return a simulator's own random generator."""
    generator = getattr(device, "_rng", None)
    return generator if isinstance(generator, np.random.Generator) else None


def copy_of_simulator(device: Any, wires: Sequence[Hashable] | None, seed: int | None) -> Any:
    """Copy a built-in simulator, which keeps its options and tracker as a new one would not."""
    twin = copy.copy(device)
    twin._wires = None if wires is None else qp.wires.Wires(wires)
    twin._shots = qp.measurements.Shots(None)
    twin._rng = np.random.default_rng(seed)
    if hasattr(twin, "_statevector"):
        twin._statevector = None
        twin._wire_map = wires and {wire: place for place, wire in enumerate(wires)}
    return twin


def matrix_product_state(device: Any) -> list[np.ndarray]:
    """Return the state that ``default.tensor`` last made: left bond, qubit, right bond for each."""
    state = device._quimb_circuit.psi
    tensors = []
    for site in range(count := state.L):
        left = [state.bond(site - 1, site)] if site else []
        right = [state.bond(site, site + 1)] if site + 1 < count else []
        data = state[site].transpose(*left, state.site_ind(site), *right).data
        tensors.append(np.asarray(data, complex).reshape(len(data) if left else 1, 2, -1))
    return tensors
