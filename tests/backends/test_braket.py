"""Braket's local simulator."""

from types import SimpleNamespace

import pennylane as qp
import pytest

from tests.reference import hardware
from tests.reference.hardware import assert_agrees, expected, solve, solve_h2

pytest.importorskip("braket.pennylane_plugin")


@pytest.fixture(autouse=True)
def _offline(monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    hardware.few_pilots(monkeypatch)


def assert_close(result, value, largest_error):
    """Braket takes no seed, so its tests allow six standard errors."""
    assert_agrees(
        SimpleNamespace(value=result.value, stderr=1.5 * result.stderr), value, largest_error
    )


def test_h2():
    result = solve_h2("braket.local.qubit", total_shots=20_000, samples=30)
    assert_close(result, solve_h2(None).value, 0.06)


def test_any_wires():
    device = qp.device("braket.local.qubit", wires=["c", 7, "a", "b", "spare"])
    assert_close(solve(device, total_shots=10_000, samples=30), expected(), 0.2)
    assert solve(device, samples=5).value == pytest.approx(solve(None, samples=5).value)
