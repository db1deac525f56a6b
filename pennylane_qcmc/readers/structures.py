"""MOL, SDF, MOL2 and PDB files, through RDKit. Each record or model is a frame."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from pennylane_qcmc.chemistry import scf
from pennylane_qcmc.readers.atoms import MAX_ATOMS, Geometry, element_of
from pennylane_qcmc.readers.text import Text

_COUNTS = re.compile(r"[ \d]{6}.*V[23]000\s*+", re.I)
_PDB_ATOM = re.compile(r"(?:ATOM  |HETATM).{24}[ \d-]{4}\.\d")
_MOL2_RECORD = "@<TRIPOS>MOLECULE"
#: A PDB file's remarks can run to thousands of lines before its first atom.
_HEAD = 5000
_STATE = ("charge", "spin", "multiplicity")


def recognises_mol(text: Text) -> bool:
    """Say whether the file is a MOL or SDF file, or a MOL2 file."""
    head = text.written[:_HEAD]
    return (
        any(map(_COUNTS.fullmatch, head[:8]))
        or any(line.startswith("M  END") for line in head)
        or text.opening(1) == [_MOL2_RECORD]
    )


def recognises_pdb(text: Text) -> bool:
    """Say whether the file has an atom in the columns of the PDB format."""
    return any(map(_PDB_ATOM.match, text.written[:_HEAD]))


def read_mol(text: Text) -> list[Geometry]:
    """Return each record's geometry, with the charge and multiplicity that its atoms add up to."""
    scf.require_pyscf("A geometry file")
    from rdkit import Chem

    if text.opening(1) == [_MOL2_RECORD]:
        begins = [index for index, line in enumerate(text.lines) if line == _MOL2_RECORD]
        records = list(map(range, begins, [*begins[1:], len(text.lines)]))
        options: dict[str, Any] = {"cleanupSubstructures": False}
        found = [_parsed(text, r, "MOL2", Chem.MolFromMol2Block, **options) for r in records]
    else:
        records = [r for r in _runs(text, ("$$$$",)) if any(text.lines[index] for index in r)]
        found = [_parsed(text, record, "MOL", Chem.MolFromMolBlock) for record in records]
    return [_bonded(text, record[0], mol) for record, mol in zip(records, found, strict=True)]


def read_pdb(text: Text) -> list[Geometry]:
    """Return each model's geometry. Of alternative locations, the first is taken."""
    scf.require_pyscf("A geometry file")
    from rdkit import Chem

    frames = []
    for record in _runs(text, ("END",)):
        rows = [index for index in record if text.written[index].startswith(("ATOM", "HETATM"))]
        # Column 17 tells alternative locations apart.
        first = min({text.written[index][16:17] for index in rows} - {" "}, default=" ")
        if not (rows := [index for index in rows if text.written[index][16:17] in (" ", first)]):
            continue
        for index in rows:
            if len(text.written[index].rstrip()) < 54 or not _PDB_ATOM.match(text.written[index]):
                raise text.fault(index, "expected x, y and z in columns 31 to 54. Is it cut off?")
        # Flavour 1 keeps the alternative locations and dummies that RDKit would drop unasked.
        mol = _parsed(text, rows, "PDB", Chem.MolFromPDBBlock, proximityBonding=False, flavor=1)
        if mol.GetNumAtoms() != len(rows):
            raise text.fault(rows[0], f"only {mol.GetNumAtoms()} of {len(rows)} atoms can be read")
        geometry = _geometry(text, rows, mol)
        symbols = {symbol for symbol, _ in geometry.atoms}
        remark = f"{text.name} has no hydrogen atoms, as is usual in PDB files. None are added."
        bare = "H" not in symbols and not symbols.isdisjoint("CNO")
        frames.append(replace(geometry, remarks=((remark, _STATE),) * bare))
    return frames


def _runs(text: Text, closings: tuple[str, ...]) -> list[range]:
    ends = [index for index, line in enumerate(text.lines) if line.startswith(closings)]
    return list(map(range, [0, *(end + 1 for end in ends)], [*ends, len(text.lines)]))


def _parsed(text: Text, lines: Any, kind: str, parser: Any, **options: Any) -> Any:
    from rdkit import rdBase

    block = "".join(text.written[index] + "\n" for index in lines).replace(" v2000", " V2000")
    with rdBase.BlockLogs():
        try:
            mol = parser(block, sanitize=False, removeHs=False, **options)
        except (RuntimeError, ValueError):
            mol = None
    if mol is None or not mol.GetNumAtoms() or not mol.GetNumConformers():
        raise text.fault(
            lines[0],
            f"RDKit cannot read the {kind} record that begins here. Is it cut off, is an element "
            "unknown, or have its columns shifted?",
        )
    if mol.GetNumAtoms() > MAX_ATOMS:
        raise text.fault(lines[0], f"the limit is {MAX_ATOMS} atoms")
    return mol


def _geometry(text: Text, lines: list[int], mol: Any) -> Geometry:
    atoms, points = list(mol.GetAtoms()), mol.GetConformer().GetPositions()
    placed = [
        (line, element_of(text, line, atom.GetSymbol()), point)
        for line, atom, point in zip(lines, atoms, points, strict=True)
    ]
    title = mol.GetProp("_Name").strip() if mol.HasProp("_Name") else ""
    settings = {"charge": sum(atom.GetFormalCharge() for atom in atoms)}
    return replace(Geometry.of(text, title, placed), settings=settings)


def _bonded(text: Text, line: int, mol: Any) -> Geometry:
    """Return a geometry, with what the bonds and radicals tell of it."""
    geometry = _geometry(text, [line] * mol.GetNumAtoms(), mol)
    mol.UpdatePropertyCache(strict=False)
    if unpaired := sum(atom.GetNumRadicalElectrons() for atom in mol.GetAtoms()):
        geometry = replace(geometry, settings={**geometry.settings, "multiplicity": unpaired + 1})
    obstacles: list[tuple[str, tuple[str, ...]]] = []
    if "2D" in text.written[line + 1][20:22].upper() and not mol.GetConformer().Is3D():
        obstacles.append((f"{text.name} is a 2D drawing, not a geometry. Save it in 3D.", ()))
    if missing := sum(atom.GetTotalNumHs() for atom in mol.GetAtoms() if atom.GetSymbol() != "H"):
        message = (
            f"By its bonds, {text.name} leaves out {missing} hydrogen atoms. Save it with all "
            "hydrogens, or set charge or multiplicity if it is whole."
        )
        obstacles.append((message, _STATE))
    return replace(geometry, obstacles=tuple(obstacles))
