"""The iterative solvers' intervals against exact diagonalisation."""

import json
import warnings

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from tests.reference.dense import PAULI, imaginary_time
from tests.reference.levels import levels, random_case

QUBIT = qcmc.Problem(qp.Z(0) + 0.5 * qp.X(0) + 5 * qp.I(0), state=[1])
QUBIT_ENERGY = 5 - 1.25**0.5


def case(seed, n_qubits=3, lean=1.0):
    """A problem, its ground energy, and lower bounds on its overlap and gap that are nearly met."""
    operator, dense, state = random_case(seed, n_qubits, lean)
    energies, weights = levels(dense, state)
    problem = qcmc.Problem(operator, state, wires=range(n_qubits))
    return problem, energies[0], 0.99 * weights[0], 0.99 * (energies[1] - energies[0])


def holds(result, energy):
    return all(low <= energy <= high for low, high in result.details["intervals"])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("gapped", "tol"), [(False, 1e-2), (True, 1e-4)])
def test_noiseless_intervals_nest_and_close_on_the_energy(seed, gapped, tol):
    problem, energy, overlap, gap = case(seed, lean=seed / 4)
    result = qcmc.iterative_ground_state(
        problem, tol=tol, overlap=overlap, gap=gap if gapped else None
    )
    lows, highs = np.array(result.details["intervals"]).T
    assert result.converged and result.stderr == 0 and holds(result, energy)
    assert (np.diff(lows) >= 0).all() and (np.diff(highs) <= 0).all()
    assert result.value - tol <= lows[-1] <= highs[-1] <= result.value + tol


def test_a_gap_saves_depth():
    general, gapped = (
        qcmc.iterative_ground_state(qcmc.ising(4, 1.2), tol=1e-3, overlap=0.5, gap=gap)
        for gap in (None, 3)
    )
    assert gapped.value == pytest.approx(general.value, abs=1e-3)
    assert gapped.evolution.steps < general.evolution.steps / 50


@pytest.mark.parametrize("options", [{}, {"total_shots": 3e5, "seed": 1}])
def test_a_faint_ground_state_below_a_strong_level(options):
    problem = qcmc.Problem(0.1 * qp.Z(0) + 2 * qp.Z(1), np.sqrt([0.1, 0.84, 0, 0.06]))
    result = qcmc.iterative_ground_state(problem, tol=0.05, overlap=0.05, **options)
    assert result.converged and holds(result, -2.1)


@pytest.mark.parametrize(
    "options",
    [
        {"evolution": qcmc.Exact()},
        {"evolution": qcmc.Trotter(order=1)},
        {"evolution": qcmc.LOR()},
        {"samples": 5e4},
        {"total_shots": 1e5},
        {"total_shots": 1e6, "samples": 2e4},
        {"total_shots": 1e6, "estimator": "paper"},
        {"total_shots": 1e5, "evolution": qcmc.LOR()},
        {"device": "default.qubit", "gap": 2},
    ],
    ids=str,
)
def test_every_way_to_run(options):
    tol = 0.2 if "evolution" in options and "total_shots" in options else 0.05
    problem = QUBIT.starting_from([0.6, -0.8])
    result = qcmc.iterative_ground_state(problem, tol=tol, overlap=0.7, seed=3, **options)
    rounds = json.loads(json.dumps(result.as_dict()))["rounds"]
    assert result.converged and holds(result, QUBIT_ENERGY)
    assert abs(result.value - QUBIT_ENERGY) <= tol
    assert sum(each["total_shots"] for each in rounds) == result.total_shots
    assert result.total_shots <= options.get("total_shots", 0)
    assert result.samples <= options.get("samples", np.inf)


def test_with_a_gap_shots_take_the_place_of_depth():
    few, many = (
        qcmc.iterative_ground_state(QUBIT, tol=0.01, overlap=0.8, gap=2, total_shots=shots, seed=1)
        for shots in (2e4, 1e8)
    )
    assert holds(few, QUBIT_ENERGY) and holds(many, QUBIT_ENERGY)
    assert many.beta < few.beta / 5
    assert few.total_shots < many.total_shots < 1e7


