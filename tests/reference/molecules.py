"""Small molecules and PySCF's energies for them. Results are cached: do not change them."""

from functools import cache

import numpy as np
from pyscf import fci, gto, scf


@cache
def mole(atom, **options):
    """A quiet molecule in STO-3G, in angstrom."""
    return gto.M(atom=atom, **{"basis": "sto-3g", "verbose": 0, **options})


def water(scale=1, **options):
    """Water at 104.45 degrees, with bonds of ``scale`` times 0.9584 angstrom."""
    half = np.radians(104.45 / 2)
    y, z = 0.9584 * scale * np.sin(half), 0.9584 * scale * np.cos(half)
    return mole(f"O 0 0 0; H 0 {y:.12f} {z:.12f}; H 0 {-y:.12f} {z:.12f}", **options)


def hydrogen_chain(atoms, spacing=1.0, **options):
    atom = "; ".join(f"H 0 0 {spacing * index}" for index in range(atoms))
    return mole(atom, **{"spin": (atoms - options.get("charge", 0)) % 2, **options})


def h2(length=0.74, **options):
    return hydrogen_chain(2, length, **options)


def h3_cation(side=1.0, **options):
    atom = f"H {-side / 2} 0 0; H {side / 2} 0 0; H 0 {side * 3**0.5 / 2} 0"
    return mole(atom, charge=1, **options)


def lih(length=1.6, **options):
    return mole(f"Li 0 0 0; H 0 0 {length}", **options)


def beh2(length=1.3264, **options):
    return mole(f"Be 0 0 0; H 0 0 {length}; H 0 0 {-length}", **options)


def n2(length=1.0977, **options):
    return mole(f"N 0 0 0; N 0 0 {length}", **options)


@cache
def hartree_fock(mol):
    """The converged RHF or ROHF object."""
    return scf.RHF(mol).run(conv_tol=1e-11)


@cache
def fci_state(mol):
    """The FCI energy and vector, in the orbitals of ``hartree_fock(mol)``."""
    return fci.FCI(hartree_fock(mol)).kernel()


def fci_energy(mol):
    return float(fci_state(mol)[0])


def same(molecule, invariants):
    """Whether a molecule has these invariants."""
    ours = molecule.invariants
    return ours.shape == np.shape(invariants) and np.abs(ours - invariants).max() < 1e-6
