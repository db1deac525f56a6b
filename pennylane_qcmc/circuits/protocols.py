"""The circuits that measure real-time correlations.

Each function returns operations without queuing them, with one of ``wires`` for each qubit.
U(t) is the evolution without the Hamiltonian's identity term, whose phase is known.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pennylane as qp
from numpy.typing import NDArray
from pennylane.operation import Operator

from pennylane_qcmc.circuits.formulas import ProductFormula, Split, traceless
from pennylane_qcmc.circuits.plain import GateCounts, gate_counts, plain_gates
from pennylane_qcmc.circuits.preparation import fan_out, prepare
from pennylane_qcmc.circuits.tapered import controlled_formula
from pennylane_qcmc.circuits.templates import ControlledLOR, ControlledTrotter, TrotterEvolution
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.planning.evolutions import Evolution, Trotter
from pennylane_qcmc.planning.unitaries import Unitary
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.start import Start

__all__ = [
    "GateCounts",
    "ancilla_free_test",
    "evolve",
    "gate_counts",
    "hadamard_test",
    "plain_gates",
    "prepare",
]

MAX_EXACT_QUBITS = 12


@qp.QueuingManager.stop_recording()
def evolve(
    blocks: Blocks, evolution: Evolution, time: float, wires: Sequence[Hashable]
) -> list[Operator]:
    """Return U(time), with its global phase, for an evolution that is not random."""
    return _evolve(traceless(evolution.evolved(blocks)), evolution, time, wires)


@qp.QueuingManager.stop_recording()
def hadamard_test(
    blocks: Blocks,
    evolution: Evolution,
    left: Any,
    right: Any,
    angle: float,
    wires: Sequence[Hashable],
    control: Hashable,
    start: Start | None = None,
) -> list[Operator]:
    """Return gates after which <Z_control O> = Re(exp(i angle) <U(left) psi| O |U(right) psi>).

    They act on the control in |0> and the system in psi. ``left`` and ``right`` are times, or
    for ``LOR`` paths, whose weights stay outside. If psi is known to be ``start``, an
    evolution with a ``period`` leaves out what cannot matter for it.
    """
    if evolution.random:
        left, right = (replace(path, wires=tuple(wires)) for path in (left, right))
        branches = [ControlledLOR(right, control=control, other_path=left)]
    elif not evolution.order:
        branches = _exact(traceless(blocks), [left, right], wires, [control])
    else:
        formula = controlled_formula(blocks, evolution, start)
        times = float(right), float(left)
        branches = [ControlledTrotter.from_formula(formula, times, [control, *wires])]
    turn = qp.PhaseShift(float(angle), [control])
    return [qp.Hadamard([control]), turn, *branches, qp.Hadamard([control])]


@qp.QueuingManager.stop_recording()
def ancilla_free_test(
    blocks: Blocks,
    evolution: Evolution,
    bits: Sequence[int],
    unitary: Unitary | None,
    left: float,
    right: float,
    angle: float,
    wires: Sequence[Hashable],
) -> list[Operator]:
    """Return the whole circuit that interferes the determinant ``bits`` with the vacuum.

    Count outcome 0...0 as +1, the outcome with only the first occupied qubit set as -1, and any
    other as 0. The mean is Re(exp(i angle) A conj(v)), where A and v are the expectation values
    of U(left)^dag V U(right) in the determinant and in the vacuum.
    """
    occupied = [wire for wire, bit in zip(wires, bits, strict=True) if bit]
    if not occupied:
        raise ValueError("The ancilla-free protocol needs a start other than the vacuum")
    first = occupied[:1]
    gates = [qp.Hadamard(first), qp.PhaseShift(float(angle), first), *fan_out(occupied)]
    gates += evolve(blocks, evolution, right, wires)
    if unitary is not None:
        # The generator's identity term is a global phase.
        generator = Blocks(
            unitary.generator.take(slice(None)), np.array([0, len(unitary.generator)])
        )
        gates += _evolve(Split(generator), Trotter(1, 1), 1.0, wires)
    # A first-order step is undone by the blocks in the opposite order; the others are symmetric.
    backwards = evolution.formula[1] == 1
    gates += _evolve(traceless(evolution.evolved(blocks), backwards), evolution, -left, wires)
    return [*gates, *reversed(fan_out(occupied)), qp.Hadamard(first)]


def _evolve(
    split: Split, evolution: Evolution, time: float, wires: Sequence[Hashable]
) -> list[Operator]:
    if not (evolution.order or evolution.random):
        return _exact(split, [time], wires, [])
    steps, order = evolution.formula
    if steps is None:
        raise ValueError(f"evolution must be Exact or Trotter with its steps, got {evolution!r}")
    formula = ProductFormula(split, steps, order, controlled=False)
    return [TrotterEvolution.from_formula(formula, [float(time)], list(wires))]


def _exact(
    split: Split, times: list[float], wires: Sequence[Hashable], controls: list[Hashable]
) -> list[Operator]:
    """Evolve in the eigenbasis, so that all circuits share the two large matrices."""
    if len(wires) > MAX_EXACT_QUBITS:
        raise TooLargeError(
            f"Exact() as a circuit is a dense matrix, offered up to {MAX_EXACT_QUBITS} qubits, "
            f"and this problem has {len(wires)}. Use Trotter(), or the default device."
        )
    levels, vectors, inverse = _eigenbasis(split)
    phases = np.exp(-1j * np.outer(times, levels)).ravel()
    return [
        qp.QubitUnitary(inverse, list(wires)),
        qp.DiagonalQubitUnitary(phases, [*controls, *wires]),
        qp.QubitUnitary(vectors, list(wires)),
    ]


@lru_cache(maxsize=1)
def _eigenbasis(split: Split) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    matrix = split.blocks.terms.matrix().toarray()
    levels, vectors = np.linalg.eigh(matrix if matrix.imag.any() else matrix.real)
    vectors = np.ascontiguousarray(vectors, dtype=complex)
    return levels, vectors, np.ascontiguousarray(vectors.conj().T)
