"""Where DMRG at a small bond dimension puts a lattice's lowest level, and the start's share of it.

It costs a polynomial in the number of sites. It guides choices and gauges bias, and no solver
returns it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from pennylane_qcmc.problems.line import Line
from pennylane_qcmc.problems.mps import states
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start

# A hundred spins take a second or two at this bond dimension.
_BOND = 16


@dataclass(frozen=True, eq=False)
class DMRGEstimate:
    """The lowest level in the start's symmetry sector.

    Attributes:
        energy: That of DMRG's state, which lies above the level.
        uncertainty: An estimate of how far above: what doubling the bond dimension gained.
        overlap: The state's weight in the start.
        line, ground: The problem on a line, and DMRG's state of its sites.
        coarse: That state at half the bond dimension.

    >>> from pennylane_qcmc import ising
    >>> chain = ising(20, 1.2, periodic=False)  # Its ground energy is -26.604.
    >>> estimate = DMRGEstimate.of(chain.terms, chain.start)
    >>> round(estimate.energy, 3), round(estimate.overlap, 2)
    (-26.604, 0.55)
    """

    energy: float
    uncertainty: float
    overlap: float
    line: Line
    ground: states.State
    coarse: states.State

    @classmethod
    def of(cls, hamiltonian: PauliSum, start: Start) -> DMRGEstimate | None:
        """Return the estimate, or None if the Hamiltonian or the start does not fit on a line."""
        # A bond never spans half the qubits, so that no problem is diagonalised outright.
        bond = min(_BOND, 2 ** (hamiltonian.n_qubits // 2) // 2)
        if bond < 2 or (line := Line.of(hamiltonian.simplified(), start)) is None:
            return None
        coarse, ground = line.lowest_states([bond // 2, bond])
        energy, overlap = line.energy(ground), abs(states.overlap(ground, line.start)) ** 2
        return cls(energy, abs(line.energy(coarse) - energy), overlap, line, ground, coarse)

    @cached_property
    def gap(self) -> float:
        """The distance to the next level that has the start's conserved charges and parities."""
        bond = states.largest_bond(self.ground)
        (excited,) = self._rest.lowest_states([max(bond, 2)], avoided=self.ground)
        return max(0.0, self.line.energy(excited) - self.energy)

    @cached_property
    def _rest(self) -> Line:
        """The line, with the start less its part in the lowest level."""
        start, ground = self.line.start, self.ground
        rest = states.added(start, ground, -states.overlap(ground, start))
        rest, norm, _ = states.compressed(rest, states.largest_bond(rest))
        return replace(self.line, start=rest) if norm > 1e-6 else self.line
