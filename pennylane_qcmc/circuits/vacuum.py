"""The start beside the vacuum, evolved with no control.

An evolution that conserves particle number gives the vacuum only a known phase. The vacuum is
one more determinant to ``planning.reachable``, so a pruned evolution is tapered as it is for a
Hadamard test, but has each rotation once and not twice.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pennylane as qp
from numpy.typing import NDArray
from pennylane.operation import Operator

from pennylane_qcmc.circuits.formulas import Run, Split
from pennylane_qcmc.circuits.network import network
from pennylane_qcmc.circuits.protocols import evolve
from pennylane_qcmc.circuits.sparse_state import sparse_state
from pennylane_qcmc.circuits.tapered import gathering
from pennylane_qcmc.circuits.templates import TrotterEvolution
from pennylane_qcmc.gf2 import Bits
from pennylane_qcmc.planning.evolution import Evolution
from pennylane_qcmc.planning.gate import Gate
from pennylane_qcmc.planning.reachable import Reachable
from pennylane_qcmc.planning.unitaries import vacuum_energy
from pennylane_qcmc.problems.blocks import Blocks


@dataclass(frozen=True)
class _GatheredPass:
    """Each block once, up to a global phase, on determinants that are already gathered."""

    split: Split
    determinants: tuple[tuple[bool, ...], ...]

    def runs(self, native: bool = False) -> list[Run]:
        """Return the skeleton, which is the same for simulators."""
        return [_skeleton(self)[0]]


@qp.QueuingManager.stop_recording()
def beside_vacuum(
    blocks: Blocks,
    evolution: Evolution,
    start: tuple[Bits, NDArray[np.float64]],
    time: float,
    phase: float,
    wires: Sequence[Hashable],
) -> list[Operator]:
    """Return gates that make (|vacuum> + exp(i phase) U(time) |start>) / sqrt(2) of |0...0>.

    ``start`` holds determinants of one particle number, and their amplitudes.
    """
    rows, amplitudes = np.pad(start[0], ((1, 0), (0, 0))), np.append(1, start[1]) / np.sqrt(2)
    evolved, labels = evolution.evolved(blocks), dict(enumerate(wires))
    if evolution.period:
        formula = _GatheredPass(Split(evolved), tuple(map(tuple, rows.tolist())))
        rows = _skeleton(formula)[1]
        evolving = [TrotterEvolution.from_formula(formula, [time], list(wires))]
    else:
        evolving = evolve(blocks, evolution, time, wires)
    preparing = sparse_state(rows, amplitudes, range(len(wires)))
    each = (phase - vacuum_energy(evolved) * time) / start[0][0].sum()
    turning = [qp.PhaseShift(float(each), [wire]) for wire in wires]
    return [*(gate.map_wires(labels) for gate in preparing), *evolving, *turning]


@lru_cache(maxsize=64)
def _skeleton(formula: _GatheredPass) -> tuple[Run, Bits]:
    """Return the gates, and the gathered determinants on which they must act."""
    rows, blocks = np.array(formula.determinants), formula.split.blocks
    last = blocks.terms.take(slice(blocks.starts[-2], None))
    # The last block is mostly one-body, and costs nothing once the qubits are spread.
    inner = Blocks(blocks.terms.take(slice(blocks.starts[-2])), blocks.starts[:-1])
    parts, reachable = Reachable.at(rows).through_all(inner)
    cnots, homes = gathering(reachable.flips)
    tapered = tuple(
        gate._replace(qubits=tuple(homes[qubit] for qubit in gate.qubits))
        for gate in network([part.take(slice(None)) for part in parts], controlled=False)
    )
    spreading = tuple(Gate("CNOT", pair) for pair in reversed(cnots))
    gathered = np.zeros_like(rows)
    gathered[:, homes] = reachable.coordinates(rows)
    pieces = [tapered, spreading, network([last], controlled=False)]
    return Run(pieces, range(3), [1.0] * 3), gathered
