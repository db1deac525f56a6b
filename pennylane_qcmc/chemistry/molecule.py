"""The electronic ground-state problem of a molecule."""

from __future__ import annotations

import copy
from collections import Counter
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry import active_space, complex_fci, fci
from pennylane_qcmc.chemistry.active_space import Orbitals
from pennylane_qcmc.chemistry.determinants import (
    Occupations,
    determinant_start,
    is_ci_vector,
    low_determinant,
    read_electronic_state,
)
from pennylane_qcmc.chemistry.integrals import Integrals, require_state, require_tractable
from pennylane_qcmc.chemistry.jordan_wigner import electronic_terms
from pennylane_qcmc.chemistry.linear import momentum_of
from pennylane_qcmc.chemistry.low_states import LowStates, penalty_for, require_kind
from pennylane_qcmc.chemistry.scf import require_pyscf
from pennylane_qcmc.chemistry.spaces import choose_space, has_orbitals
from pennylane_qcmc.chemistry.target import LINEAR_GROUPS, Target
from pennylane_qcmc.problems.candidates import Candidate
from pennylane_qcmc.problems.means import mean_range
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem, require_moderate
from pennylane_qcmc.problems.start import Start

#: Two sets of orbitals give the same state if its sketches agree to this many hartree.
_AS_LOW = 1e-3
_AFTER_HYDROGEN = ("O", "S", "Se", "Te", "F", "Cl", "Br", "I")


