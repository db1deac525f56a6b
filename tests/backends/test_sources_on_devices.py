"""Thermal averages and spectra through a provider, a folder and other processes."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.rounds.noise import DEVICE_NOISE
from tests.reference import functions, hardware

SPIN = qcmc.Problem(-qp.Z(0) + 0.5 * qp.X(0), [0])
FEW = {"evolution": qcmc.Trotter(3), "total_shots": 2e4, "samples": 80, "seed": 1}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pennylane_qcmc.errors.QCMCWarning")
def test_a_fake_backend_counts_its_damping():
    device = "qiskit.remote:fake_manila"
    found = qcmc.thermal(SPIN, qp.Z(0), 1, device=device, mitigation="auto", **FEW)
    (exact,), _ = functions.gibbs(SPIN, [qp.Z(0)], [1])
    assert abs(found.value - exact) < 4 * found.stderr + found.systematic < 0.1
    assert any(check.name == DEVICE_NOISE and check.size for check in found.checks)
    assert qcmc.plan(SPIN, temperature=1, device=device, **FEW).fidelity > 0.5


def test_a_folder_of_circuits(tmp_path):
    options = {"energies": [-1.1, 1.1], "width": 1, "device": qcmc.QasmFolder(tmp_path), **FEW}
    with pytest.raises(qcmc.CountsPending) as pending:
        qcmc.spectrum(SPIN, **options)
    hardware.run_elsewhere(pending.value.folder)
    found = qcmc.spectrum(SPIN, **options)
    assert (np.abs(found.value - functions.spectrum(SPIN, None, [-1.1, 1.1], 1)) < 0.06).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pennylane_qcmc.errors.QCMCWarning")
def test_a_response_on_a_fake_backend():
    options = FEW | {"device": "qiskit.remote:fake_manila", "total_shots": 1e5, "samples": 200}
    found = qcmc.spectrum(SPIN, qp.X(0), energies=[2.2], width=1, **options)
    exact = functions.spectrum(SPIN, qp.X(0), [2.2], 1)
    assert abs(found.value - exact) < 4 * found.stderr + 0.05 and found.stderr < exact / 3


@pytest.mark.slow
def test_other_processes_give_the_same():
    def both(**options):
        options |= {"total_shots": 2e4, "seed": 1}
        response = qcmc.spectrum(SPIN, qp.X(0), energies=2, width=1, **options)
        return qcmc.thermal(SPIN, qp.Z(0), 1, **options).value, response.value

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert both(executor=executor) == both()
