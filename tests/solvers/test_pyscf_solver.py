"""PySCFSolver against PySCF's own FCI solver."""

import io
import pickle
from functools import cache

import numpy as np
import pytest
from pyscf import lo, mcscf, scf
from scipy.stats import ortho_group

import pennylane_qcmc as qcmc
from tests.reference.molecules import h2, hartree_fock, hydrogen_chain, lih, mole, water


def hooked(mc, **options):
    mc.fcisolver = qcmc.PySCFSolver(**options)
    return mc


def both(build, field, *space, **options):
    """Run with this package's solver, and with PySCF's."""
    return hooked(build(field, *space), **options).run(), build(field, *space).run()


@cache
def radical():
    return both(mcscf.CASCI, hartree_fock(mole("O 0 0 0; H 0 0 0.97", spin=1, symmetry=True)), 4, 5)


@pytest.mark.parametrize(
    ("build", "orbitals", "energy"),
    [(mcscf.CASCI, 2, -7.862129), (mcscf.CASCI, 5, -7.882097), (mcscf.CASSCF, 2, -7.881045)],
)
def test_lithium_hydride(build, orbitals, energy):
    mc = hooked(build(hartree_fock(lih()), orbitals, 2)).run()
    assert mc.converged and mc.e_tot == pytest.approx(energy, abs=1e-6)
    assert mc.fcisolver.result.value == mc.e_tot


@pytest.mark.parametrize("symmetry", [False, True])
def test_casscf_of_water(symmetry):
    ours, theirs = both(mcscf.CASSCF, hartree_fock(water(symmetry=symmetry)), 4, 4)
    assert ours.converged and ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-6)


@pytest.mark.parametrize("build", [mcscf.CASCI, mcscf.CASSCF])
def test_gradient(build):
    pair = both(build, hartree_fock(h2(0.9, basis="6-31g")), 2, 2)
    ours, theirs = (mc.nuc_grad_method().kernel() for mc in pair)
    assert abs(theirs[0, 2]) > 0.01 and ours == pytest.approx(theirs, abs=1e-5)


def test_gradient_scanner():
    field, moved = hartree_fock(h2(0.9, basis="6-31g")), h2(1.0, basis="6-31g")
    ours, theirs = (
        mc.nuc_grad_method().as_scanner()(moved)
        for mc in both(mcscf.CASCI, field.copy().run(), 2, 2)
    )
    assert ours[0] == pytest.approx(theirs[0]) and ours[1] == pytest.approx(theirs[1], abs=1e-4)


def test_an_open_shell_with_symmetry():
    ours, theirs = radical()
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-7)
    assert np.allclose(ours.make_rdm1s(), theirs.make_rdm1s(), atol=1e-4)
    assert ours.fcisolver.spin_square(ours.ci, 4, (3, 2)) == pytest.approx((0.75, 2), abs=1e-6)


def test_casscf_gradient_of_an_open_shell():
    pair = both(mcscf.CASSCF, hartree_fock(hydrogen_chain(3, 1.2)), 3, 3)
    ours, theirs = (mc.nuc_grad_method().kernel() for mc in pair)
    assert abs(theirs[0, 2]) > 0.01 and ours == pytest.approx(theirs, abs=1e-4)


def test_analyze():
    ours, theirs = radical()
    ours.stdout = io.StringIO()
    assert np.allclose(ours.analyze(verbose=4), theirs.analyze(), atol=1e-4)
    assert "Natural occ" in ours.stdout.getvalue()


def test_a_state_of_another_irrep():
    mol = water(symmetry=True)
    ours, theirs = (mcscf.CASCI(hartree_fock(mol), 4, (3, 1)) for _ in range(2))
    hooked(ours).wfnsym = theirs.wfnsym = "B2"
    assert ours.kernel()[0] == pytest.approx(theirs.kernel()[0], abs=1e-7)


