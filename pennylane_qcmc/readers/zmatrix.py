"""Atoms by Cartesian or internal coordinates, with named variables, as in a Z-matrix.

PySCF's parser passes each line to ``eval``, and knows neither variables nor Cartesian rows.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from pennylane_qcmc.readers.atoms import MAX_ATOMS, Geometry, element, element_of
from pennylane_qcmc.readers.comments import with_comment
from pennylane_qcmc.readers.text import Text, fields, number
from pennylane_qcmc.readers.xyz import FREEZE_FLAGS

#: The number of a line, and its fields.
Row = tuple[int, list[str]]
Vector = NDArray[np.float64]

CHARGE_AND_MULTIPLICITY = re.compile(r"([+-]?\d{1,3})[\s,]++([1-9]\d?)(?:[\s,]++[+-]?\d++)*+")
_HEADING = re.compile(r"(?:variables|constants):?", re.I)
_VARIABLE = re.compile(r"([a-z]\w*+)(?:\s*+[=,]\s*+|\s++)(\S++)(.*)", re.I)
_OPENING = re.compile(r"(?:[+-]?\d\s++[1-9]\n\S+.*|\w{1,6}\n\w{1,6}[\s,]++\w{1,6}[\s,]++[\w.]++)")
_COLLINEAR = 1e-6
#: Every point of a scan is placed when the file is read.
_MAX_POINTS = 10_000


def recognises(text: Text) -> bool:
    """Say whether the file opens as a Z-matrix does, or with a charge and a multiplicity."""
    return bool(_OPENING.fullmatch("\n".join(text.opening(2))))


def read_geometries(text: Text) -> list[Geometry]:
    """Return the geometry of a bare Z-matrix."""
    filled, settings = text.filled(), {}
    if state := CHARGE_AND_MULTIPLICITY.fullmatch(text.lines[filled[0]]):
        filled, settings = filled[1:], {"charge": int(state[1]), "multiplicity": int(state[2])}
    rows, definitions = split_off_variables(text, filled)
    values, rest = variables(text, definitions)
    if rest:
        raise text.fault(rest[0], "expected a variable and its value, such as r = 0.96")
    found = replace(geometry(text, "", rows, values), settings=settings)
    return [with_comment(text, found, text.above(text.filled()[0]))]


def split_off_variables(text: Text, lines: Sequence[int]) -> tuple[list[Row], Sequence[int]]:
    """Return the rows of atoms, and the lines from the first variable on."""
    rows: list[Row] = []
    for place, index in enumerate(lines):
        line = re.sub(r"(?<!gh)\([^)]*+\)", "", text.lines[index], flags=re.I)
        parts = fields(line)
        if rows and (len(parts) == 2 or "=" in line or _HEADING.fullmatch(line)):
            # A damaged atom, such as H 1, looks like a variable that nothing uses.
            name = re.split(r"[\s=,]", line.lower())[0]
            used = {part.lower().lstrip("+-") for _, row in rows for part in row[1:]}
            if element(name) and name not in used:
                raise text.fault(index, "expected a whole atom. Is the file cut off?")
            return rows, lines[place:]
        rows.append((index, parts))
    return rows, []


def variables(text: Text, lines: Sequence[int]) -> tuple[dict[str, float], Sequence[int]]:
    """Return the variables that the first of some lines define, and the other lines."""
    values: dict[str, float] = {}
    for place, index in enumerate(lines):
        if _HEADING.fullmatch(text.lines[index]):
            continue
        match = _VARIABLE.fullmatch(text.lines[index])
        if not match or (value := number(match[2])) is None:
            return values, lines[place:]
        values[match[1].lower()] = value
    return values, []


def steps(text: Text, line: int, first: float, step: float, count: int) -> list[float]:
    """Return the values of a variable that is scanned."""
    if not 1 <= count <= _MAX_POINTS:
        raise text.fault(line, f"a scan must have from 1 to {_MAX_POINTS} points, got {count}")
    return [first + k * step for k in range(count)]


def scan(
    text: Text, comment: str, rows: Sequence[Row], ranges: dict[str, list[float]], unit: float
) -> list[Geometry]:
    """Return a geometry for each combination of the variables' values, the last the fastest."""
    if (count := math.prod(map(len, ranges.values()))) > _MAX_POINTS:
        raise ValueError(f"{text.name} scans {count} points, and the limit is {_MAX_POINTS}")
    points = (dict(zip(ranges, values, strict=True)) for values in product(*ranges.values()))
    return [geometry(text, comment, rows, values, unit) for values in points]


