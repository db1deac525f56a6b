"""Geometries in XYZ format: plain, extended or without a header, with any number of frames."""

from __future__ import annotations

import re
from dataclasses import replace

from pennylane_qcmc.errors import warn
from pennylane_qcmc.readers.atoms import (
    MAX_ATOMS,
    Geometry,
    atomic_numbers,
    coinciding,
    element,
    element_of,
)
from pennylane_qcmc.readers.text import Text, fields, number

#: What Gaussian may have between an element and its coordinates: free to move, or frozen.
FREEZE_FLAGS = ("0", "-1")

_COUNT = re.compile(r"(\d{1,9})(?:\s++atoms?)?", re.I)
_PROPERTIES = re.compile(r"\bproperties\s*+=\s*+[\"']?([\w:.-]++)", re.I)
_IS = r"\s*+[=:]\s*+\"?"
#: What a comment may say that is lost unless one of some options repeats it. Programs disagree on
#: whether ``spin`` is S, 2S or 2S + 1, so it cannot be used.
_HINTS = {
    ("charge",): re.compile(
        rf"\b(?:total_|net_)?(?:charge|chrg){_IS}[+-]?[1-9]\d*+|^[+-]?[1-9]\s++[1-9]$"
        r"|\b(?:di)?(?:cat|an)ion\b",
        re.I,
    ),
    ("spin", "multiplicity"): re.compile(
        rf"\b(?:spin_?)?mult(?:iplicity)?{_IS}(?:[3-9]|[1-9]\d)|^[+-]?\d\s++[3-9]$"
        rf"|\b(?:total_)?(?:spin|uhf|unpaired(?:_electrons)?|magmom|2s){_IS}-?[1-9][\d.]*+"
        r"|\b(?:triplet|quartet|quintet|sextet|septet)\b",
        re.I,
    ),
    ("unit",): re.compile(rf"\bbohrs?\b|\bunits?{_IS}a\.?u\b", re.I),
}
_LATTICE = re.compile(r"\blattice\s*+=", re.I)
_PBC = re.compile(r"\bpbc\s*+=\s*+(\"[^\"]*+|\[[^\]]*+|\S++)", re.I)
#: Partial charges sum to a whole number within this.
_CHARGE_ROUNDING = 0.01


def recognises(text: Text) -> bool:
    """Say whether the file begins with a number of atoms, or with an atom."""
    return any(_COUNT.fullmatch(line) or _has_atom_shape(line) for line in text.opening(1))


def read_geometries(text: Text) -> list[Geometry]:
    """Return every frame of the file."""
    filled = text.filled()
    if not _COUNT.fullmatch(text.lines[filled[0]]):
        return [_geometry(text, "", filled)]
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
        frames.append(_geometry(text, written, rows))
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


def _geometry(text: Text, comment: str, rows: list[int]) -> Geometry:
    if len(rows) > MAX_ATOMS:
        raise text.fault(rows[MAX_ATOMS], f"the limit is {MAX_ATOMS} atoms")
    declared = _declared_columns(text, comment, rows[0])
    species, position = declared or (0, 1)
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
    return replace(geometry, remarks=_remarks(text, comment))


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


def _declared_columns(text: Text, comment: str, row: int) -> tuple[int, int] | None:
    """Return the columns of the element and of x, if extended XYZ declares them."""
    if not (match := _PROPERTIES.search(comment)) or ":" not in match[1]:
        return None
    parts, columns, column = match[1].lower().split(":"), {}, 0
    for name, width in zip(parts[::3], parts[2::3], strict=False):
        columns[name] = column
        column += int(width) if re.fullmatch(r"[0-9]{1,4}", width) else len(text.lines[row])
    species, position = columns.get("species", columns.get("z")), columns.get("pos")
    if species is None or position is None:
        raise text.fault(row, "the Properties of the comment above must name species and pos")
    return species, position


def _remarks(text: Text, comment: str) -> tuple[tuple[str, tuple[str, ...]], ...]:
    remarks: list[tuple[str, tuple[str, ...]]] = []
    for options, pattern in _HINTS.items():
        if hint := pattern.search(comment):
            said = f"{text.name} says {hint[0]!r} in a comment, which is not used."
            remarks.append((f"{said} Set {' or '.join(options)}.", options))
    # A Lattice is periodic unless pbc denies it.
    pbc = _PBC.search(comment)
    if re.search("[T1]", pbc[1], re.I) if pbc else _LATTICE.search(comment):
        said = f"{text.name} is periodic (Lattice or pbc)"
        remarks.append((f"{said}, but its atoms are treated as one isolated molecule", ()))
    return tuple(remarks)
