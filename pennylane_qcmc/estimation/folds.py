"""The rounds of a run, as estimators read them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

from pennylane_qcmc.estimation.sums import Sums
from pennylane_qcmc.filters.grid import Range
from pennylane_qcmc.planning.evolutions import Evolution


@dataclass(frozen=True, eq=False, repr=False)
class Folds:
    """The sums of some rounds, with what they were measured for.

    Attributes:
        parts: The rounds. Sampled ones are in two folds: one makes choices, the other is
            evaluated, so that no choice can pick out a fluctuation of the value.
        beta: The imaginary time that the data were planned for.
        constants: Each observable's identity term, which is not measured.
        energy: Which observable is the Hamiltonian, if any.
        problem: A digest of the problem and observables, to tell which data may be added.
    """

    parts: tuple[Sums, ...]
    beta: float
    constants: tuple[float, ...]
    energy: int | None
    evolution: Evolution | None = None
    unit: str = ""
    start: str = ""
    problem: str = ""

    def __add__(self, other: Folds) -> Self:
        if not isinstance(other, Folds):
            return NotImplemented
        if not (self.sampled and other.sampled):
            raise ValueError("Only sampled data add: noiseless data are already complete")
        for name in ("problem", "tau", "evolution"):
            if (ours := getattr(self, name)) != (theirs := getattr(other, name)):
                raise ValueError(f"Data add only if their {name} is the same: {ours} != {theirs}")
        seen = frozenset().union(*(part.streams for part in self.parts))
        fresh = [part for part in other.parts if not part.streams <= seen]
        if any(part.streams & seen for part in fresh):
            raise ValueError("These data share some of their shots. Give each run its own seed.")
        return replace(self, parts=(*self.parts, *fresh))

    def __repr__(self) -> str:
        kind = f"{self.samples} pairs, {self.total_shots} shots" if self.sampled else "noiseless"
        low, high = self.e0_range
        return f"<{type(self).__name__}: {kind}, tau {self.tau:g}, e0 from {low:.6g} to {high:.6g}>"

    def fold(self, name: str) -> tuple[Sums, ...]:
        """Return the parts of the fold "choose" or "measure"."""
        return tuple(part for part in self.parts if part.fold == name)

    @property
    def sampled(self) -> bool:
        """Whether the data carry statistical error."""
        return self.parts[0].pairs is not None

    @property
    def tau(self) -> float:
        """The width of the Gaussian."""
        return self.parts[0].basis.grid.tau

    @property
    def e0_range(self) -> Range:
        """The values of E0 that the data support."""
        ranges = [part.basis.e0_range for part in self.fold("measure") or self.parts]
        return max(low for low, _ in ranges), min(high for _, high in ranges)

    @property
    def samples(self) -> int:
        """The pairs of times that an estimate averages over."""
        return sum(int(p.pairs.sum()) for p in self.fold("measure") if p.pairs is not None)

    @property
    def total_shots(self) -> int:
        """The shots behind the data."""
        return sum(part.shots for part in self.parts)
