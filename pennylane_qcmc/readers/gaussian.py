"""Gaussian's input: route, title, charge and multiplicity, atoms. Each job is a frame."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import groupby

from pennylane_qcmc.readers import zmatrix
from pennylane_qcmc.readers.atoms import Geometry
from pennylane_qcmc.readers.keywords import BOHR, with_keywords
from pennylane_qcmc.readers.text import Text

#: How far into a file the first job's atoms are sought.
_HEAD = 200
_FROM_CHECKPOINT = re.compile(r"\bgeom(?:etry)?\s*+[=(\s]++[\w,]*?(?:all)?ch(?:ec)?k")
_UNITS = re.compile(r"\bunits?\s*+[=(\s]++([\w,]++)")
_OWN_BASIS = {"gen", "genecp", "chkbasis", "checkbasis", "readbasis", "extrabasis"}
#: The basis sets for which Gaussian takes six Cartesian d functions unless it is told 5D.
_CARTESIAN = re.compile(r"(?:3-21|6-21|4-31|6-31)\+*+g")


def recognises(text: Text) -> bool:
    """Say whether a route and a title are followed by a charge and a multiplicity."""
    sections = _sections(text, range(min(len(text.lines), _HEAD)))
    if not sections or not text.written[sections[0][0]].lstrip().startswith("#"):
        return False
    if _FROM_CHECKPOINT.search(_route(text, sections[0])):
        return True
    return len(sections) > 2 and bool(_state(text, sections[2][0]))


def read_geometries(text: Text) -> list[Geometry]:
    """Return the geometry of each job that has one of its own."""
    frames = []
    for is_link, job in groupby(range(len(text.lines)), lambda i: _is_link(text.lines[i])):
        if is_link or not (sections := _sections(text, list(job))):
            continue
        if not _FROM_CHECKPOINT.search(route := _route(text, sections[0])):
            frames.append(_geometry(text, route, sections))
    if not frames:
        raise ValueError(
            f"{text.name} is a Gaussian input that takes its geometry from a checkpoint, which is "
            "not read. Write the atoms into the input, or save them as XYZ."
        )
    return frames


def _is_link(line: str) -> bool:
    return line.lower() == "--link1--"


def _state(text: Text, line: int) -> re.Match[str] | None:
    return zmatrix.CHARGE_AND_MULTIPLICITY.fullmatch(text.lines[line])


def _sections(text: Text, lines: range | list[int]) -> list[list[int]]:
    """Return the runs of lines between blank ones, without comments and Link 0 commands."""
    kept = (index for index in lines if not text.written[index].lstrip().startswith(("!", "%")))
    runs = groupby(kept, lambda index: bool(text.written[index].strip()))
    return [list(run) for filled, run in runs if filled]


def _route(text: Text, lines: list[int]) -> str:
    written = " ".join(text.written[index].split("!")[0] for index in lines).lower()
    return re.sub(r"#(?:[npt]\b)?", " ", written)


def _geometry(text: Text, route: str, sections: list[list[int]]) -> Geometry:
    if len(sections) < 3 or not (state := _state(text, sections[2][0])):
        raise text.fault(
            sections[:3][-1][0],
            "a Gaussian job needs a route, a title, and then the charge and multiplicity, with "
            "blank lines between. Is the file cut off?",
        )
    units = "".join(_UNITS.findall(route))
    if "rad" in units:
        raise text.fault(sections[0][0], "angles in radians are not read. Give them in degrees.")
    rows, definitions = zmatrix.split_off_variables(text, sections[2][1:])
    values, rest = zmatrix.variables(text, definitions)
    if rest:
        raise text.fault(rest[0], "expected an atom, or a variable and its value")
    for section in sections[3:5]:
        values = zmatrix.variables(text, section)[0] | values
    title = " ".join(text.written[index].strip() for index in sections[1])
    unit = BOHR if "au" in units or "bohr" in units else 1.0
    geometry = zmatrix.geometry(text, title, rows, values, unit)
    geometry = replace(geometry, settings={"charge": int(state[1]), "multiplicity": int(state[2])})

    # In A/B//C/D the energy is that of A/B. Commas separate keywords, but not inside brackets.
    words = re.findall(r"(?:[^\s/,(]|\([^)]*+\))++", re.sub(r"//\S++", "", route))
    geometry = with_keywords(text, geometry, words, own=not _OWN_BASIS.isdisjoint(words))
    if "6d" in words or (
        "5d" not in words and _CARTESIAN.match(geometry.settings.get("basis", ""))
    ):
        geometry = replace(geometry, settings={**geometry.settings, "cartesian": True})
    return geometry
