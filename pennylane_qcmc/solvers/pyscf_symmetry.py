"""The point group, the orbitals' irreps and the state's, as PySCF hands them to a solver."""

from __future__ import annotations

import contextlib
import inspect
from typing import Any

import numpy as np

from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.chemistry.target import LINEAR_GROUPS, Target, irrep_number

#: Integrals between irreps that exceed this many hartree show that the labels are wrong.
_FORBIDDEN = 1e-3


def symmetry_of(solver: Any, keywords: dict[str, Any], integrals: Integrals) -> Target:
    """Return the target of a call of ``kernel``, but for its spin."""
    orbsym, wanted = (
        getattr(solver, name) if keywords.get(name) is None else keywords[name]
        for name in ("orbsym", "wfnsym")
    )
    if orbsym is None:
        if wanted is not None:
            raise ValueError(f"wfnsym={wanted!r} needs a molecule that is built with symmetry=True")
        return Target()
    labels = np.array(orbsym, int)
    _require_adapted(integrals, labels % 10)
    mol = solver.mol or _calling_molecule(solver)
    if mol is not None and mol.symmetry:
        group = mol.groupname
    elif hasattr(orbsym, "degen_mapping"):
        group = "Dooh" if (labels % 10).max() > 3 else "Coov"
    else:
        group = ""
    irrep = None if wanted is None else _irrep_in_any(wanted, group)
    return Target(irrep=irrep, labels=tuple(labels.tolist()), group=group)


def _calling_molecule(solver: Any) -> Any:
    """Return the molecule of the CASCI that is calling, if one is.

    PySCF gives its own solvers the molecule when it makes them, and passes it to no other. Yet
    B1 and B2 mean different things in different groups.
    """
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("pyscf.mcscf"):
            theirs = getattr(caller := frame.f_locals.get("self"), "fcisolver", None)
            if theirs is solver or any(solver is s for s in getattr(theirs, "fcisolvers", ())):
                return getattr(caller, "mol", None)
        frame = frame.f_back
    return None


def _irrep_in_any(name: Any, group: str) -> int:
    """Look an irrep up in the molecule's group, or in all if that is not known."""
    from pyscf import symm

    if group:
        return irrep_number(name, group, "wfnsym")
    numbers = set()
    for each in (*symm.param.IRREP_ID_TABLE, *LINEAR_GROUPS):
        with contextlib.suppress(ValueError):
            numbers.add(irrep_number(name, each))
    if len(numbers) != 1 or max(numbers) >= 10:
        raise ValueError(
            f"wfnsym={name!r} must name one irrep of the molecule's point group. Set "
            "mc.fcisolver.mol = mol, so that the group is known, and choose from mol.irrep_name."
        )
    return numbers.pop()


def _require_adapted(integrals: Integrals, irreps: np.ndarray) -> None:
    if len(irreps) == integrals.n_orbitals:
        pairs = irreps[:, None] ^ irreps
        one, two = (
            integrals.one_body[pairs != 0],
            integrals.two_body[pairs[..., None, None] != pairs],
        )
        if np.abs(np.append(one, two)).max(initial=0) < _FORBIDDEN:
            return
    raise ValueError(
        f"fcisolver.orbsym={irreps.tolist()} does not fit these orbitals. PySCF keeps it from an "
        "earlier run: set it to None after the orbitals were changed or reordered."
    )
