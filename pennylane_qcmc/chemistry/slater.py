"""The Hartree-Fock determinant of integrals over sites or localised orbitals, as a start.

There every single determinant may all but miss the ground state. The orbitals stay as they are,
so that qubits, observables and density matrices keep their meaning, and sites their few terms.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry.determinants import (
    Occupations,
    ci_start,
    slater_amplitudes,
)
from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.chemistry.parities import symmetrised
from pennylane_qcmc.chemistry.target import Target
from pennylane_qcmc.classical.mean_field import MeanField
from pennylane_qcmc.problems.start import Start, read_state

Matrix = NDArray[Any]

#: A determinant that keeps this weight as its orbitals relax is as good a start, and far cheaper.
_GOOD_WEIGHT = 0.8
#: Beyond this many determinants the start is known only by its gates.
_LISTED = 20_000_000


def slater_start(filled: list[Matrix], integrals: Integrals, name: str) -> Start:
    """Return the determinant of each spin's columns, with the Givens rotations that make it."""
    import pennylane as qp

    n, queue = integrals.n_orbitals, partial(_queue, filled)
    if math.prod(math.comb(n, count) for count in integrals.electrons) > _LISTED:
        return replace(read_state(queue, range(2 * n)), name=name)
    with qp.QueuingManager.stop_recording():
        gates = tuple(qp.tape.make_qscript(queue)().operations)
    return replace(
        ci_start(np.outer(*map(slater_amplitudes, filled)), integrals, name), gates=gates
    )


def _queue(filled: list[Matrix]) -> None:
    import pennylane as qp
    from openfermion import slater_determinant_preparation_circuit

    for spin, columns in enumerate(filled):
        for orbital in range(columns.shape[1]):
            qp.X(2 * orbital + spin)
    for spin, columns in enumerate(filled):
        layers = slater_determinant_preparation_circuit(columns.T) if columns.size else []
        for low, high, angle, phase in (rotation for layer in layers for rotation in layer):
            # An electron that hops passes the qubit of the other spin, and takes its sign.
            first, between, second = 2 * low + spin, 2 * low + spin + 1, 2 * high + spin
            qp.CZ([between, second])
            qp.SingleExcitation(2 * angle, [first, second])
            qp.CZ([between, second])
            if phase:
                qp.PhaseShift(phase, second)


def better_determinant(
    integrals: Integrals, reference: Occupations, *, keep_symmetry: bool = False
) -> MeanField | None:
    """Return the mean-field determinant, or None if ``reference`` is nearly one already.

    Restricted orbitals stay restricted, so the state has the lowest spin that its projection
    allows. With ``keep_symmetry`` the orbitals only relax from ``reference``.

    >>> dimer = Integrals(np.eye(2) - 1, np.zeros((2, 2, 2, 2)), 0.0, (1, 1))
    >>> round(better_determinant(dimer, np.array([[True, False]] * 2)).energy, 8)
    -2.0
    """
    n = integrals.n_orbitals
    filling = reference.sum(axis=0, keepdims=True) if integrals.restricted else 1 * reference
    if integrals.restricted and (filling == 1).sum() != np.ptp(integrals.electrons):
        # Electrons of opposite spin in different orbitals are no restricted mean field.
        return None
    given = np.array([np.eye(n)[:, order] for order in (-filling).argsort(kind="stable")])
    best = MeanField.relaxed(*integrals.by_spin(), integrals.electrons, given)
    amplitudes = [np.linalg.det(c[rows]) for c, rows in zip(best.filled(), reference, strict=True)]
    if abs(np.prod(amplitudes)) ** 2 >= _GOOD_WEIGHT:
        return None
    return best if keep_symmetry else best.lowest()


def in_canonical_orbitals(
    integrals: Integrals, mean_field: MeanField, target: Target
) -> tuple[Integrals, Occupations, Target, Matrix]:
    """Return the integrals, determinant and target in a mean field's orbitals, and those."""
    n = integrals.n_orbitals
    labels = np.array(target.labels or [0] * n)
    rotations = mean_field.canonical_orbitals(labels)
    if target.labels is not None:
        target = replace(target, labels=tuple(labels[np.abs(rotations[0]).argmax(axis=0)].tolist()))
    reference = np.arange(n) < np.array(integrals.electrons)[:, None]
    return symmetrised(integrals.in_orbitals(rotations)), reference, target, rotations
