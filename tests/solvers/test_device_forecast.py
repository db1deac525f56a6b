"""The verdict of ``plan`` on a device, against what that device is then sent."""

import json
import math

import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from tests.reference import molecules
from tests.reference.hardware import aer

pytest.importorskip("pennylane_qiskit")
pytest.importorskip("pyscf")
MANILA = "qiskit.remote:fake_manila"


@pytest.fixture(scope="module")
def h2():
    return qcmc.molecule(molecules.h2())


def test_the_forecast_is_what_the_run_then_does(h2):
    options = {"device": aer(2e-3, 0.01), "mitigation": "auto", "total_shots": 100_000}
    with qp.Tracker(options["device"]) as tracker:
        forecast = qcmc.plan(h2, **options)
        assert not tracker.totals
        result = qcmc.ground_state(h2, seed=1, **options)
    assert forecast.feasible and forecast.verdict.startswith("This will work")
    assert repr(forecast.mitigation) == result.details["mitigation"]
    assert forecast.circuits == tracker.totals["executions"]
    assert forecast.routed_gates == forecast.two_qubit_gates == result.details["two_qubit_gates"]
    assert forecast.fidelity == pytest.approx((1 - 2e-3 * 15 / 16) ** forecast.routed_gates)
    assert 0.5 < forecast.error / result.stderr < 2


def test_a_machine_adds_swaps_shots_time_and_cost(h2):
    prices = {"price_per_shot": 1e-4, "price_per_task": 0.3, "price_per_minute": 96}
    forecast = qcmc.plan(h2, error=0.01, device=MANILA, mitigation="auto", **prices)
    perfect = qcmc.plan(h2, error=0.01, max_gates=forecast.max_gates)
    assert forecast.routed_gates > forecast.two_qubit_gates
    assert forecast.total_shots > 2 * perfect.total_shots
    assert 250e-6 < forecast.device_seconds / forecast.total_shots < 400e-6
    amounts = forecast.total_shots, forecast.jobs, forecast.device_seconds / 60
    wanted = sum(price * amount for price, amount in zip(prices.values(), amounts, strict=True))
    assert forecast.cost == pytest.approx(wanted)
    assert json.loads(json.dumps(forecast.as_dict(), allow_nan=False))["feasible"] is True


def test_a_job_that_cannot_work_is_told_what_would(h2):
    deep = qcmc.plan(h2, total_shots=1e6, beta=3, device=MANILA)
    assert deep.feasible is False and deep.fidelity < 0.1
    assert 'mitigation="auto"' in deep.verdict and "max_gates=" in deep.verdict
    hopeless = qcmc.plan(h2, total_shots=1e6, device=aer(0.4), mitigation="auto")
    assert hopeless.feasible is False and "active space" in hopeless.verdict
    wide = qcmc.plan(qcmc.ising(6, 1.2), total_shots=1e6, beta=1, device=MANILA)
    assert wide.feasible is False and "has 5 qubits and the circuits need 7" in wide.verdict


def test_a_machine_that_says_nothing_gets_no_verdict(h2, tmp_path):
    line = qcmc.QasmFolder(tmp_path / "circuits", couplings=[(q, q + 1) for q in range(4)])
    options = {"total_shots": 1e6, "max_gates": 20}
    forecast = qcmc.plan(h2, device=line, **options)
    assert (forecast.feasible, forecast.fidelity, forecast.jobs) == (None, None, 1)
    assert forecast.routed_gates > forecast.two_qubit_gates and not line.path.exists()
    assert "could not be read" in qcmc.plan(h2, device="nonesuch", **options).verdict


@pytest.mark.parametrize(
    ("options", "message"),
    [({"price_per_shot": 1}, "give device"), ({"price_per_task": -1}, "price_per_task must")],
)
def test_bad_prices_are_refused(h2, options, message):
    with pytest.raises(ValueError, match=message):
        qcmc.plan(h2, **options)


def test_a_bias_above_the_error_asked_for_is_not_feasible():
    stretched = qcmc.molecule(molecules.n2(1.6), active=(6, 6))
    options = {"device": aer(3e-3, wires=13), "mitigation": "auto"}
    forecast = qcmc.plan(stretched, error=1e-3, **options)
    assert forecast.feasible is False and forecast.bias + forecast.noise_bias > 1e-3
    assert "mostly from the" in forecast.verdict and "active space" in forecast.verdict


@pytest.mark.parametrize("shots", [1e5, 1e6])
def test_a_verdict_follows_from_the_three_errors_and_fits_the_problem(shots):
    ring = qcmc.ising(4, 1.2)
    forecast = qcmc.plan(ring, total_shots=shots, device=aer(5e-3), mitigation="auto")
    total = math.hypot(forecast.bias + forecast.noise_bias, forecast.error)
    exact, start = qcmc.ground_state(ring), qcmc.ground_state(ring, beta=0)
    gain = start.value - exact.value
    assert "active space" not in forecast.verdict
    assert total < 1.1 * gain if forecast.feasible else total > 0.9 * gain
