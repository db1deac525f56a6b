import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest
from matplotlib.figure import Figure

import pennylane_qcmc as qcmc
from tests.reference import functions

RING = qcmc.ising(3, 1.2)
HOPPING = sum(qp.FermiC(a) * qp.FermiA(b) for a, b in ((0, 1), (1, 0), (1, 2), (2, 1)))
PAIR = qcmc.Problem(qp.Z(0) @ qp.Z(1) + 0.7 * qp.Y(0) + 0.4 * qp.X(1) + 2 * qp.I(0))
BOND = qp.Z(0) @ qp.Z(1)


def scores(result, values, states):
    """Return the misses of the values and of the functions of state, in standard errors."""
    found = [np.ravel((result.value - values) / (result.stderr + 1e-9))]
    found += [(result.details[k] - states[k]) / result.details[f"{k}_stderr"] for k in states]
    return np.concatenate(found)


@pytest.mark.parametrize(
    ("problem", "sector", "keep"),
    [
        (PAIR, None, lambda bits: True),
        (qcmc.heisenberg(4, 1.0), None, lambda bits: True),
        (qcmc.heisenberg(4, 1.0), True, lambda bits: sum(bits) == 2),
        (qcmc.hubbard(3, u=4), None, lambda bits: (sum(bits[:3]), sum(bits[3:])) == (2, 1)),
        (qcmc.hubbard(2, 1.0, blocks="paper"), False, lambda bits: True),
        (qcmc.Problem(BOND + 0.3 * qp.Z(0), [0, 1]), None, lambda bits: True),
        (qcmc.Problem(qp.spin.heisenberg("chain", [4]), [0, 1, 0, 1]), None, lambda bits: True),
        (qcmc.Problem(HOPPING, [0, 1, 0]), None, lambda bits: sum(bits) == 1),
        (qcmc.Problem(HOPPING), None, lambda bits: True),
    ],
)
def test_without_shots_the_trace_is_exact(problem, sector, keep):
    observables, temperatures = [BOND, problem.hamiltonian, qp.X(1) + 1], [0.3, 1, 20]
    found = qcmc.thermal(problem, observables, temperatures, sector=sector)
    values, states = functions.gibbs(problem, observables, temperatures, keep)
    assert found.converged and not found.stderr.any()
    assert found.value == pytest.approx(values, abs=1e-3)
    for name, exact in states.items():
        assert found.details[name] == pytest.approx(exact, abs=1e-3)


def test_shapes_are_those_of_imaginary_time():
    one = qcmc.thermal(PAIR, BOND, 1)
    assert {type(one.value), type(one.stderr), type(one.details["entropy_stderr"])} == {float}
    assert qcmc.thermal(PAIR, [BOND], 1).value.shape == (1,)
    assert qcmc.thermal(PAIR, BOND, [1, 2]).stderr.shape == (2,)
    assert one.as_dict()["temperature"] == 1 and "entropy" in repr(one)


@pytest.mark.parametrize("options", [{}, {"total_shots": 2e3}], ids=str)
def test_random_vectors_stand_in_for_many_states(options):
    ring = qcmc.ising(7, 1.2)
    found = qcmc.thermal(ring, ring.hamiltonian, [3], effort=0.005, tol=0.01, seed=3, **options)
    _, states = functions.state_functions(functions.ring_levels(7, 1.2), [3])
    assert 0 < found.stderr < 0.2 and np.abs(scores(found, states["energy"], states)).max() < 4


@pytest.mark.slow
def test_random_vectors_have_an_error_bar_that_covers_free_fermions():
    ring, temperatures = qcmc.ising(9, 1.2), [0.4, 2]
    found = qcmc.thermal(ring, ring.hamiltonian, temperatures, effort=0.02, tol=0.01, seed=3)
    _, states = functions.state_functions(functions.ring_levels(9, 1.2), temperatures)
    assert found.seed == 3 and found.converged and (found.stderr > 0).all()
    assert np.abs(scores(found, states["energy"], states)).max() < 4


@pytest.mark.slow
def test_error_bars_match_the_scatter():
    observables, temperatures = [BOND + qp.Y(0), PAIR.hamiltonian], [0.4, 2]
    exact = functions.gibbs(PAIR, observables, temperatures)
    runs = [
        qcmc.thermal(PAIR, observables, temperatures, total_shots=1e4, seed=s) for s in range(20)
    ]
    spread = np.sqrt(np.mean([scores(run, *exact) ** 2 for run in runs], axis=0))
    assert all(run.converged and run.total_shots <= 1e4 for run in runs)
    assert spread.min() > 0.55 and spread.max() < 1.5


