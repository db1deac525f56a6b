"""Which electronic state is wanted: its spin, its spatial symmetry and its place among those."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pennylane_qcmc import checks

LINEAR_GROUPS = ("Dooh", "Coov")
_SPIN_NAMES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet")


@dataclass(frozen=True)
class Target:
    """The state that a molecule stands for.

    Attributes:
        multiplicity: 2S + 1 if it was asked for. The electrons then have the projection S.
        any_spin: Whether spins above the electrons' projection count too, as in PySCF's FCI.
        irrep: The state's label, if it was asked for.
        labels: Each active orbital's label, if known. Labels are PySCF's: the last digit is the
            irrep in the largest abelian subgroup, and those multiply by exclusive or.
        group: PySCF's name for the point group, if known.
        root: How many states of this kind lie below.
        counted_from: Without a group, the number that a file gives to the label 0.
    """

    multiplicity: int | None = None
    any_spin: bool = False
    irrep: int | None = None
    labels: tuple[int, ...] | None = None
    group: str = ""
    root: int = 0
    counted_from: int = 1

    @property
    def is_specific(self) -> bool:
        """Whether more was asked for than the lowest state."""
        return self.multiplicity is not None or self.irrep is not None or self.root > 0

    @property
    def description(self) -> str:
        """The kind of state in words. Run files keep them, so they must not change.

        >>> Target(multiplicity=3, irrep=1).description
        'the lowest triplet of irrep 2'
        """
        spin = "state of any spin" if self.any_spin else "state"
        spin = spin_name(self.multiplicity) if self.multiplicity else spin
        irrep = "" if self.irrep is None else f" of irrep {self.irrep_name(self.irrep)}"
        return f"the lowest {spin}{irrep}"

    def irrep_of(self, occupations: np.ndarray) -> int | None:
        """Return a determinant's irrep in the abelian subgroup, if the orbitals have labels."""
        if self.labels is None:
            return None
        return int(np.bitwise_xor.reduce(occupations * (np.array(self.labels) % 10), axis=None))

    def irrep_name(self, label: int | None) -> str:
        """Return the name of a label: PySCF's, or without a group the number in an FCIDUMP."""
        if label is None or not self.group:
            return "" if label is None else str(label + self.counted_from)
        from pyscf import symm

        return str(symm.irrep_id2name("D2h" if self.group == "SO3" else self.group, label))

    def told(self, solver: Any, electrons: tuple[int, int]) -> Target:
        """Return the target with the spin and root that a PySCF ``fcisolver`` has been given.

        Without ``fix_spin_``, PySCF counts states of every spin, and so do we.
        """
        multiplicity, root = fixed_multiplicity(solver, electrons), int(getattr(solver, "state", 0))
        return replace(self, multiplicity=multiplicity, any_spin=multiplicity is None, root=root)


def spin_name(multiplicity: int) -> str:
    """Return what chemists call a multiplicity.

    >>> spin_name(3)
    'triplet'
    """
    known = multiplicity <= len(_SPIN_NAMES)
    return _SPIN_NAMES[multiplicity - 1] if known else f"{multiplicity}-plet"


def high_spin(electrons: tuple[int, int], multiplicity: Any) -> tuple[int, int]:
    """Return as many electrons, with the largest spin projection that the multiplicity has.

    No state of lower spin has that projection, so none can be found by mistake.

    >>> high_spin((5, 5), 3)
    (6, 4)
    """
    unpaired, count = checks.whole("multiplicity", multiplicity) - 1, sum(electrons)
    if unpaired > count or (count - unpaired) % 2:
        raise ValueError(
            f"{count} electrons cannot have multiplicity={unpaired + 1}. It is 2S + 1: "
            f"{'an even' if count % 2 else 'an odd'} number up to {count + 1}."
        )
    more, fewer = (count + unpaired) // 2, (count - unpaired) // 2
    return (fewer, more) if electrons[0] < electrons[1] else (more, fewer)


def fixed_multiplicity(solver: Any, electrons: tuple[int, int]) -> int | None:
    """Return the multiplicity to which ``fix_spin_`` holds a PySCF solver, if it does."""
    least = abs(electrons[0] - electrons[1]) + 1
    if not getattr(solver, "ss_penalty", 0):
        return 1 if any("spin0" in kind.__module__ for kind in type(solver).__mro__) else None
    if solver.ss_value is None:
        return least
    multiplicity = np.sqrt(1 + 4 * checks.real("ss", solver.ss_value, at_least=0))
    nearest = round(multiplicity)
    if abs(multiplicity - nearest) > 1e-3 or nearest < least or (nearest - least) % 2:
        allowed = ", ".join(f"{((least + 2 * step) ** 2 - 1) / 4:g}" for step in range(3))
        raise ValueError(
            f"fix_spin_ was given ss={solver.ss_value!r}, but S(S + 1) of {electrons[0]} up and "
            f"{electrons[1]} down electrons is one of {allowed}, ..."
        )
    return nearest


def irrep_number(name: Any, group: str, option: str = "irrep") -> int:
    """Return PySCF's label for an irrep of ``group``, given by name or as that label.

    >>> irrep_number("b2", "C2v"), irrep_number("E2gx", "Dooh")
    (3, 10)
    """
    from pyscf import symm

    if not isinstance(name, str):
        label = checks.whole(option, name, at_least=0)
        with contextlib.suppress(KeyError, IndexError, RuntimeError):
            if symm.irrep_name2id(group, symm.irrep_id2name(group, label)) == label:
                return label
    else:
        spelled = name.strip().capitalize().replace("''", '"')
        # Either component of a linear molecule's degenerate level will do.
        for candidate in (spelled, spelled + "x"):
            with contextlib.suppress(KeyError, IndexError, ValueError, RuntimeError):
                label = int(symm.irrep_name2id(group, candidate))
                if symm.irrep_id2name(group, label).lower() == candidate.lower():
                    return label
            with contextlib.suppress(KeyError):
                return int(symm.param.IRREP_ID_TABLE["D2h" if group == "SO3" else group][candidate])
    labels = (0, 1, 2, 3, 10, 11) + (5, 4, 7, 6, 15, 14) * (group == "Dooh")
    names = (
        [*(symm.irrep_id2name(group, label) for label in labels), "..."]
        if group in LINEAR_GROUPS
        else symm.param.IRREP_ID_TABLE["D2h" if group == "SO3" else group]
    )
    raise ValueError(
        f"{option}={name!r} is not an irrep of {group}, the point group that PySCF uses for this "
        f"molecule. Choose from {', '.join(names)}."
    )
