"""Gates for a state of few amplitudes on many qubits.

Working backwards, CNOTs bring two basis states to differ in one qubit, and a rotation controlled
on just enough others merges them (Gleinig and Hoefler, Design Automation Conference 2021).
"""

from collections.abc import Sequence

import numpy as np
import pennylane as qp
from numpy.typing import NDArray
from pennylane.operation import Operator

from pennylane_qcmc.errors import TooLargeError

# Each amplitude costs tens of CNOTs, so that this many are already beyond any machine.
_MOST_AMPLITUDES = 5000


def sparse_state(
    bits: NDArray[np.bool_], amplitudes: NDArray[np.complex128], qubits: Sequence[int]
) -> list[Operator]:
    """Return operations that take |0...0> to the sum of these basis states, up to a phase."""
    if len(bits) > _MOST_AMPLITUDES:
        raise TooLargeError(
            f"The start has {len(bits):,} amplitudes on {len(qubits)} qubits, and gates are found "
            f"for up to {_MOST_AMPLITUDES:,}. Keep the largest, or give a quantum function."
        )
    bits, amplitudes = bits.copy(), amplitudes.copy()
    backwards: list[Operator] = []
    while len(bits) > 1:
        pair = _close_pair(bits)
        pivot, *others = np.flatnonzero(bits[pair[0]] != bits[pair[1]]).tolist()
        low, high = sorted(pair, key=lambda row: bits[row, pivot])
        bits[:, others] ^= bits[:, [pivot]]
        backwards += [qp.CNOT([qubits[pivot], qubits[other]]) for other in others]
        first, second = amplitudes[[low, high]]
        phase = float(np.angle(second / first))
        size = np.hypot(abs(first), abs(second))
        if abs(np.sin(phase)) < 1e-12:
            turns = [qp.RY(2 * np.arctan((second / first).real), qubits[pivot])]
            phase = 0.0
        else:
            angle = 2 * np.arctan2(abs(second), abs(first))
            turns = [qp.RZ(phase, qubits[pivot]), qp.RY(angle, qubits[pivot])]
        if controls := _controls(bits, low, pivot):
            wires, values = [qubits[c] for c in controls], bits[low, controls].tolist()
            turns = [qp.ctrl(turn, wires, values) for turn in turns]
        backwards += turns
        amplitudes[low] = size * np.exp(1j * (np.angle(first) + phase / 2))
        bits, amplitudes = np.delete(bits, high, axis=0), np.delete(amplitudes, high)
    flips = [qp.X(qubit) for qubit, bit in zip(qubits, bits[0], strict=True) if bit]
    return [*flips, *reversed(backwards)]


def _close_pair(bits: NDArray[np.bool_]) -> tuple[int, int]:
    """Return the last row and the one nearest to it."""
    return len(bits) - 1, int((bits[:-1] != bits[-1]).sum(axis=1).argmin())


def _controls(bits: NDArray[np.bool_], row: int, pivot: int) -> list[int]:
    """Return few qubits that tell a row from all others but its partner across the pivot."""
    differs = bits != bits[row]
    differs[:, pivot] = False
    controls = []
    while len(differs := differs[differs.any(axis=1)]):
        controls.append(int(differs.sum(axis=0).argmax()))
        differs = differs[~differs[:, controls[-1]]]
    return controls
