"""The Hartree-Fock determinant of integrals over sites or localised orbitals, as a start.

There every single determinant may all but miss the ground state. The orbitals stay as they are,
so that qubits, observables and density matrices keep their meaning, and sites their few terms.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry.determinants import (
    Occupations,
    ci_start,
    slater_amplitudes,
)
from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.problems.start import Start, read_state

Matrix = NDArray[np.inexact]

#: A determinant that keeps this weight as its orbitals relax is as good a start, and far cheaper.
_GOOD_WEIGHT = 0.8
#: Descents from random orbitals, which leave the saddles that a lattice's symmetry makes.
_RANDOM_DESCENTS = 3
#: Energies that differ by less than this share of the largest integral are equal.
_EQUAL = 1e-7
#: Beyond this many determinants the start is known only by its gates.
_LISTED = 20_000_000
_NAME = "Hartree-Fock"


@dataclass(frozen=True, eq=False)
class Slater:
    """A determinant and its energy. Each spin fills the first columns of its ``orbitals``."""

    integrals: Integrals
    orbitals: Matrix
    energy: float

    def filled(self) -> list[Matrix]:
        """Return the occupied orbitals of each spin."""
        return [self.orbitals[spin, :, :k] for spin, k in enumerate(self.integrals.electrons)]

    def start(self) -> Start:
        """Return the state, with the Givens rotations that make it on a device."""
        n = self.integrals.n_orbitals
        if math.prod(math.comb(n, count) for count in self.integrals.electrons) > _LISTED:
            return replace(read_state(self._queue, range(2 * n)), name=_NAME)
        vector = np.outer(*map(slater_amplitudes, self.filled()))
        return replace(ci_start(vector, self.integrals, _NAME), gates=self._gates())

    def _gates(self) -> tuple[Any, ...]:
        import pennylane as qp

        with qp.QueuingManager.stop_recording():
            return tuple(qp.tape.make_qscript(self._queue)().operations)

    def _queue(self) -> None:
        import pennylane as qp
        from openfermion import slater_determinant_preparation_circuit

        for spin, count in enumerate(self.integrals.electrons):
            for orbital in range(count):
                qp.X(2 * orbital + spin)
        for spin, columns in enumerate(self.filled()):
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
) -> Slater | None:
    """Return the mean-field determinant, or None if ``reference`` is nearly one already.

    Restricted orbitals stay restricted, so the state has the lowest spin that its projection
    allows. With ``keep_symmetry`` the orbitals only relax from ``reference``.

    >>> dimer = Integrals(np.eye(2) - 1, np.zeros((2, 2, 2, 2)), 0.0, (1, 1))
    >>> round(better_determinant(dimer, np.array([[True, False]] * 2)).energy, 8)
    -2.0
    """
    n, sets = integrals.n_orbitals, 1 if integrals.restricted else 2
    filling = reference.sum(axis=0, keepdims=True) if integrals.restricted else 1 * reference
    if integrals.restricted and (filling == 1).sum() != np.ptp(integrals.electrons):
        # Electrons of opposite spin in different orbitals are no restricted mean field.
        return None
    given = np.array([np.eye(n)[:, order] for order in (-filling).argsort(kind="stable")])
    best = _relaxed(integrals, given)
    amplitudes = [np.linalg.det(c[rows]) for c, rows in zip(best.filled(), reference, strict=True)]
    if abs(np.prod(amplitudes)) ** 2 >= _GOOD_WEIGHT:
        return None
    if keep_symmetry:
        return best
    rng = np.random.default_rng(0)
    guesses = [np.linalg.eigh(integrals.by_spin()[0][:sets])[1]]
    guesses += [np.linalg.qr(rng.normal(size=given.shape))[0] for _ in range(_RANDOM_DESCENTS)]
    for guess in guesses:
        if (other := _relaxed(integrals, guess)).energy < best.energy - _EQUAL * _scale(integrals):
            best = other
    return best


def _scale(integrals: Integrals) -> float:
    return float(max(np.abs(integrals.one_body).max(), np.abs(integrals.two_body).max())) or 1.0


def _relaxed(integrals: Integrals, guess: Matrix) -> Slater:
    """Minimise the energy directly. SCF iterations swing between sites without settling."""
    import scipy.optimize

    one, two = integrals.by_spin()
    kind, scale = np.result_type(one, two), _scale(integrals)

    def energy(flat: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        # The columns span each spin's occupied space, and need not be orthonormal.
        both = np.broadcast_to(flat.view(kind).reshape(guess.shape), one.shape)
        columns = [both[spin, :, :count] for spin, count in enumerate(integrals.electrons)]
        duals = [c @ np.linalg.inv(c.conj().T @ c) for c in columns]
        up, down = (c @ dual.conj().T for c, dual in zip(columns, duals, strict=True))
        others = np.einsum("pqrs,sr->pq", two[1], down), np.einsum("pqrs,qp->rs", two[1], up)
        total, gradient = 0.0, np.zeros(guess.shape, kind)
        for spin, (density, dual) in enumerate(zip((up, down), duals, strict=True)):
            own = two[2 * spin]
            fock = one[spin] + others[spin] + np.einsum("pqrs,sr->pq", own, density)
            fock -= np.einsum("psrq,sr->pq", own, density)
            total += np.vdot(density, one[spin] + fock).real / 2
            force = fock @ dual
            gradient[spin % len(guess), :, : dual.shape[1]] += 2 * (force - density @ force)
        return total / scale, gradient.ravel().view(float) / scale

    options = {"maxiter": 1000, "ftol": 0, "gtol": 1e-8}
    flat = guess.astype(kind).ravel().view(float)
    found = scipy.optimize.minimize(energy, flat, jac=True, method="L-BFGS-B", options=options)
    orbitals = np.linalg.qr(found.x.view(kind).reshape(guess.shape))[0]
    total = float(found.fun * scale + integrals.core_energy)
    return Slater(integrals, np.broadcast_to(orbitals, one.shape), total)
