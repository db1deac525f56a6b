"""Sampling down to ``error``, against dense matrices."""

import json

import numpy as np
import pennylane as qp
import pytest
import scipy.linalg
from click.testing import CliRunner

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.runner import Runner
from pennylane_qcmc.cli import main
from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.rounds import precision
from tests.reference import dense

FIELD = -qp.Z(0) @ qp.Z(1) - 0.5 * qp.X(0) - 0.7 * qp.X(1) - 0.6 * qp.Z(0)
MATRIX = qp.matrix(FIELD, wire_order=[0, 1])
PROBLEM, GROUND = qcmc.Problem(FIELD, "00"), np.linalg.eigvalsh(MATRIX)[0]


def value(observable, beta, angle=0.0):
    state = scipy.linalg.expm(-beta * MATRIX) @ [np.cos(angle / 2), 0, np.sin(angle / 2), 0]
    return (state @ qp.matrix(observable, wire_order=[0, 1]) @ state / (state @ state)).real


@pytest.mark.parametrize("device", [None, pytest.param("lightning.qubit", marks=pytest.mark.slow)])
def test_a_ground_state_stops_just_below_the_error(device):
    error = 0.004 if device is None else 0.02
    result = qcmc.ground_state(PROBLEM, error=error, device=device, seed=1)
    assert (0.6 if device else 0.85) * error < result.stderr <= error
    assert abs(result.value - GROUND) < 4 * error


def test_the_noisiest_value_meets_the_error():
    observables, betas = [qp.X(0), 0.1 * qp.Z(1)], [0.3, 1.0]
    result = qcmc.imaginary_time(PROBLEM, observables, betas, error=0.01, seed=2)
    assert 0.0085 < np.max(result.stderr) <= 0.01
    exact = [[value(each, beta) for each in observables] for beta in betas]
    assert np.all(np.abs(result.value - exact) < 4 * result.stderr + 0.003)


def test_the_cap_holds_and_says_what_it_would_take():
    with pytest.warns(qcmc.QCMCWarning, match=r"above error=0.001. Raise total_shots to about"):
        result = qcmc.ground_state(PROBLEM, error=1e-3, total_shots=50_000, seed=3)
    assert 49_000 < result.total_shots <= 50_000 and result.converged is False


@pytest.mark.parametrize(
    ("options", "kind", "words"),
    [
        ({"error": 1e-7}, TooLargeError, "needs about .* shots"),
        ({"error": 0}, ValueError, "error must be"),
        ({"error": 0.1, "samples": 100}, ValueError, "leave samples out"),
    ],
)
def test_bad_requests_spend_nothing(options, kind, words, monkeypatch):
    monkeypatch.delattr(Runner, "run")
    with pytest.raises(kind, match=words):
        qcmc.ground_state(PROBLEM, **options)


def test_a_run_file_replays_its_rounds_and_goes_on_to_a_smaller_error(tmp_path, monkeypatch):
    def call(error):
        path = tmp_path / "run.qcmc"
        return qcmc.imaginary_time(PROBLEM, qp.X(0), 0.5, error=error, run_file=path, seed=4)

    first = call(0.008)
    assert len(first.data.fold("measure")) > 1
    monkeypatch.setattr(precision, "_CAUTION", 1)
    monkeypatch.setattr(precision, "_LEAST_GROWTH", 2)
    again = call(0.008)
    assert (again.value, again.total_shots) == (first.value, first.total_shots)
    monkeypatch.undo()
    finer = call(0.005)
    assert finer.stderr <= 0.005 and finer.total_shots < 3.2 * first.total_shots
    assert qcmc.analyze(tmp_path / "run.qcmc").value == pytest.approx(finer.value)


def test_pilots_that_were_sized_for_a_far_smaller_job_are_run_again(tmp_path):
    given = {"run_file": tmp_path / "run.qcmc", "seed": 6, "filter": "lorentz-gaussian"}
    rough = qcmc.ground_state(PROBLEM, error=0.1, **given)
    fine = qcmc.ground_state(PROBLEM, error=rough.stderr / 6, **given)
    assert fine.evolution.steps > rough.evolution.steps and fine.stderr <= rough.stderr / 6
    assert abs(fine.value - GROUND) < 4 * fine.stderr
    again = qcmc.ground_state(PROBLEM, error=rough.stderr / 6, **given)
    assert (again.value, again.total_shots) == (fine.value, fine.total_shots)
    assert qcmc.analyze(given["run_file"]).value == pytest.approx(fine.value)


@pytest.mark.filterwarnings("ignore:E0 was located")
@pytest.mark.slow
def test_a_faint_level_gets_the_pilots_that_it_needs():
    faint = qcmc.Problem(qp.Z(0) + 0.5 * qp.Z(1), state=np.sqrt([0.5, 0.3, 0.15, 0.05]))
    result = qcmc.ground_state(faint, error=0.05, seed=1)
    assert result.stderr <= 0.05 and abs(result.value + 1.5) < 0.15


def test_the_transform_and_its_gradient_use_every_round():
    @qcmc.QCMCExpval(hamiltonian=FIELD, beta=0.5, error=0.005, seed=5)
    @qp.qnode(qp.device("qcmc.qubit", wires=2))
    def circuit(x):
        qp.RY(x, 0)
        return qcmc.QCMCExpval(qp.X(0))

    result = circuit(0.4)
    assert 0.004 < result.stderr <= 0.005 and len(result.data.fold("measure")) > 1
    assert abs(result.value - value(qp.X(0), 0.5, 0.4)) < 0.02
    slope = (value(qp.X(0), 0.5, 0.401) - value(qp.X(0), 0.5, 0.399)) / 0.002
    found = qp.grad(lambda x: circuit(x).value)(qp.numpy.array(0.4))
    assert found == pytest.approx(slope, abs=0.03)
    with pytest.warns(qcmc.QCMCWarning, match="above error"):
        assert qp.set_shots(circuit, 5000)(0.4).total_shots <= 5000


def test_the_flag():
    words = "ground-state --model ising --shape 3 --lam 1.2 --error 0.02 --seed 1 --json"
    found = json.loads(CliRunner().invoke(main, words.split()).stdout)
    exact = np.linalg.eigvalsh(dense.matrix_of(qcmc.ising(3, 1.2).terms))[0]
    assert found["stderr"] <= 0.02 and abs(found["value"] - exact) < 0.08


@pytest.mark.slow
def test_stopping_keeps_the_coverage():
    given = {"e0": GROUND - 0.5, "tau": 2.0, "evolution": qcmc.Trotter(4)}
    exact = qcmc.imaginary_time(PROBLEM, qp.X(0), 1.0, **given).value
    runs = [
        qcmc.imaginary_time(PROBLEM, qp.X(0), 1.0, error=0.008, seed=seed, **given)
        for seed in range(400)
    ]
    misses = np.array([(run.value - exact) / run.stderr for run in runs])
    assert np.mean(np.abs(misses) < 2) > 0.925 and abs(misses.mean()) < 0.15
    assert 0.88 < misses.std() < 1.1
