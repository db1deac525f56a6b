"""What every kind of geometry file comes to: atoms, and what the file says about them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from pennylane_qcmc.chemistry import scf
from pennylane_qcmc.readers.text import Text

Point = tuple[float, float, float]
Atom = tuple[str, Point]

MAX_ATOMS = 1000
#: A point that only helps to place other atoms.
DUMMY = "X"
#: Marks an atom that has its basis functions, but no nucleus and no electrons.
GHOST = "ghost-"

_CLOSEST = 1e-3
_FARTHEST = 1e6
_LABEL = re.compile(r"([a-z]{1,2})(?:[_-]?\d++)?|(\d{1,3})(?:\.0*+)?", re.I)
#: As written for PySCF, Psi4, Gaussian and ORCA.
_GHOSTS = re.compile(r"(?:ghost[-_:]?|x[-_:]|@)([a-z].*)|gh\((.+)\)|(.+)-bq|(.+):", re.I)
_DUMMIES = re.compile(r"(?:x|xx|bq|da)\d*+", re.I)


@dataclass(frozen=True)
class Geometry:
    """One frame of a file.

    Attributes:
        lines: The line of each atom.
        settings: The options that the file sets, which the user's own replace.
        remarks: Warnings, each with the options of which any one makes it needless.
        obstacles: Likewise, but they refuse the frame.
    """

    comment: str
    atoms: tuple[Atom, ...]
    lines: tuple[int, ...]
    settings: dict[str, Any] = field(default_factory=dict)
    remarks: tuple[tuple[str, tuple[str, ...]], ...] = ()
    obstacles: tuple[tuple[str, tuple[str, ...]], ...] = ()

    @classmethod
    def of(cls, text: Text, comment: str, placed: Sequence[tuple[int, str, Any]]) -> Geometry:
        """Build from each atom's line, element and position, leaving out the dummies."""
        if len(placed) > MAX_ATOMS:
            raise text.fault(placed[MAX_ATOMS][0], f"the limit is {MAX_ATOMS} atoms")
        kept = [atom for atom in placed if atom[1] != DUMMY]
        if all(symbol.startswith(GHOST) for _, symbol, _ in kept):
            raise ValueError(f"{text.name} has a geometry without any real atom")
        for line, _, point in kept:
            if not np.abs(point).max() <= _FARTHEST:
                raise text.fault(line, f"coordinates must be below {_FARTHEST:g}")
        atoms = tuple((symbol, (float(x), float(y), float(z))) for _, symbol, (x, y, z) in kept)
        return cls(comment, atoms, tuple(line for line, _, _ in kept))

    def check_distances(self, text: Text) -> None:
        """Refuse two atoms in one place."""
        if pair := coinciding([point for _, point in self.atoms]):
            later, earlier = (self.lines[atom] for atom in pair)
            raise text.fault(later, f"this atom is in the same place as that of line {earlier + 1}")


def coinciding(points: Any) -> list[int]:
    """Return the first pair of points in one place, the later first; or an empty list."""
    close = np.linalg.norm(np.array(points)[:, None] - points, axis=-1) < _CLOSEST
    return np.argwhere(np.tril(close, -1))[:1].ravel().tolist()


@cache
def atomic_numbers() -> dict[str, int]:
    """Return the atomic number of each symbol."""
    from pyscf.data.elements import ELEMENTS

    return {symbol: z for z, symbol in enumerate(ELEMENTS) if z}


def element(label: str) -> str | None:
    """Return the element, ghost or dummy that a label names, if any.

    >>> [element(label) for label in ("CL2", "8", "Gh(He)", "Bq", "Qq")]
    ['Cl', 'O', 'ghost-He', 'X', None]
    """
    scf.require_pyscf("A geometry file")
    if _DUMMIES.fullmatch(label):
        return DUMMY
    if ghost := _GHOSTS.fullmatch(label):
        symbol = _plain_element(next(filter(None, ghost.groups())))
        return symbol and GHOST + symbol
    return _plain_element(label)


def element_of(text: Text, line: int, label: str) -> str:
    """Return the element of a label, or refuse its line."""
    if not (symbol := element(label)):
        raise text.fault(line, f"{label[:20]!r} is not an element or atomic number")
    return symbol


def _plain_element(label: str) -> str | None:
    if not (match := _LABEL.fullmatch(label)):
        return None
    known = atomic_numbers()
    if match[2]:
        return list(known)[int(match[2]) - 1] if 1 <= int(match[2]) <= len(known) else None
    symbol = match[1].capitalize()
    return "H" if symbol in ("D", "T") else symbol if symbol in known else None