def count_misses(seeds, failure, gapped, tol):
    misses = 0
    for seed in seeds:
        problem, energy, overlap, gap = case(seed, 2)
        promise = {"overlap": overlap, "gap": gap if gapped else None, "failure": failure}
        with warnings.catch_warnings(action="ignore", category=qcmc.QCMCWarning):
            result = qcmc.iterative_ground_state(
                problem, tol=tol, total_shots=4e5, seed=seed, **promise
            )
        misses += not (result.converged and holds(result, energy))
    return misses


@pytest.mark.parametrize("gapped", [False, True])
def test_intervals_hold_under_shots(gapped):
    assert count_misses(range(20), 0.05, gapped, 0.1) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("gapped", [False, True])
def test_intervals_hold_as_often_as_promised(gapped):
    misses = count_misses(range(200), 0.05, gapped, 0.05)
    print(f"{misses} of 200 missed")
    assert misses <= 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": 1e-3, "total_shots": 3000, "seed": 1}, "budget is spent"),
        ({"tol": 1e-3, "evolution": qcmc.Trotter(20)}, "steps fixed"),
        (
            {"tol": 1e-3, "evolution": qcmc.Trotter(20), "total_shots": 1e5, "seed": 1},
            "steps fixed",
        ),
        ({"tol": 1e-6, "effort": 0.01}, "would take beta=.* hours. Raise tol"),
    ],
)
def test_out_of_reach_leaves_a_wider_interval_that_holds(options, message):
    problem, energy, overlap, _ = case(1)
    with pytest.warns(qcmc.QCMCWarning, match=message):
        result = qcmc.iterative_ground_state(problem, overlap=overlap / 1.5, **options)
    low, high = result.details["intervals"][-1]
    assert result.converged is False and holds(result, energy)
    assert options["tol"] < high - low < 1


def test_an_overlap_that_the_data_contradict():
    with pytest.warns(qcmc.QCMCWarning, match="contradict the overlap"):
        result = qcmc.iterative_ground_state(QUBIT.starting_from([0.8, -0.6]), tol=1e-2, overlap=1)
    assert result.converged is False
    assert result.details["intervals"][-1][0] <= QUBIT_ENERGY <= result.details["intervals"][-1][1]


@pytest.mark.parametrize("options", [{}, {"total_shots": 1e4, "seed": 1}])
def test_a_start_that_is_the_ground_state(options):
    problem = qcmc.Problem(qp.Z(0) + 2 * qp.Z(1), [1, 1])
    result = qcmc.iterative_ground_state(problem, tol=1e-3, overlap=1, **options)
    assert result.converged and result.value == pytest.approx(-3, abs=1e-3)


def test_a_run_file_resumes_and_a_larger_budget_goes_on(tmp_path):
    problem, energy, overlap, _ = case(1)
    call = {"tol": 0.02, "overlap": overlap, "seed": 1, "run_file": tmp_path / "run.qcmc"}
    with pytest.warns(qcmc.QCMCWarning, match="budget is spent"):
        short = qcmc.iterative_ground_state(problem, total_shots=1000, **call)
    longer = qcmc.iterative_ground_state(problem, total_shots=1e5, **call)
    done = short.details["intervals"]
    assert longer.details["intervals"][: len(done)] == done
    assert longer.converged and holds(longer, energy)


