"""A Hamiltonian and a start, laid out on a device's wires."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.start import Start


@dataclass(frozen=True, eq=False)
class Wiring:
    """What every protocol builds its circuits from.

    Attributes:
        preparation: The gates that prepare the start.
        wires: One for each qubit of the Hamiltonian.
        control: The ancilla's wire.
        bits: The start as a determinant, which the ancilla-free protocol needs.
        start: The start, if it is known, as post-selection and reference circuits need it to be.
    """

    blocks: Blocks
    preparation: Sequence[Any]
    wires: tuple[Hashable, ...]
    control: Hashable
    bits: tuple[int, ...] | None = None
    start: Start | None = None