@pytest.mark.parametrize(
    "options",
    [
        {"total_shots": 2e4, "evolution": qcmc.Exact()},
        {"total_shots": 2e4, "evolution": qcmc.Trotter(order=1), "grouping": "qubit-wise"},
        {"samples": 2000},
        {"error": 0.02},
    ],
)
def test_other_ways_to_sample(options):
    problem, observables = qcmc.hubbard(2, u=4), [qp.Z(0) @ qp.Z(2)]
    found = qcmc.thermal(problem, observables, [1], seed=1, **options)
    exact = functions.gibbs(problem, observables, [1], lambda b: b[0] + b[1] == b[2] + b[3] == 1)
    assert np.abs(scores(found, *exact)).max() < 4
    assert found.stderr.max() < options.get("error", 0.3)


def test_a_level_that_the_start_misses_is_found():
    hamiltonian = qp.Hermitian(np.diag([0.0, 1, 1, 1, 1, 1, 1, -2]), [0, 1, 2]) + 0.2 * qp.X(0)
    problem = qcmc.Problem(hamiltonian, [0, 0, 0])
    found = qcmc.thermal(problem, [qp.Z(1)], [0.5], total_shots=3e5, seed=1)
    assert found.converged
    assert np.abs(scores(found, *functions.gibbs(problem, [qp.Z(1)], [0.5]))).max() < 4


def test_a_temperature_beyond_the_budget_is_nan_and_the_advice_reaches_it():
    ring = qcmc.ising(6, 1.2)
    with pytest.warns(qcmc.QCMCWarning, match="reach down to a temperature of"):
        found = qcmc.thermal(ring, ring.hamiltonian, [0.3, 5], total_shots=2e3, seed=1)
    details, fields = found.details, found.as_dict()
    assert found.converged is False and list(details["temperature"]) == [0.3, 5]
    for name in ("value", "stderr", "systematic", "entropy", "entropy_systematic"):
        assert fields[name][0] is None and fields[name][1] is not None
    assert np.isnan(found.plot(Figure().add_subplot()).lines[0].get_ydata()).sum() == 1
    reached = details["reached_temperature"]
    _, states = functions.state_functions(functions.ring_levels(6, 1.2), reached)
    assert reached[0] > 0.5 and reached[1] == 5 and found.systematic[1] < found.stderr[1]
    assert np.abs((details["reached"] - states["energy"]) / details["reached_stderr"]).max() < 4
    with pytest.warns(qcmc.QCMCWarning):
        alone = qcmc.thermal(ring, ring.hamiltonian, 0.3, total_shots=2e3, seed=1)
    assert len(alone.notes) == 1 and "nan" not in str(alone)
    shots = float(re.search(r"to about (\S+)", " ".join(found.notes))[1])
    assert np.isfinite(qcmc.thermal(ring, ring.hamiltonian, 0.3, total_shots=shots, seed=1).value)


@pytest.mark.parametrize("options", [{}, {"total_shots": 1e4, "seed": 1}], ids=str)
def test_a_temperature_past_the_limit_costs_no_work(options):
    with pytest.warns(qcmc.QCMCWarning, match="below the limit of"):
        found = qcmc.thermal(RING, BOND, [1e-9, 2], **options)
    assert np.isnan(found.value[0]) and found.converged is False
    assert found.evolution == qcmc.thermal(RING, BOND, 2, **options).evolution


@pytest.mark.parametrize("options", [{}, {"total_shots": 1e5, "seed": 1}], ids=str)
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_other_units_change_nothing_beyond_the_errors(unit, options):
    found = qcmc.thermal(unit * PAIR.hamiltonian, BOND, [unit], **options)
    values, states = functions.gibbs(PAIR, [BOND], [1])
    assert found.converged and abs(found.value - values[0]) < 4 * found.stderr + 1e-3
    for name, exact in states.items():
        value, stderr = (found.details[name + end] for end in ("", "_stderr"))
        scale = unit if name.endswith("energy") else 1
        assert abs(value / scale - exact) < 4 * stderr / scale + 1e-2


@pytest.mark.filterwarnings("ignore::pennylane_qcmc.QCMCWarning")
@pytest.mark.parametrize("options", [{}, {"total_shots": 1e8, "seed": 1}], ids=str)
def test_every_number_owns_up_to_the_bias_of_a_limit_on_gates(options):
    found = qcmc.thermal(RING, [BOND], [1, 3], max_gates=150, **options)
    values, states = functions.gibbs(RING, [BOND], [1, 3])
    assert not found.converged and found.details["two_qubit_gates"] <= 150
    assert (np.abs(found.value - values) < found.systematic).all()
    for name, exact in states.items():
        miss, bias = np.abs(found.details[name] - exact), found.details[f"{name}_systematic"]
        assert (miss < bias).all() and bias.max() < 100 * miss.max()


def test_more_shots_lower_the_error_or_a_note_says_what_would():
    fewer, more = (qcmc.thermal(RING, BOND, 2, total_shots=n, seed=1) for n in (1e8, 1e12))
    assert more.stderr < fewer.stderr / 50 and not more.notes
    ring, options = qcmc.ising(7, 1.2), {"evolution": qcmc.Exact(), "effort": 0.005, "seed": 1}
    limited = qcmc.thermal(ring, ring.hamiltonian, 3, total_shots=1e10, **options)
    assert any("Raise effort" in note for note in limited.notes)


