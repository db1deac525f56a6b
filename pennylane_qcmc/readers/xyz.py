"""Geometries in XYZ format: plain, extended or without a header, with any number of frames."""

from __future__ import annotations

import re
from dataclasses import replace

from pennylane_qcmc.errors import warn
from pennylane_qcmc.readers.atoms import (
    MAX_ATOMS,
    Geometry,
    Obstacle,
    atomic_numbers,
    coinciding,
    element,
    element_of,
    whole_charge,
)
from pennylane_qcmc.readers.comments import with_comment
from pennylane_qcmc.readers.text import Text, fields, number

#: What Gaussian may have between an element and its coordinates: free to move, or frozen.
FREEZE_FLAGS = ("0", "-1")

_COUNT = re.compile(r"(\d{1,9})(?:\s++atoms?)?", re.I)
_PROPERTIES = re.compile(r"\bproperties\s*+=\s*+[\"']?([\w:.-]++)", re.I)
_SYNONYMS = {"charge": "charges", "initial_charges": "charges", "initial_magmoms": "magmoms"}
#: Partial charges sum to a whole number within this.
_CHARGE_ROUNDING = 0.01


def recognises(text: Text) -> bool:
    """Say whether the file begins with a number of atoms, or with an atom."""
    return any(_COUNT.fullmatch(line) or _has_atom_shape(line) for line in text.opening(1))


