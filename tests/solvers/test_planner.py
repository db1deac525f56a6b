import inspect
import json

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from tests.reference import molecules

RING = qcmc.ising(4, 1.2)


@pytest.mark.parametrize(
    "budget", [{"total_shots": 50_000}, {"total_shots": 10**6, "samples": 300}]
)
@pytest.mark.filterwarnings("ignore:The lowest level found")
@pytest.mark.parametrize("name", ["ring", "hubbard", "lih"])
def test_the_forecast_is_within_half_of_the_error_then_measured(name, budget):
    problem = {
        "ring": lambda: RING,
        "hubbard": lambda: qcmc.hubbard(4, t=1, u=4),
        "lih": lambda: qcmc.molecule(molecules.lih()),
    }[name]()
    errors = [qcmc.ground_state(problem, seed=seed, **budget).stderr for seed in range(3)]
    measured = np.sqrt(np.mean(np.square(errors)))
    assert 1 / 1.5 < qcmc.plan(problem, **budget).error / measured < 1.5


def test_the_shots_for_an_error_give_that_error():
    forecast = qcmc.plan(RING, error=0.02)
    result = qcmc.ground_state(RING, total_shots=forecast.total_shots, seed=1)
    assert 0.02 / 1.5 < result.stderr < 0.02 * 1.5
    assert forecast.rigorous.total_shots > 1e6 * forecast.total_shots
    assert json.loads(json.dumps(forecast.as_dict(), allow_nan=False))["qubits"] == 5
    assert "by a classical estimate" in repr(forecast)


def test_circuits_and_gates_are_those_that_the_device_then_runs():
    problem = qcmc.Problem(qp.Z(0) @ qp.Z(1) + 0.4 * qp.X(0) + 0.4 * qp.X(1), [0, 1, 1, 0])
    device = qp.device("default.qubit", wires=3)
    options = {"beta": 1, "e0": -1.3, "evolution": qcmc.Trotter(1), "total_shots": 10**5}
    with qp.Tracker(device) as tracker:
        forecast = qcmc.plan(problem, device=device, **options)
        assert not tracker.totals
        qcmc.ground_state(problem, device=device, seed=1, **options)
    assert tracker.totals["executions"] == forecast.circuits
    assert (
        max(each.gate_sizes[2] for each in tracker.history["resources"]) == forecast.two_qubit_gates
    )


def test_on_a_device_a_small_error_needs_more_pairs():
    forecast = qcmc.plan(RING, error=0.01, device="lightning.qubit", filter="lorentz-gaussian")
    assert forecast.samples > 400
    with pytest.raises(ValueError, match=r"give about samples=\d+"):
        qcmc.plan(RING, error=0.001, samples=200)


def test_a_problem_too_large_to_simulate_is_still_planned():
    forecast = qcmc.plan(
        qcmc.ising(100, 1.2), total_shots=1e6, evolution=qcmc.Trotter(50, 1), overlap=0.1
    )
    assert (forecast.qubits, forecast.settings) == (101, 2)
    assert "overlap of 0.1" in forecast.rests_on[0]


def test_an_error_and_a_budget_together_are_refused():
    with pytest.raises(ValueError, match="not both"):
        qcmc.plan(RING, error=0.1, total_shots=1000)


def test_an_error_out_of_reach_is_said_to_be():
    with pytest.warns(qcmc.QCMCWarning, match="1e-09 is out of reach"):
        forecast = qcmc.plan(RING, error=1e-9)
    assert forecast.total_shots == 10**15
    assert "out of reach" in forecast.rests_on[0]


def test_no_state_is_ever_evolved(monkeypatch):
    monkeypatch.setattr("pennylane_qcmc.engine.Simulator.__init__", None)
    assert qcmc.plan(RING, error=0.01).error <= 0.01


def test_the_guessed_overlap_is_near_the_true_one_and_a_given_one_counts():
    ring = qcmc.ising(8, 1.2)
    ground = np.linalg.eigh(ring.terms.matrix().toarray())[1][:, 0]
    indices, amplitudes = ring.start.sparse()
    guessed = qcmc.plan(ring, total_shots=1e6)
    assert guessed.overlap == pytest.approx(abs(ground[indices] @ amplitudes) ** 2, abs=0.05)
    halved = qcmc.plan(ring, total_shots=1e6, overlap=guessed.overlap / 2)
    assert halved.error == pytest.approx(2 * guessed.error, rel=0.1)


def test_the_options_are_in_the_signature():
    assert {"overlap", "total_shots", "device"} <= set(inspect.signature(qcmc.plan).parameters)
    with pytest.raises(TypeError, match="Did you mean 'total_shots'"):
        qcmc.plan(RING, totalshots=1e5)


@pytest.mark.parametrize("options", [{"filter": "optimised"}, {"max_gates": 150}], ids=str)
def test_a_shallow_run_is_forecast_with_its_own_circuits(options):
    lih = qcmc.molecule(molecules.lih())
    forecast = qcmc.plan(lih, total_shots=3e5, **options)
    result = qcmc.ground_state(lih, total_shots=3e5, seed=2, **options)
    assert forecast.evolution == result.evolution
    assert forecast.two_qubit_gates == result.details["two_qubit_gates"]
    assert 1 / 1.5 < forecast.error / result.stderr < 1.5


def test_a_faint_level_is_not_promised_for_few_shots_or_gates():
    ring = qcmc.ising(120, 1.2, periodic=False)
    forecast = qcmc.plan(ring, total_shots=1e6, max_gates=1200)
    assert forecast.bias > 1 and forecast.overlap < 0.05
    assert "may not be found" in repr(forecast)


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (RING, {"estimator": "paper"}),
        (qcmc.hubbard(2, u=2).starting_from([1, 0, 0, 1]), {"protocol": "ancilla-free"}),
    ],
)
def test_other_estimators_are_forecast_too(problem, options):
    forecast = qcmc.plan(problem, error=0.05, **options)
    result = qcmc.ground_state(problem, total_shots=forecast.total_shots, seed=1, **options)
    assert 0.05 / 2 < result.stderr < 0.05 * 2


def test_a_start_that_is_a_level_needs_no_more_than_the_least_budget():
    assert qcmc.plan(qcmc.Problem(qp.Z(0) + qp.Z(1), [1, 1]), error=0.01).total_shots < 10**4
