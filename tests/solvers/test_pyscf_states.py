"""Spin, symmetry and several roots through PySCFSolver and ground_state, against PySCF's FCI."""

import numpy as np
import pytest
from pyscf import fci, mcscf, mrpt

import pennylane_qcmc as qcmc
from tests.reference.molecules import h2, hartree_fock, hydrogen_chain, lih, mole, n2, water

CARBENE = mole("C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42", symmetry=True)
OXYGEN = mole("O 0 0 0; O 0 0 1.21", spin=2, symmetry=True)


def pair(build, mol, *space, tell=lambda mc: mc, **options):
    """Return a calculation with this package's solver and one with PySCF's, told the same."""
    ours, theirs = (build(hartree_fock(mol), *space) for _ in range(2))
    ours.fcisolver = qcmc.PySCFSolver(**options)
    return tell(ours), tell(theirs)


def setting(**attributes):
    def tell(mc):
        vars(mc.fcisolver).update(attributes)
        return mc

    return tell


TOLD = {
    "a triplet by fix_spin_": (water(), (4, 4), lambda mc: mc.fix_spin_(1.0, ss=2)),
    "a triplet by spin": (water(), (4, 4), setting(spin=2)),
    "a singlet above a triplet": (CARBENE, (4, (2, 2)), lambda mc: mc.fix_spin_(0.2, ss=0)),
    "nothing, above a triplet": (CARBENE, (4, (2, 2)), setting()),
    "an irrep": (water(symmetry=True), (4, 4), setting(wfnsym="B1")),
    "an irrep of a linear group": (n2(1.25, symmetry=True), (6, 6), setting(wfnsym="E2gx")),
    "sigma beside delta": (OXYGEN, (6, (4, 4)), setting(wfnsym="A1g")),
    "the second root": (lih(), (3, 2), lambda mc: mc.state_specific_(1)),
    "the second singlet": (lih(), (3, 2), lambda mc: mc.fix_spin_(1.0, ss=0).state_specific_(1)),
}


@pytest.mark.parametrize("name", TOLD)
def test_both_doors_follow_what_the_solver_was_told(name):
    mol, space, tell = TOLD[name]
    ours, theirs = pair(mcscf.CASCI, mol, *space, tell=tell)
    direct = qcmc.ground_state(theirs)
    # With fix_spin_, PySCF keeps the irrep of its own guess even if that has another spin.
    guess = (
        np.random.default_rng(0).normal(size=(6, 6)) if name == "a triplet by fix_spin_" else None
    )
    exact = theirs.kernel(ci0=guess)[0]
    assert direct.converged and direct.value == pytest.approx(exact, abs=1e-3)
    assert ours.kernel()[0] == pytest.approx(exact, abs=1e-6)
    found, wanted = (mc.fcisolver.spin_square(mc.ci, mc.ncas, mc.nelecas) for mc in (ours, theirs))
    assert found == pytest.approx(wanted, abs=1e-4)


def test_roots_and_their_transition_densities():
    ours, theirs = pair(mcscf.CASCI, hydrogen_chain(4, 1.3), 4, 4, tell=setting(nroots=4))
    assert ours.kernel()[0] == pytest.approx(theirs.kernel()[0], abs=1e-6)
    for root in range(1, 4):
        found, exact = (
            mc.fcisolver.trans_rdm12(mc.ci[0], mc.ci[root], 4, (2, 2))[1] for mc in (ours, theirs)
        )
        assert np.abs(found) == pytest.approx(np.abs(exact), abs=1e-3)


def test_roots_with_shots():
    tell = lambda mc: setting(nroots=2)(mc.fix_spin_(1.0, ss=0))  # noqa: E731
    ours, theirs = pair(mcscf.CASCI, h2(1.4), 2, 2, tell=tell, total_shots=2e5, seed=1)
    errors = ours.kernel()[0] - theirs.kernel()[0]
    assert (np.abs(errors) < 4 * ours.fcisolver.result.stderr).all()
    assert 1.9e5 < ours.fcisolver.total_shots <= 2e5
    found, exact = (mc.fcisolver.make_rdm1(mc.ci[1], 2, 2) for mc in (ours, theirs))
    assert found == pytest.approx(exact, abs=0.05)


def test_a_state_average_and_the_gradient_of_a_state():
    tell = lambda mc: mc.fix_spin_(1.0, ss=0).state_average_([0.5, 0.5])  # noqa: E731
    ours, theirs = (mc.run() for mc in pair(mcscf.CASSCF, lih(), 2, 2, tell=tell))
    assert ours.converged and ours.e_states == pytest.approx(theirs.e_states, abs=1e-5)
    found, exact = (mc.nuc_grad_method().kernel(state=1) for mc in (ours, theirs))
    assert abs(exact[0, 2]) > 0.01 and found == pytest.approx(exact, abs=1e-4)


@pytest.mark.slow
def test_a_state_average_over_spins():
    ours, theirs = (mcscf.CASSCF(hartree_fock(h2(1.2, basis="6-31g")), 2, 2) for _ in range(2))
    for mc, build in ((ours, qcmc.PySCFSolver), (theirs, fci.direct_spin1.FCI)):
        singlet, triplet = build(mc.mol), build(mc.mol)
        singlet.spin, triplet.spin = 0, 2
        mcscf.state_average_mix_(mc, [singlet, triplet], [0.5, 0.5]).run()
    assert ours.e_states == pytest.approx(theirs.e_states, abs=1e-5)


@pytest.mark.slow
def test_casscf_of_an_excited_state():
    tell = lambda mc: mc.state_specific_(1)  # noqa: E731
    ours, theirs = (mc.run() for mc in pair(mcscf.CASSCF, h2(1.2, basis="6-31g"), 2, 2, tell=tell))
    assert ours.converged and ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-6)


def test_newton_and_nevpt2():
    ours, theirs = (mc.newton().run() for mc in pair(mcscf.CASSCF, lih(), 2, 2))
    assert ours.converged and ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-6)
    found, exact = (mrpt.NEVPT(mc.run()).kernel() for mc in pair(mcscf.CASCI, water(), 4, 4))
    assert exact < -0.01 and found == pytest.approx(exact, abs=1e-5)


def test_what_needs_amplitudes_is_named_with_shots():
    mc = pair(mcscf.CASCI, h2(basis="6-31g"), 2, 2, total_shots=2e4, seed=1)[0].run()
    with pytest.raises(ValueError, match="NEVPT2 needs the state's amplitudes"):
        mrpt.NEVPT(mc).kernel()
    with pytest.raises(ValueError, match="trans_rdm1 needs the state's amplitudes"):
        mc.fcisolver.trans_rdm1(mc.ci, mc.ci, 2, 2)
    second_order = pair(mcscf.CASSCF, h2(basis="6-31g"), 2, 2, total_shots=2e4, seed=1)[0].newton()
    with pytest.raises(ValueError, match=r"mc\.newton\(\)"):
        second_order.kernel()


@pytest.mark.parametrize(
    ("tell", "message"),
    [
        (setting(nroots=5), "has only 4 such states"),
        (setting(wfnsym="B1"), "symmetry=True"),
        (lambda mc: mc.fix_spin_(ss=1), "one of 0, 2, 6"),
    ],
)
def test_impossible_requests(tell, message):
    with pytest.raises(ValueError, match=message):
        pair(mcscf.CASCI, h2(), 2, 2, tell=tell)[0].kernel()
