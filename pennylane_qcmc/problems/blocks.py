"""The split of a Hamiltonian into the blocks of a product formula."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.problems.pauli import PauliSum, distinct_rows


@dataclass(frozen=True, eq=False)
class Blocks:
    """Terms in the order in which they act, cut into runs whose terms commute.

    Block j is ``terms[starts[j]:starts[j + 1]]``. ``terms.constant`` is the identity term.
    """

    terms: PauliSum
    starts: NDArray[np.int64]

    def parts(self) -> list[PauliSum]:
        """Return each block as an operator, the first to act first."""
        return [self.terms.take(slice(begin, end)) for begin, end in pairwise(self.starts)]

    def owners(self) -> NDArray[np.intp]:
        """Return the block of each term."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))


def default_blocks(hamiltonian: PauliSum, wires: Sequence[Hashable]) -> Blocks:
    """Put the diagonal terms first, then the terms that flip the same qubits, heaviest first.

    Such terms commute when their numbers of Y have the same parity, and together they conserve
    every particle number that the Hamiltonian does. Ties are broken by wire label, so the order
    does not depend on how the operator was built.
    """
    terms = hamiltonian.simplified()
    by_label = label_order(wires)
    x, z = terms.x[:, by_label], terms.z[:, by_label]
    odd = (x & z).sum(axis=1) % 2 == 1
    first, owner = distinct_rows(np.column_stack([~x, odd]))
    weights = np.bincount(owner, np.abs(terms.coefficients), len(first))
    # Weights that differ by round-off count as equal.
    by_weight = np.argsort(-weights, kind="stable")
    drops = -np.diff(weights[by_weight], prepend=weights[by_weight][:1])
    level = np.empty(len(first), int)
    level[by_weight] = np.cumsum(drops > 1e-9 * weights[by_weight])
    order = np.lexsort((distinct_rows(~z)[1], owner, level[owner], x.any(axis=1)))
    starts = np.flatnonzero(np.diff(owner[order], prepend=-1, append=-2))
    ordered = PauliSum(terms.x[order], terms.z[order], terms.coefficients[order], terms.constant)
    return Blocks(ordered, starts)


def written_blocks(parts: Sequence[PauliSum]) -> Blocks:
    """Keep the terms of each part as written, cutting wherever they stop commuting."""
    starts = [0]
    for part in parts:
        offset, begin = starts[-1], 0
        symplectic = np.hstack([part.x, part.z])
        swapped = np.hstack([part.z, part.x])
        for index in range(1, len(part)):
            if ((symplectic[begin:index] & swapped[index]).sum(axis=1) % 2).any():
                starts.append(offset + index)
                begin = index
        if len(part):
            starts.append(offset + len(part))
    return Blocks(PauliSum.concatenate(parts), np.array(starts))


def label_order(wires: Sequence[Hashable]) -> list[int]:
    """Return the qubits in the order of their labels, which no reordering of the wires changes."""
    return sorted(range(len(wires)), key=lambda q: _label_key(wires[q]))


def _label_key(wire: Hashable) -> tuple[int, int, str]:
    return (0, int(wire), "") if isinstance(wire, Integral) else (1, 0, repr(wire))
