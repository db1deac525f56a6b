"""Sampled runs: no bias, honest error bars, and budgets that hold."""

import re

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.backends.simulator import EngineBackend
from pennylane_qcmc.estimation.estimates import energy_result
from tests.reference import dense, molecules

RING = qcmc.ising(4, 1.2)
EXACT = np.linalg.eigvalsh(dense.matrix_of(RING.terms))[0]
FIXED = {"beta": 1, "tau": 2, "evolution": qcmc.Trotter(3)}


def assert_standard_normal(scores):
    """Each bound is about 3.5 standard deviations of its statistic."""
    scores, n = np.array(scores), len(scores)
    assert abs(scores.mean()) < 3.5 / n**0.5
    assert abs(scores.std() - 1) < 2.5 / n**0.5


@pytest.mark.parametrize(
    "budget",
    [
        {"total_shots": 5000},
        {"total_shots": 5000, "ancilla_phase": "single", "grouping": "qubit-wise"},
        {"total_shots": 20_000, "estimator": "paper"},
        {"total_shots": 10**6, "estimator": "paper", "samples": 1000},
        {"total_shots": 10**7, "samples": 300},
        {"total_shots": 3000, "samples": 1000},
        {"samples": 300},
    ],
    ids=str,
)
def test_errors_match_the_scatter_about_the_noiseless_value(budget):
    options = {**FIXED, "e0": -5.4, "subspace": 1}
    truth = qcmc.ground_state(RING, **options).value
    results = [qcmc.ground_state(RING, seed=seed, **options, **budget) for seed in range(60)]
    assert_standard_normal([(result.value - truth) / result.stderr for result in results])
    assert results[0].total_shots <= budget.get("total_shots", 0)
    assert results[0].samples == budget.get("samples", results[0].samples)


@pytest.mark.parametrize("subspace", [1, 3])
def test_choices_made_on_the_shots_do_not_drag_the_energy_down(subspace):
    scores = []
    for seed in range(40):
        result = qcmc.ground_state(RING, total_shots=20_000, subspace=subspace, seed=seed, **FIXED)
        data = qcmc.ground_state(RING, e0=result.e0, subspace=subspace, **FIXED).data
        truth = energy_result(data, result.filters[0], subspace).value
        scores.append((result.value - truth) / result.stderr)
        assert result.value > EXACT - 5 * result.stderr
    assert_standard_normal(scores)


def test_a_subspace_lowers_the_energy_when_the_shots_can_resolve_it():
    options = {
        "beta": 0.25,
        "tau": 1,
        "evolution": qcmc.Trotter(4),
        "total_shots": 10**6,
        "seed": 1,
    }
    plain, mixed = (qcmc.ground_state(RING, subspace=d, e0=-5.5, **options) for d in (1, 4))
    assert EXACT - 3 * mixed.stderr < mixed.value < plain.value - 3 * mixed.stderr


@pytest.mark.parametrize(
    "problem",
    [
        RING,
        qcmc.Problem(500 * qp.X(0) + 3 * qp.Z(0), [0]),
        qcmc.Problem(qp.Z(0) + 0.2 * qp.X(0), [2, 1]),
        qcmc.Problem(qp.Z(0), [1]),
    ],
    ids=["ring", "far", "faint", "eigenstate"],
)
def test_defaults_find_the_ground_state(problem):
    result = qcmc.ground_state(problem, total_shots=300_000, seed=4)
    exact = np.linalg.eigvalsh(dense.matrix_of(problem.terms))[0]
    assert abs(result.value - exact) < 3.5 * result.stderr < 0.2 * abs(exact)
    assert 0 < result.average_phase < 0.73


def test_imaginary_time_with_shots_is_the_true_value_within_its_error():
    betas, operators = [0, 0.2, 0.6], [[("XIII", 1)], [("ZZII", 1), ("IIII", 2)]]
    hamiltonian, start = dense.matrix_of(RING.terms), RING.start.vector()
    truth = [
        [dense.imaginary_time(hamiltonian, dense.matrix(o), start, b) for o in operators]
        for b in betas
    ]
    observables = [dense.operator(o) for o in operators]
    results = [
        qcmc.imaginary_time(RING, observables, betas, total_shots=50_000, seed=s) for s in range(30)
    ]
    scores = np.array([(result.value - truth) / result.stderr for result in results])
    for column in scores.reshape(30, -1).T[1:]:
        assert_standard_normal(column)


def test_every_shot_is_counted(monkeypatch):
    spent, measure = [], EngineBackend.measure

    def counting(self, plan, draws, *rest):
        spent.append(draws.shots.sum())
        return measure(self, plan, draws, *rest)

    monkeypatch.setattr(EngineBackend, "measure", counting)
    result = qcmc.ground_state(qcmc.Problem(500 * qp.X(0), [0]), beta=1, total_shots=54_321, seed=1)
    assert len(spent) > 3
    assert 54_000 < sum(spent) == result.total_shots <= 54_321


@pytest.mark.filterwarnings("ignore::pennylane_qcmc.QCMCWarning")
@pytest.mark.parametrize(
    "options", [{}, {"e0": -1.1}, {"estimator": "paper"}, {"protocol": "ancilla-free"}]
)
def test_a_budget_too_small_is_refused_with_the_least_that_would_do(options):
    h2 = qcmc.molecule(molecules.h2())
    with pytest.raises(ValueError, match="least that will do") as refusal:
        qcmc.ground_state(h2, total_shots=5, **options)
    least = int(re.search(r"(\d+)\.$", str(refusal.value))[1])
    assert qcmc.ground_state(h2, total_shots=least, seed=1, **options).total_shots <= least
    with pytest.raises(ValueError, match="least that will do"):
        qcmc.ground_state(h2, total_shots=least - 1, **options)


