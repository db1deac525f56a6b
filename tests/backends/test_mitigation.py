"""Noise on default.mixed, zero-noise extrapolation and readout correction."""

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.mitigation import share_shots
from pennylane_qcmc.backends.mitigation.reading import corrected_spins
from pennylane_qcmc.backends.providers.provider import Provider, Submitted
from tests.reference import hardware
from tests.reference.hardware import assert_agrees, expected, noisy, solve

BOTH = qcmc.Mitigation(scale_factors=(1, 3), readout=True)
REFERENCE = qcmc.Mitigation(reference=True)
MISREAD = [(0.02, 0.2), (0.15, 0.01), (0.1, 0.1), (0.12, 0.03)]


@pytest.fixture(autouse=True)
def _few_pilots(monkeypatch):
    hardware.few_pilots(monkeypatch)


def test_extrapolation_removes_most_of_the_bias():
    options = {"samples": 5, "beta": 0.2}
    clean, mitigation = solve(None, **options).value, qcmc.Mitigation(scale_factors=(1, 3))
    plain, mitigated = (
        np.abs(solve(noisy(0.002), mitigation=m, **options).value - clean).max()
        for m in (None, mitigation)
    )
    assert plain > 3e-3 > 25 * mitigated


@pytest.mark.filterwarnings("ignore:The value may be off")
def test_readout_correction_removes_the_bias_within_the_budget():
    device, budget = noisy(misread=MISREAD), {"total_shots": 60_000, "samples": 20, "beta": 0}
    plain = solve(device, **budget)
    assert np.max(np.abs(plain.value - hardware.AT_THE_START) / plain.stderr) > 6
    with qp.Tracker(device) as tracker:
        result = solve(device, mitigation=qcmc.Mitigation(readout=True), **budget)
    assert_agrees(result, hardware.AT_THE_START, 0.05)
    assert tracker.totals["shots"] == result.total_shots <= 60_000


def test_readout_correction_without_an_ancilla():
    problem = qcmc.Problem(qp.Z(0) + 0.5 * qp.Z(1), state=[1, 0])
    options = {"protocol": "ancilla-free", "total_shots": 60_000, "samples": 20, "seed": 1}
    options |= {"device": noisy(misread=MISREAD), "evolution": qcmc.Trotter(1)}
    result = qcmc.imaginary_time(problem, qp.Z(1), 0, mitigation=BOTH, **options)
    assert_agrees(result, 1, 0.06)
    # The ratio hides misreading here, but the denominator alone would fall by a fifth.
    clean = qcmc.imaginary_time(problem, qp.Z(1), 0, **options | {"device": "lightning.qubit"})
    assert result.average_phase == pytest.approx(clean.average_phase, abs=0.03)


def test_the_error_bar_covers_the_calibration(monkeypatch):
    """At beta 0 every circuit gives 0 on both wires, so coins stand in for the device."""

    def submit(provider, programs, shots, seed, tag):
        rng, results = np.random.default_rng(seed), []
        for tape in map(provider.tape, programs, shots):
            ones = {gate.name for gate in tape.operations} == {"PauliX"}
            chances = [0.1, 0.9] if ones else [0.8, 0.2]
            counts = rng.multinomial(tape.shots.total_shots, np.kron(chances, chances))
            results.append(dict(zip(["00", "01", "10", "11"], counts, strict=True)))
        return Submitted(lambda: results)

    monkeypatch.setattr(Provider, "submit", submit)
    problem, scores = qcmc.Problem(qp.Z(0), state=[0]), []
    options = {"total_shots": 20_000, "samples": 40, "mitigation": qcmc.Mitigation(readout=True)}
    for seed in range(60):
        run = qcmc.imaginary_time(problem, qp.Z(0), 0, device="default.qubit", seed=seed, **options)
        scores.append((run.value - 1) / run.stderr)
    assert abs(np.mean(scores)) < 0.45
    assert 0.7 < np.std(scores) < 1.3


def test_small_calibrations_add_little_bias():
    rng, shots = np.random.default_rng(0), 20
    worths = [
        corrected_spins({"0": shots - a, "1": a}, {"0": b, "1": shots - b})[:, 0]
        for a, b in rng.binomial(shots, [0.03, 0.06], (4000, 2))
    ]
    means = np.array([[0.97, 0.03], [0.06, 0.94]]) @ np.mean(worths, axis=0)
    np.testing.assert_allclose(means, [1, -1], atol=0.005)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.integers(100, 10**9), st.integers(1, 500), st.sampled_from([(1,), (1, 3), (7, 1, 3)]))
def test_shares_add_up(shots, circuits, factors):
    mitigation = qcmc.Mitigation(scale_factors=factors, readout=True)
    shares, each = share_shots(mitigation, shots, circuits)
    assert sum(shares) + 2 * each == shots
    assert min(shares) >= 1
    assert each * circuits >= 20


def test_a_noiseless_simulator_is_left_as_it_is():
    result = solve("default.qubit", mitigation=qcmc.Mitigation(scale_factors=[3, 1]))
    np.testing.assert_allclose(result.value, expected(), atol=1e-4)


@pytest.mark.parametrize(
    ("device", "options", "message"),
    [
        (None, {"mitigation": BOTH, "total_shots": 10**5}, "no noise to mitigate"),
        ("default.mixed", {"mitigation": BOTH}, "give total_shots"),
        ("lightning.qubit", {"mitigation": BOTH, "total_shots": 600}, "Raise total_shots"),
        ("default.mixed", {"mitigation": qcmc.Mitigation(postselect=True)}, "give total_shots"),
        ("default.mixed", {"mitigation": REFERENCE, "evolution": qcmc.Exact()}, "no angles"),
        ("default.mixed", {"mitigation": "zne"}, "must be a Mitigation"),
    ],
)
def test_refused_uses(device, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(device, **options)


@pytest.mark.parametrize("factors", [(1,), (), (3,), (1, 1), (1, 2), (1, 1.5), (-1, 1), 3, "13"])
def test_refused_scale_factors(factors):
    with pytest.raises((ValueError, TypeError), match="scale_factors"):
        qcmc.Mitigation(scale_factors=factors)


@pytest.mark.parametrize(
    "given", [{"twirls": -1}, {"twirls": True}, {"twirls": 2.5}, {"postselect": "yes"}]
)
def test_refused_techniques(given):
    with pytest.raises((ValueError, TypeError), match=next(iter(given))):
        qcmc.Mitigation(**given)
