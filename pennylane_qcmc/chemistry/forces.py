"""Nuclear forces as operators: minus the derivatives of an active space's Hamiltonian.

The orbitals move with the atoms, so the derivatives of the integrals hold the Pulay terms and the
orbitals' response. Their mean in an eigenstate is then the derivative of its energy.
"""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry.active_space import Orbitals, transform
from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.chemistry.jordan_wigner import electronic_terms
from pennylane_qcmc.chemistry.molecule import Molecule
from pennylane_qcmc.chemistry.spaces import Space
from pennylane_qcmc.problems.pauli import PauliSum

Array = NDArray[np.float64]

# In bohr. A central difference errs by a sixth of its square times the third derivative.
_STEP = 1e-3
# An SCF's orbital gradient. Over the step, it adds as much error as that.
_SCF_GRADIENT = 1e-9
# In hartree per bohr: smaller derivatives of integrals are that error, and would only cost shots.
_NOISE = 1e-7
# The weight that orbitals may lose from their space over a step. Smooth ones lose about its square.
_MOST_LOST = 1e-2
# The same with no step, where orbitals are tested for being those of their SCF.
_MOST_LOST_IN_PLACE = 1e-6


def force_operators(molecule: Molecule) -> list[PauliSum]:
    """Return x, y and z of the force on each atom in turn, in hartree per bohr.

    >>> from pyscf import gto
    >>> from pennylane_qcmc.chemistry.molecule import molecule
    >>> hydrogen = molecule(gto.M(atom="H 0 0 0; H 0 0 1", basis="sto-3g"))
    >>> state = hydrogen.start.vector()
    >>> round(float((state @ force_operators(hydrogen)[2].matrix() @ state).real), 4)
    0.1486
    """
    orbitals = molecule.orbitals
    if orbitals is None or not orbitals.mol.natm:
        raise ValueError(
            "forces need the atoms and their basis, which bare integrals do not hold. Build the "
            "molecule from its geometry."
        )
    relaxes = _follows_scf(orbitals)
    if relaxes and _lost(_relaxed(orbitals, orbitals.mol)[0], orbitals) > _MOST_LOST_IN_PLACE:
        raise ValueError(
            "forces need orbitals whose change with the geometry is known: those of a converged "
            "SCF or CASSCF. These are neither, so run a CASSCF from them and pass that."
        )
    operators = []
    for direction in np.eye(3 * orbitals.mol.natm):
        behind, ahead = (_displaced(molecule, s * _STEP * direction, relaxes) for s in (-1, 1))
        one, two, core = (
            (getattr(behind, name) - getattr(ahead, name)) / (2 * _STEP)
            for name in ("one_body", "two_body", "core_energy")
        )
        one, two = (_cleaned(part, molecule) for part in (one, two))
        core *= abs(core) > _NOISE
        operators.append(electronic_terms(Integrals(one, two, core, ahead.electrons)))
    return operators


def _follows_scf(orbitals: Orbitals) -> bool:
    """Say whether the energy depends on how the orbitals relax, or refuse what has no gradient."""
    from pyscf import mcscf

    system = orbitals.system
    field = getattr(system, "_scf", system)
    if "with_solvent" in vars(field) or {"get_hcore", "get_ovlp"} & {*vars(field), *vars(system)}:
        raise ValueError(
            "forces cannot follow a solvent, a field or a replaced get_hcore as the atoms move. "
            "Take the difference of two energies from scan."
        )
    if not orbitals.core.size and orbitals.active.shape[-1] == len(orbitals.overlap):
        return False
    if not isinstance(system, mcscf.mc1step.CASSCF | mcscf.umc1step.UCASSCF) or system.ci is None:
        return True
    if len(getattr(system, "weights", [1])) > 1 or not system.converged:
        raise ValueError(
            "forces need a CASSCF that has converged for one state, as only then is the energy "
            "stationary in the orbitals. Converge it without state_average."
        )
    return False


