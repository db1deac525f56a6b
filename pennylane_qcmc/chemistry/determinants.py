"""Determinants and their superpositions as start states.

A determinant is an array of occupations of shape (2, orbitals), up spins first.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from numbers import Complex, Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pennylane_qcmc.checks import comes_from
from pennylane_qcmc.chemistry.ci_vectors import interleaving_signs, occupations_of, superposition
from pennylane_qcmc.chemistry.integrals import Integrals, require_state
from pennylane_qcmc.problems.ensemble import fillings
from pennylane_qcmc.problems.given_states import is_qiskit_circuit
from pennylane_qcmc.problems.means import mean_range
from pennylane_qcmc.problems.pauli import PauliSum
from pennylane_qcmc.problems.start import Start, read_state, record_state

Occupations = NDArray[np.bool_]

_ROUND_OFF = 1e-12
_DEGENERATE = 1e-8


def strings(n_orbitals: int, n_electrons: int) -> Occupations:
    """Return every way to place electrons of one spin, in the order of PySCF's CI vectors."""
    return fillings(n_orbitals, n_electrons)[::-1, ::-1].copy()


def slater_amplitudes(orbitals: NDArray[Any]) -> NDArray[Any]:
    """Return the amplitude on each of ``strings`` of the determinant that fills these columns."""
    occupied = strings(*orbitals.shape)
    rows = np.nonzero(occupied)[1].reshape(len(occupied), orbitals.shape[1])
    pieces = np.array_split(rows, 1 + len(rows) // 4096)
    return np.concatenate([np.linalg.det(orbitals[piece]) for piece in pieces])


def low_determinant(
    integrals: Integrals, irreps: ArrayLike | None = None, target: int = 0
) -> Occupations:
    """Return a determinant of low energy, by descent, whatever the order of the orbitals.

    Restricted orbitals keep as many electrons paired as the spin allows: on a stretched bond an
    open shell is lower, but misses the singlet ground state. With ``irreps``, labels that
    multiply by exclusive or, the determinant has the symmetry ``target``.
    """
    counts = np.array(integrals.electrons)[:, None]
    ranks = np.einsum("spp->sp", integrals.by_spin()[0]).argsort(kind="stable").argsort()
    seeds = np.arange(integrals.n_orbitals) < counts, ranks < counts
    best, other = (_descend(integrals, seed, paired=integrals.restricted) for seed in seeds)
    if integrals.determinant_energies(other) < integrals.determinant_energies(best) - _DEGENERATE:
        best = other
    if irreps is None or _irrep(best, irreps) == target:
        return best
    pool = _neighbours(best, paired=False)
    if not (_irrep(pool, irreps) == target).any():
        pool = np.concatenate([_neighbours(near, paired=False) for near in pool])
    pool = pool[_irrep(pool, irreps) == target]
    if not len(pool):
        raise ValueError(
            "No low determinant has the spatial symmetry that is asked for. Check the symmetry "
            "labels, or give the start as state."
        )
    return pool[integrals.determinant_energies(pool).argmin()]


def determinant_start(occupations: Occupations, name: str | None = None) -> Start:
    """Return the basis state of a determinant, spins interleaved."""
    return Start.from_bits(occupations.T.ravel().astype(int).tolist(), name)


def is_ci_vector(state: Any, n_orbitals: int, electrons: tuple[int, int]) -> bool:
    """Tell a CI vector, square or flat, from the other forms of a state."""
    if not isinstance(state, np.ndarray) or state.dtype.kind not in "fc":
        return False
    bits = state.shape == (2 * n_orbitals,) and np.isin(state, (0, 1)).all() and state.sum() > 1
    size = math.prod(math.comb(n_orbitals, count) for count in electrons)
    return state.ndim == 2 or (state.shape == (size,) and not bits)


def read_electronic_state(state: Any, integrals: Integrals, reference: Start) -> Start:
    """Return the start that ``molecule``'s argument ``state`` describes."""
    n, electrons = integrals.n_orbitals, integrals.electrons
    if isinstance(state, str) and set(state) - {"0", "1"}:
        if state.lower() == "hartree-fock":
            return reference
        if state.lower() == "one-body":
            return _one_body_start(integrals)
        raise ValueError(f"state must be 'hartree-fock', 'one-body' or {2 * n} bits, got {state!r}")
    if is_ci_vector(state, n, electrons):
        return ci_start(state, integrals, "the given CI vector")
    if isinstance(state, Mapping):
        start = _dict_start(state, n)
    elif _lists_orbitals(state):
        start = determinant_start(_listed_orbitals(state, n))
    elif is_ffsim_circuit(state):
        start = _up_spins_first(state, n)
    else:
        start = read_state(state, range(2 * n))
        # A circuit from ffsim or Qiskit Nature no longer says so once it is in standard gates.
        if is_qiskit_circuit(state) and len(_wrong_counts(start, electrons)):
            other = _up_spins_first(state, n)
            start = start if len(_wrong_counts(other, electrons)) else other
    if len(wrong := _wrong_counts(start, electrons)):
        raise ValueError(
            f"state must hold {electrons[0]} up and {electrons[1]} down electrons, but has "
            f"{wrong[0, 0]} and {wrong[0, 1]}. Orbital p is on qubits 2p (up) and 2p + 1 (down); "
            "for other numbers, change the charge or the spin."
        )
    return start


def is_ffsim_circuit(state: Any) -> bool:
    """Say whether a state is a Qiskit circuit with gates from ffsim."""
    return is_qiskit_circuit(state) and any(comes_from(each.operation, "ffsim") for each in state)


def _up_spins_first(circuit: Any, n_orbitals: int) -> Start:
    """Return the start of a circuit that has orbital p on its qubits p (up) and n + p (down).

    Interleaving moves each down electron past the up ones above it. A ladder of CNOTs sums the
    down electrons, so that those signs take a number of gates that is linear in the orbitals.
    """
    import pennylane as qp

    wires = np.arange(2 * n_orbitals).reshape(2, -1).T.ravel().tolist()
    start, down = record_state(circuit, wires), range(1, 2 * n_orbitals - 1, 2)
    with qp.QueuingManager.stop_recording():
        ladder = [qp.CNOT(pair) for pair in pairwise(down)]
        signs = [*ladder, *(qp.CZ([qubit, qubit + 1]) for qubit in down), *reversed(ladder)]
    gates = (*(start.gates or ()), *signs)
    return replace(start, gates=gates, name=f"{start.name}, read with up spins first").factored


def _wrong_counts(start: Start, electrons: tuple[int, int]) -> NDArray[Any]:
    """Return the numbers of up and down electrons of each part of a start that has others."""
    if start.unknown:
        counts = _mean_counts(start, electrons)
    else:
        bits, amplitudes = start.rows()
        counts = occupations_of(bits[np.abs(amplitudes) > _ROUND_OFF]).sum(axis=2)
    return counts[(counts != electrons).any(axis=1)]


def _mean_counts(start: Start, wanted: tuple[int, int]) -> NDArray[np.float64]:
    """Return the mean number of each spin, as near to ``wanted`` as what is known allows."""
    qubits, counts = np.eye(start.n_qubits, dtype=bool), []
    for spin, count in enumerate(wanted):
        z = qubits[spin::2]
        number = PauliSum(np.zeros_like(z), z, np.full(len(z), -0.5), len(z) / 2)
        counts.append(np.clip(count, *mean_range(number, start)))
    return np.round([counts], 6)


def _lists_orbitals(state: Any) -> bool:
    return (
        isinstance(state, tuple | list | np.ndarray) and len(state) == 2 and np.iterable(state[0])
    )


def _dict_start(state: Mapping[Any, Any], n_orbitals: int) -> Start:
    """Read determinants as bits, with the qubits' signs, or as (up, down), with PySCF's."""
    determinants, amplitudes = [], []
    for key, value in state.items():
        if not isinstance(value, Complex) or not np.isfinite(complex(value)):
            raise ValueError(f"state's coefficient of {key!r} must be a finite number: {value!r}")
        if _lists_orbitals(key):
            determinants.append(_listed_orbitals(key, n_orbitals))
            amplitudes.append(complex(value) * int(interleaving_signs(determinants[-1])))
        elif np.iterable(key) and len(bits := [str(bit) for bit in key]) == 2 * n_orbitals:
            digits = read_state("".join(bits), range(2 * n_orbitals)).bits
            determinants.append(np.array(digits, bool).reshape(n_orbitals, 2).T)
            amplitudes.append(complex(value))
        else:
            raise ValueError(
                f"Each key of state must be {2 * n_orbitals} bits, or (up orbitals, down "
                f"orbitals), got {key!r}"
            )
    if not (kept := np.flatnonzero(amplitudes)).size:
        raise ValueError("state as a dict must have a determinant with a non-zero coefficient")
    if len(np.unique(determinants, axis=0)) < len(determinants):
        raise ValueError("state names one determinant twice")
    name = f"the given determinant{'s' * (len(kept) > 1)}"
    return superposition(np.array(determinants)[kept], np.array(amplitudes)[kept], name)


def _listed_orbitals(state: Any, n_orbitals: int) -> Occupations:
    occupations = np.zeros((2, n_orbitals), bool)
    for row, listed in zip(occupations, state, strict=True):
        valid = np.iterable(listed) and all(
            isinstance(orbital, Integral) and 0 <= int(orbital) < n_orbitals for orbital in listed
        )
        if not valid or len(set(listed)) < len(listed):
            raise ValueError(
                "state as (up orbitals, down orbitals) must list distinct active orbitals from 0 "
                f"to {n_orbitals - 1}, got {listed!r:.60}. Give a CI vector as one array of floats."
            )
        row[[int(orbital) for orbital in listed]] = True
    return occupations


def _one_body_start(integrals: Integrals) -> Start:
    require_state(integrals.n_orbitals, integrals.electrons)
    orbitals = np.linalg.eigh(integrals.by_spin()[0])[1]
    up, down = (slater_amplitudes(orbitals[s, :, :n]) for s, n in enumerate(integrals.electrons))
    return ci_start(np.outer(up, down), integrals, "the one-body ground state")


def ci_start(vector: NDArray[Any], integrals: Integrals, name: str) -> Start:
    """Return the start of a CI vector in PySCF's order and signs."""
    n = integrals.n_orbitals
    shape = tuple(math.comb(n, count) for count in integrals.electrons)
    if vector.shape not in (shape, (math.prod(shape),)):
        raise ValueError(
            f"state as a CI vector of {integrals.electrons} electrons in {n} orbitals must have "
            f"shape {shape}, got {vector.shape}"
        )
    up, down = (strings(n, count) for count in integrals.electrons)
    if not np.isfinite(vector).all() or not vector.any():
        raise ValueError("state as a CI vector must be finite and must not have zero norm")
    values = np.asarray(vector, complex).reshape(len(up), len(down)) / np.abs(vector).max()
    rows, columns = np.nonzero(np.abs(values) > _ROUND_OFF)
    occupations = np.stack([up[rows], down[columns]], axis=1)
    return superposition(occupations, values[rows, columns] * interleaving_signs(occupations), name)


def _irrep(occupations: Occupations, irreps: ArrayLike) -> NDArray[np.int64]:
    return np.bitwise_xor.reduce(occupations * np.array(irreps), axis=(-2, -1))


def _neighbours(occupations: Occupations, *, paired: bool) -> Occupations:
    """Return the determinant, then those that swap two orbitals, in both spins if ``paired``."""
    n = occupations.shape[1]
    first, second = np.triu_indices(n, 1)
    pairs = np.eye(n, dtype=bool)[first] | np.eye(n, dtype=bool)[second]
    flips = (occupations[:, first] != occupations[:, second]).T[:, :, None] & pairs[:, None]
    if not paired:
        flips = np.concatenate([flips, *(flips & spin[:, None] for spin in np.eye(2, dtype=bool))])
    return np.concatenate([occupations[None], occupations ^ flips[flips.any(axis=(1, 2))]])


def _descend(integrals: Integrals, occupations: Occupations, *, paired: bool) -> Occupations:
    while True:
        near = _neighbours(occupations, paired=paired)
        energies = integrals.determinant_energies(near)
        if not energies.min() < energies[0] - _DEGENERATE * max(1, abs(energies[0])):
            return occupations
        occupations = near[energies.argmin()]
