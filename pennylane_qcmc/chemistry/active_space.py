"""The integrals of an active space, from a PySCF molecule, SCF or CASCI object."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import checks
from pennylane_qcmc.chemistry import scf
from pennylane_qcmc.chemistry.determinants import Occupations, low_determinant
from pennylane_qcmc.chemistry.integrals import Integrals, require_tractable
from pennylane_qcmc.errors import warn


@dataclass(frozen=True, eq=False)
class Orbitals:
    """Where a molecule's orbitals come from.

    ``core`` and ``active`` are coefficients in the atomic basis of the PySCF molecule ``mol``,
    each of shape (2, atomic orbitals, orbitals), up spin first. Core orbitals are always full.
    ``overlap`` is the overlap matrix of the atomic basis.
    """

    mol: Any
    core: NDArray[np.float64]
    active: NDArray[np.float64]
    overlap: NDArray[np.float64]


@dataclass(frozen=True)
class Space:
    """The numbers of core orbitals, active orbitals and active (up, down) electrons."""

    n_core: int
    n_orbitals: int
    electrons: tuple[int, int]


def has_orbitals(system: Any) -> bool:
    """Say whether a PySCF object brings its own orbitals."""
    return vars(system).get("mo_coeff") is not None


def checked_system(system: Any) -> Any:
    """Return a quiet, built copy of a PySCF object of a kind that is supported."""
    expected = "system must be a PySCF Mole, RHF, ROHF, UHF, CASCI or CASSCF object"
    if not checks.comes_from(system, "pyscf"):
        raise TypeError(f"{expected}, got {type(system).__name__}. For a file, use read(path).")
    from pyscf import gto, mcscf
    from pyscf.scf import hf, uhf

    if isinstance(system, gto.Mole):
        return scf.built(system)
    field = system._scf if isinstance(system, mcscf.casci.CASBase) else system
    if not isinstance(field, hf.RHF | uhf.UHF) or not isinstance(field.mol, gto.Mole):
        raise TypeError(f"{expected} of a molecule, got {type(system).__name__}")
    if "with_solvent" in vars(system) | vars(field):
        raise ValueError(
            "system has a solvent model, whose field depends on the state and so is no fixed "
            "Hamiltonian. Pass the gas-phase object, from .undo_solvent()."
        )
    return scf.quiet_copy(system)


def choose_space(system: Any, active: Any, frozen_core: Any) -> Space:
    """Return the space that the options ask for, or refuse it. No SCF is run."""
    from pyscf import gto, mcscf

    is_flag = isinstance(frozen_core, bool | np.bool_)
    frozen = 0 if is_flag else checks.whole("frozen_core", frozen_core, at_least=0)
    mol = system if isinstance(system, gto.Mole) else system.mol
    if isinstance(system, mcscf.casci.CASBase):
        if active is not None or frozen_core:
            raise ValueError("A CASCI object has its own space: leave out active and frozen_core")
        if len(set(np.ravel(system.ncore))) > 1:
            raise ValueError(f"The core must be the same size in both spins, got {system.ncore}")
        up, down = np.add(system.nelecas, system.ncore).tolist()
        active = sum(system.nelecas), system.ncas
    else:
        try:
            up, down = vars(system).get("_nelec") or mol.nelec
        except (RuntimeError, AssertionError):
            raise ValueError(
                f"{mol.nelectron} electrons cannot have spin={mol.spin}, the number of up "
                "electrons less the number of down. Change the spin or the charge."
            ) from None
    total = np.shape(system.mo_coeff)[-1] if has_orbitals(system) else mol.nao_nr()
    if min(up, down) < 0 or not 0 < max(up, down) <= total:
        raise ValueError(
            f"The charge and spin give {up} up and {down} down electrons, but there must be at "
            f"least one electron, and the basis has room for {total} of each spin"
        )
    if is_flag and frozen_core:
        from pyscf.data.elements import chemcore

        frozen = int(chemcore(mol))
    if frozen > min(up, down) or 2 * frozen == up + down:
        raise ValueError(
            f"frozen_core must leave an electron and freeze only full orbitals, but it freezes "
            f"{frozen} and there are {up} up and {down} down electrons"
        )
    space = Space(frozen, total - frozen, (up - frozen, down - frozen))
    if active is not None:
        space = _active_space(active, (up, down), total)
        if space.n_core < frozen:
            raise ValueError(
                f"active={active!r} leaves {space.n_core} core orbitals, but frozen_core asks for "
                f"{frozen}. Give one of the two."
            )
    require_tractable(space.n_orbitals, space.electrons)
    return space


def _active_space(active: Any, electrons: tuple[int, int], total: int) -> Space:
    if not isinstance(active, tuple | list | np.ndarray) or len(active) != 2:
        raise TypeError(f"active must be a pair (electrons, orbitals), got {active!r}")
    count = checks.whole("The number of active electrons", active[0])
    size = checks.whole("The number of active orbitals", active[1])
    up, down = electrons
    n_core, odd = divmod(up + down - count, 2)
    for broken, reason in (
        (n_core < 0, f"there are only {up + down} electrons"),
        (odd, f"of {up + down} electrons it leaves an odd number for the core, which is paired"),
        (n_core > min(up, down), f"it must hold all {abs(up - down)} unpaired electrons"),
        (max(up, down) - n_core > size, f"{max(up, down) - n_core} electrons have the same spin"),
        (n_core + size > total, f"the basis has {total - n_core} orbitals above the core"),
    ):
        if broken:
            raise ValueError(
                f"The active space of {count} electrons in {size} orbitals is impossible: {reason}"
            )
    return Space(n_core, size, (up - n_core, down - n_core))


def with_orbitals(system: Any, *, is_start: bool) -> Any:
    """Return an SCF or CASCI object that has orbitals, running an SCF if need be.

    ``is_start`` says that the SCF's determinant will be the start.
    """
    from pyscf import gto, mcscf

    if isinstance(system, mcscf.casci.CASBase):
        optimises = isinstance(system, mcscf.mc1step.CASSCF | mcscf.umc1step.UCASSCF)
        if not has_orbitals(system):
            system._scf = with_orbitals(system._scf, is_start=False)
            system.mo_coeff = system._scf.mo_coeff
        elif optimises and system.ci is not None:
            if not system.converged:
                warn("The CASSCF did not converge, so its orbitals are not the optimal ones")
        # CASCI converts a UHF object and marks the result unconverged, so count the cycles.
        elif system._scf.cycles >= system._scf.max_cycle:
            scf.warn_if_unconverged(system._scf)
        return system
    if isinstance(system, gto.Mole):
        return scf.with_fixed_signs(scf.hartree_fock(system))
    if not has_orbitals(system):
        system = scf.with_fixed_signs(scf.solved(system))
    if is_start:
        scf.warn_if_poor_start(system)
    scf.warn_if_unconverged(system)
    return system


def transform(system: Any, space: Space) -> tuple[Integrals, Occupations, Orbitals]:
    """Return the integrals, reference determinant and orbitals of an object that has orbitals."""
    from pyscf import ao2mo, mcscf

    is_casci = isinstance(system, mcscf.casci.CASBase)
    cas, reference = (system, None) if is_casci else _casci_of(system, space)
    if np.iscomplexobj(cas.mo_coeff):
        raise ValueError("system must have real orbitals, but its mo_coeff is complex")
    n = space.n_orbitals
    one_body, core_energy = cas.get_h1eff()
    if np.ndim(cas.mo_coeff) == 2:
        two_body = ao2mo.restore(1, cas.get_h2eff(), n)
    else:
        two_body = np.array([ao2mo.restore(1, block, n) for block in cas.get_h2eff()])
    integrals = Integrals(np.array(one_body), two_body, float(core_energy), space.electrons)
    both = np.broadcast_to(cas.mo_coeff, (2, *np.shape(cas.mo_coeff)[-2:])).copy()
    core, active, _ = np.split(both, [space.n_core, space.n_core + n], axis=2)
    if reference is None:
        reference = _reference_of(cas, integrals, active[0])
    return integrals, reference, Orbitals(cas.mol, core, active, cas._scf.get_ovlp())


def _casci_of(field: Any, space: Space) -> tuple[Any, Occupations]:
    """Return a CASCI whose core is the SCF's first full orbitals, and the SCF's determinant."""
    from pyscf import mcscf

    orbitals, filling = np.asarray(field.mo_coeff), np.asarray(field.mo_occ, dtype=float)
    restricted = orbitals.ndim == 2
    if restricted:
        occupied = np.array([filling > 0.5, filling > 1.5])
        occupied = occupied[::-1] if space.electrons[0] < space.electrons[1] else occupied
    else:
        occupied = filling > 0.5
    expected = [count + space.n_core for count in space.electrons]
    if not np.allclose(filling, filling.round(), atol=0.1) or occupied.sum(-1).tolist() != expected:
        raise ValueError(
            f"The SCF's mo_occ must place {expected[0]} up and {expected[1]} down electrons in "
            "whole orbitals. Use ROHF or UHF for an open shell, and no fractional occupations."
        )
    window = slice(space.n_core, space.n_core + space.n_orbitals)
    order = np.argsort(-filling.round(), kind="stable")
    order[..., window].sort()
    build = mcscf.CASCI if restricted else mcscf.UCASCI
    cas = build(field, space.n_orbitals, space.electrons)
    cas.mo_coeff = np.take_along_axis(orbitals, order[..., None, :], axis=-1)
    return cas, np.take_along_axis(occupied, np.atleast_2d(order), axis=1)[:, window]


def _reference_of(cas: Any, integrals: Integrals, active: NDArray[np.float64]) -> Occupations:
    from pyscf import symm

    mol, wanted = cas.mol, getattr(cas.fcisolver, "wfnsym", None)
    if not mol.symmetry or wanted is None or not integrals.restricted:
        return low_determinant(integrals)
    if isinstance(wanted, str):
        wanted = symm.irrep_name2id(mol.groupname, wanted)
    # The last digit of PySCF's label is the irrep in the largest abelian subgroup.
    irreps = symm.label_orb_symm(mol, mol.irrep_id, mol.symm_orb, active) % 10
    return low_determinant(integrals, irreps.tolist(), wanted % 10)
