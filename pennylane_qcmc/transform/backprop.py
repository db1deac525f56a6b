"""Backpropagation through one broadcast circuit that gives the state at every time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.tape import QuantumScript

from pennylane_qcmc.backends.tapes import circuit_evolution
from pennylane_qcmc.circuits.protocols import evolve
from pennylane_qcmc.estimation.sums import Sums, accumulate, join, like
from pennylane_qcmc.planning.basis import Basis, signed_weights
from pennylane_qcmc.planning.draws import draw
from pennylane_qcmc.planning.evolutions import LOR, Trotter
from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.transform.host import Host

_MOST_BYTES = 2**30


def fits_backprop(host: Host, plan: Plan) -> bool:
    """Say whether the device can give the states, and those after every gate can be kept."""
    evolution = circuit_evolution(plan)
    if host.device.name != "default.qubit" or isinstance(evolution, LOR):
        return False
    gates = len(host.source.gates) + 3
    if isinstance(evolution, Trotter):
        gates += (evolution.steps or 1) * evolution.order * len(host.source.blocks.terms)
    needed = 64 * gates * len(plan.basis.grid.signed_times) * 2 ** (len(host.wires) + 1)
    return needed <= min(host.options.memory_limit, _MOST_BYTES)


def backprop_sums(host: Host, plan: Plan, basis: Basis) -> Sums:
    """Return a plan's sums over a basis of one filter, as tensors."""
    states = _states(host, plan)
    operators = [PauliSum.identity(len(host.wires))]
    operators += [observable.take(slice(None)) for observable in plan.observables]
    if plan.sampling is None:
        states = qp.math.matmul(like(signed_weights(basis.weights), states), states)
    bras = qp.math.conj(states)
    tables = [qp.math.matmul(bras, qp.math.transpose(_apply(o, states))) for o in operators]
    if plan.sampling is None:
        return Sums(basis, qp.math.real(qp.math.stack(tables))[None])
    batches = []
    for batch in range(len(plan.batches)):
        draws = draw(plan, host.source.blocks, batch)
        turn = like(np.exp(1j * draws.angle), states)
        means = [qp.math.real(table[draws.left, draws.right] * turn) for table in tables]
        narrowed = replace(plan, basis=basis)
        batches.append(accumulate(narrowed, draws, qp.math.stack(means, axis=1)))
    return join(batches)


@qp.QueuingManager.stop_recording()
def _states(host: Host, plan: Plan) -> Any:
    """Return U(t) psi, with a row for each signed time."""
    times, evolution = plan.basis.grid.signed_times, circuit_evolution(plan)
    blocks, preparation = host.source.blocks, host.circuits(host.source.gates).preparation
    if isinstance(evolution, Trotter):
        (template,) = evolve(blocks, evolution, 0.0, host.wires)
        endings = [[qp.ops.functions.bind_new_parameters(template, [times])]]
    else:
        endings = [evolve(blocks, evolution, time, host.wires) for time in times]
    tapes = [QuantumScript([*preparation, *ending], [qp.state()]) for ending in endings]
    results = qp.execute(tapes, host.device, "backprop", cache=False)
    # The ancilla is the last wire, and stays in |0>.
    states = qp.math.reshape(qp.math.stack(list(results)), (-1, 2 ** len(host.wires), 2))[..., 0]
    return states * like(np.ones((len(times), 1)), states)


def _apply(operator: PauliSum, states: Any) -> Any:
    """Apply an operator to each row, in one pass for each set of flipped qubits."""
    matrix, rows = operator.matrix().tocsr(), np.arange(states.shape[1])
    return sum(
        states[:, rows ^ flips] * like(matrix[rows, rows ^ flips], states)
        for flips in {0, *operator.masks()[0].tolist()}
    )
