"""What Gaussian's and ORCA's inputs ask of the Hamiltonian: used, or refused by name."""

import numpy as np
import pytest
from pyscf import gto, mcscf, qmmm, scf, solvent

from pennylane_qcmc.readers import read, read_frames
from tests.reference import molecules as known

LIH = "Li 0 0 0\nH 0 0 1.6\n"
CHARGES = np.array([[0, 1, 4, 0.5], [2, 0, -3, -0.4]])
BARE = -7.862129


def gaussian(route, atoms=LIH, after=""):
    return f"%mem=1GB\n#p {route}\n\ntitle\n\n0 1\n{atoms}\n{after}\n"


def orca(keywords, atoms=LIH):
    return f"! {keywords}\n* xyz 0 1\n{atoms}*\n"


def continuum(method, permittivity):
    def add(field):
        field = solvent.PCM(field)
        field.with_solvent.method, field.with_solvent.eps = method, permittivity
        return field

    return add


def smd(field):
    return solvent.smd.smd_for_scf(field, solvent.smd.SMD(field.mol, solvent="toluene"))


def embedded(field):
    return qmmm.mm_charge(field, CHARGES[:, :3], CHARGES[:, 3])


def between_plates(field):
    """Two far charges make a field of 0.01 along +z, and no potential at the origin."""
    far = 2000.0
    points, charge = [[0, 0, -far], [0, 0, far]], 0.01 * far**2 / 2
    return qmmm.mm_charge(field, points, [charge, -charge], unit="bohr")


@pytest.mark.parametrize(
    ("content", "add", "name"),
    [
        (orca("HF STO-3G X2C"), lambda field: field.sfx2c1e(), "relativity"),
        (orca("STO-3G\n%rel method X2C end"), lambda field: field.sfx2c1e(), "relativity"),
        (gaussian("HF/STO-3G Field=Z-100"), between_plates, "field"),
        (orca("STO-3G\n%scf maxiter 99\n EField 0, 0, 0.01\nend"), between_plates, "field"),
        (gaussian("HF Charge", after="0 1 4 0.5\n2 0 -3 -0.4\n"), embedded, "charges"),
        (orca("STO-3G", LIH + "Q 0.5 0 1 4\nQ -0.4 2 0 -3\n"), embedded, "charges"),
        (orca('STO-3G\n%pointcharges "Near.pc"'), embedded, "charges"),
        *(
            pytest.param(gaussian(route), add, "solvent", marks=pytest.mark.slow)
            for route, add in [
                ("HF/STO-3G SCRF", continuum("IEF-PCM", 78.355)),
                ("HF/STO-3G SCRF=(SMD,Solvent=Toluene)", smd),
            ]
        ),
        (orca("STO-3G CPCM\n%cpcm epsilon 4 end"), continuum("C-PCM", 4), "solvent"),
    ],
)
def test_the_hamiltonian_carries_the_surroundings(file, tmp_path, content, add, name):
    (tmp_path / "Near.pc").write_text("2\n0.5 0 1 4\n-0.4 2 0 -3\n")
    field = add(scf.RHF(known.lih())).run(conv_tol=1e-11)
    if name == "solvent":
        model, density = field.with_solvent, field.make_rdm1()
        space = solvent.PCM(mcscf.CASCI(field.undo_solvent(), 2, 2), model, dm=density)
        expected = space.kernel()[0] + field.scf_summary.get("e_cds", 0)
        # PySCF leaves out what the frozen potential gains from the change of density.
        expected += np.vdot(model.v, space.make_rdm1() - density)
    else:
        expected = mcscf.CASCI(field, 2, 2).kernel()[0]
    problem = read(file(content), active=(2, 2))
    assert abs(expected - BARE) > 1e-4
    assert problem.hartree_fock == pytest.approx(field.e_tot, abs=1e-6)
    assert problem.fci() == pytest.approx(expected, abs=1e-6)
    assert read(file(content), active=(2, 2), ignore=name).fci() == pytest.approx(BARE, abs=1e-6)