@pytest.mark.parametrize("kind", ["localised", "random", "reversed"])
def test_mixed_orbitals_do_not_spoil_the_start(kind):
    field = hartree_fock(hydrogen_chain(4, 1.8))
    orbitals = {
        "localised": lo.orth_ao(field.mol, "lowdin", pre_orth_ao=None),
        "random": field.mo_coeff @ ortho_group.rvs(4, random_state=1),
        "reversed": field.mo_coeff[:, ::-1],
    }[kind]
    ours, theirs = hooked(mcscf.CASCI(field, 4, 4), tol=1e-6), mcscf.CASCI(field, 4, 4)
    assert ours.kernel(orbitals)[0] == pytest.approx(theirs.kernel(orbitals)[0], abs=1e-6)
    found, exact = (mc.fcisolver.make_rdm12(mc.ci, 4, (2, 2))[1] for mc in (ours, theirs))
    assert found == pytest.approx(exact, abs=2e-3)
    start = hooked(mcscf.CASCI(field, 4, 4), beta=0).kernel(orbitals)[0]
    assert start == pytest.approx(field.e_tot, abs=0.02)


def test_the_solver_is_set_and_its_state_pickled_as_pyscfs_are():
    field = hartree_fock(lih())
    mc, theirs = mcscf.CASCI(field, 3, 2), mcscf.CASCI(field, 3, 2)
    theirs.fcisolver.set(nroots=2)
    mc.fcisolver = qcmc.PySCFSolver().set(nroots=2)
    assert mc.kernel()[0] == pytest.approx(theirs.kernel()[0], abs=1e-6)
    states = pickle.loads(pickle.dumps(mc.ci))
    assert mc.fcisolver.spin_square(states[1])[0] == pytest.approx(2, abs=1e-5)
    np.testing.assert_array_equal(states, mc.ci)
    with pytest.raises(TypeError, match="total_shots is an option"):
        mc.fcisolver.set(total_shots=100)


def test_natural_orbitals_need_no_second_run():
    mc = hooked(mcscf.CASCI(hartree_fock(hydrogen_chain(4)), 4, 4), total_shots=1e5, seed=1)
    mc.run(natorb=True)
    density = mc.fcisolver.make_rdm1(mc.ci, 4, 4)
    assert density == pytest.approx(np.diag(mc.mo_occ), abs=1e-10)
    assert mc.fcisolver.total_shots == mc.fcisolver.result.total_shots <= 1e5
    exact = mcscf.CASCI(mc._scf, 4, 4).kernel()[0]
    assert abs(mc.e_tot - exact) < 4 * mc.fcisolver.result.stderr < 0.05


def test_a_ci_vector_is_the_start_only_if_given():
    field = hartree_fock(hydrogen_chain(4))
    exact = mcscf.CASCI(field, 4, 4).run()
    mc = hooked(mcscf.CASCI(field, 4, 4), beta=0)
    assert mc.kernel(ci0=np.array(exact.ci))[0] == pytest.approx(-2.166387, abs=1e-6)
    assert mc.kernel()[0] == pytest.approx(field.e_tot)
    with pytest.warns(qcmc.QCMCWarning, match="PySCF's own solver"):
        hooked(exact, beta=0).kernel()


@pytest.mark.parametrize("method", ["mc1step", "mc2step"])
def test_casscf_with_shots_warns_once(method):
    mc = hooked(mcscf.CASSCF(hartree_fock(h2(basis="6-31g")), 2, 2), total_shots=1e4, seed=1)
    mc.max_cycle_macro = mc.max_cycle_micro = 2
    with pytest.warns(qcmc.QCMCWarning, match="stop CASSCF converging, or drag") as caught:
        getattr(mc, method)()
    assert sum("CASSCF" in str(each.message) for each in caught) == 1
    assert mc.fcisolver.total_shots > 2e4


def test_no_convergence_reaches_pyscf():
    mc = hooked(mcscf.CASCI(hartree_fock(hydrogen_chain(6, 2.0)), 6, 6), effort=1e-5)
    with pytest.warns(qcmc.QCMCWarning, match="not settled"):
        assert not mc.run().converged


def test_refusals():
    with pytest.raises(TypeError, match="PySCFSolver has no option 'total_shot'"):
        qcmc.PySCFSolver(total_shot=10)
    with pytest.raises(ValueError, match="tol must be above 0"):
        qcmc.PySCFSolver(tol=0)
    field = hartree_fock(h2(basis="6-31g"))
    for mc, message in (
        (hooked(mcscf.UCASCI(scf.UHF(field.mol).run(), 2, 2)), "restricted orbitals"),
        (hooked(mcscf.CASSCF(field, 2, 2), e0=-1.1), "e0 belongs to one Hamiltonian"),
    ):
        with pytest.raises(ValueError, match=message):
            mc.kernel()
