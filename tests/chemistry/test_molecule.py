"""Molecules against PySCF's energies and OpenFermion's own mapping of whole Hamiltonians."""

import pickle
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import fci, gto, mcscf, qmmm, scf

from pennylane_qcmc.chemistry.ci_vectors import ci_vector, occupations_of
from pennylane_qcmc.chemistry.integrals import Integrals
from pennylane_qcmc.chemistry.molecule import Molecule, molecule
from pennylane_qcmc.circuits.counting import preparation_gates
from pennylane_qcmc.errors import QCMCWarning, TooLargeError
from pennylane_qcmc.problems.symmetry import blocks_conserve
from tests.reference import molecules as known
from tests.reference.molecules import hartree_fock


def mean(problem):
    state = problem.start.vector()
    return np.vdot(state, problem.terms.matrix() @ state).real


def reachable(problem):
    """The basis states with the start's electrons that the terms' flips connect it to."""
    states = problem.start.sparse()[0]
    for flip in np.unique(problem.terms.masks()[0]):
        if states[0] ^ flip not in states:
            states = np.concatenate([states, states ^ flip])
    n = problem.integrals.n_orbitals
    counts = np.bitwise_count(states[:, None] & [int("10" * n, 2), int("01" * n, 2)])
    return np.unique(states[(counts == problem.integrals.electrons).all(axis=1)])


def lowest(problem):
    sector = reachable(problem)
    return np.linalg.eigvalsh(problem.terms.matrix()[sector][:, sector].toarray())[0]


def random_integrals(seed, n, electrons):
    rng = np.random.default_rng(seed)
    one, factors = rng.normal(size=(n, n)), rng.normal(size=(5, n, n))
    factors += factors.swapaxes(1, 2)
    return Integrals(one + one.T, np.einsum("kpq,krs->pqrs", factors, factors), 0.3, electrons)


def test_water():
    water = molecule(known.water())
    assert repr(water) == "<H2O: 14 qubits, 1085 terms, from Hartree-Fock>"
    assert (water.unit, round(water.terms.one_norm, 3)) == ("Ha", 71.996)
    assert water.hartree_fock == pytest.approx(-74.9631198616, abs=1e-9)
    assert water.fci() == pytest.approx(-75.0127593131, abs=1e-9)
    assert lowest(water) == pytest.approx(-75.0127593131, abs=1e-9)
    assert len(reachable(water)) == len(reachable(molecule(hartree_fock(known.water())))) == 133
    assert known.same(pickle.loads(pickle.dumps(water)), water.invariants)


def test_symmetry_shrinks_nitrogen():
    assert len(reachable(molecule(known.n2()))) == 1824


@settings(derandomize=True, deadline=None, max_examples=8)
@given(st.integers(0, 1000), st.integers(1, 4))
def test_terms_equal_openfermions(seed, n):
    import openfermion

    integrals = random_integrals(seed, n, (1, 0))
    one, two = openfermion.chem.molecular_data.spinorb_from_spatial(
        integrals.one_body, integrals.two_body.transpose(0, 2, 3, 1)
    )
    whole = openfermion.jordan_wigner(openfermion.InteractionOperator(0.3, one, two / 2))
    expected = openfermion.get_sparse_operator(whole, 2 * n)
    assert abs(Molecule.from_integrals(integrals).terms.matrix() - expected).max() < 1e-9


def test_integrals_near_the_noise_leave_number_conserving_blocks():
    clean, noise = molecule(known.hydrogen_chain(4)).integrals, random_integrals(0, 4, (2, 2))
    for size in (1e-12, 1e-10, 1e-9):
        noisy = Integrals(clean.one_body, clean.two_body + size * noise.two_body, 0, (2, 2))
        problem = Molecule.from_integrals(noisy)
        assert (len(problem.terms) == 184) == (size == 1e-12)
        assert blocks_conserve(problem.split(), np.tile(np.eye(2), 4) / 2)
        rows, columns = problem.terms.matrix().nonzero()
        for spin in (0b10101010, 0b01010101):
            assert (np.bitwise_count(rows & spin) == np.bitwise_count(columns & spin)).all()


