"""A molecule's low states of each spin and symmetry, roughly, from a small selected CI.

Its size is bounded, whatever the molecule. It only says where to start and what to keep out:
no reported number comes from it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.chemistry.frontier import DEGENERATE, Array, Determinants, Frontier
from pennylane_qcmc.chemistry.linear import momentum_of
from pennylane_qcmc.chemistry.target import LINEAR_GROUPS, Target
from pennylane_qcmc.classical.selected_ci import SelectedCI
from pennylane_qcmc.classical.ties import canonical_vectors, largest_first, lowest_first, ranks

#: The determinants of one sector at each stage of the selection, for one state.
_SIZES = (60, 140, 300)
#: Only so many leading determinants, and a few more for each state, are perturbed.
_LEADING = 32
#: Correlation has not been seen to reorder determinants that lie further apart, in hartree.
_REORDERING = 0.25
#: A sector is refined no further once it lies this many hartree clear of the wanted states.
_CLEAR = 0.08
#: None is, if the reference has this weight in the only low state.
_DOMINANT = 0.9
#: An energy is in doubt by this share of its second-order part.
_DOUBTED_SHARE = 0.5
#: It is in doubt by so many hartree more if the frontier leaves orbitals out.
_OUTSIDE = 0.01
#: Multiples of S^2 and Lz^2 that split degenerate levels into pure states. Their ratio is
#: far from any simple fraction.
_SPLITTINGS = (0.0113, 0.0071)


@dataclass(frozen=True, eq=False)
class CIRoot:
    """An approximate eigenstate, of pure spin if the orbitals are restricted.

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

    def undercut(self, other: CIRoot) -> float:
        """Return how far below another state this one may lie."""
        return other.energy - self.energy + float(np.hypot(self.doubt, other.doubt))

    def overlap(self, determinants: Determinants, amplitudes: Array) -> float:
        """Return the weight that a normalised superposition has in this state."""
        shared = self.determinants[:, None] == determinants
        return float(abs(self.amplitudes.conj() @ shared @ amplitudes) ** 2)


def low_roots(frontier: Frontier, target: Target, count: int) -> list[CIRoot]:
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
    top = max(energies[firsts[:count][-1]], frontier.energies(frontier.origin)[0])
    growing = {
        sector: _refined(frontier, target, sector, pool[sectors == sector], count + 1)
        for sector in np.unique(sectors[energies < top + _reordering(frontier)]).tolist()
    }
    found: dict[int, list[CIRoot]] = {sector: [] for sector in growing}
    for _ in _SIZES:
        found |= {sector: next(stages, found[sector]) for sector, stages in growing.items()}
        states = list(chain(*found.values()))
        states = [states[k] for k in lowest_first(np.array([s.energy for s in states]), DEGENERATE)]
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
    exchange = np.triu(np.einsum("pqqp->pq", frontier.integrals.by_spin()[1][0].real), 1)
    return max(_REORDERING, float(exchange.max()))


def _low_determinants(frontier: Frontier) -> tuple[Determinants, Array]:
    """Return the excitations of the reference and of the lowest among them, by rising energy."""
    pool = parents = frontier.origin
    for _ in range(2):
        pool = np.union1d(pool, frontier.excitations(parents))
        energies = frontier.energies(pool)
        order = lowest_first(energies, DEGENERATE)
        parents = pool[order[:4]]
    return pool[order], energies[order]


