"""Starts for a molecule's low states, and what has to be kept out of their way."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pennylane_qcmc.chemistry import selected_ci
from pennylane_qcmc.chemistry.ci_vectors import occupations_of, superposition
from pennylane_qcmc.chemistry.determinants import Occupations, determinant_start
from pennylane_qcmc.chemistry.frontier import MOST_ORBITALS, Frontier
from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.chemistry.linear import axial_generator, momentum_of
from pennylane_qcmc.chemistry.selected_ci import Sketch
from pennylane_qcmc.chemistry.slater_condon import Array, Determinants, SpinFree
from pennylane_qcmc.chemistry.target import LINEAR_GROUPS, Target, spin_name
from pennylane_qcmc.problems.means import mean_range
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start

#: One determinant costs no two-qubit gates, so the reference stays while it weighs this much.
_ENOUGH = 0.25
#: A sketch with more doubt, in hartree, is too rough to overrule it for anything less than a miss.
_ROUGH = 0.02
#: Otherwise a start takes configurations up to this weight, or this many determinants.
_GROUND_WEIGHT, _MOST_DETERMINANTS = 0.6, 24
_MOST_STARTS = 4
#: A state that could be lower by less than this many hartree is not worth a start.
_NEGLIGIBLE = 1e-4
#: An unwanted state within the first many hartree above a wanted one is lifted to the second.
_CLOSE, _LIFTED = 0.005, 0.1
#: A start may hold this much of another kind, as a rounded or iterated CI vector does.
_IMPURITY = 1e-4
#: A given start is poor below this share of the reference's weight. Longer ones are not compared.
_POOR, _MOST_COMPARED = 0.25, 10**6
#: A state is taken to lie no further below its sketch than this many times the doubt.
_DOUBTS = 3


@dataclass(frozen=True, eq=False)
class LowStates:
    """Classical sketches of the low states of restricted integrals, and what follows from them."""

    integrals: Integrals
    reference: Occupations
    target: Target
    count: int = 1

    @staticmethod
    def applies(integrals: Integrals, reference: Occupations) -> bool:
        """Say whether states can be sketched: in real, shared orbitals, few of them half full."""
        fits = integrals.real_orbitals and integrals.restricted
        return fits and (reference[0] ^ reference[1]).sum() < MOST_ORBITALS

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
        """The orbitals in which the states are sketched."""
        return Frontier.around(self.integrals, self.reference, self.target, self.generator)

    @cached_property
    def sketches(self) -> list[Sketch]:
        """The low states, wanted or not, by rising energy."""
        return selected_ci.low_states(self.frontier, self.target, self.count)

    @property
    def wanted(self) -> list[Sketch]:
        """The low states of the target's kind, at least one."""
        if not (wanted := [sketch for sketch in self.sketches if sketch.wanted]):
            raise ValueError(
                f"The active space has no low {self.description}. Check the irrep and the "
                "multiplicity, enlarge the space, or give the start as state."
            )
        return wanted

    @property
    def description(self) -> str:
        """The target's kind in words."""
        up, down = self.integrals.electrons
        spin = "" if self.target.any_spin else spin_name(abs(up - down) + 1) + " "
        irrep = self.target.irrep_name(self.target.irrep)
        return f"{spin}state{f' of irrep {irrep}' * bool(irrep)}"

    @cached_property
    def reference_is_wanted(self) -> bool:
        """Whether the reference determinant is purely of the target's kind."""
        target, (up, down) = self.target, self.reference
        if not (target.any_spin or (up <= down).all() or (up >= down).all()):
            return False
        if target.irrep is None:
            return True
        if target.irrep_of(self.reference) != target.irrep % 10:
            return False
        if self.generator is None:
            return True
        frontier = self.frontier
        members = frontier.configuration(int(frontier.origin[0]), 1)
        square = frontier.momentum_squared.diagonal(frontier.origin)[0]
        return members is not None and abs(square - momentum_of(target.irrep) ** 2) < 0.1

    @cached_property
    def is_plain(self) -> bool:
        """Whether the reference is wanted, and lies too far below the rest to need a sketch."""
        return self.reference_is_wanted and selected_ci.is_isolated(self.frontier)

    @property
    def reference_weight(self) -> float:
        """The reference determinant's weight in the lowest wanted state, roughly."""
        return 1.0 if self.is_plain else self.wanted[0].overlap(self.frontier.origin, np.ones(1))

    def leading(
        self, sketch: Sketch, weight: float, most: int = _MOST_DETERMINANTS
    ) -> tuple[Determinants, Array]:
        """Return a state's first configurations, normalised, with about this weight in it."""
        labels = self.frontier.configurations(sketch.determinants)
        owner = np.unique(labels, return_inverse=True)[1]
        weights = np.bincount(owner, sketch.amplitudes**2)
        order = (-weights.round(9)).argsort(kind="stable")
        present = np.abs(sketch.amplitudes) > 1e-7
        sizes = np.bincount(owner, present)[order].cumsum()
        more = (weights[order].cumsum()[:-1] < weight) & (sizes[1:] <= most)
        kept = present & np.isin(owner, order[: 1 + more.sum()])
        amplitudes = sketch.amplitudes[kept] / np.linalg.norm(sketch.amplitudes[kept])
        return sketch.determinants[kept], amplitudes * np.sign(amplitudes[0])

    def start(self, determinants: Determinants, amplitudes: Array) -> Start:
        """Return a superposition of the frontier's determinants as a start."""
        occupations = self.frontier.occupations(determinants)
        if len(occupations) == 1:
            return determinant_start(occupations[0])
        first = determinant_start(occupations[np.abs(amplitudes).round(9).argmax()]).name
        name = f"{first} and {len(amplitudes) - 1} more determinant{'s' * (len(amplitudes) > 2)}"
        return superposition(occupations, amplitudes, name).led_by_largest()

    @cached_property
    def ground_starts(self) -> list[tuple[Sketch, Start | None]]:
        """A start for each state that may be the lowest, best first. ``None`` is the reference."""
        lowest, origin = self.wanted[0], (self.frontier.origin, np.ones(1))
        rivals = [each for each in self.wanted[1:] if each.undercut(lowest) > _NEGLIGIBLE]

        def suits_reference(sketch: Sketch) -> bool:
            enough = _ENOUGH if sketch.doubt < _ROUGH else _ENOUGH / 4
            return self.reference_is_wanted and sketch.overlap(*origin) >= enough

        tied = [each for each in self.wanted if each.energy < lowest.energy + _NEGLIGIBLE]
        first = next(filter(suits_reference, [*tied, *rivals]), lowest)
        others = [each for each in (lowest, *rivals) if each.undercut(first) > _NEGLIGIBLE]
        chosen: list[tuple[Sketch, tuple[Determinants, Array]]] = []
        for sketch in (first, *others):
            if not any(sketch is old or sketch.overlap(*own) >= _ENOUGH for old, own in chosen):
                own = origin if suits_reference(sketch) else self.leading(sketch, _GROUND_WEIGHT)
                chosen.append((sketch, own))
        return [
            (sketch, None if np.array_equal(own[0], origin[0]) else self.start(*own))
            for sketch, own in chosen[:_MOST_STARTS]
        ]

    def penalty(self, sketch: Sketch) -> PauliSum | None:
        """Return an operator that is zero on wanted states and lifts those that could leak in.

        Trotter steps conserve neither S^2 nor Lz^2, and a filter amplifies whatever lies lower.
        With the spin projection at S, both S^2 - S(S + 1) and Lz^2 are never negative.
        """
        square = (sketch.multiplicity**2 - 1) / 4
        spin = momentum = 0.0
        for other in self.sketches:
            if other.sector != sketch.sector or other.wanted or other.undercut(sketch) < -_CLOSE:
                continue
            lift = sketch.energy + _LIFTED - other.energy
            if other.multiplicity > sketch.multiplicity and not self.target.any_spin:
                spin = max(spin, lift / ((other.multiplicity**2 - 1) / 4 - square))
            elif other.momentum > sketch.momentum == 0:
                momentum = max(momentum, lift / other.momentum**2)
        parts = []
        # Rounding keeps the Hamiltonian the same from run to run.
        if spin > 0:
            parts.append(_excess_spin(self.integrals).terms(float(f"{spin:.1g}")))
        if momentum > 0 and self.generator is not None:
            parts.append(SpinFree.momentum_squared(self.generator).terms(float(f"{momentum:.1g}")))
        return PauliSum.concatenate(parts) if parts else None

    def floor(self, sketch: Sketch) -> tuple[float, str] | None:
        """Return an energy that only an unwanted state of this one's sector can lie below."""
        own = [each for each in self.sketches if each.sector == sketch.sector]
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
        leading = occupations_of(bits)[np.abs(amplitudes).argmax()]
        both = np.append(self.frontier.origin, replace(self.frontier, reference=leading).origin)
        return len(set(self.frontier.sectors(both).tolist())) == 1

    def irrep_name(self, sketch: Sketch) -> str:
        """Return the name of a state's irrep, if the orbitals have labels."""
        return "" if self.target.labels is None else self.target.irrep_name(sketch.label)

    def term(self, sketch: Sketch) -> str:
        """Return a state's spin and irrep in words."""
        return f"{spin_name(sketch.multiplicity)} {self.irrep_name(sketch)}".strip()

    def notes(self, sketch: Sketch, replaces_reference: bool) -> tuple[str, ...]:
        """Return what a reader should know of a result that was started for this state."""
        notes = []
        if replaces_reference and self.reference_is_wanted:
            weight = sketch.overlap(self.frontier.origin, np.ones(1))
            notes.append(
                f"The mean-field determinant has a weight of about {weight:.2f} in the lowest "
                f"{self.description}, so another start was taken."
            )
        lowest = self.sketches[0]
        gap = sketch.energy - lowest.energy - sketch.doubt - lowest.doubt
        if not self.target.is_specific and not lowest.wanted and gap > _NEGLIGIBLE:
            notes.append(
                f"This is the lowest {self.description}. A {self.term(lowest)} seems to lie about "
                f"{sketch.energy - lowest.energy:.1g} lower: give "
                f"multiplicity={lowest.multiplicity} for it."
            )
        return tuple(notes)


def penalty_for(start: Start, integrals: Integrals) -> PauliSum | None:
    """Return the penalty that a given start needs, if it has the least spin of its projection."""
    if start.unknown:
        return None
    bits, amplitudes = start.rows()
    leading = occupations_of(bits)[np.abs(amplitudes).argmax()]
    low = LowStates(integrals, leading, Target())
    if not LowStates.applies(integrals, leading) or low.is_plain:
        return None
    sector = low.frontier.sectors(low.frontier.origin)[0]
    own = [sketch for sketch in low.sketches if sketch.wanted and sketch.sector == sector]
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


def _excess_spin(integrals: Integrals) -> SpinFree:
    """Return S^2 less the least value that the electrons' projection allows."""
    up, down = integrals.electrons
    square, spin = SpinFree.spin_squared(integrals.n_orbitals, up + down), abs(up - down) / 2
    return replace(square, constant=square.constant - spin * (spin + 1))


def _has_least_spin(start: Start, integrals: Integrals) -> bool:
    return mean_range(_excess_spin(integrals).terms(1.0), start)[1] < _IMPURITY