@pytest.mark.parametrize(
    ("mol", "energy"),
    [
        (known.h2(), -1.137284),
        (known.h2(unit="bohr"), -0.896446),
        (known.h2(spin=2), -0.530773),
        (known.hydrogen_chain(3), -1.568352),
        (known.hydrogen_chain(3, spin=-1), -1.568352),
        (known.hydrogen_chain(3, symmetry=True), -1.568352),
        (known.h3_cation(), -1.274275),
        (known.hydrogen_chain(1), -0.466582),
    ],
)
@pytest.mark.parametrize("method", [None, scf.RHF, scf.UHF])
def test_charges_spins_and_kinds_of_scf(mol, energy, method):
    problem = molecule(method(mol) if method else mol)
    assert problem.integrals.electrons == mol.nelec
    assert lowest(problem) == pytest.approx(energy, abs=1e-6)
    assert problem.fci() == pytest.approx(energy, abs=1e-6)
    assert mean(problem) == pytest.approx(problem.hartree_fock)
    assert problem.hartree_fock == pytest.approx((method or scf.RHF)(mol).kernel(), abs=1e-7)


def test_active_spaces():
    field = hartree_fock(known.lih())
    for problem, energy in (
        (molecule(known.lih(), active=(2, 2)), -7.862129),
        (molecule(field, frozen_core=1), -7.882097),
        (molecule(scf.UHF(known.lih()), active=(2, 5)), -7.882097),
        (molecule(mcscf.CASCI(field, 5, 2)), -7.882097),
        (molecule(mcscf.CASCI(scf.RHF(known.lih()), 2, 2)), -7.862129),
        (molecule(mcscf.CASSCF(field, 2, 2).run()), -7.881045),
    ):
        assert lowest(problem) == pytest.approx(energy, abs=1e-6)
    assert molecule(known.water(), frozen_core=True).integrals.electrons == (4, 4)


def test_casci_brings_its_choice_of_orbitals_and_symmetry():
    cas = mcscf.CASCI(hartree_fock(known.water(symmetry=True)), 4, 4)
    cas.mo_coeff = cas.sort_mo([7, 3, 6, 5])
    problem = molecule(cas)
    np.testing.assert_array_equal(problem.orbitals.active[0], cas.mo_coeff[:, 3:7])
    assert problem.hartree_fock == pytest.approx(cas._scf.e_tot)
    assert lowest(problem) == pytest.approx(cas.kernel()[0], abs=1e-8)
    cas.fcisolver.wfnsym, cas.ci = "B1", None
    assert lowest(molecule(cas)) == pytest.approx(cas.kernel()[0], abs=1e-8)
    assert cas.e_tot > lowest(problem) + 0.1


def test_a_stretched_bond_keeps_its_closed_shell():
    assert molecule(mcscf.CASCI(hartree_fock(known.h2(3.0)), 2, 2)).start.bits == (1, 1, 0, 0)


@pytest.mark.parametrize(
    "mol",
    [
        known.water(2.7),
        known.water(3.5),
        known.lih(6.0),
        known.mole("H 0 0 0; H 1 0 0; H 1 1 0; H 0 1 0"),
    ],
)
def test_the_start_holds_most_of_the_ground_state_where_the_scf_misses_it(mol):
    for system in (mol, scf.RHF(mol)):
        whole = molecule(system)
        problem = whole.candidates()[0].problem
        bits, amplitudes = problem.start.rows()
        space = problem.integrals
        order, matrix = fci.direct_spin1.pspace(
            space.one_body, space.two_body, mol.nao, mol.nelec, np=500
        )
        levels, vectors = np.linalg.eigh(matrix)
        weights = np.abs(ci_vector(occupations_of(bits), amplitudes).ravel()[order] @ vectors) ** 2
        assert weights[levels < levels[0] + 1e-4].sum() > 0.85
        is_named = repr(whole).endswith(f"from {problem.start.name}>")
        assert is_named and preparation_gates(problem.start) < 100


@pytest.mark.parametrize(
    ("atom", "basis", "active", "energy"),
    [
        ("F 0 0 0; F 0 0 2.6", "cc-pvdz", (10, 6), -198.72249),
        ("F 0 0 0; H 0 0 3.5", "6-31g", (6, 4), None),
    ],
)
def test_a_stretched_bond_keeps_the_active_space_of_pyscf(atom, basis, active, energy):
    mol = known.mole(atom, basis=basis)
    if energy is None:
        # The usual iterations do not converge here, so follow the bond from a shorter length.
        field = scf.RHF(known.mole("F 0 0 0; H 0 0 2.6", basis=basis)).run()
        for length in (2.9, 3.2, 3.5):
            longer = known.mole(f"F 0 0 0; H 0 0 {length}", basis=basis)
            field = (
                scf.RHF(longer).run(field.make_rdm1(), level_shift=1).newton().run(level_shift=0)
            )
        energy = mcscf.CASCI(field, *active[::-1]).fix_spin_(ss=0).kernel(ci0=np.eye(16)[0])[0]
    assert molecule(mol, active=active, multiplicity=1).fci() == pytest.approx(energy, abs=1e-5)


