"""What ``mitigation="auto"`` chooses on Aer, and what results and warnings say of noise."""

from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.mitigation.outlook import Outlook
from pennylane_qcmc.planning.basis import Basis, signed_weights
from pennylane_qcmc.planning.enumeration import (
    enumerated_circuits,
    enumerated_draws,
    enumerated_portions,
    is_real,
)
from pennylane_qcmc.planning.plan import Plan, Sampling
from pennylane_qcmc.planning.short_times import free_grid
from pennylane_qcmc.readouts import named_readout
from tests.reference import dense, molecules
from tests.reference.hardware import aer, assert_agrees

pytest.importorskip("pennylane_qiskit")
pytest.importorskip("pyscf")
FCI, HARTREE_FOCK = -1.137284, -1.116759
AUTO = {"mitigation": "auto", "seed": 1}


@pytest.fixture(scope="module")
def h2():
    return qcmc.molecule(molecules.h2())


def test_h2_comes_out_right_within_the_budget(h2):
    with qp.Tracker(device := aer(1e-3, 0.01)) as tracker:
        result = qcmc.ground_state(h2, device=device, total_shots=200_000, **AUTO)
    assert_agrees(result, FCI, 3e-3)
    assert tracker.totals["shots"] == result.total_shots <= 200_000
    assert result.details["max_gates"] == pytest.approx(500, rel=0.1)
    assert "postselect=True" in repr(result) and result.converged


def test_an_unmitigated_energy_owns_up_to_its_bias_and_to_the_start(h2):
    options = {"max_gates": 100, "total_shots": 50_000, "seed": 1}
    with pytest.warns(qcmc.QCMCWarning, match="mostly from the device's noise"):
        result = qcmc.ground_state(h2, device=aer(2e-3, 0.01), **options)
    assert result.value > HARTREE_FOCK and not result.converged
    assert 1 / 3 < result.systematic / (result.value - FCI) < 3
    assert any("does not beat the start's own, -1.11676" in note for note in result.notes)
    assert result.details["two_qubit_gates"] < 20


def test_a_device_that_leaves_no_signal_gets_no_shot_before_a_word_is_said(h2):
    with qp.Tracker(device := aer(0.4)) as tracker:
        with pytest.raises(ValueError, match=r"will leave no signal.*was not sent"):
            qcmc.ground_state(h2, device=device, total_shots=10_000, **AUTO)
        with pytest.raises(qcmc.QCMCWarning, match=r"will leave no signal.*max_gates="):
            qcmc.ground_state(h2, device=device, total_shots=10_000)
    assert not tracker.totals


def test_a_larger_budget_keeps_the_choices_though_the_machine_has_changed(
    h2, tmp_path, monkeypatch
):
    # A real machine drifts unseen, where a simulator's noise model could be read.
    monkeypatch.setattr("pennylane_qcmc.backends.device.noise_fingerprint", lambda *_: None)
    options = AUTO | {"run_file": tmp_path / "run.qcmc"}
    first = qcmc.ground_state(h2, device=aer(1e-3, 0.01), total_shots=40_000, **options)
    with qp.Tracker(device := aer(3e-3)) as tracker:
        second = qcmc.ground_state(h2, device=device, total_shots=100_000, **options)
    assert second.details == first.details
    assert tracker.totals["shots"] == 60_000 == second.total_shots - first.total_shots
    assert_agrees(second, FCI, first.stderr)
    assert qcmc.analyze(options["run_file"]).value == pytest.approx(second.value)


def test_steps_are_limited_where_nothing_may_be_pruned():
    problem = qcmc.Problem(qp.Z(0) + 0.5 * qp.X(0), state=[1])
    options = AUTO | {"total_shots": 20_000, "samples": 20, "e0": -1.1, "tau": 1}
    result = qcmc.imaginary_time(problem, qp.X(0), 0.5, device=aer(0.02, wires=2), **options)
    assert result.details["two_qubit_gates"] <= result.details["max_gates"] < 30
    assert_agrees(result, qcmc.imaginary_time(problem, qp.X(0), 0.5, e0=-1.1, tau=1).value, 0.1)


