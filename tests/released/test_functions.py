"""Thermal averages and spectra in run files of format 2 open and resume."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

import pennylane_qcmc as qcmc
from tests.released.functions import BUDGET, CALLS

ARCHIVE = Path(__file__).parents[1] / "data" / "version-2-functions.tar.xz"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("version-2")
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(path, filter="data")
    return path


def recorded(folder, name):
    return json.loads((folder / "recorded.json").read_text())[name]


@pytest.mark.parametrize(
    ("name", "state"),
    [*((name, "finished") for name in CALLS), ("thermal", "noiseless"), ("density", "noiseless")],
)
def test_a_finished_run_keeps_its_values(folder, name, state):
    path, budget = folder / f"{name}-{state}.qcmc", BUDGET if state == "finished" else {}
    for found in (qcmc.analyze(path), CALLS[name](run_file=path, **budget)):
        assert found.value == pytest.approx(recorded(folder, f"{name}-{state}"), rel=1e-8)
        assert found.total_shots == budget.get("total_shots", 0)


@pytest.mark.parametrize("name", CALLS)
def test_a_stopped_run_resumes(folder, name):
    found = CALLS[name](run_file=folder / f"{name}-stopped.qcmc", **BUDGET)
    miss = np.abs(found.value - recorded(folder, f"{name}-noiseless"))
    assert found.total_shots == BUDGET["total_shots"] and (miss < 4 * found.stderr + 1e-4).all()


def test_a_warmer_value_no_longer_stands_in(folder):
    with pytest.warns(qcmc.QCMCWarning):
        found = qcmc.analyze(folder / "too-cold.qcmc")
    assert np.isnan(found.value).tolist() == [True, False] and "NaN" in found.notes[0]