def is_cartesian(rows: Sequence[Row]) -> bool:
    """Say whether the first atom has coordinates, which fix the axes."""
    return len(rows[0][1]) > 1


def geometry(
    text: Text, comment: str, rows: Sequence[Row], values: dict[str, float], unit: float = 1.0
) -> Geometry:
    """Place the atoms. Lengths are multiplied by ``unit``, and angles are in degrees."""
    labels: list[str] = []
    points: list[Vector] = []
    placed = []
    for line, parts in rows[: MAX_ATOMS + 1]:
        label, *rest = parts or [""]
        symbol = element_of(text, line, label)
        try:
            points.append(_position(rest, labels, points, values, is_cartesian(rows)))
        except ValueError as error:
            raise text.fault(line, str(error)) from None
        labels.append(label.lower())
        placed.append((line, symbol, unit * points[-1]))
    return Geometry.of(text, comment, placed)


def _position(
    parts: list[str],
    labels: list[str],
    points: list[Vector],
    values: dict[str, float],
    cartesian: bool,
) -> Vector:
    """x, y, z count only if the first atom has them: three fields may be a row cut short."""
    if len(parts) == 4 and cartesian and parts[0] in FREEZE_FLAGS:
        parts = parts[1:]
    if len(parts) == 3 and cartesian:
        return np.array([_value(part, values) for part in parts])
    # Gaussian may close a row with 0, to say that the last angle is a dihedral.
    parts = parts[:6] if parts[6:] == ["0"] else parts
    needed = min(len(points), 3)
    if len(parts) != 2 * needed:
        form = ("nothing", "a bond", "a bond and an angle", "a bond, an angle and a dihedral")
        raise ValueError(
            f"expected an element and then x, y, z, or {form[needed]}, each after the earlier "
            "atom that it refers to. Is the file cut off?"
        )
    if not points:
        return np.zeros(3)
    anchors = [_earlier_atom(part, labels) for part in parts[::2]]
    if len(set(anchors)) < needed:
        raise ValueError("the bond, angle and dihedral must refer to different atoms")
    bond, *angles = (_value(part, values) for part in parts[1::2])
    if bond <= 0:
        raise ValueError(f"a bond must be longer than 0, got {bond:g}")
    return _placed([points[anchor] for anchor in anchors], bond, *map(math.radians, angles))


def _value(written: str, values: dict[str, float]) -> float:
    if (value := number(written)) is not None:
        return value
    if (name := written.lower().lstrip("+-")) not in values:
        raise ValueError(
            f"{written[:20]!r} is neither a number nor a variable that the file defines. "
            "Formulas are not evaluated."
        )
    return -values[name] if written.startswith("-") else values[name]


def _earlier_atom(written: str, labels: list[str]) -> int:
    if re.fullmatch(r"[0-9]{1,4}", written) and 1 <= int(written) <= len(labels):
        return int(written) - 1
    if written[:1].isalpha() and labels.count(written.lower()) == 1:
        return labels.index(written.lower())
    raise ValueError(f"{written[:20]!r} is not the number, from 1, or label of one earlier atom")


def _placed(anchors: list[Vector], bond: float, angle: float = 0, dihedral: float = 0) -> Vector:
    """Return the point at a distance, angle and dihedral from up to three others.

    As in Gaussian, the second atom lies along z, and the third in the xz plane.
    """
    if len(anchors) == 1:
        return anchors[0] + [0, 0, bond]
    axis = anchors[1] - anchors[0]
    if not (length := np.linalg.norm(axis)):
        raise ValueError("the atoms that the angle refers to are in the same place")
    axis /= length
    side = anchors[2] - anchors[1] if len(anchors) == 3 else np.eye(3)[np.abs(axis).argmin()]
    side = side - (side @ axis) * axis
    if np.linalg.norm(side) > _COLLINEAR:
        side /= np.linalg.norm(side)
    elif abs(math.sin(angle)) > _COLLINEAR:
        raise ValueError("the dihedral refers to three atoms in a line. Add a dummy atom, X.")
    sideways = math.cos(dihedral) * side + math.sin(dihedral) * np.cross(side, axis)
    return anchors[0] + bond * (math.cos(angle) * axis + math.sin(angle) * sideways)
