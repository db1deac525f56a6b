import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from tests.reference import functions

ENERGIES = np.linspace(-6, 8, 57)
RING, DIMER = qcmc.ising(4, 1.2), qcmc.hubbard(2, u=4)
SPIN = qcmc.Problem(-qp.Z("a") + 0.4 * qp.Y("a") + qp.I("a"), [0])
CASES = [
    (RING, None),
    (RING, qp.Z(0)),
    (DIMER, qp.FermiC(1)),
    (DIMER, qp.FermiA(2)),
    (SPIN, qp.X("a") + 0.5j * qp.Y("a") + 0.3),
]


@pytest.mark.parametrize(("problem", "operator"), CASES)
def test_without_shots_it_is_the_dense_answer(problem, operator):
    found = qcmc.spectrum(problem, operator, energies=ENERGIES, width=0.3)
    exact = functions.spectrum(problem, operator, ENERGIES, 0.3)
    assert found.converged and exact.max() > 0.2 and not found.stderr.any()
    assert found.value == pytest.approx(exact, abs=1e-3)


def test_the_greens_function_of_free_fermions():
    hopping = -(np.eye(3, k=1) + np.eye(3, k=-1)) + np.diag([0.3, -0.2, 0.5])
    levels, modes = np.linalg.eigh(hopping)
    hamiltonian = sum(h * qp.FermiC(i) * qp.FermiA(j) for (i, j), h in np.ndenumerate(hopping) if h)
    problem, weights = qcmc.Problem(hamiltonian, [0, 1, 0]), modes[1] ** 2
    particle, hole = (
        qcmc.spectrum(problem, ladder(1), energies=sign * ENERGIES, width=0.3)
        for ladder, sign in ((qp.FermiC, 1), (qp.FermiA, -1))
    )
    exact = functions.broadened(levels, weights, ENERGIES, 0.3)
    assert particle.value + hole.value == pytest.approx(exact, abs=2e-3)
    assert hole.details["ground_energy"] == pytest.approx(levels[0], abs=1e-5)


@pytest.mark.parametrize(
    ("problem", "operator"), [CASES[0], pytest.param(*CASES[4], marks=pytest.mark.slow)]
)
def test_the_band_matches_the_scatter(problem, operator):
    exact = functions.spectrum(problem, operator, ENERGIES, 0.4)
    options = {"energies": ENERGIES, "width": 0.4, "total_shots": 4e4}
    runs = [qcmc.spectrum(problem, operator, seed=seed, **options) for seed in range(8)]
    scores = np.array([(run.value - exact) / run.stderr for run in runs])
    assert all(run.converged and run.total_shots <= 4e4 for run in runs)
    assert 0.7 < np.sqrt(np.mean(scores**2)) < 1.25 and np.abs(scores).max() < 4.5
    assert runs[0].stderr.max() < exact.max() / 6


def test_an_operator_that_annihilates_the_state_and_energies_far_away():
    empty = qcmc.Problem(qp.FermiC(0) * qp.FermiA(0), [0])
    assert qcmc.spectrum(empty, qp.FermiA(0), energies=0, width=0.2).value == pytest.approx(0)
    far = qcmc.spectrum(RING, energies=[-1e9, 1e9], width=0.2)
    assert far.value == pytest.approx([0, 0], abs=1e-4)


def test_another_simulator_agrees():
    options = {"energies": [0, 2.15, 4], "width": 0.7}
    found = qcmc.spectrum(*CASES[4], device="lightning.qubit", evolution=qcmc.Exact(), **options)
    assert found.value == pytest.approx(functions.spectrum(*CASES[4], **options), abs=1e-3)


def modes(n):
    """Return S^z_q for each wave number of a ring."""
    phases = np.exp(2j * np.pi * np.outer(range(n), range(n)) / n) / np.sqrt(n)
    return [qp.dot(row, [qp.Z(site) for site in range(n)]) for row in phases]


@pytest.mark.parametrize("options", [{}, {"total_shots": 1e6, "seed": 1}], ids=str)
def test_a_list_of_operators_gives_a_row_each_from_one_ground_state(options):
    found = qcmc.spectrum(RING, modes(4), energies=ENERGIES, width=0.4, **options)
    exact = np.array([functions.spectrum(RING, each, ENERGIES, 0.4) for each in modes(4)])
    assert found.converged and found.systematic.shape == exact.shape == (4, 57)
    assert (np.abs(found.value - exact) < 4 * found.stderr + 1e-3).all()
    assert found.stderr.max() < exact.max() / 30 and found.total_shots <= 1e6


