"""Basis sets that describe only valence electrons, and so need a core potential."""

from __future__ import annotations

import re
import warnings
from typing import Any

import numpy as np

from pennylane_qcmc.chemistry import scf
from pennylane_qcmc.errors import warn

_VALENCE_NAMES = re.compile(r"ccecp|bfd|gth|-?pp(-?nr|-?f12)?$", re.IGNORECASE)
#: The share of the 1s energy, -Z^2 / 2, below which a basis has no core. STO-3G reaches 0.98.
_LEAST_CORE = 0.6


def with_potential(system: Any) -> Any:
    """Return a PySCF object whose basis suits its electrons, or refuse it.

    A ``Mole`` is given the core potential that has its basis's name, if there is one.
    """
    mol = vars(system).get("mol", system)
    if not (bare := _without_core(mol)):
        return system
    named = f"The basis {mol.basis}" if isinstance(mol.basis, str) else "The basis"
    fault = f"{named} describes only the valence electrons of {', '.join(bare)}"
    if system is mol and not mol.ecp and all(has_potential(mol.basis, atom) for atom in bare):
        warn(f"{fault}, so its core potential was added. Set ecp to {mol.basis} as well.")
        mol.ecp, mol._built = mol.basis, False
        return scf.built(mol)
    raise ValueError(
        f"{fault}, but no core potential stands for the others. Give the one that it was made "
        "for (such as ecp='ccecp', 'bfd' or 'cc-pvdz-pp', or pseudo='gth-pade' in PySCF), or "
        "use an all-electron basis."
    )


def _without_core(mol: Any) -> list[str]:
    """Return the elements that keep their inner electrons in a basis with no room for them."""
    covered = {*mol._ecp, *mol._pseudo}
    named = isinstance(mol.basis, str) and _VALENCE_NAMES.search(mol.basis)
    return sorted(
        {
            mol.atom_pure_symbol(atom)
            for atom in range(mol.natm)
            if mol.atom_charge(atom) > 2
            and not {mol.atom_symbol(atom), mol.atom_pure_symbol(atom)} & covered
            and (named or _core_share(mol, atom) < _LEAST_CORE)
        }
    )


def _core_share(mol: Any, atom: int) -> float:
    """Return how much of a hydrogen-like ion's binding energy an atom's functions can give."""
    charge, shells = mol.atom_charge(atom), tuple(mol.aoslice_by_atom()[atom, :2]) * 2
    with mol.with_rinv_origin(mol.atom_coord(atom)):
        overlap, kinetic, attraction = (
            mol.intor(f"int1e_{name}", shls_slice=shells) for name in ("ovlp", "kin", "rinv")
        )
    sizes, vectors = np.linalg.eigh(overlap)
    basis = vectors[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8])
    levels = np.linalg.eigvalsh(basis.T @ (kinetic - charge * attraction) @ basis)
    return float(levels.min(initial=0) / (-(charge**2) / 2))


def has_potential(basis: Any, element: str) -> bool:
    """Say whether PySCF has a core potential of a basis set's name for an element."""
    from pyscf import gto

    with warnings.catch_warnings(action="ignore"):
        try:
            return isinstance(basis, str) and bool(gto.basis.load_ecp(basis, element))
        except (RuntimeError, OSError, TypeError):
            return False