def test_a_trace_is_mitigated_too():
    problem, device = qcmc.Problem(qp.Z(0) + 0.5 * qp.X(0), state=[1]), aer(0.002, 0.05, wires=2)
    options = AUTO | {"total_shots": 20_000, "samples": 40, "evolution": qcmc.Trotter(2)}
    result = qcmc.thermal(problem, qp.Z(0), 2.0, device=device, **options)
    assert result.value == pytest.approx(-np.tanh(1.25**0.5 / 2) / 1.25**0.5, abs=1e-3)
    assert "readout=True" in result.details["mitigation"]


def test_without_noise_there_is_nothing_to_choose(h2):
    options = {"total_shots": 40_000, "seed": 1}
    assert qcmc.ground_state(h2, **AUTO | options).value == qcmc.ground_state(h2, **options).value
    result = qcmc.ground_state(h2, device="lightning.qubit", **AUTO | options)
    assert_agrees(result, FCI, 3e-3)
    assert "mitigation" not in result.details


@pytest.mark.parametrize(("given", "error"), [("best", ValueError), (True, TypeError)])
def test_other_words_are_refused(h2, given, error):
    with pytest.raises(error, match='or "auto"'):
        qcmc.ground_state(h2, device="default.mixed", mitigation=given)


def test_dearer_techniques_are_taken_only_when_the_shots_can_pay_for_them():
    outlook = Outlook(
        0.1, 0.01, coherent=True, width=5, exposure=1.0, overlap=0.95, charged=True, circuits=10**9
    )
    few, many = (outlook.best(1, shots, 8, lambda _: True, False) for shots in (100, 1e12))
    assert few == qcmc.Mitigation(postselect=True, twirls=8)
    assert many == replace(few, readout=True, reference=True, scale_factors=(1, 3))


@pytest.mark.parametrize("word", ["XZ", "YZ"])
@pytest.mark.parametrize("weights", [[0.2, 0.3 - 0.1j, 0.1j], [0, 0.3 - 0.1j, 0.1j]])
def test_an_enumeration_adds_up_to_the_sum_over_all_pairs(word, weights):
    terms = [(word, 0.6), ("ZI", 0.4), ("IX", 0.3)]
    problem = qcmc.Problem(dense.operator(terms), state=[1, 0])
    grid = free_grid(np.array([0, 0.7, 1.9]), 0.0, (-2, 2))
    signed, real = signed_weights(np.array(weights)), is_real([problem.terms], problem.start)
    rest = np.abs(signed), np.ones(1), np.zeros((1, 0)), -0.8, 0.5, 400, 1
    sampling = Sampling(
        400, 1, 100, named_readout("commuting", []), *rest, enumerated=True, mirrored=real
    )
    draws = enumerated_draws(Plan("measure", qcmc.Trotter(1, 1), Basis(grid), (), sampling))
    blocks = [dense.matrix([term]) for term in terms]
    states = np.array([dense.trotter(blocks, t, 1, 1)[:, 2] for t in grid.signed_times])
    overlaps = states.conj() @ states.T
    means = (np.exp(1j * draws.angle) * overlaps[draws.left, draws.right]).real
    total = (signed[draws.left].conj() * signed[draws.right] * draws.factor).real @ means / 400
    assert total == pytest.approx((signed.conj() @ overlaps @ signed).real)
    assert real == (word == "XZ") and len(draws) == enumerated_circuits(sampling)
    assert draws.shots.sum() == 100 * enumerated_portions(sampling)


def test_noise_that_the_error_bar_does_not_cover_gives_a_warning():
    hopping = qp.X(0) @ qp.X(1) + qp.Y(0) @ qp.Y(1)
    pair = qcmc.Problem(0.4 * qp.Z(0) - 0.4 * qp.Z(1) + 0.2 * hopping, state=[1, 0])
    options = {"device": aer(0.02, wires=3), "max_gates": 20, "total_shots": 10**5, "seed": 1}
    with pytest.warns(qcmc.QCMCWarning, match='device.s noise.*mitigation="auto"'):
        result = qcmc.ground_state(pair, **options)
    assert 3 * result.stderr < result.value + 0.8 * 1.25**0.5 < result.systematic
    assert not result.converged
