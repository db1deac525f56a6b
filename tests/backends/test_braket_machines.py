"""Braket's machines, on a stand-in for its service that enforces the published limits."""

import json

import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.device import DeviceBackend
from tests.reference.hardware import assert_agrees, expected, few_pilots, solve

pytest.importorskip("braket.pennylane_plugin")
from braket.error_mitigation import Debias

from tests.reference.braket_service import LINE, STEP, Service, refusal

IQM, RIGETTI = ("iqm", ["prx", "cz"], LINE), ("rigetti", ["rx", "rz", "iswap"], LINE)
IONQ = ("ionq", ["gpi", "gpi2", "zz"])
SMALL = {"total_shots": 4000, "samples": 12, "ancilla_phase": "single"}


@pytest.fixture(autouse=True)
def _few_pilots(monkeypatch):
    few_pilots(monkeypatch)


def shots_on(service):
    return sum(each.shots for each in service.sent)


@pytest.mark.parametrize("machine", [IQM, RIGETTI, IONQ], ids=lambda each: each[0])
def test_verbatim_circuits_keep_to_the_machines_gates_and_limits(monkeypatch, machine):
    service = Service(monkeypatch, *machine)
    with qp.Tracker(device := service.device(verbatim=True)) as tracker:
        result = solve(device, total_shots=6000, samples=30)
    assert_agrees(result, expected(), 0.5)
    assert all(each.verbatim for each in service.sent)
    assert shots_on(service) == tracker.totals["shots"] == result.total_shots <= 6000


def test_calibration_shares_the_jobs_qubits_and_only_a_failed_circuit_is_repeated(monkeypatch):
    service = Service(monkeypatch, *IQM, sets=True)
    service.failures, mitigation = 2, qcmc.Mitigation(readout=True)
    result = solve(service.device(), total_shots=9000, samples=30, mitigation=mitigation)
    assert_agrees(result, expected(), 0.5)
    assert len({each.qubits for each in service.sent}) == 1
    assert shots_on(service) == result.total_shots


@pytest.mark.parametrize("sets", [True, False])
def test_a_resume_collects_tasks_and_repeats_only_those_that_are_gone(monkeypatch, tmp_path, sets):
    service = Service(monkeypatch, *IQM, sets=sets)
    device, options = (
        service.device(["c", 7, "a", "b", "spare"]),
        SMALL | {"run_file": tmp_path / "r"},
    )
    service.faults["waiting"] = [KeyboardInterrupt(), refusal("NoSuchKey") if sets else "FAILED"]
    with pytest.raises(KeyboardInterrupt):
        solve(device, **options)
    submitted = len(service.requests)
    with pytest.raises(qcmc.DeviceFault, match="task/0 ended without a result"):
        solve(device, **options)
    assert len(service.requests) == submitted
    result = solve(device, **options)
    assert_agrees(result, expected(), 0.6)
    assert shots_on(service) == result.total_shots + service.requests[0]["shots"]
    assert (len(service.requests) < len(service.sent)) == sets


@pytest.mark.parametrize("fault", [TimeoutError(), KeyboardInterrupt()])
def test_a_task_whose_answer_is_lost_runs_once(monkeypatch, tmp_path, fault):
    service = Service(monkeypatch, *IONQ)
    service.faults["answering"] = [None, fault]
    options = SMALL | {"device": service.device(), "run_file": tmp_path / "run.qcmc"}
    if isinstance(fault, KeyboardInterrupt):
        with pytest.raises(KeyboardInterrupt):
            solve(**options)
    assert solve(**options).total_shots == shots_on(service)


