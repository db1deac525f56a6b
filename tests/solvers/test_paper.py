"""The numbers that the paper prints, and its models at the solver's defaults."""

import numpy as np
import pytest
from scipy.sparse.linalg import eigsh

import pennylane_qcmc as qcmc
from examples.paper import ring
from examples.paper.free_fermions import Ring
from tests.reference import dense, molecules

TOL = 1e-3
#: The plain errors of the 20-spin table to four digits, from an independent program.
PLAIN = {10: 2.032e-2, 20: 5.112e-3, 30: 1.953e-3, 40: 9.146e-4}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def lowest_level(problem, electrons=None):
    matrix = problem.terms.matrix()
    if electrons is not None:
        halves = np.divmod(np.arange(matrix.shape[0]), 2 ** (problem.n_qubits // 2))
        sector = np.flatnonzero((electrons == np.bitwise_count(halves).T).all(axis=1))
        matrix = matrix[sector][:, sector]
    guess = np.random.default_rng(0).normal(size=matrix.shape[0])
    return eigsh(matrix, 1, which="SA", v0=guess, tol=1e-11)[0][0]


def assert_found_at_defaults(problem, electrons=None):
    result = qcmc.ground_state(problem)
    assert -1e-8 < result.value - lowest_level(problem, electrons) < TOL
    assert result.converged


@pytest.mark.parametrize(
    ("spins", "energy"), [(10, -13.378419931159), (20, -26.750855094740), (100, -133.754097722896)]
)
def test_free_fermions_have_the_known_energies(spins, energy):
    assert Ring(spins, 1.2).ground_energy == pytest.approx(energy, abs=1e-10)


def test_free_fermions_are_the_trotter_circuit():
    problem, times = qcmc.ising(6, 0.7), np.array([-2.0, 0.0, 0.4, 3.1])
    blocks = [dense.matrix_of(part) for part in problem.split().parts()]
    states = np.array([dense.trotter(blocks, t, 3, 1) @ problem.start.vector() for t in times])
    overlap, energy = Ring(6, 0.7).correlations(times, 3)
    assert overlap == pytest.approx(states.conj() @ states.T)
    assert energy == pytest.approx(states.conj() @ sum(blocks) @ states.T)


def test_ten_spins_on_the_engine():
    plain, subspace = ring.engine_errors(10, 20)
    assert plain == pytest.approx(1.941e-3, rel=0.02)
    assert 0 < subspace < 1.1 * 1.7e-5
    assert (plain, subspace) == pytest.approx(ring.free_fermion_errors(10, 20), rel=1e-3)


@pytest.mark.parametrize("steps", [10, slow(20), slow(30), slow(40)])
def test_twenty_spins_on_the_engine(steps):
    plain, subspace = ring.engine_errors(20, steps)
    assert plain == pytest.approx(PLAIN[steps], rel=0.02)
    assert 0 < subspace < 1.1 * ring.PRINTED[steps][2]
    assert (plain, subspace) == pytest.approx(ring.free_fermion_errors(20, steps), rel=1e-3)


@pytest.mark.parametrize("steps", ring.PRINTED)
def test_the_table_from_free_fermions(steps):
    error, depth, subspace_error, subspace_depth = ring.PRINTED[steps]
    plain, subspace = ring.free_fermion_errors(20, steps)
    assert 0 < subspace < 1.1 * subspace_error
    assert f"{plain:.1e}" == f"{error:.1e}"
    factor = ring.printed_factor(20)
    assert f"{ring.phase_estimation_steps(plain, factor):.1e}" == f"{depth:.1e}"
    # The last column follows from an error that the paper gives to two digits only.
    implied = (ring.phase_estimation_steps(1, factor) / subspace_depth) ** (2 / 3)
    assert f"{implied:.1e}" == f"{subspace_error:.1e}"


@pytest.mark.parametrize("steps", [slow(10), 20, slow(30), slow(40)])
def test_the_papers_cut_gives_the_papers_subspace_errors(steps):
    assert f"{ring.truncated_subspace_error(20, steps):.1e}" == f"{ring.PRINTED[steps][2]:.1e}"


def test_a_hundred_spins_from_the_users_own_correlations():
    plain, subspace = ring.free_fermion_errors(100, 50)
    assert plain == pytest.approx(4.6e-3, rel=0.02)
    assert 0 < subspace < 2.5e-3


def test_water_at_the_papers_settings():
    water = molecules.water()
    result = qcmc.ground_state(water, beta=3, tau=6, subspace=1, evolution=qcmc.Trotter(4))
    assert 0 < result.value - molecules.fci_energy(water) < 0.26e-3


@pytest.mark.parametrize("lam", [slow(0.2), slow(0.6), slow(1.0), 1.2, slow(1.4), slow(1.8)])
@pytest.mark.parametrize(
    ("model", "shape"),
    [(qcmc.ising, 10), (qcmc.ising, (3, 3)), (qcmc.heisenberg, 10), (qcmc.hubbard, 6)],
)
def test_lattice_models_at_defaults(model, shape, lam):
    assert_found_at_defaults(model(shape, lam))


@pytest.mark.parametrize("terms", [10, slow(20), slow(40)])
@pytest.mark.parametrize("kind", ["k-local", "2-local"])
def test_random_hamiltonians_at_defaults(kind, terms):
    assert_found_at_defaults(qcmc.random_hamiltonian(10, terms, kind=kind))


@pytest.mark.parametrize(
    ("sites", "options"),
    [
        (5, {"lam": 0.8, "electrons": (1, 1)}),
        (4, {"u": 4, "electrons": (2, 1)}),
        (6, {"u": 4, "electrons": (1, 1)}),
        slow(6, {"u": 8, "electrons": (3, 2)}),
        slow(5, {"lam": 1.2, "electrons": (4, 3)}),
    ],
)
def test_doped_hubbard_rings_at_defaults_stay_in_their_sector(sites, options):
    problem = qcmc.hubbard(sites, **options)
    assert lowest_level(problem) < lowest_level(problem, options["electrons"]) - 0.01
    assert_found_at_defaults(problem, options["electrons"])
