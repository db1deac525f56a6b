"""Closed-shell determinants that still overlap the ground state when bonds are stretched.

There an SCF often converges to an ionic solution, or empties a lone pair: water at three times
its bond length then leads to a state 0.1 Ha too high. Unrestricted Hartree-Fock breaks bonds
correctly, so its natural orbitals show which orbitals should be full.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: An excitation below this many hartree marks an SCF as worth checking.
_LOW_EXCITATION = 0.05
_FRONTIER = 3
_SHARE = 0.25
_MIXED = 4
_TRIES = 24


@dataclass(frozen=True, eq=False)
class Unrestricted:
    """The occupied orbitals of a low UHF solution, and as many of its natural orbitals."""

    overlap: NDArray[np.float64]
    occupied: NDArray[np.float64]
    natural: NDArray[np.float64]

    def supports(self, field: Any) -> bool:
        """Say whether an RHF determinant has a fair share of the weight that one can have."""
        ours, best = (
            np.linalg.det(orbitals.T @ self.overlap @ self.occupied).prod() ** 2
            for orbitals in (field.mo_coeff[:, field.mo_occ > 0], self.natural)
        )
        return bool(ours >= _SHARE * best)

    def guided(self, mol: Any) -> Any:
        """Run RHF, always filling the orbitals that are closest to the natural ones."""
        from pyscf import scf

        def fill(energies: Any, orbitals: Any) -> NDArray[np.float64]:
            weights = ((self.natural.T @ self.overlap @ orbitals) ** 2).sum(axis=0)
            return 2.0 * ((-weights).argsort().argsort() < self.natural.shape[1])

        field = scf.RHF(mol)
        field.chkfile, field.conv_tol, field.get_occ = None, 1e-10, fill
        field.kernel(2 * self.natural @ self.natural.T)
        del field.get_occ
        return field

    def imposed(self, field: Any) -> Any:
        """Return an RHF object that fills the natural orbitals, each part in order of energy."""
        from pyscf import scf

        basis, count = np.asarray(field.mo_coeff), self.natural.shape[1]
        orbitals = basis @ np.linalg.svd(basis.T @ self.overlap @ self.natural)[0]
        result = scf.hf.RHF(field.mol)
        fock = result.get_fock(dm=2 * self.natural @ self.natural.T)
        parts = np.split(orbitals, [count], axis=1)
        result.mo_coeff = np.hstack([c @ np.linalg.eigh(c.T @ fock @ c)[1] for c in parts])
        result.mo_occ = 2.0 * (np.arange(basis.shape[1]) < count)
        return result


def objection(field: Any) -> Unrestricted | None:
    """Return the UHF solution that a plain closed-shell RHF nearly misses, if there is one."""
    from pyscf.scf import hf, hf_symm

    if type(field) not in (hf.RHF, hf_symm.RHF) or not _has_low_excitation(field):
        return None
    unrestricted = _lowest_uhf(field)
    return None if unrestricted.supports(field) else unrestricted


def _has_low_excitation(field: Any) -> bool:
    full = np.asarray(field.mo_occ) > 0
    if full.all() or field.mo_energy is None or np.iscomplexobj(field.mo_coeff):
        return False
    holes, particles = field.mo_coeff[:, full][:, -_FRONTIER:], field.mo_coeff[:, ~full]
    coulomb = field.get_j(dm=np.einsum("pi,qi->ipq", holes, holes))
    attraction = (particles * (coulomb @ particles)).sum(axis=1)
    gaps = field.mo_energy[~full] - field.mo_energy[full][-_FRONTIER:, None]
    return bool((gaps - attraction).min() < _LOW_EXCITATION)


def _lowest_uhf(field: Any) -> Unrestricted:
    """Minimise the UHF energy directly: SCF iterations stop at the very saddles to be left."""
    import scipy.optimize

    full = np.asarray(field.mo_occ) > 0
    basis = np.asarray(field.mo_coeff)[:, np.argsort(~full, kind="stable")]
    hcore, overlap, size, count = field.get_hcore(), field.get_ovlp(), len(full), int(full.sum())

    def energy(flat: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        # The columns span each spin's occupied space, and need not be orthonormal.
        columns = flat.reshape(2, size, count)
        dual = columns @ np.linalg.inv(columns.mT @ columns)
        density = basis @ columns @ dual.mT @ basis.T
        coulomb, exchange = field.get_jk(dm=density)
        fock = hcore + coulomb.sum(axis=0) - exchange
        force = basis.T @ fock @ basis @ dual
        gradient = 2 * (force - dual @ (columns.mT @ force))
        return float(((hcore + fock) * density).sum() / 2), gradient.ravel()

    def descend(flat: NDArray[np.float64], slope: float) -> Any:
        options = {"maxiter": 500, "ftol": 0, "gtol": slope}
        return scipy.optimize.minimize(energy, flat, jac=True, method="L-BFGS-B", options=options)

    window = slice(max(0, count - _MIXED), min(size, count + _MIXED))
    rng, minima = np.random.default_rng(0), []
    for _ in range(_TRIES):
        # Mixing the frontier orbitals at random leaves behind both the RHF's choice and its spin.
        guess = np.array([np.eye(size)] * 2)
        guess[:, window, window] = np.linalg.qr(rng.normal(size=guess[:, window, window].shape))[0]
        minima.append(descend(guess[:, :, :count].ravel(), 1e-2))
    best = min(minima, key=lambda minimum: minimum.fun)
    columns = descend(best.x, 1e-5).x.reshape(2, size, count)
    occupied = basis @ np.linalg.qr(columns)[0]
    # Natural orbitals lie midway between the two spins' corresponding orbitals.
    left, cosines, right = np.linalg.svd(occupied[0].T @ overlap @ occupied[1])
    natural = (occupied[0] @ left + occupied[1] @ right.T) / np.sqrt(2 + 2 * cosines)
    return Unrestricted(overlap, occupied, natural)
