"""A molecule along a path: its SCF solution, its active space and its state stay the same ones."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry import scf
from pennylane_qcmc.chemistry.molecule import Molecule, molecule

Array = NDArray[np.float64]

# A space continues another if each orbital of the one lies more in the other than outside it.
_CONTINUES = 0.5
# This much of the identity settles a linear molecule's turn about its axis, which atoms leave open.
_LEAST_TURN = 1e-6
# States whose classical energies are within so many hartree are partners in one level.
_DEGENERATE = 1e-4


def followed(
    problem: Molecule, before: Molecule | None, own_scf: bool
) -> tuple[Molecule, list[str]]:
    """Return the molecule that continues the one ``before``, and what a reader should know.

    That is ``problem`` itself, unless its SCF found another solution, orbitals have crossed the
    edge of its active space, or another state has come lowest. With ``own_scf`` the SCF may be run
    again. The orbitals of a CASCI or CASSCF object are never changed.
    """
    notes: list[str] = []
    if problem.orbitals is None or hasattr(problem.orbitals.system, "_scf"):
        return problem, notes
    if before is not None and _same_atoms(problem, before):
        if problem.integrals.restricted and before.integrals.restricted:
            problem, notes = _with_orbitals_of(problem, before, own_scf)
    else:
        before = None
    states = problem.sought_states
    earlier = before.sought_states if before and _same_labels(problem, before) else states
    kept = next(iter(earlier), None)
    if kept is None or states.keys() <= {kept}:
        return problem, notes
    assert problem.orbitals is not None
    problem = _rebuilt(problem, problem.orbitals.system, _active_columns(problem), kept)
    lowest, name = min(states, key=states.__getitem__), problem.target.irrep_name
    if lowest != kept and states[lowest] < problem.sought_states.get(kept, np.inf) - _DEGENERATE:
        notes.append(
            f"The {name(kept)} state is followed, though one of irrep {name(lowest)} seems to lie "
            "lower. Give irrep to choose."
        )
    return problem, notes


def _with_orbitals_of(
    problem: Molecule, before: Molecule, own_scf: bool
) -> tuple[Molecule, list[str]]:
    assert problem.orbitals is not None and before.orbitals is not None
    given, old = problem.orbitals.system, before.orbitals.system
    if hasattr(old, "_scf"):
        return problem, []
    carry, field, notes = _carrier(old.mol, given.mol), given, []
    occupied, active = carry @ old.mo_coeff[:, old.mo_occ > 0], carry @ before.orbitals.active[0]

    def resemblance(each: Any) -> float:
        return _least_weight(each.mo_coeff[:, each.mo_occ > 0], occupied, each)

    if own_scf and resemblance(given) < _CONTINUES:
        again = scf.quiet_copy(given)
        again.mo_coeff, again.mo_occ = carry @ old.mo_coeff, old.mo_occ
        with contextlib.suppress(ValueError):
            again = scf.converged(again)
            if again.converged and resemblance(again) > _CONTINUES:
                field = again
                notes.append("The SCF was run from the last point's, as its own finds another.")
    weights = ((field.mo_coeff.T @ field.get_ovlp() @ active) ** 2).sum(axis=1)
    fillings, order = old.mo_occ[_active_columns(before)], np.argsort(-weights, kind="stable")
    chosen = sorted(
        int(column)
        for filling in np.unique(fillings)
        for column in order[field.mo_occ[order] == filling][: (fillings == filling).sum()]
    )
    if len(chosen) < len(fillings) or (
        _least_weight(field.mo_coeff[:, chosen], active, field) < _CONTINUES
    ):
        note = (
            "No orbitals here continue the last point's active space, so the curve may jump. Take "
            "smaller steps, or a space that holds the orbitals which cross."
        )
        return problem, [note]
    if field is given and chosen == _active_columns(problem):
        return problem, []
    if chosen != _active_columns(problem):
        notes.append(f"Orbitals {chosen} are active, as they continue the last point's.")
    return _rebuilt(problem, field, chosen, problem.target.irrep), notes


def _rebuilt(problem: Molecule, field: Any, columns: list[int], irrep: int | None) -> Molecule:
    """Return the same kind of molecule in some orbitals of an SCF."""
    return molecule(
        field,
        active=(problem.integrals.electrons, columns),
        multiplicity=problem.target.multiplicity,
        irrep=irrep,
        state=None if problem.start_is_open else problem.start,
    )


def _active_columns(problem: Molecule) -> list[int]:
    """Return the places of the active orbitals among those of the SCF."""
    orbitals = problem.orbitals
    assert orbitals is not None
    shares = orbitals.active[0].T @ orbitals.overlap @ orbitals.system.mo_coeff
    return sorted(np.abs(shares).argmax(axis=1).tolist())


def _least_weight(space: Array, orbitals: Array, field: Any) -> float:
    """Return the least weight that a combination of ``orbitals`` has in a space."""
    return float(np.linalg.svd(space.T @ field.get_ovlp() @ orbitals, compute_uv=False).min() ** 2)


def _same_atoms(problem: Molecule, before: Molecule) -> bool:
    if problem.orbitals is None or before.orbitals is None or not problem.orbitals.mol.natm:
        return False
    return (
        problem.orbitals.mol.ao_labels() == before.orbitals.mol.ao_labels()
        and problem.orbitals.core.shape == before.orbitals.core.shape
        and problem.orbitals.active.shape == before.orbitals.active.shape
        and problem.integrals.electrons == before.integrals.electrons
    )


def _same_labels(problem: Molecule, before: Molecule) -> bool:
    """Say whether an irrep's label means the same at both points: the axes may have changed."""
    new, old, ours, theirs = problem.orbitals, before.orbitals, problem.target, before.target
    assert new is not None and old is not None
    if ours.labels is None or theirs.labels is None or ours.group != theirs.group:
        return False
    weights = (new.active[0].T @ new.overlap @ _carrier(old.mol, new.mol) @ old.active[0]) ** 2
    alike = np.equal.outer(ours.labels, theirs.labels)
    return bool(((weights * alike).sum(axis=0) >= _CONTINUES * weights.sum(axis=0)).all())


def _carrier(old: Any, new: Any) -> Array:
    """Return the matrix that takes orbitals along with the atoms, and keeps them orthonormal."""
    from pyscf import gto

    before, after = (mol.atom_coords() - mol.atom_coords().mean(axis=0) for mol in (old, new))
    left, _, right = np.linalg.svd(after.T @ before + _LEAST_TURN * np.eye(3))
    left[:, -1] *= np.linalg.det(left @ right)
    turn = gto.mole.ao_rotation_matrix(old, (left @ right).T)
    return _power_of_overlap(new, -0.5) @ turn @ _power_of_overlap(old, 0.5)


def _power_of_overlap(mol: Any, power: float) -> Array:
    sizes, vectors = np.linalg.eigh(mol.intor_symmetric("int1e_ovlp"))
    return (vectors * np.maximum(sizes, np.finfo(float).eps) ** power) @ vectors.T
