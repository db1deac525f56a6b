"""What a readout is: basis changes, and functions of the bits that add up to the observables.

The kinds are in ``pennylane_qcmc.readouts``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.planning.gate import Gate
from pennylane_qcmc.planning.unitaries import Unitary
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum

if TYPE_CHECKING:
    from pennylane_qcmc import engine


class Charge(NamedTuple):
    """The condition ``bits @ weights == value``, or with ``parity`` the same modulo 2."""

    weights: NDArray[np.int64]
    value: int
    parity: bool = False

    def holds(self, bits: NDArray[Any]) -> NDArray[np.bool_]:
        """Say which rows of bits meet it."""
        excess = bits @ self.weights - self.value
        return (excess % 2 if self.parity else excess) == 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Setting(ABC):
    """What one circuit reads.

    Each shot gives a sign, and a value for each observable that ``targets`` names. The mean of
    their product is this setting's share in that observable's correlation.

    Attributes:
        parts: What it reads of each target, where that is a sum of Pauli words.
        gives_norm: Whether the sign alone estimates the denominator.
        unitary: For the ancilla-free protocol, what is applied between the two evolutions.
    """

    targets: NDArray[np.intp]
    parts: tuple[PauliSum, ...] = ()
    gives_norm: bool = True
    unitary: Unitary | None = None

    @property
    @abstractmethod
    def sizes(self) -> NDArray[np.float64]:
        """The root mean square of each value over all states."""

    @property
    @abstractmethod
    def gates(self) -> Sequence[Gate]:
        """The basis change, on the Hamiltonian's qubits."""

    @abstractmethod
    def values(self, spins: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the values (columns) for each row of the qubits' Z after the basis change.

        They are linear in each qubit's Z, so that other numbers in place of 1 and -1 can undo
        misread bits.
        """

    @abstractmethod
    def revealed(self, charges: Sequence[Charge]) -> list[Charge]:
        """Return what conditions on the bits before the basis change imply for those after it."""

    @property
    def two_qubit_gates(self) -> int:
        """The cost of the basis change on fully coupled qubits."""
        return sum(len(gate.qubits) == 2 for gate in self.gates)


class BasisSetting(Setting):
    """A setting of the Hadamard test, whose outcomes the engine draws from tables."""

    @abstractmethod
    def outcomes(self, simulator: engine.Simulator, states: NDArray[Any]) -> engine.Readout:
        """Return the states after the basis change, and the values of each outcome."""

    @abstractmethod
    def outcome_bytes(self, simulator: engine.Simulator) -> int:
        """Return the memory per state of ``outcomes``."""


class Readout(ABC):
    """How a round reads its observables. Each kind is a frozen dataclass, stored with the round.

    Its fields hold every choice that was made, so ``settings`` involves no heuristic and gives
    the same circuits in any later version.

    Attributes:
        tag: Its name in run files, which may never change.
        stored: For each field, NumPy's kind and a letter per axis, or a type.
        protocol: How the two evolutions are made to interfere.
        exact: Whether circuits return exact means, with no shots.
        one_term_a_pair: Whether pairs of times are dealt out as the paper prints it.
        norm_share: Where the denominator has a setting to itself, which comes first: its shots
            over those of all the others.
    """

    tag: ClassVar[str]
    stored: ClassVar[dict[str, Any]] = {}
    protocol: ClassVar[str] = "ancilla"
    exact: ClassVar[bool] = False
    one_term_a_pair: ClassVar[bool] = False
    norm_share: ClassVar[float] = 0.0

    @abstractmethod
    def settings(self, observables: Sequence[PauliSum]) -> tuple[Setting, ...]:
        """Return settings that measure the denominator, and each observable less its constant."""

    def known_angles(
        self,
        settings: Sequence[Any],
        blocks: Blocks,
        chosen: NDArray[np.intp],
        times: NDArray[np.float64],
        ends: tuple[NDArray[np.intp], NDArray[np.intp]],
    ) -> NDArray[np.float64] | float:
        """Return the phase, known classically, that each circuit adds to its own.

        A circuit reads the setting ``chosen``, between the two of ``times`` at its ``ends``.
        """
        return 0.0