@pytest.mark.parametrize("options", [{}, {"total_shots": 1e6, "seed": 1}], ids=str)
@pytest.mark.parametrize("operator", [None, qp.X(0)])
def test_other_units_scale_the_spectrum(operator, options):
    def run(unit):
        field = -qp.Z(0) @ qp.Z(1) - 0.5 * qp.X(0) - 0.5 * qp.X(1) - 0.3 * qp.Z(0)
        problem, energies = qcmc.Problem(unit * field, [0, 0]), unit * ENERGIES / 2
        found = qcmc.spectrum(problem, operator, energies=energies, width=0.15 * unit, **options)
        return found, functions.spectrum(problem, operator, energies, 0.15 * unit)

    (plain, exact), (scaled, _) = run(1), run(1e6)
    assert scaled.converged and scaled.evolution == plain.evolution
    assert (np.abs(1e6 * scaled.value - exact) < 4e6 * scaled.stderr + 3e-3).all()


@pytest.mark.parametrize("operator", [None, qp.Z(0)])
def test_the_memory_does_not_grow_with_the_shots(operator):
    options = {"total_shots": 1e15, "memory_limit": "500MB", "seed": 1}
    found = qcmc.spectrum(RING, operator, energies=ENERGIES, width=0.4, **options)
    exact = functions.spectrum(RING, operator, ENERGIES, 0.4)
    assert found.stderr.max() < 1e-6 and (np.abs(found.value - exact) < 5 * found.stderr).all()


@pytest.mark.filterwarnings("ignore::pennylane_qcmc.QCMCWarning")
@pytest.mark.parametrize("options", [{}, {"total_shots": 1e6, "seed": 1}], ids=str)
def test_a_limit_on_gates_is_kept_and_its_bias_is_owned_up_to(options):
    exact, misses = functions.spectrum(RING, qp.Z(0), ENERGIES, 0.4), []
    for limit in (400, 2000):
        found = qcmc.spectrum(
            RING, qp.Z(0), energies=ENERGIES, width=0.4, max_gates=limit, **options
        )
        misses.append(np.abs(found.value - exact))
        assert limit / 4 < found.details["two_qubit_gates"] <= limit
        assert (misses[-1] < 4 * found.stderr + found.systematic).all()
    assert misses[1].max() < misses[0].max() / 3


@pytest.mark.parametrize("options", [{}, {"total_shots": 1e6, "seed": 1}], ids=str)
@pytest.mark.parametrize("operator", [None, qp.Z(0)])
def test_a_run_file_is_broadened_again_within_what_it_holds(tmp_path, operator, options):
    path = tmp_path / "run"
    qcmc.spectrum(RING, operator, energies=ENERGIES, width=0.4, run_file=path, **options)
    for width in (0.3, 1.5):
        found = qcmc.analyze(path, width=width)
        miss = np.abs(found.value - functions.spectrum(RING, operator, ENERGIES, width))
        assert found.details["width"] == width and found.stderr.max() < 0.02
        assert (miss < 4 * found.stderr + 2 * found.systematic + 1e-5).all()
    with pytest.raises(ValueError, match=r"hold widths from 0\.3 to"):
        qcmc.analyze(path, width=0.1)


def test_a_run_file_resumes_and_grows(tmp_path):
    def run(shots):
        options = {"total_shots": shots, "seed": 1, "run_file": tmp_path / "run"}
        return qcmc.spectrum(*CASES[4], energies=ENERGIES, width=0.4, **options)

    first = run(4e4)
    assert run(4e4).as_dict() == first.as_dict()
    stored = qcmc.analyze(tmp_path / "run")
    assert np.array_equal([stored.value, stored.stderr], [first.value, first.stderr])
    more = run(2e5)
    assert more.total_shots == 2e5 and more.e0 == first.e0
    assert np.median(more.stderr / first.stderr) < 0.6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"width": 0}, "width must be"),
        ({"width": 1e-5}, "Raise the width"),
        ({"energies": [np.nan]}, "energies must be"),
        ({"operator": qp.Z(9)}, "wire 9"),
        ({"operator": 0 * qp.Z(0)}, "is zero"),
        ({"operator": [[qp.Z(0)]]}, "flat list"),
        ({"operator": qp.Z(0), "max_gates": 20}, "The least that will do is"),
        ({"operator": qp.Z(0), "device": "default.mixed"}, "give total_shots"),
        ({"operator": qp.Z(0), "total_shots": 500}, "too small"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qcmc.spectrum(RING, **{"energies": [0], "width": 0.5} | arguments)


@pytest.mark.parametrize("energy", [-1e3, 1e3])
def test_a_ground_energy_that_noise_put_outside_the_spectrum_still_gives_levels(energy):
    from pennylane_qcmc.estimation.onset import measured_levels

    data = qcmc.spectrum(RING, energies=ENERGIES, width=0.5, total_shots=1e4, seed=1).data
    found = measured_levels(data, energy)
    assert abs(found.energies[0]) < 20 and np.isfinite(found.weights).all()
