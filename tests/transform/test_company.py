"""The transform beside other transforms, devices and PennyLane's tools."""

import copy

import pennylane as qp
import pytest
from pennylane import numpy as pnp

import pennylane_qcmc as qcmc
from tests.transform.cases import (
    DEVICES,
    FIXED,
    H,
    X,
    circuit,
    differences,
    fixed_value,
    node,
    prepare,
    with_error,
)

FEW = FIXED | {"samples": 40, "seed": 1}


class Rigid(qp.devices.DefaultQubit):
    """A device that the package knows nothing of."""

    name = "rigid"

    def execute(self, circuits, execution_config=None):
        self.seen = [*getattr(self, "seen", []), *circuits]
        return super().execute(circuits, execution_config)


@qp.transform
def record(tape, seen):
    seen.append(tape)
    return [tape], lambda results: results[0]


@pytest.mark.parametrize("device", DEVICES)
def test_the_tracker_sees_one_circuit_per_time(device):
    device = qp.device(device, wires=2)
    with qp.Tracker(device) as tracker:
        times = node(device, with_error, **FEW)(X).data.parts[0].basis.grid.signed_times
    assert 5 < tracker.totals["executions"] <= max(40, len(times) + 1)
    assert list(device.wires) == [0, 1]


def test_an_unknown_device_runs_the_circuits_on_the_users_wires():
    device = Rigid(wires=["spare", 1, 0, "far"])
    assert node(device, aux_wire="far", **FEW)(X) == pytest.approx(node(**FEW)(X), abs=1e-9)
    assert sum(set(tape.wires) == {0, 1, "far"} for tape in device.seen) == 40


def test_a_device_that_cannot_grow_is_told_to():
    with pytest.raises(ValueError, match="Add one wire to the device"):
        node(Rigid(wires=2), **FEW)(X)


def test_earlier_transforms_act_on_the_start():
    def twice(x):
        prepare(x)
        return qp.expval(qp.Z(0) + 2 * qp.X(0))

    qnode = qp.noise.insert(qp.QNode(twice, qp.device("qcmc.qubit")), qp.RZ, 0.0, "end")
    qnode = qp.transforms.split_non_commuting(qnode)
    value = qcmc.QCMCExpval(qnode, hamiltonian=H, **FIXED)(X)
    assert value == pytest.approx(fixed_value(X, qp.Z(0) + 2 * qp.X(0)), abs=1e-6)


def test_later_transforms_see_every_gate_of_every_circuit_with_shots():
    device, seen = qp.device("qcmc.qubit", wires=2), []
    qnode = node(device, with_error, total_shots=3000, **FEW)
    with qp.Tracker(device) as tracker:
        result = record(qnode, seen=seen)(X)
    assert sum(tape.shots.total_shots for tape in seen) == tracker.totals["shots"]
    assert tracker.totals["shots"] == result.total_shots > result.data.total_shots
    assert max(len(gate.wires) for tape in seen for gate in tape.operations) == 2


@pytest.mark.parametrize("steps", [1, None])
def test_later_noise_reaches_the_gates_inside_the_templates(steps):
    """The user's circuit has no CNOT, so only the evolution's can bring noise."""

    def start(x):
        qp.RY(x, 0)
        return qp.expval(qp.Z(0))

    options = FEW | {"evolution": qcmc.Trotter(steps), "tol": 0.1}
    qnode = node("default.mixed", start, **options)
    model = qp.NoiseModel({qp.noise.op_eq(qp.CNOT): lambda op, **_: qp.BitFlip(0.03, op.wires[1])})
    assert abs(qp.add_noise(qnode, model)(0.4) - qnode(0.4)) > 0.02


def test_gradient_through_a_later_transform():
    qnode = qp.noise.insert(node(**FEW), qp.RY, 0.3, position="start")
    assert abs(qnode(X) - node(**FEW)(X)) > 0.02
    assert qp.grad(qnode)(pnp.array(X)) == pytest.approx(differences(qnode, X), abs=1e-6)


def test_extrapolation_after_the_transform_works_with_shots():
    qnode = node("lightning.qubit", with_error, total_shots=8000, **FEW)
    folded = qp.mitigate_with_zne(qnode, [1, 2], qp.fold_global, qp.noise.richardson_extrapolate)
    result = folded(X)
    assert abs(result.value - fixed_value(X)) < 3 * result.stderr < 0.6


def test_copies_and_updates_keep_the_transform():
    qnode, device = node(**FIXED), qp.device("lightning.qubit")
    with qp.Tracker(device) as tracker:
        values = copy.copy(qnode)(X), qnode.update(device=device)(X)
    assert values == pytest.approx([fixed_value(X)] * 2, abs=2e-6)
    assert tracker.totals["executions"] > 0


def test_the_undecorated_qnode_is_left_as_it_was():
    qnode = qp.QNode(circuit, qp.device("default.qubit", wires=2))
    before = qnode(X)
    qcmc.QCMCExpval(qnode, hamiltonian=H, **FIXED)(X)
    assert qnode(X) == before and type(qnode) is qp.QNode


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit"])
def test_the_device_level_has_room_for_the_ancilla(name):
    device = qp.device(name, wires=2)
    qnode = node(device, **FIXED)
    resources = qp.specs(qnode, level="device")(X).resources
    assert resources.num_allocs == 3 and "ControlledTrotter" not in resources.gate_types
    assert qp.draw(qnode, level="device", max_length=10**4)(X).splitlines()[2].startswith("2:")
    assert qnode.device is device


@pytest.mark.parametrize("shots", [None, 10_000])
def test_draw_and_specs_show_one_circuit_and_spend_nothing(shots):
    device = qp.device("default.qubit", wires=2)
    qnode = qp.set_shots(node(device, with_error, beta=1), shots)
    with qp.Tracker(device) as tracker:
        picture, specs = qp.draw(qnode, max_length=200)(X), qp.specs(qnode)(X)
    assert picture.count("ControlledTrotter") == len(picture.splitlines()) == 3
    assert specs.resources.gate_types["ControlledTrotter"] == 1
    assert not tracker.totals
    tapes, finish = qp.workflow.construct_batch(qnode)(X)
    with pytest.raises(ValueError, match="only a specimen"):
        finish(qp.execute(tapes, qp.device("default.qubit")))


def test_the_estimator_counts_the_whole_circuit():
    qnode = node("default.qubit", with_error, **FIXED)
    gates = qp.specs(qnode, level="device")(X).resources.gate_types
    found = qp.estimator.estimate(qnode)(X)
    assert found.gate_counts["CNOT"] == gates["CNOT"] > 10 and found.algo_wires == 3
