"""Spin, irrep, active spaces and starts that are asked for, against PySCF's CASCI."""

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

from pennylane_qcmc.chemistry.ci_vectors import ci_vector, occupations_of
from pennylane_qcmc.chemistry.fermions import spin_squared
from pennylane_qcmc.chemistry.molecule import molecule
from pennylane_qcmc.errors import QCMCWarning
from pennylane_qcmc.problems.means import mean_range
from tests.reference import molecules as known
from tests.reference.molecules import hartree_fock


def casci(field, orbitals, electrons, ss=None, wfnsym=None):
    cas = mcscf.CASCI(field, orbitals, electrons)
    cas.fcisolver.wfnsym = wfnsym
    return cas if ss is None else cas.fix_spin_(1.0, ss)


def weight(problem, vector):
    bits, amplitudes = problem.start.rows()
    return abs(np.vdot(ci_vector(occupations_of(bits), amplitudes), vector)) ** 2


@pytest.mark.parametrize(("multiplicity", "irrep"), [(1, "B1"), (3, "b2"), (3, None), (5, None)])
def test_multiplicity_and_irrep(multiplicity, irrep):
    spin = (multiplicity - 1) / 2
    field = hartree_fock(known.water(symmetry=True))
    problem = molecule(field, active=(6, 5), multiplicity=multiplicity, irrep=irrep)
    electrons = int(3 + spin), int(3 - spin)
    exact = min(
        (
            casci(field, 5, electrons, spin * (spin + 1), name).run()
            for name in ([irrep.upper()] if irrep else ["A2", "B1"])
        ),
        key=lambda cas: cas.e_tot,
    )
    assert problem.integrals.electrons == electrons
    assert problem.fci() == pytest.approx(exact.e_tot, abs=1e-7)
    assert weight(problem.candidates()[0].problem, exact.ci) > 0.6
    assert mean_range(spin_squared(problem), problem.start)[0] == pytest.approx(spin * (spin + 1))


def test_a_mole_takes_the_orbitals_of_its_multiplicity():
    triplet = molecule(known.lih(), multiplicity=3, active=(2, 3))
    assert triplet.hartree_fock == pytest.approx(hartree_fock(known.lih(spin=2)).e_tot)
    assert molecule(known.lih(spin=2), multiplicity=1).integrals.electrons == (2, 2)
    unbuilt = gto.Mole(atom="Li 0 0 0", basis="sto-3g")
    assert molecule(unbuilt, multiplicity=2).integrals.electrons == (2, 1)
    assert known.lih().spin == 0


@pytest.mark.parametrize("irrep", ["E2gx", "E1g", "A2u", "B2g"])
def test_irreps_of_a_linear_molecule(irrep):
    name = {"E1g": "E1gx", "B2g": "E1gx"}.get(irrep, irrep)
    exact = casci(hartree_fock(known.n2(1.1, symmetry=True)), 6, 6, 0, name).kernel()[0]
    assert molecule(known.n2(1.1), active=(6, 6), irrep=irrep).fci() == pytest.approx(exact)


def test_active_spaces_by_spin_and_by_orbital():
    field = hartree_fock(known.water())
    exact = mcscf.CASCI(field, 4, (3, 1)).kernel()[0]
    assert molecule(field, active=((3, 1), 4)).fci() == pytest.approx(exact)
    cas = mcscf.CASCI(field, 4, 4)
    exact = cas.kernel(cas.sort_mo([2, 3, 5, 6], base=0))[0]
    for active in ([2, 3, 5, 6], (4, [6, 2, 5, 3]), ((2, 2), np.array([2, 3, 5, 6]))):
        for system in (field, known.water(), scf.UHF(known.water())):
            problem = molecule(system, active=active)
            assert problem.fci() == pytest.approx(exact, abs=1e-6)
            assert problem.hartree_fock == pytest.approx(field.e_tot)


def test_a_dict_of_determinants_has_pyscfs_signs():
    field = hartree_fock(known.hydrogen_chain(4))
    energy, vector = known.fci_state(known.hydrogen_chain(4))
    rows = fci.addons.large_ci(vector, 4, (2, 2), tol=0, return_strs=False)
    listed = molecule(field, state={(tuple(up), tuple(down)): c for c, up, down in rows})
    assert mean_range(listed.terms, listed.start)[0] == pytest.approx(energy)
    words = {
        "".join(str(int(b)) for b in row): c for row, c in zip(*listed.start.rows(), strict=True)
    }
    assert listed.starting_from(words).start.matches(listed.start)


def test_a_casci_starts_from_the_scfs_determinant():
    cas = mcscf.CASCI(hartree_fock(known.n2(2.0, basis="cc-pvdz", symmetry=True)), 6, 6)
    problem = molecule(cas)
    assert problem.hartree_fock == pytest.approx(cas._scf.e_tot)
    assert weight(problem, cas.run().ci) > 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"multiplicity": 2}, "10 electrons cannot have multiplicity=2"),
        ({"multiplicity": 7}, "room for 7|only 7 active"),
        ({"irrep": "Ag"}, "not an irrep of C2v.*A1, A2, B1, B2"),
        ({"irrep": "A2", "active": (2, 2)}, "no low singlet state of irrep A2"),
        ({"active": (2, [2, 3, 5])}, "hold 4 electrons"),
        ({"active": [2, 2, 5]}, "distinct"),
        ({"active": [0, 4, 5], "frozen_core": 1}, "one of the two"),
        ({"active": (2, 2), "state": {"1100": 0}}, "non-zero"),
        ({"active": (2, 2), "state": {"110": 1}}, "4 bits"),
        ({"active": (2, 2), "state": {"1010": 1}}, "1 up and 1 down"),
        ({"active": (2, 2), "state": "1001", "multiplicity": 1}, "spins above"),
        ({"active": (2, 2), "state": "1100", "irrep": "B1"}, "irrep A1"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        molecule(known.water(), **options)


@pytest.mark.parametrize(
    ("atom", "basis"),
    [("Ne", "ccecp-cc-pvdz"), ("Ne", "bfd-vdz"), ("Ne", "gth-dzvp"), ("Zn", "aug-cc-pvdz-pp")],
)
def test_a_valence_basis_needs_its_potential(atom, basis):
    by_name = known.mole(f"{atom} 0 0 0", basis=basis)
    unnamed = gto.M(atom=f"{atom} 0 0 0", basis=by_name._basis, verbose=0)
    for system in (scf.RHF(by_name), unnamed):
        with pytest.raises(ValueError, match=f"only the valence electrons of {atom}"):
            molecule(system, active=(2, 2))


def test_a_mole_gets_the_potential_of_its_basis():
    whole = known.mole("Na 0 0 0; H 0 0 1.9", basis="lanl2dz", ecp="lanl2dz")
    with pytest.warns(QCMCWarning, match="potential was added"):
        problem = molecule(known.mole("Na 0 0 0; H 0 0 1.9", basis="lanl2dz"), active=(2, 2))
    assert problem.hartree_fock == pytest.approx(hartree_fock(whole).e_tot)


@pytest.mark.parametrize("length", [1.7, 1.9, 2.2])
def test_a_higher_spin_that_looks_lower_at_first_does_not_hide_the_ground_state(length):
    field = gto.M(atom=f"O 0 0 0; O 0 0 {length}", spin=2, verbose=0).ROHF().run(conv_tol=1e-11)
    cas = mcscf.CASCI(field, 6, 8)
    problem = molecule(cas)
    assert problem.low_states().wanted[0].energy == pytest.approx(cas.kernel()[0], abs=1e-4)
