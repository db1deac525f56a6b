"""Where the ground state of a Pauli sum may lie, from classical work of polynomial cost.

Each symmetry sector gets a proved lower bound, and an estimate that is refined for as long as the
sector may be the lowest: by DMRG on a lattice, and otherwise by a selected CI. This only chooses
starts, and no reported value comes from it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.basis_states import (
    ROUND_OFF,
    SectorStates,
    require_guessable,
    sector_states,
)
from pennylane_qcmc.classical.couplings import Bits, Couplings, diagonal
from pennylane_qcmc.classical.selected_ci import SelectedCI, selected_state
from pennylane_qcmc.classical.spectral_bounds import magnetisation_floors
from pennylane_qcmc.classical.ties import largest_first, lowest_first
from pennylane_qcmc.problems.fitted import fitted_ground_state
from pennylane_qcmc.problems.line import Line, likely_bits
from pennylane_qcmc.problems.mps.states import overlap, product_state
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Factor, Start
from pennylane_qcmc.problems.symmetry import conserved_charges

Axis = Literal["X", "Y", "Z"]

#: The determinants of a selected CI, and how many sectors get so many. Each stage takes a second.
_CI_STAGES = ((16, 128), (128, 16), (1024, 3))
#: Determinants times terms times qubits, which a selected CI gets through in about a second.
_MOST_WORK = 4e6
#: Each stage starts again from this share of its size, so that it forgets a poor first guess.
_SEED_SHARE = 1 / 8
#: The bond dimensions of DMRG, and the qubits of all sectors that get them: about two seconds each.
_DMRG_STAGES = (((4, 8), 600), ((8, 16), 200))
#: DMRG may still be off by this many times what doubling the bond dimension gained.
_DMRG_DOUBT = 2
#: Two runs of DMRG in one minimum differ by less than this share of the one-norm.
_SAME_MINIMUM = 1e-3
#: A circuit is fitted to DMRG's state up to this many qubits, which takes a few seconds.
_MOST_FITTED = 30
#: More sectors than this are too many for circuits to try.
_MOST_LISTED = 8
#: A start gains little from more weight than this, beside the gates that it would cost.
_AMPLE_WEIGHT = 0.5
#: It has at most so many basis states for each qubit, to cost no more gates than a few steps.
_STATES_PER_QUBIT = 2
#: A beam of this many basis states is enough to compare the axes.
_FEW_STATES = 64
#: For each axis, the names and the amplitudes of a qubit's two states along it.
_QUBIT_STATES: dict[Axis, Any] = {
    "Z": (("0", [1, 0]), ("1", [0, 1])),
    "X": (("+", [1, 1]), ("-", [1, -1])),
    "Y": (("r", [1, 1j]), ("l", [1, -1j])),
}


@dataclass(frozen=True, eq=False)
class Sector:
    """What is known of the lowest level of one sector.

    Attributes:
        states: Some of its basis states, those that weigh most in that level first.
        floor, ceiling: Proved bounds on the level.
        energy, doubt: An estimate of it, and how far that may be off.
        amplitudes: The level's amplitudes on ``states``, if the selected CI held the whole sector.
        wants_circuit: Whether DMRG found the level, and no basis state holds much of it.
        is_trapped: Whether DMRG was seen to stop in a false minimum, as it may have again.
    """

    states: Bits
    floor: float
    ceiling: float
    energy: float
    doubt: float = math.inf
    amplitudes: NDArray[Any] | None = None
    wants_circuit: bool = False
    is_trapped: bool = False

    @property
    def lowest(self) -> float:
        """How low the level may be."""
        return max(self.floor, self.energy - self.doubt)

    @property
    def highest(self) -> float:
        """How high the level may be."""
        return min(self.ceiling, self.energy + self.doubt)


class LowSectors(NamedTuple):
    """The sectors that may hold the ground state, the likeliest first.

    Attributes:
        axis: The Pauli operator whose eigenstates the sectors' bits stand for.
        unlisted: How low a sector may lie that could not be listed; infinite if there is none.
        tied: Another sector that is known to lie exactly as low as the first.
    """

    hamiltonian: PauliSum
    sectors: list[Sector]
    axis: Axis
    unlisted: float
    tied: Sector | None = None

    def basis_state(self, sector: Sector) -> Start:
        """Return the basis state that weighs most in a sector's lowest level.

        It has a part in every sector of a symmetry that the search does not see, such as momentum
        or total spin, and being the heaviest makes the right part large.
        """
        qubits = (_QUBIT_STATES[self.axis][int(bit)] for bit in sector.states[0])
        names, vectors = zip(*qubits, strict=True)
        factors = tuple(Factor.from_vector([q], vector) for q, vector in enumerate(vectors))
        return Start(factors, f"|{''.join(names)}>")

    def fitted(self, sector: Sector) -> Start:
        """Return a circuit fitted to DMRG's state, or the basis state if that lies too high."""
        highest = sector.ceiling + _SAME_MINIMUM * self.hamiltonian.one_norm
        return fitted_ground_state(self.hamiltonian, self.basis_state(sector), highest)

    def start(self, sector: Sector) -> Start:
        """Return that state, or if it is light a better start that takes few gates.

        That is a sum of the heaviest basis states, or a circuit fitted to DMRG's state.
        """
        first, n = self.basis_state(sector), sector.states.shape[1]
        if sector.wants_circuit and n <= _MOST_FITTED:
            return self.fitted(sector).factored
        if sector.amplitudes is None or self.axis != "Z":
            return first
        weights = np.cumsum(np.abs(sector.amplitudes[: _STATES_PER_QUBIT * n]) ** 2)
        count = 1 + np.count_nonzero(weights[:-1] < _AMPLE_WEIGHT - ROUND_OFF)
        if count == 1:
            return first
        factor = Factor.from_bits(range(n), sector.states[:count], sector.amplitudes[:count])
        return Start((factor,), f"{count} basis states led by {first.name}", typical=first.bits)


