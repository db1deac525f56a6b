"""A result is right, or says that it may not be."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from tests.reference.levels import levels

ROOT = Path(__file__).parents[2]


def close(result, truth):
    return np.all(np.abs(result.value - truth) <= 1e-3 + 4 * result.stderr)


def caught(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always", category=qcmc.QCMCWarning) as seen:
        result = call(*arguments, **options)
    return result, [str(each.message) for each in seen]


def two_levels(weight, beta):
    """<Z> under H = Z, from a start with this weight in the lower level."""
    lower, upper = weight * np.exp(2 * beta), (1 - weight) * np.exp(-2 * beta)
    return (upper - lower) / (upper + lower)


def j1_j2(j2, n=8):
    bonds = [(1.0, q, (q + 1) % n) for q in range(n)] + [(j2, q, (q + 2) % n) for q in range(n)]
    terms = [size * p(a) @ p(b) for size, a, b in bonds for p in (qp.X, qp.Y, qp.Z)]
    hamiltonian, neel = qp.sum(*terms), [q % 2 for q in range(n)]
    state = np.eye(2**n)[int("".join(map(str, neel)), 2)]
    energies, weights = levels(qp.matrix(hamiltonian, wire_order=range(n)), state)
    return qcmc.Problem(hamiltonian, neel, wires=range(n)), energies[weights > 1e-12][0]


@pytest.mark.parametrize("seed", range(3))
def test_imaginary_time_amplifies_a_faint_low_level(seed):
    problem = qcmc.Problem(qp.Z(0), state=np.sqrt([0.97, 0.03]))
    result = qcmc.imaginary_time(problem, qp.Z(0), 3, total_shots=5e5, seed=seed)
    assert close(result, two_levels(0.03, 3)) and result.stderr < 0.7


def test_with_too_few_shots_for_a_faint_level_the_result_warns():
    problem = qcmc.Problem(qp.Z(0), state=np.sqrt([0.99, 0.01]))
    result, said = caught(qcmc.imaginary_time, problem, qp.Z(0), 3, total_shots=1e5, seed=1)
    assert said and result.converged is False
    assert np.isnan(result.value) and np.isfinite(result.details["reached"])


def test_the_transform_finds_the_lower_level():
    @qcmc.QCMCExpval(hamiltonian=qp.Z(0), beta=2, total_shots=1e6, seed=1)
    @qp.qnode(qp.device("qcmc.qubit", wires=1))
    def circuit():
        qp.RY(0.8, 0)
        return qcmc.QCMCExpval(qp.Z(0))

    result = circuit()
    assert result.converged and close(result, two_levels(np.sin(0.4) ** 2, 2))


@pytest.mark.parametrize("seed", range(3))
def test_the_transform_and_the_solver_agree_on_few_samples(seed):
    hamiltonian = -qp.Z(0) @ qp.Z(1) - 0.5 * qp.X(0) - 0.5 * qp.X(1)

    @qcmc.QCMCExpval(hamiltonian=hamiltonian, beta=1.0, samples=200, seed=seed)
    @qp.qnode(qp.device("qcmc.qubit", wires=2))
    def circuit():
        qp.RY(0.4, 0)
        return qcmc.QCMCExpval(qp.Z(0))

    problem = qcmc.Problem(hamiltonian, lambda: qp.RY(0.4, 0), wires=[0, 1])
    truth = qcmc.imaginary_time(problem, qp.Z(0), 1.0).value
    solved, _ = caught(qcmc.imaginary_time, problem, qp.Z(0), 1.0, samples=200, seed=seed)
    result, _ = caught(circuit)
    assert close(result, truth) and result.stderr < min(0.15, 2 * solved.stderr)


@pytest.mark.parametrize("seed", range(2))
def test_a_tunnelling_pair_is_parted(seed):
    problem = qcmc.Problem(-qp.Z(0) @ qp.Z(1) - 0.1 * qp.X(0) - 0.1 * qp.X(1), [0, 0])
    result = qcmc.ground_state(problem, total_shots=1e5, seed=seed)
    assert close(result, -np.hypot(1, 0.2)) and result.stderr < 0.01


def test_a_small_gap_does_not_lose_the_signal():
    hamiltonian = qp.sum(0.015 * qp.X(0), *(qp.Z(q) + 0.5 * qp.X(q) for q in (1, 2, 3)))
    problem = qcmc.Problem(hamiltonian, [0, 1, 1, 1])
    result, _ = caught(qcmc.ground_state, problem, total_shots=1e4, seed=1)
    assert close(result, -0.015 - 3 * np.hypot(1, 0.5)) and result.stderr < 0.15


def test_a_budget_that_shows_no_level_still_buys_the_energy_of_the_start():
    ring = qcmc.Problem(qp.sum(*(qp.Z(q) * 1.3**q for q in range(8))), np.full(256, 1 / 16))
    result, said = caught(qcmc.ground_state, ring, total_shots=1e4, seed=1)
    assert np.isfinite(result.stderr) and not result.converged and said


def test_close_levels_far_from_zero_are_told_apart():
    hamiltonian = 1000 * qp.Z(0) + qp.X(0) + 0.5 * qp.X(1) + 0.005 * qp.X(2)
    result = qcmc.excited_states(qcmc.Problem(hamiltonian, [1, 0, 0]), 3)
    assert result.value == pytest.approx([-1000.5055, -1000.4955, -999.5055], abs=1e-3)


def test_levels_of_two_sectors_that_share_a_peak_are_not_counted_with_confidence():
    bonds = [-qp.Z(q) @ qp.Z(q + 1) for q in range(3)]
    hamiltonian = qp.sum(*bonds, *(-0.2 * qp.X(q) for q in range(4)))
    problem = qcmc.Problem(hamiltonian, lambda: qp.RY(1.2, 0), wires=range(4))
    result, said = caught(qcmc.excited_states, problem, 2, total_shots=1e5, seed=1)
    assert not result.converged and any("may hide two levels" in each for each in said)


@pytest.mark.parametrize("j2", [0.7, 0.51])
def test_a_level_that_only_trotter_error_reaches_is_passed_over(j2):
    problem, lowest = j1_j2(j2)
    result, _ = caught(qcmc.ground_state, problem)
    assert result.value == pytest.approx(lowest, abs=1e-3)


def test_a_ground_states_filter_is_not_taken_for_its_state():
    ring = qcmc.ising(8, 0.5)
    ring = qcmc.Problem(ring.hamiltonian, [0] * 8)
    ground = qcmc.ground_state(ring)
    reused = {"tau": ground.tau, "e0": ground.e0}
    result, said = caught(qcmc.imaginary_time, ring, qp.Z(0), ground.beta, **reused)
    assert abs(result.value) < 0.01 or (said and not result.converged)


def test_the_bias_of_few_steps_is_estimated():
    ring = qcmc.ising(4, 1.2)
    result = qcmc.ground_state(ring, evolution=qcmc.Trotter(6), beta=2, total_shots=1e5, seed=1)
    assert result.converged is None and result.systematic > 0
    assert "systematic" in str(result)


def test_the_long_form_of_the_laws_runs():
    command = [sys.executable, "benchmarks/honesty.py", "--runs", "4", "--only", "device=engine"]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    (total,) = (line.split("|") for line in printed.splitlines() if line.startswith("| all"))
    runs, crashes, converged, wrong = map(int, total[2:6])
    assert (runs, crashes, wrong) == (4, 0, 0) and converged >= 1, printed


def test_noise_does_not_swap_a_level_with_the_next():
    """The values are within their noise of each other, so only the peaks tell the order."""
    problem = qcmc.Problem(qp.Z(0) + 0.1 * qp.Z(1), np.full(4, 0.5))
    options = {"beta": 40, "min_weight": 0.1, "total_shots": 2e4}
    for seed in range(6):
        result, _ = caught(qcmc.excited_states, problem, 2, seed=seed, **options)
        assert result.e0 == pytest.approx([-1.1, -0.9], abs=0.03) and close(result, [-1.1, -0.9])
