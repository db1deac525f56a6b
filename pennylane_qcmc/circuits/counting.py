"""The two-qubit gates of a circuit up to its readout, if any qubit can meet any other."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from pennylane_qcmc.circuits.tapered import controlled_formula
from pennylane_qcmc.classical.trial import real_rows
from pennylane_qcmc.planning.evolution import Evolution
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.start import Start

# A matrix on so many qubits is decomposed in a few hundredths of a second.
_WIDEST_MATRIX = 3
# So is a vector on this many.
_WIDEST_VECTOR = 8


def two_qubit_gates(
    blocks: Blocks, evolution: Evolution, start: Start | None, protocol: str = "ancilla"
) -> int:
    """Count the preparation and both branches of a product formula, which no time changes.

    With no ``start``, the preparation is left out. The ancilla-free protocol's readout is the
    unitary between its evolutions.

    >>> import pennylane_qcmc as qcmc
    >>> ring = qcmc.ising(4, 1.2)
    >>> two_qubit_gates(ring.split(), qcmc.Trotter(1, 1), ring.start)
    24
    """
    if protocol != "ancilla":
        return _of_other_protocol(blocks, evolution, start, protocol)
    formula = controlled_formula(blocks, evolution, start)
    return preparation_gates(start) + sum(
        uses * sum(len(gate.qubits) == 2 for gate in piece)
        for run in formula.runs()
        for piece, uses in run.uses()
    )


@lru_cache(maxsize=64)
def preparation_gates(start: Start | None) -> int:
    """Count those that prepare a start. A product state needs no PennyLane for that.

    >>> import pennylane_qcmc as qcmc
    >>> preparation_gates(qcmc.heisenberg(10, 1.0).start)
    5
    """
    if start is None or (
        start.operations is None
        and all(len(f.indices) == 1 or len(f.qubits) == 1 for f in start.factors)
    ):
        return 0
    from pennylane_qcmc.circuits.preparation import prepare

    return sum(map(_of_operation, prepare(start, range(start.n_qubits))))


def _of_operation(gate: Any) -> int:
    """Count those of a wide matrix or vector by formula, since decomposing it may take minutes."""
    from pennylane_qcmc.circuits.plain import gate_counts

    width = len(gate.wires)
    if gate.name == "QubitUnitary" and width > _WIDEST_MATRIX:
        # The quantum Shannon decomposition.
        return 9 * 4**width // 16 - 3 * 2**width // 2
    if gate.name == "StatePrep" and width > _WIDEST_VECTOR:
        # Moettoenen's rotations for the sizes, and as many again for any signs or phases.
        return (2**width - 2) * (2 if np.angle(gate.data[0]).any() else 1)
    return gate_counts([gate]).two_qubit


def _of_other_protocol(
    blocks: Blocks, evolution: Evolution, start: Start | None, protocol: str
) -> int:
    from pennylane_qcmc.circuits.controlled_start import (
        controlled_preparations,
        controlled_start_test,
    )
    from pennylane_qcmc.circuits.protocols import ancilla_free_test, gate_counts, prepare
    from pennylane_qcmc.circuits.vacuum import beside_vacuum

    count, bits = blocks.terms.n_qubits, start.bits if start else None
    if protocol == "vacuum":
        assert start is not None
        gates = beside_vacuum(blocks, evolution, real_rows(start), 1.0, 0.0, range(count))
    elif protocol == "ancilla-free":
        assert bits is not None
        gates = ancilla_free_test(blocks, evolution, bits, None, 1.0, 1.0, 0.0, range(count))
    else:
        both = controlled_preparations(prepare(start, range(count)) if start else [], count)
        alone = bits is not None and sum(bits) <= 1
        gates = controlled_start_test(
            blocks, evolution, both, (1.0, 1.0), 0.0, range(count), count, alone
        )
    return gate_counts(gates).two_qubit
