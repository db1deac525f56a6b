"""The batches of one round, added in an order that does not depend on when they arrive."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pennylane_qcmc.estimation.sums import Sums, join

# Enough to know an error bar to about a twentieth of itself.
_MOST_REPLICAS = 256


class Tally:
    """Holds a round's sums. The quadrature counts as a single batch.

    Neighbouring replicas are pooled, within a batch or over a complete group of batches, so that
    at most 256 of about equal size remain. That bounds memory and the run file at any budget.

    Attributes:
        pieces: The sums of each span of batches that is done.
    """

    def __init__(self, n_batches: int) -> None:
        self.n_batches = n_batches
        self.pieces: dict[range, Sums] = {}

    def __contains__(self, batch: int) -> bool:
        return range(batch, batch + 1) in self.pieces or self.group(batch) in self.pieces

    @property
    def done(self) -> int:
        """The number of batches that are done."""
        return sum(map(len, self.pieces))

    def group(self, batch: int) -> range:
        """Return the batches that are pooled with this one."""
        size = math.ceil(self.n_batches / _MOST_REPLICAS)
        first = batch - batch % size
        return range(first, min(first + size, self.n_batches))

    def add(self, batch: int, sums: Sums) -> range:
        """Take in a batch, and return the span of the piece that now holds it."""
        span, group = range(batch, batch + 1), self.group(batch)
        self.pieces[span] = _pooled(sums, max(1, _MOST_REPLICAS // self.n_batches))
        if len(group) == 1 or not all(member in self for member in reversed(group)):
            return span
        members = [self.pieces.pop(range(member, member + 1)) for member in group]
        self.pieces[group] = _pooled(join(members), 1)
        return group

    def total(self) -> Sums:
        """Return the sums of the batches so far, of which there must be one."""
        return join([self.pieces[span] for span in sorted(self.pieces, key=lambda s: s.start)])


def _pooled(sums: Sums, most: int) -> Sums:
    if sums.pairs is None or len(sums.pairs) <= most:
        return sums
    starts = np.arange(most) * len(sums.pairs) // most
    matrices, pairs = (np.add.reduceat(each, starts) for each in (sums.matrices, sums.pairs))
    return replace(sums, matrices=matrices, pairs=pairs)
