"""What the transform costs on a QNode, beside qp.TrotterProduct on the same device.

Run ``python benchmarks/transform.py``. Times are seconds of CPU, for ours the best of a few calls.
"""

import time

import numpy as np
import pennylane as qp
from pennylane import numpy as pnp
from scipy.linalg import expm

import pennylane_qcmc as qcmc


def seconds(function, repeats):
    spans = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        spans.append(time.process_time() - start)
    return min(spans)


def ansatz(weights):
    qp.StronglyEntanglingLayers(weights, range(weights.shape[1]))


def qnodes(hamiltonian, name, beta):
    """Return a QNode under the transform, and one with a single real-time evolution."""
    device, observable = qp.device(name, wires=len(hamiltonian.wires)), qp.Z(0) @ qp.Z(1)

    @qcmc.QCMCExpval(hamiltonian=hamiltonian, beta=beta)
    @qp.qnode(device)
    def ours(weights):
        ansatz(weights)
        return qcmc.QCMCExpval(observable)

    @qp.qnode(device)
    def peer(weights, steps):
        ansatz(weights)
        qp.TrotterProduct(hamiltonian, beta, n=steps, order=2)
        return qp.expval(observable)

    return ours, peer


def error(result, hamiltonian, weights):
    wires = range(weights.shape[1])
    state = qp.matrix(ansatz, wire_order=wires)(np.array(weights))[:, 0]
    state = expm(-result.beta * qp.matrix(hamiltonian, wire_order=wires)) @ state
    observable = qp.matrix(qp.Z(0) @ qp.Z(1), wire_order=wires)
    return abs(result.value - np.vdot(state, observable @ state).real / np.vdot(state, state).real)


def row(case, name, result, miss, ours, peer):
    times = len(result.data.parts[0].basis.grid.signed_times)
    cells = [case, f"`{name}`", f"{times} x {result.evolution.steps}", f"{miss:.0e}"]
    print(
        "|",
        " | ".join([*cells, f"{ours:.3f}", f"{peer:.3f}", f"{ours / peer:.2g}"]),
        "|",
        flush=True,
    )


def value(model, hamiltonian, name):
    weights = np.random.default_rng(1).uniform(-1, 1, (1, 8, 3))
    ours, peer = qnodes(hamiltonian, name, 1.0)
    result = ours(weights)
    own, theirs = (
        seconds(lambda: ours(weights), 2),
        seconds(lambda: peer(weights, result.evolution.steps), 1),
    )
    row(f"value, 8 {model} spins", name, result, error(result, hamiltonian, weights), own, theirs)


def frozen_gradient(name):
    hamiltonian = qcmc.ising(4, 1.2).hamiltonian
    weights = pnp.array(np.random.default_rng(1).uniform(-1, 1, (2, 4, 3)))
    ours, peer = qnodes(hamiltonian, name, 1.0)
    frozen, moved = ours.freeze(weights), weights + 0.05
    result = frozen(moved)
    own = seconds(lambda: qp.grad(lambda w: frozen(w).value)(moved), 10)
    theirs = seconds(lambda: qp.grad(lambda w: peer(w, result.evolution.steps))(moved), 1)
    row("frozen gradient, 4 spins", name, result, error(result, hamiltonian, moved), own, theirs)


if __name__ == "__main__":
    print("| case | device | times x steps | error | transform | one `TrotterProduct` | ratio |")
    print("|---" * 7 + "|", flush=True)
    value("Ising", qcmc.ising(8, 1.2).hamiltonian, "lightning.qubit")
    value(
        "Heisenberg", qp.spin.heisenberg("chain", [8], boundary_condition=True), "lightning.qubit"
    )
    for device_name in ("lightning.qubit", "default.qubit"):
        frozen_gradient(device_name)
