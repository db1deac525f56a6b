"""What a job measures, and whether two jobs measure the same thing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start

_ROUND_OFF, _SAME_MOLECULE = 1e-11, 1e-6
_START_ENERGY = 3  # Its place among a molecule's invariants.


@dataclass(frozen=True, eq=False)
class StoredProblem:
    """The Hamiltonian in its blocks, the start and the observables.

    Attributes:
        invariants: For a molecule, numbers that do not depend on the choice of orbitals.
        sought: The state that a solver chose the start for. It is empty if the start was given,
            and ``None`` if a file does not say.
    """

    blocks: Blocks
    start: Start
    observables: tuple[PauliSum, ...]
    invariants: NDArray[np.float64] | None
    unit: str
    sought: str | None = ""

    def same_terms(self, other: StoredProblem) -> bool:
        """Say whether the Hamiltonians agree to round-off, however each is split into blocks."""
        ours, theirs = self.blocks.terms, other.blocks.terms
        if ours.n_qubits != theirs.n_qubits:
            return False
        allowed = _ROUND_OFF * max(ours.one_norm, abs(ours.constant))
        same_constant = abs(ours.constant - theirs.constant) <= allowed
        return same_constant and self._distance(other) <= _ROUND_OFF * ours.one_norm

    def difference(
        self, other: StoredProblem, *, any_start: bool = False, any_signs: bool = False
    ) -> str | None:
        """Say what sets ``other`` apart, if anything does but the orbitals of one molecule.

        With ``any_start`` the start's energy may differ between two sets of orbitals, and with
        ``any_signs`` the observables may differ as far as the orbitals' signs change them.
        """
        if self.sought and other.sought and self.sought != other.sought:
            return f"another aim ({self.sought} in one, {other.sought} in the other)"
        if self.same_terms(other):
            if not self.start.matches(other.start):
                return "another start state"
            # Forces are differences of integrals, which magnify the round-off of an SCF.
            share = _ROUND_OFF if self.invariants is None else _SAME_MOLECULE
            same = _same(self.observables, other.observables, share)
            return None if same else "other observables"
        if self.invariants is None or other.invariants is None:
            return "another Hamiltonian"
        ours, theirs = (
            np.delete(each, _START_ENERGY) if any_start else each
            for each in (self.invariants, other.invariants)
        )
        if not _close(ours, theirs, _SAME_MOLECULE):
            return "another molecule, active space or start state"
        if self.start.bits != other.start.bits:
            return "another start state"
        if any_signs and _same(
            _unsigned(self.observables), _unsigned(other.observables), _SAME_MOLECULE
        ):
            return None
        feels_signs = any(_feels_signs(each).any() for each in self.observables)
        if _same(self.observables, other.observables, _SAME_MOLECULE) and (
            not feels_signs or self._distance(other) < _SAME_MOLECULE
        ):
            return None
        return (
            "the same molecule in other orbitals (their signs vary between SCF runs), which the "
            "observables depend on; build it from the same orbitals or FCIDUMP file each time"
        )

    def _distance(self, other: StoredProblem) -> float:
        """Return the largest difference between two coefficients of the Hamiltonians."""
        terms = other.blocks.terms
        negated = PauliSum(terms.x, terms.z, -terms.coefficients)
        rest = PauliSum.concatenate([self.blocks.terms, negated]).simplified()
        return float(np.abs(rest.coefficients).max(initial=0))


def _close(ours: np.ndarray, theirs: np.ndarray, tolerance: float) -> bool:
    return ours.shape == theirs.shape and bool((np.abs(ours - theirs) <= tolerance).all())


def _same(ours: Sequence[PauliSum], theirs: Sequence[PauliSum], share: float = _ROUND_OFF) -> bool:
    return len(ours) == len(theirs) and all(
        np.array_equal(a.x, b.x)
        and np.array_equal(a.z, b.z)
        and _close(a.coefficients, b.coefficients, share * a.one_norm)
        and abs(a.constant - b.constant) <= share * max(a.one_norm, abs(a.constant))
        for a, b in zip(ours, theirs, strict=True)
    )


def _feels_signs(observable: PauliSum) -> NDArray[np.bool_]:
    """An orbital's sign drops out of a word that flips both of its qubits or neither."""
    return (observable.x[:, ::2] != observable.x[:, 1::2]).any(axis=1)


def _unsigned(observables: Sequence[PauliSum]) -> list[PauliSum]:
    """Drop the sign of each coefficient that the orbitals' signs can change."""
    return [
        replace(o, coefficients=np.where(_feels_signs(o), abs(o.coefficients), o.coefficients))
        for o in observables
    ]
