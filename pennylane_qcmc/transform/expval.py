"""One name as a transform of QNodes, quantum functions and tapes, and as a measurement."""

from __future__ import annotations

import functools
from collections.abc import Callable
from types import FunctionType, MethodType
from typing import Any, Protocol, Unpack, overload

import pennylane as qp
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pennylane_qcmc.pennylane_private import attach_pipeline
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.rounds.keywords import TransformOptions, spelled_out
from pennylane_qcmc.transform.measurement import DeferredMeasurement, ResultMeasurement
from pennylane_qcmc.transform.prior import one_batch
from pennylane_qcmc.transform.qnode import ImaginaryTimeQNode, Transformed
from pennylane_qcmc.transform.request import Request

_BY_KEYWORD = (
    "QCMCExpval(O) is the measurement and takes nothing else. For the transform, give the "
    "Hamiltonian by keyword: QCMCExpval(hamiltonian=H, beta=1.0)"
)


class _Signatures(Protocol):
    """The ways to call ``QCMCExpval``, for editors and type checkers."""

    @overload
    def __call__(
        self, *, hamiltonian: Any, beta: Any, **options: Unpack[TransformOptions]
    ) -> Callable[[Any], ImaginaryTimeQNode]: ...
    @overload
    def __call__(self, measurement: Operator | MeasurementProcess, /) -> ResultMeasurement: ...
    @overload
    def __call__(
        self,
        tape: Callable[..., Any],
        hamiltonian: Any,
        beta: Any,
        **options: Unpack[TransformOptions],
    ) -> ImaginaryTimeQNode: ...
    @overload
    def __call__(
        self, tape: QuantumScript, hamiltonian: Any, beta: Any, **options: Unpack[TransformOptions]
    ) -> Transformed: ...

    def register(self, kind: type) -> Callable[[Any], Any]: ...


def _transform(function: Callable[..., Transformed]) -> _Signatures:
    return qp.transform(function)


@_transform
@spelled_out(TransformOptions)
def QCMCExpval(
    tape: QuantumScript,
    hamiltonian: Any = None,
    beta: Any = None,
    **options: Unpack[TransformOptions],
) -> Transformed:
    """Take the expectation values of a circuit in the state exp(-beta H) psi, normalised.

    The circuit's gates prepare psi. What is left out is chosen so that each value is within
    ``tol`` of that; with both ``tau`` and ``e0`` given it is the paper's <O>_G for exactly those.
    A QNode runs preliminary rounds on its device, and holds their choices fixed in a gradient.
    A tape or a quantum function gets one batch, from classical bounds.

    The circuit may return ``qp.expval``, ``qp.var``, ``qp.probs`` and ``qp.density_matrix``.
    ``QCMCExpval(O)`` or ``QCMCExpval(measurement)`` in their place yields a ``Result``.
    The QNode's ``freeze(*args)`` fixes the choices, for a training loop.

    Args:
        tape: A QNode, a quantum function or a tape. Leave it out to get a decorator.
        hamiltonian: An operator, or a ``Problem``, which brings its blocks but not its start.
        beta: The imaginary time, a sequence of them, or ``math.inf`` for the lowest state.
        **options: ``aux_wire`` for the ancilla, and those of ``imaginary_time`` but ``device``.
            Shots on the QNode count as ``total_shots``, and ``ancilla_phase`` is "single" by
            default. A "{}" in the name of ``run_file`` gives each set of arguments its own file.

    >>> import pennylane as qp
    >>> @QCMCExpval(hamiltonian=qp.Y(0) + 0.5 * qp.Z(0), beta=0.5)
    ... @qp.qnode(qp.device("default.qubit", wires=1))
    ... def circuit(x):
    ...     qp.RY(x, 0)
    ...     return qp.expval(qp.Y(0)), QCMCExpval(qp.Z(0))
    >>> value, result = circuit(0.0)
    >>> print(f"{value:.2f} {result.value:.2f} {result.stderr}")
    -0.87 0.49 0.0
    """
    with qp.QueuingManager.stop_recording():
        return one_batch(tape, Request.read(hamiltonian, beta, **options))


@QCMCExpval.register(qp.QNode)
def _of_qnode(qnode: qp.QNode, *arguments: Any, **options: Any) -> qp.QNode:
    return ImaginaryTimeQNode.of(qnode, Request.read(*arguments, **options))


@QCMCExpval.register(Operator)
@QCMCExpval.register(MeasurementProcess)
def _measurement(wanted: Any, *arguments: Any, **options: Any) -> ResultMeasurement:
    if arguments or options:
        raise TypeError(_BY_KEYWORD)
    return ResultMeasurement.of(qp.expval(wanted) if isinstance(wanted, Operator) else wanted)


@QCMCExpval.register(Problem)
@QCMCExpval.register(qp.pauli.PauliSentence)
def _misplaced_hamiltonian(*arguments: Any, **options: Any) -> None:
    raise TypeError(_BY_KEYWORD)


@QCMCExpval.register(FunctionType)
@QCMCExpval.register(MethodType)
@QCMCExpval.register(functools.partial)
def _of_function(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """A function cannot yield many tapes, so it hands the transform to the QNode made from it."""
    Request.read(*arguments, **options)

    @functools.wraps(function)
    def deferred(*args: Any, **kwargs: Any) -> Any:
        returned = function(*args, **kwargs)
        leaves, shape = qp.pytrees.flatten(returned, lambda x: isinstance(x, MeasurementProcess))
        return qp.pytrees.unflatten([_deferred(leaf) for leaf in leaves], shape)

    # A QNode copies its function's attributes. If it misses this one, its device refuses the
    # deferred measurements, so no unfiltered value comes back.
    transform = qp.transforms.core.BoundTransform(QCMCExpval, arguments, options)
    attach_pipeline(deferred, qp.CompilePipeline(transform))
    return deferred


def _deferred(measurement: Any) -> Any:
    """Queue a measurement anew, so that the order is kept, as a stand-in."""
    if not isinstance(measurement, MeasurementProcess):
        return measurement
    if not isinstance(measurement, ResultMeasurement):
        return DeferredMeasurement.of(measurement)
    qp.QueuingManager.remove(measurement)
    return measurement.queue()
