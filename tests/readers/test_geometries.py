"""Geometries as other programs write them."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest
from pyscf import gto
from rdkit import Chem
from scipy.spatial.distance import pdist

from pennylane_qcmc.errors import TooLargeError
from pennylane_qcmc.readers import files, read, read_frames
from tests.reference import molecules as known

ATOMS = "O 0.0 0.0 0.0\nH 0.0 0.7575 0.5871\nH 0.0 -0.7575 0.5871\n"
WATER = np.array([[0, 0, 0], [0, 0.7575, 0.5871], [0, -0.7575, 0.5871]])
R, A = np.hypot(0.7575, 0.5871), 2 * np.degrees(np.arctan2(0.7575, 0.5871))
GAUSSIAN = "%chk=w.chk\n%mem=1GB\n#p HF/STO-3G opt\n\nwater\n\n0 1\n"
ORCA = "# water\n! RHF STO-3G TightSCF\n%pal\n nprocs 2\nend\n"
MOL = """962
  program           3D

  3  2  0  0  0  0  0  0  0  0999 V2000
    0.0000    0.0000    0.0000 O   0  0  0  0  0  0  0  0  0  0  0  0
    0.0000    0.7575    0.5871 H   0  0  0  0  0  0  0  0  0  0  0  0
    0.0000   -0.7575    0.5871 H   0  0  0  0  0  0  0  0  0  0  0  0
  1  2  1  0
  1  3  1  0
M  END
"""
HYDROXYL = "".join(line for k, line in enumerate(MOL.splitlines(True)) if k not in (6, 8))
HYDROXYL = HYDROXYL.replace("  3  2  0", "  2  1  0")
PDB = """CRYST1   10.000   10.000   10.000  90.00  90.00  90.00 P 1           1
HETATM    1  O   HOH A   1       0.000   0.000   0.000  1.00  0.00           O
HETATM    2  H1 AHOH A   1       0.000   0.758   0.587  0.60  0.00           H
HETATM    3  H1 BHOH A   1       0.758   0.000   0.587  0.40  0.00           H
HETATM    4  H2  HOH A   1       0.000  -0.758   0.587
END
"""
MOL2 = """@<TRIPOS>MOLECULE
water
3 2 0 0 0
SMALL
NO_CHARGES