def in_a_field(field):
    hcore = field.get_hcore() + 0.02 * field.mol.intor("int1e_r")[1]
    field.get_hcore = lambda *_: hcore
    return field


@pytest.mark.parametrize(
    "dress",
    [
        lambda field: field.sfx2c1e(),
        lambda field: qmmm.mm_charge(field, [[1.0, 2.0, 1.5]], [0.8]),
        in_a_field,
    ],
)
@pytest.mark.parametrize(("method", "cas"), [(scf.RHF, mcscf.CASCI), (scf.UHF, mcscf.UCASCI)])
def test_whatever_an_scf_carries_is_kept(dress, method, cas):
    solved = dress(method(known.water())).run(conv_tol=1e-11)
    exact = cas(solved, 4, 4).kernel()[0]
    assert abs(exact - molecule(known.water(), active=(4, 4)).fci()) > 1e-6
    for system in (solved, dress(method(known.water()))):
        assert molecule(system, active=(4, 4)).fci() == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("spin", [0, 2])
def test_a_solvent_is_frozen_at_the_density_of_the_scf(spin):
    mol = known.lih(spin=spin)
    solved, unsolved = scf.RHF(mol).PCM().run(conv_tol=1e-11), scf.RHF(mol).PCM()
    potential, density = solved.with_solvent.v, solved.make_rdm1()
    frozen = mcscf.CASCI(solved.undo_solvent(), 4, 2)
    frozen.get_hcore = lambda *_: solved.get_hcore() + potential
    exact = frozen.kernel()[0] + solved.with_solvent.e - (potential * density).sum()
    for system in (solved, unsolved):
        problem = molecule(system, active=(2, 4))
        assert problem.hartree_fock == pytest.approx(solved.e_tot, abs=1e-8)
        assert problem.fci() == pytest.approx(exact, abs=1e-7)
    assert unsolved.with_solvent.v is None and abs(solved.with_solvent.e) > 1e-4
    with pytest.raises(ValueError, match="solvent model"):
        molecule(mcscf.CASCI(solved, 4, 2).PCM())


def test_a_nearly_dependent_basis_loses_orbitals():
    problem = molecule(known.h2(0.002, basis="6-31g"))
    assert mean(problem) == pytest.approx(scf.RHF(problem.orbitals.mol).kernel())


def test_effective_core_potential():
    mol = known.mole("Na 0 0 0; H 0 0 1.9", basis="lanl2dz", ecp="lanl2dz")
    problem = molecule(mol, active=(2, 3), frozen_core=True)
    assert problem.hartree_fock == pytest.approx(hartree_fock(mol).e_tot, abs=1e-8)
    assert molecule(mol, active=(2, 2)).fci() == pytest.approx(
        mcscf.CASCI(hartree_fock(mol), 2, 2).kernel()[0], abs=1e-7
    )


def test_a_nearly_symmetric_geometry_keeps_its_energy():
    mol = known.mole("O 0 0 0; H 0 0.757 0.586; H 0 -0.757002 0.586")
    assert molecule(mol).fci() == pytest.approx(known.fci_energy(mol), abs=1e-9)


@pytest.mark.parametrize(
    "mol", [known.hydrogen_chain(4), known.hydrogen_chain(5), known.h3_cation()]
)
def test_a_ci_vector_keeps_its_signs(mol):
    energy, vector = known.fci_state(mol)
    for state in (vector, 3 * vector.ravel()):
        assert mean(molecule(hartree_fock(mol), state=state)) == pytest.approx(energy, abs=1e-9)


def test_determinants_and_the_one_body_start():
    chain = molecule(known.hydrogen_chain(4))
    for state in (([0, 2], [1, 0]), "11011000", [1, 1, 0, 1, 1, 0, 0, 0]):
        assert chain.starting_from(state).start.bits == (1, 1, 0, 1, 1, 0, 0, 0)
    assert chain.starting_from("hartree-fock").start.bits == (1, 1, 1, 1, 0, 0, 0, 0)
    one_body = chain.integrals.one_body
    free = Molecule.from_integrals(Integrals(one_body, np.zeros((4,) * 4), 0, (2, 1)), "one-body")
    assert mean(free) == pytest.approx(np.linalg.eigvalsh(one_body)[[0, 0, 1]].sum())
    field, vector = hartree_fock(known.water()), known.fci_state(known.water())[1]
    first, second = (molecule(field, state=state).start.vector() for state in (vector, "one-body"))
    assert abs(first @ second) ** 2 == pytest.approx(0.12, abs=0.01)


