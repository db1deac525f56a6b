"""Molecules through the solver at its defaults, against PySCF's FCI."""

import numpy as np
import pytest
from pyscf import mcscf

import pennylane_qcmc as qcmc
from tests.reference.molecules import (
    beh2,
    fci_energy,
    fci_state,
    h2,
    h3_cation,
    hartree_fock,
    hydrogen_chain,
    lih,
    mole,
    n2,
    water,
)

MOLECULES = {
    "H2": h2(),
    "LiH": lih(),
    "BeH2": beh2(),
    "water": water(),
    "stretched water": water(2),
    "N2": n2(),
    "H6": hydrogen_chain(6, 1.5),
    "OH radical": mole("O 0 0 0; H 0 0 0.97", spin=1),
    "CH2 triplet": mole("C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42", spin=2),
    "OH-": mole("O 0 0 0; H 0 0 0.97", charge=-1),
}


@pytest.mark.parametrize("name", MOLECULES)
def test_defaults_reach_chemical_accuracy(name):
    problem = qcmc.molecule(MOLECULES[name])
    result, exact = qcmc.ground_state(problem), fci_energy(MOLECULES[name])
    assert result.converged is True
    assert -1e-7 < result.value - exact < 1e-3 < problem.hartree_fock - exact


def test_a_gate_limit_spends_a_few_gates_on_the_start():
    problem = qcmc.molecule(hydrogen_chain(6))
    with pytest.warns(qcmc.QCMCWarning, match="1,500 gates"):
        result = qcmc.ground_state(problem, max_gates=1500)
    assert 0 < result.details["start_gates"] < 50 < result.details["two_qubit_gates"] <= 1500
    assert 0 < result.value - problem.fci() < 1.6e-3 < result.details["start_energy"] - result.value


def test_a_start_that_needs_no_filter_is_left_alone_under_a_gate_limit():
    mol = hydrogen_chain(4, 2.0)
    problem = qcmc.molecule(hartree_fock(mol), state=fci_state(mol)[1])
    result = qcmc.ground_state(problem, max_gates=600, total_shots=1e6, seed=1)
    assert result.converged and abs(result.value - problem.fci()) < 4 * result.stderr < 5e-3


def test_a_slow_drift_is_not_convergence():
    problem = qcmc.molecule(hydrogen_chain(6, 2.5))
    with pytest.warns(qcmc.QCMCWarning, match="has not settled"):
        result = qcmc.ground_state(problem, effort=1e-5)
    assert result.converged is False and result.value > problem.fci() + 1e-3


@pytest.mark.parametrize(
    ("mol", "energy", "spin_squared"),
    [
        (h2(), -1.137284, 0),
        (h2(unit="bohr"), -0.896446, 0),
        (hydrogen_chain(3), -1.568352, 0.75),
        (h2(spin=2), -0.530773, 2),
        (h3_cation(), -1.274275, 0),
    ],
)
def test_units_spin_and_charge_are_kept(mol, energy, spin_squared):
    result = qcmc.ground_state(mol, tol=1e-7, properties=["spin_squared", "rdm1s"])
    assert result.value == pytest.approx(energy, abs=1e-6)
    assert result.details["spin_squared"] == pytest.approx(spin_squared, abs=1e-5)
    assert np.trace(result.details["rdm1s"], axis1=1, axis2=2) == pytest.approx(mol.nelec)


def test_active_spaces_of_lithium_hydride():
    optimised = mcscf.CASSCF(hartree_fock(lih()), 2, 2).run()
    for problem, energy in (
        (qcmc.molecule(lih(), active=(2, 2)), -7.862129),
        (qcmc.molecule(lih(), active=(2, 5)), -7.882097),
        (optimised, -7.881045),
    ):
        assert qcmc.ground_state(problem, tol=1e-7).value == pytest.approx(energy, abs=1e-6)
    with pytest.raises(ValueError, match="impossible"):
        qcmc.molecule(lih(), active=(3, 2))


def test_two_hubbard_sites():
    result = qcmc.ground_state(qcmc.hubbard(2, t=1, u=4), tol=1e-7)
    assert result.value == pytest.approx(-0.828427, abs=1e-6)


def test_the_fci_vector_needs_no_filter():
    mol = hydrogen_chain(4)
    problem = qcmc.molecule(hartree_fock(mol), state=fci_state(mol)[1])
    assert qcmc.ground_state(problem, beta=0).value == pytest.approx(-2.166387, abs=1e-6)


def test_a_singlet_start_keeps_its_spin_above_a_triplet():
    problem = qcmc.molecule(mole("C 0 0 0"))
    result = qcmc.ground_state(problem, properties=["spin_squared"])
    assert result.value > problem.fci() + 0.05 and abs(result.details["spin_squared"]) < 1e-3


def test_the_energy_for_comparison_is_the_lowest_of_any_symmetry():
    mol = mole("C 0 0 0; C 0 0 1.243", symmetry="D2h")
    exact = mcscf.CASCI(hartree_fock(mol), 8, 8).run(wfnsym="Ag").e_tot
    problem = qcmc.molecule(mol, frozen_core=True)
    assert problem.fci() == pytest.approx(exact, abs=1e-7)
    assert qcmc.ground_state(problem).value == pytest.approx(exact, abs=1e-3)