@<TRIPOS>ATOM
1 O 0.0 0.0 0.0 O.3 1 HOH 0.0
2 H1 0.0 0.7575 0.5871 H 1 HOH 0.0
3 H2 0.0 -0.7575 0.5871 H 1 HOH 0.0
@<TRIPOS>BOND
1 1 2 1
2 1 3 1
"""
IN_BOHR = "".join(
    f"{s} {x} {y} {z}\n" for s, (x, y, z) in zip("OHH", WATER / 0.529177, strict=True)
)


def points(frame):
    return np.array([point for _, point in frame.geometry])


@pytest.mark.parametrize(
    "content",
    [
        "O 0 0.0 0 0\nH 0 0.0 0.7575 0.5871\nH 0 0.0 -0.7575 0.5871",
        "0 1\n" + ATOMS,
        f"O\nH 1 {R}\nH 1 {R} 2 {A}",
        f"O1\nH2 O1 r\nH3 O1 r H2 a\n\nr = {R}\na = {A}",
        f"O\nX 1 1.0\nH 1 R 2 half\nH 1 R 2 half 3 180.\nVariables:\nr {R}\nhalf {A / 2}",
        GAUSSIAN + ATOMS + "\n",
        GAUSSIAN + ATOMS.replace("O ", "O(Fragment=1, Iso=18) -1 ").replace("H ", "1 0 "),
        GAUSSIAN + ATOMS.replace(" ", ",") + "\n1 2 1.0 3 1.0\n2\n3\n\n",
        GAUSSIAN + f"O\nH,1,r\nH,1,r,2,a\n\nr={R}\n\na {A} F\n",
        GAUSSIAN + ATOMS.replace("0.7575", "y") + "\ny=0.7575\n",
        GAUSSIAN.replace("opt", "\n units=(au,deg)") + IN_BOHR,
        GAUSSIAN + ATOMS + "\n--Link1--\n%chk=w.chk\n# MP2 Geom=Check\n\nagain\n\n0 1\n\n",
        ORCA + "* xyz 0 1\n" + ATOMS + "*\n",
        ORCA + "!Bohrs\n*XYZ 0 1\n" + IN_BOHR.replace("O ", "O(1) ") + " *",
        ORCA + f"* int 0 1\nO 0 0 0 0 0 0\nH 1 0 0 {R} 0 0\nH 1 2 0 {R} {A} 0\n*",
        ORCA + f"* gzmt 0 1\nO\nH 1 {R}\nH 1 {R} 2 {A}\n*",
        ORCA + "%coords Units Bohrs end\n* xyz 0 1\n" + IN_BOHR + "*",
        ORCA + "%coords\n CTyp xyz\n Charge 0\n Units Bohrs\n coords\n" + IN_BOHR + " end\nend",
        ORCA + f"%paras r = {R}\n a {A}; end\n* gzmt 0 1\nO\nH 1 {{r}}\nH 1 {{R}} 2 {{a}}\n*",
        MOL,
        MOL + "> <NAME>\nwater\n\n$$$$\n",
        Chem.MolToV3KMolBlock(Chem.MolFromMolBlock(MOL, removeHs=False)),
        MOL.replace(" O ", " o ").replace(" H ", " h "),
        MOL2,
        MOL2.replace("O.3", "ow").replace(" H 1", " hw 1"),
        MOL2.replace("O.3", "OW").replace(" H 1", " HO 1"),
        PDB,
        "[Molden Format]\n[Atoms] Angs\nO 1 8 0 0 0\nH 2 1 0 0.7575 0.5871\nH 3 1 0 -0.7575 0.5871",
    ],
)
def test_water_in_every_form(file, content):
    for saved in (content, content.replace("\n", "\r\n").encode("utf-8-sig")):
        (frame,) = read_frames(file(saved))
        assert [symbol for symbol, _ in frame.geometry] == ["O", "H", "H"]
        np.testing.assert_allclose(pdist(points(frame)), pdist(WATER), atol=1.1e-3)
    tolerance = 1e-4 if content is PDB else 1e-6
    assert frame.problem().hartree_fock == pytest.approx(-74.963119, abs=tolerance)


def test_random_z_matrices_have_pyscfs_shape_and_handedness(file):
    rng = np.random.default_rng(0)
    for _ in range(10):
        rows = ["C"]
        for count in range(1, 6):
            values = rng.uniform([1, 30, -180], [2, 150, 180])
            pairs = zip(rng.permutation(count) + 1, values, strict=False)
            rows.append("H " + " ".join(f"{atom} {value}" for atom, value in pairs))
        ours = points(read_frames(file("\n".join(rows)))[0])
        theirs = np.array([point for _, point in gto.from_zmatrix("\n".join(rows))])
        np.testing.assert_allclose(pdist(ours), pdist(theirs), atol=1e-9)
        assert np.linalg.det(ours[1:4]) == pytest.approx(np.linalg.det(theirs[1:4]))


@pytest.mark.parametrize("ghost", ["ghost-H", "GHOST_H", "X-H", "Gh(H)", "@H", "H-Bq", "H:"])
def test_a_ghost_brings_only_its_basis(file, ghost):
    problem = read(file(f"3\n\nH 0 0 0\nH 0 0 0.74\n{ghost} 0 0 1.9"))
    assert (problem.name, problem.fci()) == ("H2", pytest.approx(-1.137438, abs=1e-6))


@pytest.mark.parametrize(
    "content",
    [
        "# UHF/6-31G guess=mix\n\ntriplet\n\n0 3\nH 0 0 0\nH 0 0 0.74\n\n",
        "! UHF 6-31G def2/J\n* xyz 0 3\nH 0 0 0\nH 0 0 0.74\n*",
        "! 6-31G\n* xyzfile 0 3 beside.xyz\n",
    ],
)
def test_an_input_sets_options_and_the_user_replaces_them(file, tmp_path, content):
    (tmp_path / "beside.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.74")
    path = file(content)
    assert read(path).fci() == pytest.approx(known.fci_energy(known.h2(basis="6-31g", spin=2)))
    assert read(path, basis="sto-3g", multiplicity=1).fci() == pytest.approx(-1.137284, abs=1e-6)
    assert read(path, charge=1).integrals.electrons == (1, 0)
    with pytest.raises(ValueError, match="unit does not apply"):
        read(path, unit="bohr")


@pytest.mark.parametrize(
    ("route", "options"),
    [
        ("HF/6-31G(d)", {"basis": "6-31g*", "cart": True}),
        ("MP2/6-31G* 5D", {"basis": "6-31g*"}),
        ("HF/LANL2DZ//HF/3-21G", {"basis": "lanl2dz", "ecp": {"Na": "lanl2dz"}}),
    ],
)
def test_gaussians_basis_is_as_gaussian_takes_it(file, route, options):
    problem = read(file(f"# {route}\n\nsalt\n\n0 1\nNa 0 0 0\nH 0 0 1.9\n"), active=(2, 2))
    field = gto.M(atom="Na 0 0 0; H 0 0 1.9", verbose=0, **options).RHF().run()
    assert problem.hartree_fock == pytest.approx(field.e_tot, abs=1e-7)


def test_charges_radicals_and_records(file):
    ion, radical = (
        HYDROXYL.replace("M  END", f"M  {x}\nM  END") for x in ("CHG  1   1  -1", "RAD  1   1   2")
    )
    frames = read_frames(file("$$$$\n".join([ion, radical, ""])))
    assert [frame.problem().integrals.electrons for frame in frames] == [(5, 5), (5, 4)]
    assert read(file(HYDROXYL), multiplicity=2).integrals.electrons == (5, 4)
    model = PDB.replace("END", "ENDMDL")
    assert len(read_frames(file(f"MODEL        1\n{model}MODEL        2\n{model}END\n"))) == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GAUSSIAN.replace("STO-3G", "Gen") + ATOMS, "basis set of its own"),
        (GAUSSIAN.replace("STO-3G", "CEP-121G") + ATOMS, "cep-121g"),
        (GAUSSIAN.replace("0 1", "0 2") + ATOMS, "multiplicity"),
        ("%chk=w\n# HF Geom=AllCheck\n\n", "from a checkpoint"),
        (GAUSSIAN + "O\nH 1 r\n", "line 9 .*neither a number nor a variable"),
        (GAUSSIAN + ATOMS + "Tv 5.0 0.0 0.0", "not an element"),
        ("O\nH 1 1\nH 1 1 3 104", "earlier atom"),
        ("O\nH 1 1\nH 1 1 2", "cut off"),
        ("O\nH 1 1\nH 1", "line 3.*cut off"),
        ("O\nH 1 1\nH 1 1 2 180\nH 1 1 2 90 3 0", "in a line"),
        (ORCA + "* xyz 0 1\n" + ATOMS, "closing"),
        (ORCA + '%basis newgto O "6-31g" end end\n* xyz 0 1\n' + ATOMS + "*", "of its own"),
        ("* xyzfile 0 1 absent.xyz", "absent.xyz"),
        (HYDROXYL, "leaves out 1.*hydrogen"),
        (MOL.replace("3D", "2D").replace("0.5871", "0.0000"), "2D drawing"),
        (MOL[:200], "cut off"),
        (PDB[:-15], "line 5 .*columns"),
        ("$molecule\n0 1\nHe 0 0 0\n$end", "Q-Chem input"),
        ("$coord\n0 0 0 he\n$end", "Turbomole"),
        ("data_salt\n_cell_length_a 5.6\n", "CIF"),
        (" Entering Gaussian System, Link 0=g16\n" + GAUSSIAN + ATOMS, "Gaussian output"),
        ("title\nSP RHF\nNumber of atoms" + 28 * " " + "I  3", "formatted checkpoint"),
        ("t\nd\n 1 0.0 0.0 0.0\n" + 3 * " 2 0.1 0.0 0.0\n" + " 2 2.0 0.0 0.0 0.0", "cube"),
        ("\n".join(PDB.splitlines()[:2]), "no hydrogen"),
    ],
)
def test_refusals_name_the_cause(file, content, message):
    with pytest.raises(ValueError, match=message):
        read(file(content))


def test_no_text_is_evaluated(file, tmp_path):
    marker = tmp_path / "marker"
    call = f"open({str(marker)!r},'w').write('')"
    with pytest.raises(ValueError, match="line 3"):
        read(file(f"O\nH 1 1\nH 1 {call} 2 104"))
    (tmp_path / "basis.nw").write_text(f"BASIS\n#BASIS SET\nH S\n 1.0 1+{call}\nEND\n")
    with pytest.raises(ValueError, match=r"(?i)basis|parse"):
        read(file("H 0 0 0"), basis=str(tmp_path / "basis.nw"))
    assert not marker.exists()


def zipped(data):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("water.xyz", data)
    return packed.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_files(file, pack, monkeypatch):
    packed = pack(ATOMS.encode() + 1000 * b"\n")
    np.testing.assert_array_equal(points(read_frames(file(packed))[0]), WATER)
    with pytest.raises(ValueError, match="cut off"):
        read(file(packed[:-9]))
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 500)
    with pytest.raises(TooLargeError, match="unpacked,"):
        read(file(packed))
