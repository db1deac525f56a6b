"""The solvers on PennyLane's own devices, against dense matrices."""

import numpy as np
import pennylane as qp
import pytest
from scipy import stats

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.device import DeviceBackend
from pennylane_qcmc.backends.devices import is_remote
from pennylane_qcmc.backends.providers.provider import Limits, Provider
from pennylane_qcmc.backends.simulator import EngineBackend
from tests.reference import dense, hardware
from tests.reference.hardware import assert_agrees, expected, solve

NAMES = ["qcmc.qubit", "lightning.qubit", "default.qubit", "default.mixed"]


@pytest.fixture(autouse=True)
def _few_pilots(monkeypatch):
    hardware.few_pilots(monkeypatch)


class Elsewhere(qp.devices.Device):
    """A plugin that the package does not know, with shots of its own choosing if asked."""

    def __init__(self, own_shots=None):
        super().__init__(wires=4)
        self.own_shots, self.batches = own_shots, []
        self.simulator = qp.device("lightning.qubit", wires=4, seed=1)

    def execute(self, circuits, execution_config=None):
        self.batches.append(circuits)
        if self.own_shots:
            circuits = [circuit.copy(shots=self.own_shots) for circuit in circuits]
        return qp.execute(circuits, self.simulator)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("wires", ["name", None, 2, 6, [2, 0, 3, 1], ["c", 7, "a", "b"]])
def test_exact_values_on_any_wires(name, wires):
    device = name if wires == "name" else qp.device(name, wires=wires)
    np.testing.assert_allclose(solve(device).value, expected(), atol=1e-4)


@pytest.mark.parametrize("name", NAMES[1:])
def test_idle_qubits_keep_their_place_on_a_device_without_wires(name):
    problem = qcmc.Problem(qp.Y(2) + 0.5 * qp.Z(2), state=[0, 1, 0])
    options = {"evolution": qcmc.Exact(), "device": qp.device(name)}
    result = qcmc.imaginary_time(problem, [qp.Y(2), qp.Z(1), qp.Z(0)], 0.5, **options)
    np.testing.assert_allclose(result.value, [-0.873007, -1, 1], atol=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_ground_state_with_an_identity_term(name):
    result = qcmc.ground_state(5 * qp.I(0) + qp.Z(0) + 0.5 * qp.X(0), device=name)
    assert result.value == pytest.approx(3.881966, abs=1e-3)


@pytest.mark.parametrize("evolution", [qcmc.Trotter(2), qcmc.LOR(4), qcmc.Exact()])
@pytest.mark.parametrize("device", ["default.mixed", "lightning.qubit", Elsewhere])
def test_drawn_pairs_give_the_engines_value(device, evolution):
    options = {"samples": 6, "evolution": evolution, "beta": 0.2, "tau": 0.3}
    found = solve(device if isinstance(device, str) else device(), **options)
    np.testing.assert_allclose(found.value, solve(None, **options).value, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "wires"),
    [("lightning.qubit", ["c", 7, "a", "b"]), ("default.qubit", None), ("default.mixed", 5)],
)
def test_the_named_device_runs_every_shot(name, wires):
    device = qp.device(name, wires=wires)
    with qp.Tracker(device) as tracker:
        result = solve(device, total_shots=20_000, samples=40)
    assert_agrees(result, expected(), 0.1)
    assert tracker.totals["shots"] == result.total_shots <= 20_000


def test_a_simulator_without_shots_runs_a_circuit_per_time():
    device = qp.device("lightning.qubit", wires=4)
    with qp.Tracker(device) as tracker:
        times = len(solve(device).data.parts[-1].basis.grid.signed_times)
    assert times <= tracker.totals["executions"] < 3 * times


def test_an_unknown_plugin_gets_plain_gates_and_equal_shots():
    device = Elsewhere()
    assert_agrees(solve(device, total_shots=20_000, samples=40), expected(), 0.1)
    for batch in device.batches:
        assert len({tape.shots for tape in batch}) == 1
        names = {gate.name for tape in batch for gate in tape.operations}
        assert names <= {"CNOT", "Hadamard", "PauliX", "PhaseShift", "RX", "RY", "RZ", "S"}


def test_the_quadrature_on_a_device_that_hides_its_state():
    options = {"beta": 0.6, "tau": 0.5, "ancilla_phase": "single"}
    found = solve(Elsewhere(), **options)
    np.testing.assert_allclose(found.value, solve(None, **options).value, atol=1e-3)


