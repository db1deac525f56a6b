import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from tests.reference import functions

GRID = {"times": [0, 0.5, 3], "frequencies": [0.4, -1, 5]}
RING, DIMER = qcmc.ising(4, 1.2), qcmc.hubbard(2, u=4)
SPIN = qcmc.Problem(-qp.Z("a") + 0.4 * qp.Y("a") + qp.I("a"), [0])
CASES = [
    (RING, qp.Z(0), qp.Z(1)),
    (DIMER, qp.FermiC(0), qp.FermiC(1)),
    (SPIN, qp.X("a") + 0.5j * qp.Y("a") + 0.3, qp.Z("a")),
]


@pytest.mark.parametrize("options", [{}, {"total_shots": 1e6, "seed": 1}], ids=str)
@pytest.mark.parametrize(("problem", "a", "b"), CASES)
def test_diagonal_and_off_diagonal_values_are_the_dense_ones(problem, a, b, options):
    found = qcmc.green(problem, a, [a, b], **GRID, **options)
    exact = np.array([functions.green(problem, a, each, **GRID) for each in (a, b)])
    assert found.converged and np.abs(exact).max(axis=1).min() > 0.1
    assert (np.abs(found.value - exact) < 4 * found.stderr + 2e-3).all()
    assert found.stderr.max() < 0.1 and found.systematic.shape == exact.shape


def test_a_level_below_the_ground_state_makes_the_value_grow():
    """Without a chemical potential, taking an electron away lowers this dimer's energy."""
    found = qcmc.green(DIMER, qp.FermiA(0), times=[0, 2, 5])
    exact = functions.green(DIMER, qp.FermiA(0), times=[0, 2, 5]).real
    assert found.converged and exact[2] > 2 * exact[0]
    assert found.value == pytest.approx(exact, rel=3e-3)


def test_error_bars_match_the_scatter():
    exact = functions.green(RING, qp.Z(0), **GRID)
    runs = [qcmc.green(RING, qp.Z(0), **GRID, total_shots=2e5, seed=seed) for seed in range(8)]
    scores = np.abs([(run.value - exact) / run.stderr for run in runs])
    assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.35 and scores.max() < 4


def test_two_close_levels_of_different_symmetry_do_not_pass_as_one():
    ferromagnet = qp.spin.transverse_ising("chain", [6], coupling=1.0, h=0.1)
    with pytest.warns(qcmc.QCMCWarning, match="too close to part"):
        found = qcmc.green(qcmc.Problem(ferromagnet, [0] * 6), qp.Z(0), qp.I(0), times=0)
    assert found.converged is None and found.systematic >= abs(found.value)
    assert qcmc.green(RING, qp.Z(0), qp.I(0), times=0).converged


def test_a_time_at_which_nothing_is_left():
    found = qcmc.green(RING, qp.Z(0), times=1e6, total_shots=1e5, seed=1)
    assert found.value == 0 and found.converged


@pytest.mark.filterwarnings("ignore::pennylane_qcmc.QCMCWarning")
@pytest.mark.parametrize("options", [{}, {"total_shots": 1e5, "seed": 1}], ids=str)
def test_the_least_limit_that_is_named_will_do(options):
    chain = qcmc.heisenberg(4, 1.0)
    with pytest.raises(ValueError, match="too few") as refused:
        qcmc.green(chain, qp.X(0), times=1, max_gates=10, **options)
    least = int(str(refused.value).split()[-1].rstrip("."))
    found = qcmc.green(chain, qp.X(0), times=1, max_gates=least, **options)
    assert found.details["two_qubit_gates"] <= least


def test_shapes_and_types():
    assert type(qcmc.green(SPIN, qp.X("a"), times=1).value) is float
    assert type(qcmc.green(SPIN, qp.X("a"), frequencies=1).value) is complex
    listed = qcmc.green(SPIN, [qp.X("a")], frequencies=[1, 2])
    assert listed.value.shape == (1, 2) and np.shape(listed.as_dict()["value"]) == (1, 2, 2)


