"""What every kind of geometry file comes to: atoms, and what the file says about them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from scipy import constants

from pennylane_qcmc.chemistry import scf
from pennylane_qcmc.readers.text import Text

Point = tuple[float, float, float]
Atom = tuple[str, Point]

#: In angstrom.
BOHR = constants.value("Bohr radius") * 1e10
MAX_ATOMS = 1000
#: A point that only helps to place other atoms.
DUMMY = "X"
#: Marks an atom that has its basis functions, but no nucleus and no electrons.
GHOST = "ghost-"
#: The options by which a user vouches for a molecule's electrons.
STATE = ("charge", "spin", "multiplicity")

_CLOSEST = 1e-3
_FARTHEST = 1e6
_LABEL = re.compile(r"([a-z]{1,2})(?:[_-]?\d++)?|(\d{1,3})(?:\.0*+)?", re.I)
#: As written for PySCF, Psi4, Gaussian and ORCA.
_GHOSTS = re.compile(r"(?:ghost[-_:]?|x[-_:]|@)([a-z].*)|gh\((.+)\)|(.+)-bq|(.+):", re.I)
_DUMMIES = re.compile(r"(?:x|xx|bq|da)\d*+", re.I)
#: Names that biochemists and force fields give to light atoms, though they spell heavier ones.
_LIGHT_NAMES = re.compile(r"H.|[CNO][ABDEFGHMNOPS]|S[BCGHM]|P[ABD]", re.I)
#: Partial charges, as files round them, add up to a whole number within this.
_CHARGE_ROUNDING = 0.05


@dataclass(frozen=True)
class Obstacle:
    """Why a frame is refused, or only warned of, unless the user gives one of some remedies.

    A remedy is an option, or a name in ``ignore``.
    """

    message: str
    remedies: tuple[str, ...] = ()
    refuses: bool = True

    @classmethod
    def request(cls, text: Text, request: str, name: str, *options: str) -> Obstacle:
        """Refuse what a file asks for, unless an option replaces it or ``ignore`` names it."""
        replaced = f"Set {' or '.join(options)} to replace it, or" if options else "Set"
        message = f"{text.name} asks for {request}. {replaced} ignore to {name!r} to go without it."
        return cls(message, (name, *options))

    @classmethod
    def hydrogens(cls, text: Text, sign: str) -> Obstacle:
        """Refuse a structure that seems to lack hydrogens, unless the user gives its state."""
        message = (
            f"{text.name} may be incomplete: {sign}. Save it with all hydrogen atoms, or set "
            "charge or multiplicity if it is whole."
        )
        return cls(message, STATE)


@dataclass(frozen=True)
class Geometry:
    """One frame of a file.

    Attributes:
        lines: The line of each atom.
        settings: The options that the file sets, which the user's own replace.
        obstacles: What refuses the frame, unless the user settles it.
    """

    comment: str
    atoms: tuple[Atom, ...]
    lines: tuple[int, ...]
    settings: dict[str, Any] = field(default_factory=dict)
    obstacles: tuple[Obstacle, ...] = ()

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


def whole_charge(text: Text, charges: Sequence[float]) -> tuple[int, list[Obstacle]]:
    """Return the sum of the atoms' charges, with an obstacle if it is no whole number."""
    total = float(np.clip(sum(charges), -_FARTHEST, _FARTHEST))
    message = f"The atoms' charges in {text.name} add up to {total:g}. Set charge."
    is_fraction = abs(total - round(total)) > _CHARGE_ROUNDING
    return round(total), [Obstacle(message, ("charge",))] * is_fraction


@cache
def atomic_numbers() -> dict[str, int]:
    """Return the atomic number of each symbol."""
    scf.require_pyscf("A geometry file")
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


def elements_named(name: str) -> list[str]:
    """Return the elements that an atom's name may begin with, the one of one letter first.

    >>> [elements_named(name) for name in ("1HB", "CL2", "Ca", "CA")]
    [['H'], ['Cl'], ['Ca'], ['C', 'Ca']]
    """
    letters = name.strip().lstrip("0123456789")[:2]
    symbols = [s for s in (letters[:1].upper(), letters.capitalize()) if s in atomic_numbers()]
    is_light = _LIGHT_NAMES.fullmatch(letters) and not (letters.isalpha() and letters.istitle())
    return symbols if is_light else symbols[-1:]


def _plain_element(label: str) -> str | None:
    if not (match := _LABEL.fullmatch(label)):
        return None
    known = atomic_numbers()
    if match[2]:
        return list(known)[int(match[2]) - 1] if 1 <= int(match[2]) <= len(known) else None
    symbol = match[1].capitalize()
    return "H" if symbol in ("D", "T") else symbol if symbol in known else None
