"""The orbitals around the Fermi level, where the low states differ from one another."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry.determinants import Occupations
from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.chemistry.slater_condon import (
    UP_BITS,
    Array,
    Determinants,
    SpinFree,
    occupied,
)
from pennylane_qcmc.chemistry.target import Target

#: This many orbitals give a determinant at most 6,000 excitations, whatever the molecule.
MOST_ORBITALS = 16
#: Integrals below this many hartree mix two sectors too weakly for a start to cross over.
_FAINT = 1e-5
#: A sector's label has the irrep in its lowest three bits, and further parities above.
_IRREP_BITS = 3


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
    hamiltonian: SpinFree
    generator: Array
    irreps: NDArray[np.int64]

    @classmethod
    def around(
        cls, integrals: Integrals, reference: Occupations, target: Target, generator: Array | None
    ) -> Frontier:
        """Take the open shells, then full and empty orbitals in turn, from the Fermi level out."""
        one, two, filling = integrals.one_body, integrals.two_body, reference.sum(axis=0)
        field = np.einsum("pqkk->pqk", two) - np.einsum("pkkq->pqk", two) / 2
        energies = (one + field @ filling).diagonal()
        rank = np.zeros(len(one))
        for count, sign in ((2, -1), (0, 1)):
            rank[filling == count] = 1 + (sign * energies[filling == count]).argsort().argsort()
        inside = rank.argsort(kind="stable").argsort() < MOST_ORBITALS
        generator = 0 * one if generator is None else generator
        inside &= (filling == 1) | (np.abs(generator[:, ~inside]).sum(axis=1) < 0.1)
        frozen, kept = filling * ~inside, np.flatnonzero(inside)
        constant = integrals.core_energy + (one + field @ frozen / 2).diagonal() @ frozen
        pair = np.ix_(kept, kept)
        hamiltonian = SpinFree(constant, (one + field @ frozen)[pair], two[np.ix_(*[kept] * 4)])
        irreps = np.array(target.labels or [0] * len(one))[kept] % 10
        return cls(reference, kept, hamiltonian, generator[pair], irreps)

    def __len__(self) -> int:
        return len(self.orbitals)

    @cached_property
    def origin(self) -> Determinants:
        """The reference determinant, alone in an array."""
        bits = self.reference[:, self.orbitals].T.ravel()
        return np.array([bits @ (1 << np.arange(len(bits)))])

    @cached_property
    def spin_squared(self) -> SpinFree:
        """S^2 of the electrons in these orbitals."""
        return SpinFree.spin_squared(len(self), int(self.origin[0]).bit_count())

    @cached_property
    def momentum_squared(self) -> SpinFree:
        """Lz^2, which is zero unless the molecule is known to be linear."""
        return SpinFree.momentum_squared(self.generator)

    def occupations(self, determinants: Determinants) -> Occupations:
        """Return determinants over all active orbitals. Full orbitals add no sign."""
        whole = np.repeat(self.reference[None], len(determinants), axis=0)
        whole[:, :, self.orbitals] = occupied(determinants, len(self)).reshape(-1, len(self), 2).mT
        return whole

    def sectors(self, determinants: Determinants) -> NDArray[np.int64]:
        """Return labels that differ between determinants which the Hamiltonian cannot connect."""
        sectors = np.zeros(len(determinants), np.int64)
        for orbital, label in enumerate(self._labels):
            sectors ^= label * ((determinants >> 2 * orbital ^ determinants >> 2 * orbital + 1) & 1)
        return sectors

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
        up = np.bitwise_count(members & UP_BITS) == np.bitwise_count(determinant & UP_BITS)
        members = members[up]
        if len(self._shells) < len(self):
            members = members[self.sectors(members) == self.sectors(np.array([determinant]))]
        return members if len(members) <= most else None

    @cached_property
    def _labels(self) -> NDArray[np.int64]:
        """Each orbital's label, from the parities that no integral changes."""
        bits = 1 << np.arange(len(self))
        pairs = np.bitwise_xor.outer(bits, bits).ravel()
        changes = np.append(pairs, np.bitwise_xor.outer(pairs, pairs))
        values = np.append(self.hamiltonian.one, self.hamiltonian.two)
        changes = np.unique(changes[np.abs(values) > _FAINT])
        while pivot := changes.max(initial=0):
            changes, bits = np.minimum(changes, changes ^ pivot), np.minimum(bits, bits ^ pivot)
        return bits << _IRREP_BITS | self.irreps

    @cached_property
    def _shells(self) -> NDArray[np.int64]:
        """The bits of each set of orbitals that a rotation about the axis mixes."""
        linked = (np.abs(self.generator) > 1e-3) | np.eye(len(self), dtype=bool)
        linked = np.linalg.matrix_power(linked, len(self))
        return np.unique(linked @ (3 << 2 * np.arange(len(self))))

    @cached_property
    def _fillings(self) -> list[Determinants]:
        """Every way to fill each shell."""
        fillings = []
        for row in occupied(self._shells, len(self)):
            bits = 1 << np.flatnonzero(row)
            fillings.append(occupied(np.arange(2 ** len(bits)), len(bits) // 2) @ bits)
        return fillings
