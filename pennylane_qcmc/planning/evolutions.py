"""Ways to carry out exp(-iHt)."""

from dataclasses import KW_ONLY, dataclass

from pennylane_qcmc import checks
from pennylane_qcmc.planning.lor import LOR


@dataclass(frozen=True)
class Trotter:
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

    def __post_init__(self) -> None:
        if self.steps is not None:
            object.__setattr__(self, "steps", checks.whole("steps", self.steps))
        checks.one_of("order", self.order, (1, 2))
        object.__setattr__(self, "order", checks.whole("order", self.order))


@dataclass(frozen=True)
class Exact:
    """Evolution with no Trotter error, for simulators only.

    >>> Exact()
    Exact()
    """


Evolution = Trotter | LOR | Exact
