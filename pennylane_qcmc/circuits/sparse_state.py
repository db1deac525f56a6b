"""Gates for a state of few amplitudes on many qubits.

Its basis states are written on one qubit for each independent flip between them, and CNOTs spread
these over the rest. There are two ways to make the amplitudes, and the cheaper is taken. Turning
one qubit after another, by angles that depend on those before (Grover and Rudolph,
arXiv:quant-ph/0208112), suits states that fill much of their span. Merging two basis states at a
time (Gleinig and Hoefler, Design Automation Conference 2021) suits scattered ones. In both, a
rotation has to be right only on the basis states that are there, which saves most of its CNOTs.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from pennylane.operation import Operator

from pennylane_qcmc import gf2
from pennylane_qcmc.circuits.clifford import two_qubit_count
from pennylane_qcmc.circuits.skeleton import fixed_gates
from pennylane_qcmc.circuits.tapered import gathering
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.gf2 import Bits
from pennylane_qcmc.planning.gate import Gate
from pennylane_qcmc.planning.reachable import Reachable
from pennylane_qcmc.problems.pauli import distinct_rows

# Each amplitude costs several CNOTs, so that this many are already beyond any machine.
MOST_AMPLITUDES = 5000
# Merging has been seen to win only up to about this many amplitudes a qubit.
_SCATTERED = 4
# A rotation by a smaller angle is round-off.
_NO_ANGLE = 1e-10


def sparse_state(
    bits: Bits, amplitudes: NDArray[np.complex128], qubits: Sequence[int]
) -> list[Operator]:
    """Return operations that take |0...0> to the sum of these basis states, up to a phase.

    >>> sparse_state(np.array([[1, 0], [0, 1]], bool), np.array([0.6, 0.8]), "ab")[1:]
    [CNOT(wires=['a', 'b']), X('a')]
    """
    if len(bits) > MOST_AMPLITUDES:
        raise TooLargeError(
            f"The start has {len(bits):,} amplitudes on {len(qubits)} qubits, and gates are found "
            f"for up to {MOST_AMPLITUDES:,}. Keep the largest, or give a quantum function."
        )
    amplitudes = amplitudes * np.exp(-1j * np.angle(amplitudes[0]))
    amplitudes = amplitudes if np.abs(amplitudes.imag).max() > _NO_ANGLE else amplitudes.real
    ways = [_qubit_by_qubit] + [_by_merging] * (len(bits) <= _SCATTERED * len(qubits))
    gates = min((way(bits, amplitudes) for way in ways), key=two_qubit_count)
    return fixed_gates(gates, qubits)


def _qubit_by_qubit(bits: Bits, amplitudes: NDArray) -> list[Gate]:
    span = Reachable.at(bits)
    cnots, homes = gathering(span.flips)
    rows, backwards = span.coordinates(bits), []
    while rows.shape[1]:
        first, owner = distinct_rows(np.pad(rows[:, :-1], ((0, 0), (0, 1))))
        pairs = np.zeros((len(first), 2), amplitudes.dtype)
        pairs[owner, rows[:, -1].astype(int)] = amplitudes
        rows, (amplitudes, turns, phases) = rows[first, :-1], _joined(pairs)
        *controls, target = homes[: rows.shape[1] + 1]
        backwards.append(_multiplexed("RZ", rows, phases, controls, target))
        backwards.append(_multiplexed("RY", rows, turns, controls, target, fresh=True))
    return [
        *(gate for gates in reversed(backwards) for gate in gates),
        *(Gate("CNOT", pair) for pair in reversed(cnots)),
        *_flips(bits[0]),
    ]


def _by_merging(bits: Bits, amplitudes: NDArray) -> list[Gate]:
    """Work backwards: bring the last row and its nearest to differ in one qubit, and join them."""
    bits, amplitudes, backwards = bits.copy(), amplitudes.copy(), []
    while len(bits) > 1:
        pair = len(bits) - 1, int((bits[:-1] != bits[-1]).sum(axis=1).argmin())
        pivot, *others = np.flatnonzero(bits[pair[0]] != bits[pair[1]]).tolist()
        low, high = sorted(pair, key=lambda row: bits[row, pivot])
        bits[:, others] ^= bits[:, [pivot]]
        backwards.append([Gate("CNOT", (pivot, other)) for other in others])
        controls = _controls(bits, low, pivot)
        rows = bits[:, controls][distinct_rows(np.pad(bits[:, controls], ((0, 0), (0, 1))))[0]]
        chosen = (rows == bits[low, controls]).all(axis=1)
        (amplitudes[low],), turn, phase = _joined(amplitudes[None, [low, high]])
        backwards.append(_multiplexed("RZ", rows, phase * chosen, controls, pivot))
        backwards.append(_multiplexed("RY", rows, turn * chosen, controls, pivot))
        bits, amplitudes = np.delete(bits, high, axis=0), np.delete(amplitudes, high)
    return [*_flips(bits[0]), *(gate for gates in reversed(backwards) for gate in gates)]


def _flips(bits: Bits) -> list[Gate]:
    return [Gate("PauliX", (qubit,)) for qubit in np.flatnonzero(bits).tolist()]


def _joined(pairs: NDArray) -> tuple[NDArray, NDArray[np.float64], NDArray[np.float64]]:
    """Return the amplitude on |0> from which RY and then RZ make each pair, and their angles."""
    (low, high), sizes = pairs.T, np.linalg.norm(pairs, axis=1)
    leading = np.where(low == 0, high, low)
    if not np.iscomplexobj(pairs):
        turns = 2 * np.arctan2(high * np.sign(leading), np.abs(low))
        return sizes * np.sign(leading), turns, np.zeros(len(pairs))
    phases = np.angle(high / leading) * (high != 0)
    turns = 2 * np.arctan2(np.abs(high), np.abs(low))
    return sizes * np.exp(1j * (np.angle(leading) + phases / 2)), turns, phases


def _controls(bits: Bits, row: int, pivot: int) -> list[int]:
    """Return few qubits that tell a row from all others but its partner across the pivot."""
    differs = bits != bits[row]
    differs[:, pivot] = False
    controls = []
    while len(differs := differs[differs.any(axis=1)]):
        controls.append(int(differs.sum(axis=0).argmax()))
        differs = differs[~differs[:, controls[-1]]]
    return controls


def _multiplexed(
    name: str,
    rows: Bits,
    angles: NDArray[np.float64],
    controls: Sequence[int],
    target: int,
    fresh: bool = False,
) -> list[Gate]:
    """Return a rotation of the target by the angle of whichever row the controls hold.

    CNOTs from a set of controls reverse a rotation where their parity is odd. A ``fresh`` target,
    still in |0>, is first turned to |+>, on which the CNOTs of the first set would do nothing.
    """
    terms = _in_parities(rows, angles)
    gates, held = [], 0
    if fresh and any(terms):
        gates, held = [Gate("Hadamard", (target,))], max(terms, key=int.bit_count)
        terms[0] = terms.get(0, 0.0) - np.pi / 2
    while terms or held:
        nearest = min(terms, key=lambda mask: (not mask, (mask ^ held).bit_count()), default=0)
        changed = np.flatnonzero(gf2.row(nearest ^ held, len(controls))).tolist()
        gates += [Gate("CNOT", (controls[index], target)) for index in changed]
        if (held := nearest) in terms:
            gates.append(Gate(name, (target,), float(terms.pop(held))))
    return gates


def _in_parities(rows: Bits, values: NDArray[np.float64]) -> dict[int, float]:
    """Return factors for some sets of columns, whose signed parities sum to each row's angle.

    There are no more sets than rows, which must be distinct. A column is used only where two
    rows differ in it alone, as in Newton's interpolation.
    """
    # Angles count modulo 4 pi, and would else grow with every column. No usual one lies at the cut.
    values = values - 4 * np.pi * np.round(values / (4 * np.pi) + 0.01)
    if not len(values) or np.ptp(values) <= _NO_ANGLE:
        return {0: values[0]} if np.abs(values).max(initial=0) > _NO_ANGLE else {}
    column = int(np.flatnonzero((rows != rows[0]).any(axis=0))[-1])
    first, owner = distinct_rows(np.pad(rows[:, :column], ((0, 0), (0, 1))))
    rest, signs, paired = rows[first, :column], 1 - 2.0 * rows[:, column], np.bincount(owner) == 2
    odd = _in_parities(rest[paired], np.bincount(owner, signs * values)[paired] / 2)
    sets = np.array([gf2.row(mask, column) for mask in odd], bool).reshape(len(odd), column)
    theirs = (1 - 2.0 * gf2.products(rest, sets)) @ list(odd.values())
    even = _in_parities(rest, values[first] - signs[first] * theirs)
    return even | {mask | 1 << column: factor for mask, factor in odd.items()}
