"""Molecules and self-consistent fields from PySCF, without output or change to the user's own."""

from __future__ import annotations

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from pennylane_qcmc.chemistry.target import irrep_number
from pennylane_qcmc.classical.ties import canonical_vectors, ranks
from pennylane_qcmc.errors import warn

_ABELIAN_SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}
#: Orbitals within this many hartree are degenerate but for what an SCF leaves unconverged.
_DEGENERATE = 1e-7
#: Empty orbitals raised by so many hartree stop the swings between the ions of a stretched bond.
_LEVEL_SHIFT = 1.0


def require_pyscf(purpose: str) -> None:
    """Say clearly that PySCF is missing, if it is."""
    try:
        import pyscf  # noqa: F401
    except ImportError as error:
        raise ValueError(
            f"{purpose} needs PySCF, which is not installed. Run `pip install pyscf`. It has no "
            "Windows build: there, use WSL, or read the integrals from an FCIDUMP file."
        ) from error


def quiet_copy(system: Any) -> Any:
    """Return a shallow copy of a PySCF object that prints nothing and writes no checkpoint."""
    other = system.copy()
    other.verbose = 0
    if "chkfile" in vars(other):
        other.chkfile = None
    for name in ("mol", "_scf", "with_solvent"):
        if name in vars(other):
            setattr(other, name, quiet_copy(getattr(other, name)))
    return other


@contextlib.contextmanager
def _explaining(mol: Any) -> Iterator[None]:
    from pyscf.lib.exceptions import BasisNotFoundError

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(Basis|ECP) may be available")
            yield
    except (BasisNotFoundError, KeyError, OSError, AssertionError) as error:
        core = f" or ecp {mol.ecp!r}" if mol.ecp else ""
        raise ValueError(
            f"Unknown basis {mol.basis!r}{core} for these atoms ({' '.join(str(error).split())}). "
            "Use a name that PySCF knows, such as sto-3g, 6-31g, cc-pvdz or def2-svp."
        ) from None
    except RuntimeError as error:
        reason = " ".join(str(error).split())
        raise ValueError(f"PySCF cannot build the molecule: {reason}") from None


def built(mol: Any) -> Any:
    """Return a quiet copy of a ``Mole`` that is ready for integrals."""
    mol = quiet_copy(mol)
    if not mol._built:
        mol.output = None
        # PySCF remarks on every light atom for which a named core potential has no entry.
        with _explaining(mol), contextlib.redirect_stderr(io.StringIO()):
            mol.build(dump_input=False, parse_arg=False)
        if bare := [mol.atom_symbol(i) for i in range(mol.natm) if not mol.atom_nshells(i)]:
            raise ValueError(f"basis must cover every atom, but has no entry for {bare[0]}")
    return mol


def hartree_fock(mol: Any) -> Any:
    """Run RHF or ROHF, in symmetry-adapted orbitals where the geometry has the symmetry exactly."""
    from pyscf import scf

    if not mol.symmetry and (symmetric := _with_symmetry(mol)) is not None:
        field = converged(scf.RHF(symmetric))
        if field.converged and _orthonormal(field):
            return field
    return converged(scf.RHF(mol))


def converged(field: Any) -> Any:
    """Run an SCF that is ours to change, by Newton's method if need be, to canonical orbitals."""
    field.chkfile, field.conv_tol = None, min(field.conv_tol, 1e-11)
    with _solving():
        if not field.run().converged:
            # The last iterate may be any state at all, so begin again.
            field.run(mo_coeff=None, mo_occ=None, level_shift=_LEVEL_SHIFT)
            field = field.newton().run(conv_tol=1e-9, level_shift=0).undo_soscf()
    return _with_canonical_orbitals(field)


def first_order(field: Any) -> Any:
    """Return an SCF without Newton's solver, whose ``_scf`` and ``kernel`` mean other things."""
    return field.undo_soscf() if hasattr(field, "undo_soscf") else field


