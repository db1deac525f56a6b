"""Evolution under the strongest blocks alone."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.planning.evolution import Evolution
from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum


@dataclass(frozen=True)
class Pruned(Evolution):
    """Shallow circuits that evolve under the strongest blocks of H, while all of H is measured.

    The energy of a filtered state is an upper bound whatever the circuits evolve under, so this
    serves ground and excited states, but not imaginary time. A block is the terms that flip the
    same qubits: for a molecule, one excitation. It conserves every particle number and parity
    that H does. A step is half the diagonal part, each block once, and the other half. Steps
    alternate in direction, and a long diagonal part gives way to a one-body fit.

    Args:
        blocks: How many blocks to keep. ``None`` lets the solver choose.
        steps: How often to pass through them. ``None`` lets the solver choose.
        kept: The diagonal part and the blocks themselves, which the solver fills in.

    >>> Pruned(22, 1)
    Pruned(blocks=22, steps=1)
    """

    blocks: int | None = None
    steps: int | None = None
    _: KW_ONLY
    kept: Blocks | None = field(default=None, repr=False, compare=False)

    order = 2
    faithful = False
    tag = "Pruned"
    stored: ClassVar = {"blocks": int | None, "steps": int | None, "kept": Blocks | None}
    flags = ("kept_blocks", "steps")

    def __post_init__(self) -> None:
        for name in ("blocks", "steps"):
            if (count := getattr(self, name)) is not None:
                object.__setattr__(self, name, checks.whole(name, count))

    def describe(self) -> str:
        """Give the blocks and the steps."""
        blocks = f"{self.blocks} block{'s' * (self.blocks != 1)}"
        return f"pruned to {blocks}, {self.steps} step{'s' * (self.steps != 1)}"

    def evolved(self, blocks: Blocks) -> Blocks:
        """Return the kept blocks, whatever the others."""
        return self.unrolled

    @property
    def formula(self) -> tuple[int | None, int]:
        """One first-order step, since ``evolved`` spells out the rest."""
        return 1, 1

    @property
    def period(self) -> int:
        """The blocks of two steps, there and back."""
        return 0 if self.kept is None else 2 * int(np.count_nonzero(np.diff(self.kept.starts)))

    @cached_property
    def unrolled(self) -> Blocks:
        """All steps in a row, each block with its share of the time."""
        if self.kept is None or self.steps is None:
            raise ValueError(f"{self!r} has yet to be given its blocks and steps by a solver")
        diagonal, *blocks = self.kept.parts()
        parts, shares = [diagonal], [0.5]
        for step in range(self.steps):
            parts += [*blocks[:: -1 if step % 2 else 1], diagonal]
            shares += [1.0] * len(blocks) + [1.0 if step + 1 < self.steps else 0.5]
        terms, sizes = PauliSum.concatenate(parts), [len(part) for part in parts]
        values = terms.coefficients * np.repeat(shares, sizes) / self.steps
        return Blocks(PauliSum(terms.x, terms.z, values), np.unique(np.cumsum([0, *sizes])))
