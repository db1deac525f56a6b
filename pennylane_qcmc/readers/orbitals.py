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
from pennylane_qcmc.readers.text import naming

OPTIONS = ("charge", "spin", *molecules.PASSED)

#: Files round their coefficients. A wrong convention for the basis costs far more than this.
_ORTHONORMAL = 2e-3
#: Programs drop combinations of basis functions whose squared norm is below about this.
_DEPENDENT = 1e-6
#: An orbital with less weight than this outside the spherical functions has only round-off there.
_SPHERICAL = 1e-5
#: An occupation this near a whole number is one.
_WHOLE = 1e-5
#: A natural orbital whose occupation is this near 1 may hold an unpaired electron.
_UNPAIRED = 0.05


@dataclass(frozen=True, eq=False)
class StoredOrbitals:
    """Orbitals in the atomic basis of a PySCF molecule, whose charge and spin do not count.

    Attributes:
        coefficients: Of shape (1 or 2 spins, atomic orbitals, orbitals). Columns of zeros fill
            up a spin that has fewer orbitals.
        occupations: Of shape (1 or 2 spins, orbitals), up to 2 or 1.
        spin: Up less down electrons, if the file says so.
        active: The numbers of core and active orbitals, if the file says so.
        x2c: Whether the Hamiltonian is the scalar-relativistic one.
    """

    mol: Any
    coefficients: NDArray[np.float64]
    occupations: NDArray[np.float64]
    spin: int | None = None
    active: tuple[int, int] | None = None
    x2c: bool = False

    def by_spin(self) -> list[NDArray[np.float64]]:
        """Return each spin's orbitals, the fullest first."""
        orders = np.argsort(-self.occupations, kind="stable")
        ordered = (each[:, order] for each, order in zip(self.coefficients, orders, strict=True))
        return [each[:, each.any(axis=0)] for each in ordered]

    def orthonormal(self) -> bool:
        """Say whether the orbitals fit the basis, as far as a file's digits can tell."""
        if self.coefficients.shape[1] != self.mol.nao_nr():
            return False
        overlap = self.mol.intor_symmetric("int1e_ovlp")
        errors = (each.T @ overlap @ each - np.eye(each.shape[1]) for each in self.by_spin())
        return all(each.size and np.abs(each).max() < _ORTHONORMAL for each in errors)


def require_core(name: str, stored: StoredOrbitals) -> None:
    """Refuse orbitals among which the deepest is missing, as in a file of the active ones."""
    from pyscf.scf.hf import get_hcore

    mol, orbitals = stored.mol, stored.by_spin()[0]
    basis = _orthonormal_basis(mol, orbitals)
    deepest = basis @ np.linalg.eigh(basis.T @ get_hcore(mol) @ basis)[1][:, 0]
    if np.sum((deepest @ mol.intor_symmetric("int1e_ovlp") @ orbitals) ** 2) < 0.5:
        raise ValueError(
            f"{name} holds {orbitals.shape[1]} of {basis.shape[1]} orbitals, and the core is among "
            "those that are missing. Write all the orbitals, not only the active ones."
        )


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
        raise ValueError(
            f"{name} has orbitals with one electron, but does not say how their spins couple. "
            "Set multiplicity."
        )
    with naming(name):
        mol.charge, mol.spin = molecules.charge_and_spin(protons, options)
    mol.nelectron = None
    if "irrep" in given:
        mol = with_group_of(mol, given["irrep"])

    space = stored.active or _partly_filled(stored.occupations)
    restricted = len(stored.coefficients) == 1
    own_space = restricted and given.keys().isdisjoint(("active", "frozen_core"))
    field = scf.RHF(mol) if restricted else scf.UHF(mol)
    field = field.sfx2c1e() if stored.x2c else field
    orbitals, missing = _completed(stored, field)
    if missing and not (space and own_space):
        warn(
            f"{name} lacks {missing} of its basis's {orbitals.shape[2]} orbitals. They are taken "
            "to be empty, and were made again from the basis."
        )
    filled = (np.arange(orbitals.shape[2]) < np.array(mol.nelec)[:, None]).astype(float)
    field.mo_coeff, field.mo_occ = (orbitals[0], sum(filled)) if restricted else (orbitals, filled)
    field.converged = True
    if space and own_space:
        n_core, size = space
        electrons = tuple(count - n_core for count in mol.nelec)
        if min(electrons) < 0 or max(electrons) > size:
            raise ValueError(
                f"The charge and spin do not fit the active space of {name}. Set active."
            )
        field = mcscf.CASCI(field, size, electrons)
    return molecule(field, **molecules.passed(options, given))


def _orthonormal_basis(mol: Any, orbitals: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return a basis for all orbitals. Some programs write spherical ones in Cartesian terms."""
    overlap = mol.intor_symmetric("int1e_ovlp")
    for functions in [mol.cart2sph_coeff()] * mol.cart + [np.eye(mol.nao)]:
        sizes, vectors = np.linalg.eigh(functions.T @ overlap @ functions)
        basis = functions @ vectors[:, sizes > _DEPENDENT] / np.sqrt(sizes[sizes > _DEPENDENT])
        outside = orbitals - basis @ basis.T @ overlap @ orbitals
        if (outside * (overlap @ outside)).sum(axis=0).max() < _SPHERICAL:
            break
    return basis


def _completed(stored: StoredOrbitals, field: Any) -> tuple[NDArray[np.float64], int]:
    """Return exactly orthonormal orbitals, and how many empty ones the file had left out.

    Those that are added diagonalise the Fock operator, as the SCF's own would.
    """
    overlap, listed = field.get_ovlp(), stored.by_spin()
    basis = _orthonormal_basis(stored.mol, np.hstack(listed))
    counts = [each.shape[1] for each in listed]
    total, spins = max(basis.shape[1], *counts), []
    if min(counts) < total:
        densities = (stored.coefficients * stored.occupations[:, None]) @ stored.coefficients.mT
        coulomb, exchange = field.get_jk(stored.mol, densities)
        focks = field.get_hcore() + coulomb.sum(axis=0) - exchange * len(listed) / 2
    for spin, orbitals in enumerate(listed):
        if (count := counts[spin]) < total:
            rest = basis @ np.linalg.svd(basis.T @ overlap @ orbitals)[0][:, count:]
            empty = rest @ np.linalg.eigh(rest.T @ focks[spin] @ rest)[1]
            orbitals = np.hstack([orbitals, empty])
        values, vectors = np.linalg.eigh(orbitals.T @ overlap @ orbitals)
        spins.append(orbitals @ (vectors / np.sqrt(values)) @ vectors.T)
    return np.array(spins), total - min(counts)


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
