"""The gates in which readouts and circuits are planned."""

from typing import NamedTuple


class Gate(NamedTuple):
    """A gate on numbered qubits, without PennyLane's weight.

    Its angle, if it has one, is ``factor`` times the duration numbered ``slot``, or ``factor``
    itself where there is no slot. A ``PauliRot`` has a ``word``.
    """

    name: str
    qubits: tuple[int, ...]
    factor: float | None = None
    slot: int | None = None
    word: str = ""
