"""The electronic ground-state problem of a molecule."""

from __future__ import annotations

from collections import Counter
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry import active_space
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
from pennylane_qcmc.chemistry.scf import require_pyscf
from pennylane_qcmc.errors import warn
from pennylane_qcmc.problems.means import mean_range
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem, require_moderate
from pennylane_qcmc.problems.start import Start

_MIXED, _LOWER = 64, 1e-8
_AFTER_HYDROGEN = ("O", "S", "Se", "Te", "F", "Cl", "Br", "I")


class Molecule(Problem):
    """A problem of electrons in orbitals. Orbital p is on qubits 2p (up) and 2p + 1 (down).

    Build one with ``molecule`` or ``read``.

    Attributes:
        integrals: The Hamiltonian of the active space.
        hartree_fock: The energy of the reference determinant, whatever the start.
        orbitals: The PySCF molecule and its orbitals, or None if only integrals were given.
    """

    unit = "Ha"
    name = "Molecule"

    def __init__(
        self,
        integrals: Integrals,
        reference: Occupations,
        state: Any = None,
        orbitals: Orbitals | None = None,
    ) -> None:
        self.integrals, self.orbitals = integrals, orbitals
        self.hartree_fock = float(integrals.determinant_energies(reference))
        self._reference = determinant_start(reference, None if orbitals is None else "Hartree-Fock")
        self.wires, self._blocks = tuple(range(2 * integrals.n_orbitals)), None
        self._start = read_electronic_state(state, integrals, self._reference)
        parts = integrals.core_energy, integrals.one_body, integrals.two_body
        require_moderate(sum(float(np.abs(part).sum()) for part in parts))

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
        if not isinstance(state, Start):
            state = read_electronic_state(state, self.integrals, self._reference)
        return super().starting_from(state)

    def fci(self) -> float:
        """Return PySCF's FCI energy in the same orbitals and spin projection, for comparison."""
        require_pyscf("The FCI energy")
        from pyscf import fci

        space = self.integrals
        require_state(space.n_orbitals, space.electrons)
        solver = (fci.direct_spin1 if space.restricted else fci.direct_uhf).FCISolver()
        solver.verbose, solver.max_cycle = 0, 500
        arguments = space.one_body, space.two_body, space.n_orbitals, space.electrons
        energy, _ = solver.kernel(*arguments)
        converged = solver.converged
        # PySCF stays in the symmetry of the lowest determinant, which for C2 is 50 mHa too high.
        low = solver.make_hdiag(*arguments).ravel().argsort(kind="stable")
        mixture = np.zeros(len(low))
        mixture[low[:_MIXED]] = np.random.default_rng(0).uniform(0.5, 1, len(low[:_MIXED]))
        other, _ = solver.kernel(*arguments, ci0=mixture / np.linalg.norm(mixture))
        if other < energy - _LOWER:
            energy, converged = other, solver.converged
        if not converged:
            warn("PySCF's FCI did not converge, so the energy given for comparison is too high")
        return float(energy + space.core_energy)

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
    active: tuple[int, int] | None = None,
    frozen_core: bool | int = False,
    state: Any = None,
) -> Molecule:
    """Return the electronic problem of a PySCF molecule, in hartree with nuclear repulsion.

    Args:
        system: A ``Mole``, for which RHF or ROHF is run; an RHF, ROHF or UHF object; or a CASCI
            or CASSCF object, which brings its active space. It is not changed.
        active: (electrons, orbitals) around the highest occupied orbital.
        frozen_core: True to keep the atoms' inner shells full, or a number of orbitals.
        state: ``"hartree-fock"`` (the default); ``"one-body"``, the ground state without the
            electrons' repulsion; a determinant, as bits or as (up orbitals, down orbitals) counted
            from the first active one; or a PySCF CI vector in the orbitals of ``system``.

    >>> from pyscf import gto
    >>> hydrogen = molecule(gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g"))
    >>> hydrogen
    <H2: 4 qubits, 14 terms, from Hartree-Fock>
    >>> round(hydrogen.hartree_fock, 6), round(hydrogen.fci(), 6)
    (-1.116759, -1.137284)
    """
    system = active_space.checked_system(system)
    space = active_space.choose_space(system, active, frozen_core)
    if is_ci_vector(state, space.n_orbitals, space.electrons) and not active_space.has_orbitals(
        system
    ):
        raise ValueError(
            "state is a CI vector, whose signs belong to one set of orbitals, but system has none "
            "yet. Pass the SCF or CASCI object that the vector came from."
        )
    system = active_space.with_orbitals(system, is_start=state is None)
    # The SCF drops orbitals if the basis is nearly dependent.
    space = active_space.choose_space(system, active, frozen_core)
    integrals, reference, orbitals = active_space.transform(system, space)
    problem = Molecule(integrals, reference, state, orbitals)
    problem.name = _formula(orbitals.mol) or problem.name
    return problem


def _formula(mol: Any) -> str:
    """Return the formula as chemists write it, with the charge."""
    counts = Counter(mol.atom_pure_symbol(i) for i in range(mol.natm) if mol.atom_charge(i))
    rank = {"C": -2, "H": -1} if "C" in counts else {"H": 1, **dict.fromkeys(_AFTER_HYDROGEN, 2)}
    symbols = sorted(counts, key=lambda symbol: (rank.get(symbol, 0), symbol))
    formula = "".join(
        f"{symbol}{counts[symbol] if counts[symbol] > 1 else ''}" for symbol in symbols
    )
    return formula + ("+" if mol.charge > 0 else "-") * abs(int(mol.charge))