@pytest.mark.parametrize(
    "options", [{}, {"total_shots": 2e4, "samples": 80}, {"samples": 40}], ids=str
)
def test_another_device_agrees(options):
    problem, steps = qcmc.Problem(qp.Z("a") + 0.7 * qp.Y("a")), qcmc.Trotter(12)
    found = qcmc.thermal(
        problem, qp.Y("a"), [1], device="lightning.qubit", evolution=steps, seed=1, **options
    )
    (exact,), _ = functions.gibbs(problem, [qp.Y("a")], [1])
    assert abs(found.value - exact) < 4 * found.stderr + 2e-3
    assert found.stderr < 0.05


def test_run_files_resume_grow_and_merge(tmp_path):
    def run(name, **options):
        return qcmc.thermal(RING, [BOND], [2, 3], run_file=tmp_path / name, **options)

    first = run("a", total_shots=2e4, seed=1)
    for again in (run("a", total_shots=2e4), qcmc.analyze(tmp_path / "a")):
        assert again.as_dict() == first.as_dict()
    run("b", total_shots=2e4, seed=2)
    both, more = qcmc.analyze([tmp_path / "a", tmp_path / "b"]), run("a", total_shots=8e4)
    assert (both.total_shots, more.total_shots) == (4e4, 8e4)
    assert (more.stderr < both.stderr).all() and (both.stderr < first.stderr).all()
    assert run("exact").as_dict() == qcmc.analyze(tmp_path / "exact").as_dict()
    with pytest.raises(ValueError, match="beta does not apply"):
        qcmc.analyze(tmp_path / "a", beta=1)


def test_no_warmer_value_stands_in_when_a_file_of_format_2_is_read():
    with pytest.warns(qcmc.QCMCWarning):
        found = qcmc.analyze(Path(__file__).parents[1] / "data" / "version-2-too-cold.qcmc")
    assert np.isnan(found.value).tolist() == [True, False] and "NaN" in found.notes[0]


def test_an_executor_changes_nothing():
    with ThreadPoolExecutor(2) as executor:
        spread = qcmc.thermal(RING, BOND, 2, total_shots=1e4, seed=1, executor=executor)
    assert spread.value == qcmc.thermal(RING, BOND, 2, total_shots=1e4, seed=1).value


@pytest.mark.parametrize(
    ("temperature", "options", "message"),
    [
        (0, {}, "temperature must be"),
        ([1, -1], {}, "temperature must be"),
        ([], {}, "non-empty"),
        (1e-9, {}, "Use ground_state"),
        (1e-9, {"total_shots": 1e6}, "Use ground_state"),
        (1, {"sector": True}, "conserves the number"),
        (1, {"protocol": "ancilla-free"}, 'needs protocol="ancilla"'),
        (1, {"total_shots": 50}, "too small"),
        (1, {"beta": 1}, "no option 'beta'"),
    ],
)
def test_bad_input_is_refused(temperature, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qcmc.thermal(RING, BOND, temperature, **options)


@pytest.mark.slow
def test_the_ring_of_ten_to_a_hundredth_per_spin():
    ring, temperatures = qcmc.ising(10, 1.2), np.arange(2, 11)
    found = qcmc.thermal(ring, ring.hamiltonian, temperatures, total_shots=1e7, seed=1)
    _, states = functions.state_functions(functions.ring_levels(10, 1.2), temperatures)
    assert found.converged and found.stderr.max() < 0.03
    assert np.abs(scores(found, states["energy"], states)).max() < 4


@pytest.mark.parametrize("seed", range(8))
def test_no_seed_confines_a_trace_to_one_symmetry(seed):
    pair = 0.2 * qp.X(0) @ qp.X(1) + 0.23 * qp.Y(0) @ qp.Y(1) - 0.03 * qp.Z(0) @ qp.Z(1)
    levels = np.linalg.eigvalsh(qp.matrix(pair))
    exact = np.average(levels, weights=np.exp(-levels / 0.13))
    assert qcmc.thermal(pair, pair, 0.13, seed=seed).value == pytest.approx(exact, abs=2e-4)


@pytest.mark.filterwarnings("ignore::pennylane_qcmc.QCMCWarning")
def test_the_bias_of_too_few_steps_follows_the_units():
    found = []
    for unit in (1, 1000):
        problem = qcmc.Problem(unit * RING.hamiltonian)
        details = qcmc.thermal(problem, BOND, unit, max_gates=40).details
        exact = functions.gibbs(problem, [BOND], [unit])[1]["free_energy"][0]
        assert abs(details["free_energy"] - exact) < details["free_energy_systematic"]
        found.append(details["free_energy_systematic"] / unit)
    assert found[1] == pytest.approx(found[0], rel=0.1)