class Molecule(Problem):
    """A problem of electrons in orbitals. Orbital p is on qubits 2p (up) and 2p + 1 (down).

    Build one with ``molecule`` or ``read``.

    Attributes:
        integrals: The Hamiltonian of the active space.
        hartree_fock: The energy of the reference determinant, whatever the start.
        orbitals: The PySCF molecule and its orbitals, or None if only integrals were given.
        target: The spin and irrep that were asked for, and the orbitals' irreps.
    """

    unit = "Ha"
    name = "Molecule"
    has_particles = True

    def __init__(
        self,
        integrals: Integrals,
        reference: Occupations,
        state: Any = None,
        orbitals: Orbitals | None = None,
        target: Target | None = None,
    ) -> None:
        self.integrals, self.orbitals, self.target = integrals, orbitals, target or Target()
        self._occupations = reference
        self.hartree_fock = float(integrals.determinant_energies(reference))
        self._reference = determinant_start(reference, None if orbitals is None else "Hartree-Fock")
        self.wires, self._blocks = tuple(range(2 * integrals.n_orbitals)), None
        parts = integrals.core_energy, integrals.one_body, integrals.two_body
        require_moderate(sum(float(np.abs(part).sum()) for part in parts))
        # Without a target, only a choice of symmetry explains a reference of mixed spin.
        searches = state is None and (target is not None or self._low.reference_is_wanted)
        self._default = self._default_start() if searches else None
        self._start = self._default or self._read_state(state)

    @cached_property
    def terms(self) -> PauliSum:  # type: ignore[override]
        """The Pauli words, made on first use: fifty orbitals have millions."""
        return electronic_terms(self.integrals)

    def require_state(self, limit: int) -> None:
        """Refuse at once if the determinants need more than ``limit`` bytes."""
        require_state(self.integrals.n_orbitals, self.integrals.electrons, limit)

    @classmethod
    def from_integrals(cls, integrals: Integrals, state: Any = None) -> Self:
        """Build from bare integrals, without PySCF. The reference is a low-energy determinant.

        >>> hopping, repulsion = -1 + np.eye(2), np.zeros((2, 2, 2, 2))
        >>> Molecule.from_integrals(Integrals(hopping, repulsion, 0.0, (1, 0)))
        <Molecule: 4 qubits, 4 terms, from |1000>>
        """
        require_tractable(integrals.n_orbitals, integrals.electrons)
        return cls(integrals, low_determinant(integrals), state)

    def starting_from(self, state: Any) -> Self:
        """Return the same molecule with another start, in any form that ``molecule`` takes."""
        other = super().starting_from(self._read_state(state))
        other._default = other._start if state is None and self._default else None
        return other

    def _read_state(self, state: Any) -> Start:
        if isinstance(state, Start):
            return state
        if state is None and self._default:
            return self._default
        return read_electronic_state(state, self.integrals, self._reference)

    def low_states(self, count: int = 1) -> LowStates:
        """Return classical sketches of the lowest states of the target's kind."""
        return LowStates(self.integrals, self._occupations, self.target, count)

    @property
    def has_low_states(self) -> bool:
        """Whether ``low_states`` can tell anything."""
        return LowStates.applies(self.integrals, self._occupations)

    @property
    def start_is_open(self) -> bool:
        """Whether a solver may choose the start."""
        return self._start is self._default

    @property
    def lies_within_sector(self) -> bool:
        """Whether lower states share every symmetry that circuits keep with the one asked for."""
        target = self.target
        turns = target.group in LINEAR_GROUPS and momentum_of(target.irrep or 0) > 1
        return self.start_is_open and bool(target.root or turns)

    def candidates(self, noiseless: bool) -> list[Candidate]:
        """Return a start for each state that may be the lowest of the target's kind, best first.

        A start that was given stands alone. Without noise, a filter can amplify what Trotter
        error brings in of a lower state of another spin, so a penalty lifts such states.
        """
        if not self.has_low_states:
            return [Candidate(self)]
        if not self.start_is_open:
            penalty = penalty_for(self.start, self.integrals) if noiseless else None
            caution = "" if noiseless else self._low.caution(self.start, self._reference)
            return [Candidate(self.penalised(penalty), caution=caution)]
        if (low := self._low).is_plain:
            return [Candidate(self)]
        candidates = []
        for sketch, start in low.ground_starts:
            problem = self.starting_from(start or self._reference)
            candidates.append(
                Candidate(
                    problem.penalised(low.penalty(sketch) if noiseless else None),
                    low.notes(sketch, start is not None),
                    low.term(sketch),
                    sketch.undercut(low.ground_starts[0][0]),
                    floor=low.floor(sketch),
                )
            )
        return candidates

    def penalised(self, penalty: PauliSum | None) -> Self:
        """Return the molecule with an operator added that vanishes on the wanted states."""
        if penalty is None:
            return self
        other = copy.copy(self)
        other.terms = PauliSum.concatenate([self.terms, penalty]).simplified()
        return other

    def fci(self) -> float:
        """Return PySCF's FCI energy in the same orbitals, for comparison.

        It is that of the multiplicity and irrep that were asked for. If neither was, it is the
        lowest of any spin with the electrons' projection.
        """
        require_pyscf("The FCI energy")
        require_state(self.integrals.n_orbitals, self.integrals.electrons)
        if self.target.is_specific and self.has_low_states:
            return fci.target_energy(self.low_states(self.target.root + 1))
        if not self.integrals.real_orbitals:
            return complex_fci.lowest_energy(self.integrals, self.target)
        return fci.lowest_energy(self.integrals)

    @cached_property
    def _low(self) -> LowStates:
        return self.low_states()

    def _default_start(self) -> Start:
        """Return the reference determinant, or if that is of another kind, a start that is not."""
        target, low = self.target, self._low
        if not self.has_low_states or low.reference_is_wanted:
            return self._reference
        if target.any_spin and target.irrep is not None and low.generator is None:
            irreps = np.array(target.labels) % 10
            return determinant_start(low_determinant(self.integrals, irreps, target.irrep % 10))
        return low.ground_starts[0][1] or self._reference

    @property
    def invariants(self) -> NDArray[np.float64]:
        """Numbers that tell molecules and starts apart, but not two choices of the same orbitals.

        Signs and degenerate orbitals vary between SCF runs, and the Pauli terms with them. These
        do not: the electron counts, the core energy, the start's energy, and the spectra of the
        one- and two-body integrals.
        """
        space = self.integrals
        one, two = space.by_spin()
        pairs = two.reshape(3, space.n_orbitals**2, -1)
        return np.concatenate(
            [
                [*space.electrons, space.core_energy, mean_range(self.terms, self.start)[1]],
                np.linalg.eigvalsh(one).ravel(),
                np.linalg.svd(pairs, compute_uv=False)[:, : space.n_orbitals].ravel(),
            ]
        )