@pytest.mark.parametrize(
    ("content", "cause", "remedy"),
    [
        *(
            (gaussian(route), cause, {"basis": "sto-3g"})
            for route, cause in [
                ("B3LYP/EPR-II", "epr-ii"),
                ("HF/CBSB7", "cbsb7"),
                ("MP2/mtsmall", "mtsmall"),
                ("B3LYP N07D opt", "n07d"),
                ("CBS-QB3", "cbs-qb3"),
                ("PM6", "pm6"),
                ("HF/6-31G(d')", "6-31g"),
            ]
        ),
        (gaussian("HF/STO-3G pseudo=read"), "pseudo=read", {"ignore": "pseudo"}),
        (gaussian("HF/GenECP"), "genecp", {"basis": "sto-3g", "ignore": "pseudo"}),
        (gaussian("HF", LIH.replace("H ", "H(Znuc=1.5) ")), "Znuc", {"ignore": "znuc"}),
        (gaussian("HF Int=(UltraFine,DKH2)"), "dkh2", {"ignore": "relativity"}),
        (gaussian("HF/STO-3G Massage"), "massage", {"ignore": "Massage"}),
        (gaussian("HF/STO-3G IOp(3/93=1)"), "3/93", {"ignore": "iop"}),
        (gaussian("HF Field=XX+10"), "uniform", {"ignore": "field"}),
        (gaussian("HF Field=X+10", "Li\nH 1 1.6\n"), "Z-matrix", {"ignore": "field"}),
        (gaussian("HF SCRF=(Read)"), "read", {"ignore": "solvent"}),
        (gaussian("HF SCRF(solvent=tea)"), "tea", {"ignore": "solvent"}),
        (gaussian("HF Charge"), "point charges", {"ignore": "charges"}),
        (orca("STO-3G DKH"), "dkh", {"ignore": "relativity"}),
        (orca("STO-3G\n%rel\n method DKH\n order 2\nend"), "dkh", {"ignore": "relativity"}),
        (orca("STO-3G X2C\n%rel FiniteNuc true end"), "finitenuc", {"ignore": "relativity"}),
        (orca("STO-3G ALPB(water)"), "alpb", {"ignore": "solvent"}),
        (orca("STO-3G CPCM"), "epsilon", {"ignore": "solvent"}),
        (orca("STO-3G\n%qmmm QMAtoms {0} end end"), "%qmmm", {"ignore": ["qmmm"]}),
        (orca("STO-3G\n%scf QField 1,0,0,0,0,0 end"), "qfield", {"ignore": "qfield"}),
        (orca("STO-3G\n%scf FlipSpin 0 FinalMs 0 end"), "finalms", {"multiplicity": 1}),
        (orca("STO-3G\n%casscf nel 2 mult 3 end"), "Mult", {"multiplicity": 1}),
        (orca("STO-3G", LIH[:-1] + " Z = 1.5\n"), "nuclear charge", {"ignore": "znuc"}),
        (orca("r2SCAN-3c"), "r2scan-3c", {"basis": "sto-3g"}),
    ],
)
def test_what_cannot_be_used_is_refused_with_the_way_on(file, content, cause, remedy):
    with pytest.raises(ValueError, match=f"{cause}.*{min(remedy)}"):
        read(file(content))
    assert read(file(content), active=(2, 2), **remedy).fci() == pytest.approx(BARE, abs=1e-6)


@pytest.mark.parametrize(
    "content",
    [
        gaussian("opt=(calcfc, tight) freq=noraman uwB97XD/sto-3g geom=connectivity pop=full"),
        gaussian("CCSD(T,full) STO-3G SCF=QC NoSymm int=(grid=ultrafine) IOp(6/7=3) GFInput"),
        gaussian("Novel24/STO-3G/Auto EmpiricalDispersion=GD3BJ TD(nstates=5)"),
        orca("DLPNO-CCSD(T) STO-3G def2/J RIJCOSX TightSCF D3BJ\n%pal nprocs 2 end %maxcore 99"),
        orca('CAM-B3LYP Opt NumFreq DefGrid3\n%basis Basis "STO-3G" AuxJ "def2/J" end'),
    ],
)
def test_harmless_keywords_are_skipped(file, content):
    assert read(file(content), active=(2, 2)).fci() == pytest.approx(BARE, abs=1e-6)


