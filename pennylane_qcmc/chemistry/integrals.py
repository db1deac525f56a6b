"""The electronic Hamiltonian in a basis of orthonormal orbitals."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import checks
from pennylane_qcmc.classical.mean_field import fock_matrices
from pennylane_qcmc.memory import memory_limit, require_memory

# Checking and mapping two-electron integrals holds about this many arrays of their size at once.
_COPIES = 16
SMALLER_SPACE = "Choose a smaller active space, as active=(electrons, orbitals), or a smaller basis"
_ASYMMETRY = 1e-7


@dataclass(frozen=True, eq=False)
class Integrals:
    """H = core_energy + sum h_pq a+_p a_q + 1/2 sum (pq|rs) a+_p a+_r a_s a_q, in hartree.

    Restricted orbitals have ``one_body`` of shape (n, n) and ``two_body`` of shape (n, n, n, n),
    in chemists' order. Unrestricted ones have a further first axis, as in PySCF: (up, down) for
    ``one_body``, and (up-up, up-down, down-down) for ``two_body``. ``electrons`` is (up, down).

    Without ``real_orbitals``, as for orbitals of definite Lz or momentum, (pq|rs) need not equal
    (qp|rs), and the arrays may be complex.

    >>> site = Integrals(np.array([[-1.0]]), np.full((1, 1, 1, 1), 0.5), 0.0, (1, 1))
    >>> float(site.determinant_energies(np.array([[1], [1]])))
    -1.5
    """

    one_body: NDArray[np.float64]
    two_body: NDArray[np.float64]
    core_energy: float
    electrons: tuple[int, int]
    real_orbitals: bool = True

    def __post_init__(self) -> None:
        is_complex = not self.real_orbitals and any(
            map(np.iscomplexobj, (self.one_body, self.two_body))
        )
        for name in ("one_body", "two_body"):
            values = np.asarray(getattr(self, name))
            allowed = "iuf" if self.real_orbitals else "iufc"
            if values.dtype.kind not in allowed or not np.isfinite(values).all():
                raise ValueError(f"{name} must hold finite real numbers")
            object.__setattr__(self, name, values.astype(complex if is_complex else float))
        n = self.one_body.shape[-1] if self.one_body.ndim else 0
        shapes = self.one_body.shape, self.two_body.shape
        if not n or shapes not in (((n,) * 2, (n,) * 4), ((2, n, n), (3, n, n, n, n))):
            raise ValueError(
                "one_body and two_body must have shapes (n, n) and (n, n, n, n), or (2, n, n) and "
                f"(3, n, n, n, n) for unrestricted orbitals, got {shapes[0]} and {shapes[1]}"
            )
        object.__setattr__(self, "core_energy", checks.real("core_energy", self.core_energy))
        object.__setattr__(self, "electrons", checked_electrons(self.electrons, n))
        one, two = self.by_spin()
        swaps = (
            ("(pq|rs) = (qp|rs)", two, two.swapaxes(1, 2)),
            ("(pq|rs) = (pq|sr)", two, two.swapaxes(3, 4)),
        )
        for rule, values, image in (
            ("h_pq = h_qp", one, one.swapaxes(1, 2).conj()),
            *(swaps if self.real_orbitals else [("(pq|rs) = (qp|sr)*", two, adjoint(two))]),
            ("(pq|rs) = (rs|pq)", two[::2], two[::2].transpose(0, 3, 4, 1, 2)),
        ):
            if (gap := np.abs(values - image).max()) > _ASYMMETRY * max(1, np.abs(values).max()):
                raise ValueError(
                    f"The integrals must obey {rule}, but are off by {gap:.2g}. Give them for "
                    "real orbitals, in chemists' order."
                )

    @property
    def n_orbitals(self) -> int:
        """The number of spatial orbitals."""
        return int(self.one_body.shape[-1])

    @property
    def restricted(self) -> bool:
        """Whether both spins share their orbitals."""
        return self.one_body.ndim == 2

    def require_real_orbitals(self, purpose: str) -> None:
        """Refuse what holds only for integrals with all eight symmetries of real orbitals."""
        if not self.real_orbitals:
            raise ValueError(
                f"{purpose} needs real orbitals, but these integrals are over complex ones, such "
                "as orbitals of definite Lz or momentum. Write the integrals in real orbitals."
            )

    def by_spin(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return ``one_body`` and ``two_body`` in their unrestricted shapes."""
        n = self.n_orbitals
        return (
            np.broadcast_to(self.one_body, (2, n, n)),
            np.broadcast_to(self.two_body, (3, n, n, n, n)),
        )

    def determinant_energies(self, occupations: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Return the energies of determinants, given as occupations of shape (..., 2, n)."""
        one, two = (part.real for part in self.by_spin())
        coulomb, exchange = np.einsum("sppqq->spq", two), np.einsum("spqqp->spq", two)
        same = coulomb - exchange
        pair = np.block([[same[0], coulomb[1]], [coulomb[1].T, same[2]]])
        filled = occupations.reshape(*occupations.shape[:-2], -1).astype(float)
        levels = np.einsum("spp->sp", one).ravel() + filled @ pair / 2
        return self.core_energy + (levels * filled).sum(axis=-1)

    def fock(self, occupations: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Return the mean field of a determinant, for up and for down electrons."""
        return fock_matrices(*self.by_spin(), occupations[:, None] * np.eye(self.n_orbitals))

    def within(self, kept: NDArray[np.intp], occupations: NDArray[np.bool_]) -> Integrals:
        """Return the integrals of some orbitals, while the others stay as in a determinant."""
        frozen = occupations & ~np.isin(np.arange(self.n_orbitals), kept)
        one = self.fock(frozen)[:, kept[:, None], kept]
        p, q, r, s = np.ix_(kept, kept, kept, kept)
        return replace(
            self,
            one_body=one[0] if self.restricted else one,
            two_body=self.two_body[..., p, q, r, s],
            core_energy=float(self.determinant_energies(frozen)),
            electrons=tuple(occupations[:, kept].sum(axis=1)),
        )

    def in_orbitals(self, rotations: NDArray[np.float64]) -> Integrals:
        """Return the integrals in the columns of one rotation, or of one for each spin."""
        if self.restricted:
            one, two = (rotated(part, *rotations) for part in (self.one_body, self.two_body))
        else:
            pairs = zip(self.two_body, rotations[[0, 0, 1]], rotations[[0, 1, 1]], strict=True)
            one = rotations.conj().mT @ self.one_body @ rotations
            two = np.array([rotated(*pair) for pair in pairs])
        return replace(self, one_body=one, two_body=two)


def rotated(tensor: NDArray[np.float64], *rotations: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return h_pq or (pq|rs) in the columns of one rotation, or of one for each pair of indices."""
    for rotation in (rotations[0], rotations[-1])[: tensor.ndim // 2]:
        tensor = np.tensordot(np.tensordot(tensor, rotation.conj(), (0, 0)), rotation, (0, 0))
    return tensor


def adjoint(two_body: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the conjugate of (qp|sr), which for a Hermitian Hamiltonian is (pq|rs)."""
    return two_body.swapaxes(-4, -3).swapaxes(-2, -1).conj()


def checked_electrons(electrons: object, n_orbitals: int) -> tuple[int, int]:
    """Return (up, down) as integers that fit in ``n_orbitals``."""
    if not isinstance(electrons, tuple | list | np.ndarray) or np.shape(electrons) != (2,):
        raise TypeError(f"electrons must be a pair (up, down), got {electrons!r}")
    up, down = (checks.whole("electrons", count, at_least=0) for count in electrons)
    if max(up, down) > n_orbitals:
        raise ValueError(
            f"{up} up and {down} down electrons do not fit: there is room for {n_orbitals} of "
            "each spin"
        )
    return up, down


def require_tractable(
    n_orbitals: int, electrons: tuple[int, int], remedy: str = SMALLER_SPACE
) -> None:
    """Refuse an orbital space whose integrals cannot be held."""
    what = f"The Hamiltonian of {_space(n_orbitals, electrons)}"
    require_memory(8 * _COPIES * n_orbitals**4, memory_limit(), what, remedy)


def require_state(n_orbitals: int, electrons: tuple[int, int], limit: int | None = None) -> None:
    """Refuse to simulate an orbital space in which not even one state can be held."""
    determinants = math.prod(math.comb(n_orbitals, count) for count in electrons)
    what = f"One state of {_space(n_orbitals, electrons)}, with {determinants:.3g} determinants,"
    remedy = f"A quantum device needs none, and plan forecasts its cost. {SMALLER_SPACE}"
    require_memory(16 * determinants, limit or memory_limit(), what, remedy)


def _space(n_orbitals: int, electrons: tuple[int, int]) -> str:
    orbitals = f"{n_orbitals} orbitals ({2 * n_orbitals} qubits)"
    return f"{sum(electrons)} electrons in {orbitals}" if any(electrons) else orbitals