def test_rigorous_parameters_state_their_cost():
    schedule = qcmc.bounds.ground_state_recipe(1.5, tol=0.01, overlap=0.5)
    for budget in ({}, {"total_shots": 1e9}):
        with pytest.raises(ValueError, match=f"18 rounds.*total_shots={schedule.total_shots}"):
            qcmc.iterative_ground_state(QUBIT, tol=0.01, overlap=0.5, rigorous=True, **budget)
    with pytest.raises(ValueError, match="No budget can be so large"):
        qcmc.iterative_ground_state(QUBIT, tol=1e-3, overlap=0.5, rigorous=True)
    with pytest.raises(ValueError, match=r"hours on qcmc\.qubit"):
        qcmc.iterative_ground_state(QUBIT, tol=0.5, overlap=0.5, rigorous=True, total_shots=1e14)


def test_rigorous_parameters_run_where_they_are_affordable():
    promise = {"tol": 1.2, "overlap": 0.94, "failure": 0.9}
    (recipe,) = qcmc.bounds.ground_state_recipe(1.5, **promise).rounds
    result = qcmc.iterative_ground_state(QUBIT, rigorous=True, total_shots=1e7, seed=1, **promise)
    assert result.converged and holds(result, QUBIT_ENERGY)
    assert result.total_shots == recipe.total_shots
    assert result.evolution == qcmc.LOR(recipe.steps, max_time=recipe.max_time)
    dense = PAULI["Z"] + 0.5 * PAULI["X"]
    exact = 5 + imaginary_time(dense, dense, np.array([0, 1]), recipe.beta)
    assert abs(result.value - exact) < 4 * result.stderr < 0.2


@pytest.mark.slow
def test_rigorous_rounds_hand_on_their_energy():
    promise = {"tol": 0.9, "overlap": 0.94, "failure": 0.9}
    result = qcmc.iterative_ground_state(QUBIT, rigorous=True, total_shots=1e8, seed=1, **promise)
    first, second = qcmc.bounds.ground_state_recipe(1.5, **promise).rounds
    assert holds(result, QUBIT_ENERGY)
    assert result.e0 == pytest.approx(result.details["intervals"][0][0] + first.error + second.e0)


def test_rigorous_imaginary_time():
    call = {"tol": 0.9, "overlap": 0.94, "failure": 0.9, "total_shots": 1e7, "seed": 1}
    result = qcmc.iterative_imaginary_time(QUBIT, qp.Z(0), 0.05, rigorous=True, **call)
    exact = imaginary_time(PAULI["Z"] + 0.5 * PAULI["X"], PAULI["Z"], np.array([0, 1]), 0.05)
    assert result.kind == "imaginary_time"
    assert abs(result.value - exact) < 4 * result.stderr < 0.5


@pytest.mark.parametrize("options", [{}, {"total_shots": 3e5, "seed": 2}])
def test_imaginary_time_from_no_known_energy(options):
    operator, dense, state = random_case(4, 2)
    energies, weights = levels(dense, state)
    problem = qcmc.Problem(operator, state, wires=range(2))
    result = qcmc.iterative_imaginary_time(problem, qp.Z(0), 0.7, overlap=weights[0] / 2, **options)
    exact = imaginary_time(dense, np.kron(PAULI["Z"], PAULI["I"]), state, 0.7)
    assert result.converged and holds(result, energies[0])
    assert result.e0 < result.details["intervals"][-1][0]
    assert abs(result.value - exact) < 1e-3 + 4 * result.stderr < 0.1
    assert (
        0.9 * options.get("total_shots", 0) <= result.total_shots <= options.get("total_shots", 0)
    )


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"overlap": 0}, ValueError, "overlap"),
        ({"tol": -1}, ValueError, "tol must be above 0"),
        ({"gap": 0}, ValueError, "gap must be above 0"),
        ({"failure": 1}, ValueError, "failure"),
        ({"beta": 2}, TypeError, "no option 'beta'"),
        ({"evolution": qcmc.Trotter(1)}, ValueError, "at least 2"),
        ({"samples": 10}, ValueError, "a round needs"),
        ({"rigorous": True, "samples": 10}, ValueError, "Leave evolution and samples out"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        qcmc.iterative_ground_state(QUBIT, **{"tol": 0.1, "overlap": 0.5, **options})
