"""Products of Pauli rotations in few CNOTs.

A ladder turns one word into a single-qubit rotation and then climbs back down. A walk does not
climb down: it keeps its Clifford gates, picks each next one to shorten the coming words too,
and undoes them all at the end. Its gates (CNOT, CZ, S) leave |0...0> alone, so the undoing
leaves no global phase.

Under a control, which is qubit 0, a term P becomes two: P for the mean of the branches' times
(slot 0) and Z_0 P for half their difference (slot 1).
"""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.circuits.clifford import Frame, two_qubit_count, with_cnots_only
from pennylane_qcmc.planning.gate import Gate
from pennylane_qcmc.problems.pauli import PauliSum

_MOVES = (Frame.cnot, Frame.cz, Frame.s_and_cnot)
_MARKS = np.eye(4)
_AXES = {1: "RX", 2: "RZ", 3: "RY"}
# How many later words a walk looks at, and how much each counts beside one of its own block.
_LOOKAHEAD = 0.2 * 0.95 ** np.arange(80)


def network(blocks: Sequence[PauliSum], controlled: bool) -> tuple[Gate, ...]:
    """Return gates for the product of exp(-i t block), first block first, global phase included.

    Each block takes ladders or a walk, unless one walk through all blocks is cheaper still.
    """
    blocks = [block for block in blocks if len(block)]
    ladders = sum(_ladder_gates(block, controlled) for block in blocks)
    whole = _walk(blocks, controlled, ladders) if len(blocks) > 1 else []
    gates, left = list[Gate](), two_qubit_count(whole)
    for block in blocks:
        terms = tuple(zip(block.labels(), block.coefficients.tolist(), strict=True))
        own = _alone(terms, controlled)
        if whole and (left := left - two_qubit_count(own)) < 0:
            return with_cnots_only(whole)
        gates += own
    return with_cnots_only(gates)


@lru_cache(maxsize=4096)
def _alone(terms: tuple[tuple[str, float], ...], controlled: bool) -> list[Gate]:
    """Return one block's gates. The circuits that a search counts share most of their blocks."""
    block = PauliSum.from_labels(terms)
    return _walk([block], controlled, _ladder_gates(block, controlled)) or [
        gate for label, value in terms for gate in _ladder(label, value, controlled)
    ]


def _ladder_gates(block: PauliSum, controlled: bool) -> int:
    return 2 * (int((block.x | block.z).sum()) - (0 if controlled else len(block)))


@lru_cache(maxsize=16384)
def branch_rotation(label: str, branch: int) -> tuple[Gate, ...]:
    """Return gates for exp(-i t P) where qubit 0 is ``branch``, with t in both slots."""
    gates = _ladder(label, 0.5, True)
    sign = 1 - 2 * branch
    return with_cnots_only(
        [g._replace(factor=sign * g.factor) if g.factor and g.slot else g for g in gates]
    )


def _ladder(label: str, coefficient: float, controlled: bool) -> list[Gate]:
    support = [0] * controlled + [q + controlled for q, p in enumerate(label) if p != "I"]
    return [
        Gate(name, tuple(support[q] for q in qubits), factor and factor * coefficient, slot)
        for name, qubits, factor, slot, _ in _unit_ladder(label.replace("I", ""), controlled)
    ]


@lru_cache(maxsize=16384)
def _unit_ladder(word: str, controlled: bool) -> list[Gate]:
    return _walk([PauliSum.from_labels([(word, 1.0)])], controlled, 2 * len(word) + 1)


