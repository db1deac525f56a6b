"""Starts for a molecule's low states, and what has to be kept out of their way."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pennylane_qcmc.chemistry.ci_roots import CIRoot, is_isolated, low_roots
from pennylane_qcmc.chemistry.ci_vectors import interleaving_signs, occupations_of, superposition
from pennylane_qcmc.chemistry.determinants import (
    Occupations,
    ci_start,
    determinant_start,
    slater_amplitudes,
)
from pennylane_qcmc.chemistry.frontier import MOST_ORBITALS, Array, Determinants, Frontier
from pennylane_qcmc.chemistry.integrals import Integrals, require_state
from pennylane_qcmc.chemistry.jordan_wigner import excess_spin
from pennylane_qcmc.chemistry.linear import axial_generator, momentum_of, momentum_squared
from pennylane_qcmc.chemistry.target import LINEAR_GROUPS, Target, spin_name
from pennylane_qcmc.classical.couplings import diagonal
from pennylane_qcmc.classical.ties import largest_first, size_ranks
from pennylane_qcmc.problems.means import mean_range
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start

#: A start with this weight in a state leads to it.
_ENOUGH = 0.25
#: A root with more doubt, in hartree, is too rough to overrule the reference for less than a miss.
_ROUGH = 0.02
#: A start takes configurations up to this weight, at which shots exceed their least by a third.
#: Hartree-Fock alone has more in most molecules at their equilibrium.
_GROUND_WEIGHT = 0.875
#: Where gates are limited, a few spent on the start do more than in the filter. It is then brought
#: up to the weight that Hartree-Fock has in water, and the rest is still left to the circuits.
_SHALLOW_WEIGHT = 0.97
#: Equal configurations come together, and may overshoot that. They are left out beyond this.
_NEARLY_WHOLE = 0.995
#: So many determinants couple the spins of three broken bonds, in about a hundred gates.
_MOST_DETERMINANTS = 48
_MOST_STARTS = 4
#: A state that could be lower by less than this many hartree is not worth a start.
_NEGLIGIBLE = 1e-4
#: An unwanted state counts if it lies within this many hartree above a wanted one.
_CLOSE = 0.005
#: It is then lifted to so many hartree above.
_LIFTED = 0.1
#: A start may hold this much of another kind, as a rounded or iterated CI vector does.
_IMPURITY = 1e-4
#: A given start is poor below this share of the reference's weight.
_POOR = 0.25
#: Comparing a start of more amplitudes would take seconds.
_MOST_COMPARED = 10**6
#: A state is taken to lie no further below its root than this many times the doubt.
_DOUBTS = 3


@dataclass(frozen=True, eq=False)
class LowStates:
    """The roots of a small selected CI, and what follows from them.

    Attributes:
        rotations: The orbitals of ``integrals`` as columns in those of the qubits, if they differ.
        shallow: Whether the ground state's start is for circuits of limited depth.
    """

    integrals: Integrals
    reference: Occupations
    target: Target
    count: int = 1
    rotations: Array | None = None
    shallow: bool = False

    @staticmethod
    def applies(reference: Occupations) -> bool:
        """Say whether the half-filled orbitals leave room for others in the frontier."""
        return bool((reference[0] ^ reference[1]).sum() < MOST_ORBITALS)

    @cached_property
    def generator(self) -> Array | None:
        """The rotation about a linear molecule's axis, if the orbitals are adapted to it."""
        target = self.target
        if target.group not in LINEAR_GROUPS or target.labels is None:
            return None
        generator = axial_generator(self.integrals, target.labels)
        if generator is None and momentum_of(target.irrep or 0) > 1:
            raise ValueError(
                f"The irrep {target.irrep_name(target.irrep)} needs an active space with both "
                "orbitals of each degenerate pair. Change it, or choose an irrep of the subgroup "
                "with symmetry_subgroup='D2h' or 'C2v'."
            )
        return generator

    @cached_property
    def frontier(self) -> Frontier:
        """The orbitals in which the roots are sought."""
        return Frontier.around(self.integrals, self.reference, self.target, self.generator)

    @cached_property
    def roots(self) -> list[CIRoot]:
        """The low states, wanted or not, by rising energy."""
        return low_roots(self.frontier, self.target, self.count)

    @property
    def wanted(self) -> list[CIRoot]:
        """The low states of the target's kind, at least one."""
        if not (wanted := [root for root in self.roots if root.wanted]):
            raise ValueError(
                f"The active space has no low {self.description}. Check the irrep and the "
                "multiplicity, enlarge the space, or give the start as state."
            )
        return wanted

    @property
    def description(self) -> str:
        """The target's kind in words."""
        up, down = self.integrals.electrons
        spin = "" if self._any_spin else spin_name(abs(up - down) + 1) + " "
        irrep = self.target.irrep_name(self.target.irrep)
        return f"{spin}state{f' of irrep {irrep}' * bool(irrep)}"

    @property
    def _any_spin(self) -> bool:
        return self.target.any_spin or not self.integrals.restricted

    @cached_property
    def reference_is_wanted(self) -> bool:
        """Whether the reference determinant is purely of the target's kind."""
        target, (up, down) = self.target, self.reference
        if not (self._any_spin or (up <= down).all() or (up >= down).all()):
            return False
        if target.irrep is None:
            return True
        if target.irrep_of(self.reference) != target.irrep % 10:
            return False
        if self.generator is None:
            return True
        frontier = self.frontier
        members = frontier.configuration(int(frontier.origin[0]), 1)
        operator = frontier.momentum_squared
        square = diagonal(operator, frontier.bits(frontier.origin))[0] + operator.constant
        return members is not None and abs(square - momentum_of(target.irrep) ** 2) < 0.1

    @cached_property
    def is_plain(self) -> bool:
        """Whether the reference is wanted, and lies too far below the rest to need the CI."""
        return not self.shallow and self.reference_is_wanted and is_isolated(self.frontier)

    def leading(
        self, root: CIRoot, weight: float, most: int = _MOST_DETERMINANTS
    ) -> tuple[Determinants, Array]:
        """Return a state's first configurations, normalised, with about this weight in it.

        Equal configurations are taken together where they fit, which keeps the symmetry.
        """
        present = np.abs(root.amplitudes) > _IMPURITY**2
        determinants, amplitudes = root.determinants[present], root.amplitudes[present]
        owner = np.unique(self.frontier.configurations(determinants), return_inverse=True)[1]
        weights = np.bincount(owner, np.abs(amplitudes) ** 2).astype(float)
        order, levels = largest_first(weights), size_ranks(weights)
        last = order[(weights[order].cumsum()[:-1] < weight).sum()]
        fits = np.bincount(owner)[order].cumsum() <= most
        if not fits.all():
            fits &= levels[order] < max(1, levels[order[fits.sum()]])
        kept = np.isin(owner, order[: max(1, (fits & (levels[order] <= levels[last])).sum())])
        phase = abs(amplitudes[kept][0]) / amplitudes[kept][0]
        return determinants[kept], amplitudes[kept] * phase / np.linalg.norm(amplitudes[kept])

    def start(self, determinants: Determinants, amplitudes: Array) -> Start:
        """Return a superposition of the frontier's determinants as a start."""
        occupations = self.frontier.occupations(determinants)
        if self.rotations is not None:
            return self._turned_back(occupations, amplitudes, self.rotations)
        if len(occupations) == 1:
            return determinant_start(occupations[0])
        first = determinant_start(occupations[largest_first(np.abs(amplitudes))[0]]).name
        name = f"{first} and {len(amplitudes) - 1} more determinant{'s' * (len(amplitudes) > 2)}"
        return superposition(occupations, amplitudes, name).led_by_largest()

    def _turned_back(self, occupations: Occupations, amplitudes: Array, rotations: Array) -> Start:
        require_state(self.integrals.n_orbitals, self.integrals.electrons)
        amplitudes = amplitudes * interleaving_signs(occupations)
        up, down = (
            np.array([slater_amplitudes(rotation[:, filled]) for filled in spin])
            for rotation, spin in zip(rotations[[0, -1]], occupations.swapaxes(0, 1), strict=True)
        )
        name = f"{len(amplitudes)} determinant{'s' * (len(amplitudes) > 1)} of canonical orbitals"
        return ci_start(up.T * amplitudes @ down, self.integrals, name)

    def suits_reference(self, root: CIRoot) -> bool:
        """Say whether the reference determinant alone would lead to a state."""
        weight = root.overlap(self.frontier.origin, np.ones(1))
        return self.reference_is_wanted and weight >= _ENOUGH / (1 if root.doubt < _ROUGH else 4)

    @cached_property
    def ground_starts(self) -> list[tuple[CIRoot, Start | None]]:
        """A start for each state that may be the lowest, best first. ``None`` is the reference."""
        lowest = self.wanted[0]
        rivals = [each for each in self.wanted[1:] if each.undercut(lowest) > _NEGLIGIBLE]
        tied = [each for each in self.wanted if each.energy < lowest.energy + _NEGLIGIBLE]
        first = next(filter(self.suits_reference, [*tied, *rivals]), lowest)
        others = [each for each in (lowest, *rivals) if each.undercut(first) > _NEGLIGIBLE]
        chosen: list[tuple[CIRoot, tuple[Determinants, Array]]] = []
        for root in (first, *others):
            if not any(root is old or root.overlap(*own) >= _ENOUGH for old, own in chosen):
                chosen.append((root, self._part_of(root, self.shallow and root is first)))
        return [
            (root, None if np.array_equal(own[0], self.frontier.origin) else self.start(*own))
            for root, own in chosen[:_MOST_STARTS]
        ]

    def _part_of(self, root: CIRoot, shallow: bool) -> tuple[Determinants, Array]:
        """Return the determinants and the amplitudes with which to start for a ground state."""
        own = self.leading(root, _SHALLOW_WEIGHT if shallow else _GROUND_WEIGHT)
        weight, is_turned = root.overlap(*own), self.rotations is not None
        # A whole root would be a classical answer, with nothing left for circuits. And in other
        # orbitals than the qubits', only one determinant has a short circuit.
        if shallow and (weight > _NEARLY_WHOLE or is_turned):
            return self._part_of(root, False)
        if (weight > 1 - _IMPURITY**2 or is_turned) and self.suits_reference(root):
            return self.frontier.origin, np.ones(1)
        return own

    def penalty(self, root: CIRoot) -> PauliSum | None:
        """Return an operator that is zero on wanted states and lifts those that could leak in.

        Trotter steps conserve neither S^2 nor Lz^2, and a filter amplifies whatever lies lower.
        With the spin projection at S, both S^2 - S(S + 1) and Lz^2 are never negative.
        """
        square = (root.multiplicity**2 - 1) / 4
        spin = momentum = 0.0
        for other in self.roots:
            if other.sector != root.sector or other.wanted or other.undercut(root) < -_CLOSE:
                continue
            lift = root.energy + _LIFTED - other.energy
            if other.multiplicity > root.multiplicity and not self.target.any_spin:
                spin = max(spin, lift / ((other.multiplicity**2 - 1) / 4 - square))
            elif other.momentum > root.momentum == 0:
                momentum = max(momentum, lift / other.momentum**2)
        parts = []
        # Rounding keeps the Hamiltonian the same from run to run.
        if spin > 0:
            parts.append(excess_spin(self.integrals, float(f"{spin:.1g}")))
        if momentum > 0 and self.generator is not None:
            parts.append(momentum_squared(self.generator, float(f"{momentum:.1g}")))
        return PauliSum.concatenate(parts) if parts else None

    def floor(self, root: CIRoot) -> tuple[float, str] | None:
        """Return an energy that only an unwanted state of this one's sector can lie below."""
        own = [each for each in self.roots if each.sector == root.sector]
        floor = min(each.energy - _DOUBTS * each.doubt for each in own if each.wanted) - _NEGLIGIBLE
        return None if own[0].wanted else (floor, self.term(own[0]))

    def caution(self, start: Start, reference: Start) -> str:
        """Say so if a given start has far less of the lowest state than the reference has.

        One of another symmetry is taken to be meant for another state.
        """
        comparable = not start.unknown and start.size <= _MOST_COMPARED
        if self.target.root or not (comparable and self.reference_is_wanted):
            return ""
        guide = reference if self.is_plain else self.start(*self.leading(self.wanted[0], 0.99, 300))
        ours, theirs = (abs(each.overlap(guide)) ** 2 for each in (start, reference))
        if ours > _POOR * theirs:
            return ""
        if ours < _IMPURITY and not self._shares_a_sector(start):
            return ""
        return (
            f"The start has a weight of about {ours:.2f} in the lowest {self.description}, where "
            f"the mean-field determinant has {theirs:.2f}. Shots grow as 1 / weight^2, and a "
            "higher state may be found instead. Unless that is meant, leave state out."
        )

    def _shares_a_sector(self, start: Start) -> bool:
        """Say whether a start's largest determinant has the symmetry of the reference."""
        bits, amplitudes = start.rows()
        leading = occupations_of(bits)[largest_first(np.abs(amplitudes))[0]]
        both = np.append(self.frontier.origin, replace(self.frontier, reference=leading).origin)
        return len(set(self.frontier.sectors(both).tolist())) == 1

    def irrep_name(self, root: CIRoot) -> str:
        """Return the name of a state's irrep, if the orbitals have labels."""
        return "" if self.target.labels is None else self.target.irrep_name(root.label)

    def term(self, root: CIRoot) -> str:
        """Return a state's spin and irrep in words."""
        spin = spin_name(root.multiplicity) if self.integrals.restricted else "state"
        return f"{spin} {self.irrep_name(root)}".strip()

    def notes(self, root: CIRoot, replaces_reference: bool) -> tuple[str, ...]:
        """Return what a reader should know of a result that was started for this state."""
        notes = []
        if replaces_reference and self.reference_is_wanted:
            weight = root.overlap(self.frontier.origin, np.ones(1))
            notes.append(
                f"The mean-field determinant has a weight of about {weight:.2f} in the lowest "
                f"{self.description}, so a start was sought among other determinants too."
            )
        lowest = self.roots[0]
        gap = root.energy - lowest.energy - root.doubt - lowest.doubt
        if not self.target.is_specific and not lowest.wanted and gap > _NEGLIGIBLE:
            notes.append(
                f"This is the lowest {self.description}. A {self.term(lowest)} seems to lie about "
                f"{root.energy - lowest.energy:.1g} lower: give "
                f"multiplicity={lowest.multiplicity} for it."
            )
        return tuple(notes)


