"""The start that ``ground_state`` takes for a molecule, and what it says of one that is given."""

import warnings

import pytest
from pyscf import mcscf
from pyscf.tools import fcidump

import pennylane_qcmc as qcmc
from tests.reference.molecules import h2, hartree_fock, lih, mole, n2
from tests.reference.spectra import states

SQUARE = mole("H .6 .6 0; H -.6 .6 0; H .6 -.6 0; H -.6 -.6 0", symmetry=True)


@pytest.mark.parametrize("options", [{}, {"total_shots": 2e5, "seed": 1}])
def test_a_lower_sector_than_the_mean_fields(tmp_path, options):
    fcidump.from_scf(hartree_fock(SQUARE), tmp_path / "FCIDUMP")
    result = qcmc.ground_state(qcmc.read(tmp_path / "FCIDUMP"), **options)
    assert result.value == pytest.approx(-1.967550, abs=1e-3 + 4 * result.stderr)
    assert result.stderr < 0.01 and "other determinants too" in " ".join(result.notes)


def test_a_radical_whose_mean_field_has_the_wrong_symmetry():
    radical = mole("C 0 0 0; N 0 0 2.2", basis="cc-pvdz", spin=1)
    result = qcmc.ground_state(qcmc.molecule(radical, active=(7, 6)))
    assert result.converged and result.value == pytest.approx(-91.938558, abs=1e-3)


def test_a_singlet_stays_one_and_names_the_lower_triplet():
    problem = qcmc.molecule(mole("N 0 0 0; H 0 0 1.04"), frozen_core=True)
    result = qcmc.ground_state(problem)
    assert result.value == pytest.approx(states(problem)[0][0], abs=1e-3)
    assert problem.fci() < result.value - 0.05 and "multiplicity=3" in result.notes[-1]


def test_a_poor_start_is_named_before_any_shot(tmp_path):
    poor = qcmc.molecule(lih(), active=(2, 2), state="0011")
    stopping = warnings.catch_warnings(action="error", category=qcmc.QCMCWarning)
    with stopping, pytest.raises(qcmc.QCMCWarning, match="mean-field determinant has"):
        qcmc.ground_state(poor, total_shots=1e5, run_file=tmp_path / "run.qcmc")
    assert not (tmp_path / "run.qcmc").exists()


def test_a_start_of_another_symmetry_is_taken_as_meant():
    singlet = qcmc.molecule(h2(), state={((0,), (1,)): 1, ((1,), (0,)): 1})
    result = qcmc.ground_state(singlet, total_shots=1e5, seed=1)
    assert result.value == pytest.approx(states(singlet)[0][1], abs=1e-3 + 4 * result.stderr)
    assert "mean-field" not in " ".join(result.notes)


def test_a_fall_to_a_state_of_another_kind_is_caught():
    mc = mcscf.CASCI(hartree_fock(n2(1.1, symmetry=True)), 6, 6).set(wfnsym="E2gx")
    mc.fix_spin_(ss=0)
    with pytest.warns(qcmc.QCMCWarning) as caught:
        result = qcmc.ground_state(mc, evolution=qcmc.Trotter(1), subspace=8, beta=4.0)
    assert result.value < mc.kernel()[0] - 0.01 and result.converged is False
    assert any("has leaked in" in str(each.message) for each in caught)
