"""FCIDUMP files over sites, localised orbitals and complex orbitals."""

import numpy as np
import pytest
from pyscf import ao2mo, fci, lo
from pyscf.tools import fcidump

import pennylane_qcmc as qcmc
from pennylane_qcmc.errors import QCMCWarning
from tests.reference import molecules as known

LZ = (
    "&FCI NORB=3 NELEC=2,MS2=0, ORBSYM=1,1,1, ISYM=1 UHF=.FALSE. SYML=0,1,1, SYMLZ=0,-1,1, &END\n"
    "1.0 1 1 1 1\n0.2 1 2 2 1\n0.2 1 3 3 1\n0.2 1 2 1 3\n"
    "-2.0 1 1 0 0\n-1.0 2 2 0 0\n-1.0 3 3 0 0\n0.0 0 0 0 0\n"
)
#: The closed shell couples to the singlet of the two orbitals that turn.
LZ_ENERGY = np.linalg.eigvalsh([[-3, 0.2 * 2**0.5], [0.2 * 2**0.5, -2]])[0]


def written(one, two, core, header, form="{0.real}", once=True):
    """A file with each integral that is not 0: once for its four images, or all of them."""
    lines = [f"&FCI NORB={len(one)},{header} /"]
    for (p, q, r, s), value in np.ndenumerate(two):
        first = (p, q, r, s) <= min((r, s, p, q), (q, p, s, r), (s, r, q, p))
        if abs(value) > 1e-12 and (first or not once):
            lines.append(f"{form.format(value)} {p + 1} {q + 1} {r + 1} {s + 1}")
    lines += [
        f"{form.format(h)} {p + 1} {q + 1} 0 0" for (p, q), h in np.ndenumerate(one) if p >= q
    ]
    return "\n".join([*lines, f"{form.format(core)} 0 0 0 0"])


def hubbard(sites, u, bonds=None):
    one, two = np.zeros((sites,) * 2), np.zeros((sites,) * 4)
    for site in range(bonds or sites - 1):
        one[site, (site + 1) % sites] = one[(site + 1) % sites, site] = -1
    two[np.diag_indices(sites, 4)] = u
    return one, two


def in_orbitals(one, two, c):
    two = np.einsum("abcd,ap,bq,cr,ds->pqrs", two, c.conj(), c, c.conj(), c, optimize=True)
    return c.conj().T @ one @ c, two


def test_orbitals_of_definite_lz(file):
    problem = qcmc.read(file(LZ))
    assert not problem.integrals.real_orbitals
    assert qcmc.ground_state(problem).value == pytest.approx(LZ_ENERGY, abs=1e-4)
    assert problem.fci() == pytest.approx(-3.2)
    assert qcmc.read(file(LZ), multiplicity=1).fci() == pytest.approx(LZ_ENERGY)
    with pytest.warns(QCMCWarning, match="line 5 .*changes Lz"):
        assert qcmc.read(file(LZ.replace("0,-1,1", "0,1,1"))).integrals.real_orbitals


def test_a_linear_molecule_in_lz_orbitals_has_its_own_energy(file):
    mol = known.lih(symmetry=True)
    space = qcmc.molecule(mol).integrals
    turn = np.eye(6, dtype=complex)
    turn[3:5, 3:5] = np.array([[1, 1], [1j, -1j]]) / 2**0.5
    one, two = in_orbitals(space.one_body, space.two_body, turn)
    # Between orbitals of one Lz a program may list only one of (ij|kl) and (ji|kl).
    two[0, 1, 0, 1] = two[1, 0, 1, 0] = 0
    problem = qcmc.read(file(written(one, two, space.core_energy, "NELEC=4,SYMLZ=3*0,1,-1,0")))
    assert problem.fci() == pytest.approx(known.fci_energy(mol), abs=1e-8)


