"""Plugins that give out no job ids, and may have a compiler behind them."""

import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from tests.reference import hardware
from tests.reference.hardware import assert_agrees, expected, solve

FOLDING, READOUT = qcmc.Mitigation(scale_factors=(1, 3)), qcmc.Mitigation(readout=True)
BUDGET = {"total_shots": 10_000, "samples": 10}


class Plugin(qp.devices.Device):
    """Fails an empty circuit, as IonQ does, and times out after it has run a job if asked to."""

    def __init__(self, short_name="some.machine", **settings):
        super().__init__(wires=4)
        vars(self).update(short_name=short_name, circuits=[], slow=False)
        vars(self).update(settings)
        self.simulator = qp.device("lightning.qubit", wires=4, seed=1)

    def execute(self, circuits, execution_config=None):
        assert all(circuit.operations for circuit in circuits)
        self.circuits += circuits
        if self.slow:
            raise TimeoutError("job 7f did not complete within 300 s")
        return qp.execute(circuits, self.simulator)


def test_a_slow_job_is_sent_once(monkeypatch):
    hardware.few_pilots(monkeypatch)
    with pytest.raises(qcmc.DeviceFault, match="job 7f did not complete.*not sent again"):
        solve(device := Plugin(slow=True), **BUDGET)
    assert len(device.circuits) == 8


@pytest.mark.parametrize("mitigation", [FOLDING, READOUT], ids=["folding", "readout"])
def test_mitigation_that_a_compiler_would_undo_needs_the_devices_word(mitigation):
    with pytest.raises(ValueError, match="run as they are written"):
        solve(device := Plugin(), mitigation=mitigation, **BUDGET)
    assert not device.circuits


def test_a_device_can_vouch_for_itself_and_gets_no_empty_circuit(monkeypatch):
    hardware.few_pilots(monkeypatch)
    result = solve(Plugin(runs_as_written=True), mitigation=READOUT, **BUDGET)
    assert_agrees(result, expected(), 0.6)


def test_a_transform_that_cancels_gates_rules_folding_out():
    with pytest.raises(ValueError, match="run as they are written"):
        solve(
            qp.transforms.cancel_inverses(qp.device("default.mixed", wires=4)),
            mitigation=FOLDING,
            **BUDGET,
        )


@pytest.mark.filterwarnings("ignore::pennylane_qcmc.QCMCWarning")
def test_ionq_gets_circuits_worth_their_fee_and_no_mitigation_that_it_would_undo():
    device = Plugin("ionq.qpu")
    result = solve(device, total_shots=10_000, mitigation="auto")
    assert min(circuit.shots.total_shots for circuit in device.circuits) >= 100
    assert result.details.get("mitigation") in (None, "Mitigation(postselect=True)")


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"sharpen": True}, "sharpen"), ({"error_mitigation": {"debiasing": True}}, "500 shots")],
)
def test_ionqs_own_mitigation(settings, message):
    with pytest.raises(ValueError, match=message):
        solve(device := Plugin("ionq.qpu", **settings), total_shots=10_000)
    assert not device.circuits
