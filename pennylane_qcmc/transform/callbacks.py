"""Calls under ``jax.jit`` and ``jax.vmap``, where numbers have no values until the program runs.

The whole estimate becomes one callback. Its derivative is another, in which autograd
differentiates the same function, and so on to any order.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import autograd
import autograd.numpy as anp
import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
from pennylane.tape import QuantumScript

from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.transform.measurement import ResultMeasurement, asked
from pennylane_qcmc.transform.quantities import is_complex, shape_of
from pennylane_qcmc.transform.request import Request

_Flat = Callable[..., Any]


def called_back(
    answers: Callable[[Sequence[QuantumScript], Request], Any],
    tapes: Sequence[QuantumScript],
    request: Request,
    model: Result | None,
) -> Any:
    """Return ``answers(tapes, request)``. A ``Result`` has the other fields of ``model``."""
    arrays: list[Any] = []

    def collect(array: Any) -> Any:
        arrays.extend([array.real, array.imag] if jnp.iscomplexobj(array) else [array])
        return array

    _rebuilt(tapes, request, collect)

    def flat(*numbers: Any) -> Any:
        given = iter(numbers)

        def take(array: Any) -> Any:
            return next(given) + 1j * next(given) if array.dtype.kind == "c" else next(given)

        with qp.QueuingManager.stop_recording():
            own, hamiltonian, beta = _rebuilt(tapes, request, take)
            found = answers(own, request.at(hamiltonian, beta))
        return anp.concatenate([anp.ravel(part) for part in _parts(found)])

    sizes: list[int] = []

    def count(shape: tuple[int, ...]) -> Any:
        sizes.append(math.prod(shape))
        return np.zeros(shape)

    _shaped(tapes, request, model, count)
    pieces = iter(jnp.split(_lifted(flat, sum(sizes))(*arrays), np.cumsum(sizes)[:-1]))
    return _shaped(tapes, request, model, lambda shape: next(pieces).reshape(shape))


def _lifted(function: _Flat, size: int) -> _Flat:
    """Return, as a function of JAX's, one of real arrays that autograd can differentiate."""
    shape = jax.ShapeDtypeStruct((size,), jnp.result_type(float))

    def run(*arrays: Any) -> Any:
        wide = (np.array(each, float if each.dtype.kind == "f" else None) for each in arrays)
        return np.asarray(function(*wide), shape.dtype)

    @jax.custom_jvp
    def call(*arrays: Any) -> Any:
        return jax.pure_callback(run, shape, *arrays, vmap_method="sequential")

    def rule(arrays: Any, tangents: Any) -> Any:
        zero = jax.custom_derivatives.SymbolicZero
        moved = [place for place, each in enumerate(tangents) if not isinstance(each, zero)]
        tangent = jnp.concatenate([jnp.ravel(tangents[place]) for place in moved])
        both = _lifted(_with_jacobian(function, moved), size * (1 + len(tangent)))(*arrays)
        return both[:size], both[size:].reshape(size, -1) @ tangent

    call.defjvp(rule, symbolic_zeros=True)
    return call


def _with_jacobian(function: _Flat, moved: list[int]) -> _Flat:
    """Return a function's value and its derivatives by some arguments, from one evaluation."""

    def both(*arrays: Any) -> Any:
        def varied(own: Any) -> Any:
            new = {place: own[index] for index, place in enumerate(moved)}
            return function(*(new.get(place, each) for place, each in enumerate(arrays)))

        pull, value = autograd.make_vjp(varied)(autograd.builtins.tuple([arrays[p] for p in moved]))
        rows = (pull(unit) for unit in np.eye(len(value)))
        return anp.concatenate([value, *(anp.ravel(part) for row in rows for part in row)])

    return both


def _rebuilt(
    tapes: Sequence[QuantumScript], request: Request, swap: Callable[[Any], Any]
) -> tuple[list[QuantumScript], Any, Any]:
    """Return the tapes, the Hamiltonian and beta, with each of JAX's arrays swapped."""

    def number(value: Any) -> Any:
        return swap(value) if isinstance(value, jax.Array) else value

    def operator(old: Any) -> Any:
        data = getattr(old, "data", ()) if isinstance(old, qp.operation.Operator) else ()
        if not any(isinstance(value, jax.Array) for value in data):
            return old
        return qp.ops.functions.bind_new_parameters(old, [number(value) for value in data])

    def measurement(old: Any) -> Any:
        new = copy.copy(asked(old))
        new.obs = operator(new.obs)
        return ResultMeasurement.of(new) if isinstance(old, ResultMeasurement) else new

    own = [
        QuantumScript(
            map(operator, tape.operations), map(measurement, tape.measurements), tape.shots
        )
        for tape in tapes
    ]
    return own, operator(request.hamiltonian), number(request.beta)


def _parts(answer: Any) -> Iterator[Any]:
    """Yield the real arrays of an answer, in the order in which ``_shaped`` takes them."""
    if isinstance(answer, tuple):
        for each in answer:
            yield from _parts(each)
    elif isinstance(answer, Result):
        yield from (*_parts(answer.value), answer.stderr)
    elif np.iscomplexobj(autograd.tracer.getval(answer)):
        yield from (anp.real(answer), anp.imag(answer))
    else:
        yield answer


def _shaped(
    tapes: Sequence[QuantumScript],
    request: Request,
    model: Result | None,
    take: Callable[[tuple[int, ...]], Any],
) -> Any:
    def answer(tape: QuantumScript, measurement: Any) -> Any:
        batch, kind = (tape.batch_size,) if tape.batch_size else (), asked(measurement)
        value = take(shape := (*batch, *request.shape, *shape_of(kind)))
        value = value + 1j * take(shape) if is_complex(kind) else value
        if not isinstance(measurement, ResultMeasurement):
            return value
        if model is None:
            raise ValueError(
                "Under jax.jit or jax.vmap a Result cannot say what was chosen, which is not yet "
                "known. Call freeze first, or return the plain measurement."
            )
        note = "Only value and stderr are those of this call. The rest is from the call to freeze."
        return replace(model, value=value, stderr=take(shape), converged=None, notes=(note,))

    def copy_of(tape: QuantumScript) -> Any:
        answers = tuple(answer(tape, each) for each in tape.measurements)
        return answers if len(answers) > 1 else answers[0]

    return tuple(
        tuple(copy_of(tape) for _ in tape.shots)
        if tape.shots.has_partitioned_shots
        else copy_of(tape)
        for tape in tapes
    )
