"""The models of Huo and Li (2023), with their Trotter blocks and start states."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.problems.lattice import Lattice
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.problem import Problem
from pennylane_qcmc.problems.start import Factor, Start

Shape = int | tuple[int, int]


def ising(shape: Shape, lam: float, *, periodic: bool = True) -> Problem:
    """Return the transverse-field Ising model, H = -(2 - lam) sum Z_i Z_j - lam sum X_i.

    ``shape`` is a length or (rows, columns). The ZZ block acts first, then the field. Every
    spin starts along the field.

    >>> ising(10, 1.2)
    <Ising ring of 10: 10 qubits, 20 terms, from |+...+>>
    """
    lattice, lam = Lattice.of(shape, periodic), checks.real("lam", lam)
    n = lattice.n_sites
    sites = [(site,) for site in range(n)]
    blocks = [_uniform("Z", lattice.bonds(), lam - 2, n), _uniform("X", sites, -lam, n)]
    sign, name = (1, "|+...+>") if lam >= 0 else (-1, "|-...->")
    start = Start(tuple(Factor.from_vector(site, [1, sign]) for site in sites), name)
    return Problem._of_model(blocks, start, f"Ising {lattice.name}")


def heisenberg(shape: Shape, lam: float, *, periodic: bool = True) -> Problem:
    """Return the antiferromagnet H = sum (1 - lam / 2) (X_i X_j + Y_i Y_j) + lam Z_i Z_j.

    The blocks are XX, YY and ZZ. The start is a product of singlets on neighbouring sites, with
    the last spin up if their number is odd. Above ``lam=2`` the exchange changes sign, and the
    pairs start in (|01> + |10>) / sqrt(2).

    >>> heisenberg((2, 3), 1.0)
    <Heisenberg 2x3 torus: 6 qubits, 27 terms, from singlet pairs>
    """
    lattice, lam = Lattice.of(shape, periodic), checks.real("lam", lam)
    n, bonds = lattice.n_sites, lattice.bonds()
    couplings = {"X": 1 - lam / 2, "Y": 1 - lam / 2, "Z": lam}
    blocks = [_uniform(letter, bonds, value, n) for letter, value in couplings.items()]
    sign, name = (-1, "singlet pairs") if lam <= 2 else (1, "triplet pairs")
    factors = [Factor.from_vector(pair, [0, 1, sign, 0]) for pair in lattice.dimers()]
    if n % 2:
        factors.append(Factor.from_vector([n - 1], [1, 0]))
    return Problem._of_model(blocks, Start(tuple(factors), name), f"Heisenberg {lattice.name}")


def _uniform(letter: str, supports: Sequence[Sequence[int]], value: float, n: int) -> PauliSum:
    """Return ``value`` times the sum of the words that have ``letter`` on each support."""
    acts = np.zeros((len(supports) if value else 0, n), bool)
    for row, support in zip(acts, supports, strict=False):
        row[list(support)] = True
    return PauliSum(acts & (letter != "Z"), acts & (letter != "X"), np.full(len(acts), value))
