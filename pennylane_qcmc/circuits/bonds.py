"""Product formulas of terms on one or two qubits, with gates along the bonds alone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pennylane_qcmc.circuits.formulas import Piece, ProductFormula, Split, commuting_ends
from pennylane_qcmc.circuits.network import network
from pennylane_qcmc.planning.gate import Gate
from pennylane_qcmc.problems.pauli import PauliSum

_QUARTER = np.pi / 2


@dataclass(frozen=True)
class BondFormula(ProductFormula):
    """Trotter steps that conserve particle number, in at most three CNOTs for a bond's exchange.

    Attributes:
        one_particle: Whether no two qubits are ever set together. Z Z is then Z + Z up to a
            global phase, which saves one CNOT of the three.
    """

    one_particle: bool = False

    def pieces(self, native: bool) -> tuple[Piece, ...]:
        """Return the gates of the first layer, of those between, and of the last."""
        return super().pieces(native) if native else _bond_pieces(self.split, self.one_particle)


@lru_cache(maxsize=16)
def _bond_pieces(split: Split, one_particle: bool) -> tuple[Piece, ...]:
    return tuple(
        tuple(gate for terms in _by_bond(group) for gate in _gates(terms, one_particle))
        for group in commuting_ends(split)
    )


def _by_bond(blocks: list[PauliSum]) -> list[PauliSum]:
    """Gather commuting terms on the same qubits that no other term on those qubits separates."""
    gathered: list[PauliSum] = []
    latest: dict[int, int] = {}
    for block in blocks:
        for row in range(len(block)):
            term = block.take([row])
            qubits = np.flatnonzero(term.x | term.z).tolist()
            place = latest.get(qubits[0], -1)
            if (
                place >= 0
                and latest.get(qubits[-1]) == place
                and np.flatnonzero((gathered[place].x | gathered[place].z)[0]).tolist() == qubits
                and not term.anticommutes(gathered[place]).any()
            ):
                gathered[place] = PauliSum.concatenate([gathered[place], term])
            else:
                latest.update(dict.fromkeys(qubits, len(gathered)))
                gathered.append(term)
    return gathered


def _gates(terms: PauliSum, one_particle: bool) -> tuple[Gate, ...]:
    qubits = tuple(np.flatnonzero(terms.x[0] | terms.z[0]).tolist())
    merged = terms.simplified()
    angles = {
        label.replace("I", ""): 2 * value
        for label, value in zip(merged.labels(), merged.coefficients.tolist(), strict=True)
    }
    # A block that conserves particle number may still be gathered in parts that do not.
    conserving = angles.get("XX") == angles.get("YY") and "XY" not in angles and "YX" not in angles
    if one_particle and "ZZ" in angles and conserving:
        fields = tuple(Gate("RZ", (qubit,), angles["ZZ"], 0) for qubit in qubits)
        return (_hop(qubits, angles) if "XX" in angles else ()) + fields
    if angles.keys() == {"XX", "YY", "ZZ"}:
        return _exchange(qubits, angles)
    if angles.keys() == {"XX", "YY"}:
        return _hop(qubits, angles)
    return network([terms], controlled=False)


def _hop(pair: tuple[int, ...], angles: dict[str, float]) -> tuple[Gate, ...]:
    """A quarter turn about X makes YY into ZZ, and a CNOT then XX and ZZ into single letters."""
    return (
        *(Gate("RX", (qubit,), _QUARTER) for qubit in pair),
        Gate("CNOT", pair),
        Gate("RX", pair[:1], angles["XX"], 0),
        Gate("RZ", pair[1:], angles["YY"], 0),
        Gate("CNOT", pair),
        *(Gate("RX", (qubit,), -_QUARTER) for qubit in pair),
    )


def _exchange(pair: tuple[int, ...], angles: dict[str, float]) -> tuple[Gate, ...]:
    """A CNOT turns XX and ZZ into single letters, and a CZ then YY. Undoing both is one CNOT."""
    first, second = pair[:1], pair[1:]
    return (
        Gate("CNOT", pair),
        Gate("RX", first, angles["XX"], 0),
        Gate("RZ", second, angles["ZZ"], 0),
        Gate("Hadamard", second),
        Gate("CNOT", pair),
        Gate("Hadamard", second),
        Gate("RX", first, -angles["YY"], 0),
        Gate("PhaseShift", second, -_QUARTER),
        Gate("CNOT", pair),
        Gate("PhaseShift", second, _QUARTER),
        Gate("PhaseShift", first, -_QUARTER),
    )
