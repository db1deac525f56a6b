import dataclasses
import json

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.simulator import EngineBackend
from tests.reference import dense

RING = qcmc.ising(4, 1.2)
MATRIX, START = dense.matrix_of(RING.terms), RING.start.vector()


def energy(beta, tau, e0):
    return dense.expectation(MATRIX, dense.filtered(MATRIX, START, beta, tau, e0))


def shots(seed, **options):
    given = {"beta": 1, "evolution": qcmc.Trotter(6), "total_shots": 20_000} | options
    return qcmc.ground_state(RING, seed=seed, **given)


def test_e0_and_beta_change_without_a_new_evolution(monkeypatch):
    data = qcmc.ground_state(RING, beta=2, tau=3, evolution=qcmc.Exact()).data
    monkeypatch.delattr(EngineBackend, "quadrature")
    for beta, e0 in [(2, -5.5), (0.7, -6.0), (2.5, -5.0), (0, -6.0)]:
        assert data.ground_state(beta=beta, e0=e0).value == pytest.approx(
            energy(beta, 3, e0), abs=1e-5
        )
    found = data.imaginary_time([0.5, 1], e0=-6).value
    assert found == pytest.approx([energy(0.5, 3, -6), energy(1, 3, -6)], abs=1e-5)
    with pytest.raises(ValueError, match="support e0 from"):
        data.ground_state(e0=40)


def test_sampled_data_can_be_reweighted():
    result = shots(1, total_shots=400_000, evolution=qcmc.Exact(), beta=0.25, e0=-5.5)
    other = result.data.ground_state(beta=0.15, e0=result.e0 + 3)
    expected = energy(0.15, 0.5, result.e0 + 3)
    assert abs(expected - result.value) > 8 * other.stderr
    assert abs(other.value - expected) < 3 * other.stderr


def test_one_ancilla_phase_pins_e0():
    result = shots(1, ancilla_phase="single")
    assert result.data.ground_state().value == result.value
    with pytest.raises(ValueError, match="only e0"):
        result.data.ground_state(e0=result.e0 + 0.1)


def test_data_add_and_no_shot_counts_twice():
    first, second = shots(1, e0=-5.4), shots(2, e0=-5.4)
    both = (first.data + second.data).ground_state(e0=-5.4)
    assert both.samples == first.samples + second.samples
    assert min(first.value, second.value) < both.value < max(first.value, second.value)
    assert both.stderr == pytest.approx(first.stderr / 2**0.5, rel=0.2)
    assert (first.data + first.data).ground_state(e0=-5.4).stderr == first.stderr
    with pytest.raises(ValueError, match="tau"):
        first.data + shots(3, tau=3).data
    with pytest.raises(ValueError, match="problem"):
        first.data + qcmc.ground_state(qcmc.ising(4, 1.3), total_shots=20_000, seed=3).data


def test_a_users_own_matrices():
    rng = np.random.default_rng(3)
    hamiltonian, observable = (dense.matrix(dense.random_terms(rng, 2, 5)) for _ in "ab")
    start, times = dense.random_state(rng, 2), np.arange(-150, 151) / 8
    levels, vectors = np.linalg.eigh(hamiltonian)
    states = np.exp(-1j * np.outer(times, levels)) * (vectors.conj().T @ start) @ vectors.T
    overlap, energies, other = (
        states.conj() @ o @ states.T for o in (np.eye(4), hamiltonian, observable)
    )
    options = {"beta": 1.5, "tau": 3, "frequencies": (levels[0], levels[-1])}
    data = qcmc.Correlations.from_matrices(times, overlap, energies, observables=[other], **options)
    assert data.ground_state(subspace=4).value == pytest.approx(levels[0], abs=1e-6)
    filtered = dense.filtered(hamiltonian, start, 1.5, 3, levels[0] - 0.3)
    found = data.imaginary_time(e0=levels[0] - 0.3).value
    assert found == pytest.approx(dense.expectation(observable, filtered), abs=1e-5)
    with pytest.raises(ValueError, match="steps of at most"):
        qcmc.Correlations.from_matrices(
            times[::10], overlap[::10, ::10], energies[::10, ::10], **options
        )


def test_a_result_is_frozen_prints_and_fits_in_json():
    result = shots(5)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0
    assert "+/-" in repr(result)
    assert "seed 5" in repr(result)
    fields = json.loads(json.dumps(result.as_dict(), allow_nan=False))
    assert fields["value"] == result.value
    assert fields["evolution"] == {"name": "Trotter", "steps": 6, "order": 2, "keep_order": False}
    series = qcmc.imaginary_time(RING, qp.X(0), [0, 1]).as_dict()
    assert series["beta"] == [0, 1]
