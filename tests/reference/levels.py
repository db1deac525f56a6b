"""Exact levels and a start's weight in each, from dense matrices and from PySCF."""

import numpy as np

from tests.reference.dense import matrix, operator, random_state, random_terms


def levels(hamiltonian, state):
    """The distinct eigenvalues, rising, and the state's probability in each eigenspace."""
    energies, vectors = np.linalg.eigh(hamiltonian)
    group = np.cumsum(np.diff(energies, prepend=-np.inf) > 1e-8) - 1
    weights = np.abs(vectors.conj().T @ state) ** 2
    return np.bincount(group, energies) / np.bincount(group), np.bincount(group, weights)


def fci_levels(mol):
    """The FCI levels of a closed-shell molecule, and Hartree-Fock's weight in each."""
    from pyscf import ao2mo, fci, scf

    mean_field = scf.RHF(mol).run(verbose=0)
    orbitals = mean_field.mo_coeff
    one_body = orbitals.T @ mean_field.get_hcore() @ orbitals
    two_body = ao2mo.kernel(mol, orbitals)
    addresses, dense = fci.direct_spin1.pspace(
        one_body, two_body, len(one_body), mol.nelec, np=5000
    )
    energies, weights = levels(dense, 1.0 * (addresses == 0))
    return energies + mol.energy_nuc(), weights


def random_case(seed, n_qubits=3, lean=1.0):
    """A random operator, its matrix, and a start that leans towards its ground state."""
    rng = np.random.default_rng(seed)
    terms = random_terms(rng, n_qubits, 2 * n_qubits + 1)
    dense = matrix(terms)
    state, ground = random_state(rng, n_qubits), np.linalg.eigh(dense)[1][:, 0]
    state = state + lean * ground * np.exp(1j * np.angle(np.vdot(ground, state)))
    return operator(terms), dense, state / np.linalg.norm(state)
