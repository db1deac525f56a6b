"""PySCF's Hartree-Fock, CISD, CCSD, selected-CI and CASCI states, in a molecule's own orbitals.

A state is listed as determinants in its own orbitals, cut down to the active space, and turned to
the molecule's orbitals. The work follows the determinants that it has. PennyLane's
``import_state`` would give a vector over all the qubits, and only in the state's own orbitals.
Signs are PySCF's until the last step.
"""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc import checks
from pennylane_qcmc.chemistry.active_space import Orbitals, scf_determinant
from pennylane_qcmc.chemistry.ci_vectors import interleaving_signs, superposition
from pennylane_qcmc.chemistry.determinants import Occupations, strings
from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.chemistry.slater import slater_start
from pennylane_qcmc.chemistry.spaces import solver_electrons
from pennylane_qcmc.problems.pauli import distinct_rows
from pennylane_qcmc.problems.start import Start

Array = NDArray[np.float64]
Expansion = tuple[Occupations, Array]

#: Smaller amplitudes, and rotations, are what an iterative solver leaves of a zero.
_NOISE = 1e-6
#: Turning more determinants than this to other orbitals would take minutes.
_MOST_DETERMINANTS = 200_000
#: One determinant that spreads over more of them is prepared faster by Givens rotations.
_MOST_LISTED = 256
#: An orbital, or a state, with more of its weight in the active space belongs to it.
_MOST = 0.5
_KINDS = "RHF, ROHF, UHF, CISD, CCSD, FCI, selected-CI, CASCI or CASSCF"


def is_pyscf_state(state: Any) -> bool:
    """Say whether a state is one of PySCF's objects, other than a full CI vector."""
    is_vector = isinstance(state, np.ndarray)
    return hasattr(state, "_strs") if is_vector else checks.comes_from(state, "pyscf")


def has_own_orbitals(state: Any) -> bool:
    """Say whether a PySCF state names its orbitals. A bare CI solver or vector does not."""
    return hasattr(state, "mo_coeff")


def imported_start(state: Any, integrals: Integrals, orbitals: Orbitals | None) -> Start:
    """Return the part of a PySCF state that lies in the active space, normalised.

    A CCSD state is expanded up to double excitations.
    """
    name, n = _name(state), integrals.n_orbitals
    if not has_own_orbitals(state):
        occupations, amplitudes = _of_ci(getattr(state, "ci", state), n, integrals.electrons)
        return _start(occupations, amplitudes, name)
    active, core = _overlaps(state, orbitals)
    inside, full = ((part**2).sum(axis=1) > _MOST for part in (active, core))
    if (inside.sum(axis=1) != n).any():
        raise ValueError(
            f"state has {inside.sum(axis=1).min()} orbitals that lie mostly in the active space, "
            f"which has {n}. Build the molecule from the SCF or CASCI object that state came from."
        )
    occupations, amplitudes = _active_part(*_expanded(state, inside), inside, full, integrals)
    # The nearest orthogonal matrices stand for the overlaps, which the other orbitals leave short.
    left, _, right = np.linalg.svd([own[:, kept] for own, kept in zip(active, inside, strict=True)])
    rotations, is_one = left @ right, len(amplitudes) == 1
    most = _MOST_LISTED if is_one else _MOST_DETERMINANTS
    if turned := _turned(occupations, amplitudes, rotations, most):
        return _start(*turned, name)
    if is_one:
        filled = [own[:, kept] for own, kept in zip(rotations, occupations[0], strict=True)]
        return slater_start(filled, integrals, name)
    raise ValueError(
        f"state has more than {most:,} determinants in the molecule's orbitals. Build the molecule "
        "from the SCF or CASCI object that state came from, or choose a smaller active space."
    )


def _name(state: Any) -> str:
    """Return what a result calls the state, or refuse it."""
    from pyscf import cc, ci, fci, mcscf, scf

    kinds: list[tuple[Any, str, str]] = [
        (scf.uhf.UHF, "the UHF determinant", "mo_coeff"),
        (scf.hf.RHF, "the SCF determinant", "mo_coeff"),
        (ci.cisd.CISD, "the CISD state", "ci"),
        (cc.ccsd.CCSDBase, "the CCSD state, to double excitations", "t2"),
        (mcscf.casci.CASBase, "the CASCI state", "ci"),
        (fci.selected_ci.SelectedCI, "the selected-CI state", "ci"),
        (fci.direct_spin1.FCIBase, "the FCI state", "ci"),
        (fci.selected_ci.SCIvector, "the selected-CI state", "_strs"),
    ]
    given = type(state).__name__
    for kind, name, solution in kinds:
        if isinstance(state, kind) and not isinstance(vars(state).get("_scf"), scf.ghf.GHF):
            if (found := getattr(state, solution, None)) is None:
                raise ValueError(
                    f"state is a {given} object that holds no solution. Run it first, or give the "
                    "vector that its kernel returned."
                )
            if solution == "ci" and not isinstance(found, np.ndarray):
                raise ValueError(
                    f"state is a {given} object whose ci is not one vector of amplitudes. With "
                    "several roots, give a copy whose ci is the one that you want."
                )
            return name
    raise TypeError(f"state from PySCF must be an {_KINDS} object, got {given}")


