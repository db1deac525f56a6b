"""Blocks and start states of the Fermi-Hubbard model, all up spins before all down spins."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry.determinants import slater_amplitudes, strings
from pennylane_qcmc.chemistry.jordan_wigner import collected, hermitian_parts
from pennylane_qcmc.models.lattice import Lattice
from pennylane_qcmc.problems.pauli import MAX_MASK_QUBITS, PauliSum, bit_places
from pennylane_qcmc.problems.start import Factor, Start

_MAX_AMPLITUDES = 1_000_000
_WEAK_COUPLING = 2.0
_DISORDER = 0.2


def interaction(n_sites: int, u: float, *, centred: bool) -> PauliSum:
    """Return u sum n_up n_down, or u sum (n_up - 1/2)(n_down - 1/2) if ``centred``."""
    up, down = np.arange(2 * n_sites).reshape(2, n_sites)
    words, _ = hermitian_parts(np.column_stack([up, down, down, up]), 2 * n_sites)
    terms = collected(words, np.full(len(words), u))
    return terms.take(terms.z.sum(axis=1) == 2) if centred else terms


def bond_blocks(lattice: Lattice, t: float) -> list[PauliSum]:
    """Return the hopping of each spin along each bond."""
    words, bonds = _hopping(lattice, t)
    return [words.take(bonds == bond) for bond in np.unique(bonds)]


def paper_blocks(lattice: Lattice, t: float) -> list[PauliSum]:
    """Return H_X and H_Y. Across a string of Z the letters swap, so each commutes on a ring."""
    words, _ = _hopping(lattice, t)
    second = (words.x & words.z).any(axis=1) ^ (words.z & ~words.x).any(axis=1)
    return [words.take(~second), words.take(second)]


def start(lattice: Lattice, t: float, u: float, electrons: tuple[int, int]) -> Start:
    """Return a state of these electrons that is likely to overlap their ground state."""
    n, (up, down) = lattice.n_sites, electrons
    if 2 * up == 2 * down == n and u >= 0:
        if lattice.bipartite or math.comb(n, up) ** 2 > _MAX_AMPLITUDES:
            return _singlet_pairs(lattice)
        # With odd loops the ground state need not be a singlet: on the 2x3 torus it is a triplet
        # at weak coupling, which the determinant finds, and a singlet at strong coupling.
        return _superposed(_singlet_pairs(lattice), _slater(lattice, t, u, electrons))
    if n > MAX_MASK_QUBITS or max(math.comb(n, count) for count in electrons) > _MAX_AMPLITUDES:
        spread = [np.diff(np.arange(n + 1) * count // n).tolist() for count in electrons]
        return Start.from_bits(spread[0] + spread[1][::-1], f"{up} up and {down} down, spread out")
    return _slater(lattice, t, u, electrons)


def _singlet_pairs(lattice: Lattice) -> Start:
    # Each pair holds one electron of each spin, so reordering them is a sign for all alike.
    n, singlet = lattice.n_sites, np.zeros(16)
    singlet[[0b1001, 0b0110]] = 1
    factors = [Factor.from_vector([i, j, n + i, n + j], singlet) for i, j in lattice.dimers()]
    return Start(tuple(factors), "singlet pairs")


def _superposed(first: Start, second: Start) -> Start:
    (ours, our_values), (theirs, their_values) = first.sparse(), second.sparse()
    indices = np.union1d(ours, theirs)
    left, right = np.zeros((2, len(indices)), complex)
    left[indices.searchsorted(ours)], right[indices.searchsorted(theirs)] = our_values, their_values
    total = left + math.copysign(1, np.vdot(left, right).real) * right
    factor = Factor(tuple(range(first.n_qubits)), indices, total / np.linalg.norm(total))
    return Start((factor,), f"{first.name} plus {second.name}")


def _slater(lattice: Lattice, t: float, u: float, electrons: tuple[int, int]) -> Start:
    n, (up, down) = lattice.n_sites, electrons
    factors = []
    for spin, orbitals in enumerate(_mean_field_orbitals(lattice, t, u, electrons)):
        indices = strings(n, electrons[spin]) @ bit_places(n)
        amplitudes = slater_amplitudes(orbitals[:, : electrons[spin]]).astype(complex)
        order = indices.argsort()
        order = order[np.abs(amplitudes[order]) > 1e-15]
        qubits = tuple(range(spin * n, spin * n + n))
        factors.append(Factor(qubits, indices[order], amplitudes[order]))
    return Start(tuple(factors), f"a Slater determinant of {up} up and {down} down")


def _hopping(lattice: Lattice, t: float) -> tuple[PauliSum, NDArray[np.intp]]:
    n = lattice.n_sites
    modes = [(i + shift, j + shift) for i, j in lattice.bonds() for shift in (0, n) if t]
    words, bonds = hermitian_parts(np.array(modes, int).reshape(-1, 2), 2 * n)
    return PauliSum(words.x, words.z, -2 * t * words.coefficients), bonds


def _mean_field_orbitals(
    lattice: Lattice, t: float, u: float, electrons: tuple[int, int]
) -> NDArray[np.float64]:
    """Return unrestricted Hartree-Fock orbitals at weak coupling, with every symmetry broken.

    The interaction picks the right combination within a partly filled shell. At full strength it
    would favour magnetic order that the true state lacks. A little fixed disorder at the end
    leaves no momentum, reflection or total spin that could make the overlap vanish.
    """
    n = lattice.n_sites
    hopping = np.zeros((n, n))
    for i, j in lattice.bonds():
        hopping[i, j] = hopping[j, i] = -math.copysign(1, t)
    coupling = math.copysign(min(_WEAK_COUPLING, abs(u / t) if t else math.inf), u)
    filled = (np.arange(n) < np.array(electrons)[:, None])[:, None, :]

    def orbitals_in(potential: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.linalg.eigh(hopping + potential[..., None] * np.eye(n))[1]

    rng = np.random.default_rng(0)
    densities = rng.random((8, 2, n))
    for _ in range(100):
        occupied = orbitals_in(coupling * densities[:, ::-1]) * filled
        latest = (occupied**2).sum(axis=-1)
        densities += 0.3 * (latest - densities)
    energies = (occupied * (hopping @ occupied)).sum(axis=(1, 2, 3))
    energies += coupling * latest.prod(axis=1).sum(axis=-1)
    best = densities[energies.round(6).argmin()]
    return orbitals_in(coupling * best[::-1] + _DISORDER * rng.normal(size=(2, n)))
