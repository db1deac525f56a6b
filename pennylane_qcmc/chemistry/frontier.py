"""The orbitals around the Fermi level, where the low states differ from one another.

A determinant is an integer here. Bit 2p is orbital p's up electron, and bit 2p + 1 its down one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry.ci_vectors import occupations_of
from pennylane_qcmc.chemistry.determinants import Occupations
from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.chemistry.jordan_wigner import electronic_terms, excess_spin
from pennylane_qcmc.chemistry.linear import momentum_squared
from pennylane_qcmc.chemistry.parities import parity_labels, symmetrised
from pennylane_qcmc.chemistry.target import Target
from pennylane_qcmc.classical.ties import lowest_first
from pennylane_qcmc.problems.pauli import PauliSum

Determinants = NDArray[np.int64]
Array = NDArray[np.float64]

#: This many orbitals give a determinant at most 6,000 excitations, whatever the molecule.
MOST_ORBITALS = 16
#: Energies within this many hartree are equal but for what an SCF leaves unconverged.
DEGENERATE = 1e-8
#: A sector's label has the irrep in its lowest three bits, and further parities above.
_IRREP_BITS = 3
_UP_BITS = 0x1555555555555555


@dataclass(frozen=True, eq=False)
class Frontier:
    """At most ``MOST_ORBITALS`` orbitals. The others stay as they are in ``reference``.

    Attributes:
        orbitals: Their places among the active orbitals, rising.
        generator: The rotation about a linear molecule's axis, or zeros.
        irreps: Each orbital's irrep in the abelian subgroup, or zeros.
    """

    reference: Occupations
    orbitals: NDArray[np.intp]
    integrals: Integrals
    generator: Array
    irreps: NDArray[np.int64]

    @classmethod
    def around(
        cls, integrals: Integrals, reference: Occupations, target: Target, generator: Array | None
    ) -> Frontier:
        """Take the open shells, then full and empty orbitals in turn, from the Fermi level out."""
        n, filling = integrals.n_orbitals, reference.sum(axis=0)
        energies, rank = integrals.fock(reference).mean(axis=0).diagonal().real, np.zeros(n)
        for count, sign in ((2, -1), (0, 1)):
            own = filling == count
            rank[own] = 1 + lowest_first(sign * energies[own], DEGENERATE).argsort()
        inside = rank.argsort(kind="stable").argsort() < MOST_ORBITALS
        generator = np.zeros((n, n)) if generator is None else generator
        inside &= (filling == 1) | (np.abs(generator[:, ~inside]).sum(axis=1) < 0.1)
        kept, irreps = np.flatnonzero(inside), np.array(target.labels or [0] * n) % 10
        part = symmetrised(integrals.within(kept, reference))
        return cls(reference, kept, part, generator[np.ix_(kept, kept)], irreps[kept])

    def __len__(self) -> int:
        return len(self.orbitals)

    @cached_property
    def origin(self) -> Determinants:
        """The reference determinant, alone in an array."""
        return self.numbers(self.reference[:, self.orbitals].T.reshape(1, -1))

    @cached_property
    def hamiltonian(self) -> PauliSum:
        """The Hamiltonian of these orbitals."""
        return electronic_terms(self.integrals)

    @cached_property
    def excess_spin(self) -> PauliSum:
        """S^2 above its least value. Unrestricted orbitals do not tell it, and give zero."""
        return excess_spin(self.integrals, float(self.integrals.restricted))

    @cached_property
    def momentum_squared(self) -> PauliSum:
        """Lz^2, which is zero unless the molecule is known to be linear."""
        return momentum_squared(self.generator)

    def bits(self, determinants: Determinants) -> NDArray[np.bool_]:
        """Return a row of spin orbitals for each determinant."""
        return determinants[:, None] >> np.arange(2 * len(self)) & 1 == 1

    def numbers(self, bits: NDArray[np.bool_]) -> Determinants:
        """Undo ``bits``."""
        return bits @ (1 << np.arange(2 * len(self)))

    def occupations(self, determinants: Determinants) -> Occupations:
        """Return determinants over all active orbitals. Full orbitals add no sign."""
        whole = np.repeat(self.reference[None], len(determinants), axis=0)
        whole[:, :, self.orbitals] = occupations_of(self.bits(determinants))
        return whole

    def energies(self, determinants: Determinants) -> Array:
        """Return each determinant's energy."""
        return self.integrals.determinant_energies(occupations_of(self.bits(determinants)))

    def excitations(self, determinants: Determinants) -> Determinants:
        """Return those with one or two electrons moved, spins kept, with repetitions."""
        filled, bits, sides = self.bits(determinants), 1 << np.arange(2 * len(self)), []
        for side in (filled, ~filled):
            singles = np.broadcast_to(bits, side.shape)[side].reshape(len(side), -1)
            first, second = np.triu_indices(singles.shape[1], 1)
            sides.append((singles, singles[:, first] | singles[:, second]))
        moved = [
            (determinants[:, None, None] ^ holes[:, :, None] ^ particles[:, None]).ravel()
            for holes, particles in zip(*sides, strict=True)
        ]
        return self._with_our_spins(np.concatenate(moved))

    def sectors(self, determinants: Determinants) -> NDArray[np.int64]:
        """Return labels that differ between determinants which the Hamiltonian cannot connect."""
        return np.bitwise_xor.reduce(self.bits(determinants) * self._labels, axis=1)

    @staticmethod
    def irrep(sector: int) -> int:
        """Return a sector's irrep in the abelian subgroup."""
        return sector % 2**_IRREP_BITS

    def configurations(self, determinants: Determinants) -> NDArray[np.int64]:
        """Return labels that determinants share if each shell holds as many electrons."""
        counts = np.bitwise_count(determinants[:, None] & self._shells).astype(np.int64)
        return counts @ np.cumprod([1, *(np.bitwise_count(self._shells[:-1]).astype(int) + 1)])

    def configuration(self, determinant: int, most: int) -> Determinants | None:
        """Return all of a configuration within its sector, unless there are more than ``most``.

        S^2 and Lz^2 keep within it, so states made of whole configurations can have pure spin.
        """
        members = np.zeros(1, np.int64)
        for shell, fillings in zip(self._shells, self._fillings, strict=True):
            same = fillings[np.bitwise_count(fillings) == np.bitwise_count(determinant & shell)]
            if len(members) * len(same) > 64 * most:
                return None
            members = (members[:, None] | same).ravel()
        members = self._with_our_spins(members)
        members = members[self.sectors(members) == self.sectors(np.array([determinant]))]
        return members if len(members) <= most else None

    def _with_our_spins(self, determinants: Determinants) -> Determinants:
        return determinants[
            np.bitwise_count(determinants & _UP_BITS) == self.integrals.electrons[0]
        ]

    @cached_property
    def _labels(self) -> NDArray[np.int64]:
        """Each spin orbital's label."""
        labels = parity_labels(self.integrals) << _IRREP_BITS | self.irreps
        return labels[[0, -1]].T.ravel()

    @cached_property
    def _shells(self) -> NDArray[np.int64]:
        """The bits of each set of orbitals that a rotation about the axis mixes."""
        linked = (np.abs(self.generator) > 1e-3) | np.eye(len(self), dtype=bool)
        linked = np.linalg.matrix_power(linked, len(self))
        return np.unique(linked @ (3 << 2 * np.arange(len(self))))

    @cached_property
    def _fillings(self) -> list[Determinants]:
        """Every way to fill each shell."""
        places = [1 << np.flatnonzero(row) for row in self.bits(self._shells)]
        return [self.bits(np.arange(2 ** len(own)))[:, : len(own)] @ own for own in places]
