"""Checks of numbers and choices that users pass in."""

import math
import sys
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any

#: Beyond this, squares and products of a few numbers overflow.
LARGEST = 1e60


def real(name: str, value: Any, *, at_least: float | None = None) -> float:
    """Return ``value`` as a finite float, or say why it is not one."""
    if is_differentiated(value):
        raise ValueError(f"{name} is trainable or traced, but cannot be differentiated")
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value!r}")
    if abs(float(value)) > LARGEST:
        raise ValueError(f"{name} must be at most {LARGEST:g} in size, got {value!r}")
    if at_least is not None and value < at_least:
        raise ValueError(f"{name} must be at least {at_least:g}, got {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return ``value`` as a float above zero."""
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be above 0, got {value!r}")
    return number


def whole(name: str, value: Any, *, at_least: int = 1) -> int:
    """Return ``value`` as an int. A float such as ``1e6`` passes if it is a whole number."""
    number = real(name, value, at_least=at_least)
    if not number.is_integer():
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    return int(value) if isinstance(value, Integral) else int(number)


def is_differentiated(value: Any) -> bool:
    """Say whether autograd, JAX or Torch is following a number for a derivative."""
    if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
        return bool(value.requires_grad and torch.is_grad_enabled())
    if (jax := sys.modules.get("jax")) and isinstance(value, jax.core.Tracer):
        return True
    autograd = sys.modules.get("autograd.tracer")
    return autograd is not None and isinstance(value, autograd.Box)


def one_of(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a ``value`` that is not among ``choices``."""
    if not any(value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")


def is_abstract(value: Any) -> bool:
    """Say whether a number has no value yet, as under ``jax.jit``."""
    import pennylane as qp

    try:
        return bool(qp.math.is_abstract(value))
    except AttributeError as error:
        if "is_concrete" not in str(error):
            raise
        raise ImportError(
            'PennyLane 0.45 calls a function that JAX 0.11 removed. Run pip install "jax<0.11".'
        ) from error


def each(check: Callable[[str, Any], Any], name: str, value: Any) -> list[Any]:
    """Return a number, or those of a flat sequence, as a list of what ``check`` makes of them."""
    import numpy as np

    if np.ndim(value) > 1 or np.size(value) == 0:
        raise ValueError(f"{name} must be a number or a flat, non-empty sequence, got {value!r}")
    return [check(name, item) for item in (value if np.ndim(value) else [value])]


def comes_from(value: Any, library: str) -> bool:
    """Say whether a value's class, or a base of it, is from a library, without importing that."""
    return any(f"{kind.__module__}.".startswith(f"{library}.") for kind in type(value).__mro__)
