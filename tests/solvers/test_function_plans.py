import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc

RING = qcmc.ising(4, 1.2)


@pytest.mark.parametrize("observable", [RING.hamiltonian, qp.Z(0) @ qp.Z(1)], ids=["H", "ZZ"])
def test_a_thermal_forecast_comes_true(observable):
    forecast = qcmc.plan(RING, temperature=[1, 4], observable=observable, error=0.01)
    found = qcmc.thermal(RING, observable, [1, 4], total_shots=forecast.total_shots, seed=1)
    assert forecast.error <= 0.01 and 0.4 < found.stderr.max() / forecast.error < 2.5
    assert 0.5 < found.evolution.steps / forecast.evolution.steps < 2


@pytest.mark.parametrize("operator", [None, qp.Z(0)])
def test_a_spectral_forecast_comes_true(operator):
    forecast = qcmc.plan(RING, width=0.5, operator=operator, total_shots=1e5)
    found = qcmc.spectrum(RING, operator, energies=[-4, 4], width=0.5, total_shots=1e5, seed=1)
    assert 0.6 < found.stderr.max() / forecast.error < 1.6


@pytest.mark.slow
def test_a_ring_too_large_to_simulate_is_told_how_cold_it_can_get():
    forecast = qcmc.plan(qcmc.ising(40, 1.2), temperature=1, total_shots=1e8)
    assert "reach down to a temperature" in forecast.rests_on[0]
    assert forecast.qubits == 41 and np.isfinite(forecast.error)


def test_a_device_is_given_circuits_to_match_its_shots():
    forecast = qcmc.plan(RING, temperature=2, error=0.002, device="default.qubit")
    assert forecast.feasible and forecast.circuits == forecast.samples < forecast.total_shots


def test_arguments_of_both_are_refused():
    with pytest.raises(ValueError, match="It got temperature and width"):
        qcmc.plan(RING, temperature=1, width=1)
