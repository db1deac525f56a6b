"""The classical search for the sector of the ground state, against dense spectra."""

import math

import numpy as np
import pennylane as qp
import pytest
from scipy.sparse.linalg import eigsh

import pennylane_qcmc as qcmc
from pennylane_qcmc.classical.basis_states import sector_states
from pennylane_qcmc.classical.sectors import low_sectors
from pennylane_qcmc.classical.spectral_bounds import magnetisation_floors
from pennylane_qcmc.problems.pauli import PauliSum


def word(n, letters):
    return "".join(letters.get(qubit, "I") for qubit in range(n))


def chain(n, couplings, fields, *, ring=False, further=0.0):
    """Return a spin chain, from its couplings and fields along X, Y and Z."""
    terms = [
        (word(n, {q: axis, (q + step) % n: axis}), size * factor)
        for step, factor in ((1, 1), (2, further))
        for q in range(n if ring else n - step)
        for axis, size in zip("XYZ", couplings, strict=True)
    ]
    terms += [
        (word(n, {q: axis}), size)
        for axis, field in zip("XYZ", fields, strict=True)
        for q, size in enumerate(np.broadcast_to(field, n))
    ]
    return PauliSum.from_labels([term for term in terms if term[1]])


def hubbard(sites, u, mapping="jordan_wigner"):
    operator = qp.spin.fermi_hubbard("chain", [sites], hopping=1, coulomb=u, mapping=mapping)
    return qcmc.Problem(operator).terms


def ground_level(terms):
    """Return the lowest energy, and its states as columns."""
    matrix = terms.matrix()
    if terms.n_qubits <= 8:
        energies, states = np.linalg.eigh(matrix.toarray())
    else:
        start = np.random.default_rng(0).normal(size=matrix.shape[0])
        energies, states = eigsh(matrix.real, 2, which="SA", v0=start, tol=1e-9)
    return energies.min(), states[:, energies < energies.min() + 1e-7]


def weight(start, states):
    return np.linalg.norm(states.conj().T @ start.vector()) ** 2


def random_model(rng):
    n, kind = int(rng.integers(3, 9)), rng.integers(4)
    if kind == 0:
        mapping = rng.choice(["jordan_wigner", "parity", "bravyi_kitaev"])
        return hubbard(n // 2 + (n == 3), rng.uniform(-4, 8), mapping)
    if kind == 1:
        words = ("".join(rng.choice(list("IIXYZ"), n)) for _ in range(rng.integers(2, 2 * n)))
        return PauliSum.from_labels([(each, rng.normal()) for each in words])
    hopping, field = rng.choice([0, 1, -1]), rng.uniform(0, 3) + rng.choice([0, 1]) * rng.random(n)
    # The conserved spin component lies along any of the axes.
    couplings, fields = [hopping, hopping, rng.normal()], [rng.choice([0, 0, 0.3]), 0, field]
    turn = int(rng.integers(3))
    couplings, fields = (each[turn:] + each[:turn] for each in (couplings, fields))
    return chain(n, couplings, fields, ring=kind == 2, further=rng.choice([0, 0.7]) * (n > 4))


@pytest.mark.parametrize("seed", range(40))
def test_a_small_problem_has_one_candidate_and_it_holds_the_ground_state(seed):
    terms = random_model(np.random.default_rng(seed))
    (energy, states), found = ground_level(terms), low_sectors(terms)
    (sector,) = found.sectors
    assert sector.energy == pytest.approx(energy) and found.unlisted == math.inf
    assert weight(found.basis_state(sector), states) > 0.02
    assert weight(found.start(sector), states) > (0.25 if found.axis == "Z" else 0.02)


@pytest.mark.parametrize(
    "terms",
    [
        chain(14, [1, 1, 0], [0, 0, 1.5], ring=True),
        chain(14, [0, 0, -1], [1.2, 0, 0]),
    ],
    ids=["XY ring", "Ising"],
)
def test_a_larger_problem_keeps_the_right_sector_among_a_few(terms):
    (energy, states), found = ground_level(terms), low_sectors(terms)
    (right,) = (each for each in found.sectors if weight(found.start(each), states) > 1e-3)
    assert right.lowest - 1e-6 <= energy <= right.ceiling + 1e-6 and found.unlisted == math.inf


@pytest.mark.parametrize("seed", range(4))
def test_floors_lie_below_each_sector(seed):
    rng = np.random.default_rng(seed)
    terms = chain(9, [1, 1, rng.normal()], [0, 0, rng.normal(size=9)], ring=seed % 2).simplified()
    matrix, ones = terms.matrix().toarray().real, np.bitwise_count(np.arange(2**9))
    lowest = [np.linalg.eigvalsh(matrix[np.ix_(ones == k, ones == k)])[0] for k in range(10)]
    slack = lowest - magnetisation_floors(terms)
    assert slack.min() >= 0 and slack.max() < 0.15 * terms.one_norm


def test_sectors_are_counted_once_up_to_symmetry():
    assert len(sector_states(hubbard(8, 4.0).simplified()).sectors) == 9 * 9
    assert len(sector_states(chain(20, [1, 1, 1], [0, 0, 0]).simplified()).sectors) == 11
    idle = PauliSum.from_labels([(word(60, {0: axis, 59: axis}), 1.0) for axis in "XYZ"])
    assert low_sectors(idle).sectors[0].energy == pytest.approx(-3)


def test_too_many_sectors_are_owned_up_to():
    rng = np.random.default_rng(1)
    pairs = [(a, b) for a in range(24) for b in range(a)]
    glass = PauliSum.from_labels([(word(24, {a: "Z", b: "Z"}), rng.normal()) for a, b in pairs])
    found = low_sectors(glass)
    assert found.unlisted < found.sectors[0].energy


def test_a_long_chain_in_scrambled_order():
    terms, order = chain(100, [0, 0, -1], [0.2, 0, 0.01]), np.random.default_rng(0).permutation(100)
    found = low_sectors(PauliSum(terms.x[:, order], terms.z[:, order], terms.coefficients))
    assert found.start(found.sectors[0]).bits == (1,) * 100


@pytest.mark.parametrize("scale", [1e-6, 1 + 1e-13, 1e6])
def test_the_start_does_not_depend_on_units_or_on_the_order_of_wires(scale):
    hamiltonian = qp.spin.fermi_hubbard("chain", [3], hopping=1, coulomb=2)
    wires = [4, 2, 0, 5, 1, 3]
    plain, other = qcmc.Problem(hamiltonian), qcmc.Problem(scale * hamiltonian, wires=wires)
    assert other.start.bits == tuple(plain.start.bits[wire] for wire in wires)
