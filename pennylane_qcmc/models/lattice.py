"""Chains, rings, rectangles and tori."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.problems.operators import MAX_WIRES


@dataclass(frozen=True)
class Lattice:
    """A grid of sites, numbered row by row.

    >>> Lattice.of(3, periodic=True).bonds()
    [(0, 1), (1, 2), (0, 2)]
    """

    rows: int
    columns: int
    periodic: bool

    @classmethod
    def of(cls, shape: Any, periodic: bool, qubits_per_site: int = 1) -> Lattice:
        """Return the lattice that a user's ``shape`` describes."""
        is_sequence = isinstance(shape, tuple | list) or np.ndim(shape) == 1
        sides = [checks.whole("shape", side) for side in (shape if is_sequence else [shape])]
        if len(sides) not in (1, 2):
            raise ValueError(f"shape must be a length or (rows, columns), got {shape!r}")
        checks.one_of("periodic", periodic, (True, False))
        require_qubits(qubits_per_site * math.prod(sides))
        rows, columns = sides if min(sides) > 1 and len(sides) == 2 else (1, math.prod(sides))
        return cls(rows, columns, bool(periodic))

    @property
    def n_sites(self) -> int:
        """The number of sites."""
        return self.rows * self.columns

    @property
    def name(self) -> str:
        """What reports call the lattice."""
        if self.rows == 1:
            return f"{'ring' if self.periodic else 'chain'} of {self.columns}"
        return f"{self.rows}x{self.columns} {'torus' if self.periodic else 'grid'}"

    @property
    def bipartite(self) -> bool:
        """Whether there is no loop of odd length."""
        return not self.periodic or all(n == 1 or n % 2 == 0 for n in (self.rows, self.columns))

    def bonds(self) -> list[tuple[int, int]]:
        """Return each pair of neighbours once, also along a periodic side of length two.

        Bonds that share no site come together, so that they can act at the same time.
        """
        grid = np.arange(self.n_sites).reshape(self.rows, self.columns)
        bonds = []
        for lines in (grid.T.tolist(), grid.tolist()):
            steps = [(i, i + 1) for parity in (0, 1) for i in range(parity, len(lines) - 1, 2)]
            if self.periodic and len(lines) > 2:
                steps.append((0, len(lines) - 1))
            bonds += [bond for i, j in steps for bond in zip(lines[i], lines[j], strict=True)]
        return bonds

    def dimers(self) -> list[tuple[int, int]]:
        """Return pairs of neighbours that cover the sites; an odd number leaves out the last."""
        path = np.arange(self.n_sites).reshape(self.rows, self.columns)
        path[1::2] = path[1::2, ::-1].copy()
        pairs = path.ravel()[: self.n_sites // 2 * 2].reshape(-1, 2)
        return [(min(pair), max(pair)) for pair in pairs.tolist()]


def require_qubits(n_qubits: int) -> None:
    """Refuse a model on more qubits than a problem may have."""
    if n_qubits > MAX_WIRES:
        raise TooLargeError(
            f"The model has {n_qubits} qubits, above the limit of {MAX_WIRES}. Use a smaller one."
        )
