"""The lattice and random models against matrices and states built independently."""

from functools import partial, reduce
from itertools import combinations, product

import numpy as np
import pytest
import scipy.sparse

from pennylane_qcmc.errors import QCMCWarning, TooLargeError
from pennylane_qcmc.models.hamiltonians import heisenberg, hubbard, ising, random_hamiltonian
from pennylane_qcmc.problems.symmetry import breaks_symmetry
from tests.reference.dense import matrix, matrix_of

LAMBDAS = (0.2, 0.6, 1.0, 1.2, 1.4, 1.8)


def neighbours(shape, periodic):
    sides = np.atleast_1d(shape)
    sites = list(product(*map(range, sides)))
    for (i, a), (j, b) in combinations(enumerate(sites), 2):
        gaps = np.abs(np.subtract(a, b))
        if (np.minimum(gaps, sides - gaps) if periodic else gaps).sum() == 1:
            yield i, j


def summed(letter, supports, n):
    words = ["".join(letter if q in support else "I" for q in range(n)) for support in supports]
    return matrix([("I" * n, 0.0)] + [(word, 1.0) for word in words])


def annihilators(n_modes):
    kron = partial(scipy.sparse.kron, format="csr")
    z, lower, one = np.diag([1, -1]), np.array([[0, 1], [0, 0]]), np.eye(2)
    chains = ([z] * q + [lower] + [one] * (n_modes - q - 1) for q in range(n_modes))
    return [reduce(kron, map(scipy.sparse.csr_array, chain)) for chain in chains]


def ground_state(problem, electrons=None):
    """The lowest energy, in a sector if one is named, and the start's weight at that energy."""
    hamiltonian, start = problem.terms.matrix().real, problem.start.vector().real
    if electrons is not None:
        n, index = problem.n_qubits // 2, np.arange(len(start))
        counts = np.bitwise_count(np.column_stack([index >> n, index % 2**n]))
        sector = np.flatnonzero((counts == electrons).all(axis=1))
        hamiltonian, start = hamiltonian[sector][:, sector], start[sector]
    assert start @ start == pytest.approx(1)
    levels, vectors = np.linalg.eigh(hamiltonian.toarray())
    return levels[0], ((start @ vectors[:, levels < levels[0] + 1e-8]) ** 2).sum()


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("shape", [1, 2, 3, 6, (1, 4), (2, 2), (2, 3), (3, 2)])
def test_spin_models_have_the_papers_blocks(shape, periodic):
    n, bonds = int(np.prod(shape)), list(neighbours(shape, periodic))
    sites = [(site,) for site in range(n)]
    for model, expected in (
        (ising, [-1.3 * summed("Z", bonds, n), -0.7 * summed("X", sites, n)]),
        (heisenberg, [summed(p, bonds, n) * c for p, c in (("X", 0.65), ("Y", 0.65), ("Z", 0.7))]),
    ):
        blocks = [matrix_of(part) for part in model(shape, 0.7, periodic=periodic).split().parts()]
        np.testing.assert_allclose(blocks, [block for block in expected if block.any()], atol=1e-12)


def test_a_torus_has_two_bonds_per_site():
    pairs = {tuple(np.flatnonzero(row)) for row in ising((3, 4), 0).terms.z}
    assert pairs == set(neighbours((3, 4), True))
    assert len(pairs) == 24


def test_spin_starts():
    singlet = np.array([0, 1, -1, 0]) / 2**0.5
    np.testing.assert_allclose(ising(3, 1.2).start.vector(), np.full(8, 8**-0.5))
    np.testing.assert_allclose(heisenberg(4, 1).start.vector(), np.kron(singlet, singlet))
    np.testing.assert_allclose(heisenberg(3, 1).start.vector(), np.kron(singlet, [1, 0]))


def test_ising_ring_of_ten_has_the_known_energy():
    assert ground_state(ising(10, 1.2))[0] == pytest.approx(-13.378419931159, abs=1e-10)


@pytest.mark.parametrize("model", [ising, heisenberg])
@pytest.mark.parametrize("shape", [5, 6, (2, 3)])
def test_spin_starts_overlap_the_ground_state(model, shape):
    for lam in (-0.5, *LAMBDAS, 2, 2.5):
        assert ground_state(model(shape, lam))[1] > 0.01


def test_large_models_hold_no_state_vector():
    assert ising(100, 1.2).start.size == 2**100
    assert hubbard(40, 1.0).start.size == 2**20
    bits = hubbard(40, u=4, electrons=(15, 12)).start.bits
    assert (sum(bits[:40]), sum(bits[40:])) == (15, 12)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("shape", [1, 2, 3, 4, (2, 2), (3, 2)])
def test_hubbard_matrices(shape, periodic):
    n = int(np.prod(shape))
    a, one = annihilators(2 * n), scipy.sparse.eye_array(4**n)
    hops = [a[i + s].T @ a[j + s] for i, j in neighbours(shape, periodic) for s in (0, n)]
    hopping = sum((hop + hop.T for hop in hops), 0 * one)
    counts = [(a[i].T @ a[i], a[n + i].T @ a[n + i]) for i in range(n)]
    plain = -0.8 * hopping + 3 * sum(up @ down for up, down in counts)
    paper = -1.4 * hopping + 1.2 * sum((2 * up - one) @ (2 * down - one) for up, down in counts)
    assert abs(hubbard(shape, t=0.8, u=3, periodic=periodic).terms.matrix() - plain).max() < 1e-12
    assert abs(hubbard(shape, 0.6, periodic=periodic).terms.matrix() - paper).max() < 1e-12