@pytest.mark.parametrize("budget", [{}, {"total_shots": 4000, "samples": 30}])
def test_chunks_are_bounded(monkeypatch, budget):
    monkeypatch.setattr(Provider, "limits", Limits(gates=200))
    device = qp.device("lightning.qubit", wires=4)
    with qp.Tracker(device) as tracker:
        solve(device, **budget)
    assert tracker.totals["executions"] / 10 < tracker.totals["batches"]


@pytest.mark.parametrize("name", NAMES[1:])
def test_the_seed_alone_fixes_the_shots(name):
    options = {"total_shots": 2000, "samples": 8, "beta": 0.1}
    first, second = (solve(qp.device(name, wires=4, seed=s), **options).value for s in (1, 2))
    np.testing.assert_array_equal(first, second)
    np.testing.assert_array_equal(first, solve(name, **options).value)


@pytest.mark.parametrize("protocol", ["ancilla", "ancilla-free"])
def test_the_engine_and_lightning_draw_shots_alike(monkeypatch, protocol):
    """Each circuit's two means, in units of their shot noise, come from one distribution."""
    hopping = 0.5 * (qp.X(0) @ qp.X(1) + qp.Y(0) @ qp.Y(1))
    problem = qcmc.Problem(hopping + 0.4 * qp.Z(0) - 0.1 * qp.Z(1), state=[1, 0])
    options = {"beta": 0.5, "tau": 1, "e0": -1.1, "evolution": qcmc.Trotter(1), "seed": 2}
    calls, measure = [], DeviceBackend.measure

    def spy(backend, plan, draws, *rest):
        found = measure(backend, plan, draws, *rest)
        calls.append((plan, draws, found[0]))
        return found

    monkeypatch.setattr(DeviceBackend, "measure", spy)
    budget = {"total_shots": 40_000, "samples": 100, "protocol": protocol}
    qcmc.ground_state(problem, device="lightning.qubit", **budget, **options)
    plan, draws, lightning = calls[-1]
    engine = EngineBackend(problem.split(False), problem.start, 2**30)
    runs = np.array(
        [engine.measure(plan, draws, np.random.default_rng(s), {})[0] for s in range(41)]
    )
    mean, spread = runs[1:].mean(axis=0), runs[1:].std(axis=0)
    for column in range(2):
        varies = spread[:, column] > 1e-9
        ours, theirs = (
            (means - mean)[varies, column] / spread[varies, column]
            for means in (runs[0], lightning)
        )
        assert varies.sum() > 80
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-3
        assert 0.75 < theirs.std() < 1.3


def test_hours_of_work_are_announced_before_any_circuit():
    device = Elsewhere()
    with pytest.raises(qcmc.QCMCWarning, match="hours on Elsewhere.*qcmc.qubit"):
        solve(device, samples=10**7, evolution=qcmc.Trotter(50))
    assert not device.batches


@pytest.mark.parametrize(
    ("device", "options", "error", "message"),
    [
        ("no.such", {}, ValueError, "'no.such' cannot be opened"),
        ("default.qubit:big", {}, ValueError, "after a colon"),
        (3, {}, TypeError, "device must be"),
        (Elsewhere(own_shots=1024), {}, ValueError, "needs shots: give total_shots"),
        (Elsewhere(), {"total_shots": 4000, "evolution": qcmc.Exact()}, ValueError, "simulators"),
        (qp.device("default.mixed", wires=3, readout_prob=0.1), {}, ValueError, "wires=4"),
        (qp.device("lightning.qubit", wires=40), {}, ValueError, "40 wires"),
    ],
)
def test_refusals(device, options, error, message):
    with pytest.raises(error, match=message):
        solve(device, **options)


def test_a_general_start_reaches_a_plugin_as_gates():
    state = dense.random_state(np.random.default_rng(1), 3)
    problem, device = qcmc.Problem(dense.operator(hardware.TERMS), state=state), Elsewhere()
    result = qcmc.imaginary_time(
        problem, qp.Y(1), 0, device=device, total_shots=8000, samples=8, seed=1
    )
    assert_agrees(result, dense.expectation(dense.matrix([("IYI", 1)]), state), 0.05)


def test_only_known_simulators_are_local():
    local = [None, *NAMES, "qiskit.aer", "braket.local.qubit", hardware.noisy(0.1)]
    assert not any(map(is_remote, [*local, qcmc.QasmFolder("circuits")]))
    assert all(map(is_remote, ["braket.aws.qubit:arn", "cirq.pasqal", "new.device", Elsewhere()]))
