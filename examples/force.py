"""The force on an atom of H2, from the derivative of its energy after imaginary time."""

import pennylane as qp
from pennylane import numpy as pnp

import pennylane_qcmc as qcmc

device = qp.device("lightning.qubit", wires=4)


def energy(geometry):
    molecule = qp.qchem.Molecule(["H", "H"], geometry)
    hamiltonian = qp.qchem.diff_hamiltonian(molecule)(geometry)

    @qcmc.QCMCExpval(hamiltonian=hamiltonian, beta=3.0)
    @qp.qnode(device)
    def circuit():
        qp.BasisState(qp.qchem.hf_state(2, 4), range(4))
        return qp.expval(hamiltonian)

    return circuit()


bohr = pnp.array([[0.0, 0.0, 0.0], [0.0, 0.0, 1.8]])
print(f"force {-qp.grad(energy)(bohr)[1, 2]:.3f} Ha/bohr")
