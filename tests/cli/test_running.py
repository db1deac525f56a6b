"""Run files, clusters and devices."""

import socket
from pathlib import Path

import pytest

import pennylane_qcmc as qcmc

RING = "--model ising --shape 4 --lam 1.2"
SAMPLED = f"ground-state {RING} --total-shots 1e5 --json"


def test_analyze_repeats_a_run_and_changes_its_beta(run):
    command = f"{SAMPLED} --filter lorentz-gaussian --run-file ring.qcmc"
    first = run(f"{command} --seed 1").fields()
    assert run(command).fields() == first
    again = run("analyze ring.qcmc --json").fields()
    assert again == first
    beta = 0.8 * first["beta"]
    other = run(f"analyze ring.qcmc --beta {beta} --json --plot ring.png").fields()
    assert other == qcmc.analyze("ring.qcmc", beta=beta).as_dict()
    assert other["value"] != first["value"]


def test_analyze_merges_runs_and_reads_evolutions(run):
    for seed in (1, 2):
        run(
            f"evolve {RING} --beta 0,0.5 --total-shots 1e4 --tau 2 --e0 -7 --steps 4",
            *f"--seed {seed} --run-file {seed}.qcmc".split(),
        )
    assert run("analyze 1.qcmc 2.qcmc --json").fields()["total_shots"] == 2 * 10**4
    assert "<O>" in run("analyze 1.qcmc").out


def test_run_file_mistakes_leave_it_untouched(run):
    run(f"{SAMPLED} --seed 1 --run-file ring.qcmc")
    before = Path("ring.qcmc").read_bytes()
    run("analyze").assert_refused("FILES")
    run("analyze missing.qcmc").assert_refused("missing.qcmc")
    run("analyze h2.xyz").assert_refused("not a run file")
    run("analyze ring.qcmc --e0 5").assert_refused("e0")
    run("analyze ring.qcmc --csv ring.qcmc").assert_refused("overwrite")
    run(f"{SAMPLED} --open --run-file ring.qcmc").assert_refused("ring.qcmc")
    assert Path("ring.qcmc").read_bytes() == before


def test_a_cluster_gives_the_same_result_and_is_left_running(run):
    distributed = pytest.importorskip("dask.distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, **local
    ) as cluster:
        done = run(f"{SAMPLED} --seed 1 --scheduler {cluster.scheduler_address}")
        assert done.fields() == run(f"{SAMPLED} --seed 1").fields()
        assert sum(worker.state.executed_count for worker in cluster.workers.values())
        with distributed.Client(cluster.scheduler_address) as client:
            assert client.submit(abs, -3).result() == 3


def test_a_scheduler_that_does_not_answer_is_a_mistake(run, monkeypatch):
    pytest.importorskip("dask.distributed")
    monkeypatch.setattr("pennylane_qcmc.cli.running._CONNECT_SECONDS", 0.3)
    run(f"{SAMPLED} --scheduler=").assert_refused("--scheduler")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        run(f"{SAMPLED} --scheduler 127.0.0.1:{closed.getsockname()[1]}").assert_refused("answers")


@pytest.fixture
def remote(monkeypatch):
    """Pass default.qubit off as remote, and list the calls that would have reached it."""
    sent, solve = [], qcmc.ground_state

    def on_the_engine(problem, *, device, **options):
        sent.append(device)
        return solve(problem, **options)

    monkeypatch.setattr("pennylane_qcmc.backends.devices.is_remote", lambda device: True)
    monkeypatch.setattr(qcmc, "ground_state", on_the_engine)
    return sent


@pytest.mark.parametrize(
    ("terminal", "flag", "typed", "consents"),
    [
        (False, "", "y\n", False),
        (False, "--yes", "", True),
        (True, "", "Y\n", True),
        (True, "", "no\n", False),
        (True, "", "", False),
    ],
)
def test_a_remote_device_needs_consent(run, remote, monkeypatch, terminal, flag, typed, consents):
    if terminal:
        monkeypatch.setattr("pennylane_qcmc.cli.devices._can_ask", lambda: True)
    done = run(f"{SAMPLED} --device default.qubit {flag}", typed=typed)
    assert "100,000 shots will go to default.qubit" in done.err
    assert "circuits" in done.err.lower()
    assert remote == ["default.qubit"] * consents
    assert done.status == (0 if consents else 2)
    assert done.fields()["total_shots"] if consents else "Nothing was sent" in done.err


def test_a_curve_asks_once_for_all_its_shots(run, remote, curve):
    curve([0.7, 0.8])
    line = "ground-state curve.xyz --device default.qubit"
    run(line + " --yes").assert_refused("--total-shots")
    assert run(line + " --total-shots 1e5").err.count("Up to 100,000 shots") == 1
    assert not remote


def test_a_device_gets_its_options_and_runs_the_circuits(run, monkeypatch):
    import pennylane as qp

    made, make = [], qp.device

    def tracked(name, **arguments):
        made.append((arguments, qp.Tracker(device := make(name, **arguments)).__enter__()))
        return device

    monkeypatch.setattr(qp, "device", tracked)
    line = "evolve --model ising --shape 2 --lam 1 --beta 0 --json"
    value = run(line + " --device default.qubit --device-option seed=3").fields()["value"]
    ((arguments, tracker),) = made
    assert (arguments, tracker.totals["executions"] > 0) == ({"wires": 3, "seed": 3}, True)
    assert value == pytest.approx(-2)
    run(line + " --device default.qubit --device-option bogus=1").assert_refused("bogus")


def test_mitigation_reaches_the_solver(run, monkeypatch):
    def stop(problem, *, mitigation, **options):
        assert mitigation == qcmc.Mitigation(scale_factors=(1, 3), readout=True)
        raise ValueError("reached")

    monkeypatch.setattr(qcmc, "ground_state", stop)
    run(f"{SAMPLED} --device default.mixed --scale-factors 1 3 --readout").assert_refused("reached")


def test_a_qasm_folder_waits_for_counts(run):
    line = "ground-state h2.xyz --beta 1 --e0 -1.2 --steps 1 --samples 8 --total-shots 1e4 --json"
    run(f"{line} --device qasm:out").assert_refused("--seed")
    done = run(f"{line} --device qasm:out --seed 1")
    assert (done.status, done.out) == (3, "")
    assert "counts" in done.err
    assert "Error" not in done.err
    assert list(Path("out").rglob("*.qasm"))


def test_a_device_that_fails_is_not_called_a_mistake(run, monkeypatch):
    def fail(*arguments):
        raise qcmc.DeviceFault("The device is offline.")

    monkeypatch.setattr("pennylane_qcmc.backends.device.DeviceBackend.measure", fail)
    done = run(f"{SAMPLED} --device default.qubit")
    assert (done.status, done.out) == (1, "")
    assert "offline" in done.err.splitlines()[-1]