def _with_canonical_orbitals(field: Any) -> Any:
    """Fix the orbitals' signs, and the order and mixing of degenerate ones, so that runs agree."""
    given = np.array(field.mo_coeff)
    sets = given.reshape(-1, *given.shape[-2:])
    energies, fillings = (
        np.reshape(part, (-1, sets.shape[-1])) for part in (field.mo_energy, field.mo_occ)
    )
    for orbitals, levels, filling in zip(sets, energies, fillings, strict=True):
        labels = orbital_labels(field.mol, orbitals)[1] if field.mol.symmetry else None
        irreps, order = np.array(labels or [0] * len(levels)), np.arange(len(levels))
        shells = 3 * ranks(levels, _DEGENERATE) - filling.round()
        for shell in np.unique(shells):
            own = np.flatnonzero(shells == shell)
            order[own] = own[np.argsort(irreps[own], kind="stable")]
        kinds = np.column_stack([shells, irreps])[order]
        orbitals[...] = canonical_vectors(
            orbitals[:, order], np.unique(kinds, axis=0, return_inverse=True)[1]
        )
    field.mo_coeff = given
    return field


def reaction_field(field: Any) -> tuple[Any, float]:
    """Return a solvent's potential in the atomic basis, frozen at the SCF density, and a constant.

    With both added to the Hamiltonian, the SCF's determinant has the SCF's energy.
    """
    density = np.asarray(field.make_rdm1())
    potential = field.get_veff(dm=density).v_solvent
    constant = field.energy_elec(density)[0] - field.undo_solvent().energy_elec(density)[0]
    return potential, float(constant - (potential * density).sum())


def warn_if_unconverged(field: Any) -> None:
    """Warn of orbitals from an SCF that stopped early."""
    if not field.converged:
        warn(
            "The SCF did not converge, so its determinant may be a poor start and an active space "
            "may hold the wrong orbitals. Converge it first (raise max_cycle, or use .newton()) "
            "and pass the SCF object."
        )


@contextlib.contextmanager
def _solving() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, np.linalg.LinAlgError) as error:
        raise ValueError(
            f"The SCF failed ({error}). Check the geometry and its unit, the charge and the spin."
        ) from None


def _orthonormal(field: Any) -> bool:
    """PySCF finds point groups to a tolerance; within it, irreps are not quite orthogonal."""
    overlap = field.mo_coeff.T @ field.get_ovlp() @ field.mo_coeff
    return bool(np.abs(overlap - np.eye(len(overlap))).max() < 1e-10)


def with_group_of(mol: Any, irrep: Any) -> Any:
    """Return a molecule with its point group, or with the abelian subgroup that has ``irrep``."""
    if not mol.symmetry:
        mol = _with_symmetry(mol, abelian=False) or mol
    try:
        irrep_number(irrep, mol.groupname)
    except ValueError:
        subgroup = _ABELIAN_SUBGROUPS.get(mol.groupname)
        if subgroup is None or not _has_irrep(subgroup, irrep):
            raise
        return _with_symmetry(mol)
    return _with_symmetry(mol) if mol.groupname == "SO3" else mol


def _has_irrep(group: str, irrep: Any) -> bool:
    try:
        irrep_number(irrep, group)
    except ValueError:
        return False
    return True


def orbital_labels(mol: Any, orbitals: Any) -> tuple[str, tuple[int, ...] | None]:
    """Return the point group and each orbital's irrep, or no labels if the orbitals have none."""
    from pyscf import symm

    if not mol.natm:
        return "", None
    if (mol := mol if mol.symmetry else _with_symmetry(mol)) is None:
        return "C1", (0,) * orbitals.shape[1]
    try:
        labels = symm.label_orb_symm(mol, mol.irrep_id, mol.symm_orb, orbitals, tol=1e-7)
    except ValueError:
        return "", None
    return mol.groupname, tuple(labels.tolist())


def _with_symmetry(mol: Any, abelian: bool = True) -> Any:
    symmetric = mol.copy()
    try:
        symmetric.symmetry, symmetric.symmetry_subgroup = True, None
        symmetric._build_symmetry()
        if abelian and symmetric.groupname in _ABELIAN_SUBGROUPS:
            symmetric.symmetry_subgroup = _ABELIAN_SUBGROUPS[symmetric.groupname]
            symmetric._build_symmetry()
    except (RuntimeError, IndexError, AssertionError):
        # Detection gives up on some nearly symmetric geometries, and symmetry only saves time.
        return None
    return None if symmetric.groupname == "C1" else symmetric
