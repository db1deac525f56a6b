"""ORCA's input: keywords after ``!``, blocks after ``%``, and atoms. Each job is a frame."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from pennylane_qcmc.readers import orca_keywords, xyz, zmatrix
from pennylane_qcmc.readers.atoms import BOHR, Geometry
from pennylane_qcmc.readers.keywords import Keywords
from pennylane_qcmc.readers.text import Text, fields, number

#: How far into a file the first job's atoms are sought.
_HEAD = 500
#: What ORCA takes if the input names none.
_DEFAULT_BASIS = "def2-svp"
_OPENING = re.compile(
    r"\*\s*+(xyzfile|xyz|int(?:ernal)?|gzmt)\s++([+-]?\d{1,3})\s++([1-9]\d?)\b\s*+([^*]*+)\*?",
    re.I,
)
_BLOCK = re.compile(r"^[!*]|%[ \t]*+\w*+", re.M)
#: A value, a range as ``first, last, count``, or a list in brackets.
_PARAMETER = re.compile(
    r"\b([a-z]\w*+)[\s=]*+(\[[^\]]*+\]|[\d.+-][^\s,;]*+(?:\s*+,\s*+[^\s,;]++)*+)"
)
#: After an element, brackets number a fragment and a dollar freezes a coordinate; braces hold a
#: parameter. A basis or a mass may close the line.
_DECORATION = re.compile(r"\(\d++\)|[${}]|\*$|\b(?:end$|newgto|addgto|newecp|[mz]\s*+=).*", re.I)


def recognises(text: Text) -> bool:
    """Say whether some early line opens ORCA's coordinates."""
    return any(map(_OPENING.fullmatch, text.lines[:_HEAD])) or any(
        re.match(r"\s*+%\s*+coords\b(?!\s*+=)", line, re.I) for line in text.written[:_HEAD]
    )


def read_geometries(text: Text) -> list[Geometry]:
    """Return the geometry of each job that has one, or of each point of its scan."""
    frames: list[Geometry] = []
    blocks: list[tuple[str, str]] = []
    for _, run in groupby(range(len(text.lines)), lambda i: text.lines[i].lower() == "$new_job"):
        lines = list(run)
        content = "\n".join(text.written[index].split("#")[0].strip() for index in lines)
        names = [re.sub(r"\s", "", name).lower() for name in _BLOCK.findall(content)]
        # A job keeps the settings of those before it, and its own come first.
        blocks = [*zip(names, _BLOCK.split(content)[1:], strict=True), *blocks]
        for index in lines:
            if opening := _OPENING.fullmatch(text.lines[index]):
                frames += _geometries(text, blocks, range(index, lines[-1] + 1), opening.groups())
            elif text.lines[index].lower() == "coords":
                frames += _geometries(text, blocks, range(index, lines[-1] + 1), None)
    if not frames:
        raise text.fault(len(text.lines) - 1, "expected atoms after * xyz. Is the file cut off?")
    return frames


def _geometries(
    text: Text, blocks: list[tuple[str, str]], lines: range, opening: tuple[str, ...] | None
) -> list[Geometry]:
    """Read the atoms below a line, which is a star's ``opening`` or else a block's ``coords``."""
    coords = " ".join(body.lower() for name, body in blocks if name == "%coords")

    def entry(key: str, default: str) -> str:
        return next(iter(re.findall(rf"\b{key}[\s=]++(\S++)", coords)), default)

    kind, charge, multiplicity, other = opening or (
        (entry("ctyp", "xyz"), entry("charge", "0"), entry("mult", "1"), "")
    )
    if not zmatrix.CHARGE_AND_MULTIPLICITY.fullmatch(f"{charge} {multiplicity}"):
        raise text.fault(lines[0], "Charge and Mult must be whole numbers")
    job = orca_keywords.gathered(text, blocks, int(multiplicity))
    job.settings |= {"charge": int(charge), "multiplicity": int(multiplicity)}
    units = entry("units", job.settings.pop("units", "angs"))
    if not units.startswith(("ang", "bohr")):
        raise text.fault(lines[0], f"Units must be Angs or Bohrs, got {units[:20]!r}")
    unit = BOHR if units.startswith("bohr") else 1.0
    for name, body in blocks:
        if name == "%pointcharges":
            _take_charges_file(job, lines[0], body)
    if (kind := kind.lower()) == "xyzfile":
        if unit != 1 or not xyz.recognises(beside := _beside(text, lines[0], other)):
            raise text.fault(lines[0], f"{other} must be an XYZ file, in angstrom")
        found = [replace(g, lines=(lines[0],) * len(g.atoms)) for g in xyz.read_geometries(beside)]
    elif other.strip():
        raise text.fault(lines[0], "the atoms must begin on a line of their own")
    else:
        rows = _rows(job, lines, "*" if opening else "end", kind.startswith("int"), unit)
        found = zmatrix.scan(text, "", rows, _parameters(text, lines[0], blocks), unit)
    found = [job.applied_to(each, kind.startswith(("xyz", "cart"))) for each in found]
    return [replace(each, settings={"basis": _DEFAULT_BASIS} | each.settings) for each in found]


