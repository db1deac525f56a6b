"""Pauli twirling: random Paulis before each two-qubit gate, and those that undo them after it."""

from __future__ import annotations

import numpy as np

from pennylane_qcmc.circuits.plain_circuit import CNOT, CZ, PlainCircuit, X, Y, Z

# The gate for each x + 2 z, with -1 for the identity.
_PAULIS = np.array([-1, X, Z, Y])


def twirled(circuit: PlainCircuit, rng: np.random.Generator) -> PlainCircuit:
    """Return the same unitary, up to a global phase, in a random frame."""
    two, is_cnot = circuit.kinds <= CZ, circuit.kinds == CNOT
    x, z = rng.integers(0, 2, (2, 2, len(two))) * two
    x_after = [x[0], x[1] ^ (x[0] & is_cnot)]
    z_after = [z[0] ^ np.where(is_cnot, z[1], x[1]), z[1] ^ (x[0] & ~is_cnot)]
    before, after = _PAULIS[x + 2 * z], _PAULIS[np.add(x_after, np.multiply(2, z_after))]
    kinds = np.vstack([before, circuit.kinds, after]).T
    qubits = circuit.qubits[:, [[0, 0], [1, 1], [0, 1], [0, 0], [1, 1]]]
    angles = circuit.angles[:, None] * (np.arange(5) == 2)
    return circuit.with_gates(kinds[kinds >= 0], qubits[kinds >= 0], angles[kinds >= 0])
