"""Tripos MOL2 files, with SYBYL's atom types or a force field's. Each molecule is a frame.

The format has no total charge. RDKit guesses one from the bonds, and overlooks partial charges.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

from pennylane_qcmc.readers.atoms import (
    DUMMY,
    STATE,
    Geometry,
    Obstacle,
    atomic_numbers,
    element_of,
    elements_named,
    whole_charge,
)
from pennylane_qcmc.readers.text import Text, number

_SECTION = "@<TRIPOS>"
_MOLECULE = f"{_SECTION}MOLECULE"
_ORDERS = {"2": 2.0, "3": 3.0, "ar": 1.5, "du": 0.0, "nc": 0.0}
#: The formal charges that SYBYL's types imply. Two oxygens share that of a carboxylate.
_TYPE_CHARGES = {"n.4": 1.0, "c.cat": 1.0, "o.co2": -0.5}
_VALENCES = {"C": 4, "N": 3, "O": 2}


@dataclass(frozen=True)
class _Atom:
    line: int
    symbol: str
    point: list[float]
    kind: str
    charge: float
    valence: float

    @property
    def excess(self) -> float:
        """The bonds beyond those of the neutral atom."""
        return self.valence - _VALENCES.get(self.symbol, self.valence)


def recognises(text: Text) -> bool:
    """Say whether the file begins with a molecule's record."""
    return [line.upper() for line in text.opening(1)] == [_MOLECULE]


def read_geometries(text: Text) -> list[Geometry]:
    """Return each molecule's geometry and charge."""
    records: list[dict[str, list[int]]] = []
    for index in text.filled():
        if (line := text.lines[index].upper()) == _MOLECULE:
            records.append({})
        if line.startswith(_SECTION):
            section = records[-1].setdefault(line.removeprefix(_SECTION), [])
        section.append(index)
    return [_geometry(text, record) for record in records]


def _geometry(text: Text, record: dict[str, list[int]]) -> Geometry:
    begin, *header = record["MOLECULE"]
    rows, bonds = (record.get(name, [])[1:] for name in ("ATOM", "BOND"))
    # The counts follow the name, which may be blank.
    counts = [text.lines[index].split()[:2] for index in header[:2]]
    if [str(len(rows)), str(len(bonds))] not in counts and [str(len(rows))] not in counts:
        message = f"{len(rows)} atoms and {len(bonds)} bonds are not the numbers announced"
        raise text.fault(begin, f"{message}. Is the file cut off?")
    valences: dict[str, float] = defaultdict(float)
    for index in bonds:
        if len(parts := text.lines[index].lower().split()) < 4:
            raise text.fault(index, "expected a number, two atoms and a type. Is it cut off?")
        for atom in parts[1:3]:
            valences[atom] += _ORDERS.get(parts[3], 1.0)
    atoms = [_atom(text, index, valences) for index in rows]
    placed = [(atom.line, atom.symbol, atom.point) for atom in atoms]
    geometry = Geometry.of(text, text.written[begin + 1].strip(), placed)
    # Open Babel lists formal charges among the atoms' attributes.
    attributes = (text.lines[index].split() for index in record.get("UNITY_ATOM_ATTR", []))
    formal = [number(parts[-1]) or 0 for parts in attributes if parts[0] == "charge"]
    charge, obstacles = _charge(text, atoms, formal)
    # One bond too few is a radical or an ion, and carbon monoxide lacks one at its carbon.
    has_hydrogen = any(atom.symbol == "H" for atom in atoms)
    short = -sum(min(a.excess, 0) for a in atoms if a.symbol == "C" or not has_hydrogen)
    if short >= 2:
        obstacles.insert(0, Obstacle.hydrogens(text, f"by its bonds, it leaves out {short:.0f}"))
    return replace(geometry, settings={"charge": charge}, obstacles=tuple(obstacles))


def _atom(text: Text, line: int, valences: dict[str, float]) -> _Atom:
    parts = text.lines[line].split()
    values = [value for value in map(number, parts[2:5] + parts[8:9]) if value is not None]
    if len(parts) < 6 or len(values) != 3 + (len(parts) > 8):
        raise text.fault(line, "expected a number, a name, x, y, z and a type")
    valence = valences.get(parts[0], 0)
    symbol = _element(text, line, parts[1], parts[5], valence > 0)
    return _Atom(line, symbol, values[:3], parts[5].lower(), sum(values[3:]), valence)


def _charge(text: Text, atoms: list[_Atom], formal: list[float]) -> tuple[int, list[Obstacle]]:
    """Return the sum of the partial charges, or else of the formal ones, or of the types'."""
    partial = [atom.charge for atom in atoms if atom.charge]
    implied = [_TYPE_CHARGES[atom.kind] for atom in atoms if atom.kind in _TYPE_CHARGES]
    charge, obstacles = whole_charge(text, partial or formal or implied)
    is_odd = (sum(atomic_numbers().get(atom.symbol, 0) for atom in atoms) - charge) % 2
    if formal and sum(formal) != charge:
        message = f"The partial charges of {text.name} add up to {charge}, but its formal ones to"
        obstacles.append(Obstacle(f"{message} {sum(formal):g}. Set charge.", ("charge",)))
    elif is_odd and (implied or not (partial or formal)):
        # Some charge models spread no net charge, even over an ion.
        is_ionic = bool(implied) or any(atom.excess >= 1 or not atom.valence for atom in atoms)
        message = (
            f"{text.name} gives an odd number of electrons at a charge of {charge}, and may be "
            "another ion and not a radical. Set charge."
        )
        obstacles.append(Obstacle(message, STATE, refuses=is_ionic))
    return charge, obstacles


def _element(text: Text, line: int, name: str, kind: str, is_bonded: bool) -> str:
    """Return the element of a type such as SYBYL's C.ar or Ca, or a force field's ca or CA."""
    if kind.split(".")[0].lower() in ("du", "lp"):
        return DUMMY
    if "." in kind or (kind.istitle() and kind.isalpha()):
        return element_of(text, line, kind.split(".")[0])
    # A force field's type begins with its element, as the atom's name does.
    symbols = [s for s in elements_named(name) if kind.upper().startswith(s.upper())]
    if not (symbols := symbols or elements_named(kind)):
        raise text.fault(line, f"the type {kind[:20]!r} begins with no element")
    return symbols[0 if is_bonded else -1]