@pytest.mark.parametrize(
    "form", ["({0.real},{0.imag})", "( {0.real} , {0.imag} )", "{0.real} {0.imag}"]
)
def test_any_complex_rotation_keeps_the_energy(file, form):
    space, rng = qcmc.molecule(known.hydrogen_chain(3)).integrals, np.random.default_rng(1)
    turn = np.linalg.qr(rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3)))[0]
    one, two = in_orbitals(space.one_body, space.two_body, turn)
    problem = qcmc.read(file(written(one, two, space.core_energy, "NELEC=3,MS2=1", form)))
    assert problem.fci() == pytest.approx(-1.568352, abs=1e-6)
    assert problem.hartree_fock == pytest.approx(known.hartree_fock(known.hydrogen_chain(3)).e_tot)
    assert qcmc.ground_state(problem).value == pytest.approx(-1.568352, abs=1e-3)


def test_plane_waves_have_real_integrals_but_complex_orbitals(file):
    one, two = hubbard(3, 4, bonds=3)
    exact = fci.direct_spin1.kernel(one, two, 3, (1, 1))[0]
    waves = in_orbitals(one, two, np.fft.fft(np.eye(3)) / 3**0.5)
    for header, form in (
        ("COMPLEX=.TRUE.", "{0.real}"),
        ("NPROP=3", "{0.real}"),
        ("", "({0.real},0)"),
    ):
        content = written(*waves, 0.0, f"NELEC=2,{header}", form)
        assert qcmc.read(file(content)).fci() == pytest.approx(exact)
    with pytest.raises(ValueError, match="add COMPLEX"):
        qcmc.read(file(written(*waves, 0.0, "NELEC=2", once=False)))
    two[0, 0, 1, 1] = two[1, 1, 2, 2] = two[2, 2, 0, 0] = 1
    two = (two + two.transpose(2, 3, 0, 1)) / 2
    waves = in_orbitals(one, two, np.fft.fft(np.eye(3)) / 3**0.5)
    with pytest.warns(QCMCWarning, match="taken to be complex"):
        problem = qcmc.read(file(written(*waves, 0.0, "NELEC=2", once=False)))
    assert problem.fci() == pytest.approx(fci.direct_spin1.kernel(one, two, 3, (1, 1))[0])


def test_real_orbitals_in_brackets_and_in_the_wrong_order(file):
    body = (
        "(0.67,0) 1 1 1 1\n(0.18,0) 2 1 2 1\n(0.7,0) 2 2 2 2\n(-1.25,0) 1 1 0 0\n(-0.47,0) 2 2 0 0"
    )
    problem = qcmc.read(file(f"&FCI NORB=2,NELEC=2 /\n{body}\n(0,0) 0 0 0 0"))
    assert problem.integrals.real_orbitals
    space = qcmc.molecule(known.hydrogen_chain(3)).integrals
    physicists = written(space.one_body, space.two_body.swapaxes(1, 2), 0.0, "NELEC=3", once=False)
    with pytest.raises(ValueError, match="chemists' order"):
        qcmc.read(file(physicists))
    with pytest.raises(ValueError, match="Hermitian"):
        qcmc.read(file(f"&FCI NORB=2,NELEC=2 /\n{body.replace('25,0', '25,1')}"))


def test_a_missing_core_energy_warns(file):
    content = written(*hubbard(2, 4), 0.0, "NELEC=2").rsplit("\n", 1)[0]
    with pytest.warns(QCMCWarning, match="may be cut off"):
        problem = qcmc.read(file(content))
    assert qcmc.ground_state(problem).value == pytest.approx(2 - 8**0.5, abs=1e-4)


@pytest.mark.parametrize(
    ("sites", "u", "bonds", "electrons"), [(6, 2, 5, (3, 3)), (4, 4, 4, (2, 2)), (5, 6, 4, (3, 2))]
)
def test_hubbard_in_sites(file, sites, u, bonds, electrons):
    one, two = hubbard(sites, u, bonds)
    path = file(written(one, two, 0.0, f"NELEC={sum(electrons)}"))
    problem, exact = qcmc.read(path), fci.direct_spin1.kernel(one, two, sites, electrons)[0]
    np.testing.assert_array_equal(problem.integrals.one_body, one)
    result = qcmc.ground_state(problem)
    assert result.converged
    assert result.value == pytest.approx(exact, abs=1e-3)
    bits = "11" * electrons[1] + "10" * (sites % 2) + "00" * (sites - electrons[0])
    assert qcmc.read(path, state=bits).start.name == f"|{bits}>"


