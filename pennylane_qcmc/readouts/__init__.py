"""The kinds of readout. A new one is a file here and an entry in ``KINDS``."""

from __future__ import annotations

from collections.abc import Sequence

from pennylane_qcmc.planning.readout import Readout
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.readouts.amplitudes import Amplitudes
from pennylane_qcmc.readouts.density_frames import DensityFrames
from pennylane_qcmc.readouts.fragments import Fragments
from pennylane_qcmc.readouts.pauli_groups import PauliGroups, SingleTerms, Whole
from pennylane_qcmc.readouts.unitaries import Unitaries

KINDS: tuple[type[Readout], ...] = (
    Amplitudes,
    DensityFrames,
    Fragments,
    PauliGroups,
    SingleTerms,
    Unitaries,
    Whole,
)


def named_readout(name: str, observables: Sequence[PauliSum]) -> Readout:
    """Return a readout that needs no model of the state.

    Run files of format 1 hold only these names, so what each one means may never change.
    """
    if name in ("commuting", "qubit-wise"):
        return PauliGroups.by_insertion(observables, qubit_wise=name == "qubit-wise")
    return {"terms": SingleTerms(), "ancilla-free": Unitaries(), "whole": Whole()}[name]
