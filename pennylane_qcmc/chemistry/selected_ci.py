"""A sketch of a molecule's low states, from a small selected configuration interaction.

Its size is bounded, whatever the molecule. It only says where to start and what to keep out:
no reported number comes from it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry.frontier import Frontier
from pennylane_qcmc.chemistry.linear import momentum_of
from pennylane_qcmc.chemistry.slater_condon import Array, Determinants, excitations
from pennylane_qcmc.chemistry.target import LINEAR_GROUPS, Target

#: The determinants of one sector at each stage of the selection, for one state.
_SIZES = (60, 140, 300)
#: Only so many leading determinants, and a few more for each state, are perturbed.
_LEADING = 32
#: Correlation has not been seen to reorder determinants that lie further apart, in hartree.
_REORDERING = 0.25
#: A sector is refined no further once it lies this many hartree clear of the wanted states, and
#: none is if the reference has such a weight in the only low state.
_CLEAR, _DOMINANT = 0.08, 0.7
#: The doubt on an energy: this share of its second-order part, and so many hartree if the
#: frontier leaves orbitals out.
_DOUBTED_SHARE, _OUTSIDE = 0.5, 0.01
#: Multiples of S^2 and Lz^2 that split degenerate levels into pure states. Their ratio is
#: far from any simple fraction.
_SPLITTINGS = (0.0113, 0.0071)


@dataclass(frozen=True, eq=False)
class Sketch:
    """An approximate eigenstate of pure spin.

    Attributes:
        doubt: An estimate of the error of ``energy``.
        momentum: |Lz| in a linear molecule, and otherwise 0.
        label: Its irrep as PySCF numbers them, or 0 if the orbitals have no labels.
        wanted: Whether it has the target's spin and irrep.
    """

    energy: float
    doubt: float
    sector: int
    multiplicity: int
    momentum: int
    label: int
    wanted: bool
    determinants: Determinants
    amplitudes: Array

    def undercut(self, other: Sketch) -> float:
        """Return how far below another state this one may lie."""
        return other.energy - self.energy + float(np.hypot(self.doubt, other.doubt))

    def overlap(self, determinants: Determinants, amplitudes: Array) -> float:
        """Return the weight that a normalised superposition has in this state."""
        return (
            float(self.amplitudes @ (self.determinants[:, None] == determinants) @ amplitudes) ** 2
        )


def low_states(frontier: Frontier, target: Target, count: int) -> list[Sketch]:
    """Return the first wanted states of each sector that may hold one of the ``count`` lowest.

    With them come the unwanted states that lie as low. The list is in order of energy.
    """
    pool, energies = _low_determinants(frontier)
    sectors = frontier.sectors(pool)
    if target.irrep is not None:
        allowed = np.array([frontier.irrep(sector) for sector in sectors]) == target.irrep % 10
        pool, energies, sectors = pool[allowed], energies[allowed], sectors[allowed]
    if not len(pool):
        return []
    # Open shells lie low for the sake of their high spin, so count from the reference if higher.
    firsts = np.sort(np.unique(frontier.configurations(pool), return_index=True)[1])
    top = max(energies[firsts[:count][-1]], frontier.hamiltonian.diagonal(frontier.origin)[0])
    growing = {
        sector: _refined(frontier, target, sector, pool[sectors == sector], count + 1)
        for sector in np.unique(sectors[energies < top + _reordering(frontier)]).tolist()
    }
    found: dict[int, list[Sketch]] = {sector: [] for sector in growing}
    for _ in _SIZES:
        found |= {sector: next(stages, found[sector]) for sector, stages in growing.items()}
        states = sorted(chain(*found.values()), key=lambda state: state.energy)
        if len(wanted := [state for state in states if state.wanted]) >= count:
            last = wanted[count - 1]
            close = [each for each in states if each.undercut(last) > -_CLEAR]
            growing = {
                each.sector: growing[each.sector] for each in close if each.sector in growing
            }
            if close == [last] and last.overlap(frontier.origin, np.ones(1)) > _DOMINANT:
                break
    return states


def is_isolated(frontier: Frontier) -> bool:
    """Say whether all other determinants lie too far above the reference to lead a lower state."""
    pool, energies = _low_determinants(frontier)
    gaps = energies[1:] - energies[0]
    return bool(pool[0] == frontier.origin[0] and (gaps > _reordering(frontier)).all())


def _reordering(frontier: Frontier) -> float:
    """Return how far above another a determinant may lie, and still lead the lower state."""
    exchange = np.triu(np.einsum("pqqp->pq", frontier.hamiltonian.two), 1)
    return max(_REORDERING, float(exchange.max()))


def _low_determinants(frontier: Frontier) -> tuple[Determinants, Array]:
    """Return the excitations of the reference and of the lowest among them, by rising energy."""
    pool = parents = frontier.origin
    for _ in range(2):
        pool = np.union1d(pool, excitations(parents, len(frontier)))
        energies = frontier.hamiltonian.diagonal(pool)
        order = energies.round(9).argsort(kind="stable")
        parents = pool[order[:4]]
    return pool[order], energies[order]


def _refined(
    frontier: Frontier, target: Target, sector: int, pool: Determinants, count: int
) -> Iterator[list[Sketch]]:
    """Yield a sector's states as its space grows by what the diagonal and perturbations favour."""
    space, ranked = pool[:0], pool
    if frontier.sectors(frontier.origin)[0] == sector:
        ranked = np.append(frontier.origin, pool)
    for size in _SIZES:
        larger = _grown(frontier, space, ranked, int(size * min(3, (2 + count) / 4)))
        if len(larger) == len(space):
            continue
        space = larger
        energies, vectors, spins, momenta = _eigenstates(frontier, space)
        wanted = _wanted(frontier, target, spins, momenta)
        kept = np.flatnonzero(wanted)[:count]
        # Unwanted states matter if they lie below a wanted one, or just above.
        others = np.flatnonzero(~wanted)
        kept = np.append(kept, others[: 1 + np.sum(others < kept.max(initial=0))][: count + 3])
        outside, gains, mixing = _perturbed(frontier, space, energies[kept], vectors[:, kept])
        lowest = np.append(pool, outside)
        lowest = lowest[frontier.hamiltonian.diagonal(lowest).round(9).argsort(kind="stable")]
        lowest = lowest[~np.isin(lowest, space)]
        ranked = np.concatenate([lowest[: size // 4], outside[(-mixing).argsort()], lowest])
        floor = _OUTSIDE * (len(frontier) < frontier.reference.shape[1])
        yield [
            Sketch(
                float(energies[index] + gain),
                _DOUBTED_SHARE * abs(float(gain)) + floor,
                sector,
                int(spins[index]),
                int(momenta[index]),
                frontier.irrep(sector) + 10 * int(momenta[index] // 2),
                bool(wanted[index]),
                space,
                vectors[:, index],
            )
            for index, gain in zip(kept, gains, strict=True)
        ]


def _grown(
    frontier: Frontier, space: Determinants, ranked: Determinants, size: int
) -> Determinants:
    """Add the whole configurations of the first ``ranked`` determinants that fit in ``size``."""
    ranked = ranked[: 4 * size]
    ranked = ranked[np.sort(np.unique(frontier.configurations(ranked), return_index=True)[1])]
    parts, room = [space], size - len(space)
    for determinant in ranked[~np.isin(ranked, space)][:size].tolist():
        if room and (members := frontier.configuration(determinant, room)) is not None:
            parts.append(members)
            room -= len(members)
    return np.concatenate(parts)


def _eigenstates(
    frontier: Frontier, space: Determinants
) -> tuple[Array, Array, NDArray[np.int64], NDArray[np.int64]]:
    """Return rising energies, their vectors, and each one's multiplicity and |Lz|."""
    matrix = frontier.hamiltonian.matrix(space, space)
    squares = [frontier.spin_squared.matrix(space, space)]
    if frontier.generator.any():
        squares.append(frontier.momentum_squared.matrix(space, space))
    splittings = _SPLITTINGS[: len(squares)]
    energies, vectors = np.linalg.eigh(matrix + np.tensordot(splittings, squares, 1))
    means = np.zeros((2, len(space)))
    means[: len(squares)] = (vectors * (squares @ vectors)).sum(axis=1)
    energies = energies - _SPLITTINGS @ means
    order = energies.argsort(kind="stable")
    spins, momenta = np.sqrt(np.abs([1 + 4 * means[0], means[1]])).round().astype(int)[:, order]
    return energies[order], vectors[:, order], spins, momenta


def _wanted(
    frontier: Frontier, target: Target, spins: NDArray[np.int64], momenta: NDArray[np.int64]
) -> NDArray[np.bool_]:
    up, down = frontier.reference.sum(axis=1)
    wanted = (spins == abs(up - down) + 1) | target.any_spin
    if target.irrep is not None and target.group in LINEAR_GROUPS and frontier.generator.any():
        wanted &= momenta == momentum_of(target.irrep)
    return wanted


def _perturbed(
    frontier: Frontier, space: Determinants, energies: Array, vectors: Array
) -> tuple[Determinants, Array, Array]:
    """Return the determinants next to a space, each state's second-order energy, and their weights.

    Each determinant and state make a two-level system, which keeps a resonance finite.
    """
    leading = (-(vectors**2).sum(axis=1)).argsort()[: _LEADING + 4 * len(energies)]
    outside = excitations(space[leading], len(frontier))
    outside = np.setdiff1d(outside[frontier.sectors(outside) == frontier.sectors(space[:1])], space)
    couplings = frontier.hamiltonian.matrix(outside, space[leading]) @ vectors[leading]
    gaps = frontier.hamiltonian.diagonal(outside)[:, None] - energies
    shifts = (np.hypot(gaps, 2 * couplings) - np.abs(gaps)) / 2
    mixing = shifts / (np.hypot(gaps, 2 * couplings) + 1e-300)
    return outside, -(np.sign(gaps) * shifts).sum(axis=0), mixing.sum(axis=1)
