"""PennyLane's gradient transforms, applied to a QNode whose value is a ratio."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.transforms.core import BoundTransform

from pennylane_qcmc.estimation.result import Result

_METHODS = {"param_shift": "parameter-shift", "finite_diff": "finite-diff", "spsa_grad": "spsa"}


def method_of(step: BoundTransform) -> tuple[str, dict[str, Any]]:
    """Return the ``diff_method`` and keywords that a final transform stands for, or refuse it."""
    name = getattr(step.tape_transform, "__name__", "")
    if "metric_tensor" in name or "fisher" in name:
        raise ValueError(
            f"QCMCExpval cannot be combined with {name}: the imaginary-time state is no circuit's "
            "state. For the natural gradient of the start, give the optimizer "
            "metric_tensor_fn=qp.metric_tensor(qnode), with the QNode before QCMCExpval."
        )
    if name not in _METHODS or step.args or "argnum" in step.kwargs:
        raise ValueError(
            f"QCMCExpval cannot be combined with {step}, because its value is a ratio and no "
            "circuit's expectation value. For a derivative use qp.gradients.param_shift(qnode), or "
            "qp.jacobian, jax.jacobian or backward(), which also nest."
        )
    return _METHODS[name], {key: value for key, value in step.kwargs.items() if key != "argnums"}


def jacobian(qnode: qp.QNode, argnums: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
    """Return each measurement's derivatives by each trainable argument, as PennyLane nests them."""
    interface = qp.math.get_interface(*args)
    if argnums is None:
        trainable = [place for place, arg in enumerate(args) if qp.math.requires_grad(arg)]
        argnums = [0] if interface == "jax" else trainable
    places = np.ravel(argnums).tolist()
    if not places:
        raise ValueError("No argument is trainable. Give arrays with requires_grad=True.")
    seen: dict[str, Any] = {}

    def flat(*varied: Any) -> Any:
        new = dict(zip(places, varied, strict=True))
        found = qnode(*(new.get(place, arg) for place, arg in enumerate(args)), **kwargs)
        leaves, seen["tree"] = qp.pytrees.flatten(found)
        values = [leaf.value if isinstance(leaf, Result) else leaf for leaf in leaves]
        seen["shapes"] = [tuple(qp.math.shape(value)) for value in values]
        return qp.math.concatenate([qp.math.reshape(value, (-1,)) for value in values])

    own = [args[place] for place in places]
    tables = qp.math.jacobian(flat, tuple(range(len(own))))(*own)
    tables, leaves, first = tables if isinstance(tables, tuple) else (tables,), [], 0
    for shape in seen["shapes"]:
        rows = slice(first, first := first + math.prod(shape))
        parts = tuple(qp.math.reshape(t[rows], (*shape, *t.shape[1:])) for t in tables)
        leaves.append(parts if len(parts) > 1 else parts[0])
    return qp.pytrees.unflatten(leaves, seen["tree"])