def _rows(job: Keywords, lines: range, end: str, internal: bool, unit: float) -> list[zmatrix.Row]:
    """Return the rows of atoms, and give the job what else stands among them."""
    rows: list[zmatrix.Row] = []
    for index in lines[1:]:
        line = job.text.lines[index]
        orca_keywords.take_own_basis(job, line.lower())
        if re.search(r"\bz\s*+=", line, re.I):
            job.refuse("Z =, a changed nuclear charge, which is not used", "znuc")
        # A colon marks a ghost.
        parts = fields(re.sub(r" ?:", ": ", " ".join(_DECORATION.sub("", line).split())))
        if parts[:1] in (["Q"], ["q"]):
            _take_charge(job, job.text, index, parts[1:], unit)
        elif internal and len(parts) == 7:
            pairs = list(zip(parts[1:4], parts[4:], strict=True))[: len(rows)]
            rows.append((index, [parts[0], *(part for pair in pairs for part in pair)]))
        elif parts:
            rows.append((index, parts))
        if line.endswith("*") or line.lower() == end:
            return rows
    raise job.text.fault(lines[0], f"the coordinates have no closing {end}. Is the file cut off?")


def _parameters(text: Text, line: int, blocks: list[tuple[str, str]]) -> dict[str, list[float]]:
    """Return the values of each parameter of %paras, or of pardef in %coords."""
    found: dict[str, list[float]] = {}
    for block, body in blocks:
        listing = body.lower() if block == "%paras" else body.lower().partition("pardef")[2]
        for name, written in _PARAMETER.findall(re.split(r"\bend\b", listing)[0]):
            parts = re.findall(r"[^\s,\[\]]++", written)
            values = [value for value in map(number, parts) if value is not None]
            is_range = len(parts) > 1 and not written.startswith("[")
            if not 0 < len(values) == len(parts) or (is_range and len(parts) != 3):
                raise text.fault(line, f"{name} must be a number, a [list], or first, last, count")
            if is_range:
                first, last, count = values
                step = (last - first) / max(count - 1, 1)
                values = zmatrix.steps(text, line, first, step, int(count))
            found.setdefault(name, values)
    return found


def _take_charge(job: Keywords, text: Text, line: int, parts: list[str], unit: float) -> None:
    values = [value for value in map(number, parts) if value is not None]
    if len(values) != 4 or len(parts) != 4:
        raise text.fault(line, "expected a point charge, and then its x, y, z")
    job.settings.setdefault("charges", []).append([*(unit * x for x in values[1:]), values[0]])


def _take_charges_file(job: Keywords, line: int, name: str) -> None:
    try:
        listing = _beside(job.text, line, name)
    except ValueError:
        job.refuse(f"the point charges of {name.strip()}, which cannot be read", "charges")
        return
    count, *rows = listing.filled()
    if listing.lines[count] != str(len(rows)):
        raise listing.fault(count, f"expected the number of charges, {len(rows)}. Is it cut off?")
    for row in rows:
        _take_charge(job, listing, row, fields(listing.lines[row]), 1.0)


def _beside(text: Text, line: int, name: str) -> Text:
    path = Path(text.name).expanduser().parent / name.strip().strip('"')
    if not os.path.isfile(path):
        raise text.fault(line, f"there is no file {path}")
    return Text.load(path)
