"""Small stretched and open-shell molecules for ``honesty.py``, with PySCF's exact energies."""

from collections.abc import Iterator
from math import comb, cos, radians, sin

import numpy as np
from pyscf import fci, gto, symm

import pennylane_qcmc as qcmc
from pennylane_qcmc.chemistry.molecule import Molecule


def diatomic(first: str, second: str, length: float) -> str:
    """Return two atoms, so many angstrom apart."""
    return f"{first} 0 0 0; {second} 0 0 {length}"


def chain(atoms: int, spacing: float) -> str:
    """Return a row of hydrogen atoms."""
    return "; ".join(f"H 0 0 {spacing * index}" for index in range(atoms))


def bent(centre: str, length: float, degrees: float) -> str:
    """Return a dihydride."""
    y, z = length * sin(radians(degrees / 2)), length * cos(radians(degrees / 2))
    return f"{centre} 0 0 0; H 0 {y} {z}; H 0 {-y} {z}"


def rectangle(x: float, y: float) -> str:
    """Return four hydrogen atoms."""
    return f"H 0 0 0; H {x} 0 0; H 0 {y} 0; H {x} {y} 0"


#: Each name's atoms, options of ``gto.M`` and options of ``molecule``. The basis is STO-3G.
MOLECULES: dict[str, tuple[str, dict, dict]] = {
    "H2 at 2.5, 6-31G": (chain(2, 2.5), {"basis": "6-31g"}, {}),
    "H3 at 1.8": (chain(3, 1.8), {"spin": 1}, {}),
    "H4 at 2.0": (chain(4, 2.0), {}, {}),
    "H4+ at 1.6": (chain(4, 1.6), {"charge": 1, "spin": 1}, {}),
    "square H4": (rectangle(1.2, 1.2), {}, {}),
    "square H4, triplet": (rectangle(1.2, 1.2), {}, {"multiplicity": 3}),
    "nearly square H4": (rectangle(1.5, 1.55), {}, {}),
    "H5 at 1.5": (chain(5, 1.5), {"spin": 1}, {}),
    "LiH at 3.2": (diatomic("Li", "H", 3.2), {}, {"frozen_core": True}),
    "BeH at 2.4": (diatomic("Be", "H", 2.4), {"spin": 1}, {"frozen_core": True}),
    "Be and H2": (bent("Be", 1.604, 49.75), {}, {"frozen_core": True}),
    "CH at 1.8": (diatomic("C", "H", 1.8), {"spin": 1}, {"frozen_core": True}),
    "CH2, singlet": (bent("C", 1.08, 134), {}, {"active": (4, 4)}),
    "CH2, triplet": (bent("C", 1.08, 134), {"spin": 2}, {"active": (4, 5)}),
    "NH, singlet": (diatomic("N", "H", 1.04), {}, {"frozen_core": True}),
    "OH at 2.0": (diatomic("O", "H", 2.0), {"spin": 1}, {"frozen_core": True}),
    "HF at 2.4": (diatomic("F", "H", 2.4), {}, {"frozen_core": True}),
    "water, bonds doubled": (bent("O", 1.917, 104.45), {}, {"active": (6, 5)}),
    "water, singlet B1": (bent("O", 0.958, 104.45), {}, {"active": (6, 5), "irrep": "B1"}),
    "water cation, A1": (
        bent("O", 0.958, 104.45),
        {"charge": 1, "spin": 1},
        {"active": (5, 5), "irrep": "A1"},
    ),
    "N2 at 2.0": (diatomic("N", "N", 2.0), {}, {"active": (6, 6)}),
    "O2, singlet": (diatomic("O", "O", 1.21), {}, {"active": (8, 6)}),
    "CN at 2.2": (diatomic("C", "N", 2.2), {"spin": 1, "basis": "cc-pvdz"}, {"active": (7, 6)}),
}


def exact_energy(problem: Molecule, irrep: str | None = None) -> float:
    """Return the lowest level of the electrons' spin, and of ``irrep``, in PySCF's FCI matrix."""
    space = problem.integrals
    n, (up, down) = space.n_orbitals, space.electrons
    size, spin = comb(n, up) * comb(n, down), abs(up - down) / 2
    arguments = space.one_body, space.two_body, n, (up, down)
    order, matrix = fci.direct_spin1.pspace(*arguments, np=size)
    units = np.eye(size)[order]
    squares = np.array([fci.spin_op.contract_ss(unit, n, (up, down)).ravel() for unit in units])
    matrix = matrix + squares[:, order] - spin * (spin + 1) * np.eye(size)
    if irrep is not None:
        mol, orbitals = problem.orbitals.mol, problem.orbitals.active[0]
        labels = symm.label_orb_symm(mol, mol.irrep_id, mol.symm_orb, orbitals)
        lists = (fci.cistring.gen_occslst(range(n), count) for count in (up, down))
        products = np.bitwise_xor.outer(*(np.bitwise_xor.reduce(labels[x], axis=1) for x in lists))
        kept = products.ravel()[order] == symm.irrep_name2id(mol.groupname, irrep)
        matrix = matrix[np.ix_(kept, kept)]
    return float(np.linalg.eigvalsh(matrix)[0] + space.core_energy)


def cases() -> Iterator[tuple[str, Molecule, float]]:
    """Yield each molecule's name, its problem, and the energy of the state that is asked for."""
    for name, (atoms, built, options) in MOLECULES.items():
        mol = gto.M(atom=atoms, **{"basis": "sto-3g", "verbose": 0, **built})
        problem = qcmc.molecule(mol, **options)
        yield name, problem, exact_energy(problem, options.get("irrep"))
