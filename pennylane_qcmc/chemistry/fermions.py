"""Observables of electrons: spin, dipole and density matrices, on interleaved spin orbitals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pennylane_qcmc import checks
from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.chemistry.jordan_wigner import collected, electronic_terms, hermitian_parts
from pennylane_qcmc.chemistry.molecule import Molecule
from pennylane_qcmc.problems.pauli import PauliSum


def spin_squared(molecule: Molecule) -> PauliSum:
    """Return S^2 = S- S+ + Sz (Sz + 1) for a molecule's electrons, those of the core included.

    Unrestricted orbitals differ between the spins, and their overlaps enter S- S+.

    >>> from pyscf import gto
    >>> from pennylane_qcmc.chemistry.molecule import molecule
    >>> triplet = molecule(gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", spin=2))
    >>> state = triplet.start.vector()
    >>> float((state @ spin_squared(triplet).matrix() @ state).real)
    2.0
    """
    if not isinstance(molecule, Molecule):
        raise TypeError(f"<S^2> is defined here for a molecule, got {molecule!r}")
    n = molecule.integrals.n_orbitals
    overlap = _overlap_of_spins(molecule)
    n_core = len(overlap) - n
    core, active = slice(n_core), slice(n_core, None)
    inner, up_core, core_down = (
        overlap[active, active],
        overlap[active, core],
        overlap[core, active],
    )
    # S- S+ = N_down - sum S_pq S_rs (a+_r a_p)_up (a+_q a_s)_down; core orbitals are always full.
    constant = n_core - float((overlap[core, core] ** 2).sum())
    one = 0.75 * np.eye(n) - np.array([up_core @ up_core.T, core_down.T @ core_down])
    # What is left of Sz^2 once its one-body part is in ``one``.
    pairs = np.multiply.outer(np.eye(n), np.eye(n)) / 2
    two = np.array([pairs, -pairs - np.einsum("qr,ps->pqrs", inner, inner), pairs])
    return electronic_terms(Integrals(one, two, constant, (0, 0), real_orbitals=False))


def _overlap_of_spins(molecule: Molecule) -> NDArray[np.float64]:
    """Return <up orbital p | down orbital q> over the core, where it matters, and active space."""
    if molecule.integrals.restricted:
        return np.eye(molecule.integrals.n_orbitals)
    if (orbitals := molecule.orbitals) is None:
        raise ValueError(
            "<S^2> in unrestricted orbitals needs their overlaps, which bare integrals do not "
            "hold. Use restricted orbitals, or build the molecule from the UHF object."
        )
    up, down = np.concatenate([orbitals.core, orbitals.active], axis=2)
    return up.T @ orbitals.overlap @ down


def dipole_operators(molecule: Molecule) -> list[PauliSum]:
    """Return x, y and z of the dipole moment about the origin, in atomic units.

    Nuclei and core electrons are in the constants.

    >>> from pyscf import gto
    >>> from pennylane_qcmc.chemistry.molecule import molecule
    >>> cation = gto.M(atom="H 0 0 0; H 0 0 2", unit="bohr", basis="sto-3g", charge=1, spin=1)
    >>> state = molecule(cation).start.vector()
    >>> round(float((state @ dipole_operators(molecule(cation))[2].matrix() @ state).real), 8)
    1.0
    """
    if (orbitals := molecule.orbitals) is None:
        raise ValueError(
            "A dipole needs the atoms and their basis, which bare integrals do not hold. Build "
            "the molecule from its geometry, or ask for rdm1."
        )
    mol, n = orbitals.mol, molecule.integrals.n_orbitals
    with mol.with_common_origin((0, 0, 0)):
        positions = mol.intor_symmetric("int1e_r")
    core = np.einsum("xab,sai,sbi->x", positions, orbitals.core, orbitals.core, optimize=True)
    constants = mol.atom_charges() @ mol.atom_coords() - core
    operators = []
    for position, constant in zip(positions, constants, strict=True):
        one = np.zeros((2 * n, 2 * n))
        one[0::2, 0::2], one[1::2, 1::2] = -orbitals.active.mT @ position @ orbitals.active
        hops = np.argwhere(np.abs(one) > 1e-9)
        words, rows = hermitian_parts(hops, 2 * n)
        operators.append(collected(words, one[tuple(hops.T)][rows], float(constant)))
    return operators


@dataclass(frozen=True, eq=False)
class DensityOperators:
    """Observables whose expectation values make up the real parts of the density matrices.

    Each method takes ``values``, with the expectation values of ``operators`` along its last
    axis, and keeps the other axes in front. Conventions are those of PySCF's ``make_rdm12``.
    """

    operators: list[PauliSum]
    _one_body: NDArray[np.intp]
    _two_body: NDArray[np.intp] | None

    def rdm1s(self, values: ArrayLike) -> NDArray[np.float64]:
        """Return <a+_q a_p> for each spin, with shape (..., 2, n, n)."""
        return self._checked(values)[..., self._one_body]

    def rdm1(self, values: ArrayLike) -> NDArray[np.float64]:
        """Return <a+_q a_p> summed over spin, with shape (..., n, n)."""
        return self.rdm1s(values).sum(axis=-3)

    def rdm2(self, values: ArrayLike) -> NDArray[np.float64]:
        """Return <a+_p a+_r a_s a_q> at [..., p, q, r, s], summed over both electrons' spins."""
        if self._two_body is None:
            raise ValueError("rdm2 needs the operators of density_operators(..., two_body=True)")
        return self._checked(values)[..., self._two_body]

    def _checked(self, values: ArrayLike) -> NDArray[np.float64]:
        array = np.asarray(values, dtype=float)
        if array.shape[-1:] != (len(self.operators),):
            raise ValueError(
                f"values must have one entry for each of the {len(self.operators)} operators "
                f"along its last axis, got shape {array.shape}"
            )
        return array


@lru_cache(maxsize=2)
def density_operators(n_orbitals: int, *, two_body: bool = True) -> DensityOperators:
    """Return the independent Hermitian parts of the one- and two-particle density matrices.

    The n (n + 1) one-particle operators come first. ``two_body=False`` leaves out the rest.

    >>> density = density_operators(1)
    >>> density.rdm1s([1.0, 0.0, 0.0]).tolist()
    [[[1.0]], [[0.0]]]
    """
    n = checks.whole("n_orbitals", n_orbitals)
    index: NDArray[np.intp] = np.arange(2 * n * n).reshape(2, n, n)
    (spin, p, q), one = _classes(np.minimum(index, index.swapaxes(1, 2)))
    operators = _summed(np.column_stack([2 * p + spin, 2 * q + spin])[:, None], 2 * n)
    if not two_body:
        return DensityOperators(operators, one, None)
    index = np.arange(n**4).reshape(n, n, n, n)
    index = np.minimum(index, index.transpose(2, 3, 0, 1))
    (p, q, r, s), two = _classes(np.minimum(index, index.transpose(1, 0, 3, 2)))
    spins = np.array([[0, 0, 0, 0], [0, 1, 1, 0], [1, 0, 0, 1], [1, 1, 1, 1]])
    modes = 2 * np.column_stack([p, r, s, q])[:, None] + spins
    return DensityOperators(operators + _summed(modes, 2 * n), one, two + len(operators))


def _classes(labels: NDArray[np.intp]) -> tuple[tuple[NDArray[np.intp], ...], NDArray[np.intp]]:
    """Return the indices of one element for each label, and the number of each element's label."""
    first, number = np.unique(labels, return_inverse=True)
    return np.unravel_index(first, labels.shape), number.reshape(labels.shape)


def _summed(modes: NDArray[np.intp], n_qubits: int) -> list[PauliSum]:
    """Return, for each operator along the first axis, the sum of its products along the second."""
    words, rows = hermitian_parts(modes.reshape(-1, modes.shape[-1]), n_qubits)
    order = rows.argsort(kind="stable")
    edges = np.searchsorted(rows[order], np.arange(len(modes) + 1) * modes.shape[1])
    return [
        collected(words.take(order[begin:end]), np.ones(end - begin))
        for begin, end in pairwise(edges)
    ]
