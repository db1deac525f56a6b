"""Few gates and optimised filters, against FCI and dense matrices."""

import re

import numpy as np
import pennylane as qp
import pytest
from pyscf import mcscf

import pennylane_qcmc as qcmc
from tests.reference import dense, molecules
from tests.reference.hardware import run_elsewhere
from tests.reference.levels import levels, random_case

quiet = pytest.mark.filterwarnings("ignore::pennylane_qcmc.QCMCWarning")


@pytest.fixture(scope="module")
def h4():
    mol = molecules.hydrogen_chain(4)
    return qcmc.molecule(mol), molecules.fci_energy(mol)


def reached(problem, least=1e-12):
    energies, weights = levels(dense.matrix_of(problem.terms), problem.start.vector())
    return energies[weights > least]


def assert_honest(result, exact, tol=1e-3):
    if result.converged:
        assert np.all(np.abs(result.value - exact) <= tol + 4 * result.stderr)


@pytest.mark.parametrize(
    ("mol", "limit"),
    [
        (molecules.hydrogen_chain(4), 100),
        (molecules.lih(), 110),
        pytest.param(molecules.beh2(), 200, marks=pytest.mark.slow),
        pytest.param(molecules.water(), 400, marks=pytest.mark.slow),
    ],
)
@quiet
def test_chemical_accuracy_within_a_limit(mol, limit):
    result = qcmc.ground_state(mol, max_gates=limit)
    error = result.value - molecules.fci_energy(mol)
    assert 0 < error < 1.6e-3
    assert result.details["two_qubit_gates"] <= limit
    assert error / 2 < result.systematic < 2 * error


def test_the_filter_alone_takes_the_gates_that_tol_needs(h4):
    problem, exact = h4
    loose, tight = (qcmc.ground_state(problem, filter="optimised", tol=t) for t in (5e-3, 1e-4))
    assert loose.converged
    assert tight.converged
    assert 0 < tight.value - exact < 1e-4 < loose.value - exact < 5e-3
    assert loose.details["two_qubit_gates"] < tight.details["two_qubit_gates"]


def test_a_tight_limit_says_what_it_costs(h4):
    problem, exact = h4
    with pytest.warns(qcmc.QCMCWarning, match="limit of 40 gates"):
        result = qcmc.ground_state(problem, max_gates=40)
    assert result.converged is False
    assert result.systematic == pytest.approx(result.value - exact, rel=0.1)


@quiet
def test_the_least_limit_that_is_named_works(h4):
    with pytest.raises(ValueError, match="too few") as refusal:
        qcmc.ground_state(h4[0], max_gates=2)
    least = int(re.search(r"will do is (\d+)", str(refusal.value))[1])
    assert qcmc.ground_state(h4[0], max_gates=least).details["two_qubit_gates"] == least
    with pytest.raises(ValueError, match="too few"):
        qcmc.ground_state(h4[0], max_gates=least - 1)


def test_a_vast_limit_is_no_burden(h4):
    result = qcmc.ground_state(h4[0], max_gates=10**9)
    assert result.converged
    assert 0 < result.value - h4[1] < 2e-4


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shots", [None, 1e5])
@quiet
def test_any_hamiltonian_gives_an_upper_bound_and_an_honest_verdict(seed, shots):
    hamiltonian, matrix, state = random_case(seed)
    problem = qcmc.Problem(hamiltonian, state if seed % 2 else [0, 1, 0])
    result = qcmc.ground_state(problem, max_gates=60 + 60 * seed, total_shots=shots, seed=seed)
    assert result.value > np.linalg.eigvalsh(matrix)[0] - 1e-9 - 4 * result.stderr
    assert result.details["two_qubit_gates"] <= 60 + 60 * seed
    assert_honest(result, reached(problem)[0])


@quiet
def test_a_pilot_finds_the_weights_where_there_is_no_model():
    ring = qcmc.heisenberg(6, 1.0)
    result = qcmc.ground_state(ring, max_gates=300, total_shots=1e6, seed=1)
    assert result.stderr < 0.02
    assert abs(result.value - reached(ring)[0]) < 4 * result.stderr


@pytest.mark.parametrize("shots", [None, 1e6])
@quiet
def test_a_singlet_does_not_leak_into_the_triplet_below(shots):
    singlet = qcmc.molecule(molecules.water(), active=(6, 5), irrep="B1", multiplicity=1)
    result = qcmc.ground_state(singlet, max_gates=700, total_shots=shots, seed=3)
    assert -1e-3 - 4 * result.stderr < result.value - singlet.fci() < 0.01 + 4 * result.stderr