def _displaced(molecule: Molecule, shift: Array, relaxes: bool) -> Integrals:
    """Return the integrals at a nearby geometry, in the orbitals nearest to the molecule's."""
    from pyscf import mcscf

    orbitals, electrons = molecule.orbitals, molecule.integrals.electrons
    assert orbitals is not None
    mol = orbitals.mol.copy()
    # An object that was made for a point group needs one, and a displaced molecule has only C1.
    mol.unit, mol.symmetry_subgroup, group = "bohr", None, mol.symmetry and "C1"
    mol.set_geom_(orbitals.mol.atom_coords() + shift.reshape(-1, 3), symmetry=group)
    if relaxes:
        moved, field = _relaxed(orbitals, mol)
        if _lost(moved, orbitals) > _MOST_LOST:
            raise ValueError(
                "The energy has no gradient here, as the active space or the SCF's determinant "
                "splits a degenerate shell. Take the whole shell into the space, and run a CASSCF."
            )
    else:
        moved, field = _carried(orbitals, mol), _moved(orbitals.system, mol)
    both = np.concatenate([moved.core, moved.active], axis=2)
    space = Space(moved.core.shape[-1], moved.active.shape[-1], electrons)
    restricted = molecule.integrals.restricted
    if isinstance(orbitals.system, mcscf.casci.CASBase):
        cas = _moved(orbitals.system, mol)
    else:
        cas = (mcscf.CASCI if restricted else mcscf.UCASCI)(field, space.n_orbitals, electrons)
    cas.mo_coeff = both[0] if restricted else both
    return transform(cas, space)[0]


def _carried(orbitals: Orbitals, mol: Any) -> Orbitals:
    """Return the same combinations of the moved atoms' functions, made orthonormal again."""
    overlap = mol.intor_symmetric("int1e_ovlp")
    both = np.concatenate([orbitals.core, orbitals.active], axis=2)
    sizes, vectors = np.linalg.eigh(both.mT @ overlap @ both)
    both = both @ (vectors / np.sqrt(sizes)[:, None]) @ vectors.mT
    core, active = np.split(both, [orbitals.core.shape[-1]], axis=2)
    return replace(orbitals, mol=mol, core=core, active=active, overlap=overlap)


def _relaxed(orbitals: Orbitals, mol: Any) -> tuple[Orbitals, Any]:
    """Run the SCF again. Return the core and active spaces that continue the given ones, and it."""
    first = getattr(orbitals.system, "_scf", orbitals.system)
    field = _moved(first, mol)
    field.conv_tol_grad, field.max_cycle = _SCF_GRADIENT, 200
    if mol is not orbitals.mol and "irrep_nelec" in vars(field):
        field.irrep_nelec = {}
    field.kernel(first.make_rdm1())
    if np.abs(field.get_grad(field.mo_coeff, field.mo_occ)).max(initial=0) > _NOISE:
        raise ValueError(
            "forces need the SCF at nearby geometries, where it does not converge. Run a CASSCF "
            "and pass that, as its forces need none."
        )
    carried = _carried(orbitals, mol)
    canonical = np.broadcast_to(field.mo_coeff, (2, *np.shape(field.mo_coeff)[-2:]))
    core, active = (
        np.array([_nearest(*spin, carried.overlap) for spin in zip(old, canonical, strict=True)])
        for old in (carried.core, carried.active)
    )
    return replace(carried, core=core, active=active), field


def _nearest(old: Array, canonical: Array, overlap: Array) -> Array:
    """Return the canonical orbitals that span ``old`` best, mixed so as to resemble it most."""
    shares = canonical.T @ overlap @ old
    kept = np.argsort(-(shares**2).sum(axis=1))[: old.shape[1]]
    left, _, right = np.linalg.svd(shares[kept])
    return canonical[:, kept] @ left @ right


def _lost(new: Orbitals, old: Orbitals) -> float:
    """Return the largest weight that one of the old orbitals has outside its new self."""
    pairs = (new.core, old.core), (new.active, old.active)
    kept = (np.einsum("sap,ab,sbp->sp", a, new.overlap, b, optimize=True) ** 2 for a, b in pairs)
    return max(float((1 - each).max(initial=0)) for each in kept)


def _moved(system: Any, mol: Any) -> Any:
    """Return a PySCF object at another geometry, with copies of the parts that this changes."""

    def copied(each: Any) -> Any:
        other = each.copy()
        for name, part in vars(each).items():
            if name != "mol" and hasattr(part, "reset") and hasattr(part, "copy"):
                setattr(other, name, copied(part))
        return other

    moved = copied(system)
    moved.reset(mol)
    return moved


def _cleaned(derivatives: Array, molecule: Molecule) -> Array:
    """Drop noise, and the parts that change a state's irrep, as their mean in it is zero."""
    labels, kept = molecule.target.labels, np.abs(derivatives) > _NOISE
    if labels is not None and molecule.start_is_open:
        kept &= reduce(np.bitwise_xor.outer, [np.array(labels) % 10] * derivatives.ndim) == 0
    return derivatives * kept
