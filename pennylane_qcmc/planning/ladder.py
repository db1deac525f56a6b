"""The search among evolutions of rising size for the first that is good enough, or the best."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.pruning import Pruning

_STEPS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
# Each size is this many times the last.
_GROWTH = 1.2
# With every block in use, the search ends when so much more size has brought no gain.
_PATIENCE = 5
# Equal blocks go in together, unless that leaves less than this share of those that would fit.
_FULL = 0.6


class Rung(NamedTuple):
    """An evolution that was tried. A lower score is better."""

    score: float
    evolution: Evolution


@dataclass(frozen=True, eq=False)
class Ladder:
    """The evolutions that fill in what ``given`` leaves open: its blocks, its steps or both.

    Attributes:
        pruning: Gives the ranked blocks, which only a pruned evolution needs.
        fitted: Whether a pruned evolution may use a stand-in for the diagonal part.
    """

    given: Evolution
    pruning: Callable[[], Pruning]
    fitted: bool = True

    @cached_property
    def least(self) -> Evolution:
        """The smallest of them."""
        return self._evolution(self._blocks[0], self._steps[0])

    @property
    def is_single(self) -> bool:
        """Whether there is nothing to choose."""
        return len(self._blocks) == len(self._steps) == 1

    def climb(
        self,
        score: Callable[[Evolution], float | None],
        goal: float,
        gain: float,
    ) -> list[Rung]:
        """Return what was tried, best first, up to the first score that is ``goal`` or less.

        ``score`` gives ``None`` for an evolution that is too large, and changes below ``gain``
        count as none. At each size only the steps near the best so far are tried.
        """
        tried: dict[tuple[int, int], Rung | None] = {}
        size = gained_at = self._sizes[0] * self._steps[0]
        best, at, refusals = np.inf, 0, 0
        while refusals < 2 and size <= _GROWTH * self._sizes[-1] * self._steps[-1]:
            shapes = self._shapes(size, at)
            new = [shape for shape in shapes if shape not in tried]
            for blocks, steps in new:
                found = score(evolution := self._evolution(blocks, steps))
                tried[blocks, steps] = None if found is None else Rung(found, evolution)
                if found is not None and found <= goal:
                    return _best_first(tried)
            scored = {shape: rung.score for shape in shapes if (rung := tried[shape])}
            if new:
                refusals = 0 if any(shape in scored for shape in new) else refusals + 1
            if scored:
                leader = min(scored, key=scored.__getitem__)
                at = self._steps.index(leader[1])
                if scored[leader] < best - gain:
                    best, gained_at = scored[leader], size
            if size > _PATIENCE * max(gained_at, self._sizes[-1]):
                break
            size *= _GROWTH
        return _best_first(tried)

    def _shapes(self, size: float, at: int) -> list[tuple[int, int]]:
        """Return the most blocks within a size for some numbers of steps, the smallest first."""
        whole = [steps for steps in self._steps if steps * self._sizes[-1] <= size]
        shapes = []
        for steps in {*self._steps[max(0, at - 1) : at + 2], *whole[-1:]}:
            if count := int(np.searchsorted(steps * self._sizes, size, side="right")):
                most = self._blocks[count - 1]
                cuts = self._cuts[(_FULL * most <= self._cuts) & (self._cuts <= most)]
                shapes.append((int(cuts[-1]) if len(cuts) else most, steps))
        return sorted(shapes, key=lambda shape: (shape[0] * shape[1], shape[1]))

    def _evolution(self, blocks: int, steps: int) -> Evolution:
        if self.given.faithful:
            return self.given.with_steps(steps) if len(self._steps) > 1 else self.given
        return self.pruning().evolution(blocks, steps, fitted=self.fitted)

    @cached_property
    def _steps(self) -> tuple[int, ...]:
        return _STEPS if self.given.order and not self.given.steps else (self.given.steps or 1,)

    @cached_property
    def _blocks(self) -> range:
        if self.given.faithful:
            return range(1, 2)
        most = max(1, len(self.pruning()))
        given = getattr(self.given, "blocks", None)
        return range(min(given, most), min(given, most) + 1) if given else range(1, most + 1)

    @cached_property
    def _cuts(self) -> NDArray[np.intp]:
        return self.pruning().cuts if len(self._blocks) > 1 else np.array(self._blocks)

    @cached_property
    def _sizes(self) -> NDArray[np.float64]:
        """The size of one step for each number of blocks."""
        if len(self._blocks) == 1:
            return np.ones(1)
        return self.pruning().step_sizes


def _best_first(tried: dict[tuple[int, int], Rung | None]) -> list[Rung]:
    return sorted(filter(None, tried.values()), key=lambda rung: rung.score)