@pytest.mark.parametrize("verbatim", [False, True])
def test_program_sets_are_cut_to_the_bytes_of_a_task(monkeypatch, tmp_path, verbatim):
    monkeypatch.setattr("pennylane_qcmc.backends.providers.aws._TASK_BYTES", 12_000)
    service = Service(monkeypatch, *IQM, sets=True, most_bytes=12_000)
    service.faults["waiting"] = [None, KeyboardInterrupt()]
    options = SMALL | {"device": service.device(verbatim=verbatim), "run_file": tmp_path / "r"}
    with pytest.raises(KeyboardInterrupt):
        solve(**options)
    assert_agrees(result := solve(**options), expected(), 0.6)
    assert shots_on(service) == result.total_shots
    assert 1 < max(len(json.loads(each["action"])["programs"]) for each in service.requests) < 10


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"mitigation": qcmc.Mitigation(scale_factors=(1, 3), twirls=1)},
        {"evolution": qcmc.LOR(30)},
    ],
    ids=["plain", "folded", "random"],
)
def test_the_foreseen_size_bounds_every_circuit_closely(monkeypatch, options):
    service, plans, sample = Service(monkeypatch, *IONQ), [], DeviceBackend.sample
    monkeypatch.setattr(
        DeviceBackend, "sample", lambda *given: plans.append(given[:2]) or sample(*given)
    )
    solve(service.device(), **SMALL | {"total_shots": 12_000} | options)
    sources = (json.loads(each["action"])["source"] for each in service.requests)
    largest, (backend, plan) = max(len(STEP.findall(each)) for each in sources), plans[-1]
    for most, refused in ((largest - 1, True), (3 * largest, False)):
        monkeypatch.setattr(
            "pennylane_qcmc.backends.providers.aws._IONQ_GATES", {"on demand": most}
        )
        assert bool(backend.violations(plan)) == refused


def test_what_the_machine_would_refuse_is_refused_before_any_task(monkeypatch):
    service = Service(monkeypatch, *IONQ)
    with pytest.raises(ValueError, match=r"needs 100 shots. Give at least 8000"):
        solve(service.device(), total_shots=2000)
    with pytest.raises(ValueError, match=r"at most 2,000 gates in a circuit.*max_gates=\d+"):
        solve(service.device(), **SMALL, evolution=qcmc.Trotter(100))
    with pytest.raises(ValueError, match=r"at most 5,000 gates"):
        solve(service.device(reservation_arn="arn"), **SMALL, evolution=qcmc.Trotter(10**4))
    with pytest.raises(ValueError, match=r"at most 5,000,000 bytes"):
        solve(Service(monkeypatch, *IQM).device(), **SMALL, evolution=qcmc.Trotter(10**4))
    unknown, folding = Service(monkeypatch, "iqm", ["u3", "swap"]), {"scale_factors": (1, 3)}
    with pytest.raises(ValueError, match="run as they are written"):
        solve(unknown.device(), total_shots=50_000, mitigation=qcmc.Mitigation(**folding))
    assert not service.requests and not unknown.requests


@pytest.mark.filterwarnings("ignore::pennylane_qcmc.QCMCWarning")
def test_auto_and_the_plan_keep_within_the_limits(monkeypatch):
    device, problem = Service(monkeypatch, *IONQ, sets=True).device(), qcmc.ising(3, 1.2)
    options = {"total_shots": 10**8, "beta": 1, "e0": -3, "evolution": qcmc.Trotter(1)}
    free = qcmc.plan(problem, device=device, mitigation="auto", **options)
    monkeypatch.setattr("pennylane_qcmc.backends.providers.aws._IONQ_GATES", {"on demand": 250})
    limited = qcmc.plan(problem, device=device, mitigation="auto", **options)
    assert (free.mitigation.scale_factors, limited.mitigation.scale_factors) == ((1, 3), (1,))
    options["total_shots"] = 10**5
    jobs = qcmc.plan(problem, device=device, **options).jobs
    monkeypatch.setattr("pennylane_qcmc.backends.providers.aws._TASK_BYTES", 12_000)
    assert qcmc.plan(problem, device=device, **options).jobs > 2 * jobs


def test_debiasing_gets_its_shots_and_no_program_set(monkeypatch):
    service = Service(monkeypatch, *IONQ, sets=True)
    device = service.device(device_parameters={"errorMitigation": Debias()})
    with pytest.raises(ValueError, match="needs 2500 shots"):
        solve(device, **SMALL)
    assert_agrees(solve(device, **SMALL | {"total_shots": 60_000}), expected(), 0.5)
    assert all("Debias" in each["deviceParameters"] for each in service.requests)


def test_a_plan_counts_tasks_and_takes_the_machines_own_price(monkeypatch):
    device = Service(monkeypatch, *IONQ).device(verbatim=True)
    options = {"total_shots": 20_000, "beta": 1, "e0": -3, "evolution": qcmc.Trotter(1)}
    forecast = qcmc.plan(qcmc.ising(3, 1.2), device=device, price_per_task=0.3, **options)
    assert forecast.jobs == forecast.circuits <= 200
    assert forecast.cost == pytest.approx(0.08 * 20_000 + 0.3 * forecast.jobs)
