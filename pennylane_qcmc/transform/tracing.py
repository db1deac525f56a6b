"""Telling when a number is being differentiated, and taking the plain number out of it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pennylane as qp
from autograd.tracer import Box, getval
from pennylane.operation import Operator

from pennylane_qcmc import checks
from pennylane_qcmc.pennylane_private import trace_levels


def is_traced(value: Any) -> bool:
    """Say whether a derivative may be asked of a number, an operator, or a collection of them.

    A ``pennylane.numpy`` array counts only inside ``qp.grad``, whatever its ``requires_grad``.
    """
    return any(map(checks.is_differentiated, numbers(value)))


def is_abstract(value: Any) -> bool:
    """Say whether any of the numbers has no value yet, as under ``jax.jit``."""
    return any(map(checks.is_abstract, numbers(value)))


def is_traced_once(value: Any) -> bool:
    """Say whether it is certain that no second derivative will be asked, as autograd can tell."""
    traced = [number for number in numbers(value) if checks.is_differentiated(number)]
    levels = set().union(*map(trace_levels, traced))
    return all(isinstance(number, Box) for number in traced) and len(levels) == 1


def refuse_traced(value: Any, source: str, remedy: str) -> None:
    """Raise if a derivative is wanted that would otherwise come out as zero."""
    if is_traced(value):
        raise ValueError(
            f"{source} is trainable or traced, but QCMCExpval cannot differentiate it. {remedy}."
        )


def plain(value: Any) -> Any:
    """Return a tensor as NumPy holds it. One that has no value yet is taken to be all ones."""
    if checks.is_abstract(value):
        return np.ones(value.shape, value.dtype)
    if isinstance(value, Box):
        return np.asarray(getval(value))
    while hasattr(value, "primal"):
        value = value.primal
    return np.asarray(qp.math.unwrap([value])[0])


def change(value: Any) -> Any:
    """Return zeros that have the derivatives of ``value``."""
    if qp.math.get_interface(value) == "torch":
        return value - value.detach()
    return value - plain(value)


@qp.QueuingManager.stop_recording()
def detached(operator: Operator) -> Operator:
    """Return an operator with plain numbers."""
    if all(qp.math.get_interface(value) in ("numpy", "scipy") for value in operator.data):
        return operator
    return qp.ops.functions.bind_new_parameters(operator, [plain(x) for x in operator.data])


def alike(value: Any, other: Any) -> Any:
    """Return ``value`` in a form that can be added to ``other``, which only Torch needs."""
    torch = qp.math.get_interface(other) == "torch" != qp.math.get_interface(value)
    return qp.math.asarray(np.array(value), like="torch") if torch else value


def numbers(value: Any) -> Iterator[Any]:
    """Yield the numbers and tensors in an operator, or in a collection of anything."""
    if isinstance(value, Operator):
        yield from value.data
    elif isinstance(value, Box) or not isinstance(value, dict | list | tuple):
        yield value
    else:
        for item in value.values() if isinstance(value, dict) else value:
            yield from numbers(item)
