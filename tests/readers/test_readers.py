"""Each format in the ways that programs and people write it, whole and damaged."""

import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pyscf import scf
from pyscf.tools import fcidump

from pennylane_qcmc.chemistry.molecule import molecule
from pennylane_qcmc.errors import QCMCWarning, TooLargeError
from pennylane_qcmc.readers import read, read_frames
from pennylane_qcmc.readers.files import MAX_FILE_BYTES
from tests.reference import molecules as known
from tests.reference.dense import matrix, matrix_of

XYZ = "2\nlithium hydride\nLi 0.0 0.0 0.0\nH 0.0 0.0 1.6\n"
GEOMETRY = (("Li", (0, 0, 0)), ("H", (0, 0, 1.6)))
HEADER = "&FCI NORB=2,NELEC=2,MS2=0,\n ORBSYM=1,5,\n ISYM=1,\n&END\n"
BODY = (
    "0.67 1 1 1 1\n0.18 2 1 2 1\n0.66 2 2 1 1\n0.70 2 2 2 2\n"
    "-1.25 1 1 0 0\n-0.47 2 2 0 0\n0.71 0 0 0 0\n"
)
FCIDUMP = HEADER + BODY
DUMP_ENERGY = np.linalg.eigvalsh([[0.67 - 2.5, 0.18], [0.18, 0.70 - 0.94]])[0] + 0.71
PAULI = "1.5 [] +\n-0.5 [X0 Z2] +\n0.25 [Y1]\n"
LABELS = "1.5 * III\n-0.5 * XIZ\n0.25 * IYI\n"
PAULI_MATRIX = matrix([("III", 1.5), ("XIZ", -0.5), ("IYI", 0.25)])


def test_the_example_is_the_reference_water():
    water = read(Path(__file__).parents[2] / "examples" / "water.xyz")
    assert known.same(water, molecule(known.water()).invariants)


@pytest.mark.parametrize("content", [XYZ, FCIDUMP, PAULI, LABELS])
def test_encodings_line_ends_blank_lines_and_comments_change_nothing(file, content):
    clean = read(file(content)).terms
    for variant in (
        content.encode("utf-8-sig"),
        content.encode("utf-16"),
        ("# in \u00c5ngstr\u00f6m\n" + content).encode("cp1252"),
        content.replace("\n", "\r\n"),
        content.replace("\n", "\r"),
        content.replace(" ", "\t").rstrip(),
        content.replace("-", "\u2212").lower(),
        "\n" + content.replace("\n", "\n\n"),
        content.replace("\n", "  ! note\n# 1 2 3\n"),
    ):
        terms = read(file(variant)).terms
        assert terms.labels() == clean.labels()
        np.testing.assert_allclose(terms.coefficients, clean.coefficients)


@pytest.mark.parametrize(
    "content",
    [
        "LI 0 0 0\nh .0 -0. 1.6D0",
        "Li 0 0.0 0 0\nH -1 0.0 0 1.6",
        "Li 0 0 0 0\nH 0 0 0 1.6 L",
        "Li -1 0 0 0\nH 0 0 1.6",
        "3\n\nLi 0 0 0\nX 1 0 0\nH 0 0 16*^-1",
        "2\ngdb 1\nLi 0. 0. 0. 0.3\nH 0. 0. 1.6 -3*^-1\n1405.6\n[LiH] [LiH]\nInChI=1S/Li.H",
        "2\n\n3 0 0 0\n1 0 0 1.6\n",
        "2\nLi 0 0 0\nH 0 0 1.6\n",
        "2\n7\nLi1 0.0 0 0 0.3 x\nH2 0.0 0 1.6 -0.3 y\n",
        "2\n1 0.5 0.5 0.5\nLi, 0, 0, 0\nD,0,0,1.6\n",
        '2\nProperties=id:I:1:pos:R:3:species:S:1 pbc="F F F"\n1 0 0 0 Li\n2 0 0 1.6 H\n',
    ],
)
def test_geometry_layouts(file, content):
    assert [frame.geometry for frame in read_frames(file(content))] == [GEOMETRY]


def test_a_fourth_number_that_may_be_a_charge_is_ignored_with_a_warning(file):
    with pytest.warns(QCMCWarning, match="freeze flag"):
        assert read_frames(file("Li 0 0 0 0.3\nH 0 0 1.6 -0.3"))[0].geometry == GEOMETRY


