"""The integrals of an active space, from a PySCF molecule, SCF or CASCI object."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import checks
from pennylane_qcmc.chemistry import scf
from pennylane_qcmc.chemistry.determinants import Occupations
from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.chemistry.potentials import with_potential
from pennylane_qcmc.chemistry.spaces import Space, electrons_of, has_orbitals
from pennylane_qcmc.chemistry.target import Target, high_spin, irrep_number
from pennylane_qcmc.errors import warn

#: A determinant stands for the SCF's if its orbitals hold this share of the SCF's electrons.
_SAME_DETERMINANT = 0.8


@dataclass(frozen=True, eq=False)
class Orbitals:
    """Where a molecule's orbitals come from.

    ``core`` and ``active`` are coefficients in the atomic basis of the PySCF molecule ``mol``,
    each of shape (2, atomic orbitals, orbitals), up spin first. Core orbitals are always full.
    ``overlap`` is the overlap matrix of the atomic basis, and ``system`` the SCF or CASCI object
    that they were taken from.
    """

    mol: Any
    core: NDArray[np.float64]
    active: NDArray[np.float64]
    overlap: NDArray[np.float64]
    system: Any


def checked_system(system: Any, multiplicity: Any = None, irrep: Any = None) -> Any:
    """Return a quiet, built copy of a PySCF object of a kind that is supported.

    A ``Mole`` takes the spin of ``multiplicity``, and the point group that ``irrep`` needs.
    """
    expected = "system must be a PySCF Mole, RHF, ROHF, UHF, CASCI or CASSCF object"
    if not checks.comes_from(system, "pyscf"):
        raise TypeError(f"{expected}, got {type(system).__name__}. For a file, use read(path).")
    from pyscf import gto, mcscf
    from pyscf.scf import hf, uhf

    if isinstance(system, gto.Mole):
        if multiplicity is not None:
            system = scf.quiet_copy(system)
            system.spin, system._nelec = None, None
        mol = with_potential(scf.built(system))
        if multiplicity is not None:
            up, down = high_spin((mol.nelectron, 0), multiplicity)
            mol.spin = up - down
        return mol if irrep is None else scf.with_group_of(mol, irrep)
    field = system._scf if isinstance(system, mcscf.casci.CASBase) else system
    if not isinstance(field, hf.RHF | uhf.UHF) or not isinstance(field.mol, gto.Mole):
        raise TypeError(f"{expected} of a molecule, got {type(system).__name__}")
    if system is not field and "with_solvent" in vars(system) | vars(field):
        raise ValueError(
            "system is a CASCI or CASSCF with a solvent model, whose field would follow the state "
            "and so is no fixed Hamiltonian. Pass the solvated SCF object with active, which "
            "freezes the field at its density, or the gas-phase object from .undo_solvent()."
        )
    return with_potential(scf.quiet_copy(system))


def with_orbitals(system: Any) -> Any:
    """Return an SCF or CASCI object that has orbitals, running an SCF if need be."""
    from pyscf import gto, mcscf

    if isinstance(system, mcscf.casci.CASBase):
        optimises = isinstance(system, mcscf.mc1step.CASSCF | mcscf.umc1step.UCASSCF)
        if not has_orbitals(system):
            system._scf = with_orbitals(system._scf)
            system.mo_coeff = system._scf.mo_coeff
        elif optimises and system.ci is not None:
            if not system.converged:
                warn("The CASSCF did not converge, so its orbitals are not the optimal ones")
        # CASCI converts a UHF object and marks the result unconverged, so count the cycles.
        elif system._scf.cycles >= system._scf.max_cycle:
            scf.warn_if_unconverged(system._scf)
        system._scf = scf.first_order(system._scf)
        return system
    if isinstance(system, gto.Mole):
        system = scf.hartree_fock(system)
    elif not has_orbitals(system):
        system = scf.converged(system)
    scf.warn_if_unconverged(system)
    return scf.first_order(system)


def transform(system: Any, space: Space) -> tuple[Integrals, Occupations | None, Orbitals]:
    """Return the integrals, the SCF's determinant if the space holds it, and the orbitals."""
    from pyscf import ao2mo, mcscf

    is_casci = isinstance(system, mcscf.casci.CASBase)
    cas, reference = (system, None) if is_casci else _casci_of(system, space)
    if np.iscomplexobj(cas.mo_coeff):
        raise ValueError("system must have real orbitals, but its mo_coeff is complex")
    n = space.n_orbitals
    hcore, shift = cas.get_hcore(), 0.0
    if "with_solvent" in vars(system):
        potential, shift = scf.reaction_field(system)
        cas.get_hcore = lambda *_: np.add(hcore, potential)
    one_body, core_energy = cas.get_h1eff()
    if np.ndim(cas.mo_coeff) == 2:
        two_body = ao2mo.restore(1, cas.get_h2eff(), n)
    else:
        two_body = np.array([ao2mo.restore(1, block, n) for block in cas.get_h2eff()])
    integrals = Integrals(np.array(one_body), two_body, float(core_energy + shift), space.electrons)
    both = np.broadcast_to(cas.mo_coeff, (2, *np.shape(cas.mo_coeff)[-2:])).copy()
    core, active, _ = np.split(both, [space.n_core, space.n_core + n], axis=2)
    kept = scf.quiet_copy(system)
    getattr(kept, "_scf", kept)._eri = None  # It may take gigabytes, and can be made again.
    orbitals = Orbitals(cas.mol, core, active, cas._scf.get_ovlp(), kept)
    if reference is None:
        reference = _nearest_determinant(cas._scf, orbitals, space.electrons)
    fits = reference is not None and tuple(reference.sum(axis=1)) == space.electrons
    return integrals, reference if fits else None, orbitals