def _overlaps(state: Any, orbitals: Orbitals | None) -> tuple[Array, Array]:
    """Return those of the active and of the core orbitals (rows) with the state's, by spin."""
    if orbitals is None:
        raise ValueError(
            "state has orbitals of its own, but bare integrals have none to compare them with. "
            "Give its CI vector or a dict of determinants, in the orbitals of the integrals."
        )
    ours, theirs = orbitals.mol, state.mol
    for what, same in (
        ("other atoms", lambda: np.array_equal(ours.atom_charges(), theirs.atom_charges())),
        ("another geometry", lambda: np.allclose(ours.atom_coords(), theirs.atom_coords())),
        ("another basis", lambda: ours.nao == theirs.nao and _same_basis(ours, theirs)),
    ):
        if not same():
            raise ValueError(f"state belongs to a molecule with {what} than system has")
    if np.iscomplexobj(state.mo_coeff):
        raise ValueError("state must have real orbitals, but its mo_coeff is complex")
    own = orbitals.overlap @ np.asarray(state.mo_coeff)
    return orbitals.active.mT @ own, orbitals.core.mT @ own


def _same_basis(ours: Any, theirs: Any) -> bool:
    return np.allclose(ours.intor("int1e_kin"), theirs.intor("int1e_kin"))


def _expanded(state: Any, inside: NDArray[np.bool_]) -> Expansion:
    """Return a state's determinants over all its orbitals. Those that leave ``inside`` may lack."""
    if hasattr(state, "ncas"):
        active, amplitudes = _of_ci(state.ci, state.ncas, solver_electrons(state))
        occupations = np.zeros((len(amplitudes), *inside.shape), bool)
        for spin, n_core in enumerate(np.broadcast_to(state.ncore, 2)):
            occupations[:, spin, :n_core] = True
            occupations[:, spin, n_core : n_core + state.ncas] = active[:, spin]
        return occupations, amplitudes
    if not hasattr(state, "get_frozen_mask"):
        return scf_determinant(state)[None], np.ones(1)
    reference, correlated = scf_determinant(state._scf), np.array(state.get_frozen_mask())
    return _excited(reference, reference & correlated, ~reference & correlated, inside, state)


def _of_ci(vector: Any, n: int, electrons: tuple[int, int]) -> Expansion:
    """List a full or selected CI vector."""
    if (selected := getattr(vector, "_strs", None)) is None:
        up, down = (strings(n, count) for count in electrons)
    else:
        up, down = (np.asarray(own)[:, None] >> np.arange(n) & 1 == 1 for own in selected)
    fit = all((own.sum(axis=1) == k).all() for own, k in zip((up, down), electrons, strict=True))
    if not fit or vector.size != len(up) * len(down):
        raise ValueError(
            f"state is no CI vector of {electrons[0]} up and {electrons[1]} down electrons in "
            f"{n} orbitals. Give the same active space, or the CASCI object that it came from."
        )
    values = np.asarray(vector).reshape(len(up), len(down))
    rows, columns = np.nonzero(np.abs(values) > _NOISE)
    return np.stack([up[rows], down[columns]], axis=1), values[rows, columns]


def _excited(
    reference: Occupations,
    holes: Occupations,
    particles: Occupations,
    inside: Occupations,
    state: Any,
) -> Expansion:
    """List the reference of a CISD or CCSD state, and its excitations within ``inside``."""
    is_cluster = hasattr(state, "t2")
    zeroth, singles, doubles = (
        (1.0, state.t1, state.t2) if is_cluster else state.cisdvec_to_amplitudes(state.ci)
    )
    if isinstance(doubles, np.ndarray):
        same = doubles - doubles.swapaxes(0, 1)
        singles, doubles = (singles, singles), (same, doubles, same)
    (i, kept_i), (a, kept_a) = (
        ([np.flatnonzero(row) for row in side & inside], [inside[s, side[s]] for s in (0, 1)])
        for side in (holes, particles)
    )
    singles = [singles[s][np.ix_(kept_i[s], kept_a[s])] for s in (0, 1)]
    parts = [(reference[None], np.array([zeroth]))]
    for s, values in enumerate(singles):
        h, p = np.nonzero(np.abs(values) > _NOISE)
        parts.append(_moved(reference, values[h, p], (s, i[s][h], a[s][p])))
    for (s, t), values in zip(((0, 0), (0, 1), (1, 1)), doubles, strict=True):
        values = values[np.ix_(kept_i[s], kept_i[t], kept_a[s], kept_a[t])]
        if is_cluster:
            products = np.einsum("ia,jb->ijab", singles[s], singles[t])
            values = values + (products - products.swapaxes(2, 3) if s == t else products)
        found = np.argwhere(np.abs(values) > _NOISE)
        h, k, p, q = found[(s != t) | (found[:, ::2] < found[:, 1::2]).all(axis=1)].T
        moves = (s, i[s][h], a[s][p]), (t, i[t][k], a[t][q])
        parts.append(_moved(reference, values[h, k, p, q], *moves))
    occupations, amplitudes = zip(*parts, strict=True)
    return np.concatenate(occupations), np.concatenate(amplitudes)


