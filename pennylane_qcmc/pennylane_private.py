"""Every private name of PennyLane and its plugins that the package touches.

A new release of theirs can break the package here, and nowhere else.
"""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable, Collection, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from autograd.extend import defvjp, primitive
from autograd.tracer import Box, new_box, trace_stack
from pennylane.estimator.estimate import _estimate_resources_dispatch
from pennylane.workflow.qnode import _to_qfunc_output_type


def shaped_as_returned(qnode: qp.QNode) -> Callable[[Any, bool], Any]:
    """Return what puts results in the shape that the QNode's function has just returned."""
    returned = qnode._qfunc_output
    return lambda results, shot_vector: _to_qfunc_output_type(results, returned, shot_vector)


def attach_pipeline(function: Callable[..., Any], pipeline: qp.CompilePipeline) -> None:
    """Give a QNode its transforms, or a quantum function those that its QNode will take over."""
    vars(function)["_compile_pipeline"] = pipeline


def is_inspecting() -> bool:
    """Say whether the caller's caller is the part of PennyLane that prepares circuits to draw.

    It validates them against the QNode's device, and has no hook for a wire that a transform adds.
    """
    module = sys._getframe(2).f_globals.get("__name__", "")
    return module in (
        "pennylane.workflow.construct_batch",
        "pennylane.workflow.get_compile_pipeline",
    )


def estimates_resources_of(kind: type) -> Callable[[Any], Any]:
    """Decorate what gives the quantum function that ``qp.estimator`` counts for such a QNode."""

    def register(circuit_of: Any) -> Any:
        @_estimate_resources_dispatch.register(kind)
        def _(qnode: Any, *options: Any) -> Any:
            return _estimate_resources_dispatch(circuit_of(qnode), *options)

        return circuit_of

    return register


def trace_levels(value: Any) -> set[int]:
    """Return which of autograd's nested derivatives follow a number."""
    return {value._trace, *trace_levels(value._value)} if isinstance(value, Box) else set()


def boxed_once(result: Any, above: float = np.inf) -> Any:
    """Return a result of ``qp.execute`` without the extra boxes that ``max_diff`` puts in it."""
    while isinstance(result, Box) and result._trace >= above:
        result = result._value
    if not isinstance(result, Box):
        return result
    return new_box(boxed_once(result._value, result._trace), result._trace, result._node)


@primitive
def sealed(value: Any) -> Any:
    """Pass a gate's parameter to ``qp.execute``, and take finished traces off its gradient.

    PennyLane takes off only one, so that a second derivative by shifts is an ``ArrayBox``.
    """
    return value


def _live(gradient: Any) -> Any:
    while isinstance(gradient, Box) and gradient._trace > trace_stack.top:
        gradient = gradient._value
    return gradient


defvjp(sealed, lambda answer, value: _live)
_bind_scaled = qp.ops.functions.bind_new_parameters.dispatch(qp.ops.Evolution)


@qp.ops.functions.bind_new_parameters.register(qp.ops.Evolution)
def _bind_evolution(op: Any, params: Sequence[Any]) -> Any:
    """The data of ``qp.evolve`` are its time alone, where PennyLane 0.45 expects its base's too."""
    return type(op)(op.base, params[0]) if len(params) == 1 else _bind_scaled(op, params)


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
        places = {wire: place for place, wire in enumerate(wires or ())}
        twin._wire_map = None if list(places) == list(places.values()) else places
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


def has_jax_key(device: Any) -> bool:
    """Say whether a simulator was seeded with a JAX key."""
    return getattr(device, "_prng_key", None) is not None


