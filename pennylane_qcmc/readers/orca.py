"""ORCA's input: keywords after ``!``, and the atoms between two stars. Each job is a frame."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from pennylane_qcmc.readers import xyz, zmatrix
from pennylane_qcmc.readers.atoms import Geometry
from pennylane_qcmc.readers.keywords import BOHR, with_keywords
from pennylane_qcmc.readers.text import Text, fields

_HEAD = 500
_OPENING = re.compile(
    r"\*\s*+(xyzfile|xyz|int(?:ernal)?|gzmt)\s++([+-]?\d{1,3})\s++([1-9]\d?)\b\s*+(.*?)\s*+\*?",
    re.I,
)
_OWN_BASIS = re.compile(r"\b(?:newgto|addgto|newecp|gtoname)\b|^\s*+(?:%basis\s++)?basis\s", re.I)
_BLOCK = re.compile(r"%\s*+(?:cpcm|pointcharges|qmmm)\b|\befield\b")


def recognises(text: Text) -> bool:
    """Say whether some early line opens ORCA's coordinates."""
    return any(map(_OPENING.fullmatch, text.lines[:_HEAD]))


def read_geometries(text: Text) -> list[Geometry]:
    """Return the geometry of each job that has one."""
    frames = []
    for _, run in groupby(range(len(text.lines)), lambda i: text.lines[i].lower() == "$new_job"):
        job = list(run)
        for index in job:
            if opening := _OPENING.fullmatch(text.lines[index]):
                frames += _geometries(text, job, index, opening)
    return frames


def _geometries(text: Text, job: list[int], begin: int, opening: re.Match[str]) -> list[Geometry]:
    lines = [text.written[index].split("#")[0].strip().lower() for index in job]
    words = [word for line in lines if line.startswith("!") for word in line[1:].split()]
    # Names with a slash are auxiliary sets, for density fitting.
    words = [word for word in words if "/" not in word] + _BLOCK.findall("\n".join(lines))
    kind, frames = opening[1].lower(), []
    if kind == "xyzfile":
        found = _from_other_file(text, begin, opening[4])
    else:
        rows = _rows(text, begin, job[-1], internal=kind.startswith("int"))
        found = [zmatrix.geometry(text, "", rows, {}, BOHR if "bohrs" in words else 1.0)]
    own = any(map(_OWN_BASIS.search, lines))
    for geometry in found:
        settings = {"charge": int(opening[2]), "multiplicity": int(opening[3])}
        geometry = with_keywords(text, replace(geometry, settings=settings), words, own)
        if "basis" not in geometry.settings:
            remark = f"{text.name} names no basis set, so STO-3G is used. Set basis.", ("basis",)
            geometry = replace(geometry, remarks=(*geometry.remarks, remark))
        frames.append(geometry)
    return frames


def _rows(text: Text, begin: int, last: int, internal: bool) -> list[zmatrix.Row]:
    rows: list[zmatrix.Row] = []
    for index in range(begin + 1, last + 1):
        line = text.lines[index]
        # Brackets number a fragment, a dollar freezes a coordinate, and a colon marks a ghost.
        plain = re.sub(r"\(\d++\)|\$|\*$|\b(?:newgto|addgto|m\s*+=).*", "", line, flags=re.I)
        if parts := fields(re.sub(r"\s*+:", ": ", plain)):
            if internal and len(parts) == 7:
                pairs = list(zip(parts[1:4], parts[4:], strict=True))[: len(rows)]
                parts = [parts[0], *(part for pair in pairs for part in pair)]
            rows.append((index, parts))
        if line.endswith("*"):
            return rows
    raise text.fault(begin, "the coordinates have no closing *. Is the file cut off?")


def _from_other_file(text: Text, line: int, name: str) -> list[Geometry]:
    path = Path(text.name).expanduser().parent / name.strip('"')
    if not path.is_file() or not xyz.recognises(other := Text.load(path)):
        raise text.fault(line, f"{path} must be an XYZ file")
    frames = xyz.read_geometries(other)
    return [replace(each, lines=(line,) * len(each.atoms), remarks=()) for each in frames]