def read_geometries(text: Text) -> list[Geometry]:
    """Return every frame of the file."""
    filled = text.filled()
    if not _COUNT.fullmatch(text.lines[filled[0]]):
        return [_geometry(text, "", filled, has_header=False)]
    frames: list[Geometry] = []
    place = count = 0
    while place < len(filled):
        header = filled[place]
        if not (match := _COUNT.fullmatch(text.lines[header])):
            raise text.fault(
                header,
                f"the {count} atoms that the frame announced are complete, so the file should "
                "end or give the next frame's number of atoms",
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
        frames.append(_geometry(text, written, rows, has_header=True))
        place += 1 + titled + count
        # QM9 closes a frame with three lines: frequencies, SMILES and InChI.
        if place + 2 < len(filled) and text.lines[filled[place + 2]].startswith("InChI="):
            place += 3
    return frames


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
    if first[0].isalpha() and element(fields(first)[0]):
        warn(f"{text.name}, line {header + 2} looks like an atom, but is the frame's comment")
    return True


def _geometry(text: Text, comment: str, rows: list[int], *, has_header: bool) -> Geometry:
    if len(rows) > MAX_ATOMS:
        raise text.fault(rows[MAX_ATOMS], f"the limit is {MAX_ATOMS} atoms")
    declared = _declared_columns(text, comment, rows[0])
    species, position = declared.get("species", 0), declared.get("pos", 1)
    table = [fields(text.lines[row]) for row in rows]
    numbers = [_leading_numbers(parts[position:]) for parts in table]
    symbols = []
    for row, parts, values in zip(rows, table, numbers, strict=True):
        if len(values) < 3 or len(parts) <= species:
            raise text.fault(
                row, "expected an element and three coordinates, with points as decimal marks"
            )
        symbols.append(element_of(text, row, parts[species]))
    if not declared and all(
        len(parts) > 4 and values[0] == atomic_numbers().get(symbol)
        for parts, values, symbol in zip(table, numbers, symbols, strict=True)
    ):
        raise text.fault(
            rows[0],
            "the first number of every atom equals its nuclear charge, so it is unclear which "
            "columns are the coordinates. Leave only the element and x, y, z.",
        )
    flagged = not declared and _has_freeze_flags(text, rows, table, numbers)
    points = [values[-3:] if flagged else values[:3] for values in numbers]
    geometry = Geometry.of(text, comment, list(zip(rows, symbols, points, strict=True)))
    if not declared and not flagged and all(len(values) == 4 for values in numbers):
        # Some partial charge is below 1, but no mass is.
        declared = {"unnamed": 4} if min(values[3] for values in numbers) < 1 else {}
    geometry = with_comment(text, geometry, comment if has_header else text.above(rows[0]))
    return _with_columns(text, geometry, table, declared)


def _leading_numbers(parts: list[str]) -> list[float]:
    values = []
    for value in map(number, parts):
        if value is None:
            break
        values.append(value)
    return values


def _has_freeze_flags(
    text: Text, rows: list[int], table: list[list[str]], numbers: list[list[float]]
) -> bool:
    """Say whether four numbers are a flag and a position, and not a position and something else."""
    longer = [parts for parts, values in zip(table, numbers, strict=True) if len(values) > 3]
    if len(rows) == 1 or not longer or max(map(len, numbers)) > 4:
        return False
    if any(parts[1] not in FREEZE_FLAGS for parts in longer):
        return False
    if coinciding([values[-3:] for values in numbers]):
        return False
    # Nobody writes x as 0 throughout, but y as 0.0; nor a further column for only some atoms.
    if (
        len(longer) < len(table)
        or any(re.fullmatch(r"[+-]?0?\.0*+", parts[2]) for parts in longer)
        or coinciding([values[:3] for values in numbers])
    ):
        return True
    doubt = (
        "each atom has four numbers, and the first may be x or Gaussian's freeze flag. Leave only "
        "the element and x, y, z, or write x with a decimal point."
    )
    last = sum(values[3] for values in numbers)
    if abs(last - round(last)) > _CHARGE_ROUNDING:
        raise text.fault(rows[0], doubt)
    warn(f"{text.fault(rows[0], doubt)} The last is taken for a partial charge, and ignored.")
    return False


def _declared_columns(text: Text, comment: str, row: int) -> dict[str, int]:
    """Return the first column of each property, if extended XYZ declares them."""
    if not (match := _PROPERTIES.search(comment)) or ":" not in match[1]:
        return {}
    parts, columns, column = match[1].lower().split(":"), {}, 0
    for name, width in zip(parts[::3], parts[2::3], strict=False):
        columns[_SYNONYMS.get(name, name)] = column
        column += int(width) if re.fullmatch(r"[0-9]{1,4}", width) else len(text.lines[row])
    if "z" in columns:
        columns.setdefault("species", columns["z"])
    if not {"species", "pos"} <= columns.keys():
        raise text.fault(row, "the Properties of the comment above must name species and pos")
    return columns


def _with_columns(
    text: Text, geometry: Geometry, table: list[list[str]], columns: dict[str, int]
) -> Geometry:
    """Hold the charge and spin to what the atoms' further columns add up to."""
    charges, moments, unnamed = (
        [number("".join(parts[columns[name] :][:1])) or 0 for parts in table if name in columns]
        for name in ("charges", "magmoms", "unnamed")
    )
    settings, obstacles = dict(geometry.settings), list(geometry.obstacles)
    charge, doubts = whole_charge(text, charges or unnamed)
    if any(charges):
        settings.setdefault("charge", charge)
        obstacles += doubts
    # A column without a name holds charges only if it has fractions that add up to a whole number.
    has_charges = any(charges) or (not doubts and any(value % 1 for value in unnamed))
    if has_charges and charge != settings.get("charge", 0):
        message = f"A column of {text.name} seems to hold charges that add up to {charge}."
        obstacles.append(Obstacle(f"{message} Set charge.", ("charge",)))
    # A doublet is what an odd number of electrons gives unasked.
    if abs(sum(moments)) > 1.5 and settings.keys().isdisjoint(("spin", "multiplicity")):
        message = f"The atoms' moments in {text.name} add up to {sum(moments):g}. Set spin."
        obstacles.append(Obstacle(message, ("spin", "multiplicity")))
    return replace(geometry, settings=settings, obstacles=tuple(obstacles))
