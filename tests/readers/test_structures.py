"""The elements, charge and spin of MOL, MOL2 and PDB files."""

import sys

import numpy as np
import pytest

from pennylane_qcmc.errors import QCMCWarning
from pennylane_qcmc.readers import molecules, read, read_frames
from tests.reference import molecules as known

CARBENE = """
  program           3D

  3  2  0  0  0  0  0  0  0  0999 V2000
    0.0000    0.0000    0.0000 C   0  0
    0.0000    0.8600    0.7000 H   0  0
    0.0000   -0.8600    0.7000 H   0  0
  1  2  1  0
  1  3  1  0
M  RAD  1   1   1
M  END
"""
RING = "1-2-ar 2-3-ar 3-4-ar 4-5-ar 5-6-ar 6-1-ar 1-7-1 3-8-1 4-9-1 5-10-1 6-11-1 "
FORMATE = "C.2 O.co2 O.co2 H", "1-2-ar 1-3-ar 1-4-1"
PYRIDONE = "N.ar C.ar C.ar C.ar C.ar C.ar H H H H H O.2", RING + "2-12-2"
PYRIDINIUM = "N.ar C.ar C.ar C.ar C.ar C.ar H H H H H H", RING + "2-12-1"
HYDROXYL = "O.3 H", "1-2-1"


def mol2(kinds, bonds, charges=(), names=None):
    kinds, bonds = kinds.split(), bonds.split()
    names = names.split() if names else [f"{kind[0].upper()}{k}" for k, kind in enumerate(kinds)]
    charges = np.pad(charges, (0, len(kinds) - len(charges)))
    lines = ["@<TRIPOS>MOLECULE", "name", f"{len(kinds)} {len(bonds)}", "SMALL", "@<TRIPOS>ATOM"]
    for k, (name, kind, charge) in enumerate(zip(names, kinds, charges, strict=True), 1):
        lines.append(f"{k} {name} 0.0 0.0 {k}.0 {kind} 1 MOL {charge}")
    lines += ["@<TRIPOS>BOND", *(f"{k} {b.replace('-', ' ')}" for k, b in enumerate(bonds, 1))]
    return "\n".join(lines)


def pdb(*names):
    return "".join(
        f"HETATM{k:5} {name:8} A   1    {k:8.3f}   0.000   0.000\n" for k, name in enumerate(names)
    )


def symbols(path):
    return " ".join(symbol for symbol, _ in read_frames(path)[0].geometry)


@pytest.fixture
def charge_of(file, monkeypatch):
    """Stop before the SCF, which these made-up geometries do not deserve."""
    monkeypatch.setattr(molecules, "molecule", lambda mol, **options: mol)
    return lambda content, **options: read(file(content), **options).charge


@pytest.mark.parametrize(
    ("content", "charge"),
    [
        (mol2(*FORMATE, [0.7, -0.8, -0.8, -0.1]), -1),
        (mol2(*FORMATE), -1),
        (mol2(*PYRIDONE), 0),
        (mol2(*PYRIDINIUM, [0.6, 0.401]), 1),
        (mol2(*HYDROXYL, [-0.4, 0.4]), 0),
        (mol2(*HYDROXYL, [-1.2, 0.2]), -1),
        (mol2(*HYDROXYL) + "\n@<TRIPOS>UNITY_ATOM_ATTR\n1 1\ncharge -1\n", -1),
        (mol2("N.4 H H H H", "1-2-1 1-3-1 1-4-1 1-5-1"), 1),
        (pdb(" O", " H").replace("\n", 22 * " " + " O1-\n", 1), -1),
    ],
)
def test_charges(charge_of, content, charge):
    assert charge_of(content) == charge


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (mol2(*PYRIDINIUM), "odd number"),
        (mol2(*FORMATE, [0.8, -0.4, -0.4]), "odd number"),
        (mol2(*HYDROXYL, [-0.9, 0.4]), "add up to -0.5"),
        (mol2("C.3 O.3 H", "1-2-1 2-3-1", [0.2, -0.2]), "leaves out 3"),
        (CARBENE + "> <TOTAL_CHARGE>\n2\n\n$$$$\n", "charge as 0 and as 2"),
    ],
)
def test_a_doubtful_charge_must_be_given(charge_of, content, cause):
    with pytest.raises(ValueError, match=f"{cause}.*charge"):
        charge_of(content)
    assert charge_of(content, charge=1) == 1


def test_a_radical_without_charges_is_neutral(charge_of):
    with pytest.warns(QCMCWarning, match="another ion"):
        assert charge_of(mol2(*HYDROXYL)) == 0


def test_a_carbene_has_the_spin_of_its_code(file):
    assert read(file(CARBENE)).fci() == pytest.approx(-38.432594, abs=1e-6)
    triplet = CARBENE.replace("1   1   1", "1   1   3")
    mol = known.mole("C 0 0 0; H 0 0.86 0.7; H 0 -0.86 0.7", spin=2)
    assert read(file(triplet)).fci() == pytest.approx(known.fci_energy(mol))
    with pytest.raises(ValueError, match="2 radicals couple"):
        read(file(CARBENE.replace("1   1   1", "2   1   3   2   2")))


def test_elements_from_names_and_types(file):
    names = "HE21 GLN", " CA  GLN", "1HB  GLN", " SG  CYS", "CA    CA", "CL1  LIG", " BR  LIG", "C1"
    assert symbols(file(pdb(*names))) == "H C H S Ca Cl Br C"
    with pytest.raises(ValueError, match=r"line 2.*may be H or Hg.*columns 77"):
        read(file(pdb(" C", "HG1  LIG")))
    bonds = " ".join(f"1-{k}-1" for k in range(2, 8))
    content = mol2("ca na cl ho os CR Na NA", bonds, names="CA N1 CL1 HO1 O1 CE1 Na1 NA")
    assert symbols(file(content)) == "C N Cl H O C Na Na"


def test_only_mol_files_need_rdkit(file, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdkit", None)
    with pytest.raises(ValueError, match=r"pennylane-qcmc\[rdkit\]"):
        read(file(CARBENE))
    assert symbols(file(mol2(*HYDROXYL))) == symbols(file(pdb(" O", " H"))) == "O H"
