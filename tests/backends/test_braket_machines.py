"""Stand-ins for Braket's machines, which refuse whatever breaks their documented limits."""

from types import SimpleNamespace as Fields

import numpy as np
import pytest

import pennylane_qcmc as qcmc
from tests.reference.hardware import assert_agrees, expected, solve

plugin = pytest.importorskip("braket.pennylane_plugin")
from braket.circuits import Gate  # noqa: E402
from braket.emulation.passes.circuit_passes import GateValidator  # noqa: E402

LINE = {"3": ["4"], "4": ["5"], "5": ["6"], "6": ["7"]}
SETS = "braket.ir.openqasm.program_set"


class Machine(plugin.BraketLocalQubitDevice):
    """Takes 100 to 5,000 shots a circuit and three tasks at once, and loses a shot of each."""

    name = short_name = "braket.aws.qubit"
    _s3_folder = _poll_timeout_seconds = _poll_interval_seconds = None

    def __init__(self, monkeypatch, native, graph=None, *, sets=False, verbatim=True):
        super().__init__(wires=4, max_parallel=3)
        self._verbatim, self.native, self.graph = verbatim, native, graph
        self.results, self.sent, self.failures, self.waiting = [], [], 0, 0
        self.rng = np.random.default_rng(0)
        actions = {"braket.ir.openqasm.program": Fields(supportedPragmas=["verbatim"])}
        if sets:
            actions[SETS] = Fields(maximumExecutables=10, maximumTotalShots=20_000)
        coupling = Fields(fullyConnected=graph is None, connectivityGraph=graph)
        properties = Fields(
            action=actions,
            service=Fields(shotsRange=(100, 5000), deviceCost=Fields(price=0.08, unit="shot")),
            paradigm=Fields(qubitCount=5, nativeGateSet=native, connectivity=coupling),
        )
        self._device = Fields(properties=properties, run=self.run, aws_session=None)
        monkeypatch.setattr("braket.aws.AwsQuantumTask", self.task_of)

    def run(self, program, s3_destination_folder, shots):
        self.waiting += 1
        circuits = getattr(program, "entries", [program])
        assert self.waiting <= 3 and len(circuits) <= 10 and shots <= 20_000
        entries = [self.measured(circuit, shots // len(circuits)) for circuit in circuits]
        self.results.append(entries[0] if circuits[0] is program else [[e] for e in entries])
        return Fields(id=str(len(self.results) - 1))

    def task_of(self, arn, **_):
        self.waiting -= 1
        return Fields(result=lambda: self.results[int(arn)])

    def measured(self, circuit, shots):
        assert 100 <= shots <= 5000
        assert circuit.instructions[0].operator.name == "StartVerbatimBox"
        GateValidator(native_gates=self.native).validate(circuit)
        if self.failures:
            self.failures -= 1
            return Fields(failureReason="failed")
        qubits = sorted(map(int, circuit.qubits))
        state = np.eye(1, 2 ** len(qubits)).reshape([2] * len(qubits))
        for step in (each for each in circuit.instructions if isinstance(each.operator, Gate)):
            on = list(map(int, step.target))
            assert len(on) == 1 or self.graph is None or str(on[1]) in self.graph[str(on[0])]
            axes, front = list(map(qubits.index, on)), range(len(on))
            moved = np.moveaxis(state, axes, front).reshape(2 ** len(on), -1)
            state = np.moveaxis(
                (step.operator.to_matrix() @ moved).reshape(state.shape), front, axes
            )
        self.sent.append((tuple(qubits), shots))
        drawn = self.rng.choice(state.size, shots - 1, p=np.abs(state.ravel()) ** 2)
        bits = np.transpose(np.unravel_index(drawn, state.shape))
        return Fields(measurements=bits, measured_qubits=qubits)


@pytest.mark.parametrize(
    ("native", "graph"),
    [(["prx", "cz"], LINE), (["rx", "rz", "iswap"], LINE), (["gpi", "gpi2", "zz"], None)],
    ids=["superconducting", "iswap", "ions"],
)
def test_verbatim_circuits_keep_to_the_machines_gates_and_limits(monkeypatch, native, graph):
    device = Machine(monkeypatch, native, graph)
    result = solve(device, total_shots=6000, samples=30)
    assert_agrees(result, expected(), 0.5)
    assert sum(shots for _, shots in device.sent) == result.total_shots <= 6000


def test_calibration_shares_the_jobs_qubits_and_only_a_failed_circuit_is_repeated(monkeypatch):
    device = Machine(monkeypatch, ["prx", "cz"], LINE, sets=True, verbatim=False)
    device.failures, mitigation = 2, qcmc.Mitigation(readout=True)
    result = solve(device, total_shots=9000, samples=30, mitigation=mitigation)
    assert_agrees(result, expected(), 0.5)
    assert len({qubits for qubits, _ in device.sent}) == 1
    assert sum(shots for _, shots in device.sent) == result.total_shots


def test_what_the_machine_would_refuse_is_refused_before_any_task(monkeypatch):
    device = Machine(monkeypatch, ["gpi", "gpi2", "zz"])
    with pytest.raises(ValueError, match=r"needs 100 shots. Give at least 8000"):
        solve(device, total_shots=2000)
    with pytest.raises(ValueError, match="cannot be used so"):
        solve(Machine(monkeypatch, ["u3", "swap"]), total_shots=20_000)
    assert not device.results


def test_a_plan_counts_tasks_and_takes_the_machines_own_price(monkeypatch):
    device = Machine(monkeypatch, ["gpi", "gpi2", "zz"])
    options = {"total_shots": 20_000, "beta": 1, "e0": -3, "evolution": qcmc.Trotter(1)}
    forecast = qcmc.plan(qcmc.ising(3, 1.2), device=device, price_per_task=0.3, **options)
    assert forecast.jobs == forecast.circuits <= 200
    assert forecast.cost == pytest.approx(0.08 * 20_000 + 0.3 * forecast.jobs)