def test_a_sampled_run_sees_no_noiseless_round_and_resumes(h4, tmp_path, monkeypatch):
    from pennylane_qcmc.backends.runner import Runner

    plans, run = [], Runner.run
    monkeypatch.setattr(Runner, "run", lambda self, plan: plans.append(plan) or run(self, plan))
    options = {"max_gates": 150, "total_shots": 2e5, "seed": 2, "run_file": tmp_path / "run"}
    result = qcmc.ground_state(h4[0], **options)
    assert all(plan.total_shots for plan in plans)
    assert abs(result.value - h4[1]) < 4 * result.stderr < 0.02
    for again in (qcmc.ground_state(h4[0], **options), qcmc.analyze(tmp_path / "run")):
        assert again.value == pytest.approx(result.value, abs=1e-12)
        assert again.details["two_qubit_gates"] == result.details["two_qubit_gates"]


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (qcmc.ising(4, 1.2), {"filter": "optimised"}),
        (qcmc.hubbard(4, 1.0), {"max_gates": 400}),
        (qcmc.ising(4, 1.2), {"max_gates": 300, "total_shots": 1e6, "seed": 0}),
    ],
)
@quiet
def test_excited_levels(problem, options):
    result = qcmc.excited_states(problem, 2, **options)
    assert np.all(np.abs(result.value - reached(problem, 0.01)[:2]) < 5e-3 + 4 * result.stderr)
    assert result.stderr.max() < 0.1


def test_lightning_gives_the_engines_number(h4):
    options = {"evolution": qcmc.Pruned(4, 1), "tol": 0.1}
    ours = qcmc.ground_state(h4[0], **options)
    theirs = qcmc.ground_state(h4[0], device="lightning.qubit", **options)
    assert theirs.value == pytest.approx(ours.value, abs=1e-8)


@pytest.mark.slow
def test_exported_circuits_keep_the_limit_and_give_the_energy(tmp_path):
    mol = molecules.h2(1.2)
    options = {"max_gates": 30, "total_shots": 1e6, "seed": 0, "device": qcmc.QasmFolder(tmp_path)}
    result = None
    while result is None:
        try:
            result = qcmc.ground_state(mol, **options)
        except qcmc.CountsPending:
            for manifest in tmp_path.rglob("manifest.json"):
                if not (manifest.parent / "counts.json").exists():
                    run_elsewhere(manifest.parent)
    counts = [path.read_text().count("\ncx ") for path in tmp_path.rglob("*.qasm")]
    assert max(counts) == result.details["two_qubit_gates"] <= 30
    assert abs(result.value - molecules.fci_energy(mol)) < 4 * result.stderr < 0.04


@pytest.mark.slow
def test_casscf_within_a_limit():
    mean_field = molecules.hartree_fock(molecules.lih())
    ours = mcscf.CASSCF(mean_field, 2, 2)
    ours.fcisolver = qcmc.PySCFSolver(max_gates=100)
    assert ours.kernel()[0] == pytest.approx(mcscf.CASSCF(mean_field, 2, 2).kernel()[0], abs=1e-6)
    assert ours.fcisolver.result.details["two_qubit_gates"] <= 100


@quiet
def test_imaginary_time_keeps_the_whole_hamiltonian():
    ring, observable = qcmc.ising(4, 1.2), qp.Z(0) @ qp.Z(1)
    with pytest.raises(ValueError, match="whole Hamiltonian"):
        qcmc.imaginary_time(ring, observable, 1.0, evolution=qcmc.Pruned())
    result = qcmc.imaginary_time(ring, observable, 1.0, max_gates=200)
    assert isinstance(result.evolution, qcmc.Trotter)
    assert 150 < result.details["two_qubit_gates"] <= 200


def test_beta_selects_the_lorentz_gaussian(h4):
    result = qcmc.ground_state(h4[0], max_gates=500, beta=2)
    assert result.beta == 2
    assert result.details["two_qubit_gates"] <= 500
    assert 0 < result.value - h4[1] < 1e-3
    with pytest.raises(ValueError, match="Lorentz-Gaussian"):
        qcmc.ground_state(h4[0], filter="optimised", beta=2)


@pytest.mark.parametrize("unit", [1, 0.0039])
def test_a_level_that_lies_on_its_classical_bound_is_reached_to_any_tol(unit):
    start = np.array([0.47, 0.74, 0.26, 0.41])
    problem = qcmc.Problem(-unit * qp.Z(0) @ qp.Z(1), start / np.linalg.norm(start))
    result = qcmc.ground_state(problem, max_gates=100, tol=1e-9 * unit)
    assert result.converged and result.value == pytest.approx(-unit, rel=1e-9)
