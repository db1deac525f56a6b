"""The numbers of a result, which is all that reports and plots need of it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pennylane_qcmc.estimation.check import Check
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.planning.evolutions import Evolution


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer:
    """The fields of a ``Result``, which explains them."""

    value: Any
    stderr: Any
    total_shots: int
    samples: int
    seed: int | None
    e0: Any
    beta: Any
    tau: float
    evolution: Evolution | None
    subspace: int
    average_phase: Any
    converged: bool | None
    data: Any
    kind: str
    systematic: Any = None
    start: str = ""
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    filters: tuple[Filter, ...] = ()
    checks: tuple[Check, ...] = ()

    def as_dict(self) -> dict[str, Any]:
        """Return the fields, without ``data``, as JSON can hold them: nan and inf become None."""
        fields = {
            name: value
            for name, value in vars(self).items()
            if name not in ("data", "details", "filters", "checks", "state")
        }
        return jsonable({**fields, "unit": self.data.unit, **self.details})


def flat(value: Any) -> list[float]:
    """Return a number, an array or a tensor as a list of plain numbers."""
    if not isinstance(value, int | float | complex | tuple | np.ndarray):
        import pennylane as qp

        value = qp.math.unwrap([value])[0]
    return np.ravel(value).tolist()


def jsonable(value: Any) -> Any:
    """Return a value as strict JSON can hold it."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Evolution):
        value = value.as_dict()
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, Mapping):
        return {name: jsonable(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
