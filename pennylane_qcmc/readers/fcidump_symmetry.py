"""The state that an FCIDUMP file and the options ask for, by ORBSYM, ISYM and ``irrep``."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.chemistry.determinants import Occupations, determinant_start, low_determinant
from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.chemistry.low_states import LowStates
from pennylane_qcmc.chemistry.target import Target
from pennylane_qcmc.errors import warn
from pennylane_qcmc.readers.namelist import Namelist

#: Integrals above this many hartree must obey the labels.
_FORBIDDEN = 1e-5
#: Each group's irreps in the order of their numbers: from 1 as in Molpro, from 0 as in PySCF.
_IRREPS = {
    "D2H": ("AG B3U B2U B1G B1U B2G B3G AU", "AG B1G B2G B3G AU B1U B2U B3U"),
    "C2V": ("A1 B1 B2 A2", "A1 A2 B1 B2"),
    "C2H": ("AG AU BU BG", "AG BG AU BU"),
    "D2": ("A B3 B2 B1", "A B1 B2 B3"),
    "CS": ("A' A\"", "A' A\""),
    "C2": ("A B", "A B"),
    "CI": ("AG AU", "AG AU"),
}


def orbital_labels(header: Namelist, integrals: Integrals) -> list[int]:
    """Return ORBSYM, which may be empty."""
    n, listed = integrals.n_orbitals, header.integers("ORBSYM")
    if listed and len(listed) not in ((n,) if integrals.restricted else (n, 2 * n)):
        raise header.fault("ORBSYM", f"ORBSYM has {len(listed)} labels for {n} orbitals")
    return listed


def wanted_state(
    header: Namelist, integrals: Integrals, listed: list[int], options: dict[str, Any]
) -> tuple[Occupations, Target]:
    """Return a low determinant and the target. ISYM counts where it is more than a placeholder."""
    n, isym = integrals.n_orbitals, header.integer("ISYM", 0)
    whole = header.integers("ORBSYM")
    lowest, target = low_determinant(integrals), Target(options.get("multiplicity"))
    base = _first_label(integrals, listed, bases=(0,) if 0 in whole else (1, 0))
    own_spin = integrals.electrons[0] - integrals.electrons[1] == header.integer("MS2", 0)
    isym *= own_spin and "state" not in options
    if "irrep" in options:
        if base is None:
            raise header.fault("ORBSYM", "irrep needs an ORBSYM whose labels the integrals obey")
        wanted = _number(header, options["irrep"], base, max(whole)) - base
    elif base != 1:
        if isym > 1:
            raise header.fault(
                "ISYM",
                f"ISYM={isym} needs an ORBSYM from 1 to 8 that the integrals obey. Set irrep, or "
                "ignore to 'ISYM' for the lowest state of any symmetry.",
            )
        return lowest, target
    else:
        wanted = max(isym - 1, 0)
    irreps = np.reshape(listed, (n, -1)).T - base
    if integrals.restricted and irreps.any():
        target = replace(target, labels=tuple(irreps[0].tolist()), counted_from=base)
    is_asked = "irrep" in options or isym > 1
    try:
        chosen = low_determinant(integrals, irreps, wanted)
    except ValueError:
        if not is_asked:
            return lowest, target
        name = "irrep" if "irrep" in options else "ISYM"
        message = f"ORBSYM allows no low determinant with {name}={wanted + base}"
        raise header.fault("ISYM", message) from None
    if is_asked and target.labels is not None:
        any_spin = options.keys().isdisjoint(("irrep", "multiplicity"))
        target = replace(target, irrep=wanted, any_spin=any_spin)
    if is_asked:
        return lowest if target.labels and LowStates.applies(lowest) else chosen, target
    if isym == 1 and (chosen != lowest).any():
        bits = determinant_start(chosen).name.strip("|>")
        warn(
            f"{header.text.name} has ISYM=1, which several programs write whatever the state, and "
            "its lowest determinant has another symmetry. ISYM is not used; for the totally "
            f"symmetric state, set irrep to 1, or set state to {bits}."
        )
    return lowest, target


def _first_label(integrals: Integrals, listed: list[int], bases: tuple[int, ...]) -> int | None:
    """Return the totally symmetric label, 1 or 0, for which the integrals obey ORBSYM."""
    one, two = (np.abs(part) > _FORBIDDEN for part in integrals.by_spin())
    for base in bases:
        if not listed or not base <= min(listed) <= max(listed) < base + 8:
            continue
        labels = np.reshape(listed, (integrals.n_orbitals, -1)).T[[0, -1]].astype(np.int8) - base
        pairs = labels[:, :, None] ^ labels[:, None]
        products = pairs[[0, 0, 1]][..., None, None] ^ pairs[[0, 1, 1]][:, None, None]
        if not pairs[one].any() and not products[two].any():
            return base
    return None


def _number(header: Namelist, irrep: Any, base: int, highest: int) -> int:
    """Return the number of an irrep. A name will do if every group that may be meant agrees."""
    if not isinstance(irrep, str):
        if (number := checks.whole("irrep", irrep, at_least=base)) >= base + 8:
            raise ValueError(f"irrep must be from {base} to {base + 7}, as in ORBSYM, got {number}")
        return number
    name = irrep.strip().upper().replace("''", '"')
    declared = "".join(header.entries.get("PNTGRP", (0, []))[1]).strip("'\"")
    # D2 shares the names B1 and B2 with C2v, and is rare: it has to be declared.
    groups = [declared] if declared in _IRREPS else _IRREPS.keys() - {"D2"}
    orders = (_IRREPS[group][1 - base].split() for group in groups)
    found = {
        base + each.index(name) for each in orders if name in each and highest < base + len(each)
    }
    if len(found) != 1:
        raise ValueError(
            f"{header.text.name} does not tell which of its labels is irrep={irrep!r}. Give the "
            f"number as in ORBSYM, where {base} is totally symmetric."
        )
    return found.pop()