def test_ignore_takes_only_names_that_mean_something(file):
    for name in ("scrf", "basis"):
        with pytest.raises(ValueError, match=f"ignore has '{name}'.*solvent"):
            read(file(gaussian("HF/CBSB7 SCRF")), ignore=name)
    with pytest.raises(TypeError, match="list of names"):
        read(file(LIH), ignore=True)
    with pytest.raises(ValueError, match="ONIOM"):
        read(file(gaussian("ONIOM(HF:UFF)", "Li-Li 0 0 0 H\nH-H_ 0 0 1.6 L\n")))


def test_potentials_and_orcas_default_basis(file):
    salt = "Na 0 0 0\nH 0 0 1.9\n"
    problem = read(file(gaussian("HF/3-21G Pseudo=LANL2", salt)), active=(2, 2))
    field = gto.M(atom=salt, basis="3-21g", ecp={"Na": "lanl2dz"}, verbose=0).RHF().run()
    assert problem.hartree_fock == pytest.approx(field.e_tot, abs=1e-7)
    assert read(file(orca("HF", "H 0 0 0\nH 0 0 0.74\n"))).orbitals.mol.basis == "def2-svp"


def test_cartesian_d_beside_pure_f(file):
    """The reference is RHF within the Cartesian basis, less the three extra f functions."""
    atoms = "O 0 0 0\nH 0 0.7575 0.5871\nH 0 -0.7575 0.5871\n"
    problem = read(file(gaussian("HF/6-31G(2df,p)", atoms)), active=(2, 2))
    mol = gto.M(atom=atoms, basis="6-31g(2df,p)", cart=True, verbose=0)
    is_f, pure_f = (np.char.find(mol.ao_labels(), "f") >= 0), mol.copy()
    pure_f.cart = False
    kept = np.char.find(pure_f.ao_labels(), "f") >= 0
    span = np.hstack([np.eye(mol.nao)[:, ~is_f], mol.cart2sph_coeff()[:, kept]])
    field = mol.RHF()
    density = field.get_init_guess()
    for _ in range(40):
        matrices = (span.T @ each @ span for each in (field.get_fock(dm=density), field.get_ovlp()))
        occupied = span @ scf.hf.eig(*matrices)[1][:, :5]
        density = 0.2 * density + 1.6 * occupied @ occupied.T
    assert problem.orbitals.mol.nao == span.shape[1] == 38
    assert problem.hartree_fock == pytest.approx(field.energy_tot(density), abs=1e-7)


@pytest.mark.parametrize(
    "content",
    [
        gaussian("HF Scan", "H\nH 1 r\n", "r 0.5 2 0.25\n"),
        orca("STO-3G\n%paras r = 0.5, 1.0, 3 end", "H 0 0 0\nH 0 0 {r}\n"),
        orca("STO-3G\n%paras\n r [0.5 0.75 1.0]\nend", "H 0 0 0\nH 0 0 {r}\n"),
    ],
)
def test_each_point_of_a_scan_is_a_frame(file, content):
    assert [frame.geometry[1][1][2] for frame in read_frames(file(content))] == [0.5, 0.75, 1]


def test_an_orca_job_keeps_the_settings_before_it(file):
    pair = "H 0 0 0\nH 0 0 1.4\n"
    jobs = orca("STO-3G Bohrs", pair), orca("MP2", pair), orca("6-31G", pair)
    frames = read_frames(file("$new_job\n".join(jobs)))
    assert frames[1].problem().fci() == pytest.approx(-1.137276, abs=1e-6)
    assert frames[2].problem().n_qubits == 8
