"""The one ledger of shots and pairs of times."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pennylane_qcmc.rounds.design import Round
from pennylane_qcmc.rounds.options import Options

# From this many shots up, pilots that a classical model guides are held to a fixed share.
_LARGE = 10**6
# That share of the budget, for all of them together.
_ALL_PILOTS = 0.14
# What one pilot may take of what is left of that share.
_EACH_PILOT = 0.65
# A pilot sees little with fewer shots.
_LEAST_PILOT = 4000


@dataclass(frozen=True)
class Budget:
    """What a call or a part of it may spend, and what it has spent.

    Attributes:
        total: The shots, or 0 when means are exact.
        samples: The pairs of times that were asked for, or 0.
        rises: How often a later call has raised the budget of a run file.
        apart: Rounds whose labels begin so are paid for from another part of the budget.
        within: Only rounds whose labels begin so are paid for from this part.
        expected: Under ``error``, the shots that are expected in the end. ``total`` is then only
            what the pilots and the first measuring round may spend.
        guided: Whether a classical model stands behind the pilots, so that they need less.
        whole: If given, pilots take their shares of this, and so see as much as they would alone.
        spent_pairs: The pairs of times drawn so far, pilots included.
    """

    total: int
    samples: int
    rises: int = 0
    apart: tuple[str, ...] = ()
    within: str = ""
    expected: int = 0
    guided: bool = False
    whole: int = 0
    spent: int = 0
    spent_pairs: int = 0

    @classmethod
    def of(cls, options: Options) -> Budget:
        """Return a call's whole budget."""
        return cls(options.total_shots or 0, options.samples or 0)

    def part(self, share: float, *apart: str) -> Budget:
        """Return a share of the shots, which does not pay for the stages ``apart``."""
        return replace(self, total=math.ceil(share * self.total), apart=(*self.apart, *apart))

    def of_stage(self, share: float, stage: str) -> Budget:
        """Return the share of the shots that pays for one stage's rounds, and for no others."""
        total = max(1, math.floor(share * self.total)) if self.total else 0
        return replace(self, total=total, within=stage)

    def charged(self, rounds: Sequence[Round]) -> Budget:
        """Return the budget with those of the rounds that it pays for."""
        own = [
            each
            for each in rounds
            if each.design.label.startswith(self.within)
            and not each.design.label.startswith(self.apart)
        ]
        samplings = (each.design.plan.sampling for each in own)
        pairs = sum(sampling.pairs for sampling in samplings if sampling)
        return replace(self, spent=sum(each.shots for each in own), spent_pairs=pairs)

    @property
    def left(self) -> int:
        """The shots not yet spent."""
        return self.total - self.spent

    def pilot_shots(self, share: float, least: int = 0) -> int:
        """Return the shots for a pilot, which never takes over a third of what is left."""
        shots = int(share * (self.whole or self.total))
        if self.guided and self.total >= _LARGE:
            room = int(_EACH_PILOT * (_ALL_PILOTS * self.total - self.spent))
            shots = min(shots, max(room, _LEAST_PILOT))
        return min(max(shots, 8, least), self.left // 3)