def test_atomic_orbitals_give_what_canonical_ones_do(tmp_path):
    mol, path = known.hydrogen_chain(4, 1.5), str(tmp_path / "localised")
    field, local = known.hartree_fock(mol), lo.orth_ao(mol, "lowdin")
    one = local.T @ field.get_hcore() @ local
    fcidump.from_integrals(path, one, ao2mo.full(mol, local), 4, 4, mol.energy_nuc())
    problem = qcmc.read(path)
    assert problem.hartree_fock == pytest.approx(field.e_tot, abs=1e-8)
    assert qcmc.ground_state(problem).value == pytest.approx(known.fci_energy(mol), abs=1e-3)
    fcidump.from_scf(field, path)
    assert qcmc.read(path).start.bits == (1, 1, 1, 1, 0, 0, 0, 0)


def test_a_start_in_sites_is_sought_in_canonical_orbitals(file):
    # The closed shell of four electrons on a ring of six has a triplet below it.
    one, two = hubbard(6, 3, bonds=6)
    singlet = fci.direct_spin0.kernel(one, two, 6, (2, 2), nroots=4)[0][0]
    problem = qcmc.read(file(written(one, two, 0.0, "NELEC=4")), multiplicity=1)
    assert problem.fci() == pytest.approx(singlet)
    solver = fci.addons.fix_spin_(fci.direct_spin1.FCI(), shift=1, ss=0)
    energies, states = solver.kernel(one, two, 6, (2, 2), nroots=3, verbose=0)
    start = problem.candidates()[0].problem.start.vector()
    lowest = [state for state, e in zip(states, energies, strict=True) if e < singlet + 1e-6]
    overlaps = [np.vdot(start, problem.starting_from(each).start.vector()) for each in lowest]
    assert np.linalg.norm(overlaps) ** 2 > 0.25


@pytest.mark.parametrize("from_one", [True, False])
def test_multiplicity_and_irrep(tmp_path, from_one):
    field, path = known.hartree_fock(known.water(symmetry=True)), str(tmp_path / "water")
    fcidump.from_scf(field, path, molpro_orbsym=from_one)
    for multiplicity, electrons in ((1, (5, 5)), (3, (6, 4))):
        solver = fci.addons.fix_spin_(fci.FCI(field), ss=multiplicity - 1)
        exact = solver.kernel(nelec=electrons, wfnsym="B1")[0]
        for irrep in ("b1", 2):
            problem = qcmc.read(path, multiplicity=multiplicity, irrep=irrep)
            assert problem.fci() == pytest.approx(exact, abs=1e-6)
    with pytest.raises(ValueError, match="number as in ORBSYM"):
        qcmc.read(path, irrep="E")
    with pytest.raises(ValueError, match="multiplicity of at least 3"):
        qcmc.read(path, spin=2, multiplicity=1)


@pytest.mark.parametrize("symmetry", [False, True])
def test_pyscfs_own_reading_of_a_file(tmp_path, symmetry):
    path = str(tmp_path / "hydrogen")
    fcidump.from_scf(known.hartree_fock(known.h2(symmetry=symmetry)), path)
    assert qcmc.ground_state(fcidump.to_scf(path)).value == pytest.approx(-1.137284, abs=1e-4)


def test_a_ground_state_of_another_irrep_than_the_lowest_determinant(tmp_path):
    square = known.mole("H .6 .6 0; H .6 -.6 0; H -.6 .6 0; H -.6 -.6 0", symmetry=True)
    fcidump.from_scf(known.hartree_fock(square), path := str(tmp_path / "square"))
    best = qcmc.read(path).candidates()[0].problem
    for problem in best, qcmc.read(path, irrep="B1g"):
        assert qcmc.ground_state(problem).value == pytest.approx(-1.967550, abs=1e-3)
