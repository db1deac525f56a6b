"""Product formulas, and the exact evolution that they tend to."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Self

from pennylane_qcmc import checks
from pennylane_qcmc.planning.evolution import Evolution
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.problem import Problem


@dataclass(frozen=True)
class Trotter(Evolution):
    """A product formula with the same number of steps for every time.

    First order applies the blocks in order. Second order sweeps them there and back, half a
    step each way.

    Args:
        steps: The paper's N_t. ``None`` lets the solver choose.
        order: 1 or 2.
        keep_order: Apply the terms as written, first term first, in place of the problem's
            blocks.

    >>> Trotter(4)
    Trotter(steps=4, order=2, keep_order=False)
    """

    steps: int | None = None
    order: int = 2
    _: KW_ONLY
    keep_order: bool = False

    tag = "Trotter"
    stored: ClassVar = {"steps": int | None, "order": int, "keep_order": bool}
    flags = ("steps", "order", "keep_order")

    def __post_init__(self) -> None:
        if self.steps is not None:
            object.__setattr__(self, "steps", checks.whole("steps", self.steps))
        checks.one_of("order", self.order, (1, 2))
        object.__setattr__(self, "order", checks.whole("order", self.order))

    def describe(self) -> str:
        """Give the steps and the order."""
        order = "first" if self.order == 1 else "second"
        return f"{self.steps} {order}-order Trotter step{'s' * (self.steps != 1)}"

    def split(self, problem: Problem) -> Blocks:
        """Return the problem's own blocks, or its terms as written."""
        return problem.split(self.keep_order)

    @property
    def formula(self) -> tuple[int | None, int]:
        """The steps and the order."""
        return self.steps, self.order


@dataclass(frozen=True)
class Exact(Evolution):
    """Evolution with no Trotter error, for simulators only.

    >>> Exact()
    Exact()
    """

    tag = "Exact"

    def describe(self) -> str:
        """Say that it is exact."""
        return "exact"

    def with_steps(self, steps: int | None) -> Self:
        """Return the same evolution, which has no steps."""
        return self
