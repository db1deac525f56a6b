"""The active space that ``molecule``'s options ask for, found before any SCF is run."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.chemistry.integrals import require_tractable
from pennylane_qcmc.chemistry.target import fixed_multiplicity, high_spin

_SEQUENCE = tuple | list | range | np.ndarray


@dataclass(frozen=True)
class Space:
    """The numbers of core orbitals, active orbitals and active (up, down) electrons.

    ``listed`` holds the active orbitals, if they are not simply those above the core.
    """

    n_core: int
    n_orbitals: int
    electrons: tuple[int, int]
    listed: tuple[int, ...] | None = None


def has_orbitals(system: Any) -> bool:
    """Say whether a PySCF object brings its own orbitals."""
    return vars(system).get("mo_coeff") is not None


def electrons_of(system: Any) -> tuple[int, int]:
    """Return all the up and down electrons of a ``Mole`` or an SCF object."""
    mol = vars(system).get("mol", system)
    try:
        up, down = vars(system).get("_nelec") or mol.nelec
    except (RuntimeError, AssertionError):
        raise ValueError(
            f"{mol.nelectron} electrons cannot have spin={mol.spin}, the number of up "
            "electrons less the number of down. Change the spin or the charge."
        ) from None
    return int(up), int(down)


def choose_space(system: Any, active: Any, frozen_core: Any, multiplicity: Any = None) -> Space:
    """Return the space that the options ask for, or refuse it."""
    from pyscf import mcscf

    is_flag = isinstance(frozen_core, bool | np.bool_)
    frozen = 0 if is_flag else frozen_core
    mol = vars(system).get("mol", system)
    if isinstance(system, mcscf.casci.CASBase):
        if active is not None or frozen_core:
            raise ValueError("A CASCI object has its own space: leave out active and frozen_core")
        if len(set(np.ravel(system.ncore))) > 1:
            raise ValueError(f"The core must be the same size in both spins, got {system.ncore}")
        up, down = np.add(system.nelecas, system.ncore).tolist()
        active = solver_electrons(system), system.ncas
        multiplicity = multiplicity or fixed_multiplicity(system.fcisolver, active[0])
    else:
        up, down = electrons_of(system)
    total = np.shape(system.mo_coeff)[-1] if has_orbitals(system) else mol.nao
    if min(up, down) < 0 or not 0 < max(up, down) <= total:
        raise ValueError(
            f"The charge and spin give {up} up and {down} down electrons, but there must be at "
            f"least one electron, and the basis has room for {total} of each spin"
        )
    if is_flag and frozen_core:
        from pyscf.data.elements import chemcore

        frozen = int(chemcore(mol))
    filling = vars(system).get("mo_occ")
    if filling is None or np.shape(filling)[-1] != total:
        filling = np.arange(total) < np.array([[up], [down]])
    return narrowed((up, down), np.atleast_2d(filling).sum(axis=0), active, frozen, multiplicity)


def narrowed(
    electrons: tuple[int, int], filling: Any, active: Any, frozen_core: Any, multiplicity: Any
) -> Space:
    """Return a space within orbitals that hold ``filling`` electrons each, or refuse it."""
    (up, down), total = electrons, len(filling)
    frozen = checks.whole("frozen_core", frozen_core, at_least=0)
    if frozen > min(up, down) or 2 * frozen == up + down:
        raise ValueError(
            f"frozen_core must leave an electron and freeze only full orbitals, but it freezes "
            f"{frozen} and there are {up} up and {down} down electrons"
        )
    space = Space(frozen, total - frozen, (up - frozen, down - frozen))
    if active is not None:
        space = _active_space(active, (up, down), filling, total)
        if (below := min(space.listed or [space.n_core])) < frozen:
            raise ValueError(
                f"active={active!r} leaves {below} core orbitals below it, but frozen_core asks "
                f"for {frozen}. Give one of the two."
            )
    if multiplicity is not None:
        space = replace(space, electrons=high_spin(space.electrons, multiplicity))
        if max(space.electrons) > space.n_orbitals:
            raise ValueError(
                f"multiplicity={multiplicity} needs {max(space.electrons)} electrons of one spin, "
                f"but there are only {space.n_orbitals} active orbitals"
            )
    require_tractable(space.n_orbitals, space.electrons)
    return space


def solver_electrons(cas: Any) -> tuple[int, int]:
    """Return the active electrons of each spin, on which ``fcisolver.spin`` has the last word."""
    from pyscf import fci

    up, down = fci.addons._unpack_nelec(cas.nelecas, getattr(cas.fcisolver, "spin", None))
    if up + down != sum(cas.nelecas) or min(up, down) < 0:
        raise ValueError(
            f"{sum(cas.nelecas)} active electrons cannot have fcisolver.spin={cas.fcisolver.spin}"
        )
    return int(up), int(down)


def _active_space(active: Any, electrons: tuple[int, int], filling: Any, total: int) -> Space:
    if not isinstance(active, _SEQUENCE) or not len(active):
        raise TypeError(
            f"active must be a pair (electrons, orbitals) or a list of orbitals, got {active!r}"
        )
    given, size = (None, active) if len(active) != 2 or isinstance(active, range) else active
    listed = _listed(size, total) if isinstance(size, _SEQUENCE) else None
    size = len(listed) if listed else checks.whole("The number of active orbitals", size)
    held = round(filling[list(listed)].sum()) if listed else None
    spins = _by_spin(given) if isinstance(given, _SEQUENCE) else None
    count = sum(spins) if spins else held if given is None else given
    count = checks.whole("The number of active electrons", count)
    up, down = electrons
    n_core, odd = divmod(up + down - count, 2)
    most = max(spins) if spins else max(up, down) - n_core
    unpaired_outside = listed and (np.delete(filling, listed).round() == 1).any()
    for broken, reason in (
        (n_core < 0, f"there are only {up + down} electrons"),
        (
            n_core > min(up, down) or unpaired_outside,
            f"it must hold all {abs(up - down)} unpaired electrons",
        ),
        (odd, f"of {up + down} electrons it leaves an odd number for the core, which is paired"),
        (listed and held != count, f"orbitals {listed}, counted from 0, hold {held} electrons"),
        (most > size, f"{most} electrons have the same spin"),
        (n_core + size > total, f"the basis has {total - n_core} orbitals above the core"),
    ):
        if broken:
            raise ValueError(
                f"The active space of {count} electrons in {size} orbitals is impossible: {reason}"
            )
    return Space(n_core, size, spins or (up - n_core, down - n_core), listed)


def _by_spin(given: Any) -> tuple[int, int]:
    if len(given) != 2:
        raise TypeError(f"The active electrons must be a number or (up, down), got {given!r}")
    up, down = (checks.whole("The number of active electrons", each, at_least=0) for each in given)
    return up, down


def _listed(orbitals: Any, total: int) -> tuple[int, ...]:
    listed = tuple(checks.whole("An active orbital", each, at_least=0) for each in orbitals)
    if not listed or len(set(listed)) < len(listed) or max(listed) >= total:
        raise ValueError(
            f"active must list distinct orbitals from 0 to {total - 1}, got {list(listed)}"
        )
    return listed
