"""Observables in the lowest state, against the eigenvectors of dense matrices."""

import math

import numpy as np
import pennylane as qp
import pytest

import pennylane_qcmc as qcmc
from pennylane_qcmc.errors import QCMCWarning

OBSERVABLES = [qp.Z(0), qp.X(1) + 2 * qp.I(0), qp.Z(0) @ qp.Z(2)]


def ring(n, field):
    bonds = [-qp.Z(i) @ qp.Z((i + 1) % n) for i in range(n)]
    return qcmc.Problem(qp.sum(*bonds, *(-field * qp.X(i) for i in range(n))), [0] * n)


def exact(problem):
    matrices = [qp.matrix(o, wire_order=problem.wires) for o in (problem.hamiltonian, *OBSERVABLES)]
    state = np.linalg.eigh(matrices[0])[1][:, 0]
    return np.array([np.vdot(state, matrix @ state).real for matrix in matrices[1:]])


@pytest.mark.parametrize("field", [pytest.param(0.5, marks=pytest.mark.slow), 1.3])
def test_both_solvers_give_the_ground_states_values(field):
    problem = ring(4, field)
    result = qcmc.ground_state(problem, observables=OBSERVABLES)
    assert result.details["observables"] == pytest.approx(exact(problem), abs=1e-3)
    assert result.converged and not result.details["observables_stderr"].any()
    other = qcmc.imaginary_time(problem, OBSERVABLES, math.inf)
    assert other.value == pytest.approx(exact(problem), abs=1e-3) and other.converged


def test_with_shots_and_a_run_file(tmp_path):
    problem, options = ring(3, 2.0), {"total_shots": 2e4, "seed": 1, "run_file": tmp_path / "a"}
    result = qcmc.imaginary_time(problem, OBSERVABLES, math.inf, **options)
    assert (np.abs(result.value - exact(problem)) < 4 * result.stderr).all()
    assert result.stderr.max() < 0.1 and 19_000 < result.total_shots <= 20_000
    assert result.converged and result.systematic.shape == result.value.shape
    assert qcmc.analyze(tmp_path / "a").value == pytest.approx(result.value)
    assert (
        qcmc.imaginary_time(problem, OBSERVABLES, math.inf, **options).value == result.value
    ).all()


def test_beside_a_molecules_properties():
    pyscf = pytest.importorskip("pyscf")
    molecule = pyscf.M(atom="H 0 0 0; H 0 0 1.2", basis="sto-3g", verbose=0)
    occupation = (qp.I(0) - qp.Z(0)) / 2
    wanted = {"properties": ["rdm1", "spin_squared"], "observables": occupation}
    details = qcmc.ground_state(molecule, **wanted).details
    amplitude = pyscf.fci.FCI(molecule.RHF().run()).kernel()[1][0, 0]
    assert details["observables"] == pytest.approx(amplitude**2, abs=1e-3)
    assert details["rdm1"][0, 0] == pytest.approx(2 * amplitude**2, abs=2e-3)
    assert details["spin_squared"] == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_a_level_too_close_for_the_values_is_named():
    with pytest.warns(QCMCWarning, match="Another level lies only"):
        assert qcmc.ground_state(ring(8, 0.3), observables=[qp.Z(0)]).converged is None


def test_a_filter_cannot_be_given_for_it():
    with pytest.raises(ValueError, match="leave tau and e0 out"):
        qcmc.imaginary_time(ring(3, 1), qp.Z(0), math.inf, e0=-4)
