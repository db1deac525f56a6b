"""A simulator's noise is seen wherever it acts, and its digest changes with nothing else."""

import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.device import provider_for
from pennylane_qcmc.backends.simulated_noise import noise_fingerprint
from tests.reference.hardware import aer, noisy

MISREAD = [(0.01, 0.02)] * 4


def after(gate, channel, wires=range(4)):
    where = qp.noise.op_eq(gate) & qp.noise.wires_in(wires)
    model = qp.NoiseModel({where: lambda gate, **_: channel(0.01, gate.wires[-1])})
    return qp.add_noise(qp.device("default.mixed", wires=4), model)


def braket(rate):
    pytest.importorskip("braket.pennylane_plugin")
    from braket.circuits import noise_model, noises

    model = noise_model.NoiseModel().add_noise(noises.BitFlip(rate), noise_model.GateCriteria())
    return qp.device("braket.local.qubit", wires=4, backend="braket_dm", noise_model=model)


@pytest.mark.parametrize(
    "makers",
    [
        [
            lambda: noisy(0.01),
            lambda: noisy(0.0101),
            lambda: noisy(0.01, MISREAD),
            lambda: after(qp.RZ, qp.BitFlip),
            lambda: after(qp.RZ, qp.PhaseFlip),
            lambda: after(qp.RX, qp.PhaseFlip),
            lambda: qp.device("default.mixed", wires=4, readout_prob=0.01),
        ],
        [lambda: aer(0.01), lambda: aer(0.02), lambda: aer(0.01, 0.01), lambda: aer(0, 0, 0.1)],
        [lambda: braket(0.01), lambda: braket(0.02)],
    ],
    ids=["pennylane", "aer", "braket"],
)
def test_each_noise_has_its_own(makers):
    first, second = ([noise_fingerprint(make(), range(4)) for make in makers] for _ in range(2))
    assert first == second
    assert len(set(first) - {None}) == len(makers)


def aer_by_option(rate):
    simulator = {"noise_model": aer(rate).backend.options.noise_model}
    return qp.device("qiskit.remote", wires=4, backend=aer().backend, simulator=simulator)


@pytest.mark.parametrize(
    ("make", "one_qubit", "two_qubit"),
    [
        (lambda: after(qp.Hadamard, qp.BitFlip), 0.01, 0),
        (lambda: after(qp.RX, qp.PhaseFlip, [3]), 0.01 / 4, 0),
        (lambda: after(qp.CNOT, qp.DepolarizingChannel, [1, 2, 3]), 0, 0.01 / 2),
        (lambda: braket(0.01), 0.01, 0.02),
        (lambda: aer_by_option(0.016), 0, 0.015),
    ],
    ids=["one kind", "one wire", "some pairs", "braket", "sampler option"],
)
def test_noise_is_seen_on_any_gate_and_wire(make, one_qubit, two_qubit):
    machine = provider_for(make(), range(4), None).machine
    assert (machine.one_qubit, machine.two_qubit) == pytest.approx((one_qubit, two_qubit))


def test_there_is_none_without_a_simulators_noise():
    for device in (qp.device("default.mixed"), qcmc.QasmFolder("a"), "braket.aws.qubit:arn", aer()):
        assert noise_fingerprint(device, range(4)) is None