def test_a_denominator_lost_in_noise_gives_no_confident_number():
    with pytest.warns(qcmc.QCMCWarning, match="lost in noise.*Raise total_shots"):
        result = qcmc.ground_state(RING, e0=-12, total_shots=10_000, seed=1, **FIXED)
    assert result.stderr == np.inf
    assert result.converged is False


def test_a_seed_repeats_a_run_and_is_reported():
    first = qcmc.ground_state(RING, total_shots=50_000, **FIXED)
    again = qcmc.ground_state(RING, total_shots=50_000, seed=first.seed, **FIXED)
    other = qcmc.ground_state(RING, total_shots=50_000, seed=first.seed + 1, **FIXED)
    assert first.value == again.value != other.value


def test_states_that_do_not_all_fit_are_evolved_batch_by_batch():
    ring, options = qcmc.ising(10, 1.2), {**FIXED, "e0": -13.4, "subspace": 1}
    result = qcmc.ground_state(ring, total_shots=5000, memory_limit="3MB", seed=1, **options)
    assert abs(result.value - qcmc.ground_state(ring, **options).value) < 3 * result.stderr


@pytest.mark.parametrize("name", ["h2", "dimer"])
@pytest.mark.parametrize("device", [None, "lightning.qubit"])
def test_the_ancilla_free_protocol_agrees_with_the_ancilla(name, device):
    problem = qcmc.molecule(molecules.h2())
    if name == "dimer":
        problem = qcmc.hubbard(2, t=1, u=4).starting_from([1, 0, 0, 1])
    options = {"beta": 1, "e0": -1.0, "evolution": qcmc.Trotter(2, 1), "samples": 150, "seed": 3}
    options["ancilla_phase"] = "single"
    ancilla = qcmc.ground_state(problem, **options)
    free = qcmc.ground_state(problem, protocol="ancilla-free", device=device, **options)
    assert free.value == pytest.approx(ancilla.value, abs=1e-10)


def test_ancilla_free_shots_are_unbiased():
    h2 = qcmc.molecule(molecules.h2())
    options = {"beta": 1, "e0": -1.2, "evolution": qcmc.Trotter(2), "subspace": 1}
    truth = qcmc.ground_state(h2, **options).value
    results = [
        qcmc.ground_state(h2, protocol="ancilla-free", total_shots=20_000, seed=seed, **options)
        for seed in range(30)
    ]
    assert_standard_normal([(result.value - truth) / result.stderr for result in results])


def test_too_few_lor_steps_are_refused_with_the_number_needed():
    with pytest.raises(ValueError, match=r"Use about \d+ steps"):
        qcmc.ground_state(RING, beta=2, e0=-5.4, evolution=qcmc.LOR(5), samples=100)


def test_water_needs_at_most_100_square_hartree_shots():
    water = qcmc.molecule(molecules.water())
    options = {"beta": 3, "tau": 6, "e0": water.fci(), "evolution": qcmc.Trotter(4), "seed": 1}
    result = qcmc.ground_state(water, total_shots=500_000, **options)
    assert 10 < result.stderr**2 * result.total_shots < 100
    assert abs(result.value - water.fci()) < 3 * result.stderr


def test_a_budget_too_small_to_mitigate_is_refused_before_any_pilot():
    device = qp.device("default.mixed", wires=5)
    mitigation = qcmc.Mitigation(scale_factors=(1, 3), readout=True)
    with qp.Tracker(device) as tracker, pytest.raises(ValueError, match="Raise total_shots"):
        qcmc.ground_state(RING, device=device, mitigation=mitigation, total_shots=1000)
    assert not tracker.totals


@pytest.mark.parametrize("samples", [None, 400])
def test_a_tunnelling_pair_is_told_apart(samples):
    problem = qcmc.Problem(qp.Z(0) @ qp.Z(1) + 0.4 * qp.X(0) + 0.4 * qp.X(1), [0, 1])
    for seed in range(3):
        result = qcmc.ground_state(problem, total_shots=100_000, samples=samples, seed=seed)
        assert abs(result.value + 1.64**0.5) < 3 * result.stderr < 0.1


def test_what_was_given_is_not_vouched_for():
    problem = qcmc.Problem(qp.Z(0) @ qp.Z(1) + 0.7 * qp.X(0) + 0.3 * qp.Z(1), [0, 1])
    with pytest.warns(qcmc.QCMCWarning, match="above the start's own"):
        assert qcmc.ground_state(problem, e0=0.92, total_shots=1e5, seed=1).converged is False
    with pytest.warns(qcmc.QCMCWarning, match="Raise total_shots or beta"):
        assert not qcmc.ground_state(RING, tau=0.2, total_shots=1e4, seed=1).converged
    assert qcmc.ground_state(RING, total_shots=1e5, seed=1).converged


def test_sampled_data_hold_neighbouring_filters():
    data = qcmc.ground_state(RING, total_shots=1e5, seed=1).data
    assert data.ground_state(subspace=4).value == pytest.approx(EXACT, abs=0.08)
    first = qcmc.imaginary_time(RING, qp.X(0), 1, total_shots=1e5, seed=1)
    assert first.data.imaginary_time(0.9, e0=first.e0).value == pytest.approx(first.value, abs=0.1)
