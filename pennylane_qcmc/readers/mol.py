"""MOL and SDF files, through RDKit. Each record is a frame."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from pennylane_qcmc.readers.atoms import MAX_ATOMS, Geometry, Obstacle, element_of
from pennylane_qcmc.readers.comments import with_comment
from pennylane_qcmc.readers.text import Text

_COUNTS = re.compile(r"[ \d]{6}.*V[23]000\s*+", re.I)
#: The end of a record is sought in this many lines.
_HEAD = 5000
_SYMBOL = re.compile(r"^((?:[ \d-]{5}\.\d{4}){3} ++)([a-z]{1,2})\b", re.I | re.M)
_DATA = re.compile(r"^>[^<\n]*+<(?:pubchem_)?([\w ]++)>.*+\n(.*+)", re.I | re.M)


def recognises(text: Text) -> bool:
    """Say whether the file has the counts or the end of a MOL record."""
    head = text.written[:_HEAD]
    return any(map(_COUNTS.fullmatch, head[:8])) or any(x.startswith("M  END") for x in head)


def read_geometries(text: Text) -> list[Geometry]:
    """Return each record's geometry, with the charge and multiplicity that its atoms add up to."""
    records = [run for run in text.runs("$$$$") if any(text.lines[index] for index in run)]
    return [_geometry(text, record) for record in records]


def _parsed(text: Text, line: int, block: str) -> Any:
    try:
        from rdkit import Chem, rdBase
    except ImportError as error:
        raise ValueError(
            f"{text.name} is a MOL or SDF file, which needs RDKit. Run "
            "`pip install 'pennylane-qcmc[rdkit]'`, or save the geometry as XYZ."
        ) from error
    block = _SYMBOL.sub(lambda atom: atom[1] + atom[2].capitalize(), block)
    with rdBase.BlockLogs():
        try:
            mol = Chem.MolFromMolBlock(block.replace(" v2000", " V2000"), False, removeHs=False)
            if mol is not None:
                mol.UpdatePropertyCache(strict=False)
        except (RuntimeError, ValueError):
            mol = None
    if mol is None or not mol.GetNumAtoms() or not mol.GetNumConformers():
        raise text.fault(
            line,
            "RDKit cannot read the MOL record that begins here. Is it cut off, is an element "
            "unknown, or have its columns shifted?",
        )
    if mol.GetNumAtoms() > MAX_ATOMS:
        raise text.fault(line, f"the limit is {MAX_ATOMS} atoms")
    return mol


def _geometry(text: Text, record: range) -> Geometry:
    line, block = record[0], "".join(text.written[index] + "\n" for index in record)
    mol = _parsed(text, line, block)
    atoms, conformer = list(mol.GetAtoms()), mol.GetConformer()
    placed = [
        (line, element_of(text, line, atom.GetSymbol()), point)
        for atom, point in zip(atoms, conformer.GetPositions(), strict=True)
    ]
    settings, obstacles = {"charge": sum(atom.GetFormalCharge() for atom in atoms)}, []
    if radicals := [count for atom in atoms if (count := atom.GetNumRadicalElectrons())]:
        # RAD 1 is a singlet and RAD 3 a triplet, but RDKit keeps only that each has two electrons.
        codes = re.findall(r" RAD=(\d)", block) + [
            code for row in re.findall("^M  RAD(.*)", block, re.M) for code in row.split()[2::2]
        ]
        settings["multiplicity"] = 1 + sum(radicals) - 2 * codes.count("1")
        if (centres := len(radicals) - codes.count("1")) > 1:
            del settings["multiplicity"]
            message = f"{text.name} does not say how the spins of its {centres} radicals couple."
            obstacles.append(Obstacle(f"{message} Set multiplicity.", ("multiplicity", "spin")))
    if "2D" in text.written[line + 1][20:22].upper() and not conformer.Is3D():
        obstacles.append(Obstacle(f"{text.name} is a 2D drawing, not a geometry. Save it in 3D."))
    if missing := sum(atom.GetTotalNumHs() for atom in atoms if atom.GetSymbol() != "H"):
        obstacles.append(Obstacle.hydrogens(text, f"by its bonds, it leaves out {missing}"))
    geometry = Geometry.of(text, text.written[line].strip(), placed)
    geometry = replace(geometry, settings=settings, obstacles=tuple(obstacles))
    stated = [item for item in _DATA.findall(block) if re.search("charge$|mult", item[0], re.I)]
    return with_comment(text, geometry, " ".join(f"{name}={value}" for name, value in stated))