def test_hubbard_start_at_half_filling_is_the_papers():
    a, state = annihilators(12), np.eye(1, 2**12)[0]
    for i in (0, 2, 4):
        state = (a[i].T @ a[6 + i + 1].T + a[i + 1].T @ a[6 + i].T) @ state / 2**0.5
    assert abs(state @ hubbard(6, 1.0).start.vector()) == pytest.approx(1)


def test_two_sites_share_one_bond():
    assert ground_state(hubbard(2, t=1, u=4), (1, 1))[0] == pytest.approx(-0.828427, abs=1e-6)


def test_the_papers_hubbard_blocks():
    x, y, z = hubbard(4, 1.0, blocks="paper").split().parts()
    for block, words in ((x, "XXII IXXI IIXX YZZY"), (y, "YYII IYYI IIYY XZZX")):
        both_spins = {w + "IIII" for w in words.split()} | {"IIII" + w for w in words.split()}
        assert set(block.labels()) == both_spins
        np.testing.assert_allclose(block.coefficients, -0.5)
    assert not z.x.any()


@pytest.mark.parametrize(
    ("shape", "options"),
    [(5, {"lam": 1, "electrons": (1, 1)}), (4, {"u": 4}), (3, {"lam": 1}), ((2, 3), {"lam": 1})],
)
def test_the_papers_blocks_warn_where_they_can_leak_downward(shape, options):
    with pytest.warns(QCMCWarning, match="break a symmetry"):
        leaky = hubbard(shape, blocks="paper", **options)
    safe = hubbard(shape, **options)
    assert not breaks_symmetry(safe.split(), safe.start)
    assert abs(leaky.terms.matrix() - safe.terms.matrix()).max() < 1e-12


@pytest.mark.parametrize(
    "shape", [3, 4, 5, (2, 2), *(pytest.param(s, marks=pytest.mark.slow) for s in (6, (2, 3)))]
)
def test_hubbard_starts_overlap_the_ground_state_at_every_filling(shape):
    fillings = list(product(range(int(np.prod(shape)) + 1), repeat=2))
    for electrons, u in product(fillings, (1, 4, 8)):
        assert ground_state(hubbard(shape, u=u, electrons=electrons), electrons)[1] > 0.07


@pytest.mark.parametrize("shape", [6, (2, 3)])
def test_hubbard_starts_overlap_the_ground_state_at_half_filling(shape):
    for lam in LAMBDAS:
        assert ground_state(hubbard(shape, lam), (3, 3))[1] > 0.07


@pytest.mark.parametrize("kind", ["k-local", "2-local"])
def test_random_hamiltonians(kind):
    problem = random_hamiltonian(10, 400, kind=kind, seed=3)
    terms = problem.terms
    assert terms.one_norm + abs(terms.constant) == pytest.approx(20, abs=0.1)
    assert len(problem.split().parts()) == len(terms)
    np.testing.assert_array_equal(terms.z[:10], np.eye(10))
    np.testing.assert_allclose(terms.coefficients[:10], -20 / 410)
    assert problem.start.bits == (0,) * 10
    acts = (terms.x | terms.z)[10:]
    if kind == "k-local":
        assert acts.mean() == pytest.approx(1 / 2, abs=0.03)
        assert (terms.x & terms.z)[10:].mean() == pytest.approx(1 / 6, abs=0.03)
    else:
        assert (acts.sum(axis=1) == 2).all()
        assert [np.flatnonzero(row)[1] for row in acts[:9]] == list(range(1, 10))
        np.testing.assert_array_equal(terms.x[10:19], acts[:9])
    assert random_hamiltonian(10, 400, kind=kind, seed=3).terms.labels() == terms.labels()
    assert random_hamiltonian(10, 400, kind=kind, seed=4).terms.labels() != terms.labels()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ising(0, 1), ValueError, "shape"),
        (lambda: ising("10", 1), TypeError, "shape"),
        (lambda: ising((2, 2, 2), 1), ValueError, "rows, columns"),
        (lambda: ising(4, np.nan), ValueError, "lam"),
        (lambda: ising(4, 1, periodic="no"), ValueError, "periodic"),
        (lambda: heisenberg((1000, 1000), 1), TooLargeError, "1000000 qubits"),
        (lambda: hubbard(4), ValueError, "either lam"),
        (lambda: hubbard(4, 1, t=1), ValueError, "either lam"),
        (lambda: hubbard(4, 1, electrons=(5, 0)), ValueError, "do not fit"),
        (lambda: hubbard(4, 1, electrons=4), TypeError, "pair"),
        (lambda: hubbard(4, 1, blocks="sites"), ValueError, "blocks"),
        (lambda: random_hamiltonian(1, 3, kind="2-local"), ValueError, "spins"),
        (lambda: random_hamiltonian(4, 10**12), TooLargeError, "fewer terms"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
