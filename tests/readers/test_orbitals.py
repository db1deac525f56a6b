"""Files that hold orbitals, and HamLib's operators."""

import gzip
import json

import h5py
import numpy as np
import openfermion
import pytest
from pyscf import gto, mcscf, qmmm, scf, solvent
from pyscf.tools import molden

from pennylane_qcmc.chemistry.molecule import molecule
from pennylane_qcmc.errors import QCMCWarning
from pennylane_qcmc.readers import read, read_frames
from tests.reference import molecules as known
from tests.reference.dense import matrix, matrix_of

SALT = {"atom": "Na 0 0 0; H 0 0 1.9", "basis": "lanl2dz", "ecp": {"Na": "lanl2dz"}, "verbose": 0}


def saved(method, folder):
    """Run a calculation, and return its checkpoint and Molden file."""
    paths = str(folder / "checkpoint"), str(folder / "molden")
    method.run(chkfile=paths[0], conv_tol=1e-10)
    if isinstance(method, scf.hf.SCF):
        molden.from_scf(method, paths[1])
    else:
        molden.from_mcscf(method, paths[1], cas_natorb=True)
    return paths


@pytest.mark.parametrize(
    ("kind", "mol", "active"),
    [
        (scf.RHF, known.water(symmetry=True), (4, 4)),
        (scf.RHF, known.lih(basis="6-31g*", cart=True), (2, 3)),
        (scf.RHF, known.lih(basis="cc-pvdz", charge=1, spin=1), (3, 4)),
        (scf.UHF, known.hydrogen_chain(3), None),
        (scf.RHF, known.mole("H 0 0 0; H 0 0 0.74; ghost-H 0 0 1.9"), None),
    ],
)
def test_the_orbitals_of_an_scf(tmp_path, kind, mol, active):
    field = kind(mol)
    for path in saved(field, tmp_path):
        problem = read(path, active=active)
        assert problem.hartree_fock == pytest.approx(field.e_tot, abs=1e-8)
        assert problem.fci() == pytest.approx(molecule(field, active=active).fci(), abs=1e-8)


def test_a_casscf_brings_its_active_space(tmp_path):
    method = mcscf.CASSCF(known.hartree_fock(known.lih()), 2, 2)
    for path in saved(method, tmp_path):
        assert read(path).fci() == pytest.approx(-7.881045, abs=1e-6)
        assert read(path, active=(4, 6)).fci() == pytest.approx(known.fci_energy(known.lih()))
        assert read(path, multiplicity=3).integrals.electrons == (2, 0)


def test_core_potentials(tmp_path):
    field = gto.M(**SALT).RHF()
    checkpoint, orbitals = saved(field, tmp_path)
    with pytest.raises(ValueError, match="Set ecp"):
        read(orbitals, active=(2, 2))
    for problem in read(checkpoint, active=(2, 2)), read(orbitals, active=(2, 2), ecp="lanl2dz"):
        assert problem.hartree_fock == pytest.approx(field.e_tot, abs=1e-8)


def test_orcas_normalisation_and_signs(tmp_path, file):
    basis = [[0, [1.2, 0.4], [0.3, 0.7]], [3, [0.9, 0.5], [0.4, 0.6]]]
    field = gto.M(atom="H 0 0 0; H 0.5 0.4 0.3", basis={"H": basis}, verbose=0).RHF().run()
    scaled = [[ell, *([a, c * gto.gto_norm(ell, a)] for a, c in rows)] for ell, *rows in basis]
    theirs = gto.M(atom=field.mol.atom, basis={"H": scaled})
    signs = np.array([-1 if label.strip()[-1] == "3" else 1 for label in theirs.ao_labels()])
    path = str(tmp_path / "molden")
    molden.from_mo(theirs, path, signs[:, None] * field.mo_coeff, occ=field.mo_occ)
    assert read(path, active=(2, 2)).hartree_fock == pytest.approx(field.e_tot, abs=1e-8)
    with pytest.raises(ValueError, match="cut off"):
        read(file((tmp_path / "molden").read_text()[:-150]), active=(2, 2))
    with pytest.raises(ValueError, match="above g"):
        read(file((tmp_path / "molden").read_text().replace(" f ", " h ")))


def test_a_checkpoint_is_never_evaluated(tmp_path):
    path, marker = saved(scf.RHF(known.h2()), tmp_path)[0], tmp_path / "marker"
    call = f"open({str(marker)!r}, 'w').write('')"

    def rewrite(content):
        with h5py.File(path, "a") as file:
            file["mol"][()] = content

    fields = json.loads(known.h2().dumps())
    rewrite(json.dumps(fields | {"atom": call, "basis": call}))
    assert read(path).fci() == pytest.approx(-1.137284, abs=1e-6)
    for content in (call, json.dumps(fields | {"_basis": {"H": [f"H S\n1.0 {call}"]}})):
        rewrite(content)
        with pytest.raises(ValueError, match="cannot be read as a PySCF checkpoint"):
            read(path)
    assert not marker.exists()