def _refined(
    frontier: Frontier, target: Target, sector: int, pool: Determinants, count: int
) -> Iterator[list[CIRoot]]:
    """Yield a sector's states as its space grows by what the diagonal and perturbations favour."""
    space, ranked = pool[:0], pool
    ci = SelectedCI.among(frontier.hamiltonian, frontier.bits(space))
    if frontier.sectors(frontier.origin)[0] == sector:
        ranked = np.append(frontier.origin, pool)
    for size in _SIZES:
        if not len(new := _added(frontier, space, ranked, int(size * min(3, (2 + count) / 4)))):
            continue
        space, ci = np.append(space, new), ci.including(frontier.bits(new))
        energies, vectors, spins, momenta = _eigenstates(frontier, ci)
        wanted = _wanted(frontier, target, spins, momenta)
        kept = _followed(energies, np.column_stack([spins, momenta]), wanted, count)
        # Unwanted states matter if they lie below a wanted one, or just above.
        others = np.flatnonzero(~wanted)
        kept = np.append(kept, others[: 1 + np.sum(others < kept.max(initial=0))][: count + 3])
        outside, gains, mixing = _perturbed(frontier, ci, energies[kept], vectors[:, kept])
        lowest = np.append(pool, outside)
        lowest = lowest[lowest_first(frontier.energies(lowest), DEGENERATE)]
        lowest = lowest[~np.isin(lowest, space)]
        ranked = np.concatenate([lowest[: size // 4], outside[largest_first(mixing)], lowest])
        floor = _OUTSIDE * (len(frontier) < frontier.reference.shape[1])
        yield [
            CIRoot(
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


def _followed(
    energies: Array, kinds: NDArray[np.int64], wanted: NDArray[np.bool_], count: int
) -> NDArray[np.intp]:
    """Return the first wanted states, and the first of each spin and |Lz| that lies near.

    The space grows by what these states reach, which tells nothing of a state of another kind.
    """
    places = np.flatnonzero(wanted)
    firsts = places[np.unique(kinds[places], axis=0, return_index=True)[1]]
    near = energies[firsts] < energies[places].min(initial=np.inf) + _REORDERING
    return np.union1d(places[:count], firsts[near])


def _added(
    frontier: Frontier, space: Determinants, ranked: Determinants, size: int
) -> Determinants:
    """Return the whole configurations of the first ``ranked`` determinants that fit in ``size``."""
    ranked = ranked[: 4 * size]
    ranked = ranked[np.sort(np.unique(frontier.configurations(ranked), return_index=True)[1])]
    parts, room = [space[:0]], size - len(space)
    for determinant in ranked[~np.isin(ranked, space)][:size].tolist():
        if room and (members := frontier.configuration(determinant, room)) is not None:
            parts.append(members)
            room -= len(members)
    return np.concatenate(parts)


def _eigenstates(
    frontier: Frontier, ci: SelectedCI
) -> tuple[Array, Array, NDArray[np.int64], NDArray[np.int64]]:
    """Return rising energies, their vectors, and each one's multiplicity and |Lz|."""
    operators = frontier.excess_spin, frontier.momentum_squared
    squares = [ci.matrix(operator) for operator in operators]
    split = ci.energies + _SPLITTINGS[0] * squares[0] + _SPLITTINGS[1] * squares[1]
    levels, vectors = np.linalg.eigh(split.toarray())
    vectors = canonical_vectors(vectors, ranks(levels, DEGENERATE))
    means = np.array([(vectors.conj() * (square @ vectors)).sum(axis=0).real for square in squares])
    energies = levels - _SPLITTINGS @ means + ci.hamiltonian.constant
    order = lowest_first(energies, DEGENERATE)
    excess, turning = means[:, order] + [[operator.constant] for operator in operators]
    least = np.ptp(frontier.integrals.electrons) + 1
    spins, momenta = np.sqrt(np.abs([least**2 + 4 * excess, turning])).round().astype(int)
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
    frontier: Frontier, ci: SelectedCI, energies: Array, vectors: Array
) -> tuple[Determinants, Array, Array]:
    """Return a space's neighbours, the states' second-order energies, and neighbours' weights."""
    order = largest_first((np.abs(vectors) ** 2).sum(axis=1).round(12))
    leading = vectors * (order.argsort() < _LEADING + 4 * len(energies))[:, None]
    found = [ci.neighbours(*pair) for pair in zip(energies, leading.T, strict=True)]
    reached = np.concatenate([frontier.numbers(near.determinants) for near in found])
    outside, place = np.unique(reached, return_inverse=True)
    weights = np.concatenate([np.abs(near.amplitudes) ** 2 for near in found])
    gains = np.array([near.correction for near in found])
    return outside, gains, np.bincount(place, weights).astype(float)
