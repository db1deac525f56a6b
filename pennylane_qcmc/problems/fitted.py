"""Starts that are shallow circuits, fitted to DMRG's ground state or to a user's own state."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

from pennylane_qcmc.problems.layers import disjoint_sets
from pennylane_qcmc.problems.line import Line, likely_bits
from pennylane_qcmc.problems.mps import operators, states
from pennylane_qcmc.problems.mps.circuits import Unitary
from pennylane_qcmc.problems.mps.fit import Fit, fits
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start

# DMRG's bond dimensions in turn. A shallow circuit cannot reach what a larger one would add.
_BONDS = (8, 16, 32)
# Shots go as the inverse square of the weight, so from here more layers could save only a tenth.
_ENOUGH = 0.95
# With up to three CNOTs each, so many gates a qubit cost about as much as three Trotter steps.
_GATES_A_QUBIT = 3
# A smaller lattice may take as many gates as one of this size.
_FEW_QUBITS = 30
# A layer must raise the weight by this factor, or the fit has stalled.
_LEAST_GAIN = 1.01


def fitted_ground_state(hamiltonian: PauliSum, present: Start, highest: float = math.inf) -> Start:
    """Return a shallow circuit near the lowest state that DMRG reaches from the present start.

    The present start is among the truncations, or is itself returned if no circuit is better.
    A state above ``highest`` is known not to be the lowest, and is of no use.
    """
    line = require_line(hamiltonian.simplified(), present)
    ground = line.lowest_states(_BONDS)[-1]
    if line.energy(ground) > highest:
        ground = line.shaken(_BONDS[1]).lowest_states(_BONDS[1:])[-1]
    if line.energy(ground) > highest:
        return present
    least = abs(states.overlap(ground, line.start)) ** 2
    found = _fitted(replace(line, start=ground), "DMRG's ground state", least)
    best, *rest = *found, present
    return replace(best, cheaper=_Listed(rest)) if found else best


def with_fits(start: Start, hamiltonian: PauliSum) -> Start:
    """Return a matrix-product state whose truncations are circuits on the Hamiltonian's bonds."""
    return replace(start, cheaper=_Fits(start, hamiltonian))


@dataclass(frozen=True, eq=False)
class _Listed:
    starts: Sequence[Start]

    def __call__(self) -> Iterator[Start]:
        return (start.factored for start in self.starts)


@dataclass(frozen=True, eq=False)
class _Fits:
    """Circuits that are fitted when they are first asked for."""

    start: Start
    hamiltonian: PauliSum

    def __call__(self) -> Iterator[Start]:
        return (start.factored for start in self._starts)

    @cached_property
    def _starts(self) -> list[Start]:
        if (line := Line.of(self.hamiltonian.simplified(), self.start)) is None:
            return []
        target = states.compressed(line.start, _BONDS[-1])[0]
        return _fitted(replace(line, start=target), self.start.name, 0.0)


def require_line(terms: PauliSum, start: Start) -> Line:
    """Return the problem on a line, or refuse to fit a start to it."""
    if (line := Line.of(terms, start)) is None:
        raise ValueError(
            'state="mps" is for chains, ladders and small lattices of two qubits or more. Here '
            f"{len(terms):,} terms on {terms.n_qubits} qubits, or the present start, do not fit on "
            "a line. Give the start as bits, a vector or a circuit."
        )
    return line


def _fitted(line: Line, name: str, least: float) -> list[Start]:
    """Return circuits for a line's start, best first. Each beats ``least`` and all shallower."""
    bonds, weight, found = _bonds(line.terms), 0.0, list[Start]()
    # Each gate of a staircase acts on what the one before left, so one layer correlates distant
    # sites. On 48 Heisenberg spins that reaches a weight of 0.93, and as many gates in bricks 0.65.
    staircase = [*bonds[1:], bonds[0]]
    count = max(1, _GATES_A_QUBIT * max(len(line.order), _FEW_QUBITS) // len(bonds))
    layers = [disjoint_sets(bonds)[0], *[staircase] * count]
    for fit in fits(line.start, likely_bits(line.start), layers, line.charges):
        if fit.weight > _LEAST_GAIN * max(least, weight):
            found.insert(0, _as_start(fit, line.order, name))
        if fit.weight > _ENOUGH or fit.weight < _LEAST_GAIN * weight:
            break
        weight = fit.weight
    return found


def _bonds(terms: PauliSum) -> list[tuple[int, ...]]:
    """Return the pairs of sites that terms couple. A site in none is paired with the next."""
    bonds = {pair for group in operators.coupled_qubits(terms) for pair in pairwise(group)}
    alone = set(range(terms.n_qubits)).difference(*bonds)
    bonds |= {(site - 1, site) if site else (0, 1) for site in alone}
    return sorted(bonds)


def _as_start(fit: Fit, order: Sequence[int], target: str) -> Start:
    gates = (Unitary(gate.matrix, tuple(order[site] for site in gate.qubits)) for gate in fit.gates)
    name = f"{fit.layers} layer{'s' * (fit.layers > 1)} of gates fitted to {target}"
    return Start((), name, unknown=tuple(range(len(order))), unitaries=tuple(gates))
