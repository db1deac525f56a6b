"""What the free text beside a geometry says of its charge, spin, unit and cell."""

from __future__ import annotations

import re
from dataclasses import replace

from pennylane_qcmc.readers.atoms import Geometry, Obstacle
from pennylane_qcmc.readers.text import Text

_IS = r"\s*+[=:]\s*+\"?"
_WHOLE = r"([+-]?\d{1,3})(?:\.0*+)?(?![\w+-]|\.\d)"
#: Statements that have one meaning, by the option that they set.
_STATED = {
    "charge": re.compile(rf"\b(?:total_|net_)?(?:charge|chrg){_IS}{_WHOLE}", re.I),
    "multiplicity": re.compile(rf"\b(?:spin_?)?mult(?:iplicity)?{_IS}{_WHOLE}", re.I),
    "spin": re.compile(rf"\b(?:uhf|unpaired(?:_electrons)?|2s){_IS}{_WHOLE}", re.I),
}
#: Hints that may mean something else, by the options that settle them. Programs disagree on
#: whether ``spin`` is S, 2S or 2S + 1, and a word may describe another state of the molecule.
_HINTS = {
    ("charge",): re.compile(
        rf"\b(?:total_|net_)?(?:charge|chrg)(?:{_IS}|\s++)[+-]?(?:0\.0*+)?[1-9][\d.]*+"
        r"|^[+-]?[1-9]\s++[1-9]$|\b(?:di)?(?:cat|an)ion\b",
        re.I,
    ),
    ("multiplicity", "spin"): re.compile(
        rf"\b(?:total_)?(?:spin|magmom){_IS}-?[1-9][\d.]*+|^[+-]?\d\s++[3-9]$"
        r"|\bmult(?:iplicity)?\s++[3-9]|\b(?:triplet|quartet|quintet|sextet|septet)\b",
        re.I,
    ),
    # Forces and dipoles are often given per bohr or times bohr.
    ("unit",): re.compile(rf"(?<![/*])\bbohrs?\b|\bunits?{_IS}a\.?u\b", re.I),
}
_LATTICE = re.compile(r"\blattice\s*+=", re.I)
_PBC = re.compile(r"\bpbc\s*+=\s*+(\"[^\"]*+|\[[^\]]*+|\S++)", re.I)


def with_comment(text: Text, geometry: Geometry, comment: str) -> Geometry:
    """Take what a comment states, and refuse what it only hints at or contradicts."""
    settings, obstacles = dict(geometry.settings), list(geometry.obstacles)
    for name, pattern in _STATED.items():
        for value in map(int, pattern.findall(comment)):
            if settings.setdefault(name, value) != value:
                message = f"{text.name} gives the {name} as {settings[name]} and as {value}."
                obstacles.append(Obstacle(f"{message} Set {name}.", (name,)))
    for options, pattern in _HINTS.items():
        if settings.keys().isdisjoint(options) and (hint := pattern.search(comment)):
            message = (
                f"{text.name} says {hint[0]!r} in a comment, which can be read in several ways. "
                f"Set {' or '.join(options)}."
            )
            obstacles.append(Obstacle(message, options))
    # A Lattice is periodic unless pbc denies it.
    pbc = _PBC.search(comment)
    if re.search("[T1]", pbc[1], re.I) if pbc else _LATTICE.search(comment):
        request = "a periodic cell (Lattice or pbc), but only isolated molecules are solved"
        obstacles.append(Obstacle.request(text, request, "cell"))
    return replace(geometry, settings=settings, obstacles=tuple(obstacles))