def test_a_molecule_prints_its_units():
    gto = pytest.importorskip("pyscf.gto")
    hydrogen = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0)
    lines = str(qcmc.green(hydrogen, qp.FermiA(0), frequencies=1)).splitlines()
    assert lines[0].endswith(" 1/Ha")
    assert any(line.startswith("ground     -1.1372") and " Ha;" in line for line in lines)


def test_the_plan_is_the_run_and_an_error_is_reached():
    forecast = qcmc.plan(RING, a=qp.Z(0), **GRID, error=0.01)
    found = qcmc.green(RING, qp.Z(0), **GRID, error=0.01, seed=1)
    assert found.converged and found.stderr.max() <= 0.01
    assert 0.25 < found.total_shots / forecast.total_shots < 4
    assert 0.5 < found.details["two_qubit_gates"] / forecast.two_qubit_gates < 2


def test_run_files_resume_and_grow(tmp_path):
    def run(name, **options):
        return qcmc.green(*CASES[0], **GRID, run_file=tmp_path / name, **options)

    first = run("a", total_shots=2e5, seed=1)
    for again in (run("a", total_shots=2e5), qcmc.analyze(tmp_path / "a")):
        assert again.as_dict() == first.as_dict()
    more = run("a", total_shots=2e6)
    assert more.total_shots == 2e6 and (more.stderr < first.stderr / 2).all()
    assert run("exact").as_dict() == qcmc.analyze(tmp_path / "exact").as_dict()
    run("b", total_shots=2e5, seed=2)
    with pytest.raises(ValueError, match="do not merge"):
        qcmc.analyze([tmp_path / "a", tmp_path / "b"])
    with pytest.raises(ValueError, match="width does not apply"):
        qcmc.analyze(tmp_path / "a", width=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs times, frequencies or both"),
        ({"times": [-1]}, "times must be"),
        ({"frequencies": [1, 0]}, "must not be 0"),
        ({"times": 1, "b": [qp.Z(0)] * 3}, "equally long"),
        ({"times": 1, "b": [qp.Z(0), 0 * qp.Z(0)]}, r"b\[1\] is zero"),
        ({"times": 1, "evolution": qcmc.LOR()}, "LOR"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        qcmc.green(RING, [qp.Z(0), qp.Z(1)], **arguments)


def test_a_faint_ground_state_is_not_taken_for_the_next_level():
    """The ground energy converges here, but the pilots put the filter on the heavier level."""
    rng = np.random.default_rng(0)
    levels = np.array([-3.05, -2.41, -1.2, 0.3, 1, 2, 3, 4.5])
    states = np.linalg.qr(rng.normal(size=(8, 8)))[0]
    start = states @ np.sqrt([0.03, 0.14, 0.01, 0.12, 0.2, 0.2, 0.2, 0.1])
    problem = qcmc.Problem(qp.pauli_decompose((states * levels) @ states.T), start)
    with pytest.warns(qcmc.QCMCWarning, match="do not tell the ground state from a level"):
        found = qcmc.green(problem, qp.X(0), frequencies=[3], total_shots=1e6, seed=0)
    assert found.converged is False


def test_a_magnon_gets_its_steps_though_the_polarised_start_needs_none():
    hops = qp.spin.heisenberg("chain", [5], coupling=[1.0, 1.0, 0.3])
    problem = qcmc.Problem(hops + 2.5 * qp.sum(*map(qp.Z, range(5))), [1] * 5)
    energies, options = np.linspace(0, 8, 9), {"total_shots": 1e6, "seed": 1}
    found = qcmc.spectrum(problem, qp.X(0), energies=energies, width=0.5, **options)
    exact = functions.spectrum(problem, qp.X(0), energies, 0.5)
    assert found.converged and exact.max() > 0.1
    assert (np.abs(found.value - exact) < 4 * found.stderr + 1e-3).all()
    found = qcmc.green(problem, qp.X(0), **GRID, **options)
    exact = functions.green(problem, qp.X(0), **GRID)
    assert found.converged and (np.abs(found.value - exact) < 4 * found.stderr + 1e-3).all()


def test_low_levels_that_a_noisy_pilot_barely_shows_are_kept():
    fields = [-0.323, -0.077, -1.197, -0.116, 0.069]
    hamiltonian = qp.dot(fields, list(map(qp.X, range(5))))
    states = np.linalg.eigh(qp.matrix(hamiltonian))[1]
    problem = qcmc.Problem(hamiltonian, 0.8 * states[:, 0] + 0.6 * states[:, 28])
    staggered = qp.dot(0.2 * (-1) ** np.arange(5), list(map(qp.Z, range(5))))
    exact = functions.green(problem, staggered, frequencies=[1.07])
    for seed in range(3):
        found = qcmc.green(problem, staggered, frequencies=[1.07], total_shots=1e5, seed=seed)
        assert np.abs(found.value - exact) < 3 * found.stderr


def test_levels_too_close_to_part_give_a_warning_and_no_refusal():
    ordered = qcmc.Problem(qp.spin.transverse_ising("chain", [3], coupling=1, h=0.05), [0] * 3)
    with pytest.warns(qcmc.QCMCWarning, match="do not tell the ground state from a level"):
        found = qcmc.green(ordered, qp.X(0), times=[0, 1], total_shots=1e5, seed=1)
    assert found.converged is False


@pytest.mark.filterwarnings("ignore::pennylane_qcmc.QCMCWarning")
def test_too_few_steps_bias_even_the_time_zero():
    pairs = [(0.25, qp.X, qp.X), (0.25, qp.Y, qp.Y), (0.25, qp.Z, qp.Z), (0.2, qp.X, qp.Y)]
    bonds = [c * a(q) @ b((q + 1) % 4) for q in range(4) for c, a, b in pairs]
    problem, times = qcmc.Problem(qp.sum(*bonds, 0.2 * qp.X(0)), "0101"), [0, 0.5, 6]
    result = qcmc.green(problem, qp.Z(0), times=times, max_gates=300, total_shots=5e5, seed=1)
    missed = np.abs(result.value - functions.green(problem, qp.Z(0), times=times))
    assert missed[0] > 4 * result.stderr[0]
    assert (missed < 4 * result.stderr + result.systematic).all(), (missed, result.systematic)


@pytest.mark.parametrize("state", [None, "hartree-fock"])
@pytest.mark.parametrize("options", [{}, {"total_shots": 1e6, "seed": 1}], ids=str)
def test_a_singlet_above_a_triplet_is_ionised_to_the_true_levels(state, options, tmp_path):
    gto, path = pytest.importorskip("pyscf.gto"), tmp_path / "run"
    field = gto.M(atom="Li 0 0 0; H 0 0 3.5", verbose=0).RHF().run()
    problem = qcmc.molecule(field, active=(2, 2), state=state)
    matrix, kept = problem.terms.matrix().toarray(), [0b1100, 0b1001, 0b0110, 0b0011]
    levels, vectors = np.linalg.eigh(matrix[np.ix_(kept, kept)])
    assert abs(vectors[0, 0]) < 1e-8  # The triplet is the lowest.
    ket = functions.matrix(qp.FermiA(0), problem)[:, kept] @ vectors[:, 1]
    energies, states = np.linalg.eigh(matrix)
    exact = np.abs(states.conj().T @ ket) ** 2 @ np.exp(-3 * np.maximum(energies - levels[1], 0))
    result = qcmc.green(problem, qp.FermiA(0), times=3, run_file=path, **options)
    assert abs(result.value - exact) < 1e-3 + 4 * result.stderr < 0.04
    assert qcmc.analyze(path).value == result.value


def test_shots_go_with_exact_evolution():
    result = qcmc.green(RING, qp.Z(0), times=1, evolution=qcmc.Exact(), total_shots=2e5, seed=1)
    assert abs(result.value - functions.green(RING, qp.Z(0), times=[1])[0]) < 4 * result.stderr
