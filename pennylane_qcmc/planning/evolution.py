"""What every way to carry out exp(-iHt) offers to planners, backends and run files."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import fields, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.filters.grid import TimeGrid
from pennylane_qcmc.planning.paths import Paths
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem


class Evolution(ABC):
    """A family of unitaries U(t). A kind is a frozen dataclass, listed in ``evolutions.KINDS``.

    The engine and the circuits both apply ``formula`` to the blocks that ``evolved`` returns,
    unless ``paths`` draws a circuit for each time.

    Attributes:
        order: 1 or 2 where more ``steps`` reduce an error, and else 0.
        max_time: Where the integral over time is cut, if it is.
        random: Whether each circuit is drawn, so that only their mean is U(t).
        faithful: Whether U(t) stands for exp(-iHt) under the whole Hamiltonian.
        tag: Its name in run files and reports, which is part of their formats.
        stored: The fields that a run file keeps, each with the rule that it must follow.
        flags: The arguments that the command line can set.
    """

    steps: int | None = None
    order: int = 0
    max_time: float | None = None
    random: ClassVar[bool] = False
    faithful: ClassVar[bool] = True
    tag: ClassVar[str]
    stored: ClassVar[dict[str, Any]] = {}
    flags: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def describe(self) -> str:
        """Name the evolution for a report."""

    def as_dict(self) -> dict[str, Any]:
        """Return the kind and its arguments, as JSON can hold them."""
        shown = [field.name for field in fields(self) if field.repr]  # type: ignore[arg-type]
        return {"name": self.tag} | {name: getattr(self, name) for name in shown}

    def with_steps(self, steps: int | None) -> Self:
        """Return the same evolution in another number of steps."""
        return replace(self, steps=steps)  # type: ignore[type-var]

    def split(self, problem: Problem) -> Blocks:
        """Return the whole Hamiltonian in the blocks that a backend is built on."""
        return problem.split()

    def completed(
        self, one_norm: float, grid: TimeGrid, density: NDArray[np.float64], sampled: bool
    ) -> Self:
        """Fill in what depends on the grid and on the ``density`` of its signed times."""
        return self

    def evolved(self, blocks: Blocks) -> Blocks:
        """Return the blocks that act, given those of the whole Hamiltonian."""
        return blocks

    @property
    def formula(self) -> tuple[int | None, int]:
        """The steps and order of the product formula, with no steps for exact evolution."""
        return None, 2

    @property
    def period(self) -> int:
        """After how many blocks ``evolved`` repeats, or 0 if ``formula`` does the repeating.

        With a period, each block's terms flip the same qubits, and circuits may be tapered.
        """
        return 0

    def rotations(self, blocks: Blocks) -> int:
        """Return roughly how many Pauli rotations a circuit has, as a measure of its cost."""
        steps, order = self.formula
        return (steps or 1) * (order * len(self.evolved(blocks).terms) if steps else 4)

    def growth(self, terms: PauliSum, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the weight that multiplies a circuit's outcome, for each time."""
        return np.ones(len(times))

    def paths(
        self, terms: PauliSum, times: NDArray[np.float64], rng: np.random.Generator
    ) -> Paths | None:
        """Draw a circuit for each time, if the evolution is random."""
        return None
