"""A molecule in the orbitals that a file holds. No SCF is run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry.molecule import Molecule, molecule
from pennylane_qcmc.chemistry.scf import with_group_of
from pennylane_qcmc.errors import warn
from pennylane_qcmc.readers import molecules

OPTIONS = ("charge", "spin", *molecules.PASSED)

#: Files round their coefficients. A wrong convention for the basis costs far more than this.
_ORTHONORMAL = 2e-3
#: An occupation this near a whole number is one.
_WHOLE = 1e-5
#: A natural orbital whose occupation is this near 1 may hold an unpaired electron.
_UNPAIRED = 0.05


@dataclass(frozen=True, eq=False)
class StoredOrbitals:
    """Orbitals in the atomic basis of a PySCF molecule, whose charge and spin do not count.

    Attributes:
        coefficients: Of shape (1 or 2 spins, atomic orbitals, orbitals).
        occupations: Of shape (1 or 2 spins, orbitals), up to 2 or 1.
        spin: Up less down electrons, if the file says so.
        active: The numbers of core and active orbitals, if the file says so.
    """

    mol: Any
    coefficients: NDArray[np.float64]
    occupations: NDArray[np.float64]
    spin: int | None = None
    active: tuple[int, int] | None = None

    def overlaps(self) -> NDArray[np.float64]:
        """Return the overlap matrix of each spin's orbitals."""
        return self.coefficients.mT @ self.mol.intor_symmetric("int1e_ovlp") @ self.coefficients

    def orthonormal(self) -> bool:
        """Say whether the orbitals fit the basis, as far as a file's digits can tell."""
        if self.coefficients.shape[1] != self.mol.nao_nr():
            return False
        overlaps = self.overlaps()
        return bool(np.abs(overlaps - np.eye(overlaps.shape[-1])).max() < _ORTHONORMAL)


def build(name: str, stored: StoredOrbitals, given: dict[str, Any]) -> Molecule:
    """Return the molecule. Its electrons fill the orbitals that were fullest."""
    from pyscf import mcscf, scf

    mol, total = stored.mol.copy(), float(stored.occupations.sum())
    if not total > 0.5 or abs(total - round(total)) > _UNPAIRED:
        raise ValueError(f"The occupations in {name} add up to {total:g}. Is the file cut off?")
    protons = int(mol.atom_charges().sum())
    settings = {"charge": protons - round(total)}
    if (spin := _spin(stored)) is not None:
        settings["spin"] = spin
    options = molecules.merged(settings, given)
    if (
        options.keys().isdisjoint(("spin", "multiplicity", "state"))
        and spin is None
        and (np.abs(stored.occupations - 1) < _UNPAIRED).sum() > 1
    ):
        warn(f"{name} does not give the spin, so the lowest is taken. Set multiplicity.")
    mol.charge, mol.spin = molecules.charge_and_spin(protons, options)
    mol.nelectron = None
    if "irrep" in given:
        mol = with_group_of(mol, given["irrep"])

    values, vectors = np.linalg.eigh(stored.overlaps())
    orbitals = stored.coefficients @ (vectors / np.sqrt(values)[:, None]) @ vectors.mT
    order = np.argsort(-stored.occupations, kind="stable")
    orbitals = np.take_along_axis(orbitals, order[:, None], axis=2)
    filled = (np.arange(order.shape[1]) < np.array(mol.nelec)[:, None]).astype(float)
    if restricted := len(orbitals) == 1:
        field = scf.RHF(mol)
        field.mo_coeff, field.mo_occ = orbitals[0], filled.sum(axis=0)
    else:
        field = scf.UHF(mol)
        field.mo_coeff, field.mo_occ = orbitals, filled
    field.converged = True
    space = stored.active or _partly_filled(stored.occupations)
    if restricted and space and given.keys().isdisjoint(("active", "frozen_core")):
        n_core, size = space
        electrons = tuple(count - n_core for count in mol.nelec)
        if min(electrons) < 0 or max(electrons) > size:
            raise ValueError(
                f"The charge and spin do not fit the active space of {name}. Set active."
            )
        field = mcscf.CASCI(field, size, electrons)
    return molecule(field, **molecules.passed(options, given))


def _spin(stored: StoredOrbitals) -> int | None:
    if stored.spin is not None:
        return stored.spin
    if len(stored.occupations) == 2:
        return round(stored.occupations[0].sum() - stored.occupations[1].sum())
    if _partly_filled(stored.occupations):
        return None
    return int((stored.occupations.round() == 1).sum())


def _partly_filled(occupations: NDArray[np.float64]) -> tuple[int, int] | None:
    """Return the numbers of full and partly filled orbitals, if they are natural orbitals."""
    if np.abs(occupations - occupations.round()).max() < _WHOLE:
        return None
    full = int((occupations > 2 - _WHOLE).sum())
    return full, int((occupations > _WHOLE).sum()) - full
