"""The numbers of the paper's example, against dense matrices and the paper's own values."""

import re

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import erfc

import pennylane_qcmc as qcmc
from tests.reference import dense

#: Most numbers are printed to three digits.
DIGITS = 0.01


@pytest.fixture(scope="module")
def part(run_example):
    """Return a function from the name of a part to the lines that it wrote."""
    printed, folder = run_example("reproduce_paper", "--quick")

    def lines(name):
        written = (folder / "paper_figures" / f"{name}.txt").read_text()
        assert written in printed
        assert name == "table" or (folder / "paper_figures" / f"{name}.png").stat().st_size
        return written.splitlines()

    return lines


def numbers(line):
    return [float(each) for each in re.findall(r"(?<![\w.])[+-]?\d[\d.]*(?:e[+-]\d+)?", line)]


def dense_errors(problem, steps, order, beta):
    """Return the real-time error, the plain ground-state error and the start's overlap."""
    blocks = [dense.matrix_of(block) for block in problem.split().parts()]
    hamiltonian, start = sum(blocks), problem.start.vector()
    hamiltonian = hamiltonian - np.trace(hamiltonian) / len(start) * np.eye(len(start))
    sweep = [np.linalg.eigh(block / order) for block in blocks + blocks[::-1] * (order - 1)]
    levels, vectors = np.linalg.eigh(hamiltonian)
    weights = np.abs(vectors.conj().T @ start) ** 2
    lowest = levels[weights > 1e-12][0]

    def evolved(times):
        states = np.outer(start, np.ones(len(times)))
        for values, basis in sweep * steps:
            phases = np.exp(-1j * np.outer(values - values.mean(), times) / steps)
            states = basis @ (phases * (basis.conj().T @ states))
        return states

    times = np.linspace(0, beta, 201)
    found = (evolved(-times).conj() * (hamiltonian @ evolved(times))).sum(axis=0)
    exact = np.exp(-2j * np.outer(times, levels)) @ (weights * levels)
    real_time = np.trapezoid(np.abs(found - exact), times) / beta

    times = np.arange(-10 * beta, 10 * beta, 2 * np.pi / (np.ptp(levels) + 15))
    kernel = np.exp(-(times**2) / (8 * beta**2)) / (beta**2 + times**2)
    weighted, best = evolved(times) * kernel, lowest
    for reach in (1, 0.01):
        e0s = best + np.linspace(-reach, reach, 201)
        states = weighted @ np.exp(1j * np.outer(times, e0s))
        energies = [dense.expectation(hamiltonian, state) for state in states.T]
        best = e0s[np.argmin(energies)]
    return real_time, min(energies) - lowest, weights[abs(levels - lowest) < 1e-9].sum()


def one_qubit_errors(steps):
    """Return the errors of real time, the product and the integral for X + Z."""
    blocks, one, e0 = [dense.PAULI["X"], dense.PAULI["Z"]], np.eye(2), -(2**0.5)

    def evolve(time):
        step = dense.trotter(blocks, time / steps, 1, 1)
        return np.linalg.matrix_power(step, steps)

    errors = (
        evolve(2) - expm(-2j * sum(blocks)),
        np.exp(2 * e0) * (evolve(-2j) - expm(-2 * sum(blocks))),
        dense.integrated(evolve, one, 2, 4, e0, points=300)
        - np.transpose([dense.filtered(sum(blocks), row, 2, 4, e0) for row in one]),
    )
    return [np.linalg.norm(error, 2) for error in errors]


@pytest.mark.slow
def test_the_table_has_the_papers_first_row(part):
    steps, plain, _, depth, _, cut, _, _, _, ours, *_ = numbers(part("table")[2])
    assert (steps, f"{plain:.1e}", depth, f"{cut:.1e}") == (10, "2.0e-02", 2.4e3, "2.5e-03")
    assert 0 < ours < cut


def test_ten_spins_have_the_papers_order_of_errors_and_its_last(part):
    _, real_time, imaginary_time, ground_state, subspace, _ = numbers(part("figure1")[0])
    assert real_time > imaginary_time > ground_state > subspace > 0
    assert ground_state == pytest.approx(0.0021, rel=0.1)


def test_one_qubit(part):
    rows = [numbers(line) for line in part("figure2")] + [[500, *numbers(part("figure4")[0])]]
    assert [row[0] for row in rows] == [10, 100, 1000, 500]
    for steps, *errors in rows:
        assert errors == pytest.approx(one_qubit_errors(int(steps)), rel=DIGITS)
    assert numbers(part("figure3")[0])[-1] == pytest.approx(erfc(2 / 4 / 2**0.5), abs=1e-4)


def test_lattice_and_random_models(part):
    heisenberg, hubbard = qcmc.heisenberg(4, 1.2), qcmc.hubbard(2, 1.2, blocks="paper")
    cases = [(qcmc.ising(4, 1.2), 1, 3), (qcmc.ising((2, 3), 1.2), 1, 3)]
    cases += [(heisenberg, 1, 3), (heisenberg, 2, 3), (hubbard, 1, 4), (hubbard, 2, 4)]
    for kind in ("k-local", "2-local"):
        cases += [(qcmc.random_hamiltonian(4, n, kind=kind, seed=0), 2, 6) for n in (10, 20)]
    for line, (problem, order, beta) in zip(part("figure5") + part("figure6"), cases, strict=True):
        real_time, _, ground_state, subspace, overlap = numbers(line)[-5:]
        expected = dense_errors(problem, 20, order, beta)
        assert (real_time, ground_state) == pytest.approx(expected[:2], rel=DIGITS, abs=1e-7), line
        assert overlap == pytest.approx(expected[2], rel=0.05)
        assert -1e-10 < subspace <= ground_state


def test_the_ring_from_free_fermions(part):
    rows = [numbers(line) for line in part("figure7")]
    assert all(0 < subspace < plain for _, _, plain, subspace in rows)
    for spins, steps, plain, _ in rows[0], rows[2]:
        expected = dense_errors(qcmc.ising(int(spins), 1.2), int(steps), 1, 3)[1]
        assert plain == pytest.approx(expected, rel=DIGITS)


def test_water_is_as_near_to_fci_as_in_the_paper(part):
    _, error, peak = numbers(part("figure8")[0])
    assert 0 < error < 0.26
    assert abs(peak) < 0.09
    rows = [numbers(line) for line in part("figure10")]
    assert all(0 < at_four < at_two for _, _, at_two, _, at_four in rows)
    assert rows[2][-1] == pytest.approx(error, rel=DIGITS)


def test_phase_estimation_follows_the_papers_fit(part):
    slope, offset, *_ = numbers(part("figure11")[0])
    for spins in (4, 6):
        assert slope * spins + offset == pytest.approx(0.228605 * spins + 0.132962, rel=0.015)
