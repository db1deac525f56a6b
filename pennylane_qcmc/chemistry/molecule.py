"""The electronic ground-state problem of a molecule."""

from __future__ import annotations

import copy
from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry import active_space, complex_fci, fci
from pennylane_qcmc.chemistry.active_space import Orbitals
from pennylane_qcmc.chemistry.determinants import (
    Occupations,
    determinant_start,
    is_ci_vector,
    is_ffsim_circuit,
    low_determinant,
    read_electronic_state,
)
from pennylane_qcmc.chemistry.imported_states import (
    has_own_orbitals,
    imported_start,
    is_pyscf_state,
)
from pennylane_qcmc.chemistry.integrals import Integrals, require_state, require_tractable
from pennylane_qcmc.chemistry.jordan_wigner import electronic_terms
from pennylane_qcmc.chemistry.linear import momentum_of
from pennylane_qcmc.chemistry.low_states import LowStates, penalty_for, require_kind
from pennylane_qcmc.chemistry.scf import require_pyscf
from pennylane_qcmc.chemistry.slater import better_determinant, in_canonical_orbitals, slater_start
from pennylane_qcmc.chemistry.spaces import choose_space, has_orbitals
from pennylane_qcmc.chemistry.target import LINEAR_GROUPS, Target
from pennylane_qcmc.classical.mean_field import MeanField
from pennylane_qcmc.problems.candidates import Candidate
from pennylane_qcmc.problems.means import mean_range
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem, require_moderate
from pennylane_qcmc.problems.start import Start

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
        mean_field: MeanField | None = None,
    ) -> None:
        self.integrals, self.orbitals, self.target = integrals, orbitals, target or Target()
        self._occupations, self._mean_field = reference, mean_field
        self.wires, self._blocks = tuple(range(2 * integrals.n_orbitals)), None
        parts = integrals.core_energy, integrals.one_body, integrals.two_body
        require_moderate(sum(float(np.abs(part).sum()) for part in parts))
        if mean_field is None:
            self.hartree_fock = float(integrals.determinant_energies(reference))
            self._reference = determinant_start(reference, "Hartree-Fock" if orbitals else None)
        else:
            self.hartree_fock = mean_field.energy + integrals.core_energy
            self._reference = slater_start(mean_field.filled(), integrals, "Hartree-Fock")
        self._is_open = state is None
        self._start = self._read_state(state)

    def __repr__(self) -> str:
        text = super().__repr__()
        own = self._low.ground_starts[0][1] if self.start_is_open and self._searches else None
        if own is None or own.matches(self.start):
            return text
        return f"{text[:-1]}, but for its ground state from {own.name}>"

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
        other._is_open = state is None
        return other

    def _read_state(self, state: Any) -> Start:
        if isinstance(state, Start):
            return state
        if is_pyscf_state(state):
            return imported_start(state, self.integrals, self.orbitals)
        if state is None:
            return self._default_start()
        return read_electronic_state(state, self.integrals, self._reference)

    def low_states(self, count: int = 1) -> LowStates:
        """Return a small selected CI's picture of the lowest states of the target's kind."""
        if self._mean_field is None:
            return LowStates(self.integrals, self._occupations, self.target, count)
        integrals, reference, target, rotations = in_canonical_orbitals(
            self.integrals, self._mean_field, self.target
        )
        return LowStates(integrals, reference, target, count, rotations)

    @property
    def has_low_states(self) -> bool:
        """Whether ``low_states`` gives real states of pure spin."""
        fits = self.integrals.real_orbitals and self.integrals.restricted
        return fits and LowStates.applies(self._occupations)

    @property
    def start_is_open(self) -> bool:
        """Whether a solver may choose the start."""
        return self._is_open

    @property
    def aim(self) -> str:
        """The spin and the irrep that were asked for."""
        return self.target.description

    @property
    def lies_within_sector(self) -> bool:
        """Whether lower states share every symmetry that circuits keep with the one asked for."""
        target = self.target
        turns = target.group in LINEAR_GROUPS and momentum_of(target.irrep or 0) > 1
        return self.start_is_open and bool(target.root or turns)

    def candidates(self) -> list[Candidate[Self]]:
        """Return a start for each state that may be the lowest of the target's kind, best first.

        A start that was given stands alone. A filter amplifies whatever a circuit lets in of a
        lower state of another spin, so a penalty lifts such states, with noise as without.
        """
        if not self.start_is_open and LowStates.applies(self._occupations):
            caution = self._low.caution(self.start, self._reference)
            return [
                Candidate(self.penalised(penalty_for(self.start, self.integrals)), caution=caution)
            ]
        if not self._searches:
            return [Candidate(self)]
        low = self._low
        candidates = []
        for root, start in low.ground_starts:
            penalised = self.penalised(low.penalty(root))
            candidate = Candidate(
                penalised.starting_from(self._reference),
                low.notes(root, False),
                low.term(root),
                root.undercut(low.ground_starts[0][0]),
                floor=low.floor(root),
            )
            if start is not None:
                plain = candidate if low.suits_reference(root) else None
                problem, notes = penalised.starting_from(start), low.notes(root, True)
                candidate = replace(candidate, problem=problem, notes=notes, plain=plain)
            candidates.append(candidate)
        return candidates

    @property
    def sought_states(self) -> dict[int, float]:
        """By irrep, rough energies of the states that a solver would choose among, best first."""
        if not self.start_is_open or self.target.labels is None or self.lies_within_sector:
            return {}
        if not self._searches:
            irrep = self.target.irrep or self.target.irrep_of(self._occupations) or 0
            return {irrep: self.hartree_fock}
        energies: dict[int, float] = {}
        for root, _ in self._low.ground_starts:
            energies.setdefault(root.label, root.energy)
        return energies

    def for_few_gates(self) -> Self:
        """Return the molecule with more of the ground state in the start that it will choose."""
        other = copy.copy(self)
        if self.start_is_open and LowStates.applies(self._occupations):
            other._low = replace(self._low, shallow=True)
        return other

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
        target = self.target
        if not LowStates.applies(self._occupations) or self._low.reference_is_wanted:
            return self._reference
        is_abelian = self._low.generator is None and self._mean_field is None
        if target.any_spin and target.irrep is not None and is_abelian:
            irreps = np.array(target.labels) % 10
            return determinant_start(low_determinant(self.integrals, irreps, target.irrep % 10))
        return self._low.ground_starts[0][1] or self._reference

    @property
    def _searches(self) -> bool:
        """Whether a selected CI may find a better start than the reference."""
        return LowStates.applies(self._occupations) and not self._low.is_plain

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
            first active one; a dict of such determinants and their coefficients; a PySCF CI vector,
            full or selected, or a circuit from ffsim, in the orbitals of ``system``; or a UHF,
            CISD, CCSD or CASCI object of the same molecule, in any orbitals. By default a small
            selected CI chooses.

    >>> from pyscf import gto
    >>> hydrogen = molecule(gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g"))
    >>> hydrogen
    <H2: 4 qubits, 14 terms, from Hartree-Fock>
    >>> round(hydrogen.hartree_fock, 6), round(hydrogen.fci(), 6)
    (-1.116759, -1.137284)
    """
    system = active_space.checked_system(system, multiplicity, irrep)
    space = choose_space(system, active, frozen_core, multiplicity)
    is_bare = is_pyscf_state(state) and not has_own_orbitals(state) and hasattr(state, "nroots")
    is_vector = is_bare or is_ci_vector(state, space.n_orbitals, space.electrons)
    if (is_vector or is_ffsim_circuit(state)) and not has_orbitals(system):
        raise ValueError(
            f"state is a {'CI vector' if is_vector else 'circuit'}, whose signs belong to one set "
            "of orbitals, but system has none yet. Pass the SCF or CASCI object that it came from."
        )
    field = active_space.with_orbitals(system)
    # The SCF drops orbitals if the basis is nearly dependent.
    space = choose_space(field, active, frozen_core, multiplicity)
    integrals, reference, orbitals = active_space.transform(field, space)
    target = active_space.target_of(field, orbitals, space.electrons, multiplicity, irrep)
    problem = molecule_of(integrals, reference, state, target, orbitals)
    if state is not None:
        require_kind(problem.start, problem.integrals, problem.target, multiplicity, irrep)
    problem.name = _formula(vars(system).get("mol", system)) or problem.name
    return problem


def molecule_of(
    integrals: Integrals,
    reference: Occupations | None,
    state: Any,
    target: Target,
    orbitals: Orbitals | None = None,
) -> Molecule:
    """Return the molecule of some integrals, whatever kind of orbitals they are over.

    With ``orbitals``, a ``reference`` is an SCF's. Any other may be far from a mean field, as in
    sites or localised orbitals, and one is then found.
    """
    found, is_scf = None, orbitals is not None and reference is not None
    reference = low_determinant(integrals) if reference is None else reference
    if not is_scf and (
        state is None or (isinstance(state, str) and state.lower() == "hartree-fock")
    ):
        found = better_determinant(integrals, reference, keep_symmetry=target.irrep is not None)
    if found and target.irrep is None:
        # A mean field that was free to break the symmetry leaves the labels without meaning.
        target = replace(target, labels=None)
    return Molecule(integrals, reference, state, orbitals, target, found)


def _formula(mol: Any) -> str:
    """Return the formula as chemists write it, with the charge."""
    counts = Counter(mol.atom_pure_symbol(i) for i in range(mol.natm) if mol.atom_charge(i))
    rank = {"C": -2, "H": -1} if "C" in counts else {"H": 1, **dict.fromkeys(_AFTER_HYDROGEN, 2)}
    symbols = sorted(counts, key=lambda symbol: (rank.get(symbol, 0), symbol))
    formula = "".join(
        f"{symbol}{counts[symbol] if counts[symbol] > 1 else ''}" for symbol in symbols
    )
    return formula + ("+" if mol.charge > 0 else "-") * abs(int(mol.charge))