def test_hamlib(tmp_path, file):
    spins = openfermion.QubitOperator("0.5 [X0 Z2] + 1.5 [] - 0.25 [Y1]")
    fermions = openfermion.fermi_hubbard(2, 1, 1.0, 4.0, periodic=False)
    with h5py.File(path := tmp_path / "hamlib.hdf5", "w") as library:
        library["chains/ham_JW-3"] = str(spins)
    expected = matrix([("XIZ", 0.5), ("III", 1.5), ("IYI", -0.25)])
    for source in (path, file(gzip.compress(path.read_bytes()))):
        np.testing.assert_allclose(matrix_of(read(source).terms), expected)
    with h5py.File(path, "a") as library:
        library["ham_molec-4"] = str(fermions)
    for options in ({}, {"key": "ham"}):
        with pytest.raises(ValueError, match="chains/ham_JW-3, ham_molec-4"):
            read(path, **options)
    assert read(path, key="/chains/ham_JW-3", state="010").start.bits == (0, 1, 0)
    expected = openfermion.get_sparse_operator(fermions).toarray()
    for problem in read(path, key="ham_molec-4"), read(file(f"FermionOperator:\n{fermions}")):
        np.testing.assert_allclose(matrix_of(problem.terms), expected)
    with pytest.raises(ValueError, match="cut off"):
        read(file(path.read_bytes()[:-100]))
    with pytest.raises(ValueError, match="cut off"):
        read(file(str(fermions).rsplit("\n", 1)[0]))


def test_an_irrep_in_stored_orbitals(tmp_path):
    field, wanted = scf.RHF(known.water()), {"active": (4, 4), "multiplicity": 3, "irrep": "B1"}
    expected = molecule(known.hartree_fock(known.water(symmetry=True)), **wanted).fci()
    for path in saved(field, tmp_path):
        assert read(path, **wanted).fci() == pytest.approx(expected, abs=1e-5)


def test_a_checkpoint_is_held_to_its_stored_energy(tmp_path):
    bare = known.lih()
    for field in scf.RHF(bare).sfx2c1e(), scf.RHF(bare).density_fit():
        path = saved(field, tmp_path)[0]
        exact = field.undo_df() if hasattr(field, "with_df") else field
        expected = mcscf.CASCI(exact, 2, 2).kernel()[0]
        assert read(path, active=(2, 2)).fci() == pytest.approx(expected, abs=1e-8)
    embedded = qmmm.mm_charge(scf.RHF(bare), [[0, 0, 4]], [0.5])
    for field in embedded, solvent.PCM(scf.RHF(bare)), bare.RKS(xc="lda"):
        path = saved(field, tmp_path)[0]
        with pytest.raises(ValueError, match=r"energy stored.*ignore to 'energy'"):
            read(path)
        assert read(path, ignore="energy").fci() == pytest.approx(-7.882324, abs=1e-6)


def test_a_relativistic_casscf_from_an_older_pyscf(tmp_path):
    method = mcscf.CASSCF(scf.RHF(known.lih()).sfx2c1e().run(), 2, 2)
    path = saved(method, tmp_path)[0]
    with h5py.File(path, "a") as file:
        file.pop("mcscf/nelecas", None)
    assert read(path).fci() == pytest.approx(method.e_tot, abs=1e-7)


def test_molden_without_occupations(tmp_path):
    path = str(tmp_path / "molden")
    molden.from_mo(known.lih(), path, known.hartree_fock(known.lih()).mo_coeff)
    assert read(path).fci() == pytest.approx(-7.882324, abs=1e-6)
    field = known.hartree_fock(known.h2())
    molden.from_mo(field.mol, path, field.mo_coeff, ene=field.mo_energy)
    assert read(path).integrals.electrons == (1, 1)
    for state, electrons in ({"charge": 1, "spin": 1}, (1, 0)), ({"spin": 2}, (2, 0)):
        molden.from_scf(scf.RHF(known.h2(**state)).run(), path)
        assert read(path).integrals.electrons == electrons
    field = known.hartree_fock(known.mole("O 0 0 0; H 0 0 0.97", charge=-1))
    molden.from_mo(field.mol, path, field.mo_coeff)
    with pytest.raises(ValueError, match=r"only the up electrons.*Set charge"):
        read(path)
    assert read(path, charge=-1).hartree_fock == pytest.approx(field.e_tot)


def test_molden_with_some_orbitals(tmp_path):
    path, field = str(tmp_path / "molden"), known.hartree_fock(known.water())
    molden.from_mo(field.mol, path, field.mo_coeff[:, :5], occ=field.mo_occ[:5])
    with pytest.warns(QCMCWarning, match="lacks 2 of its basis's 7"):
        problem = read(path, active=(4, 3))
    assert problem.fci() == pytest.approx(mcscf.CASCI(field, 3, 4).kernel()[0], abs=1e-6)
    for occupations in (np.ones(4), field.mo_occ[3:]):
        molden.from_mo(field.mol, path, field.mo_coeff[:, 3:], occ=occupations)
        with pytest.raises(ValueError, match=r"4 of 7 orbitals.*core"):
            read(path)


def test_molden_of_several_documents(tmp_path, file):
    def document(mol, orbitals, occupations, spin="Alpha"):
        molden.from_mo(mol, path := tmp_path / "part", orbitals, occ=occupations)
        return path.read_text().replace("Alpha", spin)

    field = scf.UHF(known.hydrogen_chain(3)).run()
    up, down = (
        document(field.mol, *each)
        for each in zip(field.mo_coeff, field.mo_occ, ("Alpha", "Beta"), strict=True)
    )
    for content in (up + down, 2 * (up + down)):
        assert read(file(content)).hartree_fock == pytest.approx(field.e_tot)
    other = known.hartree_fock(known.h2())
    frames = read_frames(file(up + down + document(other.mol, other.mo_coeff, other.mo_occ)))
    assert [frame.problem().name for frame in frames] == ["H3", "H2"]
