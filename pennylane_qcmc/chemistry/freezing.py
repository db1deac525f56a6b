"""An active space within bare integrals, whose orbitals may come in any order."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry.determinants import low_determinant
from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.chemistry.spaces import narrowed
from pennylane_qcmc.errors import warn

#: No mean field couples a full orbital to an empty one by so many hartree.
_FAR_FROM_CANONICAL = 0.15


def active_part(
    integrals: Integrals, active: Any, frozen_core: Any, multiplicity: Any
) -> tuple[Integrals, NDArray[np.intp]]:
    """Return the integrals of the space that ``molecule``'s options ask for, and its orbitals.

    The orbitals are ranked by their filling and energy in the lowest determinant. The active ones
    keep the order that they had.
    """
    if not integrals.restricted:
        raise ValueError("active and frozen_core need integrals over restricted orbitals")
    if isinstance(frozen_core, bool | np.bool_) and frozen_core:
        raise ValueError("Bare integrals name no atoms, so give frozen_core a number of orbitals")
    determinant = low_determinant(integrals)
    filling = determinant.sum(axis=0)
    frozen = 0 if isinstance(frozen_core, bool | np.bool_) else frozen_core
    space = narrowed(integrals.electrons, filling, active, frozen, multiplicity)
    fock = integrals.fock(determinant).mean(axis=0)
    order = np.lexsort((fock.diagonal().real.round(8), -filling))
    kept = np.sort(space.listed or order[space.n_core :][: space.n_orbitals])
    if np.abs(fock[filling == 2][:, filling == 0]).max(initial=0) > _FAR_FROM_CANONICAL:
        warn(
            "These orbitals are far from those of a mean field, as sites are, so an active space "
            "in them may be a poor one. Write the integrals in canonical or natural orbitals."
        )
    return replace(integrals.within(kept, determinant), electrons=space.electrons), kept