def test_geometry_options(file):
    path = file("H 0 0 0\nH 0 0 0.74\n")
    assert read(path, unit="Bohr", frame=None).fci() == pytest.approx(-0.896446, abs=1e-6)
    assert read(path, spin=2).fci() == pytest.approx(-0.530773, abs=1e-6)
    assert read(path, charge=1, basis="6-31g").integrals.electrons == (1, 0)
    assert read(path, state="0011").start.bits == (0, 0, 1, 1)
    assert read(file(XYZ), active=(2, 2)).fci() == pytest.approx(-7.862129, abs=1e-6)
    assert read(file(XYZ), frozen_core=1).fci() == pytest.approx(-7.882097, abs=1e-6)
    salt = file("Na 0 0 0\nH 0 0 1.9")
    assert read(salt, basis="lanl2dz", ecp="lanl2dz", active=(2, 2)).hartree_fock > -1
    with pytest.warns(QCMCWarning, match="valence electrons of Na"):
        read(salt, basis="lanl2dz", active=(2, 2))


@pytest.mark.parametrize(
    ("comment", "electrons"),
    [
        ("charge=1", (1, 0)),
        ("energy=-1.1 total_charge=-1.0 multiplicity=2", (2, 1)),
        ("Mult: 3, the triplet", (2, 0)),
        ("uhf: 2", (2, 0)),
        ("charge=0 at the anion's geometry, forces in hartree/bohr", (1, 1)),
        ("Properties=species:S:1:pos:R:3:initial_charges:R:1", (1, 0)),
    ],
)
def test_what_a_comment_states_is_used(file, comment, electrons):
    more = " 0.5" * ("Properties" in comment)
    path = file(f"2\n{comment}\nH 0.0 0 0{more}\nH 0.0 0 1{more}\n")
    assert read(path).integrals.electrons == electrons
    assert read(path, charge=0, spin=0).integrals.electrons == (1, 1)


@pytest.mark.parametrize(
    ("comment", "remedy"),
    [
        ("the cation", {"charge": 0}),
        ("charge=0.5", {"charge": 0}),
        ("charge=1 chrg=-1", {"charge": 0}),
        ("0 3", {"multiplicity": 1}),
        ("spin=3", {"spin": 0}),
        ("Properties=species:S:1:pos:R:3:magmoms:R:1", {"spin": 0}),
        ("in Bohr", {"unit": "bohr"}),
        ('pbc="T T T"', {"ignore": "cell"}),
        ('Lattice="9 0 0"', {"ignore": "cell"}),
    ],
)
def test_what_a_comment_hints_at_must_be_settled(file, comment, remedy):
    for header in ["2\n", "# "][: 1 if "Properties" in comment else 2]:
        path = file(f"{header}{comment}\nH 0.0 0 0 1\nH 0.0 0 1 1\n")
        with pytest.raises(ValueError, match=f"Set .*{min(remedy)}"):
            read(path)
        assert read(path, **remedy).integrals.electrons == (1, 1)


def test_a_column_that_may_hold_an_ions_charges_must_be_settled(file):
    atoms = "H 0.0 0 0 0.5\nH 0.0 0 1 0.5\n"
    with pytest.raises(ValueError, match=r"add up to 1\. Set charge"):
        read(file(atoms))
    assert read(file("2\ncharge=1\n" + atoms)).integrals.electrons == (1, 0)
    assert read(file(atoms.replace("0.5", "1.008"))).integrals.electrons == (1, 1)


def test_a_comment_that_looks_like_an_atom_warns(file):
    with pytest.warns(QCMCWarning, match="looks like an atom"):
        assert read(file("2\nH 0 0 3\nH 0 0 0\nH 0 0 1\n")).integrals.electrons == (1, 1)


def test_frames(file):
    path = file("".join(f"2\n# r = {r}\nH 0 0 0\nH 0 0 {r}\n" for r in (0.5, 0.74, 0)))
    frames = read_frames(path)
    assert [frame.comment for frame in frames] == ["# r = 0.5", "# r = 0.74", "# r = 0"]
    assert frames[1].problem().fci() == pytest.approx(-1.137284, abs=1e-6)
    assert known.same(read(path, frame=1), frames[1].problem().invariants)
    with pytest.raises(ValueError, match=r"line 12 .*same place"):
        frames[2].problem()
    with pytest.raises(ValueError, match="3 frames"):
        read(path)
    assert len(read_frames(file(PAULI))) == 1


