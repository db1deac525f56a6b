"""PennyLane's own tests of a device, in a process of their own because they bring a conftest."""

import re
import subprocess
import sys
from pathlib import Path

import pennylane as qp
import pytest


@pytest.mark.parametrize("shots", [None, pytest.param(20_000, marks=pytest.mark.slow)])
def test_pennylane_device_suite(shots, tmp_path):
    for plugin in ("flaky", "pytest_mock"):
        pytest.importorskip(plugin, reason=f"PennyLane's device tests need {plugin}")
    suite = Path(qp.__file__).parent / "devices" / "tests"
    options = ["--device=qcmc.qubit", f"--shots={shots}", "--no-flaky-report", "-pno:cacheprovider"]
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", str(suite), *options]
    run = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert run.returncode == 0, run.stdout[-5000:] + run.stderr[-2000:]
    assert int(re.search(r"(\d+) passed", run.stdout)[1]) > 300
