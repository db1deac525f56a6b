"""What the forecast chooses, against dense matrices and PySCF."""

import numpy as np
import pennylane as qp
import pytest
from pyscf import ci, mcscf, scf

import pennylane_qcmc as qcmc
from tests.reference import dense, molecules
from tests.reference.levels import levels

pytestmark = pytest.mark.filterwarnings("ignore::pennylane_qcmc.QCMCWarning")
SHOTS = {"total_shots": 1e6, "seed": 1}


def total_error(forecast):
    return np.hypot(forecast.bias, forecast.error)


def test_a_sampled_energy_takes_few_gates_unless_the_papers_filter_is_asked_for():
    ring = qcmc.ising(4, 1.2)
    exact = np.linalg.eigvalsh(dense.matrix_of(ring.terms))[0]
    few, paper = (qcmc.ground_state(ring, filter=f, **SHOTS) for f in (None, "lorentz-gaussian"))
    assert np.isnan(few.beta) and paper.beta > 0
    assert few.details["two_qubit_gates"] < paper.details["two_qubit_gates"] / 3
    assert abs(few.value - exact) < 3 * few.stderr < 3 * paper.stderr


def test_the_choice_is_nearly_the_best_that_fits():
    ring, options = qcmc.heisenberg(6, 1.0), {"max_gates": 130, "total_shots": 1e6}
    shapes = (3, 1), (6, 1), (3, 2), (4, 2)
    best = min(total_error(qcmc.plan(ring, evolution=qcmc.Pruned(*s), **options)) for s in shapes)
    forecast, result = qcmc.plan(ring, **options), qcmc.ground_state(ring, seed=1, **options)
    assert total_error(forecast) <= 1.3 * best and result.evolution == forecast.evolution
    exact = np.linalg.eigvalsh(dense.matrix_of(ring.terms))[0]
    assert abs(result.value - exact - forecast.bias) < 3 * result.stderr < 4.5 * forecast.error


@pytest.fixture(scope="module")
def from_cisd():
    mol = molecules.hydrogen_chain(4)
    state = ci.CISD(molecules.hartree_fock(mol)).run(verbose=0)
    return qcmc.molecule(mol, state=state), state.e_tot, molecules.fci_energy(mol)


def test_a_good_start_is_not_made_worse(from_cisd):
    problem, start, exact = from_cisd
    result = qcmc.ground_state(problem, max_gates=1000, total_shots=6e6, seed=1)
    assert result.start == problem.start.name
    assert exact - 3 * result.stderr < result.value < start


def test_a_start_beyond_the_limit_is_truncated_and_resumed(from_cisd, tmp_path):
    problem, start, exact = from_cisd
    options = {"max_gates": 60, "seed": 1, "run_file": tmp_path / "run.qcmc"}
    result = qcmc.ground_state(problem, total_shots=1e5, **options)
    assert result.start.endswith(f"determinants of {problem.start.name}")
    assert result.details["start_gates"] < result.details["two_qubit_gates"] <= 60
    assert result.details["start_energy"] > start + 1e-3
    assert abs(result.value - exact) < result.systematic + 3 * result.stderr < 0.03
    more = qcmc.ground_state(problem, total_shots=1e6, **options)
    assert more.start == result.start and more.stderr < result.stderr / 2


@pytest.mark.parametrize("limit", [60, 500])
def test_a_dipole_under_a_limit_owns_up_to_its_bias(limit):
    field = molecules.hartree_fock(molecules.mole("Li 0 0 0; H 0 0 2.6"))
    casci = mcscf.CASCI(field, 5, 2).run(verbose=0)
    exact = scf.hf.dip_moment(field.mol, casci.make_rdm1(), verbose=0)[2]
    result = qcmc.ground_state(casci, properties=["dipole"], max_gates=limit, **SHOTS)
    value, stderr, bias = (result.details[f"dipole{e}"][2] for e in ("", "_stderr", "_systematic"))
    assert abs(abs(value - exact) - bias) < 4 * stderr < 0.2
    assert result.details["two_qubit_gates"] <= limit and bool(result.converged) == (limit == 500)


def test_an_observable_takes_at_most_five_times_the_gates():
    ring = qcmc.ising(6, 1.5)
    state = np.linalg.eigh(dense.matrix_of(ring.terms))[1][:, 0]
    exact = dense.expectation(qp.matrix(qp.X(0), wire_order=ring.wires), state)
    result = qcmc.ground_state(ring, observables=qp.X(0), **SHOTS)
    assert result.details["two_qubit_gates"] <= 5 * qcmc.plan(ring, total_shots=1e6).two_qubit_gates
    assert abs(result.details["observables"] - exact) < 4 * result.details["observables_stderr"]
    assert result.converged


def test_two_levels_that_pass_as_one_spoil_an_observable_but_not_the_energy():
    bonds = [-qp.Z(i) @ qp.Z(i + 1) for i in range(5)]
    chain = qcmc.Problem(qp.sum(*bonds, *(-0.1 * qp.X(i) for i in range(6))), [0] * 6)
    result = qcmc.ground_state(chain, observables=qp.Z(0), **SHOTS)
    assert not result.converged and result.details["observables_systematic"] > 0.9
    exact = np.linalg.eigvalsh(dense.matrix_of(chain.terms))[0]
    assert abs(result.value - exact) < 4 * result.stderr < 0.01


@pytest.mark.parametrize("shots", [None, 4e6])
def test_a_close_level_is_not_skipped_under_a_limit(shots):
    ring = qp.spin.transverse_ising("chain", [6], coupling=1.0, h=1.0, boundary_condition=True)
    problem = qcmc.Problem(ring, lambda: [qp.RY(1.2, wire) for wire in range(6)])
    energies, weights = levels(dense.matrix_of(problem.terms), problem.start.vector())
    result = qcmc.excited_states(problem, 2, max_gates=300, total_shots=shots, seed=1)
    exact = energies[weights > 0.01][:2]
    assert (abs(result.value - exact) < 1e-3 + 4 * result.stderr).all()
    assert result.stderr.max() < (exact[1] - exact[0]) / 4


@pytest.mark.parametrize("shots", [None, 1e6])
def test_each_state_from_its_own_start_keeps_to_a_limit(shots):
    problem = qcmc.molecule(molecules.hydrogen_chain(4))
    deep = qcmc.excited_states(problem, 2, starts="auto")
    found = qcmc.excited_states(problem, 2, starts="auto", max_gates=300, total_shots=shots, seed=1)
    assert found.details["two_qubit_gates"] <= 300 and found.converged
    assert (abs(found.value - deep.value) < 1e-3 + 4 * found.stderr).all()
    assert found.stderr.max() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("length", [1.0, 1.4, 1.8, 2.2, 2.6, 3.0])
def test_nitrogen_breaks_its_bond_within_600_gates(length):
    mol = molecules.mole(f"N 0 0 0; N 0 0 {length}", basis="cc-pvdz")
    problem = qcmc.molecule(mol, active=(6, 6))
    result = qcmc.ground_state(problem, max_gates=600, total_shots=4e6, seed=1)
    assert abs(result.value - problem.fci()) < 5e-3 and result.details["two_qubit_gates"] <= 600
