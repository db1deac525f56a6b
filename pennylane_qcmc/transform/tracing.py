"""Telling when a number is being differentiated, and refusing where that cannot be served."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pennylane as qp
from autograd.tracer import Box

from pennylane_qcmc.checks import is_abstract, is_differentiated


def is_traced(value: Any) -> bool:
    """Say whether a derivative may be asked of a number, an operator, or a collection of them.

    A ``pennylane.numpy`` array counts only inside ``qp.grad``, whatever its ``requires_grad``.
    """
    return any(map(is_differentiated, _numbers(value)))


def refuse_traced(value: Any, source: str, remedy: str) -> None:
    """Raise if a derivative is wanted that would otherwise come out as zero."""
    if is_traced(value):
        raise ValueError(
            f"{source} is trainable or traced, but QCMCExpval differentiates only the gates of "
            f"the circuit. {remedy}."
        )


def refuse_abstract(value: Any) -> None:
    """Raise if numbers have no values, as under ``jax.jit``."""
    if any(map(is_abstract, _numbers(value))):
        raise ValueError(
            "QCMCExpval cannot run under jax.jit or jax.vmap, because it chooses its circuits "
            "from the values of the arguments. jax.grad and jax.jacobian work without them, and "
            "a batch can be given as a broadcast argument."
        )


def _numbers(value: Any) -> Iterator[Any]:
    if isinstance(value, qp.operation.Operator):
        yield from value.data
    elif isinstance(value, Box) or not isinstance(value, dict | list | tuple):
        yield value
    else:
        for item in value.values() if isinstance(value, dict) else value:
            yield from _numbers(item)