def _walk(blocks: Sequence[PauliSum], controlled: bool, to_beat: int) -> list[Gate]:
    """Return the gates of a greedy walk, or none if it needs ``to_beat`` two-qubit gates."""
    terms, copies = PauliSum.concatenate(blocks), 1 + controlled
    x, z = np.repeat(terms.x, copies, axis=0), np.repeat(terms.z, copies, axis=0)
    if controlled:
        x = np.column_stack([np.zeros(len(x), bool), x])
        z = np.column_stack([np.arange(len(z)) % 2 == 1, z])
    support = np.flatnonzero((x | z).any(axis=0))
    # The images of each qubit's X ride along as the last words, and record the Clifford circuit.
    own = np.eye(len(support), dtype=bool)
    frame = Frame(np.vstack([x[:, support], own]), np.vstack([z[:, support], own & False]))
    weights = (frame.x | frame.z).sum(axis=0)
    spent = end = 0
    for block in blocks:
        pending = np.arange(end, end := end + copies * len(block))
        later = np.arange(end, min(end + len(_LOOKAHEAD), len(weights)))
        while True:
            for row in pending[weights[pending] == 1].tolist():
                angle = 2 * float(terms.coefficients[row // copies])
                frame.gates.append(_rotation(frame, row, angle, row % copies))
            if not len(pending := pending[weights[pending] > 1]):
                break
            if (spent := spent + 1) >= to_beat:
                return []
            _shorten(frame, weights, pending, later)
    gates = frame.gates[:]
    gates += min(_retrace(gates), _eliminate(frame), key=two_qubit_count)
    if two_qubit_count(gates) >= to_beat:
        return []
    labels = support.tolist()
    places = {on: tuple(labels[q] for q in on) for on in {gate.qubits for gate in gates}}
    return [Gate(name, places[on], factor, slot) for name, on, factor, slot, _ in gates]


def _rotation(frame: Frame, row: int, angle: float, slot: int) -> Gate:
    letters = frame.x[:, row] + 2 * frame.z[:, row]
    qubit = int(letters.argmax())
    return Gate(_AXES[letters[qubit]], (qubit,), -angle if frame.negative[row] else angle, slot)


def _shorten(
    frame: Frame, weights: NDArray[np.int64], pending: NDArray[np.intp], later: NDArray[np.intp]
) -> None:
    """Shorten the lightest pending word by the gate that does most for the other words."""
    own = weights[pending]
    lightest = int(own.argmin())
    rows = np.concatenate([pending, later])
    letters = frame.x.take(rows, 1).view(np.uint8) + 2 * frame.z.take(rows, 1).view(np.uint8)
    (support,) = letters[:, lightest].nonzero()
    letters, size = letters.take(support, 0), len(support)
    marks = _MARKS.take(letters, 1).reshape(4 * size, -1)
    worth = np.concatenate([(own[lightest] / own) ** 2, _LOOKAHEAD[: len(later)]])
    pairs = ((marks * worth) @ marks.T).reshape(4, size, 4, size).swapaxes(1, 2).reshape(16, -1)
    # Rounding makes ties, and so the circuit, the same on every machine.
    scores = np.rint(1e7 * (_growth().reshape(-1, 16) @ pairs))
    move, pair = divmod(int((scores + _barred(letters[:, lightest].tobytes())).argmin()), size**2)
    a, b = int(support[pair // size]), int(support[pair % size])
    for qubit in (a, b):
        weights -= frame.x[qubit] | frame.z[qubit]
    _MOVES[move](frame, a, b)
    for qubit in (a, b):
        weights += frame.x[qubit] | frame.z[qubit]


@lru_cache(maxsize=4096)
def _barred(letters: bytes) -> NDArray[np.float64]:
    """Return infinity for each move and pair of qubits that leaves a word as long, and else 0."""
    word = np.frombuffer(letters, np.uint8)
    barred = (_growth()[:, word[:, None], word] >= 0) | np.eye(len(word), dtype=bool)
    return np.where(barred, np.inf, 0).reshape(len(_MOVES), -1)


@cache
def _growth() -> NDArray[np.float64]:
    """Return how each move changes the weight of each pair of letters."""
    letters = np.indices((4, 4)).reshape(2, 16).T
    table = []
    for move in _MOVES:
        frame = Frame(letters & 1 > 0, letters & 2 > 0)
        move(frame, 0, 1)
        table.append((frame.x | frame.z).sum(axis=0) - (letters > 0).sum(axis=1))
    return np.array(table, dtype=float).reshape(-1, 4, 4)


def _retrace(gates: list[Gate]) -> list[Gate]:
    """Undo the Clifford gates by running them backwards."""
    cliffords = [gate for gate in reversed(gates) if gate.slot is None]
    return [gate for gate in cliffords for _ in range(3 if gate.name == "S" else 1)]


def _eliminate(frame: Frame) -> list[Gate]:
    """Undo the Clifford gates by Gaussian elimination, however many they were."""
    size, done = len(frame.x), len(frame.gates)
    x, z = frame.x[:, -size:], frame.z[:, -size:]
    for qubit in range(size):
        if not x[qubit, qubit]:
            frame.cnot(qubit + int(x[qubit:, qubit].argmax()), qubit)
        for other in np.flatnonzero(x[:, qubit]).tolist():
            if other != qubit:
                frame.cnot(qubit, other)
    for first, second in np.argwhere(np.triu(z, 1)).tolist():
        frame.cz(first, second)
    for qubit in range(size):
        while z[qubit, qubit] or frame.negative[qubit - size]:
            frame.s(qubit)
    return frame.gates[done:]