@pytest.mark.parametrize(
    "content",
    [
        FCIDUMP,
        "&FCI\nNORB=2,\nNELEC=2,\nMS2=0,\nUHF=.FALSE.,\nORBSYM=1,5,\nISYM=1,\n&END\n" + BODY,
        " $FCI NORB= 2 NELEC= 2 MS2= 0\n ORBSYM= 1 1\n ISYM=0\n $END\n" + BODY,
        "&fci nelec = 2, orbsym=2*1, norb=2/\n" + BODY.replace("0.18", "0.018D+01"),
        HEADER + BODY.replace("0.71", "-0.58 1 0 0 0\n0.67 2 0 0 0\n0.71"),
        HEADER + "0.66 1 1 2 2\n0.18 1 2 2 1\n" + BODY,
    ],
)
def test_fcidump_layouts(file, content):
    assert read(file(content)).fci() == pytest.approx(DUMP_ENERGY)


@pytest.mark.parametrize(("entry", "name"), [("ISYM=1,ST=1", "ST"), ("ISYM=9", "ISYM")])
def test_an_fcidump_key_that_cannot_be_used_is_refused(file, entry, name):
    path = file(FCIDUMP.replace("ISYM=1", entry + ",OTHER=.FALSE.").replace("1,5", "1,11"))
    with pytest.raises(ValueError, match=f"line 3.*ignore to '{name}'"):
        read(path)
    assert read(path, ignore=name).fci() == pytest.approx(DUMP_ENERGY)


