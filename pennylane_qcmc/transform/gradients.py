"""Gradients of an estimate with respect to the user's gates, with the plan held fixed.

The numerators and the denominator, here called the totals, are expectation values in the
state that the gates prepare. Each way of differentiating gives those, and the ratio does the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pennylane as qp
from numpy.typing import NDArray
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pennylane_qcmc.backends.devices import is_plain_simulator
from pennylane_qcmc.backends.runner import Runner
from pennylane_qcmc.estimation.ratio import ratio
from pennylane_qcmc.estimation.result import Result
from pennylane_qcmc.estimation.sums import Sums, like
from pennylane_qcmc.planning.basis import Filter
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.transform.backprop import backprop_sums, fits_backprop
from pennylane_qcmc.transform.batch import Batch
from pennylane_qcmc.transform.circuit import numeric
from pennylane_qcmc.transform.host import Host
from pennylane_qcmc.transform.tracing import is_traced

# An adjoint pass over a Hadamard test costs about as much as this many plain evolutions.
_ADJOINT_COST = 8


def differentiable_value(
    host: Host, qnode: qp.QNode, plans: Sequence[Plan], chosen: Filter, result: Result
) -> Any:
    """Return ``result.value`` as a tensor that depends on the circuit's gates."""
    parts = []
    for plan, measured in zip(plans, result.data.fold("measure"), strict=True):
        sums = _narrowed(measured, chosen)
        totals = _totals(host, qnode, plan, chosen, sums)
        # The change is zero, so the value stays the one that was measured.
        change = totals - like(np.asarray(qp.math.unwrap([totals])[0], float), totals)
        change = qp.math.reshape(change, (1, -1, 1, 1)) / len(sums.matrices)
        parts.append(replace(sums, matrices=change + like(sums.matrices, change)))
    values = ratio(parts, chosen).values
    values = values + like(np.array(result.data.constants), values)
    return values if np.ndim(result.value) else values[0]


def _totals(host: Host, qnode: qp.QNode, plan: Plan, chosen: Filter, known: Sums) -> Any:
    method, name = qnode.diff_method, host.device.name
    direct = is_plain_simulator(host.device) and not host.options.total_shots
    if direct and method in ("best", "backprop") and fits_backprop(host, plan):
        return _total(backprop_sums(host, plan, known.basis))
    adjoint = method == "adjoint" or (method == "best" and name == "lightning.qubit")
    if direct and adjoint and name != "qcmc.qubit" and _adjoint_is_cheaper(host, plan):
        batch = Batch.of(plan, host.circuits(host.source.gates), known.basis, {})
        return _total(batch.sums(qp.execute(batch.tapes, host.device, "adjoint", cache=False)))

    def measure(gates: Sequence[Operator]) -> NDArray[np.float64]:
        return _total(_narrowed(Runner(host.backend(numeric(gates)), False).run(plan), chosen))

    return _shifted_totals(host, qnode, _RoundDevice(measure, _total(known)))


def _adjoint_is_cheaper(host: Host, plan: Plan) -> bool:
    """The adjoint method needs a circuit per pair, and shifts a circuit per time and angle."""
    times = len(plan.basis.grid.signed_times)
    pairs = plan.sampling.pairs * plan.sampling.slots if plan.sampling else times**2 / 2
    data = [value for gate in host.source.gates for value in gate.data]
    angles = sum(qp.math.size(value) for value in data if is_traced(value))
    return bool(_ADJOINT_COST * pairs < 2 * angles * min(times, 2 * pairs))


@qp.QueuingManager.stop_recording()
def _shifted_totals(host: Host, qnode: qp.QNode, device: _RoundDevice) -> Any:
    """Let PennyLane shift the gates, as if a whole round were one circuit."""
    source, method = host.source, qnode.diff_method
    stand_ins = [qp.expval(qp.Identity(source.wires)) for _ in range(1 + len(source.observables))]
    own = method in ("finite-diff", "spsa", "parameter-shift")
    (totals,) = qp.execute(
        [QuantumScript(source.gates, stand_ins)],
        device,
        method if own else "parameter-shift",
        gradient_kwargs=qnode.gradient_kwargs if own else None,
        # With less, a second derivative would miss the totals' own curvature without a word.
        max_diff=max(2, qnode.execute_kwargs["max_diff"]),
        cache=False,
    )
    return qp.math.stack(list(totals))


class _RoundDevice(qp.devices.Device):
    """Answers a circuit with the totals of a whole round that begins with its gates.

    The first circuit is the unshifted one, whose totals are known and cost nothing again.
    """

    def __init__(
        self,
        measure: Callable[[Sequence[Operator]], NDArray[np.float64]],
        known: NDArray[np.float64],
    ) -> None:
        super().__init__()
        self._measure, self._known = measure, [known]

    def preprocess_transforms(self, execution_config: Any = None) -> qp.CompilePipeline:
        return qp.CompilePipeline(qp.transforms.broadcast_expand)

    def execute(self, circuits: Any, execution_config: Any = None) -> Any:
        return tuple(
            tuple(self._known.pop() if self._known else self._measure(circuit.operations))
            for circuit in circuits
        )


def _narrowed(sums: Sums, chosen: Filter) -> Sums:
    """Return the sums over the basis of one filter."""
    vector = sums.basis.coordinates(chosen)
    matrices = sums.matrices @ vector @ vector / (vector @ vector)
    return replace(sums, basis=sums.basis.narrowed(chosen), matrices=matrices[..., None, None])


def _total(sums: Sums) -> Any:
    return qp.math.sum(sums.matrices, axis=0)[:, 0, 0]
