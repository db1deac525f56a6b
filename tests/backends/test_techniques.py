"""Post-selection, reference circuits and twirling on Aer's density matrix."""

from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.mitigation import reading
from pennylane_qcmc.backends.mitigation.charges import known_charges
from pennylane_qcmc.planning.readout import Charge
from pennylane_qcmc.readouts.words import WordSetting
from tests.reference import hardware, molecules
from tests.reference.hardware import aer, assert_agrees, solve_h2

pytest.importorskip("pennylane_qiskit")
HOPPING = sum(qp.X(q) @ qp.X(q + 1) + qp.Y(q) @ qp.Y(q + 1) for q in range(2))
CHAIN = qcmc.Problem(0.2 * HOPPING + 0.6 * qp.Z(0) + 0.1 * qp.Z(1) @ qp.Z(2), state=[1, 0, 0])
FILTER = {"beta": 0.5, "tau": 0.7, "e0": -0.6, "evolution": qcmc.Trotter(1), "seed": 1}


@pytest.fixture(autouse=True)
def _few_pilots(monkeypatch):
    hardware.few_pilots(monkeypatch)


def bias_of_h2(device, mitigation):
    """Exact means of the same drawn circuits, with and without noise."""
    found = solve_h2(device, samples=6, mitigation=mitigation)
    return abs(found.value - solve_h2(None, samples=6).value)


def test_the_reference_takes_out_most_of_the_bias_and_combines_with_folding():
    reference = qcmc.Mitigation(reference=True)
    techniques = None, reference, replace(reference, scale_factors=(1, 3))
    plain, subtracted, both = (bias_of_h2(aer(1e-3), each) for each in techniques)
    assert plain > 5e-3 > 8 * subtracted > 40 * both


@pytest.mark.parametrize(
    ("state", "options"),
    [
        ([1, 0, 0], {"evolution": qcmc.Trotter(2, order=1)}),
        ([1, 0, 0], {"evolution": qcmc.LOR(3)}),
        (np.kron([1, 1j], [0.6, 0, 0, 0.8]) / 2**0.5, {}),
    ],
)
@pytest.mark.filterwarnings("ignore:The denominator is lost")
def test_without_noise_the_reference_changes_nothing(state, options):
    problem = qcmc.Problem(0.2 * HOPPING + 0.6 * qp.Y(0) + 0.3 * qp.Z(2), state=state)
    options = FILTER | {"samples": 4} | options
    observables, mitigation = (
        [qp.Y(0), qp.X(1) @ qp.X(2)],
        qcmc.Mitigation(reference=True, twirls=1),
    )
    found = qcmc.imaginary_time(
        problem, observables, device=aer(), mitigation=mitigation, **options
    )
    wanted = qcmc.imaginary_time(problem, observables, **options)
    np.testing.assert_allclose(found.value, wanted.value, atol=1e-9)


def test_twirling_makes_an_over_rotation_second_order():
    device = aer(over_rotation=0.02)
    assert bias_of_h2(device, None) > 4 * bias_of_h2(device, qcmc.Mitigation(twirls=6))


@pytest.mark.filterwarnings("ignore:The value may be off")
def test_dropping_shots_removes_the_errors_that_leave_the_sector():
    number, options = qp.Z(0) + qp.Z(1) + qp.Z(2), FILTER | {"total_shots": 20_000, "samples": 10}
    plain, kept = (
        qcmc.imaginary_time(CHAIN, number, device=aer(0.01), mitigation=mitigation, **options)
        for mitigation in (None, qcmc.Mitigation(postselect=True))
    )
    assert plain.value < 1 - 4 * plain.stderr
    assert kept.value == pytest.approx(1, abs=1e-9)


def test_all_techniques_combine_within_the_budget():
    mitigation = qcmc.Mitigation(
        scale_factors=(1, 3), readout=True, postselect=True, reference=True, twirls=2
    )
    device, options = aer(0.004, misread=0.08), FILTER | {"total_shots": 400_000, "samples": 12}
    with qp.Tracker(device) as tracker:
        result = qcmc.imaginary_time(
            CHAIN, qp.Z(0), device=device, mitigation=mitigation, **options
        )
    assert_agrees(result, qcmc.imaginary_time(CHAIN, qp.Z(0), **FILTER).value, 0.03)
    assert tracker.totals["shots"] == result.total_shots <= 400_000


@pytest.mark.parametrize(("widest", "tolerance"), [(14, 1e-12), (0, 4e-3)])
def test_misread_bits_are_allowed_for_before_shots_are_dropped(monkeypatch, widest, tolerance):
    monkeypatch.setattr(reading, "_WIDEST_DISTRIBUTION", widest)
    errors, true = [(0.01, 0.05), (0.04, 0.02), (0.1, 0.03)], np.zeros(8)
    true[[0b010, 0b100, 0b101]] = 0.5, 0.3, 0.2
    channels = [np.array([[1 - zero, one], [zero, 1 - one]]) for zero, one in errors]
    seen = np.kron(np.kron(*channels[:2]), channels[2]) @ true
    worths = np.array([np.linalg.solve(each.T, [1, -1]) for each in channels]).T
    first = qcmc.Problem(qp.Z(0) + 0 * qp.Z(1), state=[0, 0]).terms.simplified()
    setting = WordSetting(targets=np.array([0]), parts=(first,))
    reader = reading.Reader(setting, lambda z: z[:, -1], 2, [Charge(np.array([1, 1]), 1)])
    bits = reading.outcome_bits({f"{outcome:03b}": 1 for outcome in range(8)})
    np.testing.assert_allclose(
        reader.means(bits, seen[None], worths[None]), [[0.6, 0.6, 0.4]], atol=tolerance
    )


def test_a_molecule_conserves_the_electrons_of_each_spin():
    problem = qcmc.molecule(molecules.hydrogen_chain(4))
    charges = known_charges(problem.start, problem.split())
    numbers = {(*charge.weights, charge.value) for charge in charges if not charge.parity}
    assert numbers == {(1, 0) * 4 + (2,), (0, 1) * 4 + (2,)}
    assert sum(charge.parity for charge in charges) == 3


def test_a_start_of_several_particle_numbers_keeps_only_their_parity():
    problem = qcmc.Problem(HOPPING, state=np.sqrt([0.5, 0, 0, 0.5, 0, 0, 0, 0]))
    (charge,) = known_charges(problem.start, problem.split())
    assert (charge.weights.tolist(), charge.value, charge.parity) == ([1, 1, 1], 0, True)
