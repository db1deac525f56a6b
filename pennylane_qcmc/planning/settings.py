"""Readouts by name, for callers that do not yet hold a ``Readout``."""

from __future__ import annotations

from collections.abc import Sequence

from pennylane_qcmc.planning.readout import Readout
from pennylane_qcmc.problems.pauli import PauliSum


def as_readout(readout: Readout | str, observables: Sequence[PauliSum] = ()) -> Readout:
    """Return the readout itself, or the one of this name."""
    from pennylane_qcmc.readouts import named_readout

    if isinstance(readout, Readout):
        return readout
    return named_readout(readout or "commuting", observables)
