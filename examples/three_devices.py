"""The same script on three devices. Only the device's name changes."""

import pennylane as qp

import pennylane_qcmc as qcmc

H = -qp.Z(0) @ qp.Z(1) - 0.5 * qp.X(0) - 0.5 * qp.X(1)

for name in ["default.qubit", "lightning.qubit", "qcmc.qubit"]:

    @qcmc.QCMCExpval(hamiltonian=H, beta=1.0)
    @qp.qnode(qp.device(name, wires=2))
    def circuit(x):
        qp.RY(x, 0)
        return qp.expval(qp.Z(0))

    print(f"{name:<16} {circuit(0.4):.4f}")