def test_fcidump_needs_no_pyscf(file, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscf", None)
    assert read(file(FCIDUMP), spin=2).start.bits == (1, 0, 1, 0)
    with pytest.raises(ValueError, match="needs PySCF"):
        read(file(XYZ))


@pytest.mark.parametrize("molpro_labels", [False, True])
def test_fcidump_from_pyscf(tmp_path, molpro_labels):
    field, path = known.hartree_fock(known.water(symmetry=True)), str(tmp_path / "water")
    fcidump.from_scf(field, path, molpro_orbsym=molpro_labels)
    assert known.same(read(path), molecule(field).invariants)


@cache
def unrestricted(layout):
    """The H3 radical's UHF integrals and their file, in the layout of one program."""
    integrals = molecule(scf.UHF(known.hydrogen_chain(3))).integrals
    label = {
        "molpro": lambda p, spin: p + 1,
        "psi4": lambda p, spin: 2 * p + spin + 1,
        "qiskit": lambda p, spin: p + 3 * spin + 1,
    }[layout]
    keys = {"molpro": "NORB=3,IUHF=1", "psi4": "NORB=6,UHF=.TRUE.", "qiskit": "NORB=3"}[layout]
    (up_up, up_down, down_down), (up, down) = integrals.two_body, integrals.one_body
    lines = [f"&FCI {keys},NELEC=3,MS2=1 /"]
    for block, spins in zip(
        (up_up, down_down, up_down, up, down), ("0000", "1111", "0011", "00", "11"), strict=True
    ):
        for index, value in np.ndenumerate(block):
            labels = [label(p, int(spin)) for p, spin in zip(index, spins, strict=True)]
            lines.append(" ".join(map(str, [value, *labels, 0, 0][:5])))
        lines += ["0.0 0 0 0 0"] * (layout == "molpro")
    return integrals, "\n".join([*lines, f"{integrals.core_energy} 0 0 0 0"])


@pytest.mark.parametrize("layout", ["molpro", "psi4", "qiskit"])
def test_unrestricted_fcidump(file, layout):
    integrals, content = unrestricted(layout)
    problem = read(file(content))
    np.testing.assert_allclose(problem.integrals.two_body, integrals.two_body, atol=1e-12)
    np.testing.assert_allclose(problem.integrals.one_body, integrals.one_body, atol=1e-12)
    assert problem.fci() == pytest.approx(-1.568352, abs=1e-6)
    lines = content.split("\n")
    for kept in [*range(1, len(lines), 41), *range(len(lines) - 22, len(lines))]:
        with pytest.raises((ValueError, QCMCWarning), match="cut off"):
            read(file("\n".join(lines[:kept])))


def test_fcidump_symmetry(file):
    assert read(file(FCIDUMP.replace("ISYM=1", "ISYM=5"))).start.bits in [
        (1, 0, 0, 1),
        (0, 1, 1, 0),
    ]
    cation = FCIDUMP.replace("NELEC=2,MS2=0", "NELEC=1,MS2=1")
    with pytest.warns(QCMCWarning, match="set state to 0010"):
        assert read(file(cation.replace("1,5", "5,1"))).start.bits == (1, 0, 0, 0)
    assert read(file(cation.replace("1,5", "5,0"))).start.bits == (1, 0, 0, 0)


@pytest.mark.parametrize(
    "content",
    [
        PAULI,
        LABELS,
        "QubitOperator:\n(1.5+0j) [] +\n(-0.5+1e-17j) [X0 Z2] +\n(0.25-0j) [Y1]",
        "(1.5+0j) [] +\n(-0.5+3e-8j) [X0 Z2] +\n(0.25-0j) [Y1]",
        "1.5 * III\n- 0.5 * XIZ\n+ 0.25 * IYI",
        "1.5 III + -5e-1 XIZ + .25 IYI",
        "III 1.5\nXIZ -0.5\nIYI +0.25",
        "III\n(1.5+0j)\nXIZ\n(-0.5+0j)\nIYI\n(0.25+0j)",
        "label,coefficient\nIII,1.5\nXIZ,-0.5\nIYI,0.25",
        '"label","value",\n"III","1.5",\n"XIZ","-0.5",\n"IYI","0.25",',
        ",label,coefficient\n0,III,1.5\n1,XIZ,-0.5\n2,IYI,0.25",
        ",0,1\n7,1.5,III\n2,-0.5,XIZ\n1,(0.25+0j),IYI",
        '"","P","h"\n"1","III",1.5\n"2","XIZ",-0.5\n"3","IYI",0.25',
        "0;III;1.5\n1;XIZ;-0.5\n2;IYI;0.25",
        "  term   c\n0  III  1.5\n1  XIZ -0.5\n2  IYI  0.25",
        ",0\nIII,1.5\nXIZ,-0.5\nIYI,0.25",
        "1.5,III\n-0.5,XIZ\n0.25,IYI",
        "[('III', 1.5), ('XIZ', np.float64(-0.5)),\n ('IYI', (0.25+0j))]",
        '{"III": 1.5, "XIZ": -0.5, "IYI": 0.25}',
        "III - XIZ + 0.5 III + 0.5 XIZ + 0.25 IYI + 0 ZZZ",
        "1.5 I\n-0.5 X0 Z2\n0.25 Y1",
        "(\n  1.5 * I([0, 1, 2])\n + -0.5 * (X(0) @ Z(2))\n + 0.25 * Y(1)\n)",
        "  (1.5) [I0]\n+ (-0.5) [X0 Z2]\n+ (0.25) [Y1]",
    ],
)
def test_pauli_layouts(file, content):
    problem = read(file(content))
    np.testing.assert_allclose(matrix_of(problem.terms), PAULI_MATRIX)
    assert problem.start_is_guessed


def test_qubit_order_and_state(file):
    problem = read(file(LABELS), qubit_order="right-to-left", state="100")
    assert (problem.terms.labels(), problem.start.bits) == (["ZIX", "IYI"], (1, 0, 0))
    assert read(file("2.5 []")).terms.constant == 2.5


@pytest.mark.parametrize(
    ("content", "line", "message"),
    [
        ("Dear reader", 1, "not recognised"),
        (XYZ.replace("2", "3"), 1, "3 atoms are announced but 2"),
        (XYZ.replace("2", "1"), 4, "complete"),
        (XYZ + "2\nnext\nLi 0 0 0\n", 5, "cut off"),
        (XYZ.replace("2", "3") + XYZ, 1, "announced but 2"),
        (XYZ.replace(" 1.6", ""), 4, "three coordinates"),
        (XYZ.replace(".", ","), 3, "decimal"),
        (XYZ.replace("1.6", "nan"), 4, "three coordinates"),
        (XYZ.replace("H ", "Qq "), 4, "not an element"),
        ("Li 3.0 0 0 0\nH 1.0 0 0 1.6", 1, "nuclear charge"),
        ("O 0 0 0 0\nH 0 0 0.76 0.59\nH 0 0 -0.76 0.59", 1, "freeze flag"),
        (",label,c\n0,XX,1\n1,ZZ", 3, "row number"),
        ("999999\n", 1, "number of atoms"),
        (FCIDUMP.replace("&END", ""), 1, "no end"),
        (FCIDUMP.replace("NELEC=2,", ""), 1, "NELEC"),
        (FCIDUMP.replace("NELEC=2", "NELEC=3"), 1, "contradict"),
        (FCIDUMP.replace("NELEC=2", "NELEC=6"), 1, "impossible"),
        (FCIDUMP.replace("NORB=2", "NORB=3"), 1, "orbital 3 has no"),
        (FCIDUMP.replace("ISYM=1", "NORB=3"), 3, "twice"),
        (FCIDUMP.replace("ISYM=1", "ISYM=2"), 3, "no low determinant"),
        (FCIDUMP.replace("ISYM=1", "TREL=.TRUE."), 3, "complex"),
        (FCIDUMP.replace("1,5", "1"), 2, "1 labels"),
        (FCIDUMP.replace("2 2 2 2", "3 2 2 2"), 8, "above NORB"),
        (FCIDUMP.replace("2 2 2 2", "2 0 2 2"), 8, "count from 1"),
        (FCIDUMP.replace("2 2 2 2", "1 1 2 2"), 8, "another value"),
        (FCIDUMP[:-3], 11, "cut off"),
        (FCIDUMP + "0.5 0 0 0 0", 12, "another value"),
        (PAULI.replace("0.25 [Y1]\n", ""), 2, "cut off"),
        (PAULI[:-2], 3, "cut off"),
        (PAULI.replace("Z2", "Z0"), 2, "twice"),
        (PAULI.replace("Z2", "Z99999999"), 2, "limit"),
        (PAULI.replace("-0.5", "(0.2+0.7j)"), 2, "not Hermitian"),
        (PAULI.replace("-0.5", "1e999"), 2, "finite"),
        (LABELS[:-2], 3, "2 letters"),
        (LABELS[:-3], 3, "1 letters"),
        (LABELS.replace("0.25", "0,25"), 3, "expected a term"),
        (LABELS + "2 * (XXX + ZZZ)", 4, "expected a term"),
        (LABELS + "XXX", 4, "neither"),
        ("XX,1\n,-\nZZ,1", 3, "expected a term"),
        ("XX -0.5\nZZ", 2, "cut off"),
        ("[('XX', 1),\n('ZZ', 2),", 2, "never closed"),
    ],
)
def test_a_damaged_file_is_refused_with_its_line(file, content, line, message):
    with pytest.raises(ValueError, match=f"line {line} .*{message}"):
        read(file(content))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (XYZ, {"qubit_order": "left-to-right"}, "does not apply"),
        (XYZ, {"basis": "sto-4z"}, "Unknown basis"),
        (XYZ, {"basis": "6-31q"}, "Unknown basis"),
        (XYZ, {"basis": {"H": "sto-3g"}}, "no entry for Li"),
        (XYZ, {"ecp": "nope"}, "nope"),
        (XYZ, {"unit": "nm"}, "unit"),
        (XYZ, {"spin": 1}, "cannot have spin"),
        (XYZ, {"charge": 4}, "no electron"),
        (XYZ, {"charge": -40}, "room for 6"),
        (XYZ, {"frame": 1}, "frame must be"),
        (FCIDUMP, {"basis": "sto-3g"}, "does not apply"),
        (PAULI, {"charge": 0}, "does not apply"),
        (PAULI, {"qubit_order": "right-to-left"}, "numbers its qubits"),
        (LABELS, {"state": "10"}, "3 bits"),
        ("# nothing\n", {}, "empty"),
        (b"\x1f\x8b\x08\0", {}, "Cannot unpack"),
        (b"\1\2\0\3", {}, "not a text file"),
    ],
)
def test_bad_options_and_contents(file, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(file(content), **options)


def test_limits_and_missing_files(file, tmp_path):
    with pytest.raises(TooLargeError, match="2 electrons in 100000 orbitals"):
        read(file(FCIDUMP.replace("NORB=2", "NORB=100000")))
    with pytest.raises(TooLargeError, match="Wire 4095"):
        read(file("1.0 [Z4095] +\n0.5 [X0]"))
    assert read(file("1.0 [Z255] +\n0.5 [X0]")).start.n_qubits == 256
    with file("").open("wb") as sparse:
        sparse.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(TooLargeError, match="200 MB"):
        read(tmp_path / "input")
    with pytest.raises(ValueError, match="Cannot read"):
        read(tmp_path / "absent")
    with pytest.raises(TypeError, match="bassis"):
        read(file(XYZ), bassis="sto-3g")
