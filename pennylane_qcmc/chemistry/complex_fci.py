"""The FCI energy in complex orbitals, whose integrals PySCF's usual solvers would symmetrise."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.chemistry.target import Target

#: Up to this many determinants the matrix is diagonalised whole.
_DENSE = 64


def lowest_energy(integrals: Integrals, target: Target) -> float:
    """Return the lowest energy of any spin, unless the target has one."""
    import scipy.sparse.linalg
    from pyscf.fci import direct_nosym, spin_op

    if target.irrep is not None:
        integrals.require_real_orbitals("The FCI energy of one irrep")
    if not integrals.restricted:
        raise ValueError("PySCF has no FCI for orbitals that are both complex and unrestricted")
    space = integrals.n_orbitals, integrals.electrons
    size = math.prod(math.comb(space[0], count) for count in space[1])
    # PySCF's contraction is real and linear, so real and imaginary parts go through it in turn.
    parts = [
        (phase, direct_nosym.absorb_h1e(one.copy(), two.copy(), *space, 0.5))
        for phase, one, two in (
            (1, integrals.one_body.real, integrals.two_body.real),
            (1j, integrals.one_body.imag, integrals.two_body.imag),
        )
        if phase == 1 or one.any() or two.any()
    ]

    spin = abs(space[1][0] - space[1][1]) / 2
    # Higher spins are lifted by more than exchange can lower them.
    shift = np.abs(integrals.two_body).max() * space[0] * (target.multiplicity is not None)

    def times_real(vector: Any) -> Any:
        excess = spin_op.contract_ss(vector, *space).ravel() - spin * (spin + 1) * vector
        images = (p * direct_nosym.contract_2e(h, vector, *space).ravel() for p, h in parts)
        return shift * excess + sum(images)

    def times(vector: Any) -> Any:
        return times_real(vector.real.flatten()) + 1j * times_real(vector.imag.flatten())

    if size <= _DENSE:
        lowest = np.linalg.eigvalsh([times(column) for column in np.eye(size)])[0]
    else:
        operator = scipy.sparse.linalg.LinearOperator((size, size), times, dtype=complex)
        guess = np.random.default_rng(0).normal(size=size)
        lowest = scipy.sparse.linalg.eigsh(operator, 1, which="SA", v0=guess, tol=1e-11)[0][0]
    return float(lowest + integrals.core_energy)
