"""PDB files. Each model is a frame."""

from __future__ import annotations

import re
from dataclasses import replace

from pennylane_qcmc.readers.atoms import Geometry, Obstacle, element_of, elements_named
from pennylane_qcmc.readers.text import Text, number

_ATOM = re.compile(r"(?:ATOM  |HETATM).{24}[ \d-]{4}\.\d")
#: A PDB file's remarks can run to thousands of lines before its first atom.
_HEAD = 5000


def recognises(text: Text) -> bool:
    """Say whether the file has an atom in the columns of the PDB format."""
    return any(map(_ATOM.match, text.written[:_HEAD]))


def read_geometries(text: Text) -> list[Geometry]:
    """Return each model's geometry. Of an atom's alternative locations, the first is taken."""
    frames = []
    for model in text.runs("END"):
        placed, charge = [], 0
        locations: dict[str, str] = {}
        for index in model:
            if not (row := text.written[index]).lstrip().upper().startswith(("ATOM", "HETATM")):
                continue
            point = [number(row[column : column + 8]) for column in (30, 38, 46)]
            if len(row.rstrip()) < 54 or not _ATOM.match(row) or None in point:
                raise text.fault(index, "expected x, y and z in columns 31 to 54. Is it cut off?")
            # Column 17 tells locations apart, and columns 22 to 27 residues.
            if row[16] != " " and locations.setdefault(row[21:27], row[16]) != row[16]:
                continue
            placed.append((index, _element(text, index), point))
            if formal := re.fullmatch(r"(\d)([+-])|([+-]\d)", row[78:80]):
                charge += int(formal[3] or formal[2] + formal[1])
        if placed:
            symbols = {symbol for _, symbol, _ in placed}
            bare = "H" not in symbols and not symbols.isdisjoint("CNO")
            obstacles = (Obstacle.hydrogens(text, "it has no hydrogen, as is usual in PDB"),) * bare
            geometry = Geometry.of(text, "", placed)
            frames.append(replace(geometry, settings={"charge": charge}, obstacles=obstacles))
    return frames


def _element(text: Text, index: int) -> str:
    """Return the element of columns 77 and 78, or else the one that the atom's name begins with."""
    row = text.written[index]
    if row[76:78].strip().isalpha():
        return element_of(text, index, row[76:78].strip())
    name = row[12:16]
    symbols = elements_named(name)
    # An ion is a residue of its own name.
    if len(symbols) == 1 or (symbols and name.strip() == row[17:20].strip()):
        return symbols[-1]
    # One letter stands in column 14, but a hydrogen's name of four characters begins in 13.
    if symbols and (not name[0].isalpha() or (name[0] == "H" and name[3] != " ")):
        return symbols[0]
    doubt = f"may be {' or '.join(symbols)}" if symbols else "begins with no element"
    raise text.fault(index, f"{name.strip()!r} {doubt}. Give the element in columns 77 and 78.")