def molecule(
    system: Any,
    *,
    active: Any = None,
    frozen_core: bool | int = False,
    multiplicity: int | None = None,
    irrep: str | int | None = None,
    state: Any = None,
) -> Molecule:
    """Return the electronic problem of a PySCF molecule, in hartree with nuclear repulsion.

    Args:
        system: A ``Mole``, for which RHF or ROHF is run; an RHF, ROHF or UHF object; or a CASCI
            or CASSCF object, which brings its active space and what its ``fcisolver`` was told.
            It is not changed.
        active: (electrons, orbitals) around the highest occupied orbital. The electrons may be
            (up, down), and the orbitals a list, counted from 0. A list alone, of any length but
            two, takes the electrons that its orbitals hold.
        frozen_core: True to keep the atoms' inner shells full, or a number of orbitals.
        multiplicity: 2S + 1. By default it is the least that the spin of ``system`` allows.
        irrep: The state's spatial symmetry, by PySCF's name. By default it is the lowest state's.
        state: ``"hartree-fock"``; ``"one-body"``, the ground state without the electrons'
            repulsion; a determinant, as bits or as (up orbitals, down orbitals) counted from the
            first active one; a dict of such determinants and their coefficients; or a PySCF CI
            vector in the orbitals of ``system``. By default a small selected CI chooses it.

    >>> from pyscf import gto
    >>> hydrogen = molecule(gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g"))
    >>> hydrogen
    <H2: 4 qubits, 14 terms, from Hartree-Fock>
    >>> round(hydrogen.hartree_fock, 6), round(hydrogen.fci(), 6)
    (-1.116759, -1.137284)
    """
    system = active_space.checked_system(system, multiplicity, irrep)
    space = choose_space(system, active, frozen_core, multiplicity)
    if is_ci_vector(state, space.n_orbitals, space.electrons) and not has_orbitals(system):
        raise ValueError(
            "state is a CI vector, whose signs belong to one set of orbitals, but system has none "
            "yet. Pass the SCF or CASCI object that the vector came from."
        )

    def in_orbitals_of(field: Any) -> Molecule:
        # The SCF drops orbitals if the basis is nearly dependent.
        space = choose_space(field, active, frozen_core, multiplicity)
        integrals, reference, orbitals = active_space.transform(field, space)
        target = active_space.target_of(field, orbitals, reference, multiplicity, irrep)
        return Molecule(integrals, reference, state, orbitals, target)

    fields = active_space.orbital_choices(system, state is None, needs_irreps=irrep is not None)
    problem = reduce(_better_started, map(in_orbitals_of, fields))
    if state is not None:
        require_kind(problem.start, problem.integrals, problem.target, multiplicity, irrep)
    problem.name = _formula(vars(system).get("mol", system)) or problem.name
    return problem


def _better_started(first: Molecule, second: Molecule) -> Molecule:
    """Keep the first orbitals unless the second give a far better start, and no higher a state."""
    ours, theirs = first.low_states(), second.low_states()
    if theirs.reference_weight < 2 * ours.reference_weight:
        return first
    return second if theirs.wanted[0].undercut(ours.wanted[0]) > -_AS_LOW else first


def _formula(mol: Any) -> str:
    """Return the formula as chemists write it, with the charge."""
    counts = Counter(mol.atom_pure_symbol(i) for i in range(mol.natm) if mol.atom_charge(i))
    rank = {"C": -2, "H": -1} if "C" in counts else {"H": 1, **dict.fromkeys(_AFTER_HYDROGEN, 2)}
    symbols = sorted(counts, key=lambda symbol: (rank.get(symbol, 0), symbol))
    formula = "".join(
        f"{symbol}{counts[symbol] if counts[symbol] > 1 else ''}" for symbol in symbols
    )
    return formula + ("+" if mol.charge > 0 else "-") * abs(int(mol.charge))
