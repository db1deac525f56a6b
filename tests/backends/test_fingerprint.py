"""The digest of a simulator's noise changes with the noise, and with nothing else."""

import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.fingerprint import noise_fingerprint
from tests.reference.hardware import aer, noisy

MISREAD = [(0.01, 0.02)] * 4


def after(gate, channel):
    model = qp.NoiseModel({qp.noise.op_eq(gate): qp.noise.partial_wires(channel, 0.01)})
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


def test_there_is_none_without_a_simulators_noise():
    for device in (qp.device("default.mixed"), qcmc.QasmFolder("a"), "braket.aws.qubit:arn", aer()):
        assert noise_fingerprint(device, range(4)) is None
