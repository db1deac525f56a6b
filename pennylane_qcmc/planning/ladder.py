"""The search among evolutions of rising size, as far as their gates allow."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.classical.ties import lowest_first
from pennylane_qcmc.planning.evolutions import Evolution
from pennylane_qcmc.planning.pruning import Pruning

_STEPS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64, 96, 128, 192, 256)
# Each size is this many times the last.
_GROWTH = 1.2
# With every block in use, the search ends when so much more size has brought no gain.
_PATIENCE = 5
# Equal blocks go in together, unless that leaves less than this share of those that would fit.
_FULL = 0.6
# Counting means building the circuit. So a count is scaled up, to at most this many times itself.
_SCALED = 2.5
# A circuit is taken to fit without a count if it seems to need less than this share of the limit.
_WELL_WITHIN = 0.7
# A circuit with this share of the limit leaves too little to be worth another count.
_FILLED = 0.95

_Shape = tuple[int, int]


class Scored(NamedTuple):
    """An evolution that was tried, and its score. Lower is better.

    Attributes:
        size: Roughly its Pauli rotations, which ranks evolutions by their gates.
    """

    score: float
    evolution: Evolution
    size: float


@dataclass(frozen=True, eq=False)
class Ladder:
    """The evolutions that fill in what ``given`` leaves open: its blocks, its steps or both.

    Attributes:
        pruning: Gives the ranked blocks, which only a pruned evolution needs.
        gates: Counts an evolution's largest circuit, which must not exceed ``limit``.
        fitted: Whether a pruned evolution may use a stand-in for the diagonal part.

    Its guesses of gates rest on what it has counted so far, so each search takes a new ladder.
    """

    given: Evolution
    pruning: Callable[[], Pruning]
    gates: Callable[[Evolution], int]
    limit: float = math.inf
    fitted: bool = True
    _counts: dict[_Shape, int] = field(default_factory=dict, init=False)
    _most: dict[int, int] = field(default_factory=dict, init=False)

    @cached_property
    def least(self) -> Evolution:
        """The smallest of them."""
        return self._evolution(self._blocks[0], self._steps[0])

    @property
    def is_single(self) -> bool:
        """Whether there is nothing to choose."""
        return len(self._blocks) == len(self._steps) == 1

    def fits(self, evolution: Evolution) -> bool:
        """Say whether an evolution is within the limit, by counting its gates."""
        return math.isinf(self.limit) or self.gates(evolution) <= self.limit

    def rough_gates(self, evolution: Evolution) -> float:
        """Return an evolution's gates, scaled from a like one's if that has been counted."""
        return self._rough((getattr(evolution, "blocks", 1), evolution.steps or 1))

    def search(
        self, score: Callable[[Evolution], float | None], goal: float, gain: float
    ) -> Scored:
        """Return the first evolution that scores ``goal`` or less, or else the best that fits."""
        tried = []
        for scored in self.climb(score, gain):
            tried.append(scored)
            if scored.score <= goal and self.fits(scored.evolution):
                return scored
        scores = np.array([scored.score for scored in tried])
        ranked = (tried[index] for index in lowest_first(scores, _margin(gain)))
        return next((r for r in ranked if self.fits(r.evolution)), Scored(math.inf, self.least, 0))

    def climb(self, score: Callable[[Evolution], float | None], gain: float) -> Iterator[Scored]:
        """Score evolutions of rising size that seem to fit, until more size brings nothing.

        ``score`` gives ``None`` for one that is too much work, and changes below ``gain`` count as
        none. At each size only the steps near the best so far are tried.
        """
        tried: dict[_Shape, float] = {}
        size = gained_at = self._sizes[0] * self._steps[0]
        best, at = math.inf, 0
        while size <= _GROWTH * self._sizes[-1] * self._steps[-1]:
            wanted = self._shapes(size, at)
            shapes = sorted({fit for each in wanted for fit in self._fitting(each)}, key=self._size)
            new = [shape for shape in shapes if shape not in tried]
            for shape in new:
                if (found := score(evolution := self._evolution(*shape))) is None:
                    return
                tried[shape] = found
                yield Scored(found, evolution, self._size(shape))
            full = all(blocks >= self._most.get(steps, math.inf) for blocks, steps in wanted)
            if not shapes or (full and not new):
                return
            # Of scores that only round-off parts, the smallest circuit's leads.
            lowest = min(tried[shape] for shape in shapes)
            at = self._steps.index(next(s for s in shapes if tried[s] <= lowest + _margin(gain))[1])
            if lowest < best - gain:
                best, gained_at = lowest, size
            if size > _PATIENCE * max(gained_at, self._sizes[-1]):
                return
            size *= _GROWTH

    def _shapes(self, size: float, at: int) -> list[_Shape]:
        """Return the most blocks within a size for some numbers of steps."""
        whole = [steps for steps in self._steps if steps * self._sizes[-1] <= size]
        shapes = []
        for steps in sorted({*self._steps[max(0, at - 1) : at + 2], *whole[-1:]}):
            if count := int(np.searchsorted(steps * self._sizes, size, side="right")):
                most = self._blocks[count - 1]
                # On a lattice, more steps do not make up for leaving out some of its equal bonds.
                if most >= self._cuts[0] or steps == self._steps[0]:
                    shapes.append((self._whole_sets(most), steps))
        return shapes

    def _whole_sets(self, most: int) -> int:
        cuts = self._cuts[(_FULL * most <= self._cuts) & (self._cuts <= most)]
        return int(cuts[-1]) if len(cuts) else most

    def _fitting(self, shape: _Shape) -> list[_Shape]:
        """Return a shape if it seems to fit, and else the largest with its steps that do."""
        blocks, steps = shape
        if math.isinf(self.limit) or self._rough(shape) <= _WELL_WITHIN * self.limit:
            return [shape]
        if steps not in self._most:
            self._most[steps] = self._most_blocks(steps)
        if blocks <= (most := self._most[steps]):
            return [shape]
        return [(self._whole_sets(most), steps), (most, steps)] if most else []

    def _most_blocks(self, steps: int) -> int:
        """Return how many blocks fill the limit in so many steps, or 0 if none fit."""
        fitting, beyond = self._blocks[0] - 1, self._blocks[-1] + 1
        while beyond - fitting > 1:
            between = range(fitting + 1, beyond)
            within = (b for b in reversed(between) if self._scaled((b, steps)) <= self.limit)
            gates = self._count((blocks := next(within, between[0]), steps))
            if _FILLED * self.limit <= gates <= self.limit and blocks > 1 / (1 - _FILLED):
                return blocks
            fitting, beyond = (blocks, beyond) if gates <= self.limit else (fitting, blocks)
        return fitting if fitting in self._blocks else 0

    def _rough(self, shape: _Shape) -> float:
        largest = max(map(self._size, self._counts), default=0)
        return self._scaled(shape) if self._size(shape) <= _SCALED * largest else self._count(shape)

    def _scaled(self, shape: _Shape) -> float:
        """Scale the nearest count by size, but for the gates that the smallest circuit has too."""
        first = self._blocks[0], self._steps[0]
        fixed, size = self._count(first), self._size(shape) - self._size(first)
        others = [each for each in self._counts if each != first]
        if not others:
            return fixed + size
        near = min(others, key=lambda each: np.abs(np.log(np.divide(each, shape))).sum())
        return fixed + size * (self._counts[near] - fixed) / (self._size(near) - self._size(first))

    def _count(self, shape: _Shape) -> int:
        if shape not in self._counts:
            self._counts[shape] = self.gates(self._evolution(*shape))
        return self._counts[shape]

    def _size(self, shape: _Shape) -> float:
        return float(shape[1] * self._sizes[shape[0] - self._blocks[0]])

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


def _margin(gain: float) -> float:
    """Return the difference of scores that round-off cannot make, given one that matters."""
    return max(0.0, gain) / 100
