"""Molden files: a geometry, and perhaps a basis with orbitals. A file may hold several."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pennylane_qcmc import checks
from pennylane_qcmc.chemistry.molecule import Molecule
from pennylane_qcmc.readers import molden_orbitals, orbitals
from pennylane_qcmc.readers.atoms import BOHR, GHOST, Geometry, atomic_numbers, element_of
from pennylane_qcmc.readers.molden_orbitals import Sections
from pennylane_qcmc.readers.orbitals import StoredOrbitals
from pennylane_qcmc.readers.text import Text, number

OPTIONS = ("ecp", *orbitals.OPTIONS, "frame")

_SECTION = re.compile(r"\[([^\]]++)\](.*)")
_SPIN = re.compile(r"spin\s*+=\s*+([ab])", re.I)
#: Few molecules have such a charge, and most core potentials stand for at least this many.
_CORE_ELECTRONS = 10
#: An orbital's energy is written to about four decimals of a hartree.
_ENERGY_ROUNDING = 1e-3


@dataclass(frozen=True)
class Document:
    """One calculation of a file."""

    geometry: Geometry
    sections: Sections


def recognises(text: Text) -> bool:
    """Say whether the file begins with one of Molden's sections."""
    return any(re.match(r"\[(molden format|atoms|title)\]", x, re.I) for x in text.opening(1))


def has_orbitals(text: Text) -> bool:
    """Say whether this is a Molden file with orbitals, and not just a geometry."""
    return recognises(text) and any("mo" in sections for sections in _sections(text))


def read_geometries(text: Text) -> list[Geometry]:
    """Return the atoms of each document."""
    return [document.geometry for document in documents(text)]


def documents(text: Text) -> list[Document]:
    """Return the last calculation on each geometry and basis.

    Psi4 appends to a file that exists, and Molpro gives the down orbitals a document of their own.
    """
    found: dict[Any, Document] = {}
    for sections in _sections(text):
        geometry = _geometry(text, sections)
        key = geometry.atoms, tuple(text.lines[index] for index in sections.get("gto", []))
        listed = sections.get("mo", [])
        spins = {match[1].lower() for i in listed if (match := _SPIN.match(text.lines[i]))}
        if spins == {"b"} and key in found:
            sections["mo"] = found[key].sections.get("mo", listed[:1]) + listed[1:]
        found[key] = Document(geometry, sections)
    return list(found.values())


def read_orbitals(text: Text, document: Document, options: dict[str, Any]) -> Molecule:
    """Return the molecule in a document's basis and orbitals."""
    geometry, sections = document.geometry, document.sections
    for name in ("gto", "mo"):
        if len(sections.get(name, [])) < 2:
            message = f"a section [{name.upper()}] must go with these atoms. Is the file cut off?"
            raise text.fault(sections["atoms"][0], message)
    geometry.check_distances(text)
    stored, first_energy = molden_orbitals.read(text, sections, geometry, options.get("ecp", {}))
    orbitals.require_core(text.name, stored)
    stored = _with_down_electrons(text, stored, first_energy, options)
    charges = stored.mol.atom_charges()
    written = sum(number(text.lines[row].split()[2]) or 0 for row in geometry.lines)
    cores = sum(number(text.lines[row].split()[-1]) or 0 for row in sections.get("core", [0])[1:])
    removed = sum(map(stored.mol.atom_nelec_core, range(len(charges))))
    ionised = charges.sum() - stored.occupations.sum() - options.get("charge", 0)
    if (
        written < charges.sum()
        or (cores and cores != removed)
        or ("pseudo" in sections and not removed)
        or ionised > _CORE_ELECTRONS - 1.5
    ):
        raise ValueError(
            f"{text.name} leaves out core electrons, but the Molden format does not hold their "
            "potentials. Set ecp to those that the calculation used."
        )
    return orbitals.build(text.name, stored, options)


def _sections(text: Text) -> list[Sections]:
    """Return the sections of each document. One begins where the atoms are listed again."""
    found: list[Sections] = [{}]
    lines: list[int] = []
    for index in text.filled():
        if not (heading := _SECTION.fullmatch(text.lines[index])):
            lines.append(index)
            continue
        if (name := heading[1].strip().lower()) in ("molden format", "atoms"):
            found += [{}] * ("atoms" in found[-1])
        lines = found[-1].setdefault(name, [index])
    return found


def _geometry(text: Text, sections: Sections) -> Geometry:
    """Return the atoms, in angstrom. One whose nuclear charge is 0 is a ghost."""
    heading, *rows = sections.get("atoms") or next(iter(sections.values()), [0])[:1]
    if not rows:
        raise text.fault(heading, "expected a section [Atoms]. Is the file cut off?")
    if "cell" in sections:
        raise text.fault(sections["cell"][0], "periodic systems are not read")
    unit, placed = 1.0 if "ang" in text.lines[heading].lower() else BOHR, []
    for row in rows:
        label, *rest = text.lines[row].split()
        values = [value for value in map(number, rest) if value is not None]
        if len(rest) != 5 or len(values) != 5:
            raise text.fault(row, "expected an element, its number and charge, and x, y, z")
        symbol = element_of(text, row, label)
        ghost = GHOST if values[1] == 0 and symbol in atomic_numbers() else ""
        placed.append((row, ghost + symbol, unit * np.array(values[2:])))
    return Geometry.of(text, "", placed)


def _with_down_electrons(
    text: Text, stored: StoredOrbitals, first_energy: float, options: dict[str, Any]
) -> StoredOrbitals:
    """Add the down electrons to occupations of 1 and 0, which PySCF's ``from_mo`` writes."""
    occupations, mol = stored.occupations, stored.mol
    if len(occupations) == 2 or not np.isin(occupations, (0, 1)).all():
        return stored
    up, protons = int(occupations.sum()), int(mol.atom_charges().sum())
    if "charge" in options:
        down = protons - checks.whole("charge", options["charge"], at_least=-(10**6)) - up
    elif up == 1 and abs(_lone_energy(stored) - first_energy) < _ENERGY_ROUNDING:
        down = 0
    elif protons in (up, 2 * up):
        down = protons - up
    else:
        raise ValueError(
            f"{text.name} has {up} orbitals with one electron and none with two, so it may count "
            "only the up electrons, as PySCF's from_mo does without occ. Set charge."
        )
    paired = occupations * (occupations.cumsum() <= down)
    return replace(stored, occupations=occupations + paired)


def _lone_energy(stored: StoredOrbitals) -> float:
    """Return the energy that one electron alone would have in the first orbital."""
    from pyscf.scf.hf import get_hcore

    orbital = stored.coefficients[0][:, 0]
    return float(orbital @ get_hcore(stored.mol) @ orbital)
