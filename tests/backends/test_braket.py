"""Braket's local simulator, and a stand-in for a managed device that is built on it."""

from types import SimpleNamespace

import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from tests.reference import hardware
from tests.reference.hardware import assert_agrees, expected, solve, solve_h2

plugin = pytest.importorskip("braket.pennylane_plugin")
from braket.devices import LocalSimulator  # noqa: E402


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


class Managed(plugin.BraketLocalQubitDevice):
    """Looks like ``braket.aws.qubit``, with tasks that are kept in a list."""

    name = short_name = "braket.aws.qubit"
    _s3_folder = _poll_timeout_seconds = _poll_interval_seconds = None

    def __init__(self, program_sets):
        super().__init__(wires=["c", 7, "a", "b", "spare"])
        self.tasks, self.faults = [], []
        properties = self._device.properties.copy(deep=True)
        if not program_sets:
            del properties.action["braket.ir.openqasm.program_set"]
        self._device = SimpleNamespace(properties=properties, run=self.run, aws_session=None)

    def run(self, program, s3_destination_folder, shots):
        self.tasks.append(LocalSimulator().run(program, shots=shots).result())
        return SimpleNamespace(id=str(len(self.tasks) - 1))

    def task_of(self, arn, **_):
        state = self.faults.pop(0) if self.faults else None
        if isinstance(state, BaseException):
            raise state
        result = None if state else self.tasks[int(arn)]
        return SimpleNamespace(result=lambda: result, state=lambda: state)


@pytest.mark.parametrize("program_sets", [True, False])
def test_a_resume_collects_tasks_and_repeats_only_a_failed_one(monkeypatch, tmp_path, program_sets):
    device = Managed(program_sets)
    monkeypatch.setattr("braket.aws.AwsQuantumTask", device.task_of)
    options = {"total_shots": 4000, "samples": 12, "run_file": tmp_path / "run.qcmc"}
    device.faults = [KeyboardInterrupt(), "FAILED"]
    with pytest.raises(KeyboardInterrupt):
        solve(device, **options)
    submitted = len(device.tasks)
    with pytest.raises(qcmc.DeviceFault, match="job 0 ended without a result: failed"):
        solve(device, **options)
    assert len(device.tasks) == submitted
    result = solve(device, **options)
    assert_close(result, expected(), 0.6)
    entries = (
        [p[0] for task in device.tasks[1:] for p in task] if program_sets else device.tasks[1:]
    )
    assert sum(len(entry.measurements) for entry in entries) == result.total_shots
    assert (len(device.tasks) < 6) == program_sets
