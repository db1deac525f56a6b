"""A molecule in sites or localised orbitals, whose starts come from its canonical ones."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pennylane_qcmc.chemistry.ci_vectors import interleaving_signs
from pennylane_qcmc.chemistry.determinants import Occupations, ci_start, slater_amplitudes
from pennylane_qcmc.chemistry.integrals import Integrals, require_state
from pennylane_qcmc.chemistry.low_states import LowStates
from pennylane_qcmc.chemistry.mean_field import rotated, symmetrised
from pennylane_qcmc.chemistry.molecule import Molecule
from pennylane_qcmc.chemistry.slater import Slater, better_determinant
from pennylane_qcmc.chemistry.slater_condon import Array, Determinants
from pennylane_qcmc.chemistry.target import Target
from pennylane_qcmc.problems.start import Start


def molecule_of(
    integrals: Integrals, reference: Occupations, state: Any, target: Target
) -> Molecule:
    """Return the molecule of bare integrals, whatever kind of orbitals they are over."""
    if state is None or (isinstance(state, str) and state.lower() == "hartree-fock"):
        keep_symmetry = target.irrep is not None
        if found := better_determinant(integrals, reference, keep_symmetry=keep_symmetry):
            return LocalisedMolecule(found, reference, state, target)
    return Molecule(integrals, reference, state, target=target)


class LocalisedMolecule(Molecule):
    """A molecule whose reference is a mean-field determinant in other orbitals than its qubits'."""

    def __init__(self, mean_field: Slater, reference: Occupations, state: Any, target: Target):
        self._mean_field = mean_field
        # A mean field that was free to break the symmetry leaves the labels without meaning.
        target = replace(target, labels=None) if target.irrep is None else target
        super().__init__(mean_field.integrals, reference, "hartree-fock", target=target)
        self.hartree_fock = mean_field.energy
        self._start = self._reference = mean_field.start()
        if state is None:
            self._start = self._default = self._default_start()

    def low_states(self, count: int = 1) -> LowStates:
        """Return sketches in canonical orbitals, whose starts are turned back to the qubits'."""
        given, target = self.integrals, self.target
        if not self.has_low_states:
            return super().low_states(count)
        rotation = _canonical_orbitals(self._mean_field, target.labels)
        one, two = rotated(given.one_body, rotation), rotated(given.two_body, rotation)
        canonical = symmetrised(replace(given, one_body=one, two_body=two))
        if target.labels is not None:
            labels = np.array(target.labels)[np.abs(rotation).argmax(axis=0)]
            target = replace(target, labels=tuple(labels.tolist()))
        reference = np.arange(given.n_orbitals) < np.array(given.electrons)[:, None]
        return _TurnedStates(canonical, reference, target, count, rotation)

    def _default_start(self) -> Start:
        if not self.has_low_states or self._low.reference_is_wanted:
            return self._reference
        return self._low.ground_starts[0][1] or self._reference


@dataclass(frozen=True, eq=False)
class _TurnedStates(LowStates):
    """Low states in the orbitals that the columns of ``rotation`` give in those of the qubits."""

    rotation: Array = field(default_factory=lambda: np.eye(0))

    def start(self, determinants: Determinants, amplitudes: Array) -> Start:
        """Return a superposition of canonical determinants as a start on the qubits."""
        require_state(self.integrals.n_orbitals, self.integrals.electrons)
        occupations = self.frontier.occupations(determinants)
        amplitudes = amplitudes * interleaving_signs(occupations)
        up, down = (
            np.array([slater_amplitudes(self.rotation[:, filled]) for filled in spin])
            for spin in occupations.swapaxes(0, 1)
        )
        name = f"{len(amplitudes)} determinant{'s' * (len(amplitudes) > 1)} of canonical orbitals"
        return ci_start(up.T * amplitudes @ down, self.integrals, name)


def _canonical_orbitals(mean_field: Slater, labels: tuple[int, ...] | None) -> Array:
    """Return the full, half-filled and empty orbitals, each by rising energy and of one irrep."""
    space = mean_field.integrals
    density = sum(columns @ columns.T for columns in mean_field.filled())
    fock = space.one_body + np.tensordot(
        space.two_body - space.two_body.swapaxes(1, 2) / 2, density
    )
    filling, natural = np.linalg.eigh(density)
    apart = filling.round()[:, None] == filling.round()
    # The shift orders the three kinds, whatever their energies.
    shift = 2 * np.linalg.norm(fock) + 1
    matrix = natural @ (apart * (natural.T @ fock @ natural)) @ natural.T - shift * density
    irreps = np.zeros(len(fock), int) if labels is None else np.array(labels)
    energies, orbitals = np.zeros(len(fock)), np.zeros_like(fock)
    for irrep in np.unique(irreps):
        block = np.ix_(irreps == irrep, irreps == irrep)
        energies[irreps == irrep], orbitals[block] = np.linalg.eigh(matrix[block])
    return orbitals[:, energies.argsort(kind="stable")]
