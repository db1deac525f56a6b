"""The keyword options of the public functions, as editors and ``help`` show them."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable
from typing import Any, Literal, TypedDict, TypeVar

import numpy as np

from pennylane_qcmc.backends.mitigation import Mitigation
from pennylane_qcmc.planning.evolutions import Evolution

_Function = TypeVar("_Function", bound=Callable[..., Any])


class CircuitOptions(TypedDict, total=False):
    """How circuits are built and sampled. ``None`` means "choose it"."""

    evolution: Evolution | None
    max_gates: int | None
    effort: float | None
    total_shots: float | None
    samples: float | None
    estimator: Literal["grouped", "paper"] | None
    grouping: Literal["commuting", "qubit-wise", "fermionic"] | None
    protocol: Literal["ancilla", "ancilla-free", "controlled-start"] | None
    seed: int | np.random.Generator | None
    memory_limit: int | str | None
    progress: bool | None


class _Running(CircuitOptions, total=False):
    mitigation: Mitigation | Literal["auto"] | None
    executor: Any
    run_file: str | os.PathLike[str] | None


class SolverOptions(_Running, total=False):
    """What every solver takes."""

    device: Any


class DeterminantOptions(TypedDict, total=False):
    """Those of ``Result.determinants``."""

    total_shots: float | None
    samples: float | None
    seed: int | np.random.Generator | None
    memory_limit: int | str | None
    progress: bool | None
    device: Any
    mitigation: Mitigation | None
    executor: Any
    run_file: str | os.PathLike[str] | None


class _Aim(TypedDict, total=False):
    tol: float | None
    error: float | None


class FunctionOptions(SolverOptions, _Aim, total=False):
    """Those of ``thermal``, ``spectrum`` and ``green``."""


class _Shape(_Aim, total=False):
    tau: float | None


class _Centre(_Shape, total=False):
    e0: float | None
    ancilla_phase: Literal["both", "single"] | None


class TransformOptions(_Running, _Centre, total=False):
    """Those of ``QCMCExpval``."""

    aux_wire: Any


class ValueOptions(SolverOptions, _Centre, total=False):
    """Those of ``imaginary_time``."""


class LevelOptions(SolverOptions, _Shape, total=False):
    """Those of ``excited_states``."""

    beta: float | None
    filter: Literal["lorentz-gaussian", "optimised"] | None


class EnergyOptions(ValueOptions, total=False):
    """Those of ``ground_state``: all that there are."""

    beta: float | None
    subspace: int | None
    filter: Literal["lorentz-gaussian", "optimised"] | None
    trial: Any


def spelled_out(keywords: type) -> Callable[[_Function], _Function]:
    """Put the options in a function's signature, for tools that do not follow ``Unpack``."""

    def decorate(function: _Function) -> _Function:
        signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        options = [
            inspect.Parameter(name, keyword, default=None, annotation=hint.__forward_arg__)
            for name, hint in keywords.__annotations__.items()
            if name not in signature.parameters
        ]
        vars(function)["__signature__"] = signature.replace(parameters=own + options)
        return function

    return decorate
