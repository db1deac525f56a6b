"""The size of circuits too long to synthesise, from a sample of their terms."""

from __future__ import annotations

import numpy as np

from pennylane_qcmc.problems.blocks import Blocks
from pennylane_qcmc.problems.pauli import PauliSum

# Synthesis takes time by the letter, and this many take about five seconds.
_MOST_LETTERS = 40_000
_SAMPLED_LETTERS = 15_000
# Neighbouring terms share gates, so they are taken in stretches.
_STRETCHES = 16


def thinned(blocks: Blocks) -> tuple[Blocks, float]:
    """Return blocks that can be synthesised in seconds, and how many times more terms H has.

    >>> from pennylane_qcmc import ising
    >>> thinned(ising(100, 1.2).split())[1]
    1.0
    """
    terms = blocks.terms
    letters = int((terms.x | terms.z).sum())
    if letters <= _MOST_LETTERS:
        return blocks, 1.0
    period = len(terms) / _STRETCHES
    phase = np.arange(len(terms)) % period / period
    kept = np.flatnonzero(np.abs(phase - 0.5) <= _SAMPLED_LETTERS / letters / 2)
    starts = np.flatnonzero(np.diff(blocks.owners()[kept], prepend=-1, append=-2))
    sample = PauliSum(terms.x[kept], terms.z[kept], terms.coefficients[kept], terms.constant)
    return Blocks(sample, starts), len(terms) / len(kept)