def low_sectors(hamiltonian: PauliSum, order: Sequence[int] | None = None) -> LowSectors:
    """Return the sectors that classical work cannot exclude.

    Args:
        order: The order of the qubits by which equal states are chosen between.

    >>> terms = PauliSum.from_labels([("XX", 1), ("YY", 1), ("ZI", 0.5), ("IZ", 0.4)])
    >>> (sector,) = low_sectors(terms).sectors
    >>> sector.states[0].astype(int).tolist(), round(sector.energy, 4)
    ([1, 0], -2.0025)
    """
    require_guessable(hamiltonian.n_qubits)
    qubits = np.arange(hamiltonian.n_qubits) if order is None else np.array(order)
    terms = replace(hamiltonian, x=hamiltonian.x[:, qubits], z=hamiltonian.z[:, qubits])
    axis = _best_axis(terms.simplified())
    terms = _with_z_along(axis, terms).simplified()
    listed = sector_states(terms)
    estimated = _estimated(terms, listed)
    sectors, tied = _contenders(estimated, ROUND_OFF * terms.one_norm)
    unlisted = min((each.lowest for each in sectors[_MOST_LISTED:]), default=math.inf)
    if not listed.has_every_sector or any(each.is_trapped for each in estimated):
        unlisted = float(magnetisation_floors(terms).min())
    back = np.argsort(qubits)
    sectors = [replace(each, states=each.states[:, back]) for each in sectors[:_MOST_LISTED]]
    tied = tied and replace(tied, states=tied.states[:, back])
    return LowSectors(hamiltonian, sectors, axis, unlisted, tied)


def _estimated(terms: PauliSum, listed: SectorStates) -> list[Sector]:
    """Return the sectors by rising energy, each refined for as long as it may be the lowest."""
    tolerance = ROUND_OFF * terms.one_norm
    sectors = _bounded(terms, listed)
    sectors = [sectors[k] for k in lowest_first(np.array([s.floor for s in sectors]), tolerance)]
    for refine, count in _stages(terms, listed):
        sectors = _refined(sectors, refine, count, tolerance)
    return sectors


def _contenders(sectors: list[Sector], tolerance: float) -> tuple[list[Sector], Sector | None]:
    """Return the sector that seems lowest and those that may lie below it, and one that ties."""
    best, *others = sectors
    tied = (s for s in others if max(s.highest - best.lowest, best.highest - s.lowest) <= tolerance)
    return [best, *(s for s in others if s.lowest < best.highest - tolerance)], next(tied, None)