def qiskit_options(device: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a Qiskit device's options for running circuits, and those for transpiling them."""
    if not hasattr(device, "run_args"):
        return device._kwargs, device._transpile_args
    running = {k: v for k, v in device.run_args.items() if k not in device.transpile_args}
    return running, device.transpile_args


def simulated_noise(backend: Any) -> Any:
    """Return the noise model of Aer, or of a fake backend, which builds it only when asked."""
    if getattr(backend, "sim", True) is None:
        backend._setup_sim()
    return getattr(backend.options, "noise_model", None)


def noise_model_of(device: Any) -> Any:
    """Return the noise model with which one of Qiskit's local devices runs, if there is one."""
    options, _ = qiskit_options(device)
    if not hasattr(device, "run_args"):
        options = options.get("simulator", {})
    return options.get("noise_model") or simulated_noise(device.backend)


def aer_noise(model: Any) -> list[Any]:
    """Return all that one of Aer's noise models does, as nested lists of words and numbers."""
    if model is None:
        return []
    errors = {(name, ()): error for name, error in model._default_quantum_errors.items()}
    for name, local in model._local_quantum_errors.items():
        errors |= {(name, on): error for on, error in local.items()}
    readings = {(): model._default_readout_error, **model._local_readout_errors}

    def steps(circuit: Any) -> list[Any]:
        # Kraus operators come from eigenvectors, whose signs vary between processors.
        return [
            (
                step.name,
                str([circuit.find_bit(qubit).index for qubit in step.qubits]),
                np.abs(step.params) if step.name == "kraus" else step.params,
            )
            for step in circuit.data
        ]

    return [
        *(
            (str(key), e.probabilities, list(map(steps, e.circuits)))
            for key, e in sorted(errors.items())
        ),
        *((str(on), e.probabilities) for on, e in sorted(readings.items()) if e is not None),
    ]


def braket_noise(device: Any) -> Any:
    """Return the noise model of one of Braket's devices, if it has one."""
    return getattr(device, "_noise_model", None)


def aer_errors(model: Any) -> tuple[list[Any], list[Any]]:
    """Return the errors of gates and of readings in one of Aer's noise models."""
    if model is None:
        return [], []
    local = (error for errors in model._local_quantum_errors.values() for error in errors.values())
    readings = [model._default_readout_error, *model._local_readout_errors.values()]
    return [*model._default_quantum_errors.values(), *local], [r for r in readings if r is not None]


def noise_on(model: Any, qubits: Collection[int]) -> Any:
    """Return one of Aer's noise models without the errors of other qubits."""

    def kept(errors: dict[Any, Any]) -> dict[Any, Any]:
        return {on: error for on, error in errors.items() if set(on) <= set(qubits)}

    part = copy.copy(model)
    part._local_quantum_errors = {n: kept(each) for n, each in model._local_quantum_errors.items()}
    part._local_readout_errors = kept(model._local_readout_errors)
    return part


class BraketSettings(NamedTuple):
    """The machine behind one of Braket's devices, and what the user asked of it."""

    machine: Any
    verbatim: bool
    max_parallel: int | None
    running: dict[str, Any]
    polling: dict[str, Any]


class _TokenSession:
    """One of Braket's sessions, which creates tasks under a given idempotency token."""

    def __init__(self, session: Any, token: str) -> None:
        self._session, self._token = session, token

    def __getattr__(self, name: str) -> Any:
        return getattr(self._session, name)

    def create_quantum_task(self, **request: Any) -> Any:
        return self._session.create_quantum_task(clientToken=self._token, **request)


def with_client_token(machine: Any, token: str) -> Any:
    """Return an ``AwsDevice`` that makes one task however often it runs. The SDK has no option."""
    twin = copy.copy(machine)
    twin._aws_session = _TokenSession(machine.aws_session, token)
    return twin


def braket_settings(device: Any) -> BraketSettings:
    """Return those of ``braket.aws.qubit``."""
    return BraketSettings(
        device._device,
        device._verbatim,
        device._max_parallel,
        {"s3_destination_folder": device._s3_folder, **device._run_kwargs},
        {
            "poll_timeout_seconds": device._poll_timeout_seconds,
            "poll_interval_seconds": device._poll_interval_seconds,
        },
    )