def target_of(
    system: Any, orbitals: Orbitals, electrons: tuple[int, int], multiplicity: Any, irrep: Any
) -> Target:
    """Return the state that the options ask for, or else the one that ``system`` was set to."""
    solver, name = vars(system).get("fcisolver"), "irrep"
    if irrep is None and orbitals.mol.symmetry:
        irrep, name = getattr(solver, "wfnsym", None), "wfnsym"
        # PySCF's CASCI keeps the symmetry of the SCF, unless it is told another.
        is_open = irrep is None and solver is not None and multiplicity is None
        if is_open and has_orbitals(system._scf) and hasattr(system._scf, "get_wfnsym"):
            irrep = int(system._scf.get_wfnsym())
    restricted = np.array_equal(*orbitals.active)
    group, labels = (
        scf.orbital_labels(orbitals.mol, orbitals.active[0]) if restricted else ("", None)
    )
    target = Target(labels=labels, group=group)
    if irrep is not None and labels is not None:
        target = replace(target, irrep=irrep_number(irrep, group, name))
    elif irrep is not None and name == "irrep":
        raise ValueError(
            f"irrep={irrep!r} needs restricted orbitals that each belong to one irrep. Pass the "
            "Mole, or run RHF or ROHF on a molecule that is built with symmetry=True."
        )
    elif vars(system).get("irrep_nelec") and labels is not None:
        target = replace(target, irrep=int(system.get_wfnsym()) % 10)
    if solver is not None:
        target = target.told(solver, electrons)
    if multiplicity is None:
        return target
    return replace(target, multiplicity=int(multiplicity), any_spin=False)


def _occupied(field: Any, more_down: bool) -> Occupations:
    """Return which of an SCF's orbitals hold an up and a down electron."""
    filling = np.asarray(field.mo_occ, dtype=float)
    if filling.ndim == 2:
        return filling > 0.5
    return np.array([filling > 0.5, filling > 1.5])[:: -1 if more_down else 1]


def scf_determinant(field: Any) -> Occupations:
    """Return which of an SCF's orbitals hold an up and a down electron, or refuse fractions."""
    up, down = electrons_of(field)
    occupied, filling = _occupied(field, up < down), np.asarray(field.mo_occ, dtype=float)
    if not np.allclose(filling, filling.round(), atol=0.1) or [*occupied.sum(-1)] != [up, down]:
        raise ValueError(
            f"The SCF's mo_occ must place {up} up and {down} down electrons in whole orbitals. "
            "Use ROHF or UHF for an open shell, and no fractional occupations."
        )
    return occupied


def _casci_of(field: Any, space: Space) -> tuple[Any, Occupations]:
    """Return a CASCI whose core is the SCF's first full orbitals, and the SCF's determinant."""
    from pyscf import mcscf

    orbitals, filling = np.asarray(field.mo_coeff), np.asarray(field.mo_occ, dtype=float)
    occupied = scf_determinant(field)
    window = slice(space.n_core, space.n_core + space.n_orbitals)
    order = np.argsort(-filling.round(), kind="stable")
    order[..., window].sort()
    if space.listed:
        rest = order[~np.isin(order, space.listed)].reshape(*order.shape[:-1], -1)
        order = np.insert(rest, [space.n_core] * space.n_orbitals, space.listed, axis=-1)
    build = mcscf.CASCI if orbitals.ndim == 2 else mcscf.UCASCI
    cas = build(field, space.n_orbitals, space.electrons)
    cas.mo_coeff = np.take_along_axis(orbitals, order[..., None, :], axis=-1)
    return cas, np.take_along_axis(occupied, np.atleast_2d(order), axis=1)[:, window]


def _nearest_determinant(
    field: Any, orbitals: Orbitals, electrons: tuple[int, int]
) -> Occupations | None:
    """Return the determinant of a CASCI's orbitals that continues the SCF's, if one does.

    On a stretched bond another may have a lower energy, and yet all but miss the ground state.
    """
    if not has_orbitals(field) or np.ndim(field.mo_occ) != 1:
        return None
    weights = (orbitals.active.mT @ orbitals.overlap @ np.asarray(field.mo_coeff)) ** 2
    shares = np.einsum("spi,si->sp", weights, _occupied(field, electrons[0] < electrons[1]))
    nearest = shares > 0.5
    return nearest if (np.abs(shares - nearest) < 1 - _SAME_DETERMINANT).all() else None
