"""What the one loop gives every question: the same run live, resumed, analysed and planned."""

import json
import math

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.rounds.loop import next_round
from pennylane_qcmc.rounds.options import Options
from pennylane_qcmc.solvers.asking import begun
from pennylane_qcmc.solvers.ground import ask_ground_state
from tests.reference import dense
from tests.reference.hardware import aer, run_elsewhere
from tests.reference.stopping import watch

pytestmark = pytest.mark.filterwarnings("ignore::pennylane_qcmc.QCMCWarning")
RING = qcmc.ising(4, 1.2)
TERMS = [("ZZ", -1.0), ("XI", -0.5), ("IX", -0.5), ("ZI", -0.3)]
PAIR = qcmc.Problem(dense.operator(TERMS), [0, 0])
LOWEST = np.linalg.eigvalsh(dense.matrix(TERMS))[0]
SHOTS = {"total_shots": 60_000, "seed": 1}


def assert_same(found, wanted):
    assert (found.kind, found.converged) == (wanted.kind, wanted.converged)
    assert found.total_shots == wanted.total_shots
    for name in ("value", "stderr", "systematic"):
        assert np.shape(getattr(found, name)) == np.shape(getattr(wanted, name))
        assert getattr(found, name) == pytest.approx(getattr(wanted, name))


def test_choosing_a_round_runs_nothing_and_changes_nothing(monkeypatch):
    options = Options.read(SHOTS, "ground_state")
    for method in ("sample", "quadrature"):
        watch(monkeypatch, method, stop_after=0)
    with begun(ask_ground_state(RING, None, None, options), options) as (question, run):
        first, second = (next_round(question, run.knowledge) for _ in range(2))
    assert first.label == second.label and first.plan.evolution == second.plan.evolution
    assert first.plan.total_shots == second.plan.total_shots > 0


@pytest.mark.parametrize("limit", [{"mitigation": "auto"}, {"max_gates": 20}])
def test_a_noisy_run_that_used_its_whole_budget_is_repeated_for_nothing(tmp_path, limit):
    pytest.importorskip("pennylane_qiskit")
    options = {"total_shots": 100_000, "seed": 1, "run_file": tmp_path / "run.qcmc", **limit}
    first = qcmc.ground_state(PAIR, device=aer(2e-3, 0.01, wires=3), **options)
    with qp.Tracker(device := aer(2e-3, 0.01, wires=3)) as tracker:
        assert_same(qcmc.ground_state(PAIR, device=device, **options), first)
    assert not tracker.totals
    assert_same(qcmc.analyze(options["run_file"]), first)
    with pytest.raises(ValueError, match="another noise model"):
        qcmc.ground_state(PAIR, device=aer(5e-3, 0.01, wires=3), **options)


def test_exported_circuits_come_back_trip_after_trip(tmp_path):
    options, spent = {"max_gates": 20, "run_file": tmp_path / "run.qcmc", **SHOTS}, 0
    while True:
        try:
            result = qcmc.ground_state(PAIR, device=qcmc.QasmFolder(tmp_path / "out"), **options)
            break
        except qcmc.CountsPending as pending:
            spent += run_elsewhere(pending.folder)
    assert spent == result.total_shots
    assert abs(result.value - LOWEST) < 4 * result.stderr + 2 * result.systematic


@pytest.mark.parametrize("observable", [qp.X(0), [qp.X(0)]], ids=["one", "a list of one"])
@pytest.mark.parametrize("beta", [0.5, math.inf])
def test_analysis_gives_the_values_that_were_asked_for(tmp_path, observable, beta):
    result = qcmc.imaginary_time(PAIR, observable, beta, run_file=tmp_path / "run.qcmc", **SHOTS)
    assert np.shape(result.value) == np.shape(observable)
    assert_same(qcmc.analyze(tmp_path / "run.qcmc"), result)


@pytest.mark.parametrize("cap", [{}, {"total_shots": 1e9}], ids=["no cap", "the default cap"])
def test_a_run_to_an_error_goes_on_with_a_budget(tmp_path, cap):
    options = {"run_file": tmp_path / "run.qcmc", "seed": 1}
    first = qcmc.ground_state(PAIR, error=0.01, **cap, **options)
    more = qcmc.ground_state(PAIR, total_shots=1e6, **options)
    assert first.total_shots < 0.9e6 < more.total_shots <= 1e6
    assert more.stderr < first.stderr


def test_merged_runs_keep_a_check_that_each_failed(tmp_path):
    fixed = {"beta": 0.2, "e0": -3.0, "evolution": qcmc.Trotter(8), "total_shots": 200_000}
    start = qcmc.Problem(dense.operator(TERMS), np.sqrt([0.1, 0.4, 0.4, 0.1]))
    paths = [tmp_path / f"{seed}.qcmc" for seed in range(2)]
    results = [qcmc.ground_state(start, run_file=p, seed=s, **fixed) for s, p in enumerate(paths)]
    merged = qcmc.analyze(paths)
    assert merged.value - LOWEST > 10 * merged.stderr
    assert merged.converged is results[0].converged is not True and merged.notes


def test_a_time_out_of_reach_gives_no_value():
    faint = qcmc.Problem(qp.Z(0) + 0.1 * qp.Z(1), np.sqrt([0.9, 0.098, 0.001, 0.001]))
    result = qcmc.imaginary_time(faint, qp.Z(0), [0.1, 6.0], total_shots=20_000, seed=1)
    assert np.isfinite(result.value[0]) and np.isnan(result.value[1])
    assert result.converged is False and "total_shots" in " ".join(result.notes)
    assert json.loads(json.dumps(result.as_dict(), allow_nan=False))["value"][1] is None


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_the_default_tolerance_follows_the_units(scale):
    result = qcmc.ground_state(qcmc.Problem(scale * dense.operator(TERMS), [0, 0]))
    assert result.converged and result.value / scale == pytest.approx(LOWEST, abs=3e-3)