def penalty_for(start: Start, integrals: Integrals) -> PauliSum | None:
    """Return the penalty that a given start needs, if it has the least spin of its projection."""
    if start.unknown:
        return None
    bits, amplitudes = start.rows()
    leading = occupations_of(bits)[largest_first(np.abs(amplitudes))[0]]
    low = LowStates(integrals, leading, Target())
    if not (integrals.restricted and LowStates.applies(leading)) or low.is_plain:
        return None
    sector = low.frontier.sectors(low.frontier.origin)[0]
    own = [root for root in low.roots if root.wanted and root.sector == sector]
    penalty = low.penalty(own[0]) if own else None
    return penalty if penalty is not None and _has_least_spin(start, integrals) else None


def require_kind(
    start: Start, integrals: Integrals, target: Target, multiplicity: object, irrep: object
) -> None:
    """Refuse a given start that contradicts the multiplicity or the irrep given with it."""
    if start.unknown:
        return
    if multiplicity is not None and integrals.restricted and not _has_least_spin(start, integrals):
        raise ValueError(
            f"state holds spins above multiplicity={multiplicity}. Leave it out, or give a dict "
            "of determinants of pure spin, such as {((0,), (1,)): 1, ((1,), (0,)): 1}."
        )
    if irrep is not None and target.irrep is not None:
        bits, amplitudes = start.rows()
        for determinant in occupations_of(bits[np.abs(amplitudes) > _IMPURITY]):
            if (found := target.irrep_of(determinant)) != target.irrep % 10:
                raise ValueError(
                    f"state has a determinant of irrep {target.irrep_name(found)}, but "
                    f"irrep={irrep!r}. Leave one of the two out."
                )


def _has_least_spin(start: Start, integrals: Integrals) -> bool:
    return mean_range(excess_spin(integrals), start)[1] < _IMPURITY