def _stages(terms: PauliSum, listed: SectorStates) -> list[tuple[Callable[[Sector], Sector], int]]:
    """Return ever better ways to estimate a sector, each with the number of sectors to get it."""
    if listed.has_every_state:
        return [(partial(_diagonalised, terms), len(listed.sectors))]
    n = terms.n_qubits
    if terms.x.any() and Line.of(terms, Start.from_bits(listed.sectors[0][0])):
        return [(partial(_by_dmrg, terms, bonds), 1 + work // n) for bonds, work in _DMRG_STAGES]
    largest = max(_CI_STAGES[0][0], _MOST_WORK / (len(terms) * n))
    stages = (stage for stage in _CI_STAGES if stage[0] <= largest)
    return [(partial(_by_selected_ci, terms, size), count) for size, count in stages]


def _best_axis(hamiltonian: PauliSum) -> Axis:
    """Return the axis whose basis states have most charges, and among those the lowest energy."""
    turned = {axis: _with_z_along(axis, hamiltonian) for axis in _QUBIT_STATES}
    charges = {axis: len(conserved_charges(terms)) for axis, terms in turned.items()}
    axes = [axis for axis in turned if charges[axis] == max(charges.values())]
    means = np.array([_lowest_mean(turned[axis]) if len(axes) > 1 else 0.0 for axis in axes])
    return axes[lowest_first(means, ROUND_OFF * hamiltonian.one_norm)[0]]


def _lowest_mean(terms: PauliSum) -> float:
    states = np.vstack(sector_states(terms, _FEW_STATES).sectors)
    return float(diagonal(terms, states).min())


def _with_z_along(axis: Axis, terms: PauliSum) -> PauliSum:
    """Exchange an axis with Z on every qubit, which reverses the third axis."""
    x, z = terms.x, terms.z
    if axis == "Z":
        return terms
    new_x, new_z, third = (z, x, x & z) if axis == "X" else (x ^ z, z, x & ~z)
    signs = 1 - 2 * (third.sum(axis=1) % 2)
    return PauliSum(new_x, new_z, signs * terms.coefficients, terms.constant)


def _bounded(terms: PauliSum, listed: SectorStates) -> list[Sector]:
    """Return the sectors with bounds: Gershgorin's if they are whole, and else from clusters."""
    states = np.vstack(listed.sectors)
    firsts = np.cumsum([0, *map(len, listed.sectors[:-1])])
    means = diagonal(terms, states) + terms.constant
    if listed.has_every_state:
        radii = np.abs(Couplings.of(terms.take(terms.x.any(axis=1)), states).values).sum(axis=1)
        floors = np.minimum.reduceat(means - radii, firsts)
    else:
        floors = magnetisation_floors(terms)[states[firsts].sum(axis=1)]
    bounds = zip(listed.sectors, floors, np.minimum.reduceat(means, firsts), strict=True)
    return [Sector(own, float(floor), float(mean), float(mean)) for own, floor, mean in bounds]


def _refined(
    sectors: list[Sector], refine: Callable[[Sector], Sector], count: int, tolerance: float
) -> list[Sector]:
    """Refine the first ``count`` sectors that may be the lowest, and return all by rising energy.

    Sectors that were never reached are taken to fall up to twice as far as any that was.
    """
    found, highest, deepest = [], math.inf, 0.0
    for sector in sectors:
        if count and sector.lowest < highest - tolerance:
            mean, sector, count = sector.energy, refine(sector), count - 1
            deepest = max(deepest, mean - sector.lowest)
        elif sector.doubt == math.inf and not count:
            sector = replace(sector, doubt=2 * deepest)
        highest = min(highest, sector.highest)
        found.append(sector)
    return [found[k] for k in lowest_first(np.array([each.energy for each in found]), tolerance)]


def _diagonalised(terms: PauliSum, sector: Sector) -> Sector:
    """Return a sector whose states are so few that the selected CI holds them all."""
    space = SelectedCI.among(terms, sector.states)
    energy, amplitudes = space.lowest_in(_without_symmetry(len(sector.states)), generic=True)
    order = largest_first(np.abs(amplitudes))
    return Sector(sector.states[order], energy, energy, energy, 0.0, amplitudes[order])


def _by_dmrg(terms: PauliSum, bonds: Sequence[int], sector: Sector) -> Sector:
    """Return a sector with DMRG's estimate at the second of two bond dimensions."""
    line = Line.of(terms, Start.from_bits(sector.states[0]))
    assert line is not None
    coarse, fine = line.lowest_states(bonds)
    ceiling = min(sector.ceiling, line.energy(fine))
    doubt = _DMRG_DOUBT * abs(line.energy(coarse) - ceiling)
    (other,) = line.shaken(bonds[0]).lowest_states(bonds[1:])
    is_trapped = sector.is_trapped
    if (energy := line.energy(other)) < ceiling - doubt - _SAME_MINIMUM * terms.one_norm:
        fine, ceiling, is_trapped = other, energy, True
    bits = likely_bits(fine)
    weight = abs(overlap(product_state(np.eye(2)[1 * bits]), fine)) ** 2
    states, is_spread = bits[np.argsort(line.order)][None], weight < _AMPLE_WEIGHT
    return Sector(
        states,
        sector.floor,
        ceiling,
        ceiling,
        doubt,
        wants_circuit=is_spread,
        is_trapped=is_trapped,
    )


def _by_selected_ci(terms: PauliSum, size: int, sector: Sector) -> Sector:
    """Return a sector with the estimate of a selected CI of some size.

    Second order falls short the more, the less the leading state weighs. Where that is little, as
    in a chain of hopping particles, the doubt is so large that only the bounds are left.
    """
    seeds = sector.states[: int(_SEED_SHARE * size)]
    found = selected_state(terms, seeds, _without_symmetry(len(seeds)), size)
    weights, ceiling = np.abs(found.amplitudes) ** 2, min(sector.ceiling, found.energy)
    doubt = abs(found.correction) / weights.max()
    energy = float(np.clip(found.energy + found.correction, sector.floor, ceiling))
    return Sector(found.determinants[largest_first(weights)], sector.floor, ceiling, energy, doubt)


def _without_symmetry(size: int) -> NDArray[np.float64]:
    """Return a fixed unit vector that no symmetry keeps from any level."""
    vector = np.random.default_rng(0).normal(size=size)
    return vector / np.linalg.norm(vector)
