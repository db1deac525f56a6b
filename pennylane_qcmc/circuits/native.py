"""Plain gates as a machine's own: one entangling gate, turns about Z, and pulses about X.

Each run of one-qubit gates becomes at most two pulses. How many depends on the kinds of its gates
and never on their angles, so all times meet the same noise. No two-qubit gate is ever removed.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.circuits.plain_circuit import CNOT, CZ, PHASE, RX, RY, RZ, H, PlainCircuit
from pennylane_qcmc.problems.pauli import PAULI_MATRICES

#: The native kinds: the entangling gate, RZ(angle), RX(pi / 2) and RX(pi).
ENTANGLER, TURN, HALF_PULSE, PULSE = range(4)

_QUARTER = np.pi / 2
# A step is a kind, 0 for the control or 1 for the target, and an angle. CNOT is the entangler.
_Step = tuple[int, int, float]
_BOTH: list[_Step] = [(H, 0, 0), (H, 1, 0)]
_GATE: _Step = (CNOT, 0, 0)
_FROM_ZZ: list[_Step] = [(RZ, 0, -_QUARTER), (RZ, 1, -_QUARTER), (H, 1, 0)]
_FROM_XX: list[_Step] = [(H, 0, 0), _GATE, *_BOTH, *_FROM_ZZ]
#: A CNOT from each entangling gate. Those that take an angle have pi / 2.
RECIPES: dict[str, list[_Step]] = {
    "cz": [(H, 1, 0), _GATE, (H, 1, 0)],
    "cx": [_GATE],
    "ecr": [(RZ, 0, -_QUARTER), (RY, 0, np.pi), (RX, 1, _QUARTER), _GATE],
    "zz": [(H, 1, 0), _GATE, *_FROM_ZZ],
    "ms": _FROM_XX,
    "xx": _FROM_XX,
    "iswap": [
        *((RZ, 0, -_QUARTER), (RX, 1, _QUARTER), (RZ, 1, _QUARTER), _GATE),
        *((RX, 0, _QUARTER), _GATE, (RZ, 1, _QUARTER)),
    ],
}
_PAULIS = np.array([PAULI_MATRICES[letter] for letter in "XYZ"])
# Each kind of one-qubit gate as a rotation: its axis, and its angle if that is fixed.
_AXES = np.array(
    [_PAULIS[2]] * 2 + [(_PAULIS[0] + _PAULIS[2]) / 2**0.5, *_PAULIS, *[_PAULIS[2]] * 3, *_PAULIS]
)
_FIXED = np.pi * np.array([0, 0, 1, 1, 1, 1, 1 / 2, 1 / 4, 0, 0, 0, 0])


class Native(NamedTuple):
    """Native gates in order, with two qubits each as in a ``PlainCircuit``."""

    kinds: NDArray[np.intp]
    qubits: NDArray[np.int32]
    angles: NDArray[np.float64]


def native_gates(
    circuit: PlainCircuit, entangler: str, directions: Collection[tuple[int, int]] | None = None
) -> Native:
    """Translate a circuit, up to a global phase.

    Args:
        directions: The ordered pairs on which the entangler acts, if not on all.
    """
    # Angles with no special value show which runs need fewer pulses whatever their angles.
    generic = np.where(circuit.kinds >= PHASE, 1 + np.sqrt(np.arange(len(circuit.kinds)) + 0.5), 0)
    both = np.column_stack([circuit.angles, generic])
    kinds, qubits, angles = _with_entangler(circuit, both, entangler, directions)
    ends, owners, products = _runs(kinds, qubits, angles)
    upper, lower = products[..., 0, 0], products[..., 1, 0]
    tilt, generic_tilt = 2 * np.arctan2(np.abs(lower), np.abs(upper)).T
    plus, minus = -2 * np.angle(upper[:, 0]), 2 * np.angle(lower[:, 0])
    # The run is RZ(last) RY(tilt) RZ(first).
    first, last = (plus - minus) / 2, (plus + minus) / 2
    flat, half, whole = (np.abs(generic_tilt - k * _QUARTER) < 1e-9 for k in range(3))
    general, every = ~(flat | half | whole), np.ones(len(ends), bool)
    opening = np.select([flat, half, whole], [plus, first - _QUARTER, np.pi - minus], first)
    closing = last + np.where(half, _QUARTER, np.pi)
    steps = np.tile([TURN, HALF_PULSE, TURN, HALF_PULSE, TURN], (len(ends), 1))
    steps[whole, 1] = PULSE
    used = np.column_stack([every, ~flat, general, general, half | general])
    turns = np.column_stack([opening, 0 * tilt, tilt + np.pi, 0 * tilt, closing])
    rows, gates = np.nonzero(used)[0], np.flatnonzero(kinds == CNOT)
    order = np.argsort(np.concatenate([ends[rows], gates]), kind="stable")
    return Native(
        np.concatenate([steps[used], np.full(len(gates), ENTANGLER)])[order],
        np.vstack([np.repeat(owners[rows, None], 2, axis=1), qubits[gates]])[order],
        np.concatenate([turns[used], np.zeros(len(gates))])[order],
    )


def _with_entangler(
    circuit: PlainCircuit,
    angles: NDArray[np.float64],
    entangler: str,
    directions: Collection[tuple[int, int]] | None,
) -> tuple[NDArray[np.intp], NDArray[np.int32], NDArray[np.float64]]:
    """Replace each two-qubit gate by its recipe, turned about where the machine asks for that."""
    allowed = np.full((len(circuit.reads),) * 2, directions is None)
    for pair in directions or ():
        allowed[pair] = True
    cnot, single = RECIPES[entangler], circuit.kinds > CZ
    recipes = [cnot, [*_BOTH, *cnot, *_BOTH], [(H, 1, 0), *cnot, (H, 1, 0)], [_GATE]]
    turned = ~single & ~allowed[tuple(circuit.qubits.T)]
    chosen = np.select([single, circuit.kinds == CZ, turned], [3, 2, 1], 0)
    sizes = np.array(list(map(len, recipes)))
    gate = np.repeat(np.arange(len(chosen)), sizes[chosen])
    step = np.arange(len(gate)) - (np.cumsum(sizes[chosen]) - np.cumsum(sizes)[chosen])[gate]
    kinds, sides, fixed = np.array([each for recipe in recipes for each in recipe])[step].T
    kinds = np.where(single[gate], circuit.kinds[gate], kinds).astype(np.intp)
    sides = np.where((kinds == CNOT)[:, None], [0, 1], sides[:, None]).astype(np.intp)
    qubits = circuit.qubits[gate[:, None], sides ^ turned[gate, None]]
    return kinds, qubits, angles[gate] + (fixed + _FIXED[kinds])[:, None]


def _runs(
    kinds: NDArray[np.intp], qubits: NDArray[np.int32], angles: NDArray[np.float64]
) -> tuple[NDArray[np.intp], NDArray[np.int32], NDArray[np.complex128]]:
    """Return each run's last gate, its qubit, and its product for each column of angles."""
    gates = np.concatenate([np.arange(len(kinds)), np.flatnonzero(kinds == CNOT)])
    owners = np.concatenate([qubits[:, 0], qubits[kinds == CNOT, 1]])
    order = np.lexsort((gates, owners))
    gates, owners = gates[order], owners[order]
    single = kinds[gates] != CNOT
    labels = np.cumsum(~single | (np.diff(owners, prepend=-1) != 0))[single]
    gates, owners = gates[single], owners[single]
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    lengths = np.diff(starts, append=len(gates))
    halves = angles[gates, :, None, None] / 2
    matrices = np.cos(halves) * np.eye(2) - 1j * np.sin(halves) * _AXES[kinds[gates], None]
    products = matrices[starts]
    for depth in range(1, lengths.max(initial=0)):
        longer = lengths > depth
        later, earlier = matrices[starts[longer] + depth], products[longer]
        products[longer] = later[..., :1] * earlier[:, :, :1] + later[..., 1:] * earlier[:, :, 1:]
    return gates[starts + lengths - 1], owners[starts], products
