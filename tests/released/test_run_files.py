"""Run files of every released format open, and resume without paying twice."""

import json
import tarfile
from functools import cache

import numpy as np
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.sources import SourceBackend
from tests.reference.hardware import run_elsewhere
from tests.reference.stopping import watch
from tests.released.calls import FILED, MODELS, SOLVERS, summary
from tests.released.record import BUDGET, DATA, EXPORTED

pytest.importorskip("pyscf")
pytestmark = pytest.mark.filterwarnings("ignore::pennylane_qcmc.QCMCWarning")
EVERY = [(version, name) for version, calls in FILED.items() for name in calls]
OF_SOLVERS = [(version, name) for version, name in EVERY if name in SOLVERS]
#: What is left of these is drawn or planned by today's code, so only their errors hold them.
REDRAWN = {"iterative_ground_state", "iterative_imaginary_time", "lowest state", "roots"}
REDRAWN |= {"spectrum", "response"}
SLOW = {(2, "properties"), (2, "iterative_imaginary_time")}


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    @cache
    def unpack(version):
        path = tmp_path_factory.mktemp(f"version-{version}")
        with tarfile.open(DATA / f"version-{version}.tar.xz") as archive:
            archive.extractall(path, filter="data")
        return path

    return unpack


@pytest.fixture
def folder(unpacked, version):
    return unpacked(version)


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


@pytest.mark.parametrize(
    ("version", "name", "state"),
    [(*each, "finished") for each in EVERY if each[1] not in MODELS]
    + [(*each, "noiseless") for each in OF_SOLVERS],
)
def test_a_finished_run_is_analysed_and_repeated_for_nothing(
    folder, recorded, monkeypatch, version, name, state
):
    path = folder / f"{name}-{state}.qcmc"
    analysed = qcmc.analyze(path)
    if name == "lowest state":  # Format 2 stored this as a ground state with observables.
        analysed = {"value": analysed.details["observables"], "stderr": 0}
    assert_same(analysed, recorded[state])
    for method in ("sample", "quadrature", "filtered"):
        watch(monkeypatch, method, stop_after=0)
    result = FILED[version][name](run_file=path, **BUDGET if state == "finished" else {})
    assert_same(result, recorded[state])
    assert result.total_shots == recorded[state].get("spent", 0)


@pytest.mark.parametrize(
    ("version", "name", "state"),
    [(*each, "measuring") for each in EVERY] + [(*each, "pilot") for each in OF_SOLVERS],
)
def test_a_stopped_run_resumes(folder, recorded, monkeypatch, version, name, state):
    path, calls = folder / f"{name}-{state}.qcmc", watch(monkeypatch, "sample")
    drawn = watch(monkeypatch, "sample", kind=SourceBackend)
    if state == "measuring" and name not in ("iterative_imaginary_time", "roots", "response"):
        assert qcmc.analyze(path).total_shots == recorded[state]["spent"]
    result = FILED[version][name](run_file=path, **BUDGET)
    assert recorded[state]["spent"] > 0
    assert recorded[state]["spent"] + shots_in(calls + drawn) == result.total_shots <= 60_000
    if name not in MODELS and name != "thermal":  # Without shots, those have another bias.
        assert_agrees(result, recorded)
    if state == "measuring" and name not in REDRAWN:
        assert_same(result, recorded["finished"])


@pytest.mark.parametrize(
    ("version", "name"),
    [pytest.param(*each, marks=[pytest.mark.slow] * (each in SLOW)) for each in OF_SOLVERS],
)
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