def test_orbitals_in_any_order_give_the_hartree_fock_determinant():
    water = molecule(known.water(2))
    for seed in range(5):
        order = np.random.default_rng(seed).permutation(7)
        one, two = water.integrals.one_body, water.integrals.two_body
        mixed = Integrals(one[np.ix_(order, order)], two[np.ix_(*[order] * 4)], 0, (5, 5))
        assert Molecule.from_integrals(mixed).start.bits[::2] == tuple(order < 5)


def test_invariants_ignore_the_choice_of_orbitals_and_nothing_else():
    field = hartree_fock(known.lih()).copy()
    original = molecule(field)
    field.mo_coeff = field.mo_coeff * [1, -1, 1, 1, -1, -1]
    field.mo_coeff[:, 3:5] = field.mo_coeff[:, 3:5] @ [[0.6, 0.8], [-0.8, 0.6]]
    assert known.same(molecule(field), original.invariants.tolist())
    assert known.same(molecule(known.lih()), original.invariants)
    for other in (
        molecule(known.lih(1.6001)),
        molecule(known.lih(spin=2)),
        molecule(field, frozen_core=1),
        original.starting_from("one-body"),
        original.starting_from(([0, 2], [0, 2])),
    ):
        assert not known.same(other, original.invariants)
    state = fci.FCI(field).kernel()
    assert molecule(field, state=state[1]).invariants[3] == pytest.approx(state[0])


def test_the_users_objects_are_left_alone_and_nothing_is_printed(capfd):
    mol = gto.Mole(atom="Li 0 0 0; H 0 0 1.6", verbose=5, stdout=sys.stdout)
    first = molecule(mol)
    assert not mol._built
    mol.build(dump_input=False)
    capfd.readouterr()
    field = scf.RHF(mol)
    molecule(field)
    np.testing.assert_allclose(molecule(mol).terms.coefficients, first.terms.coefficients)
    first.fci()
    assert (field.mo_coeff, mol.symmetry, mol.verbose) == (None, False, 5)
    assert capfd.readouterr() == ("", "")


def test_an_unconverged_scf_warns():
    with pytest.warns(QCMCWarning, match="did not converge"):
        molecule(scf.RHF(known.water()).run(max_cycle=1))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"active": (3, 2)}, ValueError, "odd number"),
        ({"active": (6, 4)}, ValueError, "only 4 electrons"),
        ({"active": (4, 1)}, ValueError, "same spin"),
        ({"active": (2, 6)}, ValueError, "5 orbitals above"),
        ({"active": 2}, TypeError, "pair"),
        ({"active": (4, 4), "frozen_core": 1}, ValueError, "one of the two"),
        ({"frozen_core": 2}, ValueError, "leave an electron"),
        ({"state": "ground"}, ValueError, "one-body"),
        ({"state": "111000000000"}, ValueError, "2 up and 2 down"),
        ({"state": ([0, 0], [0, 1])}, ValueError, "distinct"),
        ({"state": np.ones((3, 3))}, ValueError, r"shape \(15, 15\)"),
        ({"state": np.zeros((15, 15))}, ValueError, "zero norm"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        molecule(hartree_fock(known.lih()), **options)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: molecule("water.xyz"), TypeError, "read"),
        (lambda: molecule(scf.GHF(known.h2())), TypeError, "GHF"),
        (lambda: molecule(gto.Mole(atom="He 0 0 0", basis="nope")), ValueError, "Unknown basis"),
        (lambda: molecule(known.h2(charge=2)), ValueError, "at least one electron"),
        (lambda: molecule(known.h2(), state=np.eye(2)), ValueError, "signs"),
        (lambda: molecule(mcscf.CASCI(known.h2(), 2, 2), active=(2, 2)), ValueError, "own space"),
        (lambda: Integrals(np.eye(2), np.zeros((3, 3)), 0, (1, 1)), ValueError, "shapes"),
        (lambda: Integrals(np.tri(2), np.zeros((2,) * 4), 0, (1, 1)), ValueError, "h_pq = h_qp"),
    ],
)
def test_bad_systems(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_large_space_is_refused_before_the_scf(monkeypatch):
    monkeypatch.delattr(scf.hf, "kernel")
    with pytest.raises(TooLargeError, match=r"10 electrons in \d+ orbitals.*active="):
        molecule(known.water(basis="cc-pvqz"))


def test_bare_integrals_need_no_pyscf(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscf", None)
    problem = Molecule.from_integrals(random_integrals(1, 3, (2, 1)))
    assert mean(problem) == pytest.approx(problem.hartree_fock)
    with pytest.raises(ValueError, match="needs PySCF"):
        problem.fci()
