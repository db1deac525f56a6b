"""One decorator turns a QNode's <Z> into its value after imaginary-time evolution."""

import pennylane as qp

import pennylane_qcmc as qcmc

H = -qp.Z(0) @ qp.Z(1) - 0.5 * qp.X(0) - 0.5 * qp.X(1)


@qcmc.QCMCExpval(hamiltonian=H, beta=1.0)
@qp.qnode(qp.device("default.qubit", wires=2))
def circuit(x):
    qp.RY(x, 0)
    return qp.expval(qp.Z(0))


print(f"<Z> at beta 1: {circuit(0.4):.4f}")
