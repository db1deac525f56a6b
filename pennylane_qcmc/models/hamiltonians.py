"""The models of Huo and Li (2023), with their Trotter blocks and start states."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.chemistry.integrals import checked_electrons
from pennylane_qcmc.memory import memory_limit, require_memory
from pennylane_qcmc.models import fermi_hubbard
from pennylane_qcmc.models.lattice import Lattice, require_qubits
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


def hubbard(
    shape: Shape,
    lam: float | None = None,
    *,
    t: float | None = None,
    u: float | None = None,
    electrons: tuple[int, int] | None = None,
    periodic: bool = True,
    blocks: str = "bonds",
) -> Problem:
    """Return the Fermi-Hubbard model, with site i on qubits i (up) and n_sites + i (down).

    With ``u`` it is H = -t sum (a+_i a_j + h.c.) + u sum n_up n_down, and ``t`` defaults to 1.
    With ``lam`` it is the paper's: t = 2 - lam, and 2 lam (2 n_up - 1)(2 n_down - 1) on each site.

    Args:
        electrons: (up, down); by default one electron per site. At half filling the start is a
            product of singlets on neighbouring sites, and otherwise a Slater determinant.
        blocks: ``"bonds"``, the interaction and then each bond, which conserve particle number;
            or ``"paper"``, its H_X, H_Y and H_Z, which do not.

    >>> hubbard(4, t=1, u=4, electrons=(2, 1))
    <Hubbard ring of 4: 8 qubits, 28 terms, from a Slater determinant of 2 up and 1 down>
    """
    lattice = Lattice.of(shape, periodic, qubits_per_site=2)
    checks.one_of("blocks", blocks, ("bonds", "paper"))
    if (lam is None) == (u is None) or (lam is not None and t is not None):
        raise ValueError(f"hubbard takes either lam, or u and t, got lam={lam}, t={t}, u={u}")
    if lam is None:
        t, u = checks.real("t", 1 if t is None else t), checks.real("u", u)
    else:
        t, u = 2 - checks.real("lam", lam), 8 * checks.real("lam", lam)
    n = lattice.n_sites
    up, down = checked_electrons(((n + 1) // 2, n // 2) if electrons is None else electrons, n)
    interaction = fermi_hubbard.interaction(n, u, centred=lam is not None)
    if blocks == "bonds":
        parts = [interaction, *fermi_hubbard.bond_blocks(lattice, t)]
    else:
        parts = [*fermi_hubbard.paper_blocks(lattice, t), interaction]
    start = fermi_hubbard.start(lattice, t, u, (up, down))
    problem = Problem._of_model(parts, start, f"Hubbard {lattice.name}", particles=True)
    problem._blocks_are_given = blocks == "paper"
    # With particle-hole symmetry no sector lies below half filling, so a leak does no harm.
    lowest = lam is not None and lattice.bipartite and up + down == n and abs(up - down) <= 1
    if blocks == "paper" and not lowest:
        problem._warn_of_leaks(problem.split(), "The paper's blocks")
    return problem


def random_hamiltonian(spins: int, terms: int, *, kind: str = "k-local", seed: int = 0) -> Problem:
    """Return H = -lam_0 sum Z_j + sum_l lam_l P_l, with ``terms`` random Pauli words P_l.

    The lam_l are uniform about zero, and scaled so that their mean size is lam_0 and the sizes of
    all coefficients add up to ``2 * spins``. Each term is a block. The start is |0...0>.

    Args:
        kind: ``"k-local"``: each letter is I with probability 1/2, else X, Y or Z. ``"2-local"``:
            a random tree of X and Y couplings joins the spins, and further pairs take any letters.

    >>> round(random_hamiltonian(4, 10, kind="2-local", seed=1).terms.one_norm, 9)
    8.0
    """
    checks.one_of("kind", kind, ("k-local", "2-local"))
    spins = checks.whole("spins", spins, at_least=2 if kind == "2-local" else 1)
    terms = checks.whole("terms", terms)
    require_qubits(spins)
    require_memory(terms * (32 * spins + 2000), memory_limit(), "The model", "Use fewer terms")
    rng = np.random.default_rng(checks.whole("seed", seed, at_least=0))
    if kind == "k-local":
        letters = rng.choice(list("IIIXYZ"), (terms, spins))
    else:
        letters = np.full((terms, spins), "I")
        for index, word in enumerate(letters, start=1):
            in_tree = index < spins
            pair = [rng.integers(index), index] if in_tree else rng.choice(spins, 2, replace=False)
            word[np.array(pair)] = rng.choice(list("XY" if in_tree else "XYZ"), 2)
    field = 2 * spins / (spins + terms)
    values = rng.uniform(-1, 1, terms)
    values *= field / np.abs(values).mean()
    blocks = [_uniform("Z", [(spin,)], -field, spins) for spin in range(spins)]
    for word, value in zip(letters, values, strict=True):
        blocks.append(PauliSum.from_labels([("".join(word), value)]))
    return Problem._of_model(blocks, Start.from_bits([0] * spins), f"Random {kind} Hamiltonian")


def _uniform(letter: str, supports: Sequence[Sequence[int]], value: float, n: int) -> PauliSum:
    """Return ``value`` times the sum of the words that have ``letter`` on each support."""
    acts = np.zeros((len(supports) if value else 0, n), bool)
    for row, support in zip(acts, supports, strict=False):
        row[list(support)] = True
    return PauliSum(acts & (letter != "Z"), acts & (letter != "X"), np.full(len(acts), value))
