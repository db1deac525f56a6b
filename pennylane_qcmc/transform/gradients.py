"""Derivatives of an estimate by the user's gates and Hamiltonian, with the plan held fixed.

The numerators and the denominator, here called the totals, are expectation values in the
state that the gates prepare. Each way of differentiating gives those, and the ratio does the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.tape import QuantumScript

from pennylane_qcmc.backends.devices import is_plain_simulator
from pennylane_qcmc.filters import Filter
from pennylane_qcmc.transform.host import Host
from pennylane_qcmc.transform.matrices import Matrices
from pennylane_qcmc.transform.rounds import Estimate
from pennylane_qcmc.transform.shifts import BY_SHIFTS, execute_shifts, shifted_totals, totals_of
from pennylane_qcmc.transform.tracing import alike, change, is_traced_once


def values_of(found: Estimate, qnode: qp.QNode) -> Any:
    """Return the observables' values for each filter, as a tensor with their derivatives."""
    host, data, filters = found.host, found.result.data, found.result.filters
    totals = known = totals_of(data.fold("measure"), filters)
    if host.source.is_varied:
        matrices = host.matrices or small_matrices(found)
        if matrices is None or host.source.words:
            traced = shifted_totals(found, qnode, known)
        else:
            traced = _operator_totals(host, qnode, matrices, filters)
        # The change is zero, so the value stays the one that was measured.
        totals = qp.math.reshape(change(traced), known.shape) + alike(known, traced)
    with np.errstate(divide="ignore", invalid="ignore"):
        return totals[:, 1:] / totals[:, :1] + alike(np.array(data.constants), totals)


def small_matrices(found: Estimate) -> Matrices | None:
    """Return the last round's evolutions, if it is a simulator's and they can be multiplied out."""
    host = found.host
    if not is_plain_simulator(host.device):
        return None
    return Matrices.of(host.source.blocks, found.plans[0], host.options.memory_limit)


def _operator_totals(
    host: Host, qnode: qp.QNode, matrices: Matrices, filters: Sequence[Filter]
) -> Any:
    """Measure each F^dag O F after the user's gates, and let PennyLane differentiate that."""
    operators, measurements = matrices.operators(host.source.observables), []
    for matrix in map(matrices.filter, filters):
        for operator in operators:
            product = matrix.conj().T @ operator @ matrix
            measurements.append(
                qp.expval(qp.Hermitian((product + product.conj().T) / 2, host.wires))
            )
    gates = host.relabelled(host.source.gates)
    tape, device = QuantumScript(gates, measurements), host.device
    # PennyLane's other methods get qp.evolve wrong for a generator of several terms.
    exponential = any(map(_is_exponential, gates))
    shifts, method = qnode.diff_method in BY_SHIFTS or exponential, "backprop"
    if not device.name.startswith("default."):
        # The adjoint method has no second derivative, and Lightning has no trainable exponential.
        if (shifts or is_traced_once(gates)) and not exponential:
            method = "adjoint"
        else:
            device = qp.device("default.qubit", wires=host.wires)
    if shifts:
        return execute_shifts(tape, device, qnode)
    return qp.math.stack(list(qp.execute([tape], device, method, cache=False)[0]))


def _is_exponential(gate: Any) -> bool:
    parts = getattr(gate, "operands", [gate.base] if isinstance(gate, qp.ops.SymbolicOp) else [])
    return isinstance(gate, qp.ops.Exp) or any(map(_is_exponential, parts))
