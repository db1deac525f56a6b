"""Run files of format version 1 open, and resume without paying twice."""

import json
import tarfile

import numpy as np
import pytest

import pennylane_qcmc as qcmc
from tests.reference.hardware import run_elsewhere
from tests.reference.stopping import watch
from tests.released.calls import SOLVERS, summary
from tests.released.record import BUDGET, DATA, EXPORTED

pytest.importorskip("pyscf")
pytestmark = [
    pytest.mark.filterwarnings("ignore::pennylane_qcmc.QCMCWarning"),
    pytest.mark.parametrize("name", SOLVERS),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("version-1")
    with tarfile.open(DATA / "version-1.tar.xz") as archive:
        archive.extractall(path, filter="data")
    return path


@pytest.fixture
def recorded(folder, name):
    return json.loads((folder / "recorded.json").read_text())[name]


def shots_in(calls):
    plans = ((plan.sampling, plan.batches[batch]) for plan, batch, _ in calls)
    return sum(int(sizes.sum()) * sampling.slots * sampling.shots for sampling, sizes in plans)


def assert_same(result, recorded):
    np.testing.assert_allclose(summary(result)["value"], recorded["value"], rtol=1e-8)


def assert_agrees(result, recorded):
    error = np.abs(np.ravel(result.value) - recorded["noiseless"]["value"][: np.size(result.value)])
    assert np.all(error < 4 * result.stderr) and np.all(np.isfinite(result.stderr))


@pytest.mark.parametrize("state", ["noiseless", "finished"])
def test_a_finished_run_is_analysed_and_repeated_for_nothing(
    folder, recorded, monkeypatch, name, state
):
    path = folder / f"{name}-{state}.qcmc"
    assert_same(qcmc.analyze(path), recorded[state])
    for method in ("sample", "quadrature", "filtered"):
        watch(monkeypatch, method, stop_after=0)
    result = SOLVERS[name](run_file=path, **BUDGET if state == "finished" else {})
    assert_same(result, recorded[state])
    assert result.total_shots == recorded[state].get("spent", 0)


@pytest.mark.parametrize("state", ["pilot", "measuring"])
def test_a_stopped_run_resumes(folder, recorded, monkeypatch, name, state):
    path, calls = folder / f"{name}-{state}.qcmc", watch(monkeypatch, "sample")
    if state == "measuring" and name != "iterative_imaginary_time":
        assert qcmc.analyze(path).total_shots == recorded[state]["spent"]
    result = SOLVERS[name](run_file=path, **BUDGET)
    assert recorded[state]["spent"] > 0
    assert recorded[state]["spent"] + shots_in(calls) == result.total_shots <= 60_000
    assert_agrees(result, recorded)
    if state == "measuring" and not name.startswith("iterative"):
        assert_same(result, recorded["finished"])


def test_a_run_that_waits_for_counts_takes_them(folder, recorded, name):
    path, waiting = folder / f"{name}-waiting.qcmc", recorded["waiting"]
    spent = waiting["spent"] + run_elsewhere(path.with_suffix("") / waiting["folder"])
    while True:
        try:
            device = qcmc.QasmFolder(path.with_suffix(""))
            result = SOLVERS[name](run_file=path, device=device, **EXPORTED)
            break
        except qcmc.CountsPending as pending:
            assert not (pending.folder / "counts.json").exists()
            spent += run_elsewhere(pending.folder)
    assert spent == result.total_shots <= 60_000
    assert np.all(np.isfinite(result.value))
