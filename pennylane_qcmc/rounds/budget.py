"""The one ledger of shots, pairs of times and effort."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pennylane_qcmc.planning.plan import Plan
from pennylane_qcmc.rounds.options import Options

#: The estimated seconds that refinement may take at ``effort=1``.
EFFORT_SECONDS = 600
# In a large budget, guided pilots have this share in all, and each so much of what is left of it.
_LARGE, _ALL_PILOTS, _EACH_PILOT, _LEAST_PILOT = 10**6, 0.14, 0.65, 4000


class _Entry(NamedTuple):
    shots: int
    pairs: int
    seconds: float


@dataclass(frozen=True, eq=False)
class Budget:
    """What a call may spend, and what each of its rounds has cost.

    Attributes:
        total: The shots, or 0 when means are exact.
        samples: The pairs of times that were asked for, or 0.
        rises: How often a later call has raised the budget of a run file.
        apart: Rounds whose labels begin so are paid for from another part of the budget.
        expected: Under ``error``, the shots that are expected in the end. ``total`` is then only
            what the pilots and the first measuring round may spend.
        guided: Whether a classical model stands behind the pilots, so that they need less.
        within: Only rounds whose labels begin so are paid for from this part.
        whole: If given, pilots take their shares of this, and so see as much as they would alone.
    """

    total: int
    samples: int
    seconds: float
    rises: int = 0
    apart: tuple[str, ...] = ()
    expected: int = 0
    guided: bool = False
    within: str = ""
    whole: int = 0
    _entries: dict[str, _Entry] = field(default_factory=dict)

    @classmethod
    def of(cls, options: Options, rises: int = 0) -> Budget:
        """Return a call's whole budget."""
        seconds = EFFORT_SECONDS * options.effort
        return cls(options.total_shots or 0, options.samples or 0, seconds, rises)

    def part(self, share: float, *apart: str) -> Budget:
        """Return a share of the shots, on the same ledger."""
        return replace(self, total=math.ceil(share * self.total), apart=(*self.apart, *apart))

    def of_stage(self, share: float, stage: str) -> Budget:
        """Return the share of the shots that pays for one stage's rounds, and for no others."""
        total = max(1, math.floor(share * self.total)) if self.total else 0
        return replace(self, total=total, within=stage)

    def charge(self, plan: Plan, seconds: float, shots: int | None = None) -> None:
        """Enter a round, or only some ``shots`` of it, in place of any earlier entry for it."""
        pairs = plan.sampling.pairs if plan.sampling else 0
        shots = plan.total_shots if shots is None else shots
        self._entries[plan.label] = _Entry(shots, pairs, seconds)

    @property
    def spent(self) -> int:
        """The shots spent so far."""
        own = (name for name in self._entries if name.startswith(self.within))
        return sum(self._entries[name].shots for name in own if not name.startswith(self.apart))

    @property
    def left(self) -> int:
        """The shots not yet spent."""
        return self.total - self.spent

    @property
    def spent_pairs(self) -> int:
        """The pairs of times drawn so far, pilots included."""
        return sum(entry.pairs for entry in self._entries.values())

    @property
    def spent_seconds(self) -> float:
        """The work so far, estimated from sizes and never from a clock."""
        return sum(entry.seconds for entry in self._entries.values())

    def pilot_shots(self, share: float, least: int = 0) -> int:
        """Return the shots for a pilot, which never takes over a third of what is left."""
        shots = int(share * (self.whole or self.total))
        if self.guided and self.total >= _LARGE:
            room = int(_EACH_PILOT * (_ALL_PILOTS * self.total - self.spent))
            shots = min(shots, max(room, _LEAST_PILOT))
        return min(max(shots, 8, least), self.left // 3)

    def affords(self, seconds: float) -> bool:
        """Say whether refinement may go on for so much longer."""
        return self.spent_seconds + seconds <= self.seconds