def _moved(occupations: Occupations, amplitudes: Array, *moves: tuple[int, Any, Any]) -> Expansion:
    """Move an electron of a spin between two orbitals, one full and one empty, in each row."""
    occupations = np.broadcast_to(occupations, (len(amplitudes), *occupations.shape[-2:])).copy()
    rows, places = np.arange(len(amplitudes)), np.arange(occupations.shape[-1])
    for spin, one, other in moves:
        low, high = np.minimum(one, other)[..., None], np.maximum(one, other)[..., None]
        passed = (occupations[:, spin] & (low < places) & (places < high)).sum(axis=1)
        amplitudes = amplitudes * (1 - 2 * (passed % 2))
        occupations[rows, spin, one] ^= True
        occupations[rows, spin, other] ^= True
    return occupations, amplitudes


def _active_part(
    occupations: Occupations,
    amplitudes: Array,
    inside: Occupations,
    full: Occupations,
    integrals: Integrals,
) -> Expansion:
    """Keep the determinants in which, outside the active space, only the core is ``full``."""
    kept = (occupations == full)[:, ~inside].all(axis=1)
    if (share := (amplitudes[kept] ** 2).sum() / (amplitudes**2).sum()) <= _MOST:
        raise ValueError(
            f"state has only {share:.0%} of its weight in the active space, with the core full. "
            "Build the molecule from the SCF or CASCI object that state came from."
        )
    # The core's electrons are created first, and pass the active ones below them.
    core_above = (full[:, ::-1].cumsum(axis=1)[:, ::-1])[inside]
    active = occupations[kept][:, inside]
    signs, active = 1 - 2 * (active @ core_above % 2), active.reshape(len(active), 2, -1)
    if (found := tuple(active[0].sum(axis=1).tolist())) != integrals.electrons:
        raise ValueError(
            f"state has {found[0]} up and {found[1]} down electrons in the active space, but the "
            f"molecule has {integrals.electrons[0]} and {integrals.electrons[1]}. Give both the "
            "same charge and spin."
        )
    return active, amplitudes[kept] * signs


def _turned(
    occupations: Occupations, amplitudes: Array, rotations: Array, most: int
) -> Expansion | None:
    """Write determinants of the columns of ``rotations`` in the rows, if ``most`` of them do."""
    for spin, rotation in enumerate(rotations):
        givens, signs = _givens_rotations(rotation)
        amplitudes = amplitudes * np.where(occupations[:, spin], signs, 1).prod(axis=1)
        for p, q, cosine, sine in reversed(givens):
            turns = occupations[:, spin, p] != occupations[:, spin, q]
            sines = np.where(occupations[turns, spin, p], sine, -sine)
            others, theirs = _moved(occupations[turns], sines * amplitudes[turns], (spin, p, q))
            occupations = np.concatenate([occupations, others])
            first, place = distinct_rows(occupations.reshape(len(occupations), -1))
            sums = np.bincount(place, np.append(np.where(turns, cosine, 1) * amplitudes, theirs))
            kept = np.abs(sums) > _NOISE
            occupations, amplitudes = occupations[first[kept]], sums[kept].astype(float)
            if len(amplitudes) > most:
                return None
    return occupations, amplitudes


def _givens_rotations(rotation: Array) -> tuple[list[tuple[int, int, float, float]], Array]:
    """Return rotations of two rows each, and signs, whose product is an orthogonal matrix."""
    rest, givens = rotation.copy(), []
    for p, q in combinations(range(len(rest)), 2):
        if abs(rest[q, p]) > _NOISE:
            cosine, sine = rest[[p, q], p] / np.linalg.norm(rest[[p, q], p])
            rest[[p, q]] = [[cosine, sine], [-sine, cosine]] @ rest[[p, q]]
            givens.append((p, q, cosine, sine))
    return givens, np.sign(rest.diagonal())


def _start(occupations: Occupations, amplitudes: Array, name: str) -> Start:
    signed = amplitudes * interleaving_signs(occupations)
    return superposition(occupations, signed, name).led_by_largest()
