"""Geometries in XYZ format: plain, extended or without a header, with any number of frames."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.chemistry import scf
from pennylane_qcmc.chemistry.molecule import Molecule, molecule
from pennylane_qcmc.errors import warn
from pennylane_qcmc.readers.text import Text, fields, number

Atom = tuple[str, tuple[float, float, float]]

OPTIONS = ("basis", "ecp", "unit", "charge", "spin", "active", "frozen_core", "state", "frame")
MAX_ATOMS = 1000

_COUNT = re.compile(r"(\d{1,9})(?:\s++atoms?)?", re.I)
_LABEL = re.compile(r"([a-z]{1,2})(?:[_-]?\d++)?|(\d{1,3})(?:\.0*+)?", re.I)
_PROPERTIES = re.compile(r"\bproperties\s*+=\s*+[\"']?([\w:.-]++)", re.I)
_UNITS = {"angstrom": "angstrom", "ang": "angstrom", "a": "angstrom", "bohr": "bohr", "au": "bohr"}
#: What a comment may say that is lost unless an option repeats it.
_HINTS = {
    "charge": re.compile(r"\bcharge\s*+[=:]\s*+\"?[+-]?[1-9]\d*+|^[+-]?[1-9]\s++[1-9]$", re.I),
    "spin": re.compile(r"\bmult(?:iplicity)?\s*+[=:]\s*+\"?[3-9]|^[+-]?\d\s++[3-9]$", re.I),
    "unit": re.compile(r"\bbohrs?\b", re.I),
}
_CLOSEST = 1e-3
_FARTHEST = 1e6


@dataclass(frozen=True)
class Geometry:
    """One frame: its comment, its atoms in the file's unit, and the line of each atom."""

    comment: str
    atoms: tuple[Atom, ...]
    lines: tuple[int, ...]


def recognises(line: str) -> bool:
    """Say whether a file that begins with this line is a geometry."""
    return bool(_COUNT.fullmatch(line)) or _has_atom_shape(line)


def read_geometries(text: Text) -> list[Geometry]:
    """Return every frame of the file."""
    scf.require_pyscf("A geometry file")
    filled = text.filled()
    if not _COUNT.fullmatch(text.lines[filled[0]]):
        return [_geometry(text, "", filled)]
    frames: list[Geometry] = []
    place = 0
    while place < len(filled):
        header = filled[place]
        if not (match := _COUNT.fullmatch(text.lines[header])):
            raise text.fault(
                header,
                f"the {len(frames[-1].atoms)} atoms that the frame announced are complete, so "
                "the file should end or give the next frame's number of atoms",
            )
        count = int(match[1])
        if not 1 <= count <= MAX_ATOMS:
            raise text.fault(header, f"the number of atoms must be from 1 to {MAX_ATOMS}")
        following = filled[place + 1 : place + count + 2]
        titled = bool(following) and _is_comment(text, header, following, count)
        rows = following[titled : count + titled]
        found = next((k for k, i in enumerate(rows) if _COUNT.fullmatch(text.lines[i])), len(rows))
        if found < count:
            raise text.fault(
                header, f"{count} atoms are announced but {found} follow. Is the file cut off?"
            )
        comment = following[0] if titled else header + 1
        written = "" if comment == rows[0] else text.written[comment].strip()
        frames.append(_geometry(text, written, rows))
        place += 1 + titled + count
    return frames


def build(text: Text, geometry: Geometry, options: dict[str, Any]) -> Molecule:
    """Return the molecule of one frame."""
    from pyscf import gto

    unit = str(options.get("unit", "angstrom")).lower()
    if unit not in _UNITS:
        raise ValueError(f"unit must be 'angstrom' or 'bohr', got {options['unit']!r}")
    charge = checks.whole("charge", options.get("charge", 0), at_least=-(10**6))
    spin = checks.whole("spin", options["spin"], at_least=-(10**6)) if "spin" in options else None
    basis, ecp = options.get("basis", "sto-3g"), options.get("ecp", {})
    if not isinstance(basis, str | dict) or not isinstance(ecp, str | dict) or not basis:
        raise ValueError(f"basis and ecp must be names, or dicts by element: {basis!r}, {ecp!r}")
    _check_distances(text, geometry)
    protons = sum(gto.charge(symbol) for symbol, _ in geometry.atoms)
    if charge >= protons:
        raise ValueError(f"charge={charge} leaves no electron: the neutral molecule has {protons}")
    if spin is not None and ((protons - charge - spin) % 2 or abs(spin) > protons - charge):
        raise ValueError(
            f"{protons - charge} electrons cannot have spin={spin}, the number of up electrons "
            "less the number of down (0 for a singlet, 1 for a doublet). Change spin or charge."
        )
    for option, pattern in _HINTS.items():
        if option not in options and (hint := pattern.search(geometry.comment)):
            warn(f"{text.name} says {hint[0]!r} in a comment, which is not used. Set {option}.")
    if re.search(r"\bpbc\s*+=\s*+\"[^\"T]{0,20}T", geometry.comment):
        warn(f"{text.name} is periodic, but its atoms are treated as one isolated molecule")
    atoms = list(geometry.atoms)
    mol = gto.Mole(atom=atoms, basis=basis, ecp=ecp, unit=_UNITS[unit], charge=charge, spin=spin)
    mol = scf.built(mol)
    scf.warn_of_missing_ecp(mol)
    passed = {name: options[name] for name in ("active", "frozen_core", "state") if name in options}
    return molecule(mol, **passed)


