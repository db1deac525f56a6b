"""A molecule's states from the whole of PySCF's FCI matrix."""

from math import comb

import numpy as np
from pyscf import fci


def states(problem):
    """The rising energies and the CI vectors of the states with the electrons' spin."""
    space = problem.integrals
    n, electrons = space.n_orbitals, space.electrons
    shape, spin = [comb(n, count) for count in electrons], abs(electrons[0] - electrons[1]) / 2
    size = shape[0] * shape[1]
    order, part = fci.direct_spin1.pspace(space.one_body, space.two_body, n, electrons, np=size)
    matrix = np.zeros((size, size))
    matrix[np.ix_(order, order)] = part
    squares = [fci.spin_op.contract_ss(unit, n, electrons).ravel() for unit in np.eye(size)]
    values, vectors = np.linalg.eigh(squares)
    own = vectors[:, np.abs(values - spin * (spin + 1)) < 1e-6]
    energies, mixing = np.linalg.eigh(own.T @ matrix @ own)
    return energies + space.core_energy, (own @ mixing).T.reshape(-1, *shape)


def spectrum(problem, count):
    """The lowest energies, and the oscillator strengths from the first to the others."""
    energies, vectors = (each[:count] for each in states(problem))
    space, orbitals = problem.integrals, problem.orbitals.active[0]
    positions = orbitals.T @ problem.orbitals.mol.intor("int1e_r") @ orbitals
    densities = [
        fci.direct_spin1.trans_rdm1(vectors[0], vector, space.n_orbitals, space.electrons)
        for vector in vectors[1:]
    ]
    squares = (np.einsum("xpq,kpq->kx", positions, densities) ** 2).sum(axis=1)
    return energies, 2 / 3 * (energies[1:] - energies[0]) * squares
