"""Orbitals within an active space in which one determinant is a good start."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry.determinants import Occupations, low_determinant
from pennylane_qcmc.chemistry.integrals import Integrals

_CYCLES = 4
#: The given orbitals stay unless others lower the determinant by this many hartree.
_CLEAR_GAIN = 0.02
#: Integrals below this many hartree do not count as breaking a symmetry.
_FAINT = 1e-5


def rotated(tensor: NDArray[np.float64], rotation: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return a tensor in the orbitals that the columns of ``rotation`` give in its own."""
    for _ in range(tensor.ndim):
        tensor = np.tensordot(tensor, rotation, axes=(0, 0))
    return tensor


def symmetrised(integrals: Integrals) -> Integrals:
    """Drop from restricted integrals the faint ones that break a symmetry of all the others.

    Orbital optimisation leaves such traces. They move the energy of a symmetric state only in
    second order, but they enlarge its sector, and CASSCF can amplify the response to them.

    >>> one_body = np.array([[-1, 1e-7], [1e-7, 1e-7]])
    >>> symmetrised(Integrals(one_body, np.zeros((2, 2, 2, 2)), 0.0, (1, 1))).one_body.tolist()
    [[-1.0, 0.0], [0.0, 1e-07]]
    """
    bits = 1 << np.arange(integrals.n_orbitals)
    pairs = np.bitwise_xor.outer(bits, bits).ravel()
    # An integral changes the parities of some orbitals. Eliminate what the strong ones can do.
    changes = np.append(pairs, np.bitwise_xor.outer(pairs, pairs))
    values = np.append(integrals.one_body, integrals.two_body)
    while pivot := changes[np.abs(values) > _FAINT].max(initial=0):
        changes = np.minimum(changes, changes ^ pivot)
    one, two = np.split(values * (changes == 0), [len(pairs)])
    return replace(
        integrals,
        one_body=one.reshape(integrals.one_body.shape),
        two_body=two.reshape(integrals.two_body.shape),
    )


def starting_orbitals(
    integrals: Integrals, irreps: NDArray[np.int64] | None = None, target: int | None = None
) -> tuple[Integrals, Occupations, NDArray[np.float64]]:
    """Return restricted integrals in good orbitals, a low determinant there, and the rotation.

    In localised or mixed orbitals every determinant may all but miss the ground state. A few
    mean-field cycles from evenly spread electrons undo any such mixing. Orbitals of different
    ``irreps`` (PySCF's labels) stay apart, and the determinant has the symmetry ``target``.

    >>> hopping, repulsion = -1 + np.eye(2), np.zeros((2, 2, 2, 2))
    >>> space, determinant, _ = starting_orbitals(Integrals(hopping, repulsion, 0.0, (1, 1)))
    >>> round(float(space.determinant_energies(determinant)), 8)
    -2.0
    """
    n, one, two = integrals.n_orbitals, integrals.one_body, integrals.two_body
    irreps = np.zeros(n, int) if irreps is None else irreps
    # The last digit of a label is the irrep in the largest abelian subgroup.
    symmetry = () if target is None else (irreps % 10, target)
    best = integrals, low_determinant(integrals, *symmetry), np.eye(n)
    lowest = integrals.determinant_energies(best[1]) - _CLEAR_GAIN
    density = np.eye(n) * sum(integrals.electrons) / n
    for _ in range(_CYCLES):
        fock = one + np.tensordot(two - two.swapaxes(1, 2) / 2, density)
        rotation = np.zeros((n, n))
        for irrep in np.unique(irreps):
            block = np.ix_(irreps == irrep, irreps == irrep)
            rotation[block] = np.linalg.eigh(fock[block])[1]
        space = Integrals(
            rotated(one, rotation),
            rotated(two, rotation),
            integrals.core_energy,
            integrals.electrons,
        )
        determinant = low_determinant(space, *symmetry)
        if (energy := space.determinant_energies(determinant)) < lowest:
            best, lowest = (space, determinant, rotation), energy
        density = rotation * determinant.sum(axis=0) @ rotation.T
    return best
