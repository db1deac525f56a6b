"""PySCF's states as starts, against the energies that PySCF gives them."""

import numpy as np
import pytest
from pyscf import cc, ci, fci, mcscf, mp, scf

from pennylane_qcmc.chemistry.molecule import Molecule, molecule
from pennylane_qcmc.problems.means import mean_range
from tests.reference import molecules as known
from tests.reference.molecules import hartree_fock

RADICAL = known.hydrogen_chain(5, 1.2)


def energy(problem):
    return mean_range(problem.terms, problem.start)[0]


def broken(mol):
    """The UHF solution with alternate spins on a chain of hydrogen atoms."""
    return scf.UHF(mol).run(np.array([np.diag((np.arange(mol.nao) + s) % 2) for s in (1.0, 0.0)]))


@pytest.mark.parametrize(
    ("mol", "solve"),
    [
        (known.lih(), lambda mol: ci.CISD(hartree_fock(mol)).run()),
        (known.lih(), lambda mol: ci.CISD(hartree_fock(mol), frozen=[0, 4]).run()),
        (known.lih(), lambda mol: cc.CCSD(hartree_fock(mol), frozen=1).run(conv_tol=1e-10)),
        (known.lih(), lambda mol: mcscf.CASSCF(hartree_fock(mol), 2, 2).run()),
        (known.hydrogen_chain(4, 2.0), broken),
        (known.hydrogen_chain(6, 2.0), broken),
        (RADICAL, lambda mol: scf.UHF(mol).run()),
        (RADICAL, lambda mol: ci.UCISD(scf.UHF(mol).run()).run()),
        (RADICAL, lambda mol: mcscf.CASCI(hartree_fock(mol), 3, 3).run()),
        (RADICAL, lambda mol: mcscf.UCASCI(scf.UHF(mol).run(), 3, 3).run()),
    ],
)
def test_a_state_keeps_its_energy_in_any_orbitals(mol, solve):
    state = solve(mol)
    for system in (mol, getattr(state, "_scf", state)):
        assert energy(molecule(system, state=state)) == pytest.approx(state.e_tot, abs=1e-6)


@pytest.mark.parametrize("mol", [known.hydrogen_chain(4, 1.5), RADICAL])
def test_ccsd_is_taken_to_double_excitations(mol):
    # The CCSD energy is the projection of H on the reference, which meets no higher excitation.
    cluster = cc.CCSD(hartree_fock(mol)).run(conv_tol=1e-10)
    problem = molecule(mol, state=cluster)
    state, reference = problem.start.vector(), problem.starting_from("hartree-fock").start.vector()
    projected = reference @ (problem.terms.matrix() @ state) / (reference @ state)
    assert projected.real == pytest.approx(cluster.e_tot, abs=1e-6)
    assert "CCSD" in repr(problem)


def test_a_selected_ci_alone_and_within_a_casci():
    field = hartree_fock(known.hydrogen_chain(6))
    cas = mcscf.CASCI(field, 6, 6)
    cas.fcisolver = fci.SCI(field.mol).set(select_cutoff=0.05, ci_coeff_cutoff=0.05)
    assert cas.kernel()[0] > known.fci_energy(field.mol) + 1e-4
    for system, state in ((field.mol, cas), (cas, cas.ci)):
        assert energy(molecule(system, state=state)) == pytest.approx(cas.e_tot, abs=1e-6)


def test_a_state_is_cut_down_to_the_active_space():
    field = hartree_fock(known.water())
    problem = molecule(known.water(), active=[1, 3, 5, 6], state=ci.CISD(field).run())
    assert problem.fci() < energy(problem) < problem.fci() + 0.05 * (field.e_tot - problem.fci())


def test_the_work_follows_the_determinants_and_not_the_qubits():
    state = ci.CISD(hartree_fock(known.h2(basis="aug-cc-pvdz"))).run()
    bits, amplitudes = molecule(state.mol, state=state).start.rows()
    assert bits.shape[1] == 36 and np.abs(amplitudes).max() == pytest.approx(abs(state.ci[0]))


@pytest.mark.parametrize(
    ("state", "error", "message"),
    [
        (lambda: cc.CCSD(hartree_fock(known.lih())), ValueError, "holds no solution"),
        (lambda: hartree_fock(known.lih(1.7)), ValueError, "another geometry"),
        (lambda: hartree_fock(known.lih(basis="sto-6g")), ValueError, "another basis"),
        (lambda: hartree_fock(known.h2()), ValueError, "other atoms"),
        (lambda: hartree_fock(known.lih(spin=2)), ValueError, "3 up and 1 down"),
        (lambda: ci.CISD(hartree_fock(known.lih())).run(nroots=2), ValueError, "several roots"),
        (lambda: fci.FCI(hartree_fock(known.lih())).run(), ValueError, "signs"),
        (lambda: mp.MP2(hartree_fock(known.lih())).run(), TypeError, "CISD, CCSD.*got RMP2"),
    ],
)
def test_a_state_that_does_not_fit_is_refused_with_what_differs(state, error, message):
    with pytest.raises(error, match=message):
        molecule(known.lih(), state=state())


@pytest.mark.parametrize("mol", [known.hydrogen_chain(4), known.hydrogen_chain(3)])
def test_an_ffsim_circuit_keeps_its_state_in_any_gates(mol):
    ffsim, qiskit = pytest.importorskip("ffsim"), pytest.importorskip("qiskit")
    field, n = hartree_fock(mol), mol.nao
    ansatz = ffsim.random.random_ucj_op_spin_balanced(n, n_reps=1, seed=1)
    circuit = qiskit.QuantumCircuit(2 * n)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(n, mol.nelec), circuit.qubits)
    circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(ansatz), circuit.qubits)
    vector = ffsim.apply_unitary(ffsim.hartree_fock_state(n, mol.nelec), ansatz, n, mol.nelec)
    hamiltonian = ffsim.linear_operator(
        ffsim.MolecularData.from_scf(field).hamiltonian, n, mol.nelec
    )
    for state in (
        circuit,
        qiskit.transpile(circuit, basis_gates=["u", "cx"], optimization_level=0),
    ):
        problem = molecule(field, state=state)
        assert energy(problem) == pytest.approx(np.vdot(vector, hamiltonian @ vector).real)
        assert abs(problem.start.overlap(molecule(field, state=vector).start)) == pytest.approx(1)
    with pytest.raises(ValueError, match="one set of orbitals"):
        molecule(mol, state=circuit)


def test_bare_integrals_cannot_place_the_orbitals_of_a_state():
    with pytest.raises(ValueError, match="bare integrals"):
        Molecule.from_integrals(molecule(known.h2()).integrals, hartree_fock(known.h2()))