def _has_atom_shape(line: str) -> bool:
    coordinates = fields(line)[1:4]
    return len(coordinates) == 3 and None not in map(number, coordinates)


def _is_comment(text: Text, header: int, following: list[int], count: int) -> bool:
    """Say whether the first line with content after a count is the comment, or already an atom."""
    first = text.lines[following[0]]
    complete = len(following) > count and not _COUNT.fullmatch(text.lines[following[-1]])
    if not _has_atom_shape(first):
        # Below an empty comment, a line that leaves too few atoms is a damaged atom.
        return following[0] == header + 1 or complete
    if following[0] != header + 1 or not complete:
        return False
    if first[0].isalpha() and _element(fields(first)[0]):
        warn(f"{text.name}, line {header + 2} looks like an atom, but is the frame's comment")
    return True


def _geometry(text: Text, comment: str, rows: list[int]) -> Geometry:
    if len(rows) > MAX_ATOMS:
        raise text.fault(rows[MAX_ATOMS], f"the limit is {MAX_ATOMS} atoms")
    species, position = _columns(text, comment, rows[0])
    atoms, charge_column = [], not _PROPERTIES.search(comment)
    for row in rows:
        parts = fields(text.lines[row])
        values = [
            value for value in map(number, parts[position : position + 3]) if value is not None
        ]
        if len(values) < 3 or len(parts) <= species or max(map(abs, values)) > _FARTHEST:
            raise text.fault(
                row, "expected an element and three coordinates, with points as decimal marks"
            )
        if not (element := _element(parts[species])):
            raise text.fault(row, f"{parts[species][:20]!r} is not an element or atomic number")
        atoms.append((element, (values[0], values[1], values[2])))
        charge_column &= len(parts) > 4 and values[0] == _atomic_numbers()[element]
    if charge_column:
        raise text.fault(
            rows[0],
            "the first number of every atom equals its nuclear charge, so it is unclear which "
            "columns are the coordinates. Leave only the element and x, y, z.",
        )
    return Geometry(comment, tuple(atoms), tuple(rows))


def _columns(text: Text, comment: str, row: int) -> tuple[int, int]:
    """Return the columns of the element and of x, which extended XYZ may declare."""
    if not (match := _PROPERTIES.search(comment)) or ":" not in match[1]:
        return 0, 1
    parts, columns, column = match[1].lower().split(":"), {}, 0
    for name, width in zip(parts[::3], parts[2::3], strict=False):
        columns[name] = column
        column += int(width) if re.fullmatch(r"[0-9]{1,4}", width) else len(text.lines[row])
    species, position = columns.get("species", columns.get("z")), columns.get("pos")
    if species is None or position is None:
        raise text.fault(row, "the Properties of the comment above must name species and pos")
    return species, position


@cache
def _atomic_numbers() -> dict[str, int]:
    from pyscf.data.elements import ELEMENTS

    return {symbol: z for z, symbol in enumerate(ELEMENTS) if z}


def _element(label: str) -> str | None:
    if not (match := _LABEL.fullmatch(label)):
        return None
    known = _atomic_numbers()
    if match[2]:
        return list(known)[int(match[2]) - 1] if 1 <= int(match[2]) <= len(known) else None
    symbol = match[1].capitalize()
    return "H" if symbol in ("D", "T") else symbol if symbol in known else None


def _check_distances(text: Text, geometry: Geometry) -> None:
    points = np.array([point for _, point in geometry.atoms])
    close = np.linalg.norm(points[:, None] - points, axis=-1) < _CLOSEST
    if len(pairs := np.argwhere(np.tril(close, -1))):
        later, earlier = (geometry.lines[atom] for atom in pairs[0])
        raise text.fault(later, f"this atom is in the same place as that of line {earlier + 1}")
