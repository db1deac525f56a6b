"""One name as a transform of QNodes, quantum functions and tapes, and as a measurement."""

from __future__ import annotations

import functools
from collections.abc import Callable
from types import FunctionType, MethodType
from typing import Any

import pennylane as qp
from pennylane.measurements import ExpectationMP, MeasurementProcess
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pennylane_qcmc.pennylane_private import attach_pipeline
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.transform.measurement import DeferredExpectation, ResultMeasurement
from pennylane_qcmc.transform.prior import one_batch
from pennylane_qcmc.transform.qnode import ImaginaryTimeQNode, Transformed
from pennylane_qcmc.transform.request import Request

_BY_KEYWORD = (
    "QCMCExpval(O) is the measurement and takes nothing else. For the transform, give the "
    "Hamiltonian by keyword: QCMCExpval(hamiltonian=H, beta=1.0)"
)


@qp.transform
def QCMCExpval(
    tape: QuantumScript, hamiltonian: Any = None, beta: Any = None, **options: Any
) -> Transformed:
    """Take the expectation values of a circuit in the state exp(-beta H) psi, normalised.

    The circuit's gates prepare psi. What is left out is chosen so that each value is within
    ``tol`` of that; with both ``tau`` and ``e0`` given it is the paper's <O>_G for exactly those.
    A QNode runs preliminary rounds on its device, and holds their choices fixed in a gradient.
    A tape or a quantum function gets one batch, from classical bounds.

    Returned in place of ``qp.expval(O)``, ``QCMCExpval(O)`` yields a ``Result`` with its error.

    Args:
        tape: A QNode, a quantum function or a tape. Leave it out to get a decorator.
        hamiltonian: An operator, or a ``Problem``, which brings its blocks but not its start.
        beta: The imaginary time.
        **options: ``aux_wire`` for the ancilla, and as for ``imaginary_time``: ``tau``, ``e0``,
            ``evolution``, ``tol``, ``effort``, ``samples``, ``total_shots``, ``seed``,
            ``protocol``, ``estimator``, ``grouping``, ``ancilla_phase`` (here "single" by
            default), ``memory_limit`` and ``progress``. Shots on the QNode count as
            ``total_shots``. On a QNode, ``error`` samples until each value's is that small.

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
def _measurement(observable: Operator, *arguments: Any, **options: Any) -> ResultMeasurement:
    if arguments or options:
        raise TypeError(_BY_KEYWORD)
    return ResultMeasurement(obs=observable)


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
    """Queue a measurement anew, so that the order is kept, with a stand-in for ``expval``."""
    if not isinstance(measurement, MeasurementProcess):
        return measurement
    qp.QueuingManager.remove(measurement)
    if isinstance(measurement, ExpectationMP) and measurement.obs is not None:
        return DeferredExpectation(obs=measurement.obs)
    return measurement.queue()
