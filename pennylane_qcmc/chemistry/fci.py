"""PySCF's full configuration interaction, for comparison. No solver uses it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry.ci_vectors import ci_vector
from pennylane_qcmc.chemistry.determinants import strings
from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.chemistry.linear import momentum_of
from pennylane_qcmc.chemistry.low_states import LowStates
from pennylane_qcmc.errors import warn

_MIXED, _LOWER, _CYCLES = 64, 1e-8, 500
#: Hartree per unit of S^2, or of (Lz^2 - wanted)^2, that keep round-off from other states.
_SHIFT = 0.5
_SPARE_ROOTS = 2


def lowest_energy(space: Integrals) -> float:
    """Return the lowest energy of any spin and irrep that the electrons' projection allows."""
    from pyscf import fci

    solver = (fci.direct_spin1 if space.restricted else fci.direct_uhf).FCISolver()
    solver.verbose, solver.max_cycle = 0, _CYCLES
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
    return _total(energy, converged, space)


def target_energy(low: LowStates) -> float:
    """Return the energy of the state with the spin, irrep and root that were asked for."""
    from pyscf import fci, lib

    space, target, solver = low.integrals, low.target, fci.direct_spin1
    n, electrons = space.n_orbitals, space.electrons
    hamiltonian = solver.absorb_h1e(space.one_body, space.two_body, n, electrons, 0.5)
    diagonal = solver.make_hdiag(space.one_body, space.two_body, n, electrons).ravel()
    spin, allowed = abs(electrons[0] - electrons[1]) / 2, _in_irrep(low)

    def off_momentum(vector: Any) -> Any:
        turned = vector
        for _ in range(2):
            turned = fci.direct_nosym.contract_1e(low.generator, turned, n, electrons).ravel()
        return -turned - momentum_of(target.irrep or 0) ** 2 * vector

    def applied(vector: Any) -> Any:
        image = solver.contract_2e(hamiltonian, vector, n, electrons).ravel()
        if not target.any_spin:
            square = fci.spin_op.contract_ss(vector, n, electrons).ravel()
            image += _SHIFT * (square - spin * (spin + 1) * vector)
        if target.irrep is not None and low.generator is not None:
            image += _SHIFT * off_momentum(off_momentum(vector))
        return image * allowed

    guesses = [
        ci_vector(low.frontier.occupations(root.determinants), root.amplitudes).ravel()
        for root in low.wanted[: target.root + 1 + _SPARE_ROOTS]
    ]
    converged, energies, _ = lib.davidson1(
        lambda vectors: [applied(vector) for vector in vectors],
        guesses,
        lib.make_diag_precond(diagonal),
        tol=1e-10,
        max_cycle=_CYCLES,
        max_space=30,
        nroots=len(guesses),
        verbose=0,
    )
    return _total(energies[target.root], converged[target.root], space)


def _in_irrep(low: LowStates) -> NDArray[np.bool_] | bool:
    """Return which entries of a flat CI vector have the target's irrep."""
    if low.target.irrep is None:
        return True
    labels, space = np.array(low.target.labels) % 10, low.integrals
    up, down = (
        np.bitwise_xor.reduce(strings(space.n_orbitals, count) * labels, axis=1)
        for count in space.electrons
    )
    return (up[:, None] ^ down == low.target.irrep % 10).ravel()


def _total(energy: float, converged: bool, space: Integrals) -> float:
    if not converged:
        warn("PySCF's FCI did not converge, so the energy given for comparison is too high")
    return float(energy + space.core_energy)
